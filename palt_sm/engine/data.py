"""One test's observations, as the likelihood, the bootstrap and the plots need them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.exposure import exposure
from palt_sm.engine.layout import Layout
from palt_sm.engine.life import Life
from palt_sm.engine.likelihood import Kind, Likelihood, Rows

_NARROW = 1e-6  # a relative width below which an interval is its density times its width


@dataclass
class SurvivalData:
    """Each record stands for `weight` identical units.

    The first `n_rows` records are the caller's rows. Any others are the units removed at them.
    """

    time: Array
    failed: Array
    exog: Array
    weight: Array | None = None
    group: Array | None = None
    change: Array | None = None  # (1 or records, steps)
    last_ok: Array | None = None  # NaN unless the record failed within an interval
    entry: Array | None = None
    removed_from: Array | None = None

    def __len__(self) -> int:
        return len(self.time)

    @property
    def n_rows(self) -> int:
        """The number of the caller's rows."""
        return len(self) - (0 if self.removed_from is None else len(self.removed_from))

    @property
    def row(self) -> Array:
        """The caller's row that each record came from."""
        own = np.arange(self.n_rows)
        return own if self.removed_from is None else np.r_[own, self.removed_from]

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

    def change_of(self, index: Any = slice(None)) -> Array | None:
        """The change times of some records, with the batch axis."""
        if self.change is None:
            return None
        return (self.change if len(self.change) == 1 else self.change[index])[None]

    def _kinds(self) -> list[tuple[Kind, Array, Array, Array | None]]:
        """For each kind of observation: its records, their times, and their intervals' starts."""
        time, failed, start = self.time, self.failed, self.last_ok
        found: list[tuple[Kind, Array, Array, Array | None]] = [("survived", ~failed, time, None)]
        if start is None:
            found += [("exact", failed, time, None)]
        else:
            wide = start < time * (1 - _NARROW)
            middle = np.where(np.isnan(start), time, (start + time) / 2)
            found += [("exact", failed & ~wide, middle, None), ("before", start == 0, time, None)]
            found += [("between", wide & (start > 0), time, start)]
        if self.entry is not None:
            found += [("entered", self.entry > 0, self.entry, None)]
        if self.weight is not None:
            found = [(kind, mask & (self.weight > 0), t, early) for kind, mask, t, early in found]
        kinds = [(kind, mask.nonzero()[0], t, early) for kind, mask, t, early in found]
        return [kind for kind in kinds if len(kind[1])]

    def _log_widths(self) -> Array | float:
        if self.last_ok is None:
            return 0.0
        narrow = self.last_ok >= self.time * (1 - _NARROW)
        return np.where(narrow, np.log(self.time - self.last_ok), 0.0)

    def _rows(self, layout: Layout, weight: Array | None) -> list[tuple[Array, Rows]]:
        out = []
        for kind, index, time, early in self._kinds():
            change = self.change_of(index)
            rows = Rows(
                kind,
                layout.basis(self.exog[index], None if self.group is None else self.group[index]),
                exposure(time[index][None], change),
                None if weight is None else weight[:, index],
                None if early is None else exposure(early[index][None], change),
            )
            out.append((index, rows))
        return out

    def likelihood(self, layout: Layout, weight: Array | None = None) -> Likelihood:
        """The likelihood, or one for each row of other weights."""
        if weight is None and self.weight is not None:
            weight = self.weight[None]
        offset: Any = 0.0
        if self.last_ok is not None:
            offset = np.sum(self._log_widths() * (1.0 if weight is None else weight), axis=-1)
        rows = [part for _, part in self._rows(layout, weight)]
        return Likelihood(layout, rows, 1 if weight is None else len(weight), offset)

    def contributions(self, layout: Layout, x: Array) -> tuple[Array, Array]:
        """The log-likelihood and its gradient for one unit of each record."""
        value = np.zeros(len(self)) + self._log_widths()
        gradient = np.zeros((len(self), layout.size))
        for index, part in self._rows(layout, None):
            life = Life(layout, x, part.basis)
            jet = part.term(life)
            value[index] += jet.v[0] - (part.clock.log_time[0] if part.kind == "exact" else 0.0)
            gradient[index] += life.gradient(jet)[0]
        return value, gradient

    def by_row(self, values: Array) -> Array:
        """Add up per-unit values over the units of each of the caller's rows."""
        out = np.zeros((self.n_rows, *values.shape[1:]))
        np.add.at(out, self.row, (values.T * self.counts).T)
        return out
