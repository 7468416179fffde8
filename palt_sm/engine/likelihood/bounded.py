"""Newton's method for one likelihood, within the bounds of a threshold and of a weak share.

A threshold lies between 0 and the first failure, and a weak share is at most 1. The general solver
knows neither bound: it meets the first by trial, and nears the second one natural step at a time.
Here each step ``s`` is the best for the quadratic model under linear constraints ``A s >= b``:

- each failure keeps a share of its gap, the log of its exposure over the threshold;
- the threshold, and the odds against a weak unit, stay just above 0. Once they are small, the
  model is quadratic in them and not in their logs, since it is smooth in them all the way to 0.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special

from palt_sm._common import Array
from palt_sm.engine.likelihood.terms import LikelihoodTerm
from palt_sm.engine.solve import LEAST_CURVATURE, Point, Status
from palt_sm.engine.solve.solution import Evaluate
from palt_sm.families.jet import Number

_KEPT = 0.1  # of its gap, by each failure in one step
# The least gap, times the failures. The height of a corner is then short by about this much. A
# clear pole is left at the second figure, before its curvature swamps all the other directions'.
_CLOSEST, _CLOSEST_TO_POLE = 1e-3, 1.0
_FAR = 0.5  # with every gap above this, a threshold is small
# The log of a threshold, or of the odds against a weak unit, that is all but 0 but whose slope
# still shows above rounding. A threshold must also leave every gap above the second figure.
_FAINTEST, _FAINT_GAP = -15.0, 10.0
_STIFFNESS = 10.0  # for each failure: more than any curvature away from the edge
_LONGEST = 2.0  # in any log. Natural steps would shrink to nothing beside the edge.
_STEPS, _TRIALS = 40, 6
_ACCEPTED, _SHORTER = 0.1, 0.3  # a step that makes less of its promise is shortened by the second
_ROUNDING = 1e-13  # of a sum over millions of units, which hides any smaller gain
_MISS = 1e-3  # of a gap, by which a step may break its constraint
# At an edge, the likelihood goes as ``-a log(gap)``, where ``a`` is 1 less a Weibull's shape. It
# has a pole if ``a`` is above the first figure, far more than the other rows' curvature can fake.
_POLE, _CLEAR_POLE = 1e-6, 0.01
ONE = np.zeros(1, int)


class End(NamedTuple):
    """Where an ascent ended, and how. On a plateau, the coordinates in `faint` are at a limit."""

    point: Point
    status: Status
    faint: Array


class _Step(NamedTuple):
    """A `move`, which is a relative change of ``exp(small * x)`` where `small` is not 0."""

    move: Array
    promise: float
    small: Array
    held: Array  # the failures whose gaps bind it
    faint: Array
    ending: Status  # if it is the last
    negligible: float = 0.0  # at a pole, what a slightly smaller gap would gain

    def is_last(self, level: float) -> bool:
        return abs(self.promise) < max(level, self.negligible)

    def taken(self, x: Array, share: float = 1.0) -> Array:
        move = share * self.move
        return x + np.where(self.small, self.small * np.log1p(self.small * move), move)


def gaps(layout: Any, term: LikelihoodTerm, x: Array, jets: bool = False) -> tuple[Number, Any]:
    """The log of each row's exposure over the threshold, and the predictors behind that."""
    life = layout.life(x, term.basis, jets)
    rescaled = layout.link.rescales_time
    exposure = term.exposure.log(life.predictors) if rescaled else term.exposure.log_time
    return life.log_acceleration + exposure - life.shapes[layout.kernel.threshold], life.predictors


def _nearest_within(step: Array, root: Array, rows: Array, least: Array) -> tuple[Array, Array]:
    """The ``s = step + root u`` of least ``|u|`` with ``rows s >= least``, and the rows that bind.

    The constraints join one at a time. Lawson and Hanson's least distance programming meets them.
    """
    s, held, binding = step, list[int](), ONE[:0]
    for _ in range(_STEPS):
        miss = least - rows @ s
        if not (miss.max(initial=0.0) > _MISS) or (worst := int(miss.argmax())) in held:
            break
        held.append(worst)
        system = np.vstack([(rows[held] @ root).T, least[held] - rows[held] @ step])
        system /= np.linalg.norm(system[:-1], axis=0)
        system[-1] /= (size := system[-1].max())
        weights = optimize.nnls(system, np.eye(len(system))[-1])[0]
        *u, last = system @ weights
        s, binding = step + root @ u * (size / (1 - last)), np.compress(weights > 0, held)
    return s, binding


