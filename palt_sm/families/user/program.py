"""Evaluation of a traced expression on arrays or jets, with a running bound on its rounding.

Each step ``f(x, y)`` has the error ``|df/dx| err(x) + |df/dy| err(y) + eps |f|``, and the inputs
have none.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from inspect import unwrap
from typing import Any

import numpy as np
from scipy import special

from palt_sm._common import LOG_UNDERFLOW
from palt_sm.families.incomplete_beta import beta_log_cdf
from palt_sm.families.jet import RULES, Jet, Number, Triple, compose, value_of, where
from palt_sm.families.special import (
    flip,
    gamma_log_cdf,
    gamma_log_survival,
    log_failure,
    log_softplus,
    normal_log_survival,
    softplus_rule,
)
from palt_sm.families.user.algebra import Node, Term

Bounded = tuple[Number, Any]  # a number, and its error in units of the machine's epsilon
_EPSILON = float(np.finfo(float).eps)


def _tan(x: Any) -> Triple:
    value = np.tan(x)
    return value, 1 + value**2, 2 * value * (1 + value**2)


def _erf(x: Any) -> Triple:
    slope = 2 / np.sqrt(np.pi) * np.exp(-x * x)
    return special.erf(x), slope, -2 * x * slope


_UNARY: dict[str, Callable[..., Triple]] = {
    **{ufunc.__name__: rule for ufunc, rule in RULES.items()},
    **{f.__name__: unwrap(f) for f in (log_softplus, log_failure, flip, normal_log_survival)},
    "softplus": softplus_rule,
    "power": lambda x, p: (x**p, p * x ** (p - 1), p * (p - 1) * x ** (p - 2)),
    "sin": lambda x: (np.sin(x), np.cos(x), -np.sin(x)),
    "cos": lambda x: (np.cos(x), -np.sin(x), -np.cos(x)),
    "tan": _tan,
    "arcsin": lambda x: (np.arcsin(x), (1 - x * x) ** -0.5, x * (1 - x * x) ** -1.5),
    "arctan": lambda x: (np.arctan(x), 1 / (1 + x * x), -2 * x / (1 + x * x) ** 2),
    "erf": _erf,
}


def _softplus_value(x: Any) -> tuple[Any, Any]:
    value = np.log1p(np.exp(x)) if np.max(x, initial=0.0) < LOG_UNDERFLOW else np.logaddexp(0.0, x)
    return value, np.minimum(value, 1.0)


def _log_softplus_value(x: Any) -> tuple[Any, Any]:
    value = _softplus_value(held := np.maximum(x, -LOG_UNDERFLOW))[0]
    return np.log(value) + (x - held), 1 / np.maximum(value, 1.0)


# Arrays need only a bound on the slope. These functions' derivatives would double the work, and
# make a Bayes study of a Nadarajah-Haghighi family, typed as printed, about 1.1 times as slow.
_ON_ARRAYS: dict[str, Callable[..., tuple[Any, ...]]] = {
    **_UNARY,
    "softplus": _softplus_value,
    "log_softplus": _log_softplus_value,
}


def _logaddexp(first: Bounded, second: Bounded) -> Bounded:
    a, b = value_of(first[0]), value_of(second[0])
    lesser, ahead = np.exp(-np.abs(np.where(a == b, 0.0, a - b))), a > b  # both may be infinite
    out = value = np.maximum(a, b) + np.log1p(lesser)
    share, rest = (np.where(ahead, *pair) / (1 + lesser) for pair in ((1, lesser), (lesser, 1)))
    if isinstance(first[0], Jet) or isinstance(second[0], Jet):
        both = share * rest
        local = Jet(value, {0: share, 1: rest}, {(0, 0): both, (0, 1): -both, (1, 1): both})
        out = compose(local, (first[0], second[0]))
    return out, share * first[1] + rest * second[1] + abs(value)


def _log_probability(
    function: Callable[..., Number], log_density_terms: Callable[..., list[Any]], *args: Bounded
) -> Bounded:
    """The log of an incomplete gamma or beta function, of a point and then some shapes.

    It is the log density plus the log of an integral near 1. The density's terms cancel when a
    shape is large, and when one is small the complement does.
    """
    out = function(*(x for x, _ in args))
    point, *shapes = (value_of(x) for x, _ in args)
    value, terms = value_of(out), log_density_terms(point, *shapes)
    relative = sum(error / shape for (_, error), shape in zip(args[1:], shapes))
    cancelled = sum(map(abs, terms)) * (1 + relative) + sum(1 / shape for shape in shapes)
    error = abs(value) + np.minimum(abs(value), 1) * cancelled
    return out, error + np.exp(sum(terms) - value) * args[0][1]


def _gamma_terms(w: Any, a: Any) -> list[Any]:
    return [a * w, -np.exp(w), -special.gammaln(a)]


def _beta_terms(z: Any, a: Any, b: Any) -> list[Any]:
    return [a * special.log_expit(z), b * special.log_expit(-z), -special.betaln(a, b)]


_OF_SEVERAL: dict[str, Callable[..., Bounded]] = {
    "logaddexp": _logaddexp,
    "gamma_log_cdf": partial(_log_probability, gamma_log_cdf, _gamma_terms),
    "gamma_log_survival": partial(_log_probability, gamma_log_survival, _gamma_terms),
    "beta_log_cdf": partial(_log_probability, beta_log_cdf, _beta_terms),
}


def _sum(args: list[Bounded], numbers: tuple[float, ...]) -> Bounded:
    total: Number = None
    error = 0.0
    for (x, x_error), k in zip(args, numbers[1:]):
        if total is not None and k == -1:
            total = total - x
        else:
            term = x if k == 1 else x * k
            total = term if total is None else total + term
        error = error + (x_error if abs(k) == 1 else abs(k) * x_error)
    if numbers[0]:
        total = total + numbers[0]
    return total, error + abs(value_of(total))


def _step(op: str, args: list[Bounded], numbers: tuple[float, ...]) -> Bounded:
    if op == "sum":
        return _sum(args, numbers)
    if op in _OF_SEVERAL:
        return _OF_SEVERAL[op](*args)
    x, error = args[0]
    v = value_of(x)
    if op in _UNARY:
        f, slope, *_ = parts = (_UNARY if x is not v else _ON_ARRAYS)[op](v, *numbers)
        out = x.chain(*parts) if isinstance(x, Jet) else f
        if op == "exp":
            return out, f * (error + 1)
        return out, abs(slope) * error + abs(f)
    if op == "log":
        out = np.log(x)
        return out, error / abs(v) + abs(value_of(out))
    if op in ("positive", "not_negative"):
        return 1.0 * (v > 0 if op == "positive" else v >= 0), 0.0
    if op == "where":
        return where(v != 0, args[1][0], args[2][0]), np.where(v != 0, args[1][1], args[2][1])
    y, other = args[1]
    out = x * y
    return out, abs(value_of(y)) * error + abs(v) * other + abs(value_of(out))


class Program:
    """The steps of an expression, each of which follows those that it uses."""

    def __init__(self, expression: Term) -> None:
        self.steps: list[tuple[str, list[int], tuple[float, ...]]] = []
        self._add(expression, {})
        self._last_use = {k: i for i, (_, uses, _) in enumerate(self.steps) for k in uses}

    def _add(self, term: Term, placed: dict[Term, int]) -> int:
        if term not in placed:
            if isinstance(term, Node):
                uses = [self._add(arg, placed) for arg in term.args]
                self.steps.append((term.op, uses, term.numbers))
            else:
                self.steps.append(("constant", [], (term,)))
            placed[term] = len(self.steps) - 1
        return placed[term]

    def __call__(self, *inputs: Number) -> tuple[Number, Any]:
        """The result, and a bound on the rounding error of its value."""
        done: list[Any] = []
        for i, (op, uses, numbers) in enumerate(self.steps):
            if uses:
                done.append(_step(op, [done[k] for k in uses], numbers))
            elif op == "input":
                done.append((inputs[int(numbers[0])], 0.0))
            else:
                done.append((np.float64(numbers[0]), 0.0))
            for k in uses:  # memory that is used again is still in the processor's cache
                if self._last_use[k] == i:
                    done[k] = None
        return done[-1][0], done[-1][1] * _EPSILON
