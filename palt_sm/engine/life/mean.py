"""Mean life, as the integral of survival."""

from __future__ import annotations

import numpy as np

from palt_sm._common import LOG_UNDERFLOW, Array
from palt_sm.engine.life.base import Life
from palt_sm.engine.life.layout import Layout
from palt_sm.engine.life.survivor import given_survival
from palt_sm.engine.parameters import unpacked
from palt_sm.engine.stress import History
from palt_sm.families.jet import Number, value_of, where
from palt_sm.families.special import NO_MEAN, panels

# Log cumulative hazards: from where nothing has failed, to where exp(-400) of the units are left.
_KNOTS = np.r_[-36, -27, -20, -14, -10, -7, -5, np.arange(-4, 2, 0.5), np.arange(2, 6.01, 0.25)]
_NODES = 10
# Changes of stress that get a knot, in a whole batch and at least in each problem. Each later one
# is a small part of the time so far, and leaves survival nearly smooth.
_BREAKS, _LEAST_BREAKS = 20_000, 200
# The integral stops at the last knot where the family's log survival, at its quantile, is right to
# this share. Beyond it the formulas have lost their digits, and the power tail takes over.
_RELIABLE = 1e-3


def log_tail_power(life: Life, history: History, log_time: Array) -> Number:
    """The log of ``t h(t)``, the power at which survival falls, with any rests left out of t."""
    exposure = history.at_log(log_time)
    power = life.log_density(exposure) - life.log_survival(exposure)
    if not history.rests:
        return power
    running, pace = history.running_time(np.exp(log_time))
    return power + (np.log(running / pace) - log_time)


def log_mean(
    layout: Layout, x: Array, basis: Array, history: History, survived: float = 0.0, order: int = 2
) -> tuple[Array, ...]:
    """The log of one row's mean life, which may be infinite, and `order` orders of derivatives.

    The mean is the integral of ``S(t) t`` over log time. Beyond the last knot T, survival falls as
    the power ``T h(T)`` of time, which adds ``S(T) T / (T h(T) - 1)``.
    """

    def life(rows: int, jets: bool = order > 0) -> Life:
        return given_survival(layout.life(x, basis.repeat(rows, axis=1), jets), history, survived)

    plain = life(1, jets=False)
    knots = plain.log_quantile(_KNOTS[None], history)
    reached = plain.log_survival(history.at_log(knots))
    reliable = np.isclose(reached, -np.exp(_KNOTS), rtol=_RELIABLE)
    # Where a family's precision ends, NaN comes and goes, so the integral stops a knot short.
    reliable[:, :-1] &= np.cumsum(np.isnan(reached) & (_KNOTS > 0), axis=1)[:, 1:] == 0
    reliable |= _KNOTS < 0
    first, end = knots[:, :1], np.where(reliable, knots, -np.inf).max(axis=1, keepdims=True)
    most = max(_BREAKS // len(x), _LEAST_BREAKS)
    breaks = np.tile(np.log(history.breaks(np.exp(np.nanmax(end)), most)), (len(x), 1))
    y, weights = panels(np.clip(np.sort(np.hstack([knots, breaks])), first, end), _NODES)

    inner, outer = life(y.shape[1]), life(1)
    body, last = inner.log_survival(history.at_log(y)) + y, history.at_log(end)
    top = value_of(body).max(axis=1, keepdims=True)
    body = where(value_of(body) > top - LOG_UNDERFLOW, np.exp(body - top) * weights, 0.0)
    edge = outer.log_survival(last)
    excess = np.exp(log_tail_power(outer, history, end)) - 1
    tail = where(
        value_of(edge) + end > top - LOG_UNDERFLOW, np.exp(edge + (end - top)) / excess, 0.0
    )

    total = value_of(body).sum(axis=1, keepdims=True) + value_of(tail) + np.exp(first - top)
    total = np.where(endless := value_of(excess) <= NO_MEAN, np.nan, total)
    value = np.where(endless, np.inf, np.log(total) + top)[:, 0]
    if not order:
        return (value,)
    sums = inner.predictors.totals(body) + outer.predictors.totals(tail)
    gradient, hessian = unpacked(sums, layout.size)
    gradient /= total
    hessian = hessian / total[:, :, None] - gradient[:, :, None] * gradient[:, None]
    return (value, gradient, hessian)[: 1 + order]
