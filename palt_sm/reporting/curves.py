"""The curves that a plot shows: a set of conditions each, with the units tested there."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, quiet
from palt_sm.engine.life import Life
from palt_sm.engine.quantities import OF_LIFE, Quantity
from palt_sm.engine.stress import History
from palt_sm.families.family import kernel_of
from palt_sm.families.kernel import Kernel
from palt_sm.inference import intervals
from palt_sm.inference.bayes import predictive
from palt_sm.inference.fitted import MLE, cumulative_hazard
from palt_sm.inference.intervals import Interval
from palt_sm.inference.predictions import warn_of_turns
from palt_sm.reporting.nonparametric import Sample
from palt_sm.reporting.vocabulary import Vocabulary, capital

MOST_SERIES = 8
_MOST_POINTS = 400
_PERCENTS = np.r_[
    50, 10, 90, 1, 99, 0.1, 30, 70, 5, 2, 20, 99.9, 0.5, 0.2, 10.0 ** -np.arange(2, 8), 99.99
]


@dataclass
class AtMedians(MLE):
    """A posterior's medians in the form of a fit, with the `draws` that give its plots' bands."""

    draws: Any = None


@quiet
def banded(fitted: MLE, quantity: Quantity, alpha: float | None, method: str = "log") -> Array:
    """Rows of the estimates and their limits, which are NaN if there are none."""
    if not alpha:
        values = np.where(fitted.unsupported(quantity), np.nan, quantity.plain(fitted.batch.x))
        return quantity.natural(values) * [[1], [np.nan], [np.nan]]
    if isinstance(fitted, AtMedians):
        table = predictive.table(fitted.draws, quantity, Interval("equal", alpha), None)
        return np.vstack([banded(fitted, quantity, None)[0], table[["lower", "upper"]].T])
    point = intervals.delta_method(fitted, quantity)
    ends = intervals.limits(fitted, quantity, point, Interval(method, alpha))[:, 0]
    return np.vstack([quantity.natural(point.value), ends])


def equally_reliable(fitted: MLE, life: Life, history: History, time: Array) -> Array:
    """The times at which a life is as reliable as each record is at its own one.

    A record that has outlived all the weak units of that life is put at the latest of the others.
    """
    found = np.exp(life.log_quantile(np.log(cumulative_hazard(fitted, time))[None], history))[0]
    return np.minimum(found, found[found < np.inf].max(initial=0.0))


@dataclass
class Series:
    """One set of conditions."""

    fitted: MLE
    label: str
    basis: Array
    history: History
    sample: Sample | None = None
    equivalent: str = ""  # what the time axis adds, if stress that varied was converted
    at_use: bool = False  # whether these are the conditions that the answers are for

    def with_units(self, member: Array, moved: bool) -> Series:
        """Add these records, `moved` to the times with the same reliability if need be."""
        convert = (
            partial(equally_reliable, self.fitted, self.life(), self.history) if moved else None
        )
        self.sample = sample_of(self.fitted, member, convert)
        self.label += " (the risk set emptied: points by Nelson-Aalen)" * self.sample.emptied
        return self

    def life(self) -> Life:
        """The fitted life under these conditions."""
        return self.fitted.spec.layout.life(self.fitted.batch.x, self.basis, jets=False)

    def curve(self, what: str, points: Array, alpha: float | None) -> Array:
        """Rows of the estimate and its limits, which are NaN if there are none."""
        layout, basis = self.fitted.spec.layout, np.repeat(self.basis, len(points), axis=1)
        return banded(self.fitted, OF_LIFE[what](layout, basis, self.history, points), alpha)

    def repeats(self, other: Series) -> bool:
        """Whether both are the life at one constant stress."""
        if not (self.history.steady and other.history.steady):
            return False
        one, two = (series.curve("quantile", np.array([0.5]), None)[0] for series in (self, other))
        return np.allclose(self.basis, other.basis, 1e-9, 1e-12) and np.allclose(one, two, 1e-9, 0)


def thinned(count: int) -> Array:
    """Which of many ordered points to draw: evenly through the bulk, and closely at both ends."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    ends = np.geomspace(1, count, _MOST_POINTS // 4).astype(int) - 1
    return np.unique(
        np.r_[ends, count - 1 - ends, np.linspace(0, count - 1, _MOST_POINTS // 2).astype(int)]
    )


def draw_steps(ax: Any, start: float, times: Array, after: Array, end: float, **look: Any) -> None:
    """An estimate that assumes no family, from time 0 to `end`, given its value after each time."""
    some = thinned(len(times))
    level = np.r_[start, after[some]]
    ax.step(np.r_[0, times[some], end], np.r_[level, level[-1]], where="post", **look)


def sample_of(fitted: MLE, member: Array, convert: Any = None) -> Sample:
    """Some records, with their times on another scale if `convert` gives one."""
    records = fitted.spec.data.records
    member = member & (records.counts > 0)
    if convert:  # a unit that only ever rested has no equivalent time
        member = member & records.history.ages(0.0, records.time[None])[0]
    absent = np.full(len(records), np.nan)
    times = [records.time, absent if records.last_ok is None else records.last_ok]
    times.append(np.zeros(len(records)) if records.entry is None else records.entry)
    time, last_ok, entry = (
        np.where(t > 0, convert(t), t)[member] if convert else t[member] for t in times
    )
    failed = records.failed[member]
    counts, record = records.counts[member], np.flatnonzero(member)
    entry = np.minimum(entry, time * (1 - 1e-12))
    if fitted.spec.attributed is not None:  # the rest of each failure's units count as survivors
        share = fitted.spec.attributed[member]
        counts = np.r_[counts * share, counts * (1 - share)]
        failed, last_ok = np.r_[failed, 0 * failed] > 0, np.r_[last_ok, last_ok * np.nan]
        columns = np.tile(time, 2), failed, counts, last_ok, np.tile(entry, 2), np.tile(record, 2)
        return Sample(*(column[counts > 0] for column in columns))
    return Sample(time, failed, counts, last_ok, entry, record)


@quiet
def tested(fitted: MLE, on_clock: bool = True, at: Any = None) -> list[Series]:
    """A series for each tested condition, or for each group if the conditions are many.

    Units whose own conditions differ from their series' are moved to the times with the same
    fitted reliability. Off the clock, stress that varied is shown as constant: use conditions,
    which a life-stress law takes from `at`.
    """
    spec, records, kind = fitted.spec, fitted.spec.data.records, fitted.spec.kind
    if not np.isfinite(fitted.batch.llf[0]):
        raise DataError("There is no fit to plot: the likelihood could not be evaluated.")
    (codes, table), words = spec.cells(), Vocabulary(spec)
    pooled = len(table) > MOST_SERIES and bool(records.exog.shape[1])
    if (common := kind.common_conditions(spec.data, at, on_clock and not pooled)) is not None:
        place = words.conditions(common.labels)[0]
        basis = spec.layout.basis(common.exog, None)
        series = Series(fitted, f"all units, converted to {place}", basis, common.history)
        series.equivalent = f", as equivalent at {place}"
        return [series.with_units(codes >= 0, moved=True)]
    if pooled:
        codes, table = spec.cells(covariates=False)
    out = []
    for code, label in enumerate(words.conditions(table)):
        member = codes == code
        first = int(member.argmax())
        exog = np.average(records.exog, 0, records.counts) if pooled else records.exog[first]
        group = None if records.group is None else records.group[[first]]
        history = kind.plotted_history(spec.data, first, on_clock)
        at_use = history is None
        remarks = kind.remarks(group) + ["average covariates"] * pooled
        remarks += ["use conditions"] * at_use
        remarks += ["no failures"] * (not records.failed[member].any())
        said, basis = ", ".join(remarks), spec.layout.basis(exog[None], group)
        label = f"{label} ({said})" if label and said else label or said or "all units"
        series = Series(fitted, label, basis, history or kind.held_at(np.zeros(1, int)))
        series.equivalent = ", as equivalent at use conditions" * at_use
        series.at_use = "use" in remarks or at_use
        out.append(series.with_units(member, moved=pooled or at_use))
    return out


def with_asked(fitted: MLE, shown: list[Series], at: Any) -> list[Series]:
    """Those series, and one with no data for each row of `at` that is not among them."""
    if at is None:
        return shown
    conditions, out = fitted.spec.kind.at(at), [*shown]
    warn_of_turns(fitted.spec, fitted.batch.x, conditions.labels)
    basis = fitted.spec.layout.basis(conditions.exog, conditions.group)
    for i, label in enumerate(Vocabulary(fitted.spec).conditions(conditions.labels)):
        history = conditions.history.take([0], [i])
        series = Series(fitted, label or "use conditions", basis[:, [i]], history)
        same = next((other for other in shown if series.repeats(other)), series)
        same.at_use = True
        out += [series] * (same is series)
    return out


def percent_axis(ax: Any, height: Callable[[Array], Array], seen: Array) -> tuple[float, float]:
    """Rule probability paper that holds the shares `seen`, and give the ends of its axis."""
    low, high = min(seen.min(initial=0.1) / 2, 0.02), 1 - min((1 - seen.max(initial=0.5)) / 2, 0.1)
    bottom, top = height(np.array([low, high]))
    ticks: dict[float, float] = {}
    for percent, y in zip(_PERCENTS, height(_PERCENTS / 100)):
        if bottom <= y <= top and all(abs(y - t) > 0.05 * (top - bottom) for t in ticks.values()):
            ticks[percent] = y
    labels = [f"{percent:.8f}".rstrip("0").rstrip(".") for percent in sorted(ticks)]
    ax.set_yticks(sorted(ticks.values()), labels)
    ax.set_ylim(bottom, top)
    return bottom, top


def paper(fitted: MLE) -> tuple[Kernel, str]:
    """The family whose probability paper suits a fit, and the start of a title for it."""
    layout = fitted.spec.layout
    if len(layout.acting) > 1:
        return kernel_of("weibull"), "Causes together: Weibull"
    return layout.parts[layout.acting[0]].kernel, subject(fitted)


def of_whom(fitted: MLE) -> str:
    """The end of a label for quantiles of life, which are plotted for the units that can fail."""
    return " of the weak units" * fitted.spec.layout.limited


def bands(alpha: float | None, noun: str = "bands") -> str:
    """The end of a title that names the bands."""
    return f", {100 * (1 - alpha):g}% {noun}" if alpha else ""


def subject(fitted: MLE) -> str:
    """The families, and the causes if only some act, for a title."""
    layout, words = fitted.spec.layout, Vocabulary(fitted.spec)
    if len(layout.acting) == len(layout.parts):
        return layout.families("label")
    return f"{capital(', '.join(map(words.cause, layout.acting)))}: {layout.families('label')}"
