"""Functions of the parameters, each on a working scale where it may take any value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.constraints import Constraint
from palt_sm.engine.history import CONSTANT_STRESS, History
from palt_sm.engine.layout import Layout
from palt_sm.engine.life import Life
from palt_sm.engine.mean import log_mean
from palt_sm.engine.numerical import numerical_derivatives
from palt_sm.engine.predictors import unpacked
from palt_sm.families.jet import Number, value_of

_FAR_CUMHAZ = 25.0  # a power tail has its limiting slope there, to about exp(-25)

Derivatives = tuple[Array, Array, Array | None]  # a value, its gradient, and any Hessian


class Quantity:
    """`count` quantities. The working value of one marked `logged` is its log."""

    layout: Layout
    count: int
    logged: Any = True
    in_range = False  # whether even Wald intervals are taken on the working scale

    def values(self, x: Array) -> tuple[Array, Array]:
        """The working values (problems, quantities), and their gradients."""
        parts = [self.one(x, k) for k in range(self.count)]
        return np.stack([p[0] for p in parts], axis=1), np.stack([p[1] for p in parts], axis=1)

    def one(self, x: Array, k: int) -> Derivatives:
        """One working value, with its gradient, and its Hessian unless it is linear."""
        raise NotImplementedError

    def constraint(self, k: int, target: Any) -> Constraint:
        """The constraint that one working value is `target`."""
        return Constraint(lambda x: self.one(x, k), np.atleast_1d(target), self.pivot_candidates(k))

    def pivot_candidates(self, k: int) -> list[int]:
        """The coordinates through which a quantity is best set."""
        return [*range(self.layout.n_linear)]

    def natural(self, values: Array) -> Array:
        """The quantities as users see them."""
        return np.where(self.logged, np.exp(values), values)

    def natural_slope(self, values: Array) -> Array:
        """The size of the derivative of `natural`."""
        return np.where(self.logged, np.exp(values), 1.0)

    def tail(self) -> Quantity | None:
        """For a quantity that a heavy tail makes infinite, the power at which survival falls."""
        return None

    def certain(self) -> Array:
        """The values that hold whatever the parameters are, and NaN for the other quantities."""
        return np.full(self.count, np.nan)


class Parameters(Quantity):
    """Some or all of the parameters."""

    def __init__(self, layout: Layout, names: list[str] | None = None) -> None:
        self.layout = layout
        self.at = [*range(layout.size)] if names is None else [layout.index(n) for n in names]
        self.count, self.logged = len(self.at), layout.positive[self.at]

    def values(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.layout.working(x)
        return values[:, self.at], jacobian[:, self.at]

    def one(self, x: Array, k: int) -> Derivatives:
        return self.layout.working_one(x, self.at[k])

    def pivot_candidates(self, k: int) -> list[int]:
        return self.layout.pivot_candidates(self.at[k])


def fixing(layout: Layout, fixed: Mapping[str, float]) -> list[Constraint]:
    """The constraints that hold named parameters at their values."""
    if not fixed:
        return []
    held = Parameters(layout, list(fixed))
    values = np.array(list(fixed.values()), float)
    return [held.constraint(k, np.log(v) if held.logged[k] else v) for k, v in enumerate(values)]


class OfLife(Quantity):
    """A feature of the life of each column of `basis`, at its `argument`, under its `history`."""

    in_range = True

    def __init__(
        self, layout: Layout, basis: Array, history: History = CONSTANT_STRESS, argument: Any = 1.0
    ) -> None:
        self.layout, self.basis, self.history, self.count = layout, basis, history, basis.shape[1]
        self.argument = np.broadcast_to(argument, (1, self.count))

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        raise NotImplementedError

    def values(self, x: Array) -> tuple[Array, Array]:
        life = self.layout.life(x, self.basis)
        jet = self._formula(life, self.history, self.argument)
        return jet.v, life.predictors.gradients(jet)

    def _row(self, k: int) -> tuple[Array, History]:
        return self.basis[:, k : k + 1], self.history.take(slice(None), slice(k, k + 1))

    def one(self, x: Array, k: int) -> Derivatives:
        basis, history = self._row(k)
        life = self.layout.life(x, basis)
        jet = self._formula(life, history, self.argument[:, k : k + 1])
        return jet.v[:, 0], *unpacked(life.predictors.totals(jet), self.layout.size)


class LifeQuantile(OfLife):
    """The time by which the share `argument` has failed."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_quantile(np.log(-np.log1p(-argument)), history)


class Reliability(OfLife):
    """The chance of surviving to `argument`. Its working value is the log cumulative hazard."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_cumhaz(history.at(argument))

    def natural(self, values: Array) -> Array:
        return np.exp(-np.exp(values))

    def natural_slope(self, values: Array) -> Array:
        return np.exp(values - np.exp(values))

    def certain(self) -> Array:
        return np.where(self.argument[0] == 0, 1.0, np.nan)


class Hazard(OfLife):
    """The failure rate at the time `argument`."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_hazard(history.at(argument))


class Scale(OfLife):
    """The family's scale, under the stress at which each row starts."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        return life.log_scale(history)


class ScaleRatio(Scale):
    """One scale over another, for a `basis` that is the difference of theirs."""

    in_range = False


class _TailPower(OfLife):
    """``t h(t)`` far in the tail, where survival falls as that power of time."""

    def _formula(self, life: Life, history: History, argument: Array) -> Number:
        far = value_of(life.log_quantile(np.log(argument), history))
        exposure = history.at_log(far)
        return life.log_density(exposure) - life.log_survival(exposure)

    def pivot_candidates(self, k: int) -> list[int]:
        return [block.start for block in self.layout.shape_columns]


class MeanLife(OfLife):
    """Mean life, which may be infinite."""

    def tail(self) -> Quantity:
        return _TailPower(self.layout, self.basis, self.history, _FAR_CUMHAZ)

    def values(self, x: Array) -> tuple[Array, Array]:
        keys = np.vstack([self.basis, self.history.signature(self.count)]).T
        _, first, back = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        parts: list[Any] = [self.one(x, k) for k in first]
        values, gradients = (np.stack([part[i] for part in parts], axis=1) for i in (0, 1))
        return values[:, back.ravel()], gradients[:, back.ravel()]

    def one(self, x: Array, k: int) -> Derivatives:
        value, gradient, hessian = log_mean(self.layout, x, *self._row(k))
        return value, gradient, hessian


OF_LIFE: dict[str, type[OfLife]] = {
    "median": LifeQuantile,
    "mean": MeanLife,
    "scale": Scale,
    "quantile": LifeQuantile,
    "reliability": Reliability,
    "hazard": Hazard,
}


class Derived(Quantity):
    """A user's function of the parameters, which gets them as arrays by name."""

    count = 1

    def __init__(self, layout: Layout, function: Callable[..., Any], positive: bool) -> None:
        self.layout, self.function, self.logged = layout, function, positive

    def _working(self, x: Array) -> Array:
        params = self.layout.natural(x)
        value = np.asarray(self.function(dict(zip(self.layout.names, params.T))), float)
        value = np.broadcast_to(value, len(params))
        return np.log(value) if self.logged else value

    def one(self, x: Array, k: int) -> Derivatives:
        return numerical_derivatives(self._working, x)
