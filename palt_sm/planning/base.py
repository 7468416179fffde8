"""What every test plan can do."""

from __future__ import annotations

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import fields, replace
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from palt_sm._common import (
    MAX_LEVELS,
    MAX_UNITS,
    Array,
    DataError,
    gathered_warnings,
    least_integer,
    warn,
    within_limit,
)
from palt_sm._typing import SeedLike
from palt_sm.engine.stress import CONSTANT_STRESS, History
from palt_sm.families.family import FamiliesLike
from palt_sm.inputs import arguments
from palt_sm.inputs.units import ModelData
from palt_sm.kinds.base import TestKind
from palt_sm.planning.criteria import Criterion, simulation_error, total_information
from palt_sm.planning.derived_quantities import DerivedLike
from palt_sm.planning.evaluation import Evaluation
from palt_sm.planning.information import expect
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.schemes import Scheme, check_fits, check_time_units
from palt_sm.planning.simulation import simulate
from palt_sm.planning.targets import Target
from palt_sm.planning.values import PlanningValues, ValuesLike

Self = TypeVar("Self", bound="Plan")
CensoringLike: TypeAlias = Scheme | Sequence[Scheme | None] | None  # one, or one for each group
ArmsOf = Callable[[Array, list[Any]], list[Arm]]  # from a code for each record, and their schemes

PLANS: dict[type[TestKind], type[Plan]] = {}  # the plan class of each kind of test


def apportion(shares: Array, total: int) -> Array:
    """Whole numbers in these proportions that add up to `total`."""
    exact = shares / shares.sum() * total
    counts = np.floor(exact + 1e-9).astype(int)
    counts[np.argsort(np.round(counts - exact, 3), kind="stable")[: total - counts.sum()]] += 1
    return counts


