"""Derivatives by finite differences, for functions that jets cannot pass through."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from palt_sm.families.jet import Jet, Number, compose, value_of

_PROBE = 1e-5
_STEP = 2e-3  # balances the fourth-order truncation error against rounding


def by_differences(function: Callable[..., Any], *args: Number) -> Number:
    """Apply an element-wise function of arrays to jets, by fourth-order central differences."""
    moving = [k for k, arg in enumerate(args) if isinstance(arg, Jet)]
    point = [value_of(arg) for arg in args]
    centre = function(*point)
    if not moving:
        return centre

    def pair(steps: dict[int, Any], times: float) -> list[Any]:
        return [
            function(*(x + by * steps[k] if k in steps else x for k, x in enumerate(point)))
            for by in (times, -times)
        ]

    def along(steps: dict[int, Any]) -> tuple[Any, Any]:
        (up, down), (far_up, far_down) = pair(steps, 1), pair(steps, 2)
        slope = (8 * (up - down) - (far_up - far_down)) / 12
        return slope, (16 * (up + down) - (far_up + far_down) - 30 * centre) / 12

    step, bend, outer = {}, {}, Jet(centre, {}, {})
    for k in moving:
        # The step shrinks with the sharpest curvature, as for a steep life distribution.
        sharpness = np.abs(sum(pair({k: _PROBE}, 1)) - 2 * centre) / (1 + np.abs(centre))
        sharpness = np.fmax.reduce(np.atleast_1d(sharpness), axis=-1, keepdims=True, initial=0.0)
        step[k] = _STEP / np.sqrt(np.clip(sharpness / _PROBE**2, 1.0, 1e12))
        slope, bend[k] = along({k: step[k]})
        outer.d[k], outer.h[k, k] = slope / step[k], bend[k] / step[k] ** 2
    for i in moving:
        for j in moving:
            if i < j:
                both = along({i: step[i], j: step[j]})[1]
                outer.h[i, j] = (both - bend[i] - bend[j]) / (2 * step[i] * step[j])
    return compose(outer, args)
