"""The parameters of several causes of failure, some of which they may share."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from palt_sm._common import Array, DataError, listing, unknown
from palt_sm._refusals import Unsupported
from palt_sm.engine.causes.series import SeriesOfCauses
from palt_sm.engine.life import Layout, Life
from palt_sm.families.jet import Number
from palt_sm.families.ranges import Ranges

_MOVES = 1e-8  # an entry of an orthonormal matrix that is more than rounding


def _in_turn(sizes: Iterable[int]) -> list[slice]:
    return [slice(a, b) for a, b in itertools.pairwise([0, *itertools.accumulate(sizes)])]


class _Families:
    """The families' parameters, each once, with the interface of `FamilyParameters`."""

    def __init__(self, layout: CauseLayout) -> None:
        self.families = [part.family for part in layout.parts]
        self.seen = [[layout.named(k, n) for n in f.names] for k, f in enumerate(self.families)]
        self.inner = [
            [layout.named(k, list(part.coordinate)[i]) for i in part._family[1]]
            for k, part in enumerate(layout.parts)
        ]
        self.names = list(dict.fromkeys(itertools.chain(*self.seen)))
        self.are_coordinates = all(family.are_coordinates for family in self.families)

    def _map(self, method: str, source: Any, target: Any, values: Any) -> list[Number]:
        given, out = dict(zip(self.names, values)), dict[str, Number]()
        for family, inputs, outputs in zip(self.families, source, target):
            out |= zip(outputs, getattr(family, method)(*(given[name] for name in inputs)))
        return [out[name] for name in self.names]

    def to_working(self, *coordinates: Number) -> list[Number]:
        return self._map("to_working", self.inner, self.seen, coordinates)

    def from_working(self, *values: Number) -> list[Number]:
        return self._map("from_working", self.seen, self.inner, values)


