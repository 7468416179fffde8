"""A test's data under one family, and a fit of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, quiet
from palt_sm.engine.constraints import Constraint
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.fit import BatchMLE, fit
from palt_sm.engine.layout import Layout
from palt_sm.engine.likelihood import Likelihood
from palt_sm.engine.quantities import Parameters, Quantity, fixing
from palt_sm.families.family import Family, get_family, kernel_of
from palt_sm.inputs.formula import Variables, shown
from palt_sm.inputs.setup import CONSTANT, STEP, Conditions, Setup
from palt_sm.inputs.values import Labels

_LISTED_CELLS = 24


@dataclass
class Observed:
    """The rows of a test: what `remove_data` removes."""

    records: SurvivalData
    variables: Variables
    index: pd.Index


@dataclass
class ModelSpec:
    """Everything that a model knows."""

    family: Family
    layout: Layout
    setup: Setup
    observed: Observed | None
    nobs: int
    n_missing: int = 0
    n_empty: int = 0

    @classmethod
    def of(cls, family: Any, setup: Setup, observed: Observed, *dropped: int) -> ModelSpec:
        """Lay out a family's parameters for these rows."""
        family, records = get_family(family), observed.records
        layout = setup.layout(kernel_of(family))
        if not layout.size:
            raise DataError("The model has no parameters. Give the formula an intercept.")
        layout.whiten(records.exog, records.group, records.weight)
        nobs = len(records) if records.weight is None else int(records.weight.sum())
        return cls(family, layout, setup, observed, nobs, *dropped)

    @property
    def data(self) -> Observed:
        """The rows, or an error if they are gone."""
        if self.observed is None:
            raise DataError("This needs the data, which remove_data() has removed. Fit again.")
        return self.observed

    @cached_property
    @quiet
    def likelihood(self) -> Likelihood:
        """The likelihood of the rows."""
        return self.data.records.likelihood(self.layout)

    def without_data(self) -> ModelSpec:
        """A copy that keeps only the counts of the rows."""
        bare = replace(self, observed=None)
        bare.counts = self.counts
        return bare

    def own_conditions(self) -> Conditions:
        """The conditions of the rows that were fitted."""
        records = self.data.records
        own = slice(records.n_rows)
        group = None if records.group is None else records.group[own]
        labels, complete = pd.DataFrame(index=self.data.index), np.ones(records.n_rows, bool)
        return Conditions(labels, complete, records.exog[own], group, records.change_of(own))

    def cells(self, covariates: bool = True) -> tuple[Array, pd.DataFrame]:
        """Each record's test condition as a code, and the conditions in order."""
        records, setup = self.data.records, self.setup
        columns = dict(self.data.variables) if covariates else {}
        if setup.stress is not None and records.group is not None:
            columns = {
                setup.stress: Labels(records.group[: records.n_rows], setup.levels),
                **columns,
            }
        if not columns:
            return np.zeros(len(records), int), pd.DataFrame(index=[0])
        codes = np.zeros(records.n_rows, int)
        for values in columns.values():
            own = pd.factorize(values.codes if isinstance(values, Labels) else values, sort=True)[0]
            codes = pd.factorize(codes * (own.max() + 1) + own, sort=True)[0]
        member = np.empty(codes.max() + 1, int)
        member[codes] = np.arange(len(codes))
        table = pd.DataFrame({name: shown(values)[member] for name, values in columns.items()})
        return records.spread(codes), table.infer_objects()

    @cached_property
    def counts(self) -> pd.DataFrame:
        """The units, failures and survivors of each group, step or condition."""
        records, setup = self.data.records, self.setup
        failures = records.counts * records.failed
        if setup.kind == STEP and records.change is not None:
            step = (records.time[:, None] > records.change).sum(axis=1)
            units = np.bincount(step, records.counts, len(setup.levels))[::-1].cumsum()[::-1]
            if records.entry is not None:
                joined = (records.entry[:, None] >= records.change).sum(axis=1)
                later = np.bincount(joined, records.counts, len(units))[::-1].cumsum()[::-1]
                units[:-1] -= later[1:]
            codes, index = step, pd.Index(setup.levels, name="step")
        else:
            codes, table = self.cells(covariates=setup.kind != CONSTANT)
            if setup.kind == CONSTANT:
                index = pd.Index(setup.levels, name=setup.stress, tupleize_cols=False)
            elif table.shape[1] and len(table) <= _LISTED_CELLS:
                index = pd.Index(describe_rows(table, named=False), name=", ".join(table.columns))
            else:
                codes, index = 0 * codes, pd.Index(["all"], name="")
            units = np.bincount(codes, records.counts, len(index))
        failed = np.bincount(codes, failures, len(index))
        table = {"units": units, "failures": failed, "survivors": units - failed}
        return pd.DataFrame(table, index=index).astype("int64")


