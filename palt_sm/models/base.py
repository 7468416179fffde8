"""What the three models share."""

from __future__ import annotations

import sys
from collections import ChainMap
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from palt_sm._common import Array, DataError, quiet
from palt_sm.inference import comparison, predictions
from palt_sm.inference.lifetest import ModelSpec, Observed
from palt_sm.inputs import arguments
from palt_sm.inputs.setup import Setup
from palt_sm.inputs.survival_data import ModelFrame, Tidy
from palt_sm.models import fitting, saving
from palt_sm.models.results import PALTResults

Model = TypeVar("Model", bound="LifeModel")

SHARED_PARAMETERS = """\
    endog : array_like
        Each row's time on test. Timedeltas are read as hours.
    exog : array_like, optional
        Covariates, whose coefficients add to log life.
    family : str, Family or scipy.stats distribution
        The life distribution at use conditions.
    status : str or array_like, optional
        1 for a failure, 0 for a unit still working. Default: all failed.
    removed : str or array_like, optional
        Further units withdrawn, still working, at this row's time.
    freq_weights : str or array_like, optional
        The units that this row stands for, not counting those `removed`.
    last_ok : str or array_like, optional
        For a failure found at an inspection, when the unit was last seen working. 0 means before
        the first inspection, and an empty value an exact time.
    entry : str or array_like, optional
        The age at which the unit came under observation.
    missing : {"drop", "raise"}
        What to do with a row that has a missing value in a used column."""


def with_shared_parameters(cls: type[Model]) -> type[Model]:
    """Put the shared parameters into a model's docstring."""
    text = cls.__doc__ or ""
    indented = "    {shared}" in text  # Python 3.13 strips a docstring's indentation
    shared = SHARED_PARAMETERS if indented else SHARED_PARAMETERS.replace("\n    ", "\n")
    cls.__doc__ = text.replace("{shared}", shared.lstrip())
    saving.MODELS[cls.__name__] = cls
    return cls


