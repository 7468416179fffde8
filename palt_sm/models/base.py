"""What all the models share."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from palt_sm._common import INTERCEPTS, Array, DataError, quiet
from palt_sm._refusals import require
from palt_sm._typing import (
    CauseLike,
    FrameLike,
    Hypotheses,
    ParamsLike,
    PriorsLike,
    SeedLike,
    TimesLike,
    Which,
)
from palt_sm.engine.set_aside import fit_supported
from palt_sm.engine.solve import MAXITER
from palt_sm.families.family import FamiliesLike
from palt_sm.inference import predictions
from palt_sm.inference.bayes import Priors, one_posterior
from palt_sm.inference.checks import comparison
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inputs import arguments
from palt_sm.inputs.estimators import EstimatorLike, read_estimator
from palt_sm.inputs.formula import ModelFrame
from palt_sm.inputs.schedule import Schedule
from palt_sm.inputs.units import Reading, read_causes, read_shared
from palt_sm.kinds.base import TestKind
from palt_sm.kinds.causes import Causes
from palt_sm.models import fitting, overrides, saving
from palt_sm.models.data_attributes import DataAttributes
from palt_sm.models.fitting import CovType, Solver
from palt_sm.models.likelihood_methods import LikelihoodMethods
from palt_sm.models.posterior import Posterior
from palt_sm.models.results import PALTResults

Model = TypeVar("Model", bound="LifeModel")


class LifeModel(LikelihoodMethods):
    """The base of the life-test models. Parameters are on their natural scale throughout.

    A subclass may override `loglike`, `loglikeobs` or `nloglikeobs`, and that is then what is
    fitted. It may give `score` and `hessian` too.
    """

    _kind_class: ClassVar[type[TestKind]]
    _origin: fitting.Origin | None = None

    @classmethod
    def _model_frame(
        cls, text: Any, data: Any, subset: Any, scope: Mapping[str, Any], drop_cols: Any
    ) -> ModelFrame:
        return ModelFrame.from_formula(text, data, subset, scope, drop_cols)

    def _begin(
        self,
        family: Any,
        kind: TestKind,
        source: ModelFrame,
        reading: Reading,
        cause: Any,
        shared: Any,
    ) -> None:
        if cause is not None:
            records, column = reading.data.records, source.table.column(cause, "cause")
            codes, labels, said = read_causes(
                column.take(reading.kept), records, reading.has_status
            )
            records.cause = np.where(records.failed, records.spread(codes), -1)
            kind.causes = Causes(str(column.name), labels, read_shared(shared))
            reading.warn(said)
        elif shared is not None:
            raise DataError("shared= names what several causes have in common, so it needs cause=.")
        self._adopt(ModelSpec.of(family, kind, reading.data, reading.n_missing, reading.n_empty))
        self.data.table = source.table.detached()
        self._origin = (self.data.table, reading.kept)

    def _adopt(self, spec: ModelSpec) -> None:
        """Present a test as statsmodels expects of a model."""
        theirs = set(vars(self))
        self._spec, layout = spec, spec.layout
        endog, exog = np.ones(1), None
        if spec.observed is not None:
            records = spec.observed.records
            endog = records.time[: records.n_rows]
            exog = (
                records.exog[: records.n_rows, : len(layout.parts[0].terms)]
                if layout.terms
                else None
            )
        super().__init__(endog, exog, hasconst=False)
        if spec.observed is None:
            self.endog = self.data.endog = self.data.orig_endog = None
        self.data.xnames, self.data.ynames = list(layout.names), spec.kind.time_name
        self.family, self.formula = spec.family, spec.kind.design.formula
        self.nobs, self.nparams = spec.nobs, layout.size
        self.k_extra = layout.size - len(layout.terms)
        each = spec.kind.scale_in_terms * sum(part.constant is not None for part in layout.parts)
        self.k_constant = 1 if set(layout.shared) & set(INTERCEPTS) else each
        self.df_model = len(layout.terms + layout.shape_terms + layout.factors) - self.k_constant
        self.df_resid = spec.nobs - layout.size
        self._ours = {*vars(self), "_ours", "_origin", "_missing_likelihood"} - theirs

    def _handle_data(self, endog: Any, exog: Any, *args: Any, **kwargs: Any) -> DataAttributes:
        return DataAttributes(self._spec, endog, exog)

    def initialize(self) -> None:
        """Do nothing: the model is complete once it is constructed."""

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return saving.reduce(self)

    def __copy__(self: Model) -> Model:
        out = object.__new__(type(self))
        out.__dict__.update(vars(self))
        return out

    def __deepcopy__(self: Model, memo: dict[int, Any]) -> Model:
        return saving.deep_copy(self, self._spec, memo)

    @quiet
    def predict(
        self,
        params: ParamsLike,
        exog: FrameLike | None = None,
        which: Which = "median",
        *,
        q: ArrayLike | None = None,
        time: TimesLike | None = None,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
    ) -> Array:
        """Predict at any `params`. The other arguments are those of `PALTResults.predict`."""
        question = predictions.for_rows(self._spec, exog, which, q, time, schedule, cause)
        return predictions.point_values(question, self._values(params)[1])

    def fit(
        self,
        start_params: ParamsLike | None = None,
        method: Solver = "newton",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[[Array], Any] | None = None,
        retall: bool = False,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        warn_convergence: bool = True,
        estimator: EstimatorLike = "ml",
        **tolerances: Any,
    ) -> PALTResults:
        """Fit by maximum likelihood, or by another `estimator`.

        Parameters
        ----------
        start_params : array_like or dict, optional
            Not needed. If given, they are tried before the starts that the data suggest.
        method : str
            Any of statsmodels' names. All use the same safeguarded Newton solver.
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
        cov_type : {"nonrobust", "HC0", "cluster"}
            The inverse of the observed information, or a sandwich covariance.
        cov_kwds : dict, optional
            Clusters need ``{"groups": column}``, and take ``"use_correction"`` too.
        use_t : bool, optional
            Use Student's t in tests and Wald intervals.
        warn_convergence : bool
            Warn if there is no interior maximum.
        estimator : {"ml", "spacings", "least_squares"} or Divergence
            Maximum likelihood, maximum product of spacings, or least squares on plotting positions.
            The last two need exact failure times, in groups of several like units. A `Divergence`
            is robust, and needs inspections.
        **tolerances
            Those of statsmodels' solvers, which are ignored: the search runs to full precision.

        Returns
        -------
        PALTResults

        Warns
        -----
        BoundaryWarning
            If the likelihood has no interior maximum.

        Raises
        ------
        DataError
            If the terms are collinear.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> model.fit(cov_type="HC0").bse.round(2).to_dict()
        {'shape': 0.28, 'scale': 2.07, 'accel': 6.73}
        """
        return self.fit_constrained(
            {},
            start_params,
            method=method,
            maxiter=maxiter,
            disp=disp,
            callback=callback,
            retall=retall,
            cov_type=cov_type,
            cov_kwds=cov_kwds,
            use_t=use_t,
            warn_convergence=warn_convergence,
            estimator=estimator,
            **tolerances,
        )

    @quiet
    def fit_constrained(
        self,
        constraints: Hypotheses,
        start_params: ParamsLike | None = None,
        *,
        method: Solver = "newton",
        maxiter: int | None = None,
        disp: bool = False,
        callback: Callable[[Array], Any] | None = None,
        retall: bool = False,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        warn_convergence: bool = True,
        estimator: EstimatorLike = "ml",
        **tolerances: Any,
    ) -> PALTResults:
        """Fit with some parameters held at known values.

        Only the free terms need be estimable, so a known coefficient lets one stress level suffice.

        Parameters
        ----------
        constraints : dict or str
            Such as ``{"shape": 2}`` or ``"shape = 2"``.
        start_params : array_like or dict, optional
            Start values for all the parameters.
        method, maxiter, disp, callback, retall, cov_type, cov_kwds, use_t, warn_convergence
            As for `fit`.
        estimator : str or Divergence
            As for `fit`.

        Returns
        -------
        PALTResults
            Fixed parameters have a standard error of 0, and do not count in AIC or BIC.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> model.fit_constrained({"shape": 1}).params.round(2).to_dict()
        {'shape': 1.0, 'scale': 8.47, 'accel': 15.5}
        """
        fitting.check_solver(method, tolerances)
        spec, layout = self._spec, self._spec.layout
        fixed, start, points = fitting.held_values(spec, constraints), None, []
        if start_params is not None:
            start = layout.internal(arguments.all_parameters(layout, start_params)[None])
        chosen = self._ml_estimator().chosen(read_estimator(estimator, fixed), spec, start)

        def record(x: Array) -> None:
            for params in layout.natural(x):
                points.append(params)
                if callback is not None:
                    callback(params)

        search = {
            "start": start,
            "all_starts": start is not None,
            "maxiter": MAXITER if maxiter is None else arguments.whole(maxiter, "maxiter", 0),
            "callback": record if retall or callback is not None else None,
        }
        found, set_aside = fit_supported(chosen, spec.likelihood, spec.data.records, **search)
        # A user's family that was not known to have invalid values now keeps clear of them.
        if not spec.likelihood.smooth and layout.fault(found.x):
            found, set_aside = fit_supported(chosen, spec.likelihood, spec.data.records, **search)
        fitted = MLE(spec, found, chosen, set_aside=set_aside)
        n_clusters = fitting.set_covariance(fitted, cov_type, cov_kwds, self._origin)
        if use_t:
            fitted.dof = spec.nobs - fitted.n_free if n_clusters is None else n_clusters - 1
        fitting.announce(fitted, disp, warn_convergence)
        results = PALTResults(self, fitted)
        if retall:
            results.mle_retvals["allvecs"] = points
        return results

    def fit_bayes(
        self, priors: PriorsLike | None = None, draws: int = 4000, rng: SeedLike | None = None
    ) -> Posterior:
        """Draw from the posterior.

        Parameters
        ----------
        priors : dict, optional
            A frozen scipy distribution for each parameter that has one, as users see it, or a
            number to hold it at. The others are flat, on the log scale if they are positive. A
            `Quantile` as a key puts the prior on that life, in place of the scale or intercept.
            ``"accel"`` stands for every factor, and a plain name for that parameter of every cause.
        draws : int
            They are thinned until they are worth at least a third as many independent ones.
        rng : int or numpy.random.Generator, optional

        Returns
        -------
        Posterior

        Warns
        -----
        UserWarning
            If the draws cannot be trusted.

        Raises
        ------
        DataError
            If the posterior is improper. The message names the parameter that needs a prior.

        Examples
        --------
        >>> from scipy import stats
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> posterior = model.fit_bayes({"accel": stats.lognorm(1, scale=10)}, rng=0)
        >>> posterior.params[["shape"]].round(1).to_dict()
        {'shape': 1.1}
        """
        spec, estimator = self._spec, self._ml_estimator()
        known = Priors(spec.layout, spec.kind, priors, None if spec.kind.variables else {})
        estimator.check(spec.data.records)
        likelihood = estimator.objective(spec.likelihood, spec.data.records)
        return Posterior(self, known, one_posterior(likelihood, known, draws, rng))

    def _without_data(self: Model) -> Model:
        """A copy that has no rows."""
        model = object.__new__(type(self))
        model._adopt(self._spec.without_data())
        model._missing_likelihood = self._missing_likelihood
        return model

    def _ml_estimator(self) -> overrides.ModelEstimator:
        return overrides.estimator_of(self)

    def compare_families(self, families: Iterable[FamiliesLike] | None = None) -> pd.DataFrame:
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

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> model.compare_families(["weibull", "lognormal"])["aic"].round(1).to_dict()
        {'lognormal': 117.7, 'weibull': 117.8}
        """
        require("compare_families", self._ml_estimator().features(None))
        return comparison.compare_families(self._spec, families)
