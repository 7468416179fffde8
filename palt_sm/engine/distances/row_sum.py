"""An objective that adds up some function of each row's survival probabilities."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.life import Life
from palt_sm.engine.likelihood import UNIMODAL_OTHERWISE, Likelihood, evenly
from palt_sm.engine.parameters import BLOCK, unpacked
from palt_sm.engine.solve import BatchMLE, Objective, Point
from palt_sm.engine.stress import Exposure, pick
from palt_sm.families.jet import Number, value_of, where

# A log probability that stands for minus infinity. Its derivatives can be squared without overflow,
# so a unit that the model calls impossible adds nothing to theirs.
IMPOSSIBLE = -1e100
# A model that suits the data has a value of about -0.7. Below minus this, fitting only
# some of the rows may do better, however sharp the optimum is: in tests that took 10 or more.
_POOR_FIT = 3.0


def log_survival(life: Life, exposure: Exposure) -> Number:
    """`Life.log_survival`, no lower than `IMPOSSIBLE`."""
    log = life.log_survival(exposure)
    lost = value_of(log) < IMPOSSIBLE
    return where(lost, IMPOSSIBLE, log) if lost.any() else log


def _fits_poorly(fits: BatchMLE, which: Array) -> Array:
    return fits.llf < -_POOR_FIT


class RowSum(Objective):
    """The sum over rows of ``term(life, *exposures, *constants)``, in the likelihood's coordinates.

    Each row has the conditions of one of the data's `records`, and is exposed up to its `times`.
    Those and the `constants` have the shape (problems, rows). The term is 0 for a perfect fit, and
    curves about as a log-likelihood does, since the solver's thresholds take it for one.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        data: SurvivalData,
        records: Array,
        term: Callable[..., Number],
        times: Sequence[Array],
        constants: Sequence[Array],
    ) -> None:
        self.adopt(likelihood)
        self.likelihood, self.term, self.constants = likelihood, term, constants
        self.offset, self.unimodal_curvature = np.zeros(self.count), UNIMODAL_OTHERWISE
        self.doubts = _fits_poorly
        group = None if data.group is None else data.group[records]
        self.basis = self.layout.basis(data.exog[records], group)
        self.exposures = [data.history.take(slice(None), records).at(time) for time in times]
        blocks = evenly(len(records), BLOCK)
        self._blocks = [(rows, self.layout.predictors(self.basis[:, rows])) for rows in blocks]

    def starts(self, which: Array) -> Iterator[Array]:
        """The likelihood's, and then points around its first.

        A bounded term lets the model give up some rows to fit the rest more closely. The optimum
        of each such choice has another shape, and often another life for some group.
        """
        guesses = self.likelihood.starts(which)
        yield (first := next(guesses))
        yield from guesses
        axes, linear = np.eye(self.layout.size), self.layout.linear_coordinates
        lives, shapes = (np.r_[a, -a] for a in (axes[linear], np.delete(axes, linear, axis=0)))
        both = (shape + life / 2 for shape in shapes for life in lives)
        unit = self(first, which).unit
        yield from (first + move * unit for move in (*lives, *shapes, *both))

    def _sums(self, x: Array, which: Array) -> Array:
        """The value, the second derivative in log acceleration, and then all the derivatives."""
        total = np.zeros((len(x), 2 + x.shape[1] * (1 + x.shape[1])))
        for rows, predictors in self._blocks:
            life = self.layout.life(x, predictors)
            exposures = (exposure.take(which, rows) for exposure in self.exposures)
            jet = self.term(life, *exposures, *(pick(c, which, rows) for c in self.constants))
            total[:, 0] += jet.v.sum(axis=1)
            total[:, 1] += jet.h[0, 0].sum(axis=1)
            total[:, 2:] += life.predictors.totals(jet)
        return total

    def __call__(self, x: Array, which: Array) -> Point:
        pieces = evenly(len(x), BLOCK // self.basis.shape[1])
        sums = np.vstack([self._sums(x[some], which[some]) for some in pieces])
        value, unit = sums[:, 0], np.ones(x.shape)
        step = np.sqrt((self.likelihood.failures[which] + np.abs(value)) / np.abs(sums[:, 1]))
        unit[:, self.layout.linear_coordinates] = np.fmin(step, 1.0)[:, None]
        return Point(x, value, *unpacked(sums[:, 2:], x.shape[1]), unit)
