"""What one arm of a test can be expected to give, and that by simulation."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from palt_sm._common import MAX_LEVELS, Array, DataError
from palt_sm.engine.life import Layout, Life
from palt_sm.engine.stress import History, Steps
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.samplers import Runs

# The failures simulated, and the groups of runs from whose spread the error is estimated.
_FAILURES, _GROUPS = 200_000, 20
_SEED = 0  # fixed, so that plans are compared on the same draws


@dataclass
class Expected:
    """Expectations for one arm. `failures` and `no_failure` have a value for each step."""

    information: Array
    failures: Array
    no_failure: Array
    endless: bool = False  # the duration has no finite mean
    ends: list[tuple[Array, Array]] = field(default_factory=list)  # times and their chances
    by_run: Array | None = None  # if the information is simulated: its mean in groups of runs


def timed_changes(history: History) -> Array:
    """The times that open a step. A cycle has no steps."""
    changes = np.zeros(0) if history.repeats else history.breaks(np.inf, MAX_LEVELS + 1)
    return few_changes(changes)


def few_changes(changes: Array) -> Array:
    """These changes of stress, unless they are too many to integrate between."""
    if len(changes) > MAX_LEVELS:
        raise DataError(
            f"Expected information takes at most {MAX_LEVELS} changes of stress within the "
            "test. Use a simulation study."
        )
    return changes


def hazard_scores(life: Life, exposure: Any) -> list[tuple[Array, Any]]:
    """For each cause: the gradient of its log hazard, and its share of the failures there."""
    return [*zip(map(life.predictors.gradients, life.log_hazards(exposure)), life.shares(exposure))]


def _whole_runs(protocol: Protocol, arm: Arm, layout: Layout, x: Array, scores: bool) -> Expected:
    each = min(arm.width, int(arm.rule(whole=True).most))
    count = _GROUPS * max(_FAILURES // (_GROUPS * each), 1)
    rng = np.random.default_rng(_SEED)
    runs = Runs(layout, np.repeat(x, count, axis=0), rng, protocol.change_after, 0.0)
    slots = arm.run(runs)
    time, units = slots.time[:, slots.failed], slots.units[:, slots.failed]
    by_run = np.zeros((_GROUPS, layout.size, layout.size))
    if scores:
        life = runs.life(arm, slots.cell[slots.failed], jets=True)
        for gradient, share in hazard_scores(life, slots.history.at(time)):
            rows = np.nan_to_num(gradient * np.sqrt(units * share)[..., None], False, 0, 0, 0)
            rows = rows.reshape(_GROUPS, -1, layout.size)
            by_run += rows.swapaxes(1, 2) @ rows * (_GROUPS / count)

    history = slots.history
    counted = protocol.change_after is not None
    changes = cast(Steps, history).change[:, None, :, 0] if counted else timed_changes(history)
    step, steps = (time[:, :, None] > changes).sum(axis=2), changes.shape[-1] + 1
    cell = step + steps * np.arange(count)[:, None]
    failures = np.bincount(cell.ravel(), units.ravel(), count * steps).reshape(count, steps)
    ends = np.where(slots.units > 0, slots.time, 0.0).max(axis=1), np.full(count, 1 / count)
    none = (failures == 0).mean(axis=0)
    return Expected(by_run.mean(axis=0), failures.mean(axis=0), none, False, [ends], by_run)


def simulated(
    protocol: Protocol, arm: Arm, layout: Layout, x: Array, information: bool = True
) -> Expected:
    """The expectations as means over seeded runs, and linear between whole counts.

    The information is the mean of the sum, over the failures, of the outer product of the gradient
    of the log hazard.
    """
    counted = protocol.change_after is not None
    counts = np.r_[arm.units, protocol.change_after if counted else []]
    cuts = np.unique(np.r_[0.0, counts % 1, 1.0])
    parts = []
    for cut in cuts[:-1]:
        whole = np.floor(counts) + (counts % 1 > cut)
        rounded = replace(protocol, change_after=whole[1:] if counted else None)
        parts.append(_whole_runs(rounded, replace(arm, units=whole[:1]), layout, x, information))
    mixed: dict[str, Any] = {
        name: np.average([getattr(part, name) for part in parts], 0, np.diff(cuts))
        for name in ("information", "failures", "no_failure", "by_run")
    }
    return replace(parts[0], **mixed)
