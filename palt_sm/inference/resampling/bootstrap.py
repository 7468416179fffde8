"""The bootstrap of one fit."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from palt_sm import _canvas
from palt_sm._common import Array, DataError, choice, quiet, warn
from palt_sm._typing import BootstrapMethod, CauseLike, FrameLike, Side, TimesLike, Which
from palt_sm.engine.quantities import Parameters, Quantity
from palt_sm.engine.solve import BatchMLE
from palt_sm.inference import intervals, predictions
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals import Interval
from palt_sm.inference.predictions import RowQuestions
from palt_sm.inference.replays import Draw, blocks, refit_in_blocks, replay_of
from palt_sm.inference.resampling import replicates
from palt_sm.inputs.schedule import Schedule
from palt_sm.planning.criteria import Text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def bootstrap(
    fitted: MLE,
    nrep: int,
    kind: str,
    plan: Any,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
    by_unit: bool,
) -> Bootstrap:
    """Draw and fit the replicates."""
    nrep, spec, read = blocks.replicates(nrep), fitted.spec, plan is None
    fitted.require("bootstrap")
    draw: Draw
    if choice("kind of bootstrap", kind, ("parametric", "cases")) == "parametric":
        fitted.require("kind='parametric'")
        plan, draw = replay_of(spec, plan, by_unit)
    elif plan is None:
        draw = replicates.cases_of(fitted)
    else:
        raise DataError("plan= is for the parametric bootstrap: kind='cases' follows no plan.")
    keep, run = replicates.with_scores, (nrep, rng, n_jobs, progress)
    fits, scores = zip(*refit_in_blocks(draw, fitted.estimator, fitted.batch.x, keep, *run))
    return Bootstrap(fitted, BatchMLE.joined(fits), np.concatenate(scores), plan, read)


class Bootstrap(RowQuestions[BootstrapMethod], method="log-t"):
    """Bootstrap replicates of a fit, from ``results.bootstrap``.

    Intervals take ``method``: "log-t" (bootstrap-t on the log of a positive quantity), "t",
    "percentile" or "bca". It answers the questions that a fit does in the same shape, but for
    `predict`, `params` and `summary`.

    Attributes
    ----------
    params : DataFrame
        A row for each replicate; NaN if it has no estimate.
    bias, bse : Series
        The replicates' mean less the estimate, and their standard deviation.
    nrep, n_failed : int
        The replicates drawn, and those with no interior maximum. These are not redrawn.
    plan : plan or None
        The plan replayed; None if units were resampled.

    References
    ----------
    Efron and Tibshirani (1993). An Introduction to the Bootstrap.
    """

    @quiet
    def __init__(self, fitted: MLE, fits: BatchMLE, scores: Array, plan: Any, read: bool) -> None:
        self._fitted, self._fits, self._scores, self._read = fitted, fits, scores, read
        layout, self.plan = fitted.spec.layout, plan
        self.nrep, self.n_failed = len(fits.x), int(np.count_nonzero(~fits.converged))
        values = np.where(fits.converged[:, None], layout.natural(fits.x), np.nan)
        for name, value in fitted.fixed.items():
            values[fits.converged, layout.index(name)] = value
        self.params = pd.DataFrame(values, columns=layout.names)

    @property
    def _errors(self) -> pd.DataFrame:
        return self.params.copy() - self._fitted.params  # pandas 2 would share the columns' labels

    @property
    def bias(self) -> pd.Series:
        """The replicates' mean less the estimate."""
        return self._errors.mean()

    @property
    @quiet
    def bse(self) -> pd.Series:
        """The replicates' standard deviation."""
        return self._errors.std()

    def _limits(self, quantity: Quantity, interval: Interval) -> tuple[Array, Array, Array]:
        """The working estimates, their replicates, and the limits."""
        fitted = self._fitted
        value, gradient = quantity.values(fitted.batch.x)
        point = intervals.Working(value, fitted.batch.se(gradient), gradient)
        values, se = replicates.replicate_values(quantity, self._fits)
        influence = (
            replicates.influence(fitted.batch, point, self._scores[None])
            if interval.method == "bca"
            else None
        )
        ends = replicates.limits(quantity, point, values[None], se[None], influence, interval)
        return value, values, ends

    @quiet
    def _table(self, quantity: Quantity, index: Any, interval: Interval) -> pd.DataFrame:
        method = choice("method", interval.method, replicates.METHODS)
        if self.n_failed > interval.tail * self.nrep:
            warn(
                f"{self.n_failed} of {self.nrep} replicates had no estimate, more than one tail of "
                "this interval holds, so it may be too short. Compare the calibrated interval."
            )
        value, values, ends = self._limits(quantity, interval)
        if method != "percentile":  # which cannot turn back, since no replicate does
            ends = intervals.tightened(
                ends,
                quantity,
                self._fitted.batch.x,
                interval,
                lambda other: self._limits(other, interval)[2],
                self.nrep,
            )
        ends = intervals.in_order(ends, quantity)
        spread = pd.DataFrame(quantity.natural(values)).std().to_numpy()
        columns = np.vstack([quantity.natural(value), spread, *ends])
        return pd.DataFrame(columns.T, index=index, columns=intervals.COLUMNS)

    def _answer(self, question: predictions.Question, interval: Interval) -> pd.DataFrame:
        self._asked(question)
        return question.answer(lambda quantity, index: self._table(quantity, index, interval))

    def conf_int(
        self,
        alpha: float = 0.05,
        method: BootstrapMethod = "log-t",
        min_accel: float | None = None,
        *,
        side: Side = "both",
    ) -> pd.DataFrame:
        """Intervals for the parameters, laid out as by ``results.conf_int``."""
        layout, interval = self._spec.layout, Interval.asked(method, alpha, side, {})
        table = self._table(Parameters(layout), layout.names, interval)
        return intervals.parameter_limits(layout, self._fitted.fixed, table, min_accel)

    def predict(
        self,
        exog: FrameLike | None = None,
        which: Which = "median",
        *,
        q: ArrayLike | None = None,
        time: TimesLike | None = None,
        alpha: float = 0.05,
        method: BootstrapMethod = "log-t",
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
        side: Side = "both",
        transform: bool = True,
    ) -> pd.DataFrame:
        """Row-by-row predictions with bootstrap intervals. See ``results.predict``.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, where a fit and a posterior give a Series of the
            estimates. `get_prediction` answers alike for all three.
        """
        answer = self._for_rows(transform, exog, which, q, time, schedule, cause)
        return answer(Interval.asked(method, alpha, side, {}))

    def summary(self, alpha: float = 0.05, method: BootstrapMethod = "log-t") -> str:
        """The plan replayed, the replicates lost, and each parameter's bias and interval.

        Returns
        -------
        str
            Plain text, where a fit and a posterior give a statsmodels ``Summary``.
        """
        if self.plan is None:
            clustered = self._fitted.cov_type == "cluster"
            drawn = "clusters resampled" if clustered else "units resampled within stress groups"
            lines = [f"Case bootstrap: whole {drawn}"]
        else:
            source = "read from the data" if self._read else "as given"
            lines = ["Parametric bootstrap", f"Plan ({source}): {self.plan!r}"]
        lines.append(f"Replicates: {self.nrep}, of which {self.n_failed} had no estimate (failed)")
        ends = self.conf_int(alpha, method)
        table = pd.DataFrame({"estimate": self._fitted.params, "bias": self.bias, "se": self.bse})
        table = table.assign(lower=ends[0], upper=ends[1])
        lines += [f"Intervals: {100 * (1 - alpha):g}% {method}", ""]
        return Text("\n".join([*lines, table.to_string(float_format="{:.5g}".format)]))

    def __repr__(self) -> str:
        return f"<Bootstrap: {self.nrep} replicates, {self.n_failed} failed, plan {self.plan!r}>"

    def plot(
        self,
        name: str | None = None,
        ax: Axes | None = None,
        alpha: float = 0.05,
        method: BootstrapMethod = "log-t",
    ) -> Figure:
        """Plot a histogram of one parameter's replicates, with its estimate and interval.

        Parameters
        ----------
        name : str, optional
            Default: the first factor, or else the last term.
        ax : matplotlib Axes, optional
        alpha, method
            As for `conf_int`.

        Returns
        -------
        matplotlib Figure
        """
        layout = self._fitted.spec.layout
        name = layout.of_interest if name is None else layout.names[layout.index(name)]
        at, values = layout.index(name), self.params[name].dropna().to_numpy()
        if not len(values) or name in self._fitted.fixed:
            raise DataError(f"No replicate has an estimate of {name!r} to plot.")
        ax, logged = _canvas.axes(ax), layout.positive[at]
        bins = np.histogram_bin_edges(np.log(values) if logged else values, min(40, len(values)))
        ax.hist(values, np.exp(bins) if logged else bins, color="#9ecae1", edgecolor="white")
        ax.axvline(self._fitted.params[at], color=_canvas.colour(1), label="estimate")
        for end, label in zip(
            self.conf_int(alpha, method).loc[name],
            (f"{100 * (1 - alpha):g}% {method} interval", None),
        ):
            ax.axvline(end, label=label, **_canvas.GUIDE)
        if logged:
            ax.set_xscale("log")
            _canvas.plain_log_ticks(ax.xaxis)
        lost = f" ({self.n_failed} with no estimate)" if self.n_failed else ""
        return _canvas.finish(ax, f"{self.nrep} bootstrap replicates{lost}", name, "Replicates")
