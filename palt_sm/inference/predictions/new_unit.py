"""The prediction interval for the life of one new unit.

The limit is the fitted quantile at the log cumulative hazard ``s + c * se``, where ``s`` is that of
the wanted probability and ``se`` its standard error. ``c`` is such that, over replays of the test
from the fit, a new unit fails before a replay's own limit with that probability. That is exact
wherever the fitted probability of a new life is a pivot. Elsewhere, as in a test that ends at a
fixed time, ``se`` allows for replays that say more or less than the data do.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import optimize

from palt_sm._common import Array, quiet, warn
from palt_sm.engine.quantities import OfLife
from palt_sm.engine.solve import BatchMLE
from palt_sm.engine.stress import NEVER
from palt_sm.inference.fitted import MLE
from palt_sm.inference.intervals import Interval
from palt_sm.inference.predictions.question import Question
from palt_sm.inference.replays import Refits, refit_in_blocks

_LEVELS = -700.0, 60.0  # log cumulative hazards, beyond which a limit is 0 or infinite


def _estimates(refits: Refits) -> BatchMLE:
    return refits.fits.take(refits.fits.converged)


def _se(unit: OfLife, fits: BatchMLE, level: Array) -> Array:
    """Of each fit's log cumulative hazard, at the time when it is estimated to reach `level`."""
    log_time = unit.life(fits.x, jets=False).log_quantile(level, unit.history)
    life = unit.life(fits.x)
    return fits.se(life.predictors.gradients(life.log_cumhaz(unit.history.at_log(log_time))))


def root(function: Any, low: float, high: float) -> float:
    """Where a rising function passes 0; infinite if that is not between `low` and `high`."""
    if not function(low) < 0:
        return -np.inf
    return optimize.brentq(function, low, high, xtol=1e-10) if function(high) >= 0 else np.inf


def limits_table(question: Question, interval: Interval, log_limit: Any) -> pd.DataFrame:
    """The table of ``log_limit(unit, probability)``, for each row's unit and each side."""
    units, ends = cast(OfLife, question.quantity), np.zeros((question.quantity.count, 2))
    ends[:] = units.survived, np.inf
    for k, j in np.ndindex(ends.shape):
        if interval.side != ("upper", "lower")[j]:
            limit = np.exp(log_limit(unit := units.part(slice(k, k + 1)), abs(j - interval.tail)))
            never = limit > NEVER and np.any(unit.history.halts)
            ends[k, j] = np.inf if never else max(limit, units.survived)
    index = question.index if question.index.names != [None] else pd.Index(["life"] * len(ends))
    return interval.noted(pd.DataFrame(ends, index=index, columns=["lower", "upper"]))


@quiet
def new_unit(fitted: MLE, question: Question, interval: Interval) -> pd.DataFrame:
    """The limits at each of a question's conditions."""
    interval = interval.replaying(fitted, "prediction_interval")
    replays: Any = interval.replays
    x, run = fitted.batch.x, (replays.nrep, replays.seed, replays.n_jobs, replays.progress)
    refits = BatchMLE.joined(refit_in_blocks(replays.draw, fitted.estimator, x, _estimates, *run))
    if (lost := replays.nrep - len(refits.x)) > interval.tail * replays.nrep:
        warn(
            f"{lost} of {replays.nrep} replays had no estimate, more than one tail of this "
            "interval holds, so it may be too short."
        )

    def log_limit(unit: OfLife, probability: float) -> float:
        if not len(refits.x):
            return np.nan
        ours, theirs = (unit.life(at, jets=False) for at in (x, refits.x))
        nominal = np.full((1, 1), np.log(-np.log1p(-probability)))
        ratio = _se(unit, refits, nominal) / _se(unit, fitted.batch, nominal)
        ratio = np.where((ratio > 0) & (ratio < np.inf), ratio, 1.0)

        def excess(level: float) -> float:
            levels = np.clip(nominal + (level - nominal) * ratio, *_LEVELS)
            log_time = theirs.log_quantile(levels, unit.history)
            log_time = np.minimum(log_time, np.log(unit.layout.horizon))
            failed = -np.expm1(ours.log_survival(unit.history.at_log(log_time.T)))
            return np.where(np.isnan(failed), level > 0, failed).mean() - probability

        level = root(excess, *_LEVELS)
        if not np.isfinite(level):
            return level
        return ours.log_quantile(np.full((1, 1), level), unit.history).item()

    return limits_table(question, interval, log_limit)
