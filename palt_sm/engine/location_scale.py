"""The likelihood of failures and survivors under a law of log time, differentiated by hand.

It equals the general `Likelihood`, with a third of the array operations. With ``w`` the log of a
unit's exposure in units of its scale and ``k`` the steepness, ``z = k w`` has a fixed law, whose
log density or log survival is ``f(z)``. A failure also adds ``log k`` and the log of
``d log u / d log t``. If ``W`` is the gradient of ``w``, and ``s`` is ``log k``, the sums are:

    gradient        k f' W                  in s:  f' z + failed
    Hessian         k**2 f'' W W' + k f' (the Hessian of w)
    across with s   k (f'' z + f') W        twice in s:  (f'' z + f') z
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.layout import Layout
from palt_sm.engine.likelihood import Likelihood
from palt_sm.engine.predictors import Predictors
from palt_sm.engine.single_peak import is_single_peak
from palt_sm.engine.solver import Point
from palt_sm.engine.starts import starts
from palt_sm.engine.terms import LikelihoodTerm

_PLACES = np.array(
    [[0.25], [0.5], [0.75], [1.0]]
)  # on the way from a maximum to each further start


def _row_sums(a: Array, b: Array) -> Array:
    return a[0] @ b.T if len(a) == 1 else (a[:, None] @ b[:, :, None])[:, 0, 0]


class LocationScaleLikelihood(Likelihood):
    """For a family that gives its `standard` law, the time link, and no shape terms."""

    def __init__(
        self, layout: Layout, terms: Sequence[LikelihoodTerm], count: int = 1, offset: Any = 0.0
    ) -> None:
        super().__init__(layout, terms, count, offset)
        self._kernel = cast(Any, layout.kernel)
        self._sign = self._kernel.steepness(1.0) - self._kernel.steepness(0.0)
        self._shape = slice(layout.n_linear, layout.n_linear + layout.n_shapes)
        # The failures' log rates are linear in the coordinates, so they are summed once.
        self._log_rates = None
        if self.terms[0].exposure.varies:
            self._log_rates, zero = np.zeros((count, layout.size)), np.zeros((1, layout.size))
            self._log_times = np.zeros(count)
            for term in (term for term in self.blocks if term.has_failures):
                term.exposure.log_rate(own := Predictors(layout, zero, (), jets=True))
                failures = term.weighted(term.failed * term.basis[:1])
                self._log_rates[:, own.newest.columns] += own.newest.total(failures)
                self._log_times += term.failure_total(term.exposure.log_time)

    def has_one_peak(self, top: Point) -> bool:
        along = self.terms[0].exposure.coefficient(self.layout)
        if along is None or self.count > 1 or self.layout.constant is None:
            return False
        here = top.x * (np.arange(self.layout.size) < self.layout.n_linear)
        bases = np.vstack([here + _PLACES * (end - here) for end in self._bases[1:]])
        failures = self.failures.repeat(len(bases))
        near_profile = next(starts(self.layout, self.blocks, failures, [bases], None))
        return is_single_peak(self, top, near_profile, along)

    def _steepness(self, x: Array) -> Array:
        return self._kernel.steepness(x[:, self._shape]) + (0.0 if self._sign else 0 * x[:, :1])

    def _outside(self, x: Array, which: Array, log_k: Array) -> Array:
        """What the failures add apart from ``f`` and the log of their exposure."""
        total = self.failures[which] * log_k[:, 0]
        if self._log_rates is None:
            return total
        return total + (self._log_rates[which] * x).sum(axis=1) + self._log_times[which]

    def value(self, x: Array, which: Array) -> Array:
        log_k = self._steepness(x)
        k, total = np.exp(log_k), self._outside(x, which, log_k)
        for term, (linear, *_) in zip(self._blocks_of(which), self._predictors):
            log_u = term.exposure.log(Predictors(self.layout, x, (), jets=False))
            rows = self._kernel.standard((linear.value(x) + log_u) * k, term.failed, 0)[0]
            total += term.total(rows)
            if self._log_rates is not None:
                total -= term.failure_total(log_u)
        return total

    def _totals(self, x: Array, which: Array) -> tuple[Array, ...]:
        sums: Any = None
        log_k, (count, size) = self._steepness(x), x.shape
        k, gradient, hessian = np.exp(log_k), np.zeros(x.shape), np.zeros((count, size, size))
        value = self._outside(x, which, log_k)
        for term, (linear, *_) in zip(self._blocks_of(which), self._predictors):
            z, history = linear.value(x), None
            if self._log_rates is None:
                z += term.exposure.log_time
            else:
                log_u = term.exposure.log(own := Predictors(self.layout, x, (), jets=True)).v
                z, history, linear = z + log_u, own.newest, linear.plus(own.newest)
                value -= term.failure_total(log_u)
            z *= k
            rows, slope, bend = self._kernel.standard(z, term.failed, 2)
            if term.weight is None:
                value += rows @ term.basis[0]
            else:
                value += _row_sums(term.weight, rows)
                slope, bend = slope * term.weight, bend * term.weight
            across = bend * z
            across += slope
            parts: Any = linear.total(slope), linear.cross(linear, bend), linear.total(across)
            parts += _row_sums(slope, z), _row_sums(across, z), bend @ term.basis[0]
            sums = parts if sums is None else tuple(map(np.add, sums, parts))
            if history is not None:
                failures, at = term.weighted(term.failed * term.basis[:1]), history.columns
                weights = k * slope - failures
                gradient[:, at] -= history.total(failures + 0 * k)
                curved = history.curvature(weights, history.total(weights))
                hessian[:, at, at] += (curved - history.cross(history, weights)).reshape(
                    count, at.stop - at.start, -1
                )

        first, second, across, in_shape, twice, level = sums
        at, shape = linear.columns, self._shape
        gradient[:, at] += k * first
        hessian[:, at, at] += (k * k * second).reshape(count, at.stop, -1)
        if self._sign:
            gradient[:, shape.start] = self._sign * (in_shape + self.failures[which])
            hessian[:, at, shape.start] = hessian[:, shape.start, at] = self._sign * k * across
            hessian[:, shape.start, shape.start] = twice
        if self._log_rates is not None:
            gradient += self._log_rates[which]
        return value, gradient, hessian, k[:, 0] ** 2 * level
