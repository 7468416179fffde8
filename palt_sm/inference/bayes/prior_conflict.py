"""Whether the priors and the data are far apart.

They are if a likelihood-ratio test rejects every point at which all the priors are plausible. The
test needs no draws. Its degrees of freedom are the ranges that the best such point is pressed
against, and it is conservative, since a true value seldom lies at the end of its range.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from palt_sm._common import INTERCEPTS, Array, Message, quiet
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.quantities import Parameters
from palt_sm.engine.solve import BatchMLE, Objective
from palt_sm.inference.bayes.penalised import Penalised, Penalty, value_and_step
from palt_sm.inference.bayes.priors import Priors

_LEVEL = 0.001  # of the test: small samples can treble it, and false alarms must stay under 1%
_SPREAD = 0.01  # natural steps: about how far a penalty lets a value leave its range
# The search without the priors. A lower maximum, or none, can only withhold the warning.
_QUICKLY: dict[str, Any] = {"maxiter": 50, "single_start": True}


def _ranges(priors: Priors, x: Array) -> dict[str, Penalty]:
    """Penalties that keep each value in its plausible range, which is a point if it is held."""
    ends = {name: (prior.quantity, *prior.plausible) for name, prior in priors.of.items()}
    for name, value in priors.fixed.items():
        held = Parameters(priors.layout, [name])
        working = held.ranges[0].working(value)
        ends[name] = held, working, working
    return {n: Penalty(*e, _SPREAD * value_and_step(e[0], x)[1]) for n, e in ends.items()}


def _outside(ranges: dict[str, Penalty], x: Array) -> list[str]:
    return [n for n, r in ranges.items() if not r.low <= r.quantity.value(x, 0)[0] <= r.high]


def _units(priors: Priors, name: str) -> list[Any]:
    """What a parameter measures, where that is often mistaken."""
    if name in priors.directions or name not in priors.layout.terms:
        return []
    if name.split(":")[-1] in INTERCEPTS:
        advice = " For a prior on life itself, use a key such as palt.Quantile(0.5, at=...)."
        return [" It is log life where every term is 0.", (advice, "")]
    if "arrhenius(" in name:
        return [" An activation energy is in eV, and 1 eV is 96.5 kJ/mol."]
    return [" A coefficient adds to log life."]


def _comparison(priors: Priors, name: str, limits: Penalty, alone: BatchMLE) -> list[Any]:
    """What a prior allows, and what the data say, as parts of a `Message`."""
    quantity = limits.quantity
    estimate = alone.limit(*quantity.values(alone.x))[0, 0]
    values = quantity.natural(np.array([limits.low, limits.high, estimate]))
    low, high, shown = (f"{float(f'{value:.3g}'):,g}" for value in values)
    if name in priors.fixed:
        subject, said = (f" {name}", " The {}"), f" is held at {priors.fixed[name]:g}"
    else:
        typed = f" {priors.of[name].name} has the prior {priors.of[name]}, under which"
        subject = typed, " For the {}, the prior says that"
        said = f" about {low} to {high} is plausible"
    if np.isfinite(estimate):
        said += f", but the data alone give {shown}"
    elif not np.isnan(estimate):
        said += f", but the data alone put it {'higher' if estimate > 0 else 'lower'}"
    return [(*subject, name), f"{said}.", *_units(priors, name)]


@quiet
def conflicts(objective: Objective, priors: Priors, mode: BatchMLE) -> list[str]:
    """A warning if one test's data reject the priors, given its posterior's `mode`."""
    if not (ranges := _ranges(priors, mode.x)):
        return []
    kept: list[Penalty] = []
    alone = Estimator().fit(objective, **_QUICKLY)
    if not alone.has_supremum[0]:  # the likelihood may be unbounded, unless the shapes are not
        kept = [ranges.pop(name) for name in priors.shapes if name in ranges]
        alone = Estimator().fit(Penalised(objective, kept), **_QUICKLY) if kept else alone
    if not (alone.has_supremum[0] and _outside(ranges, alone.x)):
        return []

    def rejected(names: list[str]) -> list[str]:
        """The ranges that the best point is pressed against, if the data reject it."""
        some = {name: ranges[name] for name in names}
        found = Estimator().fit(
            Penalised(objective, [*kept, *some.values()]),
            start=np.vstack([alone.x, mode.x]),
            problems=np.zeros(2, int),
            single_start=True,
        )
        best = np.nan_to_num(found.llf, nan=-np.inf).argmax()
        pressed = _outside(some, found.x[[best]])
        pvalue = special.chdtrc(len(pressed), 2 * (alone.llf[0] - found.llf[best]))
        return pressed if pvalue < _LEVEL else []

    if not (together := rejected([*ranges])):
        return []
    # One wrong prior pushes other parameters against their ranges too.
    wrong = [name for name in together if len(together) == 1 or rejected([name])]
    said = [p for name in wrong or together for p in _comparison(priors, name, ranges[name], alone)]
    said += [] if wrong else [" The data allow each of these, but not all at once."]
    remedy = " Check the unit and the arguments of the prior, or widen it."
    return [Message("The prior and the data are far apart.", *said, remedy)]
