"""Signs that usable data do not mean what the model takes them to. Each check returns warnings."""

from __future__ import annotations

import functools
import re
from typing import Any

import numpy as np

from palt_sm._common import Array, Message, listing
from palt_sm.inputs.formula import Variables
from palt_sm.inputs.table import AFFIRMATIVE, Column, Table, cells, read_status, tied

_SURVIVAL = (
    r"(is|was|right)?(cens|cnsr|censor\w*|susp|suspen\w*|surviv\w*|alive|running|working|intact"
    r"|ok|pass|passed|runouts?|unfailed|withdrawn|removed)"
)
_NEGATIONS = {"not", "non", "no", "un"}
_FAILURE = r"fail\w*|events?|dead|broken"
_LEAST_SUMMED = 4  # rows. With fewer, 1 + 2 + 3 = 6 is too easy a coincidence
_LEAST_EARLY = 8  # failures: so many all lie below a median by a chance of 1 in 256
_PRINTED = 1e-4  # relative: a total is of the values before they were rounded for display
_OTHER_UNIT = 10  # the least ratio of two usual units of time, such as days to hours, is over this


def names_outcome(name: str) -> bool:
    """Whether a column is named for failure or for survival."""
    words = cells.words(name)
    # A name such as last_ok or failure_time is that of a time.
    timed = {"last", "time", "date", "at", "hours", "age", "rate"}.intersection(words)
    return not timed and any(re.fullmatch(f"{_SURVIVAL}|{_FAILURE}", word) for word in words)


@functools.lru_cache(maxsize=256)
def _named_for_survival(name: str) -> bool:
    words = cells.words(name)
    survival = any(re.fullmatch(_SURVIVAL, word) for word in [*words, "".join(words)])
    failure = any(re.fullmatch(_FAILURE, word) for word in words)
    return survival != failure and survival != bool(_NEGATIONS & set(words))


def reversed_status(column: Column, table: Table) -> list[str]:
    """A status column named for survival, whose 1, True or yes is read as a failure."""
    name = column.name
    if not _named_for_survival(str(name)):
        return []
    found = cells.distinct(column.values)[1]
    if not any(cells.parse_number(v) == 1 or cells.folded(str(v)) in AFFIRMATIVE for v in found):
        return []
    if table.has(name) and (namesake := table.named(name)).values is not column.values:
        try:  # a Series keeps its name when it is reversed
            if not np.array_equal(read_status(namesake), read_status(column), equal_nan=True):
                return []
        except ValueError:
            return []
    named = f"The status column {name!r} is named for survival, but "
    remedy = " If they mark survivors, pass the opposite. Otherwise rename it, as 'failed'."
    return [Message(named, ("1, True and yes", "1 and 'yes'"), " are read as failures.", remedy)]


def _found_at_first_inspection(found: Array, starts: Array, others: Array) -> bool:
    """Whether failures with no start look like those of a first inspection, by when each was found.

    `starts` are those of the failures within intervals, and `others` the times of all other rows.
    """
    if not len(starts) or starts.min() == 0:  # a table with a 0 says so when it means it
        return False
    together = len(found) > 1 and np.ptp(found) == 0
    if found.min() <= starts.min() and (together or np.isin(found, others).all()):
        return True
    # Units with inspections of their own share no times, but first inspections still come early.
    unshared = 2 * len(np.unique(starts)) > len(starts) and len(found) >= _LEAST_EARLY
    return bool(unshared and starts.min() <= found.max() <= np.median(starts))


def blank_starts(column: Column, tidy: Variables, used: Array, blank_ends: bool) -> list[str]:
    """Failures with no `last_ok`, which are read as exact, where the blank seems to stand for 0."""
    time, start, failed = tidy["time"], tidy["last_ok"], tidy["status"] & used
    if not (blank := failed & np.isnan(start)).any():
        return []
    in_full = failed & tied(start, time)  # then exact failures are not what is left blank
    starts, others = start[failed & ~blank & ~in_full], np.r_[start, time[~blank]]
    several = blank & (tidy.get("freq_weights", 1) > 1)
    found = np.r_[time[blank], time[several]]  # a row of several units shows a tie too
    if not ((blank_ends and in_full.any()) or _found_at_first_inspection(found, starts, others)):
        return []
    return [
        f"Column {column.name!r} is blank for the failures in rows {column.rows(blank)}, which are "
        "read as exact. If they came before the first inspection, fill in 0."
    ]


def _is_total(values: Array) -> bool:
    if len(values) <= _LEAST_SUMMED or values[-1] < values[0] + values[-2]:
        return False
    return bool(abs(values[:-1].sum() - values[-1]) <= _PRINTED * values[-1])


def _says_total(table: Table, row: int) -> bool:
    found: list[Any] = [table.index[row]]
    if table.frame is not None:
        found += table.frame.iloc[row if table.rows is None else table.rows[row]].tolist()
    return any(isinstance(v, str) and re.fullmatch(cells.TOTAL, v.strip()) for v in found)


def row_of_totals(tidy: Variables, time: Column, table: Table, kept: Array | None) -> list[str]:
    """A last row whose time is the sum of the others', or whose count is and that says so."""
    last = -1 if kept is None else kept[-1]
    # Counts alone prove little: half the units may well be survivors on the last row.
    counted = "freq_weights" in tidy and _is_total(tidy["freq_weights"])
    if not (_is_total(tidy["time"]) or (counted and _says_total(table, last))):
        return []
    return [
        f"The last row ({listing([table.index[last]])}) of {time.name!r} looks like the total of "
        "the others, but is fitted as a unit. If it is a total, leave it out."
    ]


def early_change(
    changes: Array, time: Array, failed: Array, name: Any = ("change_time", "change of stress")
) -> list[str]:
    """Stress changes that are all far below every failure, as in another unit of time."""
    last = changes.max(where=changes < np.inf, initial=0.0)
    if not (last and failed.any()) or (failed & (time < _OTHER_UNIT * last)).any():
        return []
    found = f", {last:g}, is far below the first failure, at {time[failed].min():g}."
    return [Message("The last ", name, found, " Check its unit: it must be that of the times.")]


def response_as_term(time: Column, variables: Variables) -> list[str]:
    """The column of times among the formula's own variables."""
    if time.name not in variables:
        return []
    return [
        f"The times {time.name!r} are on both sides of the formula, so each unit's life is "
        "explained by itself. Take them out of the terms."
    ]
