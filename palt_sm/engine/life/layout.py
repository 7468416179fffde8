"""A model's parameters, with the link that turns them into life."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.life.base import Life
from palt_sm.engine.life.links import LINKS
from palt_sm.engine.parameters import (
    Coordinates,
    FamilyParameters,
    Intercept,
    Predictor,
    Predictors,
)
from palt_sm.engine.stress import NEVER
from palt_sm.families.kernel import ALL


class Layout(Coordinates):
    """The parameters of one cause of failure. It answers as a series of one, in `parts`."""

    causes: Sequence[Any] = ()  # their labels, if they are told apart
    shared: Sequence[str] = ()
    acting: Sequence[int] = (0,)
    part_columns: Sequence[slice] = (slice(None),)

    def __init__(self, family: FamilyParameters, link: str = "time", **names: Any) -> None:
        super().__init__(family, **names)
        self.link, self._arguments = LINKS[link], {"link": link, **names}

    @property
    def parts(self) -> list[Layout]:
        """The layout of each cause."""
        return [self]

    @cached_property
    def expansion(self) -> Array:
        """The parts' coordinates, as multiples of these."""
        return np.eye(self.size)

    @property
    def thresholds(self) -> list[str]:
        """The names of the parameters that are thresholds."""
        places = ((k, part, part.kernel.threshold) for k, part in enumerate(self.parts))
        return [self.named(k, part.family.shapes[at]) for k, part, at in places if at is not None]

    @property
    def has_threshold(self) -> bool:
        """Whether no unit can fail, from some cause, before some time."""
        return any(part.kernel.threshold is not None for part in self.parts)

    @property
    def delayed(self) -> bool:
        """Whether every acting cause has a threshold, so that at first no unit can fail."""
        return all(self.parts[k].has_threshold for k in self.acting)

    def irregular(self, x: Array) -> str:
        """Why the information on a threshold is infinite at one point; empty if it is not."""
        found = (kernel.irregular(*slopes @ x[0]) for kernel, slopes in self.shape_maps())
        return next(filter(None, found), "")

    @property
    def limited(self) -> bool:
        """Whether some units can fail from none of the acting causes."""
        return all(self.parts[k].kernel.weak_share is not None for k in self.acting)

    @property
    def horizon(self) -> float:
        """The time by which the cumulative hazard is at its limit, after which no unit fails."""
        return NEVER if self.limited else np.inf

    @property
    def has_weak_share(self) -> bool:
        """Whether any acting cause spares some units."""
        return any(self.parts[k].kernel.weak_share is not None for k in self.acting)

    def named(self, part: int, name: str) -> str:
        """What one cause's parameter is called here."""
        return name

    def only(self, acting: Any) -> Layout:
        """The same parameters, for the life of a unit on which only some causes act."""
        return self

    def families(self, attribute: str) -> str:
        """The ``name`` or ``label`` of each acting cause's family, each once."""
        return ", ".join(
            dict.fromkeys(getattr(self.parts[k].kernel, attribute) for k in self.acting)
        )

    def scale_rows(self) -> list[int] | None:
        """The rows of a basis that only rescale time: slopes in the first coordinates."""
        return [*range(1, 1 + self.link.blocks(self)[0].stop)]

    def rescaling(self) -> Array | None:
        """The direction that multiplies life under every acting cause, if any does."""
        return self.constant

    def longer_life(self) -> Array | None:
        """The direction in which to reach any length of life, if no linear coordinate will do."""
        widest = self.kernel.widest_shape if self.constant is None else None
        return None if widest is None else np.eye(self.size)[self.shape_columns[widest].start]

    @property
    def weak_share_name(self) -> str:
        """Of one `limited` cause, the parameter that is its weak share."""
        return self.family.shapes[cast(int, self.kernel.weak_share)]

    def weak_share_direction(self) -> Array:
        """For a `limited` life, the direction that adds 1 to the logit of each weak share."""
        return np.eye(self.size)[self.shape_columns[cast(int, self.kernel.weak_share)].start]

    def away_from_plain(self) -> Array:
        """1 at the log of each threshold, -1 at the logit of each weak share, and otherwise 0."""
        way = np.zeros(self.size)
        for shape, sign in (self.kernel.threshold, 1), (self.kernel.weak_share, -1):
            if shape is not None:
                way[self.shape_columns[shape].start] = sign
        return way

    def all_weak(self, x: Array) -> Array:
        """The coordinates of the life of those units that can fail."""
        return x + ALL * self.weak_share_direction() if self.limited else x

    def fewer_failures(self) -> Array | None:
        """`longer_life`, with a smaller weak share if there is one. Neither alone has the reach."""
        longer = self.longer_life()
        if not self.limited:
            return longer
        scale = self.constant if longer is None else longer
        return (0.0 if scale is None else scale) - self.weak_share_direction()

    def replaced(self, **changes: Any) -> Layout:
        """A layout, not yet whitened, that differs from this one in some arguments."""
        return Layout(self.family, **self._arguments | changes)

    def with_parts(self, parts: list[Layout], also_shared: Sequence[str] = ()) -> Layout:
        """A layout of these parts in place of its own, which share what they still can."""
        return parts[0]

    def predictors(self, basis: Array) -> list[Predictor]:
        """The linear predictors of the units in a basis."""
        out = [Predictor(block, basis[1:][block]) for block in self.link.blocks(self)]
        for block, rows in zip(self.shape_columns, self.shape_rows):
            out.append((Predictor if rows.start else Intercept)(block, basis[rows]))
        return out

    def life(self, x: Array, units: Array | list[Predictor], jets: bool = True) -> Life:
        """The life, at the coordinates `x`, of units given as a basis or as its predictors."""
        linear = units if isinstance(units, list) else self.predictors(units)
        return self.link(Predictors(self, x, linear, jets))


def factor_names(labels: Sequence[Any]) -> list[str]:
    """The names of the factors of these accelerated groups or steps."""
    return ["accel"] if len(labels) == 1 else [f"accel[{label}]" for label in labels]
