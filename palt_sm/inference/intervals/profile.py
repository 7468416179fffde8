"""Profile-likelihood limits, for a batch of fits at once.

With ``l(psi)`` the highest log-likelihood at which a quantity is ``psi``, a limit is where the root
``r = sqrt(2 (llf - l(psi)))`` reaches the normal quantile ``z``. Each side walks outwards from the
estimate, at most doubling its distance, until ``r`` passes ``z``. It then closes in by false
position. A side on which ``r`` levels off first is infinite.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.quantities import Quantity, fixing
from palt_sm.engine.solve import LEAST_CURVATURE, BatchMLE, Status, pivots
from palt_sm.inference.fitted import MLE

_TOLERANCE = 1e-7  # in r, which then gives a limit to about 1e-7 standard errors
_ROUNDS = 200
# A limit is infinite if r has levelled off: more than _FAR natural steps from the estimate, a step
# of at least _LONG_STEP of the distance so far raises r by less than _LEVEL. A laxer test would cut
# off a profile that rises slowly. It is infinite too beyond _OUT_OF_RANGE natural steps.
_LEVEL, _LONG_STEP, _FAR, _OUT_OF_RANGE = 1e-5, 0.4, 8, 2000
# Where an estimate has run off beyond this working value, its standard error is huge, and a first
# step of that size would land as far out on the other side. So that step goes no further than 0.
_DIVERGED = 10.0
# A bracket of this relative width is closed. If r then misses z by more than _JUMP, it has closed
# on the place where the arithmetic gives out, and not on a limit.
_CLOSED, _JUMP = 1e-10, 1e-3
_CLOSED_IF_DIFFERENCED = 1e-5  # such a search may stop short of its limit, which leaves noise in r
# In log time: a threshold this close before a time stands for one at it. It is tried only if it is
# within so many standard errors beyond z, since a fit that is far from the data is slow.
_JUST_BEFORE, _WITHIN = 1e-4, 3.0

# By how much a tail's power exceeds 1, in `reach`. The walk is easiest from the first, and the last
# is so near to having no mean that nothing lies between.
_EXCESS = (0.05, 1e-3, 1e-6)


def is_free(fitted: MLE, quantity: Quantity, k: int) -> bool:
    """Whether a quantity can still vary, given the parameters that are held."""
    usable = fitted.batch.x[np.isfinite(fitted.batch.x).all(axis=1)]
    if not len(usable):
        return False
    held = fixing(fitted.spec.layout, fitted.fixed) + fitted.holding_set_aside()
    # The slopes of an implicit constraint depend on its target, and vanish at one out of reach.
    target = np.nan_to_num(quantity.value(usable[:1], k), posinf=0.0, neginf=0.0)
    return pivots([*held, quantity.constraint(k, target)], usable) is not None


class Reached(NamedTuple):
    """Where walks ended: the working `value`, with the best fit there and its `root` ratio.

    Where the value is infinite, the others are those of the furthest point tried, at `tried`.
    """

    value: Array
    tried: Array
    x: Array
    root: Array

    def put(self, rows: Array, other: Reached) -> None:
        """Overwrite some of the walks."""
        for whole, part in zip(self, other):
            whole[rows] = part


def walk(fitted: MLE, quantity: Quantity, k: int, problem: Array, side: Array, z: Array) -> Reached:
    """Go down (-1) or up (1) from some problems' estimates, until each root ratio is its `z`."""
    best, objective = fitted.batch, fitted.objective
    centre, gradient = quantity.one(best.x, k)[:2]
    count, last = len(problem), Reached(centre[problem], centre[problem], best.x[problem], 0 * z)
    if not is_free(fitted, quantity, k):
        return last
    load = (gradient[:, None] @ best.axes)[:, 0]
    regression = load / np.maximum(np.abs(best.curvature), LEAST_CURVATURE)
    variance, natural_step = (load * regression).sum(axis=1), np.abs(load).max(axis=1)[problem]
    diverging = best.divergence_sign(gradient[:, None])[problem, 0] * side
    # How the constrained estimates move with the distance: at first as the quadratic predicts.
    direction = (best.axes @ regression[:, :, None])[:, :, 0] / variance[:, None]
    direction = direction[problem] * side[:, None]

    sound = (best.has_supremum & np.isfinite(centre + variance))[problem]
    limit = np.where(sound & (diverging > 0), np.inf, np.nan)
    inner, inner_x, inner_miss = np.zeros(count), best.x[problem], -z
    outer, outer_miss = np.full(count, np.inf), np.full(count, np.inf)
    was_inside = np.ones(count, bool)
    single_start = np.full(count, objective.unimodal_curvature > 0)
    distance = np.minimum(z * np.sqrt(variance)[problem], 2 * natural_step)
    returning = (diverging < 0) & (-side * centre[problem] > _DIVERGED)
    distance = np.where(returning, np.minimum(distance, np.abs(centre[problem])), distance)
    edged = objective.has_invalid_values  # then a closed bracket is where the valid values end
    at_edge = np.full(count, edged)
    sharp = objective.exact and not (edged or objective.has_threshold)
    narrow = _CLOSED if sharp else _CLOSED_IF_DIFFERENCED
    live = np.flatnonzero(sound & (diverging <= 0))
    for _ in range(_ROUNDS):
        if not len(live):
            break
        d, rows = distance[live], problem[live]
        start = inner_x[live] + direction[live] * (d - inner[live])[:, None]
        target, single = centre[rows] + side[live] * d, single_start[live]
        found = fitted.refit(quantity, k, target, start=start, problems=rows, single_start=single)
        miss = np.sqrt(2 * np.maximum(best.llf[rows] - found.llf, 0.0)) - z[live]
        inside, usable = miss < 0, np.isfinite(miss + found.x.sum(axis=1))
        seen, change = live[usable], np.abs(miss + z[live] - last.root[live])
        last.tried[seen], last.x[seen] = target[usable], found.x[usable]
        last.root[seen] = (miss + z[live])[usable]

        advance, rise = d - inner[live], miss - inner_miss[live]
        secant = (found.x - inner_x[live]) / advance[:, None]
        direction[live[usable]] = secant[usable]
        # Halving the end that stays put keeps false position from stalling.
        outer_miss[live[inside & was_inside[live]]] /= 2
        inner_miss[live[~inside & ~was_inside[live]]] /= 2
        near, far = live[inside], live[~inside]
        inner[near], inner_miss[near], inner_x[near] = d[inside], miss[inside], found.x[inside]
        outer[far], outer_miss[far] = d[~inside], np.where(usable, miss, np.inf)[~inside]
        was_inside[live] = inside
        if objective.has_threshold and not edged:
            # It may pass a failure, or lead to another maximum. A search that failed shows neither.
            impossible = np.isinf(found.llf) & np.isfinite(found.x).all(axis=1)
            known = impossible | found.has_supremum | (found.status == Status.POLE)
            at_edge[far] = known[~inside]

        gap, open_ended = outer[live] - inner[live], np.isinf(outer[live])
        share = inner_miss[live] / (inner_miss[live] - outer_miss[live])
        between = inner[live] + gap * np.where(share > 0, np.maximum(share, 1e-9), 0.5)
        beyond = d + np.minimum(np.where(rise > 0, -miss * advance / rise, np.inf), d)
        distance[live] = np.where(open_ended, beyond, between)

        hit, closed, steps = np.abs(miss) < _TOLERANCE, gap < narrow * d, d / natural_step[live]
        level = (rise < _LEVEL) & (steps > _FAR) & (advance > _LONG_STEP * d)
        endless = open_ended & ((level & (diverging[live] == 0)) | (steps > _OUT_OF_RANGE))
        if quantity.layout.has_weak_share:
            # As p nears 1, r is level up to where the arithmetic gives out: no need to find where.
            unusable = ~open_ended & np.isinf(outer_miss[live]) & ~at_edge[live]
            endless |= unusable & inside & (change < _LEVEL * advance / d)
        limit[live] = np.where(hit | (closed & (np.abs(miss) < _JUMP)), d, np.inf)
        limit[live] = np.where(closed & ~hit & at_edge[live], inner[live], limit[live])
        # The walk follows one maximum. At its end, look for others, and go on if one is higher.
        again = (hit | closed) & single_start[live]
        redo = live[again]
        single_start[redo], distance[redo] = False, d[again]
        inner[redo], inner_miss[redo] = 0.0, -z[redo]
        outer[redo] = outer_miss[redo] = np.inf
        inner_x[redo] = np.where(usable[again, None], found.x[again], best.x[rows[again]])
        direction[redo] = 0.0
        live = live[again | ~(hit | endless | closed)]
    limit[live] = outer[live]
    return last._replace(value=centre[problem] + side * limit)


