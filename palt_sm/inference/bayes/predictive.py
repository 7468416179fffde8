"""Answers to questions from a posterior's draws `x`, in the solver's coordinates."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, Message, quiet, warn
from palt_sm.engine.quantities import ExpectedFailures, OfLife, Quantity
from palt_sm.inference.bayes import summaries as summaries
from palt_sm.inference.intervals import COLUMNS, Interval, in_order
from palt_sm.inference.predictions import (
    Mixture,
    Question,
    count_table,
    limits_table,
    root,
    wait_table,
)

_ROWS, _DRAWS = 100, 1000  # worked out together, which bounds the memory of any quadrature
_LOG_TIMES = -700.0, 700.0
# The draws that place a limit well, and the tail of a 95% interval, which any posterior can give.
_IN_TAIL, _USUAL_TAIL = 10, 0.025


def _check_level(draws: int, interval: Interval) -> None:
    """Refuse a limit with no draw beyond it, and warn of an unusual one with few."""
    beyond, enough = draws * interval.tail, np.ceil(_IN_TAIL / interval.tail - 1e-6)
    advice = f" Fit with draws={enough:.0f} or more."
    if beyond < 1:
        raise DataError(f"A limit at this level lies beyond all the {draws} draws.{advice}")
    if draws < enough and interval.tail < _USUAL_TAIL:
        rough = f"Only {int(beyond)} draws lie beyond a limit at this level, so it is rough."
        warn(Message(rough, (advice, "")))


def _values(x: Array, quantity: Quantity) -> Iterator[Array]:
    """The draws (quantities, draws) of a few quantities at a time."""
    some = [quantity]
    if isinstance(quantity, OfLife):
        some = [quantity.part(slice(i, i + _ROWS)) for i in range(0, quantity.count, _ROWS)]
    for part in some:
        values = np.vstack([part.plain(x[i : i + _DRAWS]) for i in range(0, len(x), _DRAWS)])
        yield np.ascontiguousarray(part.natural(values).T)


@quiet
def table(x: Array, quantity: Quantity, interval: Interval, index: Any) -> pd.DataFrame:
    """The medians, standard deviations and limits."""
    _check_level(len(x), interval)
    parts = [
        np.insert(
            summaries.median_and_limits(values, interval), 1, summaries.spread(values), axis=0
        )
        for values in _values(x, quantity)
    ]
    columns = np.hstack(parts)
    columns[2:] = in_order(interval.finished(columns[2:, None], quantity), quantity)[:, 0]
    return pd.DataFrame(columns.T, index=index, columns=COLUMNS)


@quiet
def chance_of_reaching(x: Array, question: Question, least: float) -> pd.Series:
    """The share of the draws in which each quantity is at least this."""
    shares = np.concatenate(
        [(values >= least).mean(axis=1) for values in _values(x, question.quantity)]
    )
    certain = question.quantity.certain()
    return pd.Series(
        np.where(np.isnan(certain), shares, certain >= least), question.index, name="probability"
    )


@quiet
def new_unit(x: Array, question: Question, interval: Interval) -> pd.DataFrame:
    """The quantiles of the predictive distribution, whose survival is the mean over the draws."""

    def log_limit(unit: OfLife, probability: float) -> float:
        life = unit.life(x, jets=False)

        def excess(log_time: float) -> float:
            failed = -np.expm1(life.log_survival(unit.history.at_log(np.full((1, 1), log_time))))
            return np.where(np.isnan(failed), log_time > 0, failed).mean() - probability

        return root(excess, *_LOG_TIMES)

    return limits_table(question, interval, log_limit)


def _mixture(x: Array, units: ExpectedFailures, last: Mixture | None) -> Mixture:
    return Mixture(units.condensed(x), x)


@quiet
def future_failures(x: Array, question: Question, interval: Interval) -> pd.DataFrame:
    """The predictive mean and limits of each count."""
    return count_table(question, partial(_mixture, x), interval)


@quiet
def time_to_failures(x: Array, question: Question, interval: Interval) -> pd.DataFrame:
    """The predictive median and limits of each wait."""
    return wait_table(question, partial(_mixture, x), interval, np.median(x, axis=0)[None])
