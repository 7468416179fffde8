"""Numbers, times, counts, statuses and labels, however a spreadsheet has typed them."""

from __future__ import annotations

import datetime
import numbers
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, listing, warn
from palt_sm.inputs.table import Column

FAILED = ("failed", "failure", "fail", "f", "event", "yes", "true")
WORKING = ("censored", "suspended", "suspension", "s", "c", "survived", "running", "no", "false")
_NO_LABEL = ("", "n/a", "#n/a", "nan", "<na>", "null")
_BLANK = (*_NO_LABEL, "na", "none", "-")  # the last three could be real labels, but not numbers
_INVISIBLE = dict.fromkeys(map(ord, "\0\ufeff\u200b"))
_DURATIONS = (datetime.timedelta, np.timedelta64)
_DATES = "Subtract the start of the test, to give each unit's time on test."
COMMA = r"[-+]?\d[\d.,' ]*[,' ]\d[\d.]*"
_MISTYPED = (
    (COMMA, "numbers with a decimal comma or a thousands mark",
     "Read the file with pandas' decimal= or thousands= option."),
    (r"[>≥]=?\s*[\d.,]+|[\d.,]+\s*[+*]", "censoring marks",
     "Keep the plain time, and mark the survivors with status."),
    (r"[<≤]=?\s*[\d.,]+", "censoring marks",
     "Keep the plain time, and give last_ok=0 for a failure before it."),
    (r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}.*", "dates", _DATES),
)  # fmt: skip


def squeeze(text: str) -> str:
    """Text with its spaces trimmed and collapsed."""
    return " ".join(unicodedata.normalize("NFC", text).translate(_INVISIBLE).split())


def _folded(text: str) -> str:
    """Text without its case, spacing or width."""
    return unicodedata.normalize("NFKC", squeeze(text)).casefold()


def _kind(values: Any) -> str:
    return values.dtype.kind if isinstance(values, np.ndarray) else "O"


def _distinct(values: Any) -> tuple[Array, list[Any]]:
    """Codes, -1 where missing, and the distinct values."""
    try:
        codes, found = pd.factorize(values)
    except TypeError as error:
        raise DataError(f"A column must hold one plain value in each row: {error}") from error
    return codes, found.tolist() if _kind(found) in "biufU" else list(found)


def parse_number(value: Any) -> float | None:
    """A number, NaN for blank text, or None for anything else."""
    if isinstance(value, str):
        text = squeeze(value).replace("−", "-")
        try:
            return np.nan if text.casefold() in _BLANK else float(text)
        except ValueError:
            return None
    if isinstance(value, (numbers.Real, Decimal, np.bool_)) and not isinstance(value, _DURATIONS):
        return float(value)
    return None


def _as_typed(values: Array) -> Array:
    """Widen float32 to the decimals that were typed, so that 0.1 still equals a change at 0.1."""
    wide = values.astype(float)
    with np.errstate(all="ignore"):
        power = 10.0 ** (6 - np.floor(np.log10(np.abs(wide))))
        rounded = np.round(wide * power) / power
        return np.where(rounded.astype(values.dtype) == values, rounded, wide)


def _numeric(values: Any) -> Array | None:
    """A numeric array of any kind as a numpy one with NaN for missing; None for other arrays."""
    if isinstance(values, np.ndarray):
        return values if values.dtype.kind in "biuf" else None
    plain = getattr(values.dtype, "numpy_dtype", None)
    if plain is None or plain.kind not in "biuf":
        return None
    return values.to_numpy(dtype=plain if plain.kind == "f" else float, na_value=np.nan)


