"""The part of the results that statsmodels users already know."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special
from statsmodels.base.model import GenericLikelihoodModelResults, LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from palt_sm._common import INTERCEPTS, Array, DataError, listing, quiet, unknown
from palt_sm._refusals import Unsupported
from palt_sm._typing import FitMethod, Hypotheses, SeedLike, Side
from palt_sm.engine.quantities import Parameters
from palt_sm.inference import intervals
from palt_sm.inference.checks import comparison
from palt_sm.inference.fitted import MLE, residuals
from palt_sm.inference.intervals import Interval, replay_options
from palt_sm.inputs.arguments import significance
from palt_sm.inputs.estimators import Divergence, as_asked
from palt_sm.models.fitting import linear_constraint
from palt_sm.planning.base import Plan


def _criterion(name: str, doc: str) -> Any:
    def value(self: WaldResults) -> float:
        self._fitted.require(name)
        return comparison.criteria(self._fitted)[name]

    return property(value, doc=doc)


# Cached, because building an index of text takes as long as a small fit's iteration.
_index = lru_cache(maxsize=64)(pd.Index)


class WaldResults(GenericLikelihoodModelResults):
    """Estimates, covariances and Wald tests, all labelled and on the natural scale."""

    scale = 1.0

    def __init__(self, model: Any, fitted: MLE) -> None:
        self.model, self._fitted, layout = model, fitted, fitted.spec.layout
        self.endog, self.exog, self.nobs = model.endog, model.exog, fitted.spec.nobs
        self.k_constant, self.df_resid = model.k_constant, self.nobs - fitted.n_free
        self.df_model = model.df_model
        if fitted.fixed:
            effects = {*layout.terms, *layout.shape_terms, *layout.factors}
            effects -= {layout.named(k, name) for k in layout.acting for name in INTERCEPTS}
            self.df_model -= len(effects & set(fitted.fixed))
        self.converged = fitted.converged
        self.cov_kwds = {"description": f"Covariance type: {fitted.cov_type}"}
        self.mle_retvals: dict[str, Any] = {
            "converged": self.converged,
            "iterations": int(fitted.batch.iterations[0]),
        }
        self.mle_settings = {"optimizer": "newton"}

    def initialize(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: results come from `fit`."""
        raise NotImplementedError("Results cannot be initialised again. Use model.fit.")

    def get_nlfun(self, fun: Callable[..., object]) -> NoReturn:
        """Not available: use `quantile`, `reliability` or `get_prediction`."""
        raise NotImplementedError("Use quantile, reliability or get_prediction.")

    @property
    def cov_type(self) -> str:
        """The kind of covariance that `fit` was asked for."""
        return self._fitted.cov_type

    @cov_type.setter
    def cov_type(self, value: str) -> None:
        if value != self.cov_type:  # statsmodels' get_robustcov_results starts so
            raise Unsupported(f"Results keep their covariance. Use model.fit(cov_type={value!r}).")

    @property
    def estimator(self) -> str | Divergence:
        """The estimator, as `fit` takes it."""
        return as_asked(self._fitted.estimator)

    @property
    def use_t(self) -> bool:
        """Whether tests and Wald intervals use Student's t."""
        return self._fitted.dof is not None

    @use_t.setter
    def use_t(self, value: bool) -> None:
        self._fitted = replace(
            self._fitted, dof=(self._fitted.dof or self.df_resid) if value else None
        )

    @property
    def _names(self) -> pd.Index:
        return _index(tuple(self._fitted.spec.layout.names)).view()

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._names, copy=True)

    def _frame(self, values: Array) -> pd.DataFrame:
        names = self._names
        return pd.DataFrame(values, index=names, columns=names, copy=False)

    @property
    def params(self) -> pd.Series:
        """The estimates. For a name in `boundary`, only where the search stopped."""
        return self._series(self._fitted.params)

    @property
    def boundary(self) -> list[str]:
        """The parameters that run off to a limit, or that the data do not determine."""
        return self._fitted.boundary

    @property
    @quiet
    def bse(self) -> pd.Series:
        """The standard errors: NaN for a name in `boundary`, and 0 for a fixed parameter."""
        fitted = self._fitted
        se = fitted.batch.se(fitted.working_jacobian, fitted.cov_sqrt)
        return self._series(fitted.natural_slope * se[0])

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        bse = self.bse
        return self.params / bse.where(bse > 0)

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values against 0. To test a factor against 1, use `acceleration`."""
        size, dof = -self.tvalues.abs(), self._fitted.dof
        return 2 * (special.ndtr(size) if dof is None else special.stdtr(dof, size))

    llf = _criterion("llf", "The log-likelihood at the estimates, without combinatorial constants.")
    aic = _criterion("aic", "Akaike's criterion, counting every free parameter.")
    aicc = _criterion("aicc", "AIC with the small-sample correction, for `nobs` units.")
    bic = _criterion("bic", "The Bayesian criterion, for `nobs` units.")

    @property
    def df_modelwc(self) -> int:
        """The number of free parameters."""
        return self._fitted.n_free

    @property
    def llnull(self) -> float:
        """The log-likelihood of the same family with no terms and no acceleration."""
        return comparison.null_llf(self._fitted)

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against `llnull`; NaN if parameters are fixed."""
        self._fitted.require("llr")
        return np.nan if self._fitted.fixed else max(2 * (self.llf - self.llnull), 0.0)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`; NaN if the null model is not a special case."""
        self._fitted.require("llr_pvalue")
        spec = self._fitted.spec
        nested = not spec.kind.scale_in_terms or spec.layout.parts[0].constant is not None
        return comparison.ratio_test(self.llr / 2, self.df_model if nested else 0).pvalue

    def _covariance(self, cov_sqrt: Array | None) -> Array:
        return replace(self._fitted, cov_sqrt=cov_sqrt).covariance(self._fitted.jacobian)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The inverse of the observed information."""
        return self._frame(self._covariance(None))

    def cov_params(
        self,
        r_matrix: Hypotheses | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> pd.DataFrame | Array:
        """The covariance of the estimates, labelled. The arguments are statsmodels'."""
        cov = self._fitted.cov_params.copy() if cov_p is None else np.asarray(cov_p)
        cov = cov if scale is None else cov * scale
        if r_matrix is None and column is None and other is None:
            return self._frame(cov)
        if column is not None and np.asarray(column).dtype.kind in "UO":
            return self._frame(cov).loc[column, column]
        return super().cov_params(r_matrix, column, None, cov, other)

    @property
    def score_obsv(self) -> Array:
        """Each row's score at the estimates."""
        return self.model.score_obs(self.params.to_numpy())

    @property
    def hessv(self) -> Array:
        """The Hessian at the estimates."""
        return self.model.hessian(self.params.to_numpy())

    @property
    @quiet
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        fitted = self._fitted
        cov_sqrt = fitted.batch.cov_sqrt[0]
        inverse = np.linalg.pinv(np.nan_to_num(residuals.unit_scores(fitted, "covjac") @ cov_sqrt))
        return self._covariance((cov_sqrt @ inverse)[None])

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, as ``cov_type="HC0"`` gives."""
        scores = residuals.unit_scores(self._fitted, "covjhj")
        return self._covariance(residuals.sandwich_sqrt(self._fitted, scores))

    @property
    def bsejac(self) -> pd.Series:
        """The standard errors from `covjac`."""
        self._fitted.require("bsejac")
        return self._series(np.sqrt(np.diag(self.covjac)))

    @property
    def bsejhj(self) -> pd.Series:
        """The standard errors from `covjhj`."""
        self._fitted.require("bsejhj")
        return self._series(np.sqrt(np.diag(self.covjhj)))

    def conf_int(
        self,
        alpha: float = 0.05,
        method: FitMethod = "wald",
        min_accel: float | None = None,
        *,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Confidence intervals for the parameters.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"wald", "log", "profile", "calibrated"}
            "log" is Wald on the log of each positive parameter. The last two invert the likelihood
            ratio, and are one-sided where the data give only one side. Report "calibrated".
        min_accel : float, optional
            Lift the factors' limits to this, such as 1 if stress cannot lengthen life.
        side, nrep, rng, plan, n_jobs, progress
            As for `quantile`.

        Returns
        -------
        DataFrame
            A row for each parameter, with the lower limit in column 0 and the upper in column 1.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> model.fit().conf_int(method="profile").round(2)
                  0      1
        shape  0.72   1.83
        scale  5.12  15.04
        accel  4.34  38.09
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        fitted, layout = self._fitted, self._fitted.spec.layout
        interval = Interval.asked(method, alpha, side, replay)
        table = intervals.table(fitted, Parameters(layout), interval, self._names)
        return intervals.parameter_limits(layout, fitted.fixed, table, min_accel)

    def _contrasts(self, r_matrix: Any, cov_p: Any) -> tuple[LikelihoodModelResults, Any]:
        """Plain results for the contrasts alone, so that other parameters' NaNs do not spread."""
        matrix, values = linear_constraint(r_matrix, list(self._names))
        if cov_p is None:
            cov = self._fitted.covariance(matrix @ self._fitted.jacobian)
        else:
            cov = matrix @ np.asarray(cov_p) @ matrix.T
        estimates = np.where(matrix != 0, matrix * self._fitted.params, 0.0).sum(axis=1)
        # The least of a model that statsmodels' tests need.
        model = SimpleNamespace(data=SimpleNamespace(cov_names=[f"c{i}" for i in range(len(cov))]))
        plain = LikelihoodModelResults(model, estimates, cov, use_t=self.use_t)
        plain.df_resid = self._fitted.dof or self.df_resid
        return plain, (np.eye(len(matrix)), values)

    @quiet
    def t_test(
        self, r_matrix: Hypotheses, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear hypotheses one by one, such as ``"accel = 1"``, as in statsmodels."""
        self._fitted.require("t_test")
        plain, hypotheses = self._contrasts(r_matrix, cov_p)
        return plain.t_test(hypotheses, use_t=use_t)

    @quiet
    def wald_test(
        self,
        r_matrix: Hypotheses,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, as in statsmodels."""
        self._fitted.require("f_test" if use_f else "wald_test")
        plain, (eye, values) = self._contrasts(r_matrix, cov_p)
        spread = np.sqrt(np.diag(plain.normalized_cov_params))
        if not (spread > 0).all():
            raise DataError("A Wald test cannot involve a fixed parameter or one in boundary.")
        if invcov is None:  # in standard errors, so that the rank does not depend on units
            eye, values = eye / spread, values / spread
        options = {"use_f": use_f, "df_constraints": df_constraints, "scalar": scalar}
        return plain.wald_test((eye, values), invcov=invcov, **options)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypotheses]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> WaldTestResults:
        """Wald tests of each term and family parameter against 0, and of the factors against 1.

        The arguments are statsmodels'. Several factors are tested together, as ``accel``.
        """
        self._fitted.require("wald_test_terms")
        layout = self._fitted.spec.layout
        kind, terms = self._fitted.spec.kind, dict[str, list[str]]()
        for k, cause in enumerate(layout.parts):
            of_cause = kind.design.term_columns() | {name: [name] for name in cause.family.names}
            for shape, design in kind.shape_design.by_shape(cause.family.shapes).items():
                for term, names in design.term_columns().items() if shape in cause.varying else ():
                    of_cause[f"{shape}:{term}"] = [f"{shape}:{name}" for name in names]
            of_cause |= {"accel": cause.factors} if cause.factors else {}
            for term, names in of_cause.items():
                shared = set(names) <= set(layout.shared)
                terms[term if shared else layout.named(k, term)] = [
                    layout.named(k, n) for n in names
                ]
        tested = [(term, names) for term, names in terms.items() if len(names) > skip_single]
        for part in combine_terms or ():
            tested.append(
                (part, [n for term, names in terms.items() if part in term for n in names])
            )
        tests: list[tuple[str, Any]] = [
            (term, {n: float(n in layout.factors) for n in names}) for term, names in tested
        ]
        tests, rows = [*tests, *(extra_constraints or ())], []
        for _, hypotheses in tests:
            df = len(linear_constraint(hypotheses, layout.names)[0])
            try:
                test = self.wald_test(hypotheses)
                rows.append([float(test.statistic), float(test.pvalue), df])
            except DataError:
                rows.append([np.nan, np.nan, df])
        index = [term for term, _ in tests]
        table = pd.DataFrame(rows, index=index, columns=["statistic", "pvalue", "df_constraint"])
        if self.use_t:
            table["df_denom"] = self._fitted.dof
        return WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    @quiet
    def t_test_pairwise(
        self,
        term_name: str,
        method: str = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare all pairs of levels of a categorical term, within each cause."""
        self._fitted.require("t_test_pairwise")
        info = self._fitted.spec.kind.design.info
        terms = {} if info is None else {t.name(): t for t in info.terms if len(t.factors) == 1}
        terms = {n: t for n, t in terms.items() if info.factor_infos[t.factors[0]].categories}
        if term_name not in terms:
            raise unknown("categorical term", term_name, terms)
        term, alpha = terms[term_name], significance(alpha)
        layout, columns = self._fitted.spec.layout, info.column_names[info.term_slices[term]]
        if dropped := [name for name in columns if name not in layout.parts[0].terms]:
            raise DataError(
                f"The levels of {term_name!r} cannot be compared in pairs, since drop_cols left "
                f"out {listing(dropped)}. Use t_test."
            )
        coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
        levels: Any = factor_labels or info.factor_infos[term.factors[0]].categories
        rows = {}
        for k in layout.acting:
            at = self._names.get_indexer([layout.named(k, name) for name in columns])
            shared = set(columns) <= set(layout.shared)
            for i, j in zip(*np.triu_indices(len(coding), 1)):
                label, row = f"{levels[j]}-{levels[i]}", np.zeros(layout.size)
                row[at] = coding[j] - coding[i]
                rows[label if shared else layout.named(k, label)] = row
        labels, contrasts = [*rows], np.array([*rows.values()])
        frame = t_test_multi(self, contrasts, method=method, alpha=alpha, contrast_names=labels)
        return MultiCompResult(
            result_frame=frame,
            contrasts=contrasts,
            term=term,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )

    def compare_lr_test(self, restricted: WaldResults) -> comparison.RatioTest:
        """Test a restricted model against this one by the likelihood ratio.

        Parameters
        ----------
        restricted : PALTResults
            A fit of the same data, of a special case of this model.

        Returns
        -------
        statistic, pvalue, df : named tuple

        Notes
        -----
        A plain family lies on the boundary of its `LimitedFailure` or `Threshold`. The p-value is
        then from the equal mixture of chi-squares on ``df`` and ``df - 1`` degrees of freedom.
        Where that does not hold, it is NaN, and a warning says why.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> exponential = model.fit_constrained({"shape": 1})
        >>> round(model.fit().compare_lr_test(exponential).pvalue, 3)
        0.492
        """
        if not isinstance(restricted, WaldResults):
            raise DataError("restricted must be the results of another palt_sm fit.")
        return comparison.compare_nested(self._fitted, restricted._fitted)
