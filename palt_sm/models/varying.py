"""The accelerated life test under stress that varies with time."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import CensoredData

from palt_sm._common import Array, DataError, listing
from palt_sm._typing import ColumnLike, FrameLike, Missing
from palt_sm.engine.data import SurvivalData
from palt_sm.families.family import FamiliesLike
from palt_sm.inputs import formula
from palt_sm.inputs.formula import (
    FactorData,
    ModelFrame,
    Variables,
    check_fills,
    declared_categories,
    drop_columns,
    missing_rows,
    shown,
)
from palt_sm.inputs.schedule import (
    Readings,
    Schedule,
    Stresses,
    Terms,
    follow,
    learn,
    log_warnings,
    readings_of,
    refuse_mixed_histories,
)
from palt_sm.inputs.table import Column, Labels, Table, as_frame
from palt_sm.inputs.units import early_change, survival_data
from palt_sm.kinds.scheduled import ScheduledStress
from palt_sm.models.base import LifeModel, Model
from palt_sm.models.signatures import EvalEnv, with_shared_parameters

_GUIDES = 24  # changes of stress, up to which plots mark each one


def _from_arrays(
    endog: Any, exog: Any, terms: str | None, readings: Readings, others: Any
) -> ModelFrame:
    """The arrays as a table, and a formula that is linear in its columns unless it is given."""
    times = ModelFrame.from_arrays(endog, None, [exog, *others])
    if isinstance(exog, pd.Series) and exog.name is not None:
        exog = exog.to_frame()
    if isinstance(exog, (Mapping, pd.DataFrame)):
        columns = {name: times.table.column(values, "exog").values for name, values in exog.items()}
    elif exog is None:
        columns = {}
    else:
        with_exog = ModelFrame.from_arrays(endog, exog, others)
        columns = with_exog._renamed(with_exog.variables)[1]
    if terms is None:
        names = (name for name in (*readings.stresses, *columns) if name != readings.by)
        terms = " + ".join(n if str(n).isidentifier() else f"Q({n!r})" for n in names) or "1"
    if columns or readings.by is not None:
        frame = pd.DataFrame(columns, index=times.table.index)
        times.table = Table(frame, frame.index)
    times.text = f"time ~ {terms}"
    return times


def _resolve(
    text: str, source: ModelFrame, readings: Readings
) -> tuple[dict[str, Column], dict[str, Column], dict[str, Any]]:
    """The schedule's columns that a formula uses, the units' columns, and its other variables."""
    stand_ins = dict.fromkeys(readings.stresses, np.zeros(len(source.table.index)))
    scope: Any = ChainMap(stand_ins, source.scope)  # type: ignore[arg-type]
    with (
        formula.advising_quotes(text, source.table.frame),
        formula.advising_quotes(text, readings.frame),
    ):
        codes = formula.parse(text).codes
        try:
            columns, captured = formula.resolve(codes, source.table, scope)
        except DataError as error:
            raise DataError(f"{error} The schedule has {listing(readings.stresses, 20)}.") from None
    logged = {name: readings.named(name) for name in columns if name in stand_ins}
    of_units = {name: column for name, column in columns.items() if name not in logged}
    return logged, of_units, captured


def _steady(given: Any, source: ModelFrame, readings: Readings, group: Array) -> list[Column]:
    """The schedule's columns that a `shape_formula` uses, with a value for each unit."""
    if given is None:
        return []
    codes = formula.parse(text := formula.shape_text(given)).codes
    group = np.where(group < 0, group.max(initial=0), group)
    logged, _, captured = _resolve(text, source, readings)
    stresses = Stresses(readings, formula.read_variables(logged, codes, captured), np.unique(group))
    steady = stresses.steady(group, "shape_formula")
    return [Column(name, shown(values), source.table.index) for name, values in steady.items()]


def _refuse_unused(readings: Readings, used: list[str]) -> None:
    if readings.stresses and set(readings.stresses).isdisjoint(used):
        raise DataError(
            f"The formula uses none of the schedule's columns ({listing(readings.stresses)}), so "
            "the fit would ignore it. Write the terms in those columns, or use ConstantStressALT "
            "if the stress did not vary."
        )


