"""The engineer's questions, as methods: a fit, its bootstrap and a posterior all answer them."""

from __future__ import annotations

import functools
import inspect
import types
from collections.abc import Collection
from typing import Any, ClassVar, Generic, TypeVar, get_args

import pandas as pd
from numpy.typing import ArrayLike

from palt_sm._common import Array
from palt_sm._typing import CauseLike, FrameLike, SeedLike, Side, TimeLike, TimesLike
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inference.intervals import Interval, replay_options
from palt_sm.inference.predictions.extrapolation import warn_of_turns
from palt_sm.inference.predictions.question import (
    Question,
    at_conditions,
    of_factors,
    of_incidence,
)
from palt_sm.inference.predictions.stress_for import of_stress
from palt_sm.inputs.schedule import Schedule
from palt_sm.planning.base import Plan

Method = TypeVar("Method", bound=str)
DEFAULT: Any = "log"  # each class has its own


def _for_class(function: Any, default: str, methods: Any) -> Any:
    """A copy of a method, with the default and the choices that one class has for `method`."""
    signature = inspect.signature(function)
    taken = dict(signature.parameters)
    taken["method"] = taken["method"].replace(default=default, annotation=methods)
    optional = [p for p in taken.values() if p.kind is p.POSITIONAL_OR_KEYWORD]
    defaults = tuple(p.default for p in optional if p.default is not p.empty)
    out: Any = types.FunctionType(function.__code__, function.__globals__, None, defaults)
    functools.update_wrapper(out, function)
    del out.__wrapped__
    out.__kwdefaults__ = function.__kwdefaults__
    out.__annotations__ = function.__annotations__ | {"method": methods}
    if "calibrated" not in get_args(methods):
        unused = inspect.signature(replay_options).parameters
        taken = {name: p for name, p in taken.items() if name not in unused}
    out.__signature__ = signature.replace(parameters=[*taken.values()])
    return out


