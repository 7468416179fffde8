"""The curves that a plot shows: a set of conditions each, with the units tested there."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, quiet
from palt_sm.engine.life import Life
from palt_sm.engine.quantities import OfLife
from palt_sm.inference import intervals
from palt_sm.inference.lifetest import MLE, describe_rows
from palt_sm.inference.residuals import cumulative_hazard
from palt_sm.inputs.setup import CONSTANT
from palt_sm.reporting.nonparametric import Sample

MOST_SERIES = 8
_MOST_POINTS = 400


@dataclass
class Series:
    """One set of conditions."""

    fitted: MLE
    label: str
    basis: Array
    change: Array | None
    sample: Sample | None = None

    def life(self) -> Life:
        """The fitted life under these conditions."""
        return Life(self.fitted.test.layout, self.fitted.fit.x, self.basis, jets=False)

    def curve(self, what: str, points: Array, alpha: float | None) -> Array:
        """Rows of the estimate and its limits, which are NaN if there are none."""
        layout, basis = self.fitted.test.layout, np.repeat(self.basis, len(points), axis=1)
        quantity, estimates = (
            OfLife(layout, what, basis, self.change, points),
            self.fitted.estimates,
        )
        with np.errstate(all="ignore"):
            point = intervals.carried(estimates, quantity)
            ends = intervals.limits(estimates, quantity, point, "log", alpha or 0.5)[:, 0]
            return np.vstack([quantity.natural(point.value), ends if alpha else ends * np.nan])


def thinned(count: int) -> Array:
    """Which of many ordered points to draw: evenly through the bulk, and closely at both ends."""
    if count <= _MOST_POINTS:
        return np.arange(count)
    ends = np.geomspace(1, count, _MOST_POINTS // 4).astype(int) - 1
    return np.unique(
        np.r_[ends, count - 1 - ends, np.linspace(0, count - 1, _MOST_POINTS // 2).astype(int)]
    )


def sample_of(fitted: MLE, member: Array, convert: Any = None) -> Sample:
    """Some records, with their times on another scale if `convert` gives one."""
    records = fitted.test.data.records
    member = member & (records.counts > 0)
    absent = np.full(len(records), np.nan)
    times = [records.time, absent if records.last_ok is None else records.last_ok]
    times.append(np.zeros(len(records)) if records.entry is None else records.entry)
    time, last_ok, entry = (
        np.where(t > 0, convert(t), t)[member] if convert else t[member] for t in times
    )
    return Sample(
        time,
        records.failed[member],
        records.counts[member],
        last_ok,
        np.minimum(entry, time * (1 - 1e-12)),
    )


@quiet
def tested(fitted: MLE, on_clock: bool = True) -> list[Series]:
    """A series for each tested condition, or for each group if the conditions are many.

    Units whose own conditions differ from their series' are moved to the times with the same
    fitted reliability. Off the clock, a step-stress test is shown at use conditions.
    """
    test, records, setup = fitted.test, fitted.test.data.records, fitted.test.setup
    if not np.isfinite(fitted.fit.llf[0]):
        raise DataError("There is no fit to plot: the likelihood could not be evaluated.")
    codes, table = test.cells()
    pooled = len(table) > MOST_SERIES and bool(test.layout.terms)
    if pooled:
        codes, table = test.cells(covariates=False)
    change, moved = records.change_of(), pooled
    if change is not None and not (on_clock and setup.change_time):
        change, moved = np.full((1, 1, change.shape[-1]), np.inf), True
    out = []
    for code, label in enumerate(describe_rows(table)):
        member = codes == code
        first = int(member.argmax())
        exog = (
            np.average(records.exog, 0, records.counts)[None] if pooled else records.exog[[first]]
        )
        group = None if records.group is None else records.group[[first]]
        remarks = ["use"] * (setup.kind == CONSTANT and not np.any(group)) + [
            "average covariates"
        ] * pooled
        if change is not None and np.isinf(change).all():
            remarks.append("use conditions")
        remarks += ["no failures"] * (not records.failed[member].any())
        label = (
            f"{label} ({', '.join(remarks)})" if label and remarks else label or ", ".join(remarks)
        )
        series = Series(fitted, label or "all units", test.layout.basis(exog, group), change)

        def convert(time: Array, series: Series = series) -> Array:
            cumhaz = np.log(cumulative_hazard(fitted, time))[None]
            return np.exp(series.life().log_quantile(cumhaz, series.change))[0]

        series.sample = sample_of(fitted, member, convert if moved else None)
        out.append(series)
    return out


def asked(fitted: MLE, at: Any) -> list[Series]:
    """A series, with no data, for each row of `at`."""
    if at is None:
        return []
    conditions = fitted.test.setup.at(at)
    basis, change = fitted.test.layout.basis(conditions.exog, conditions.group), conditions.change
    return [
        Series(
            fitted,
            label or "use conditions",
            basis[:, [i]],
            None if change is None else change[:, [i]],
        )
        for i, label in enumerate(describe_rows(conditions.labels))
    ]


def time_label(fitted: MLE) -> str:
    """The name of the time axis."""
    setup = fitted.test.setup
    return f"{setup.time_name} (hours)" if setup.hours else setup.time_name


def bands(alpha: float | None) -> str:
    """The end of a title that names the bands."""
    return f", {100 * (1 - alpha):g}% bands" if alpha else ""
