"""Features of the life distribution, as quantities."""

from __future__ import annotations

import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from palt_sm._common import Array
from palt_sm.engine.life import Layout, Life, given_survival, log_mean, log_tail_power
from palt_sm.engine.parameters import unpacked
from palt_sm.engine.quantities.base import Derivatives, PastThreshold, Quantity
from palt_sm.engine.solve import Constraint, ImplicitConstraint
from palt_sm.engine.stress import CONSTANT_STRESS, NEVER, History
from palt_sm.families.jet import Number, infinite_where, value_of, where
from palt_sm.families.location_scale import LocationScale

_FAR_CUMHAZ = 25.0  # a power tail has its limiting slope there, to about exp(-25)


def _has_steep_tail(layout: Layout) -> bool:
    """If so, the log cumulative hazard is exponential, and only its asinh suits Newton's method."""
    return any(part.kernel.steep_tail for part in layout.parts)


class OfLife(Quantity):
    """A feature of the life of each column of `basis`, at its `argument`, under its `history`.

    It is that of the units which are working at the age `survived`.
    """

    in_range = True

    def __init__(
        self,
        layout: Layout,
        basis: Array,
        history: History = CONSTANT_STRESS,
        argument: Any = 1.0,
        survived: float = 0.0,
    ) -> None:
        self.layout, self.basis, self.history, self.count = layout, basis, history, basis.shape[1]
        self.argument, self.survived = np.broadcast_to(argument, (1, self.count)), survived

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        raise NotImplementedError

    def life(self, x: Array, jets: bool = True) -> Life:
        """The life that these are features of."""
        return given_survival(self.layout.life(x, self.basis, jets), self.history, self.survived)

    def _ages(self) -> Array:
        """Whether units age at all between `survived` and the time `argument`."""
        unknown = np.isnan(self.argument)
        return (self.history.ages(self.survived, np.nan_to_num(self.argument)) | unknown)[0]

    def _resting(self, time: Any) -> Array:
        time = np.full((1, self.count), time)
        return ((self.history.running_time(np.nan_to_num(time))[1] < 1) & ~np.isnan(time))[0]

    def part(self, rows: Any) -> OfLife:
        """Some of these quantities."""
        out = copy.copy(self)
        out.basis, out.argument = self.basis[:, rows], self.argument[:, rows]
        out.history, out.count = self.history.take(slice(None), rows), out.basis.shape[1]
        return out

    def plain(self, x: Array) -> Array:
        return self._formula(self.life(x, jets=False), self.history, self.argument) + 0 * x[:, :1]

    def value(self, x: Array, k: int) -> Array:
        return self.part(slice(k, k + 1)).plain(x)[:, 0]

    def values(self, x: Array) -> tuple[Array, Array]:
        jet = self._formula(life := self.life(x), self.history, self.argument)
        gradients = life.predictors.gradients(jet)
        gradients[self.before_threshold(jet.v)] = 0.0
        return jet.v, gradients

    def direction(self, k: int) -> Array | None:
        return self.layout.fewer_failures()

    @property
    def folds(self) -> bool:
        return self.layout.has_weak_share and self.survived > 0

    def one(self, x: Array, k: int) -> Derivatives:
        single = self.part(slice(k, k + 1))
        jet = self._formula(life := single.life(x), single.history, single.argument)
        return jet.v[:, 0], *unpacked(life.predictors.totals(jet), self.layout.size)


