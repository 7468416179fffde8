"""Profile-likelihood limits, for a batch of fits at once."""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.constraints import pivots
from palt_sm.engine.fit import fit, one_maximum
from palt_sm.engine.quantities import Quantity
from palt_sm.engine.solver import PLATEAU
from palt_sm.inference.lifetest import Estimates

_TOLERANCE = 1e-7


def is_free(estimates: Estimates, quantity: Quantity, k: int) -> bool:
    """Whether a quantity can still vary, given the parameters that are held."""
    usable = estimates.fit.x[np.isfinite(estimates.fit.x).all(axis=1)]
    return (
        bool(len(usable)) and pivots([*estimates.holds, quantity.hold(k, 0.0)], usable) is not None
    )


def profile_limits(estimates: Estimates, quantity: Quantity, k: int, z: float) -> Array:
    """The carried values, below and above, at which the signed root likelihood ratio is `z`.

    Each side walks outwards until it passes `z`, then closes in by false position. A side on
    which the ratio levels off first is infinite.
    """
    best, likelihood = estimates.fit, estimates.likelihood()
    centre, gradient = quantity.one(best.x, k)[:2]
    if not is_free(estimates, quantity, k):
        return np.array([centre, centre])
    count = len(centre)
    load = (gradient[:, None] @ best.axes)[:, 0]
    pull = load / np.maximum(np.abs(best.curvature), 1e-13)
    variance = (load * pull).sum(axis=1)
    problem, side = np.tile(np.arange(count), 2), np.repeat([-1.0, 1.0], count)
    stride = np.abs(load).max(axis=1)[problem]
    heading = best.heading(gradient[:, None])[problem, 0] * side
    direction = ((best.axes @ pull[:, :, None])[:, :, 0] / variance[:, None])[problem] * side[
        :, None
    ]

    sound = ((best.status <= PLATEAU) & np.isfinite(centre + variance))[problem]
    reach = np.where(sound & (heading > 0), np.inf, np.nan)
    inner, inner_x, inner_miss = np.zeros(2 * count), best.x[problem], np.full(2 * count, -z)
    outer, outer_miss = np.full(2 * count, np.inf), np.full(2 * count, np.inf)
    was_inside = np.ones(2 * count, bool)
    single_start = np.full(2 * count, not one_maximum(likelihood))
    distance = np.minimum(z * np.sqrt(variance)[problem], 2 * stride)
    live = np.flatnonzero(sound & (heading <= 0))
    for _ in range(200):
        if not len(live):
            break
        d, rows = distance[live], problem[live]
        start = inner_x[live] + direction[live] * (d - inner[live])[:, None]
        hold = quantity.hold(k, centre[rows] + side[live] * d)
        found = fit(
            likelihood,
            [*estimates.holds, hold],
            start,
            problems=rows,
            single_start=single_start[live],
        )
        miss = np.sqrt(2 * np.maximum(best.llf[rows] - found.llf, 0.0)) - z
        inside, usable = miss < 0, np.isfinite(miss + found.x.sum(axis=1))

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

        gap, open_ended = outer[live] - inner[live], np.isinf(outer[live])
        share = inner_miss[live] / (inner_miss[live] - outer_miss[live])
        between = inner[live] + gap * np.where(share > 0, np.maximum(share, 1e-9), 0.5)
        beyond = d + np.minimum(np.where(rise > 0, -miss * advance / rise, np.inf), d)
        distance[live] = np.where(open_ended, beyond, between)

        hit = np.abs(miss) < _TOLERANCE
        level = (rise < 1e-5) & (d > 8 * stride[live]) & (advance > 0.4 * d) & (heading[live] == 0)
        endless = open_ended & (level | (d > 2000 * stride[live]))
        # A bracket that closes on a jump marks where the arithmetic gives out, not a limit.
        closed = gap < 1e-10 * d
        reach[live] = np.where(hit | (closed & (np.abs(miss) < 1e-3)), d, np.inf)
        # The walk follows one maximum. At its end, look for others, and go on if one is higher.
        again = (hit | closed) & single_start[live]
        redo = live[again]
        single_start[redo], distance[redo] = False, d[again]
        inner[redo], inner_miss[redo], outer[redo], outer_miss[redo] = 0.0, -z, np.inf, np.inf
        inner_x[redo] = np.where(usable[again, None], found.x[again], best.x[rows[again]])
        direction[redo] = 0.0
        live = live[again | ~(hit | endless | closed)]
    reach[live] = outer[live]
    return (centre[problem] + side * reach).reshape(2, count)
