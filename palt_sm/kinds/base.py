"""What every kind of test can say about itself. The defaults suit a test at constant stress."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, unknown
from palt_sm._refusals import refusal
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.life import Layout
from palt_sm.engine.parameters import FamilyParameters
from palt_sm.engine.quantities import Parameters, Quantity
from palt_sm.engine.stress import CONSTANT_STRESS, History
from palt_sm.families.kernel import Kernel
from palt_sm.inputs.formula import Design, pick_rows, shown
from palt_sm.inputs.schedule import Readings, readings_of
from palt_sm.inputs.table import Labels, Table, as_frame, combinations, match_labels, unmasked
from palt_sm.inputs.units import ModelData, refuse_misspelt_stress
from palt_sm.kinds.causes import Causes


@dataclass
class Conditions:
    """Rows of conditions. The arrays hold only the `complete` ones; `labels` describes them all."""

    labels: pd.DataFrame
    complete: Array
    exog: Array
    group: Array | None
    history: History = CONSTANT_STRESS


def describe_rows(table: pd.DataFrame, named: bool = True) -> list[str]:
    """Each row of conditions as short text."""

    def part(name: Any, value: Any) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return f"{name} = {text}" if named else text

    rows = zip(*(table[name].tolist() for name in table.columns))
    return [", ".join(map(part, table.columns, row)) for row in rows] or [""] * len(table)


def count_table(records: SurvivalData, codes: Array, index: pd.Index, units: Any = None) -> Any:
    """The units, failures and survivors in the rows that the records' `codes` point to."""
    units = np.bincount(codes, records.counts, len(index)) if units is None else units
    failed = np.bincount(codes, records.counts * records.failed, len(index))
    table = {"units": units, "failures": failed, "survivors": units - failed}
    return pd.DataFrame(table, index=index).astype("int64")


