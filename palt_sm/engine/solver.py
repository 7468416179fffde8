"""A safeguarded Newton solver for many small problems at once.

Steps are taken along the Hessian's eigenvectors within a trust radius. A problem ends at a
maximum only if its step vanishes while its curvature does not. If the gain vanishes with the
curvature, the likelihood has levelled off on its way to a limit.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from palt_sm._common import Array

# How a problem can end. Up to PLATEAU, the highest value of the likelihood is known.
MAXIMUM = 0
CONTESTED = 1  # a maximum, but a separate ridge rises to a limit nearly as high
PLATEAU = 2
ESCAPED = 3  # still rising when the arithmetic or the iterations gave out
UNFINISHED = 4

FLAT = 1e-6  # curvature below this is a standard error above 1,000 natural steps
MAXITER = 300
_LEVEL = 1e-9  # a predicted gain in log-likelihood too small to chase
_RADIUS = 2.0
_DETOUR = 5  # steps allowed to regain the floor of a curved ridge


class Point(NamedTuple):
    """An objective and its derivatives, a row a problem. `unit` is a natural step in each of x."""

    x: Array
    value: Array
    gradient: Array
    hessian: Array
    unit: Array

    def take(self, rows: Any) -> Point:
        """Some of the problems."""
        return Point(*(part[rows] for part in self))

    def unless(self, keep: Array, other: Point) -> Point:
        """This point where `keep` holds, and the other elsewhere."""
        return Point(*(np.where(keep, a.T, b.T).T for a, b in zip(self, other)))

    def information(self) -> Array:
        """Minus the Hessian, in natural steps."""
        return -self.hessian * self.unit[:, None] * self.unit[:, :, None]

    def finite(self) -> Array:
        """Which problems have usable values."""
        return np.isfinite(self.value + self.gradient.sum(axis=1) + self.hessian.sum(axis=(1, 2)))


Objective = Callable[[Array, Array], Point]


@dataclass
class Solution:
    """Where each problem ended and why. `drift` is the way it was heading."""

    point: Point
    status: Array
    drift: Array
    iterations: Array

    def parts(self) -> tuple[Array, ...]:
        """All the arrays, a row a problem."""
        return (*self.point, self.status, self.drift, self.iterations)

    def take(self, rows: Array) -> Solution:
        """Some of the problems."""
        return Solution(self.point.take(rows), *(part[rows] for part in self.parts()[-3:]))

    def joined(self, other: Solution) -> Solution:
        """These problems, followed by the other's."""
        parts = [np.concatenate(pair) for pair in zip(self.parts(), other.parts())]
        return Solution(Point(*parts[:-3]), *parts[-3:])

    def put(self, rows: Array, other: Solution, source: Any = slice(None)) -> None:
        """Overwrite some problems with those of another solution."""
        for mine, theirs in zip(self.parts(), other.parts()):
            mine[rows] = theirs[source]


def _newton(point: Point, radius: Array) -> tuple[Array, Array, Array, Array]:
    """The step in natural units, its longest leg, its predicted gain and the least curvature."""
    curvature, axes = np.linalg.eigh(point.information())
    slope = np.matmul((point.gradient * point.unit)[:, None], axes)[:, 0]
    weakest = curvature[:, 0]
    if weakest.min() > FLAT:
        legs = slope / curvature
    else:
        size = np.abs(curvature)
        legs = slope / np.maximum(size, np.maximum(1e-15 * size.max(axis=1, keepdims=True), 1e-13))
        spent = np.abs(slope * legs) < 0.1 * _LEVEL
        legs[spent & (size < 0.1 * FLAT)] = 0.0
        legs[spent & (curvature < -100 * FLAT)] = 0.1  # leave a saddle point
    gain = 0.5 * np.abs(slope * legs).sum(axis=1)
    legs = np.maximum(np.minimum(legs, radius[:, None]), -radius[:, None])
    return np.matmul(axes, legs[:, :, None])[:, :, 0], np.abs(legs).max(axis=1), gain, weakest


def _flat_step(point: Point) -> Array:
    """The Newton step within the flat directions: of order 1 on the way to a limit."""
    curvature, axes = np.linalg.eigh(point.information())
    slope = np.matmul((point.gradient * point.unit)[:, None], axes)[:, 0]
    legs = np.where(curvature < FLAT, slope / np.maximum(np.abs(curvature), 1e-13), 0.0)
    return np.matmul(axes, legs[:, :, None])[:, :, 0] * point.unit