class _Age(OfLife):
    """A total age, which exceeds that `survived`. Margins apply to the log of what remains."""

    def __new__(cls, layout: Layout | None = None, *args: Any, **kwargs: Any) -> Any:
        """Where some units never fail an age may be infinite, and is of another class."""
        if cls in _LIMITED and layout is not None and layout.limited:
            return _LIMITED[cls](layout, *args, **kwargs)
        return super().__new__(cls)

    @property
    def _clock(self) -> History:
        """The history whose running time the working value is the log of."""
        return CONSTANT_STRESS

    def natural(self, values: Array) -> Array:
        return np.maximum(self._clock.clock_time(np.exp(values)), self.survived)

    def moved(self, values: Array, margin: Array) -> Array:
        if not self.survived:
            return super().moved(values, margin)
        spent = self._clock.running_time(np.full((1, 1), self.survived))[0]
        left = np.maximum(np.exp(values) - spent, np.spacing(spent))
        moved = self._clock.clock_time(spent + left * np.exp(margin * (1 + spent / left)))
        return np.maximum(moved, self.survived)

    def constraint(self, k: int, target: Any) -> Constraint:
        if len(self.layout.acting) == 1:
            return super().constraint(k, target)
        # With several causes an age is a root or an integral, whose derivatives are costly.
        single: Any = self.part(slice(k, k + 1))
        rest = np.atleast_1d(target), self.pivot_candidates(k), self.direction(k)
        value = None if self.folds else partial(single.value, k=0)
        return ImplicitConstraint(value, single._equation, *rest, self.folds)

    def _equation(self, x: Array, log_time: Array) -> Derivatives:
        """A function that is 0 where the one age has these logs, and rises with it."""
        value, gradient, hessian = self.one(x, 0)
        return value - log_time, gradient, hessian


class LifeQuantile(_Age):
    """The time by which the share `argument` has failed.

    It jumps across a rest as the parameters move, so its working value leaves the rests out.
    """

    @property
    def _clock(self) -> History:
        return self.history

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        log_time = life.log_quantile(np.log(-np.log1p(-argument)), history)
        if not history.rests:
            return log_time
        running, pace = history.running_time(time := np.exp(value_of(log_time)))
        out = np.log(running + pace * time * np.expm1(log_time - value_of(log_time)))
        return where(np.isinf(value_of(log_time)), log_time, out)

    def natural_slope(self, values: Array) -> Array:
        """Over cycles with rests, the slope is the mean one."""
        time = self.history.clock_time(running := np.exp(values))
        slope = time if self.history.repeats else np.where(time == np.inf, time, running)
        return np.where(time < self.survived, 0.0, slope)

    def moved(self, values: Array, margin: Array) -> Array:
        """A threshold may lie before the age survived, so its margins apply to its own log."""
        return np.where(
            self.argument == 0, self.natural(values + margin), super().moved(values, margin)
        )

    def least_of(self, k: int) -> list[Quantity]:
        if self.argument[0, k] > 0:
            return []
        arguments = self.basis, self.history, self.argument, self.survived
        return [LifeQuantile(self.layout.only([j]), *arguments) for j in self.layout.acting]

    def constraint(self, k: int, target: Any) -> Constraint:
        if self.argument[0, k] == 0:  # a threshold is no root of the cumulative hazard
            direct = partial(self.one, k=k), np.atleast_1d(target), self.pivot_candidates(k)
            return Constraint(*direct, self.layout.longer_life())
        return super().constraint(k, target)

    def _equation(self, x: Array, log_time: Array) -> Derivatives:
        return super()._equation(x, log_time) if self.history.rests else self._gap(x, log_time)

    def _gap(self, x: Array, log_time: Array) -> Derivatives:
        """The log cumulative hazard of the quantile, less that at each problem's time."""
        life, level = self.life(x), np.log(-np.log1p(-self.argument))
        jet = level - life.log_cumhaz(self.history.at_log(log_time[:, None]))
        jet = np.arcsinh(jet) if _has_steep_tail(self.layout) else jet
        return jet.v[:, 0], *unpacked(life.predictors.totals(jet), x.shape[1])


class _AtTime(OfLife):
    """A chance or a rate of failure at the time `argument`."""

    @property
    def _failing(self) -> Layout:
        """That of the causes whose failures count."""
        return self.layout

    def past_threshold(self, k: int) -> Quantity | None:
        row = self.part(slice(k, k + 1))
        return PastThreshold.of(self._failing, row.basis, row.history, row.argument)


