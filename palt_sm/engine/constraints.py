"""The likelihood with some functions of the parameters held at given values."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solver import Objective, Point


@dataclass
class Constraint:
    """Hold `function` at `target`, one value or one a problem, by moving a pivot candidate."""

    function: Callable[[Array], tuple[Array, Array, Array]]
    target: Array
    pivot_candidates: Sequence[int]


def pivots(holds: Sequence[Constraint], x: Array) -> list[int] | None:
    """The coordinate that each hold is solved for, or None if the others imply one of them."""
    slopes = np.array([np.nan_to_num(hold.function(x[:1])[1][0]) for hold in holds])
    size = np.abs(slopes).max(axis=1)
    chosen: list[int] = []
    for k, hold in enumerate(holds):
        reach = np.where(np.abs(slopes[k]) > 1e-10 * size[k], np.abs(slopes[k]), 0.0)
        reach[chosen] = 0.0
        if not reach.any():
            return None
        usable = [i for i in hold.pivot_candidates if reach[i] > 0] or [*np.flatnonzero(reach)[-1:]]
        chosen.append(max(usable, key=reach.__getitem__))
        slopes[k + 1 :] -= np.outer(slopes[k + 1 :, chosen[-1]] / slopes[k, chosen[-1]], slopes[k])
    return chosen


class Held:
    """An objective in the free coordinates alone. The rest are solved for, to meet the holds."""

    def __init__(self, objective: Objective, holds: Sequence[Constraint], anchor: Array) -> None:
        self.objective, self.holds, self.anchor = objective, holds, anchor
        self.solved = pivots(holds, anchor) or [*range(len(holds))]
        self.free = [i for i in range(anchor.shape[1]) if i not in self.solved]

    def expand(self, z: Array, which: Array) -> tuple[Array, Array, Array, Array]:
        """The full coordinates, their slope in `z`, and the holds' inverse slopes and bends."""
        x = self.anchor[which]
        x[:, self.free] = z
        targets = np.stack([h.target[which % len(h.target)] for h in self.holds], axis=1)
        eye = np.eye(len(self.holds))
        for attempt in range(60):
            values, slopes, bends = (
                np.stack(parts, axis=1) for parts in zip(*(h.function(x) for h in self.holds))
            )
            square = slopes[:, :, self.solved]
            broken = ~(np.abs(np.linalg.det(square)) > 0)
            inverse = np.linalg.inv(np.where(broken[:, None, None], eye, square))
            step = np.matmul(inverse, (targets - values)[:, :, None])[:, :, 0]
            step[broken] = np.nan
            length = np.abs(step).max(axis=1, keepdims=True)
            moving = length[:, 0] > 1e-11 * (1 + np.abs(x[:, self.solved]).max(axis=1))
            curved = np.abs(bends[:, :, self.solved, self.solved]).max(axis=(1, 2)) > 0
            limit = np.where(curved, 2.0 + attempt, np.inf)[:, None]
            x[:, self.solved] += step * np.minimum(1, limit / np.maximum(length, 1e-300))
            if not moving.any():
                break
        x[moving] = np.nan
        tangent = np.zeros((len(x), x.shape[1], len(self.free)))
        tangent[:, self.free, range(len(self.free))] = 1.0
        tangent[:, self.solved] = -inverse @ slopes[:, :, self.free]
        return x, tangent, inverse, bends

    def __call__(self, z: Array, which: Array) -> Point:
        x, tangent, inverse, bends = self.expand(z, which)
        full = self.objective(x, which)
        multipliers = np.matmul(full.gradient[:, None, self.solved], inverse)[:, 0]
        bend = full.hessian - np.einsum("bk,bkij->bij", multipliers, bends)
        gradient = np.matmul(full.gradient[:, None], tangent)[:, 0]
        hessian = tangent.transpose(0, 2, 1) @ bend @ tangent
        return Point(z, full.value, gradient, hessian, full.unit[:, self.free])