def reach(
    fitted: MLE, quantity: Quantity, k: int, problem: Array, side: Array, z: Array
) -> Reached:
    """`walk`, even from an infinite mean. Its lower limit is infinite if the data rule out a mean.

    The walk must start where the mean is finite. The best fit whose tail is held just thin enough
    for a mean is such a place, and lies inside the interval if any finite value does.
    """
    if len(parts := quantity.least_of(k)) > 1:  # the least lower limit is exact, the upper safe
        each = [reach(fitted, part, k, problem, side, z) for part in parts]
        least = np.argmin([one.value for one in each], axis=0), np.arange(len(problem))
        return Reached(*(np.array(field)[least] for field in zip(*each)))
    if (past := quantity.past_threshold(k)) is not None:
        return _across_threshold(fitted, quantity, past, k, problem, side, z)
    out, tail, best = walk(fitted, quantity, k, problem, side, z), quantity.tail(), fitted.batch
    infinite = (out.tried == np.inf) & best.has_supremum[problem]
    if tail is None or not infinite.any():
        return out
    out.value[infinite] = np.inf
    for excess in _EXCESS if is_free(fitted, tail, k) else ():
        todo = np.flatnonzero(infinite & (out.value == np.inf) & (side < 0))
        if not len(todo):
            break
        rows = problem[todo]
        start = fitted.refit(tail, k, np.log1p(excess), start=best.x[rows], problems=rows)
        near = start.has_supremum & (2 * (best.llf[rows] - start.llf) < z[todo] ** 2)
        if len(todo := todo[near]):
            inner, among = _from_held(fitted, start.take(near), rows[near])
            out.put(todo, walk(inner, quantity, k, among, side[todo], z[todo]))
    return out


