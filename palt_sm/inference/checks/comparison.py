"""Likelihood-ratio tests and information criteria."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from palt_sm._common import Array, BoundaryWarning, DataError, quiet, warn
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.life import Layout
from palt_sm.engine.quantities import Parameters, Quantity
from palt_sm.engine.solve import Status
from palt_sm.engine.stress import CONSTANT_STRESS
from palt_sm.families.family import family_name, get_family
from palt_sm.families.kernel import BUILT_IN
from palt_sm.inference import predictions
from palt_sm.inference.checks import nesting
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inference.intervals import Interval, is_free

# The tests of up to this many factors try every start. Those of more follow the fit's maximum,
# unless the other starts prove better for one of the two whose held fits have the least curvature.
_THOROUGH_TESTS, _SPOT_CHECKS = 8, 2
_QUADRATIC_REACH = 6.0  # standard errors over which the covariance predicts a held fit
_MOST_PROFILES = 12  # factors: the cost of profiling them all grows as the cube of their number
_NESTING = 1e-6  # in log-likelihood: what rounding can leave between two fits of one maximum

ONLY_A_GUIDE = "A fit has no interior maximum, so the p-value is only a guide."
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


def _between(fitted: MLE, other: MLE) -> RatioTest:
    """The test between two nested fits of the same rows, whichever is the wider."""
    if not (fitted.converged and other.converged):
        warn(ONLY_A_GUIDE, BoundaryWarning)
    if fitted.cov_type != "nonrobust":
        warn(NOT_ROBUST)
    df = fitted.n_free - other.n_free
    return ratio_test((fitted.llf - other.llf) * np.sign(df), abs(df))


def against(fitted: MLE, other: MLE, scarce: str = "The data are too few") -> RatioTest:
    """The test of an assumption of a fit, by `other`, which drops it or adds it."""
    if not (fitted.has_supremum and other.has_supremum):
        raise DataError(f"{scarce} for both models to have a highest likelihood.")
    return _between(fitted, other)


def criteria(fitted: MLE) -> dict[str, float]:
    """The log-likelihood, with AIC, AICc and BIC."""
    llf, k, n = fitted.llf, fitted.n_free, fitted.spec.nobs
    aic = 2 * k - 2 * llf
    aicc = aic + 2 * k * (k + 1) / (n - k - 1) if n > k + 1 else np.inf
    return {"llf": llf, "aic": aic, "aicc": aicc, "bic": k * float(np.log(n)) - 2 * llf}


@quiet
def _predicted_at_one(fitted: MLE, factors: Quantity) -> Array:
    """For each factor, the coordinates that the covariance predicts if it is held at 1."""
    value, gradient = (part[0] for part in factors.values(fitted.batch.x))
    near = np.abs(value) < _QUADRATIC_REACH * fitted.batch.se(gradient[None])[0]
    return fitted.batch.predicted(gradient, -value * near, fitted.batch.x)


def against_one(fitted: MLE, factors: Quantity) -> Array:
    """The likelihood-ratio statistic and p-value, a row each, that a factor is 1."""
    llf, everyone = np.full(factors.count, np.nan), range(factors.count)
    known = ~fitted.unsupported(factors) & fitted.has_supremum & fitted.estimator.is_likelihood
    todo = [k for k in everyone if known[k] and is_free(fitted, factors, k)]
    if len(todo) > _THOROUGH_TESTS:
        starts = _predicted_at_one(fitted, factors)
        curvature = {}
        for k in todo:
            found = fitted.refit(factors, k, 0.0, start=starts[k : k + 1], single_start=True)
            llf[k], curvature[k] = found.llf[0], found.curvature.min()
        weakest = sorted(todo, key=curvature.__getitem__)[:_SPOT_CHECKS]
        if all(fitted.refit(factors, k, 0.0).llf[0] < llf[k] + _NESTING for k in weakest):
            todo = []
    for k in todo:
        llf[k] = np.fmax(llf[k], fitted.refit(factors, k, 0.0).llf[0])
    return np.array([ratio_test(fitted.llf - held, 1)[:2] for held in llf]).reshape(-1, 2)


def acceleration(
    fitted: MLE, interval: Interval, at: Any = None, use: Any = None, cause: Any = None
) -> pd.DataFrame:
    """The factors with their intervals and tests."""
    question, kept = predictions.of_factors(fitted.spec, at, use, cause), fitted.remembered
    table = predictions.answer(fitted, question, interval)
    layout = fitted.spec.layout
    if use is None:  # the factors are parameters, so their tests can outlive the data
        if "against_one" not in kept:
            kept["against_one"] = against_one(fitted, Parameters(layout, layout.factors))
        tests = kept["against_one"][[layout.factors.index(name) for name in table.index]]
    elif fitted.spec.observed is None:
        tests = np.full((len(table), 2), np.nan)
    else:
        tests = against_one(fitted, question.quantity)
    return table.assign(lr=tests[:, 0], pvalue=tests[:, 1])


def headline(fitted: MLE, alpha: float) -> tuple[str, pd.DataFrame]:
    """The factors as a summary shows them, and the method: profile where Wald has no answer."""
    table, key = acceleration(fitted, Interval("log", alpha)), f"profile {alpha!r}"
    if not fitted.needs_profile:
        return "log", table
    if key not in fitted.remembered:
        if fitted.spec.observed is None or len(table) > _MOST_PROFILES:
            return "log", table
        profiled = acceleration(fitted, Interval("profile", alpha))
        fitted.remembered[key] = profiled[["lower", "upper"]].to_numpy()
    table[["lower", "upper"]] = fitted.remembered[key]
    return "profile", table


def remember(fitted: MLE) -> None:
    """Work out now what the summary would otherwise need the data for."""
    fitted.remembered["llf"] = fitted.llf
    if fitted.allows("llnull"):
        null_llf(fitted)
    if fitted.spec.layout.factors:
        headline(fitted, 0.05)


@quiet
def null_llf(fitted: MLE) -> float:
    """The log-likelihood of one population, with no terms and no acceleration."""
    if "llnull" in fitted.remembered:
        return fitted.remembered["llnull"]
    fitted.require("llnull")
    layout, plain = one_population(fitted.spec)
    llf = float(Estimator().fit(plain.likelihood(layout)).llf[0])
    return fitted.remembered.setdefault("llnull", llf)


def one_population(spec: ModelSpec) -> tuple[Layout, SurvivalData]:
    """The model and the rows with no terms and no stress."""
    kept = spec.kind.null_layout(spec.layout.parts[0].kernel).names
    shared = [name for name in spec.layout.shared if name in kept]
    layout = spec.kind.causes.layout(spec.kind.null_layout, spec.family, shared)
    exog = np.ones((len(spec.data.records), len(layout.parts[0].terms)))
    plain = replace(spec.data.records, exog=exog, group=None, history=CONSTANT_STRESS)
    plain.whiten(layout)
    return layout, plain


def fit_family(spec: ModelSpec, family: Any, fixed: dict[str, float]) -> MLE:
    """The fit of the same rows under another family."""
    return MLE.of(ModelSpec.of(family, spec.kind, spec.data), Estimator(fixed))


def compare_nested(full: MLE, restricted: MLE) -> RatioTest:
    """The test of a restricted fit against a fuller one of the same data."""
    full.require("compare_lr_test")
    restricted.require("compare_lr_test")
    nesting.require_same_data(full.spec, restricted.spec)
    if full.estimator.defined_by != restricted.estimator.defined_by:
        owner = full.estimator.defined_by or restricted.estimator.defined_by
        raise DataError(f"Only one of the fits follows the likelihood that {owner} defines.")
    if full.n_free <= restricted.n_free:
        raise DataError("The restricted fit must have fewer free parameters than this one.")
    for fit in (full, restricted):
        if fit.batch.status[0] == Status.POLE:
            raise DataError(f"There is no likelihood ratio. {fit.convergence_message}")
    if full.llf < restricted.llf - _NESTING:
        raise DataError(
            "The restricted fit is the better one, so it is not nested. Compare by AIC."
        )
    if found := list(dict.fromkeys(nesting.differences(full, restricted))):
        warn(
            f"The {' and the '.join(found)} differ, so the fits may not be nested. Compare by AIC."
        )
    if obstacles := nesting.on_boundary(full, restricted):
        return _on_boundary(full, restricted, obstacles)
    return _between(full, restricted)


def _on_boundary(full: MLE, restricted: MLE, obstacles: list[str]) -> RatioTest:
    """The test of a null that puts a parameter at an end of its range.

    Half the time its estimate is there too, so the ratio is an equal mixture of chi-squares on
    ``df`` and ``df - 1`` degrees of freedom. With several such parameters, that is conservative.
    """
    if full.llf < restricted.llf + _NESTING and full.has_supremum and restricted.has_supremum:
        return RatioTest(0.0, 1.0, full.n_free - restricted.n_free)
    if why := next(filter(None, obstacles), ""):
        warn(
            "The restricted fit is on the boundary of this one, and the test cannot allow for "
            f"that, since {why}. There is no p-value: simulate the ratio from the restricted fit."
        )
        test = ratio_test(full.llf - restricted.llf, full.n_free - restricted.n_free)
        return test._replace(pvalue=np.nan)
    if len(obstacles) > 1:
        warn("Several parameters are on their boundaries, so the p-value is an upper bound.")
    statistic, pvalue, df = _between(full, restricted)
    fewer = special.chdtrc(df - 1, statistic) if df > 1 else 0.0
    return RatioTest(statistic, float(pvalue + fewer) / 2, df)


def compare_families(spec: ModelSpec, families: Iterable[Any] | None) -> pd.DataFrame:
    """Fit each family, and rank them by AIC."""
    if families is None:
        families = BUILT_IN
    many = isinstance(families, Iterable) and not isinstance(families, str)
    causes = spec.kind.causes
    chosen = [
        causes.families(f) if isinstance(f, Mapping) else get_family(f)
        for f in (families if many else [families])
    ]
    names, rows = [*map(family_name, chosen)], []
    spec.require_estimable()
    for family in chosen:
        row: dict[str, Any] = {"n_params": np.nan, "converged": False}
        try:
            fitted = fit_family(spec, family, {})
        except Exception as error:  # a user's family may fail in any way
            row["note"] = f"{type(error).__name__}: {error}"
        else:
            row |= {"n_params": fitted.n_free, "converged": fitted.converged}
            row["note"] = fitted.convergence_message
            if fitted.has_supremum:
                row |= criteria(fitted)
        rows.append(row)
    columns = ["n_params", "llf", "aic", "aicc", "bic", "delta_aic", "converged", "note"]
    out = pd.DataFrame(rows, index=pd.Index(names, name="family"), columns=columns)
    out["delta_aic"] = out["aic"] - out["aic"].min()
    return out.sort_values("aic", kind="stable", key=lambda aic: aic.round(7))
