"""The terms of a formula along a schedule, as the history that the engine integrates.

A ramp is cut into panels, by halving, until on each the terms are polynomials to about 11 digits
and move so little that a Gauss rule integrates their exponential. A term such as ``log(volts)``
thereby gets panels that shrink geometrically towards a stress of 0.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, quiet, within_limit
from palt_sm.engine.stress import CONSTANT_STRESS, History, Panels, Scheduled, to_legendre
from palt_sm.families.special import gauss_legendre
from palt_sm.inputs import formula
from palt_sm.inputs.formula import Design, Variables, build, pick_rows
from palt_sm.inputs.schedule.rests import Terms
from palt_sm.inputs.schedule.stresses import Stresses
from palt_sm.inputs.table import combinations

# Gauss nodes on a panel, and the panels into which a term's whole range must fall. Either pair
# integrates a rate that changes by exp(100) over that range to 12 digits. The second costs less
# for the many short ramps of a logger, beyond _FEW_RAMPS of them.
_RULES, _FEW_RAMPS = ((16, 16), (6, 64)), 2_000
# Shares of a term's range: the last Legendre coefficients of a panel that is a polynomial, and
# those times the panel's share of its ramp, where it is too short to matter.
_POLYNOMIAL, _NEGLIGIBLE = 1e-11, 1e-14
_ROUNDING = 1e-13  # of a term's size
_SLIVER = 2.0**-8  # of a ramp: a narrower panel says nothing of the stress that units saw
_MOST_VALUES = 30_000_000  # of terms along all the paths


def learn(
    text: str, stresses: Stresses, units: Variables, group: Array, captured: dict[str, object]
) -> Design:
    """The design of a formula, learnt from each unit's first stress and each group's later ones."""
    readings, terms = stresses.readings, Terms(text, captured, units)
    stresses.find_rests(terms)
    example = np.zeros(len(readings.first), int)  # each group's first unit
    example[group[::-1]] = np.arange(len(group))[::-1]
    rows, owner = stresses.rows, stresses.owner
    later = (rows != readings.first[owner]) & ~stresses.resting[rows]
    unit = np.concatenate([np.arange(len(group)), example[owner[later]]])
    rows = np.concatenate([stresses.stand_in(readings.first[group]), rows[later]])
    seen = formula.take_variables(stresses.values, rows) | pick_rows(units, unit)
    with stresses.naming_rows(terms):
        design = build(text, seen, captured, family_scale=False)
        midway = stresses.read_by(design).at(rows, 0.5) | pick_rows(units, unit)
        design.check_rowwise(midway, _matrix(design, midway, readings.times[rows]))
    if design.lost is not None:
        raise DataError(f"This formula cannot follow a schedule: {design.lost}")
    return design


def _matrix(design: Design, variables: Variables, times: Array, finite: bool = True) -> Array:
    try:
        return design.matrix(variables, pd.RangeIndex(len(times)) if finite else pd.Index(times))
    except DataError as error:
        if finite:  # only a message needs the times
            return _matrix(design, variables, times, finite=False)
        text = str(error).replace("Column", "The term")
        text = text.replace(", in rows", " along the schedule, from")
        raise DataError(text.replace("Correct or drop them.", "Those are times.")) from None


def _varying_terms(design: Design, stresses: Collection[str]) -> tuple[Array, set[str]]:
    """The positions of the terms that use these stresses, and all the columns that they use."""
    if design.info is None:
        return np.array([name in stresses for name in design.names]).nonzero()[0], set(stresses)
    names, read, columns = set[str](), set[str](), design.term_columns()
    for term in design.info.terms:
        sources = dict(formula.uses_of([f.code for f in term.factors], design.levels)).keys()
        if not sources.isdisjoint(stresses):
            names, read = names | set(columns.get(term.name(), ())), read | {*sources}
    return np.flatnonzero([name in names for name in design.names]), read


class _Paths:
    """One example unit for each path, and the stretches of its schedule that have a length."""

    def __init__(
        self, design: Design, stresses: Stresses, units: Variables, group: Array, columns: Array
    ) -> None:
        self.design, self.stresses, self.units, self.columns = design, stresses, units, columns
        readings = stresses.readings
        count = readings.sizes[group].sum() * len(design.names)
        within_limit(count, _MOST_VALUES, "values of terms along the units' schedules")
        row, path = readings.rows_of(group)
        lasts = readings.ends[row] > readings.times[row]
        self.row, self.path = row[lasts], path[lasts]
        self.start = readings.times[self.row]
        self.length = readings.ends[self.row] - self.start

    def terms(self, stretch: Array, low: Array, into: Array) -> Array:
        """The varying terms (terms, nodes, panels) at the shares ``low + into`` of stretches."""
        each, share = np.tile(stretch, len(into)), low + into
        variables = self.stresses.working(self.row[each], share.ravel(), (1 - low - into).ravel())
        variables |= pick_rows(self.units, self.path[each])
        values = _matrix(self.design, variables, self.start[each])[:, self.columns]
        return values.T.reshape(-1, *share.shape)

    def panels(self) -> tuple[Array, Array, Array, Array]:
        """Each panel's stretch, where in it the panel starts, its share of it, and its terms."""
        stretch = np.arange(len(self.row))
        low, share = np.zeros(len(stretch)), np.ones(len(stretch))
        if not self.stresses.readings.ramp:
            return stretch, low, share, self.terms(stretch, low, low[None])
        order, parts = _RULES[len(stretch) > _FEW_RAMPS]
        nodes, kept = gauss_legendre(order)[0][:, None], 0
        found: list[tuple[Array, ...]] = []
        while len(stretch):
            values = (kept + len(stretch)) * order * len(self.design.names)
            within_limit(values, _MOST_VALUES, "values of terms along the units' ramps")
            terms = self.terms(stretch, low, share * nodes)
            if not found:
                span = np.ptp(terms, axis=(1, 2))[:, None]
                noise = _ROUNDING * np.abs(terms).max(axis=(1, 2))[:, None]
            error = np.abs(to_legendre(order)[-2:] @ terms).max(axis=1) - noise
            smooth = (error <= _POLYNOMIAL * span) & (np.ptp(terms, axis=1) <= span / parts + noise)
            negligible = (np.abs(error) * share <= _NEGLIGIBLE * span) & (share < _SLIVER**5)
            done = (smooth | negligible).all(0)
            found.append((stretch[done], low[done], share[done], terms[:, :, done]))
            kept, half = kept + int(done.sum()), share[~done] / 2
            stretch, low = np.tile(stretch[~done], 2), np.r_[low[~done], low[~done] + half]
            share = np.tile(half, 2)
        stretch, low, share, terms = (np.concatenate(part, axis=-1) for part in zip(*found))
        by_time = np.lexsort((low, stretch))
        return stretch[by_time], low[by_time], share[by_time], terms[:, :, by_time]


