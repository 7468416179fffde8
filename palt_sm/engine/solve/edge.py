"""The search beside a threshold, where the likelihood has an edge and may have a pole.

A failure before the threshold is impossible, so a search cannot start there, and one that meets
that edge stops with the other coordinates unfinished. With the edge spread over a width (see
`EDGE_WIDTH`), the objective is smooth and bounded. Its maximum is followed as the width shrinks:

- it leaves the edge behind, and is then a local maximum of the objective itself;
- or it stays there while its height converges, to a supremum on the edge;
- or its height grows with the log of the width, or the objective is convex there, at a pole.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solve.ascent import Ascent, Edge
from palt_sm.engine.solve.matrices import eigen
from palt_sm.engine.solve.solution import Point, Solution, Status, has_supremum
from palt_sm.families.kernel import edge_width

# In log exposure. The penalty's curvature is the inverse square of the width, and beyond the last
# its rounding would hide a flat direction. But many units, or a steep life, push further past the
# edge. So narrower ones follow while the height falls, or rises as at a corner, by _UNRESOLVED.
_WIDTHS, _NARROWER, _UNRESOLVED = (1e-2, 1e-3, 1e-4, 1e-5), (1e-6, 1e-7), 0.01
_STEPS = 60
# Along a ridge, a narrow edge's rounding can pass for curvature. A true one is the same at the next
# width, to this share, unless it is the penalty's own, which is far above the second figure.
_STEADY, _ACROSS_EDGE = 0.5, 100.0
# The spread edge fades so slowly that a threshold which runs to 0 goes thousands of units, where no
# slope is left to show which way it ran. The objective is searched from no further than this.
_FURTHEST = 8.0
# Towards a supremum, the height changes a tenth as much with each width, or ``10**-k`` at a cusp of
# power k. Towards a pole it gains as much each time, and more than rounding.
_AS_AT_CORNER, _STILL_GAINING, _LEAST_GAIN = 0.15, 0.7, 1e-3
# The last maximum lies just beyond the edge. It is brought back by the least of these multiples of
# its last move, which has covered 99% of the way to a corner, or 90% of that to a pole.
_ONWARDS = (0.0, 0.03, 0.2, 1.0)
# At a corner that costs about as much height as the last width did. If it costs this many times
# that and 1 more, the life is so steep that no width resolved its edge, and no corner was found.
_MOST_COST = 10.0
# A search that has converged on the brink of a level region is within about 1e-4 natural steps of
# it, and the few survivors there give it far less curvature than the second figure.
_BEYOND, _BRINK_CURVATURE = 2e-3, 100.0


class SpreadEdge(Edge):
    """The objective is -inf beyond it, but can be spread across it."""

    def recover(self, ascent: Ascent, found: Solution, which: Array, lost: Array) -> None:
        rows = np.flatnonzero(lost & np.isfinite(found.point.x).all(axis=1))
        if not (len(rows) and found.point.x.shape[1]):
            return

        def in_unit_steps(x: Array, which: Array) -> Point:
            """The penalty would shorten natural steps until the other directions seemed flat."""
            return ascent.evaluate(x, which)._replace(unit=np.ones(x.shape))

        spread = Ascent(ascent.objective, in_unit_steps, None)
        z, height, gain, before = found.point.x[rows], *np.zeros((3, len(rows)))
        least = np.zeros(len(rows))
        for width in _WIDTHS + _NARROWER:
            unresolved = (np.abs(gain) > _UNRESOLVED) & (gain < _AS_AT_CORNER * np.abs(before))
            if width in _NARROWER and not unresolved.any():
                break
            with edge_width(width):
                soft = spread.run(z, which[rows], _STEPS)
            wider, least = least, soft.curvature[:, 0].copy()
            steady = np.abs(least - wider) < _STEADY * least
            soft.curvature[~steady & (least < _ACROSS_EDGE), 0] = 0.0
            start = soft.point.x
            if (far := np.abs(start - z) > _FURTHEST).any():
                nearer = np.where(far, z + np.sign(start - z) * _FURTHEST, start)
                usable = ascent.evaluate(nearer, which[rows]).finite()
                start = np.where(usable[:, None], nearer, start)
            inner = ascent.run(start, which[rows], _STEPS)
            reached = has_supremum(inner.status)
            found.put(rows[reached], inner.take(reached))
            if not (live := ~reached & np.isfinite(soft.point.value)).any():
                return
            soft, rows, before = soft.take(live), rows[live], gain[live]
            least, z, move = least[live], soft.point.x, soft.point.x - z[live]
            height, gain = soft.point.value, soft.point.value - height[live]
        pole = gain > np.maximum(_STILL_GAINING * before, _LEAST_GAIN)
        live = pole | has_supremum(soft.status)
        soft.status[:] = np.where(pole, Status.POLE, Status.EDGE)
        for multiple in _ONWARDS:
            point = in_unit_steps(z + multiple * move, which[rows])
            # Many failures within the width hide a pole's gain, but not that it is convex.
            bend = np.einsum("bi,bij,bj->b", move, point.hessian, move) * multiple**2
            soft.status[live & np.isfinite(point.value) & (bend > _LEAST_GAIN)] = Status.POLE
            inside = live & np.isfinite(point.value)
            near = height - point.value < 1 + _MOST_COST * np.abs(gain)
            if (ended := inside & (near | (soft.status == Status.POLE))).any():
                found.put(rows[ended], replace(soft, point=point).take(ended))
            if not (live := live & ~inside).any():
                break

    def finish(self, ascent: Ascent, best: Solution) -> None:
        """Replace the false maxima in `best` that lie where a level region begins.

        Units that all survive add nothing once their threshold is past their time. Newton's method
        converges on that brink from outside, where there is still some curvature.
        """
        weakest = best.curvature.min(axis=1, initial=np.inf)
        rows = np.flatnonzero((best.status == Status.MAXIMUM) & (weakest < _BRINK_CURVATURE))
        if not len(rows):
            return
        top, axes = best.point.take(rows), best.axes[rows]
        legs = ((top.gradient * top.unit)[:, None] @ axes)[:, 0] / best.curvature[rows] + 1e-30
        step = (axes @ legs[:, :, None])[:, :, 0]
        step *= _BEYOND * top.unit / np.abs(step).max(axis=1, keepdims=True)
        both = np.tile(rows, 2)
        beyond = ascent.evaluate(np.vstack([top.x + step, top.x - step]), both)
        least = eigen(np.nan_to_num(beyond.information()))[0][:, 0]
        if len(flat := np.flatnonzero(beyond.finite() & (np.abs(least) < _BEYOND * weakest[both]))):
            level = ascent.run(beyond.x[flat], rows := both[flat], _STEPS)
            plateau = level.status == Status.PLATEAU
            best.put(rows[plateau], level.take(plateau))
