"""The engineer's questions: life, reliability and hazard under given conditions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, choice, quiet
from palt_sm.engine.layout import Layout
from palt_sm.engine.quantities import OfLife, Parameters, Quantity
from palt_sm.inference.lifetest import ModelSpec, describe_rows
from palt_sm.inputs import arguments
from palt_sm.inputs.setup import REGRESSION, Conditions
from palt_sm.inputs.table import Table, as_frame
from palt_sm.inputs.values import read_ages

COLUMNS = ["estimate", "se", "lower", "upper"]
WHICH = ("median", "mean", "scale", "quantile", "reliability", "hazard")

Answer = Callable[[Quantity, Any], pd.DataFrame]  # a quantity and its labels give a table


@dataclass
class Question:
    """Quantities to estimate, and the labels of all the rows asked about."""

    quantity: Quantity
    index: pd.Index
    complete: Array | None = None

    def answer(self, method: Answer) -> pd.DataFrame:
        """The table of estimates. Rows with a missing condition stay empty."""
        if not self.quantity.count:
            return pd.DataFrame(np.nan, index=self.index, columns=COLUMNS)
        if self.complete is None or self.complete.all():
            out = method(self.quantity, self.index)
        else:
            out = method(self.quantity, np.flatnonzero(self.complete))
            out = out.reindex(range(len(self.index))).set_axis(self.index)
        if isinstance(self.quantity, OfLife) and self.quantity.what == "reliability":
            asked = (
                np.flatnonzero(self.complete) if self.complete is not None else np.arange(len(out))
            )
            out.iloc[asked[self.quantity.argument[0] == 0]] = [1.0, 0.0, 1.0, 1.0]
        return out


def _of_life(layout: Layout, what: str, conditions: Conditions, argument: Any, each: int) -> OfLife:
    basis = np.repeat(layout.basis(conditions.exog, conditions.group), each, axis=1)
    change = conditions.change
    if change is not None and change.shape[1] > 1:
        change = np.repeat(change, each, axis=1)
    return OfLife(layout, what, basis, change, argument)


def _check_hazard_times(what: str, times: Array) -> None:
    if what == "hazard" and (times == 0).any():
        raise DataError("The hazard needs times above 0: at 0 it is often 0 or infinite.")


def at_conditions(test: ModelSpec, what: str, values: Any, at: Any) -> Question:
    """One feature of life, for each row of `at` and each probability or time."""
    conditions, name = test.setup.at(at), "q" if what == "quantile" else "time"
    if what == "mean":
        points = np.ones(1)
    elif what == "quantile":
        points = arguments.probabilities(values)
    else:
        points = arguments.times(values, "times", test.setup.hours)
        _check_hazard_times(what, points)
    rows = len(conditions.labels)
    labels = conditions.labels.iloc[np.repeat(np.arange(rows), len(points))]
    levels = [pd.Index(labels[column]) for column in labels.columns]
    if what != "mean":
        levels.append(pd.Index(np.tile(points, rows), name=name))
    if not levels:
        levels = [pd.Index(["mean"] * rows)]
    index = levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)
    return Question(
        _of_life(test.layout, what, conditions, np.tile(points, rows), len(points)), index
    )


def for_rows(test: ModelSpec, rows: Any, which: str, q: Any, time: Any) -> Question:
    """One feature of life for each new row, or each fitted one, under its own stress."""
    choice("prediction", which, WHICH)
    timed = which in ("reliability", "hazard")
    if (q is not None) != (which == "quantile") or (time is not None and not timed):
        raise DataError("q= goes with which='quantile', and time= with 'reliability' or 'hazard'.")
    conditions = test.own_conditions() if rows is None else test.setup.rows(rows)
    index, complete, hours = conditions.labels.index, conditions.complete, test.setup.hours
    points = np.array([0.5]) if q is None else arguments.probabilities(q)
    if timed and time is None and rows is None:
        points = test.data.records.time[: len(index)]
    elif timed and (time is None or isinstance(time, str)):
        table = Table(None if rows is None else as_frame(rows), index)
        column = table.named(test.setup.time_name if time is None else time)
        points = read_ages(column, hours)
        column.refuse(points < 0, "negative times", "Times count from the start of the test.")
    elif timed:
        points = arguments.times(time, "time", hours)
    if len(points) not in (1, len(index)):
        raise DataError(f"Give one q or time for all rows, or one for each of the {len(index)}.")
    _check_hazard_times(which, points)
    points = np.broadcast_to(points, len(index))[complete]
    what = "quantile" if which == "median" else which
    return Question(_of_life(test.layout, what, conditions, points, 1), index, complete)


class _Ratio(OfLife):
    """The life at use conditions over the life under stress."""

    in_range = False


def of_factors(test: ModelSpec, at: Any, use: Any) -> Question:
    """The acceleration factors: the model's own, or those between two sets of conditions."""
    layout, setup = test.layout, test.setup
    if setup.kind != REGRESSION:
        if at is not None or use is not None:
            raise DataError(
                "at= and use= are for ConstantStressALT. This model has its own factors."
            )
        return Question(Parameters(layout, layout.factors), pd.Index(layout.factors))
    if use is None or not setup.design.levels:
        raise DataError(
            "A regression has a factor only between two conditions of its terms. Give them as "
            "acceleration(at={...}, use={...})."
        )
    stressed, normal = setup.at(test.cells()[1] if at is None else at), setup.at(use, "use")
    if len(normal.labels) != 1:
        raise DataError("use must be a single set of conditions.")
    basis = layout.basis(normal.exog, None) - layout.basis(stressed.exog, None)
    rows = describe_rows(stressed.labels, named=False)
    index = pd.Index(["accel"] if len(rows) == 1 else [f"accel[{row}]" for row in rows])
    return Question(_Ratio(layout, "scale", basis, None), index)


@quiet
def point_values(question: Question, x: Array) -> Array:
    """The plain values at one set of coordinates."""
    quantity = question.quantity
    out = np.full(len(question.index), np.nan)
    if quantity.count:
        values = quantity.natural(quantity.values(x)[0])[0]
        if isinstance(quantity, OfLife) and quantity.what == "reliability":
            values[quantity.argument[0] == 0] = 1.0
        out[slice(None) if question.complete is None else question.complete] = values
    return out


class Prediction:
    """Row-by-row predictions with their uncertainty, from ``results.get_prediction``.

    Attributes
    ----------
    predicted : Series
        The estimates.
    se : Series
        Their standard errors.
    """

    def __init__(self, frame: Callable[[float, str], pd.DataFrame]) -> None:
        self._frame = frame
        first = frame(0.05, "log")
        self.predicted, self.se = first["estimate"], first["se"]

    def summary_frame(self, alpha: float = 0.05, method: str = "log") -> pd.DataFrame:
        """The predictions with their intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"log", "profile"}
            The interval.

        Returns
        -------
        DataFrame
            With statsmodels' columns: ``predicted, se, ci_lower, ci_upper``.
        """
        names = ["predicted", "se", "ci_lower", "ci_upper"]
        return self._frame(alpha, method).set_axis(names, axis=1)

    def conf_int(self, alpha: float = 0.05, method: str = "log") -> Array:
        """The limits of `summary_frame`, as an array with a row for each prediction."""
        return self._frame(alpha, method)[["lower", "upper"]].to_numpy()
