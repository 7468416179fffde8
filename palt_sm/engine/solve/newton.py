"""A safeguarded Newton solver for many small problems at once.

Lengths are in natural steps (`Point.unit`). With ``c_i`` the eigenvalues of minus the Hessian and
``g_i`` the slope along each eigenvector, the step along it is ``g_i / |c_i|``, clipped to the trust
radius. The full step predicts a gain of ``sum g_i**2 / (2 |c_i|)``. A step is accepted if it makes
a fifth of what its clipped form promises. The radius doubles after an accepted step that reached
it, and falls to a quarter of a rejected one.

A problem ends at a maximum only if its step vanishes while its curvature does not. If the gain
vanishes with the curvature, the likelihood has levelled off on its way to a limit. So it has if
both have nearly vanished where precision ends: where a family's formulas return NaN, or where a
numerical curvature is noise.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from palt_sm._common import Array
from palt_sm.engine.solve.matrices import MANY, by_elimination, eigen
from palt_sm.engine.solve.solution import (
    FLAT,
    LEAST_CURVATURE,
    Evaluate,
    Point,
    Solution,
    Status,
    joined,
)

# As plain numbers for the solver's loop, where numpy takes three times as long over an enum.
_SEARCHING, _MAXIMUM, _, _PLATEAU, _ESCAPED, _UNFINISHED, _, _ = map(int, Status)

MAXITER = 300
# A search is level once Newton's step predicts a smaller gain in log-likelihood than this. A larger
# figure stops short of the top, and a much smaller one is lost in rounding.
_LEVEL = 1e-9
# Where a family's formulas give NaN or noise just ahead, the search cannot get that level. It ends
# on a plateau if gain and least curvature are below these two, and otherwise is flagged as stalled.
# Such a shortfall moves a profile limit by under 0.1% of its distance from the estimate.
_NEARLY_LEVEL, _NEARLY_FLAT = 1e-3, 1e-2
# A numerical curvature is noise if it changes by over 5% within this tiny share of a step.
_NOISE, _NUDGE = 0.05, 1e-5
# A step this short has converged. A trust radius or a natural step this short means that the search
# can go no further, and has escaped towards a limit.
_VANISHED = 1e-7
# Two steps in a row this short have converged too, since Newton's error is squared by each.
_QUADRATIC = 1e-4
# The relative rounding of a sum over millions of units. A very short step that predicts a smaller
# gain is accepted on trust, since comparing the two values would reject it at random.
_ROUNDING = 1e-13
_SMALL = 6  # the size up to which elimination beats LAPACK's calls, in a large batch
_RADIUS = 2.0  # the first trust radius: a factor of e**2 in a positive parameter
_ACCEPTED = 0.2  # a step is accepted if it makes this share of its predicted gain
# A straight step along a curved ridge loses height, so it has this many more steps to make up for
# that. With none, the radius shrinks and the search creeps.
_DETOUR = 5
# On a plateau, Newton's step is of order 1 in a direction that leads to a limit. One shorter than
# this is along a level ridge, and says nothing of which way a parameter runs.
_ON_RIDGE = 0.01
_STRIDE = 0.02  # only longer steps count towards the direction in which a search is escaping


class _Step(NamedTuple):
    """A step and its longest leg, in natural units, with the least curvature where it starts.

    `gain` is predicted for the full Newton step, and `promise` for the part within the radius.
    """

    move: Array
    leg: Array
    gain: Array
    promise: Array
    weakest: Array

    def nearly_level(self) -> Array:
        """Which problems have so little left to gain that they may end where precision does."""
        return (self.gain < _NEARLY_LEVEL) & (np.abs(self.weakest) < _NEARLY_FLAT)


def _newton(point: Point, radius: Array) -> tuple[_Step, Array, Array, Array]:
    """The next step, with the curvature, the axes and the slope along each."""
    curvature, axes = eigen(point.information())
    slope = np.matmul((point.gradient * point.unit)[:, None], axes)[:, 0]
    weakest = curvature[:, 0]
    if np.count_nonzero(weakest > FLAT) == len(weakest):
        legs = slope / curvature
    else:
        size = np.abs(curvature)
        legs = slope / np.maximum(
            size, np.maximum(1e-15 * size.max(axis=1, keepdims=True), LEAST_CURVATURE)
        )
        spent = np.abs(slope * legs) < 0.1 * _LEVEL
        legs[spent & (size < 0.1 * FLAT)] = 0.0
        legs[spent & (curvature < -100 * FLAT)] = 0.1  # leave a saddle point
    gain, leg = 0.5 * np.add.reduce(np.abs(slope * legs), 1), np.maximum.reduce(np.abs(legs), 1)
    promise = gain
    if np.count_nonzero(leg > radius):
        legs, leg = np.clip(legs, -radius[:, None], radius[:, None]), np.minimum(leg, radius)
        promise = 0.5 * np.abs(slope * legs).sum(axis=1)
    move = np.matmul(axes, legs[:, :, None])[:, :, 0] * point.unit
    return _Step(move, leg, gain, promise, weakest), curvature, axes, slope


def _newton_in_bulk(point: Point, radius: Array) -> tuple[_Step, Array, Array, Array]:
    """`_newton`, with no eigenvectors where a problem is clearly concave and still rising."""
    slope = point.gradient * point.unit
    move, floor = by_elimination(point.information(), slope)
    gain, leg = 0.5 * np.einsum("bi,bi->b", slope, move), np.sqrt(np.einsum("bi,bi->b", move, move))
    plain = (floor > 1) & (leg < radius) & (gain > _LEVEL) & (point.unit > _VANISHED).all(axis=1)
    step = _Step(move * point.unit, leg, gain, gain.copy(), floor)
    out = step, np.ones(slope.shape), np.zeros(point.hessian.shape), slope
    if len(rest := np.flatnonzero(~plain)):
        others = _newton(point.take(rest), radius[rest])
        for whole, part in zip((*step, *out[1:]), (*others[0], *others[1:])):
            whole[rest] = part
    return out


class _Search:
    """The state of the problems still being solved."""

    def __init__(self, rows: Array, start: Point, smooth: bool) -> None:
        self.smooth = smooth
        self.rows, self.best, self.here = rows, start, start
        self.trail = start.x  # lags the best point, to show which way it moves
        zeros = np.zeros(len(rows))
        self.radius, self.last_leg = zeros + _RADIUS, zeros + np.inf
        self.detour = np.zeros(len(rows), int)
        self.goal = start.value  # what a detour must reach
        self.blocked = np.zeros(len(rows), bool)  # whether precision ends within the next step
        self.rejected: Point | None = None  # the next trial, if `run_ahead` has evaluated it

    def run_ahead(self, evaluate: Evaluate, which: Array, done: int, most: int) -> Solution | int:
        """For one problem, take the steps that need none of the safeguards, after those `done`.

        They are the steps that `_newton` and `advance` would take, with which a fit of 150 units
        takes 1.11 to 1.14 times as long. The result is the maximum if they reach one, and otherwise
        the steps now done.
        """
        here, trail = self.here, self.trail
        last_leg, radius = float(self.last_leg[0]), float(self.radius[0])
        while done < most:
            x, value, unit = here.x, here.value, here.unit[0]
            if not min(radius, *unit.tolist()) > _VANISHED:
                break
            information, slope = here.hessian[0] * unit * -unit[:, None], here.gradient[0] * unit
            curvature, axes, failed = lapack.dsyevd(information, lower=1)
            slope, concave = slope.dot(axes), curvature[0] > FLAT
            size = curvature if concave else np.abs(curvature)
            legs = slope / size
            leg, gain = max(map(abs, legs.tolist())), 0.5 * float(slope.dot(legs))
            if failed or not (concave or (size.min() > FLAT and (slope * legs).min() > _LEVEL)):
                break
            promise = gain
            if leg > radius:
                legs, leg = legs.clip(-radius, radius), radius
                promise = 0.5 * float(slope.dot(legs))
            ahead, still = (
                x + axes.dot(legs) * unit,
                leg < _VANISHED or max(leg, last_leg) < _QUADRATIC,
            )
            if concave and still and gain < _LEVEL:
                ending = np.array([_MAXIMUM]), x - trail, np.array([done])
                return Solution(Point(ahead, *here[1:]), *ending, curvature[None], axes[None])
            trial = evaluate(ahead, which)
            height, last = trial.value.item(), value.item()
            hidden = leg < _QUADRATIC and gain < _LEVEL + _ROUNDING * abs(last)
            better = hidden or height > last + _ACCEPTED * promise
            total = sum(trial.gradient[0].tolist(), height + np.add.reduce(trial.hessian, None))
            if not (better and math.isfinite(total)):
                self.rejected = trial
                break
            trail = trail + 0.1 * (x - trail) if leg > _STRIDE else trail
            here, last_leg, radius, done = trial, leg, radius * (1 + (leg >= radius)), done + 1
        self.best = self.here = here
        self.trail, self.last_leg[0], self.radius[0] = trail, last_leg, radius
        return done

    def keep(self, mask: Array) -> None:
        same = self.here is self.best
        self.best = self.best.take(mask)
        self.here = self.best if same else self.here.take(mask)
        for name in ("rows", "trail", "radius", "last_leg", "detour", "goal", "blocked"):
            setattr(self, name, getattr(self, name)[mask])

    def look_for_noise(self, evaluate: Evaluate, which: Array, step: _Step) -> None:
        """Mark the nearly level problems whose curvature along their step is noise."""
        rows = np.flatnonzero(step.nearly_level() & (self.detour == 0))
        if len(rows):
            here, move = self.here.take(rows), step.move[rows]
            nudged = evaluate(here.x + _NUDGE * move, which[self.rows[rows]])
            old, new = (np.einsum("bi,bij,bj->b", move, p.hessian, move) for p in (here, nudged))
            self.blocked[rows] |= np.abs(new - old) > _NOISE * np.abs(old)

    def status(self, step: _Step, last: bool) -> Array | None:
        """How each problem has ended; None if all are still searching."""
        level = step.gain < _LEVEL
        flat: Any = FLAT
        if not self.smooth:
            spent = self.blocked & step.nearly_level()
            level, flat = level | spent, np.where(spent, _NEARLY_FLAT, FLAT)
        escaped = np.minimum(self.radius, np.minimum.reduce(self.here.unit, 1)) < _VANISHED
        if not (last or np.count_nonzero(level | escaped)):
            return None
        direct = self.detour == 0
        level &= direct
        status = np.where(escaped & direct, _ESCAPED, _UNFINISHED if last else _SEARCHING)
        status[level & (np.abs(step.weakest) <= flat)] = _PLATEAU
        still = (step.leg < _VANISHED) | (np.maximum(step.leg, self.last_leg) < _QUADRATIC)
        status[level & still & (step.weakest > flat)] = _MAXIMUM
        return status

    def advance(self, trial: Point, step: _Step) -> None:
        """Accept a trial point, follow it as a detour, or fall back with a shorter radius."""
        best, here, direct, leg = self.best, self.here, self.detour == 0, step.leg
        usable = trial.finite()
        if not self.smooth:
            self.blocked = ~usable
        goal = best.value + _ACCEPTED * step.promise
        self.goal = goal if here is best else np.where(direct, goal, self.goal)
        better = usable & (trial.value > self.goal)
        if np.count_nonzero(better) < len(better):
            # A very short Newton step is sound even where rounding hides its gain.
            hidden = step.gain < _LEVEL + _ROUNDING * np.abs(best.value)
            better |= usable & direct & (leg < _QUADRATIC) & hidden
        grown = self.radius * (1 + (direct & (leg >= self.radius)))
        if np.count_nonzero(strides := better & (leg > _STRIDE)):
            self.trail = self.trail + (0.1 * strides)[:, None] * (best.x - self.trail)
        if np.count_nonzero(better) == len(better):
            self.best = self.here = trial
            self.radius, self.last_leg, self.detour = grown, leg, 0 * self.detour
            return
        # A step along a curved ridge loses height at first, which the next few steps regain.
        hopeful = np.where(direct, (step.gain < 1) & (step.weakest < 1), trial.value > here.value)
        wander = ~better & usable & hopeful & (self.detour < _DETOUR)
        first_leg = np.where(direct, leg, self.last_leg)
        self.best = trial.unless(better, best)
        self.here = trial.unless(better | wander, best)
        self.radius = np.where(better, grown, np.where(wander, self.radius, first_leg / 4))
        self.last_leg = np.where(better, leg, np.where(wander, first_leg, np.inf))
        self.detour = np.where(wander, self.detour + 1, 0)


def newton_ascent(
    evaluate: Evaluate,
    start: Array,
    which: Array,
    maxiter: int = MAXITER,
    abandon: Callable[[Point, Array, Array], Array] | None = None,
    smooth: bool = True,
    exact: bool = True,
) -> Solution:
    """Maximise problem ``which[i]`` from ``start[i]``.

    ``abandon(point, which, gain)`` may give up on searches, which then end as unfinished. An
    objective that is not `smooth` may turn NaN before it is level, and one that is not `exact`
    has numerical derivatives.
    """
    first = evaluate(start, which)
    search, usable = _Search(np.arange(len(start)), first, smooth and exact), first.finite()
    ended: list[tuple[Array, Solution]] = []
    if not start.shape[1] or np.count_nonzero(usable) < len(usable):
        point = first._replace(value=np.where(usable, first.value, -np.inf))
        stuck = ~usable | (start.shape[1] == 0)
        solution = Solution.unsolved(point, np.where(usable, _MAXIMUM, _UNFINISHED))
        ended.append((search.rows[stuck], solution.take(stuck)))
        search.keep(~stuck)
    alone = len(search.rows) == len(start) == 1 and abandon is None and exact
    iteration = -1
    while len(search.rows):
        iteration += 1
        if alone and not (search.detour[0] or search.blocked[0]):
            ahead = search.run_ahead(evaluate, which, iteration, maxiter)
            if isinstance(ahead, Solution):
                return ahead
            iteration = ahead
        many = iteration < maxiter and len(search.rows) >= MANY
        newton = _newton_in_bulk if many and start.shape[1] <= _SMALL else _newton
        step, curvature, axes, slope = newton(search.here, search.radius)
        if not exact:
            search.look_for_noise(evaluate, which, step)
        status = search.status(step, iteration == maxiter)
        if abandon is not None:
            status = np.full(len(search.rows), _SEARCHING) if status is None else status
            lost = abandon(search.here, which[search.rows], step.gain) & (search.detour == 0)
            status[lost & (status == _SEARCHING)] = _UNFINISHED
        if status is not None and np.count_nonzero(done := status != _SEARCHING):
            if iteration >= MAXITER:  # only a search that creeps along a ridge takes so long
                status[status == _UNFINISHED] = _ESCAPED
            best, direction = search.best, search.best.x - search.trail
            if np.count_nonzero(flat := status == _PLATEAU):
                # Within the flat directions, Newton's step is of order 1 on the way to a limit.
                along = curvature < np.where(search.blocked, _NEARLY_FLAT, FLAT)[:, None]
                legs = np.where(along, slope / np.maximum(np.abs(curvature), LEAST_CURVATURE), 0)
                legs[(np.abs(legs) < _ON_RIDGE) & (np.abs(curvature) > LEAST_CURVATURE)] = 0.0
                direction[flat] = (np.matmul(axes, legs[:, :, None])[:, :, 0] * best.unit)[flat]
                # Shortening a nearly flat axis makes it flat, and keeps the variance along it.
                excess = np.where(
                    along & (flat & search.blocked)[:, None],
                    np.maximum(abs(curvature) / FLAT, 1),
                    1,
                )
                axes = axes / np.sqrt(excess)[:, None]
                curvature = np.where(excess > 1, FLAT, curvature)
            end = Point(best.x + step.move * (status == _MAXIMUM)[:, None], *best[1:])
            solution = Solution(end, status, direction, 0 * status + iteration, curvature, axes)
            if np.count_nonzero(done) == len(done):
                ended.append((search.rows, solution))
                break
            ended.append((search.rows[done], solution.take(done)))
            search.keep(~done)
            step = _Step(*(part[~done] for part in step))
        trial = search.rejected or evaluate(search.here.x + step.move, which[search.rows])
        search.rejected = None
        search.advance(trial, step)
    if len(ended) == 1:
        return ended[0][1]
    rows, solutions = zip(*ended)
    return joined(solutions).take(np.argsort(np.concatenate(rows)))
