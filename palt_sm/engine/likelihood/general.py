"""The one likelihood of every model and kind of censoring, with its exact derivatives."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.life import Layout
from palt_sm.engine.likelihood.pilot import fit_by_sample, pilot
from palt_sm.engine.likelihood.starts import starts
from palt_sm.engine.likelihood.terms import LikelihoodTerm
from palt_sm.engine.parameters import BLOCK, unpacked
from palt_sm.engine.solve import FLAT, BatchMLE, Objective, Point, Survey, survey
from palt_sm.families.location_scale import Exponential

_BUFFER = 2_000_000  # values in the largest temporary: a block's rows times the coordinates

# A maximum is taken to be the highest, with no further starts, if its least curvature is above
# this: the first figure for a log-concave family, the second for others. In random problems, second
# maxima came only at less than half of these. Lower figures would miss some, and higher ones cost
# time.
UNIMODAL_IF_LOG_CONCAVE, UNIMODAL_OTHERWISE = 2.0, 5.0
# Late entry subtracts the log survival at entry. Where the mean cumulative hazard there is above
# this, the difference has rounding errors above the solver's tolerance of 1e-9, which could fake a
# maximum. So the value is made NaN.
DEEPEST_ENTRY = 1e7

Sums = Callable[[LikelihoodTerm, Any, Array], tuple[Array, ...]]  # over a term's rows, by problem


def _is_regression(layout: Layout, terms: Sequence[LikelihoodTerm]) -> bool:
    """Whether stress only shifts log life, so that a second maximum can only be the family's."""
    linear = layout.link.rescales_time and not layout.n_shape_terms
    return linear and all(t.observation != "entered" and not t.exposure.varies for t in terms)


def _unimodal_curvature(layout: Layout, terms: Sequence[LikelihoodTerm]) -> float:
    """0 if one cause's log-likelihood is concave in some coordinates, as `survreg`'s is."""
    if type(layout.kernel) is Exponential and not layout.terms:
        return 0.0
    if not layout.kernel.concave:
        return UNIMODAL_OTHERWISE
    return 0.0 if _is_regression(layout, terms) else UNIMODAL_IF_LOG_CONCAVE


def evenly(count: int, most: int) -> Iterator[slice]:
    """A range in nearly equal parts, none longer than `most`, or than 1 if that is 0."""
    size = math.ceil(count / math.ceil(count / max(most, 1))) if count else 1
    return (slice(i, i + size) for i in range(0, count, size))


