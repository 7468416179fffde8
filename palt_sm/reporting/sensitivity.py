"""The answer under the other usual laws and families, and whether the verdict survives them."""

from __future__ import annotations

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from palt_sm._common import DataError, gathered_warnings
from palt_sm.inference import predictions
from palt_sm.inference.checks import RELAXED, criteria, other_families, other_laws, relaxed
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals import Interval
from palt_sm.reporting import descriptions, digits
from palt_sm.reporting.diagnostics import headline_life, headline_name
from palt_sm.reporting.markup import note, table
from palt_sm.reporting.request import Request
from palt_sm.reporting.vocabulary import capital, life_name

_CLEARLY_BETTER = 10.0  # in AIC, beyond which a model is customarily said to have no support
# A model is plausible unless twice its shortfall in log-likelihood exceeds this, at which a 5% test
# would reject it if it had one parameter fewer than the model used.
_PLAUSIBLE = 3.84
# A quarter of a headline bound's replays, for twice its Monte Carlo error, and at least so many in
# the tail. With all of them, the gamma family alone would cost as much as eight limits.
_REPLAYS, _IN_TAIL = 499, 10


_LAWS = {
    "Arrhenius": "log life is linear in 1/T",
    "Eyring": "as Arrhenius, with life also in proportion to 1/T",
    "exponential": "each equal step in stress cuts life by the same factor",
    "inverse power": "life is in proportion to a power of the stress",
}
_WITHOUT = {  # the model that drops each check's assumption
    "life_stress": "the law fitted without the highest stress",
    "common_shape": "a model that lets the scatter of life differ with the conditions",
    "held_values": "estimates in place of the values assumed",
    "shared": "separate parameters for each cause",
}


def reliabilities(fitted: MLE, request: Request, method: str, replay: dict[str, Any]) -> Any:
    """The reliability at the required time, and its lower bound, at each place."""
    time, _ = request.requirement or (0, 0)
    at = request.places if request.places.shape[1] else None
    asked = predictions.at_conditions(fitted.spec, "reliability", time, at)
    return predictions.answer(fitted, asked, Interval.asked(method, request.alpha, "lower", replay))


@dataclass
class _Model:
    name: str
    gain: float  # twice its log-likelihood, less twice that of the model used
    aic: float
    life: float
    reliability: Any  # the estimate and the bound at each place, if they are wanted


