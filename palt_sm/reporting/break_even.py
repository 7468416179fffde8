"""How far the values assumed for a test with no failure may be off before its verdict is lost."""

from __future__ import annotations

from typing import Any

from scipy import optimize

from palt_sm._common import DataError, gathered_warnings
from palt_sm.inference.checks import fit_family
from palt_sm.inference.fitted import MLE
from palt_sm.reporting.digits import DOWN, UP, figure
from palt_sm.reporting.request import Request
from palt_sm.reporting.sensitivity import reliabilities

_FACTOR = 4.0  # each way from the value assumed: a wider error than anyone would argue over
_MOST_VALUES = 4


def _sentence(fitted: MLE, request: Request, method: str, replay: dict[str, Any], name: str) -> str:
    value, wanted, words = fitted.fixed[name], request.wanted, request.words

    def margin(held: float) -> float:
        other = fit_family(fitted.spec, fitted.spec.family, fitted.fixed | {name: held})
        return reliabilities(other, request, method, replay)["lower"].min() - wanted

    def shown(number: float, way: str) -> str:
        return f"{figure(number, 2, way)} {words.unit_of(name)}".strip()

    low, high = sorted([value / _FACTOR, value * _FACTOR])
    for end, side, way in ((low, "below", UP), (high, "above", DOWN)):
        if margin(end) < 0:
            edge = optimize.brentq(margin, end, value, rtol=1e-3)
            said = f"the {words.parameter(name)} is {side} {shown(edge, way)}"
            return f"The requirement is no longer shown to be met if {said}."
    span = f"{shown(low, UP)} to {shown(high, DOWN)}"
    return f"The verdict holds for any {words.parameter(name)} from {span}."


def break_even(fitted: MLE, request: Request, method: str, replay: dict[str, Any]) -> list[str]:
    """A sentence for each value held, moved alone. With no failure, no bound needs replays."""
    said = []
    for name in [name for name, value in fitted.fixed.items() if value][:_MOST_VALUES]:
        try:
            with gathered_warnings():
                said.append(_sentence(fitted, request, method, replay, name))
        except DataError:  # beyond the parameter's range
            continue
    return said
