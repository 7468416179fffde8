"""Exact samplers of an arm whose failures are seen as they happen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.life import Layout, Life
from palt_sm.engine.stress import CONSTANT_STRESS, NEVER, History, Steps
from palt_sm.planning.rules import Rule

_ROUNDING = 1e-9  # how far a cumulative hazard may be off, after a quantile and its inverse
_UNFAILING = 1e300  # stands for the life of a unit that never fails
_SPENT = 1e-9  # the share of their cumulative hazard left when the weak units count as gone


@dataclass
class Units:
    """Each row of `exog` and `group` holds `units` of them."""

    exog: Array
    group: Array
    units: Array
    history: History = CONSTANT_STRESS
    entry: Array | None = None  # the age at which each row comes under observation

    @property
    def entries(self) -> Array:
        """`entry`, or zeros."""
        return np.zeros(len(self.units)) if self.entry is None else self.entry

    @property
    def cell_of_unit(self) -> Array:
        """Each unit's row."""
        return np.repeat(np.arange(len(self.units)), self.units.astype(int))


@dataclass
class Runs:
    """A run of the test for each row of the coordinates `x`."""

    layout: Layout
    x: Array
    rng: np.random.Generator
    change_after: Array | None
    masked: float

    def life(self, arm: Units, cell: Array | slice = slice(None), jets: bool = False) -> Life:
        """The life of some of an arm's rows."""
        return self.layout.life(self.x, self.layout.basis(arm.exog, arm.group)[:, cell], jets)


@dataclass
class Slots:
    """The records of an arm's runs. A slot with no units in some run holds a harmless time there.

    `cell`, its row of the arm, and `failed` have a value for each slot, and the others have the
    shape (runs, slots).
    """

    cell: Array
    failed: Array
    time: Array
    units: Array
    history: History  # of the arm's rows
    last_ok: Array | None = None
    cause: Array | None = None  # if not set, causes are drawn at `true_time`
    true_time: Array = field(init=False)

    def __post_init__(self) -> None:
        self.true_time = self.time

    @classmethod
    def of(
        cls, failures: tuple[Array, ...], survivors: tuple[Array, ...], history: History
    ) -> Slots:
        """Join the slots of failures and survivors, each given as cells, times and units."""
        cells, times, units = zip(failures, survivors)
        failed = np.repeat([True, False], [len(cell) for cell in cells])
        return cls(
            np.concatenate(cells), failed, np.hstack(times), np.hstack(units, dtype=float), history
        )


def times_at(life: Life, cumhaz: Array, history: History) -> Array:
    """The times at which these cumulative hazards are reached."""
    return np.clip(np.exp(life.log_quantile(np.log(cumhaz), history)), 1e-300, _UNFAILING)


def cumhaz_at(life: Life, time: Array, history: History) -> Array:
    """The reverse, for times from 0 to infinity."""
    time = np.minimum(time, life.layout.horizon)
    inside = (time > 0) & (time < np.inf)
    values = -life.log_survival(history.at(np.where(inside, time, 1.0)))
    return np.where(inside, np.where(np.isnan(values), np.inf, values), time)


def given_up(slots: Slots, arm: Units, runs: Runs) -> Slots:
    """End any run that waits for a failure which never comes, once its weak units are gone."""
    if not (never := slots.time > runs.layout.horizon).any():
        return slots
    life, cells = runs.life(arm), np.arange(len(arm.units))
    level = life.log_final_cumhaz(slots.history) - _SPENT
    spent = np.nan_to_num(np.exp(life.log_quantile(level, slots.history)), posinf=NEVER)
    end = np.hstack([spent, np.where(never, 0.0, slots.time)]).max(axis=1, keepdims=True)
    left, waiting = np.zeros(spent.shape), slots.units * (never & slots.failed)
    np.add.at(left.T, slots.cell, waiting.T)
    parts = slots.cell, np.where(never, end, slots.time), slots.units - waiting
    out = Slots.of(parts, (cells, end + 0 * left, left), slots.history)
    out.failed[: len(slots.failed)] = slots.failed
    return out


def _end(rule: Rule, times: Array) -> Array:
    """When each run stops, given the times of its failures in order."""
    end = np.minimum(times[:, -1:], rule.deadline)
    if times.shape[1] < rule.most:
        end = np.full(end.shape, rule.deadline)
    if times.shape[1] >= rule.planned:
        end = np.minimum(end, np.maximum(times[:, int(rule.planned) - 1, None], rule.min_time))
    return np.maximum(end, times[:, int(rule.certain) - 1, None]) if rule.certain else end