@quiet
def follow(
    design: Design, stresses: Stresses, units: Variables, group: Array
) -> tuple[Array, History]:
    """The reference terms of units that follow their groups' rows, and their history."""
    stresses.find_rests(terms := Terms(design.formula, design.captured, units))
    with stresses.naming_rows(terms):
        return _follow(design, stresses, units, group)


def _follow(
    design: Design, stresses: Stresses, units: Variables, group: Array
) -> tuple[Array, History]:
    readings = stresses.readings
    first = readings.first[group]
    exog = _matrix(design, stresses.working(first, 0.5) | units, readings.times[first])
    columns, read = _varying_terms(design, stresses.varying)
    if not (len(columns) and len(group)):
        return exog, CONSTANT_STRESS
    covariates = [values for name, values in units.items() if name in read]
    path, example = 0 * group, np.zeros(1, int)
    if covariates or len(stresses.used) > 1:
        path, example = combinations([group, *covariates])
    paths = _Paths(design, stresses, pick_rows(units, example), group[example], columns)
    stretch, low, share, terms = paths.panels()

    owner, typical = paths.path[stretch], share >= _SLIVER
    counts = np.bincount(owner, typical)
    reference = np.array(
        [np.bincount(owner, term.sum(axis=0) * typical) / counts / len(term) for term in terms]
    )
    exog[:, columns] = reference.T[path]
    rest = stresses.resting[paths.row[stretch]]
    panels = Panels(
        owner.searchsorted(np.arange(len(example) + 1)),
        paths.start[stretch] + np.where(low > 0, low * paths.length[stretch], 0.0),
        share * paths.length[stretch],
        terms - reference[:, None, owner],
        columns,
        low == 0,
        typical,
        readings.period or np.inf,
        rest if rest.any() else None,
    )
    return exog, Scheduled(panels, path if len(example) > 1 else path[:1])
