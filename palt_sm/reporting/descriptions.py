"""A test and its model in sentences: the design, the equation, the assumptions and the replays."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from palt_sm.engine.life import Layout
from palt_sm.families.ranges import POSITIVE
from palt_sm.inference.checks import law_variables
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals import Interval
from palt_sm.inputs.formula import Design, law_name
from palt_sm.planning.inspections import Inspections
from palt_sm.planning.protocol import Arm
from palt_sm.planning.targets import Quantile
from palt_sm.reporting.digits import figure, stated
from palt_sm.reporting.vocabulary import Vocabulary, counted, joined, life_name

_LISTED = 6  # times or groups, beyond which a sentence only counts them
# An equation's coefficients cancel one another in part, so it needs more digits than any one has.
_IN_EQUATION = 4
_MOST_TERMS = 12
_NOT_NAMES = ("Lognormal", "Log-logistic", "Gamma", "Exponential", "Generalised gamma")
_SCALES = {  # what the terms of a law give, in the families where that has a name
    "weibull": "characteristic life",
    "lognormal": "median life",
    "loglogistic": "median life",
    "exponential": "mean life",
}


def family(layout: Layout) -> str:
    """The distribution of life, or those of its causes."""
    by_wrapping: dict[str, dict[str, None]] = {}
    for part in layout.parts:
        label = part.kernel.plain.label
        names = by_wrapping.setdefault(part.kernel.label.removeprefix(label), {})
        names[label.lower() if label in _NOT_NAMES else label] = None
    return joined(
        f"the {joined(names)} distribution{'s' * (len(names) > 1)}{wrapping}"
        for wrapping, names in by_wrapping.items()
    )


def law(name: str, variable: str, words: Vocabulary) -> str:
    """A usual life-stress law in one variable."""
    return f"the {name} law in {words.variable(variable)}"


def _laws(words: Vocabulary) -> dict[str, str]:
    """The model's law in each variable."""
    kind = words.spec.kind
    return {v: f"the {law_name(v, kind.design) or 'fitted'} law" for v in law_variables(kind)}


def quantile_name(quantile: Quantile, words: Vocabulary) -> str:
    """A quantile of life that has a prior."""
    kind = words.spec.kind
    place = words.conditions(kind.at(quantile.at).labels)[0] or "use conditions"
    causes = [] if quantile.cause is None else kind.causes.positions(quantile.cause)
    return f"{life_name(quantile.q)} life at {place}" + "".join(map(words.whose, causes))


# The test


def _times(times: Any, words: Vocabulary) -> str:
    shown = [stated(float(f"{time:.6g}")) for time in times]
    if len(shown) > _LISTED:
        return f"{len(shown):,} times from {shown[0]} to {words.time(shown[-1])}"
    return words.time(joined(shown))


def stress_history(words: Vocabulary) -> tuple[str, pd.DataFrame]:
    """How the stress changed during the test, in a sentence and as the table that records it."""
    kind = words.spec.kind
    said, table = kind.changes(words.spec.data, lambda times: _times(times, words))
    if not said and (kind.levels or kind.variables):
        said = "Each was held at constant stress."
        said += "".join(
            f" Use conditions are {words.condition(kind.stress, v)}." for v in kind.levels[:1]
        )
    if "from" in table and len(table) <= _LISTED:  # a schedule that is short enough to spell out
        settings = zip(words.conditions(table.drop(columns="from")), table["from"])
        said += (
            f" It was: {'; '.join(f'{text} from {_times([t], words)}' for text, t in settings)}."
        )
    return said, table


def test(words: Vocabulary) -> str:
    """What was tested, and what came of it."""
    spec, records = words.spec, words.spec.data.records
    failures, longest = records.counts @ records.failed, records.time[records.counts > 0].max()
    varied = bool(np.ptp(records.time[records.counts > 0]))
    said = (
        f"{counted(spec.nobs, 'unit')} ran for {'up to ' * varied}{_times([longest], words)}, and "
    )
    said += f"{failures:,.0f} failed." if failures else "none failed."
    inspected = "Failures were found at inspections." * bool(records.inspected.any())
    return " ".join(filter(None, [said, stress_history(words)[0], inspected]))


def _ending(arm: Arm, words: Vocabulary) -> str:
    scheme, rule = getattr(arm.scheme, "end", arm.scheme), arm.rule(whole=True)
    if isinstance(scheme, Inspections):
        withdrawn = ", with withdrawals" * (scheme.withdraw is not None)
        return f"inspected at {_times(scheme.times, words)}{withdrawn}"
    last = min(rule.most, rule.planned)
    ends = [f"failure {last:.0f}"] * bool(last < arm.units.sum())
    ends += [_times([rule.deadline], words)] * bool(np.isfinite(rule.deadline))
    said = f"run until {joined(ends, 'or')}" if ends else "run until each failed or left"
    said += ", whichever came first" * (len(ends) > 1)
    least = [f"to failure {rule.certain:.0f}"] * bool(0 < rule.certain < last)
    least += [f"until {_times([rule.min_time], words)}"] if rule.min_time else []
    said += f", but at least {joined(least)}" if least else ""
    if rule.withdrawals:
        said += f", with withdrawals at {_times([w.time for w in rule.withdrawals], words)}"
    return said + ", with withdrawals at failures" * (rule.removals is not None)