class CauseLayout(Layout):
    """Each cause's own parameters in turn, named ``cause:name``, and then the `shared` ones.

    `expansion` turns the coordinates into those of the `parts`, one after another. Its columns are
    orthonormal, and with nothing shared it is the identity.
    """

    def __init__(
        self, parts: Sequence[Layout], causes: Sequence[Any], shared: Sequence[str]
    ) -> None:
        self._parts, self.causes, self.link = list(parts), list(causes), parts[0].link
        self.shared = list(dict.fromkeys(n for given in shared for n in self._shareable(given)))
        self.acting = [*range(len(parts))]  # the causes that a question lets act

        def shared_last(names: Any) -> list[str]:
            every = [self.named(k, n) for k, part in enumerate(parts) for n in names(part)]
            return [n for n in every if n not in self.shared] + [
                n for n in self.shared if n in every
            ]

        self.names = shared_last(lambda part: part.names)
        self.size = len(self.names)
        unshared = [n for part in parts for n in part.names if n not in self.shared]
        if len(set(self.names)) < len(unshared) + len(self.shared):
            raise DataError(
                f"The causes {listing(causes)} would give two parameters one name. Rename one."
            )
        self.terms, self.factors = shared_last(lambda p: p.terms), shared_last(lambda p: p.factors)
        self.shape_terms = shared_last(lambda part: part.shape_terms)
        self.coordinate = {n: i for i, n in enumerate(shared_last(lambda part: part.coordinate))}
        ranges = {
            self.named(k, n): r for k, p in enumerate(parts) for n, r in zip(p.names, p.ranges)
        }
        self.ranges = Ranges(ranges[name] for name in self.names)

        self.family: Any = _Families(self)
        names = self.family.names
        self._family = [*map(self.names.index, names)], [self.coordinate[name] for name in names]
        self.part_columns = _in_turn(part.size for part in parts)
        self._places = [*zip(self.part_columns, _in_turn(part.basis_size for part in parts))]
        every = (self.named(k, n) for k, part in enumerate(parts) for n in part.coordinate)
        self._selection = np.eye(self.size)[[self.coordinate[name] for name in every]]
        self.whitening, self.constant = np.eye(self.size), None

    def with_parts(self, parts: list[Layout], also_shared: Sequence[str] = ()) -> Layout:
        shared = [name for name in (*self.shared, *also_shared) if name in parts[0].names]
        return CauseLayout(parts, self.causes, shared)

    def _shareable(self, given: Any) -> list[str]:
        """The parameters that a name in `shared` stands for: ``accel`` is all the factors."""
        first = self.parts[0]
        if given == "accel" and first.factors:
            return first.factors
        common = [name for name in first.names if all(name in p.names for p in self.parts)]
        match = [name for name in common if name.replace(" ", "") == str(given).replace(" ", "")]
        if not match:
            raise unknown("parameter of every cause, in shared:", given, common)
        slopes = set()
        for part in self.parts:
            at = part.index(match[0])
            _, gradient, hessian = part.working_one(np.zeros((1, part.size)), at)
            slopes.add((np.sign(gradient[0, part.coordinate[match[0]]]), part.ranges[at]))
            if hessian is not None or len(slopes) > 1:
                raise Unsupported(
                    f"{match[0]!r} cannot be shared: it mixes a scale with a shape, or plays "
                    "different parts in the causes' families."
                )
        return match

    @property
    def parts(self) -> list[Layout]:
        return self._parts

    def shape_maps(self) -> list[tuple[Any, Array]]:
        return [
            (kernel, slopes @ self.expansion[columns])
            for part, columns in zip(self.parts, self.part_columns)
            for kernel, slopes in part.shape_maps()
        ]

    def named(self, part: int, name: str) -> str:
        return name if name in self.shared else f"{self.causes[part]}:{name}"

    def only(self, acting: Sequence[int]) -> CauseLayout:
        """The same parameters, for the life of a unit on which only some causes act."""
        out = copy.copy(self)
        out.acting = list(acting)
        return out

    def cause_values(self, part: int, values: dict[str, float]) -> dict[str, float]:
        """Those of some parameters' values that are one cause's, under its own names for them."""
        pairs = ((name, self.named(part, name)) for name in self.parts[part].names)
        return {name: values[full] for name, full in pairs if full in values}

    def _to_parts(self) -> Array:
        return np.linalg.solve(block_diag(*(p.whitening for p in self.parts)), self._selection)

    @cached_property
    def expansion(self) -> Array:
        return self._to_parts() @ self.whitening

    def whiten(self, exog: Array, group: Array | None, weight: Array | None) -> None:
        for part in self.parts:
            part.whiten(exog, group, weight)
        self.constant = None if self.parts[0].constant is None else np.zeros(self.size)
        if self.shared:
            self.expansion, triangle = np.linalg.qr(self._to_parts())
            self.whitening = np.linalg.inv(triangle)
        else:
            self.whitening = block_diag(*(p.whitening for p in self.parts))
            self.expansion = self._selection

    def restore_whitening(self, whitening: Array, constant: Array | None) -> None:
        self.whitening = whitening
        for part in self.parts:  # they stay unwhitened, and no search will need this direction
            part.constant = (
                part.constant if constant is None or part.n_scales else np.zeros(part.size)
            )
        vars(self).pop("expansion", None)

    def collinearity(self, fixed: Collection[str] = ()) -> DataError | None:
        held = dict.fromkeys(fixed, 0.0)
        found = (part.collinearity(self.cause_values(k, held)) for k, part in enumerate(self.parts))
        return next((error for error in found if error is not None), None)

    def _moving(self, coordinates: Any) -> list[int]:
        """The coordinates that move some of each acting part's, which a function picks."""
        rows = [
            self.part_columns[k].start + i for k in self.acting for i in coordinates(self.parts[k])
        ]
        return np.flatnonzero(
            np.abs(self.expansion[rows]).max(axis=0, initial=0.0) > _MOVES
        ).tolist()

    @property
    def linear_coordinates(self) -> list[int]:
        return self._moving(lambda part: part.linear_coordinates)

    @property
    def shape_coordinates(self) -> list[int]:
        return self._moving(lambda part: part.shape_coordinates)

    def pivot_candidates(self, index: int) -> list[int]:
        k, name = next(
            (k, name)
            for k, part in enumerate(self.parts)
            for name in part.names
            if self.named(k, name) == self.names[index]
        )
        return self.only([k])._moving(lambda part: part.pivot_candidates(part.index(name)))

    def scale_rows(self) -> None:
        return None

    def _in_each(self, direction: Callable[[Layout], Array | None]) -> Any:
        """The direction that is this one in each acting part; None if one of them has none."""
        moves = np.zeros(len(self.expansion))
        for k in self.acting:
            if (move := direction(self.parts[k])) is None:
                return None
            moves[self.part_columns[k]] = move
        return moves @ self.expansion

    def rescaling(self) -> Array | None:
        return self._in_each(Layout.rescaling)

    longer_life = rescaling  # no one coordinate will do, since the other causes set a limit to life

    def away_from_plain(self) -> Array:
        return np.sign(np.hstack([part.away_from_plain() for part in self._parts]) @ self.expansion)

    def weak_share_direction(self) -> Array:
        return self._in_each(Layout.weak_share_direction)

    def basis(self, exog: Array, group: Array | None) -> Array:
        return np.vstack([part.basis(exog, group) for part in self.parts])

    def predictors(self, basis: Array) -> Any:
        return basis

    def life(self, x: Array, units: Any, jets: bool = True) -> Life:
        return SeriesOfCauses(self, x, units, jets, self._places)
