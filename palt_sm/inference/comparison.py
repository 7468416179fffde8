"""Likelihood-ratio tests and information criteria."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from palt_sm._common import (
    MAX_LEVELS,
    Array,
    BoundaryWarning,
    DataError,
    quiet,
    warn,
    within_limit,
)
from palt_sm.engine.fit import fit
from palt_sm.engine.layout import Layout
from palt_sm.engine.quantities import Quantity
from palt_sm.engine.solver import MAXIMUM, PLATEAU, Point, maximize
from palt_sm.families.family import get_family
from palt_sm.families.kernel import BUILT_IN
from palt_sm.inference import intervals, predictions
from palt_sm.inference.convergence_message import convergence_message
from palt_sm.inference.lifetest import MLE, ModelSpec
from palt_sm.inference.profile import is_free
from palt_sm.inputs.setup import REGRESSION, STEP

NOT_ROBUST = "The likelihood-ratio test takes no account of the robust covariance."


class RatioTest(NamedTuple):
    """A likelihood-ratio statistic, its chi-square p-value and its degrees of freedom."""

    statistic: float
    pvalue: float
    df: int


def ratio_test(gain: float, df: int) -> RatioTest:
    """The test of a gain in log-likelihood."""
    statistic = float(np.maximum(2 * gain, 0.0))
    return RatioTest(statistic, float(special.chdtrc(df, statistic)) if df > 0 else np.nan, df)


def criteria(fitted: MLE) -> dict[str, float]:
    """The log-likelihood, with AIC, AICc and BIC."""
    llf, k, n = float(fitted.fit.llf[0]), fitted.n_free, fitted.test.nobs
    aic = 2 * k - 2 * llf
    aicc = aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf
    return {"llf": llf, "aic": aic, "aicc": aicc, "bic": k * float(np.log(n)) - 2 * llf}


@quiet
def against_one(fitted: MLE, factors: Quantity) -> Array:
    """The likelihood-ratio statistic and p-value, a row each, that a factor is 1."""
    out = np.full((factors.count, 2), np.nan)
    for k in range(factors.count):
        if fitted.fit.status[0] <= PLATEAU and is_free(fitted.estimates, factors, k):
            out[k] = ratio_test(fitted.fit.llf[0] - fitted.refit(factors, k, 0.0).llf[0], 1)[:2]
    return out


def acceleration(
    fitted: MLE, alpha: float, method: str, at: Any = None, use: Any = None
) -> pd.DataFrame:
    """The factors with their intervals and tests."""
    question, kept = predictions.of_factors(fitted.test, at, use), fitted.remembered
    table = intervals.answer(fitted, question, alpha, method)
    if fitted.test.setup.kind != REGRESSION:
        if "against_one" not in kept:
            kept["against_one"] = against_one(fitted, question.quantity)
        tests = kept["against_one"]
    elif fitted.test.observed is None:
        tests = np.full((len(table), 2), np.nan)
    else:
        tests = against_one(fitted, question.quantity)
    return table.assign(lr=tests[:, 0], pvalue=tests[:, 1])


def headline(fitted: MLE, alpha: float) -> tuple[str, pd.DataFrame]:
    """The factors as a summary shows them, and the method: profile where Wald has no answer."""
    if fitted.fit.status[0] != PLATEAU:
        return "log", acceleration(fitted, alpha, "log")
    key = f"profile {alpha!r}"
    table = acceleration(fitted, alpha, "log")
    if key not in fitted.remembered:
        if fitted.test.observed is None:
            return "log", table
        fitted.remembered[key] = acceleration(fitted, alpha, "profile")[
            ["lower", "upper"]
        ].to_numpy()
    table[["lower", "upper"]] = fitted.remembered[key]
    return "profile", table


def remember(fitted: MLE) -> None:
    """Work out now what the summary would otherwise need the data for."""
    null_llf(fitted)
    if fitted.test.layout.factors:
        headline(fitted, 0.05)


@quiet
def null_llf(fitted: MLE) -> float:
    """The log-likelihood of one population, with no terms and no acceleration."""
    if "llnull" in fitted.remembered:
        return fitted.remembered["llnull"]
    test = fitted.test
    records, regression = test.data.records, test.setup.kind == REGRESSION
    plain = replace(records, exog=np.ones((len(records), int(regression))), group=None, change=None)
    layout = Layout(test.layout.kernel, ["Intercept"] * regression, regression=regression)
    layout.whiten(plain.exog, None, plain.weight)
    return fitted.remembered.setdefault("llnull", float(fit(plain.likelihood(layout)).llf[0]))


def _fingerprint(test: ModelSpec) -> list[float]:
    records = test.data.records
    weighted = records.counts * np.log(records.time)
    return [float(weighted.sum()), float(weighted @ records.failed)]


def compare_nested(full: MLE, restricted: MLE) -> RatioTest:
    """The test of a restricted fit against a fuller one of the same data."""
    tests = (full.test, restricted.test)
    totals = {(test.nobs, test.counts["failures"].sum()) for test in tests}
    intact = all(test.observed is not None for test in tests)
    same = not intact or np.allclose(_fingerprint(tests[0]), _fingerprint(tests[1]), rtol=1e-9)
    if len(totals) > 1 or not same:
        raise DataError("The two fits are not of the same data, so they cannot be compared.")
    df, gain = full.n_free - restricted.n_free, full.fit.llf[0] - restricted.fit.llf[0]
    if df < 1:
        raise DataError("The restricted fit must have fewer free parameters than this one.")
    if gain < -1e-6:
        raise DataError(
            "The restricted fit is the better one, so it is not nested. Compare by AIC."
        )
    if not (full.fit.converged[0] and restricted.fit.converged[0]):
        warn("A fit has no interior maximum, so the p-value is only a guide.", BoundaryWarning)
    big, small = (test.layout.kernel for test in tests)
    rival = big.name != small.name and len(small.names) >= len(big.names)
    changes = [set(test.setup.change_time or ()) for test in tests]
    if rival or not changes[1] <= changes[0]:
        warn("The families or the change times differ, so the fits may not be nested.")
    if full.cov_type != "nonrobust":
        warn(NOT_ROBUST)
    return ratio_test(gain, df)


def compare_families(test: ModelSpec, families: Iterable[Any] | None) -> pd.DataFrame:
    """Fit each family, and rank them by AIC."""
    if families is None:
        families = BUILT_IN
    chosen = [
        get_family(f)
        for f in (
            families
            if isinstance(families, Iterable) and not isinstance(families, str)
            else [families]
        )
    ]
    names, rows, data = [], [], test.data
    for family in chosen:
        row: dict[str, Any] = {"n_params": np.nan, "converged": False}
        try:
            own = ModelSpec.of(family, test.setup, data)
            fitted = MLE(own, fit(own.likelihood))
        except Exception as error:  # a user's family may fail in any way
            row["note"] = f"{type(error).__name__}: {error}"
        else:
            row |= {"n_params": fitted.n_free, "converged": bool(fitted.fit.converged[0])}
            row["note"] = convergence_message(fitted)
            if fitted.fit.status[0] <= PLATEAU:
                row |= criteria(fitted)
        names.append(family.name)
        rows.append(row)
    columns = ["n_params", "llf", "aic", "aicc", "bic", "delta_aic", "converged", "note"]
    out = pd.DataFrame(rows, index=pd.Index(names, name="family"), columns=columns)
    out["delta_aic"] = out["aic"] - out["aic"].min()
    return out.sort_values("aic", kind="stable", key=lambda aic: aic.round(7))


@quiet
def common_shape(fitted: MLE) -> RatioTest:
    """Test one shape for all stress levels against a shape for each."""
    test = fitted.test
    layout, records, regression = test.layout, test.data.records, test.setup.kind == REGRESSION
    if test.setup.kind == STEP:
        raise DataError("A step-stress test has no separate groups to compare. Use gof instead.")
    if not layout.n_shapes or fitted.fixed:
        raise DataError("The test needs a family with a shape, and a fit with no fixed parameter.")
    cell, table = test.cells(covariates=regression)
    within_limit(len(table), MAX_LEVELS, "stress levels")
    informed = np.flatnonzero(np.bincount(cell, records.counts * records.failed))
    if len(informed) < 2:
        raise DataError("The test needs failures at two stress levels or more.")
    member = cell == informed[:, None]
    if regression:  # a free scale at each level keeps the life-stress law out of the test
        layout = Layout(layout.kernel, [f"level {i}" for i in informed], regression=True)
        records = replace(records, exog=member.T * 1.0, weight=records.counts * member.any(axis=0))
        layout.whiten(records.exog, None, records.weight)
    common = fit(records.likelihood(layout), thorough=True)
    apart = records.likelihood(layout, records.counts * member)

    p, q, groups = layout.n_linear, layout.n_shapes, np.arange(len(informed))
    spots = np.hstack(
        [np.tile(np.arange(p), (len(groups), 1)), p + q * groups[:, None] + np.arange(q)]
    )
    size = p + q * len(groups)

    def joint(z: Array, which: Array) -> Point:
        parts = apart(z[0, spots], groups)
        gradient, hessian, unit = np.zeros(size), np.zeros((size, size)), np.ones(size)
        np.add.at(gradient, spots, parts.gradient)
        np.add.at(hessian, (spots[:, :, None], spots[:, None]), parts.hessian)
        np.minimum.at(unit, spots, parts.unit)
        return Point(z, parts.value.sum(keepdims=True), gradient[None], hessian[None], unit[None])

    # Climb from the common fit, and from the levels' own fits joined as nearly as they can be.
    starts, own = np.empty((2, 1, size)), fit(apart).x
    starts[0, 0, spots], starts[1, 0, spots] = common.x, own
    basis = layout.basis(records.exog, records.group)[1:] * member.any(axis=0)
    speeds = (own[:, :p] @ basis * member).sum(axis=0)
    starts[1, 0, :p] = np.linalg.lstsq(basis.T, np.nan_to_num(speeds), rcond=None)[0]
    climbs = [maximize(joint, start, np.zeros(1, int)) for start in starts]
    best = max(climbs, key=lambda climb: climb.point.value[0])
    if max(best.status[0], common.status[0]) > PLATEAU:
        raise DataError("A stress level has too few distinct failures to have a shape of its own.")
    if best.status[0] != MAXIMUM and common.converged[0]:
        warn(
            "A level's own shape runs to a limit, so the p-value is only a guide.", BoundaryWarning
        )
    gain = best.point.value[0] + apart.offset.sum() - common.llf[0]
    return ratio_test(gain, q * (len(groups) - 1))
