"""The plan of a test that has been run: given by the user, or read from its data."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from palt_sm._common import MAX_LEVELS, MAX_UNITS, Array, DataError, within_limit
from palt_sm.inference.spec import ModelSpec
from palt_sm.kinds.base import describe_rows
from palt_sm.planning.base import PLANS, Plan, require_plan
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
    return Progressive(np.bincount(place, counts[gone], len(failures)))


class _Reader:
    """Reads schemes from the records that have units, for any way of splitting them into arms."""

    def __init__(self, spec: ModelSpec) -> None:
        records = spec.data.records
        if records.last_ok is not None or (records.entry is not None and records.entry.any()):
            raise _unreadable("plans have no inspections or late entry")
        if not spec.kind.replayable(records):
            raise _unreadable("its units changed stress at different times")
        within_limit(spec.nobs, MAX_UNITS, "units in the plan")
        self.records, self.held = records, records.counts > 0
        self.cell, self.table = spec.cells()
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
            history = self.records.history.take(slice(None), rows)
            out.append(Arm(self.records.exog[rows], self.group[rows], units, scheme, history))
        return out


def _one_or_each(schemes: list[Any]) -> Any:
    return schemes[0] if len(set(schemes)) == 1 else schemes


def read_plan(spec: ModelSpec) -> tuple[Any, Protocol]:
    """The plan that the data suggest, to be shown, and the protocol that replays it."""
    reader, kind = _Reader(spec), spec.kind
    everything, few = 0 * reader.cell, len(reader.table) <= min(MAX_LEVELS, spec.nobs / 2)
    own, *finer = kind.stopping_groups(spec.data, reader.cell, few)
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
    for codes in finer:
        found = reader.schemes(codes)
        splits.insert(0 if found and all(isinstance(s, TypeII) for s in found) else 1, codes)
    for codes in [*splits, everything]:
        if (schemes := reader.schemes(codes)) is not None:
            break
    else:
        raise _unreadable(
            "survivors left at times that were neither a failure nor a common end", "Pass plan=. "
        )

    arms = reader.arms(codes, schemes)
    units = tuple(int(arm.units.sum()) for arm in arms)
    plan: Any = None
    if np.array_equal(codes, kind.stress_groups(spec.data)[0]):
        plan = PLANS[type(kind)]._of_test(kind, reader.table, units, _one_or_each(schemes))
    if plan is None:
        names = describe_rows(reader.table) if len(arms) > 1 else ["all together"]
        parts = (
            f"{name}: {n} units, {s or 'no censoring'}" for name, n, s in zip(names, units, schemes)
        )
        plan = PlanReading("; ".join(parts))
    return plan, Protocol(arms, None if kind.change_after is None else np.array(kind.change_after))


def follow_plan(spec: ModelSpec, plan: Plan) -> Protocol:
    """The protocol that replays a test under the user's plan, which must match its units."""
    reader, kind, theirs = _Reader(spec), spec.kind, require_plan(plan)._kind()
    if type(theirs) is not type(kind) or len(theirs.levels) != len(kind.levels):
        raise DataError(f"{plan!r} is not of this model's kind, or has other groups or steps.")
    arms = plan._arms_like(kind, reader.records, partial(reader.arms, reader.group))
    if arms is None:
        raise DataError(
            f"The plan's units {plan.units} or levels do not match the data's, "
            f"{spec.counts['units'].to_dict()}. To try another test, use study."
        )
    return replace(plan._protocol(), arms=arms)
