"""The plot of life against stress."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.interpolate import make_interp_spline

from palt_sm import _canvas
from palt_sm._common import Array, DataError, quiet, unknown
from palt_sm.engine.stress import CONSTANT_STRESS
from palt_sm.inference import predictions
from palt_sm.inference.fitted import MLE
from palt_sm.kinds.base import describe_rows
from palt_sm.reporting import marks
from palt_sm.reporting.curves import (
    MOST_SERIES,
    banded,
    bands,
    equally_reliable,
    of_whom,
    sample_of,
)
from palt_sm.reporting.vocabulary import Vocabulary

_SCALE_POINTS = 2_000  # of a term, between which the axis is linear
_MOST_DENSITIES = 12
_DENSITY_SHARES = special.ndtr(np.linspace(-2.6, 2.6, 41))


def _lives(
    fitted: MLE, at: pd.DataFrame, alpha: float | None, method: str = "log", q: Any = (0.5, 0.1)
) -> Array:
    """Quantiles of life, by default the median and B10: (rows, q, estimate with its limits)."""
    quantity: Any = predictions.at_conditions(fitted.spec, "quantile", q, at).quantity
    if quantity.layout.limited:  # the same shares of those units that can fail
        life = quantity.life(fitted.batch.x, jets=False)
        weak = -np.expm1(-np.exp(life.log_final_cumhaz(quantity.history)))
        quantity.argument = quantity.argument * weak
    values = banded(fitted, quantity, alpha, method)
    if not fitted.converged:
        values[0, fitted.batch.diverges(quantity.values(fitted.batch.x)[1])[0]] = np.nan
    return np.where(np.isfinite(values) & (values > 0), values, np.nan).T.reshape(-1, len(q), 3)


def _shifted(ax: Any, places: Any, share: Any) -> Array:
    """Places moved along the horizontal axis by a share of its length."""
    scale = ax.xaxis.get_transform()
    moved = scale.transform(np.asarray(places, float)) + share * np.diff(
        scale.transform(ax.get_xlim())
    )
    return scale.inverted().transform(moved)


def _densities(ax: Any, fitted: MLE, at: pd.DataFrame, places: Any, colour: str) -> None:
    """The fitted density of log life at each place, on its side."""
    if len(at) > _MOST_DENSITIES:
        return
    for place, times in zip(places, _lives(fitted, at, None, q=_DENSITY_SHARES)[:, :, 0]):
        density = np.gradient(_DENSITY_SHARES) / np.gradient(np.log(times))
        if np.isfinite(density).all():
            edge = _shifted(ax, np.full(len(times), place), 0.045 * density / density.max())
            named = "fitted density" in ax.get_legend_handles_labels()[1]
            look = {"color": colour, "alpha": 0.3, "linewidth": 0.6}
            ax.fill_betweenx(times, place, edge, label=None if named else "fitted density", **look)


def _typical(fitted: MLE, at: Any, varied: list[Any]) -> dict[str, Any]:
    """The other variables: as `at` gives them, else at their median or commonest value."""
    out = {}
    codes, table = fitted.spec.kind.final_conditions(fitted.spec.data)
    for name in fitted.spec.kind.variables:
        if name not in varied:
            column = table[name].iloc[codes[: fitted.spec.data.records.n_rows]]
            out[name] = (
                column.quantile(0.5, "lower") if column.dtype == float else column.mode().iloc[0]
            )
    if at is not None:
        given = fitted.spec.kind.at(at).labels.iloc[0]
        out |= {name: given[name] for name in out}
    return out


def _by_level(
    ax: Any, fitted: MLE, at: Any, alpha: float | None, words: Vocabulary
) -> tuple[str, dict[str, Any]]:
    codes, table, caveat = fitted.spec.kind.stress_axis(fitted.spec.data)
    others = _typical(fitted, at, list(table.columns))
    method = "profile" if fitted.needs_profile else "log"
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
    ax.set_xticks(places, [_canvas.text(row) for row in describe_rows(table, named=False)])
    ax.set_xlim(-0.5, len(table) - 0.5)
    _densities(ax, fitted, table.assign(**others), places + 0.2, "#777777")
    if codes is not None:
        sample = sample_of(fitted, codes >= 0)
        marks.units(ax, codes[sample.record] - 0.2, sample)
    return ", ".join(map(words.heading, table.columns)) + caveat, others


def _if_held(fitted: MLE, table: pd.DataFrame, codes: Array) -> tuple[Any, str]:
    """What turns each record's time into the equivalent at its final conditions, and a caveat."""
    spec, layout = fitted.spec, fitted.spec.layout
    if not spec.data.records.history.varies:
        return None, ""
    life = layout.life(fitted.batch.x, layout.basis(spec.kind.at(table).exog[codes], None), False)
    convert = partial(equally_reliable, fitted, life, CONSTANT_STRESS)
    return convert, ", as if held at its last stress"


