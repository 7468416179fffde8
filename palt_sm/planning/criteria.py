"""Planning values, and the measures by which plans are compared."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, listing, quiet, unknown
from palt_sm.engine.life_quantities import LifeQuantile, OfLife
from palt_sm.inputs import arguments
from palt_sm.kinds.base import TestKind
from palt_sm.planning.causes import causes_of
from palt_sm.planning.expected import Expected
from palt_sm.planning.information import expect, mean_duration
from palt_sm.planning.protocol import Protocol

_NO_INFORMATION = 1e-9  # the root of an information: a standard error of a billion natural steps
_SINGULAR = (
    1e-11  # an eigenvalue of the information's correlations that quadrature cannot tell from 0
)
_INVOLVED = 1e-6  # the share of a parameter's gradient in the flat directions that is not rounding


@dataclass(frozen=True)
class Quantile:
    """A quantile of life, as the target of a plan or a study.

    Parameters
    ----------
    q : float
        The probability of failure: 0.1 is the B10 life.
    at : dict, optional
        One set of conditions. A stress left out means use conditions. An `ALTPlan` needs it,
        unless its stresses are standardised (all from 0 to 1), when use conditions are 0.
    """

    q: float
    at: Any = None

    def __post_init__(self) -> None:
        arguments.probability(self.q, "q")

    def _quantity(self, truth: PlanningValues) -> OfLife:
        if self.at is None and truth.use is None:
            raise DataError(f"Give the use conditions: Quantile({self.q}, at={{...}}).")
        layout, conditions = truth.layout, truth.kind.at(truth.use if self.at is None else self.at)
        if len(conditions.labels) != 1:
            raise DataError("A Quantile takes a single set of conditions.")
        basis = layout.basis(conditions.exog, conditions.group)
        return LifeQuantile(layout, basis, conditions.history, self.q)


class PlanningValues:
    """A family and parameter values, laid out for one plan."""

    @quiet
    def __init__(
        self, kind: TestKind, protocol: Protocol, use: Any, family: Any, params: Any
    ) -> None:
        self.use = use  # the use conditions, or None if the plan does not know them
        causes = causes_of(kind, family, params)
        self.kind, self.family = replace(kind, causes=causes), causes.families(family)
        self.layout = causes.layout(kind.layout, self.family)
        protocol.whiten(self.layout)
        self.collinear = self.layout.collinearity()
        self.params = arguments.all_parameters(self.layout, self._renamed(params))
        self.x = self.layout.internal(self.params[None])
        slope = np.where(self.layout.positive, self.params, 1.0)
        self.jacobian = self.layout.working(self.x)[1][0] * slope[:, None]

    def _renamed(self, params: Any) -> Any:
        """Take a pilot's factors in order, since its levels have other labels than a plan's."""
        if not isinstance(params, (Mapping, pd.Series)):
            return params
        own = self.layout.factors
        theirs = [name for name, _ in params.items() if re.search(r"(^|:)accel\[", str(name))]
        if len(theirs) != len(own) or set(theirs) == set(own):
            return params
        return {dict(zip(theirs, own)).get(name, name): value for name, value in params.items()}

    def by_name(self, params: Array) -> dict[str, float]:
        """Values in the order of the parameters, under the names that tell any causes apart."""
        return dict(zip(self.layout.names, params.tolist()))

    def natural_information(self, information: Array) -> Array:
        """Information about the parameters as users see them."""
        inverse = np.linalg.inv(self.jacobian)
        natural = inverse.T @ information @ inverse
        return (natural + natural.T) / 2

    @quiet
    def cov_sqrt(self, information: Array) -> Array | None:
        """A square root of the expected covariance; None if the parameters are not identified."""
        size = np.sqrt(np.diag(information))
        if not np.all(size > _NO_INFORMATION):
            return None
        values, vectors = np.linalg.eigh(information / size / size[:, None])
        return vectors / np.sqrt(values) / size[:, None] if values[0] > _SINGULAR else None

    @quiet
    def unidentified(self, information: Array) -> str:
        """Which parameters a singular information leaves open, in plain words."""
        values, vectors = np.linalg.eigh(information)
        flat = vectors[:, values <= max(10 * _SINGULAR * values[-1], values[0])]
        load = np.linalg.norm(self.jacobian @ flat, axis=1) / np.linalg.norm(self.jacobian, axis=1)
        names = listing(name for name, share in zip(self.layout.names, load) if share > _INVOLVED)
        cause = self.collinear or "Each group or step needs a real chance of failures."
        return f"This plan cannot identify the parameters {names}. {cause}"


class Criterion:
    """A measure of imprecision, to be made small."""

    @quiet
    def __init__(self, truth: PlanningValues, criterion: Any) -> None:
        self.truth, layout = truth, truth.layout
        self.gradient, self.power = truth.jacobian, 1
        if isinstance(criterion, Quantile):
            self.gradient = criterion._quantity(truth).values(truth.x)[1][0]
            self.label = f"variance of the log {criterion.q:g} quantile"
        elif criterion == "D":
            self.label, self.power = "generalised variance", layout.size
        elif criterion == "A":
            self.label = "sum of the variances"
        elif criterion in layout.names:
            self.gradient, self.label = (
                truth.jacobian[[layout.index(criterion)]],
                f"variance of {criterion}",
            )
        else:
            raise unknown("criterion", criterion, ["D", "A", *layout.names, "Quantile(q)"])

    @quiet
    def log_value(self, arms: list[Expected]) -> float:
        """The log of the measure: infinite for a plan that cannot identify the parameters."""
        cov_sqrt = self.truth.cov_sqrt(total_information(arms))
        if cov_sqrt is None:
            return np.inf
        if self.power > 1:
            return 2 * float(np.linalg.slogdet(cov_sqrt)[1] + np.linalg.slogdet(self.gradient)[1])
        return float(np.log(np.sum((self.gradient @ cov_sqrt) ** 2)))

    def of(self, protocol: Protocol) -> float:
        """The log of the measure for a test."""
        return self.log_value(expect(protocol, self.truth.layout, self.truth.x))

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


class Evaluation:
    """What a plan can be expected to give, from ``plan.evaluate``.

    Attributes
    ----------
    se : Series
        The large-sample standard errors; infinite if the plan is not `identified`.
    cov : DataFrame
        The inverse of the expected information.
    generalized_variance : float
        Its determinant.
    groups : DataFrame
        For each group or step: the expected ``failures`` and the chance of none, ``p_no_failure``.
        Groups also have their ``units`` and expected ``duration``.
    duration : float
        The expected time until the whole test ends.
    identified : bool
        Whether the plan can estimate every parameter.
    mc_error : float
        The relative standard error of the information, if it had to be simulated; otherwise 0.
    """

    @quiet
    def __init__(
        self, title: str, truth: PlanningValues, protocol: Protocol, index: pd.Index
    ) -> None:
        arms, names = expect(protocol, truth.layout, truth.x, duration=True), truth.layout.names
        cov_sqrt = truth.cov_sqrt(total_information(arms))
        self.identified = cov_sqrt is not None
        spread = np.full((len(names), 1), np.inf) if cov_sqrt is None else truth.jacobian @ cov_sqrt
        self.cov = pd.DataFrame(spread @ spread.T, index=names, columns=names)
        self.se = pd.Series(np.linalg.norm(spread, axis=1), index=names, name="se")
        self.generalized_variance = float(np.exp(Criterion(truth, "D").log_value(arms)))
        self.mc_error = simulation_error(arms)
        self.duration = mean_duration(arms)
        failures = np.concatenate([arm.failures for arm in arms])
        none = np.concatenate([arm.no_failure for arm in arms])
        self.groups = pd.DataFrame({"failures": failures, "p_no_failure": none}, index=index)
        if len(failures) == len(arms):  # the rows are arms, and not the steps of one
            self.groups.insert(0, "units", [int(arm.units[0]) for arm in protocol.arms])
            self.groups["duration"] = [mean_duration([arm]) for arm in arms]
        self._title, self._params = title, truth.params
        self._note = "" if self.identified else truth.unidentified(total_information(arms))

    def summary(self) -> str:
        """All of the above, as text."""
        table = pd.DataFrame({"planning value": self._params, "expected se": self.se})
        parts = [
            self._title,
            *(t.to_string(float_format="{:.5g}".format) for t in (table, self.groups)),
        ]
        parts.append(
            f"Generalised variance: {self.generalized_variance:.5g}\n"
            f"Expected duration: {self.duration:.5g}"
        )
        if self.mc_error:
            parts.append(
                f"These are simulated, with a standard error of about {self.mc_error:.1%}."
            )
        return Text("\n\n".join(parts + [self._note] * (not self.identified)))

    def __repr__(self) -> str:
        return str(self.summary())
