"""Stress that changes in steps, each with an acceleration factor of its own.

With change times ``tau_j`` and factors ``a_j``, ``u(t) = min(t, tau_1) + sum_j a_j * spell_j(t)``,
where a spell is the time spent in that step by ``t``. A time equal to a change is before it.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.parameters import Predictor, Predictors, SumOfExponentials, combine
from palt_sm.engine.stress.history import Exposure, Monotone, VaryingHistory, pick
from palt_sm.families.jet import ONE, Jet, Number, value_of, where

# The log factors are first estimated as if life were exponential. A rising hazard inflates those,
# so the first start shrinks them. Later starts shift them far each way, to reach any maximum at
# which the shape, and not the stress, explains the change in the failure rate.
_SHRINK, _SHIFTS = 0.7, (3.0, -3.0, -6.0)


def _ends(change: Array) -> Array:
    return np.concatenate([change[:, 1:], np.full(change[:, :1].shape, np.inf)], axis=1)


def _spells(time: Array, change: Array) -> tuple[Array, Array]:
    """The time before the first change, and that in each later step: (problems, steps, rows)."""
    spells = np.minimum(time[:, None], _ends(change)) - change
    return np.minimum(time, change[:, 0]), np.fmax(spells, 0.0, out=spells)


def _factors(predictors: Predictors) -> Array:
    return np.exp(predictors.x[:, predictors.layout.step_columns])


class StepExposure(Exposure):
    """`inside` is 1 for the step that each time lies in, and has the shape of `spells`."""

    varies = True

    def __init__(
        self, log_time: Array, change: Array, before: Array, spells: Array, inside: Array
    ) -> None:
        self.log_time, self.change = log_time, change
        self.before, self.spells, self.inside = before, spells, inside

    def take(self, problems: Any, rows: Any) -> StepExposure:
        return StepExposure(*(pick(part, problems, rows) for part in vars(self).values()))

    def log(self, predictors: Predictors) -> Number:
        factors = _factors(predictors)
        total = self.before + combine(factors, self.spells)
        if not predictors.jets:
            return np.log(total)
        # The variable is exposure over its present value, so its gradient is the steps' shares.
        shares = self.spells / total[:, None]
        shares *= factors[:, :, None]
        k = predictors.add(SumOfExponentials(predictors.layout.step_columns, shares))
        return Jet(np.log(total), {k: ONE}, {(k, k): -1.0})

    def log_rate(self, predictors: Predictors) -> Number:
        return predictors.linear(predictors.layout.step_columns, self.inside)

    def same_step(self, other: Any) -> Any:
        return (self.inside == other.inside).all(axis=1)

    def log_integral(self, predictors: Predictors, log_g: Monotone) -> Number:
        """``sum_j a_j D_j``, where ``D_j`` is the rise of G within step j by time t.

        The ``D_j`` are jets in other predictors ``v_k``. The mixed derivatives are those of
        ``v_k`` times the linear function whose gradient is ``a_j dD_j / dv_k``.
        """
        time, change = np.broadcast_arrays(self.log_time[:, None], np.log(self.change))
        ends = np.concatenate([np.minimum(time, change), time[:, :1]], axis=1).swapaxes(0, 1)
        levels = log_g(np.where(ends > -np.inf, ends, ends[-1]))
        last = value_of(levels)[-1]
        levels = where(ends + value_of(levels) > -np.inf, np.exp(levels - last), 0.0)
        factors = np.vstack([np.ones(len(predictors.x)), _factors(predictors).T])[:, :, None]

        def rises(part: Array) -> Array:
            return np.diff(part, axis=0, prepend=0.0) * factors

        total = rises(value_of(levels)).sum(axis=0) + (last == -np.inf)
        if not predictors.jets:
            return np.log(total) + last
        shares, columns = levels.map(lambda p: rises(p) / total), predictors.layout.step_columns
        jet = shares.map(lambda part: part.sum(axis=0))
        jet.v[last == -np.inf] = 1.0
        jet.d[predictors.add(SumOfExponentials(columns, shares.v[1:].swapaxes(0, 1)))] = ONE
        for k, part in shares.d.items():
            jet.h[k, predictors.add(Predictor(columns, part[1:].swapaxes(0, 1)))] = ONE
        return np.log(jet) + (np.log(total) + last)

    @classmethod
    def starts(cls, layout: Any, terms: Sequence[Any], count: int) -> list[Array]:
        time, failures = np.zeros((2, count, layout.n_steps + 1))
        for term in terms:
            exposure, rows = term.exposure, np.ones((1, term.size))
            time[:, 0] += term.total(exposure.before)
            time[:, 1:] += Predictor(slice(0), exposure.spells).total(term.weighted(rows))
            failed = term.weighted(rows * term.failed)
            failures[:, 0] += failed.sum(axis=1)
            failures[:, 1:] += Predictor(slice(0), exposure.inside).total(failed)
        failures[:, 0] -= failures[:, 1:].sum(axis=1)
        rate = np.log((failures + 0.5) / time)
        rate = np.nan_to_num(rate[:, 1:] - rate[:, :1], nan=0.0, posinf=0.0, neginf=0.0)
        out = np.zeros((1 + len(_SHIFTS), count, layout.size))
        out[:, :, layout.step_columns] = [rate * _SHRINK, *(rate + shift for shift in _SHIFTS)]
        return list(out)


def _within_step(log_g: Number, gap: Number, log_span: Number) -> Number:
    """Give ``log G(t)`` its derivatives, where t makes the `gap` between two log integrals 0.

    Within a step the integral ``I`` is linear in G with slope ``r``. So G moves by
    ``expm1(gap) * I / r``, exactly, and `log_span` is ``log(I / r)``.
    """
    return log_g + np.log1p(np.expm1(gap - value_of(gap)) * np.exp(log_span - log_g))


class Steps(VaryingHistory):
    """`change` has the shape (problems, steps, rows). A change at ``inf`` never comes."""

    def __init__(self, change: Array) -> None:
        self.change = change

    @classmethod
    def of_rows(cls, change: Any) -> Steps:
        """The history of one problem, from a row of change times for all rows or for each."""
        return cls(np.array(change, float, ndmin=2).T[None])

    @property
    def steady(self) -> bool:
        return not ((self.change > 0) & (self.change < np.inf)).any()

    def breaks(self, until: float = np.inf, most: int | None = None) -> Array:
        return self.change[0, self.change[0, :, 0] < until, 0][:most]

    def breaks_between(self, early: Array, late: Array, most: int) -> Array:
        return self.change.swapaxes(1, 2)

    def columns(self) -> dict[str, Any]:
        return {"change_time": self.change[0].T}

    def take(self, problems: Any, rows: Any) -> Steps:
        return Steps(pick(self.change, problems, rows))

    def joined(self, parts: Sequence[Any], sizes: Sequence[int]) -> Steps:
        if len(parts) == 1:
            return self
        shapes = [(*self.change.shape[:2], size) for size in sizes]
        return Steps(np.concatenate([*map(np.broadcast_to, (p.change for p in parts), shapes)], 2))

    def signature(self, rows: int) -> Array:
        return np.broadcast_to(self.change[0], (self.change.shape[1], rows))

    def at(self, time: Array) -> StepExposure:
        change, times = self.change, time[:, None]
        inside = ((times > change) & (times <= _ends(change))).astype(float)
        return StepExposure(np.log(time), change, *_spells(time, change), inside)

    def _inverse(self, predictors: Predictors, exposure: Array) -> Array:
        """Time is piecewise linear in exposure too, with the inverse factors."""
        change, factors = self.change, _factors(predictors)
        widths = np.where(change[:, 1:] < np.inf, np.diff(change, axis=1), np.inf)
        reached = np.cumsum(widths * factors[:, :-1, None], axis=1) + change[:, :1]
        first = np.broadcast_to(change[:, :1], (len(reached), 1, change.shape[2]))
        before, spells = _spells(exposure, np.concatenate([first, reached], axis=1))
        return before + combine(1 / factors, spells)

    def log_time_at(self, predictors: Predictors, log_exposure: Number) -> Number:
        time = self._inverse(predictors, np.exp(value_of(log_exposure)))
        later = np.log(time)
        if predictors.jets:
            exposure = self.at(time)
            reached = exposure.log(predictors)
            span = reached - exposure.log_rate(predictors)
            later = _within_step(later, log_exposure - reached, span)
        return where(value_of(log_exposure) > np.log(self.change[:, 0]), later, log_exposure)

    def log_g_at(
        self, predictors: Predictors, log_integral: Number, log_g: Monotone, inverse: Monotone
    ) -> Number:
        change = self.change.swapaxes(0, 1)
        comes = (change > 0) & (change < np.inf)
        levels = np.exp(value_of(log_g(np.log(np.where(comes, change, 1.0)))))
        on_g = Steps(np.where(comes, levels, change).swapaxes(0, 1))
        later = np.log(on_g._inverse(predictors, np.exp(value_of(log_integral))))
        if predictors.jets:
            exposure = self.at_log(value_of(inverse(later)))
            reached = exposure.log_integral(predictors, log_g)
            span = reached - exposure.log_rate(predictors)
            later = _within_step(log_g(exposure.log_time), log_integral - reached, span)
        return where(value_of(log_integral) > np.log(on_g.change[:, 0]), later, log_integral)