class Questions(Generic[Method]):
    """A subclass gives `_answer`, the type of its interval methods, and the default `method`."""

    _fitted: MLE  # a class that has none gives its own `_spec` and `_centre`
    _method: ClassVar[str] = "log"

    def __init_subclass__(cls, method: str | None = None, **others: Any) -> None:
        super().__init_subclass__(**others)
        cls._method = method or cls._method
        for name, function in vars(Questions).items():
            if method is not None and not name.startswith("_"):
                (methods,) = get_args(vars(cls)["__orig_bases__"][0])
                setattr(cls, name, _for_class(function, method, methods))

    @property
    def _spec(self) -> ModelSpec:
        return self._fitted.spec

    @property
    def _centre(self) -> Array:
        """The coordinates of the estimate."""
        return self._fitted.batch.x

    @property
    def _set_aside(self) -> Collection[int]:
        """The causes that have no estimate."""
        return ()

    def _asked(self, question: Question) -> Question:
        """The question, after a warning of each turn of the law on the way to its conditions."""
        acting = question.quantity.layout.acting
        warn_of_turns(self._spec, self._centre, question.conditions, acting)
        return question

    def _answer(self, question: Question, interval: Interval) -> pd.DataFrame:
        raise NotImplementedError

    def _factors(self, interval: Interval, at: Any, use: Any, cause: Any) -> pd.DataFrame:
        return self._answer(of_factors(self._spec, at, use, cause), interval)

    def acceleration(
        self,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        at: FrameLike | None = None,
        use: FrameLike | None = None,
        cause: CauseLike | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The acceleration factors.

        Parameters
        ----------
        at, use : dict or DataFrame, optional
            For a life-stress law only: the stressed conditions (default: those tested), and the
            use conditions.
        cause : label or list, optional
            With several causes, each has its own factors: give only these causes'.
        alpha, method, side, nrep, rng, plan, n_jobs, progress
            As for `quantile`.

        Returns
        -------
        DataFrame
            A row for each factor: ``estimate, se, lower, upper``. A maximum likelihood fit adds
            ``lr, pvalue``, the likelihood-ratio test against 1.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("motorettes")
        >>> law = "time ~ arrhenius(celsius)"
        >>> model = palt.ConstantStressALT.from_formula(law, data, status="failed")
        >>> model.fit().acceleration(at={"celsius": 190}, use={"celsius": 130}).iloc[:, :4].round(1)
               estimate   se  lower  upper
        accel      22.8  5.1   14.7   35.3
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        return self._factors(Interval.asked(method, alpha, side, replay), at, use, cause)

    def quantile(
        self,
        q: ArrayLike,
        at: FrameLike | None = None,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
        survived: TimeLike | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The times by which given shares of units fail.

        Parameters
        ----------
        q : float or list of float
            Probabilities of failure: 0.1 is the B10 life.
        at : dict or DataFrame, optional
            Conditions: the formula's variables, and the stress column or ``step``. A stress left
            out means use conditions.
        alpha : float
            One minus the confidence level.
        method : str
            The interval. See the class.
        schedule : Schedule, optional
            With a life-stress law, the stress that units follow. `at` then gives only the other
            variables.
        cause : label or list, optional
            Ask about life if only these causes acted.
        survived : float, optional
            An age at which the unit is known to work. Times and answers stay total ages.
        side : {"both", "lower", "upper"}
            An interval, or one bound at ``1 - alpha`` with the other end at its natural limit.
        nrep : int, optional
            For ``method="calibrated"``, as are the rest: the replays of each value tried. Default:
            1,999, or more at a high level.
        rng : int or numpy.random.Generator, optional
            Without it, every run gives the same limits.
        plan, n_jobs, progress
            As for the bootstrap. ``attrs["plan"]`` says what was replayed.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, for each condition and probability.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("motorettes")
        >>> law = "time ~ arrhenius(celsius)"
        >>> model = palt.ConstantStressALT.from_formula(law, data, status="failed")
        >>> model.fit().quantile([0.1, 0.5], at={"celsius": 170}, method="profile").round()
                     estimate     se   lower   upper
        celsius q
        170.0   0.1    2584.0  377.0  1805.0  3323.0
                0.5    4771.0  506.0  3976.0  6265.0
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        asked = at_conditions(self._spec, "quantile", q, at, schedule, cause, survived)
        return self._answer(asked, Interval.asked(method, alpha, side, replay))

    def reliability(
        self,
        times: TimesLike,
        at: FrameLike | None = None,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
        survived: TimeLike | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The probability of surviving to given times. See `quantile`.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> model.fit().reliability(2, side="lower").round(2)
              estimate    se  lower  upper
        time
        2.0       0.81  0.05    0.7    1.0
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        spec, interval = self._spec, Interval.asked(method, alpha, side, replay)
        asked = at_conditions(spec, "reliability", times, at, schedule, cause, survived)
        return self._answer(asked, interval)

    def hazard(
        self,
        times: TimesLike,
        at: FrameLike | None = None,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The failure rate at given times, all above 0. See `quantile`."""
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        asked = at_conditions(self._spec, "hazard", times, at, schedule, cause)
        return self._answer(asked, Interval.asked(method, alpha, side, replay))

    def mean_life(
        self,
        at: FrameLike | None = None,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        schedule: Schedule | None = None,
        cause: CauseLike | None = None,
        survived: TimeLike | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """Mean life, which is ``inf`` if the tail is too heavy for a mean. See `quantile`.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT(data["time"], status=data["failed"], change_time=5)
        >>> model.fit().mean_life(at={"step": [1, 2]}).round(2)
              estimate    se  lower  upper
        step
        1         7.17  2.12   4.02  12.79
        2         0.63  0.21   0.33   1.19
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        asked = at_conditions(self._spec, "mean", None, at, schedule, cause, survived)
        return self._answer(asked, Interval.asked(method, alpha, side, replay))

    def incidence(
        self,
        times: TimesLike,
        at: FrameLike | None = None,
        cause: CauseLike | None = None,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        schedule: Schedule | None = None,
        survived: TimeLike | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The probability of having failed from a cause by given times, with the others acting.

        There is a row for each `cause` (default: all), condition and time. See `quantile`.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("solar_lighting")
        >>> model = palt.StepStressPALT.from_formula(
        ...     "time ~ 1", data, change_time=5, status="failed", cause="cause"
        ... )
        >>> model.fit().incidence(5).round(2)
                    estimate    se  lower  upper
        cause time
        1     5.0       0.09  0.05   0.03   0.24
        2     5.0       0.38  0.08   0.23   0.55
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        asked = of_incidence(self._spec, times, at, cause, schedule, survived)
        return self._answer(asked, Interval.asked(method, alpha, side, replay))

    def stress_for(
        self,
        life: TimesLike,
        q: ArrayLike = 0.5,
        vary: str | None = None,
        at: FrameLike | None = None,
        alpha: float = 0.05,
        method: Method = DEFAULT,
        *,
        cause: CauseLike | None = None,
        between: tuple[float | None, float | None] | None = None,
        side: Side = "both",
        nrep: int | None = None,
        rng: SeedLike | None = None,
        plan: Plan | None = None,
        n_jobs: int | None = None,
        progress: bool | None = None,
    ) -> pd.DataFrame:
        """The constant stress at which life is as required: a temperature index, or a rating.

        Parameters
        ----------
        life, q : float or list of float
            The share `q` of units is to fail by the time `life`.
        vary : str, optional
            The variable of the life-stress law to solve for. Default: the one numeric variable
            that `at` leaves out.
        at : dict or DataFrame, optional
            The other variables.
        between : (low, high), optional
            Where the solution lies, if the law turns back and has two. Either end may be None.
        alpha, method, cause, side, nrep, rng, plan, n_jobs, progress
            As for `quantile`. If life falls with the stress, the safe bound is ``side="lower"``.

        Returns
        -------
        DataFrame
            ``estimate, se, lower, upper``, for each condition, life and probability. A limit that
            the data leave open is the end of the law's range, such as 0 volts or infinity.

        Raises
        ------
        DataError
            If no stress gives that life, or more than one does.

        Examples
        --------
        >>> import palt_sm as palt
        >>> data = palt.datasets.load("motorettes")
        >>> result = palt.ConstantStressALT.from_formula(
        ...     "time ~ arrhenius(celsius)", data, status="failed", family="lognormal"
        ... ).fit()
        >>> result.stress_for(20_000, method="profile").round(1).to_numpy()[0, [0, 2, 3]].tolist()
        [144.5, 135.2, 154.3]
        """
        replay = replay_options(nrep, rng, plan, n_jobs, progress)
        asked = of_stress(
            self._spec, self._centre, life, q, vary, at, cause, between, self._set_aside
        )
        return self._answer(asked, Interval.asked(method, alpha, side, replay))
