"""The number of working units that will fail in some further time."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from palt_sm._common import DataError, least_integer, quiet
from palt_sm.engine.quantities import ExpectedFailures
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inference.intervals import Interval
from palt_sm.inference.predictions.confidence_distribution import profile_mixture
from palt_sm.inference.predictions.count_distribution import Predictive
from palt_sm.inference.predictions.question import Question, acting, asked_about
from palt_sm.inference.replays import blocks
from palt_sm.inputs import arguments
from palt_sm.inputs.table import as_frame
from palt_sm.inputs.units.working_units import working_units


def of_units(
    spec: ModelSpec, index: pd.Index, rows: Any, schedule: Any, cause: Any, warranty: Any
) -> Question:
    """A question about these rows, or else about the test's survivors."""
    kind, layout = spec.kind, acting(spec, cause)
    end = [np.inf] if warranty is None else arguments.times(warranty, "warranty", kind.hours)
    if len(end) != 1 or not end[0]:
        raise DataError("warranty must be one age, above 0.")
    if rows is None:
        if schedule is not None:
            raise DataError("With schedule=, give the rows that follow it.")
        records = spec.data.records
        if not len(left := np.flatnonzero(~records.failed & (records.counts > 0))):
            raise DataError("The test left no survivors. Give other units as rows.")
        basis = layout.basis(
            records.exog[left], None if records.group is None else records.group[left]
        )
        units = records.history.take(slice(None), left), records.time[left], records.counts[left]
        return Question(ExpectedFailures(layout, basis, *units, end[0]), index)

    conditions = kind.rows(rows, schedule)
    used = [*conditions.labels, *kind.row_columns]
    frame = as_frame(rows).set_axis(conditions.labels.index)
    ages, counts = working_units(frame, kind.time_name, kind.hours, kind.columns, used)
    if not (conditions.complete.all() and counts.any()):
        raise DataError("rows must hold some working units, each with all its conditions.")
    basis = layout.basis(conditions.exog, conditions.group)
    quantity = ExpectedFailures(layout, basis, conditions.history, ages, counts, end[0])
    return Question(quantity, index, None, asked_about(conditions, schedule))


def of_future_failures(
    spec: ModelSpec, within: Any, rows: Any, schedule: Any, cause: Any, warranty: Any
) -> Question:
    """The count in each further time."""
    spans = arguments.times(within, "within", spec.kind.hours)
    if (spans == 0).any():
        raise DataError("within must be above 0.")
    return of_units(spec, pd.Index(spans, name="within"), rows, schedule, cause, warranty)


def at_risk(question: Question) -> ExpectedFailures:
    """The rows that can ever fail."""
    return cast(ExpectedFailures, question.quantity).within(np.inf)


def count_table(
    question: Question, predictive: Predictive, interval: Interval, estimate: Any = None
) -> pd.DataFrame:
    """The limits of each count, with ``estimate(units)`` or else the predictive mean."""

    def row(units: ExpectedFailures) -> tuple[float, int, int]:
        if not (most := round(units.units.sum())):
            return 0.0, 0, 0
        counts = predictive(units, None).counts(units.span)

        def limit(beyond: float) -> int:
            return least_integer(lambda count: counts.at_least(count + 1) <= beyond, -1, most)

        lower = 0 if interval.side == "upper" else limit(1 - interval.tail)
        upper = most if interval.side == "lower" else limit(interval.tail)
        return estimate(units) if estimate else counts.means.mean(), lower, upper

    rows = [row(at_risk(question).within(span)) for span in question.index]
    return interval.noted(pd.DataFrame(rows, question.index, ["estimate", "lower", "upper"]))


@contextlib.contextmanager
def replaying(fitted: MLE, interval: Interval, call: str) -> Iterator[tuple[Predictive, Interval]]:
    """A fit's `Predictive`, whose replays all count on one progress bar."""
    interval = interval.replaying(fitted, call)
    if not fitted.has_supremum:
        raise DataError("These data cannot support this model, so it gives no forecast.")
    with blocks.Progress.of(interval.replays.progress) as bar:
        interval.replays.progress = bar
        yield partial(profile_mixture, fitted, interval), interval


@quiet
def future_failures(fitted: MLE, question: Question, interval: Interval) -> pd.DataFrame:
    """A fit's expected count and its limits, for each further time."""

    def estimate(units: ExpectedFailures) -> float:
        return units.natural(fitted.batch.limit(*units.values(fitted.batch.x))).item()

    with replaying(fitted, interval, "future_failures") as ready:
        table = count_table(question, *ready, estimate)
    if not fitted.objective.failures[0]:  # nothing speaks against a rate of 0
        table["lower"] = 0
    return table
