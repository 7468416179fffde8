"""The life of a unit that is known to be working at some age."""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.life.base import Life
from palt_sm.engine.stress import CONSTANT_STRESS, Exposure, History
from palt_sm.families.jet import Number, value_of, where


class _Survivor(Life):
    """``S(t) / S(age)``, where times remain total ages."""

    def __init__(self, life: Life, history: History, age: float) -> None:
        super().__init__(life.predictors)
        self.reached = history.at(np.full((1, life.predictors.rows), age))
        self.life, self.log_age, self.spent = life, np.log(age), -life.log_survival(self.reached)

    def log_survival(self, exposure: Exposure) -> Number:
        return self.life.log_survival(exposure) + self.spent

    def log_cumhaz(self, exposure: Exposure) -> Number:
        return self.life.log_cumhaz_between(self.reached, exposure)

    def log_density(self, exposure: Exposure) -> Number:
        return self.life.log_density(exposure) + self.spent

    def log_quantile(self, s: Array, history: History = CONSTANT_STRESS) -> Number:
        """At -inf it is the threshold, even if that is past: held at the age, it has no slope."""
        level = where(value_of(s) == -np.inf, -np.inf, np.log(self.spent + np.exp(s)))
        return self.life.log_quantile(level, history)

    def log_incidence(self, history: History, early: Array, late: Array, cause: int) -> Number:
        early = np.maximum(early, self.log_age)
        return self.life.log_incidence(history, early, late, cause) + self.spent


def given_survival(life: Life, history: History, age: float) -> Life:
    """This life, among the units that followed `history` and were working at `age`."""
    return _Survivor(life, history, age) if age else life
