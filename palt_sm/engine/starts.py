"""Start values from the data.

A rough Weibull fit gives the height and slope of the cumulative hazard at a typical failure, and
each family is matched to those. Later starts lean towards the family's limits and towards other
acceleration factors, where a second maximum may lie.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.exposure import Stepped
from palt_sm.engine.likelihood import Likelihood, Rows

_SCREENED = 5  # guesses kept for a family that gives many
_CAUTION = 0.01  # of a failure, added to each unit so that no weight vanishes


def _step_guesses(parts: list[Rows], count: int) -> list[Array]:
    """Log factors: no change, those of an exponential life, and far to each side."""
    stepped = [(part, part.clock) for part in parts if isinstance(part.clock, Stepped)]
    if not stepped:
        return [np.zeros((count, 0))]
    steps = range(len(stepped[0][1].spells))
    zeros = np.zeros(count)
    time = np.array([sum((p.total(c.spells[j]) for p, c in stepped), zeros) for j in steps])
    failed = [(p, c) for p, c in stepped if p.failed]
    late = np.array([sum((p.total(c.inside[j]) for p, c in failed), zeros) for j in steps[:-1]])
    early = sum((p.total() for p, _ in failed), zeros) - late.sum(axis=0)
    rate = np.log((np.vstack([early, late]) + 0.5) / time)
    rate = np.nan_to_num(rate[1:] - rate[0], nan=0.0, posinf=0.0, neginf=0.0).T
    return [rate * 0.7, rate + 3, rate - 3, rate - 6]


def _log_lives(part: Rows, factors: Array) -> Array:
    log_factors = list(factors.T[:, :, None])
    late = part.clock.log(log_factors)
    if part.early is not None:
        return (late + part.early.log(log_factors)) / 2
    return late - 0.7 if part.kind == "before" else late


@functools.cache
def _ridge(size: int) -> Array:
    """The basis's ones may repeat another of its rows. This then leaves the mean to the ones."""
    return np.diag([1e-14] + [1e-9] * (size - 1))


def _regress(parts: list[Rows], pairs: Iterable[tuple[Any, Array]]) -> Array:
    """Solve least squares on the basis, given each part's weights and weighted responses."""
    size = len(parts[0].basis)
    gram: Any = 0.0
    moment: Any = 0.0
    for part, (weight, response) in zip(parts, pairs):
        basis = part.basis
        if weight is None:
            gram = gram + (basis @ basis.T)[None]
        elif size <= 8:
            products = (basis[:, None] * basis).reshape(size**2, -1)
            gram = gram + (weight @ products.T).reshape(-1, size, size)
        else:
            gram = gram + (basis * weight[:, None]) @ basis.T
        moment = moment + response @ basis.T
    ridge = _ridge(size) * gram.trace(axis1=1, axis2=2)[:, None, None]
    return np.linalg.solve(gram + ridge, moment[:, :, None])[:, :, 0]


def _least_squares(parts: list[Rows], logs: list[Array]) -> Array:
    return _regress(parts, ((part.weight, part.weighted(y)) for part, y in zip(parts, logs)))


def _rough_weibull(parts: list[Rows], logs: list[Array], failures: Array) -> tuple[Array, ...]:
    """The linear coordinates and, at a typical failure, log life, log shape and log hazard."""
    count, units = np.maximum(failures, 0.5), sum(part.total() for part in parts)
    linear = np.zeros((len(count), 1)) - _least_squares(parts, logs)[:, 1:]
    # One array for all the parts: the system hands over a large one faster than many small ones.
    edges = [0, *itertools.accumulate(len(count) * y.shape[1] for y in logs)]
    space = np.empty(edges[-1])
    gaps = [
        np.add(y, linear @ part.basis[1:], out=space[a:b].reshape(len(count), -1))
        for part, y, a, b in zip(parts, logs, edges, edges[1:])
    ]
    centre = (sum(part.total(g) for part, g in zip(parts, gaps) if part.failed) / count)[:, None]
    for gap in gaps:
        gap -= centre
    spread = sum(part.total(g * g) for part, g in zip(parts, gaps) if part.failed) / count
    top = functools.reduce(np.maximum, [g.max(axis=1) for g in gaps], 1e-3)
    shape = (1 + 0.28 * (count / units) ** 3) / np.sqrt(spread + 1e-6)
    shape = np.minimum(shape, (3 + np.log1p(count)) / top)[:, None]
    masses = [part.weighted(np.exp(g * shape, out=g)) for part, g in zip(parts, gaps)]
    height = (count / sum(mass @ part.basis[0] for part, mass in zip(parts, masses)))[:, None]

    # Least squares takes survivors for failures, and so shrinks the effects. One scoring step,
    # which matches the failures seen to those expected, undoes most of that.
    expected = (mass * height + part.weighted(_CAUTION) for part, mass in zip(parts, masses))
    pairs = ((e, part.weighted(part.failed + _CAUTION) - e) for part, e in zip(parts, expected))
    change = np.maximum(np.minimum(_regress(parts, pairs), 1.0), -1.0)
    return linear + change[:, 1:] / shape, centre, np.log(shape), np.log(height) + change[:, :1]


def starts(likelihood: Likelihood, which: Array) -> Iterator[Array]:
    """Yield start values for these problems, the likeliest first."""
    layout, count = likelihood.layout, len(which)
    kernel, p = layout.kernel, layout.n_linear
    parts = [part for part in likelihood.pieces if part.kind != "entered"]
    if likelihood.count > 1 and not np.array_equal(which, np.arange(likelihood.count)):
        parts = [part.take(which) for part in parts]
    for factors in _step_guesses(parts, count):
        logs = [_log_lives(part, factors) for part in parts]
        linear, centre, slope, s = _rough_weibull(parts, logs, likelihood.failures[which])
        free_scale = layout.constant is not None
        guesses = []
        for shapes in kernel.starts(slope, s, 0 * centre if free_scale else centre):
            x = np.empty((count, layout.size))
            x[:, :p], x[:, p + len(shapes) :] = linear, factors
            for k, shape in enumerate(shapes):
                x[:, p + k : p + k + 1] = shape
            guesses.append(x)
            if free_scale:
                x += (centre - kernel.inverse(s, *layout.split(x, False)[1])) * layout.constant
            elif p:
                guesses.append(_through_origin(likelihood, parts, logs, x, s))
        if kernel.screened or (layout.terms and not free_scale):
            guesses = _ranked(likelihood, which, guesses)
        yield from guesses


def _through_origin(
    likelihood: Likelihood, parts: list[Rows], logs: list[Array], x: Array, s: Array
) -> Array:
    """With no intercept, let the terms or factors carry the scale as well as they can."""
    layout = likelihood.layout
    w = layout.kernel.inverse(s, *layout.split(x, False)[1])
    bare = [Rows(r.kind, r.basis[1:], r.clock, r.weight) for r in parts]
    out = x.copy()
    out[:, : layout.n_linear] = -_least_squares(bare, [y - w for y in logs])
    return out


def _ranked(likelihood: Likelihood, which: Array, guesses: list[Array]) -> list[Array]:
    layout = likelihood.layout
    if layout.kernel.screened and layout.constant is not None:
        # A law with bounded support may hold the data only when stretched or shrunk.
        guesses = [x + shift * layout.constant for shift in (0, 1.5, 5, -1.5, -5) for x in guesses]
    values = np.array([likelihood.value(x, which) for x in guesses])
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf), axis=0, kind="stable")
    order = order[: _SCREENED if layout.kernel.screened else None]
    return list(np.array(guesses)[order, np.arange(len(which))])
