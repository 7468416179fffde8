"""Estimates, standard errors and intervals for any quantity."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from palt_sm._common import Array, choice, quiet, warn
from palt_sm.engine.quantities import Quantity
from palt_sm.inference.lifetest import MLE, Estimates
from palt_sm.inference.predictions import COLUMNS, Question
from palt_sm.inference.profile import profile_limits
from palt_sm.inputs.arguments import critical, real

METHODS = ("wald", "log", "profile")


class Carried(NamedTuple):
    """Estimates and standard errors on a quantity's carried scale: (problems, quantities)."""

    value: Array
    se: Array
    gradient: Array


def carried(estimates: Estimates, quantity: Quantity) -> Carried:
    """The delta method."""
    value, gradient = quantity.values(estimates.fit.x)
    return Carried(value, estimates.fit.se(gradient, estimates.root), gradient)


def ordered(ends: Array) -> Array:
    """Two ends as lower and upper, since reliability falls as its carried value rises."""
    return np.where(ends[0] > ends[1], ends[::-1], ends)


def limits(
    estimates: Estimates, quantity: Quantity, point: Carried, method: str, alpha: float
) -> Array:
    """The lower and upper limits, with the shape (2, problems, quantities)."""
    if choice("method", method, METHODS) == "profile":
        z = critical(alpha)
        if estimates.root is not None:
            warn("Profile intervals take no account of the robust covariance.")
        ends = [profile_limits(estimates, quantity, k, z) for k in range(quantity.count)]
        return ordered(quantity.natural(np.stack(ends, axis=2)))
    margin = critical(alpha, estimates.dof) * np.array([-point.se, point.se])
    if method == "wald" and not quantity.in_range:
        return quantity.natural(point.value) + quantity.stretch(point.value) * margin
    return ordered(quantity.natural(point.value + margin))


@quiet
def table(
    estimates: Estimates, quantity: Quantity, method: str, alpha: float, index: Any
) -> pd.DataFrame:
    """One fit's estimates with their intervals. What runs off is shown as its limit."""
    point = carried(estimates, quantity)
    lower, upper = limits(estimates, quantity, point, method, alpha)
    estimate = quantity.natural(estimates.fit.limit(point.value, point.gradient))
    columns = np.vstack([estimate, quantity.stretch(point.value) * point.se, lower, upper])
    return pd.DataFrame(columns.T, index=index, columns=COLUMNS)


def answer(fitted: MLE, question: Question, alpha: float, method: str) -> pd.DataFrame:
    """The table for a question about one fit."""
    return question.answer(lambda what, index: table(fitted.estimates, what, method, alpha, index))


def parameter_limits(fitted: MLE, table: pd.DataFrame, min_accel: Any) -> pd.DataFrame:
    """The parameters' table in the form of `conf_int`, with factors lifted to `min_accel`."""
    layout, ends = fitted.test.layout, table[["lower", "upper"]].to_numpy(copy=True)
    for name, value in fitted.fixed.items():
        ends[layout.index(name)] = value
    if min_accel is not None:
        factors = np.isin(layout.names, layout.factors)
        ends[factors] = np.maximum(ends[factors], real(min_accel, "min_accel"))
    return pd.DataFrame(ends, index=table.index)