def read_times(column: Column) -> tuple[Array, bool]:
    """A new float array with NaN for missing, and whether it came from durations, as hours."""
    values = _numeric(column.values)
    if values is not None:
        return _as_typed(values) if values.dtype == np.float32 else values.astype(float), False
    if _kind(column.values) == "m":
        return column.values / np.timedelta64(3600, "s"), True
    codes, found = _distinct(column.values)
    if found and all(isinstance(v, _DURATIONS) for v in found):
        hours = [pd.Timedelta(v) / pd.Timedelta(hours=1) for v in found]
        return np.array([*hours, np.nan])[codes], True
    parsed = [parse_number(v) for v in found]
    if None in parsed:
        first = found[parsed.index(None)]
        fault, advice = "values that are not numbers", "Correct them, or leave them empty."
        if isinstance(first, (datetime.date, datetime.time, np.datetime64, pd.Period)):
            fault, advice, first = "dates", _DATES, str(first)
        for pattern, *said in _MISTYPED:
            if isinstance(first, str) and re.fullmatch(pattern, squeeze(first)):
                fault, advice = said
                break
        bad = np.array([p is None for p in parsed] + [False])[codes]
        column.refuse(bad, f"{fault}, such as {first!r}", advice)
    return np.array([*parsed, np.nan], float)[codes], False


def read_ages(column: Column, hours: bool) -> Array:
    """Times on the test's own clock, where durations make sense only if its times were too."""
    values, durations = read_times(column)
    if durations and not hours:
        raise DataError(
            f"{column.name} is given as a timedelta, but the test's times are plain numbers of "
            "unknown unit. Give both the same way."
        )
    return values


def read_argument(value: Any, name: str, hours: bool = False) -> Array:
    """An argument that is one number or a list of them."""
    many = np.ndim(value) > 0
    if np.ndim(value) > 1 or (many and not len(value)):
        raise DataError(f"{name} must be a number or a flat, non-empty list of numbers.")
    plain = np.atleast_1d(value)
    if plain.dtype.kind not in "iufm":
        plain = np.array(list(value) if many else [value], object)
    try:
        values = read_ages(Column(name, plain, pd.RangeIndex(len(plain))), hours)
    except DataError as error:
        raise DataError(str(error).replace("Column ", "The argument ", 1)) from None
    if np.isnan(values).any():
        raise DataError(f"{name} has a missing value.")
    return values


def read_counts(column: Column) -> Array:
    """Numbers of units, with NaN for missing."""
    values = read_ages(column, hours=False)
    with np.errstate(invalid="ignore"):
        whole = np.rint(values)
        bad = (values < 0) | np.isinf(values) | (np.abs(values - whole) > 1e-9)
    column.refuse(bad, "negative or fractional counts", "Counts are whole numbers of units.")
    return whole


def _status(value: Any) -> float | None:
    if isinstance(value, str) and _folded(value) in FAILED + WORKING:
        return float(_folded(value) in FAILED)
    number = parse_number(value)
    return number if number is not None and (number in (0, 1) or np.isnan(number)) else None


def read_status(column: Column) -> Array:
    """1 for a failure, 0 for a unit still working, NaN for missing."""
    values = _numeric(column.values)
    if values is not None and ((values == 0) | (values == 1)).all():
        return values.astype(np.int8)
    codes, found = _distinct(column.values)
    parsed = [_status(v) for v in found]
    column.refuse(
        np.array([p is None for p in parsed] + [False])[codes],
        f"an unknown status (the values found are {listing(sorted(found, key=str))})",
        f"Use 1 for a failure and 0 for a unit still working, or the words {', '.join(FAILED)} "
        f"and {', '.join(WORKING)}.",
    )
    return np.array([*parsed, np.nan], float)[codes]


def label_key(value: Any) -> Any:
    """What two spellings of one label have in common; None for a blank."""
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if type(value) is int or (isinstance(value, str) and value.strip().isdecimal()):
        return int(value)
    number = parse_number(value)
    if number is not None and np.isfinite(number):
        return int(number) if number.is_integer() else number
    text = _folded(str(value))
    return None if text in _NO_LABEL else {"true": True, "false": False}.get(text, text)


