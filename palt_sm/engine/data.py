"""Observations of life: a user's table, or a batch of simulated tests."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, cast

import numpy as np

from palt_sm._common import Array, distinct
from palt_sm.engine.causes import CauseLayout, CauseLikelihood
from palt_sm.engine.life import Layout
from palt_sm.engine.likelihood import Likelihood, LikelihoodTerm, LocationScaleLikelihood, evenly
from palt_sm.engine.parameters import BLOCK
from palt_sm.engine.stress import CONSTANT_STRESS, History

_NARROW = 1e-6  # a relative width below which an interval is its density times its width
_PACKED = 0.8  # of a batch's columns: to save less than the rest does not pay for the sorting
_SMALL = 2_000  # records up to which the number of calls matters more than their work

_FAILED = {"exact": 1.0, "before": 1.0, "between": 1.0, "survived": 0.0, "entered": 0.0}


def _columns(values: Array, index: Any) -> Array:
    """Some records, with the batch axis."""
    return values[index][None] if values.ndim == 1 else values[:, index]


def _packing(weight: Array, keys: Array) -> Array | None:
    """For each problem, columns that include all those with units, if far fewer will then do.

    Only columns with equal `keys` take each other's place.
    """
    label = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    order = np.argsort(2 * label + (weight == 0), axis=1, kind="stable")
    needed = np.take_along_axis(weight, order, axis=1).any(axis=0)
    return order[:, needed] if needed.mean() < _PACKED else None


@dataclass
class SurvivalData:
    """Each record stands for `weight` identical units.

    The times, `failed` and `weight` have a value for each record, and in a batch may have a row
    for each problem. The first `n_rows` records are the caller's rows, and any others are the
    units removed at them.
    """

    time: Array
    failed: Array
    exog: Array
    weight: Array | None = None
    group: Array | None = None
    history: History = CONSTANT_STRESS
    last_ok: Array | None = None  # NaN unless the record failed within an interval
    entry: Array | None = None
    removed_from: Array | None = None
    cause: Array | None = None  # its position among the causes, and -1 where none is known

    def __len__(self) -> int:
        return len(self.exog)

    @property
    def n_rows(self) -> int:
        """The number of the caller's rows."""
        return len(self) - (0 if self.removed_from is None else len(self.removed_from))

    @property
    def row(self) -> Array:
        """The caller's row that each record came from."""
        rows = np.arange(self.n_rows)
        return rows if self.removed_from is None else np.r_[rows, self.removed_from]

    def spread(self, values: Array) -> Array:
        """Values for the caller's rows, as values for the records."""
        return values if self.removed_from is None else values[self.row]

    @property
    def counts(self) -> Array:
        """The units in each record."""
        return np.ones(len(self)) if self.weight is None else self.weight

    @property
    def inspected(self) -> Array:
        """Which records failed within an interval."""
        return np.zeros(len(self), bool) if self.last_ok is None else ~np.isnan(self.last_ok)

    @property
    def masked(self) -> Array:
        """Which records failed from a cause that is not known, in a test that tells them apart."""
        return self.failed & (self.cause is not None and self.cause < 0)

    @cached_property
    def like_units(self) -> tuple[Array, Array]:
        """Each record's group of those with one history and covariates, and a record of each.

        It takes a sort, and so is kept: ask only once the records are complete.
        """
        level = np.zeros(len(self)) if self.group is None else self.group
        return distinct(self.exog.T, self.history.signature(len(self)), level)

    def of_cause(self, cause: int, masked: bool = True) -> SurvivalData:
        """The data of one cause, in which the others' failures survive. `masked` ones may count."""
        if self.cause is None:
            return self
        failed = self.failed & ((self.cause == cause) | (self.masked & masked))
        last_ok = None if self.last_ok is None else np.where(failed, self.last_ok, np.nan)
        return replace(self, failed=failed, last_ok=last_ok, cause=None)

    def with_removals(self, removed: Array) -> SurvivalData:
        """These rows, and a record for the units withdrawn at each."""
        at = np.flatnonzero(removed)
        if not len(at):
            return self
        row = np.r_[np.arange(len(self)), at]
        return SurvivalData(
            self.time[row],
            np.r_[self.failed, np.zeros(len(at), bool)],
            self.exog[row],
            np.r_[self.counts, removed[at]],
            None if self.group is None else self.group[row],
            self.history.take(slice(None), row),
            None if self.last_ok is None else np.r_[self.last_ok, np.full(len(at), np.nan)],
            None if self.entry is None else self.entry[row],
            at,
            None if self.cause is None else np.r_[self.cause, np.full(len(at), -1)],
        )

    def _observations(self, single_pass: bool) -> Iterator[tuple[str, Array, Array, Array | None]]:
        """Each kind of observation, which records are of it, their times, and intervals' starts.

        In a batch, a record may be of a kind in some problems only. Its times are then harmless
        in the others.
        """
        time, failed, start = self.time, self.failed, self.last_ok
        if start is None and single_pass:
            yield "exact or survived", np.ones(len(self), bool), time, None
        else:
            yield "survived", ~failed, time, None
            if start is None:
                yield "exact", failed, time, None
            else:
                wide = start < time * (1 - _NARROW)
                yield "exact", failed & ~wide, np.where(start > 0, (start + time) / 2, time), None
                yield "before", start == 0, time, None
                between = wide & (start > 0)
                yield "between", between, time, np.where(between, start, time / 2)
        if self.entry is not None:
            yield "entered", self.entry > 0, np.where(self.entry > 0, self.entry, time), None

    def _by_cause(self, layout: Layout, single_pass: bool) -> Iterator[tuple[Any, ...]]:
        """The same, with failures split by their cause, which is None if it is not known."""
        for observation, member, *times in self._observations(single_pass):
            if self.cause is None or not _FAILED[observation]:
                yield None, observation, member, *times
                continue
            yield None, observation, member & (self.cause < 0), *times
            members = [member & (self.cause == k) for k in range(len(layout.parts))]
            if observation == "exact":
                yield from ((k, observation, some, *times) for k, some in enumerate(members))
            else:  # the causes share their integrals, so the records follow once for each
                causes = np.arange(len(members)).repeat(len(self))
                yield causes, observation, np.concatenate(members, axis=-1), *times

    def _terms(
        self, layout: Layout, single_pass: bool = False
    ) -> Iterator[tuple[Array, LikelihoodTerm]]:
        size = len(self)
        for cause, observation, member, time, early in self._by_cause(layout, single_pass):
            copies = member.shape[-1] // size
            held = member if self.weight is None else member & np.tile(self.weight > 0, copies)
            place = (held if held.ndim == 1 else held.any(axis=0)).nonzero()[0]
            if not len(place):
                continue
            index = place if copies == 1 else place % size
            weight = None if self.weight is None else _columns(self.weight, index)
            if member.ndim > 1:
                weight = member[:, place] * (1.0 if weight is None else weight)
            basis = layout.basis(
                self.exog[index], None if self.group is None else self.group[index]
            )
            history = self.history.take(slice(None), index)
            times = [_columns(t, index) for t in (time, early) if t is not None]
            if weight is not None and member.ndim > 1 and len(times[0]) > 1 and not np.ndim(cause):
                order = _packing(weight, np.vstack([basis, history.signature(len(index))]))
                if order is not None:
                    weight, *times = (np.take_along_axis(a, order, 1) for a in (weight, *times))
                    basis, history = basis[:, order[0]], history.take(slice(None), order[0])
            if weight is not None and len(weight) > 1 and (weight == 1).all():
                weight = None
            failed = _FAILED.get(observation)
            term = LikelihoodTerm(
                observation,
                basis,
                history.at(times[0]),
                _columns(self.failed, index) * 1.0 if failed is None else failed,
                weight,
                None if early is None else history.at(times[1]),
                cause[place] if isinstance(cause, np.ndarray) else cause,
                CONSTANT_STRESS if cause is None else history,
            )
            yield index, term

    def _log_widths(self) -> Array | float:
        if self.last_ok is None:
            return 0.0
        narrow = self.last_ok >= self.time * (1 - _NARROW)
        return np.where(narrow, np.log(self.time - self.last_ok), 0.0)

    def whiten(self, layout: Layout) -> None:
        """Scale a layout's coordinates for these records."""
        exog, weight = self.history.design_rows(self.exog, self.time, self.weight)
        layout.whiten(exog, self.group, weight)

    def likelihood(self, layout: Layout) -> Likelihood:
        """The likelihood of each problem."""
        given = (a for a in (self.time, self.failed, self.weight) if a is not None)
        count = max(batch := [len(a) for a in given if a.ndim > 1], default=1)
        offset = 0.0 if self.last_ok is None else (self._log_widths() * self.counts).sum(axis=-1)
        if self.cause is not None:
            terms = [term.merged() for _, term in self._terms(layout)]
            causes, alone = cast(CauseLayout, layout), partial(self._alone, layout)
            return CauseLikelihood(causes, terms, count, offset, alone)
        plain = self.last_ok is None and self.entry is None and not layout.n_shape_terms
        standard = plain and layout.link.rescales_time and layout.kernel.standard is not None
        # One cause's failures are in other columns in each problem, and so cannot be set apart.
        single_pass = standard and (self.failed.ndim > 1 or (not batch and len(self) <= _SMALL))
        terms = [term for _, term in self._terms(layout, single_pass)]
        return (LocationScaleLikelihood if standard else Likelihood)(layout, terms, count, offset)

    def _alone(self, layout: Layout, cause: int, masked: bool = True) -> Likelihood:
        """Units lost to another cause between inspections leave halfway, as in a life table."""
        data = self.of_cause(cause, masked)
        if self.last_ok is not None:
            lost = self.inspected & ~data.failed
            data.time = np.where(lost, (self.last_ok + self.time) / 2, self.time)
        return data.likelihood(layout.parts[cause])

    def log_likelihoods(self, layout: Layout, x: Array) -> Array:
        """Those of one unit of each record, at many points: (points, records)."""
        out = np.zeros((len(x), len(self))) + self._log_widths()
        for index, term in self._terms(layout):
            for some in evenly(len(x), BLOCK // (term.size * term.cost)):
                life = layout.life(x[some], term.basis, jets=False)
                out[some, index] += term.log_likelihood(life)
            if term.has_densities:  # which are of log time
                out[:, index] -= term.exposure.log_time
        return out

    def scores(self, layout: Layout, x: Array) -> Array:
        """The gradient of the log-likelihood for one unit of each record, at one point."""
        out = np.zeros((len(self), layout.size))
        for index, term in self._terms(layout):
            life = layout.life(x, term.basis)
            out[index] += life.predictors.gradients(term.log_likelihood(life))[0]
        return out

    def by_row(self, values: Array) -> Array:
        """Add up per-unit values over the units of each of the caller's rows."""
        out = np.zeros((self.n_rows, *values.shape[1:]))
        np.add.at(out, self.row, (values.T * self.counts).T)
        return out
