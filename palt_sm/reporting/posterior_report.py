"""The HTML report of a posterior."""

from __future__ import annotations

import re
from dataclasses import astuple
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from palt_sm._common import DataError, choice, gathered_warnings, quiet, warn
from palt_sm._refusals import refused
from palt_sm.inference.bayes import untrusted
from palt_sm.inference.checks import NO_TEST, fit_family
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals import Interval
from palt_sm.planning.targets import Quantile
from palt_sm.reporting import descriptions, digits, page, wording
from palt_sm.reporting.cause_findings import causes
from palt_sm.reporting.diagnostics import Diagnostics, why_untestable
from palt_sm.reporting.findings import Answers
from palt_sm.reporting.markup import note, table
from palt_sm.reporting.posterior import INTERVALS, cautions, plot
from palt_sm.reporting.request import Request
from palt_sm.reporting.sensitivity import Sensitivity
from palt_sm.reporting.vocabulary import Vocabulary, capital, joined

_MOST_PLOTS = 8  # of parameters
_DISTRIBUTIONS = {  # by scipy's names, in lower case
    "norm": "normal",
    "truncnorm": "normal",
    "halfnorm": "half-normal",
    "lognorm": "lognormal",
    "loguniform": "log-uniform",
    "reciprocal": "log-uniform",
    "expon": "exponential",
    "invgamma": "inverse gamma",
    "weibull_min": "Weibull",
    "triang": "triangular",
    "t": "Student's t",
    "cauchy": "Cauchy",
    "halfcauchy": "half-Cauchy",
    "laplace": "Laplace",
} | {name: name for name in ("normal", "uniform", "gamma", "beta", "logistic")}


@quiet
def _data_alone(posterior: Any) -> tuple[MLE, str]:
    """The fit without the priors, or else the medians and why no check can be made."""
    spec, medians = posterior._spec, posterior._plotted
    if refused("checks", posterior.model._ml_estimator().features(None)):
        return medians, NO_TEST
    try:
        spec.require_failures()
        fitted = fit_family(spec, spec.family, posterior._priors.fixed)
    except DataError:
        fitted = None
    if fitted is None or not fitted.converged:
        return medians, why_untestable(medians) or "Without the priors the data give no fit."
    return fitted, ""


def _subjects(posterior: Any, words: Vocabulary) -> dict[str, str]:
    """What each parameter's prior is on: itself, or the quantile that takes its place."""
    priors = posterior._priors
    quantiles = {repr(key): key for key in priors.given if isinstance(key, Quantile)}
    named = {name: words.parameter(name) for name in priors.layout.names}
    for name in priors.directions:
        named[name] = descriptions.quantile_name(quantiles[priors.of[name].name], words)
    return named


@quiet
def _prior(posterior: Any, name: str, words: Vocabulary) -> str:
    """One prior: its kind and its range, its median, and the range that holds 95% of it."""
    priors = posterior._priors
    unit = words.unit if name in priors.directions else words.unit_of(name)
    if name in priors.fixed:
        return f"Assumed to be {digits.stated(priors.fixed[name])} {unit}".strip() + "."
    if (prior := priors.of.get(name)) is None:
        return f"None: {priors.described(name)}."
    plain = re.fullmatch(r"(\w+)\((?:[^()]|\([^()]*\))*\)", str(prior))
    kind = _DISTRIBUTIONS.get(plain[1].lower() if plain else "", "the analyst's own")
    said = f"{capital(kind)} distribution"
    ends = np.clip(prior.distribution.support(), prior.range.low, prior.range.high)
    for word, end, natural in zip(("from", "up to"), ends, astuple(prior.range)):
        if np.isfinite(end) and (end != natural or np.isfinite(ends).all() or any(prior.cut_off)):
            said += f" {word} {digits.stated(float(f'{end:.6g}'))}"
    median, low, high = digits.figures(prior.natural(prior.quantile(np.array([0.5, 0.025, 0.975]))))
    return f"{said}: median {median}, and 95% between {low} and {high} {unit}".strip() + "."


def _add_chances(posterior: Any, answers: Answers) -> None:
    request = answers.request
    for i, verdict in enumerate(answers.verdicts):
        chance = posterior.probability(*request.requirement or (), request.place(i)).item()
        shown = "above 0.999" if chance > 0.999 else digits.probability(chance, 1, digits.DOWN)
        more = f"The probability that the requirement is met is {shown}."
        answers.verdicts[i] = verdict._replace(more=more)


def write(posterior: Any, path: Any, title: str | None, request: Request, method: str) -> Path:
    """Write the report of a posterior."""
    spec, priors, words = posterior._spec, posterior._priors, request.words
    answers = Answers(
        posterior, request, {"method": choice("method", method, INTERVALS)}, "probability"
    )
    subjects = _subjects(posterior, words)
    how = (
        f"From {posterior._values.shape[1]:,} draws, worth at least {posterior.ess.min():,.0f} "
        f"independent ones. The tables give medians and {INTERVALS[method]} credible intervals."
    )
    alone = note("These use the data alone, without the priors, and profile-likelihood bounds.")
    with gathered_warnings() as said:
        answers.requirement()
        _add_chances(posterior, answers)
        fitted, why = _data_alone(posterior)
        checks = Diagnostics(fitted, request, {}, why)
        others = None if why else Sensitivity(fitted, request, "profile", {}, checks.failed.index)
        rows = [
            [capital(subjects[name]), _prior(posterior, name, words)] for name in spec.layout.names
        ]
        sections = {
            "Life at use conditions": answers.life(),
            "Acceleration": answers.acceleration(),
            "Causes of failure": causes(answers),
            "Priors": [table([], rows, "facts")],
            "Other laws and distributions": [*others.section(), alone] if others else [],
            "Test design": page.design(request, wording.model_notes(spec, words)),
            "The model against the data": [] if why else checks.levels(),
            "Estimates": [answers.parameters(posterior.params), note(how)],
        }
        answers.rating()
    for text, category in said.items():
        warn(text, category)

    plotted = [key for key in priors.given if isinstance(key, Quantile)]
    plotted += [name for name in priors.of if name not in priors.directions]
    caption = "The further the posterior is from the prior, the more the data have said."
    plots = [*page.usual_plots(posterior, posterior._plotted, request)]
    interval = Interval(method, request.alpha)
    for subject in plotted[:_MOST_PLOTS]:
        draw = partial(plot, posterior, subject, interval=interval, unit=words.unit)
        plots.append(page.Plot(draw, caption))
    sections["Plots"] = page.plots(plots)

    by_prior = [f"the {subjects[name]}" for name in priors.of]
    doubts = [*cautions(posterior), *said]
    seed = "not recorded" if posterior._found.seed is None else str(posterior._found.seed)
    whole = page.Page(
        answers, posterior._plotted, posterior.params, checks, others, seed, sections, doubts
    )
    whole.untrusted, whole.subjects = bool(untrusted(priors, posterior._found)), subjects
    known = f"prior knowledge of {joined(by_prior)}" if by_prior else "flat priors"
    apart = "The checks and the other models use the data alone."
    whole.basis = [["Priors", f"The answers combine the data with {known}. {apart}"]]
    for i, verdict in enumerate(answers.verdicts if others else ()):
        if others and others.met(others.used, i) != verdict.met:
            shows = others.shows(others.used, i)
            whole.changing[i] = [f"by the data alone, without the priors ({shows})"]
    return whole.write(path, title)
