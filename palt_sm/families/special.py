"""Building blocks of life distributions that stay accurate in both tails."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import special

from palt_sm._common import LOG_UNDERFLOW, Array
from palt_sm.families.jet import ONE, Jet, Number, Triple, compose, smooth, value_of, where

LOG2 = float(np.log(2))
NO_MEAN = 1e-9  # a tail that falls as t ** -(1 + excess) has no mean up to this excess
SMALLEST = 1e-290  # scipy's incomplete functions have all their digits above this
_LARGE_SHAPE = 1e4  # and below this shape, where their series still converge
_SATURATED = 600.0  # exp(-x) is still a normal number here, and negligible beside 1


def logistic_parts(z: Any) -> tuple[Any, Any, Any]:
    """``log(1 + exp(-|z|))``, the logistic function of `z`, and that function's derivative."""
    small = np.exp(-np.abs(z))
    large = 1 / (1 + small)
    lesser = small * large
    return np.log1p(small), np.where(z > 0, large, lesser), lesser * large


def softplus_rule(z: Any) -> Triple:
    """``log(1 + exp(z))``."""
    excess, slope, curvature = logistic_parts(z)
    return np.maximum(z, 0.0) + excess, slope, curvature


softplus = smooth(softplus_rule)


@smooth
def log_softplus(z: Any) -> Triple:
    """``log(log(1 + exp(z)))``."""
    held = np.maximum(z, -_SATURATED)
    excess, slope, curvature = logistic_parts(held)
    value = np.maximum(held, 0.0) + excess
    ratio = slope / value
    return np.log(value) + (z - held), ratio, curvature / value - ratio * ratio


def _failure_value(s: Any) -> tuple[Any, Any, Any]:
    """For a cumulative hazard ``exp(s)`` held within range: itself, ``log F`` and ``S / F``."""
    held = np.maximum(s, -_SATURATED)
    cumhaz = np.minimum(np.exp(held), _SATURATED)
    odds = 1 / np.expm1(cumhaz)
    return cumhaz, (s - held) - np.log1p(odds), odds


@smooth
def log_failure(s: Any) -> Triple:
    """``log(1 - exp(-exp(s)))``: the log probability of failure, from the log cumulative hazard."""
    cumhaz, value, odds = _failure_value(s)
    slope = np.where(s < -37, 1.0, cumhaz * odds)
    return value, slope, slope * (1 - slope - cumhaz)


@smooth
def flip(s: Any) -> Triple:
    """``log(-log F)`` from ``log(-log S)``, and the reverse: it is its own inverse."""
    cumhaz, value, odds = _failure_value(s)
    rise = np.where(s < -37, 1.0, cumhaz * odds)
    slope = rise / value
    curvature = slope * (1 - rise - cumhaz - slope)
    if not (cumhaz == _SATURATED).any():
        return np.log(-value), slope, curvature
    beyond = np.maximum(np.exp(s) - _SATURATED, 0.0)
    return np.log(-value) - beyond, slope - beyond, np.where(beyond > 0, slope - beyond, curvature)


def log_expm1_exp(w: Number) -> Number:
    """``log(exp(exp(w)) - 1)``, the inverse of `log_softplus`."""
    return np.exp(w) + (log_failure(w) if isinstance(w, Jet) else _failure_value(w)[1])


def exponential(log: Jet, value: Array) -> Number:
    """A multiple of ``exp(log)`` that has this `value`. If that underflows, it has no slopes."""
    jet, lost = log.chain(value, value, value), value < np.exp(-LOG_UNDERFLOW)
    return where(lost, 0.0, jet) if lost.any() else jet


def log_sum(terms: Sequence[Number]) -> Number:
    """``log(sum(exp(terms)))``, where a term that underflows may have lost its derivatives."""
    if len(terms) == 1:
        return terms[0]
    top = functools.reduce(np.fmax, map(value_of, terms))
    shift = np.where(np.isfinite(top), top, 0.0)
    value = np.log(sum(np.exp(value_of(t) - shift) for t in terms)) + shift
    # Each term's exponential over the sum. Those add up to 1, where the log has slopes 1 and -1.
    shares = [exponential(t, np.exp(t.v - value)) for t in terms if isinstance(t, Jet)]
    return sum(shares[1:], shares[0]).chain(value, ONE, -1.0) if shares else value


@smooth
def normal_log_survival(z: Any) -> Triple:
    """``log(1 - Phi(z))``."""
    size = np.abs(z)
    mills = special.erfcx(size * np.sqrt(0.5))
    half_square = 0.5 * z * z
    bell = np.exp(-half_square)
    tail = 0.5 * mills * bell
    right = z > 0
    value = np.where(right, np.log(0.5 * mills) - half_square, np.log1p(-tail))
    hazard = np.sqrt(2 / np.pi) * np.where(right, 1 / mills, 0.5 * bell / (1 - tail))
    # The difference cancels far out, where its expansion takes over.
    gap = np.where(z > 300, 1 / (z + 2 / (z + 3 / z)), hazard - z)
    return value, -hazard, -hazard * gap


@functools.cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Nodes and weights on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


def panels(knots: Array, count: int = 8) -> tuple[Array, Array]:
    """Quadrature nodes and weights between the sorted knots of the last axis."""
    nodes, weights = gauss_legendre(count)
    width = np.diff(knots)[..., None]
    shape = (*knots.shape[:-1], -1)
    return (knots[..., :-1, None] + width * nodes).reshape(shape), (width * weights).reshape(shape)


