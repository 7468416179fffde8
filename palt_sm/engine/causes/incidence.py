"""The probability of failing from one cause between two times, while the others act too.

It is the integral of ``S dH_j``, where ``S = exp(-T)`` and ``T`` is the sum of the causes' ``H_k``.
On each panel of log time, ``S`` and ``H_j`` are replaced by polynomials through their values at the
Lobatto nodes, which makes the integral a bilinear form ``S' A H_j``. That needs no hazard, and so
tolerates more changes of stress than it has panels. The causes share the nodes. The panels start
from each cause's quantiles and the changes of stress, and are halved until they are accurate.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from palt_sm._common import Array, differs_from_last
from palt_sm.engine.parameters import Predictor, Predictors, unpacked
from palt_sm.engine.stress import History
from palt_sm.families.jet import ONE, Jet, Number
from palt_sm.families.special import exponential

_NODES = 10
# The first knots: where a cause's log cumulative hazard is below its last value (or 0) by these
# shares of a depth, and where its cumulative hazard has gained so much, after which no unit lives.
_BELOW, _GAINED = np.array([1.0, 0.4, 0.16]), np.array([3.0, 12.0, 50.0])
# Below the depth d, survival is taken to be 1. That is off by a share of the integral under both
# ``exp(T - 2 d)`` and ``exp(-d)``, so d is ``(_DEPTH + T) / 2``, and at most _DEPTH.
_DEPTH = 24.0
# The panels of the slowest cause to rise do for another that is up to this many times as steep.
_STEEPER = 4.0
_TOLERANCE = 1e-10  # of a panel's estimated error, as a share of the whole integral
# Limits on the work for a row, which only a schedule of very many changes reaches.
_MOST_BREAKS, _MOST_PANELS, _HALVINGS = 48, 64, 10


@functools.cache
def _rule() -> tuple[Array, Array, Array]:
    """The nodes on [0, 1], ``A``, and the map from values to the last two Legendre coefficients."""
    last = np.eye(_NODES)[-1]
    nodes = np.r_[-1.0, legendre.legroots(legendre.legder(last)), 1.0]
    weights = 2 / (_NODES * (_NODES - 1) * legendre.legval(nodes, last) ** 2)
    slopes = legendre.legval(nodes, legendre.legder(np.eye(_NODES))).T
    coefficients = np.linalg.inv(legendre.legvander(nodes, _NODES - 1))
    return (nodes + 1) / 2, weights[:, None] * slopes @ coefficients, coefficients[-2:].T


def _times(values: Array, matrix: Array) -> Array:
    """``values @ matrix`` as one product, which is far quicker than many small ones."""
    return (values.reshape(-1, _NODES) @ matrix).reshape(*values.shape[:-1], -1)


def _times_at(life: Any, history: History, cause: int, levels: Array, inside: Array) -> Array:
    """Log times at which a cause reaches those `levels` that are `inside` their rows, or NaN."""
    times, (row, level) = np.full(levels.shape, np.nan), np.nonzero(np.any(inside, axis=0))
    if len(row):
        alone = life.layout.only([cause]).life(life.x, life.basis[:, row], jets=False)
        times[:, row, level] = alone.log_quantile(
            levels[:, row, level], history.take(slice(None), row)
        )
    return np.where(inside & (times > -np.inf), times, np.nan)


def _first_knots(plain: Any, history: History, early: Array, late: Array) -> Array:
    """Log times (problems, rows, knots), in order. Spare ones repeat the last."""
    opens, lives = early > -np.inf, plain.lives.values()
    ends = (history.at_log(y) for y in (np.where(opens, early, late), late))
    before, after = (np.array([life.log_cumhaz(end) for life in lives])[..., None] for end in ends)
    before = np.where(opens[..., None], before, -np.inf)
    depth = np.minimum((_DEPTH + np.exp(after).sum(axis=0)) / 2, _DEPTH)
    below = np.minimum(after, np.logaddexp(0, before)) - depth * _BELOW
    levels = np.concatenate([below, np.logaddexp(before, np.log(_GAINED))], axis=3)
    each = zip(plain.lives, levels, (levels > before) & (levels < after))
    knots = np.array([_times_at(plain, history, *cause) for cause in each])
    soonest = np.fmin.reduce(knots)
    first = np.where(opens, early, np.fmin(soonest[..., 0], late))[..., None]
    last = np.fmin(late, soonest[..., -1])[..., None]
    steep = np.where(_STEEPER * (last - knots) < last - soonest, knots, np.nan)
    breaks = np.log(history.breaks_between(np.exp(early), np.exp(late), _MOST_BREAKS))
    inside = np.dstack([soonest, *steep, breaks + 0 * last, last])
    return np.dstack([first, np.sort(np.where((inside > first) & (inside < last), inside, last))])


class _Quadrature:
    """Every cause's integral over each row, whose panels lie between its `knots`.

    Arrays have the axes (causes, problems, panels, nodes), or the last few of them. The `integral`
    of cause k is over ``S`` at the row's start and ``H_k`` at its end, which keeps it in range.
    """

    def __init__(self, plain: Any, history: History, knots: Array, from_zero: Array) -> None:
        count = np.maximum((knots < knots[..., -1:]).sum(axis=2).max(axis=0), 1)
        self.first, self.row = count.cumsum() - count, np.arange(len(count)).repeat(count)
        self.place, self.from_zero = np.arange(len(self.row)) - self.first[self.row], from_zero
        low, high = (knots[:, self.row, self.place + i, None] for i in (0, 1))
        self.knots, self.nodes = knots, low + (high - low) * _rule()[0]
        row = self.row.repeat(_NODES)
        self.life = plain.layout.life(plain.x, plain.basis[:, row], jets=False)
        self.exposure = history.take(slice(None), row).at_log(self.nodes.reshape(len(knots), -1))
        logs = np.array([life.log_cumhaz(self.exposure) for life in self.life.lives.values()])
        tops = logs[..., count.cumsum() * _NODES - 1]
        tops[tops == -np.inf] = 0.0
        self.h = np.exp(logs.reshape(-1, *self.nodes.shape) - tops[..., self.row, None])
        self.scale = np.exp(tops)[..., self.row, None]
        total = (self.h * self.scale).sum(axis=0)
        start = total[:, self.first, 0]
        self.s = np.exp(start[:, self.row, None] - total)
        self.terms = self.s * self.rises(self.h)
        self.integral = self.by_row(self.terms)
        self.log_integral = np.log(self.integral) + tops - start

    def rises(self, h: Array) -> Array:
        """``A h``. Before the first knot of a row from time 0 no unit has failed: that adds h."""
        out = _times(h - h[..., :1], _rule()[1].T)
        out[..., self.first, 0] += h[..., self.first, 0] * self.from_zero
        return out

    def by_row(self, values: Array) -> Array:
        """Sums over each row's panels and nodes."""
        return np.add.reduceat(_times(values, np.ones((_NODES, 1)))[..., 0], self.first, axis=-1)

    def finer_knots(self) -> Array | None:
        """The knots with each inaccurate panel halved, or None if none is.

        A polynomial is off by about its last coefficients, as a share ``r`` of its rise. The form
        is exact to twice the degree, and so off by about ``(r_S + r_H)**2`` times both rises.
        """
        rises = [np.abs(v[..., -1] - v[..., 0]) for v in (self.s, self.h)]
        tails = (np.abs(_times(v, _rule()[2])) @ [0.1, 1.0] for v in (self.s, self.h))
        error = sum(tail / rise for tail, rise in zip(tails, rises)) ** 2 * rises[0] * rises[1]
        rough = (error > _TOLERANCE * self.integral[..., self.row]).any(axis=0)
        rough &= np.bincount(self.row)[self.row] < _MOST_PANELS
        if not rough.any():
            return None
        knots = self.knots[..., : self.place.max() + 2]
        more = knots[..., -1:].repeat(knots.shape[2] - 1, axis=2)
        middle = (self.nodes[..., 0] + self.nodes[..., -1]) / 2
        more[:, self.row, self.place] = np.where(rough, middle, more[:, self.row, self.place])
        return np.sort(np.dstack([knots, more]))


