"""The plan of a test that has been run: given by the user, or read from its data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from palt_sm._common import MAX_LEVELS, MAX_UNITS, Array, DataError, within_limit
from palt_sm.inference.lifetest import ModelSpec, describe_rows
from palt_sm.inputs.setup import CONSTANT, REGRESSION, STEP
from palt_sm.planning.base import Plan, require_plan
from palt_sm.planning.plans import ALTPlan, ConstantStressPlan, StepStressPlan
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.schemes import Progressive, Scheme, TypeI, TypeII

_CASES = "For intervals, bootstrap(kind='cases') needs no plan."


@dataclass(frozen=True)
class PlanReading:
    """A test that no plan class can state, such as one whose groups stopped together."""

    description: str

    def __repr__(self) -> str:
        return self.description


def _unreadable(reason: str, remedy: str = "") -> DataError:
    return DataError(f"The test cannot be replayed from its data: {reason}. {remedy}{_CASES}")


def _scheme(time: Array, failed: Array, counts: Array) -> Scheme | None:
    """The scheme that would leave these records, or None if none would."""
    gone = ~failed
    if not gone.any():
        return Scheme()
    end, last = time[gone].max(), time[failed].max(initial=0.0)
    if time[gone].min() == end and end >= last:
        return TypeI(end) if end > last else TypeII(int(counts[failed].sum()))
    failures = np.sort(np.repeat(time[failed], counts[failed].astype(int)))
    if not np.isin(time[gone], failures).all():
        return None
    place = np.searchsorted(failures, time[gone], side="right") - 1
    return Progressive(np.bincount(place, counts[gone], len(failures)))  # type: ignore[arg-type]


class _Reader:
    """Reads schemes from the records that have units, for any way of splitting them into arms."""

    def __init__(self, test: ModelSpec) -> None:
        records = test.data.records
        if records.last_ok is not None or (records.entry is not None and records.entry.any()):
            raise _unreadable("plans have no inspections or late entry")
        if test.setup.kind == STEP and test.setup.change_time is None:
            raise _unreadable("its units changed stress at different times")
        within_limit(test.nobs, MAX_UNITS, "units in the plan")
        self.test, self.records, self.held = test, records, records.counts > 0
        self.cell, self.table = test.cells()
        self.deadline: TypeI | None = None  # once known to hold for every unit
        self.group = 0 * self.cell if records.group is None else records.group.astype(int)

    def _members(self, codes: Array) -> list[Array]:
        order = np.flatnonzero(self.held)[np.argsort(codes[self.held], kind="stable")]
        return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)

    def schemes(self, codes: Array) -> list[Any] | None:
        r = self.records
        members = self._members(codes)
        if self.deadline is not None:
            return [self.deadline] * len(members)
        found = [_scheme(r.time[m], r.failed[m], r.counts[m]) for m in members]
        if None in found:
            return None
        stated = {scheme for scheme in found if type(scheme) is not Scheme}
        # A group that ran out of units was presumably under the others' common deadline too.
        shared = stated.pop() if len(stated) == 1 else None
        if not (isinstance(shared, TypeI) and r.time[self.held].max() <= shared.time):
            shared = None
        return [shared if type(scheme) is Scheme else scheme for scheme in found]

    def arms(self, codes: Array, schemes: list[Any]) -> list[Arm]:
        out = []
        for member, scheme in zip(self._members(codes), schemes):
            _, first, back = np.unique(self.cell[member], return_index=True, return_inverse=True)
            units, rows = np.bincount(back, self.records.counts[member]), member[first]
            out.append(Arm(self.records.exog[rows], self.group[rows], units, scheme))
        return out


def _one_or_each(schemes: list[Any]) -> Any:
    return schemes[0] if len(set(schemes)) == 1 else schemes


def read_plan(test: ModelSpec) -> tuple[Any, Protocol]:
    """The plan that the data suggest, to be shown, and the protocol that replays it."""
    reader, setup = _Reader(test), test.setup
    everything, few = 0 * reader.cell, len(reader.table) <= min(MAX_LEVELS, test.nobs / 2)
    own = reader.group if setup.kind != REGRESSION else reader.cell if few else everything
    whole = reader.schemes(everything)
    splits = [own]
    if whole is not None and isinstance(whole[0], TypeII) and own.any():
        # The groups stopped at one instant, which was a failure. If it was a failure in several
        # groups, the times are rounded and the instant was a deadline.
        records = reader.records
        end = records.time[reader.held].max()
        if len(np.unique(own[records.failed & (records.time == end)])) > 1:
            reader.deadline = TypeI(end)
        else:
            splits = [everything]
    if few and setup.kind == CONSTANT:
        cells = reader.schemes(reader.cell)
        splits.insert(0 if cells and all(isinstance(s, TypeII) for s in cells) else 1, reader.cell)
    for codes in [*splits, everything]:
        if (schemes := reader.schemes(codes)) is not None:
            break
    else:
        raise _unreadable(
            "survivors left at times that were neither a failure nor a common end", "Pass plan=. "
        )

    arms = reader.arms(codes, schemes)
    units = tuple(int(arm.units.sum()) for arm in arms)
    plan: Any
    if setup.kind == STEP:
        change = (
            {"change_after": setup.change_after}
            if setup.change_after
            else {"change_time": setup.change_time}
        )
        plan = StepStressPlan(units[0], censoring=schemes[0], **change)
        return plan, replace(plan._protocol(), arms=arms)
    if setup.kind == CONSTANT and np.array_equal(codes, reader.group):
        plan = ConstantStressPlan(units, _one_or_each(schemes))
    elif (
        setup.kind == REGRESSION
        and np.array_equal(codes, reader.cell)
        and setup.design.formula
        and not setup.design.lost
    ):
        terms = setup.design.formula.partition("~")[2].strip()
        plan = ALTPlan(
            terms, dict(reader.table.items()), units, _one_or_each(schemes), setup.design.captured
        )
    else:
        names = describe_rows(reader.table) if len(arms) > 1 else ["all together"]
        parts = (
            f"{name}: {n} units, {s or 'no censoring'}" for name, n, s in zip(names, units, schemes)
        )
        plan = PlanReading("; ".join(parts))
    return plan, Protocol(arms)


def follow_plan(test: ModelSpec, plan: Plan) -> Protocol:
    """The protocol that replays a test under the user's plan, which must match its units."""
    reader, setup, theirs = _Reader(test), test.setup, require_plan(plan)._setup()
    if theirs.kind != setup.kind or len(theirs.levels) != len(setup.levels):
        raise DataError(f"{plan!r} is not of this model's kind, or has other groups or steps.")
    protocol = plan._protocol()
    if setup.kind == REGRESSION:
        groups = plan._groups()
        exog = setup.at(groups if setup.design.levels else None, "the plan's levels").exog
        rows = np.broadcast_to(exog, (len(groups), exog.shape[1]))
        arms = [replace(arm, exog=row[None]) for arm, row in zip(protocol.arms, rows)]
        seen, planned = reader.records.counts @ reader.records.exog, np.array(plan.units) @ rows
        matches = plan.total_units == test.nobs and np.allclose(seen, planned)
    else:
        arms = reader.arms(reader.group, plan._schemes())
        matches = [arm.units.sum() for arm in arms] == list(np.atleast_1d(plan.units))
    if not matches:
        raise DataError(
            f"The plan's units {plan.units} or levels do not match the data's, "
            f"{test.counts['units'].to_dict()}. To try another test, use study."
        )
    return replace(protocol, arms=arms)