class _Search:
    """The state of the problems still being solved."""

    def __init__(self, rows: Array, start: Point) -> None:
        self.rows, self.best, self.here = rows, start, start
        self.trail = start.x
        self.radius = np.full(len(rows), _RADIUS)
        self.last_leg = np.full(len(rows), np.inf)
        self.detour = np.zeros(len(rows), int)

    def keep(self, mask: Array) -> None:
        same = self.here is self.best
        self.best = self.best.take(mask)
        self.here = self.best if same else self.here.take(mask)
        for name in ("rows", "trail", "radius", "last_leg", "detour"):
            setattr(self, name, getattr(self, name)[mask])

    def advance(self, trial: Point, leg: Array, gain: Array, weakest: Array) -> None:
        """Accept a trial point, follow it as a detour, or fall back with a shorter radius."""
        best, here, direct = self.best, self.here, self.detour == 0
        usable = trial.finite()
        # A very short Newton step is sound even where rounding hides its gain.
        better = usable & ((trial.value > best.value) | (direct & (leg < 1e-4) & (gain < _LEVEL)))
        grown = np.where(direct & (leg >= self.radius), 2 * self.radius, self.radius)
        self.trail = self.trail + (0.1 * (better & (leg > 0.02)))[:, None] * (best.x - self.trail)
        if better.all():
            self.best = self.here = trial
            self.radius, self.last_leg, self.detour = grown, leg, 0 * self.detour
            return
        # A step along a curved ridge loses height at first, which the next few steps regain.
        hopeful = np.where(direct, (gain < 1) & (weakest < 1), trial.value > here.value)
        wander = ~better & usable & hopeful & (self.detour < _DETOUR)
        first_leg = np.where(direct, leg, self.last_leg)
        self.best = trial.unless(better, best)
        self.here = trial.unless(better | wander, best)
        self.radius = np.where(better, grown, np.where(wander, self.radius, first_leg / 4))
        self.last_leg = np.where(better, leg, np.where(wander, first_leg, np.inf))
        self.detour = np.where(wander, self.detour + 1, 0)


def maximize(
    objective: Objective,
    start: Array,
    which: Array,
    maxiter: int = MAXITER,
    abandon: Callable[[Point, Array, Array], Array] | None = None,
) -> Solution:
    """Maximise problem ``which[i]`` from ``start[i]``.

    ``abandon(point, which, gain)`` may give up on searches, which then end as unfinished.
    """
    first = objective(start, which)
    count, size = start.shape
    out = Solution(
        Point(*(part.copy() for part in first)),
        np.full(count, UNFINISHED),
        np.zeros((count, size)),
        np.zeros(count, int),
    )
    search, usable = _Search(np.arange(count), first), first.finite()
    if size == 0:
        out.status[usable] = MAXIMUM
        return out
    if not usable.all():
        out.point.value[~usable] = -np.inf
        search.keep(usable)
    for iteration in range(maxiter + 1):
        if not len(search.rows):
            break
        here, direct = search.here, search.detour == 0
        step, leg, gain, weakest = _newton(here, search.radius)
        step *= here.unit
        still = (leg < 1e-7) | (np.maximum(leg, search.last_leg) < 1e-4)
        level = direct & (gain < _LEVEL)
        found, flat = level & still & (weakest > FLAT), level & (np.abs(weakest) <= FLAT)
        escaped = direct & ((search.radius < 1e-7) | (here.unit.min(axis=1) < 1e-7))
        done = found | flat | escaped | (iteration == maxiter)
        if abandon is not None:
            done |= direct & abandon(here, which[search.rows], gain)
        if done.any():
            drift = search.best.x - search.trail
            if flat.any():
                drift[flat] = _flat_step(here.take(flat))
            # The default limit is reached only by a search that creeps along a ridge.
            escaped |= iteration >= MAXITER
            status = np.where(found, MAXIMUM, np.where(flat, PLATEAU, UNFINISHED - escaped))
            end = search.best._replace(x=search.best.x + step * found[:, None])
            out.put(search.rows[done], Solution(end, status, drift, 0 * status + iteration), done)
            if done.all():
                break
            search.keep(~done)
            step, leg, gain, weakest = (part[~done] for part in (step, leg, gain, weakest))
        search.advance(objective(search.here.x + step, which[search.rows]), leg, gain, weakest)
    return out
