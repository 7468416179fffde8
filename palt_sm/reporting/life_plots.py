"""Plots of the fitted life distribution against time."""

from __future__ import annotations

from typing import Any

import numpy as np

from palt_sm import _canvas
from palt_sm._common import Array, DataError, quiet
from palt_sm.engine.quantities import OF_LIFE
from palt_sm.inference.checks import alternatives
from palt_sm.inference.fitted import MLE, with_only
from palt_sm.reporting.curves import (
    MOST_SERIES,
    Series,
    bands,
    draw_steps,
    paper,
    percent_axis,
    subject,
    tested,
    thinned,
    with_asked,
)
from palt_sm.reporting.request import read_requirement
from palt_sm.reporting.vocabulary import Vocabulary


def _draw(ax: Any, times: Array, curve: Array, k: int, shown: list[Series], **look: Any) -> None:
    """A line with its band. One that has no data of its own is black and heavy."""
    series, tint = shown[k], min(0.12, 0.45 / len(shown))
    look = {"color": _canvas.colour(k), "linestyle": _canvas.dashes(k), "linewidth": 1.5} | look
    if series.sample is None:
        asked = _canvas.dashes(k - len(_samples(shown)))
        look, tint = {"color": "#111111", "linestyle": asked, "linewidth": 2.4}, 0.12
    label = series.label + " (predicted)" * (series.sample is None)
    ax.plot(times, curve[0], label=_canvas.text(label), **look)
    if np.isfinite(curve[1:]).any():
        ax.fill_between(times, curve[1], curve[2], color=look["color"], alpha=tint, linewidth=0)


def _samples(shown: list[Series]) -> list[Any]:
    return [series.sample for series in shown if series.sample is not None]


def _separate_fits(ax: Any, whole: MLE, shown: list[Series], height: Any) -> None:
    """Each condition's fit to its units alone, over the span of their failures."""
    found = alternatives.separate_fits(whole, MOST_SERIES)
    if found is None or shown[0].equivalent:
        raise DataError(
            f"separate=True needs from 2 to {MOST_SERIES} conditions, each held constant."
        )
    (layout, basis, fits), look = found, {"linewidth": 2, "linestyle": (0, (3, 1.2))}
    layout = layout.only(shown[0].fitted.spec.layout.acting)
    for k, sample in enumerate(_samples(shown)):
        if fits.converged[k] and len(times := sample.time[sample.failed]):
            grid = np.geomspace(times.min() / 1.5, times.max() * 1.5, 30)
            failed = OF_LIFE["cdf"](layout, basis.repeat(len(grid), 1), argument=grid)
            curve = height(failed.natural(failed.plain(fits.x[[k]]))[0])
            ax.plot(grid, curve, color=_canvas.colour(k), **look)
    ax.plot([], [], color="#444444", label="a level fitted alone", **look)


@quiet
def probability(
    whole: MLE,
    ax: Any,
    at: Any,
    alpha: float | None,
    cause: Any,
    words: Vocabulary,
    separate: bool,
    requirement: Any,
) -> Any:
    """Failures against log time, on the scale that makes the fitted family a straight line."""
    fitted = with_only(whole, cause)
    shown = with_asked(fitted, tested(fitted, on_clock=False, at=at), at)
    ax, kind, life = _canvas.axes(ax), fitted.spec.kind, shown[0].life()

    def height(failed: Array) -> Array:
        cumhaz = -np.log1p(-np.clip(np.array(failed, float, ndmin=2), 1e-15, 1 - 1e-15))
        return life.probability_scale(np.log(cumhaz)).reshape(np.shape(failed))

    required = np.zeros((2, 0))
    if requirement is not None:
        required = np.c_[[*read_requirement(requirement, kind.hours)]]
    points = [s.sample.positions() if s.sample else (np.zeros(0),) * 2 for s in shown]
    spans = [times for times, _ in points] + [s.time[s.failed] for s in _samples(shown)]
    spans += [[s.time.max()] for s in _samples(shown)]
    spans += [s.curve("quantile", np.array([0.05, 0.6]), None)[0] for s in shown if not s.sample]
    logs = np.log(np.concatenate([*spans, required[0]]))
    logs = logs[np.isfinite(logs)]
    margin = max(0.12 * np.ptp(logs), 1e-9) if np.ptp(logs) else 0.5
    grid = np.exp(np.linspace(logs.min() - margin, logs.max() + margin, 120))

    any_at_use = any(series.at_use for series in shown)  # then the others' bands are only clutter
    for k, (series, (times, failed)) in enumerate(zip(shown, points)):
        if separate and series.sample and not series.sample.failed.any():
            continue  # it has no slope to compare, and its dashes would pass for a fit's
        curve = series.curve("reliability", grid, alpha if series.at_use >= any_at_use else None)
        look = {"color": _canvas.colour(k), "marker": _canvas.marker(k), "markersize": 5}
        line = {"linestyle": "-", "linewidth": 2.0 if series.at_use else 1.0, "markevery": []}
        if not len(times):  # no marker tells this line from the others
            line |= {"linestyle": _canvas.dashes(k % 7 + 1), "marker": ""}
        _draw(ax, grid, height(1 - curve), k, shown, **look | line)
        times, heights = times[thinned(len(times))], height(failed[thinned(len(times))])
        late = np.zeros(len(times), bool)
        if kind.levels and kind.change_time:
            late = times > kind.change_time[0] * (1 + 1e-9)
            name = "failed under stress" if k == len(_samples(shown)) - 1 else None
            ax.plot(times[late], heights[late], ls="", markerfacecolor="white", label=name, **look)
        ax.plot(times[~late], heights[~late], ls="", **look)
    if separate:
        _separate_fits(ax, whole, shown, height)

    if required.size:
        look = {"color": "#111111", "markerfacecolor": "white", "markersize": 13, "zorder": 5}
        ax.plot(required[0], height(1 - required[1]), "*", label="requirement", **look)
    percent_axis(ax, height, np.concatenate([1 - required[1], *(failed for _, failed in points)]))
    ax.set(xscale="log", xlim=grid[[0, -1]])
    _canvas.plain_log_ticks(ax.xaxis)
    title = f"{paper(fitted)[1]} probability plot{bands(alpha)}"
    xlabel = words.timed() + shown[0].equivalent
    return _canvas.finish(ax, title, xlabel, "Percent failed", loc="upper left")


