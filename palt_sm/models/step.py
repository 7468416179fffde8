"""The step-stress partially accelerated life test."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import CensoredData

from palt_sm._common import Array, DataError, choice, listing
from palt_sm._typing import ColumnLike, FrameLike, LinkName, Missing, TimesLike
from palt_sm.engine.life import LINKS
from palt_sm.engine.stress import Steps
from palt_sm.families.family import FamiliesLike
from palt_sm.inputs import arguments
from palt_sm.inputs.formula import ModelFrame, parse, reads, shape_text
from palt_sm.inputs.table import tied
from palt_sm.inputs.units import (
    change_columns,
    early_change,
    read_changes,
    stack_changes,
    survival_data,
    tie_to_changes,
)
from palt_sm.kinds.steps import StressSteps
from palt_sm.models.base import LifeModel, Model
from palt_sm.models.signatures import EvalEnv, with_shared_parameters


def _failure_times(reading: survival_data.Reading, counts: Array) -> Array:
    """The times of these failures. One dropped for a missing covariate still happened."""
    records, (lost_times, lost_units) = reading.data.records, reading.unfitted
    if np.isnan(lost_times).any():
        raise DataError("A failure has no time, so change_after cannot count. Give change_time.")
    time = np.r_[records.time[records.failed], lost_times]
    order = np.argsort(time)
    reached = np.cumsum(np.r_[records.counts[records.failed], lost_units][order])
    if counts[-1] > (total := reached.max(initial=0)):
        raise DataError(
            f"change_after={counts[-1]:.0f} is beyond the {total:.0f} failures in the data."
        )
    times = time[order[np.searchsorted(reached, counts)]]
    if records.last_ok is not None and (records.last_ok < times[-1]).any():
        raise DataError(
            "change_after needs exact failure times up to the change, but some were found at "
            "inspections. Give change_time instead."
        )
    if tied(times[1:], times[:-1]).any():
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
        of each unit's own. In a column, a blank or ``inf`` means never.
    change_after : int or list of int
        Instead, the failure or failures at which it went up.
    link : {"time", "hazard"}
        What a factor multiplies: time, or the failure rate at each age. Covariates add to log life
        either way.

    Raises
    ------
    DataError
        If the data cannot be used. The message names the cause.

    References
    ----------
    DeGroot and Goel (1979). Bayesian estimation and optimal designs in partially accelerated life
    testing.

    Bhattacharyya and Soejoeti (1989). A tampered failure rate model for step-stress accelerated
    life test.

    Examples
    --------
    >>> import palt_sm as palt
    >>> data = palt.datasets.load("solar_lighting")
    >>> model = palt.StepStressPALT.from_formula("time ~ 1", data, change_time=5, status="failed")
    >>> print(round(model.fit().params["accel"], 3))
    11.426
    """

    _kind_class = StressSteps

    if TYPE_CHECKING:  # `with_shared_parameters` defines it

        @classmethod
        def from_formula(
            cls: type[Model],
            formula: str,
            data: FrameLike,
            subset: ArrayLike | None = None,
            drop_cols: Sequence[str] | None = None,
            *,
            eval_env: EvalEnv = 0,
            change_time: TimesLike | ColumnLike | None = None,
            change_after: ArrayLike | None = None,
            family: FamiliesLike = "weibull",
            status: ColumnLike | None = None,
            removed: ColumnLike | None = None,
            freq_weights: ColumnLike | None = None,
            last_ok: ColumnLike | None = None,
            entry: ColumnLike | None = None,
            missing: Missing = "drop",
            shape_formula: str | Mapping[str, str] | None = None,
            link: LinkName = "time",
            cause: ColumnLike | None = None,
            shared: Sequence[str] | None = None,
        ) -> Model:
            """Create the model from a formula and a table, with the keywords of the class."""

    def __init__(
        self,
        endog: ColumnLike | CensoredData,
        exog: ArrayLike | FrameLike | None = None,
        *,
        change_time: TimesLike | ColumnLike | None = None,
        change_after: ArrayLike | None = None,
        family: FamiliesLike = "weibull",
        status: ColumnLike | None = None,
        removed: ColumnLike | None = None,
        freq_weights: ColumnLike | None = None,
        last_ok: ColumnLike | None = None,
        entry: ColumnLike | None = None,
        missing: Missing = "drop",
        shape_formula: str | Mapping[str, str] | None = None,
        link: LinkName = "time",
        cause: ColumnLike | None = None,
        shared: Sequence[str] | None = None,
    ) -> None:
        keywords = [status, removed, freq_weights, last_ok, entry]
        source = ModelFrame.from_arrays(endog, exog, keywords)
        columns = change_columns(source.table, change_time) if change_after is None else []
        steps = None if columns else arguments.steps(change_time, change_after, source.hours)
        extra = {column.name: read_changes(column, source.hours) for column in columns}
        if shape_formula is not None and not source.table.has("step"):
            codes = parse(shape_text(shape_formula)).codes
            if any(reads(code, "step") for code in codes):
                raise DataError(
                    "shape_formula cannot use the step, which varies in time: a unit has one shape "
                    "throughout. It may use the units' own columns."
                )
        source.add_shape_formula(shape_formula)
        reading = survival_data.read(source, keywords, extra, missing, family_scale=True)
        records = reading.data.records

        kind = StressSteps(**reading.description, link=choice("link", link, LINKS))
        kind.stress = "step" if "step" not in reading.data.variables else "stress_step"
        kind.stress_in_table = source.table.has(kind.stress)
        if steps is None:
            change = stack_changes(columns[0].take(reading.kept), list(reading.extra.values()))
            change = change[:1] if tied(change, change[0]).all() else records.spread(change)
            kind.change_columns = list(reading.extra)
        elif change_after is None:
            change = steps[None]
        else:
            change = _failure_times(reading, steps)[None]
            if not len(reading.unfitted[0]):  # otherwise the units kept cannot replay the count
                kind.change_after = [int(count) for count in steps]
        if len(change) == 1:
            kind.change_time = change[0].tolist()
        tie_to_changes(records, change)
        if not (records.time > change[:, -1]).any():
            raise DataError(
                f"No unit was on test after the change at {change[:, -1].min():g}: the "
                f"last time is {records.time.max():g}. Check the change and its unit of time."
            )
        if not change[:, 0].any():
            raise DataError("Every change time is 0, so no unit ran at use conditions.")
        reading.warn(early_change(change, records.time, records.failed))
        records.history, kind.levels = Steps.of_rows(change), [*range(1, change.shape[1] + 2)]
        self._begin(family, kind, source, reading, cause, shared)
