"""A very large test's fit, with most of its steps taken in a sample of its rows.

A threshold lies far nearer to the first failure than a plain sample can place it, and only the
whole can tell whether it is 0, or a weak share 1. So the sample keeps all the earliest failures,
which alone make an edge or a pole, and its derivatives are corrected to those of the whole.
"""

from __future__ import annotations

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from palt_sm._common import Array
from palt_sm.engine.life import Layout
from palt_sm.engine.likelihood.bounded import ONE, Bounds, End, ascend, gaps
from palt_sm.engine.likelihood.terms import LikelihoodTerm
from palt_sm.engine.solve import BatchMLE, Point, Status, maximise, newton_ascent
from palt_sm.engine.solve.solution import Evaluate

# The sample has about _ROWS rows, if the test has _LEAST_STRIDE times as many. With fewer, or if
# its fit needs more than _STEPS, it costs more than it saves.
_ROWS, _LEAST_STRIDE, _STEPS = 15_000, 8, 12
# To place a threshold, this share of the failures are all kept, and no fewer than the second
# figure. Among fewer, a maximum may lie beside a pole, so every row is searched for one.
_EARLIEST, _FEWEST = 0.005, 1000
# Gains in log-likelihood: one that is within a sample's own error; one that the whole can finish in
# a step; and one that the solver takes for level.
_ROUGH, _FINE, _LEVEL = 1.0, 1e-7, 1e-10
_CORRECTIONS = 2  # after which the whole needs only to confirm the end
_SAME = 1e-3  # in log-likelihood: two ends this close are the same


class _Placed(NamedTuple):
    """The `end` of a search of `corrected`, which is the `sample` made like the whole."""

    sample: Any
    bounds: Bounds
    corrected: Evaluate
    end: End
    exact: Point  # the whole, where it was last evaluated


def pilot(whole: Any, sharp: float) -> Array | None:
    """The maximum of a sample of a `Likelihood`'s rows, if its least curvature is `sharp`.

    It need not be so in a threshold or a weak share, which are then placed with the whole's help.
    """
    if not (rows := _some_rows(whole)):
        return None
    if whole.layout.away_from_plain().any():
        placed = _place(whole, rows, sharp)
        return None if placed is None else placed.end.point.x
    found = maximise(_sample(whole, rows), single_start=True, maxiter=_STEPS)
    return found.x if found.converged[0] and found.curvature.min() > sharp else None


def fit_by_sample(whole: Any, sharp: float) -> BatchMLE | None:
    """The fit of a threshold or a weak share, if the whole confirms that of the corrected sample.

    Unless that is a `sharp` maximum, every further start must lead back to it in the sample.
    """
    if not (whole.layout.away_from_plain().any() and (rows := _some_rows(whole))):
        return None
    if (placed := _place(whole, rows, sharp)) is None:
        return None
    on_edge = placed.end.status in (Status.EDGE, Status.POLE)
    if (found := (_confirm_edge if on_edge else _confirm_top)(whole, placed)) is None:
        return None
    return found if (found.converged and found.curvature.min() > sharp) or _alone(placed) else None


def _confirm_top(whole: Any, placed: _Placed) -> BatchMLE | None:
    """The whole's maximum, or its plateau, which it enters where no slope is left."""
    top, _, faint = placed.end
    x = top.x - placed.bounds.way * faint * np.log1p(np.abs(top.gradient) / _LEVEL)
    if faint.any():
        x = newton_ascent(placed.corrected, x, ONE, _STEPS).point.x
    found = maximise(whole, start=x, maxiter=_STEPS, single_start=True)
    return found if found.has_supremum[0] else None


def _confirm_edge(whole: Any, placed: _Placed) -> BatchMLE | None:
    """The corner or the pole, if the whole's own derivatives lead no further."""
    top, status, faint = placed.end
    top = placed.exact if np.array_equal(top.x, placed.exact.x) else whole(top.x, ONE)
    if faint.any() or whole.failures[0] < _FEWEST or not top.finite()[0]:
        return None
    if not (step := placed.bounds.step(top, ONE[:0])).is_last(_SAME) or step.ending != status:
        return None
    # A corner has no standard errors, and these axes only say that nothing there is flat.
    axes, curvature = np.eye(top.x.size)[None], np.ones(top.x.shape)
    llf = top.value + whole.offset
    return BatchMLE(top.x, llf, np.array([status]), axes, curvature, 0 * top.x, ONE.copy())


