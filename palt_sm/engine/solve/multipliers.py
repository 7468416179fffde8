"""Starts for a constraint that no one direction can always meet, by the method of multipliers.

With ``c`` the constraint's miss, ``l - m c - K c**2 / 2`` is maximised without it, and then ``m``
gains ``K c``. That is defined everywhere, and leads to the constrained maximum. The search that
meets the constraint exactly then has only a short way to go.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solve.constraints import Constrained, Constraint
from palt_sm.engine.solve.matrices import eigen
from palt_sm.engine.solve.newton import newton_ascent
from palt_sm.engine.solve.solution import Evaluate, Point

# K is at least this multiple of the information on the constraint's function, and grows by the
# second figure each round. A stiffer penalty needs fewer rounds, but more steps along its ridge.
_STIFFNESS, _GROWTH = 30.0, 4.0
_LEAST_INFORMATION = 0.5  # is assumed along any axis, so that a flat one leaves K of some size
_ROUNDS, _STEPS = 10, 30
_NEAR = 1e-3  # in log-likelihood: what a round's search, or the penalty, may leave over


def _near(point: Point, which: Array, gain: Array) -> Array:
    return gain < _NEAR


def _quadratic(point: Point, slope: Array) -> tuple[Array, Array]:
    """The multiplier at these points, and the variance of a function with this `slope`."""
    curvature, axes = eigen(np.nan_to_num(point.information(), posinf=0.0, neginf=0.0))
    load, rise = (((g * point.unit)[:, None] @ axes)[:, 0] for g in (slope, point.gradient))
    regression = load / np.maximum(np.abs(curvature), _LEAST_INFORMATION)
    variance = (load * regression).sum(axis=1)
    return (rise * regression).sum(axis=1) / variance, variance


def augmented(
    point: Point, miss: Array, slope: Array, second: Array | None, m: Array, k: Array
) -> Point:
    """``l - m c - K c**2 / 2``, from the `miss` ``c`` with its derivatives."""
    pull = m + k * miss
    hessian = point.hessian - k[:, None, None] * slope[:, :, None] * slope[:, None]
    hessian -= 0.0 if second is None else pull[:, None, None] * second
    height = point.value - (pull - k * miss / 2) * miss
    return Point(point.x, height, point.gradient - pull[:, None] * slope, hessian, point.unit)


def approach(evaluate: Evaluate, constraints: Sequence[Constraint], starts: Array) -> Array:
    """A point near each problem's highest maximum, from `starts` (each start, each problem).

    The last constraint is approached, and the others are met.
    """
    (*others, last), count = constraints, starts.shape[1]
    x, owner = np.concatenate(starts), np.tile(np.arange(count), len(starts))
    multiplier, variance = _quadratic(evaluate(x, owner), last.at(x, owner)[1])
    stiffness = _STIFFNESS / variance

    def penalised(x: Array, rows: Array) -> Point:
        point, (value, slope, second) = evaluate(x, owner[rows]), last.at(x, owner[rows])
        miss = value - last.targets(owner[rows])
        return augmented(point, miss, slope, second, multiplier[rows], stiffness[rows])

    held = Constrained(penalised, others, x.copy()) if others else None
    search, free = (penalised, slice(None)) if held is None else (held, held.free)
    live, height = np.arange(len(x)), np.zeros(len(x))
    for _ in range(_ROUNDS):
        top = newton_ascent(search, x[live][:, free], live, _STEPS, _near).point
        x[live] = top.x if held is None else held.expand(top.x, live)[0]
        value, slope, _ = last.at(x[live], owner[live])
        miss = value - last.targets(owner[live])
        multiplier[live] += stiffness[live] * miss
        height[live] = np.where(np.isfinite(top.value), top.value, -np.inf)
        variance = _quadratic(evaluate(x[live], owner[live]), slope)[1]
        stiffness[live] = np.maximum(stiffness[live] * _GROWTH, _STIFFNESS / variance)
        if not len(live := live[stiffness[live] * miss**2 > _NEAR]):
            break
    height[live] = -np.inf
    best = height.reshape(-1, count).argmax(axis=0)
    return x[best * count + np.arange(count)]
