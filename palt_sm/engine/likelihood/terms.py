"""The terms of the log-likelihood: one for each kind of observation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from palt_sm._common import Array, differs_from_last
from palt_sm.engine.life import Life
from palt_sm.engine.stress import CONSTANT_STRESS, Exposure, History, pick
from palt_sm.families.jet import Number, where
from palt_sm.families.special import log_failure


def _incidence(life: Life, term: Any, early: Array) -> Number:
    return life.log_incidence(term.history, early, term.exposure.log_time, term.cause)


# What one unit adds, with exact failures on the log-time scale.
_LOG_LIKELIHOOD: dict[str, Callable[[Life, Any], Number]] = {
    "exact": lambda life, term: life.log_density(term.exposure),
    "survived": lambda life, term: life.log_survival(term.exposure),
    "before": lambda life, term: log_failure(life.log_cumhaz(term.exposure)),
    "between": lambda life, term: life.log_between(term.early, term.exposure),
    "exact, by cause": lambda life, term: life.log_cause_density(term.exposure, term.cause),
    "before, by cause": lambda life, term: _incidence(life, term, np.full((1, 1), -np.inf)),
    "between, by cause": lambda life, term: _incidence(life, term, term.early.log_time),
    "hazard": lambda life, term: life.log_hazard(term.exposure) + term.exposure.log_time,
    "entered": lambda life, term: -life.log_survival(term.exposure),
}


@dataclass
class LikelihoodTerm:
    """Rows with one kind of `observation`. Weights are (problems, rows), or None for ones."""

    observation: str
    basis: Array
    exposure: Exposure
    failed: Any  # 1 or 0 for all the rows, or an array
    weight: Array | None = None
    early: Exposure | None = None  # where an interval starts
    cause: Any = None  # of their failures, if it is known; an array for failures within intervals
    history: History = CONSTANT_STRESS  # which then is needed at other times too

    @property
    def size(self) -> int:
        """The number of rows."""
        return self.basis.shape[1]

    def take(self, problems: Any, rows: Any = slice(None)) -> LikelihoodTerm:
        """Some problems and rows."""
        return LikelihoodTerm(
            self.observation,
            self.basis[:, rows],
            self.exposure.take(problems, rows),
            pick(self.failed, problems, rows)
            if isinstance(self.failed, np.ndarray)
            else self.failed,
            None if self.weight is None else pick(self.weight, problems, rows),
            None if self.early is None else self.early.take(problems, rows),
            self.cause[rows] if isinstance(self.cause, np.ndarray) else self.cause,
            self.history.take(problems, rows),
        )

    def merged(self) -> LikelihoodTerm:
        """With equal rows as one, and those that differ in cause alone side by side.

        Sorting only pays where rows are costly.
        """
        if self.cost == 1 or self.size == 1:
            return self
        times = (e.log_time for e in (self.exposure, self.early) if e is not None)
        keys = [self.cause[None], *times, self.basis, self.history.signature(self.size)]
        order = np.lexsort(np.vstack([key[:1] for key in keys[:-2]] + keys[-2:]))
        first = differs_from_last(*(key[:, order] for key in keys)).nonzero()[0]
        weight = np.add.reduceat(self.weighted(np.ones((1, self.size)))[:, order], first, axis=1)
        return replace(self.take(slice(None), order[first]), weight=weight)

    def weighted(self, values: Any) -> Any:
        """Values for one unit of each row, as values for all its units."""
        return values if self.weight is None else values * self.weight

    def total(self, values: Array | None = None) -> Any:
        """The weighted sum over the rows, for each problem; without values, the units."""
        if values is None:
            return self.size if self.weight is None else self.weight @ self.basis[0]
        return self.weighted(values).dot(self.basis[0])

    def failure_total(self, values: Array | None = None) -> Any:
        """The same over the failures alone."""
        if isinstance(self.failed, np.ndarray):
            return self.total(self.failed if values is None else values * self.failed)
        return self.total(values) if self.failed else 0.0

    @property
    def cost(self) -> int:
        """The points at which a row is evaluated, roughly."""
        return 1 if self.cause is None or self.has_densities else 10

    @property
    def has_failures(self) -> bool:
        """Whether any of its rows can be failures."""
        return self.observation not in ("survived", "entered")

    @property
    def has_densities(self) -> bool:
        """Whether its failures have exact times."""
        return self.observation.startswith("exact")

    def log_likelihood(self, life: Life) -> Number:
        """Each row's log-likelihood for one unit, with exact failures on the log-time scale."""
        formula = _LOG_LIKELIHOOD[self.observation + ", by cause" * (self.cause is not None)]
        if self.weight is None or not life.layout.has_threshold or self.weight.all():
            return formula(life, self)
        return where(self.weight > 0, formula(life, self), 0.0)  # an empty row may be impossible
