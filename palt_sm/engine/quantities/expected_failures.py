"""The expected number of failures among working units, as a quantity.

A unit of age ``a`` fails within a further time ``d``, and under a warranty that ends at the age
``w``, with probability ``p = 1 - S(min(a + d, w)) / S(a)``. ``S`` is 1 up to age 0, so a negative
age is that of a unit which has yet to enter service. ``q`` is ``1 - p``.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from palt_sm._common import LOG_UNDERFLOW, Array, distinct
from palt_sm.engine.life import Layout
from palt_sm.engine.parameters import BLOCK, unpacked
from palt_sm.engine.quantities.base import Derivatives, PastThreshold, Quantity
from palt_sm.engine.quantities.recombination import recombine
from palt_sm.engine.stress import Exposure, History
from palt_sm.families.jet import value_of, where

_FEW_ROWS = 64  # up to which only equal rows are merged
# Sets of parameters: up to so many are all matched. Of more, so many are matched in turn, until
# the result holds at so many others.
_FEW_SETS, _MATCHED, _CHECKED = 32, (8, 16, 32, 64, 128, 256), 8
_GROUPS = 16  # for each set matched, whose four sums have three degrees of freedom
_NEARBY = (0.8, 1.25)  # multiples of the span that are matched too, for a search over spans
# The relative error allowed in the expected failures, or in the survivors if those are fewer. The
# Monte Carlo error of a limit is some hundred times that.
_TOLERANCE = 1e-4


def count_terms(log_surviving: Array) -> Array:
    """``p``, ``q``, ``p p q`` and ``p q q``, on a new first axis. They give a count's moments."""
    p, q, ppq, pqq = terms = np.empty((4, *log_surviving.shape))
    np.negative(np.expm1(log_surviving), out=p)
    np.exp(log_surviving, out=q)
    np.multiply(p, variance := p * q, out=ppq)
    np.multiply(q, variance, out=pqq)
    return terms


def _spaced(x: Array, count: int) -> Array:
    """So many rows, at ever wider intervals from the first to the last."""
    return x[np.arange(count) + np.geomspace(1, len(x) - count + 1, count).astype(int) - 1]


