"""What a test can be expected to give: information, failures and duration.

The information is the expected sum, over the failures seen, of the outer product of the gradient
of the log hazard of their cause. It is integrated exactly over the order statistics:

    information = integral of g(h) g(h)' m(h) dh

where ``h`` is the cumulative hazard and ``m`` the expected failures per unit of it. In a stretch
that starts at ``h0`` with ``n`` units and takes ``d`` off test at each failure,
``m = n exp(-d (h - h0))`` times the beta probability that the stretch has not yet ended. The
distribution of ``h0`` is that of the previous stretch's last failure, replaced by its Gauss rule.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from palt_sm._common import MAX_LEVELS, Array, DataError, quiet
from palt_sm.engine.life import Layout
from palt_sm.engine.stress import History, Steps
from palt_sm.families.user import refuse_bounded
from palt_sm.planning.expected import Expected, few_changes, hazard_scores, simulated
from palt_sm.planning.order_statistics import Stretch, condense, stretches
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.samplers import cumhaz_at
from palt_sm.planning.withdrawals import Working

_ORDER = 20  # Gauss nodes for the time at which a stretch begins
_HISTORIES = 1300  # combinations of such nodes, when failures set several changes
MOST_COUNTED_CHANGES = 6
_CHUNK = 100_000
_LAST_CUMHAZ = 25.0  # a unit outlives it with a chance of 1e-11
# Failures where the hazard overflows are left out, up to this share of them, which is the stated
# error of the information. More is refused.
_UNUSABLE = 1e-7
_WEAK_LEFT = np.logspace(-0.5, -8, 16)  # shares of their final cumulative hazard with knots
_NO_SURVIVOR = 700.0  # stands for an infinite cumulative hazard, so that differences are numbers


class _Walk:
    """Carries the distribution of the latest failure through a test, a stretch at a time.

    Each row is one history of changes. `start` holds nodes for the cumulative hazard so far, and
    `chance` their weights.
    """

    def __init__(self, protocol: Protocol, arm: Arm, layout: Layout, x: Array) -> None:
        self.layout, self.x, self.basis = layout, x, layout.basis(arm.exog, arm.group)
        self.life, self.rule = layout.life(x, self.basis, jets=False), arm.rule(whole=False)
        self.history, self.cuts = arm.history, self._breaks(arm.history)
        self.timed = self.cuts[:0] if arm.history.repeats else self.cuts  # those that open a step
        self.counted = np.zeros(0) if protocol.change_after is None else protocol.change_after
        if len(self.counted) > MOST_COUNTED_CHANGES:
            raise DataError(
                f"Expected information takes at most {MOST_COUNTED_CHANGES} changes set by failure "
                "counts. Use change_time, or a simulation study."
            )
        self.stretches = stretches(self.rule, float(arm.units[0]), self.counted)
        self.change = np.r_[self.timed, np.full(len(self.counted), np.inf)][None]
        self.start, self.chance = np.zeros((1, 1)), np.ones((1, 1))
        steps = self.change.shape[1] + 1
        self.out = Expected(np.zeros((layout.size,) * 2), np.zeros(steps), np.ones(steps))

    def _breaks(self, history: History) -> Array:
        """The changes of stress that are set by time, as far as they can matter."""
        until = np.inf
        if history.repeats:
            until = np.exp(self.life.log_quantile(np.log([[_LAST_CUMHAZ]]), history)).item()
            until = until if self.rule.certain else min(until, self.rule.deadline)
        return few_changes(history.breaks(until, MAX_LEVELS + 1))

    def _history(self, rows: Array | slice = slice(None)) -> History:
        return Steps.of_rows(self.change[rows]) if len(self.counted) else self.history

    def _cumhaz(self, time: float) -> Array:
        """Each history's cumulative hazard at a time on the clock."""
        if time == self.layout.horizon == np.inf:
            return np.full((len(self.change), 1), np.inf)
        return cumhaz_at(self.life, np.full((1, len(self.change)), time), self._history()).T

    def _nodes(self, stretch: Stretch, cuts: list[Array]) -> tuple[Array, Array]:
        """Quadrature over a stretch. The scores are singular where a cause's weak units run out."""
        for life in (life for life in self.life.lives.values() if life.limited):
            final = life.log_final_cumhaz(self._history(), len(self.change))
            for left in _WEAK_LEFT:
                times = life.log_quantile(final + np.log1p(-left), self._history())
                cuts = [*cuts, -self.life.log_survival(self._history().at_log(times)).T]
        cuts = [*cuts, self._cumhaz(np.inf)] if self.life.limited else cuts
        gaps = np.stack([cut - self.start for cut in cuts], -1) if cuts else np.zeros((1, 1, 0))
        return stretch.nodes(gaps)

    def _time(self, cumhaz: Array, rows: Array) -> Array:
        return np.exp(self.life.log_quantile(np.log(cumhaz)[None], self._history(rows)))[0]

    def _add_failures(self, cumhaz: Array, weights: Array) -> None:
        kept = np.nonzero(weights > 1e-17 * weights.max())
        for first in range(0, len(kept[0]), _CHUNK):
            some = tuple(index[first : first + _CHUNK] for index in kept)
            time, history = self._time(cumhaz[some], some[0]), self._history(some[0])
            life = self.layout.life(self.x, self.basis)
            for (gradient,), share in hazard_scores(life, history.at(time[None])):
                of_cause = (weights[some] * share).ravel()
                usable = np.isfinite(gradient).all(axis=1) & np.isfinite(of_cause)
                if np.fmin(of_cause, weights[some])[~usable].sum() > _UNUSABLE * weights.sum():
                    raise DataError("The family's hazard cannot be computed at these values.")
                self.out.information += (gradient[usable].T * of_cause[usable]) @ gradient[usable]
            step = (time[:, None] > self.change[some[0]]).sum(axis=1)
            self.out.failures += np.bincount(step, weights[some], len(self.out.failures))

    def _add_first_failures(self, stretch: Stretch, cuts: list[Array], deadline: Array) -> None:
        """Take away the chance that this stretch gives a step its first failure."""
        begun = stretch.last - stretch.length
        if len(self.counted):
            opening = np.flatnonzero(np.isclose(np.r_[0, self.counted], begun, rtol=0, atol=1e-7))
            spells: list[Any] = [(step, self.start, deadline) for step in opening]
        else:
            ends = [np.minimum(cut, deadline) for cut in cuts] + [deadline]
            spells = list(zip(range(len(ends)), [0 * self.start, *cuts], ends))
        for step, opens, closes in spells:
            h, wait = opens - self.start, np.maximum(closes - opens, 0.0)
            first = stretch.waiting(h, 0.0) - stretch.waiting(h, wait)
            self.out.no_failure[step] -= np.sum(
                self.chance * np.where(h >= 0, np.nan_to_num(first), 0)
            )

    def _end(self, cumhaz: Array, weights: Array) -> None:
        kept = np.nonzero(weights > 1e-25)
        if len(kept[0]):
            self.out.ends.append((self._time(cumhaz[kept], kept[0]), weights[kept]))

    def _pass_on(self, cumhaz: Array, weights: Array, cuts: list[Array], changing: bool) -> None:
        """Condense the distribution of the latest failure, apart on each side of every cut."""
        histories, history = np.unique(self.change, axis=0, return_inverse=True)
        side = sum((cumhaz > cut[:, :, None] for cut in cuts), np.zeros(cumhaz.shape, int))
        order = min(_ORDER, int(_HISTORIES ** (1 / len(self.counted)))) if changing else _ORDER
        parts = []
        for k, j in np.ndindex(len(histories), len(cuts) + 1):
            rows = history.ravel() == k
            mass = np.where(side[rows] == j, weights[rows], 0.0).reshape(1, -1)
            if mass.sum() > 1e-14:
                parts.append((*condense(cumhaz[rows].reshape(1, -1), mass, order), histories[k]))
        if not parts:
            self.chance = np.zeros((0, 1))
            return
        self.start, self.chance, self.change = (np.vstack(column) for column in zip(*parts))
        if changing:
            rows = np.repeat(np.arange(len(self.change)), order)
            times = self._time(self.start.ravel(), rows)
            self.change = self.change[rows]
            self.change[:, np.isinf(self.change[0]).argmax()] = times
            self.start, self.chance = self.start.reshape(-1, 1), self.chance.reshape(-1, 1)

    def run(self, duration: bool) -> Expected:
        limits = [self.rule.latest(stretch.last) for stretch in self.stretches]
        for stretch, limit, next_limit in zip(self.stretches, limits, [*limits[1:], None]):
            if not self.chance.size:
                break
            cuts, deadline = [self._cumhaz(time) for time in self.cuts], self._cumhaz(limit)
            self._add_first_failures(stretch, cuts[: len(self.timed)], deadline)
            cuts += [self._cumhaz(time) for time in self.rule.times]
            h, width = self._nodes(stretch, cuts)
            cumhaz = self.start[:, :, None] + h
            late = cumhaz > deadline[:, :, None]
            seen = self.chance[:, :, None] * (width * stretch.intensity(h))
            self._add_failures(cumhaz, np.where(late, 0.0, seen))

            if next_limit is None and not duration:
                break
            mass = width * stretch.end_density(h)
            mass = self.chance[:, :, None] * mass / mass.sum(axis=2, keepdims=True)
            goes_on = next_limit is not None and cumhaz <= self._cumhaz(next_limit)[:, :, None]
            if limit < np.inf:
                self.out.ends.append((np.array([limit]), np.array([mass[late].sum()])))
            if duration:
                self._end(cumhaz, mass * ~(late | goes_on))
            if next_limit is not None:
                changing = bool(np.any(self.counted == stretch.last))
                self._pass_on(cumhaz, mass * goes_on, cuts, changing)
        self.out.no_failure = np.where(self.out.no_failure < 1e-10, 0.0, self.out.no_failure)
        self.out.endless = duration and self.endless()
        return self.out

    def endless(self) -> bool:
        """Whether the tail of life is so heavy that the last failure needed has no mean time."""
        if self.life.limited:  # there is some chance that too few units are weak
            return self.rule.latest(1) == np.inf
        if not self.rule.certain:
            return False
        needed = next(s for s in self.stretches if s.last >= self.rule.certain)
        far = self.life.log_quantile(np.log([[30.0, 31.0]]), self._history(slice(1)))[0]
        return bool(far[1] - far[0] >= (needed.spare + 1) * needed.drop * (1 - 1e-9))