def _from_held(fitted: MLE, held: BatchMLE, rows: Array) -> tuple[MLE, Array]:
    """Some problems' `held` fits, to walk from as if they were the estimates, and their places."""
    objective, batch = fitted.objective, replace(held, llf=fitted.batch.llf[rows])
    if not held.curvature.size:  # nothing was left free there, so the fit's axes set the first step
        batch = replace(batch, axes=fitted.batch.axes[rows], curvature=fitted.batch.curvature[rows])
    if objective.count == 1:
        return replace(fitted, batch=batch.take([0]), maximised=objective), 0 * rows
    return replace(fitted, batch=batch, maximised=objective.take(rows)), np.arange(len(rows))


def at_threshold(fitted: MLE, past: Quantity, rows: Array) -> BatchMLE:
    """Some problems' best fits in which a time is only just `past` the threshold."""
    return fitted.refit(past, 0, _JUST_BEFORE, start=fitted.batch.x[rows], problems=rows)


def _across_threshold(
    fitted: MLE, quantity: Quantity, past: Quantity, k: int, problem: Array, side: Array, z: Array
) -> Reached:
    """`walk`, for a quantity whose working value is -inf unless its time is `past` a threshold.

    The best fit with the threshold at that time decides. If that is inside the interval, the lower
    limit is -inf, and the walk up from an estimate of -inf starts there.
    """
    best = fitted.batch
    centre, known = quantity.value(best.x, k)[problem], best.has_supremum[problem]
    early, (gap, slope) = centre == -np.inf, past.values(best.x)
    out = Reached(np.where(known, centre, np.nan), centre.copy(), best.x[problem], 0 * z)
    far = gap[problem, 0] > (z + _WITHIN) * best.se(slope)[problem, 0]
    asked = known & (early == (side > 0)) & np.isfinite(gap[problem, 0]) & ~far
    ordinary = ~early
    if len(todo := np.flatnonzero(asked)) and is_free(fitted, past, 0):
        rows = problem[todo]
        held = at_threshold(fitted, past, rows)
        root = np.sqrt(2 * np.maximum(best.llf[rows] - held.llf, 0.0))
        inside, nothing = root < z[todo], np.full(len(todo), -np.inf)
        out.put(todo, Reached(nothing, nothing, held.x, root))
        ordinary[todo[inside]] = False
        if (up := inside & early[todo]).any():
            inner, among = _from_held(fitted, held.take(up), rows[up])
            out.put(todo[up], walk(inner, quantity, k, among, side[todo[up]], z[todo[up]]))
    if ordinary.any():
        out.put(ordinary, walk(fitted, quantity, k, problem[ordinary], side[ordinary], z[ordinary]))
    return out
