"""A life distribution in the standard form that the engine works with."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.families.jet import Jet, Number, value_of
from palt_sm.families.ranges import POSITIVE, REAL, Range

BUILT_IN: dict[str, Kernel] = {}
ALL = 300.0  # added to the logit of a share, it leaves no other unit that could matter

# The width, in log time, over which a kernel with a threshold spreads it. It is 0 except while the
# solver approaches that edge. As a context, it reaches the kernel through any objective.
EDGE_WIDTH = ContextVar("EDGE_WIDTH", default=0.0)


@contextmanager
def edge_width(width: float) -> Iterator[None]:
    """Set the `EDGE_WIDTH` for a while."""
    token = EDGE_WIDTH.set(width)
    try:
        yield
    finally:
        EDGE_WIDTH.reset(token)


class Kernel:
    """The distribution of ``w = log(life) - m``, given unconstrained shape coordinates.

    ``m`` is the log of the family's scale, or 0 if it has none. Unless a family says otherwise,
    ``m`` and the shape coordinates are the working values of the parameters' `ranges`. The formulas
    take arrays or jets.

    A subclass that sets `name` is thereby a built-in family.
    """

    name: str
    label: str
    names: tuple[str, ...]
    real: tuple[str, ...] = ()
    location: str | None = "scale"  # the parameter that carries m
    concave = False  # a log-concave location-scale family: one maximum under constant stress
    exact = True  # whether its derivatives are
    hidden_scale = False  # no one parameter is a scale, but several can rescale time together
    steep_tail = False  # later `starts` have a tail so steep that it must be placed past the data
    # If some shapes make its formulas no distribution, and so give NaN: the usual reason.
    invalid_where = ""
    screened = False  # `starts` gives rough guesses, to be ranked by likelihood
    # Such a family may give ``standard(z, failed, order)``: the log density of z where `failed`
    # is 1 and its log survival where it is 0, with two derivatives unless `order` is 0.
    standard: Any = None
    # The shape coordinate along whose profile any other maxima lie, and the span beyond which the
    # family is close to its limits. With that shape held, it may be `concave`.
    ridge: tuple[int, tuple[float, float]] | None = None
    concave_across_ridge = False
    # If the cumulative hazard has a limit, so that only a share of the units can ever fail: the
    # shape coordinate that raises that share, about as its logit would, to 1 at +inf. Beyond the
    # limit `inverse` is infinite.
    weak_share: int | None = None
    # If no unit fails before some `w`: the shape coordinate that is that `w`. Until then the logs
    # of the density and the cumulative hazard are -inf, and `log_quantile` of -inf gives it.
    threshold: int | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            BUILT_IN[cls.name] = cls()

    def log_density(self, w: Number, *shapes: Number) -> Number:
        """The log density of `w`."""
        raise NotImplementedError

    def log_survival(self, w: Number, *shapes: Number) -> Number:
        """The log survival function of `w`."""
        return -np.exp(self.log_cumhaz(w, *shapes))

    def log_cumhaz(self, w: Number, *shapes: Number) -> Number:
        """The log cumulative hazard. A family states this, `log_survival`, or both."""
        return np.log(-self.log_survival(w, *shapes))

    def log_cumhaz_between(self, early: Number, late: Number, *shapes: Number) -> Number:
        """The log of the cumulative hazard that is gained between two values of `w`."""
        return np.log(self.log_survival(early, *shapes) - self.log_survival(late, *shapes))

    @property
    def paper(self) -> str:
        """The name of the probability paper that `probability_scale` rules."""
        return self.label

    def probability_scale(self, s: Array, *shapes: Array) -> Array:
        """The heights on probability paper of these log cumulative hazards, if all can fail."""
        return self.inverse(s, *(x + ALL * (k == self.weak_share) for k, x in enumerate(shapes)))

    def inverse(self, s: Array, *shapes: Array) -> Array:
        """The `w` at which the log cumulative hazard is `s`."""
        raise NotImplementedError

    def log_quantile(self, s: Number, *shapes: Number) -> Number:
        """`inverse`, with the derivatives of any jets."""
        level, plain = value_of(s), [value_of(shape) for shape in shapes]
        w: Number = self.inverse(level, *plain)
        if any(isinstance(value, Jet) for value in (s, *shapes)):
            # Each Newton step from the root makes one more order of derivative exact.
            slope = np.exp(self.log_density(w, *plain) + np.exp(level) - level)
            for _ in range(2):
                miss = self.log_cumhaz(w, *shapes) - s
                w = w - (miss - miss.v) / slope
        return w

    def log_mean(self, *shapes: Number) -> Number | None:
        """The log of the mean of ``exp(w)``, if it has a closed form. It may be infinite."""
        return None

    def starts(self, slope: Array, s: Array, w: Array) -> list[tuple[Any, ...]]:
        """Shape coordinates to start from, the likeliest first.

        At log time `w` the data have the log cumulative hazard `s`, and the log of its slope
        against log time (the log of a Weibull shape) is `slope`.
        """
        return [()]

    @property
    def plain(self) -> Kernel:
        """The family without any parameters that were wrapped around it."""
        return self

    def meaning(self, parameter: str) -> str:
        """What a parameter is, in words."""
        return f"{self.label} {parameter}"

    @property
    def widest_shape(self) -> int | None:
        """Of a family with no scale, the shape that can best carry a quantile to any time."""
        return None

    def for_fitting(self) -> Kernel:
        """The same family in the coordinates that suit the solver best."""
        return self

    def for_terms(self, shapes: Collection[str]) -> Kernel:
        """The same family with these shapes' working values as their coordinates, if it can be."""
        return self

    def support(self, *shapes: float) -> tuple[float, float]:
        """The least and the greatest value of `w`."""
        return -np.inf if self.threshold is None else shapes[self.threshold], np.inf

    def fault(self, *shapes: float) -> str:
        """Why its formulas are no distribution at these shapes; empty if they are one."""
        return ""

    def irregular(self, *shapes: float) -> str:
        """Why the information on its threshold is infinite at these shapes; empty if it is not."""
        return ""

    def barrier(self, *centre: Array) -> Callable[..., Number]:
        """A function that falls without bound as shapes near a `fault`, for a column of problems.

        It takes some problems' positions, and then their shapes, which lie near the `centre`.
        """
        raise NotImplementedError

    @cached_property
    def ranges(self) -> dict[str, Range]:
        """The range of each parameter, in the order of `names`, and then of any other shape."""
        names = (*self.names, *self.shape_names)
        return {name: REAL if name in self.real else POSITIVE for name in names}

    @cached_property
    def shape_names(self) -> tuple[str, ...]:
        """The parameters that remain when a regression supplies the scale."""
        return tuple(name for name in self.names if name != self.location)

    def to_working(self, m: Number, *shapes: Number) -> tuple[Number, ...]:
        """The working values of `names`."""
        rest = iter(shapes)
        return tuple(m if name == self.location else next(rest) for name in self.names)

    def from_working(self, *values: Number) -> tuple[Number, ...]:
        """``m`` and the shape coordinates."""
        named = dict(zip(self.names, values))
        return (named.pop(self.location or "", 0.0), *named.values())

    def shapes_to_working(self, *shapes: Number) -> tuple[Number, ...]:
        """The working values of `shape_names`."""
        return shapes

    def shapes_from_working(self, *values: Number) -> tuple[Number, ...]:
        """The shape coordinates, from the working values of `shape_names`."""
        return values

    def from_natural(self, *params: Any) -> tuple[Array, ...]:
        """``m`` and the shape coordinates, from the parameters as users see them."""
        pairs = zip(self.ranges.values(), params)
        return self.from_working(*(r.working(np.asarray(p, float)) for r, p in pairs))

    def to_natural(self, m: Number, *shapes: Number) -> list[Number]:
        """The parameters as users see them."""
        return [r.natural(v) for r, v in zip(self.ranges.values(), self.to_working(m, *shapes))]
