"""What a search climbs, and the steps that take over where it meets an edge."""

from __future__ import annotations

from typing import Any, NamedTuple

from palt_sm._common import Array
from palt_sm.engine.solve.constraints import Constrained
from palt_sm.engine.solve.newton import newton_ascent
from palt_sm.engine.solve.solution import Evaluate, Solution


class Ascent(NamedTuple):
    """An `Objective`, as `whole` in all the coordinates, and as `held` under any constraints."""

    objective: Any
    whole: Evaluate
    held: Constrained | None

    @property
    def evaluate(self) -> Evaluate:
        """The objective in the free coordinates."""
        return self.held or self.whole

    def run(self, start: Array, which: Array, maxiter: int, abandon: Any = None) -> Solution:
        """`newton_ascent` in the free coordinates."""
        smooth, exact = self.objective.smooth, self.objective.exact
        return newton_ascent(self.evaluate, start, which, maxiter, abandon, smooth, exact)


class Edge:
    """A limit to where an objective is finite, at which Newton's method alone would stop short."""

    def recover(self, ascent: Ascent, found: Solution, which: Array, lost: Array) -> None:
        """After each start: replace the `lost` solutions, in `found` for the problems `which`."""

    def finish(self, ascent: Ascent, best: Solution) -> None:
        """After all the starts: improve each problem's `best` solution."""
