"""Plots of residuals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from palt_sm import _canvas
from palt_sm._common import Array, choice, quiet
from palt_sm.engine.quantities import LifeQuantile
from palt_sm.inference.fitted import MLE, cumulative_hazard
from palt_sm.reporting import marks
from palt_sm.reporting.curves import of_whom, paper, percent_axis, sample_of, thinned
from palt_sm.reporting.nonparametric import Sample
from palt_sm.reporting.vocabulary import Vocabulary

_STANDARDISED = "Standardised residual"


def _hazards(fitted: MLE) -> Sample:
    """The fitted cumulative hazards at the units' times."""
    everyone = np.ones(len(fitted.spec.data.records), bool)
    return sample_of(fitted, everyone, lambda time: cumulative_hazard(fitted, time))


def standardised(fitted: MLE, cumhaz: Array) -> Array:
    """The values of the family's standard variable that have these cumulative hazards.

    That is ``(log t - mu) / sigma`` for a location-scale family, the log of life over its scale
    for another, and the log cumulative hazard for several causes.
    """
    layout, records = fitted.spec.layout, fitted.spec.data.records
    s, kernel = np.log(np.array(cumhaz, float, ndmin=2)), paper(fitted)[0]
    known = np.isfinite(s)
    if kernel.standard is not None:
        z = kernel.inverse(np.where(known, s, 0.0), *np.zeros((len(kernel.shape_names), 1, 1)))
    else:
        first = layout.basis(records.exog, records.group)[:, :1]
        z = layout.life(fitted.batch.x, first, False).probability_scale(np.where(known, s, 0.0))
    return np.where(known, z, s)[0]


@quiet
def cox_snell(fitted: MLE, ax: Any) -> Any:
    """The estimated cumulative hazard of the Cox-Snell residuals, which should follow them."""
    fitted_hazard, failed = _hazards(fitted).positions()
    some, ax = thinned(len(failed)), _canvas.axes(ax)
    x, y = fitted_hazard[some], -np.log1p(-failed[some])
    top = 1.08 * (max(x.max(initial=0.0), y.max(initial=0.0)) or 1.0)
    ax.plot([0, top], [0, top], label="perfect fit", **_canvas.GUIDE)
    ax.plot(x, y, "o", color=_canvas.colour(0), markersize=4.5, label="failures")
    ax.set(xlim=(0, top), ylim=(0, top))
    ylabel = "Estimated cumulative hazard of the residuals"
    return _canvas.finish(ax, "Cox-Snell residuals", "Cox-Snell residual", ylabel, loc="upper left")


@quiet
def on_paper(fitted: MLE, ax: Any) -> Any:
    """The standardised residuals of all the units together, on the family's probability paper."""
    sample, ax = _hazards(fitted), _canvas.axes(ax)
    cumhaz, failed = sample.positions()

    def height(shares: Array) -> Array:
        return standardised(fitted, -np.log1p(-shares))

    some, gone = thinned(len(failed)), np.unique(sample.time[~sample.failed])
    x, gone = (standardised(fitted, h) for h in (cumhaz[some], gone[thinned(len(gone))]))
    bottom, top = percent_axis(ax, height, failed)
    ax.plot([bottom, top], [bottom, top], label="perfect fit", **_canvas.GUIDE)
    ax.plot(x, height(failed[some]), "o", color=_canvas.colour(0), markersize=4.5, label="failure")
    if len(gone):
        look = {"color": "#444444", "markerfacecolor": "white", "clip_on": False, "zorder": 3}
        ax.plot(gone, 0 * gone + bottom, ">", label="survivors", **look)
    title = f"{paper(fitted)[0].paper} probability plot of the residuals"
    return _canvas.finish(ax, title, _STANDARDISED, "Percent failed", loc="upper left")


@quiet
def fitted_lives(fitted: MLE) -> Array:
    """Each record's fitted median, under the stress that it had, if it is a unit that can fail."""
    layout, records = fitted.spec.layout, fitted.spec.data.records
    basis = layout.basis(records.exog, records.group)
    median = LifeQuantile(layout, basis, records.history, 0.5)
    return np.exp(median.plain(layout.all_weak(fitted.batch.x))[0])


@quiet
def scatter(fitted: MLE, ax: Any, variable: Any, words: Vocabulary) -> Any:
    """The standardised residuals against a variable, or without one against the fitted life."""
    sample, ax = _hazards(fitted), _canvas.axes(ax)
    if variable is None:
        places, name, xlabel = (
            fitted_lives(fitted),
            "fitted life",
            words.timed("Fitted median life" + of_whom(fitted)),
        )
        ax.set_xscale("log")
    else:
        codes, table = fitted.spec.cells()
        places, name, xlabel = table[variable], words.variable(variable), words.heading(variable)
        if not pd.api.types.is_numeric_dtype(places) or pd.api.types.is_bool_dtype(places):
            places, labels = pd.factorize(places)
            ax.set_xticks(np.arange(len(labels)), [*map(_canvas.text, labels)])
        places = np.asarray(places, float)[codes]
    time, last_ok = (standardised(fitted, h) for h in (sample.time, sample.last_ok))
    ax.axhline(standardised(fitted, np.log([2]))[0], label="fitted median", **_canvas.GUIDE)
    marks.units(
        ax, places[sample.record], replace(sample, time=time, last_ok=last_ok), _canvas.colour(0)
    )
    ax.margins(0.1)
    if variable is None:
        _canvas.plain_log_ticks(ax.xaxis)
    return _canvas.finish(ax, f"Residuals against {name}", xlabel, _STANDARDISED)


def residuals(fitted: MLE, ax: Any, against: Any, words: Vocabulary) -> Any:
    """The plot that `against` names."""
    if against is None:
        return cox_snell(fitted, ax)
    variables = [*fitted.spec.cells()[1].columns]
    choice("subject for the residuals", against, ["probability", "fitted", *variables])
    if against == "probability":
        return on_paper(fitted, ax)
    return scatter(fitted, ax, None if against == "fitted" else against, words)
