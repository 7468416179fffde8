"""The caller's table, and the columns that keywords name or supply."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, listing, unknown


@dataclass
class Column:
    """Raw values (a numpy or pandas array), with what an error about them should say."""

    name: str
    values: Any
    index: pd.Index

    def take(self, rows: Array | None) -> Column:
        """Some of the rows; None keeps them all."""
        return self if rows is None else Column(self.name, self.values[rows], self.index[rows])

    def refuse(self, bad: Array, fault: str, advice: str) -> None:
        """Raise if any row is bad, naming the column, the first such rows and the remedy."""
        if bad.any():
            rows = listing(self.index[np.flatnonzero(bad)[:6]], 5)
            raise DataError(f"Column {self.name!r} has {fault}, in rows {rows}. {advice}")


def _from_polars(series: Any) -> Any:
    if type(series.dtype).__name__ == "Enum":
        return pd.Categorical(series.to_list(), series.dtype.categories.to_list(), ordered=True)
    return series.to_numpy()


def _is_polars(data: Any) -> bool:
    return type(data).__module__.partition(".")[0] == "polars"


def as_frame(data: Any, what: str = "data") -> pd.DataFrame:
    """A DataFrame from a DataFrame, a dict of columns, or a polars or Arrow table."""
    if isinstance(data, pd.DataFrame):
        return data
    if _is_polars(data) and hasattr(data, "get_columns"):
        return pd.DataFrame({series.name: _from_polars(series) for series in data.get_columns()})
    if hasattr(data, "column_names") and hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, pd.Series):
        return pd.DataFrame([data.to_dict()])
    if isinstance(data, Mapping) and all(np.ndim(v) == 0 for v in data.values()):
        return pd.DataFrame(dict(data), index=[0])
    rows = isinstance(data, list) and all(isinstance(row, Mapping) for row in data)
    if rows or isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(dict(data) if isinstance(data, Mapping) else data)
        except ValueError as error:
            raise DataError(f"The columns of {what} do not form a table: {error}") from error
    raise DataError(f"{what} must be a DataFrame or a dict of columns, not {type(data).__name__}.")


def _raw(series: pd.Series) -> Any:
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


class Table:
    """Rows that columns are aligned to. With arrays there is an index but no frame."""

    def __init__(self, frame: pd.DataFrame | None, index: pd.Index, subset: Any = None) -> None:
        self.frame, self.whole = frame, index
        self.rows = None if subset is None else self._positions(subset)
        self.index = index if self.rows is None else index[self.rows]

    def _positions(self, subset: Any) -> Array:
        positions = pd.Series(np.arange(len(self.whole)), index=self.whole)
        try:
            return np.atleast_1d(positions.loc[subset])
        except (KeyError, IndexError, TypeError, ValueError, pd.errors.IndexingError) as error:
            raise DataError(f"subset must be row labels or a mask of the data: {error}") from error

    def has(self, name: Any) -> bool:
        """Whether the frame has this column."""
        return self.frame is not None and name in self.frame.columns

    def named(self, name: Any) -> Column:
        """A column of the frame."""
        if self.frame is None:
            raise DataError(f"{name!r} names a column: use from_formula, or pass an array.")
        if name not in self.frame.columns:
            raise unknown("column", name, self.frame.columns)
        series = self.frame[name]
        if series.ndim != 1:
            raise DataError(f"The data have more than one column called {name!r}. Rename one.")
        values = _raw(series)
        return Column(name, values if self.rows is None else values[self.rows], self.index)

    def column(self, value: Any, keyword: str) -> Column:
        """The column that a keyword names, or its own values in the order of the rows."""
        if isinstance(value, str):
            return self.named(value)
        if isinstance(value, pd.DataFrame) and value.shape[1] == 1:
            value = value.iloc[:, 0]
        name = (
            value.name if isinstance(getattr(value, "name", None), str) and value.name else keyword
        )
        if isinstance(value, pd.Series):
            if not value.index.equals(self.whole):
                return Column(name, self._aligned(value, keyword), self.index)
            values = _raw(value)
        elif isinstance(value, (pd.Index, pd.api.extensions.ExtensionArray)) or (
            isinstance(value, (list, tuple)) and not any(np.ndim(v) for v in value[:1])
        ):
            values = _raw(pd.Series(value))
        elif np.ma.isMaskedArray(value):
            values = _raw(pd.Series(value.ravel()))
        else:
            values = _from_polars(value) if _is_polars(value) else np.asarray(value)
        if values.ndim == 2 and values.shape[1] == 1:
            values = values[:, 0]
        if values.ndim == 1 and len(values) == len(self.whole):
            return Column(name, values if self.rows is None else values[self.rows], self.index)
        if values.ndim == 1 and len(values) == len(self.index):
            return Column(name, values, self.index)
        raise DataError(
            f"{keyword} must be a column name or one value for each of the {len(self.whole)} "
            f"rows, but its shape is {values.shape}."
        )

    def _aligned(self, series: pd.Series, keyword: str) -> Any:
        if series.index.equals(self.index):
            return _raw(series)
        if series.index.is_unique and self.index.is_unique:
            positions = series.index.get_indexer(self.index)
            if (positions >= 0).all():
                return _raw(series)[positions]
        raise DataError(
            f"The index of {keyword} does not match the rows of the data one to one. Give it the "
            "same index, or pass its values as an array."
        )