class _WalkWithWithdrawals(_Walk):
    """Carries the distribution of the units working through a test with withdrawals at times."""

    def run(self, duration: bool) -> Expected:
        changes, deadline = self.timed, self.rule.deadline
        leaving = {withdrawal.time: withdrawal for withdrawal in self.rule.departures}
        times = np.union1d(self.rule.times, changes[changes < deadline])
        cuts = [self._cumhaz(time) for time in np.union1d(times, self.cuts)]
        h, width = (part.ravel() for part in self._nodes(self.stretches[0], cuts))
        failures, opened = np.zeros(len(h)), 0.0
        working = unfailed = Working.of(np.array([self.stretches[0].at_risk]), np.ones(1))
        for time in times:
            closed = np.clip(self._cumhaz(time).item(), opened, _NO_SURVIVOR)
            within = (opened < h) & (h <= closed)
            since = h[within] - opened
            failures[within] = width[within] * np.exp(-since) * (working.units @ working.chance)
            if duration:
                self._end(h[None, within], width[None, within] * working.end_density(since))
            working = working.surviving(closed - opened)
            unfailed, opened = unfailed.with_no_failure(closed - opened), closed
            self.out.no_failure[np.searchsorted(changes, time)] = unfailed.chance.sum()
            if time in leaving:
                over = working.chance_of_none
                working, unfailed = (each.after(leaving[time]) for each in (working, unfailed))
                self.out.ends.append((np.array([time]), np.array([working.chance_of_none - over])))
            if time in changes:
                unfailed = working
        self._add_failures(h[None], failures[None])
        return self.out


