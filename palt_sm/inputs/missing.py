"""Rows that are dropped for a missing value, and when that is too much to pass over."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from palt_sm._common import Array, listing
from palt_sm.inputs import cells
from palt_sm.inputs.formula import Variables
from palt_sm.inputs.table import Column, Table

# Of the units. A few gaps are slips. More suggest a layout, which drops units for a reason.
TOLERATED_SHARE = 0.1


def _is_blank(cell: Any) -> bool:
    return isinstance(cell, str) and cells.folded(cell) in (*cells.NO_LABEL, *cells.PLACEHOLDERS)


def _looks_merged(gaps: Array) -> bool:
    """Whether a column is filled as merged cells leave it: at the top of each block of rows."""
    return not gaps[0] and 2 * gaps.sum() >= len(gaps)


@dataclass
class Gaps:
    """`columns` gives, for each column with missing values, the rows lost to them."""

    table: Table
    columns: dict[Any, Array]
    n_used: int  # how many columns could have had gaps

    def __post_init__(self) -> None:
        self.dropped = np.logical_or.reduce(list(self.columns.values()))
        self.units = self.dropped & ~self._empty()  # the dropped rows that stood for a unit

    def _empty(self) -> Array:
        """The rows with nothing in them. In a single column, they cannot be told from a gap."""
        frame, rows = self.table.frame, self.table.rows
        empty = np.logical_and.reduce(list(self.columns.values()))
        if len(self.columns) < self.n_used or (frame is None and self.n_used == 1):
            return np.zeros_like(empty)
        if frame is not None and empty.any():
            at = np.flatnonzero(empty)
            some = frame.iloc[at if rows is None else rows[at]]
            blank = some.isna().to_numpy() | np.vectorize(_is_blank, [bool])(some.to_numpy(object))
            empty[at] = blank.all(axis=1) & (frame.shape[1] > 1)
        return empty

    def refuse(self) -> None:
        """Raise for the first column with a missing value."""
        for name, gaps in self.columns.items():
            advice = 'Fill them in, or pass missing="drop".'
            Column(name, gaps, self.table.index).refuse(gaps, "missing values", advice)

    def refuse_blank_survivors(self, time: Column, status: Column, tidy: Variables) -> None:
        """Refuse a table whose status or time was filled in for one outcome only."""
        working, failed = tidy["status"] == 0, tidy["status"] == 1
        untimed, unknown = np.isnan(tidy["time"]), self.units & ~working & ~failed
        if working.any() and untimed[working].all() and not untimed.all():
            time.refuse(
                working,
                "no time for any survivor",
                "Without them life is underestimated. Fill in how long each was on test.",
            )
        if working.any() == failed.any():
            return
        if not untimed[unknown].all() or unknown.sum() > TOLERATED_SHARE * len(unknown):
            given, blank, value = (
                ("failures", "survivors", 0) if failed.any() else ("survivors", "failures", 1)
            )
            status.refuse(
                unknown,
                f"a status for {given} only, and is blank",
                f"If the blanks are {blank}, fill them in with {value}, as fillna({value}) does, "
                "and give each its time on test. Otherwise drop those rows.",
            )

    def warnings(self, tidy: Variables, names: Mapping[str, Any]) -> list[str]:
        """A warning if over a tenth of the units is dropped. `names` are the keywords' columns."""
        weight = tidy.get("freq_weights", np.ones(len(self.units)))
        uncounted = self.units & np.isnan(weight)
        count = np.nan_to_num(weight, nan=1.0) + tidy.get("removed", 0)
        rows = self.units | ~self.dropped
        lost, total = count[self.units].sum(), count[rows].sum()
        if lost <= TOLERATED_SHARE * total:
            return [
                f"Rows are dropped for a missing count in {names.get('freq_weights')!r}, so an "
                "unknown number of units is left out. Fill it in, with 0 for none."
            ] * bool(uncounted.any())
        causes = [name for name, gaps in self.columns.items() if (gaps & self.units).any()]
        advice = "Fill them in, or drop those rows yourself."
        for name in causes:
            if name not in names.values() and _looks_merged(self.columns[name][rows]):
                advice = f"If {name!r} had merged cells, fill it down with data[{name!r}].ffill()."
            elif name == names["time"]:
                advice = "A survivor needs its time on test, and status 0. " + advice
        return [
            f"{lost:,.0f} of the {total:,.0f} units are dropped for missing values in "
            f"{listing(causes)}, which may bias the fit. {advice}"
        ]