def _alone(placed: _Placed) -> bool:
    """Whether every further start that is possible leads to the same end, or also to a pole."""
    sample, bounds, corrected, (top, status, _), _ = placed
    for start in itertools.islice(sample.starts(ONE), 1, None):
        if (bounds.gaps(start)[0] > 0).all():
            near = ascend(sample, bounds, start, _ROUGH).point.x  # far off, no correction holds
            point, ending, _ = ascend(corrected, bounds, near, _SAME / 10)
            if not (ending == status == Status.POLE or abs(point.value - top.value) < _SAME):
                return False
    return True


def _place(whole: Any, rows: list[Array], sharp: float) -> _Placed | None:
    """None unless the other coordinates are `sharp`, since rare rows might then hide a peak."""
    bounds = Bounds(sample := _sample(whole, rows))
    first, others = sample(bounds.inside(next(sample.starts(ONE))), ONE), bounds.way == 0
    point, status, _ = ascend(sample, bounds, first.x, _ROUGH)
    information = point._replace(unit=first.unit).information()[0][others][:, others]
    if status == Status.UNFINISHED or np.abs(np.linalg.eigvalsh(information)).min() < sharp:
        return None
    sample = _weighted(whole, rows, point.x)
    end = ascend(sample, bounds := Bounds(sample), point.x, _ROUGH)
    for _ in range(_CORRECTIONS):
        if not (exact := whole(end.point.x, ONE)).finite()[0]:
            return None
        corrected = _corrected(whole, sample, exact)
        end = ascend(corrected, bounds, exact.x, _FINE)
        if end.status == Status.UNFINISHED:
            return None
        if np.array_equal(end.point.x, exact.x):
            break
    return _Placed(sample, bounds, corrected, end, exact)


def _sample(whole: Any, rows: list[Array]) -> Any:
    terms = [term.take(slice(None), some) for term, some in zip(whole.terms, rows)]
    return type(whole)(whole.layout, terms)


def _stride(whole: Any) -> int:
    return sum(term.size for term in whole.terms) // _ROWS


def _some_rows(whole: Any) -> list[Array]:
    """Some rows of each term, or an empty list if a sample would not pay."""
    if whole.count > 1 or (stride := _stride(whole)) < _LEAST_STRIDE:
        return []
    if any(term.weight is not None or term.size < 2 * stride for term in whole.terms):
        return []
    rng = np.random.default_rng(0)  # a fixed stride might keep step with a pattern in the rows
    firsts = (np.arange(0, term.size - stride + 1, stride) for term in whole.terms)
    return [first + rng.integers(stride, size=len(first)) for first in firsts]


def _weighted(whole: Any, rows: list[Array], x: Array) -> Any:
    """The likelihood of a sample that stands for the whole near `x`."""
    layout, stride = whole.layout, _stride(whole)
    some = [_with_earliest(layout, x, *pair, stride) for pair in zip(whole.terms, rows)]
    return type(whole)(layout, some)


def _with_earliest(
    layout: Layout, x: Array, term: LikelihoodTerm, rows: Array, stride: int
) -> LikelihoodTerm:
    """A weighted sample of a term's rows, with all the failures nearest to the threshold at `x`."""
    earliest = np.zeros(term.size, bool)
    if term.has_failures and layout.has_threshold:
        gap = gaps(layout, term, x)[0][0]
        share = min(max(_EARLIEST, _FEWEST / term.size), 1.0)
        earliest = gap <= np.quantile(np.r_[gap[rows], np.inf], share, method="lower")
    rows = np.r_[np.flatnonzero(earliest), rows[~earliest[rows]]]
    return replace(term.take(slice(None), rows), weight=np.where(earliest[rows], 1.0, stride)[None])


def _corrected(whole: Any, sample: Any, exact: Point) -> Evaluate:
    """The sample's likelihood with the whole's derivatives at the point `exact`.

    The correction is quadratic in a threshold and in the odds against a weak unit, not in their
    logs, since the likelihood is smooth in them all the way to 0.
    """
    way, x, rough = whole.layout.away_from_plain(), exact.x, sample(exact.x, ONE)
    slope = exact.gradient - rough.gradient
    curvature = (exact.hessian - rough.hessian)[0] - np.diag(way * slope[0])

    def corrected(z: Array, which: Array) -> Point:
        point, move = sample(z, which), z - x
        move, rate = move * special.exprel(way * move), np.exp(way * move)
        turn = move @ curvature
        value = point.value + (move * (slope + turn / 2)).sum(axis=1)
        gradient = (slope + turn) * rate
        hessian = curvature * rate[:, None] * rate[:, :, None] + np.diag(way) * gradient[:, None]
        return Point(z, value, point.gradient + gradient, point.hessian + hessian, point.unit)

    return corrected
