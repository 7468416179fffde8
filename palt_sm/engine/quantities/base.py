"""Functions of the parameters, each on a working scale where it may take any value."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import Any, cast

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.life import Layout
from palt_sm.engine.parameters import unpacked
from palt_sm.engine.solve import Constraint, ImplicitConstraint
from palt_sm.engine.stress import History
from palt_sm.families.finite_differences import numerical_derivatives
from palt_sm.families.kernel import edge_width
from palt_sm.families.ranges import Ranges

Derivatives = tuple[Array, Array, Array | None]  # a value, its gradient, and any Hessian
# A search for a quantity's target restarts this far past a threshold, in log time, and then needs
# about half these steps. A target not met by then is out of reach of a hazard that falls.
_JUST_PAST, _ATTEMPTS = 1e-6, 20


class Quantity:
    """`count` quantities. The working value of one marked `logged` is its log."""

    layout: Layout
    count: int
    logged: Any = True
    in_range = False  # whether even Wald intervals are taken on the working scale
    rises = True  # whether the quantity rises with its working value

    def plain(self, x: Array) -> Array:
        """The working values alone: (problems, quantities)."""
        return self.values(x)[0]

    def value(self, x: Array, k: int) -> Array:
        """One working value alone."""
        return self.one(x, k)[0]

    def values(self, x: Array) -> tuple[Array, Array]:
        """The working values (problems, quantities), and their gradients."""
        parts = [self.one(x, k) for k in range(self.count)]
        return np.stack([p[0] for p in parts], axis=1), np.stack([p[1] for p in parts], axis=1)

    def one(self, x: Array, k: int) -> Derivatives:
        """One working value, with its gradient, and its Hessian unless it is linear."""
        raise NotImplementedError

    def constraint(self, k: int, target: Any) -> Constraint:
        """The constraint that one working value is `target`."""
        function, candidates = partial(self.one, k=k), self.pivot_candidates(k)
        target, direction = np.atleast_1d(target), self.direction(k)
        if (past := self.past_threshold(k)) is None:
            return Constraint(function, target, candidates, direction, self.folds)
        # Along a term, some rows would cross the threshold one way and some the other.
        direction = self.layout.constant if direction is None else direction
        rest = target, candidates, direction, self.folds, _ATTEMPTS
        return ImplicitConstraint(None, partial(_led_past, function, past), *rest)

    @property
    def folds(self) -> bool:
        """Whether it turns back along every direction, as the failures of weak survivors do."""
        return False

    def direction(self, k: int) -> Array | None:
        """The direction through which a quantity is best set, if no one coordinate will do."""
        return None

    def causes(self, k: int) -> Collection[int]:
        """The causes on whose parameters a quantity depends."""
        return self.layout.acting

    def pivot_candidates(self, k: int) -> list[int]:
        """The coordinates through which a quantity is best set."""
        return self.layout.linear_coordinates

    def natural(self, values: Array) -> Array:
        """The quantities as users see them."""
        return np.where(self.logged, np.exp(values), values)

    def natural_slope(self, values: Array) -> Array:
        """The size of the derivative of `natural`."""
        return np.where(self.logged, np.exp(values), 1.0)

    def moved(self, values: Array, margin: Array) -> Array:
        """The quantities at a delta-method margin from their working values."""
        return self.natural(values + margin)

    def before_threshold(self, values: Array) -> Array:
        """Which working values are those of a time before a threshold, and so have no slope."""
        return (values == -np.inf) & self.layout.has_threshold

    def past_threshold(self, k: int) -> Quantity | None:
        """For a quantity that a threshold can make 0, the log of its time over that threshold."""
        return None

    def tail(self) -> Quantity | None:
        """For a quantity that may be infinite, another that is above 1 just where it is not."""
        return None

    def least_of(self, k: int) -> list[Quantity]:
        """If a quantity is the least of several, and so has corners, those."""
        return []

    def never_failing(self) -> Quantity | None:
        """For a quantity that is infinite if any units never fail, the share of those."""
        return None

    def certain(self) -> Array:
        """The values that hold whatever the parameters are, and NaN for the other quantities."""
        return np.full(self.count, np.nan)


def _led_past(function: Any, past: Quantity, x: Array, target: Array) -> Derivatives:
    """A function less its target. Where it is -inf, one whose root lies just past the threshold.

    From there it is concave, so Newton's method meets the target without crossing back.
    """
    with edge_width(0.0):
        value, *slopes = function(x)
    if not (early := value == -np.inf).any():
        return value - target, *slopes
    gap, *others = cast(Any, past.one(x, 0))
    gradient, hessian = (np.where(early, a.T, b.T).T for a, b in zip(others, slopes))
    return np.where(early, gap - _JUST_PAST, value - target), gradient, hessian


class PastThreshold(Quantity):
    """The most that some rows' log `times` exceed that of their threshold."""

    count = 1

    def __init__(self, layout: Layout, basis: Array, history: History, times: Array) -> None:
        self.layout, self.basis, self.history, self.times = layout, basis, history, times

    @classmethod
    def of(cls, layout: Layout, basis: Array, history: History, times: Array) -> Quantity | None:
        """The same, or None if units can fail from the start."""
        return cls(layout, basis, history, times) if layout.delayed else None

    def one(self, x: Array, k: int) -> Derivatives:
        life, start = self.layout.life(x, self.basis), np.full((1, 1), -np.inf)
        jet = np.log(self.times) - life.log_quantile(start, self.history)
        most = np.arange(self.basis.shape[1]) == jet.v.argmax(axis=1)[:, None]
        return jet.v.max(axis=1), *unpacked(life.predictors.totals(jet, most), x.shape[1])


