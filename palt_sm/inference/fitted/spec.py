"""A test's data under one family: all that a model knows."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, quiet
from palt_sm._refusals import Features
from palt_sm.engine.life import Layout
from palt_sm.engine.likelihood import Likelihood
from palt_sm.inputs.units import ModelData, require_data
from palt_sm.kinds.base import Conditions, TestKind

NO_FAILURES = (
    "There are no failures, so no life distribution can be fitted. Check that status is 1 for a "
    "failure. If none did fail, hold the shape with fit_constrained and ask for "
    "method='calibrated', which bounds life from below, or use fit_bayes."
)


@dataclass
class ModelSpec:
    """`observed` is None once the data are removed."""

    family: Any  # a `Family`, or a dict of them by cause
    layout: Layout
    kind: TestKind
    observed: ModelData | None
    nobs: int
    n_missing: int = 0  # rows dropped for a missing value
    n_empty: int = 0  # rows that add nothing
    attributed: Array | None = None  # for a plot of some causes: their share of each failure

    @classmethod
    def of(
        cls, family: Any, kind: TestKind, data: ModelData, n_missing: int = 0, n_empty: int = 0
    ) -> ModelSpec:
        """Lay out a family's parameters for these rows."""
        family, records = kind.causes.families(family), data.records
        layout = kind.causes.layout(kind.layout, family)
        if not layout.size:
            raise DataError("The model has no parameters. Give the formula an intercept.")
        records.whiten(layout)
        nobs = len(records) if records.weight is None else int(records.weight.sum())
        return cls(family, layout, kind, data, nobs, n_missing, n_empty)

    @property
    def data(self) -> ModelData:
        """The rows, or an error if they are gone."""
        return require_data(self.observed)

    @property
    def features(self) -> Features:
        """Those in the table of refusals that follow from the model."""
        causes = "several causes" if len(self.layout.parts) > 1 else "one cause"
        return dict.fromkeys([causes, *self.kind.features], "")

    def require_failures(self, held: Collection[str] | None = None) -> None:
        """Refuse data with no failure, unless every shape is among the parameters `held`."""
        layout = self.layout
        if np.count_nonzero(self.data.records.failed):
            return
        shapes = {*layout.family.names, *layout.shape_terms} - {layout.family.scale}
        if held is None or not shapes <= {*held}:
            raise DataError(NO_FAILURES)

    def require_estimable(self, held: Collection[str] | None = None) -> None:
        """Refuse free terms that are collinear, too."""
        self.require_failures(held)
        if (collinear := self.layout.collinearity(held or ())) is not None:
            raise collinear

    @cached_property
    @quiet
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows."""
        return self.data.records.likelihood(self.layout)

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The units, failures and survivors of each group, step or condition."""
        table, records, causes = self.kind.counts(self.data), self.data.records, self.kind.causes
        columns = {f"{causes.column} {label}": k for k, label in enumerate(causes.labels)}
        for name, k in (columns | {"masked": -1} if records.masked.any() else columns).items():
            some = replace(records, failed=records.failed & (records.cause == k))
            table[name] = self.kind.counts(replace(self.data, records=some))["failures"].to_numpy()
        return table

    @cached_property
    def checksum(self) -> list[float] | None:
        """Sums over the units that differ between data sets, whatever the order of their rows."""
        if self.observed is None:
            return None
        records = self.data.records
        log_time, zeros = np.log(records.time), np.zeros(len(records))
        start = zeros if records.last_ok is None else 1 - records.last_ok / records.time
        entry = zeros if records.entry is None else records.entry / records.time
        columns = np.array([np.ones(len(records)), records.failed, np.nan_to_num(start), entry])
        if records.cause is not None and len(self.kind.causes.labels) > 1:
            sizes = np.bincount(records.cause + 1, records.counts * records.failed)
            columns = np.vstack([columns, records.failed * sizes[records.cause + 1] / self.nobs])
        return (
            ((columns * records.counts) @ np.c_[zeros + 1, log_time, log_time**2]).ravel().tolist()
        )

    @cached_property
    def tested_ranges(self) -> dict[str, list[float]]:
        """The least and greatest value tested of each numeric variable."""
        numeric = [name for name, levels in self.kind.variables.items() if levels is None]
        if self.observed is None or not numeric:
            return {}
        stored = self.observed.variables
        table: Any = stored if stored.keys() >= {*numeric} else self.kind.tested(self.observed)
        values = {name: np.asarray(table[name], float) for name in numeric if name in table}
        ends = np.fmin.reduce, np.fmax.reduce
        return {name: [float(end(column)) for end in ends] for name, column in values.items()}

    def without_data(self) -> ModelSpec:
        """A copy that keeps only the counts, the ranges and the checksum of the rows."""
        bare = replace(self, observed=None)
        bare.tested_ranges = self.tested_ranges
        bare.counts, bare.checksum = self.counts, self.checksum
        return bare

    def fitted_conditions(self) -> Conditions:
        """The conditions of the rows that were fitted."""
        records = self.data.records
        rows = slice(records.n_rows)
        group = None if records.group is None else records.group[rows]
        complete = np.ones(records.n_rows, bool)
        # Given the index alone, pandas takes ten times as long: a third of a prediction.
        labels = pd.DataFrame(np.empty((records.n_rows, 0)), self.data.index)
        history = records.history.take(slice(None), rows)
        return Conditions(labels, complete, records.exog[rows], group, history)

    def cells(self, covariates: bool = True) -> tuple[Array, pd.DataFrame]:
        """Each record's test condition as a code, and the conditions in order."""
        return self.kind.cells(self.data, covariates)
