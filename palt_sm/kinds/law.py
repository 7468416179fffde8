"""Units at constant stresses, whose lives a life-stress law links."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from palt_sm._common import (
    INTERCEPTS,
    MAX_LEVELS,
    Array,
    DataError,
    DataWarning,
    listing,
    unknown,
    warn,
)
from palt_sm.engine.life import Layout, factor_names
from palt_sm.engine.parameters import ShapeParameters
from palt_sm.engine.quantities import Joined, Quantity, ScaleRatio
from palt_sm.engine.stress import History
from palt_sm.families.kernel import Kernel
from palt_sm.inputs.formula import pick_rows, shown
from palt_sm.inputs.schedule import Readings, Stresses, follow, log_warnings
from palt_sm.inputs.table import Labels, Table
from palt_sm.inputs.units import ModelData, require_data
from palt_sm.kinds.base import Conditions, TestKind, count_table, describe_rows

LISTED_CELLS = 24  # more conditions than this would swamp a summary


@dataclass(kw_only=True)
class LifeStressLaw(TestKind):
    """The terms supply the scale, and the family only its shapes."""

    title = "life-stress regression"
    scale_in_terms = True
    features: ClassVar[tuple[str, ...]] = ("no schedule",)

    def _parameters(self, kernel: Kernel) -> dict[str, Any]:
        if kernel.hidden_scale and kernel.location is None:
            raise DataError(
                f"The parameters of {kernel.name} can rescale time together, which repeats the "
                "intercept. Rewrite the family in terms of t / scale, with no bounds on the scale."
            )
        return {"family": ShapeParameters(kernel)}

    def null_layout(self, kernel: Kernel) -> Layout:
        return Layout(terms=["Intercept"], **self._parameters(kernel))

    def _along(self, frame: pd.DataFrame, readings: Readings, every_group: bool) -> Conditions:
        conditions, stresses = self.following(frame, readings, every_group)
        for message in log_warnings(stresses):
            warn(message, DataWarning)
        return conditions

    def following(
        self, frame: pd.DataFrame, readings: Readings, every_group: bool
    ) -> tuple[Conditions, Stresses]:
        """`_along`, for readings that need no more checking, with the stresses that it used."""
        by, followed = readings.by, readings.stresses
        readings.check_unit(self.hours)
        if self.variables and self.variables.keys().isdisjoint([*followed, by]):
            raise unknown("stress in the schedule", (followed or [by])[0], self.variables)
        if twice := [name for name in followed if name in frame.columns and name in self.variables]:
            raise DataError(
                f"{listing(twice)} is in the schedule, so leave it out of the conditions."
            )
        if every_group and by is not None and by not in frame.columns:
            each = np.arange(len(frame)).repeat(len(readings.groups))
            frame = frame.iloc[each].assign(**{by: pd.Series(readings.groups * len(frame)).array})
        table = Table(frame, frame.index)
        group = readings.group_of(table)
        designs = [
            replace(d, levels={n: known for n, known in d.levels.items() if n not in followed})
            for d in (self.design, self.shape_design)
        ]
        terms, shapes = (design.read(table) for design in designs)
        given = ({} if by is None else {by: Labels(group, readings.groups)}) | shapes | terms
        lost = [*designs[0].missing(terms).values(), *designs[1].missing(shapes).values()]
        complete = ~np.any([group < 0, *lost], axis=0)
        group = group[complete]
        terms, shapes = pick_rows(terms, complete), pick_rows(shapes, complete)
        stresses = Stresses.of(self.design, readings, group)
        exog, history = follow(self.design, stresses, terms, group)
        shapes |= Stresses.of(self.shape_design, readings, group).steady(group, "shape_formula")
        exog = np.hstack([exog, self.shape_design.matrix(shapes, frame.index[complete])])
        labels = pd.DataFrame({name: shown(v) for name, v in given.items()}, index=frame.index)
        return Conditions(labels.infer_objects(), complete, exog, None, history), stresses

    def factors(
        self, layout: Layout, data: ModelData | None, at: Any, use: Any
    ) -> tuple[Quantity, pd.Index]:
        if use is None or not self.design.levels:
            raise DataError(
                "A regression has a factor only between two conditions of its terms. Give them as "
                "acceleration(at={...}, use={...})."
            )
        stressed = self.at(self.tested(require_data(data)) if at is None else at)
        normal = self.at(use, "use")
        if len(normal.labels) != 1:
            raise DataError("use must be a single set of conditions.")
        basis = layout.basis(normal.exog, None) - layout.basis(stressed.exog, None)
        names = factor_names(describe_rows(stressed.labels, named=False))
        ratios = [ScaleRatio(layout.only([k]), basis) for k in layout.acting]
        return Joined(ratios), pd.Index([layout.named(k, n) for k in layout.acting for n in names])

    def stress_effects(self, layout: Layout) -> list[str]:
        return [name for name in layout.terms if name not in INTERCEPTS]

    def reported_factors(self, data: ModelData, use: Any) -> dict[str, Any] | None:
        if use is None or len(self.at(use).labels) > 1 or not self.design.levels:
            return None
        return {"use": use, "at": self.tested(data)}

    def stress_groups(self, data: ModelData) -> tuple[Array, pd.DataFrame]:
        return self.cells(data)

    def strata(self, data: ModelData) -> Array:
        codes, table = self.cells(data)
        # A covariate that leaves units alone in their cells was not set by the test.
        designed = len(table) <= MAX_LEVELS and np.bincount(codes, data.records.counts).min() > 1
        return codes if designed else 0 * codes

    def stopping_groups(self, data: ModelData, cell: Array, few: bool) -> list[Array]:
        return [cell if few else 0 * cell]

    def counts(self, data: ModelData) -> pd.DataFrame:
        codes, table = self.cells(data)
        if not table.shape[1] or len(table) > LISTED_CELLS:
            return count_table(data.records, 0 * codes, pd.Index(["all"], name=""))
        index = pd.Index(describe_rows(table, named=False), name=", ".join(table.columns))
        return count_table(data.records, codes, index)

    def with_free_scales(
        self, layout: Layout, exog: Array, member: Array, history: History
    ) -> tuple[Layout, Array]:
        if history.varies:  # without the law, there would be no way to add up the exposure
            return layout, exog
        return layout.replaced(terms=[f"level {i}" for i in range(member.shape[1])]), member * 1.0

    def use_level(self) -> str:
        return "set by at="

    def notes(self, layout: Layout) -> list[str]:
        if layout.constant is None:
            return ["The terms include no intercept, so the fit depends on the unit of time."]
        return []

    def numeric_stresses(self, chosen: str | None) -> list[str]:
        numeric = [name for name, levels in self.design.levels.items() if levels is None]
        coded = "C(" in (self.design.formula or "")
        return [name for name in numeric if name == chosen or not coded]
