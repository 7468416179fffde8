"""Predictions row by row, as statsmodels gives them: `predict` and `get_prediction`."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any, Generic

import pandas as pd
from numpy.typing import ArrayLike

from palt_sm._common import Array
from palt_sm._typing import CauseLike, FrameLike, SeedLike, Side, TimesLike, Which
from palt_sm.inference.intervals import Interval, replay_options
from palt_sm.inference.predictions.public_methods import DEFAULT, Method, Questions
from palt_sm.inference.predictions.question import (
    for_rows,
)
from palt_sm.inputs.schedule import Schedule
from palt_sm.planning.base import Plan


class Prediction(Generic[Method]):
    """Row-by-row predictions with their uncertainty, from ``get_prediction``.

    Attributes
    ----------
    predicted : Series
        The estimates.
    se : Series
        Their standard errors.
    """

    def __init__(self, frame: Callable[[Interval], pd.DataFrame], method: str) -> None:
        self._frame, self._method = frame, method
        first = frame(Interval(method))
        self.predicted, self.se = first["estimate"], first["se"]

    def summary_frame(
        self,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The predictions with their intervals.

        Parameters
        ----------
        alpha, method, side, nrep, rng, plan, n_jobs, progress
            As for ``quantile``. A bootstrap and a posterior have their own default `method`.

        Returns
        -------
        DataFrame
            With statsmodels' columns: ``predicted, se, ci_lower, ci_upper``.
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        interval = Interval.asked(self._method if method == "log" else method, alpha, side, replay)
        return self._frame(interval).set_axis(["predicted", "se", "ci_lower", "ci_upper"], axis=1)

    def conf_int(
        self,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> Array:
        """The limits of `summary_frame`, as an array with a row for each prediction."""
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        return self.summary_frame(alpha, method, side=side, **replay).to_numpy()[:, 2:]


class RowQuestions(Questions[Method]):
    """`Questions`, and predictions for rows."""

    def predict(
        self,
        exog: FrameLike | None = None,
        which: Which = "median",
        *,
        q: ArrayLike | None = None,
        time: TimesLike | None = None,
        transform: bool = True,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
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

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("motorettes")
        >>> law = "time ~ arrhenius(celsius)"
        >>> model = palt.ConstantStressALT.from_formula(law, data, status="failed")
        >>> model.fit().predict({"celsius": [150, 190]}, "cdf", time=2000).round(3).tolist()
        [0.002, 0.586]
        """
        table = self.get_prediction(
            exog, which, q=q, time=time, transform=transform, schedule=schedule, cause=cause
        )
        return table.predicted.rename(which)

    def get_prediction(
        self,
        exog: FrameLike | None = None,
        which: Which = "median",
        *,
        q: ArrayLike | None = None,
        time: TimesLike | None = None,
        transform: bool = True,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
    ) -> Prediction[Method]:
        """Predict with standard errors and intervals. The arguments are those of `predict`.

        Returns
        -------
        Prediction
            Call its ``summary_frame()``.
        """
        answer = self._for_rows(transform, exog, which, q, time, schedule, cause)
        return Prediction(answer, self._method)

    def _for_rows(self, transform: bool, *asked: Any) -> Callable[[Interval], pd.DataFrame]:
        if not transform:
            raise NotImplementedError("Pass the formula's variables, and leave transform=True.")
        return functools.partial(self._answer, for_rows(self._spec, *asked))
