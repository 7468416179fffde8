"""What `maximise` maximises."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

from palt_sm._common import Array
from palt_sm.engine.solve.ascent import Edge
from palt_sm.engine.solve.barrier import BarredEdge
from palt_sm.engine.solve.edge import SpreadEdge
from palt_sm.engine.solve.estimates import BatchMLE
from palt_sm.engine.solve.ridge import Survey
from palt_sm.engine.solve.solution import Point


class Objective:
    """A batch of `count` functions of the solver's coordinates, such as log-likelihoods.

    Attributes
    ----------
    offset : ndarray
        Each problem's constant, which its values leave out.
    unimodal_curvature : float
        A maximum that has less curvature than this, in some direction, may not be the highest.
        It is 0 if there can be only one.
    exact : bool
        Whether the derivatives are exact. If not, a maximum is confirmed by values.
    smooth : bool
        Whether it is known to have no edges, so that a search can only escape towards a limit.
    steep_tail : bool
        Whether some starts lie beside a nearly vertical tail, where a search is slow to end.
    doubts : callable or None
        ``doubts(estimates, which)`` marks the problems whose maximum, however sharp, may not be the
        highest.
    """

    layout: Any
    count: int
    offset: Array
    unimodal_curvature: float
    exact: bool
    smooth: bool
    steep_tail: bool = False
    doubts: Any = None

    def adopt(self, other: Objective) -> None:
        """Take the attributes of an objective on which this one builds."""
        for name in Objective.__annotations__:
            setattr(self, name, getattr(other, name))

    @property
    def has_invalid_values(self) -> bool:
        """Whether it is NaN for some values, at which a family's formulas are no distribution."""
        return not self.smooth and any(part.kernel.invalid_where for part in self.layout.parts)

    @property
    def has_threshold(self) -> bool:
        """Whether it is -inf beyond an edge, at which a threshold passes a failure."""
        return self.layout.has_threshold

    @property
    def edges(self) -> list[Edge]:
        """Those that a search must follow to reach the highest point."""
        kinds = (BarredEdge, self.has_invalid_values), (SpreadEdge, self.has_threshold)
        return [kind() for kind, present in kinds if present]

    @property
    def independent_parts(self) -> Sequence[Objective]:
        """Each cause's objective, if several add up to this one and share no parameter."""
        return ()

    def __call__(self, x: Array, which: Array) -> Point:
        """Evaluate problem ``which[i]`` at the coordinates ``x[i]``."""
        raise NotImplementedError

    def values(self, x: Array, which: Array) -> Array:
        """The values alone, at any number of points."""
        return self(x, which).value

    def shortcut(self) -> BatchMLE | None:
        """What the whole search would find for a batch of one, if there is a quicker way to it."""
        return None

    def other_peaks(self, top: Point, which: Array) -> Survey | None:
        """Where these problems' other maxima lie, if that is known without further starts."""
        return None

    def starts(self, which: Array) -> Iterator[Array]:
        """Yield start values for these problems, the likeliest first."""
        raise NotImplementedError
