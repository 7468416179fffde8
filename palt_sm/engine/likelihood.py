"""The one likelihood of every model and kind of censoring, with its exact derivatives."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.exposure import Steady, pick
from palt_sm.engine.layout import BLOCK, Layout
from palt_sm.engine.life import Life
from palt_sm.engine.solver import Point
from palt_sm.families.jet import Number

Kind = Literal["exact", "survived", "before", "between", "entered", "either"]

_SMALL = 2_000  # rows up to which the number of calls matters more than their work
_BUFFER = 2_000_000


@dataclass
class Rows:
    """Observations of one kind. Weights have the shape (problems, rows), or are None for ones."""

    kind: Kind
    basis: Array
    clock: Steady
    weight: Array | None = None
    early: Steady | None = None  # where an interval starts
    status: Array | None = None  # which rows failed, if they are of the kind "either"

    @property
    def failed(self) -> bool:
        """Whether these units failed."""
        return self.kind not in ("survived", "entered")

    def take(self, problems: Any, rows: slice = slice(None)) -> Rows:
        """Some problems and rows."""
        return Rows(
            self.kind,
            self.basis[:, rows],
            self.clock.take(problems, rows),
            None if self.weight is None else pick(self.weight, problems, rows),
            None if self.early is None else self.early.take(problems, rows),
        )

    def weighted(self, values: Any) -> Any:
        """Values for one unit of each row, as values for all its units."""
        return values if self.weight is None else values * self.weight

    def total(self, values: Array | None = None) -> Any:
        """The weighted sum over the rows, for each problem; without values, the units."""
        if values is None:
            return self.basis.shape[1] if self.weight is None else self.weight @ self.basis[0]
        return self.weighted(values) @ self.basis[0]

    def term(self, life: Life) -> Number:
        """Each row's log-likelihood for one unit, with exact failures on the log-time scale."""
        if self.kind == "exact":
            return life.log_density(self.clock)
        if self.kind == "either":
            w, shapes = life.speed.v + self.clock.log_time, (shape.v for shape in life.shapes)
            return life.kernel.log_either(w, self.status, *shapes)
        if self.kind == "before":
            return life.log_failed(self.clock)
        if self.early is not None:
            return life.log_between(self.early, self.clock)
        survival = life.log_survival(self.clock)
        return survival if self.kind == "survived" else -survival


def _merged(layout: Layout, pieces: list[Rows]) -> list[Rows]:
    """One problem's survivors and exact failures as one piece, if the family can take them so."""
    kinds = [part.kind for part in pieces]
    if layout.stepped or layout.kernel.log_either is None or kinds != ["survived", "exact"]:
        return pieces
    sizes = [part.basis.shape[1] for part in pieces]
    if sum(sizes) > _SMALL or len({part.weight is None for part in pieces}) > 1:
        return pieces
    weight = None if pieces[0].weight is None else np.concatenate([p.weight for p in pieces], 1)
    basis = np.concatenate([part.basis for part in pieces], 1)
    clock = Steady(np.concatenate([part.clock.log_time for part in pieces], 1))
    return [Rows("either", basis, clock, weight, status=np.arange(2.0).repeat(sizes)[None])]


@functools.cache
def _slots(p: int, others: int) -> tuple[dict[Any, int], Array, Array]:
    """Where a jet's parts go in a buffer, and where their sums go in the gradient and Hessian.

    Each slot is summed against the p + 1 rows of the basis. The last p slots hold the second
    derivative in the linear predictor, times each linear row.
    """
    keys: list[Any] = [*range(others + 1)]
    keys += [(i, j) for i in range(others + 1) for j in range(i, others + 1)]
    slot = {key: k + 1 for k, key in enumerate(keys)}
    local = [0] * p + [*range(1, others + 1)]
    column = [*range(1, p + 1)] + [0] * others
    gradient = [slot[k] * (p + 1) + c for k, c in zip(local, column)]
    hessian = np.empty((len(local), len(local)), int)
    hessian[:p, :p] = (len(slot) + 1 + np.arange(p)[:, None]) * (p + 1) + column[:p]
    for j in range(p, len(local)):
        hessian[j, : j + 1] = hessian[: j + 1, j] = [
            slot[local[i], local[j]] * (p + 1) + column[i] for i in range(j + 1)
        ]
    return slot, np.array(gradient, int), hessian


