"""Points all along a profile, for a reader that interpolates between them.

Such points need no exact level, so the quantity ``g`` is not held but drawn towards a target ``t``:

    maximise  l + m (g - t) - K (g - t)**2 / 2

Whatever ``t``, ``m`` and ``K`` are, that maximum is the best fit at its own value of ``g``, where
``l`` has the slope ``K (g - t) - m``. Each step starts at the last point, with the target and the
multiplier ``m`` at which the root likelihood ratio ``r``, if it were straight, would reach its next
level. A step can lose no more in ``l`` than the penalty is worth at its start, so no search strays
far from the data, and a target that is out of reach does no harm.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.quantities import Quantity
from palt_sm.engine.solve import BatchMLE, Objective, Point, Status, augmented
from palt_sm.families.kernel import edge_width
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals.profile import at_threshold

_SPACING = 0.6  # in r, between the levels aimed at
_STIFFNESS = 4.0  # K, over the curvature of a profile on which r is straight
_FIRST_REACH = 2.0  # in g: a step goes no further than this, or than it has come so far
_STEPS = 60  # on a side: about ten are usual
_STUCK = 1e-6  # in both g and r: a step that gains less has met the end of the quantity's range
_HIGHER = 1e-3  # in log-likelihood: a further start that gains more has found another maximum
_WEAK = 1.0  # a curvature, in natural steps, far above any on a plateau
# Beside a threshold, a search that takes more steps than this has met a corner or a pole. The edge
# is then spread over a width in log exposure, of the second figure over the number of failures.
# That keeps the height of a corner. A pole has none, so any width is a convention.
_PATIENCE, _SPREAD = 25, 0.1
_SPREAD_STEPS = 100  # a search of full length would go on to the edge itself, and could end lower
_WIDTHS = 1e-5, 1e-3  # a narrower one is lost in rounding, and a wider can hide a true maximum


class Path(NamedTuple):
    """The working `value` at each of the best fits `x`, in rising order, with its signed `root`.

    Those not `reached` stand in for a corner or a pole, or are where a search gave out.
    """

    value: Array
    x: Array
    root: Array
    reached: Array


def _unimodal_curvature(fitted: MLE) -> float:
    """On a plateau, only a further start shows if a parameter that has run off should come back."""
    least = _WEAK if fitted.batch.status[0] == Status.PLATEAU else 0.0
    return max(fitted.objective.unimodal_curvature, least)


class _Drawn(Objective):
    """One fit's objective, with each problem's own penalty on a quantity."""

    def __init__(self, fitted: MLE, quantity: Quantity, penalties: Array) -> None:
        self.adopt(inner := fitted.objective)
        self.unimodal_curvature = _unimodal_curvature(fitted)
        self.inner, self.quantity, self.penalties = inner, quantity, penalties
        self.count, self.offset = len(penalties), inner.offset.repeat(len(penalties))

    def __call__(self, x: Array, which: Array) -> Point:
        point, (value, slope, second) = self.inner(x, 0 * which), self.quantity.one(x, 0)
        target, multiplier, k = self.penalties[which].T
        return augmented(point, value - target, slope, second, -multiplier, k)

    def starts(self, which: Array) -> Iterator[Array]:
        return self.inner.starts(0 * which)


class _Found(NamedTuple):
    """Where searches ended: the `height` with the penalty, and the `llf` without."""

    x: Array
    value: Array
    height: Array
    llf: Array
    reached: Array


def _search(fitted: MLE, quantity: Quantity, penalties: Array, x: Array, **search: Any) -> _Found:
    objective, held = _Drawn(fitted, quantity, penalties), fitted.holding_set_aside()
    found = fitted.estimator.fit(objective, held, start=x, **search)
    target, multiplier, k = penalties.T
    miss = (value := quantity.value(found.x, 0)) - target
    llf = found.llf - (multiplier - k * miss / 2) * miss
    return _Found(found.x, value, found.llf, llf, found.has_supremum)


def _step(fitted: MLE, quantity: Quantity, penalties: Array, x: Array, single: bool) -> _Found:
    """The best fits under these penalties. Only true maxima are marked `reached`."""
    objective = fitted.objective
    if not objective.has_threshold:
        return _search(fitted, quantity, penalties, x, single_start=single)
    found = _search(fitted, quantity, penalties, x, single_start=single, maxiter=_PATIENCE)
    if (lost := ~found.reached).any():
        with edge_width(np.clip(_SPREAD / objective.failures[0], *_WIDTHS)):
            search = {"single_start": True, "maxiter": _SPREAD_STEPS}
            spread = _search(fitted, quantity, penalties[lost], x[lost], **search)
        # Along a ridge, life may shrink below the width, where the spread edge means nothing.
        # The first search has then stopped on that ridge, and its point is kept.
        better = spread.reached | ~np.isfinite(found.llf[lost])
        for whole, part in zip(found[:-1], spread):
            whole[np.flatnonzero(lost)[better]] = part[better]
    return found


def _root(fitted: MLE, llf: Array) -> Array:
    return np.sqrt(2 * np.maximum(fitted.batch.llf - llf, 0.0))


def _steps(
    fitted: MLE, quantity: Quantity, start: BatchMLE, top: float, ends: Array, single: bool
) -> Iterator[tuple[Array, ...]]:
    """Down and up from a `start`: each step's sides, its penalties, and what it found."""
    side, x = np.array([-1.0, 1.0]), start.x.repeat(2, axis=0)
    value, gradient = quantity.one(x, 0)[:2]
    centre, root = value[0], _root(fitted, start.llf).repeat(2)
    going = np.array([start is fitted.batch, True])  # below a threshold there is nothing
    rate = 1 / fitted.batch.se(gradient[None])[0]  # of r, with the distance
    for _ in range(_STEPS):
        going &= (root < top) & (side * value < side * np.where(side < 0, *ends))
        side, x, value, root, rate = (part[going] for part in (side, x, value, root, rate))
        if not len(side):
            return
        level = (np.round(root / _SPACING) + 1) * _SPACING
        reach = np.maximum(np.abs(value - centre), _FIRST_REACH)
        rate = np.minimum(np.fmax(rate, (level - root) / reach), (level - root) / _STUCK)
        target, multiplier = value + side * (level - root) / rate, side * level * rate
        penalties = np.c_[target, multiplier, stiffness := _STIFFNESS * rate**2]
        found, before, inner = _step(fitted, quantity, penalties, x, single), value, root
        x, value, root = found.x, found.value, _root(fitted, found.llf)
        rate = side * (multiplier - stiffness * (value - target)) / np.maximum(root, _SPACING)
        gain = np.maximum(side * (value - before), root - inner)
        going = np.isfinite(value + root) & (gain > _STUCK)
        yield tuple(part[going] for part in (side, penalties, *found))


