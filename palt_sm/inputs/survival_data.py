"""The one place where a model's data are tidied and checked."""

from __future__ import annotations

import copy
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from palt_sm._common import MAX_COLUMNS, Array, DataError, choice, listing, unknown, within_limit
from palt_sm.engine.data import SurvivalData
from palt_sm.inputs import formula
from palt_sm.inputs.design import Design, build
from palt_sm.inputs.formula import Variables
from palt_sm.inputs.table import Column, Table, as_frame
from palt_sm.inputs.values import is_missing, read_ages, read_counts, read_status, read_times


class CensoringColumns(NamedTuple):
    """The columns that every model takes: each a name, an array or None."""

    status: Any
    removed: Any
    freq_weights: Any
    last_ok: Any
    entry: Any


def shape_terms(text: Any) -> formula.Parsed:
    """Parse a `shape_formula`."""
    if not isinstance(text, str) or formula.parse(text).response is not None:
        raise DataError(f"shape_formula must be terms alone, like 'np.log(volts)', not {text!r}.")
    return formula.parse(text)


@dataclass
class ModelFrame:
    """Times and covariates, from a formula or from arrays, before any row is dropped."""

    table: Table
    time: Column
    variables: Variables
    text: str | None = None
    captured: dict[str, Any] = field(default_factory=dict)
    drop_cols: Any = None
    numbered: bool = False  # the covariates came without names
    scope: Mapping[str, Any] = field(default_factory=dict)  # the caller's variables
    shape: ModelFrame | None = None  # the same for shape_formula
    stress: Sequence[str] = ()  # the columns that it may use, but that are not covariates

    def __post_init__(self) -> None:
        self.times, self.hours = read_times(self.time)

    @classmethod
    def from_formula(
        cls, text: Any, data: Any, subset: Any, scope: Mapping[str, Any], drop_cols: Any
    ) -> ModelFrame:
        """Find a formula's columns in the data."""
        if not isinstance(text, str) or (response := formula.parse(text).response) is None:
            raise DataError(f"The formula must be text like 'time ~ 1', not {text!r}.")
        frame = as_frame(data)
        table = Table(frame, frame.index, subset)
        time = formula.read_response(response, table, scope)
        codes = formula.parse(text).codes
        columns, captured = formula.resolve(codes, table, scope)
        variables = formula.read_variables(columns, codes)
        return cls(table, time, variables, text, captured, drop_cols, scope=scope)

    @classmethod
    def from_arrays(cls, endog: Any, exog: Any, others: list[Any]) -> ModelFrame:
        """Line up arrays by position, and pandas objects by the index of the first."""
        if not hasattr(endog, "__len__") or isinstance(endog, str):
            raise DataError("endog must be an array of times. For a formula, use from_formula.")
        indexed = (
            v.index for v in (endog, exog, *others) if isinstance(v, (pd.Series, pd.DataFrame))
        )
        index = next(indexed, None)
        if index is None or len(index) != len(endog):
            index = pd.RangeIndex(len(endog))
        table = Table(None, index)
        source = cls(table, table.column(endog, "time"), {})
        if exog is None:
            return source
        if isinstance(exog, pd.Series) and exog.name is not None:
            exog = exog.to_frame()
        if isinstance(exog, Mapping) or hasattr(exog, "columns"):
            named = [(str(name), values) for name, values in as_frame(exog, "exog").items()]
            if not isinstance(exog, pd.DataFrame):
                named = [(name, values.array) for name, values in named]
        else:
            columns = [exog] if np.ndim(exog) == 1 else list(np.asarray(exog).T)
            named, source.numbered = [(f"x{j + 1}", v) for j, v in enumerate(columns)], True
        within_limit(len(named) - 1, MAX_COLUMNS, "columns in exog")
        source.variables = {n: read_times(table.column(v, "exog"))[0] for n, v in named}
        if len(source.variables) < len(named):
            raise DataError("The columns of exog must have distinct names.")
        return source

    def add_shape_formula(self, text: Any, stress: Sequence[Column] = ()) -> None:
        """Find the columns of a model's `shape_formula`, which may use its `stress`."""
        if text is None:
            return
        codes, table = shape_terms(text).codes, self.table
        own = {column.name: column.values for column in stress}
        if table.frame is None:
            own = self._renamed(self.variables)[1] | own
            table = Table(pd.DataFrame(own, index=table.index), table.index)
        series = {name: pd.Series(values, table.index) for name, values in own.items()}
        columns, captured = formula.resolve(codes, table, ChainMap(series, self.scope))  # type: ignore[arg-type]
        self.stress, self.shape = [column.name for column in stress], copy.copy(self)
        self.shape.text, self.shape.captured, self.shape.drop_cols = text, captured, None
        self.shape.variables = formula.read_variables(columns, codes)

    def _renamed(self, variables: Variables) -> tuple[list[str], Variables]:
        """The names of the columns of an array, and those columns apart from a constant."""
        constant = next((name for name, values in variables.items() if (values == 1).all()), None)
        names = list(variables) or ["Intercept"]
        if self.numbered:
            count = iter(range(1, len(names) + 1))
            names = ["Intercept" if name == constant else f"x{next(count)}" for name in variables]
        return names, {new: v for new, (old, v) in zip(names, variables.items()) if old != constant}

    def design(self, variables: Variables, own_scale: bool) -> tuple[Design, Variables]:
        """The design for the rows that were kept, and the columns that it uses."""
        if self.text is not None:
            design = build(self.text, variables, self.captured, own_scale)
            dropped = [] if self.drop_cols is None else np.atleast_1d(self.drop_cols).tolist()
            for name in set(dropped) - {*design.names, "Intercept"}:
                raise unknown("column of the design", name, design.names)
            design.names = [name for name in design.names if name not in dropped]
            return design, variables
        names, used = self._renamed(variables)
        return Design(list(used) if own_scale else names, dict.fromkeys(used)), used


