"""Features of life that a plan aims at, a study measures or a prior sits on."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, ClassVar

from palt_sm._common import DataError
from palt_sm._typing import CauseLike, FrameLike, TimeLike
from palt_sm.engine.life import Layout
from palt_sm.engine.quantities import OF_LIFE, OfLife
from palt_sm.inputs import arguments
from palt_sm.inputs.schedule import Schedule
from palt_sm.kinds.base import TestKind
from palt_sm.planning.schemes import duration, schedule_time


class Target:
    """One feature of life, at one set of conditions."""

    at: Any = None
    cause: Any = None
    schedule: Any = None
    _feature: ClassVar[str]
    # Templates for the argument: what a table calls it, and what its working value is in words.
    _name: ClassVar[str]
    _working_name: ClassVar[str]

    @property
    def _argument(self: Any) -> float:
        """Its first field: the probability or the time."""
        return getattr(self, fields(self)[0].name)

    def __repr__(self) -> str:
        given = ((name, getattr(self, name)) for name in ("at", "cause", "schedule"))
        more = "".join(f", {name}={value!r}" for name, value in given if value is not None)
        return f"{type(self).__name__}({self._argument:g}{more})"

    def __hash__(self) -> int:
        return hash(self._argument)  # the conditions may be a dict

    def _stated_times(self) -> list[dict[str, float]]:
        return [schedule_time(self.schedule, "the last time of the schedule in use")]

    def _quantity(self, layout: Layout, kind: TestKind, use: Any) -> OfLife:
        """`use` is the conditions that go without saying, or None if none do."""
        at = self.at
        if at is None and self.schedule is None and (at := use) is None:
            example = f"{type(self).__name__}({self._argument:g}, at={{...}})"
            raise DataError(f"Give the use conditions: {example}.")
        conditions = kind.at(at, schedule=self.schedule)
        if len(conditions.labels) != 1:
            raise DataError(f"A {type(self).__name__} takes a single set of conditions.")
        layout = layout if self.cause is None else layout.only(kind.causes.positions(self.cause))
        basis = layout.basis(conditions.exog, conditions.group)
        return OF_LIFE[self._feature](layout, basis, conditions.history, self._argument)


@dataclass(frozen=True, repr=False)
class Quantile(Target):
    """A quantile of life, as the target of a plan or a study, or the subject of a prior.

    Parameters
    ----------
    q : float
        The probability of failure: 0.1 is the B10 life.
    at : dict, optional
        One set of conditions. A stress left out means use conditions. A life-stress law needs it,
        unless a plan's stresses are standardised (all from 0 to 1), when use conditions are 0.
    cause : label or list, optional
        Life if only these causes acted.
    schedule : Schedule, optional
        With a life-stress law, the stress that units follow in use.

    Examples
    --------
    >>> import palt_sm as palt
    >>> truth = {"shape": 1.5, "scale": 1, "accel": 2}
    >>> plan = palt.ConstantStressPlan((20, 20), palt.TypeI(1))
    >>> plan.evaluate("weibull", truth, palt.Quantile(0.1)).derived.round(3)
          value     se  se_log
    q0.1  0.223  0.061   0.274
    """

    q: float
    at: FrameLike | None = None
    cause: CauseLike | None = None
    schedule: Schedule | None = None

    _feature, _name, _working_name = "quantile", "q{:g}", "the log {:g} quantile"
    __hash__ = Target.__hash__

    def __post_init__(self) -> None:
        arguments.probability(self.q, "q")


@dataclass(frozen=True, repr=False)
class Reliability(Target):
    """The probability of surviving to a time, as the target of a plan or a study.

    Its variance and its intervals are taken on the scale of ``log(-log R)``.

    Parameters
    ----------
    time : float
    at, cause, schedule : optional
        As for `Quantile`.
    """

    time: TimeLike
    at: FrameLike | None = None
    cause: CauseLike | None = None
    schedule: Schedule | None = None

    _feature, _name, _working_name = "reliability", "R({:g})", "the log cumulative hazard at {:g}"
    __hash__ = Target.__hash__

    def __post_init__(self) -> None:
        object.__setattr__(self, "time", duration(self.time))

    def _stated_times(self) -> list[dict[str, float]]:
        return [{"the time of Reliability": self._argument}, *super()._stated_times()]
