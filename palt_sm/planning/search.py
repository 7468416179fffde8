"""The search for the settings that minimise a criterion."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import scipy
from scipy import optimize

from palt_sm._common import Array, DataError, choice
from palt_sm.planning.base import Plan
from palt_sm.planning.choices import (
    ONE_GROUP,
    ChangeAfter,
    Choice,
    Levels,
    Removals,
    Settings,
    Shares,
)
from palt_sm.planning.criteria import Criterion
from palt_sm.planning.time_choices import InspectionTimes
from palt_sm.planning.values import PlanningValues

_NEEDS = {
    "units": ONE_GROUP,
    "change_time": "vary='change_time' needs a plan whose stress changes at set times.",
    "change_after": "vary='change_after' needs a StepStressPlan that sets change_after.",
    "levels": "Only an ALTPlan or a VaryingStressPlan has stress levels to vary.",
}

# On a search's scale: the steps of a numerical gradient, and its tolerance in the log criterion.
# Simulated information is only piecewise smooth, and needs the second of each.
_STEPS, _TOLERANCES = (6e-6, 0.02), (1e-13, 1e-6)
_HOPELESS = 1e3  # stands in for the infinite log criterion of a plan that identifies nothing


@contextlib.contextmanager
def _quiet_steps() -> Iterator[None]:
    """Before scipy 1.16, SLSQP warns whenever rounding takes it past a bound.

    Filters belong to the whole process, and threads can leave one another's in place. So none is
    set under a later scipy, and otherwise only one for that message.
    """
    old = np.lib.NumpyVersion(scipy.__version__) < "1.16.0"
    with np.errstate(all="ignore"), warnings.catch_warnings() if old else contextlib.nullcontext():
        if old:
            warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        yield


class Search:
    """The choices of a plan, joined into one vector."""

    def __init__(
        self, plan: Plan, choices: list[Choice], criterion: Criterion, least: float
    ) -> None:
        self.plan, self.choices, self.criterion, self.least = plan, choices, criterion, least
        self.edges = np.cumsum([0, *(len(c.low) for c in choices)])
        self._seen: dict[bytes, tuple[float, Array]] = {}
        protocol = plan._protocol()
        self.simulated = any(map(protocol.is_simulated, protocol.arms))
        self.only_shares = len(choices) == 1 and isinstance(choices[0], Shares)
        # The search first takes the criterion's curvature for 1, and that in a share is 1 / share.
        self.scale = criterion.power * (self.edges[-1] if self.only_shares else 1)
        # Unless a scheme fixes a count of failures, the information is linear in the shares or very
        # nearly so, and the criterion has one minimum.
        self.convex = self.only_shares and all(
            replace(arm, units=2 * arm.units).rule(False).most == 2 * arm.rule(False).most
            for arm in protocol.arms
        )

    def split(self, z: Array) -> list[tuple[Choice, Array]]:
        """Each choice with its part of the vector."""
        return [(c, z[a:b]) for c, a, b in zip(self.choices, self.edges, self.edges[1:])]

    def swap(self, z: Array, k: int, part: Array) -> Array:
        """The vector with the part of choice `k` replaced."""
        return np.r_[z[: self.edges[k]], part, z[self.edges[k + 1] :]]

    def settings(self, z: Array) -> Settings:
        """The plan's fields at `z`."""
        return {choice.field: choice.value(part) for choice, part in self.split(z)}

    def _expected(self, z: Array) -> tuple[Array, Array]:
        """Each arm's information at each draw, and the failures of each group or step."""
        protocol = self.plan._protocol(**self.settings(z))
        information, failures = zip(*(self.criterion.expected(protocol, a) for a in protocol.arms))
        return np.array(information), np.concatenate(failures)

    def measure(self, z: Array) -> tuple[float, Array]:
        """The log criterion, and each group's or step's expected failures beyond the least."""
        key = z.tobytes() if len(z) < 10_000 else str(hash(z.tobytes())).encode()
        if key not in self._seen:
            ordered = [np.sort(part) if c.gap else part for c, part in self.split(z)]
            information, failures = self._expected(np.concatenate(ordered))
            self._seen[key] = (
                float(self.criterion.log_value(information.sum(0))),
                failures - self.least,
            )
        return self._seen[key]

    def _share_changes(self, z: Array, step: float) -> tuple[Array, Array, Array, Array]:
        """The information, its changes as each share in turn goes down and up, and those steps."""
        low = np.maximum(z - step, self.choices[0].low)
        here, down, up = (self._expected(shares)[0] for shares in (z, low, z + step))
        return here.sum(axis=0), down - here, up - here, z + step - low

    def _share_gradient(self, z: Array) -> Array:
        """An arm's information depends on its own share alone, so all can be moved at once."""
        total, down, up, steps = self._share_changes(z, _STEPS[self.simulated])
        rise = self.criterion.log_value(total + up) - self.criterion.log_value(total + down)
        return np.nan_to_num(rise / steps, posinf=0.0, neginf=0.0) / self.scale

    def _best_share_move(self, z: Array) -> Iterator[Array]:
        """The best move of one unit between groups, from the same few informations."""
        shares: Any = self.choices[0]
        total, down, up, _ = self._share_changes(z, one := 1 / shares.total)
        for i in np.flatnonzero(z - one >= shares.low - 1e-12):
            values = self.criterion.log_value(total + down[i] + up)
            allowed = (z + one <= shares.high + 1e-12) & (np.arange(len(z)) != i)
            j = np.where(allowed, values, np.inf).argmin()
            if allowed[j] and values[j] < self.measure(z)[0]:
                yield z + one * (np.arange(len(z)) == j) - one * (np.arange(len(z)) == i)

    def rank(self, z: Array) -> tuple[float, float]:
        """A key that puts allowed settings first, and among them the best."""
        if not all(choice.allows(part) for choice, part in self.split(z)):
            return np.inf, np.inf
        value, spare = self.measure(z)
        return float(np.maximum(-spare - 1e-7 * self.least, 0).sum()), value

    def _constraints(self) -> Iterator[dict[str, Any]]:
        for part, a, b in zip(self.choices, self.edges, self.edges[1:]):
            if part.simplex:
                mask = np.isin(np.arange(self.edges[-1]), range(a, b)) * 1.0
                yield {"type": "eq", "fun": lambda z, w=mask: w @ z - 1, "jac": lambda z, w=mask: w}
            if part.gap and b - a > 1:
                yield {"type": "ineq", "fun": lambda z, a=a, b=b, g=part.gap: np.diff(z[a:b]) - g}
        if self.least:
            yield {"type": "ineq", "fun": lambda z: self.measure(z)[1] / self.least}

    def _descend(self, start: Array) -> Array:
        low, high = (np.concatenate([getattr(c, n) for c in self.choices]) for n in ("low", "high"))
        level = min(self.measure(start)[0], _HOPELESS)
        coarse = {"finite_diff_rel_step": _STEPS[1]} if self.simulated else {}
        with _quiet_steps():
            found = optimize.minimize(
                lambda z: min(self.measure(z)[0] - level, _HOPELESS) / self.scale,
                start,
                method="SLSQP",
                jac=self._share_gradient if self.only_shares else "3-point",
                bounds=optimize.Bounds(low, np.maximum(low, high)),
                constraints=list(self._constraints()),
                options={"ftol": _TOLERANCES[self.simulated], "maxiter": 200} | coarse,
            ).x
        return np.where(found < low + 1e-9, low, np.where(found > high - 1e-9, high, found))

    def optimum(self) -> Array:
        """The best setting, before rounding."""
        starts = [np.zeros(0)]
        for setting in self.choices:
            starts = [np.concatenate([z, more]) for z in starts for more in setting.starts()]
        starts.sort(key=self.rank)
        if isinstance(self.choices[0], Removals):
            best = self.whole(starts[0])
        else:
            tried = starts[: 1 if self.edges[-1] == 1 or self.convex else 3]
            best = min([starts[0], *map(self._descend, tried)], key=self.rank)
        shortfall, value = self.rank(best)
        if value == np.inf:
            truth = self.criterion.truth
            raise DataError(truth.unidentified(self._expected(best)[0].sum(axis=0).mean(axis=0)))
        if shortfall > 0:
            raise DataError(f"No setting expects {self.least:g} failures in every group or step.")
        return best

    def whole(self, z: Array) -> Array:
        """The best setting in whole units near `z`, by moves of one unit or failure."""
        best = np.concatenate([choice.rounded(part) for choice, part in self.split(z)])
        while True:
            moves: Iterator[Array] = (
                self.swap(best, k, moved)
                for k, (choice, part) in enumerate(self.split(best))
                for moved in choice.neighbours(part)
            )
            if self.only_shares and not self.least:
                moves = self._best_share_move(best)
            challenger = min(moves, key=self.rank, default=best)
            shortfall, value = self.rank(best)
            if self.rank(challenger) >= (shortfall, value - 1e-11):
                break
            best = challenger
        if shortfall > 0:
            raise DataError(
                f"No plan in whole units expects {self.least:g} failures in every group or step."
            )
        return best


