"""Residuals and robust covariances: what each unit contributes to a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, quiet
from palt_sm.engine.exposure import exposure
from palt_sm.engine.life import Life
from palt_sm.inference.lifetest import MLE


@quiet
def cumulative_hazard(fitted: MLE, time: Array) -> Array:
    """Each record's fitted cumulative hazard at its own one of these times."""
    layout, records = fitted.test.layout, fitted.test.data.records
    life = Life(layout, fitted.fit.x, layout.basis(records.exog, records.group), jets=False)
    values = -life.log_survival(exposure(time[None], records.change_of()))[0]
    return np.where(time == 0, 0.0, values)


@quiet
def cox_snell(fitted: MLE) -> Array:
    """The hazard that each record's units ran up while observed: a unit exponential sample."""
    records = fitted.test.data.records
    residual = cumulative_hazard(fitted, records.time)
    if records.last_ok is not None:
        early = cumulative_hazard(fitted, records.last_ok)
        gap = np.minimum(residual - early, 700.0)
        expected = early + np.where(gap < 1e-6, gap / 2, 1 - gap / np.expm1(gap))
        residual = np.where(records.inspected, expected, residual)
    if records.entry is not None:
        residual = residual - cumulative_hazard(fitted, records.entry)
    return residual


@quiet
def residuals(fitted: MLE, kind: str) -> pd.Series:
    """Cox-Snell, martingale or deviance residuals, for one unit of each of the caller's rows."""
    data = fitted.test.data
    own = slice(data.records.n_rows)
    values, failed = cox_snell(fitted)[own], data.records.failed[own]
    if kind != "cox_snell":
        martingale = failed - values
        excess = -martingale - np.where(failed, np.log(values), 0.0)
        deviance = np.sign(martingale) * np.sqrt(2 * np.maximum(excess, 0.0))
        values = martingale if kind == "martingale" else deviance
    return pd.Series(values, index=data.index, name=kind)


@quiet
def unit_scores(fitted: MLE) -> Array:
    """A matrix whose cross-product is the sum, over the units, of their scores' squares."""
    records = fitted.test.data.records
    scores = records.contributions(fitted.test.layout, fitted.fit.x)[1]
    return scores * np.sqrt(records.counts)[:, None]


@quiet
def cluster_scores(fitted: MLE, groups: Array, correct: bool) -> Array:
    """The same over clusters, given as a code for each of the caller's rows."""
    test, count = fitted.test, groups.max() + 1
    if count < 2:
        raise DataError("A cluster covariance needs at least two groups.")
    records = test.data.records
    scores = np.zeros((count, test.layout.size))
    np.add.at(scores, groups, records.by_row(records.contributions(test.layout, fitted.fit.x)[1]))
    factor = count / (count - 1) * (test.nobs - 1) / max(test.nobs - fitted.n_free, 1)
    return scores * np.sqrt(factor if correct else 1.0)


@quiet
def sandwich_root(fitted: MLE, scores: Any) -> Array:
    """A square root of the sandwich covariance."""
    root = fitted.fit.root[0]
    triangle: Any = np.linalg.qr(np.nan_to_num(scores @ root), mode="r")
    return (root @ triangle.T)[None]
