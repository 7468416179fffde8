"""Inspected and one-shot units, as counts in the cells of multinomial groups."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from palt_sm._common import Array, distinct
from palt_sm._refusals import refusal
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.distances.groups import obstacle, times_and_units
from palt_sm.engine.inspection_times import common_times, span_of

_CALL, _FEATURE = "estimator=Divergence", "no cells"


class Cells(NamedTuple):
    """A group has two cells for each inspection: the units found failed, and those that leave.

    `counts` has the shape (problems, groups, inspections, 2). A group with fewer inspections than
    the others repeats the last of its `times`.
    """

    records: Array  # one of each group
    times: Array
    counts: Array

    @property
    def shares(self) -> Array:
        """Each cell's probability over that in a test with no withdrawals, at the shares seen."""
        left = self.counts[..., 1]
        working = left + self.counts.sum(axis=(2, 3))[..., None] - self.counts.sum(3).cumsum(2)
        withdrawn = np.where(left > 0, left / working, 0.0).clip(max=1.0)
        withdrawn[..., -1] = 1.0
        kept = np.ones(left.shape)
        kept[..., 1:] = np.cumprod(1 - withdrawn[..., :-1], axis=2)
        return np.stack([kept, kept * withdrawn], axis=3)


def _own_times(seen: SurvivalData, group: Array, count: int) -> tuple[Array, Array]:
    """Each group's inspections, and the one at which each record was seen."""
    order, found, place = group.argsort(), [], np.empty(len(group), int)
    for rows in np.split(order, group[order].searchsorted(np.arange(1, count))):
        times = common_times(seen, rows, survivors=True)
        if times is None and seen.failed[rows].any():
            raise refusal(_CALL, _FEATURE, "like units were inspected at different times")
        found.append(np.unique(seen.time[rows] if len(rows) else 1.0) if times is None else times)
        place[rows] = span_of(found[-1], seen.time[rows])
    most = max(map(len, found))
    return np.array([np.pad(times, (0, most - len(times)), "edge") for times in found]), place


def cells_of(data: SurvivalData) -> Cells:
    """The cells, with all the groups inspected together unless the records rule that out."""
    time, units = times_and_units(data)
    if ((units > 0) & data.failed & ~data.inspected).any():
        raise refusal(_CALL, _FEATURE, "some failures have exact times")
    if said := obstacle(data):
        raise refusal(_CALL, _FEATURE, said)
    last_ok = np.broadcast_to(np.nan if data.last_ok is None else data.last_ok, time.shape)
    problem, column = at = np.nonzero((units > 0) | ~np.isnan(last_ok))
    seen = SurvivalData(time[at], data.failed[column], column[:, None], last_ok=last_ok[at])
    codes, records = data.like_units
    group = codes[column]
    if (shared := common_times(seen, np.arange(len(seen)), survivors=True)) is not None:
        times, place = np.tile(shared, (len(records), 1)), span_of(shared, seen.time)
    elif not (last_ok > 0).any():  # one-shot units: those inspected at one age are a group
        group, first = distinct(group, seen.time)
        records, times, place = column[first], seen.time[first, None], 0 * group
    else:
        times, place = _own_times(seen, group, len(records))
    counts = np.zeros((len(time), *times.shape, 2))
    np.add.at(counts, (problem, group, place, 1 - seen.failed), units[at])
    return Cells(records, times, counts)
