"""What a fit leaves uncertain about a count: the confidence distribution of its expected value.

That is given by the p-values of the calibrated test. The best fits along the profile of the
expected count, each at the normal score of its p-value, then play the part of a posterior's draws.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, special

from palt_sm._common import LOG_UNDERFLOW, Array
from palt_sm.engine.quantities import ExpectedFailures
from palt_sm.engine.solve import Status
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals import Calibration, Interval, is_free, profile_path
from palt_sm.inference.predictions.count_distribution import Counts, Mixture

# The test is replayed only near these levels of the root likelihood ratio, since the calibration
# changes slowly.
_REPLAYED = np.array([-2.4, -1.2, 1.2, 2.4])
_APART = 1e-9  # keeps equal scores in their order
_BEYOND = 1e-3  # the share of a tail's probability that may lie beyond the end of the profile
_SCORES = np.linspace(-5, 5, 2001)
_LAG = 0.8  # if the outermost scores fall further short of their levels, the profile is made longer
# In failures. The profile ends once so few are expected to fail or to survive, and if the whole of
# it moves the count by less, no replay matters.
_NEGLIGIBLE = 1e-6
_SAME_REPLAYS = 2.0  # the factor within which a further time shares the calibration of another
# Many rows are condensed for the profile at so many points, so many standard errors out. The sums
# along it are then taken from all the rows, so an error in its course is of second order.
_PROBES, _SPREAD = 7, 2.0


@dataclass
class _Profile(Mixture):
    """The fits `x` lie at the normal `scores`. Those marked `never` stand for no failure at all."""

    scores: Array
    never: Array
    calibration: tuple[float, Array, Array]  # a further time, with levels and their scores' shifts

    def counts(self, span: float) -> Counts:
        """Between the fits, each row's log cumulative hazard is a monotone cubic in the score."""
        log = np.vstack([*replace(self.units, span=span).log_surviving(self.x)])
        known = np.where(self.never[:, None], -np.inf, np.log(-log))
        known = np.clip(known, -LOG_UNDERFLOW, LOG_UNDERFLOW)
        knots = self.scores + _APART * np.arange(len(known))
        between = interpolate.PchipInterpolator(knots, known)(_SCORES.clip(*knots[[0, -1]]))
        return Counts([-np.exp(between)], self.units.units, np.exp(-(_SCORES**2) / 2))


def _probes(fitted: MLE) -> Array:
    """The estimate and some points around it, none more than a few natural steps away."""
    best = fitted.batch
    axes = best.axes[0] / np.sqrt(np.fmax(best.curvature[0], 1.0))
    moves = np.random.default_rng(0).normal(0, _SPREAD, (_PROBES, axes.shape[1]))
    return np.vstack([best.x, best.x + moves @ axes.T])


def profile_mixture(
    fitted: MLE, interval: Interval, units: ExpectedFailures, last: Mixture | None = None
) -> Mixture:
    """A fit's `Predictive`, for an interval that is ready to replay."""
    x, span = fitted.batch.x, units.span
    expected = units.within(span).condensed(_probes(fitted))
    value = expected.value(x, 0) if len(expected.units) else np.full(1, np.nan)
    if not (
        (np.isfinite(value) | expected.before_threshold(value)).all()
        and is_free(fitted, expected, 0)
    ):
        return Mixture(units, x)
    with Calibration(fitted, expected, interval) as test:
        share = _NEGLIGIBLE / expected.units.sum()
        ends = np.log([share, -np.log(share)])
        top = -special.ndtri(_BEYOND * interval.tail)
        points = profile_path(fitted, expected, top, ends)
        if len(points.x) == 1:
            return Mixture(units, x)
        level, calibration = points.root, (np.nan, np.zeros(1), np.zeros(1))

        def shift(i: int, way: float) -> float:
            return way * test.score(0, 0, way, points.x[i], way * level[i]) - level[i]

        if not fitted.objective.failures[0]:  # every p-value is known without replays
            calibration = span, level, np.array([shift(i, 1.0) for i in range(len(level))])
        elif isinstance(last, _Profile) and (
            1 / _SAME_REPLAYS < span / last.calibration[0] < _SAME_REPLAYS
        ):
            calibration = last.calibration
        elif not np.ptp(expected.natural(points.value)) < _NEGLIGIBLE:
            # Replays from a pole end at poles, and have no ratio. Those from a corner have one.
            usable = np.flatnonzero(points.reached | (fitted.batch.status == Status.EDGE))
            nearest = np.unique(usable[np.abs(level[usable] - _REPLAYED[:, None]).argmin(axis=1)])
            if known := nearest[np.abs(level[nearest]) > 0.1].tolist():
                shifts = np.array([shift(i, np.sign(level[i])) for i in known])
                calibration = span, level[known], shifts
    if (lag := max(calibration[2][0], -calibration[2][-1])) > _LAG and fitted.objective.failures[0]:
        points = profile_path(fitted, expected, top + lag, ends)
    scores = np.maximum.accumulate(points.root + np.interp(points.root, *calibration[1:]))
    never = points.value == -np.inf
    return _Profile(units.condensed(points.x), points.x, scores, never, calibration)