def _of_arm(protocol: Protocol, arm: Arm, layout: Layout, x: Array, duration: bool) -> Expected:
    for life in layout.life(x, layout.basis(arm.exog, arm.group), jets=False).lives.values():
        refuse_bounded(life.kernel, -life.log_acceleration, life.shapes)
    if arm.scheme is not None and arm.scheme._expect is not None:
        return arm.scheme._expect(protocol, arm, layout, x, duration)
    if protocol.is_simulated(arm):
        endless = duration and _Walk(protocol, arm, layout, x).endless()
        return replace(simulated(protocol, arm, layout, x), endless=endless)
    walk = _WalkWithWithdrawals if arm.rule(whole=False).withdrawals else _Walk
    return walk(protocol, arm, layout, x).run(duration)


@quiet
def expect(protocol: Protocol, layout: Layout, x: Array, duration: bool = False) -> list[Expected]:
    """The expectations for each arm, at one set of coordinates."""
    return [_of_arm(protocol, arm, layout, x, duration) for arm in protocol.arms]


def mean_duration(arms: list[Expected]) -> float:
    """The expected time until the last of these independent arms ends."""
    if any(arm.endless for arm in arms):
        return np.inf
    ends = [[np.concatenate(part) for part in zip(*arm.ends)] for arm in arms]
    grid = np.unique(np.concatenate([times[chances > 0] for times, chances in ends]))
    log_over = np.zeros(len(grid))
    for times, chances in ends:
        order = np.argsort(times)
        beyond = np.r_[np.cumsum(chances[order][::-1])[::-1], 0.0] / chances.sum()
        with np.errstate(divide="ignore"):
            log_over += np.log1p(
                -np.minimum(beyond[np.searchsorted(times[order], grid, "right")], 1)
            )
    return float(grid[0] - np.expm1(log_over[:-1]) @ np.diff(grid))
