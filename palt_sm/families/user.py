"""The standard form of a family that gives only its log density and log survival function."""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, listing, quiet
from palt_sm.families.differences import by_differences
from palt_sm.families.jet import Jet, Number, value_of, variable
from palt_sm.families.kernel import Kernel

_TIMES = np.array([[0.2, 0.6, 1.1, 1.7, 3.0]])


class UserKernel(Kernel):
    """Wraps a user's `Family`, finding by trial its scale and whether jets pass through it."""

    screened = True

    @quiet
    def __init__(self, family: Any, own_quantile: bool) -> None:
        self.family, self.own_quantile = family, own_quantile
        self.name = self.label = family.name
        self.names, self.real = _names(family.param_names), _names(family.real)
        if not self.names or len(set(self.names)) < len(self.names):
            raise DataError(f"The family {self.name} must list distinct names in param_names.")
        if stray := set(self.real) - set(self.names):
            raise DataError(
                f"The family {self.name} has {listing(stray)} in real, not param_names."
            )
        self.location, self.sign = self._find_scale()
        self.exact = self._takes_jets()
        self.hidden_scale = self.location is None and self._shapes_rescale()

    def _find_scale(self) -> tuple[str | None, float]:
        """The parameter whose working value moves in step with log time, and which way."""
        for name, sign, base in itertools.product(self.names[::-1], (1.0, -1.0), (1.5, 0.5, 3.0)):
            params = {n: np.array([[base + 0.25 * k]]) for k, n in enumerate(self.names)}
            before = _call(self.family.logsf, _TIMES, *params.values())
            params[name] = params[name] + sign if name in self.real else params[name] * np.e**sign
            after = _call(self.family.logsf, _TIMES * np.e, *params.values())
            informative = np.any(np.isfinite(before) & (before < 0))
            if informative and np.allclose(before, after, rtol=1e-7, atol=1e-12):
                return name, sign
        return None, 1.0

    def _shapes_rescale(self) -> bool:
        """Whether some change of the parameters has the effect of a change in the unit of time."""
        shapes = [variable(np.full((1, 1), 0.3 + 0.1 * k), k + 1) for k in range(len(self.names))]
        jet = self.log_cumhaz(variable(np.linspace(-2, 1.5, 20)[None], 0), *shapes)
        slopes = np.array(
            [np.broadcast_to(jet.d.get(k, 0.0), (1, 20))[0] for k in range(len(shapes) + 1)]
        )
        if not np.isfinite(slopes).all():
            return False
        fitted = np.linalg.lstsq(slopes[1:].T, slopes[0], rcond=None)[0] @ slopes[1:]
        return bool(np.allclose(fitted, slopes[0], rtol=1e-7, atol=0))

    def _takes_jets(self) -> bool:
        shapes = [variable(np.full((1, 1), 0.3), k + 1) for k in range(len(self.shape_names))]
        try:
            return all(
                isinstance(formula(variable(np.log(_TIMES), 0), *shapes), Jet)
                for formula in (self._density, self._survival)
            )
        except (TypeError, AttributeError, ValueError):
            return False

    def to_working(self, m: Number, *shapes: Number) -> tuple[Number, ...]:
        return super().to_working(m * self.sign, *shapes)

    def from_working(self, *values: Number) -> tuple[Number, ...]:
        m, *shapes = super().from_working(*values)
        return (m * self.sign, *shapes)

    def _density(self, w: Number, *shapes: Number) -> Number:
        return _call(self.family.logpdf, np.exp(w), *self.to_natural(0.0, *shapes)) + w

    def _survival(self, w: Number, *shapes: Number) -> Number:
        return _call(self.family.logsf, np.exp(w), *self.to_natural(0.0, *shapes))

    def log_density(self, w: Number, *shapes: Number) -> Number:
        return (
            self._density(w, *shapes) if self.exact else by_differences(self._density, w, *shapes)
        )

    def log_survival(self, w: Number, *shapes: Number) -> Number:
        formula = self._survival
        return formula(w, *shapes) if self.exact else by_differences(formula, w, *shapes)

    def inverse(self, s: Array, *shapes: Array) -> Array:
        s = np.broadcast_arrays(s, *shapes)[0]
        if self.own_quantile and np.all(s < 2.5):  # beyond, 1 - q has lost too many digits
            return np.log(self.family.ppf(-np.expm1(-np.exp(s)), *self.to_natural(0.0, *shapes)))
        # Bisection of asinh(w) covers the whole floating-point range, and cannot fail.
        w, width = np.zeros(s.shape), np.arcsinh(700.0)
        for _ in range(54):
            width /= 2
            survival = value_of(self._survival(np.sinh(w), *shapes))
            early = np.where(np.isnan(survival), w < 0, survival > -np.exp(s))
            w = w + np.where(early, width, -width)
        return np.sinh(w)

    def starts(self, slope: Array, s: Array, w: Array) -> list[tuple[Any, ...]]:
        count = len(self.shape_names)
        guesses: list[Any] = [0.2, -1.0, 1.4, slope, -slope]
        if self.location is None:
            guesses += [w, -w, w * np.exp(slope), -w * np.exp(slope)]
        if count <= 2:
            return list(itertools.product(guesses, repeat=count))
        # One guess for each pair of parameters in turn keeps the list short.
        spread = 0.2 + 0.1 * np.arange(count)
        return [
            tuple(a if k == i else b if k == j else spread[k] for k in range(count))
            for i, j in itertools.combinations(range(count), 2)
            for a, b in itertools.product(guesses, repeat=2)
        ]


def _names(names: Any) -> tuple[str, ...]:
    return (names,) if isinstance(names, str) else tuple(names)


def _call(formula: Callable[..., Any], *args: Any) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the solver probes values that scipy warns about
        return formula(*args)
