"""The step-stress partially accelerated life test."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import MAX_LEVELS, Array, DataError, listing, within_limit
from palt_sm.inputs import arguments, survival_data
from palt_sm.inputs.setup import STEP, Setup, refuse_disorder
from palt_sm.inputs.table import Column, Table
from palt_sm.inputs.values import parse_number, read_ages
from palt_sm.models.base import LifeModel, with_shared_parameters


def _change_columns(table: Table, change_time: Any) -> list[Column]:
    """The columns of units' own change times; none if all units share theirs."""

    def is_name(value: Any) -> bool:
        return isinstance(value, str) and (table.has(value) or parse_number(value) is None)

    if isinstance(change_time, (list, tuple)) and change_time and all(map(is_name, change_time)):
        within_limit(len(change_time) + 1, MAX_LEVELS, "steps")
        return [table.named(name) for name in change_time]
    per_row = np.ndim(change_time) == 1 and len(change_time) == len(table.whole)
    if is_name(change_time) or (per_row and not isinstance(change_time, (list, tuple))):
        return [table.column(change_time, "change_time")]
    if isinstance(change_time, pd.Series) and len(change_time) >= len(table.index):
        return [table.column(change_time, "change_time")]
    return []


def _failure_times(tidy: survival_data.Tidy, counts: Array) -> Array:
    """The times of these failures. One dropped for a missing covariate still happened."""
    records, (lost_times, lost_units) = tidy.records, tidy.unfitted
    if np.isnan(lost_times).any():
        raise DataError("A failure has no time, so change_after cannot count. Give change_time.")
    time = np.r_[records.time[records.failed], lost_times]
    order = np.argsort(time)
    reached = np.cumsum(np.r_[records.counts[records.failed], lost_units][order])
    if counts[-1] > reached[-1]:
        raise DataError(
            f"change_after={counts[-1]:.0f} is beyond the {reached[-1]:.0f} failures in the data."
        )
    times = time[order[np.searchsorted(reached, counts)]]
    if records.last_ok is not None and (records.last_ok < times[-1]).any():
        raise DataError(
            "change_after needs exact failure times up to the change, but some were found at "
            "inspections. Give change_time instead."
        )
    if np.any(np.diff(times) == 0):
        raise DataError(f"change_after puts two changes at one time: {listing(times)}.")
    return times


@with_shared_parameters
class StepStressPALT(LifeModel):
    """All units start at use conditions, and the survivors go on under higher stress.

    After a change, time counts ``accel`` times over (the tampered random variable model). With
    several changes the factors are ``accel[2]``, ``accel[3]`` and so on, each relative to use
    conditions. A failure exactly at a change counts as before it.

    Parameters
    ----------
    {shared}
    change_time : float, list, str or Series
        When stress went up: a time, an increasing list of times, or a column (or list of columns)
        of each unit's own. In a column, ``inf`` means never.
    change_after : int or list of int
        Instead, the failure or failures at which it went up.

    Raises
    ------
    DataError
        If the data cannot be used. The message names the cause.

    Examples
    --------
    >>> import palt_sm as palt
    >>> data = palt.datasets.load("solar_lighting")
    >>> model = palt.StepStressPALT.from_formula("time ~ 1", data, change_time=5, status="failed")
    >>> print(round(model.fit().params["accel"], 3))
    11.426
    """

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        change_time: Any = None,
        change_after: Any = None,
        family: Any = "weibull",
        status: Any = None,
        removed: Any = None,
        freq_weights: Any = None,
        last_ok: Any = None,
        entry: Any = None,
        missing: str = "drop",
    ) -> None:
        keywords = survival_data.CensoringColumns(status, removed, freq_weights, last_ok, entry)
        source = survival_data.source(endog, exog, [*keywords])
        columns = _change_columns(source.table, change_time) if change_after is None else []
        steps = None if columns else arguments.steps(change_time, change_after, source.hours)
        extra = {column.name: read_ages(column, source.hours) for column in columns}
        tidy = survival_data.read(source, keywords, extra, missing, own_scale=True)
        records = tidy.records

        setup = Setup(STEP, tidy.design, "step" if "step" not in tidy.variables else "stress_step")
        if steps is None:
            change = np.column_stack(list(tidy.extra.values()))
            refuse_disorder(columns[0].take(tidy.kept), change)
            records.change = change[:1] if (change == change[0]).all() else records.spread(change)
            setup.change_columns = list(extra)
        elif change_after is None:
            records.change = steps[None]
        else:
            records.change = _failure_times(tidy, steps)[None]
            if not len(tidy.unfitted[0]):  # otherwise the units kept cannot replay the count
                setup.change_after = [int(count) for count in steps]
        if len(records.change) == 1:
            setup.change_time = records.change[0].tolist()
        if not (records.time > records.change[:, -1]).any():
            raise DataError(
                f"No unit was on test after the change at {records.change[:, -1].min():g}: the "
                f"last time is {records.time.max():g}. Check the change and its unit of time."
            )
        if not records.change[:, 0].any():
            raise DataError("Every change time is 0, so no unit ran at use conditions.")
        setup.levels = [*range(1, records.change.shape[1] + 2)]
        self._begin(family, setup, source, tidy)
