"""Exact simulation of a test, as a batch of the data that a user's table becomes."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.history import History
from palt_sm.engine.layout import Layout
from palt_sm.engine.life import Life
from palt_sm.engine.steps import Steps
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.schemes import Rule

_ROUNDING = 1e-9  # how far a cumulative hazard may be off, after a quantile and its inverse


class _Slots(NamedTuple):
    """Times and unit counts, (runs, slots) each, with each slot's row of its arm and its status.

    A slot with no units holds a harmless time.
    """

    cell: Array
    failed: Array
    time: Array
    units: Array


def _slots(
    cells: tuple[Array, Array], times: tuple[Array, ...], counts: tuple[Array, ...]
) -> _Slots:
    """Join the slots for failures and those for survivors."""
    failed = np.repeat([True, False], [len(cell) for cell in cells])
    return _Slots(np.concatenate(cells), failed, np.hstack(times), np.hstack(counts, dtype=float))


def _times(life: Life, cumhaz: Array, history: History) -> Array:
    return np.clip(np.exp(life.log_quantile(np.log(cumhaz), history)), 1e-300, 1e300)


def _end(rule: Rule, times: Array) -> Array:
    """When each run stops, given the times of its failures in order."""
    end = np.minimum(times[:, -1:], rule.deadline)
    if times.shape[1] < rule.most:
        end = np.full(end.shape, rule.deadline)
    return np.maximum(end, times[:, int(rule.certain) - 1, None]) if rule.certain else end


def _alike(
    arm: Arm, counts: Array | None, layout: Layout, x: Array, rng: np.random.Generator
) -> tuple[_Slots, History]:
    """Run identical units. The cumulative hazard between failures is exponential."""
    rule, units, history = arm.rule(whole=True), float(arm.units[0]), arm.history
    life = layout.life(x, layout.basis(arm.exog, arm.group), jets=False)
    cumhaz = np.cumsum(rng.standard_exponential((len(x), int(rule.most))) / rule.at_risk(units), 1)
    if counts is not None:
        history = steps = Steps(np.full((len(x), len(counts), 1), np.inf))
        for j, count in enumerate(counts.astype(int)):
            steps.change[:, j] = _times(life, cumhaz[:, count - 1 : count], steps)
    elif rule.deadline < np.inf:  # failures that come too late in every run need no quantile
        reached = -life.log_survival(history.at(np.array([[rule.deadline]])))
        in_time = (cumhaz <= reached * (1 + _ROUNDING)).any(axis=0).sum()
        cumhaz = cumhaz[:, : max(in_time, int(rule.certain), 1)]
    times = _times(life, cumhaz, history)
    if counts is not None:  # so that rounding cannot put a failure after the change that it set
        times[:, counts.astype(int) - 1] = steps.change[:, :, 0]
    end = _end(rule, times)
    failed, early = times <= end, np.minimum(times[:, :1], end)
    if rule.removals is None:
        left = units - np.count_nonzero(failed, axis=1, keepdims=True)
        leaving = np.where(left > 0, end, early)
    else:
        at = np.flatnonzero(rule.removals)
        left, leaving = np.tile(rule.removals[at], (len(x), 1)), times[:, at]
    cells = np.zeros(times.shape[1], int), np.zeros(left.shape[1], int)
    return _slots(cells, (np.where(failed, times, early), leaving), (failed, left)), history


def _withdraw(lives: Array, removals: Array, turn: Array) -> tuple[Array, Array]:
    """The ordered failures of a progressive test, and when each unit fails or is withdrawn."""
    left, run = lives.copy(), np.arange(len(lives))[:, None]
    turn, ends, ordered = turn.copy(), lives.copy(), []
    for count in removals:
        unit = left.argmin(axis=1)[:, None]
        ordered.append(lives[run, unit])
        left[run, unit] = turn[run, unit] = np.inf
        if count:
            gone = np.argpartition(turn, count - 1, axis=1)[:, :count]
            left[run, gone] = turn[run, gone] = np.inf
            ends[run, gone] = ordered[-1]
    return np.hstack(ordered), ends


def _mixed(
    arm: Arm, counts: Array | None, layout: Layout, x: Array, rng: np.random.Generator
) -> tuple[_Slots, History]:
    """Run units that differ, one by one."""
    rule, cell = arm.rule(whole=True), np.repeat(np.arange(len(arm.units)), arm.units.astype(int))
    life = layout.life(x, layout.basis(arm.exog, arm.group)[:, cell], jets=False)
    cumhaz, history = rng.standard_exponential((len(x), len(cell))), arm.history
    turn = cumhaz if rule.removals is None else rng.random(cumhaz.shape)
    lives = _times(life, cumhaz, history.take(slice(None), cell))

    def run() -> tuple[Array, Array]:
        if rule.removals is None:
            return np.sort(lives, axis=1)[:, : int(rule.most)], lives
        return _withdraw(lives, rule.removals, turn)

    if counts is not None:
        history = Steps(np.full((len(x), len(counts), 1), np.inf))
        lives = _times(life, cumhaz, history)
        for j, count in enumerate(counts.astype(int)):
            history.change[:, j] = change = run()[0][:, count - 1 : count]
            lives = np.where(lives > change, _times(life, cumhaz, history), lives)
    ordered, ends = run()
    end = _end(rule, ordered)
    failed, times = (ends == lives) & (ends <= end), np.minimum(ends, end)
    return _slots((cell, cell), (times, times), (failed, ~failed)), history


@quiet
def simulate(
    protocol: Protocol,
    layout: Layout,
    x: Array,
    rng: np.random.Generator,
    recorded: Callable[[Array], Array] | None = None,
) -> tuple[SurvivalData, Array]:
    """Run the test once for each row of coordinates. Also give each record's arm.

    `recorded` rounds the times that failures set.
    """
    arms, counts = protocol.arms, protocol.change_after
    runs = [(_alike if len(a.units) == 1 else _mixed)(a, counts, layout, x, rng) for a in arms]
    slots = [own for own, _ in runs]
    histories = [history.take(slice(None), own.cell) for own, history in runs]
    sizes = [len(own.cell) for own in slots]
    data = SurvivalData(
        np.hstack([own.time for own in slots]),
        np.concatenate([own.failed for own in slots]),
        np.concatenate([arm.exog[own.cell] for arm, own in zip(arms, slots)]),
        np.hstack([own.units for own in slots]),
        np.concatenate([arm.group[own.cell] for arm, own in zip(arms, slots)]),
        histories[0].joined(histories, sizes),
    )
    if layout.causes:
        life = layout.life(x, layout.basis(data.exog, data.group), jets=False)
        shares = life.shares(data.history.at(data.time)).cumsum(axis=0)[:-1]
        data.cause = (rng.random(data.time.shape) > shares).sum(axis=0)
        data.cause[rng.random(data.time.shape) < protocol.masked] = -1
    if recorded is not None:
        deadlines = [arm.rule(whole=True).deadline for arm in arms]
        data.time = np.where(np.isin(data.time, deadlines), data.time, recorded(data.time))
        if counts is not None:
            data.history = Steps(recorded(cast(Steps, data.history).change))
    return data, np.repeat(np.arange(len(arms)), sizes)
