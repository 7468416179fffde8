"""The bootstrap of one fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palt_sm import _canvas
from palt_sm._common import Array, DataError, choice, quiet, warn
from palt_sm.engine.mle import BatchMLE
from palt_sm.engine.quantities import Parameters, Quantity
from palt_sm.inference import blocks, intervals, predictions, resampling
from palt_sm.inference.convergence_message import convergence_message
from palt_sm.inference.mle import MLE
from palt_sm.inference.replay import PlanReading, follow_plan, read_plan
from palt_sm.inputs import arguments
from palt_sm.planning.criteria import Text


def require_maximum(fitted: MLE) -> None:
    """Refuse to simulate from values that are not estimates."""
    if not fitted.converged:
        raise DataError(
            f"There is no estimate to draw replicates around. {convergence_message(fitted)} "
            "Use method='profile' for the limits that the data do give."
        )


def replayer(fitted: MLE, plan: Any) -> tuple[Any, resampling.Replay]:
    """The plan, given or read, and the draw that replays it."""
    require_maximum(fitted)
    plan, protocol = (
        read_plan(fitted.spec)
        if plan is None or isinstance(plan, PlanReading)
        else (plan, follow_plan(fitted.spec, plan))
    )
    records = fitted.spec.data.records
    protocol.masked = records.counts @ records.masked / (records.counts @ records.failed)
    return plan, resampling.Replay(fitted.spec.layout, protocol)


@dataclass
class _Task:
    draw: resampling.Draw
    x: Array
    fixed: dict[str, float]

    def __call__(self, count: int, rng: np.random.Generator) -> tuple[BatchMLE, Array]:
        x = np.repeat(self.x, count, axis=0)
        likelihood, fits = resampling.refit(self.draw, x, self.fixed, rng)
        return fits, resampling.score_at(likelihood, x)


def bootstrap(
    fitted: MLE,
    nrep: int,
    kind: str,
    plan: Any,
    rng: Any,
    n_jobs: int | None,
    progress: bool | None,
) -> Bootstrap:
    """Draw and fit the replicates."""
    nrep, spec, read = blocks.replicates(nrep), fitted.spec, plan is None
    fitted.require_built_in_likelihood("The bootstrap")
    if fitted.cov_type == "cluster":
        raise DataError("The bootstrap treats units as independent, but this fit has clusters.")
    draw: resampling.Draw
    if choice("kind of bootstrap", kind, ("parametric", "cases")) == "parametric":
        plan, draw = replayer(fitted, plan)
        width = spec.nobs
    elif plan is None:
        require_maximum(fitted)
        draw = resampling.Resample(spec.layout, spec.data.records, spec.kind.strata(spec.data))
        width = len(spec.data.records)
    else:
        raise DataError("plan= is for the parametric bootstrap: kind='cases' follows no plan.")
    task = _Task(draw, fitted.batch.x, fitted.fixed)
    fits, scores = zip(
        *blocks.run_blocks(task, nrep, blocks.block_size(width), rng, n_jobs, progress)
    )
    return Bootstrap(fitted, BatchMLE.joined(fits), np.concatenate(scores), plan, read)


class Bootstrap:
    """Bootstrap replicates of a fit, from ``results.bootstrap``.

    Intervals take ``method``: "log-t" (bootstrap-t on the log of a positive quantity), "t",
    "percentile" or "bca".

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
    def bias(self) -> pd.Series:
        """The replicates' mean less the estimate."""
        return (self.params - self._fitted.params).mean()

    @property
    @quiet
    def bse(self) -> pd.Series:
        """The replicates' standard deviation."""
        return (self.params - self._fitted.params).std()

    @quiet
    def _table(self, quantity: Quantity, index: Any, method: str, alpha: float) -> pd.DataFrame:
        choice("method", method, resampling.METHODS)
        if self.n_failed > arguments.significance(alpha) / 2 * self.nrep:
            warn(
                f"{self.n_failed} of {self.nrep} replicates had no estimate, more than one tail of "
                "this interval holds, so it may be too short. Compare the profile interval."
            )
        fitted = self._fitted
        value, gradient = quantity.values(fitted.batch.x)
        point = intervals.Working(value, fitted.batch.se(gradient), gradient)
        values, se = resampling.replicate_values(quantity, self._fits)
        influence = (
            resampling.influence(fitted.batch, point, self._scores[None])
            if method == "bca"
            else None
        )
        ends = resampling.limits(quantity, point, values[None], se[None], influence, method, alpha)
        spread = pd.DataFrame(quantity.natural(values)).std().to_numpy()
        columns = np.vstack([quantity.natural(value), spread, *ends])
        return pd.DataFrame(columns.T, index=index, columns=predictions.COLUMNS)

    def _answer(self, question: predictions.Question, alpha: float, method: str) -> pd.DataFrame:
        return question.answer(lambda quantity, index: self._table(quantity, index, method, alpha))

    def conf_int(
        self, alpha: float = 0.05, method: str = "log-t", min_accel: float | None = None
    ) -> pd.DataFrame:
        """Intervals for the parameters, laid out as by ``results.conf_int``."""
        layout = self._fitted.spec.layout
        table = self._table(Parameters(layout), layout.names, method, alpha)
        return intervals.parameter_limits(self._fitted, table, min_accel)

    def acceleration(
        self,
        alpha: float = 0.05,
        method: str = "log-t",
        *,
        at: Any = None,
        use: Any = None,
        cause: Any = None,
    ) -> pd.DataFrame:
        """The factors with bootstrap intervals. See ``results.acceleration``."""
        question = predictions.of_factors(self._fitted.spec, at, use, cause)
        return self._answer(question, alpha, method)

    def quantile(
        self,
        q: Any,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log-t",
        *,
        schedule: Any = None,
        cause: Any = None,
        survived: Any = None,
    ) -> pd.DataFrame:
        """Quantiles of life with bootstrap intervals. See ``results.quantile``."""
        question = predictions.at_conditions(
            self._fitted.spec, "quantile", q, at, schedule, cause, survived
        )
        return self._answer(question, alpha, method)

    def reliability(
        self,
        times: Any,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log-t",
        *,
        schedule: Any = None,
        cause: Any = None,
        survived: Any = None,
    ) -> pd.DataFrame:
        """Reliability with bootstrap intervals. See ``results.reliability``."""
        question = predictions.at_conditions(
            self._fitted.spec, "reliability", times, at, schedule, cause, survived
        )
        return self._answer(question, alpha, method)

    def hazard(
        self,
        times: Any,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log-t",
        *,
        schedule: Any = None,
        cause: Any = None,
    ) -> pd.DataFrame:
        """The hazard with bootstrap intervals. See ``results.hazard``."""
        question = predictions.at_conditions(
            self._fitted.spec, "hazard", times, at, schedule, cause
        )
        return self._answer(question, alpha, method)

    def mean_life(
        self,
        at: Any = None,
        alpha: float = 0.05,
        method: str = "log-t",
        *,
        schedule: Any = None,
        cause: Any = None,
        survived: Any = None,
    ) -> pd.DataFrame:
        """Mean life with bootstrap intervals. See ``results.mean_life``."""
        question = predictions.at_conditions(
            self._fitted.spec, "mean", None, at, schedule, cause, survived
        )
        return self._answer(question, alpha, method)

    def incidence(
        self,
        times: Any,
        at: Any = None,
        cause: Any = None,
        alpha: float = 0.05,
        method: str = "log-t",
        *,
        schedule: Any = None,
    ) -> pd.DataFrame:
        """Cumulative incidence with bootstrap intervals. See ``results.incidence``."""
        question = predictions.of_incidence(self._fitted.spec, times, at, cause, schedule)
        return self._answer(question, alpha, method)

    def predict(
        self,
        exog: Any = None,
        which: str = "median",
        *,
        q: Any = None,
        time: Any = None,
        alpha: float = 0.05,
        method: str = "log-t",
        schedule: Any = None,
        cause: Any = None,
    ) -> pd.DataFrame:
        """Row-by-row predictions with bootstrap intervals. See ``results.predict``."""
        question = predictions.for_rows(self._fitted.spec, exog, which, q, time, schedule, cause)
        return self._answer(question, alpha, method)

    def summary(self, alpha: float = 0.05, method: str = "log-t") -> str:
        """The plan replayed, the replicates lost, and each parameter's bias and interval."""
        if self.plan is None:
            lines = ["Case bootstrap: whole units resampled within stress groups"]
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
        self, name: str | None = None, ax: Any = None, alpha: float = 0.05, method: str = "log-t"
    ) -> Any:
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