def gamma_log_density(w: Number, a: Number) -> Number:
    """The log density of the log of a gamma variable of shape `a`."""
    return a * w - np.exp(w) - special.gammaln(a)


def _gamma_tail_moments(x: Array, a: Array, upper: Array) -> Array:
    """The integrals of 1, v, v**2 and expm1(v) against ``exp(a v - x expm1(v))``.

    They run over positive v where `upper` holds, and over negative v elsewhere.
    """
    moments = np.empty((4, x.size))
    near = x < 1
    if near.any():
        shares = 1 / (a[near] + np.arange(21.0)[:, None])
        share, term = shares[:-1], np.empty((20, np.count_nonzero(near)))
        term[0], term[1:] = np.exp(x[near]), x[near] / -np.arange(1.0, 20)[:, None]
        np.cumprod(term, axis=0, out=term)
        term *= share
        factors = np.einsum("kn,kn->n", term, share), np.einsum("kn,kn,kn->n", term, share, share)
        last = np.einsum("kn,kn->n", term, shares[1:])
        moments[:, near] = term.sum(axis=0), -factors[0], 2 * factors[1], -last
    if not near.all():
        x, a, upper = x[~near], a[~near], upper[~near]
        depth = 42.0
        end = np.where(upper, np.log1p(depth / x + np.sqrt(2 * depth / x)), -(depth + x) / a)
        for _ in range(8):
            end -= (a * end - x * np.expm1(end) + depth) / (a - x * np.exp(end))
        nodes, weights = gauss_legendre(48)
        v = end[:, None] * nodes
        growth = np.expm1(v)
        height = np.exp(a[:, None] * v - x[:, None] * growth)
        powers = (height @ (weights * nodes ** np.c_[:3]).T).T * end ** np.c_[:3]
        moments[:, ~near] = np.vstack([powers, (height * growth) @ weights]) * np.abs(end)
    return moments


def _gamma_log_tail_value(log_x: Array, x: Array, a: Array, upper: Array) -> Array:
    """From scipy, which is far quicker than the moments, wherever it has all its digits."""
    tail = np.empty(x.shape)
    tail[upper] = special.gammaincc(a[upper], x[upper])
    tail[~upper] = special.gammainc(a[~upper], x[~upper])
    far = (np.minimum(tail, x) < SMALLEST) | (a > _LARGE_SHAPE)
    np.log(tail, out=tail, where=~far)
    if far.any():
        mass = _gamma_tail_moments(x[far], a[far], upper[far])[0]
        tail[far] = gamma_log_density(log_x[far], a[far]) + np.log(mass)
    return tail


def gamma_log_tail(w: Number, a: Number) -> tuple[Number, Array]:
    """The log probability of a gamma variable's tail at ``exp(w)``, and whether it is the upper.

    scipy has no derivative in the shape and underflows in the tail. The derivatives are moments
    of the shorter tail, which a series gives near zero and quadrature elsewhere.
    """
    log_x, shape = np.broadcast_arrays(value_of(w), value_of(a))
    x = np.exp(log_x)
    upper = x >= np.maximum(shape, 1)
    if not (isinstance(w, Jet) or isinstance(a, Jet)):
        return _gamma_log_tail_value(log_x, x, shape, upper), upper
    moments = _gamma_tail_moments(x.ravel(), shape.ravel(), upper.ravel())
    mass, first, second, growth = moments.reshape(4, *x.shape)
    tail = gamma_log_density(log_x, value_of(a)) + np.log(mass)
    mean, slope = first / mass, np.where(upper, -1, 1) / mass
    spread = second / mass - mean**2 - special.zeta(2, value_of(a))
    d = {0: slope, 1: log_x - special.psi(value_of(a)) + mean}
    h = {(0, 0): slope * x * growth / mass, (0, 1): -slope * mean, (1, 1): spread}
    return compose(Jet(tail, d, h), (w, a)), upper


def complement(log_p: Number, unless: Array) -> Number:
    """``log(1 - p)`` from ``log(p)``, which is returned as it is where `unless` holds."""

    @smooth
    def chosen(x: Any) -> Triple:
        odds = np.where(unless, 0.0, 1 / np.expm1(-x))
        value = np.where(x > -LOG2, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))
        return np.where(unless, x, value), unless - odds, -odds * (1 + odds)

    return chosen(log_p)


def gamma_log_survival(w: Number, a: Number) -> Number:
    """The log of the regularised upper incomplete gamma function at ``exp(w)``."""
    return complement(*gamma_log_tail(w, a))


def gamma_log_cdf(w: Number, a: Number) -> Number:
    """The log of the regularised lower incomplete gamma function at ``exp(w)``."""
    tail, upper = gamma_log_tail(w, a)
    return complement(tail, ~upper)


def gamma_log_quantile(s: Array, a: Array) -> Array:
    """The log of the point at which a gamma variable's log cumulative hazard is `s`."""
    cumhaz, shape = np.broadcast_arrays(np.exp(s), a)
    failed, x, early = -np.expm1(-cumhaz), np.empty(cumhaz.shape), cumhaz < 5
    x[early] = special.gammaincinv(shape[early], failed[early])
    x[~early] = special.gammainccinv(shape[~early], np.exp(-cumhaz[~early]))
    leading_term = (np.log(failed) + special.gammaln(a + 1)) / shape
    return np.where(leading_term < -50, leading_term, np.log(x))
