"""A fit's design and caveats in plain words, for the summary and the report."""

from __future__ import annotations

from functools import partial

from palt_sm.inference.fitted import MLE, ModelSpec, out_of_range
from palt_sm.inference.fitted.advice import advice
from palt_sm.inference.intervals import Interval
from palt_sm.inputs.arguments import level_as_alpha
from palt_sm.reporting.vocabulary import Vocabulary

_FEW_IN_ALL, _FEW_IN_ONE = 50, 10  # failures below which Wald and log intervals fall short


METHODS = {
    "wald": "Wald interval",
    "log": "log interval",
    "profile": "profile-likelihood interval",
    "calibrated": "calibrated interval",
    "log-t": "bootstrap-t interval",
}


def few_failures(spec: ModelSpec) -> bool:
    """Whether large-sample intervals fall short: in all, or for some factor or cause."""
    failures, layout = spec.counts["failures"], spec.layout
    return bool(
        spec.counts.iloc[:, 3 : 3 + len(layout.causes)].sum().min() < _FEW_IN_ONE
        or failures.sum() < _FEW_IN_ALL
        or (layout.factors and failures.min() < _FEW_IN_ONE)
    )


def replayed(interval: Interval) -> list[str]:
    """What a calibrated interval took the test to be."""
    if (replays := interval.replays).draw is None:
        return []
    return [f"Each value tried was tested against {replays.nrep:,} replays of: {replays.plan!r}."]


def _the(words: Vocabulary | None, name: str) -> str:
    return name if words is None else f"the {words.parameter(name)}"


def _no_maximum(fitted: MLE, words: Vocabulary | None) -> str:
    failures, said = fitted.spec.counts["failures"], fitted.why_not_converged(partial(_the, words))
    if not failures.any():
        if words is not None and fitted.has_supremum:
            return "No unit failed, so the test gives no estimate of life: only a lower bound."
        said += " No unit failed."
    elif empty := [str(label) for label, count in failures.items() if not count]:
        name = failures.index.name if words is None else words.heading(failures.index.name)
        said += f" There is no failure at {name} = {', '.join(empty)}."
    return f"{said} {advice(fitted, words is None)}"


def warnings(
    fitted: MLE, alpha: float, method: str | None, words: Vocabulary | None = None
) -> list[str]:
    """What could change the conclusion: in a reader's `words`, or else with the calls to try."""
    spec, layout = fitted.spec, fitted.spec.layout
    said = [*spec.kind.warnings, *level_as_alpha(alpha)]
    params = dict(zip(layout.names, fitted.params))
    better = "method='calibrated'" if fitted.allows("method='calibrated'") else "the bootstrap"
    remedy = f" Use {better}." * (words is None and fitted.allows("bootstrap"))
    if not fitted.converged:
        said.append(_no_maximum(fitted, words))
    elif method != "calibrated" and few_failures(spec) and fitted.allows("t_test"):
        said.append(f"With so few failures, these intervals may be too short.{remedy}")
    if fitted.converged and method != "calibrated" and (why := layout.irregular(fitted.batch.x)):
        said.append(f"Wald limits for a threshold do not hold here, since {why}.{remedy}")
    slow = [n for n in layout.factors if params[n] < 1 and n not in fitted.limits | fitted.fixed]
    if slow:
        names = (_the(words, name) for name in slow)
        said.append(
            f"The estimate of {', '.join(names)} is below 1: units lasted longer under stress than "
            "at use conditions. Check that the use level is the right one."
        )
    if overflow := out_of_range(fitted, 1e150, str if words is None else words.parameter_heading):
        said.append(overflow)
    return said


def notes(fitted: MLE, words: Vocabulary | None = None) -> list[str]:
    """How the data were read, and the model set up and fitted."""
    said = []
    if fitted.fixed and words is None:
        held = ", ".join(f"{name} = {value:g}" for name, value in fitted.fixed.items())
        said.append(f"Held fixed: {held}.")
    if fitted.estimator.is_likelihood and fitted.cov_type != "nonrobust":
        said.append("Likelihood-ratio tests take no account of the robust covariance.")
    return said + fitted.estimator.notes(words is None) + model_notes(fitted.spec, words)


def model_notes(spec: ModelSpec, words: Vocabulary | None = None) -> list[str]:
    """How the data were read and the model set up. A report, with `words`, has the equation."""
    layout, said = spec.layout, []
    if spec.n_missing:
        said.append(f"Rows dropped for missing values: {spec.n_missing}.")
    if spec.n_empty:
        said.append(f"Rows that add nothing (no units, or censored at time 0): {spec.n_empty}.")
    if spec.kind.hours and words is None:
        said.append("Times were given as timedeltas, and are read as hours.")
    varying = {shape: part.kernel.ranges[shape] for part in layout.parts for shape in part.varying}
    for shape, allowed in varying.items() if words is None else ():
        said.append(
            f"The terms named '{shape}:' add to {allowed.written(shape)}, and {shape} is the value "
            "where they are 0."
        )
    if layout.factors and layout.link.remark and words is None:
        said.append(layout.link.remark)
    if layout.factors and layout.has_weak_share and not layout.link.rescales_time:
        said.append(
            "The weak share is that at use conditions. A factor multiplies the failure rate of the "
            "whole population, so a larger share can fail under stress."
        )
    said += spec.kind.causes.notes(layout) if words is None else []
    return [*said, *dict.fromkeys(note for part in layout.parts for note in spec.kind.notes(part))]