class Likelihood(Objective):
    """The log-likelihoods of `count` problems that share a design.

    The `offset` holds all that depends on the unit of time.
    """

    _values_at_once = BLOCK

    def __init__(
        self, layout: Layout, terms: Sequence[LikelihoodTerm], count: int = 1, offset: Any = 0.0
    ) -> None:
        self.layout, self.terms, self.count = layout, list(terms), count
        self.exact = all(part.kernel.exact for part in layout.parts)
        self.smooth = not any(part.kernel.screened for part in layout.parts)
        self.steep_tail = any(part.kernel.steep_tail for part in layout.parts)
        self.unimodal_curvature = max(_unimodal_curvature(part, terms) for part in layout.parts)
        zeros = np.zeros(count)
        self.failures = sum((term.failure_total() for term in terms), zeros)
        log_times = (t.failure_total(t.exposure.log_time) for t in terms if t.has_densities)
        self.offset = offset - sum(log_times, zeros)

        block = max(min(self._values_at_once, _BUFFER // max(layout.size, 1)), 64)
        if count * sum(term.size for term in terms) > BLOCK:
            # Freeing one large array stops glibc from returning, and then faulting in again, the
            # memory of every block's temporaries. That took up to 40% of a large fit.
            np.empty(_BUFFER)
        self.blocks = [
            term if term.size <= rows else term.take(slice(None), slice(i, i + rows))
            for term, rows in ((term, max(block // term.cost, 1)) for term in terms)
            for i in range(0, term.size, rows)
        ]
        # Each with its predictors, and the problems for which it is evaluated at once.
        self._work = [
            (term, layout.predictors(term.basis), max(block // (term.size * term.cost), 1))
            for term in self.blocks
        ]
        self._other_columns = np.ones(layout.size)
        self._other_columns.put(layout.linear_coordinates, 0.0)

    def take(self, problems: Array) -> Likelihood:
        """The likelihood of some of the problems."""
        out = type(self)(self.layout, [term.take(problems) for term in self.terms], len(problems))
        out.offset = self.offset[problems]
        return out

    def unmasked_parts(self) -> list[Likelihood]:
        """Of several causes that share no parameter, each one's, with masked failures surviving."""
        return []

    def shortcut(self) -> BatchMLE | None:
        return fit_by_sample(self, UNIMODAL_OTHERWISE)

    def starts(self, which: Array) -> Iterator[Array]:
        if (first := pilot(self, UNIMODAL_OTHERWISE)) is not None:
            yield first.repeat(len(which), axis=0)
        terms = self._lived
        if self.count > 1 and not np.array_equal(which, np.arange(self.count)):
            terms = [term.take(which) for term in terms]
        bases = (x[which] for x in self._bases)
        yield from starts(
            self.layout, terms, self.failures[which], bases, partial(self._values, which=which)
        )

    def other_peaks(self, top: Point, which: Array) -> Survey | None:
        layout = self.layout
        if layout.kernel.ridge is None or not _is_regression(layout, self.terms):
            return None
        shape, span = layout.kernel.ridge
        sharp = FLAT if layout.kernel.concave_across_ridge else UNIMODAL_OTHERWISE
        return survey(self, top, which, layout.shape_coordinates[shape], span, sharp)

    @property
    def _lived(self) -> list[LikelihoodTerm]:
        return [term for term in self.blocks if term.observation != "entered"]

    @cached_property
    def _bases(self) -> list[Array]:
        """The rates of the history from which starts are made."""
        return self._lived[0].exposure.starts(self.layout, self._lived, self.count)

    def _values(self, points: Array, which: Array) -> Array:
        """The values at several `points` of each problem, with the shape (points, problems)."""
        x, which = points.reshape(-1, points.shape[2]), np.tile(which, len(points))
        return self.values(x, which).reshape(len(points), -1)

    def _summed(self, sums: Sums, x: Array, which: Array) -> tuple[Array, ...]:
        """Add up `sums` over the blocks, in pieces that stay in the processor's cache."""
        total: Any = None
        for block, predictors, most in self._work:
            if len(x) <= most:
                subtotal = sums(self._of(block, which), predictors, x)
            else:
                pieces = (
                    sums(self._of(block, which[at]), predictors, x[at])
                    for at in evenly(len(x), most)
                )
                subtotal = tuple(map(np.concatenate, zip(*pieces)))
            total = subtotal if total is None else tuple(map(np.add, total, subtotal))
        return total

    def _of(self, block: LikelihoodTerm, which: Array) -> LikelihoodTerm:
        """A block for these problems, which one row stands for if they are all the same."""
        if self.count == 1:
            return block
        if which[0] == which[-1] and (which == which[0]).all():
            return block.take(slice(which[0], which[0] + 1))
        if which[-1] - which[0] == len(which) - 1 and (which[1:] > which[:-1]).all():
            return block.take(slice(which[0], which[-1] + 1))
        return block.take(which)

    def _value_sums(self, term: LikelihoodTerm, predictors: Any, x: Array) -> tuple[Array, ...]:
        life = self.layout.life(x, predictors, jets=False)
        return (term.total(term.log_likelihood(life)) + np.zeros(len(x)),)

    def values(self, x: Array, which: Array | None = None) -> Array:
        """The values alone, by default at one point for each problem."""
        return self._summed(self._value_sums, x, np.arange(len(x)) if which is None else which)[0]

    def _sums(self, term: LikelihoodTerm, predictors: Any, x: Array) -> tuple[Array, ...]:
        life = self.layout.life(x, predictors)
        jet = term.log_likelihood(life)
        value, second = term.total(jet.v), jet.h.get((0, 0), 0.0)
        if term.observation == "entered":
            value[value > DEEPEST_ENTRY * term.size] = np.nan
        if getattr(second, "shape", None) != jet.v.shape:
            second = second + np.zeros(jet.v.shape)
        return value, life.predictors.totals(jet, term.weight), term.total(second)

    def _totals(self, x: Array, which: Array) -> tuple[Array, ...]:
        """The value, the gradient, the Hessian, and the second derivative in log acceleration."""
        value, derivatives, second = self._summed(self._sums, x, which)
        return value, *unpacked(derivatives, x.shape[1]), second

    def __call__(self, x: Array, which: Array) -> Point:
        value, gradient, hessian, curvature = self._totals(x, which)
        failures = self.failures if self.count == 1 else self.failures[which]
        step = self._natural_steps(failures + np.abs(value), curvature, hessian)
        return Point(x, value, gradient, hessian, np.fmin(step + self._other_columns, 1.0))

    def _natural_steps(self, size: Array, curvature: Array, hessian: Array) -> Array:
        """Steep life distributions need short steps in log life: about 1 / shape for a Weibull."""
        return np.sqrt(size / np.abs(curvature))[:, None]
