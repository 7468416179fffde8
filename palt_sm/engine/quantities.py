"""Functions of the parameters, on a scale where they may take any value."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.constraints import Constraint
from palt_sm.engine.exposure import exposure
from palt_sm.engine.layout import Layout
from palt_sm.engine.life import Life, log_mean
from palt_sm.families.differences import by_differences
from palt_sm.families.jet import Number, as_jet, variable


class Quantity:
    """`count` quantities. Those marked `logged` are carried as their logs."""

    layout: Layout
    count: int
    logged: Any = True
    in_range = False  # whether even Wald intervals are taken on the carried scale

    def values(self, x: Array) -> tuple[Array, Array]:
        """The carried values (problems, quantities), and their gradients."""
        parts = [self.one(x, k) for k in range(self.count)]
        return np.stack([p[0] for p in parts], axis=1), np.stack([p[1] for p in parts], axis=1)

    def one(self, x: Array, k: int) -> tuple[Array, Array, Array]:
        """One carried value, with its gradient and Hessian."""
        raise NotImplementedError

    def hold(self, k: int, target: Any) -> Constraint:
        """The constraint that one carried value is `target`."""
        return Constraint(lambda x: self.one(x, k), np.atleast_1d(target), self.pivot_candidates(k))

    def pivot_candidates(self, k: int) -> list[int]:
        """The coordinates through which a quantity is best set."""
        return [*range(self.layout.n_linear)]

    def natural(self, values: Array) -> Array:
        """The quantities as users see them."""
        return np.where(self.logged, np.exp(values), values)

    def stretch(self, values: Array) -> Array:
        """The size of the derivative of `natural`."""
        return np.where(self.logged, np.exp(values), 1.0)


class Parameters(Quantity):
    """Some or all of the parameters."""

    def __init__(self, layout: Layout, names: list[str] | None = None) -> None:
        self.layout = layout
        self.at = [*range(layout.size)] if names is None else [layout.index(n) for n in names]
        self.count, self.logged = len(self.at), layout.positive[self.at]

    def values(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.layout.working(x)
        return values[:, self.at], jacobian[:, self.at]

    def one(self, x: Array, k: int) -> tuple[Array, Array, Array]:
        return self.layout.working_one(x, self.at[k])

    def pivot_candidates(self, k: int) -> list[int]:
        return self.layout.pivot_candidates(self.at[k])


def fixing(layout: Layout, fixed: Mapping[str, float]) -> list[Constraint]:
    """The constraints that hold named parameters at their values."""
    held = Parameters(layout, list(fixed))
    values = np.array(list(fixed.values()), float)
    return [held.hold(k, np.log(v) if held.logged[k] else v) for k, v in enumerate(values)]


class OfLife(Quantity):
    """A feature of the life distribution, under the conditions in each column of `basis`.

    `what` is "quantile" (`argument` is a probability), "reliability" or "hazard" (it is a time),
    "mean" or "scale". Reliability is carried as the log cumulative hazard.
    """

    in_range = True

    def __init__(
        self, layout: Layout, what: str, basis: Array, change: Array | None, argument: Any = 1.0
    ) -> None:
        self.layout, self.what, self.basis, self.count = layout, what, basis, basis.shape[1]
        self.argument = np.broadcast_to(argument, (1, self.count))
        self.change = change
        if change is not None:
            self.change = np.broadcast_to(change, (1, self.count, change.shape[-1]))

    def _jet(self, x: Array, some: slice) -> tuple[Life, Number]:
        life, argument = Life(self.layout, x, self.basis[:, some]), self.argument[:, some]
        change = None if self.change is None else self.change[:, some]
        if self.what == "quantile":
            return life, life.log_quantile(np.log(-np.log1p(-argument)), change)
        if self.what == "mean":
            return life, log_mean(self.layout, x, life.basis, change)
        if self.what == "scale":
            first = None if change is None else np.where(change == 0, 0.0, np.inf)
            return life, -life.speed - exposure(np.ones(argument.shape), first).log(life.factors)
        clock = exposure(argument, change)
        return life, life.log_hazard(clock) if self.what == "hazard" else life.log_cumhaz(clock)

    def values(self, x: Array) -> tuple[Array, Array]:
        if self.what != "mean":
            life, jet = self._jet(x, slice(None))
            return jet.v, life.gradient(jet)
        keys = self.basis.T if self.change is None else np.hstack([self.basis.T, self.change[0]])
        _, first, back = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        parts = [self.one(x, k) for k in first]
        values, gradients = (np.stack([part[i] for part in parts], axis=1) for i in (0, 1))
        return values[:, back.ravel()], gradients[:, back.ravel()]

    def one(self, x: Array, k: int) -> tuple[Array, Array, Array]:
        life, jet = self._jet(x, slice(k, k + 1))
        return jet.v[:, 0], life.gradient(jet)[:, 0], life.hessian(jet)

    def natural(self, values: Array) -> Array:
        return np.exp(-np.exp(values)) if self.what == "reliability" else np.exp(values)

    def stretch(self, values: Array) -> Array:
        return np.exp(values - np.exp(values)) if self.what == "reliability" else np.exp(values)


class Derived(Quantity):
    """A user's function of the parameters, which gets them as arrays by name."""

    count = 1

    def __init__(self, layout: Layout, function: Callable[..., Any], positive: bool) -> None:
        self.layout, self.function, self.logged = layout, function, positive

    def _carried(self, *columns: Array) -> Array:
        params = self.layout.natural(np.hstack(columns))
        value = np.asarray(self.function(dict(zip(self.layout.names, params.T))), float)
        value = np.broadcast_to(value, len(params))[:, None]
        return np.log(value) if self.logged else value

    def one(self, x: Array, k: int) -> tuple[Array, Array, Array]:
        size = x.shape[1]
        columns = [variable(x[:, i : i + 1], i) for i in range(size)]
        jet = as_jet(by_differences(self._carried, *columns))
        bend = [np.hstack([jet.h[min(i, j), max(i, j)] for j in range(size)]) for i in range(size)]
        return jet.v[:, 0], np.hstack([jet.d[i] for i in range(size)]), np.stack(bend, axis=1)