class Likelihood:
    """The log-likelihoods of `count` problems that share a design.

    Values leave out `offset`, the part that no parameter moves, and so are free of the unit of
    time.
    """

    def __init__(
        self, layout: Layout, rows: Sequence[Rows], count: int = 1, offset: Any = 0.0
    ) -> None:
        self.layout, self.rows, self.count = layout, list(rows), count
        zeros = np.zeros(count)
        self.failures = sum((part.total() for part in rows if part.failed), zeros)
        exact = (part.total(part.clock.log_time) for part in rows if part.kind == "exact")
        self.offset = offset - sum(exact, zeros)

        p = layout.n_linear
        self._slot, self._gradient_at, self._hessian_at = _slots(p, layout.size - p)
        self._not_linear = np.arange(layout.size) >= p
        self._depth = len(self._slot) + 1 + p
        block = max(min(BLOCK, _BUFFER // self._depth), 64)
        if count * sum(part.basis.shape[1] for part in rows) > BLOCK:
            # Freeing one large array stops glibc from returning, and then faulting in again, the
            # memory of every block's temporaries. That took up to 40% of a large fit.
            np.empty(_BUFFER)
        self._batch = max(block // max(part.basis.shape[1] for part in rows), 1)
        self.pieces = [
            part if part.basis.shape[1] <= block else part.take(slice(None), slice(i, i + block))
            for part in rows
            for i in range(0, part.basis.shape[1], block)
        ]
        self._passes = _merged(layout, self.pieces) if count == 1 else self.pieces

    def take(self, problems: Array) -> Likelihood:
        """The likelihood of some of the problems."""
        out = Likelihood(self.layout, [part.take(problems) for part in self.rows], len(problems))
        out.offset = self.offset[problems]
        return out

    def _sums(self, x: Array, problems: Any) -> Array:
        p, slot = self.layout.n_linear, self._slot
        total: Any = None
        for piece in self._passes:
            part = piece if self.count == 1 else piece.take(problems)
            jet = part.term(Life(self.layout, x, part.basis))
            buffer = np.empty((self._depth, len(x), part.basis.shape[1]))
            if len(jet.d) + len(jet.h) < len(slot):
                buffer[:] = 0.0
            buffer[0] = jet.v
            for parts in (jet.d, jet.h):
                for key, values in parts.items():
                    buffer[slot[key]] = values
            own = buffer[: len(slot) + 1]
            if part.weight is not None:
                own *= part.weight
            np.multiply(buffer[slot[0, 0]], part.basis[1:, None], out=buffer[len(own) :])
            sums = (buffer.reshape(-1, buffer.shape[2]) @ part.basis.T).reshape(-1, len(x), p + 1)
            if part.kind == "entered":
                # So deep in the tail, dividing by the survival at entry leaves only rounding.
                sums[0, sums[0, :, 0] > 1e7 * part.basis.shape[1]] = np.nan
            total = sums if total is None else total + sums
        return total.transpose(1, 0, 2).reshape(len(x), -1)

    def __call__(self, x: Array, which: Array) -> Point:
        """Evaluate problem ``which[i]`` at the coordinates ``x[i]``."""
        if len(x) <= self._batch:
            sums = self._sums(x, which)
        else:
            parts = np.array_split(np.arange(len(x)), -(-len(x) // self._batch))
            sums = np.concatenate([self._sums(x[part], which[part]) for part in parts])
        value, p = sums[:, 0], self.layout.n_linear
        # Steep life distributions need short steps in log life: about 1 / shape for a Weibull.
        bend = np.abs(sums[:, self._slot[0, 0] * (p + 1)])
        step = np.sqrt((self.failures[which] + np.abs(value)) / bend)
        unit = np.fmin(step[:, None] + self._not_linear, 1.0)
        return Point(
            x, value, sums.take(self._gradient_at, 1), sums.take(self._hessian_at, 1), unit
        )

    def value(self, x: Array, which: Array) -> Array:
        """The log-likelihood alone."""
        parts = (piece.take(which) for piece in self.pieces)
        terms = (r.total(r.term(Life(self.layout, x, r.basis, jets=False))) for r in parts)
        return sum(terms, np.zeros(len(x)))