@dataclass
class ExpectedFailures(Quantity):
    """Among the `units` of each row, now at their `ages`, in the further time `span`.

    The working value is ``log(-log s)``, where ``s`` is the share expected to survive.
    """

    layout: Layout
    basis: Array
    history: History
    ages: Array
    units: Array
    warranty: float = np.inf
    span: float = np.inf

    count, in_range = 1, True

    def _rows(self, rows: Array, units: Array) -> ExpectedFailures:
        basis, history = self.basis[:, rows], self.history.take(slice(None), rows)
        return replace(self, basis=basis, history=history, ages=self.ages[rows], units=units)

    @cached_property
    def _ends(self) -> Array:
        return np.minimum(self.ages + self.span, self.warranty)

    @cached_property
    def _at_risk(self) -> Array:
        return (self._ends > 0) & (self.ages < self.warranty) & (self.units > 0)

    def within(self, span: float) -> ExpectedFailures:
        """The same in another further time, with only the rows that can fail in it."""
        out = replace(self, span=span)
        ageing = span == np.inf or self.history.ages(self.ages.clip(0), out._ends.clip(0)[None])[0]
        rows = np.flatnonzero(out._at_risk & ageing)
        return out if len(rows) == len(out.units) else out._rows(rows, out.units[rows])

    @cached_property
    def _exposures(self) -> tuple[Exposure, Exposure]:
        """At the start and the end. A time that does not count is replaced by one that exists."""
        late = np.where(self._at_risk, self._ends, self.span)[None]
        return self.history.at(np.where(self.ages > 0, self.ages, late)), self.history.at(late)

    def log_surviving(self, x: Array) -> Iterator[Array]:
        """For a few of the problems at a time, each row's ``log q``."""
        for some in np.array_split(x, min(len(x), 1 + len(x) * len(self.units) // BLOCK)):
            life = self.layout.life(some, self.basis, jets=False)
            log = life.log_surviving(*self._exposures, self.ages > 0)
            # A unit that has outlived the life which these parameters allow fails at once.
            yield np.where(self._at_risk, np.fmax(np.minimum(log, 0.0), -np.inf), 0.0)

    def sums(self, x: Array) -> Array:
        """Those of the `count_terms` over the units: (4, problems)."""
        return np.hstack([count_terms(log) @ self.units for log in self.log_surviving(x)])

    def _recombined(self, x: Array) -> ExpectedFailures:
        def terms(rows: Array) -> Iterator[Array]:
            some = self._rows(rows, self.units[rows])
            nearby = ((replace(some, span=self.span * multiple), x[:1]) for multiple in _NEARBY)
            for part, points in ((some, x), *nearby):
                for log in part.log_surviving(points):
                    yield count_terms(log).reshape(-1, len(rows))

        return self._rows(*recombine(terms, self.units, _GROUPS * (len(x) + len(_NEARBY))))

    def _merged(self) -> ExpectedFailures:
        """With equal rows as one, as are a group's survivors at the end of a test."""
        row, first = distinct(self.history.signature(len(self.units)), self.basis, self.ages)
        return self._rows(first, np.bincount(row, self.units))

    def condensed(self, x: Array) -> ExpectedFailures:
        """A few of the rows, weighted so as to have the `sums` of all at the parameters `x`.

        Of many parameters, some are matched: most of them far out, so that the rest lie in between.
        """
        if len(self.units) <= _FEW_ROWS:
            return self._merged()
        if len(x) <= _FEW_SETS:
            return self._recombined(x)
        x = x[np.argsort(-(((x - x.mean(axis=0)) / (x.std(axis=0) + 1e-300)) ** 2).sum(axis=1))]
        # Alternate rows of x are kept apart, so that none which is checked has been matched.
        checked, true = _spaced(x[1::2], _CHECKED), None
        for count in _MATCHED:
            if len(self.units) <= 4 * count or 2 * count >= len(x):
                break
            few = self._recombined(_spaced(x[::2], count))
            true = self.sums(checked)[:2] if true is None else true
            if (np.abs(few.sums(checked)[:2] - true) <= _TOLERANCE * np.maximum(true, 1)).all():
                return few
        return self

    def _cumhaz(self, log: Array) -> Array:
        """``-log s``, accurate whether few units fail or nearly all."""
        shares, top = self.units / self.units.sum(), log.max(axis=1)
        failed = -np.expm1(log) @ shares
        return np.where(
            failed < 0.5, -np.log1p(-failed), -np.log(np.exp(log.T - top).T @ shares) - top
        )

    def value(self, x: Array, k: int) -> Array:
        return np.log(np.concatenate([*map(self._cumhaz, self.log_surviving(x))]))

    def one(self, x: Array, k: int) -> Derivatives:
        life = self.layout.life(x, self.basis)
        log = life.log_surviving(*self._exposures, self.ages > 0)
        below = log - value_of(log).max(axis=1, keepdims=True)
        left = where(below.v > -LOG_UNDERFLOW, np.exp(below), 0.0)
        sums = life.predictors.totals(left, self.units) / (left.v @ self.units)[:, None]
        (slope, curvature), cumhaz = unpacked(sums, x.shape[1]), self._cumhaz(log.v)[:, None]
        outer = slope[:, :, None] * slope[:, None]
        hessian = (outer - curvature - outer / cumhaz[:, None]) / cumhaz[:, None]
        return np.log(cumhaz[:, 0]), -slope / cumhaz, hessian

    def past_threshold(self, k: int) -> Quantity | None:
        return PastThreshold.of(self.layout, self.basis, self.history, self._ends * self._at_risk)

    def direction(self, k: int) -> Array | None:
        return self.layout.fewer_failures()

    @property
    def folds(self) -> bool:
        return self.layout.has_weak_share and bool((self.ages > 0).any())

    def natural(self, values: Array) -> Array:
        return self.units.sum() * -np.expm1(-np.exp(values))
