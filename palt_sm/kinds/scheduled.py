"""Units under a schedule of stress, whose rate of ageing a life-stress law gives."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, unknown
from palt_sm.engine.stress import CONSTANT_STRESS, History, Panels, Scheduled
from palt_sm.inputs.formula import Variables, pick_rows, shown
from palt_sm.inputs.schedule import Readings, Stresses, Terms, read_schedule
from palt_sm.inputs.table import Table, combinations
from palt_sm.inputs.units import ModelData
from palt_sm.kinds.base import Conditions, describe_rows
from palt_sm.kinds.law import LISTED_CELLS, LifeStressLaw
from palt_sm.kinds.steps import step_counts

_LISTED_ROWS = 10_000  # of conditions and steps together, up to which every pair is looked at


@dataclass(kw_only=True)
class ScheduledStress(LifeStressLaw):
    """The units' own variables include the schedule's `by`, whose levels are its groups."""

    schedule: dict[str, Any]  # the arguments of `Schedule`
    stress_in_table: bool = False  # the units' table repeats a stress, which the fit ignored

    title = "varying stress"
    features = ()
    saved = ("schedule", "change_time", "stress_in_table")

    @cached_property
    def readings(self) -> Readings:
        return read_schedule(**self.schedule, saved=True)

    @property
    def _stresses(self) -> list[str]:
        return [name for name in self.readings.stresses if name in self.variables]

    @property
    def stored_variables(self) -> dict[str, list[Any] | None]:
        by = self.readings.by
        stored = {} if by is None or by in self.variables else {by: self.readings.groups}
        return stored | self.variables

    def _as_tested(self, frame: pd.DataFrame, rows: Any) -> Conditions:
        given = [name for name in self._stresses if name in frame.columns]
        if given and not self.stress_in_table:
            return self._read(frame)
        return self.following(frame.drop(columns=given), self.readings, False)[0]

    def schedule_group(self, data: ModelData) -> Array:
        """Each record's rows in the schedule."""
        labels = {n: shown(v) for n, v in data.variables.items() if n == self.readings.by}
        units = Table(pd.DataFrame(labels, data.index), data.index)
        return data.records.spread(self.readings.group_of(units))

    def _conditions(self, data: ModelData, record: Array, row: Array, share: Any) -> Variables:
        """Some records' conditions at some points of the schedule, or before a rest there."""
        stresses = Stresses.of(self.design, self.readings, self.schedule_group(data))
        stresses.find_rests(Terms(self.design.formula, self.design.captured, data.variables))
        values = stresses.working(row, share) | pick_rows(data.variables, data.records.row[record])
        return {name: values[name] for name in self.variables if name in values}

    @staticmethod
    def _distinct(conditions: Variables, count: int) -> tuple[Array, pd.DataFrame]:
        codes, example = combinations([np.zeros(count), *conditions.values()])
        table = {name: shown(values)[example] for name, values in conditions.items()}
        return codes, pd.DataFrame(table, index=range(len(example))).infer_objects()

    def final_conditions(self, data: ModelData) -> tuple[Array, pd.DataFrame]:
        everyone = np.arange(len(data.records))
        place = self.readings.locate(data.records.time, self.schedule_group(data))
        return self._distinct(self._conditions(data, everyone, *place), len(everyone))

    def tested(self, data: ModelData) -> pd.DataFrame:
        readings, (cell, table) = self.readings, self.cells(data)
        if readings.ramp or len(table) * np.diff(readings.first).max() > _LISTED_ROWS:
            return self.final_conditions(data)[1]
        example, last = np.unique(cell, return_index=True)[1], np.zeros(len(table))
        np.maximum.at(last, cell, data.records.time)
        row, owner = readings.rows_of(self.schedule_group(data)[example])
        reached = readings.times[row] < last[owner]
        conditions = self._conditions(data, example[owner[reached]], row[reached], 0.0)
        return self._distinct(conditions, int(reached.sum()))[1]

    def counts(self, data: ModelData) -> pd.DataFrame:
        readings, records = self.readings, data.records
        listed = readings.period is None and len(readings.times) <= LISTED_CELLS
        if not (listed and records.history.varies):
            return super().counts(data)
        table = readings.frame[[*readings.keys, *self._stresses]]
        name = ", ".join(f"from {c}" if c == readings.time else c for c in table)
        group, frames = self.schedule_group(data), []
        for g in np.unique(group):
            rows = readings.stretches(g)
            index = pd.Index(describe_rows(table.iloc[rows], named=False), name=name)
            members = replace(records, weight=records.counts * (group == g))
            frames.append(step_counts(members, readings.times[rows[None, 1:]], index))
        return pd.concat(frames).query("units > 0")

    def shape_groups(self, data: ModelData) -> Array:
        if not data.variables:
            raise DataError(
                "All the units followed one schedule, and there are no covariates, so there are no "
                "separate groups whose shapes could differ. Use gof instead."
            )
        return super().shape_groups(data)

    def facts(self) -> list[tuple[str, str, str]]:
        return [("Schedule", "Stress schedule", str(self.readings))]

    def changes(self, data: ModelData, times: Callable[[Any], str]) -> tuple[str, pd.DataFrame]:
        readings = self.readings
        said = f"The stress followed a schedule of {'ramps' if readings.ramp else 'steps'}"
        said += "" if readings.by is None else f", one for each {readings.by}"
        said += "" if readings.period is None else f", repeated every {times([readings.period])}"
        table = readings.frame[[*readings.keys, *self._stresses]]
        return f"{said}.", table.rename(columns={readings.time: "from"})

    def common_conditions(self, data: ModelData, at: Any, on_clock: bool) -> Conditions | None:
        if on_clock or not data.records.history.varies:
            return None
        tested = self.tested(data) if at is None else self.at(at).labels
        return self.at(tested.iloc[:1])

    def stress_axis(self, data: ModelData) -> tuple[Array | None, pd.DataFrame, str]:
        return None, self.tested(data), ", if held there throughout"

    def stress_over_time(self, data: ModelData, name: str | None) -> tuple[Readings, str, Array]:
        if not (names := self._stresses) or name not in (None, *names):
            raise unknown("stress of the schedule", name, names)
        return self.readings, name or names[0], self.schedule_group(data)

    def history_from(self, columns: Mapping[str, Any]) -> History:
        if "path" not in columns:
            return CONSTANT_STRESS
        return Scheduled(Panels(**columns["panels"]), columns["path"])
