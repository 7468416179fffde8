"""A model's maximum likelihood estimates, with what is needed to put intervals on them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import Array, quiet
from palt_sm._refusals import Features, refused, require
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.quantities import Parameters, Quantity
from palt_sm.engine.solve import BatchMLE, Constraint, Status
from palt_sm.inference.fitted.spec import ModelSpec

_AT_THRESHOLD = {
    Status.EDGE: ["it peaks at a corner, where the threshold meets a unit's time"],
    Status.POLE: ["it rises without bound as the threshold nears the first failure"],
}


def _course(name: str, limit: float) -> str:
    if np.isnan(limit):
        return f"{name} is not determined"
    end = {np.inf: "infinity", -np.inf: "minus infinity"}.get(limit, f"{limit:g}")
    return f"{name} runs to {end}"


@dataclass
class MLE:
    """One test's fit, as a batch of one. A study keeps many in one, for their intervals."""

    spec: ModelSpec
    batch: BatchMLE
    estimator: Estimator = field(default_factory=Estimator)
    cov_type: str = "nonrobust"
    cov_sqrt: Array | None = None  # of a robust covariance
    dof: float | None = None  # for Student's t in place of the normal
    remembered: dict[str, Any] = field(default_factory=dict)  # tests that outlive the data
    maximised: Any = None  # the objective, if it is not that of the spec's rows
    clusters: Array | None = None  # a code for each of the caller's rows
    set_aside: list[int] = field(default_factory=list)  # causes with no supremum
    calibrated: dict[Any, float] = field(default_factory=dict)  # limits, since each takes a while

    def __post_init__(self) -> None:
        if self.estimator.covariance == "none":
            self.cov_sqrt = np.full(self.batch.axes.shape, np.nan)

    @classmethod
    def of(cls, spec: ModelSpec, estimator: Estimator) -> MLE:
        """Fit a test, unless its parameters cannot be estimated."""
        spec.require_estimable(estimator.fixed)
        objective = estimator.objective(spec.likelihood, spec.data.records)
        return cls(spec, estimator.fit(objective), estimator)

    @property
    def fixed(self) -> dict[str, float]:
        """The parameters that are held, with their values."""
        return self.estimator.fixed

    @property
    def held_terms(self) -> dict[str, float]:
        """Those that are terms or factors, and so mean the same whatever the family and shapes."""
        layout = self.spec.layout
        return {n: v for n, v in self.fixed.items() if n in (*layout.terms, *layout.factors)}

    @cached_property
    @quiet
    def objective(self) -> Any:
        """The `Objective` that was maximised."""
        spec = self.spec
        return self.maximised or self.estimator.objective(spec.likelihood, spec.data.records)

    def holding_set_aside(self) -> list[Constraint]:
        """The constraints that keep the causes with no estimate where they are."""
        if not self.set_aside:
            return []
        every = Parameters(self.spec.layout)
        values, lost = every.values(self.batch.x)[0][0], self.unsupported(every)
        free = (k for k, name in enumerate(self.spec.layout.names) if name not in self.fixed)
        return [every.constraint(k, values[k]) for k in free if lost[k]]

    def unsupported(self, quantity: Quantity) -> Array:
        """Which quantities depend on a cause that is set aside, and so have no estimate."""
        if not self.set_aside:
            return np.zeros(quantity.count, bool)
        causes = (quantity.causes(k) for k in range(quantity.count))
        return np.array([not set(some).isdisjoint(self.set_aside) for some in causes])

    @property
    def converged(self) -> bool:
        """Whether there is an interior maximum."""
        return bool(self.batch.status.item(0) == Status.MAXIMUM)

    @property
    def has_supremum(self) -> bool:
        """Whether the highest likelihood is known, at a maximum or in a limit."""
        return bool(self.batch.has_supremum[0])

    @property
    @quiet
    def llf(self) -> float:
        """The log-likelihood at the estimates. The batch's is the value of the objective."""
        if self.estimator.is_likelihood:
            return float(self.batch.llf[0])
        if "llf" not in self.remembered:
            likelihood = self.spec.likelihood
            self.remembered["llf"] = (likelihood.values(self.batch.x) + likelihood.offset).item()
        return self.remembered["llf"]

    @property
    def needs_profile(self) -> bool:
        """Whether the profile can give limits for which there is no standard error."""
        return self.has_supremum and not self.converged and self.allows("method='profile'")

    @property
    def n_free(self) -> int:
        """The number of parameters that were estimated."""
        return self.spec.layout.size - len(self.fixed)

    @property
    def features(self) -> Features:
        """Those that it has in the table of refusals."""
        records = getattr(self.spec.observed, "records", None)
        found = {**self.spec.features, **self.estimator.features(records)}
        if not self.converged:
            found["no maximum"] = self.convergence_message
        if self.set_aside:
            found["cause with no estimate"] = ""
        return found | ({"clusters": ""} if self.cov_type == "cluster" else {})

    def require(self, call: str) -> None:
        """Refuse a call that the table of refusals pairs with a feature of this fit."""
        require(call, self.features)

    def allows(self, call: str) -> bool:
        """Whether `require` would let a call pass."""
        return not refused(call, self.features)

    @cached_property
    @quiet
    def _working(self) -> tuple[Array, Array, Array]:
        layout = self.spec.layout
        values, jacobian = layout.working(self.batch.x)
        params = layout.ranges.natural(values[0])
        for name, value in self.fixed.items():
            params[layout.index(name)], jacobian[0, layout.index(name)] = value, 0.0
        return params, jacobian, layout.ranges.slope(values[0])

    @cached_property
    def params(self) -> Array:
        """The parameters as users see them."""
        return self._working[0]

    @property
    def natural_slope(self) -> Array:
        """The slope of each parameter in its working value."""
        return self._working[2]

    @property
    def working_jacobian(self) -> Array:
        """The gradients of the working values: (1, parameters, coordinates)."""
        return self._working[1]

    @property
    @quiet
    def jacobian(self) -> Array:
        """The gradients of the parameters."""
        return self.working_jacobian * self.natural_slope[:, None]

    @quiet
    def covariance(self, gradient: Array) -> Array:
        """The covariance of quantities with these gradients; NaN for those that diverge."""
        spread = (gradient @ (self.batch.cov_sqrt if self.cov_sqrt is None else self.cov_sqrt))[0]
        if not self.converged:
            spread[self.batch.diverges(gradient)[0]] = np.nan
        return spread @ spread.T

    @cached_property
    def cov_params(self) -> Array:
        """The covariance of the parameters."""
        return self.covariance(self.jacobian)

    @cached_property
    @quiet
    def limits(self) -> dict[str, float]:
        """The parameters that the data leave open, and the value to show for each."""
        if self.converged:
            return {}
        layout, jacobian = self.spec.layout, self.working_jacobian
        working = self.batch.limit(layout.working(self.batch.x)[0], jacobian)
        ends, diverges = Parameters(layout).natural(working)[0], self.batch.diverges(jacobian)[0]
        return {name: float(end) for name, end, runs in zip(layout.names, ends, diverges) if runs}

    @property
    def boundary(self) -> list[str]:
        """Those, and the thresholds if the likelihood has a corner or a pole at one."""
        thresholds = self.spec.layout.thresholds * (self.batch.status[0] in _AT_THRESHOLD)
        return list(dict.fromkeys([*self.limits, *thresholds]))

    @property
    def convergence_message(self) -> str:
        """One sentence on why the fit has not converged; empty if it has."""
        return self.why_not_converged(str)

    def why_not_converged(self, named: Callable[[str], str]) -> str:
        """The same, with the parameters `named` for its reader."""
        if self.converged:
            return ""
        criterion, optimum = self.estimator.criterion, self.estimator.optimum
        if not np.isfinite(self.batch.llf[0]):
            return f"The {criterion} could not be evaluated at any start value."
        if self.batch.status[0] == Status.UNFINISHED:
            return f"The search reached maxiter before it found a {optimum}."
        courses = ", ".join(
            [_course(named(name), limit) for name, limit in self.limits.items()]
            + _AT_THRESHOLD.get(self.batch.status[0], [])
        )
        courses = courses or "it peaks at an edge of the range"
        return f"The {criterion} has no interior {optimum}: {courses}."

    def refit(self, quantity: Quantity, k: int, target: Any, **search: Any) -> BatchMLE:
        """The best fits with one quantity held at each of these working values.

        `search` has the options of `maximise`. Without any, every start is tried.
        """
        held = [*self.holding_set_aside(), quantity.constraint(k, target)]
        search = {"problems": np.zeros(np.size(target), int), **(search or {"all_starts": True})}
        return self.estimator.fit(self.objective, held, **search)
