"""Maximum product of spacings.

With a group's failures in order, the objective adds ``log(F(x_i) - F(x_(i-1)))`` from
``F(x_0) = 0``, then ``log S(x_m)``, then ``log S`` for each survivor. A failure that ties with the
one before adds the log density. That is the log-likelihood of other data, in which each failure
lies between the one before and itself, and each group has one more survivor at its last failure.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from palt_sm._common import differs_from_last, warn
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.distances.groups import require_ranks, times_and_units
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.likelihood import Likelihood

# Each group's extra survivor widens the fitted distribution. With g groups and m failures, the bias
# of a Weibull shape is about 3 g / sqrt(m) standard errors, and less in the smallest tests.
_GROUPS_PER_ROOT, _FEW_GROUPS = 0.4, 3


def as_spacings(data: SurvivalData) -> SurvivalData:
    """The data whose log-likelihood is the log of the product of these data's spacings."""
    codes, (every_time, every_unit) = data.like_units[0], times_and_units(data)
    failures, survivors = np.flatnonzero(data.failed), np.flatnonzero(~data.failed)
    failures = failures[codes[failures].argsort(kind="stable")]
    time, units = every_time[:, failures], every_unit[:, failures]
    order = np.lexsort((np.where(units > 0, time, np.inf), codes[failures] + 0 * units))
    time, units = (np.take_along_axis(values, order, axis=1) for values in (time, units))

    opens = differs_from_last(codes[None, failures])
    before, first = np.where(opens, 0.0, np.roll(time, 1, axis=1)), np.flatnonzero(opens)
    spaced = (units > 0) & (time > before)
    tied = np.flatnonzero((units > spaced).any(axis=0))
    last = np.maximum.reduceat(time * (units > 0), first, axis=1)

    record = np.r_[failures, failures[tied], failures[first], survivors]
    times = time, time[:, tied], np.where(last > 0, last, time[:, first]), every_time[:, survivors]
    last_ok = np.full((len(time), len(record)), np.nan)
    last_ok[:, : len(failures)] = np.where(spaced, before, np.nan)
    return SurvivalData(
        np.hstack(times),
        np.arange(len(record)) < len(failures) + len(tied),
        data.exog[record],
        np.hstack([spaced, (units - spaced)[:, tied], last > 0, every_unit[:, survivors]]),
        None if data.group is None else data.group[record],
        data.history.take(slice(None), record),
        last_ok,
    )


@dataclass(frozen=True)
class Spacings(Estimator):
    """In large samples it is maximum likelihood, so its curvature and profile are read alike."""

    name, title = "spacings", "maximum product of spacings"
    criterion = "product of spacings"
    remark = (
        "Standard errors and profiles come from that product. It overstates the spread of life, "
        "the more so the smaller the groups of units are."
    )
    _features = ("another estimator",)

    def check(self, data: SurvivalData) -> None:
        require_ranks(data, "estimator='spacings'")
        counts = times_and_units(data)[1].mean(axis=0) * data.failed
        groups = np.count_nonzero(np.bincount(data.like_units[0], counts))
        if groups > max(_FEW_GROUPS, _GROUPS_PER_ROOT * np.sqrt(counts.sum())):
            warn(
                f"With {counts.sum():.0f} failures in {groups} groups, spacings overstate the "
                "spread of life by more than its standard error. Use estimator='ml', or the "
                "bootstrap's 'log-t' intervals, which allow for the bias."
            )

    def objective(self, likelihood: Likelihood, data: SurvivalData) -> Likelihood:
        return as_spacings(data).likelihood(likelihood.layout) if data.failed.any() else likelihood