def source(endog: Any, exog: Any, others: list[Any]) -> ModelFrame:
    """The source that a constructor was given: `from_formula` passes its own as `endog`."""
    return endog if isinstance(endog, ModelFrame) else ModelFrame.from_arrays(endog, exog, others)


@dataclass
class ModelData:
    """A test's usable rows: what `remove_data` removes. `variables` are the formulas' columns."""

    records: SurvivalData
    variables: Variables
    index: pd.Index


def require_data(data: ModelData | None) -> ModelData:
    """The rows, or an error if they are gone."""
    if data is None:
        raise DataError("This needs the data, which remove_data() has removed. Fit again.")
    return data


@dataclass
class Reading:
    """The data with how they were read. `extra` holds the model's own columns, as they came."""

    data: ModelData
    description: dict[str, Any]  # the designs and the name and unit of time, for a `TestKind`
    extra: Variables
    kept: Array | None
    n_missing: int
    n_empty: int
    unfitted: tuple[Array, Array]  # the times and counts of failures dropped for missing values


def _usable(columns: Variables, index: pd.Index, missing: str) -> Array:
    absent = np.zeros(len(index), bool)
    for name, values in columns.items():
        gaps = is_missing(values)
        if missing != "drop":
            advice = 'Fill them in, or pass missing="drop".'
            Column(name, values, index).refuse(gaps, "missing values", advice)
        absent |= gaps
    return ~absent


def _check_times(column: Column, time: Array, failed: Array, used: Array, interval: bool) -> None:
    odd = used & ~((time > 0) & (time < np.inf))
    if odd.any():
        column.refuse(odd & (time < 0), "negative times", "Times count from the start of the test.")
        column.refuse(
            odd & (time > 0),
            "infinite times",
            "Give a survivor's last time on test, and mark it with status.",
        )
        also = "" if interval else " a last_ok column with"
        column.refuse(
            odd & failed,
            "failures at time 0",
            f"If they were found at the first inspection, give its time, and{also} last_ok=0.",
        )


def _interval_starts(column: Column, tidy: Variables, used: Array, hours: bool) -> Array | None:
    time, start = tidy["time"], read_ages(column, hours)
    column.refuse(used & (start < 0), "negative values", "Use 0 for the start of the test.")
    column.refuse(
        used & (start > time),
        "a last_ok after the time",
        "last_ok is when the unit was last seen working, and time is when it was found failed.",
    )
    if "entry" in tidy:
        start = np.maximum(start, tidy["entry"])
    start[(tidy["status"] != 1) | (start == time)] = np.nan
    return None if np.isnan(start[used]).all() else start