def _on_the_terms_scale(ax: Any, fitted: MLE, x: str, grid: Array, others: pd.DataFrame) -> None:
    """Space the axis as the first term that rises or falls steadily with `x`, in x's own units."""
    from matplotlib import ticker

    fine = np.union1d(np.linspace(grid[0], grid[-1], _SCALE_POINTS), grid)
    terms = fitted.spec.kind.at(others.iloc[[0] * len(fine)].assign(**{x: fine})).exog
    steady = (t for t in terms.T if (np.diff(t) > 0).all() or (np.diff(t) < 0).all())
    if len(fine) < 2 or (term := next(steady, None)) is None:
        margin = 0.08 * (np.ptp(grid) or abs(grid[0]) or 1.0)
        ax.set_xlim(grid[0] - margin, grid[-1] + margin)
        return
    place = (term - term[0]) / (term[-1] - term[0])
    forward, back = (make_interp_spline(a, b, k=1) for a, b in ((fine, place), (place, fine)))
    ax.set_xscale("function", functions=(forward, back))
    ax.set_xlim(back([-0.07, 1.08]))
    wide = grid[0] > 0 and grid[-1] > 10 * grid[0] and forward(np.sqrt(grid[0] * grid[-1])) > 0.4
    ax.xaxis.set_major_locator(
        ticker.LogLocator(subs=(1, 2, 5)) if wide else ticker.MaxNLocator(8, steps=[1, 2, 5, 10])
    )


def _mark_extrapolation(ax: Any, tested: Any, asked: Any) -> None:
    """Shade the stresses beyond the evidence, and rule a line at each one asked about."""
    (left, right), low, high = ax.get_xlim(), min(tested), max(tested)
    spans = [(left, low)] * any(asked < low) + [(high, right)] * any(asked > high)
    for i, span in enumerate(spans):
        look = {"facecolor": "#f4f4f4", "edgecolor": "#d5d5d5", "hatch": "//", "linewidth": 0}
        ax.axvspan(*span, label=None if i else "extrapolated", zorder=0.4, **look)
    for i, value in enumerate(np.unique(asked)):
        ax.axvline(value, color="#111111", linewidth=1, linestyle=":", label=None if i else "use")


def _curves(
    ax: Any, fitted: MLE, at: pd.DataFrame, x: str, alpha: float | None, label: str, **look: Any
) -> None:
    """The median with its band, and B10, along the rows of `at`."""
    lives, grid = _lives(fitted, at, alpha), at[x].to_numpy()
    ax.plot(grid, lives[:, 0, 0], linewidth=1.7, label=_canvas.text(label), **look)
    ax.plot(grid, lives[:, 1, 0], "--", linewidth=1.1, **look)
    ax.fill_between(grid, *lives[:, 0, 1:].T, color=look["color"], alpha=0.12, linewidth=0)


