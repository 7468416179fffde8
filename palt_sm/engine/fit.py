"""Maximum likelihood for a batch of problems, and what the data leave undetermined."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm.engine.constraints import Constraint, Held
from palt_sm.engine.likelihood import Likelihood
from palt_sm.engine.solver import (
    ESCAPED,
    FLAT,
    MAXIMUM,
    MAXITER,
    PLATEAU,
    STALLED,
    UNFINISHED,
    Objective,
    Point,
    Solution,
    joined,
    maximize,
)
from palt_sm.engine.starts import starts
from palt_sm.families.kernel import BUILT_IN

# With less curvature than this in some direction, another maximum may exist. In random problems,
# second maxima came only below half of these: for log-concave families, and for others.
_DECISIVE = {True: 2.0, False: 5.0}
_TIE = 1e-7


@dataclass
class BatchMLE:
    """The estimates of a batch of problems, in the solver's coordinates.

    The columns of `axes` are the principal directions of the observed information, one natural
    step long, and `curvature` is the information along each.
    """

    x: Array
    llf: Array
    status: Array
    axes: Array
    curvature: Array
    divergence_direction: Array
    iterations: Array

    def take(self, rows: Any) -> BatchMLE:
        """Some of the problems."""
        return BatchMLE(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def converged(self) -> Array:
        """Which problems have an interior maximum."""
        return self.status == MAXIMUM

    @cached_property
    def root(self) -> Array:
        """A square root of the covariance of whatever the data determine."""
        spread = np.where(self.curvature > FLAT, self.curvature, np.inf) ** -0.5
        return self.axes * np.where(self.status[:, None] <= PLATEAU, spread, np.nan)[:, None]

    def diverges(self, gradient: Array) -> Array:
        """Which quantities have no finite estimate, given gradients (problems, quantities, x)."""
        if self.converged.all():
            return np.zeros(gradient.shape[:2], bool)
        load = (gradient @ self.axes) ** 2
        flat = self.curvature[:, None] <= FLAT
        variance = load / np.maximum(np.abs(self.curvature[:, None]), 1e-13)
        level = (variance * flat).sum(axis=2) > 0.1 * (variance * ~flat).sum(axis=2)
        level &= (load * flat).sum(axis=2) > 1e-11 * load.sum(axis=2)
        reach = np.minimum(0.3, 0.2 * np.abs(self.divergence_direction).max(axis=1, initial=0.0))
        moving = np.abs(self._travel(gradient)) > reach[:, None]
        status = self.status[:, None]
        return np.where(
            status == PLATEAU, level, moving & np.isin(status, (ESCAPED, STALLED))
        )

    def _travel(self, gradient: Array) -> Array:
        size = np.maximum(np.linalg.norm(gradient, axis=2), 1e-300)
        return (gradient @ self.divergence_direction[:, :, None])[:, :, 0] / size

    def heading(self, gradient: Array) -> Array:
        """+1 or -1 for a quantity that runs to its upper or lower limit, and 0 otherwise."""
        travel = self._travel(gradient) * np.isin(self.status, (PLATEAU, ESCAPED))[:, None]
        step = np.abs(self.axes).max(axis=2, initial=0.0).min(axis=1, keepdims=True)
        return np.sign(travel) * (self.diverges(gradient) & (np.abs(travel) > 1e-4 * step))

    def limit(self, value: Array, gradient: Array) -> Array:
        """Values, with those that run off replaced by their limits, or by NaN if they have none."""
        gone = self.diverges(gradient)
        return np.where(gone, self.heading(gradient) * np.inf, value)

    def se(self, gradient: Array, root: Array | None = None) -> Array:
        """Delta-method standard errors, or NaN where they would mislead."""
        spread = np.linalg.norm(gradient @ (self.root if root is None else root), axis=2)
        return np.where(self.diverges(gradient), np.nan, spread)


def one_maximum(likelihood: Likelihood) -> bool:
    """Whether the log-likelihood is concave in some coordinates."""
    layout = likelihood.layout
    truncated = any(part.kind == "entered" for part in likelihood.rows)
    if layout.kernel is BUILT_IN["exponential"] and not layout.terms:
        return True
    return layout.kernel.concave and not (layout.stepped or truncated)


def _challenge(
    objective: Objective, best: Solution, rows: Array, rivals: list[Array], maxiter: int
) -> None:
    """Replace solutions in `best` by any higher ones that the rival starts lead to."""

    def settled(point: Point, which: Array, gain: Array) -> Array:
        gap = point.x - best.point.x[which]
        drop = -0.5 * np.einsum("bi,bij,bj->b", gap, best.point.hessian[which], gap)
        actual = best.point.value[which] - point.value
        close = (drop < 0.5) & (np.abs(actual - drop) < 0.1 * drop + _TIE)
        hopeless = (gain < 0.3) & (actual > 0.3 + 20 * gain)
        return hopeless | (close & (best.status[which] == MAXIMUM))

    found = maximize(
        objective, np.concatenate(rivals), np.tile(rows, len(rivals)), maxiter, settled
    )

    tried = joined([best.take(rows), found])
    shape, everyone = (len(rivals) + 1, len(rows)), np.arange(len(rows))
    value, status = tried.point.value.reshape(shape), tried.status.reshape(shape)
    # Among equals, prefer the cleanest ending, and then the earliest start.
    merit = value - _TIE * (status + 0.01 * np.arange(shape[0])[:, None])
    best.put(rows, tried.take(merit.argmax(axis=0) * len(rows) + everyone))


def _confirm(objective: Objective, best: Solution) -> None:
    """Check by values alone that numerical derivatives have found maxima, and not just noise."""
    rows = np.flatnonzero(best.status == MAXIMUM)
    if not (len(rows) and best.point.x.shape[1]):
        return
    top, weakest = best.point.take(rows), best.curvature[rows, 0]
    length = np.minimum(0.3 / np.sqrt(weakest), 0.1)
    move = best.axes[rows, :, 0] * top.unit * length[:, None]
    fall = sum(top.value - objective(top.x + way * move, rows).value for way in (-1, 1))
    false = fall < 0.3 * weakest * length**2
    best.status[rows[false]], best.divergence_direction[rows[false]] = (
        STALLED,
        (move / length[:, None])[false],
    )


@quiet
def fit(
    likelihood: Likelihood,
    holds: Sequence[Constraint] = (),
    start: Array | None = None,
    maxiter: int = MAXITER,
    problems: Array | None = None,
    thorough: bool = False,
    single_start: Any = False,
    watch: Callable[[Array], None] | None = None,
) -> BatchMLE:
    """Maximise each problem, trying further starts wherever the first answer is not decisive.

    `problems` may pick or repeat problems. Starts and the holds' targets follow its order.
    `thorough` tries every start regardless, while the problems marked `single_start` accept the
    first maximum found. `watch` sees each point evaluated.
    """
    chosen = np.arange(likelihood.count) if problems is None else problems
    everyone = np.arange(len(chosen))
    first = next(starts(likelihood, chosen)) if start is None else start

    def whole(x: Array, which: Array) -> Point:
        if watch is not None:
            watch(x)
        return likelihood(x, chosen[which])

    held = Held(whole, holds, first) if holds else None
    objective, free = (whole, slice(None)) if held is None else (held, held.free)
    best = maximize(objective, first[:, free], everyone, maxiter)

    doubtful = best.status > PLATEAU
    if not one_maximum(likelihood):
        weak = best.weakest < _DECISIVE[likelihood.layout.kernel.concave]
        doubtful |= thorough | (weak & np.logical_not(single_start))
    if doubtful.any():
        rows = np.flatnonzero(
            doubtful & ((best.status != UNFINISHED) | (best.iterations < maxiter))
        )
        others = starts(likelihood, chosen[rows]) if len(rows) else ()
        rivals = [x[:, free] for x in others][start is None :]
        if rivals:
            _challenge(objective, best, rows, rivals, maxiter)

    if not likelihood.layout.kernel.exact:
        _confirm(objective, best)
    if likelihood.layout.kernel.screened:  # we cannot tell such a family's limits from its edges
        best.status[best.status == ESCAPED] = STALLED

    point, divergence_direction = best.point, best.divergence_direction
    x, curvature, axes = point.x, best.curvature, best.axes * point.unit[:, :, None]
    if held is not None:
        x, tangent = held.expand(x, everyone)[:2]
        axes, divergence_direction = (
            tangent @ axes,
            (tangent @ divergence_direction[:, :, None])[:, :, 0],
        )
    llf = point.value + likelihood.offset[chosen]
    return BatchMLE(x, llf, best.status, axes, curvature, divergence_direction, best.iterations)
