"""Single cells: their text, the number that they hold, and what is wrong if they hold none."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError

EMPTY = ("", "#n/a", "nan", "<na>")  # what programs write for a missing value
NO_LABEL = (*EMPTY, "n/a", "null")
PLACEHOLDERS = ("na", "-", "*", ".")  # missing among numbers, but possible labels among words
DURATIONS = (datetime.timedelta, np.timedelta64)
DATES = (datetime.date, np.datetime64)
COMMA = r"[-+]?\d[\d.,' ]*[,' ]\d[\d.]*"
TOTAL = r"(?i)(grand |sub)?(totals?|sum):?"

LARGEST_EXACT = 2**53  # of the whole numbers that a float holds

_NO_NUMBER = (*NO_LABEL, *PLACEHOLDERS, "none")
_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b"))
_EXCEL_EPOCH_YEARS = (1899, 1900, 1904)  # a duration of over a day is stored as a date in these
_SUBTRACT = (
    "dates",
    "Subtract the start of the test, to give each unit's time on test. As a term, use C().",
)
_CLOCK = (
    "clock times",
    "If they are durations typed as h:mm, convert them to timedeltas: pd.to_timedelta reads "
    "'h:mm:ss' text.",
)
_MISTYPED = (
    (COMMA, "numbers with a decimal comma or a thousands mark",
     "Read the file with pandas' decimal= or thousands= option."),
    (r"[>≥]=?\s*[\d.,]+|[\d.,]+\s*[+*]", "censoring marks",
     "Keep the plain time, and mark the survivors with status."),
    (r"[<≤]=?\s*[\d.,]+", "censoring marks",
     "Keep the plain time, and give last_ok=0 for a failure before it."),
    (r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*", *_SUBTRACT),
    (r"(\d+ days?,? )?\d+:\d\d(:\d\d(\.\d+)?)?", *_CLOCK),
    (r"[-+−]?[\d.,]*\d([eE][-+]?\d+)? ?(?![OoIl]+$)(°|%|℃|℉|[^\W\d_])[^\d]{0,11}",
     "numbers with a unit", "Strip the unit, once all the values are in the same one."),
    (TOTAL, "a row of totals", "Leave that row out."),
)  # fmt: skip


def squeeze(text: str) -> str:
    """Text with its spaces trimmed and collapsed."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def folded(text: str) -> str:
    """Text without its case, spacing or width."""
    return unicodedata.normalize("NFKC", squeeze(text)).casefold()


def words(name: str) -> list[str]:
    """The words of a column's name, in lower case: "tempK (max)" has temp, k and max."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", name))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def parse_number(value: Any) -> float | None:
    """A number, NaN for blank text, or None for anything else."""
    try:
        if isinstance(value, str):
            text = squeeze(value).replace("−", "-").replace("．", ".")
            if text.casefold() in _NO_NUMBER:
                return np.nan
            return None if "_" in text else float(text)  # Python alone reads 25_100 as a number
        real = isinstance(value, (numbers.Real, Decimal, np.bool_))
        return float(value) if real and not isinstance(value, DURATIONS) else None
    except (ValueError, OverflowError):
        return None


def mistyped(value: Any) -> tuple[str, str] | None:
    """The fault and the remedy, if a value is one of the usual ways to miswrite a number."""
    if isinstance(value, datetime.time):
        return _CLOCK
    if isinstance(value, (*DATES, pd.Period)):
        return _CLOCK if str(value).startswith(tuple(map(str, _EXCEL_EPOCH_YEARS))) else _SUBTRACT
    for pattern, fault, advice in _MISTYPED if isinstance(value, str) else ():
        if re.fullmatch(pattern, squeeze(value)):
            return fault, advice
    return None


def kind(values: Any) -> str:
    """The numpy kind of an array; "O" for pandas' own arrays."""
    return values.dtype.kind if isinstance(values, np.ndarray) else "O"


def distinct(values: Any) -> tuple[Array, list[Any]]:
    """Codes, -1 where missing, and the distinct values."""
    try:
        codes, found = pd.factorize(values)
    except (TypeError, ValueError, ArithmeticError, NotImplementedError) as error:
        raise DataError(f"A column must hold one plain value in each row: {error}") from error
    return codes, found.tolist() if kind(found) in "biufU" else list(found)


def as_typed(values: Array) -> Array:
    """Widen float32 to the decimals that were typed, so that 0.1 still equals a change at 0.1."""
    if values.dtype != np.float32:
        return values
    wide = values.astype(float)
    with np.errstate(all="ignore"):
        power = 10.0 ** (6 - np.floor(np.log10(np.abs(wide))))
        rounded = np.round(wide * power) / power
        return np.where(rounded.astype(values.dtype) == values, rounded, wide)


def numeric(values: Any) -> Array | None:
    """A numeric array of any kind as a numpy one with NaN for missing; None for other arrays."""
    if isinstance(values, np.ndarray):
        return values if values.dtype.kind in "biuf" else None
    plain = getattr(values.dtype, "numpy_dtype", None)
    if plain is None or plain.kind not in "biuf":
        return None
    return values.to_numpy(dtype=plain if plain.kind == "f" else float, na_value=np.nan)