class Bounds:
    """Those that the rows of a `likelihood` set."""

    def __init__(self, likelihood: Any) -> None:
        self.layout, self.failures = likelihood.layout, likelihood.failures[0]
        self.way = self.layout.away_from_plain()
        self._terms = [t for t in likelihood.terms if t.has_failures and self.layout.has_threshold]
        self._linear: tuple[Array, Array] | None = None

    def gaps(self, x: Array) -> tuple[Array, Array]:
        """The failures' gaps, and their gradients, which are constant under constant stress."""
        if self._linear is not None:
            return self._linear[0] + self._linear[1] @ x[0], self._linear[1]
        jets = [gaps(self.layout, term, x, jets=True) for term in self._terms]
        gap = np.concatenate([np.zeros(0), *(jet.v[0] for jet, _ in jets)])
        slopes = np.asfortranarray(np.vstack([x[:0], *(at.gradients(jet)[0] for jet, at in jets)]))
        if not any(term.exposure.varies for term in self._terms):
            self._linear = gap - slopes @ x[0], slopes
        return gap, slopes

    def inside(self, x: Array) -> Array:
        """`x`, or if its threshold is past a failure, with that just before it."""
        nearest = self.gaps(x)[0].min(initial=np.inf)
        margin = min(-nearest, _FAR) + _CLOSEST / self.failures
        return x if nearest > 0 else x + (self.way > 0) * (nearest - margin)

    def step(self, point: Point, held: Array) -> _Step:
        """The best step within them, where the failures `held` were what bound the last."""
        way, x, gradient, (gap, slopes) = (
            self.way,
            point.x[0],
            point.gradient[0],
            self.gaps(point.x),
        )
        nearest = gap.min(initial=_FAINT_GAP)
        power = point.hessian[0].diagonal() @ (way > 0) * nearest**2
        closest = (_CLOSEST_TO_POLE if power > _CLEAR_POLE else _CLOSEST) / self.failures
        small = way * np.where(way > 0, nearest > _FAR, x > 0)
        room = np.maximum(way * x - _FAINTEST, np.where(way > 0, _FAINT_GAP - nearest, -np.inf))
        limits, rows = small != 0, slopes / gap[:, None]
        if (small > 0).any():
            rows[:, small > 0] /= special.exprel(gap)[:, None]
        least, lowest = np.clip(closest / gap, _KEPT, 1.0) - 1, np.expm1(-room[limits])
        bounds = np.vstack([rows, np.diag(small)[limits]]), np.r_[least, lowest]
        information = np.diag(small * gradient) - point.hessian[0]

        # A penalty for leaving an edge changes no step along it, and makes the model concave.
        for edge in held, held[:0]:
            across = _STIFFNESS * self.failures * rows[edge].T * gap[edge] ** 2
            root = _inverse_root(information + across @ rows[edge], gradient)
            free = root @ ((gradient + across @ least[edge]) @ root)
            move, binding = _nearest_within(free, root, *bounds)
            if np.isin(edge, binding).all():
                break
        # A limit is met exactly, since the log of what is left would magnify any miss.
        move[limits] = small[limits] * np.maximum((small * move)[limits], lowest)
        faint = limits & (np.log1p(small * move) + room < _MISS)
        promise = gradient @ move / 2
        if len(held := binding[binding < len(gap)]):
            ending = Status.POLE if power > _POLE else Status.EDGE
            return _Step(move, promise, small, held, faint, ending, power * (nearest < 2 * closest))
        return _Step(
            move, promise, small, held, faint, Status.PLATEAU if faint.any() else Status.MAXIMUM
        )


def _inverse_root(information: Array, gradient: Array) -> Array:
    """``R`` with ``R R'`` the inverse, once each principal curvature is made positive."""
    scale = (np.abs(information.diagonal()) + np.abs(gradient) + LEAST_CURVATURE) ** -0.5
    curvature, axes = np.linalg.eigh(information * scale * scale[:, None])
    return scale[:, None] * axes / np.sqrt(np.maximum(np.abs(curvature), LEAST_CURVATURE))


def ascend(evaluate: Evaluate, bounds: Bounds, start: Array, level: float) -> End:
    """Maximise a function within the `bounds`, until a step promises less than `level`."""
    point, held = evaluate(bounds.inside(start), ONE), ONE[:0]
    for _ in range(_STEPS if point.finite()[0] else 0):
        step = bounds.step(point, held)
        held, promise = step.held, step.promise
        if step.is_last(level):
            if not len(held):
                point = point._replace(x=step.taken(point.x), value=point.value + promise)
            return End(point, step.ending, step.faint)
        share = 1 / max(np.abs(step.move[step.small == 0]).max() / _LONGEST, 1.0)
        last = point.value[0] - _ROUNDING * abs(point.value[0])
        for _ in range(_TRIALS):
            trial = evaluate(step.taken(point.x, share), ONE)
            if trial.finite()[0] and trial.value[0] > last + _ACCEPTED * share * promise:
                break
            share *= _SHORTER
        else:
            break
        point = trial
    return End(point, Status.UNFINISHED, np.zeros(start.size, bool))
