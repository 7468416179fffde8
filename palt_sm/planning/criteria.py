"""The measures by which plans are compared."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, quiet, unknown
from palt_sm.planning.expected import Expected
from palt_sm.planning.information import expect
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.targets import Quantile, Target  # noqa: F401  (pickles name Quantile here)
from palt_sm.planning.values import PlanningValues


class Criterion:
    """A measure of imprecision, to be made small: its log, averaged over any `draws`."""

    @quiet
    def __init__(
        self, truth: PlanningValues, criterion: Any, draws: list[PlanningValues] | None = None
    ) -> None:
        self.truth, self.draws, layout, self.power = truth, draws or [truth], truth.layout, 1
        self.gradients = np.array([draw.jacobian for draw in self.draws])
        if isinstance(criterion, Target):
            x = np.vstack([draw.x for draw in self.draws])
            values, self.gradients = (target := truth.quantity(criterion)).values(x)
            if target.layout.limited and (values == np.inf).any():
                raise DataError(
                    f"{criterion!r} is infinite at these planning values, since too few units can "
                    "fail. Plan for a share below 'p', for a Reliability, or for 'p' itself."
                )
            self.label = f"variance of {criterion._working_name.format(criterion._argument)}"
        elif criterion == "D":
            self.label, self.power = "generalised variance", layout.size
        elif criterion == "A":
            self.label = "sum of the variances"
        elif criterion in layout.names:
            self.gradients = self.gradients[:, [layout.index(criterion)]]
            self.label = f"variance of {criterion}"
        else:
            known = ["D", "A", *layout.names, "Quantile(q)", "Reliability(time)"]
            raise unknown("criterion", criterion, known)
        self._seen: dict[Any, tuple[Arm, Array, Array]] = {}

    @quiet
    def log_value(self, information: Array) -> Any:
        """Of informations (..., draws, x, x): infinite where the parameters are unidentified."""
        cov_sqrt = self.truth.cov_sqrt(information)
        if self.power > 1:
            logs = 2 * (np.linalg.slogdet(cov_sqrt)[1] + np.linalg.slogdet(self.gradients)[1])
        else:
            logs = np.log(((self.gradients @ cov_sqrt) ** 2).sum(axis=(-2, -1)))
        return np.where(np.isnan(cov_sqrt[..., 0, 0]), np.inf, logs).mean(axis=-1)

    def expected(self, protocol: Protocol, arm: Arm) -> tuple[Array, Array]:
        """An arm's information at each draw, and its mean failures by step.

        Each is worked out once, and once for any number of units if those do not affect each other.
        """
        counts, units = protocol.change_after, float(arm.units[0])
        apart = counts is None and arm.rule(whole=False).by_time_alone(units)
        key = arm.exog.tobytes(), arm.group.tobytes(), arm.scheme, id(arm.history), apart or units
        if counts is not None or key not in self._seen:
            alone = replace(protocol, arms=[arm])
            found = [expect(alone, self.truth.layout, draw.x)[0] for draw in self.draws]
            failures = np.mean([draw.failures for draw in found], axis=0)
            # The arm is kept, so that no other history can take its id.
            self._seen[key] = arm, np.array([draw.information for draw in found]), failures
        first, information, failures = self._seen[key]
        ratio = units / float(first.units[0])
        return information * ratio, failures * ratio

    def information(self, protocol: Protocol) -> Array:
        """That of a whole test, at each draw."""
        return np.sum([self.expected(protocol, arm)[0] for arm in protocol.arms], axis=0)

    def of(self, protocol: Protocol) -> float:
        """The log of the measure for a test."""
        return float(self.log_value(self.information(protocol)))

    def efficiency(self, log_value: Any, log_best: float) -> Any:
        """The share of its units that the best plan needs to match another."""
        return np.exp((log_best - log_value) / self.power)


def total_information(arms: list[Expected]) -> Array:
    """The information of a whole test, in the solver's coordinates."""
    return np.sum([arm.information for arm in arms], axis=0)


@quiet
def simulation_error(arms: list[Expected]) -> float:
    """The largest relative standard error on the information's diagonal: 0 unless simulated."""
    spreads = [
        arm.by_run.var(0, ddof=1) / len(arm.by_run) for arm in arms if arm.by_run is not None
    ]
    errors = np.sqrt(np.diag(sum(spreads))) / np.diag(total_information(arms)) if spreads else 0.0
    return float(np.max(np.nan_to_num(errors)))


class Text(str):
    """Text that shows as it is at a prompt."""

    def __repr__(self) -> str:
        return str(self)
