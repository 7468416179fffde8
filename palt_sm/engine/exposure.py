"""Exposure: the use-time that ages a unit as much as its time on the test clock.

Times have the shape (problems, rows). Change times add a last axis, a step each. Either of the
first two axes may have length 1, and is then shared.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.families.jet import Jet, Number, value_of, where


def pick(array: Array, problems: Any, rows: slice) -> Array:
    """Some problems and rows of an array, leaving shared axes as they are."""
    if array.shape[1] > 1:
        array = array[:, rows]
    return array[problems] if array.shape[0] > 1 else array


class Steady:
    """Stress that does not change. A group's factor is then part of the linear predictor."""

    def __init__(self, log_time: Array) -> None:
        self.log_time = log_time

    def take(self, problems: Any, rows: slice) -> Steady:
        """The exposure of some problems and rows."""
        return Steady(pick(self.log_time, problems, rows))

    def log(self, factors: Sequence[Number]) -> Number:
        """The log of exposure, given the log acceleration factors."""
        return self.log_time

    def log_jacobian(self, log_exposure: Number, factors: Sequence[Number]) -> Number | None:
        """The log slope of log exposure against log time, or None where it is 0."""
        return None


class Stepped(Steady):
    """Stress that rises in steps: each spell counts for its own factor times its length."""

    def __init__(self, log_time: Array, spells: list[Array], inside: list[Array]) -> None:
        self.log_time, self.spells, self.inside = log_time, spells, inside

    @classmethod
    def at(cls, time: Array, change: Array) -> Stepped:
        """The exposure at the given times. A time equal to a change is before it."""
        edges: list[Any] = [change[..., j] for j in range(change.shape[-1])]
        spells, inside = [np.minimum(time, edges[0])], []
        for start, end in zip(edges, [*edges[1:], np.inf]):
            spells.append(np.maximum(np.minimum(time, end) - start, 0.0))
            inside.append(((time > start) & (time <= end)).astype(float))
        return cls(np.log(time), spells, inside)

    def take(self, problems: Any, rows: slice) -> Stepped:
        spells, inside = ([pick(a, problems, rows) for a in g] for g in (self.spells, self.inside))
        return Stepped(pick(self.log_time, problems, rows), spells, inside)

    def log(self, factors: Sequence[Number]) -> Number:
        parts = [np.exp(value_of(f)) * spell for f, spell in zip(factors, self.spells[1:])]
        total = sum(parts, self.spells[0])
        if not isinstance(factors[0], Jet):
            return np.log(total)
        # Each factor is an independent variable, and its derivative is its share of the exposure.
        shares = {next(iter(f.d)): part / total for f, part in zip(factors, parts)}
        h = {
            (i, j): a * (1 - a) if i == j else -a * b
            for i, a in shares.items()
            for j, b in shares.items()
            if i <= j
        }
        return Jet(np.log(total), shares, h)

    def log_jacobian(self, log_exposure: Number, factors: Sequence[Number]) -> Number:
        rate = sum((f * inside for f, inside in zip(factors, self.inside)), self.log_time)
        return rate - log_exposure


def exposure(time: Array, change: Array | None) -> Steady:
    """The exposure of a test with these change times, or with none."""
    return Steady(np.log(time)) if change is None else Stepped.at(time, change)


def clock_time(use_time: Number, change: Array, factors: Sequence[Number]) -> Number:
    """The time on the test clock at which exposure reaches `use_time`."""
    time = use_time
    for j, (factor, before) in enumerate(zip(factors, [0.0, *factors])):
        start = change[..., j]
        time = where(value_of(time) > start, (time - start) * np.exp(before - factor) + start, time)
    return time