def alike(arm: Units, rule: Rule, runs: Runs) -> Slots:
    """Run identical units. The cumulative hazard between failures is exponential."""
    units, life, count = float(arm.units[0]), runs.life(arm), len(runs.x)
    gaps = runs.rng.standard_exponential((count, int(rule.most)))

    def by(time: float) -> Array:
        return cumhaz_at(life, np.array([[time]]), arm.history) * (1 + _ROUNDING)

    def in_time(removals: Array | None) -> Array:
        """Failures that come too late in every run need no more work."""
        reached = by(rule.deadline)
        tried = (
            min(int(2 * units * reached.max()) + 100, rule.most) if reached.max() < 1 else rule.most
        )
        for most in (int(max(tried, rule.certain)), int(rule.most)):
            some = None if removals is None else removals[:, :most]
            cumhaz = np.cumsum(gaps[:, :most] / replace(rule, most=most).at_risk(units, some), 1)
            early = cumhaz <= reached
            if most > rule.planned:
                early[:, int(rule.planned) :] = cumhaz[:, int(rule.planned) :] <= by(rule.min_time)
            if (seen := early.any(axis=0).sum()) < most or most == rule.most:
                break
        return cumhaz[:, : max(seen, int(rule.certain), 1)]

    def run(removals: Array | None) -> tuple[Array, History]:
        if runs.change_after is None and rule.times:
            return times_at(life, in_time(removals), arm.history), arm.history
        cumhaz = np.cumsum(gaps / rule.at_risk(units, removals), axis=1)
        if runs.change_after is None:
            return times_at(life, cumhaz, arm.history), arm.history
        setting = runs.change_after.astype(int) - 1
        steps = Steps(np.full((count, len(setting), 1), np.inf))
        for j, failure in enumerate(setting):
            steps.change[:, j] = times_at(life, cumhaz[:, [failure]], steps)
        times = times_at(life, cumhaz, steps)
        times[:, setting] = steps.change[:, :, 0]  # rounding might put a failure after its change
        return times, steps

    times, history = run(removals := rule.drawn(count, runs.rng))
    if (adapted := rule.adapted(times)) is not None:
        times, history = run(removals := adapted)
    end = _end(rule, times)
    failed, early = times <= end, np.minimum(times[:, :1], end)
    times = np.where(failed, times, early)
    removals = np.zeros((1, 0)) if removals is None else removals[:, : times.shape[1]]
    at = np.flatnonzero(removals.any(axis=0))
    gone = removals[:, at] * failed[:, at]
    left = units - np.count_nonzero(failed, axis=1, keepdims=True) - gone.sum(1, keepdims=True)
    leaving = np.hstack([times[:, at], np.where(left > 0, end, early)]), np.hstack([gone, left])
    cells = np.zeros(times.shape[1], int), np.zeros(len(at) + 1, int)
    return Slots.of((cells[0], times, failed), (cells[1], *leaving), history)


def _withdraw(lives: Array, removals: Array, turn: Array) -> tuple[Array, Array]:
    """The ordered failures of a progressive test, and when each unit fails or is withdrawn.

    Those withdrawn are the working units whose `turn` is lowest.
    """
    order, run = np.argsort(turn, axis=1), np.arange(len(lives))[:, None]
    left = np.take_along_axis(lives, order, axis=1)
    ends, ordered = left.copy(), []
    for count in removals.T:
        unit = left.argmin(axis=1)[:, None]
        ordered.append(left[run, unit])
        left[run, unit] = np.inf
        if count.any():
            working = left < np.inf
            gone = working & (working.cumsum(axis=1) <= count[:, None])
            left[gone], ends = np.inf, np.where(gone, ordered[-1], ends)
    return np.hstack(ordered), np.take_along_axis(ends, np.argsort(order, axis=1), axis=1)


def one_by_one(
    arm: Units, rule: Rule, runs: Runs, exits: Callable[[Array], Array] = np.asarray
) -> Slots:
    """Run units that differ. From their lives, `exits` gives the times when they fail or leave."""
    cell, rng = arm.cell_of_unit, runs.rng
    life, cumhaz = runs.life(arm, cell), rng.standard_exponential((len(runs.x), len(cell)))
    removals = rule.drawn(len(runs.x), rng)
    turn = cumhaz if removals is None else rng.random(cumhaz.shape)

    def ends(lives: Array, removals: Array | None) -> tuple[Array, Array]:
        if removals is not None:
            return _withdraw(lives, removals, turn)
        last = exits(lives)
        return np.sort(np.where(last == lives, lives, np.inf), axis=1)[:, : int(rule.most)], last

    def run(removals: Array | None) -> tuple[Array, Array, Array, History]:
        if runs.change_after is None:
            lives = times_at(life, cumhaz, arm.history.take(slice(None), cell))
            return *ends(lives, removals), lives, arm.history
        steps = Steps(np.full((len(runs.x), len(runs.change_after), 1), np.inf))
        lives = times_at(life, cumhaz, steps)
        for j, count in enumerate(runs.change_after.astype(int)):
            steps.change[:, j] = change = ends(lives, removals)[0][:, count - 1 : count]
            lives = np.where(lives > change, times_at(life, cumhaz, steps), lives)
        return *ends(lives, removals), lives, steps

    ordered, last, lives, history = run(removals)
    if (adapted := rule.adapted(ordered)) is not None:
        ordered, last, lives, history = run(adapted)
    end = _end(rule, ordered)
    failed, times = (last == lives) & (last <= end), np.minimum(last, end)
    return Slots.of((cell, times, failed), (cell, times, ~failed), history)