@dataclass(kw_only=True)
class TestKind:
    """A kind of test, with the names of one test's columns, terms and stress levels.

    `levels` are those of the column `stress`, use conditions first. A kind whose stress is in its
    terms has neither.
    """

    design: Design
    shape_design: Design = field(default_factory=lambda: Design([]))
    link: str = "time"
    time_name: str = "time"
    columns: dict[str, Any] = field(default_factory=dict)  # of status and counts, by keyword
    hours: bool = False  # the times came as timedeltas
    stress: str | None = None
    levels: list[Any] = field(default_factory=list)
    change_time: list[float] | None = None  # when the stress of all the units changed
    change_after: list[int] | None = None  # the failures that set those times, if any did
    causes: Causes = field(default_factory=Causes)
    warnings: list[str] = field(default_factory=list)  # about the data, as they were given

    title: ClassVar[str]
    scale_in_terms: ClassVar[bool] = False  # whether their intercept replaces the family's scale
    features: ClassVar[tuple[str, ...]] = ("no law", "no schedule")  # in the table of refusals
    saved: ClassVar[tuple[str, ...]] = ()  # the fields that a saved file holds, by these names

    # Parameters

    def layout(self, kernel: Kernel) -> Layout:
        """The parameters of this test under one family, or those of one of its causes."""
        if not (self.shape_design.names or self.shape_design.parts):
            return Layout(terms=self.design.names, **self._parameters(kernel))
        if not self.shape_design.parts:
            first = kernel.shape_names[:1]
            if not first or first[0] in kernel.real:
                fault = f"its shape {first[0]!r} may be negative" if first else "it has no shape"
                remedy = " Name the parameter in a dict, for terms on itself." if first else ""
                raise DataError(
                    f"shape_formula adds to the log of a shape, which {kernel.name} cannot take: "
                    f"{fault}.{remedy}"
                )
        arguments = self._parameters(kernel.for_terms(self.shape_design.parts))
        family, column = arguments["family"], itertools.count()
        for shape in family.shapes:
            if shape in self.shape_design.parts and not family.takes_terms(shape):
                raise DataError(
                    f"shape_formula cannot put terms on {shape!r} in {kernel.name}, which is "
                    "fitted as a ratio to the scale. Put them on life, in the model's formula."
                )
        designs = self.shape_design.by_shape(family.shapes)
        terms = {shape: {n: next(column) for n in part.names} for shape, part in designs.items()}
        return Layout(terms=self.design.names, shape_terms=terms, **arguments)

    def _parameters(self, kernel: Kernel) -> dict[str, Any]:
        """The arguments of `Layout` that make this kind what it is."""
        raise NotImplementedError

    def null_layout(self, kernel: Kernel) -> Layout:
        """The parameters of one population. Any terms are columns of ones."""
        return Layout(FamilyParameters(kernel))

    def factors(
        self, layout: Layout, data: ModelData | None, at: Any, use: Any
    ) -> tuple[Quantity, pd.Index]:
        """The acceleration factors, and their names."""
        if at is not None or use is not None:
            raise refusal("acceleration(at=, use=)", "no law")
        acting = {layout.named(k, name) for k in layout.acting for name in layout.parts[k].factors}
        names = [name for name in layout.factors if name in acting]
        return Parameters(layout, names), pd.Index(names)

    def stress_effects(self, layout: Layout) -> list[str]:
        """The parameters of one cause that say how much stress shortens life."""
        return layout.factors

    def reported_factors(self, data: ModelData, use: Any) -> dict[str, Any] | None:
        """The `at` and `use` of the factors that a report shows; None if it shows none."""
        return {}

    # Conditions

    @property
    def variables(self) -> dict[str, list[Any] | None]:
        """The columns of both formulas, apart from the stress, with their labels or None."""
        shapes = {n: v for n, v in self.shape_design.levels.items() if n != self.stress}
        return {**self.design.levels, **shapes, **self.design.levels}

    @property
    def stored_variables(self) -> dict[str, list[Any] | None]:
        """Those, and any other columns that the data keep for each row."""
        return self.variables

    @property
    def row_columns(self) -> list[Any]:
        """The columns that give a new row's conditions."""
        return [*self.stored_variables]

    def _frame(self, rows: Any, what: str) -> pd.DataFrame:
        if isinstance(rows, (np.ndarray, list)) and self.design.formula is None and np.size(rows):
            names, rows = list(self.design.levels), unmasked(rows)
            values = np.array(rows, ndmin=2) if len(names) > 1 else np.c_[rows]
            if values.shape[1] == len(self.design.names) > len(names):
                return pd.DataFrame(values, columns=self.design.names)
            if values.shape[1] == len(names):
                return pd.DataFrame(values, columns=names)
        return as_frame(rows, what)

    def at(self, at: Any, what: str = "at", schedule: Any = None) -> Conditions:
        """Conditions that are constant or follow a schedule. A stress left out means use."""
        frame = self._frame({} if at is None else at, what)
        readings = None if schedule is None else readings_of(schedule)
        known: list[Any] = [*self.variables, self.stress, readings and readings.by]
        known = [name for name in known if name is not None]
        stray = [name for name in frame.columns if name not in known]
        # A table may carry other columns, but not in place of a stress that it may have misspelt.
        if stray and (isinstance(at, Mapping) or len(stray) == frame.shape[1]):
            raise unknown("condition", stray[0], known)
        if stray and self.stress is not None and self.stress not in frame.columns:
            self._check_stress_left_out(frame, stray)
        if not len(frame):
            raise DataError(f"{what} has no rows.")
        conditions = self._along(frame, readings, True) if readings else self._read(frame)
        if not conditions.complete.all():
            empty = [name for name in conditions.labels if conditions.labels[name].isna().any()]
            raise DataError(f"The condition {empty[0]!r} has a missing value in {what}.")
        return conditions

    def _check_stress_left_out(self, frame: pd.DataFrame, stray: list[Any]) -> None:
        """Check conditions that have `stray` columns, but not the stress."""
        refuse_misspelt_stress(frame, self.variables, self.stress)

    def tie_times(self, times: Array, history: History) -> None:
        """Set each time that is a change of its row's stress but for rounding to that change."""

    def rows(self, rows: Any, schedule: Any = None) -> Conditions:
        """New rows, under a schedule or else under the stress that each would have in the test."""
        frame = self._frame(rows, "The new data")
        if schedule is None:
            return self._as_tested(frame, rows)
        return self._along(frame, readings_of(schedule), False)

    def _as_tested(self, frame: pd.DataFrame, rows: Any) -> Conditions:
        return self._read(frame)

    def _along(self, frame: pd.DataFrame, readings: Readings, every_group: bool) -> Conditions:
        """Rows under a schedule. With `every_group`, those that name no group go through each."""
        raise refusal("schedule=", "no law")

    def held_at(self, group: Array) -> History:
        """The history of rows that stay at these levels."""
        return CONSTANT_STRESS

    def _read(self, frame: pd.DataFrame, usable: Array | None = None) -> Conditions:
        table = Table(frame, frame.index)
        terms, group = self.design.read(table), np.zeros(len(frame), int)
        given = dict(terms)
        if self.stress is not None and table.has(self.stress):
            group = match_labels(table.named(self.stress), self.levels)
            given[self.stress] = Labels(group, self.levels)
        if self.stress in self.shape_design.levels:
            table = Table(
                frame.assign(**{self.stress: shown(Labels(group, self.levels))}), frame.index
            )
        shapes = self.shape_design.read(table)
        given |= {n: v for n, v in shapes.items() if n not in given and n != self.stress}
        complete = np.ones(len(frame), bool) if usable is None else usable.copy()
        lost = [*self.design.missing(terms).values(), *self.shape_design.missing(shapes).values()]
        for rows in (*lost, group < 0):
            complete &= ~rows
        labels = pd.DataFrame({name: shown(v) for name, v in given.items()}, index=frame.index)
        parts = [
            design.matrix(pick_rows(variables, complete), frame.index[complete])
            for design, variables in ((self.design, terms), (self.shape_design, shapes))
        ]
        group = group[complete]
        return Conditions(
            labels.infer_objects(), complete, np.hstack(parts), group, self.held_at(group)
        )

    # The units tested

    def cells(self, data: ModelData, covariates: bool = True) -> tuple[Array, pd.DataFrame]:
        """Each record's test condition as a code, and the conditions in order."""
        records, columns = data.records, dict(data.variables) if covariates else {}
        if self.stress is not None and records.group is not None:
            columns = {self.stress: Labels(records.group[: records.n_rows], self.levels), **columns}
        if not columns:
            return np.zeros(len(records), int), pd.DataFrame(index=[0])
        codes, member = combinations(list(columns.values()))
        table = pd.DataFrame({name: shown(values)[member] for name, values in columns.items()})
        return records.spread(codes), table.infer_objects()

    def final_conditions(self, data: ModelData) -> tuple[Array, pd.DataFrame]:
        """The same for the conditions that each record was under at its time."""
        return self.cells(data)

    def failed_at(self, data: ModelData) -> pd.DataFrame:
        """The conditions that units failed at: none if the stress varied, since all aged them."""
        (codes, table), records = self.final_conditions(data), data.records
        failed = records.failed & (records.counts > 0) & (not records.history.varies)
        return table.iloc[np.unique(codes[failed])]

    def tested(self, data: ModelData) -> pd.DataFrame:
        """The conditions that units ran at."""
        return self.cells(data)[1]

    def stress_groups(self, data: ModelData) -> tuple[Array, pd.DataFrame]:
        """The same for the groups that ran under different stress."""
        return self.cells(data, covariates=False)

    def strata(self, data: ModelData) -> Array:
        """Each record's group, among those whose sizes the test fixed."""
        return self.stress_groups(data)[0]

    def stopping_groups(self, data: ModelData, cell: Array, few: bool) -> list[Array]:
        """The groups that probably each stopped on their own, then any finer ones that may have.

        `cell` is each record's condition, and `few` says whether those are few enough to be groups.
        """
        return [self.stress_groups(data)[0]]

    def stress_by_unit(self) -> str:
        """What a replay assumes if no plan can state the units' stress; otherwise empty."""
        return ""

    def counts(self, data: ModelData) -> pd.DataFrame:
        """The units, failures and survivors of each group, step or condition."""
        raise NotImplementedError

    def shape_groups(self, data: ModelData) -> Array:
        """Each record's group, among those whose shapes `test_common_shape` compares."""
        return self.stress_groups(data)[0]

    def with_free_scales(
        self, layout: Layout, exog: Array, member: Array, history: History
    ) -> tuple[Layout, Array]:
        """A model in which no law ties the scales of the groups, a column each in `member`."""
        return layout, exog

    def shape_trend(self, exog: Array, history: History) -> Array:
        """The columns along which the shape may be tested for a trend."""
        steady = np.delete(exog, history.varying_terms, 1)
        return steady[:, np.ptp(steady, axis=0) > 0]

    # Description

    def use_level(self) -> str:
        """Which conditions the family's parameters describe."""
        raise NotImplementedError

    def facts(self) -> list[tuple[str, str, str]]:
        """What else describes the test: a short label, a long one, and the text."""
        return []

    def changes(self, data: ModelData, times: Callable[[Any], str]) -> tuple[str, pd.DataFrame]:
        """How the stress changed, as a sentence and as a table. `times` words a list of times."""
        return "", pd.DataFrame()

    def notes(self, layout: Layout) -> list[str]:
        """What a reader should know about the model."""
        if layout.constant is None and not layout.kernel.hidden_scale:
            return ["This family has no scale, so the fit depends on the unit of time."]
        return []

    def remarks(self, group: Array | None) -> list[str]:
        """What to add to the label of a curve for this group."""
        return []

    def plotted_history(self, data: ModelData, record: int, on_clock: bool) -> History | None:
        """The history of the curve for a record; None to show it as if held at use conditions."""
        return data.records.history.take(slice(None), [record])

    def common_conditions(self, data: ModelData, at: Any, on_clock: bool) -> Conditions | None:
        """The conditions at which a plot shows all the units together, if it does."""
        return None

    def stress_over_time(self, data: ModelData, name: str | None) -> tuple[Readings, str, Array]:
        """The test's schedule, the stress in it to plot, and each record's group in it."""
        raise refusal("plot_schedule", "no schedule")

    def stress_axis(self, data: ModelData) -> tuple[Array | None, pd.DataFrame, str]:
        """The levels to plot life at, each record's one if it had just one, and a caveat."""
        return *self.stress_groups(data), ""

    def numeric_stresses(self, chosen: str | None) -> list[str]:
        """The variables along which life can be drawn as a curve."""
        return []

    # Saving

    def history_from(self, columns: Mapping[str, Any]) -> History:
        """The units' stress histories, from their `History.columns`."""
        return CONSTANT_STRESS
