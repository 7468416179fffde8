"""The one place where a model's data are tidied and checked."""

from __future__ import annotations

from collections.abc import Mapping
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
        return cls(table, time, formula.read_variables(columns, codes), text, captured, drop_cols)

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

    def design(self, variables: Variables, own_scale: bool) -> tuple[Design, Variables]:
        """The design for the rows that were kept, and the columns that it uses."""
        if self.text is not None:
            design = build(self.text, variables, self.captured, own_scale)
            dropped = [] if self.drop_cols is None else np.atleast_1d(self.drop_cols).tolist()
            for name in set(dropped) - {*design.names, "Intercept"}:
                raise unknown("column of the design", name, design.names)
            design.names = [name for name in design.names if name not in dropped]
            return design, variables
        constant = next((name for name, values in variables.items() if (values == 1).all()), None)
        names = list(variables) or ["Intercept"]
        if self.numbered:
            count = iter(range(1, len(names) + 1))
            names = ["Intercept" if name == constant else f"x{next(count)}" for name in variables]
        used = {new: v for new, (old, v) in zip(names, variables.items()) if old != constant}
        return Design(list(used) if own_scale else names, dict.fromkeys(used)), used


def source(endog: Any, exog: Any, others: list[Any]) -> ModelFrame:
    """The source that a constructor was given: `from_formula` passes its own as `endog`."""
    return endog if isinstance(endog, ModelFrame) else ModelFrame.from_arrays(endog, exog, others)


@dataclass
class Tidy:
    """A test's usable rows. `extra` holds the model's own columns, as they were read."""

    records: SurvivalData
    design: Design
    variables: Variables
    extra: Variables
    index: pd.Index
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
) -> Tidy:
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
    for more in (source.variables, extra):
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
    design, variables = source.design(formula.take_variables(source.variables, kept), own_scale)
    exog = design.matrix(variables, index)
    design.check_rowwise(variables, exog)
    records = _records(tidy, exog)
    extra = formula.take_variables(extra, kept)
    counts = len(time) - n_complete, n_complete - n_used
    return Tidy(records, design, variables, extra, index, kept, *counts, unfitted)


def _records(tidy: Variables, exog: Array) -> SurvivalData:
    records = SurvivalData(tidy["time"], tidy["status"], exog, tidy.get("freq_weights"))
    records.last_ok, records.entry = tidy.get("last_ok"), tidy.get("entry")
    if "removed" in tidy and tidy["removed"].any():
        at = np.flatnonzero(tidy["removed"])
        row = np.r_[np.arange(len(records)), at]
        records = SurvivalData(
            records.time[row],
            np.r_[records.failed, np.zeros(len(at), bool)],
            exog[row],
            np.r_[records.counts, tidy["removed"][at]],
            last_ok=None
            if records.last_ok is None
            else np.r_[records.last_ok, np.full(len(at), np.nan)],
            entry=None if records.entry is None else records.entry[row],
            removed_from=at,
        )
    return records