@dataclass
class Labels:
    """A column of labels: `codes` index `levels`, and are -1 where missing."""

    codes: Array
    levels: list[Any]
    ordered: bool = False

    def take(self, rows: Array | None) -> Labels:
        """Some rows, with only the levels that they use."""
        if rows is None:
            return self
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.levels)) > 0
        levels = [level for level, kept in zip(self.levels, used) if kept]
        return Labels((np.cumsum(used) - 1)[codes], levels, self.ordered)


def read_labels(column: Column) -> Labels:
    """Labels, sorted or in their category's order, merged if they differ in case or spaces."""
    values = column.values
    if _kind(values) in "iu" and len(values) and 0 <= values.min() <= values.max() < 1024:
        codes = np.asarray(values, np.intp)  # counting is much faster than hashing
        present = np.bincount(codes) > 0
        return Labels((present.cumsum(dtype=np.int16) - 1)[codes], present.nonzero()[0].tolist())
    codes, found = _distinct(_as_typed(values) if values.dtype == np.float32 else values)
    keys = [label_key(v) for v in found]
    words = [key for key in keys if isinstance(key, str)]
    if set(words) <= set(_BLANK) and len(set(keys) - {None, *words}) > 1:
        keys = [None if key in words else key for key in keys]
    rank = list(range(len(found)))
    if any(isinstance(key, str) for key in keys):
        uses = np.bincount(codes + 1)[1:]
        rank.sort(key=lambda i: (-uses[i], str(found[i])))
    shown: dict[Any, Any] = {}  # each label under its commonest spelling
    for i in rank:
        if keys[i] is not None:
            label = squeeze(found[i]) if isinstance(found[i], str) else found[i]
            shown.setdefault(keys[i], label if isinstance(keys[i], str) else keys[i])
    if isinstance(values, pd.Categorical):
        order = [key for key in dict.fromkeys(map(label_key, values.categories)) if key in shown]
    else:
        plain = (int, float)
        order = sorted(shown, key=lambda k: (0, k) if isinstance(k, plain) else (1, str(shown[k])))
    for key in order:
        if isinstance(key, str) and key != (bare := key.strip(".,;:*'\"")) and bare in shown:
            warn(f"Column {column.name!r} has both {shown[bare]!r} and {shown[key]!r}. A slip?")
    position = {key: i for i, key in enumerate(order)}
    codes = np.array([position.get(key, -1) for key in keys] + [-1])[codes]
    return Labels(codes, [shown[key] for key in order], getattr(values.dtype, "ordered", False))


def match_labels(column: Column, known: Sequence[Any]) -> Array:
    """Each row's position among the known levels, or -1 where missing."""
    labels = read_labels(column)
    position = {label_key(level): i for i, level in enumerate(known)}
    new = [level for level in labels.levels if label_key(level) not in position]
    codes = np.array([position.get(label_key(v), -2) for v in labels.levels] + [-1])[labels.codes]
    column.refuse(
        codes == -2,
        f"a level that the model has not seen ({listing(new)})",
        f"The known levels are {listing(known, 20)}.",
    )
    return codes


def read_covariate(column: Column) -> Array | Labels:
    """Numbers where every value is one, as text too; labels otherwise."""
    values = column.values
    if isinstance(values, pd.Categorical) or pd.api.types.is_bool_dtype(values.dtype):
        return read_labels(column)
    if _numeric(values) is None and _kind(values) not in "mM":
        codes, found = _distinct(values)
        wordy = [
            isinstance(v, str) and parse_number(v) is None and not re.fullmatch(COMMA, squeeze(v))
            for v in found
        ]
        if any(wordy):
            odd = np.array([*wordy, False])[codes]
            advice = "Correct them, or make the column a category if they are labels."
            column.refuse(
                odd & (odd.sum() < 0.15 * (codes >= 0).sum()), "text among numbers", advice
            )
            return read_labels(column)
        if found and all(isinstance(v, (bool, np.bool_, pd.Interval)) for v in found):
            return read_labels(column)
    return read_times(column)[0]


def is_missing(values: Array | Labels) -> Array:
    """Which rows have no value."""
    return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)