def describe_rows(table: pd.DataFrame, named: bool = True) -> list[str]:
    """Each row of conditions as short text."""

    def part(name: Any, value: Any) -> str:
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        return f"{name} = {text}" if named else text

    rows = zip(*(table[name].tolist() for name in table.columns))
    return [", ".join(map(part, table.columns, row)) for row in rows] or [""] * len(table)


@dataclass
class Estimates:
    """A batch of fits, with what is needed to put intervals on them."""

    layout: Layout
    fit: BatchMLE
    likelihood: Any  # a function that returns it: not every interval needs the data
    holds: Sequence[Constraint] = ()
    root: Array | None = None  # of a robust covariance
    dof: float | None = None  # for Student's t in place of the normal


@dataclass
class MLE:
    """One test's fit."""

    test: ModelSpec
    fit: BatchMLE
    fixed: dict[str, float] = field(default_factory=dict)
    cov_type: str = "nonrobust"
    root: Array | None = None
    dof: float | None = None
    remembered: dict[str, Any] = field(default_factory=dict)  # tests that outlive the data

    @property
    def estimates(self) -> Estimates:
        """This fit as a batch of one."""
        test = self.test
        holds = fixing(test.layout, self.fixed)
        return Estimates(test.layout, self.fit, lambda: test.likelihood, holds, self.root, self.dof)

    @property
    def n_free(self) -> int:
        """The number of parameters that were estimated."""
        return self.test.layout.size - len(self.fixed)

    @cached_property
    @quiet
    def working(self) -> tuple[Array, Array, Array]:
        """The parameters, the slopes that undo their logs, and their working gradients."""
        layout = self.test.layout
        values, jacobian = layout.working(self.fit.x)
        params = np.where(layout.positive, np.exp(values[0]), values[0])
        for name, value in self.fixed.items():
            params[layout.index(name)], jacobian[0, layout.index(name)] = value, 0.0
        return params, np.where(layout.positive, params, 1.0), jacobian

    @quiet
    def covariance(self, gradient: Array) -> Array:
        """The covariance of quantities with these gradients; NaN for those that run off."""
        spread = (gradient @ (self.fit.root if self.root is None else self.root))[0]
        spread[self.fit.diverges(gradient)[0]] = np.nan
        return spread @ spread.T

    @cached_property
    @quiet
    def limits(self) -> dict[str, float]:
        """The parameters that the data leave open, and the value to show for each."""
        if self.fit.converged[0]:
            return {}
        layout, jacobian = self.test.layout, self.working[2]
        carried = self.fit.limit(layout.working(self.fit.x)[0], jacobian)
        ends = Parameters(layout).natural(carried)[0]
        running = self.fit.diverges(jacobian)[0]
        return {name: float(end) for name, end, runs in zip(layout.names, ends, running) if runs}

    def refit(self, quantity: Quantity, k: int, target: Any) -> BatchMLE:
        """The best fits with one quantity held at each of these carried values."""
        holds = [*fixing(self.test.layout, self.fixed), quantity.hold(k, target)]
        return fit(
            self.test.likelihood, holds, problems=np.zeros(np.size(target), int), thorough=True
        )
