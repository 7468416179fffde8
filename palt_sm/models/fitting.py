"""statsmodels' arguments to `fit`: constraints, covariances, solvers and messages."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import patsy
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from palt_sm._common import Array, BoundaryWarning, DataError, choice, listing, warn
from palt_sm._refusals import require
from palt_sm.engine.solve import Status
from palt_sm.inference.fitted import MLE, ModelSpec, out_of_range, residuals
from palt_sm.inference.fitted.advice import advice
from palt_sm.inputs import arguments
from palt_sm.inputs.table import Column, Table, read_labels

Origin = tuple[Table, Array | None]  # the caller's table, and the rows of it that were kept

Solver = Literal["newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "basinhopping", "minimize"]
CovType = Literal["nonrobust", "HC0", "cluster"]
_TUNING = {"tol", "gtol", "xtol", "ftol", "pgtol", "avextol", "factr", "maxfun", "epsilon", "norm"}
_TUNING |= {"ridge_factor", "min_method", "skip_hessian", "full_output", "fargs"}


def _parsed(constraints: Any, names: list[str]) -> Any:
    """patsy's reading, which takes a number for a parameter if a column is named so."""
    given = constraints if isinstance(constraints, (list, tuple)) else [constraints]
    numeric = np.array([re.fullmatch(r"[-+.\d]+", name) is not None for name in names])
    if not (numeric.any() and all(isinstance(text, str) for text in given)):
        return patsy.DesignInfo(names).linear_constraint(constraints)
    try:
        parsed = patsy.DesignInfo(names).linear_constraint(constraints)
    except patsy.PatsyError:
        hidden = [f"<{name}>" if number else name for name, number in zip(names, numeric)]
        return patsy.DesignInfo(hidden).linear_constraint(constraints)
    used = parsed.coefs != 0
    if (doubtful := used[used.sum(axis=1) > 1].any(axis=0) & numeric).any():
        raise ValueError(
            f"{listing(np.array(names)[doubtful])} may be a number or a parameter. Give a dict, "
            "such as {'shape': 1}, or a matrix, or name the columns."
        )
    return parsed


def linear_constraint(constraints: Any, names: list[str]) -> tuple[Array, Array]:
    """The matrix and values of hypotheses in any of statsmodels' forms."""
    try:
        parsed = _parsed(constraints, names)
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(
            f"The constraint cannot be read: {error}\nThe parameters are {listing(names, 20)}."
        ) from error
    return parsed.coefs, parsed.constants[:, 0]


def held_values(spec: ModelSpec, constraints: Any) -> dict[str, float]:
    """The parameters that `fit_constrained` is to hold."""
    if isinstance(constraints, dict) and not constraints:
        return {}
    names = spec.layout.names
    if not isinstance(constraints, (Mapping, pd.Series)):
        matrix, values = linear_constraint(constraints, names)
        if (np.count_nonzero(matrix, axis=1) != 1).any() or (
            np.count_nonzero(matrix, axis=0) > 1
        ).any():
            raise DataError("Each constraint must hold one parameter at one value: {'shape': 2}.")
        constraints = {names[np.flatnonzero(r)[0]]: v / r.sum() for r, v in zip(matrix, values)}
    return arguments.some_parameters(spec.layout, constraints)


def _cluster_column(groups: Any, index: pd.Index, origin: Origin | None) -> Column:
    """Cluster labels given for the rows that were kept, or for all the caller's rows."""
    if origin is not None:
        table, kept = origin
        if np.ndim(groups) == 0 or len(groups) != len(index) or len(index) == len(table.whole):
            return table.column(groups, "groups").take(kept)
    if isinstance(groups, str):
        raise DataError(f"This model no longer has the column {groups!r}. Pass its values.")
    return Table(None, index).column(groups, "groups")


def set_covariance(fitted: MLE, cov_type: Any, cov_kwds: Any, origin: Origin | None) -> int | None:
    """Set any robust covariance. Return the number of clusters, if there are any."""
    if isinstance(cov_type, str) and cov_type == "nonrobust" and cov_kwds is None:
        return None
    known = {name.lower(): name for name in get_args(CovType)}
    if str(cov_type).lower() not in known:
        raise DataError(f"cov_type {cov_type!r} is not offered. Use {listing(known.values())}.")
    fitted.cov_type, options = known[cov_type.lower()], dict(cov_kwds or {})
    require(f"cov_type={fitted.cov_type!r}", fitted.estimator.features(None))
    allowed = {"groups", "use_correction"} if fitted.cov_type == "cluster" else set()
    if stray := set(options) - allowed:
        raise TypeError(f"cov_kwds for {cov_type!r} does not take {listing(stray)}.")
    if fitted.cov_type == "HC0":
        fitted.cov_sqrt = residuals.sandwich_sqrt(
            fitted, residuals.unit_scores(fitted, "cov_type='HC0'")
        )
    if fitted.cov_type != "cluster":
        return None
    if "groups" not in options:
        raise DataError("cov_type='cluster' needs cov_kwds={'groups': column}.")
    column = _cluster_column(options["groups"], fitted.spec.data.index, origin)
    labels = read_labels(column)
    column.refuse(labels.codes < 0, "missing values", "Every unit needs a cluster.")
    scores = residuals.cluster_scores(fitted, labels.codes, options.get("use_correction", True))
    fitted.cov_sqrt = residuals.sandwich_sqrt(fitted, scores)
    fitted.clusters = labels.codes
    return len(labels.levels)


def check_solver(method: str, tolerances: Collection[str]) -> None:
    """Refuse what is not one of statsmodels' solvers or their options."""
    if stray := set(tolerances) - _TUNING:
        raise TypeError(f"fit() got an unexpected keyword argument {listing(stray)}")
    choice("method", method, get_args(Solver))


def announce(fitted: MLE, disp: bool, warn_convergence: bool) -> None:
    """Print how the search ended, and warn of no true maximum."""
    found = fitted.batch
    if disp:
        said = fitted.convergence_message or f"Found a {fitted.estimator.optimum}."
        print(f"{said} Log-likelihood {fitted.llf:.6f} after {found.iterations[0]} iterations.")
    if warn_convergence and not fitted.converged:
        category = ConvergenceWarning if found.status[0] == Status.UNFINISHED else BoundaryWarning
        warn(f"{fitted.convergence_message} {advice(fitted)}", category)
    elif warn_convergence and (overflow := out_of_range(fitted, 1e307)):
        warn(overflow)
