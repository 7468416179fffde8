"""A model's times and covariates, from a formula or from arrays."""

from __future__ import annotations

import copy
from collections import ChainMap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from palt_sm._common import MAX_COLUMNS, Array, DataError, unknown, within_limit
from palt_sm.inputs.formula.design import Design, build, build_shapes, shape_text
from palt_sm.inputs.formula.factors import (
    FactorData,
    check_fills,
    declared_categories,
    missing_rows,
)
from palt_sm.inputs.formula.syntax import parse
from palt_sm.inputs.formula.variables import (
    Variables,
    advising_quotes,
    read_response,
    read_variables,
    resolve,
    take_variables,
)
from palt_sm.inputs.table import Column, Table, as_array, as_frame, dimensions, read_times


def drop_columns(design: Design, names: Any) -> None:
    """Leave the columns that `drop_cols` names out of a design."""
    dropped = [] if names is None else as_array(names, "drop_cols").ravel().tolist()
    for name in dropped:
        if not isinstance(name, str) or name not in (*design.names, "Intercept"):
            raise unknown("column of the design", name, design.names)
    design.names = [name for name in design.names if name not in dropped]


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
    shape_formula: Any = None  # in that one, as it was given
    stress: Sequence[str] = ()  # the columns that it may use, but that are not covariates
    implied: dict[str, Array] = field(default_factory=dict)  # the keywords that endog supplies
    columns: dict[str, Column] = field(default_factory=dict)  # `variables`, as they were given

    def __post_init__(self) -> None:
        self.times, self.hours = read_times(self.time)

    @classmethod
    def from_formula(
        cls, text: Any, data: Any, subset: Any, scope: Mapping[str, Any], drop_cols: Any
    ) -> ModelFrame:
        """Find a formula's columns in the data."""
        usage = f"The formula must be text like 'time ~ 1', not {text!r}."
        if not isinstance(text, str):
            raise DataError(usage)
        frame = as_frame(data)
        table = Table(frame, frame.index, subset)
        with advising_quotes(text, frame):
            parsed = parse(text)
            if parsed.response is None:
                raise DataError(usage)
            time = read_response(parsed.response, table, scope)
            columns, captured = resolve(parsed.codes, table, scope)
        variables = read_variables(columns, parsed.codes, captured)
        return cls(table, time, variables, text, captured, drop_cols, scope=scope, columns=columns)

    @classmethod
    def from_arrays(cls, endog: Any, exog: Any, others: list[Any]) -> ModelFrame:
        """Line up arrays by position, and pandas objects by the index of the first."""
        if isinstance(endog, cls):  # `from_formula` passes its own to the constructor
            return endog
        implied: dict[str, Array] = {}
        if isinstance(endog, stats.CensoredData):
            endog, implied = _censored_columns(endog)
        if not dimensions(endog):
            raise DataError("endog must be an array of times. For a formula, use from_formula.")
        indexed = (
            v.index for v in (endog, exog, *others) if isinstance(v, (pd.Series, pd.DataFrame))
        )
        index = next(indexed, None)
        if index is None or len(index) != len(endog):
            index = pd.RangeIndex(len(endog))
        table = Table(None, index)
        source = cls(table, table.column(endog, "time"), {}, implied=implied)
        if exog is None:
            return source
        if isinstance(exog, pd.Series) and exog.name is not None:
            exog = exog.to_frame()
        if isinstance(exog, Mapping) or hasattr(exog, "columns"):
            named = [(str(name), values) for name, values in as_frame(exog, "exog").items()]
            if not isinstance(exog, pd.DataFrame):
                named = [(name, values.array) for name, values in named]
        else:
            columns = [exog] if dimensions(exog) == 1 else np.atleast_1d(as_array(exog, "exog")).T
            named, source.numbered = [(f"x{j + 1}", v) for j, v in enumerate(columns)], True
        within_limit(len(named) - 1, MAX_COLUMNS, "columns in exog")
        source.variables = {n: read_times(table.column(v, "exog"))[0] for n, v in named}
        if len(source.variables) < len(named):
            raise DataError("The columns of exog must have distinct names.")
        return source

    def add_shape_formula(self, formulas: Any, stress: Sequence[Column] = ()) -> None:
        """Find the columns of a model's `shape_formula`, which may use its `stress`."""
        if formulas is None:
            return
        table = self.table
        given = {column.name: column.values for column in stress}
        if table.frame is None:
            given = self._renamed(self.variables)[1] | given
            table = Table(pd.DataFrame(given, index=table.index), table.index)
        series = {name: pd.Series(values, table.index) for name, values in given.items()}
        scope: Mapping[str, Any] = ChainMap(series, self.scope)  # type: ignore[arg-type]
        with advising_quotes(formulas, table.frame):
            codes = parse(text := shape_text(formulas)).codes
            columns, captured = resolve(codes, table, scope)
        self.stress, self.shape = [column.name for column in stress], copy.copy(self)
        self.shape.text, self.shape.captured, self.shape.drop_cols = text, captured, None
        self.shape.columns, self.shape.shape_formula = columns, formulas
        self.shape.variables = read_variables(columns, codes, captured)

    def _renamed(self, variables: Variables) -> tuple[list[str], Variables]:
        """The names of the columns of an array, and those columns apart from a constant."""
        constant = next((name for name, values in variables.items() if (values == 1).all()), None)
        names = list(variables) or ["Intercept"]
        if self.numbered:
            count = iter(range(1, len(names) + 1))
            names = ["Intercept" if name == constant else f"x{next(count)}" for name in variables]
        return names, {new: v for new, (old, v) in zip(names, variables.items()) if old != constant}

    def _factors(self) -> tuple[FactorData, Sequence[str]]:
        data = FactorData(self.variables, self.captured, declared_categories(self.variables))
        return data, () if self.text is None else parse(self.text).codes

    def missing(self) -> dict[str, Array]:
        """For each covariate with missing values, the rows that have no terms because of them."""
        return missing_rows(*self._factors())

    def terms(
        self, kept: Array | None, index: pd.Index, family_scale: bool
    ) -> tuple[Design, Variables, Array]:
        """The design for the rows that were kept, the columns that it uses, and its terms."""
        if kept is not None:
            check_fills(*self._factors(), kept)
        variables = take_variables(self.variables, kept)
        if self.text is None:
            names, variables = self._renamed(variables)
            design = Design(list(variables) if family_scale else names, dict.fromkeys(variables))
        elif self.shape_formula is not None:
            design = build_shapes(self.shape_formula, variables, self.captured)
        else:
            design = build(self.text, variables, self.captured, family_scale)
            drop_columns(design, self.drop_cols)
        exog = design.matrix(variables, index)
        design.check_rowwise(variables, exog)
        design.check_numerals(self.columns)
        return design, variables, exog


def _censored_columns(data: Any) -> tuple[Array, dict[str, Array]]:
    """The times, `status` and `last_ok` of a CensoredData, which has no public way to its rows."""
    exact, left, right, between = data._uncensored, data._left, data._right, data._interval
    time = np.r_[exact, left, between[:, 1], right]
    last_ok = np.r_[exact, np.zeros(len(left)), between[:, 0], right]
    return time, {"status": np.arange(len(time)) < len(time) - len(right), "last_ok": last_ok}
