"""Each cause's fitted cumulative incidence, over the estimate that assumes no family."""

from __future__ import annotations

from typing import Any

import numpy as np

from palt_sm import _canvas
from palt_sm._common import Array, quiet
from palt_sm.inference.fitted import MLE
from palt_sm.inference.fitted.residuals import attribution
from palt_sm.reporting.curves import draw_steps
from palt_sm.reporting.nonparametric import aalen_johansen
from palt_sm.reporting.vocabulary import Vocabulary

_MOST_GROUPS = 4  # of stress: with more, all units are shown together
_MOST_CONDITIONS = 12  # over which a group's curve is averaged


def _mean_incidence(fitted: MLE, member: Array, cause: int, grid: Array) -> Array:
    """The fitted incidence, averaged over an even spread of these records' units."""
    spec, records = fitted.spec, fitted.spec.data.records
    histories = np.unique(records.history.signature(len(records)), axis=1, return_inverse=True)[1]
    cell = spec.cells()[0] + len(records) * histories.ravel()
    _, first, back = np.unique(cell[member], return_index=True, return_inverse=True)
    example, weights = np.flatnonzero(member)[first], np.bincount(back, records.counts[member])
    if len(example) > _MOST_CONDITIONS:
        places = (np.arange(_MOST_CONDITIONS) + 0.5) / _MOST_CONDITIONS * weights.sum()
        example = example[np.searchsorted(weights.cumsum(), places)]
        weights = np.ones_like(example)
    row = np.repeat(example, len(grid))
    life = spec.layout.life(
        fitted.batch.x, spec.layout.basis(records.exog, records.group)[:, row], False
    )
    history = records.history.take(slice(None), row)
    late = np.log(np.tile(grid, len(example)))[None]
    curves = np.exp(life.log_incidence(history, late - np.inf, late, cause))
    return np.average(curves.reshape(len(example), -1), 0, weights)


@quiet
def incidence(fitted: MLE, ax: Any, cause: Any, words: Vocabulary) -> Any:
    """The share of the units tested that has failed from each cause."""
    spec, records, causes = fitted.spec, fitted.spec.data.records, fitted.spec.kind.causes
    chosen = causes.positions(cause, "plot_incidence")
    codes, table = spec.kind.stress_groups(spec.data)
    if len(table) > _MOST_GROUPS:
        codes, table = 0 * codes, table.iloc[:1, :0]
    ax, shares = _canvas.axes(ax), attribution(fitted)
    entry = np.zeros(len(records)) if records.entry is None else records.entry
    for code, place in enumerate(words.conditions(table)):
        member = (codes == code) & (records.counts > 0)
        end, changes = records.time[member].max(), np.array(spec.kind.change_time or [])
        grid = np.union1d(np.linspace(0, end, 61)[1:], changes[changes < end])
        columns = records.time[member], entry[member], records.counts[member]
        times, steps = aalen_johansen(*columns, shares[:, member])
        for k in chosen:
            dashes = _canvas.dashes(code * len(causes.labels) + k)
            look = {"color": _canvas.colour(k), "linestyle": dashes}
            label = _canvas.text(", ".join(filter(None, [words.cause(k), place])))
            curve = _mean_incidence(fitted, member, k, grid)
            ax.plot(np.r_[0, grid], np.r_[0, curve], linewidth=1.7, label=label, **look)
            draw_steps(ax, 0.0, times, steps[k], end, linewidth=0.9, **look)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    title = "Fitted incidence and Aalen-Johansen estimate"
    return _canvas.finish(ax, title, words.timed(), "Share failed from the cause")
