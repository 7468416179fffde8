"""The highest point of each of a batch of objectives, from as many starts as it takes."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm.engine.solve.ascent import Ascent, Edge
from palt_sm.engine.solve.constraints import Constrained, Constraint
from palt_sm.engine.solve.estimates import BatchMLE
from palt_sm.engine.solve.multipliers import approach
from palt_sm.engine.solve.newton import MAXITER
from palt_sm.engine.solve.objective import Objective
from palt_sm.engine.solve.solution import Evaluate, Point, Solution, Status, has_supremum, joined

TIE = 1e-7  # in log-likelihood: two searches that end this close have found the same height
# To save time, the search from a further start is given up in four cases. Giving up too readily
# would miss a higher maximum.
#
# 1. It can only end at the best maximum so far: the quadratic about that predicts a drop in
# log-likelihood under _BASIN at this point, and the actual drop is within this share of that.
_BASIN, _QUADRATIC = 0.5, 0.1
# 2. It is nearing a lower maximum: Newton's step predicts a gain under _SMALL_GAIN, and the best is
# higher by more than _SMALL_GAIN plus this many times that gain.
_SMALL_GAIN, _PROMISES = 0.3, 20
# 3. Beside a steep tail, where the predicted gain stays large however little is left: after this
# many steps, it is still this far below the best.
_PATIENCE, _BEHIND = 12, 3.0
# 4. It is nearing the plateau that is the best so far: it is under _NEAR_PLATEAU below it, and
# Newton's step predicts under this share of that gap. On the way to a limit it predicts half, and
# on the way to a higher maximum more than all.
_NEAR_PLATEAU, _SHARE_OF_GAP = 0.02, 0.7
# A natural step shorter than this means that a steep tail has become vertical, like the end of a
# support, at one unit's time. The likelihood looks level in such small steps, but it has a corner,
# where no usual interval holds. So the search counts as escaped, and not as a plateau.
_EDGE = 1e-4
# Noise in numerical derivatives can fake a maximum. So the values are compared on both sides of it,
# along its flattest axis, at _ERRORS standard errors or _STEPS natural steps, whichever is nearer.
# If they fall by under _FALLS of what the curvature predicts, it is flagged as stalled.
_FALLS, _ERRORS, _STEPS = 0.3, 0.3, 0.1
_FOLDED_STARTS = 2  # the further starts under a constraint that folds, where each is costly


def _restart(
    ascent: Ascent, edges: list[Edge], best: Solution, which: Array, starts: Array, maxiter: int
) -> None:
    """Replace solutions in `best` by any higher ones that further starts for `which` lead to."""
    steps = itertools.count()

    def abandon(point: Point, which: Array, gain: Array) -> Array:
        gap = point.x - best.point.x[which]
        drop = -0.5 * np.einsum("bi,bij,bj->b", gap, best.point.hessian[which], gap)
        actual = best.point.value[which] - point.value
        close = (drop < _BASIN) & (np.abs(actual - drop) < _QUADRATIC * drop + TIE)
        hopeless = (gain < _SMALL_GAIN) & (actual > _SMALL_GAIN + _PROMISES * gain)
        if ascent.objective.steep_tail and next(steps) >= _PATIENCE:
            hopeless |= actual > _BEHIND
        levels_off, status = (actual < _NEAR_PLATEAU) & (gain < _SHARE_OF_GAP * actual), best.status
        hopeless |= levels_off & (status[which] == Status.PLATEAU)
        return hopeless | (close & (status[which] == Status.MAXIMUM))

    found = ascent.run(starts, which, maxiter, abandon)
    for edge in edges:
        edge.recover(ascent, found, which, found.status == Status.ESCAPED)
    rows = np.unique(which)
    tried, owner = joined([best.take(rows), found]), np.concatenate([rows, which])
    # Among equals, prefer the cleanest ending, and then the earliest start.
    order = owner.argsort(kind="stable")
    first = owner[order].searchsorted(owner[order])
    rank = np.arange(len(order)) - first
    merit = tried.point.value[order] - TIE * (tried.status[order] + 0.01 * rank)
    # Any local maximum is preferred to a pole, and a pole to a search that was cut short.
    grade = np.where(tried.status == Status.POLE, 1, 0)
    if grade.any():
        grade[~has_supremum(tried.status) & np.isin(owner, owner[grade == 1]) & (grade == 0)] = 2
    best.put(rows, tried.take(order[np.lexsort((-merit, grade[order], first))[rank == 0]]))


def _confirm(evaluate: Evaluate, best: Solution) -> None:
    """Check by values alone that numerical derivatives have found maxima, and not just noise."""
    rows = np.flatnonzero(best.status == Status.MAXIMUM)
    if not (len(rows) and best.point.x.shape[1]):
        return
    top, weakest = best.point.take(rows), best.curvature[rows, 0]
    length = np.minimum(_ERRORS / np.sqrt(weakest), _STEPS)
    direction = best.axes[rows, :, 0] * top.unit
    moves = (way * length[:, None] * direction for way in (-1, 1))
    fall = sum(top.value - evaluate(top.x + move, rows).value for move in moves)
    false = fall < _FALLS * weakest * length**2
    best.status[rows[false]] = Status.STALLED
    best.divergence_direction[rows[false]] = direction[false]


def _search(
    objective: Objective,
    whole: Evaluate,
    constraints: Sequence[Constraint],
    chosen: Array,
    maxiter: int,
    single_start: Any,
    first: Array,
    further: Callable[[Array], Iterable[Array]],
    all_starts: bool,
) -> BatchMLE:
    """From the `first` start, and the `further` ones of the rows that may have a higher maximum."""
    held = Constrained(whole, constraints, first) if constraints else None
    ascent, everyone = Ascent(objective, whole, held), np.arange(len(chosen))
    free = slice(None) if held is None else held.free
    edges = objective.edges if maxiter >= MAXITER else []  # a short search does not follow them
    best = ascent.run(first[:, free], everyone, maxiter)

    def estimates() -> BatchMLE:
        point, direction = best.point, best.divergence_direction
        x, axes = point.x, best.axes * point.unit[:, :, None]
        if held is not None:
            x, slope = held.expand(x, everyone)[:2]
            axes = held.embed(slope, axes)
            direction = held.embed(slope, direction[:, :, None])[:, :, 0]
        llf = point.value + objective.offset[chosen]
        return BatchMLE(x, llf, best.status, axes, best.curvature, direction, best.iterations)

    for edge in edges:
        edge.recover(ascent, best, everyone, ~has_supremum(best.status))
    # A single start is followed to its end before it is doubted.
    finished = bool(edges) and np.all(single_start)
    for edge in edges if finished else ():
        edge.finish(ascent, best)
    doubtful = ~has_supremum(best.status) & (best.status != int(Status.STALLED))
    if objective.unimodal_curvature:
        weak = best.curvature.min(axis=1, initial=np.inf) < objective.unimodal_curvature
        if objective.doubts is not None and not np.all(weak | single_start):
            weak |= objective.doubts(estimates(), chosen)
        weak &= np.logical_not(single_start)
        if not (all_starts or constraints) and len(rows := np.flatnonzero(weak & ~doubtful)):
            survey = objective.other_peaks(best.point.take(rows), chosen[rows])
            if survey is not None:
                weak[rows[survey.walked]] = False
                if len(survey.rows):
                    _restart(ascent, edges, best, rows[survey.rows], survey.starts, maxiter)
                    doubtful = ~has_supremum(best.status)
        doubtful |= all_starts | weak
    if np.count_nonzero(doubtful):
        cut_short = (best.status == Status.UNFINISHED) & (best.iterations >= maxiter)
        rows = np.flatnonzero(doubtful & ~cut_short)
        if len(rows) and (starts := [x[:, free] for x in further(rows)]):
            which, finished = np.tile(rows, len(starts)), False
            _restart(ascent, edges, best, which, np.concatenate(starts), maxiter)

    for edge in () if finished else edges:
        edge.finish(ascent, best)
    if not objective.exact:
        _confirm(ascent.evaluate, best)
    if objective.steep_tail:
        corner = (best.status == Status.PLATEAU) & (best.point.unit.min(axis=1, initial=1) < _EDGE)
        best.status[corner] = Status.ESCAPED
    if not objective.smooth:
        best.status[best.status == Status.ESCAPED] = Status.STALLED
    return estimates()


@quiet
def maximise(
    objective: Objective,
    constraints: Sequence[Constraint] = (),
    start: Array | None = None,
    maxiter: int = MAXITER,
    problems: Array | None = None,
    all_starts: bool = False,
    single_start: Any = False,
    callback: Callable[[Array], None] | None = None,
) -> BatchMLE:
    """Maximise each problem, trying further starts wherever a higher maximum may exist.

    `problems` may pick or repeat problems. Starts and the constraints' targets follow its order.
    `all_starts` tries them regardless, while the problems marked `single_start` accept the first
    maximum found. `callback` sees each point evaluated.
    """
    usual = maxiter >= MAXITER and all(given is None for given in (start, problems, callback))
    if usual and not (constraints or all_starts) and (known := objective.shortcut()):
        return known
    chosen = np.arange(objective.count) if problems is None else problems

    def whole(x: Array, which: Array) -> Point:
        if callback is not None:
            callback(x)
        return objective(x, chosen[which])

    def starts(rows: Any) -> Iterator[Array]:
        if start is not None:
            yield start[rows]
        yield from objective.starts(chosen[rows])

    def further(rows: Array) -> Iterator[Array]:
        return guesses if len(rows) == len(chosen) else itertools.islice(starts(rows), 1, None)

    first = next(guesses := starts(slice(None)))
    search = partial(_search, objective, whole, constraints, chosen, maxiter, single_start)
    if not (maxiter and constraints and constraints[-1].folds):
        return search(first, further, all_starts)
    # No one direction always meets this constraint, so only the best start is brought to it.
    some = itertools.islice(guesses, 0 if np.all(single_start) else _FOLDED_STARTS)
    tried = [first, *(np.where(np.reshape(single_start, (-1, 1)), np.nan, x) for x in some)]
    found = search(first := approach(whole, constraints, np.array(tried)), lambda rows: (), False)
    if not (lost := ~found.has_supremum & single_start).any():
        return found
    again, single = np.where(lost[:, None], first, found.x), ~lost & single_start
    return maximise(objective, constraints, again, maxiter, chosen, False, single, callback)
