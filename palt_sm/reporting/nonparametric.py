"""Estimates of survival that assume no family, to lay beside the fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from statsmodels.duration.survfunc import SurvfuncRight

from palt_sm._common import Array
from palt_sm.inference.replays import at_risk

# In units, so that they hold in a sample of any size: when EM has converged, and what it leaves at
# a time with no failures.
_CONVERGED, _NO_FAILURE = 1e-7, 1e-4


@dataclass
class Sample:
    """Units under one set of conditions. `last_ok` is NaN unless a failure lies in an interval."""

    time: Array
    failed: Array
    counts: Array
    last_ok: Array
    entry: Array
    record: Any = None  # the one that each row came from

    @property
    def inspected(self) -> bool:
        """Whether any failure is known only to lie in an interval."""
        return not np.isnan(self.last_ok).all()

    @property
    def emptied(self) -> bool:
        """Whether all the units at risk failed at a time when others had yet to enter.

        Kaplan-Meier survival is 0 from then on, so that from the Nelson-Aalen hazard stands in.
        """
        if not self.entry.any():
            return False
        times, back = np.unique(self.time[self.failed], return_inverse=True)
        failures = np.bincount(back, self.counts[self.failed])
        exposed = at_risk(times, self.time, self.entry, self.counts)
        return bool(((failures >= exposed) & (times <= self.entry.max())).any())

    def survival(self) -> tuple[Array, Array]:
        """The times at which estimated survival drops, and its value after each."""
        if not self.failed.any():
            return np.zeros(0), np.zeros(0)
        if self.inspected:
            return self._turnbull()
        entry = self.entry if self.entry.any() else None
        estimate = SurvfuncRight(self.time, self.failed * 1, entry=entry, freq_weights=self.counts)
        if self.emptied:
            return estimate.surv_times, np.exp(-np.cumsum(estimate.n_events / estimate.n_risk))
        return estimate.surv_times, estimate.surv_prob

    def positions(self) -> tuple[Array, Array]:
        """Plotting positions: halfway up each step, or its top for inspection data."""
        times, after = self.survival()
        failed = 1 - (after if self.inspected else (after + np.r_[1.0, after[:-1]]) / 2)
        inside = (failed > 1e-12) & (failed < 1 - 1e-9)
        return times[inside], failed[inside]

    def _turnbull(self) -> tuple[Array, Array]:
        """The maximum-likelihood estimate for intervals and late entry, by EM on the hazards."""
        times = np.unique(self.time[self.failed])
        last = np.searchsorted(times, self.time, side="right")  # the drops passed by then
        first = np.where(
            np.isnan(self.last_ok), last - 1, np.searchsorted(times, self.last_ok, "right")
        )
        first, last, counts = first[self.failed], last[self.failed], self.counts[self.failed]
        size = len(times) + 1
        # Those at risk, less the units that failed, which each iteration shares out and adds.
        others = at_risk(times, np.where(self.failed, 0.0, self.time), self.entry, self.counts)
        hazard = np.full(len(times), 1 / size)
        for _ in range(5000):
            alive = np.r_[1.0, np.cumprod(1 - hazard)]
            share = counts / np.maximum(alive[first] - alive[last], 1e-300)
            covering = np.cumsum(np.bincount(first, share, size) - np.bincount(last, share, size))
            deaths = np.maximum(-np.diff(alive) * covering[:-1], 0.0)
            exposed = np.cumsum(deaths[::-1])[::-1] + others
            previous, hazard = hazard, np.clip(deaths / np.maximum(exposed, 1e-300), 0, 1 - 1e-12)
            if (np.abs(hazard - previous) * exposed).max() < _CONVERGED:
                break
        drops = deaths > _NO_FAILURE
        after = np.exp(-np.cumsum(hazard)) if self.emptied else np.cumprod(1 - hazard)
        return times[drops], after[drops]


def aalen_johansen(time: Array, entry: Array, counts: Array, shares: Array) -> tuple[Array, Array]:
    """The failure times, and each cause's cumulative incidence after them: (causes, times).

    `shares` is each cause's part in each record's failure. One found at an inspection counts then.
    """
    failed = shares.sum(axis=0) > 0
    times, back = np.unique(time[failed], return_inverse=True)
    events = np.array([np.bincount(back, (counts * share)[failed], len(times)) for share in shares])
    hazards = events / at_risk(times, time, entry, counts)
    surviving = np.cumprod(np.r_[1.0, 1 - hazards.sum(axis=0)])[:-1]
    return times, (surviving * hazards).cumsum(axis=1)