class Reliability(_AtTime):
    """The chance of surviving to `argument`. Its working value is the log cumulative hazard."""

    rises = False

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_cumhaz(history.at(argument))

    def constraint(self, k: int, target: Any) -> Constraint:
        if not _has_steep_tail(self.layout):
            return super().constraint(k, target)
        flatter = _AsinhLogCumhaz(
            self.layout, self.basis, self.history, self.argument, self.survived
        )
        return flatter.constraint(k, np.arcsinh(target))

    def moved(self, values: Array, margin: Array) -> Array:
        """In a location-scale family, margins apply to the standardised log time.

        It is linear in log time, as the log cumulative hazard is only for a Weibull life.
        """
        first, *others = (self.layout.parts[k].kernel for k in self.layout.acting)
        if isinstance(first, LocationScale) and all(type(k) is type(first) for k in others):
            return self.natural(first.moved_cumhaz(values, margin))
        return super().moved(values, margin)

    def natural(self, values: Array) -> Array:
        return np.exp(-np.exp(values))

    def natural_slope(self, values: Array) -> Array:
        return np.exp(values - np.exp(values))

    def certain(self) -> Array:
        return np.where(self._ages(), np.nan, self.natural(np.array(-np.inf)))


class Failed(Reliability):
    """The chance of having failed by `argument`."""

    rises = True

    def natural(self, values: Array) -> Array:
        return -np.expm1(-np.exp(values))


class _AsinhLogCumhaz(_AtTime):
    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return np.arcsinh(life.log_cumhaz(history.at(argument)))


class Hazard(_AtTime):
    """The failure rate at the time `argument`."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_hazard(history.at(argument))

    @property
    def folds(self) -> bool:
        return self.layout.limited

    def certain(self) -> Array:
        return np.where(self._resting(self.argument), 0.0, np.nan)


class Scale(OfLife):
    """The family's scale, under the stress at which each row starts."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_scale(history)

    def direction(self, k: int) -> Array | None:
        return self.layout.longer_life()

    def certain(self) -> Array:
        return np.where(self._resting(0.0), np.inf, np.nan)


class ScaleRatio(Scale):
    """One scale over another, for a `basis` that is the difference of theirs."""

    in_range = False

    def direction(self, k: int) -> None:
        return None


class Incidence(_AtTime):
    """The chance of having failed from one `cause` by `argument`, worked with as a logit."""

    cause = 0

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        late = np.log(np.where(argument > self.survived, argument, self.survived + 1))
        log_p = life.log_incidence(history, late - np.inf, late, self.cause)
        return log_p - np.log(-np.expm1(log_p))

    @property
    def _failing(self) -> Layout:
        return self.layout.only([self.cause])

    def direction(self, k: int) -> Array | None:
        return self._failing.fewer_failures()

    def natural(self, values: Array) -> Array:
        return special.expit(values)

    def natural_slope(self, values: Array) -> Array:
        return special.expit(values) * special.expit(-values)

    def certain(self) -> Array:
        return np.where(self._ages(), np.nan, 0.0)