class Parameters(Quantity):
    """Some or all of the parameters."""

    def __init__(self, layout: Layout, names: list[str] | None = None) -> None:
        self.layout = layout
        self.at = [*range(layout.size)] if names is None else [layout.index(n) for n in names]
        self.ranges = layout.ranges if names is None else Ranges(layout.ranges[i] for i in self.at)
        self.count, self.logged = len(self.at), self.ranges.positive

    def natural(self, values: Array) -> Array:
        return self.ranges.natural(values)

    def natural_slope(self, values: Array) -> Array:
        return self.ranges.slope(values)

    def plain(self, x: Array) -> Array:
        return self.layout.working_values(x)[:, self.at]

    def values(self, x: Array) -> tuple[Array, Array]:
        values, jacobian = self.layout.working(x)
        return values[:, self.at], jacobian[:, self.at]

    def one(self, x: Array, k: int) -> Derivatives:
        return self.layout.working_one(x, self.at[k])

    def pivot_candidates(self, k: int) -> list[int]:
        return self.layout.pivot_candidates(self.at[k])

    def causes(self, k: int) -> Collection[int]:
        layout, name = self.layout, self.layout.names[self.at[k]]
        return [
            j for j, p in enumerate(layout.parts) if name in (layout.named(j, n) for n in p.names)
        ]


def fixing(layout: Layout, fixed: Mapping[str, float]) -> list[Constraint]:
    """The constraints that hold named parameters at their values."""
    if not fixed:
        return []
    held = Parameters(layout, list(fixed))
    values = held.ranges.working(np.array(list(fixed.values())))
    return [held.constraint(k, value) for k, value in enumerate(values)]


class Joined(Quantity):
    """Several sets of quantities of one kind and size, one after another."""

    def __init__(self, parts: Sequence[Quantity]) -> None:
        self.parts, first = parts, parts[0]
        self.layout, self.in_range = first.layout, first.in_range
        self.count = len(parts) * first.count

    def _locate(self, k: int) -> tuple[Quantity, int]:
        part, k = divmod(k, self.parts[0].count)
        return self.parts[part], k

    def values(self, x: Array) -> tuple[Array, Array]:
        values, gradients = zip(*(part.values(x) for part in self.parts))
        return np.concatenate(values, axis=1), np.concatenate(gradients, axis=1)

    def one(self, x: Array, k: int) -> Derivatives:
        part, k = self._locate(k)
        return part.one(x, k)

    def plain(self, x: Array) -> Array:
        return np.hstack([part.plain(x) for part in self.parts])

    def value(self, x: Array, k: int) -> Array:
        part, k = self._locate(k)
        return part.value(x, k)

    def constraint(self, k: int, target: Any) -> Constraint:
        part, k = self._locate(k)
        return part.constraint(k, target)

    def past_threshold(self, k: int) -> Quantity | None:
        part, k = self._locate(k)
        return part.past_threshold(k)

    def causes(self, k: int) -> Collection[int]:
        part, k = self._locate(k)
        return part.causes(k)

    def natural(self, values: Array) -> Array:
        return self.parts[0].natural(values)

    def natural_slope(self, values: Array) -> Array:
        return self.parts[0].natural_slope(values)

    def certain(self) -> Array:
        return np.concatenate([part.certain() for part in self.parts])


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

    def plain(self, x: Array) -> Array:
        return self._working(x)[:, None]

    def one(self, x: Array, k: int) -> Derivatives:
        return numerical_derivatives(self._working, x)
