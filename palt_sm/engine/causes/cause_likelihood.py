"""The likelihood of several causes, which often falls apart into one for each."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.causes.cause_layout import CauseLayout
from palt_sm.engine.likelihood import (
    UNIMODAL_IF_LOG_CONCAVE,
    Likelihood,
    LikelihoodTerm,
    evenly,
)
from palt_sm.engine.solve import LEAST_CURVATURE, BatchMLE, Point, Survey, eigen, maximise
from palt_sm.families.special import log_sum

# A masked failure far from the others may give a maximum for each cause that it could be from. With
# ``d`` the log of its chance of being from a cause and ``v`` the variance of that, the quadratic
# about one maximum puts another at the height ``d + v / 2``, if ``v`` is over 4. These allow for
# its error. In simulated tests, higher maxima came only with ``v`` over 5 and a height over 0.
_LEAST_VARIANCE, _LEAST_HEIGHT = 3.0, -1.0
# Searches of one cause's part that end within _SAME_HEIGHT in log-likelihood have found the same
# maximum, or limit: _STEPS steps come far closer to either. One that ends over _FAR_DOWN lower is
# no rival, even allowing for the part's own error.
_SAME_HEIGHT, _FAR_DOWN, _STEPS = 1e-5, 3.0, 20


def _nearest_peak(part: Likelihood, start: Array, which: Array) -> BatchMLE:
    return maximise(part, start=start, problems=which, single_start=True, maxiter=_STEPS)


class CauseLikelihood(Likelihood):
    """`alone(k)` is the likelihood of cause k, with the other causes' failures as survivors.

    Masked failures count for it, unless ``masked=False``.

    If every failure has an exact time, this one is the sum of those with ``masked=False`` and of
    the log hazards of the masked failures. Otherwise they are close to it and far cheaper, and so
    guide its search.
    """

    layout: CauseLayout

    def __init__(
        self,
        layout: CauseLayout,
        terms: Sequence[LikelihoodTerm],
        count: int,
        offset: Any,
        alone: Callable[..., Likelihood],
    ) -> None:
        super().__init__(layout, terms, count, offset)
        self._alone, known = alone, all(t.cause is not None for t in terms if t.has_failures)
        self._adds_up = all(term.has_densities for term in terms if term.has_failures)
        if self._adds_up:
            self._work = [
                (replace(block, observation="hazard"), basis, most)
                for block, basis, most in self._work
                if block.has_failures and block.cause is None
            ]
        # Holding the life of the whole unit is no concave problem, whatever the causes are.
        self.unimodal_curvature = max(self.unimodal_curvature, UNIMODAL_IF_LOG_CONCAVE)
        self._masked = not known

    @cached_property
    def parts(self) -> list[Likelihood]:
        """The likelihood of each cause alone."""
        return [self._alone(k) for k in range(len(self.layout.parts))]

    @property
    def independent_parts(self) -> list[Likelihood]:
        return self.parts if self._adds_up and not (self._masked or self.layout.shared) else []

    @cached_property
    def _known_parts(self) -> list[Likelihood]:
        """The same, with masked failures as survivors."""
        every = range(len(self.layout.parts))
        return [self._alone(k, masked=False) for k in every] if self._masked else self.parts

    def unmasked_parts(self) -> list[Likelihood]:
        return [] if self.layout.shared else self._known_parts

    def take(self, problems: Array) -> CauseLikelihood:
        def alone(k: int, masked: bool = True) -> Likelihood:
            return (self.parts if masked else self._known_parts)[k].take(problems)

        terms = [term.take(problems) for term in self.terms]
        out = CauseLikelihood(self.layout, terms, len(problems), 0.0, alone)
        out.offset = self.offset[problems]
        return out

    def _in_parts(self, x: Array) -> Iterator[tuple[Likelihood, Array]]:
        x = x @ self.layout.expansion.T
        return ((part, x[:, at]) for part, at in zip(self._known_parts, self.layout.part_columns))

    def values(self, x: Array, which: Array | None = None) -> Array:
        if not self._adds_up:
            return super().values(x, which)
        rest: Any = super().values(x, which) if self._masked else 0.0
        return sum((part.values(at, which) for part, at in self._in_parts(x)), rest)

    def _totals(self, x: Array, which: Array) -> tuple[Array, ...]:
        if not self._adds_up:
            return super()._totals(x, which)
        totals = [part._totals(at, which) for part, at in self._in_parts(x)]
        (values, gradients, hessians, _), expansion = zip(*totals), self.layout.expansion
        blocks = (expansion[at] for at in self.layout.part_columns)
        hessian: Any = sum(block.T @ part @ block for block, part in zip(blocks, hessians))
        sums = np.sum(values, 0), np.hstack(gradients) @ expansion, hessian, values[0]
        return tuple(map(np.add, sums, super()._totals(x, which))) if self._masked else sums

    def _natural_steps(self, size: Array, curvature: Array, hessian: Array) -> Array:
        return np.sqrt(size[:, None] / np.abs(hessian.diagonal(axis1=1, axis2=2)))

    @property
    def doubts(self) -> Any:
        return self._could_change_cause if self._masked else None

    def _could_change_cause(self, fits: BatchMLE, which: Array) -> Array:
        """The problems in which another cause of one masked failure may give a higher maximum."""
        out = np.zeros(len(which), bool)
        for block, basis, most in self._work:
            if block.cause is not None or not block.has_failures:
                continue
            for at in evenly(len(which), most):
                term, life = self._of(block, which[at]), self.layout.life(fits.x[at], basis)
                total = log_sum(hazards := life.log_hazards(term.exposure))
                for share in (hazard - total for hazard in hazards):
                    spread = life.predictors.gradients(share) @ fits.cov_sqrt[at]
                    v = term.weighted(1.0) * (spread**2).sum(axis=2)
                    out[at] |= ((v > _LEAST_VARIANCE) & (share.v + v / 2 > _LEAST_HEIGHT)).any(1)
        return out

    def shortcut(self) -> None:
        """Only its parts are sampled."""

    def starts(self, which: Array) -> Iterator[Array]:
        first = [next(part.starts(which)) for part in self.parts]
        if not (self._adds_up or self._masked):  # a step costs more than the parts' searches
            tops = [_nearest_peak(part, x, which) for part, x in zip(self.parts, first)]
            first = [np.where(top.converged[:, None], top.x, x) for top, x in zip(tops, first)]
        yield np.hstack(first) @ self.layout.expansion
        yield from (x @ self.layout.expansion for _, x in self._further_starts(which))

    def _further_starts(self, which: Array) -> Iterator[tuple[int | None, Array]]:
        """Each cause's in turn, with its position. Last, each takes all the masked failures."""
        others = [part.starts(which) for part in self.parts]
        first = [next(guesses) for guesses in others]
        for k, guesses in enumerate(others):
            yield from ((k, np.hstack([*first[:k], x, *first[k + 1 :]])) for x in guesses)
        known = [next(part.starts(which)) for part in self._known_parts if self._masked]
        for k in range(len(known)):
            yield None, np.hstack([*known[:k], first[k], *known[k + 1 :]])

    def other_peaks(self, top: Point, which: Array) -> Survey | None:
        if self.layout.shared:
            return None
        return (self._of_weak_causes if self._masked else self._led_elsewhere)(top, which)

    def _of_weak_causes(self, top: Point, which: Array) -> Survey:
        """The further starts, less those of causes that are sharp even with the others free."""
        curvature, axes = eigen(top.information())
        root = axes / np.sqrt(np.abs(curvature).clip(LEAST_CURVATURE))[:, None]
        errors = (np.linalg.norm(root[:, at], 2, axis=(1, 2)) for at in self.layout.part_columns)
        weak: dict[Any, Array] = {k: e**-2 < self.unimodal_curvature for k, e in enumerate(errors)}
        weak[None] = np.any([*weak.values()], axis=0)
        tried = ((np.flatnonzero(weak[k]), x[weak[k]]) for k, x in self._further_starts(which))
        return Survey(weak[None], *map(np.concatenate, zip(*tried)))

    def _led_elsewhere(self, top: Point, which: Array) -> Survey:
        """The further starts, less those that lead back, or far down, in their cause's own part.

        That is no guide if failures are masked, since they may then go to another cause.
        """
        rows, starts = [], []
        for part, columns in zip(self.parts, self.layout.part_columns):
            guesses = np.array([top.x[:, columns], *part.starts(which)])
            found = _nearest_peak(part, np.concatenate(guesses), np.tile(which, len(guesses)))
            llf = found.llf.reshape(len(guesses), -1)
            drop = llf[0] - llf[1:]
            guess, row = np.nonzero(~((np.abs(drop) < _SAME_HEIGHT) | (drop > _FAR_DOWN)))
            rows.append(row)
            starts.append(top.x[row])
            starts[-1][:, columns] = guesses[1:][guess, row]
        return Survey(np.ones(len(which), bool), np.concatenate(rows), np.concatenate(starts))
