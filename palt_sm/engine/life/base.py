"""The distribution of life on the test clock: the interface that the likelihood works through."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from palt_sm._common import LOG_UNDERFLOW, Array
from palt_sm.engine.parameters import Predictors
from palt_sm.engine.stress import CONSTANT_STRESS, NEVER, Exposure, History
from palt_sm.families.jet import Number, infinite_where, value_of, where
from palt_sm.families.special import log_failure

_ROUNDING = 1e-14  # a log cumulative hazard this near its limit is not told from it


class Life:
    """The life of some rows of units. `Layout.life` makes one.

    Results have the shape (problems, rows), and are jets in the `predictors` if those keep any.
    """

    def __init__(self, predictors: Predictors) -> None:
        self.predictors, self.layout = predictors, cast(Any, predictors.layout)

    @property
    def limited(self) -> bool:
        """Whether some units never fail."""
        return self.layout.limited

    @property
    def lives(self) -> dict[int, Any]:
        """The life under each cause that acts, by that cause's position."""
        return {0: self}

    def log_cumhaz(self, exposure: Exposure) -> Number:
        """The log cumulative hazard."""
        raise NotImplementedError

    def log_density(self, exposure: Exposure) -> Number:
        """The log density of *log* time, which does not depend on the unit of time."""
        raise NotImplementedError

    def log_quantile(self, s: Array, history: History = CONSTANT_STRESS) -> Number:
        """The log time at which the log cumulative hazard reaches `s`; infinite if it cannot."""
        if not self.limited:
            return self._log_quantile(s, history)
        final = self.log_final_cumhaz(history, np.shape(value_of(s))[-1])
        never = value_of(s) >= final - _ROUNDING
        return infinite_where(never, self._log_quantile(where(never, final - 1, s), history))

    def _log_quantile(self, s: Array, history: History) -> Number:
        """The same, for levels that are reached."""
        raise NotImplementedError

    def log_scale(self, history: History) -> Number:
        """The log of the family's scale, under the stress at which each row starts."""
        raise NotImplementedError

    def log_mean(self, history: History) -> Number | None:
        """The log of mean life, if it has a closed form."""
        return None

    def log_survival(self, exposure: Exposure) -> Number:
        """The log probability of surviving."""
        return -np.exp(self.log_cumhaz(exposure))

    def log_cumhaz_between(self, early: Exposure, late: Exposure) -> Number:
        """The log of the cumulative hazard that is gained between two times."""
        return np.log(self.log_survival(early) - self.log_survival(late))

    def log_surviving(self, early: Exposure, late: Exposure, aged: Array) -> Number:
        """The log chance of lasting until `late`: from `early` where `aged`, or else from new."""
        if self.limited:  # once few weak units are left, a difference would have no digits
            gained = np.exp(self.log_cumhaz_between(early, late))
            return where(aged, -gained, self.log_survival(late))
        return self.log_survival(late) - where(aged, self.log_survival(early), 0.0)

    def log_final_cumhaz(self, history: History, rows: int = 1) -> Array:
        """The log of the limit of the cumulative hazard, where some units never fail."""
        never = history.at(np.full((1, max(rows, self.predictors.rows)), NEVER))
        return value_of(self.log_cumhaz(never))

    def log_hazard(self, exposure: Exposure) -> Number:
        """The log hazard of time."""
        return self.log_density(exposure) - self.log_survival(exposure) - exposure.log_time

    def log_hazards(self, exposure: Exposure) -> list[Number]:
        """The log hazard of each cause."""
        return [life.log_hazard(exposure) for life in self.lives.values()]

    def shares(self, exposure: Exposure) -> Array:
        """The chance that a failure at this time is from each cause, on a new first axis."""
        return np.ones(1)

    def log_cause_density(self, exposure: Exposure, cause: int) -> Number:
        """`log_density`, for failure from one cause."""
        raise NotImplementedError

    def log_incidence(self, history: History, early: Array, late: Array, cause: Any) -> Number:
        """The log probability of failing between two log times from a cause, or each row's."""
        raise NotImplementedError

    def log_fates(self, history: History, early: Array, late: Array) -> list[Number]:
        """The log chances of failing from each cause, and of surviving, if working at `early`."""
        survives = self.log_survival(history.at(late)) - self._log_working(history, early, late)
        return [log_failure(np.log(-survives)), survives]

    def _log_working(self, history: History, early: Array, late: Array) -> Number:
        """The log chance of surviving to `early`. `late` stands in for 0, which has no log."""
        return self.log_survival(history.at(np.where(early > 0, early, late))) * (early > 0)

    def probability_scale(self, s: Array) -> Array:
        """The heights on probability paper of these log cumulative hazards."""
        raise NotImplementedError

    def log_between(self, early: Exposure, late: Exposure) -> Number:
        """The log probability of failing between two times.

        It is ``S(early) * (1 - exp(-(H(late) - H(early))))``, with the difference taken in logs.
        """
        first, last = self.log_cumhaz(early), self.log_cumhaz(late)
        if (before_threshold := value_of(first) == -np.inf).any():
            first = where(before_threshold, value_of(last) - LOG_UNDERFLOW, first)
        return log_failure(last + log_failure(np.log(last - first))) - np.exp(first)