def _grid(fitted: MLE, shown: list[Series]) -> Array:
    """Times to the end of the test, or to the median of any conditions beyond it."""
    ends = [sample.time.max() for sample in _samples(shown)]
    ends += [s.curve("quantile", np.array([0.5]), None)[0, 0] for s in shown if not s.sample]
    end = 1.04 * max(value for value in ends if np.isfinite(value))
    changes = np.array(fitted.spec.kind.change_time or [])
    early = [np.linspace(0, 1.5 * sample.time.max(), 80) for sample in _samples(shown)[:8]]
    grid = np.concatenate([np.linspace(0, end, 300), changes, changes * (1 + 1e-9), *early])
    return np.unique(grid[(grid > 0) & (grid <= end)])


def _over_time(
    shown: list[Series], ax: Any, grid: Array, words: Vocabulary, title: str, ylabel: str
) -> Any:
    for j, time in enumerate(words.spec.kind.change_time or []):
        ax.axvline(time, label=None if j else "stress change", **_canvas.GUIDE)
    ax.set_xlim(0, grid[-1])
    return _canvas.finish(ax, title, words.timed() + shown[0].equivalent, ylabel)


@quiet
def survival(fitted: MLE, ax: Any, at: Any, alpha: float | None, words: Vocabulary) -> Any:
    """Fitted reliability over the estimate that assumes no family."""
    shown = with_asked(fitted, tested(fitted, at=at), at)
    ax, grid = _canvas.axes(ax), _grid(fitted, shown)
    for k, series in enumerate(shown):
        _draw(ax, grid, series.curve("reliability", grid, alpha), k, shown)
        if (sample := series.sample) is None:
            continue
        times, after = sample.survival()
        some, look = thinned(len(times)), {"color": _canvas.colour(k), "linewidth": 1.0}
        if sample.inspected:
            ax.plot(times[some], after[some], _canvas.marker(k), markersize=5, **look)
            continue
        draw_steps(ax, 1.0, times, after, sample.time.max(), linestyle=_canvas.dashes(k), **look)
        gone = np.unique(sample.time[~sample.failed])
        gone, level = gone[thinned(len(gone))], np.r_[1.0, after]
        ax.plot(gone, level[np.searchsorted(times, gone, side="right")], "+", markersize=7, **look)
    ax.set_ylim(0, 1.02)
    name = "Turnbull" if any(s.inspected for s in _samples(shown)) else "Kaplan-Meier"
    title = f"{subject(fitted)} fit and {name} estimate{bands(alpha)}"
    return _over_time(shown, ax, grid, words, title, "Reliability")


@quiet
def rates(fitted: MLE, ax: Any, at: Any, alpha: float | None, words: Vocabulary, name: str) -> Any:
    """The fitted "hazard" or "density"."""
    shown = with_asked(fitted, tested(fitted, at=at), at)
    ax, grid, tops = _canvas.axes(ax), _grid(fitted, shown), []
    for k, series in enumerate(shown):
        curve = series.curve("hazard", grid, alpha)
        alive = series.curve("reliability", grid, None)[0]
        # The hazard says nothing once hardly any unit is left.
        curve = curve * alive if name == "density" else np.where(alive > 1e-3, curve, np.nan)
        _draw(ax, grid, curve, k, shown)
        past_spike = curve[0, (alive < 0.99) | (grid > grid[-1] / 50)]  # skip a spike at time 0
        tops.append(past_spike[np.isfinite(past_spike)].max(initial=0.0))
    if name == "hazard" and fitted.converged and 0 < 20 * min(tops) < max(tops):
        ax.set(yscale="log", ylim=(max(min(tops), max(tops) / 1e6) / 100, 4 * max(tops)))
        _canvas.plain_log_ticks(ax.yaxis)
    else:
        ax.set_ylim(0, (1.5 if alpha else 1.1) * max(tops) or None)
    title = f"{subject(fitted)} {name}{bands(alpha)}"
    ylabel = "Failure rate" if name == "hazard" else "Density"
    ylabel += f" (1 / {words.unit})" * bool(words.unit)
    return _over_time(shown, ax, grid, words, title, ylabel)