def read(
    source: ModelFrame,
    keywords: CensoringColumns,
    extra: Variables,
    missing: str,
    own_scale: bool,
) -> Reading:
    """Check the columns, drop the rows that cannot be used, and build the records."""
    choice("missing option", missing, ("drop", "raise", "none"))
    table, time, hours = source.table, source.times, source.hours
    given = {k: table.column(v, k) for k, v in zip(keywords._fields, keywords) if v is not None}
    tidy: Variables = {"time": time}
    for key, column in given.items():
        if key == "entry":
            tidy[key] = read_ages(column, hours)
        elif key != "last_ok":
            tidy[key] = (read_status if key == "status" else read_counts)(column)
    named = {(given.get(key) or source.time).name: values for key, values in tidy.items()}
    complete = _usable(named, table.index, missing)
    for more in (source.variables, source.shape and source.shape.variables, extra):
        if more:
            complete &= _usable(more, table.index, missing)

    failed = tidy["status"] == 1 if "status" in tidy else np.ones(len(time), bool)
    used = complete
    if "freq_weights" in tidy:
        failed &= tidy["freq_weights"] > 0
        used = used & (tidy["freq_weights"] + tidy.get("removed", 0) > 0)
    tidy["status"] = failed
    _check_times(source.time, time, failed, used, "last_ok" in given)
    used = used & (time > 0)
    if "entry" in tidy:
        entry = given["entry"]
        entry.refuse(used & (tidy["entry"] < 0), "negative values", "Use 0 for a new unit.")
        entry.refuse(
            used & (tidy["entry"] >= time),
            "an entry that is not before the time",
            "entry is the age at which the unit came under observation.",
        )
    if "last_ok" in given:
        tidy["last_ok"] = _interval_starts(given["last_ok"], tidy, used, hours)

    lost = np.flatnonzero(failed & ~complete & ("status" in given or ~np.isnan(time)))
    unfitted = (
        time[lost],
        tidy["freq_weights"][lost] if "freq_weights" in tidy else np.ones(len(lost)),
    )
    n_complete, n_used = int(np.count_nonzero(complete)), int(np.count_nonzero(used))
    if not n_used:
        empty = [n for n, v in (named | source.variables | extra).items() if is_missing(v).all()]
        cause = f" Every value of {listing(empty)} is missing." if empty and len(time) else ""
        raise DataError(f"There are no rows with data to fit.{cause}")
    kept = None if n_used == len(time) else np.flatnonzero(used)
    tidy = formula.take_variables({k: v for k, v in tidy.items() if v is not None}, kept)
    if not tidy["status"].any():
        raise DataError(
            f"There are no failures in {given.get('status', source.time).name!r}, so no life "
            "distribution can be fitted. Check that status is 1 for a failure."
        )
    index = table.index if kept is None else table.index[kept]
    design, variables, exog = _terms(source, kept, index, own_scale)
    description = {"design": design, "time_name": source.time.name, "hours": hours}
    if source.shape is not None:
        description["shape_design"], theirs, terms = _terms(source.shape, kept, index, True)
        more = {n: v for n, v in theirs.items() if n not in variables and n not in source.stress}
        variables, exog = variables | more, np.hstack([exog, terms])
    records = SurvivalData(tidy["time"], tidy["status"], exog, tidy.get("freq_weights"))
    records.last_ok, records.entry = tidy.get("last_ok"), tidy.get("entry")
    if "removed" in tidy:
        records = records.with_removals(tidy["removed"])
    data = ModelData(records, variables, index)
    counts = len(time) - n_complete, n_complete - n_used
    return Reading(data, description, formula.take_variables(extra, kept), kept, *counts, unfitted)


def _terms(
    source: ModelFrame, kept: Array | None, index: pd.Index, own_scale: bool
) -> tuple[Design, Variables, Array]:
    design, variables = source.design(formula.take_variables(source.variables, kept), own_scale)
    exog = design.matrix(variables, index)
    design.check_rowwise(variables, exog)
    return design, variables, exog
