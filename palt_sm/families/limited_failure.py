"""Any family, as the life of only a weak share of the units: ``S = 1 - p F``.

With ``x`` the logit of ``p`` and ``L`` the weak units' log survival, the logit of their share among
the survivors is ``x + L``. So the survivors at any age are again such a population.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from palt_sm._common import LOG_UNDERFLOW, Array, quiet
from palt_sm.families.family import FamilyLike
from palt_sm.families.jet import Jet, Number, compose, infinite_where, value_of, where
from palt_sm.families.kernel import Kernel
from palt_sm.families.ranges import Range
from palt_sm.families.special import flip, log_failure, softplus
from palt_sm.families.wrapping import WrappingFamily, WrappingKernel

_LINEAR = -100.0  # below this log, the cumulative hazard is in proportion to p, or to the weak one
_SPENT = np.log(30.0)  # the log cumulative hazard past which only 1e-13 of the weak units are left
_MOST = 3.0  # the logit of a share so near 1 that a start for the plain family suits it


def _log_survival(weak: Number, x: Number) -> Number:
    """``log(1 - p F)``, where `weak` is ``L``.

    Its slopes are ``r`` in ``L`` and ``r - p`` in ``x``, for the survivors' weak share ``r``.
    """
    level, logit = value_of(weak), value_of(x)
    p, strong = special.expit(logit), special.expit(-logit)
    failed, left = np.expm1(level) * -p, np.exp(level) * p
    total = strong + left
    value = np.log1p(-failed)
    if (most := failed > 0.5).any():
        value = np.where(most, np.log(total), value)
    if not (isinstance(weak, Jet) or isinstance(x, Jet)):
        return value
    if not left.all():  # the weak units are gone, and their derivatives may have overflowed
        weak = where(left == 0, 0.0, weak)
    r, others = left / total, strong / total
    spread, fall = r * others, failed * -others
    second = {(0, 0): spread, (0, 1): spread, (1, 1): fall * (others - p)}
    return compose(Jet(value, {0: r, 1: fall}, second), (weak, x))


def _log_cumhaz(weak: Number, x: Number) -> Number:
    """``log(-log(1 - p F))``, from the weak units' log cumulative hazard."""
    none = value_of(weak) == -np.inf
    early, rare = (np.minimum(value_of(each) - _LINEAR, 0.0) for each in (weak, x))
    held = where(none | (value_of(weak) > LOG_UNDERFLOW / 2), LOG_UNDERFLOW / 2, weak - early)
    return np.log(-_log_survival(-np.exp(held), x - rare)) + (early + rare)


class LimitedFailureKernel(WrappingKernel):
    """The last shape coordinate is ``x``."""

    wrapper, label_format = "LimitedFailure", "{} with limited failure"
    parameter, in_words, allowed = "p", "share of units that can fail", Range(0.0, 1.0)

    def __init__(self, inner: Kernel) -> None:
        super().__init__(inner)
        self.weak_share = len(inner.shape_names)

    def log_density(self, w: Number, *shapes: Number) -> Number:
        return self.inner.log_density(w, *shapes[:-1]) - softplus(-shapes[-1])

    def log_survival(self, w: Number, *shapes: Number) -> Number:
        return _log_survival(self._weak("log_survival", w, shapes, -np.inf), shapes[-1])

    def log_cumhaz(self, w: Number, *shapes: Number) -> Number:
        return _log_cumhaz(self._weak("log_cumhaz", w, shapes, np.inf), shapes[-1])

    def log_cumhaz_between(self, early: Number, late: Number, *shapes: Number) -> Number:
        first, last = (self._weak("log_survival", w, shapes, -np.inf) for w in (early, late))
        gained = np.log(where(value_of(last) == -np.inf, np.inf, first - last))
        out = _log_cumhaz(gained, shapes[-1] + first)
        return where(value_of(first) == -np.inf, -np.inf, out)

    def _weak(self, formula: str, w: Number, shapes: tuple[Number, ...], gone: float) -> Number:
        """One of the inner kernel's formulas, which may give out long after every weak life."""
        out = getattr(self.inner, formula)(w, *shapes[:-1])
        if not (lost := np.isnan(value_of(out))).any():
            return out
        inner = [value_of(shape) for shape in shapes[:-1]]
        last = self.inner.inverse(np.full((1, 1), _SPENT), *inner)
        return where(lost & (value_of(w) > last), gone, out)

    def log_quantile(self, s: Number, *shapes: Number) -> Number:
        log_failed = log_failure(s) + softplus(-shapes[-1])
        never, none = value_of(log_failed) >= 0, value_of(s) == -np.inf
        weak = where(none, -np.inf, flip(np.log(where(never, 1.0, -log_failed))))
        return infinite_where(never, self.inner.log_quantile(weak, *shapes[:-1]))

    @property
    def paper(self) -> str:
        return self.plain.label

    def starts(self, slope: Array, s: Array, w: Array) -> list[tuple[Any, ...]]:
        return [(*shapes, _MOST + np.exp(s)) for shapes in self.inner.starts(slope, s, w)]


class LimitedFailure(WrappingFamily):
    """Another family, as the life of only a weak share `p` of the units. The rest never fail.

    Survival is ``1 - p F``, where ``F`` is the distribution function of `family` [1]_. The
    parameter `p` follows that family's. The mean, and the quantiles from `p` on, are infinite.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The distribution of the weak units' life.

    Notes
    -----
    Only a test in which failures level off can tell a small `p` from a long life. Otherwise `p`
    may run to 1, and the fit is flagged. Stress changes `p` only through ``shape_formula``. With
    ``link="hazard"`` a factor multiplies the hazard of the whole population, so that a share
    ``1 - (1 - p)**accel`` can fail under stress.

    References
    ----------
    .. [1] Meeker, W. Q. (1987). Limited failure population life tests: application to integrated
       circuit reliability. Technometrics, 29, 51-65.

    Examples
    --------
    >>> import palt_sm as palt
    >>> family = palt.LimitedFailure("weibull")
    >>> family.param_names
    ('shape', 'scale', 'p')
    >>> family.cdf([100, 1e6], 2, 100, 0.05).round(4).tolist()
    [0.0316, 0.05]
    """

    __module__ = "palt_sm"
    _kernel_class = LimitedFailureKernel

    def __init__(self, family: FamilyLike) -> None:
        super().__init__(family)

    @quiet
    def logpdf(self, t: Any, *params: Any) -> Any:
        inner, p = self._split(params)
        return self.family.logpdf(t, *inner) + np.log(p)

    @quiet
    def logsf(self, t: Any, *params: Any) -> Any:
        inner, p = self._split(params)
        weak = self.family.logsf(t, *inner)
        return np.where(p == 1, weak, _log_survival(weak, special.logit(p)))[()]

    @quiet
    def ppf(self, q: Any, *params: Any) -> Any:
        (inner, p), q = self._split(params), np.asarray(q, float)
        never = (q > p) & (q <= 1)
        weak = self.family.ppf(np.where(never | (q == 0), 0.0, q / p), *inner)
        return np.where(never, np.inf, weak)[()]