class _TailPower(OfLife):
    """``t h(t)`` far in the tail, where survival falls as that power of time."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        far = value_of(life.log_quantile(np.log(argument), history))
        return log_tail_power(life, history, far)

    def pivot_candidates(self, k: int) -> list[int]:
        return self.layout.shape_coordinates

    def direction(self, k: int) -> None:
        return None


class MeanLife(_Age):
    """Mean life, which may be infinite."""

    def tail(self) -> Quantity | None:
        return _TailPower(self.layout, self.basis, self.history, _FAR_CUMHAZ)

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_mean(history)

    def certain(self) -> Array:
        return np.where(self.history.halts, np.full(self.count, np.inf), np.nan)

    def _closed(self, x: Array) -> bool:
        first = self.part(slice(1)).life(x[:1], jets=False)
        return (
            self.history.steady
            and first.log_mean(self.history.take(slice(1), slice(1))) is not None
        )

    def _means(self, x: Array, order: int) -> list[Array]:
        """The log means, with as many orders of derivatives. Equal rows are worked out once."""
        layout, history = self.layout, self.history
        shift = None if self.survived or not history.steady else layout.scale_rows()
        # Rows that differ only in scale have means in proportion.
        keys = np.vstack([np.delete(self.basis, shift or [], 0), history.signature(self.count)]).T
        first, back = np.zeros(1, int), np.zeros(self.count, int)
        if (keys != keys[0]).any():
            first, back = np.unique(keys, True, True, axis=0)[1:]
        rows = (self.part(slice(k, k + 1)) for k in first)
        parts = zip(*(log_mean(layout, x, r.basis, r.history, r.survived, order) for r in rows))
        out = [np.stack(part, axis=1)[:, back.ravel()] for part in parts]
        if shift is not None:
            slopes = (self.basis[shift][:, first[back.ravel()]] - self.basis[shift]).T
            out[0] += x[:, : len(shift)] @ slopes.T
            for gradient in out[1:2]:
                gradient[:, :, : len(shift)] += slopes
        return out

    def plain(self, x: Array) -> Array:
        return super().plain(x) if self._closed(x) else self._means(x, 0)[0]

    def values(self, x: Array) -> tuple[Array, Array]:
        values, gradients = super().values(x) if self._closed(x) else self._means(x, 1)
        return values, gradients

    def one(self, x: Array, k: int) -> Derivatives:
        if self._closed(x):
            return super().one(x, k)
        row = self.part(slice(k, k + 1))
        value, gradient, hessian = log_mean(self.layout, x, row.basis, row.history, self.survived)
        return value, gradient, hessian


class _FinalCumhaz(OfLife):
    """The limit of the cumulative hazard, over that at which the share `argument` has failed."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_cumhaz(history.at(NEVER + 0 * argument)) - np.log(-np.log1p(-argument))

    def direction(self, k: int) -> Array:
        return self.layout.weak_share_direction()


class _LimitedQuantile(LifeQuantile):
    """A quantile that is infinite beyond the weak share."""

    def tail(self) -> Quantity:
        return _FinalCumhaz(self.layout, self.basis, self.history, self.argument, self.survived)

    def constraint(self, k: int, target: Any) -> Constraint:
        """Near the weak share a quantile is too steep a function of it to be held directly."""
        if self.argument[0, k] == 0:
            return super().constraint(k, target)
        single: Any = self.part(slice(k, k + 1))
        rest = np.minimum(np.atleast_1d(target), np.log(NEVER)), self.pivot_candidates(k)
        return ImplicitConstraint(None, single._equation, *rest, self.direction(k), self.folds)

    def _equation(self, x: Array, log_time: Array) -> Derivatives:
        if self.history.rests:
            time = self.history.clock_time(np.exp(log_time[:, None]))
            log_time = np.log(time.clip(0, NEVER))[:, 0]
        return self._gap(x, log_time)


class _InfiniteMean(_Age):
    """The mean life of units of which some never fail."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return infinite_where(True, life.log_survival(history.at(argument)))

    def never_failing(self) -> Quantity:
        return Reliability(self.layout, self.basis, self.history, NEVER)

    def certain(self) -> Array:
        return np.full(self.count, np.inf)


_LIMITED: dict[type, type[_Age]] = {LifeQuantile: _LimitedQuantile, MeanLife: _InfiniteMean}
OF_LIFE: dict[str, type[OfLife]] = {
    "median": LifeQuantile,
    "mean": MeanLife,
    "scale": Scale,
    "quantile": LifeQuantile,
    "reliability": Reliability,
    "hazard": Hazard,
    "cdf": Failed,
}
