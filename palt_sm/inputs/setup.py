"""What a test's columns are called, and the conditions that a question is asked under."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, unknown
from palt_sm.engine.layout import Layout, factor_names
from palt_sm.families.kernel import Kernel
from palt_sm.inputs.design import Design
from palt_sm.inputs.formula import pick_rows, shown
from palt_sm.inputs.table import Table, as_frame
from palt_sm.inputs.values import Labels, is_missing, match_labels, read_ages

CONSTANT, STEP, REGRESSION = "constant", "step", "regression"


@dataclass
class Conditions:
    """Rows of conditions. The arrays hold only the `complete` ones; `labels` describes them all."""

    labels: pd.DataFrame
    complete: Array
    exog: Array
    group: Array | None
    change: Array | None  # (1, rows or 1, steps)


@dataclass
class Setup:
    """The kind of test, its terms, and its stress levels (use first) or steps (from 1)."""

    kind: str
    design: Design
    stress: str | None = None
    levels: list[Any] = field(default_factory=list)
    change_time: list[float] | None = None  # None if it differs between units
    change_after: list[int] | None = None
    change_columns: list[str] | None = None
    time_name: str = "time"
    hours: bool = False

    def layout(self, kernel: Kernel) -> Layout:
        """The parameters of this test under one family."""
        if self.kind == REGRESSION and kernel.hidden_scale:
            raise DataError(
                f"The parameters of {kernel.name} can rescale time together, which repeats the "
                "intercept. Rewrite the family in terms of t / scale."
            )
        factors = factor_names(self.levels[1:]) if self.levels else []
        stepped, regression = self.kind == STEP, self.kind == REGRESSION
        return Layout(kernel, self.design.names, factors, stepped=stepped, regression=regression)

    def _frame(self, rows: Any, what: str) -> pd.DataFrame:
        if isinstance(rows, (np.ndarray, list)) and self.design.formula is None and np.size(rows):
            names = list(self.design.levels)
            values = np.array(rows, ndmin=2) if len(names) > 1 else np.c_[rows]
            if values.shape[1] == len(self.design.names) > len(names):
                return pd.DataFrame(values, columns=self.design.names)
            if values.shape[1] == len(names):
                return pd.DataFrame(values, columns=names)
        return as_frame(rows, what)

    def at(self, at: Any, what: str = "at") -> Conditions:
        """Constant conditions, where a stress left out means use conditions."""
        frame = self._frame({} if at is None else at, what)
        known = [*self.design.levels, *([self.stress] if self.stress else [])]
        stray = [name for name in frame.columns if name not in known]
        # A table may carry other columns, but not in place of a stress that it may have misspelt.
        if stray and (isinstance(at, Mapping) or len(stray) == frame.shape[1]):
            raise unknown("condition", stray[0], known)
        if not len(frame):
            raise DataError(f"{what} has no rows.")
        conditions = self._read(frame, scheduled=False)
        if not conditions.complete.all():
            empty = [name for name in conditions.labels if conditions.labels[name].isna().any()]
            raise DataError(f"The condition {empty[0]!r} has a missing value in {what}.")
        return conditions

    def rows(self, rows: Any) -> Conditions:
        """Rows under their own stress: their group, or the steps of the test."""
        frame = self._frame(rows, "The new data")
        if self.kind == CONSTANT and self.stress not in frame.columns:
            raise DataError(
                f"The new data need the stress column {self.stress!r}. For life at use "
                "conditions, see quantile, reliability and mean_life."
            )
        return self._read(frame, scheduled=self.kind == STEP and self.stress not in frame.columns)

    def _read(self, frame: pd.DataFrame, scheduled: bool) -> Conditions:
        table = Table(frame, frame.index)
        given = self.design.read(table)
        group = np.zeros(len(frame), int)
        if self.stress is not None and table.has(self.stress):
            group = match_labels(table.named(self.stress), self.levels)
            given[self.stress] = Labels(group, self.levels)
        change = None
        if scheduled:
            change = self._schedule(table)
        elif self.kind == STEP:
            # Starting in a later step is a test whose earlier changes all came at time 0.
            change = np.where(np.arange(len(self.levels) - 1) < group[:, None], 0.0, np.inf)
        complete: Any = (
            np.ones(len(frame), bool) if change is None else ~np.isnan(change).any(axis=1)
        )
        for values in given.values():
            complete &= ~is_missing(values)
        labels = pd.DataFrame({name: shown(v) for name, v in given.items()}, index=frame.index)
        return Conditions(
            labels.infer_objects(),
            complete,
            self.design.matrix(pick_rows(given, complete), frame.index[complete]),
            group[complete],
            None if change is None else change[complete][None],
        )

    def _schedule(self, table: Table) -> Array:
        names = self.change_columns or []
        if self.change_time is not None and not (names and all(map(table.has, names))):
            return np.tile(self.change_time, (len(table.index), 1))
        columns = [table.named(name) for name in names]
        change = np.column_stack([read_ages(column, self.hours) for column in columns])
        refuse_disorder(columns[0], change)
        return change


def refuse_disorder(column: Any, change: Array) -> None:
    """Check units' own change times: none negative, and each after the one before."""
    column.refuse((change < 0).any(axis=1), "negative change times", "Correct them.")
    backwards = (change[:, 1:] < change[:, :-1]).any(axis=1)
    column.refuse(backwards, "change times out of order", "They must be increasing.")
