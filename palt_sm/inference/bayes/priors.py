"""Prior knowledge: a scipy distribution, a held value or nothing, for each parameter."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import astuple, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from palt_sm._common import LOG_UNDERFLOW, Array, DataError, listing, quiet
from palt_sm._refusals import Unsupported
from palt_sm.engine.life import Layout
from palt_sm.engine.quantities import Parameters, Quantity
from palt_sm.families.ranges import POSITIVE, REAL, Range
from palt_sm.inference.bayes.distributions import in_words, quantiles, repair
from palt_sm.inputs import arguments
from palt_sm.kinds.base import TestKind
from palt_sm.planning.targets import Quantile

_NARROW = 5.0  # a range of working values too short for rare draws to move a mean
_MOVES = 1e-9  # a slope of a working value that is more than rounding
# A prior's shape is judged at these of its quantiles, and halfway between them. A convexity of its
# log density below the second figure is rounding, and a dip below the third does not part two
# peaks.
_SHARES, _CONVEXITY, _DIP = special.ndtr(np.linspace(-5, 5, 201)), 1e-6, 0.5
# A value is plausible if over this share of the prior lies on each side of it, or if its density is
# within the factor of a typical one. For a normal density, either is about 3.3 deviations.
_TAIL, _FACTOR = 5e-4, 300.0
_LOGS = np.linspace(-LOG_UNDERFLOW, LOG_UNDERFLOW, 1401)  # where a positive value's density is seen
_FAR = 50.0  # a log at which a tail has its final slope, and squares do not overflow
_DISTANT = 4.0  # deviations, beyond which a normal density may be nothing like the prior


@dataclass
class Prior:
    """A distribution for one quantity. It is cut off at the ends of the quantity's `range`."""

    name: str
    distribution: Any
    quantity: Quantity
    range: Range

    def __post_init__(self) -> None:
        prior = self.distribution
        if isinstance(prior, stats.rv_histogram):  # it has no parameters to give
            prior = self.distribution = prior()
        if isinstance(prior, (stats.rv_continuous, stats.rv_discrete)):
            raise DataError(
                f"The prior of {self.name} needs its parameters: stats.{prior.name}(...), not "
                f"stats.{prior.name}."
            )
        if isinstance(prior, type):
            raise DataError(
                f"The prior of {self.name} is a class. Call it with its parameters, as in "
                "stats.Normal(mu=0.7, sigma=0.1)."
            )
        usable = all(hasattr(prior, name) for name in ("logpdf", "cdf", "support"))
        usable &= hasattr(prior, "ppf") or hasattr(prior, "icdf")
        usable &= "DiscreteDistribution" not in (base.__name__ for base in type(prior).__mro__)
        if not usable or isinstance(getattr(prior, "dist", None), stats.rv_discrete):
            raise DataError(
                f"The prior of {self.name} must be a continuous scipy distribution, such as "
                f"stats.lognorm(0.5, scale=2), or a number to hold it at, not {prior!r}."
            )
        if np.shape(prior.support()) != (2,) or np.isnan(prior.support()).any():
            raise DataError(f"The prior of {self.name}, {self}, has invalid or several parameters.")
        if not self._kept > 0:
            value = "positive value" if self.range == POSITIVE else f"value that is {self.range}"
            raise DataError(f"The prior of {self.name}, {self}, allows no {value}.")

    def __str__(self) -> str:
        return in_words(self.distribution)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        repair(self.distribution)

    @cached_property
    @quiet
    def cut_off(self) -> tuple[float, float]:
        """The shares of the distribution that lie below the range, and above it."""
        low, high, cdf = self.range.low, self.range.high, self.distribution.cdf
        return float(low > -np.inf and cdf(low)), float(high < np.inf and 1 - cdf(high))

    @property
    def _kept(self) -> float:
        return 1 - sum(self.cut_off)

    @property
    def logged(self) -> bool:
        """Whether the working value is made of the logs of distances from the range's ends."""
        return self.range != REAL

    def natural(self, working: Array) -> Array:
        """The quantity, from its working value."""
        return self.range.natural(working)

    def _working(self, values: Any) -> Array:
        return self.range.working(np.clip(values, self.range.low, self.range.high))

    def log_density(self, working: Array) -> Array:
        """That of the working value."""
        density = self.distribution.logpdf(self.natural(working))
        density = density + self.range.log_slope(working)
        return np.where(density < np.inf, density, -np.inf) - np.log(self._kept)

    def cdf(self, working: Array) -> Array:
        """The prior probability of a lesser value."""
        return (self.distribution.cdf(self.natural(working)) - self.cut_off[0]) / self._kept

    def quantile(self, shares: Array) -> Array:
        """The working values below which these shares lie."""
        whole = self.cut_off[0] + shares * self._kept
        values = self._working(quantiles(self.distribution, whole))
        return values.clip(-LOG_UNDERFLOW, LOG_UNDERFLOW) if self.logged else values

    @cached_property
    def bounds(self) -> Array:
        """The least and greatest working value."""
        return self._working(self.distribution.support())

    def _normal_between(self, first: float, last: float) -> tuple[float, float]:
        low, high = self.quantile(first + (last - first) * special.ndtr(np.array([-1.0, 1.0])))
        if self.logged and max(-low, high) >= LOG_UNDERFLOW:
            return 0.0, np.inf
        return (low + high) / 2, max((high - low) / 2, 1e-12 * abs(high))

    @cached_property
    def normal(self) -> tuple[float, float]:
        """The mean and standard deviation of a normal density like that of the working value."""
        return self._normal_between(0.0, 1.0)

    def normal_towards(self, working: float) -> tuple[float, float]:
        """The same, widened if it would rule out a plausible value, to fall as the prior does."""
        mean, spread = self.normal
        low, high = self.plausible
        if not (low <= working <= high and abs(working - mean) > _DISTANT * spread):
            return mean, spread
        fall = np.diff(self.log_density(np.array([working, mean])))[0]
        return mean, max(spread, abs(working - mean) / np.sqrt(2 * max(0.5, fall)))

    @cached_property
    @quiet
    def plausible(self) -> tuple[float, float]:
        """The range of the working values that the prior does not rule out.

        Shares alone would rule out 2 under ``uniform(0, 1e6)``, and 2,000 under
        ``gamma(1e-4, scale=1e4)``. These are level, one on the natural scale and one on the log.
        """
        low, *typical, high = self.quantile(np.array([_TAIL, 0.25, 0.5, 0.75, 1 - _TAIL]))
        points = np.r_[typical, self.quantile(_SHARES), _LOGS if self.logged else []]
        working = self.log_density(points)
        heights = np.array([working, working - self.range.log_slope(points)])
        dense = (heights >= heights[:, :3].max(axis=1, keepdims=True) - np.log(_FACTOR)).any(axis=0)
        low, high = min(low, points[dense].min()), max(high, points[dense].max())
        # Each end lies before the next point looked at.
        below, above = np.r_[-np.inf, points[points < low]], np.r_[np.inf, points[points > high]]
        return max(below.max(), self.bounds[0]), min(above.min(), self.bounds[1])

    @cached_property
    @quiet
    def tail_rates(self) -> Array:
        """How fast the log density of a positive value's log falls, far below and far above."""
        heights = self.log_density(_FAR * np.array([-1.0, -2.0, 1.0, 2.0])).reshape(2, 2)
        return np.where(np.isfinite(heights).all(axis=1), -np.diff(heights)[:, 0] / _FAR, np.inf)

    @cached_property
    @quiet
    def peaks(self) -> list[tuple[float, float]]:
        """The same for each peak. A log-concave prior gives none, as it can make no second mode."""
        points = np.unique(self.quantile(_SHARES))
        points = np.unique(np.r_[points, (points[1:] + points[:-1]) / 2])
        height = self.log_density(points).clip(-LOG_UNDERFLOW)
        share = (points[1:-1] - points[:-2]) / (points[2:] - points[:-2])
        if (height[1:-1] > (1 - share) * height[:-2] + share * height[2:] - _CONVEXITY).all():
            return []
        from scipy import signal

        troughs = points[signal.find_peaks(-height, prominence=_DIP)[0]]
        edges = np.unique(np.r_[0.0, self.cdf(troughs), 1.0])
        return [self._normal_between(*ends) for ends in itertools.pairwise(edges)]


