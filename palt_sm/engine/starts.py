"""Start values from the data.

A rough Weibull fit gives the height and slope of the cumulative hazard at a typical failure, and
each family is matched to those. Later starts lean towards the family's limits and towards other
acceleration factors, where a second maximum may lie.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.exposure import Stepped
from palt_sm.engine.likelihood import Likelihood, Rows

_SCREENED = 5  # guesses kept for a family that gives many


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


def _regress(parts: list[Rows], logs: list[Array], count: int) -> Array:
    """Least-squares coefficients of log life on the basis, its row of ones included."""
    size = len(parts[0].basis)
    gram, moment = np.zeros((count, size, size)), np.zeros((count, size))
    for part, y in zip(parts, logs):
        weighted = part.basis if part.weight is None else part.basis * part.weight[:, None]
        gram += weighted @ part.basis.T
        moment += (y if part.weight is None else y * part.weight) @ part.basis.T
    # The ones may repeat a column. The ridge then leaves the mean to the ones.
    ridge = np.r_[0.0, np.full(size - 1, 1e-9)] * gram[:, :1, :1] + 1e-300
    return np.linalg.solve(gram + np.eye(size) * ridge, moment[:, :, None])[:, :, 0]


def _rough_weibull(parts: list[Rows], residuals: list[Array], failures: Array) -> tuple[Any, ...]:
    """A typical failure's log life, with the log slope and log cumulative hazard there."""
    failed = [(part, r) for part, r in zip(parts, residuals) if part.failed]
    count = np.maximum(failures, 0.5)
    centre = sum(part.total(r) for part, r in failed) / count
    gaps = [r - centre[:, None] for r in residuals]
    spread = sum(part.total(g * g) for part, g in zip(parts, gaps) if part.failed) / count
    top = np.max([g.max(axis=1) for g in gaps], axis=0)
    share = count / sum(part.total() for part in parts)
    shape = (1 + 0.28 * share**3) / np.sqrt(spread + 1e-6)
    shape = np.minimum(shape, (3 + np.log1p(count)) / np.maximum(top, 1e-3))
    mass = sum(part.total(np.exp(g * shape[:, None])) for part, g in zip(parts, gaps))
    return centre[:, None], np.log(shape)[:, None], np.log(count / mass)[:, None]


def starts(likelihood: Likelihood, which: Array) -> Iterator[Array]:
    """Yield start values for these problems, the likeliest first."""
    layout, count = likelihood.layout, len(which)
    kernel, p = layout.kernel, layout.n_linear
    parts = [part for part in likelihood.pieces if part.kind != "entered"]
    if likelihood.count > 1:
        parts = [part.take(which) for part in parts]
    for factors in _step_guesses(parts, count):
        logs = [_log_lives(part, factors) for part in parts]
        linear = -_regress(parts, logs, count)[:, 1:]
        residuals = [y + linear @ part.basis[1:] for part, y in zip(parts, logs)]
        centre, slope, s = _rough_weibull(parts, residuals, likelihood.failures[which])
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
            elif layout.terms:
                guesses.append(_through_origin(likelihood, parts, logs, x, s))
        if kernel.screened or (layout.terms and not free_scale):
            guesses = _ranked(likelihood, which, guesses)
        yield from guesses


def _through_origin(
    likelihood: Likelihood, parts: list[Rows], logs: list[Array], x: Array, s: Array
) -> Array:
    """With no intercept, let the terms carry the scale as well as they can."""
    layout = likelihood.layout
    w = layout.kernel.inverse(s, *layout.split(x, False)[1])
    bare = [Rows(r.kind, r.basis[1:], r.clock, r.weight) for r in parts]
    out = x.copy()
    out[:, : layout.n_linear] = -_regress(bare, [y - w for y in logs], len(x))
    return out


def _ranked(likelihood: Likelihood, which: Array, guesses: list[Array]) -> list[Array]:
    layout = likelihood.layout
    if layout.kernel.screened and layout.constant is not None:
        # A law with bounded support may hold the data only when stretched or shrunk.
        guesses = [x + shift * layout.constant for shift in (0, 1.5, 5, -1.5, -5) for x in guesses]
    values = np.array([likelihood.value(x, which) for x in guesses])
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf), axis=0, kind="stable")[:_SCREENED]
    return list(np.array(guesses)[order, np.arange(len(which))])
