"""Plots about the model: a profile likelihood, residuals, and life against stress."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from palt_sm import _canvas
from palt_sm._common import Array, DataError, quiet, unknown
from palt_sm.engine.quantities import Parameters
from palt_sm.engine.solver import Status
from palt_sm.inference import intervals, predictions
from palt_sm.inference.convergence_message import convergence_message
from palt_sm.inference.mle import MLE
from palt_sm.inference.profile import profile_limits
from palt_sm.inference.residuals import cumulative_hazard
from palt_sm.inputs.arguments import critical
from palt_sm.inputs.formula import shown
from palt_sm.kinds.base import describe_rows
from palt_sm.reporting.series import MOST_SERIES, bands, sample_of, thinned, time_label


@quiet
def profile(fitted: MLE, name: str | None, ax: Any, alpha: float) -> Any:
    """The likelihood-ratio statistic against one parameter."""
    layout, z = fitted.spec.layout, critical(alpha)
    name = layout.of_interest if name is None else layout.names[layout.index(name)]
    quantity = Parameters(layout, [name])
    if name in fitted.fixed or not fitted.has_supremum:
        raise DataError(
            f"{name!r} has no profile. {convergence_message(fitted) or 'It is held fixed.'}"
        )
    ax, centre = _canvas.axes(ax), quantity.values(fitted.batch.x)[0][0, 0]
    ends, view = (profile_limits(fitted, quantity, 0, r)[:, 0] for r in (z, z + 0.9))
    known = np.r_[ends, view, [] if name in fitted.limits else centre]
    known = known[np.isfinite(known)] if np.isfinite(known).any() else np.array([centre])
    reach = 1.5 * np.ptp(known) * (6 if name in fitted.limits else 1) or 3.0
    view = np.where(np.isfinite(view), view, [known.min() - reach, known.max() + reach])
    grid = np.union1d(np.linspace(view[0], view[1], 61), known)
    ratio = np.maximum(2 * (fitted.llf - fitted.refit(quantity, 0, grid).llf), 0.0)

    ax.plot(quantity.natural(grid), ratio, color=_canvas.colour(0), linewidth=1.7)
    lower, upper = quantity.natural(ends)
    label = f"{100 * (1 - alpha):g}% interval: {lower:.4g} to {upper:.4g}"
    ax.axhline(z * z, label=label, **_canvas.GUIDE)
    ax.vlines(quantity.natural(ends[np.isfinite(ends)]), 0, z * z, **_canvas.GUIDE)
    if name not in fitted.limits:
        estimate = quantity.natural(np.array([centre]))[0]
        ax.plot(
            estimate,
            0,
            "o",
            color=_canvas.colour(1),
            clip_on=False,
            label=f"estimate: {estimate:.4g}",
        )
    ax.set(ylim=(0, (z + 0.9) ** 2), xlim=quantity.natural(view))
    if quantity.logged[0]:
        ax.set_xscale("log")
        _canvas.plain_log_ticks(ax.xaxis)
    return _canvas.finish(
        ax, "Profile likelihood", name, "Likelihood-ratio statistic", loc="upper center"
    )


@quiet
def residuals(fitted: MLE, ax: Any) -> Any:
    """The estimated cumulative hazard of the Cox-Snell residuals, which should follow them."""
    everyone = np.ones(len(fitted.spec.data.records), bool)
    sample = sample_of(fitted, everyone, lambda time: cumulative_hazard(fitted, time))
    fitted_hazard, failed = sample.positions()
    some, ax = thinned(len(failed)), _canvas.axes(ax)
    x, y = fitted_hazard[some], -np.log1p(-failed[some])
    top = 1.08 * (max(x.max(initial=0.0), y.max(initial=0.0)) or 1.0)
    ax.plot([0, top], [0, top], label="perfect fit", **_canvas.GUIDE)
    ax.plot(x, y, "o", color=_canvas.colour(0), markersize=4.5, label="failures")
    ax.set(xlim=(0, top), ylim=(0, top))
    ylabel = "Estimated cumulative hazard of the residuals"
    return _canvas.finish(ax, "Cox-Snell residuals", "Cox-Snell residual", ylabel, loc="upper left")


def _lives(fitted: MLE, at: pd.DataFrame, alpha: float | None, method: str = "log") -> Array:
    """Median and B10 life: (rows, the two, estimate with lower and upper)."""
    question = predictions.at_conditions(fitted.spec, "quantile", [0.5, 0.1], at)
    table = intervals.answer(fitted, question, alpha or 0.5, method)[["estimate", "lower", "upper"]]
    values = table.to_numpy().reshape(-1, 2, 3) * [1, *[1 if alpha else np.nan] * 2]
    return np.where(np.isfinite(values) & (values > 0), values, np.nan)


def _units(ax: Any, fitted: MLE, places: Array, member: Array, colour: str, named: bool) -> None:
    records = fitted.spec.data.records
    for failed, mark, label in ((True, "x", "failure"), (False, "^", "survivor")):
        chosen = np.flatnonzero(member & (records.failed == failed) & (records.counts > 0))
        chosen = chosen[np.argsort(records.time[chosen])][thinned(len(chosen))]
        look = {"markersize": 5, "markerfacecolor": "none", "markeredgewidth": 0.9, "linestyle": ""}
        ax.plot(places[chosen], records.time[chosen], marker=mark, color=colour, **look)
        if named and (records.failed == failed).any():
            ax.plot([], [], marker=mark, color="#555555", label=label, **look)


def _typical(fitted: MLE, at: Any, varied: list[Any]) -> dict[str, Any]:
    """The other variables: as `at` gives them, else at their median or commonest value."""
    out = {}
    for name, values in fitted.spec.data.variables.items():
        if name not in varied:
            column = pd.Series(shown(values))
            out[name] = column.median() if column.dtype == float else column.mode().iloc[0]
    if at is not None:
        given = fitted.spec.kind.at(at).labels.iloc[0]
        out |= {name: given[name] for name in out}
    return out


def _by_level(ax: Any, fitted: MLE, at: Any, alpha: float | None) -> tuple[str, dict[str, Any]]:
    codes, table, caveat = fitted.spec.kind.stress_axis(fitted.spec.data)
    others = _typical(fitted, at, list(table.columns))
    method = "profile" if fitted.batch.status[0] == Status.PLATEAU else "log"
    lives, places = _lives(fitted, table.assign(**others), alpha, method), np.arange(len(table))
    for k, label in enumerate(("median", "B10")):
        estimate, lower, upper = lives[:, k].T
        look = {"fmt": _canvas.marker(k), "color": _canvas.colour(k), "capsize": 3, "label": label}
        ax.errorbar(places + 0.1 * k, estimate, [estimate - lower, upper - estimate], **look)
        for end, rising in ((lower, True), (upper, False)):  # arrows for one-sided limits
            for i in np.flatnonzero(np.isnan(lower + upper) & np.isfinite(end)):
                length = 0.8 * end[i] if rising else 0.45 * end[i]
                arrow = {"lolims": rising, "uplims": not rising, "color": _canvas.colour(k)}
                ax.errorbar(i + 0.1 * k, end[i], length, marker="_", markersize=9, **arrow)
    if codes is not None:
        _units(ax, fitted, codes - 0.12, codes >= 0, "#555555", named=True)
    ax.set_xticks(places, [_canvas.text(row) for row in describe_rows(table, named=False)])
    ax.set_xlim(-0.5, len(table) - 0.5)
    return ", ".join(map(str, table.columns)) + caveat, others


def _along(ax: Any, fitted: MLE, at: Any, x: str, alpha: float | None) -> dict[str, Any]:
    spec = fitted.spec
    codes, table = spec.cells()
    reach = [*table[x], *([] if at is None else spec.kind.at(at).labels[x])]
    grid, rest = np.linspace(min(reach), max(reach), 60), table.drop(columns=x)
    kinds = (
        rest.groupby(list(rest), sort=True).ngroup().to_numpy()
        if rest.shape[1]
        else np.zeros(len(table), int)
    )
    apart = 0 < kinds.max() < MOST_SERIES
    others = {} if apart else _typical(fitted, at, [x])
    for k in range(kinds.max() + 1 if apart else 1):
        own = rest[kinds == k].iloc[:1] if apart else pd.DataFrame(others, index=[0])
        lives = _lives(fitted, own.iloc[[0] * len(grid)].assign(**{x: grid}), alpha)
        colour, name = _canvas.colour(k), f"median, {describe_rows(own)[0]}" if apart else "median"
        ax.plot(grid, lives[:, 0, 0], color=colour, linewidth=1.7, label=_canvas.text(name))
        ax.plot(grid, lives[:, 1, 0], "--", color=colour, linewidth=1.1)
        ax.fill_between(grid, lives[:, 0, 1], lives[:, 0, 2], color=colour, alpha=0.12, linewidth=0)
        member = (kinds[codes] == k) | (not apart)
        _units(
            ax, fitted, table[x].to_numpy()[codes], member, colour, named=k == kinds.max() * apart
        )
    ax.plot([], [], "--", color="#555555", linewidth=1.1, label="B10")
    return others


@quiet
def life_stress(fitted: MLE, ax: Any, at: Any, x: str | None, alpha: float | None) -> Any:
    """Median and B10 life against stress."""
    kind = fitted.spec.kind
    numeric = kind.numeric_stresses(x)
    if x is not None and x not in numeric:
        raise unknown("numeric variable of a regression", x, numeric)
    if not (kind.levels or kind.variables):
        raise DataError("A model of one sample has no stress to plot life against.")
    ax = _canvas.axes(ax)
    if numeric:
        xlabel = x or numeric[0]
        others = _along(ax, fitted, at, xlabel, alpha)
    else:
        xlabel, others = _by_level(ax, fitted, at, alpha)
    ax.set_yscale("log")
    _canvas.plain_log_ticks(ax.yaxis)
    if others:
        xlabel += f" (fit at {describe_rows(pd.DataFrame(others, index=[0]))[0]})"
    title = "Life against stress" + bands(alpha).replace(
        "bands", "bands" if numeric else "intervals"
    )
    return _canvas.finish(ax, title, xlabel, time_label(fitted))