def _scope(eval_env: Any) -> Mapping[str, Any]:
    """The variables of the caller of `from_formula`."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if hasattr(eval_env, "namespace"):
        return eval_env.namespace
    if eval_env == -1:
        return {}
    frame = sys._getframe(2 + (eval_env or 0))
    return ChainMap(frame.f_locals, frame.f_globals)


class LifeModel(GenericLikelihoodModel):
    """The base of the life-test models. Parameters are on their natural scale throughout."""

    _test: ModelSpec
    _origin: fitting.Origin | None = None

    @classmethod
    def from_formula(
        cls: type[Model],
        formula: str,
        data: Any,
        subset: Any = None,
        drop_cols: Any = None,
        *,
        eval_env: Any = 0,
        **kwargs: Any,
    ) -> Model:
        """Create the model from a formula and a table.

        Parameters
        ----------
        formula : str
            The time, then any terms: ``"time ~ 1"``, ``"time ~ arrhenius(celsius)"``.
        data : DataFrame, dict or polars frame
            It is never changed.
        subset : array_like, optional
            Row labels or a boolean mask.
        drop_cols : list of str, optional
            Columns of the design to leave out.
        eval_env : int or dict
            How many frames above the caller to look for the formula's other variables.
        **kwargs
            The keywords of the class. Those that take an array also take a column name.

        Returns
        -------
        model
        """
        source = ModelFrame.from_formula(formula, data, subset, _scope(eval_env), drop_cols)
        return cls(source, **kwargs)

    def _begin(self, family: Any, setup: Setup, source: ModelFrame, tidy: Tidy) -> None:
        setup.time_name, setup.hours = source.time.name, source.hours
        observed = Observed(tidy.records, tidy.variables, tidy.index)
        self._adopt(ModelSpec.of(family, setup, observed, tidy.n_missing, tidy.n_empty))
        self._origin = (source.table, tidy.kept)

    def _adopt(self, test: ModelSpec) -> None:
        """Present a test as statsmodels expects of a model."""
        self._test, layout = test, test.layout
        endog, exog = np.ones(1), None
        if test.observed is not None:
            records = test.observed.records
            endog = records.time[: records.n_rows]
            exog = records.exog[: records.n_rows] if layout.terms else None
        super().__init__(endog, exog, hasconst=False)
        if test.observed is None:
            self.endog = self.data.endog = self.data.orig_endog = None
        self.data.xnames, self.data.ynames = list(layout.names), test.setup.time_name
        self.family, self.formula = test.family, test.setup.design.formula
        self.nobs, self.nparams = test.nobs, layout.size
        self.k_extra = layout.size - len(layout.terms)
        self.k_constant = int(layout.regression and layout.constant is not None)
        self.df_model = len(layout.terms) + len(layout.factors) - self.k_constant
        self.df_resid = test.nobs - layout.size

    def initialize(self) -> None:
        """Do nothing: the model is complete once it is constructed."""

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return saving.reduce(self)

    def _values(self, params: Any) -> tuple[Array, Array]:
        layout = self._test.layout
        if isinstance(params, pd.Series) and isinstance(params.index, pd.RangeIndex):
            params = params.to_numpy()
        if isinstance(params, (Mapping, pd.Series)):
            values = arguments.all_parameters(layout, params)
        else:
            values = np.asarray(params, float)
        if values.shape != (layout.size,):
            raise DataError(f"Expected {layout.size} parameters: {layout.names}.")
        return values, layout.internal(values[None])

    @quiet
    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`, given in order or by name; -inf outside their range."""
        likelihood = self._test.likelihood
        value = likelihood.value(self._values(params)[1], np.zeros(1, int)) + likelihood.offset
        return -np.inf if np.isnan(value[0]) else float(value[0])

    def nloglike(self, params: Any) -> float:
        """Minus the log-likelihood at `params`."""
        return -self.loglike(params)

    @quiet
    def loglikeobs(self, params: Any) -> Array:
        """Each row's share of the log-likelihood at `params`, for all the units on the row."""
        records = self._test.data.records
        return records.by_row(records.contributions(self._test.layout, self._values(params)[1])[0])

    def nloglikeobs(self, params: Any) -> Array:
        """Minus `loglikeobs`."""
        return -self.loglikeobs(params)

    @quiet
    def score(self, params: Any) -> Array:
        """The exact gradient of the log-likelihood at `params`."""
        values, x = self._values(params)
        point = self._test.likelihood(x, np.zeros(1, int))
        return self._test.layout.to_natural_scale(values, point.gradient)[0]

    @quiet
    def score_obs(self, params: Any) -> Array:
        """Each row's share of the score at `params`, for all the units on the row."""
        (values, x), layout, records = (
            self._values(params),
            self._test.layout,
            self._test.data.records,
        )
        return layout.to_natural_scale(values, records.by_row(records.contributions(layout, x)[1]))

    @quiet
    def hessian(self, params: Any) -> Array:
        """The exact Hessian of the log-likelihood at `params`."""
        values, x = self._values(params)
        point = self._test.likelihood(x, np.zeros(1, int))
        return self._test.layout.to_natural_scale(values, point.gradient, point.hessian[0])

    def information(self, params: Any) -> Array:
        """The observed information at `params`: minus the Hessian."""
        return -self.hessian(params)

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use `hessian`."""
        raise NotImplementedError("The Hessian has no single factor per row. Use hessian.")

    def expandparams(self, params: Any) -> NoReturn:
        """Not available: use `fit_constrained`."""
        raise NotImplementedError("To hold parameters fixed, use fit_constrained.")

    reduceparams = expandparams

    @quiet
    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: str = "median",
        *,
        q: Any = None,
        time: Any = None,
    ) -> Array:
        """Predict at any `params`. The other arguments are those of `PALTResults.predict`."""
        question = predictions.for_rows(self._test, exog, which, q, time)
        return predictions.point_values(question, self._values(params)[1])

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        full_output: Any = True,
        disp: Any = False,
        callback: Callable[[Array], Any] | None = None,
        retall: Any = False,
        **kwargs: Any,
    ) -> PALTResults:
        """Fit by maximum likelihood.

        Parameters
        ----------
        start_params : array_like or dict, optional
            Not needed. If given, they are tried before the starts that the data suggest.
        method : str
            Any of statsmodels' names is accepted, and its tolerances too. All use the same
            safeguarded Newton solver, which runs to full precision.
        maxiter : int, optional
            The most iterations from one start. Default 300.
        full_output : bool
            Ignored: `mle_retvals` is always filled.
        disp : bool
            Print how the search ended.
        callback : callable, optional
            Called with the parameters at each point tried.
        retall : bool
            Keep those points, as ``mle_retvals["allvecs"]``.
        **kwargs
            `cov_type` is "nonrobust", "HC0" or "cluster". The last needs
            ``cov_kwds={"groups": column}``, and takes ``"use_correction"`` too. `use_t` asks for
            Student's t, and ``warn_convergence=False`` for no warning.

        Returns
        -------
        PALTResults

        Warns
        -----
        BoundaryWarning
            If the likelihood has no interior maximum.
        """
        options = {"method": method, "maxiter": maxiter, "disp": disp, "callback": callback}
        return self.fit_constrained({}, start_params, retall=retall, **options, **kwargs)

    def fit_constrained(
        self, constraints: Any, start_params: Any = None, **kwargs: Any
    ) -> PALTResults:
        """Fit with some parameters held at known values.

        Parameters
        ----------
        constraints : dict or str
            Such as ``{"shape": 2}`` or ``"shape = 2"``.
        start_params : array_like or dict, optional
            Start values for all the parameters.
        **kwargs
            The other arguments of `fit`.

        Returns
        -------
        PALTResults
            Fixed parameters have a standard error of 0, and do not count in AIC or BIC.
        """
        fitted, trace = fitting.run(self._test, constraints, start_params, self._clusters, **kwargs)
        results = PALTResults(self, fitted)
        results.mle_retvals.update(trace)
        return results

    def _clusters(self, groups: Any) -> Any:
        """The cluster column, for the rows that were kept."""
        return fitting.cluster_column(groups, self._test.data.index, self._origin)

    def compare_families(self, families: Iterable[Any] | None = None) -> pd.DataFrame:
        """Fit several families to the same data, and rank them by AIC.

        Parameters
        ----------
        families : list, optional
            Names, `Family` objects or scipy distributions. Default: all the built-in families.

        Returns
        -------
        DataFrame
            Indexed by family, with ``n_params, llf, aic, aicc, bic, delta_aic, converged`` and
            ``note``, which says why a family has no interior maximum or could not be fitted.
        """
        return comparison.compare_families(self._test, families)
