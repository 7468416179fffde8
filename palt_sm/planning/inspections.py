"""Tests whose failures are found only at inspections.

Given the units working at one inspection, their fates by the next are multinomial: failure from
each cause, or survival. So with ``P`` the probability of a fate and ``g`` the gradient of its log,
both given survival so far, the information is the sum of ``n P g g'`` over the fates and the
inspections, where ``n`` is the expected number still on test.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from palt_sm._common import Array, DataError, listing, within_limit
from palt_sm._typing import TimesLike
from palt_sm.engine.inspection_times import MOST_INSPECTIONS
from palt_sm.engine.life import Layout
from palt_sm.families.jet import value_of
from palt_sm.inputs import arguments
from palt_sm.inputs.table import read_argument
from palt_sm.planning.expected import Expected, simulated, timed_changes
from palt_sm.planning.protocol import Arm, Protocol
from palt_sm.planning.rules import Rule
from palt_sm.planning.samplers import Runs, Slots, Units, cumhaz_at
from palt_sm.planning.schemes import Scheme, durations


@dataclass(frozen=True, init=False, repr=False)
class Inspections(Scheme):
    """Find failures only at given times, and end the test at the last.

    Parameters
    ----------
    times : list of float
        The inspections, in order.
    withdraw : float or list of float, optional
        The share of the working units taken off at every inspection, or a share for each. One for
        the last is not needed. A fraction of a unit is withdrawn with that probability.

    Examples
    --------
    >>> import palt_sm as palt
    >>> truth = {"shape": 1.5, "scale": 1, "accel": 2}
    >>> plan = palt.ConstantStressPlan((20, 20), palt.Inspections([0.5, 1], withdraw=0.1))
    >>> list(plan.simulate("weibull", truth, rng=0))
    ['time', 'failed', 'last_ok', 'stress']
    """

    times: tuple[float, ...]
    withdraw: tuple[float, ...] | None = None

    _inspects = True

    def __init__(self, times: TimesLike, withdraw: ArrayLike | None = None) -> None:
        self._set("times", tuple(durations(times, "times")))
        times = arguments.increasing(np.array(self.times), "The list of inspections")
        within_limit(len(times), MOST_INSPECTIONS, "inspections")
        if withdraw is None:
            return
        shares = read_argument(withdraw, "withdraw")
        if not np.ndim(withdraw):
            shares = shares.repeat(len(times))
        if len(shares) not in (len(times) - 1, len(times)):
            raise DataError(
                f"withdraw has {len(shares)} shares for {len(times)} inspections. Give one for "
                "each, or one for all."
            )
        if (bad := ~((shares >= 0) & (shares <= 1))).any():
            raise DataError(f"withdraw takes shares from 0 to 1, not {listing(shares[bad])}.")
        if (shares := shares[: len(times) - 1]).max(initial=0) == 1:
            raise DataError(
                f"withdraw takes every unit off at {times[shares.argmax()]:g}, before the last "
                "inspection."
            )
        self._set("withdraw", tuple(shares.tolist()) if shares.any() else None)

    def _stated_times(self) -> dict[str, float]:
        return {"the last inspection": self.times[-1]}

    def __repr__(self) -> str:
        def shown(values: Any) -> str:
            texts = [f"{value:.6g}" for value in values]
            return f"[{', '.join(texts if len(texts) <= 24 else [*texts[:3], '...', texts[-1]])}]"

        more = "" if self.withdraw is None else f", withdraw={shown(self.withdraw)}"
        return f"Inspections({shown(self.times)}{more})"

    @property
    def _shares(self) -> Array:
        return np.r_[self.withdraw or np.zeros(len(self.times) - 1), 1.0]

    @property
    def _starts(self) -> Array:
        return np.r_[0.0, self.times[:-1]]

    def _rule(self, units: float, whole: bool) -> Rule:
        return Rule(0, units, self.times[-1])

    def _width(self, arm: Units) -> int:
        return 2 * len(arm.units) * len(self.times)

    def _run(self, arm: Units, runs: Runs) -> Slots:
        """Draw the counts, whose cost does not grow with the units."""
        rows, looks, count, rng = len(arm.units), len(self.times), len(runs.x), runs.rng
        cell = np.tile(np.arange(rows), looks)
        early, late = (np.repeat(t, rows)[None] for t in (self._starts, self.times))
        distinct, back = np.unique(runs.x, axis=0, return_inverse=True)
        life = replace(runs, x=distinct).life(arm, cell)
        logs = life.log_fates(arm.history.take(slice(None), cell), early, late)
        fates = np.nan_to_num(np.exp(np.stack(np.broadcast_arrays(*logs), axis=-1)))[back.ravel()]
        causes = np.arange(fates.shape[-1] - 1)
        if runs.masked:
            hidden = runs.masked * fates[..., :-1].sum(axis=-1, keepdims=True)
            fates[..., :-1] *= 1 - runs.masked
            fates, causes = np.concatenate([hidden, fates], axis=-1), np.r_[-1, causes]
        fates[..., 0] += fates.sum(axis=-1) == 0  # no unit gets this far
        fates = (fates / fates.sum(axis=-1, keepdims=True)).reshape(count, looks, rows, -1)

        working, found, gone = np.tile(arm.units.astype(int), (count, 1)), [], []
        for j, share in enumerate(self._shares):
            drawn = rng.multinomial(working, fates[:, j])
            # Rounding a running total at one random point leaves each row's share unbiased.
            total = np.floor(share * drawn[..., -1].cumsum(axis=1) + rng.random((count, 1)))
            found.append(drawn[..., :-1].reshape(count, -1))
            gone.append(np.minimum(np.diff(total, prepend=0.0).astype(int), drawn[..., -1]))
            working = drawn[..., -1] - gone[-1]

        each, spread = len(causes), np.zeros((count, 1))
        slots = Slots.of(
            (cell.repeat(each), late.repeat(each) + spread, np.hstack(found)),
            (cell, late + spread, np.hstack(gone)),
            arm.history,
        )
        slots.last_ok = np.r_[early.repeat(each), np.full(len(cell), np.nan)] + spread
        slots.cause = np.r_[np.tile(causes, len(cell)), np.full(len(cell), -1)] + spread
        return slots

    def _expect(
        self, protocol: Protocol, arm: Arm, layout: Layout, x: Array, duration: bool
    ) -> Expected:
        basis, history, late = layout.basis(arm.exog, arm.group), arm.history, np.array(self.times)
        life, plain = layout.life(x, basis.repeat(len(late), 1)), layout.life(x, basis, jets=False)
        kept = arm.units[0] * np.cumprod(np.r_[1.0, 1 - self._shares[:-1]])

        def surviving(times: Array) -> Array:
            return np.exp(-cumhaz_at(plain, times[None], history))[0]

        information = np.zeros((layout.size, layout.size))
        for fate in life.log_fates(history, self._starts[None], late[None]):
            gradient = life.predictors.gradients(fate)[0]
            weight = kept * surviving(self._starts) * np.exp(value_of(fate))[0]
            seen = (weight > 0) & np.isfinite(gradient).all(axis=1)
            information += (gradient[seen].T * weight[seen]) @ gradient[seen]

        changes = timed_changes(history)
        ends = np.union1d(late, changes[changes < late[-1]])
        shares, step = -np.diff(surviving(ends), prepend=1.0), np.searchsorted(changes, ends)
        # The chance of failing in each step, for a unit that stays until each inspection.
        within = ((ends <= late[:, None]) * shares) @ (step[:, None] == range(len(changes) + 1))
        leaving = -np.diff(kept, append=0.0)
        none = np.exp(leaving @ np.log(np.maximum(1 - within, 1e-300)))
        over = np.diff((1 - surviving(late[:-1])) ** arm.units[0], prepend=0.0, append=1.0)
        out = Expected(information, leaving @ within, none, ends=[(late, over)])
        if duration and self.withdraw is not None:
            out.ends = simulated(protocol, arm, layout, x, information=False).ends
        return out
