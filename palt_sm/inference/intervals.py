"""Estimates, standard errors and intervals for any quantity."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from palt_sm._common import Array, choice, quiet, warn
from palt_sm.engine.quantities import Quantity
from palt_sm.inference import infinite_mean
from palt_sm.inference.mle import MLE
from palt_sm.inference.predictions import COLUMNS, Question
from palt_sm.inference.profile import profile_limits
from palt_sm.inputs.arguments import critical, real


class Working(NamedTuple):
    """Estimates and standard errors on a quantity's working scale: (problems, quantities)."""

    value: Array
    se: Array
    gradient: Array


def delta_method(fitted: MLE, quantity: Quantity) -> Working:
    """The estimates with their standard errors."""
    value, gradient = quantity.values(fitted.batch.x)
    value = np.where(fitted.unsupported(quantity), np.nan, value)
    return Working(value, 0 * np.sign(value) + fitted.batch.se(gradient, fitted.cov_sqrt), gradient)


def ordered(ends: Array) -> Array:
    """Two ends as lower and upper, since reliability falls as its working value rises."""
    return np.where(ends[0] > ends[1], ends[::-1], ends)


def _log(fitted: MLE, quantity: Quantity, point: Working, alpha: float) -> Array:
    margin = critical(alpha, fitted.dof) * np.array([-point.se, point.se])
    return quantity.natural(point.value + margin)


def _wald(fitted: MLE, quantity: Quantity, point: Working, alpha: float) -> Array:
    if quantity.in_range:
        return _log(fitted, quantity, point, alpha)
    margin = critical(alpha, fitted.dof) * np.array([-point.se, point.se])
    return quantity.natural(point.value) + quantity.natural_slope(point.value) * margin


def _profile(fitted: MLE, quantity: Quantity, point: Working, alpha: float) -> Array:
    z = critical(alpha)
    if fitted.cov_sqrt is not None:
        warn("Profile intervals take no account of the robust covariance.")
    unsupported = fitted.unsupported(quantity)
    ends = [
        np.full((2, 1), np.nan) if lost else profile_limits(fitted, quantity, k, z)
        for k, lost in enumerate(unsupported)
    ]
    tail = quantity.tail()
    for k in range(quantity.count):
        rows = np.flatnonzero((point.value[:, k] == np.inf) & fitted.batch.has_supremum)
        if tail is not None and len(rows):
            ends[k][:, rows] = np.inf
            ends[k][0, rows] = infinite_mean.lower_limits(fitted, quantity, tail, k, z, rows)
    return quantity.natural(np.stack(ends, axis=2))


METHODS = {"wald": _wald, "log": _log, "profile": _profile}


def limits(fitted: MLE, quantity: Quantity, point: Working, method: str, alpha: float) -> Array:
    """The lower and upper limits, with the shape (2, problems, quantities)."""
    return ordered(METHODS[choice("method", method, METHODS)](fitted, quantity, point, alpha))


@quiet
def table(fitted: MLE, quantity: Quantity, method: str, alpha: float, index: Any) -> pd.DataFrame:
    """One fit's estimates with their intervals. What runs off is shown as its limit."""
    point = delta_method(fitted, quantity)
    lower, upper = limits(fitted, quantity, point, method, alpha)
    estimate = quantity.natural(fitted.batch.limit(point.value, point.gradient))
    columns = np.vstack([estimate, quantity.natural_slope(point.value) * point.se, lower, upper])
    return pd.DataFrame(columns.T, index=index, columns=COLUMNS)


def answer(fitted: MLE, question: Question, alpha: float, method: str) -> pd.DataFrame:
    """The table for a question about one fit."""
    return question.answer(lambda what, index: table(fitted, what, method, alpha, index))


def parameter_limits(fitted: MLE, table: pd.DataFrame, min_accel: Any) -> pd.DataFrame:
    """The parameters' table in the form of `conf_int`, with factors lifted to `min_accel`."""
    layout, ends = fitted.spec.layout, table[["lower", "upper"]].to_numpy(copy=True)
    for name, value in fitted.fixed.items():
        ends[layout.index(name)] = value
    if min_accel is not None:
        factors = np.isin(layout.names, layout.factors)
        ends[factors] = np.maximum(ends[factors], real(min_accel, "min_accel"))
    return pd.DataFrame(ends, index=table.index)
