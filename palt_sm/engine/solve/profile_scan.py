"""A look along one profile, which finds a start and shows that further ones would lead back to it.

It applies if an objective has one maximum once a single linear function ``a'x`` is held. Its
maxima are then the peaks of the profile in ``a'x``. With ``g`` and ``H`` the derivatives at a
point, Newton's step ``d`` at constant ``a'x``, the profile's slope ``m`` where that ends, and the
tangent ``t`` of its path solve

    -H d + m a = g,  a'd = 0        and        -H t + c a = 0,  a't = 1

Without it, a fit of 150 units under a schedule takes about twice as long.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solve.solution import Evaluate

# Wherever a test below fails, the scan gives no answer and the usual starts are all tried. So a
# stricter figure only costs time, while a looser one may miss a second maximum.

# The Newton steps allowed to reach the profile, and the longest in natural steps: a longer one
# overshoots in a shape.
_STEPS, _LONGEST = 6, 0.7
# A point counts as on the profile if Newton's step would raise its log-likelihood by less than
# _LITTLE plus this share of its drop below the highest point.
_LITTLE, _SHARE_OF_DROP = 0.05, 0.1
# A point with a greater drop than _DEEP is ignored, since in simulated tests no second peak rose
# from there. It need only stay that low: its gain must be under this share of ``drop - _DEEP``.
_DEEP, _SHARE_OF_EXCESS = 8.0, 0.5
# The points needed on each side, beyond the two beside the peak, to show that the profile falls.
_BEYOND = 2


class Peak(NamedTuple):
    """The only peak of a profile is near `start`, with ``a'x`` from `low` to `high`."""

    start: Array
    low: float
    high: float


def _between(x: Array, tangent: Array, height: Array, slope: Array, width: float) -> Array:
    """The peak of the cubic through two points of a profile, on the cubic through their path."""
    (first, last), rise = (slope * width).tolist(), float(height[1] - height[0])
    square, cube = 3 * rise - 2 * first - last, first + last - 2 * rise
    t = first / (max(square * square - 3 * cube * first, 0.0) ** 0.5 - square)
    late, lean = t * t * (3 - 2 * t), t * (1 - t) * width
    return np.array([[1 - late, late]]) @ x + np.array([[lean * (1 - t), -lean * t]]) @ tangent


def only_peak(evaluate: Evaluate, x: Array, along: Array) -> Peak | None:
    """One problem's peak, if it has just one, from rough points `x` in the order of ``a'x``."""
    (count, size), place = x.shape, x @ along
    system, right = np.zeros((count, size + 1, size + 1)), np.zeros((count, size + 1, 2))
    system[:, size, :size] = system[:, :size, size] = along
    right[:, size, 1], which = 1.0, np.zeros(count, int)
    for _ in range(_STEPS):
        point = evaluate(x, which)
        system[:, :size, :size], right[:, :size, 0] = -point.hessian, point.gradient
        try:
            solved = np.linalg.solve(system, right)
        except np.linalg.LinAlgError:
            return None
        step, slope, tangent = solved[:, :size, 0], solved[:, size, 0], solved[:, :size, 1]
        gain = np.add.reduce(step * point.gradient, 1) / 2
        height = point.value + gain
        drop = np.maximum.reduce(height) - height
        allowed = np.maximum(_SHARE_OF_DROP * drop + _LITTLE, _SHARE_OF_EXCESS * (drop - _DEEP))
        if np.count_nonzero((gain >= 0) & (gain < allowed)) == count:
            break
        x = x + point.shortened(step, _LONGEST)
    else:
        return None
    best = int(drop.argmin())
    i = best - bool(slope[best] < 0)
    if not (_BEYOND <= i < count - 1 - _BEYOND and slope[i] > 0 > slope[i + 1]):
        return None
    turns = slope * (place[i] + place[i + 1] - 2 * place) <= 0
    turns[:i] |= drop[:i] <= drop[1 : i + 1]
    turns[i + 2 :] |= drop[i + 2 :] <= drop[i + 1 : -1]
    if np.count_nonzero(turns & (drop < _DEEP)):
        return None
    ends, (low, high) = slice(i, i + 2), place[i : i + 2].tolist()
    start = _between(x[ends] + step[ends], tangent[ends], height[ends], slope[ends], high - low)
    return Peak(start, low, high)
