"""Columns of numbers, times, counts and statuses, however a spreadsheet has typed them."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import TIE_TOLERANCE, Array, DataError, listing
from palt_sm.inputs.table import cells
from palt_sm.inputs.table.cells import folded, parse_number
from palt_sm.inputs.table.columns import Column, as_array, unmasked
from palt_sm.inputs.table.labels import Labels

_FEW_MARKS = 8  # up to here, comparing with each mark is faster than a binary search
AFFIRMATIVE, NEGATIVE = ("yes", "y", "true"), ("no", "n", "false")
FAILED = ("failed", "failure", "fail", "f", "event", "exact", *AFFIRMATIVE)
WORKING = (
    *("censored", "censor", "right", "suspended", "suspension", "s", "c", "survived", "running"),
    *("passed", "pass", "p", *NEGATIVE),
)
INSPECTED = ("left", "interval")  # failures, whose times need a last_ok


def read_times(column: Column) -> tuple[Array, bool]:
    """A new float array with NaN for missing, and whether it came from durations, as hours."""
    values = cells.numeric(column.values)
    if values is not None:
        return cells.as_typed(values).astype(float), False
    if cells.kind(column.values) == "m":
        return _hours(column.name, column.values), True
    codes, found = cells.distinct(column.values)
    parsed = [parse_number(v) for v in found]
    durations = [isinstance(v, cells.DURATIONS) for v in found]
    blank = [p is not None and np.isnan(p) for p in parsed]
    if any(durations) and all(np.logical_or(durations, blank)):
        hours = _hours(column.name, [v if is_one else None for v, is_one in zip(found, durations)])
        return np.r_[hours, np.nan][codes], True
    if None in parsed:
        odd = [v for v, p in zip(found, parsed) if p is None]
        first = next((v for v in odd if not isinstance(v, cells.DURATIONS)), odd[0])
        fault, advice = cells.mistyped(first) or ("values that are not numbers", "Correct them.")
        if isinstance(first, cells.DURATIONS):
            fault, advice = "timedeltas among plain numbers", "Give them all the same way."
        bad = np.array([p is None for p in parsed] + [False])[codes]
        column.refuse(bad, f"{fault}, such as {str(first)[:40]!r}", advice)
    return np.array([*parsed, np.nan], float)[codes], False


def _hours(name: str, durations: Any) -> Array:
    try:
        spans = durations if isinstance(durations, np.ndarray) else pd.to_timedelta(durations)
        return np.array(spans / np.timedelta64(3600, "s"), float)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(f"Column {name!r} cannot be read as hours: {error}") from error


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
    plain = as_array(value, name)
    if plain.ndim > 1 or not plain.size:
        raise DataError(f"{name} must be a number or a flat, non-empty list of numbers.")
    if plain.dtype.kind not in "iufm":
        plain = np.array(list(unmasked(value)) if plain.ndim else [value], object)
    plain = plain.reshape(-1)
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
        bad = (values < 0) | (np.abs(values - whole) > 1e-9)
    column.refuse(bad, "negative or fractional counts", "Counts are whole numbers of units.")
    column.refuse(values > cells.LARGEST_EXACT, "counts too large to be exact", "Correct them.")
    return whole


def status_word(value: Any) -> str | None:
    """The word for a status that a cell holds, if any: "Right-censored" holds "right"."""
    if not isinstance(value, str):
        return None
    word = re.sub(r"^(right|left|interval)[-_ ]?censor(ed|ing)?$", r"\1", folded(value))
    return word if word in FAILED + WORKING + INSPECTED else None


def _status(value: Any) -> float | None:
    if word := status_word(value):
        return float(word not in WORKING)
    number = parse_number(value)
    return number if number is not None and (number in (0, 1) or np.isnan(number)) else None


def read_status(column: Column) -> Array:
    """1 for a failure, 0 for a unit still working, NaN for missing."""
    values = cells.numeric(column.values)
    if values is not None and ((values == 0) | (values == 1)).all():
        return values.astype(np.int8)
    codes, found = cells.distinct(column.values)
    parsed = [_status(v) for v in found]
    status = np.array([*parsed, np.nan], float)[codes]
    if None in parsed:
        bad = np.array([p is None for p in parsed] + [False])[codes]
        advice = (
            f"Use 1 for a failure and 0 for a unit still working, or the words {', '.join(FAILED)} "
            f"and {', '.join(WORKING)}."
        )
        if bad.sum() == 1 and parse_number(found[codes[bad][0]]) == np.nansum(status):
            advice = f"That row is the total of the others: leave it out. {advice}"
        values_found = listing(sorted(found, key=str))
        column.refuse(bad, f"an unknown status (the values found are {values_found})", advice)
    return status


def is_missing(values: Array | Labels) -> Array:
    """Which rows have no value."""
    return values.codes < 0 if isinstance(values, Labels) else np.isnan(values)


def tied(times: Any, marks: Any) -> Array:
    """Where times equal marks but for rounding. They broadcast, and marks are not negative."""
    return (times >= marks * (1 - TIE_TOLERANCE)) & (times <= marks * (1 + TIE_TOLERANCE))


def snap(times: Array, marks: Any) -> None:
    """Set each time that is tied with a mark to that mark, in place.

    `marks` is one time, a row of increasing times that all share, or such a row for each time.
    """
    rows = np.atleast_2d(marks)
    if len(rows) == 1 and rows.shape[1] > _FEW_MARKS:
        shared = rows[0]
        following = np.searchsorted(shared * (1 + TIE_TOLERANCE), times)
        rows = shared[np.minimum(following, len(shared) - 1), None]
    for mark in rows[0].tolist() if len(rows) == 1 else rows.T:
        if np.count_nonzero(moving := tied(times, mark) & (times != mark)):
            np.copyto(times, mark, where=moving)
