"""The results of a fit. Each method is thin: the work is done in the layers below."""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from palt_sm._common import choice, warn
from palt_sm.inference import causes, comparison, intervals, predictions, residuals
from palt_sm.inference.bootstrap import Bootstrap, bootstrap
from palt_sm.inference.common_shape import ShapeTest, common_shape
from palt_sm.inference.goodness import gof
from palt_sm.inference.life_stress import life_stress
from palt_sm.models import saving
from palt_sm.models.display import DisplayResults
from palt_sm.models.wald_results import WaldResults


class PALTResults(DisplayResults, WaldResults):
    """The fit of a life test.

    It has statsmodels' usual attributes and tests, labelled and on the natural scale.

    The methods that predict share these arguments. `at` is a dict or DataFrame of conditions: the
    formula's variables, and the stress column or ``step``; a stress left out means use conditions.
    `alpha` is one minus the confidence level. `method` is "log", the delta method on a scale that
    keeps the limits in range ("wald" means the same here), or "profile". With a life-stress law,
    `schedule` is a `Schedule` that units follow, and `at` then gives only the other variables.
    With several causes, `cause` names one or a list, and asks about life if only those acted.
    `survived` is an age at which the unit is known to work; times and answers stay total ages.

    Attributes
    ----------
    converged : bool
        Whether an interior maximum was found.
    boundary : list of str
        The parameters that run off to a limit.
    nobs : int
        The number of units.
    """

    @property
    def counts(self) -> pd.DataFrame:
        """The units, failures and survivors of each group, step or test condition."""
        return self._fitted.spec.counts.copy()

    def _answer(self, question: predictions.Question, alpha: float, method: str) -> pd.DataFrame:
        return intervals.answer(self._fitted, question, alpha, method)

    def _at(
        self,
        what: str,
        values: Any,
        at: Any,
        schedule: Any,
        cause: Any,
        alpha: float,
        method: str,
        survived: Any = None,
    ) -> pd.DataFrame:
        spec = self._fitted.spec
        question = predictions.at_conditions(spec, what, values, at, schedule, cause, survived)
        return self._answer(question, alpha, method)

    def acceleration(
        self,
        alpha: float = 0.05,
        method: str = "log",
        *,
        at: Any = None,
        use: Any = None,
        cause: Any = None,
    ) -> pd.DataFrame:
        """The acceleration factors, each with its likelihood-ratio test against 1.

        Parameters
        ----------
        alpha : float
        method : {"log", "wald", "profile"}
        at, use : dict or DataFrame, optional
            For a life-stress law only: the stressed conditions (default: those tested), and the
            use conditions.
        cause : label or list, optional
            With several causes, each has its own factors: give only these causes'.

        Returns
        -------
        DataFrame
            A row for each factor: ``estimate, se, lower, upper, lr, pvalue``.
        """
        if self.cov_type != "nonrobust":
            warn(comparison.NOT_ROBUST)
        return comparison.acceleration(self._fitted, alpha, method, at, use, cause)

    def quantile(
        self,
        q: Any,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log",
        *,
        schedule: Any = None,
        cause: Any = None,
        survived: Any = None,
    ) -> pd.DataFrame:
        """The times by which given shares of units fail.

        Parameters
        ----------
        q : float or list of float
            Probabilities of failure: 0.1 is the B10 life.
        at, alpha, method, schedule, cause, survived
            See the class.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, for each condition and probability.
        """
        return self._at("quantile", q, at, schedule, cause, alpha, method, survived)

    def reliability(
        self,
        times: Any,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log",
        *,
        schedule: Any = None,
        cause: Any = None,
        survived: Any = None,
    ) -> pd.DataFrame:
        """The probability of surviving to given times.

        Parameters
        ----------
        times : float or list of float
        at, alpha, method, schedule, cause, survived
            See the class.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, for each condition and time.
        """
        return self._at("reliability", times, at, schedule, cause, alpha, method, survived)

    def hazard(
        self,
        times: Any,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log",
        *,
        schedule: Any = None,
        cause: Any = None,
    ) -> pd.DataFrame:
        """The failure rate at given times, all above 0. See `reliability`."""
        return self._at("hazard", times, at, schedule, cause, alpha, method)

    def mean_life(
        self,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log",
        *,
        schedule: Any = None,
        cause: Any = None,
        survived: Any = None,
    ) -> pd.DataFrame:
        """Mean life, which is ``inf`` if the tail is too heavy for a mean. See `quantile`."""
        return self._at("mean", None, at, schedule, cause, alpha, method, survived)

    def incidence(
        self,
        times: Any,
        at: Any = None,
        cause: Any = None,
        alpha: float = 0.05,
        method: str = "log",
        *,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """The probability of having failed from a cause by given times, with the others acting.

        Parameters
        ----------
        times : float or list of float
        cause : label or list, optional
            Default: each cause in turn.
        at, alpha, method, schedule
            See the class.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, for each cause, condition and time.
        """
        question = predictions.of_incidence(self._fitted.spec, times, at, cause, schedule)
        return self._answer(question, alpha, method)

    def predict(
        self,
        exog: Any = None,
        which: str = "median",
        *,
        q: Any = None,
        time: Any = None,
        transform: bool = True,
        schedule: Any = None,
        cause: Any = None,
    ) -> pd.Series:
        """Predict for each row, under its own stress.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            New rows, with the formula's variables and the stress column. Default: the rows fitted.
            Step-stress rows follow the test's steps, unless a ``step`` column holds them in one.
            Likewise, rows follow the test's schedule unless they give its stresses.
        which : {"median", "mean", "scale", "quantile", "reliability", "cdf", "hazard"}
            "scale" is the family's scale under the stress that the row starts at.
        q : float or array_like, optional
            The probability, for "quantile".
        time : float, array_like or str, optional
            For "reliability", "cdf" and "hazard". Default: each row's own time.
        transform : bool
            Must stay true: new rows always pass through the formula.
        schedule : Schedule, optional
            With a life-stress law, the stress that the new rows follow instead.
        cause : label or list, optional
            Predict as if only these causes acted.

        Returns
        -------
        Series
            With the rows' labels, and NaN where a condition is missing.
        """
        table = self.get_prediction(
            exog, which, q=q, time=time, transform=transform, schedule=schedule, cause=cause
        )
        return table.predicted.rename(which)

    def get_prediction(
        self,
        exog: Any = None,
        which: str = "median",
        *,
        q: Any = None,
        time: Any = None,
        transform: bool = True,
        schedule: Any = None,
        cause: Any = None,
    ) -> predictions.Prediction:
        """Predict with standard errors and intervals. The arguments are those of `predict`.

        Returns
        -------
        Prediction
            Call its ``summary_frame()``.
        """
        if not transform:
            raise NotImplementedError("Pass the formula's variables, and leave transform=True.")
        question = predictions.for_rows(self._fitted.spec, exog, which, q, time, schedule, cause)
        return predictions.Prediction(partial(intervals.answer, self._fitted, question))

    @property
    def resid_cox_snell(self) -> pd.Series:
        """Each row's fitted cumulative hazard, which should be a censored exponential sample.

        It counts from `entry`. For an interval, it is the expected value within the interval.
        """
        return residuals.residuals(self._fitted, "cox_snell")

    @property
    def resid_martingale(self) -> pd.Series:
        """Each row's status less its Cox-Snell residual."""
        return residuals.residuals(self._fitted, "martingale")

    @property
    def resid_deviance(self) -> pd.Series:
        """The martingale residuals, transformed to be more nearly symmetric."""
        return residuals.residuals(self._fitted, "deviance")

    def test_common_shape(self) -> ShapeTest:
        """Test that stress only rescales time, against shapes that differ.

        The alternative is the fit's own `shape_formula`, if it has one. Otherwise it is a shape for
        each stress level, where each has its own scale under both hypotheses and levels with no
        failure do not count. In a step-stress test, the levels are those of the covariates or of
        the units' own change times.

        If some level has too few failures for a shape of its own, as under a continuous stress,
        the shape follows the formula's terms instead. Failing that, such levels are left out.

        Returns
        -------
        statistic, pvalue, df : named tuple
            Of the likelihood-ratio test. Its attribute ``alternative`` says which one was made.
        """
        return common_shape(self._fitted)

    def test_life_stress(self) -> comparison.RatioTest:
        """Test the life-stress law, against a free scale at each tested condition.

        Returns
        -------
        statistic, pvalue, df : named tuple
            Of the likelihood-ratio test. A small p-value warns against extrapolating by this law.
        """
        return life_stress(self._fitted)

    def test_common_acceleration(self) -> comparison.RatioTest:
        """Test that stress speeds up every cause alike.

        The causes then share their factors or, in a life-stress law, every term but the intercept.

        Returns
        -------
        statistic, pvalue, df : named tuple
            Of the likelihood-ratio test.
        """
        return causes.common_acceleration(self._fitted)

    def residuals(self, kind: str = "deviance", cause: Any = None) -> pd.Series:
        """The residuals of the whole unit, or of some causes with the others' failures censored.

        Parameters
        ----------
        kind : {"deviance", "martingale", "cox_snell"}
        cause : label or list, optional
            A masked failure counts for these causes' share of the fitted hazard at its time.

        Returns
        -------
        Series
        """
        choice("kind of residual", kind, ("deviance", "martingale", "cox_snell"))
        return residuals.residuals(causes.with_only(self._fitted, cause), kind)

    def bootstrap(
        self,
        nrep: int = 1000,
        kind: str = "parametric",
        plan: Any = None,
        rng: Any = None,
        n_jobs: int | None = 1,
        *,
        progress: bool | None = None,
    ) -> Bootstrap:
        """Refit the model to many replicates of the test.

        Parameters
        ----------
        nrep : int
        kind : {"parametric", "cases"}
            Replay the test from the fitted model, or resample its units within stress groups.
        plan : plan, optional
            The test to replay. By default it is read from the data, which cannot reveal a hybrid
            scheme; the result shows what was read.
        rng : int or numpy.random.Generator, optional
            A seed gives the same result with any `n_jobs`.
        n_jobs : int
            Workers, through joblib; -1 for all.
        progress : bool, optional
            Show a progress bar. Default: once a run has taken three seconds.

        Returns
        -------
        Bootstrap
        """
        return bootstrap(self._fitted, nrep, kind, plan, rng, n_jobs, progress)

    def gof(
        self,
        nrep: int = 1000,
        rng: Any = None,
        plan: Any = None,
        n_jobs: int | None = 1,
        *,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Test the fit by the Kolmogorov-Smirnov and Anderson-Darling statistics.

        The p-values come from the parametric bootstrap, whose arguments these are, and so allow
        for censoring and estimation. If the times are coarsely rounded, so are the replicates, as
        ``attrs["rounding"]`` then says.

        Returns
        -------
        DataFrame
            Rows ``ks`` and ``ad``, with ``statistic, pvalue, nrep, n_failed``.
        """
        return gof(self._fitted, nrep, rng, plan, n_jobs, progress)

    def __reduce__(self) -> tuple[Callable[..., Any], tuple[Any, ...]]:
        return saving.reduce(self.model, self._fitted)

    def __copy__(self) -> PALTResults:
        return PALTResults(self.model, self._fitted)

    def __deepcopy__(self, memo: dict[int, Any]) -> PALTResults:
        return saving.deep_copy(self, self._fitted.spec, memo)

    def remove_data(self) -> None:
        """Drop every row of data, keeping the estimates, the summary and predictions for new rows.

        The model that was fitted is left whole: these results get a copy of it without the data.
        """
        fitted = self._fitted
        if fitted.spec.observed is None:
            return
        comparison.remember(fitted)
        model = object.__new__(type(self.model))
        model._adopt(fitted.spec.without_data())
        model._missing_likelihood = self.model._missing_likelihood
        self.model, self._fitted = model, replace(fitted, spec=model._spec, maximised=None)
        self.endog = self.exog = None

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save the results, in a form that later versions can read.

        Parameters
        ----------
        fname : str, path or binary file
        remove_data : bool
            Leave the data out of the file.

        Warns
        -----
        UserWarning
            If the formula or family uses something that another process cannot import.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        saving.save(results, fname)

    @classmethod
    def load(cls, fname: Any) -> PALTResults:
        """Read saved results. See `palt_sm.load`."""
        return saving.load(fname)


saving.MODELS["PALTResults"] = PALTResults
