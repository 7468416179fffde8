"""Units that start at use conditions, and go on under stress that changes in steps."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import TIE_TOLERANCE, Array, DataError, DataWarning, warn
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.life import factor_names
from palt_sm.engine.parameters import FamilyParameters
from palt_sm.engine.stress import History, Steps
from palt_sm.families.kernel import Kernel
from palt_sm.inputs.table import Table, snap
from palt_sm.inputs.units import ModelData, read_changes, refuse_misspelt_stress, stack_changes
from palt_sm.kinds.base import Conditions, TestKind, count_table


def _listed(values: list[float] | list[int]) -> str:
    return ", ".join(f"{value:.6g}" for value in values[:6]) + ", ..." * (len(values) > 6)


def _change(history: Any) -> Array:
    """The change times: a row for all the records, or one for each."""
    return history.change[0].T


def step_counts(records: SurvivalData, change: Array, index: pd.Index) -> pd.DataFrame:
    """The units that reached each step, and what became of them in it."""

    def reaching(step: Array) -> Array:
        return np.bincount(step, records.counts, len(index))[::-1].cumsum()[::-1]

    step = (records.time[:, None] > change * (1 + TIE_TOLERANCE)).sum(axis=1)
    units = reaching(step)
    if records.entry is not None:
        units[:-1] -= reaching((records.entry[:, None] >= change).sum(axis=1))[1:]
    return count_table(records, step, index, units)


@dataclass(kw_only=True)
class StressSteps(TestKind):
    """The `levels` are the steps, from 1. Each after the first has a factor of its own."""

    change_columns: list[str] | None = None  # of the units' own change times
    stress_in_table: bool = False  # the test's table has an unrelated column named as `stress`

    title = "step stress"
    saved = ("stress", "levels", "change_time", "change_after", "change_columns", "stress_in_table")

    def _parameters(self, kernel: Kernel) -> dict[str, Any]:
        steps = factor_names(self.levels[1:])
        return {"family": FamilyParameters(kernel), "steps": steps, "link": self.link}

    def held_at(self, group: Array) -> History:
        """Rows that stay in one step, counted from 0: all earlier changes came at time 0."""
        passed = np.arange(len(self.levels) - 1) < group[:, None]
        return Steps.of_rows(np.where(passed, 0.0, np.inf))

    @property
    def row_columns(self) -> list[Any]:
        return [*super().row_columns, *(self.change_columns or ())]

    def _as_tested(self, frame: pd.DataFrame, rows: Any) -> Conditions:
        if self.stress in frame.columns:
            if self.stress_in_table:
                warn(
                    f"The column {self.stress!r} holds each row in that step throughout, though "
                    "the fit ignored it. To follow the test's steps, drop the column.",
                    DataWarning,
                )
            return self._read(frame)
        if isinstance(rows, Mapping):
            refuse_misspelt_stress(frame, self.variables, self.stress)
        table, names = Table(frame, frame.index), self.change_columns or []
        if self.change_time is not None and not (names and all(map(table.has, names))):
            return replace(self._read(frame), history=Steps.of_rows(self.change_time))
        columns = [table.named(name) for name in names]
        change = stack_changes(columns[0], [read_changes(c, self.hours) for c in columns])
        conditions = self._read(frame)
        return replace(conditions, history=Steps.of_rows(change[conditions.complete]))

    def tie_times(self, times: Array, history: History) -> None:
        snap(times, _change(history))

    def stress_by_unit(self) -> str:
        return "each unit keeps its own change times" if self.change_time is None else ""

    def counts(self, data: ModelData) -> pd.DataFrame:
        index = pd.Index(self.levels, name="step")
        return step_counts(data.records, _change(data.records.history), index)

    def shape_groups(self, data: ModelData) -> Array:
        if data.variables:
            return self.cells(data)[0]
        if self.change_time is not None:
            raise DataError(
                "All the units went through the same steps, and there are no covariates, so there "
                "are no separate groups whose shapes could differ. Use gof instead."
            )
        return np.unique(_change(data.records.history), axis=0, return_inverse=True)[1].ravel()

    def use_level(self) -> str:
        return "step 1"

    def facts(self) -> list[tuple[str, str, str]]:
        if self.change_time is None:
            text = f"by unit, in {', '.join(self.change_columns or [])}"
        elif self.change_after:
            text = f"after failure {_listed(self.change_after)}, at {_listed(self.change_time)}"
        else:
            text = f"at {_listed(self.change_time)}"
        return [("Change", "Stress change", text)]

    def changes(self, data: ModelData, times: Callable[[Any], str]) -> tuple[str, pd.DataFrame]:
        when = "each unit's own times" if self.change_time is None else times(self.change_time)
        when += f", after failure {_listed(self.change_after)}" if self.change_after else ""
        columns = [f"step {step} from" for step in self.levels[1:]]
        said = f"Units began at use conditions (step 1), and the stress changed at {when}."
        return said, pd.DataFrame(_change(data.records.history), columns=columns)

    def plotted_history(self, data: ModelData, record: int, on_clock: bool) -> History | None:
        return data.records.history if on_clock and self.change_time else None

    def stress_axis(self, data: ModelData) -> tuple[Array | None, pd.DataFrame, str]:
        return None, pd.DataFrame({self.stress: self.levels}), ", if held there throughout"

    def history_from(self, columns: Mapping[str, Any]) -> History:
        return Steps.of_rows(columns["change_time"])