def replayed(interval: Interval, words: Vocabulary) -> list[str]:
    """What a calibrated interval took the test to be."""
    if (replays := interval.replays).draw is None:
        return []
    arms = replays.draw.protocol.arms
    alike = Counter(f"{counted(arm.units.sum(), 'unit')} {_ending(arm, words)}" for arm in arms)
    groups = [f"{count} groups of " * (count > 1) + text for text, count in alike.items()]
    if len(groups) > _LISTED:
        groups = [f"{len(arms):,} groups, each ended as it was in the data"]
    assumed = getattr(replays.plan, "assumed", ())
    said = f"Each limit is set to hold as often as stated in {replays.nrep:,} simulated repeats "
    said += "of the test: "
    return [said + "; ".join(groups) + "." + f" In these, {'; '.join(assumed)}." * bool(assumed)]


# The model


def _sum(values: dict[str, float], design: Design, words: Vocabulary) -> str:
    """Coefficients times their terms."""
    parts = []
    if len(values) > _MOST_TERMS:
        return f"the sum of the {len(values)} terms under Estimates"
    for name, value in values.items():
        symbol, size = words.term(name, design)[0], figure(abs(value), _IN_EQUATION)
        size = size.rstrip("0").rstrip(".") if "." in size and "×" not in size else size
        size = size if np.isfinite(value) else "unknown" if symbol else "an unknown constant"
        product = f"{size} / {symbol[2:]}" if symbol.startswith("1/(k") else f"{size} × {symbol}"
        parts.append(f"{'−' if -np.inf < value < 0 else '+'} {product if symbol else size}")
    text = " ".join(parts)
    return text.removeprefix("+ ") if text[0] == "+" else "−" + text[2:]


def _equations(part: Layout, values: dict[str, float], words: Vocabulary) -> list[str]:
    """Those of one cause, given its parameters."""
    kind, out = words.spec.kind, []
    if part.terms:
        terms = _sum({name: values[name] for name in part.terms}, kind.design, words)
        scale = _SCALES.get(part.kernel.name, "scale of life") + f" in {words.unit}" * bool(
            words.unit
        )
        # With levels of stress the family has its own scale, and the terms only change it.
        out.append(
            f"life is multiplied by exp({terms})" if kind.levels else f"ln({scale}) = {terms}"
        )
    for shape, names in part.varying.items():
        terms = _sum({name: values[f"{shape}:{name}"] for name in names}, kind.shape_design, words)
        allowed = part.kernel.ranges[shape]
        out.append(
            f"{shape} is multiplied by exp({terms})"
            if allowed == POSITIVE
            else f"{allowed.written(shape)} changes by {terms}"
        )
    return out


def _symbols(words: Vocabulary) -> list[str]:
    """What the symbols in the equations stand for."""
    kind = words.spec.kind
    designs = kind.design, kind.shape_design
    text = " ".join(words.term(name, design)[0] for design in designs for name in design.names)
    said = ["T is the temperature in kelvin, and k is 8.617 × 10⁻⁵ eV/K"] * ("(kT" in text)
    said += ["S[1], S[2] and so on are the terms of a spline"] * ("S[" in text)
    said += ["each K is a contrast between levels"] * ("K[" in text)
    units = {words.variable(name): words.amount(name, "").strip() for name in kind.variables}
    outside = re.sub(r"\b(k?T|[SK]\[.*?\])\(.*?\)|\[.*?\]", "", text)
    said += [f"{name} is in {unit}" for name, unit in units.items() if unit and name in outside]
    return said + ["a condition in brackets is 1 where it holds, or else 0"] * (" [" in f" {text}")


def _value(value: float) -> str:
    return min(figure(value, 3), stated(value), key=len) if 0 < abs(value) < np.inf else "unknown"


def _of_cause(part: Layout, values: dict[str, float], words: Vocabulary) -> str:
    kind, shown = words.spec.kind, {name: _value(value) for name, value in values.items()}
    sizes = [f"{n} {words.time(shown[n]) if n == 'scale' else shown[n]}" for n in part.family.names]
    said = f"Life{' at use' * bool(kind.levels)} follows {family(part)}"
    said += f" ({', '.join(sizes)})" * bool(sizes)
    laws = [f"{text} in {words.variable(name)}" for name, text in _laws(words).items()]
    return f"{said}, and {joined(laws)}." if laws else f"{said}."


def model(params: pd.Series, words: Vocabulary) -> list[list[str]]:
    """The fitted model: labelled rows for each cause, and after the last its symbols."""
    layout, rows = words.spec.layout, []
    for k, part in enumerate(layout.parts):
        values = {name: params[layout.named(k, name)] for name in part.names}
        rows.append([f"Model{words.whose(k)}", _of_cause(part, values, words)])
        if lines := _equations(part, values, words):
            rows.append(["Equation", f"{'; '.join(lines)}."])
    symbols = _symbols(words)
    rows[-1][1] += f" Here {'; '.join(symbols)}." * bool(symbols)
    return rows


def law_in(variable: str, words: Vocabulary) -> str:
    """The assumption of the model's law in one variable."""
    return f"Life changes with {words.variable(variable)} by {_laws(words)[variable]}"


def assumptions(fitted: MLE, words: Vocabulary) -> dict[str, str]:
    """The assumption of each check, for a reader who has not seen the formula."""
    layout, laws = fitted.spec.layout, [law_in(name, words) for name in _laws(words)]
    held = (words.valued(name, stated(value)) for name, value in fitted.fixed.items())
    return {
        "life_stress": laws[0] if len(laws) == 1 else "The life-stress law fits the levels tested",
        "common_shape": "The scatter of life (its shape) is the same at every stress",
        "gof": f"Life follows {family(layout)}",
        "held_values": f"The values assumed are right ({'; '.join(held)})",
        "shared": f"The causes have the same {', '.join(map(words.parameter, layout.shared))}",
    }