def _refuse_failures_at_rest(records: SurvivalData, time: Column) -> None:
    if not records.history.rests:
        return
    history, late = records.history, records.time[None]
    possible = history.running_time(late)[1] == 1
    if records.last_ok is not None:
        between = history.ages(np.nan_to_num(records.last_ok), late)
        possible = np.where(records.inspected, between, possible)
    time.refuse(
        (records.failed & ~possible[0])[: records.n_rows],
        "a failure while the schedule is at rest, when units do not age",
        "If it was only found then, give the last time that it was known to work as last_ok=.",
    )


@with_shared_parameters
class VaryingStressALT(LifeModel):
    """The cumulative exposure model: a life-stress law under stress that follows a schedule.

    A unit ages at the rate ``exp(-x(s)'coefficients)``, where ``x(s)`` is its terms at time ``s``.
    The parameters are those of `ConstantStressALT`. A formula may mix the schedule's columns with
    the units' own. A failure exactly at a change counts as before it.

    Parameters
    ----------
    {shared}
    schedule : Schedule
        The stress during the test.
    terms : str, optional
        With arrays, the right of the formula, such as ``"np.log(volts)"``. It may use the columns
        of a DataFrame `exog`, which also holds the schedule's `by`. Default: an intercept, and
        every column as it is.

    Raises
    ------
    DataError
        If the data cannot be used. The message names the cause.

    References
    ----------
    Nelson (1990). Accelerated Testing: Statistical Models, Test Plans and Data Analysis.

    Examples
    --------
    >>> import palt_sm as palt
    >>> data = palt.datasets.load("solar_lighting")
    >>> heat = palt.Schedule({"time": [0, 5], "kelvin": [293, 353]})
    >>> model = palt.VaryingStressALT.from_formula(
    ...     "time ~ arrhenius(kelvin=kelvin)", data, schedule=heat, status="failed"
    ... )
    >>> print(round(model.fit().params.iloc[1], 3))
    0.362
    """

    _kind_class = ScheduledStress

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
            schedule: Schedule | None = None,
            family: FamiliesLike = "weibull",
            status: ColumnLike | None = None,
            removed: ColumnLike | None = None,
            freq_weights: ColumnLike | None = None,
            last_ok: ColumnLike | None = None,
            entry: ColumnLike | None = None,
            missing: Missing = "drop",
            shape_formula: str | Mapping[str, str] | None = None,
            cause: ColumnLike | None = None,
            shared: Sequence[str] | None = None,
        ) -> Model:
            """Create the model from a formula and a table, with the keywords of the class."""

    @classmethod
    def _model_frame(
        cls, text: Any, data: Any, subset: Any, scope: Mapping[str, Any], drop_cols: Any
    ) -> ModelFrame:
        """Only the times are read yet, since the terms need the schedule."""
        data = as_frame(data)
        with formula.advising_quotes(text, data):
            response = formula.parse(text).response if isinstance(text, str) else None
        if response is None:
            return super()._model_frame(text, data, subset, scope, drop_cols)
        source = super()._model_frame(f"{response} ~ 1", data, subset, scope, None)
        source.text, source.drop_cols = text, drop_cols
        return source

    def __init__(
        self,
        endog: ColumnLike | CensoredData,
        exog: ArrayLike | FrameLike | None = None,
        *,
        schedule: Schedule | None = None,
        terms: str | None = None,
        family: FamiliesLike = "weibull",
        status: ColumnLike | None = None,
        removed: ColumnLike | None = None,
        freq_weights: ColumnLike | None = None,
        last_ok: ColumnLike | None = None,
        entry: ColumnLike | None = None,
        missing: Missing = "drop",
        shape_formula: str | Mapping[str, str] | None = None,
        cause: ColumnLike | None = None,
        shared: Sequence[str] | None = None,
    ) -> None:
        readings = readings_of(schedule)
        keywords = [status, removed, freq_weights, last_ok, entry]
        if not isinstance(endog, ModelFrame):
            endog = _from_arrays(endog, exog, terms, readings, keywords)
        elif terms is not None:
            raise DataError("terms= is for arrays. With from_formula, the formula gives them.")
        text, drop_cols, table, by = str(endog.text), endog.drop_cols, endog.table, readings.by
        source = replace(endog, text="time ~ 1", drop_cols=None)
        readings.check_unit(source.hours)
        codes = formula.parse(text).codes
        (logged, columns, captured) = _resolve(text, source, readings)
        variables = formula.read_variables(columns, codes, captured)
        if source.time.name in columns:
            raise DataError(
                f"The formula's terms use {source.time.name!r}, which is each unit's own time "
                "and not the schedule's clock. Give the schedule a column for what varies."
            )
        factors = FactorData(variables, captured, declared_categories(variables))
        lost = missing_rows(factors, codes)
        extra: Variables = {name: np.where(rows, np.nan, 0.0) for name, rows in lost.items()}
        group = readings.group_of(table)
        if by is not None:
            extra[by] = Labels(group, readings.groups)
        steady = _steady(shape_formula, source, readings, group)
        _refuse_unused(readings, [*logged, *(column.name for column in steady)])
        source.add_shape_formula(shape_formula, steady)
        source.stress = ()
        reading = survival_data.read(source, keywords, extra, missing, family_scale=False)

        data, kept = reading.data, slice(None) if reading.kept is None else reading.kept
        group, units = group[kept], formula.take_variables(variables, reading.kept)
        check_fills(factors, codes, reading.kept)
        in_use = np.bincount(group).nonzero()[0]
        stresses = Stresses(readings, formula.read_variables(logged, codes, captured), in_use)
        refuse_mixed_histories(stresses, table)
        records, last = data.records, np.zeros(len(readings.groups))
        np.maximum.at(last, records.spread(group), records.time)
        stresses.find_rests(Terms(text, captured, units))
        if (spare := stresses.after_the_test(last)).any():  # they only say that it was over
            readings = readings.take(~spare)
            stresses = Stresses(readings, formula.take_variables(stresses.values, ~spare), in_use)
        design = learn(text, stresses, units, group, captured)
        design.check_numerals(columns)
        drop_columns(design, drop_cols)
        exog, history = follow(design, stresses.read_by(design), units, group)
        records.exog = np.hstack([records.spread(exog), records.exog[:, 1:]])
        records.history = history.take(slice(None), records.row)
        _refuse_failures_at_rest(records, source.time.take(reading.kept))
        data.variables = units | data.variables
        if by is not None:
            data.variables.setdefault(by, Labels(group, readings.groups))

        reading.description["design"] = design
        reading.description["warnings"] += design.warnings
        repeated = [name for name in logged if table.has(name)]
        if repeated and any(name in stresses.varying for name in repeated):
            ignored = f"The units' table has the column {listing(repeated)} too, which is ignored"
            advice = "the schedule gives that stress. Drop the column, or rename it."
            reading.warn([f"{ignored}: {advice}"])
        reading.warn(said := log_warnings(stresses, last))
        # A short ramp up to each group's own level is usual, and a cycle may be of any length.
        usual = readings.period is not None or (readings.ramp and by is not None)
        if history.varies and not (usual or said):
            what = "change in the schedule"
            reading.warn(early_change(readings.times, records.time, records.failed, what))
        used = [*design.levels, *(column.name for column in steady)]
        kind = ScheduledStress(**reading.description, schedule=readings.arguments(used))
        for name, values in stresses.values.items():  # as read, since a file holds few types
            if not isinstance(values, Labels) and readings.frame[name].dtype == object:
                kind.schedule["table"][name] = values
        kind.stress_in_table = bool(repeated)
        if by is None and readings.period is None and len(readings.times) <= 2 * _GUIDES + 2:
            changes = sorted({*readings.times.tolist()})[1:]
            kind.change_time = changes if 0 < len(changes) <= _GUIDES else None
        self._begin(family, kind, source, reading, cause, shared)