def _names(layout: Layout, key: Any) -> list[str]:
    """The parameters that a key stands for: itself, or else it in every cause, or every factor."""
    try:
        return [layout.names[layout.index(key)]]
    except DataError as error:
        bare = str(key).replace(" ", "")
        by_cause = [
            layout.named(k, name)
            for k, part in enumerate(layout.parts)
            for name in part.names
            if name.replace(" ", "") == bare or (bare == "accel" and name in part.factors)
        ]
        if by_cause:
            return by_cause
        scales = ("scale", *(p.kernel.location for p in layout.parts))
        if bare.split(":")[-1] in scales and not any(p.n_scales for p in layout.parts):
            raise DataError(
                f"This model has no parameter {key!r}, since its terms give the log of the scale. "
                "For a prior on life at some conditions, use a key such as palt.Quantile(0.632, "
                f"at={{...}}). The parameters are {listing(layout.names, 20)}."
            ) from None
        hint = "For a prior on a life, such as B10, use the key palt.Quantile(0.1)."
        raise DataError(f"{error} {hint}") from None


class Priors:
    """The priors of a model, and the coordinates that its posterior is drawn in.

    Those are the working values of the `free` parameters, but with a log quantile in place of each
    scale whose prior is on one. `of` holds the priors, by the parameter that each stands for.
    """

    @quiet
    def __init__(self, layout: Layout, kind: TestKind, given: Any, use: Any) -> None:
        if not isinstance(given, (Mapping, type(None))):
            raise DataError(
                f"Give the priors as a dict, by parameter: {listing(layout.names, 20)}."
            )
        self.layout, self.given, self.of = layout, dict(given or {}), dict[str, Prior]()
        self.directions: dict[str, Array] = {}  # those that lengthen life, where a quantile sets it
        by_name = {key: prior for key, prior in self.given.items() if not isinstance(key, Quantile)}
        wide_first = sorted(by_name, key=lambda key: -len(_names(layout, key)))
        named = {name: by_name[key] for key in wide_first for name in _names(layout, key)}
        held = {name: p for name, p in named.items() if isinstance(p, (int, float, np.number))}
        self.fixed = arguments.some_parameters(layout, held)
        for name in (name for name in layout.names if name in named and name not in held):
            parameter = Parameters(layout, [name])
            self.of[name] = Prior(name, named[name], parameter, parameter.ranges[0])
        for key in (key for key in self.given if isinstance(key, Quantile)):
            quantity = key._quantity(layout, kind, use)
            name, direction = self._replaced(key, quantity)
            if name in self.of or name in held:
                raise DataError(f"{key!r} takes the place of {name!r}, which has a prior already.")
            self.of[name] = Prior(repr(key), self.given[key], quantity, POSITIVE)
            self.directions[name] = direction
        self.free = [name for name in layout.names if name not in held]
        self.flat = [name for name in self.free if name not in self.of]
        shapes = {layout.named(k, n) for k, p in enumerate(layout.parts) for n in p.family.shapes}
        self.shapes = [
            n for n, ends in zip(layout.names, layout.ranges) if ends != REAL and n in shapes
        ]
        if not self.free:
            raise DataError("Every parameter is held, so there is no posterior to draw.")

    def _replaced(self, key: Quantile, quantity: Any) -> tuple[str, Array]:
        """The one parameter that rescales time, and the direction that does."""
        layout = quantity.layout
        if len(layout.acting) > 1:
            raise Unsupported(f"With several causes, a prior on {key!r} needs its cause=.")
        direction, moved = layout.rescaling(), []
        if direction is not None and quantity.history.steady:
            slopes = layout.working(np.full((1, layout.size), 0.3))[1][0] @ direction
            moved = np.flatnonzero(np.abs(slopes) > _MOVES * np.abs(slopes).max()).tolist()
        if len(moved) != 1:
            raise Unsupported(
                f"A prior on {key!r} takes the place of the scale or the intercept, at constant "
                "stress. This model has no one such parameter."
            )
        return layout.names[moved[0]], direction

    def quantities(self) -> list[Quantity]:
        """Those whose working values are the coordinates."""
        return [
            self.of[name].quantity if name in self.of else Parameters(self.layout, [name])
            for name in self.free
        ]

    def solver_coordinates(self, working: Array) -> Array:
        """From rows of these coordinates."""
        layout = self.layout
        every = np.zeros((len(working), layout.size))
        for name, column in zip(self.free, working.T):
            every[:, layout.index(name)] = 0.0 if name in self.directions else column
        for name, value in self.fixed.items():
            at = layout.index(name)
            every[:, at] = layout.ranges[at].working(value)
        x = layout.from_working(every)
        for name, direction in self.directions.items():
            x += (working[:, [self.free.index(name)]] - self.of[name].quantity.plain(x)) * direction
        return x

    def log_density(self, working: Array) -> Array:
        """That of rows of these coordinates, but for a constant."""
        parts = (p.log_density(working[:, self.free.index(name)]) for name, p in self.of.items())
        return sum(parts, np.zeros(len(working)))

    @property
    def bounded(self) -> Array:
        """Which parameters' priors keep them within a narrow enough range to have no tail."""
        priors = (None if n in self.directions else self.of.get(n) for n in self.layout.names)
        return np.array([p is not None and np.ptp(p.bounds) < _NARROW for p in priors])

    def described(self, name: str) -> str:
        """One parameter's prior, in words."""
        if name in self.fixed:
            return f"held at {self.fixed[name]:g}"
        if name not in self.of:
            scale = self.layout.ranges[self.layout.index(name)].scale
            return f"flat on {scale}" if scale else "flat"
        prior = self.of[name]
        ends = [f"{end:g}" for end, cut in zip(astuple(prior.range), prior.cut_off) if cut]
        said = f"{prior}, cut off at {' and '.join(ends)}" if ends else str(prior)
        return f"{said} on {prior.name}" if name in self.directions else said