def _along(
    ax: Any, fitted: MLE, at: Any, x: str, alpha: float | None, words: Vocabulary
) -> tuple[str, dict[str, Any]]:
    spec = fitted.spec
    codes, table = spec.kind.final_conditions(spec.data)
    tested = spec.kind.tested(spec.data)[x].to_numpy(float)
    asked = np.zeros(0) if at is None else spec.kind.at(at).labels[x].to_numpy(float)
    reach, rest = np.r_[tested, asked], table.drop(columns=x)
    grid, (if_held, caveat) = (
        np.linspace(reach.min(), reach.max(), 60),
        _if_held(fitted, table, codes),
    )
    _on_the_terms_scale(ax, fitted, x, grid, table.iloc[:1])
    group = np.zeros(len(table), int)  # of the other variables
    if rest.shape[1]:
        group = rest.groupby(list(rest), sort=True).ngroup().to_numpy()
    apart, others = 0 < group.max() < MOST_SERIES, _typical(fitted, at, [x])
    use = pd.DataFrame(others, index=[0])
    rows = [rest[group == k].iloc[:1] for k in range(group.max() + 1)] if apart else [use]
    (use_name,), names = words.conditions(use), [words.conditions(row)[0] for row in rows]

    def along(row: pd.DataFrame, values: Array) -> pd.DataFrame:
        return row.iloc[[0] * len(values)].assign(**{x: values})

    predicted = at is not None and use_name not in names  # then only that curve needs a band
    for k, (row, name) in enumerate(zip(rows, names)):
        colour, member = _canvas.colour(k), group * apart == k
        look = {"marker": _canvas.marker(k), "markevery": [0], "markersize": 4} if apart else {}
        label, level = "median" + f", {name}" * bool(apart), None if predicted else alpha
        _curves(ax, fitted, along(row, grid), x, level, label, color=colour, **look)
        levels = np.union1d(table[x][member], asked if name == use_name else [])
        _densities(ax, fitted, along(row, levels), levels, colour)
        sample = sample_of(fitted, member[codes], if_held)
        places = table[x].to_numpy()[codes[sample.record]]
        marks.units(ax, _shifted(ax, places, -0.03 * k), sample, colour if apart else "#333333")
    if predicted:
        label = f"median, {use_name} (predicted)"
        _curves(ax, fitted, along(use, grid), x, alpha, label, color="#111111")
        _densities(ax, fitted, along(use, np.unique(asked)), np.unique(asked), "#111111")
    ax.plot([], [], "--", color="#555555", linewidth=1.1, label="B10")
    failing = spec.kind.failed_at(spec.data)[x]
    _mark_extrapolation(ax, failing if len(failing) else tested, asked)
    return caveat, {} if apart else others


@quiet
def life_stress(
    fitted: MLE, ax: Any, at: Any, x: str | None, alpha: float | None, words: Vocabulary
) -> Any:
    """Median and B10 life against stress."""
    kind = fitted.spec.kind
    numeric = kind.numeric_stresses(x)
    if x is not None and x not in numeric:
        raise unknown("numeric variable of a regression", x, numeric)
    if not (kind.levels or kind.variables):
        raise DataError("A model of one sample has no stress to plot life against.")
    ax = _canvas.axes(ax)
    ax.set_yscale("log")
    if numeric:
        x = x or numeric[0]
        xlabel, (held, others) = words.heading(x), _along(ax, fitted, at, x, alpha, words)
    else:
        held, (xlabel, others) = "", _by_level(ax, fitted, at, alpha, words)
    _canvas.plain_log_ticks(ax.yaxis)
    if others:
        xlabel += f" (fit at {words.conditions(pd.DataFrame(others, index=[0]))[0]})"
    title = (
        f"Life{of_whom(fitted)} against stress{bands(alpha, 'bands' if numeric else 'intervals')}"
    )
    return _canvas.finish(ax, title, xlabel, words.timed("Life") + held)
