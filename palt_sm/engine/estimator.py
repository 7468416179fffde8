"""The one route from data to estimates. A user's fit, a refit and a replay all take it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from palt_sm._common import Array
from palt_sm._refusals import Features
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.life import Layout
from palt_sm.engine.likelihood import Likelihood
from palt_sm.engine.quantities import fixing
from palt_sm.engine.solve import BatchMLE, Constraint, Objective, maximise


def _within(callback: Callable[[Array], None], whole: Array, columns: slice, x: Array) -> None:
    points = whole.repeat(len(x), axis=0)
    points[:, columns] = x
    callback(points)


@dataclass(frozen=True)
class Estimator:
    """Maximum likelihood, with the parameters in `fixed` held.

    Another way to estimate overrides `objective`, the words for it, and the features by which the
    table of refusals knows it. An estimator holds no rows, so workers and replays can share it.
    """

    fixed: dict[str, float] = field(default_factory=dict)
    defined_by: str | None = None  # the model's subclass, if that gives the objective

    name = "ml"  # as users ask for it
    title = "maximum likelihood"  # to follow "by"
    criterion, optimum = "likelihood", "maximum"  # what users think of as optimised, and which way
    covariance = ""  # its kind, if no cov_type applies: "sandwich" or "none"
    remark = ""  # for a summary, on where its standard errors come from
    _features: ClassVar[tuple[str, ...]] = ()

    @property
    def is_likelihood(self) -> bool:
        """Whether its objective is the log-likelihood."""
        return self.name == Estimator.name

    def notes(self, for_analyst: bool) -> list[str]:
        """What a summary, or else a report, says of it."""
        return [] if self.is_likelihood else [f"The estimates are by {self.title}. {self.remark}"]

    def check(self, data: SurvivalData) -> None:
        """Refuse a test, or a batch of runs of one, for which it is not defined."""

    def objective(self, likelihood: Likelihood, data: SurvivalData) -> Any:
        """The `Objective` to maximise for these data, whose likelihood that is."""
        return likelihood

    def features(self, data: SurvivalData | None) -> Features:
        """Those that it has in the table of refusals."""
        return dict.fromkeys(self._features, self.title)

    def log_likelihoods(self, data: SurvivalData, layout: Layout, x: Array) -> Array:
        """That of one unit of each record, at each point."""
        return data.log_likelihoods(layout, x)

    def unit_scores(self, data: SurvivalData, layout: Layout, x: Array) -> Array:
        """A matrix whose cross-product is the sum, over the units, of their scores' squares."""
        return data.scores(layout, x) * np.sqrt(data.counts)[:, None]

    def row_scores(self, data: SurvivalData, layout: Layout, x: Array) -> Array:
        """The score of each of the caller's rows, summed over its units."""
        return data.by_row(data.scores(layout, x))

    def without_data(self) -> Estimator:
        """Itself, less any model that it keeps."""
        return self

    def fit(
        self, objective: Any, constraints: Sequence[Constraint] = (), **search: Any
    ) -> BatchMLE:
        """The estimates for each problem, under any further `constraints`.

        `search` has the options of `maximise`. Causes that are independent are fitted one by one.
        """
        if not constraints and (parts := objective.independent_parts):
            return BatchMLE.side_by_side(self.each_cause(objective, parts, **search))
        return maximise(objective, [*fixing(objective.layout, self.fixed), *constraints], **search)

    def each_cause(
        self,
        whole: Objective,
        parts: Sequence[Objective],
        start: Array | None = None,
        callback: Callable[[Array], None] | None = None,
        **search: Any,
    ) -> list[BatchMLE]:
        """The causes' separate fits. A callback sees each one's points beside the others' last."""
        layout, fits, latest = whole.layout, list[BatchMLE](), start
        for k, (part, columns) in enumerate(zip(parts, layout.part_columns)):
            if callback is not None:
                latest = next(whole.starts(np.zeros(1, int))) if latest is None else latest.copy()
                latest[:, : columns.start] = np.hstack([latest[:, :0], *(f.x for f in fits)])
                search["callback"] = partial(_within, callback, latest, columns)
            search["start"] = None if start is None else start[:, columns]
            fits.append(replace(self, fixed=layout.cause_values(k, self.fixed)).fit(part, **search))
        return fits
