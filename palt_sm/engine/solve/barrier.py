"""The best point on the edge of the values at which a family's formulas are a distribution.

Beyond that edge the objective is NaN, so a search stops where it first meets it. It goes on along
the edge if a multiple of the kernel's `barrier` is added, which falls without bound as the density
nears 0 at any time. As the multiple shrinks, the maximum moves to the best valid point.
"""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solve.ascent import Ascent, Edge
from palt_sm.engine.solve.constraints import Constrained
from palt_sm.engine.solve.newton import newton_ascent
from palt_sm.engine.solve.solution import Evaluate, Point, Solution, Status, has_supremum
from palt_sm.families.jet import variable

# The first multiple, for each unit of the objective's size; what divides it after each maximum; and
# the last, whose maximum is less than _SHORTFALL below the best on the edge.
_FIRST, _SHRINK, _LAST, _SHORTFALL = 2e-3, 30.0, 1e-6, 1e-4
_ROUNDS, _STEPS = 14, 20
_STUCK = 1e-5  # a round that moves no further has done what its multiple can
# A valid start is sought at these distances, in so many directions and their opposites.
_DISTANCES, _DIRECTIONS = np.array([0.003, 0.03, 0.3, 3.0]), 8


def _with_barrier(ascent: Ascent, centre: Array, rows: Array, multiple: Array) -> Evaluate:
    """For the problems in `rows`, near their `centre`."""
    barriers = [
        (kernel.barrier(*(slopes @ centre.T)[:, :, None]), slopes)
        for kernel, slopes in ascent.objective.layout.shape_maps()
        if kernel.invalid_where and len(slopes)
    ]

    def function(x: Array, which: Array) -> Point:
        _, value, gradient, hessian, unit = ascent.whole(x, which)
        at = rows.searchsorted(which)
        for barrier, slopes in barriers:
            shapes = (variable(v, k) for k, v in enumerate((slopes @ x.T)[:, :, None]))
            jet = barrier(at, *shapes).map(lambda part: part[:, 0] * multiple[at])
            value = value + jet.v
            gradient = gradient + sum(part[:, None] * slopes[k] for k, part in jet.d.items())
            for (i, j), part in jet.h.items():
                outer = np.outer(slopes[i], slopes[j])
                hessian = hessian + part[:, None, None] * (outer if i == j else outer + outer.T)
        return Point(x, value, gradient, hessian, unit)

    return function


def _nearby(evaluate: Evaluate, z: Array, rows: Array) -> tuple[Array, Array]:
    """The best of some points around each row of `z`, with its value."""
    directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, z.shape[1]))
    points = z[:, None] + np.kron(np.r_[_DISTANCES, -_DISTANCES][:, None], directions)
    near = evaluate(points.reshape(-1, z.shape[1]), rows.repeat(points.shape[1]))
    values = np.where(near.finite(), near.value, -np.inf).reshape(len(z), -1)
    return points[np.arange(len(z)), values.argmax(axis=1)], values.max(axis=1)


class BarredEdge(Edge):
    """The objective is NaN beyond it, and so can only be followed from within."""

    def finish(self, ascent: Ascent, best: Solution) -> None:
        """Improve the solutions that stopped at the edge, or had no valid start."""
        lost = (best.status == Status.ESCAPED) | ~np.isfinite(best.point.value)
        rows = np.flatnonzero(lost & np.isfinite(best.point.x).all(axis=1))
        if not (len(rows) and best.point.x.shape[1]):
            return
        evaluate, held, exact = ascent.evaluate, ascent.held, ascent.objective.exact
        z, value = _nearby(evaluate, best.point.x[rows], rows)
        rows, z, value = (part[np.isfinite(value)] for part in (rows, z, value))
        if not len(rows):
            return
        multiple, live = _FIRST * (1 + np.abs(value)), np.arange(len(rows))
        for _ in range(_ROUNDS):
            centre = z[live] if held is None else held.expand(z[live], rows[live])[0]
            barred = _with_barrier(ascent, centre, rows[live], multiple[live])
            if held is not None:
                barred = Constrained(barred, held.constraints, held.start)
            found = newton_ascent(barred, z[live], rows[live], _STEPS, None, False, exact)
            stuck = np.abs(found.point.x - z[live]).max(axis=1) < _STUCK
            z[live], reached = found.point.x, has_supremum(found.status) | stuck
            done = reached & (multiple[live] <= _LAST)
            multiple[live[reached]] = np.maximum(multiple[live[reached]] / _SHRINK, _LAST)
            if not len(live := live[~done]):
                break
        found = Solution.unsolved(evaluate(z, rows), np.full(len(rows), int(Status.STALLED)))
        # The edge may only have been in the way of a maximum.
        inner = ascent.run(z, rows, _STEPS // 2)
        found.put(reached := has_supremum(inner.status), inner.take(reached))
        better = found.point.value > best.point.value[rows] - _SHORTFALL
        best.put(rows[better], found.take(better))