def choices(
    plan: Plan,
    truth: PlanningValues,
    vary: list[str],
    bounds: Any,
    min_share: float,
    middle: int | None,
) -> list[Choice]:
    """What `optimize_plan` may move."""
    others = {"levels", "change_time"} & {*map(str, vary)}  # which then take the bounds
    makers: dict[str, Callable[[], Choice]] = {
        "units": lambda: Shares(plan, min_share, middle),
        "change_time": lambda: plan._change_choice(truth, bounds),
        "change_after": lambda: ChangeAfter(plan, bounds),
        "levels": lambda: Levels(plan, bounds, middle),
        "removals": lambda: Removals(plan),
        "inspections": lambda: InspectionTimes(plan, truth, None if others else bounds),
    }
    out: list[Choice] = []
    for name in vary:
        choice("setting to vary", name, makers)
        if name not in plan._settings or getattr(plan, name, ()) is None:
            raise DataError(_NEEDS[name])
        out.append(makers[name]())
        if np.any(out[-1].low > out[-1].high + 1e-12):
            raise DataError(f"The plan and its bounds leave no room to vary {name}.")
    if not vary or len(set(vary)) < len(vary) or ("removals" in vary and len(vary) > 1):
        raise DataError("vary must name one setting, or 'units' and 'levels' together.")
    if bounds is not None and set(vary) <= {"units", "removals"}:
        raise DataError("bounds apply to the levels or the change. For units, use min_share.")
    return out
