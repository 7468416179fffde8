"""The summary of a posterior, and its plot against the prior."""

from __future__ import annotations

from typing import Any

import numpy as np

from palt_sm import _canvas
from palt_sm._common import DataError, Message, quiet
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.solve import BatchMLE
from palt_sm.families.ranges import REAL
from palt_sm.inference.bayes import summaries, untrusted
from palt_sm.inference.intervals import Interval
from palt_sm.planning.targets import Quantile
from palt_sm.reporting import wording
from palt_sm.reporting.curves import AtMedians
from palt_sm.reporting.descriptions import quantile_name
from palt_sm.reporting.digits import figures
from palt_sm.reporting.summary import Summary, head, text_table
from palt_sm.reporting.tables import TextTable, number
from palt_sm.reporting.vocabulary import Vocabulary, capital

INTERVALS = {"equal": "equal-tailed", "hpd": "highest posterior density"}
# The greatest gap between the prior and posterior distribution functions below which the data have
# said almost nothing. It is that of a shift by a quarter of a standard deviation.
_UNMOVED = 0.1
_LARGEST_LOG = 200.0  # that an axis can show


@quiet
def cautions(posterior: Any) -> list[str]:
    """What could change the reader's conclusion."""
    priors, found = posterior._priors, posterior._found
    said = [*posterior._spec.kind.warnings, *untrusted(priors, found)]
    for name, prior in priors.of.items():
        shares = np.sort(prior.cdf(found.working[0, :, priors.free.index(name)]))
        if np.abs(shares - (np.arange(len(shares)) + 0.5) / len(shares)).max() < _UNMOVED:
            rests = ": its posterior is its prior, and the answers rest on that."
            subject = prior.name, "the {}", name
            said.append(Message("The data say almost nothing about ", subject, rests))
    return said


@quiet
def summary(posterior: Any, alpha: float, method: str, title: str | None) -> Summary:
    """The summary of a posterior."""
    spec, out, ends = posterior._spec, Summary(), posterior.conf_int(alpha, method)
    draws = {"Draws": posterior._values.shape[1], "Chains": posterior._found.chains}
    title = title or f"{type(posterior.model).__name__} Posterior"
    out.tables.append(TextTable([], head(spec, posterior.model, None, {}, draws), title, "lrlr"))

    means = summaries.mean(posterior._values, posterior._priors.bounded)
    columns = zip(
        spec.layout.names, posterior.params, means, posterior.bse, ends[0], ends[1], posterior.ess
    )
    rows = [
        [name, *map(number, values), f"{ess:.0f}".replace("nan", "n/a")]
        for name, *values, ess in columns
    ]
    caption = f"Parameters: {100 * (1 - alpha):g}% {INTERVALS[method]} intervals"
    out.tables.append(
        TextTable(["", "median", "mean", "sd", "lower", "upper", "ESS"], rows, caption)
    )
    out.tables.append(TextTable([], [[*pair] for pair in posterior.priors.items()], "Priors", "lr"))
    out.tables.append(text_table("", spec.counts))
    notes = [f"Warning: {text}" for text in cautions(posterior)]
    if np.isnan(means + posterior.bse).any():
        notes.append("A mean or sd is n/a where the tail is too heavy for the draws to give it.")
    out.extra_txt = "\n".join([*notes, *wording.model_notes(spec)]) or None
    return out


def _subject(posterior: Any, name: Any, words: Vocabulary) -> tuple[str, Any, Any, bool]:
    """The label, the draws, the prior if any, and whether those draws are logs."""
    priors, layout = posterior._priors, posterior._spec.layout
    if isinstance(name, Quantile):
        asked = name
        name = next((n for n in priors.directions if priors.of[n].name == repr(asked)), None)
        if name is None:
            raise DataError("Only a Quantile that has a prior can be plotted.")
        draws = posterior._found.working[0, :, priors.free.index(name)]
        return words.timed(capital(quantile_name(asked, words))), draws, priors.of[name], True
    if name is None:
        name = layout.of_interest if layout.of_interest in priors.free else priors.free[0]
    name = layout.names[at := layout.index(name)]
    if name in priors.fixed:
        raise DataError(f"{name!r} is held, so it has no posterior to plot.")
    prior = None if name in priors.directions else priors.of.get(name)
    label = words.parameter_heading(name)
    values = layout.working_values if layout.positive[at] else layout.natural
    return label, values(posterior._x)[:, at], prior, bool(layout.positive[at])


@quiet
def plot(posterior: Any, name: Any, ax: Any, interval: Interval, unit: str | None = None) -> Any:
    """A histogram of the draws, under the prior's density on the same scale."""
    label, draws, prior, logged = _subject(posterior, name, Vocabulary(posterior._spec, unit))
    shown = np.exp if logged else np.asarray
    median, *ends = summaries.median_and_limits(shown(draws), interval)
    most = _LARGEST_LOG if logged else np.inf
    ax, (low, high) = _canvas.axes(ax), np.quantile(draws, [0.002, 0.998]).clip(-most, most)
    counts, edges = np.histogram(draws, 45, (low, high))
    heights = counts / len(draws) / np.diff(edges)
    ax.stairs(heights, shown(edges), fill=True, color="#9ecae1", label="posterior")
    if prior is not None:
        scale = REAL if logged else prior.range
        wide = scale.natural(prior.quantile(np.array([0.01, 0.99])))
        wide = np.clip(wide, 2 * low - high, 2 * high - low)
        grid = np.linspace(min(low, wide[0]), max(high, wide[1]), 400)
        working = scale.working(grid)
        density = np.exp(prior.log_density(working) - scale.log_slope(working))
        ax.plot(shown(grid), density, color=_canvas.colour(1), label="prior")
        ax.set_ylim(0, 1.08 * max(heights.max(), min(density.max(), 2 * heights.max())))
    for end, text in zip(ends, (f"{100 * (1 - interval.alpha):g}% interval", None)):
        ax.axvline(end, label=text, **_canvas.GUIDE)
    if logged:
        ax.set_xscale("log")
        _canvas.plain_log_ticks(ax.xaxis)
    title = f"Posterior: median {figures([median, *ends])[0]}"
    return _canvas.finish(ax, title, label, "Density of the log" if logged else "Density")


@quiet
def at_medians(posterior: Any) -> AtMedians:
    """The posterior medians in the form of a fit, for its plots."""
    x, zero = posterior._centre, np.zeros(1, int)
    batch = BatchMLE(x, zero + 0.0, zero, np.eye(x.shape[1])[None], 1 + 0 * x, 0 * x, zero)
    return AtMedians(posterior._spec, batch, Estimator(posterior._priors.fixed), draws=posterior._x)