class Plan:
    """What all plans share. A subclass that names a `kind` is the plan for that kind of test."""

    units: Any
    censoring: Any
    _settings: ClassVar[tuple[str, ...]]  # what `optimize_plan` can vary
    _has_factors: ClassVar[bool] = False  # whether each later group has an acceleration factor

    def __init_subclass__(cls, kind: type[TestKind] | None = None) -> None:
        if kind is not None:
            PLANS[kind] = cls

    @classmethod
    def _of_test(cls, kind: Any, cells: pd.DataFrame, units: Any, censoring: Any) -> Plan | None:
        """The plan of a test whose stress groups each stopped on their own, if it can be stated."""
        raise NotImplementedError

    def _arms_like(self, kind: Any, data: ModelData, arms_of: ArmsOf) -> list[Arm] | None:
        """A test's own units as this plan would run them; None if they are not the plan's."""
        group = data.records.group
        codes = np.zeros(len(data.records), int) if group is None else group.astype(int)
        arms, planned = arms_of(codes, self._schemes()), self._protocol().arms
        if [arm.units.sum() for arm in arms] != list(np.atleast_1d(self.units)):
            return None
        return [replace(arm, history=mine.history) for arm, mine in zip(arms, planned)]

    def _default_setting(self) -> str:
        return next(name for name in self._settings if getattr(self, name, ()) is not None)

    def _resized_fields(self, total: int) -> dict[str, Any]:
        """The other counts that change with the units."""
        return {}

    def _kind(self) -> TestKind:
        raise NotImplementedError

    def _protocol(self, **changes: Any) -> Protocol:
        """The plan as arrays, with any fields changed, to fractional values too."""
        raise NotImplementedError

    def _groups(self) -> pd.DataFrame:
        """The columns that tell the groups or steps apart."""
        raise NotImplementedError

    def _unit_columns(self) -> pd.DataFrame:
        """The columns that simulated units get, a row for each group that stops on its own."""
        return self._groups()

    def _change_choice(self, truth: PlanningValues, bounds: Any) -> Any:
        """The `Choice` of the change times."""
        raise NotImplementedError

    def _compromise(self, share: float) -> tuple[Plan, int]:
        """This plan with that share of units halfway between its outer levels, and that group."""
        raise DataError("Only an ALTPlan has a middle level, for middle_share.")

    def _use(self) -> dict[str, float] | None:
        """Use conditions, as an ``at``; None if the plan does not know them."""
        return {}

    _set = object.__setattr__  # for `__post_init__`, since the subclasses are frozen

    def _with(self: Self, **changes: Any) -> Self:
        with gathered_warnings():  # they were given for this plan, and new times are in its unit
            return replace(self, **changes)  # type: ignore[type-var]

    def _schemes(self, censoring: Any = None) -> list[Any]:
        censoring = self.censoring if censoring is None else censoring
        return (
            list(censoring) if isinstance(censoring, tuple) else [censoring] * np.size(self.units)
        )

    def _arms(
        self, changes: dict[str, Any], exog: Array, history: History = CONSTANT_STRESS
    ) -> list[Arm]:
        """An arm for each group, whose terms and history are a row of these."""
        units, arms = np.atleast_1d(changes.get("units", self.units)), []
        for g, scheme in enumerate(self._schemes(changes.get("censoring"))):
            row, level = slice(g, g + 1), np.array([g * self._has_factors])
            path = history.take(slice(None), row)
            arms.append(Arm(exog[row], level, units[row], path, scheme=scheme))
        return arms

    def _check_groups(self, least: int) -> None:
        if np.ndim(self.units) != 1 or len(self.units) < least:
            raise DataError(f"units must list the units of each group: {least} or more.")
        within_limit(len(self.units), MAX_LEVELS, "stress levels")
        self._set("units", tuple(arguments.whole(n, "A group's units") for n in self.units))
        if isinstance(self.censoring, (list, tuple)):
            if len(self.censoring) != len(self.units):
                raise DataError(
                    f"Give one scheme, or one for each of the {len(self.units)} groups."
                )
            self._set("censoring", tuple(self.censoring))
        self._check_units()

    def _check_units(self) -> None:
        within_limit(self.total_units, MAX_UNITS, "units in the plan")
        for scheme, units in zip(self._schemes(), np.atleast_1d(self.units)):
            check_fits(scheme, units)
        check_time_units(self._stress_times(), *(s._stated_times() for s in self._schemes() if s))

    def _stress_times(self) -> dict[str, float]:
        """A time at which the stress changes, if one is stated, under a name for messages."""
        return {}

    def _stated_times(self) -> dict[str, float]:
        stated = (scheme._stated_times() for scheme in self._schemes() if scheme)
        return dict(ChainMap(self._stress_times(), *stated))

    def _planning_values(self, family: Any, params: Any) -> PlanningValues:
        times = self._stated_times()
        return PlanningValues(self._kind(), self._protocol(), self._use(), family, params, times)

    def _masking(self, truth: PlanningValues, masked: Any) -> Protocol:
        """The protocol, in which each failure's cause is lost with this probability."""
        if not 0 <= arguments.real(masked, "masked") < 1:
            raise DataError(f"masked must be a probability, from 0 to below 1, not {masked!r}.")
        if masked and not truth.layout.causes:
            raise DataError(
                "masked= needs several causes. Name them in the parameters, as in 'Wear:shape'."
            )
        return replace(self._protocol(), masked=float(masked))

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, f.name) for f in fields(self))

    def __repr__(self) -> str:
        given = ((f.name, getattr(self, f.name), f.default) for f in fields(self) if f.repr)  # type: ignore[arg-type]
        shown = (f"{name}={value!r}" for name, value, default in given if value != default)
        return f"{type(self).__name__}({', '.join(shown)})"

    @property
    def total_units(self) -> int:
        """All the units on test."""
        return sum(self.units) if isinstance(self.units, tuple) else self.units

    def simulate(
        self,
        family: FamiliesLike,
        params: ValuesLike,
        rng: SeedLike | None = None,
        *,
        masked: float = 0.0,
    ) -> pd.DataFrame:
        """Run the test once.

        Parameters
        ----------
        family : str, Family or scipy.stats distribution
        params : dict or Series
            The true parameters, named as the matching model names them. Names like
            ``"Wear:shape"`` make it a test of several causes, and `family` may then be a dict.
        rng : int or numpy.random.Generator, optional
        masked : float
            With several causes, the probability that a failure's cause is lost, and left blank.

        Returns
        -------
        DataFrame
            A row for each unit: ``time``, ``failed``, and ``stress`` (0, 1, ...) or the level
            columns. With several causes, also each failure's ``cause``, and with inspections
            its ``last_ok``.

        Examples
        --------
        >>> import palt_sm as palt
        >>> truth = {"shape": 1.5, "scale": 1, "accel": 2}
        >>> plan = palt.ConstantStressPlan((20, 20), palt.TypeI(1))
        >>> plan.simulate("weibull", truth, rng=0).head(2).round(3)
            time  failed  stress
        0  0.105       1       0
        1  0.197       1       0
        """
        truth = self._planning_values(family, params)
        protocol, groups = self._masking(truth, masked), self._unit_columns()
        protocol.require_end(truth.layout, truth.x)
        data, arm = simulate(protocol, truth.layout, truth.x, arguments.generator(rng))
        order = np.lexsort((data.time[0], arm))
        unit = np.repeat(order, data.counts[0, order].astype(int))
        out = pd.DataFrame({"time": data.time[0, unit], "failed": data.failed[unit].astype(int)})
        if data.last_ok is not None:
            out["last_ok"] = data.last_ok[0, unit]
        if data.cause is not None:
            cause = data.cause[0, unit]
            labels = pd.Series(truth.layout.causes, dtype=object).to_numpy()[cause]
            out["cause"] = np.where(data.failed[unit] & (cause >= 0), labels, None)
        groups = groups.iloc[arm[unit]]
        return pd.concat([out, groups.reset_index(drop=True)], axis=1)

    def information(self, family: FamiliesLike, params: ValuesLike) -> pd.DataFrame:
        """The expected Fisher information, exact at the plan's own sample size.

        Parameters
        ----------
        family : str, Family or scipy.stats distribution
        params : dict or Series
            The planning values, such as a pilot test's ``params``.

        Returns
        -------
        DataFrame
            Labelled by parameter. A warning says if it is singular. Under adaptive or random
            removals, or with both `change_after` and withdrawals at times, it is a seeded
            simulation, with the relative error ``attrs["mc_error"]``.

        Examples
        --------
        >>> import palt_sm as palt
        >>> plan = palt.ConstantStressPlan((20, 20), palt.TypeI(1))
        >>> plan.information("exponential", {"scale": 1, "accel": 2}).round(2)
               scale  accel
        scale  29.94  -8.65
        accel  -8.65   4.32
        """
        truth = self._planning_values(family, params)
        arms = expect(self._protocol(), truth.layout, truth.x)
        information = total_information(arms)
        if np.isnan(truth.cov_sqrt(information)).any():
            warn(truth.unidentified(information))
        names, inverse = truth.layout.names, np.linalg.inv(truth.jacobian)
        natural = inverse.T @ information @ inverse
        out = pd.DataFrame((natural + natural.T) / 2, index=names, columns=names)
        out.attrs["mc_error"] = simulation_error(arms)
        return out

    def planning_values(self, family: FamiliesLike, params: ValuesLike) -> pd.Series:
        """The parameters that some planning values stand for.

        Parameters
        ----------
        family : str, Family or scipy.stats distribution
        params : dict
            Values by name, and in place of each parameter left out, a share expected to fail:
            ``Quantile(0.001, at): 183`` says that 0.1% fail by time 183, as does
            ``Reliability(183, at): 0.999``. Whatever takes planning values takes this form too.

        Returns
        -------
        Series
        """
        truth = self._planning_values(family, params)
        return pd.Series(truth.params, index=truth.layout.names)

    def evaluate(
        self, family: FamiliesLike, params: ValuesLike, derived: DerivedLike | None = None
    ) -> Evaluation:
        """Expected standard errors, failures and duration.

        Parameters
        ----------
        family, params
            As for `information`.
        derived : Quantile, Reliability, dict or list, optional
            More quantities to give standard errors for, as in `study`.

        Returns
        -------
        Evaluation

        Examples
        --------
        >>> import palt_sm as palt
        >>> truth = {"shape": 1.5, "scale": 1, "accel": 2}
        >>> plan = palt.ConstantStressPlan((20, 20), palt.TypeI(1))
        >>> plan.evaluate("weibull", truth).se.round(3).to_dict()
        {'shape': 0.226, 'scale': 0.189, 'accel': 0.498}
        """
        truth = self._planning_values(family, params)
        return Evaluation(repr(self), truth, self._protocol(), self._groups(), derived)

    def resized(self: Self, units: int) -> Self:
        """The same plan for another total of `units`, with every count in proportion."""
        total = arguments.whole(units, "units")
        within_limit(total, MAX_UNITS, "units in the plan")
        old = np.atleast_1d(self.units)
        new = apportion(old * 1.0, total)
        if not new.all():
            raise DataError(f"{total} units are too few to give every group one.")
        schemes = [s and s._resized(int(a), int(b)) for s, a, b in zip(self._schemes(), old, new)]
        changes: dict[str, Any] = {"units": tuple(new) if np.ndim(self.units) else total}
        changes["censoring"] = schemes[0] if len(set(schemes)) == 1 else schemes
        return self._with(**changes, **self._resized_fields(total))

    def units_needed(
        self,
        family: FamiliesLike,
        params: ValuesLike,
        of: str | Target = "accel",
        ratio: float = 1.5,
        alpha: float = 0.05,
    ) -> int:
        """The total units that a plan of this shape needs for a wanted precision.

        Parameters
        ----------
        family, params
            As for `information`.
        of : str, Quantile or Reliability
            A positive parameter, a quantile of life, or the cumulative hazard at a time.
        ratio : float
            The precision: the log interval should run from the estimate over `ratio` to the
            estimate times `ratio`.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        int
            Pass it to `resized` for the plan. It rests on large-sample theory, so check a small
            answer with `study`.

        Examples
        --------
        >>> import palt_sm as palt
        >>> truth = {"shape": 1.5, "scale": 1, "accel": 2}
        >>> plan = palt.ConstantStressPlan((20, 20), palt.TypeI(1))
        >>> plan.units_needed("weibull", truth, "accel", ratio=1.3)
        139
        """
        truth = self._planning_values(family, params)
        layout = truth.layout
        if arguments.real(ratio, "ratio") <= 1:
            raise DataError("ratio must be above 1: 1.5 asks for limits within a factor of 1.5.")
        wanted = 2 * np.log(np.log(ratio) / arguments.critical(alpha))
        if not isinstance(of, Target):
            if layout.ranges[layout.index(of)].low < 0:
                raise DataError(f"A ratio suits a positive parameter or a Quantile, not {of!r}.")
            wanted += 2 * np.log(truth.params[layout.index(of)])
        criterion = Criterion(truth, of)

        def excess(units: int) -> float:
            try:
                plan = self.resized(units)
            except DataError:
                return np.inf
            return criterion.of(plan._protocol()) - wanted

        if (over := criterion.of(self._protocol()) - wanted) == np.inf:
            raise DataError(truth.unidentified(criterion.information(self._protocol())[0]))
        guess = self.total_units * np.exp(min(over, 50))
        low, high = 0, int(min(1.2 * guess + 2, MAX_UNITS))
        while excess(high) > 0:
            if high == MAX_UNITS:
                raise DataError(f"That precision needs more than the limit of {MAX_UNITS:,} units.")
            low, high = high, min(2 * high, MAX_UNITS)
        return least_integer(lambda units: not excess(units) > 0, low, high)


def require_plan(plan: Any) -> Plan:
    """Return `plan` if it is one, or raise."""
    if not isinstance(plan, Plan):
        raise DataError(f"Expected a test plan, such as a ConstantStressPlan, not {plan!r}.")
    return plan
