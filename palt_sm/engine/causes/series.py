"""A unit that fails from the first of several independent causes: ``H = sum_k H_k``."""

from __future__ import annotations

import copy
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from palt_sm._common import Array, quiet
from palt_sm._refusals import refusal
from palt_sm.engine.causes.incidence import log_incidence
from palt_sm.engine.life import Layout, Life
from palt_sm.engine.parameters import Predictor, Predictors, unpacked
from palt_sm.engine.stress import Exposure, History
from palt_sm.families.jet import Jet, Number, value_of, variable, where
from palt_sm.families.special import log_sum

_SOLVED = 1e-12  # a step in log time after which only rounding is left
_SECANT = 1e-7  # a shorter step leaves too few digits for a slope, and the last one is kept
_ATTEMPTS = 100  # enough for bisection alone
_STEP = 1e-6  # in log cumulative hazard, for the one derivative that is taken numerically

Place = tuple[slice, slice]  # a cause's own coordinates, and its rows in a basis


class _AllPredictors(Predictors):
    """Those of every cause, in their coordinates one after another. Results are in the model's."""

    def __init__(self, layout: Any, x: Array, rows: int, jets: bool) -> None:
        self.expansion = layout.expansion
        super().__init__(layout, x @ self.expansion.T, [], jets)
        self.rows = rows

    def gradients(self, jet: Number) -> Array:
        return super().gradients(jet) @ self.expansion

    def totals(self, jet: Jet, weight: Any = None) -> Array:
        gradient, hessian = unpacked(super().totals(jet, weight), len(self.expansion))
        hessian = (self.expansion.T @ hessian @ self.expansion).reshape(len(gradient), -1)
        return np.hstack([gradient @ self.expansion, hessian])


class _CausePredictors(Predictors):
    """One cause's, which take their numbers among `everyone`'s."""

    def __init__(self, layout: Any, everyone: Predictors, columns: slice, basis: Array) -> None:
        linear = layout.predictors(basis)
        super().__init__(layout, everyone.x[:, columns], linear, jets=False)
        self.everyone, self.first, self.jets = everyone, columns.start, everyone.jets
        if self.jets:
            self.values = [variable(v, self.add(p)) for v, p in zip(self.values, linear)]

    def add(self, predictor: Predictor) -> int:
        moved = copy.copy(predictor)
        moved.span = (predictor.span[0] + self.first, predictor.span[1] + self.first)
        moved.columns = slice(*moved.span)
        return self.everyone.add(moved)