def profile_path(fitted: MLE, quantity: Quantity, top: float, ends: Array) -> Path:
    """One fit's profile, on each side until ``r`` passes `top` or the value passes its `ends`."""
    start = fitted.batch
    known = [
        (np.zeros(1), start.x, centre := quantity.value(start.x, 0), start.llf, np.ones(1, bool))
    ]
    if centre == -np.inf and (past := quantity.past_threshold(0)) is not None:
        start = at_threshold(fitted, past, np.zeros(1, int))
        if np.isfinite(start.llf):
            known.append((np.ones(1), start.x, centre, start.llf, start.has_supremum))
    for single in (True, False):
        steps = [*map(np.concatenate, zip(*_steps(fitted, quantity, start, top, ends, single)))]
        if not steps:
            break
        side, penalties, x, value, height, llf, reached = steps
        if single and _unimodal_curvature(fitted) and reached.any():
            # The steps follow one maximum. If further starts find a higher, each step takes them.
            other = _step(fitted, quantity, penalties[reached], x[reached], False)
            if (other.reached & (other.height > height[reached] + _HIGHER)).any():
                continue
        known.append((side, x, value, llf, reached))
        break
    side, x, value, llf, reached = map(np.concatenate, zip(*known))
    root = _root(fitted, llf)
    for way in (-1, 1):  # as for a limit, it is the first passing of a level that counts
        root[side == way] = way * np.maximum.accumulate(root[side == way])
    order = np.argsort(side * np.arange(len(side)))
    return Path(value[order], x[order], root[order], reached[order])
