"""Links: what an acceleration factor multiplies. Each is a `Life`, and listed in `LINKS`."""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array
from palt_sm._refusals import refusal
from palt_sm.engine.life.base import Life
from palt_sm.engine.parameters import Coordinates, Predictors
from palt_sm.engine.stress import Exposure, History
from palt_sm.families.jet import Number, value_of, where

LINKS: dict[str, type[Link]] = {}

_FIRST_INSTANT = np.full((1, 1), 1e-300)  # after any change at time 0
_MOST_BASELINE_CUMHAZ = 1e10  # leaves a log hazard about six decimals


class Link(Life):
    """One family's life under stress. A subclass that sets `name` is a value of ``link=``.

    The first predictor is minus the log of the family's scale, and the last ones are its shapes.
    """

    name: str
    meaning: str  # of a factor, to finish the sentence "A factor is ..."
    remark = ""  # for a summary, if the link is not the usual one
    rescales_time = False  # whether life under stress is the family at another exposure

    def __init_subclass__(cls) -> None:
        LINKS[cls.name] = cls

    def __init__(self, predictors: Predictors) -> None:
        super().__init__(predictors)
        self.kernel = predictors.layout.kernel
        self.log_acceleration, self.shapes = predictors.values[0], predictors.shapes

    @classmethod
    def blocks(cls, layout: Coordinates) -> list[slice]:
        """The linear coordinates of each predictor before the shapes."""
        raise NotImplementedError

    @classmethod
    def from_time_factors(cls, layout: Coordinates, x: Array, log_shape: Array) -> Array:
        """Start values, from some whose groups' factors multiply the time of a Weibull life."""
        return x

    def probability_scale(self, s: Array) -> Array:
        return self.kernel.probability_scale(s, *self.shapes)

    def _baseline_cumhaz(self, log_time: Number) -> Number:
        return self.kernel.log_cumhaz(self.log_acceleration + log_time, *self.shapes)

    def _baseline_quantile(self, s: Number) -> Number:
        return self.kernel.log_quantile(s, *self.shapes) - self.log_acceleration


class CumulativeExposure(Link):
    """Stress multiplies time: ``S(t) = S0(u(t))``."""

    name = "time"
    meaning = "life at use conditions divided by life under stress"
    rescales_time = True

    @classmethod
    def blocks(cls, layout: Coordinates) -> list[slice]:
        return [slice(0, layout.n_linear)]

    def log_cumhaz(self, exposure: Exposure) -> Number:
        return self._baseline_cumhaz(exposure.log(self.predictors))

    def log_survival(self, exposure: Exposure) -> Number:
        w = self.log_acceleration + exposure.log(self.predictors)
        return self.kernel.log_survival(w, *self.shapes)

    def log_cumhaz_between(self, early: Exposure, late: Exposure) -> Number:
        first, last = (self.log_acceleration + each.log(self.predictors) for each in (early, late))
        return self.kernel.log_cumhaz_between(first, last, *self.shapes)

    def log_density(self, exposure: Exposure) -> Number:
        log_exposure = exposure.log(self.predictors)
        density = self.kernel.log_density(self.log_acceleration + log_exposure, *self.shapes)
        if exposure.varies:  # add the log of d log u / d log t
            return density + (exposure.log_rate(self.predictors) + exposure.log_time - log_exposure)
        return density

    def log_hazard(self, exposure: Exposure) -> Number:
        w = self.log_acceleration + (log_exposure := exposure.log(self.predictors))
        ratio = self.kernel.log_density(w, *self.shapes) - self.kernel.log_survival(w, *self.shapes)
        return ratio - log_exposure + exposure.log_rate(self.predictors)

    def _log_quantile(self, s: Array, history: History) -> Number:
        return history.log_time_at(self.predictors, self._baseline_quantile(s))

    def _log_first_rate(self, history: History) -> Number:
        return self.log_acceleration + history.at(_FIRST_INSTANT).log_rate(self.predictors)

    def log_mean(self, history: History) -> Number | None:
        mean = self.kernel.log_mean(*self.shapes) if history.steady else None
        return None if mean is None else mean - self._log_first_rate(history)

    def log_scale(self, history: History) -> Number:
        scale = -self._log_first_rate(history)
        layout = self.predictors.layout
        if not (layout.n_scales and self.kernel.hidden_scale):
            return scale
        # No parameter is this family's scale, so it is 1 at use, as for a family without one.
        linear = slice(0, layout.n_linear)
        at_use = layout.whitening[len(layout.terms), linear, None]
        return scale - self.predictors.linear(linear, at_use)


class TamperedFailureRate(Link):
    """Stress multiplies the hazard: ``H(t) = a * integral of r dH0``, for a group's factor a."""

    name = "hazard"
    meaning = "the failure rate under stress divided by that at use conditions, at the same age"
    remark = "The factors multiply the failure rate (link='hazard'), and not time."

    def __init__(self, predictors: Predictors) -> None:
        super().__init__(predictors)
        self.log_factor = predictors.values[1] if predictors.layout.n_groups else 0.0

    @classmethod
    def blocks(cls, layout: Coordinates) -> list[slice]:
        first = layout.n_linear - layout.n_groups
        return [slice(0, first), slice(first, layout.n_linear)][: 1 + bool(layout.n_groups)]

    @classmethod
    def from_time_factors(cls, layout: Coordinates, x: Array, log_shape: Array) -> Array:
        x[:, layout.n_linear - layout.n_groups : layout.n_linear] *= np.exp(log_shape)
        return x

    def log_cumhaz(self, exposure: Exposure) -> Number:
        return exposure.log_integral(self.predictors, self._baseline_cumhaz) + self.log_factor

    def log_cumhaz_between(self, early: Exposure, late: Exposure) -> Number:
        first, last = (self.log_acceleration + each.log_time for each in (early, late))
        baseline = self.kernel.log_cumhaz_between(first, last, *self.shapes)
        steady = baseline + self.log_factor + late.log_rate(self.predictors)
        return where(late.same_step(early), steady, super().log_cumhaz_between(early, late))

    def _log_hazard_of_log_time(self, exposure: Exposure) -> Number:
        w = self.log_acceleration + exposure.log_time
        survival = self.kernel.log_survival(w, *self.shapes)
        # The difference has no digits left once the baseline's cumulative hazard is huge.
        lost = np.where(value_of(survival) < -_MOST_BASELINE_CUMHAZ, np.nan, 0.0)
        baseline = self.kernel.log_density(w, *self.shapes) - survival + lost
        return baseline + self.log_factor + exposure.log_rate(self.predictors)

    def log_hazard(self, exposure: Exposure) -> Number:
        return self._log_hazard_of_log_time(exposure) - exposure.log_time

    def log_density(self, exposure: Exposure) -> Number:
        return self._log_hazard_of_log_time(exposure) + self.log_survival(exposure)

    def _log_quantile(self, s: Array, history: History) -> Number:
        baseline = history.log_g_at(
            self.predictors, s - self.log_factor, self._baseline_cumhaz, self._baseline_quantile
        )
        return self._baseline_quantile(baseline)

    def log_scale(self, history: History) -> Number:
        raise refusal("which='scale'", "hazard link")