class SeriesOfCauses(Life):
    """The life of a unit that fails with the first of its `lives`."""

    lives: Any = None  # set for each series, in place of the property

    def __init__(
        self, layout: Layout, x: Array, basis: Array, jets: bool, places: Sequence[Place]
    ) -> None:
        self.layout, self.x, self.basis = layout, x, basis
        self.predictors = _AllPredictors(layout, x, basis.shape[1], jets)
        self.lives = {}
        for k in layout.acting:
            part, (columns, rows) = layout.parts[k], places[k]
            self.lives[k] = part.link(_CausePredictors(part, self.predictors, columns, basis[rows]))

    def log_cumhaz(self, exposure: Exposure) -> Number:
        return log_sum([life.log_cumhaz(exposure) for life in self.lives.values()])

    def log_survival(self, exposure: Exposure) -> Number:
        return sum(life.log_survival(exposure) for life in self.lives.values())

    def log_cumhaz_between(self, early: Exposure, late: Exposure) -> Number:
        return log_sum([life.log_cumhaz_between(early, late) for life in self.lives.values()])

    def shares(self, exposure: Exposure) -> Array:
        return special.softmax(np.broadcast_arrays(*map(value_of, self.log_hazards(exposure))), 0)

    def log_hazard(self, exposure: Exposure) -> Number:
        return log_sum(self.log_hazards(exposure))

    def log_density(self, exposure: Exposure) -> Number:
        return log_sum([self.log_cause_density(exposure, k) for k in self.lives])

    def log_cause_density(self, exposure: Exposure, cause: int) -> Number:
        others = (life.log_survival(exposure) for k, life in self.lives.items() if k != cause)
        return sum(others, self.lives[cause].log_density(exposure))

    def log_incidence(self, history: History, early: Array, late: Array, cause: Any) -> Number:
        return log_incidence(self, history, early, late, cause)

    def log_fates(self, history: History, early: Array, late: Array) -> list[Number]:
        working = self._log_working(history, early, late)
        failing = (self.log_incidence(history, np.log(early), np.log(late), k) for k in self.lives)
        return [log - working for log in (*failing, self.log_survival(history.at(late)))]

    @property
    def _first(self) -> Life:
        return next(iter(self.lives.values()))

    def log_scale(self, history: History) -> Number:
        if len(self.lives) > 1:
            raise refusal("which='scale'", "several causes")
        return self._first.log_scale(history)

    def probability_scale(self, s: Array) -> Array:
        return s if len(self.lives) > 1 else self._first.probability_scale(s)

    def _log_slope(self, exposure: Exposure, log_cumhaz: Number) -> Number:
        """The log of the slope of the log cumulative hazard in log time."""
        return self.log_hazard(exposure) + exposure.log_time - log_cumhaz

    @quiet
    def _solve(self, s: Array, history: History) -> Array:
        """The root lies between the first times at which a cause has its share of `s`, and all."""
        share = np.log(len(self.lives))
        ends = np.array(
            np.broadcast_arrays(
                *(
                    life.log_quantile(level, history)
                    for level in (s - share, s)
                    for life in self.lives.values()
                )
            )
        )
        low, high = ends.reshape(2, len(self.lives), *ends.shape[1:])
        # The causes may reach together what none does alone.
        bracket = np.fmin.reduce(low), np.minimum(np.fmin.reduce(high), np.log(self.layout.horizon))
        s = np.broadcast_to(s, high[0].shape)
        return self._refined(s, history, *bracket, share / (high - low), bracket[1])

    def _refined(
        self, s: Array, history: History, low: Array, high: Array, slopes: Array, y: Array
    ) -> Array:
        """Newton's method, with a secant for the slope of each cause's log cumulative hazard.

        That is exact for a Weibull, and needs no hazard. Steps that leave the bracket bisect it.
        """
        step = last = np.zeros(1)
        for _ in range(_ATTEMPTS):
            exposure = history.at_log(y)
            each = np.array([life.log_cumhaz(exposure) for life in self.lives.values()]) - s
            slopes = np.where(np.abs(step) > _SECANT, (each - last) / step, slopes)
            total = (shares := np.exp(each)).sum(axis=0)
            low, high = np.where(total < 1, y, low), np.where(total < 1, high, y)
            newton = y - np.log(total) * total / np.fmax(shares * slopes, 0.0).sum(axis=0)
            moved = np.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
            y, step, last = moved, moved - y, each
            left = np.flatnonzero((np.abs(step) > _SOLVED * (1 + np.abs(y))).any(axis=1))
            if 2 * len(left) < len(y):  # a few problems take longer, at changes of stress
                break
        if 0 < 2 * len(left) < len(y):
            some: Any = self.layout.life(self.x[left % len(self.x)], self.basis, jets=False)
            bracket = low[left], high[left]
            y[left] = some._refined(
                s[left], history.take(left, slice(None)), *bracket, slopes[:, left], y[left]
            )
        return y

    def _log_quantile(self, s: Array, history: History) -> Number:
        """With ``f`` the log cumulative hazard less `s`, the root moves by ``m - m**2 f''/(2 f')``.

        There ``m = -f/f'``, and primes are slopes in log time.
        """
        if len(self.lives) == 1:
            return self._first.log_quantile(s, history)
        if (start := value_of(s) == -np.inf).any():  # the earliest of the causes' thresholds
            each = (life.log_quantile(s, history) for life in self.lives.values())
            first = functools.reduce(lambda a, b: where(value_of(a) < value_of(b), a, b), each)
            return where(start, first, self.log_quantile(where(start, 0.0, s), history))
        if not self.predictors.jets:
            return self._solve(s, history)
        plain: Any = self.layout.life(self.x, self.basis, jets=False)
        y = plain._solve(value_of(s), history)
        reached = self.log_cumhaz(exposure := history.at_log(y))
        log_slope = self._log_slope(exposure, reached)
        gap = s - reached
        move = (gap - gap.v) * np.exp(-log_slope)
        step, sides = _STEP / np.exp(log_slope.v), []
        for way in (-step, step):
            beside = history.at_log(y + way)
            sides.append((plain._log_slope(beside, plain.log_cumhaz(beside)) - log_slope.v) / way)
        # The lesser of the two is not taken across a change of stress.
        curvature = np.where(np.abs(sides[0]) < np.abs(sides[1]), *sides)
        return move - move * move * (curvature / 2) + y
