"""Stress histories: how fast units age at each moment of a test.

With ``r(s)`` that rate, the exposure at time ``t`` is ``u(t) = integral of r(s) ds`` from 0 to
``t``. The base classes here are stress that does not change, ``r = 1``: a group's factor is then
part of a linear predictor. Another history subclasses `Exposure` and `VaryingHistory`.

Times have the shape (problems, rows). An axis of length 1 is shared.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.parameters import Predictors
from palt_sm.families.jet import Number

Monotone = Callable[[Any], Any]  # an increasing function of log time, or its inverse


def pick(array: Array, problems: Any, rows: Any) -> Array:
    """Some problems (the first axis) and rows (the last), leaving shared axes as they are."""
    if array.shape[-1] > 1:
        array = array[..., rows]
    return array[problems] if array.shape[0] > 1 else array


class Exposure:
    """A history up to given times, with whatever about it no parameter changes."""

    varies = False

    def __init__(self, log_time: Array) -> None:
        self.log_time = log_time

    def take(self, problems: Any, rows: Any) -> Exposure:
        """Some problems and rows."""
        return Exposure(pick(self.log_time, problems, rows))

    def log(self, predictors: Predictors) -> Number:
        """``log u(t)``."""
        return self.log_time

    def log_rate(self, predictors: Predictors) -> Number:
        """``log r(t)``."""
        return 0.0

    def same_step(self, other: Any) -> Any:
        """Where it is known that stress does not change between these times and others."""
        return not self.varies

    def log_integral(self, predictors: Predictors, log_g: Monotone) -> Number:
        """The log of the integral of ``r dG`` up to ``t``, given ``log G`` against log time."""
        return log_g(self.log_time)

    def coefficient(self, layout: Any) -> Array | None:
        """The slopes, in the coordinates, of a law's coefficient if the rate has just one."""
        return None

    @classmethod
    def starts(cls, layout: Any, terms: Sequence[Any], count: int) -> list[Array]:
        """Coordinates at which to try the rate, the likeliest first, given a likelihood's terms."""
        return [np.zeros((count, layout.size))]


class History:
    """The stress of some rows over time."""

    varies = False
    repeats = False  # whether it goes round in cycles, and so has no last step
    rests = False  # whether there are times at which units do not age
    varying_terms: Any = ()  # the columns of the design that change over time
    # For a report: how its units are plotted, what their factors are, and its assumptions that no
    # check can test, each with the reason.
    plotted = averaged = ""
    untestable: ClassVar[dict[str, str]] = {}

    @property
    def steady(self) -> bool:
        """Whether every row stays at the stress that it starts at."""
        return not self.varies

    def breaks(self, until: float = np.inf, most: int | None = None) -> Array:
        """The first times before `until` at which the first row's rate jumps or turns."""
        return np.zeros(0)

    def breaks_between(self, early: Array, late: Array, most: int) -> Array:
        """On a new last axis, times that include up to `most` of each row's breaks in between."""
        return np.zeros((1, 1, 0))

    @property
    def halts(self) -> Any:
        """For each row, whether it ends in a rest, so that some units never fail."""
        return False

    def running_time(self, time: Array) -> tuple[Array, Any]:
        """The time so far that was not spent at rest, and its slope in `time`."""
        return time, 1.0

    def clock_time(self, running: Array) -> Array:
        """The inverse of `running_time`: infinite where a last rest comes first."""
        return running

    def ages(self, early: Any, late: Array) -> Array:
        """Whether units age at all between two times."""
        return late > early

    def take(self, problems: Any, rows: Any) -> History:
        """The history of some problems and rows."""
        return self

    def signature(self, rows: int) -> Array:
        """A column for each of the first problem's rows, equal where their histories are.

        An infinite value stands for a change of stress that was never made.
        """
        return np.zeros((0, rows))

    def joined(self, parts: Sequence[Any], sizes: Sequence[int]) -> History:
        """The history of several sets of rows of one test, of which this is the first's."""
        return self

    def design_rows(
        self, exog: Array, time: Array, weight: Array | None
    ) -> tuple[Array, Array | None]:
        """The terms that units had up to their times, with weights, to judge their collinearity."""
        return exog, weight

    def columns(self) -> dict[str, Any]:
        """One problem's history, as a saved file holds it."""
        return {}

    def at(self, time: Array) -> Exposure:
        """The exposure at these times."""
        return Exposure(np.log(time))

    def at_log(self, log_time: Array) -> Exposure:
        """The exposure at these log times."""
        return self.at(np.exp(log_time)) if self.varies else Exposure(log_time)

    def log_time_at(self, predictors: Predictors, log_exposure: Number) -> Number:
        """The inverse of `Exposure.log`."""
        return log_exposure

    def log_g_at(
        self, predictors: Predictors, log_integral: Number, log_g: Monotone, inverse: Monotone
    ) -> Number:
        """``log G(t)`` at the time when `Exposure.log_integral` reaches a value."""
        return log_integral


class VaryingHistory(History):
    """Stress that changes during a test."""

    varies = True
    plotted = " Each unit is moved to the constant-stress time with the same fitted reliability."
    averaged = ", on average over their time on test"
    untestable: ClassVar[dict[str, str]] = {
        "A change of stress alters only how fast units age, and does no harm itself": (
            "Its effect cannot be told from that of the stress."
        )
    }


CONSTANT_STRESS = History()
