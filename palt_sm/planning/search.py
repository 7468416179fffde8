"""The search for the settings that make a criterion least."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import optimize

from palt_sm._common import Array, DataError
from palt_sm.planning.base import Plan
from palt_sm.planning.choices import Choice, Removals, Settings
from palt_sm.planning.criteria import Criterion, total_information
from palt_sm.planning.information import expect

_HOPELESS = 1e3  # stands in for the infinite log criterion of a plan that identifies nothing


class Search:
    """The choices of a plan, joined into one vector."""

    def __init__(
        self, plan: Plan, choices: list[Choice], criterion: Criterion, least: float
    ) -> None:
        self.plan, self.choices, self.criterion, self.least = plan, choices, criterion, least
        self.edges = np.cumsum([0, *(len(c.low) for c in choices)])
        self._seen: dict[bytes, tuple[float, Array]] = {}

    def split(self, z: Array) -> list[tuple[Choice, Array]]:
        """Each choice with its part of the vector."""
        return list(zip(self.choices, np.split(z, self.edges[1:-1])))

    def swap(self, z: Array, k: int, part: Array) -> Array:
        """The vector with the part of choice `k` replaced."""
        return np.r_[z[: self.edges[k]], part, z[self.edges[k + 1] :]]

    def settings(self, z: Array) -> Settings:
        """The plan's fields at `z`."""
        return {choice.field: choice.value(part) for choice, part in self.split(z)}

    def _expect(self, z: Array) -> Any:
        truth = self.criterion.truth
        return expect(self.plan._protocol(**self.settings(z)), truth.layout, truth.x)

    def measure(self, z: Array) -> tuple[float, Array]:
        """The log criterion, and each group's or step's expected failures beyond the least."""
        key = z.tobytes() if len(z) < 10_000 else str(hash(z.tobytes())).encode()
        if key not in self._seen:
            ordered = [np.sort(part) if c.gap else part for c, part in self.split(z)]
            arms = self._expect(np.concatenate(ordered))
            failures = np.concatenate([arm.failures for arm in arms])
            self._seen[key] = self.criterion.log_value(arms), failures - self.least
        return self._seen[key]

    def rank(self, z: Array) -> tuple[float, float]:
        """A key that puts allowed settings first, and among them the best."""
        if not all(choice.allows(part) for choice, part in self.split(z)):
            return np.inf, np.inf
        value, spare = self.measure(z)
        return float(np.maximum(-spare - 1e-7 * self.least, 0).sum()), value

    def _constraints(self) -> Iterator[dict[str, Any]]:
        for choice, a, b in zip(self.choices, self.edges, self.edges[1:]):
            if choice.simplex:
                yield {"type": "eq", "fun": lambda z, a=a, b=b: z[a:b].sum() - 1}
            if choice.gap and b - a > 1:
                yield {"type": "ineq", "fun": lambda z, a=a, b=b, g=choice.gap: np.diff(z[a:b]) - g}
        if self.least:
            yield {"type": "ineq", "fun": lambda z: self.measure(z)[1] / self.least}

    def _descend(self, start: Array) -> Array:
        low, high = (np.concatenate([getattr(c, n) for c in self.choices]) for n in ("low", "high"))
        level = min(self.measure(start)[0], _HOPELESS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # SLSQP reports stepping past a bound
            found = optimize.minimize(
                lambda z: min(self.measure(z)[0] - level, _HOPELESS) / self.criterion.power,
                start,
                method="SLSQP",
                jac="3-point",
                bounds=optimize.Bounds(low, np.maximum(low, high)),
                constraints=list(self._constraints()),
                options={"ftol": 1e-13, "maxiter": 200},
            ).x
        return np.where(found < low + 1e-9, low, np.where(found > high - 1e-9, high, found))

    def optimum(self) -> Array:
        """The best setting, before rounding."""
        starts = [np.zeros(0)]
        for choice in self.choices:
            starts = [np.r_[z, more] for z in starts for more in choice.starts()]
        starts.sort(key=self.rank)
        if isinstance(self.choices[0], Removals):
            best = self.whole(starts[0])
        else:
            tried = starts[: 1 if self.edges[-1] == 1 else 3]
            best = min([starts[0], *map(self._descend, tried)], key=self.rank)
        shortfall, value = self.rank(best)
        if value == np.inf:
            truth = self.criterion.truth
            raise DataError(truth.unidentified(total_information(self._expect(best))))
        if shortfall > 0:
            raise DataError(f"No setting expects {self.least:g} failures in every group or step.")
        return best

    def whole(self, z: Array) -> Array:
        """The best setting in whole units near `z`, by moves of one unit or failure."""
        best = np.concatenate([choice.rounded(part) for choice, part in self.split(z)])
        while True:
            moves = (
                self.swap(best, k, moved)
                for k, (choice, part) in enumerate(self.split(best))
                for moved in choice.neighbours(part)
            )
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
