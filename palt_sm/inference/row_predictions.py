"""Predictions for each row of a table, in statsmodels' form."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from palt_sm._common import Array
from palt_sm.inference import predictions
from palt_sm.inference.interval import Interval
from palt_sm.inference.questions import Questions


class Prediction:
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
        self, alpha: float = 0.05, method: str = "log", *, side: str = "both", **replay: Any
    ) -> pd.DataFrame:
        """The predictions with their intervals.

        Parameters
        ----------
        alpha, method, side, **replay
            As for ``quantile``. A posterior's default is its equal-tailed interval.

        Returns
        -------
        DataFrame
            With statsmodels' columns: ``predicted, se, ci_lower, ci_upper``.
        """
        interval = Interval.asked(self._method if method == "log" else method, alpha, side, replay)
        return self._frame(interval).set_axis(["predicted", "se", "ci_lower", "ci_upper"], axis=1)

    def conf_int(
        self, alpha: float = 0.05, method: str = "log", *, side: str = "both", **replay: Any
    ) -> Array:
        """The limits of `summary_frame`, as an array with a row for each prediction."""
        return self.summary_frame(alpha, method, side=side, **replay).to_numpy()[:, 2:]


class RowQuestions(Questions):
    """`Questions`, and predictions for rows."""

    _quickest: ClassVar[str] = "log"  # the interval method that a plain prediction is made with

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
    ) -> Prediction:
        """Predict with standard errors and intervals. The arguments are those of `predict`.

        Returns
        -------
        Prediction
            Call its ``summary_frame()``.
        """
        if not transform:
            raise NotImplementedError("Pass the formula's variables, and leave transform=True.")
        question = predictions.for_rows(self._spec, exog, which, q, time, schedule, cause)
        return Prediction(partial(self._answer, question), self._quickest)