class _Integral(Predictor):
    """Some causes' integrals over some rows, each over its present value.

    With ``c = S (A H_j)`` and ``b = A' S`` at the nodes, and ``G_k`` the gradient of ``H_k``::

        gradient = sum(b G_j - c G_T)
        Hessian  = sum(b H_j'' - c T'' + c G_T G_T') - (S G_T)' A G_j - its transpose
    """

    def __init__(self, rule: _Quadrature, cause: Array, row: Array) -> None:
        self.at: Any = cause, slice(None), row
        life = (layout := rule.life.layout).life(rule.life.x, rule.life.basis)
        self.rule, self.inner, size = rule, life.predictors, life.predictors.x.shape[1]
        each = zip(life.lives.values(), rule.h.reshape(len(rule.h), len(rule.s), -1))
        self.scaled = [exponential(one.log_cumhaz(rule.exposure), h) for one, h in each]
        self.owner = np.zeros(size, int)  # of each coordinate
        for i, k in enumerate(layout.acting):
            self.owner[layout.part_columns[k]] = i
        slopes = np.moveaxis(Predictors.gradients(self.inner, sum(self.scaled)), 2, 0)
        self.slopes = np.ascontiguousarray(slopes).reshape(size, *rule.s.shape)
        self.of_total = self.slopes * rule.scale[self.owner]
        self.by_h = _times(rule.s, _rule()[1])
        self.by_h[:, rule.first, 0] += rule.s[:, rule.first, 0] * rule.from_zero
        rows = -np.array([rule.by_row(self.of_total * terms) for terms in rule.terms])
        rows[self.owner, np.arange(size)] += rule.by_row(self.slopes * self.by_h)
        self.divisor = rule.integral + (rule.integral == 0)  # it is 0 before a cause's threshold
        super().__init__(slice(0, size), (rows / self.divisor[:, None])[cause, ..., row].T)

    def curvature(self, weights: Array, total: Array) -> Array:
        rule, size, each = self.rule, total.shape[1], np.zeros(self.rule.integral.shape)
        np.add.at(each, self.at, weights.T / self.divisor[self.at])
        each = each[..., rule.row, None]
        terms = (each * rule.terms).sum(axis=0)
        seconds: Any = sum(
            Predictors.totals(self.inner, jet, weight.reshape(len(total), -1))
            for jet, weight in zip(self.scaled, each * self.by_h - rule.scale * terms)
        )
        right = self.of_total * (terms / 2) - rule.s * rule.rises(self.slopes * each[self.owner])
        left, right = (
            a.reshape(size, len(total), -1).swapaxes(0, 1) for a in (self.of_total, right)
        )
        mixed = left @ right.swapaxes(1, 2)
        return (unpacked(seconds, size)[1] + mixed + mixed.swapaxes(1, 2)).reshape(len(total), -1)


