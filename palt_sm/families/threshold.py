"""Any family, delayed by a threshold before which no unit fails.

With ``r`` the log of the threshold over the scale, the inner family's log time is
``v = log(exp(w) - exp(r)) = w + c(w - r)``, where ``c(g) = log(1 - exp(-g))``. The density of ``w``
is that of ``v`` times ``dv / dw = exp(-c)``.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm.families.family import FamilyLike
from palt_sm.families.jet import Jet, Number, Triple, compose, smooth, value_of, where
from palt_sm.families.kernel import EDGE_WIDTH, Kernel
from palt_sm.families.ranges import POSITIVE
from palt_sm.families.special import log_sum
from palt_sm.families.wrapping import WrappingFamily, WrappingKernel

# Starts put the threshold where a plain Weibull's log cumulative hazard is so far below that at a
# typical failure. The first is seldom past a failure, and the last is all but no threshold.
_DEPTHS = (6.0, 3.5, 2.0, 16.0)
_LATEST_START = 0.98  # of a typical failure's time
# The information on a threshold is finite if failures set in as a higher power of time than this.
_REGULAR_POWER = 2.0
_ONSET = -30.0  # the log cumulative hazard at which that power is read


@smooth
def _log_share_past(g: Any) -> Triple:
    """``c(g)``: the log of the share of the exposure that lies past the threshold."""
    share = -np.expm1(-g)
    odds = (1 - share) / share
    return np.log(share), odds, -odds / share


def _by_hand(standard: Any, failed: float, w: Array, s: Array, r: Array) -> Jet:
    """The log density or survival ``f(k v)`` of a `standard` family, in `w`, ``s = log k`` and `r`.

    The slopes of ``v`` are ``1 + q`` in `w` and ``-q`` in `r`, where ``q = c'``, and
    ``c'' = -q (1 + q)``. A likelihood then takes about 0.7 of its time on jets.
    """
    share, k = -np.expm1(r - w), np.exp(s)
    c, in_w = np.log(share), 1 / share
    z, in_r = (w + c) * k, 1 - in_w
    value, slope, curvature = standard(z, failed, 2)
    in_v, by_s, mixed = slope * k, slope * z, curvature * z + slope
    if failed:
        value, by_s = value - c + s, by_s + 1
    by_r = (in_v - 1 if failed else in_v) * in_r
    v_v, v_s = curvature * (k * k), mixed * k
    v_w = v_v * in_w
    w_r = (v_v * in_r - by_r) * in_w
    second = {(0, 0): v_w - w_r, (0, 1): v_s * in_w, (0, 2): w_r, (1, 1): mixed * z}
    second |= {(1, 2): v_s * in_r, (2, 2): v_v * in_r - w_r}
    return Jet(value, {0: in_v - by_r, 1: by_s, 2: by_r}, second)


class ThresholdKernel(WrappingKernel):
    """The last shape coordinate is ``r``."""

    wrapper, label_format = "Threshold", "{} with a threshold"
    parameter, in_words, allowed = "threshold", "threshold", POSITIVE

    def __init__(self, inner: Kernel) -> None:
        super().__init__(inner)
        self.threshold = len(inner.shape_names)
        self.shape_names = (*inner.shape_names, f"{self.added}_ratio")
        self.ranges[self.shape_names[-1]] = POSITIVE

    def _delayed(self, formula: Callable[..., Number], w: Number, r: Number, before: float) -> Any:
        """``formula(v, c, fade)`` past the threshold, and the value `before` it.

        With an `EDGE_WIDTH`, the gap ``g`` is replaced by a hyperbola that stays positive, and
        before the threshold the log hazard takes a quadratic penalty, `fade`.
        """
        g = w - r
        if width := EDGE_WIDTH.get():
            positive = np.exp(np.arcsinh(g / (2 * width))) * width
            c = _log_share_past(positive) + (positive - g)
            return formula(w + c, c, where(value_of(g) < 0, g * g / (-2 * width**2), 0.0))
        if not (early := value_of(g) <= 0).any():
            c = _log_share_past(g)
            return formula(w + c, c, None)
        c = _log_share_past(where(early, 1.0, g))
        return where(early, before, formula(w + c, c, None))

    def _standard(self, failed: float, w: Number, shapes: tuple[Number, ...]) -> Jet | None:
        """`_by_hand`, if derivatives are wanted, and every row is past a sharp threshold."""
        inner: Any = self.inner
        if not (inner.standard and isinstance(w, Jet)) or EDGE_WIDTH.get():
            return None
        if not 0 < np.count_nonzero(past := w.v > value_of(shapes[-1])) == np.size(past):
            return None
        arguments = w, inner.steepness(*shapes[:-1]), shapes[-1]
        return compose(_by_hand(inner.standard, failed, *map(value_of, arguments)), arguments)

    def log_density(self, w: Number, *shapes: Number) -> Number:
        def formula(v: Number, c: Number, fade: Number) -> Number:
            return self.inner.log_density(v, *shapes[:-1]) - (c if fade is None else c - fade)

        quick = self._standard(1.0, w, shapes)
        return self._delayed(formula, w, shapes[-1], -np.inf) if quick is None else quick

    def log_survival(self, w: Number, *shapes: Number) -> Number:
        def formula(v: Number, c: Number, fade: Number) -> Number:
            survival = self.inner.log_survival(v, *shapes[:-1])
            return survival if fade is None else survival * np.exp(fade)

        quick = self._standard(0.0, w, shapes)
        return self._delayed(formula, w, shapes[-1], 0.0) if quick is None else quick

    def log_cumhaz(self, w: Number, *shapes: Number) -> Number:
        def formula(v: Number, c: Number, fade: Number) -> Number:
            return self.inner.log_cumhaz(v, *shapes[:-1]) + (0.0 if fade is None else fade)

        return self._delayed(formula, w, shapes[-1], -np.inf)

    def log_quantile(self, s: Number, *shapes: Number) -> Number:
        start = value_of(s) == -np.inf
        inner = self.inner.log_quantile(where(start, -1.0, s), *shapes[:-1])
        return where(start, shapes[-1], self._later(inner, shapes[-1]))

    def log_mean(self, *shapes: Number) -> Number | None:
        inner = self.inner.log_mean(*shapes[:-1])
        return None if inner is None else self._later(inner, shapes[-1])

    @staticmethod
    def _later(v: Number, r: Number) -> Number:
        """The `w` of an inner log time, which may be infinite."""
        return where(value_of(v) == np.inf, v, log_sum([v, r]))

    def starts(self, slope: Array, s: Array, w: Array) -> list[tuple[Any, ...]]:
        by_depth = []
        for depth in _DEPTHS:
            share = np.minimum(np.exp(-depth * np.exp(-slope)), _LATEST_START)
            past = np.log1p(-share)
            guesses = self.inner.starts(slope + past, s, w + past)
            by_depth.append(
                [
                    (*shapes, self._log_inner_life(s, shapes, slope) + np.log(share) - past)
                    for shapes in guesses
                ]
            )
        return [*by_depth[0], *(guesses[0] for guesses in by_depth[1:])]

    def _log_inner_life(self, s: Array, shapes: tuple[Any, ...], like: Array) -> Array:
        return self.inner.inverse(s, *(shape + 0 * like for shape in shapes))

    def support(self, *shapes: float) -> tuple[float, float]:
        low, high = np.logaddexp(self.inner.support(*shapes[:-1]), shapes[-1])
        return float(low), float(high)

    @quiet
    def irregular(self, *shapes: float) -> str:
        inner = [np.full((1, 1), shape) for shape in shapes[:-1]]
        ends = self.inner.inverse(np.array([[_ONSET - 1, _ONSET]]), *inner)[0]
        if (power := round(1 / (ends[1] - ends[0]), 6)) > _REGULAR_POWER:
            return ""
        return (
            f"failures set in as the power {power:.3g} of the time past the threshold, which is "
            f"not above {_REGULAR_POWER:g}"
        )

    def to_working(self, m: Number, *shapes: Number) -> tuple[Number, ...]:
        return (*self.inner.to_working(m, *shapes[:-1]), m + shapes[-1])

    def from_working(self, *values: Number) -> tuple[Number, ...]:
        m, *shapes = self.inner.from_working(*values[:-1])
        return (m, *shapes, values[-1] - m)


class Threshold(WrappingFamily):
    """Another family, delayed so that no unit fails before the exposure `threshold`.

    Survival is ``S(t - threshold)``, where ``S`` is that of `family`. Stress shortens the threshold
    as it does the rest of life, unless ``link="hazard"``. The parameter follows the family's. Where
    an intercept takes the scale it is `threshold_ratio`, the threshold over the scale.
    ``quantile(0)`` gives the threshold at any conditions.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The distribution of the life that is left at the threshold.

    Notes
    -----
    The likelihood is unbounded as the threshold nears the first failure, if the density can be
    infinite there [1]_. The estimate is the highest local maximum, and a fit that has none is
    flagged. Up to a Weibull shape of 2, Wald limits for the threshold do not hold.

    References
    ----------
    .. [1] Smith, R. L. (1985). Maximum likelihood estimation in a class of nonregular cases.
       Biometrika, 72, 67-90.

    Examples
    --------
    >>> import palt_sm as palt
    >>> family = palt.Threshold("weibull")
    >>> family.param_names
    ('shape', 'scale', 'threshold')
    >>> family.sf([40, 150], 2, 100, 50).round(4).tolist()
    [1.0, 0.3679]
    """

    __module__ = "palt_sm"
    _kernel_class = ThresholdKernel

    def __init__(self, family: FamilyLike) -> None:
        super().__init__(family)

    @quiet
    def _shifted(self, method: str, t: Any, params: tuple[Any, ...], before: float) -> Any:
        inner, threshold = self._split(params)
        past = np.asarray(t, float) - threshold
        later = getattr(self.family, method)(np.where(past <= 0, 1.0, past), *inner)
        return np.where(past <= 0, before, later)[()]

    def logpdf(self, t: Any, *params: Any) -> Any:
        return self._shifted("logpdf", t, params, -np.inf)

    def logsf(self, t: Any, *params: Any) -> Any:
        return self._shifted("logsf", t, params, 0.0)

    def ppf(self, q: Any, *params: Any) -> Any:
        inner, threshold = self._split(params)
        return self.family.ppf(q, *inner) + threshold