class Sensitivity:
    """Other models of a fit's data: the usual ones, and one for each check that `failed`.

    `known` are the fit's own `reliabilities`, if they are.
    """

    def __init__(
        self,
        fitted: MLE,
        request: Request,
        method: str,
        replay: dict[str, Any],
        failed: Iterable[str],
        known: Any = None,
    ) -> None:
        self.fitted, self.request, self.method, self.replay = fitted, request, method, replay
        self.wanted, words = request.wanted, request.words
        with gathered_warnings():  # they would be about models that are not the report's
            self.used, rivals = self._model("the model used", fitted, known), [*other_laws(fitted)]
            laws = [(descriptions.law(r.law, r.variable, words), fit) for r, fit in rivals]
            families = [(descriptions.family(f.spec.layout), f) for f in other_families(fitted)]
            self.others: list[_Model] = []
            for name, other in (*laws, *families):
                with contextlib.suppress(DataError):  # such as a power of a stress that is 0 at use
                    self.others.append(self._model(name, other))
            self.wider = {_WITHOUT[c]: self._without(c) for c in failed if c in RELAXED}
        self.laws = [*dict.fromkeys(rival.law for rival, _ in rivals)]
        self.plausible = [model for model in self.others if model.gain > -_PLAUSIBLE]

    def _without(self, check: str) -> _Model | None:
        try:
            return self._model(_WITHOUT[check], relaxed(self.fitted, check))
        except DataError:
            return None

    def _model(self, name: str, fitted: MLE, known: Any = None) -> _Model:
        same_units = fitted.spec.nobs == self.fitted.spec.nobs
        gain = 2 * (fitted.llf - self.fitted.llf) if same_units else np.nan
        life = headline_life(fitted, self.request)
        if known is None and self.wanted and not gain <= -_PLAUSIBLE:
            replay = dict(self.replay)
            if fitted.spec.kind is not self.fitted.spec.kind or not same_units:
                replay.pop("plan", None)  # it states the formula and the units
            if self.method == "calibrated" and replay.get("nrep") is None:
                replay["nrep"] = max(_REPLAYS, int(np.ceil(_IN_TAIL / self.request.alpha)) - 1)
            found = reliabilities(fitted, self.request, self.method, replay)
            known = found[["estimate", "lower"]].to_numpy()
        return _Model(name, gain, criteria(fitted)["aic"], life, known)

    def met(self, model: _Model, place: int) -> bool:
        """Whether a model shows the requirement to be met at a place."""
        return bool(model.reliability[place][1] >= self.wanted)

    def shows(self, model: _Model, place: int) -> str:
        """What a model gives for the reliability at a place."""
        estimate, bound = (digits.bound(value, self.wanted) for value in model.reliability[place])
        return f"reliability at least {bound}, best estimate {estimate}"

    def changing(self, place: int) -> list[str]:
        """The plausible models that give another verdict at a place, with their answers."""
        others = (m for m in self.plausible if self.met(m, place) != self.met(self.used, place))
        return [
            f"under {m.name}, which fits {'better' if m.gain >= _PLAUSIBLE else 'about as well'} "
            f"({self.shows(m, place)})"
            for m in others
        ]

    def without_assumptions(self, place: int, met: bool) -> tuple[list[str], list[str]]:
        """For the failed checks: the models that change a verdict, and sentences on the rest."""
        changing, said = [], []
        for name, model in self.wider.items():
            if model is None or np.isnan(model.reliability[place][1]):
                said.append(f"Under {name}, these data give no answer.")
            elif self.met(model, place) != met:
                changing.append(f"under {name} ({self.shows(model, place)})")
            else:
                still = "shown" if met else "not shown"
                said.append(
                    f"It is still {still} to be met under {name} ({self.shows(model, place)})."
                )
        return changing, said

    @property
    def alerts(self) -> list[str]:
        """A sentence if another model fits much better."""
        best = min([self.used, *self.others], key=lambda model: model.aic)
        if not (gap := self.used.aic - best.aic) > _CLEARLY_BETTER:
            return []
        life = self.request.words.time(digits.figure(best.life))
        gives = f", and gives a {headline_name(self.request)} of {life}" * bool(
            0 < best.life < np.inf
        )
        return [f"{capital(best.name)} fits much better, by {gap:.0f} in AIC{gives}."]

    def summary(self) -> str:
        """The spread of the answers, for the first sheet."""
        tried, count = len(self.others), len(self.plausible)
        if not count:
            return f"None of the {tried} others tried fits the data as well." * bool(tried)
        lives = [model.life for model in (self.used, *self.plausible)]
        low, high = (digits.figure(end(lives)) for end in (np.nanmin, np.nanmax))
        said = (
            f"Of {tried} other laws and distributions tried, {count} "
            f"{'fits' if count == 1 else 'fit'} about as well or better."
        )
        if min(lives) != np.inf:
            said += f" The best estimates of the {headline_name(self.request)} run from {low} to "
            said += f"{self.request.words.time(high)}."
        if not self.wanted:
            return said
        same = not any(map(self.changing, range(len(self.request.places))))
        said += f" {'All' if same else 'Not all'} of these agree on whether the requirement is met."
        return said + " For what a failed check changes, see the box above." * bool(self.wider)

    def section(self) -> list[str]:
        """The table of all the models."""
        request, rows = self.request, []
        life = request.words.timed(capital(f"{life_name(request.headline_share)} life"))
        header = ["Model", "Fit, against the model used", life]
        for model in [self.used, *self.others, *filter(None, self.wider.values())]:
            fit = "better" if model.gain > 0 else "worse"
            fit = "about as good" if abs(model.gain) < _PLAUSIBLE else fit
            fit += f" ({model.gain / 2:+.1f})".replace("-0.0", "+0.0").replace("-", "−")
            fit = "not comparable" if np.isnan(model.gain) else fit
            name = capital(model.name if model is self.used else model.name.removeprefix("the "))
            row = [name, "" if model is self.used else fit, digits.figure(model.life)]
            if model.reliability is not None:
                row.append(digits.bound(model.reliability[0][1], self.wanted))
                row.append("met" if self.met(model, 0) else "not shown")
            elif self.wanted:
                row += ["–", "not judged"]
            rows.append(row)
        header += ["Reliability at least", "Requirement"] * bool(self.wanted)
        said = (
            f"At {request.place_names[0]}. Each row changes one thing in the model used. In "
            "brackets is the change in log-likelihood: a model that loses more than "
            f"{_PLAUSIBLE / 2:g} is not plausible."
        )
        said += "".join(f" {capital(law)} law: {_LAWS[law]}." for law in self.laws)
        return [table(header, rows, "models"), note(said)] * (len(rows) > 1)
