"""A test as arrays, and exact simulation of it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm.engine.exposure import clock_time, exposure
from palt_sm.engine.layout import Layout
from palt_sm.engine.life import Life
from palt_sm.engine.likelihood import Likelihood, Rows
from palt_sm.planning.schemes import Rule, Scheme


@dataclass
class Arm:
    """Units that are stopped together. Each row of `exog` and `group` holds `units` of them."""

    exog: Array
    group: Array
    units: Array
    scheme: Scheme | None

    def rule(self, whole: bool) -> Rule:
        """When this arm stops."""
        return (self.scheme or Scheme())._rule(float(self.units.sum()), whole)


@dataclass
class Protocol:
    """How a test is run. At most one of the two kinds of change is set."""

    arms: list[Arm]
    change_time: Array | None = None
    change_after: Array | None = None

    @property
    def units(self) -> int:
        """All the units on test."""
        return round(sum(arm.units.sum() for arm in self.arms))


@dataclass
class Outcome:
    """One kind of ending, for a batch of runs: times and unit counts, (runs, slots) each.

    `cell` gives each slot's row of the arm. A slot with no units holds a harmless time.
    """

    cell: Array
    time: Array
    count: Array


@dataclass
class Runs:
    """A batch of simulated tests: for each arm, its failures and its survivors."""

    protocol: Protocol
    failed: list[Outcome] = field(default_factory=list)
    survived: list[Outcome] = field(default_factory=list)
    change: Array | None = None  # (runs or 1, 1, steps)

    def likelihood(self, layout: Layout) -> Likelihood:
        """The likelihood of every run."""
        bases = [layout.basis(arm.exog, arm.group) for arm in self.protocol.arms]
        rows = []
        for kind, outcomes in (("exact", self.failed), ("survived", self.survived)):
            count = np.hstack([outcome.count for outcome in outcomes])
            used = np.asarray(count.any(axis=0))
            used[0] |= kind == "exact"
            if used.any():
                keep = slice(None) if used.all() else used
                basis = np.hstack([b[:, o.cell] for b, o in zip(bases, outcomes)])[:, keep]
                time, count = np.hstack([o.time for o in outcomes])[:, keep], count[:, keep]
                weight = None if (count == 1).all() else count.astype(float)
                rows.append(Rows(kind, basis, exposure(time, self.change), weight))  # type: ignore[arg-type]
        return Likelihood(layout, rows, len(self.failed[0].time))


def _on_clock(protocol: Protocol, life: Life, ordered: Array) -> Array | None:
    """The change times of runs whose failures would come at these use-times."""
    if protocol.change_after is None:
        return None if protocol.change_time is None else protocol.change_time[None, None]
    change = np.full((len(ordered), 1, len(protocol.change_after)), np.inf)
    for j, count in enumerate(protocol.change_after.astype(int)):
        if count <= ordered.shape[1]:
            change[:, :, j] = _times(life, ordered[:, count - 1 : count], change)
    return change


def _times(life: Life, use_times: Array, change: Array | None) -> Array:
    return use_times if change is None else clock_time(use_times, change, life.factors)


def _use_times(life: Life, cumhaz: Array) -> Array:
    return np.clip(np.exp(life.log_quantile(np.log(cumhaz))), 1e-300, 1e300)


def _end(rule: Rule, times: Array) -> Array:
    """When each run stops, given the times of its failures in order."""
    end = np.minimum(times[:, -1:], rule.deadline)
    if times.shape[1] < rule.most:
        end = np.full(end.shape, rule.deadline)
    return np.maximum(end, times[:, int(rule.certain) - 1, None]) if rule.certain else end


def _alike(runs: Runs, arm: Arm, layout: Layout, x: Array, rng: np.random.Generator) -> None:
    """Run identical units. The cumulative hazard between failures is exponential."""
    rule, units = arm.rule(whole=True), float(arm.units[0])
    life = Life(layout, x, layout.basis(arm.exog, arm.group), jets=False)
    cumhaz = np.cumsum(rng.standard_exponential((len(x), int(rule.most))) / rule.at_risk(units), 1)
    if rule.deadline < np.inf and runs.protocol.change_after is None:
        # Failures that come too late in every run need no quantile.
        clock = exposure(np.array([[rule.deadline]]), _on_clock(runs.protocol, life, cumhaz))
        in_time = (cumhaz <= -life.log_survival(clock) * (1 + 1e-9)).any(axis=0).sum()
        cumhaz = cumhaz[:, : max(in_time, int(rule.certain), 1)]
    use_times = _use_times(life, cumhaz)
    runs.change = _on_clock(runs.protocol, life, use_times)
    times = _times(life, use_times, runs.change)
    end = _end(rule, times)
    failed, early = times <= end, np.minimum(times[:, :1], end)
    runs.failed.append(
        Outcome(np.zeros(times.shape[1], int), np.where(failed, times, early), failed)
    )
    if rule.removals is None:
        left = units - np.count_nonzero(failed, axis=1, keepdims=True)
        runs.survived.append(Outcome(np.zeros(1, int), np.where(left > 0, end, early), left))
    else:
        at = np.flatnonzero(rule.removals)
        runs.survived.append(Outcome(0 * at, times[:, at], np.tile(rule.removals[at], (len(x), 1))))


def _withdraw(lives: Array, removals: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The ordered failures of a progressive test, and when each unit fails or is withdrawn."""
    left, run = lives.copy(), np.arange(len(lives))[:, None]
    turn, ends, ordered = rng.random(lives.shape), lives.copy(), []
    for count in removals:
        unit = left.argmin(axis=1)[:, None]
        ordered.append(lives[run, unit])
        left[run, unit] = turn[run, unit] = np.inf
        if count:
            gone = np.argpartition(turn, count - 1, axis=1)[:, :count]
            left[run, gone] = turn[run, gone] = np.inf
            ends[run, gone] = ordered[-1]
    return np.hstack(ordered), ends


def _mixed(runs: Runs, arm: Arm, layout: Layout, x: Array, rng: np.random.Generator) -> None:
    """Run units that differ, one by one. A change of stress keeps them in the same order."""
    rule, cell = arm.rule(whole=True), np.repeat(np.arange(len(arm.units)), arm.units.astype(int))
    life = Life(layout, x, layout.basis(arm.exog, arm.group)[:, cell], jets=False)
    lives = ends = _use_times(life, rng.standard_exponential((len(x), len(cell))))
    if rule.removals is None:
        ordered = np.sort(lives, axis=1)[:, : int(rule.most)]
    else:
        ordered, ends = _withdraw(lives, rule.removals, rng)
    runs.change = _on_clock(runs.protocol, life, ordered)
    times, end = _times(life, ends, runs.change), _end(rule, _times(life, ordered, runs.change))
    failed, times = (ends == lives) & (times <= end), np.minimum(times, end)
    runs.failed.append(Outcome(cell, times, failed))
    runs.survived.append(Outcome(cell, times, ~failed))


@quiet
def simulate(protocol: Protocol, layout: Layout, x: Array, rng: np.random.Generator) -> Runs:
    """Run the test once for each row of coordinates."""
    runs = Runs(protocol)
    for arm in protocol.arms:
        (_alike if len(arm.units) == 1 else _mixed)(runs, arm, layout, x, rng)
    return runs
