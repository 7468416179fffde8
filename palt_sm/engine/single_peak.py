"""A quick check that further starts could only lead back to a maximum that has been found.

It applies if an objective has one maximum once a single linear function ``a'x`` is held. Its other
maxima are then turns of the profile in ``a'x``. With ``g`` and ``H`` the derivatives at a point,
Newton's step ``d`` at constant ``a'x``, and the profile's slope ``m`` where that ends, solve

    -H d + m a = g,    a'd = 0
"""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solver import Evaluate, Point

_STEPS = 5
_LONGEST = 0.4  # natural steps, beyond which Newton's step overshoots in a shape
# A point is on the profile once it has less to gain than this share of its drop from the maximum.
_SETTLED = 0.1
# The drop at the furthest points, from which a profile is not known to rise again to a higher peak.
_DEEP = 3.0


def is_single_peak(evaluate: Evaluate, top: Point, x: Array, along: Array) -> bool:
    """Whether one problem's profile rises towards its `top` at some points on both sides."""
    size, distance = len(along), (x - top.x) @ along
    if not distance.min() < 0 < distance.max():
        return False
    system, right = np.zeros((len(x), size + 1, size + 1)), np.zeros((len(x), size + 1, 1))
    system[:, size, :size] = system[:, :size, size] = along
    for _ in range(_STEPS):
        point = evaluate(x, np.zeros(len(x), int))
        system[:, :size, :size], right[:, :size, 0] = -point.hessian, point.gradient
        try:
            solved = np.linalg.solve(system, right)[:, :, 0]
        except np.linalg.LinAlgError:
            return False
        step, slope = solved[:, :size], solved[:, size]
        gain = (step * point.gradient).sum(axis=1) / 2
        drop = top.value - point.value - gain
        if ((gain >= 0) & (gain < _SETTLED * drop)).all():
            order = distance.argsort()
            outward, rise = np.sign(distance[order]), np.diff(drop[order])
            falling = (rise * outward[1:] > 0) | (outward[1:] != outward[:-1])
            deep = drop[order[[0, -1]]].min() > _DEEP
            return bool(deep and falling.all() and (slope * distance < 0).all())
        x = x + step / np.maximum(np.abs(step / point.unit).max(axis=1) / _LONGEST, 1.0)[:, None]
    return False
