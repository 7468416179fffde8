"""Least squares on plotting positions: the sum of ``(F(x_i) - p_i)**2`` over the failures.

Within a group, ``1 - p_i`` is the product so far of ``r / (r + 1)``, with ``r`` units at risk
(Herd and Johnson). For complete data that makes ``p_i = i / (n + 1)``. At a tie, failures come
first. The ``w`` failures of one record take ``w`` evenly spaced positions in turn, so their squares
add up to ``w`` times that about their mean, and a constant.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm._refusals import refusal
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.distances.groups import require_ranks, times_and_units
from palt_sm.engine.distances.row_sum import RowSum, log_survival
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.life import Life
from palt_sm.engine.likelihood import Likelihood
from palt_sm.engine.stress import Exposure
from palt_sm.families.jet import Number

# A steep curve through one tight cluster of a group's failures may beat a curve through them all.
# Clusters of these shares of the failures are tried: a smaller one leaves too much unfitted.
_CLUSTERS = (0.25, 0.5)


def _log_complements(data: SurvivalData) -> Array:
    """``log(1 - p)`` at the mean position of each record's failures: (problems, records)."""
    codes, (time, units) = data.like_units[0], times_and_units(data)
    order = np.lexsort(np.broadcast_arrays(~data.failed, time, codes))
    units, codes = np.take_along_axis(units, order, axis=1), np.sort(codes)
    first, end = codes.searchsorted(codes), codes.searchsorted(codes, "right")

    def running(values: Array) -> Array:
        return np.pad(values.cumsum(axis=1), ((0, 0), (1, 0)))

    gone, failures = running(units), units * data.failed[order]
    places = gone[:, end] - gone[:, :-1] + 1  # r + 1
    before = running(np.log1p(-failures / places))
    out = np.empty(units.shape)
    mean = before[:, :-1] - before[:, first] + np.log1p(-(failures + 1) / 2 / places)
    np.put_along_axis(out, order, mean, axis=1)
    return out


def _term(life: Life, exposure: Exposure, position: Array, weight: Array) -> Number:
    return (np.expm1(log_survival(life, exposure)) + position) ** 2 * (weight / -2)


def _tightest(data: SurvivalData, share: float) -> SurvivalData:
    """Only that share of each group's failures that lie closest together in log time."""
    codes, (time, units) = data.like_units[0], times_and_units(data)
    kept = np.zeros(units.shape)
    for group in np.unique(codes[data.failed]):
        rows = np.flatnonzero(data.failed & (codes == group))
        times = np.where(units[:, rows] > 0, time[:, rows], np.inf)
        first, gaps = np.sort(times), np.ceil(share * (times < np.inf).sum(axis=1, keepdims=True))
        place = np.minimum(np.arange(len(rows)) + gaps.astype(int), len(rows))
        last = np.take_along_axis(np.c_[first, gaps + np.inf], place, axis=1)
        best = np.where(last > first, last / first, np.inf).argmin(axis=1)[:, None]
        low, high = (np.take_along_axis(ends, best, axis=1) for ends in (first, last))
        kept[:, rows] = units[:, rows] * ((low <= times) & (times <= high))
    return replace(data, time=time, weight=kept)


class SumOfSquares(RowSum):
    """Its rows are the failures."""

    def __init__(self, likelihood: Likelihood, data: SurvivalData) -> None:
        self.data, failed = data, np.flatnonzero(data.failed)
        time, units = (values[:, failed] for values in times_and_units(data))
        log = _log_complements(data)[:, failed]
        # Over the mean square of the slope of F in log H, the sum curves as a likelihood would.
        slopes = (units * (log * np.exp(log)) ** 2).sum(axis=1, keepdims=True)
        weight = units * np.nan_to_num(units.sum(axis=1, keepdims=True) / slopes)
        super().__init__(likelihood, data, failed, _term, [time], [-np.expm1(log), weight])

    def starts(self, which: Array) -> Iterator[Array]:
        yield from super().starts(which)
        for share in _CLUSTERS if self.likelihood.failures.any() else ():
            yield next(_tightest(self.data, share).likelihood(self.layout).starts(which))


@dataclass(frozen=True)
class LeastSquares(Estimator):
    """The positions are correlated, so the curvature gives only a scale for bootstrap-t."""

    name, title = "least_squares", "least squares on plotting positions"
    criterion, optimum = "sum of squares", "minimum"
    covariance = "none"
    remark = "It has no standard errors of its own, so intervals need the bootstrap."
    _features = ("another estimator", "no profile", "no standard errors")

    def check(self, data: SurvivalData) -> None:
        require_ranks(data, call := "estimator='least_squares'")
        if not data.failed.any():
            raise refusal(call, "no ranks", "no unit failed")

    @quiet
    def objective(self, likelihood: Likelihood, data: SurvivalData) -> RowSum:
        return SumOfSquares(likelihood, data)
