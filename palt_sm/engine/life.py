"""The life distribution on the test clock, and derivatives in the solver's coordinates."""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.exposure import Steady, clock_time, exposure
from palt_sm.engine.layout import Layout
from palt_sm.families.jet import Jet, Number, as_jet, value_of, variable, where
from palt_sm.families.special import log_failure, panels


class Life:
    """The life of the units whose linear predictors are the columns of `basis`.

    Results have the shape (problems, units), and are jets unless `jets` is false.
    """

    def __init__(self, layout: Layout, x: Array, basis: Array, jets: bool = True) -> None:
        linear, self.shapes, self.factors = layout.split(x, jets)
        self.kernel, self.basis, self.size = layout.kernel, basis, layout.size
        self.speed: Number = linear @ basis[1:]
        if jets:
            self.speed = variable(self.speed, 0)

    def log_survival(self, clock: Steady) -> Number:
        """The log probability of surviving."""
        return self.kernel.log_survival(self.speed + clock.log(self.factors), *self.shapes)

    def log_cumhaz(self, clock: Steady) -> Number:
        """The log cumulative hazard."""
        return self.kernel.log_cumhaz(self.speed + clock.log(self.factors), *self.shapes)

    def log_density(self, clock: Steady) -> Number:
        """The log density of *log* time, which does not depend on the unit of time."""
        log_exposure = clock.log(self.factors)
        density = self.kernel.log_density(self.speed + log_exposure, *self.shapes)
        log_jacobian = clock.log_jacobian(log_exposure, self.factors)
        return density if log_jacobian is None else density + log_jacobian

    def log_hazard(self, clock: Steady) -> Number:
        """The log hazard of time."""
        return self.log_density(clock) - self.log_survival(clock) - clock.log_time

    def log_failed(self, clock: Steady) -> Number:
        """The log probability of having failed."""
        return log_failure(self.log_cumhaz(clock))

    def log_between(self, early: Steady, late: Steady) -> Number:
        """The log probability of failing between two times."""
        first, last = self.log_cumhaz(early), self.log_cumhaz(late)
        return log_failure(last + log_failure(np.log(last - first))) - np.exp(first)

    def log_quantile(self, s: Array, change: Array | None = None) -> Number:
        """The log time at which the log cumulative hazard reaches `s`."""
        shapes = [value_of(shape) for shape in self.shapes]
        w: Number = self.kernel.inverse(s, *shapes)
        if self.shapes and isinstance(self.speed, Jet):
            # Each Newton step from the root makes one more order of derivative exact.
            slope = np.exp(self.kernel.log_density(w, *shapes) + np.exp(s) - s)
            for _ in range(2):
                miss = self.kernel.log_cumhaz(w, *self.shapes)
                w = w - (miss - miss.v) / slope
        log_life = w - self.speed
        if change is None:
            return log_life
        later = np.log(clock_time(np.exp(log_life), change, self.factors))
        return where(value_of(log_life) > np.log(change[..., 0]), later, log_life)

    def gradient(self, jet: Number) -> Array:
        """The gradient of a result, with the shape (problems, units, coordinates)."""
        jet, p = as_jet(jet), len(self.basis) - 1
        out = np.zeros((*np.broadcast_shapes(np.shape(jet.v), self.speed.v.shape), self.size))
        for k, part in jet.d.items():
            if k == 0:
                out[..., :p] = np.asarray(part)[..., None] * self.basis[1:].T
            else:
                out[..., p + k - 1] = part
        return out

    def hessian(self, jet: Number) -> Array:
        """The Hessian of a result for a single unit: (problems, coordinates, coordinates)."""
        p = len(self.basis) - 1
        rows = np.eye(self.size)[p:]
        rows = np.vstack([np.r_[self.basis[1:, 0], np.zeros(len(rows))], rows])
        local = np.zeros((len(self.speed.v), len(rows), len(rows)))
        for (i, j), part in as_jet(jet).h.items():
            local[:, i, j] = local[:, j, i] = np.ravel(part)
        return rows.T @ local @ rows


_MEAN_KNOTS = np.r_[np.arange(-36.0, -4, 1), np.arange(-4, 6.01, 0.25)]


def log_mean(layout: Layout, x: Array, basis: Array, change: Array | None) -> Jet:
    """The log of one unit's mean life, as the integral of its survival. It may be infinite."""
    plain, life = Life(layout, x, basis, jets=False), Life(layout, x, basis)
    knots = plain.log_quantile(_MEAN_KNOTS[None], change)
    # A user's formula may give out in the tail, where the closed form below takes over.
    reached = plain.log_survival(_clock(knots, change))
    sound = np.isclose(reached, -np.exp(_MEAN_KNOTS), rtol=1e-3) | (_MEAN_KNOTS < 0)
    end = np.where(sound, knots, -np.inf).max(axis=1, keepdims=True)
    if change is not None:
        knots = np.sort(np.hstack([knots, np.repeat(np.log(change[0]), len(x), axis=0)]))
    y, weights = panels(np.minimum(knots, end), 10)

    body = life.log_survival(_clock(y, change)) + y
    last = _clock(end, change)
    edge = life.log_survival(last)
    excess = np.exp(life.log_density(last) - edge) - 1  # the tail falls as a power of time
    top = body.v.max(axis=1, keepdims=True)
    counts = body.v > top - 700
    parts = where(counts, np.exp(body - top) * weights, 0.0)
    total = parts.map(lambda part: np.broadcast_to(part, y.shape).sum(axis=1, keepdims=True))
    total = total + np.exp(knots[:, :1] - top)  # nothing fails before the first knot
    total = total + where(edge.v + end > top - 700, np.exp(edge + (end - top)) / excess, 0.0)
    return where(excess.v <= 1e-9, Jet(np.inf, {0: np.nan}, {}), np.log(total) + top)


def _clock(log_time: Array, change: Array | None) -> Steady:
    return Steady(log_time) if change is None else exposure(np.exp(log_time), change)
