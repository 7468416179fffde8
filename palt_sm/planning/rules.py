"""When a test stops and which units it withdraws, in the form that samplers and integrals take."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from palt_sm._common import Array


class Withdrawal(NamedTuple):
    """At a `time`, so many working `units` leave the test, or a `share` of them."""

    time: float
    units: int = 0
    share: float = 0.0

    def taken(self, working: Array) -> Array:
        """How many leave. A fraction of a unit leaves with that probability."""
        return np.minimum(self.units + self.share * working, working)


@dataclass
class Rule:
    """The first `certain` failures are always seen, and up to `most` if they come by `deadline`.

    Those beyond the `planned` one are seen only if they come by `min_time`. So with ``X`` the
    ordered failures, the test ends at
    ``max(X[certain], min(max(X[planned], min_time), deadline))``.

    Counts may be fractional for information, though not for a run. In a batch of runs, removals
    have a row for each run, or one for all.
    """

    certain: float
    most: float
    deadline: float = np.inf
    removals: Array | None = None  # the units withdrawn at each failure, as planned
    planned: float = np.inf
    min_time: float = 0.0
    withdrawals: tuple[Withdrawal, ...] = ()  # in order, and only where the deadline is the end

    preset: ClassVar[bool] = True  # whether the plan fixes the removals

    @property
    def times(self) -> list[float]:
        """Those on the clock at which units may leave the test."""
        times = (
            *(withdrawal.time for withdrawal in self.withdrawals),
            self.min_time,
            self.deadline,
        )
        return [time for time in times if 0 < time < np.inf]

    @property
    def departures(self) -> list[Withdrawal]:
        """The withdrawals, and that of all the survivors at the deadline."""
        return [*self.withdrawals, Withdrawal(self.deadline, share=1.0)]

    def latest(self, failure: float) -> float:
        """The time by which a failure of this rank must come, to be seen."""
        if failure <= self.certain:
            return np.inf
        return self.deadline if failure <= self.planned else self.min_time

    def at_risk(self, units: float, removals: Array | None) -> Array:
        """The units on test just before each failure."""
        leaving = np.ones(int(self.most)) if removals is None else removals + 1.0
        return units - np.cumsum(leaving, axis=-1) + leaving

    def by_time_alone(self, units: float) -> bool:
        """Whether no unit's fate depends on another's."""
        all_stay = self.removals is None and not self.withdrawals
        return all_stay and self.most == units and self.certain in (0, units)

    def drawn(self, runs: int, rng: np.random.Generator) -> Array | None:
        """The removals with which each run starts."""
        return None if self.removals is None else self.removals[None]

    def adapted(self, times: Array) -> Array | None:
        """Other removals, if failures at these times call for them. Earlier failures stand."""
        return None


@dataclass
class AdaptiveRule(Rule):
    """After `adapt_at`, nothing is withdrawn until the last failure."""

    adapt_at: float = np.inf

    preset = False

    def adapted(self, times: Array) -> Array:
        planned = np.asarray(self.removals)
        made = planned * (times <= self.adapt_at)
        made[:, -1] += planned.sum() - made.sum(axis=1)
        return made


@dataclass
class BinomialRule(Rule):
    """Each spare unit is withdrawn with probability `p` at each failure.

    `removals` has them all at the first failure at which they can be.
    """

    p: float = 0.0

    preset = False

    def drawn(self, runs: int, rng: np.random.Generator) -> Array:
        staying = (1 - self.p) ** np.arange(int(self.most))
        spare = np.asarray(self.removals).sum()
        return rng.multinomial(spare, np.r_[self.p * staying[:-1], staying[-1]], runs)