def log_incidence(life: Any, history: History, early: Array, late: Array, cause: Any) -> Number:
    """The log probability, for log times `early`, which may be ``-inf``, and `late`.

    `cause` may have a value for each row. Neighbouring rows that differ in no more share the work.
    """
    layout, x, count = life.layout, life.x, life.basis.shape[1]
    early, late = (y + np.zeros((len(x), count)) for y in (early, late))
    new = differs_from_last(early, late, life.basis, history.signature(count))
    early, late, history = early[:, new], late[:, new], history.take(slice(None), new.nonzero()[0])
    plain, from_zero = layout.life(x, life.basis[:, new], jets=False), early == -np.inf
    rule = _Quadrature(plain, history, _first_knots(plain, history, early, late), from_zero)
    for _ in range(_HALVINGS):
        if (knots := rule.finer_knots()) is None:
            break
        rule = _Quadrature(plain, history, knots, from_zero)
    cause = (np.array(layout.acting)[:, None] == cause + np.zeros(count, int)).argmax(axis=0)
    row = new.cumsum() - 1
    value = rule.log_integral[cause, :, row].T
    if not life.predictors.jets:
        return value
    k = life.predictors.add(_Integral(rule, cause, row))
    return Jet(value, {k: ONE}, {(k, k): -1.0})
