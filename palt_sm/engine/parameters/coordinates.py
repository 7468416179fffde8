"""The map between the parameters that users see and the coordinates that the solver moves."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, listing, unknown
from palt_sm.engine.parameters.whitening import Columns
from palt_sm.families.jet import Number, as_jet, variable
from palt_sm.families.kernel import Kernel
from palt_sm.families.ranges import POSITIVE, REAL, Ranges

BLOCK = 16_000  # values in one array: small enough to stay in the processor's cache

SecondDerivatives = list[tuple[int, int, int, Array]]  # the output, the two inputs, the value


class FamilyParameters:
    """All of a family's. Their coordinates are the log of any `scale`, and then the shapes."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.names, self.scale = kernel, kernel.names, kernel.location

    @property
    def shapes(self) -> list[str]:
        """The `names` apart from the scale."""
        return [name for name in self.names if name != self.scale]

    def takes_terms(self, shape: str) -> bool:
        """Whether what is added to this shape's coordinate is added to its working value."""
        points = np.ones((len(self.names), 2))
        points[self.shapes.index(shape) - len(self.shapes), 1] += 1
        before, after = self.to_working(*points)[self.names.index(shape)]
        return bool(np.isclose(after - before, 1))

    @property
    def are_coordinates(self) -> bool:
        """Whether the working values are the coordinates themselves, as in most families."""
        cls = type(self.kernel)
        return (cls.to_working, cls.shapes_to_working) == (
            Kernel.to_working,
            Kernel.shapes_to_working,
        )

    def to_working(self, *coordinates: Number) -> Sequence[Number]:
        """The working values of `names`."""
        return self.kernel.to_working(*([] if self.scale else [0.0]), *coordinates)

    def from_working(self, *values: Number) -> Sequence[Number]:
        """The coordinates."""
        return self.kernel.from_working(*values)[0 if self.scale else 1 :]


class ShapeParameters(FamilyParameters):
    """The shapes alone, for a model whose terms supply the scale."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, self.names, self.scale = kernel, kernel.shape_names, None

    def to_working(self, *coordinates: Number) -> Sequence[Number]:
        return self.kernel.shapes_to_working(*coordinates)

    def from_working(self, *values: Number) -> Sequence[Number]:
        return self.kernel.shapes_from_working(*values)


class Coordinates:
    """Where each parameter of a model lives.

    Users see the terms, the family's parameters, the shape terms and the factors. A parameter's
    *working* value maps its range, in `ranges`, to the real line. The coordinates come in blocks:

    - linear: the terms, the log scale and the log factors of the `groups`;
    - for each shape: its own coordinate, then those of any terms on it;
    - the log factors of the `steps`.

    `whitening` mixes each block's intercept and terms into nearly orthogonal columns. In an
    ``exog``, the columns of the terms are followed by those of the shape terms, among which
    `shape_terms` gives the position of each term on each shape. It may name other causes' shapes.
    """

    def __init__(
        self,
        family: FamilyParameters,
        terms: Sequence[str] = (),
        *,
        groups: Sequence[str] = (),
        steps: Sequence[str] = (),
        shape_terms: Mapping[str, Mapping[str, int]] | None = None,
    ) -> None:
        self.family, self.kernel = family, family.kernel
        self.terms, self.factors = list(terms), [*groups, *steps]
        shapes, given = family.shapes, shape_terms or {}
        self.varying = {shape: given[shape] for shape in shapes if given.get(shape)}
        self.absent_shapes = [shape for shape in given if shape not in shapes]
        self.shape_terms = [f"{shape}:{t}" for shape, on in self.varying.items() for t in on]
        self.names = [*terms, *family.names, *self.shape_terms, *self.factors]
        self.size = len(self.names)
        if len(set(self.names)) < self.size:
            twice = sorted({name for name in self.names if self.names.count(name) > 1})
            raise DataError(f"Two parameters would be named {listing(twice)}. Rename the column.")
        spans = [self.kernel.ranges[name] for name in family.names] + [REAL] * len(self.shape_terms)
        self.ranges = Ranges([REAL] * len(terms) + spans + [POSITIVE] * len(self.factors))

        k, self.n_scales = len(terms), int(family.scale is not None)
        self.n_groups, self.n_steps, self.n_shapes = len(groups), len(steps), len(shapes)
        self.n_linear, self.n_shape_terms = k + self.n_scales + len(groups), len(self.shape_terms)
        self.basis_size = 1 + self.n_linear + len(self.varying) + self.n_shape_terms
        order = [*terms, *[family.scale or ""] * self.n_scales, *groups]
        self.shape_columns: list[slice] = []
        self._in_exog: list[list[int]] = []
        for shape in shapes:
            on = given.get(shape, {})
            self.shape_columns.append(slice(len(order), len(order) + 1 + len(on)))
            self._in_exog.append([k + j for j in on.values()])
            order += [shape, *[f"{shape}:{term}" for term in on]]
        self.step_columns = slice(len(order), self.size)
        # Each parameter's coordinate, before whitening.
        self.coordinate = {name: i for i, name in enumerate([*order, *steps])}

        self.whitening = np.eye(self.size)
        # The coordinates that add 1 to every log life, if there are any.
        self.constant: Array | None = self.whitening[k].copy() if self.n_scales else None
        self._columns: list[Columns] = []
        self._aliased: list[int] = []  # coordinates that move parameters, but no tested row's life

    @cached_property
    def _direct(self) -> tuple[list[int], list[int]]:
        """The positions, and the coordinates, of the parameters that are not the family's."""
        names = [name for name in self.names if name not in self.family.names]
        return [*map(self.names.index, names)], [self.coordinate[name] for name in names]

    @cached_property
    def _family(self) -> tuple[list[int], list[int]]:
        """The same for the family's."""
        k = len(self.terms)
        return [*range(k, k + len(self.family.names))], [k] * self.n_scales + self.shape_coordinates

    @cached_property
    def _extreme_rows(self) -> Array:
        """The rows of exog with extreme shape terms: zeros, until `whiten` has seen the test's."""
        return np.zeros((1, 1 + max((j for used in self._in_exog for j in used), default=0)))

    @property
    def positive(self) -> Array:
        """Which parameters' working values are their logs."""
        return self.ranges.positive

    @property
    def linear_coordinates(self) -> list[int]:
        """Those that move the scale of life or a group's factor."""
        return [*range(self.n_linear)]

    @property
    def shape_coordinates(self) -> list[int]:
        """Those that move a shape in every row."""
        return [block.start for block in self.shape_columns]

    @property
    def of_interest(self) -> str:
        """The parameter to plot by default: the first factor, or else the last term."""
        return (self.factors[:1] or self.terms[-1:] or self.names)[0]

    def index(self, name: str) -> int:
        """The position of a parameter. Spaces may differ, since patsy adds them to terms."""
        if name in self.coordinate:
            return self.names.index(name)
        bare = [known.replace(" ", "") for known in self.names]
        if bare.count(str(name).replace(" ", "")) != 1:
            raise unknown("parameter", name, self.names)
        return bare.index(name.replace(" ", ""))

    def pivot_candidates(self, index: int) -> list[int]:
        """The coordinates through which a parameter can be set to any value."""
        at = self.coordinate[self.names[index]]
        blocks = [slice(0, self.n_linear), *self.shape_columns, slice(at, at + 1)]
        block = next(b for b in blocks if b.start <= at < b.stop)
        aliased = [i for i in self._aliased if self.whitening[at, i]]
        return aliased or [*range(block.start, block.stop)]

    def _linear_columns(self, exog: Array, group: Array | None) -> Array:
        """The linear predictor of log life: a row for each coefficient and a column a unit."""
        k = len(self.terms)
        out = np.empty((self.n_linear, len(exog)))
        out[:k], out[k : k + self.n_scales] = exog[:, :k].T, 1.0
        for j in range(self.n_groups):
            np.multiply(group == j + 1, -1.0, out=out[k + self.n_scales + j])
        return out

    def basis(self, exog: Array, group: Array | None) -> Array:
        """The slopes of the linear predictors, a column for each unit.

        The rows are: ones; the slope of log acceleration in each linear coordinate; and that of
        each shape with terms in each of its coordinates.
        """
        p, out = self.n_linear, np.empty((self.basis_size, len(exog)))
        out[0] = 1.0
        for first in range(0, len(exog), BLOCK):
            some = slice(first, first + BLOCK)
            columns = self._linear_columns(exog[some], None if group is None else group[some])
            np.matmul(-self.whitening[:p, :p].T, columns, out=out[1 : 1 + p, some])
        for block, rows, used in zip(self.shape_columns, self.shape_rows, self._in_exog):
            if used:
                change = self.whitening[block, block]
                out[rows] = (change[0] + exog[:, used] @ change[1:]).T
        return out

    @cached_property
    def shape_rows(self) -> list[slice]:
        """Each shape's rows in a `basis`. One with no terms has the ones."""
        out, first = [], 1 + self.n_linear
        for used in self._in_exog:
            out.append(slice(first, first := first + 1 + len(used)) if used else slice(1))
        return out

    def whiten(self, exog: Array, group: Array | None, weight: Array | None) -> None:
        """Choose coordinates that are well scaled for these rows, and note any collinear terms."""
        k, names = len(self.terms), list(self.coordinate)
        if k:
            columns, mixed = self._linear_columns(exog, group), [*[k] * self.n_scales, *range(k)]
            factored = Columns(terms := columns[mixed], weight, [names[i] for i in mixed])
            change, constant = factored.whitening(terms, weight)
            self._mix(mixed, change, factored)
            self.constant = None if constant is None else constant @ np.eye(self.size)[mixed]
            if self.n_groups:
                order = [*range(k, self.n_linear), *range(k)]
                factored = Columns(columns[order], weight, [names[i] for i in order])
            self._columns.append(factored)
        if self.n_shape_terms:
            ends = np.r_[exog[:, k:].argmin(axis=0), exog[:, k:].argmax(axis=0)]
            self._extreme_rows = exog[ends[np.unique(exog[ends, k:], True, axis=0)[1]]]
        for block, used in zip(self.shape_columns, self._in_exog):
            if used:
                columns = np.vstack([np.ones(len(exog)), exog[:, used].T])
                factored = Columns(columns, weight, names[block])
                change = factored.whitening(columns, weight)[0]
                change[:, 0] /= change[0, 0]  # so that the first coordinate is a typical shape
                self._mix([*range(block.start, block.stop)], change, factored)
                self._columns.append(factored)

    def shape_maps(self) -> list[tuple[Kernel, Array]]:
        """For the extreme rows: the kernel, and the matrix that turns coordinates into shapes."""
        out = []
        for row in self._extreme_rows:
            blocks = zip(self.shape_columns, self._in_exog)
            slopes = [np.r_[1, row[used]] @ self.whitening[block] for block, used in blocks]
            out.append((self.kernel, np.reshape(slopes, (-1, self.size))))
        return out

    def fault(self, x: Array) -> str:
        """A sentence if a family is no distribution at one point; otherwise empty."""
        for kernel, slopes in self.shape_maps():
            if fault := kernel.fault(*slopes @ x[0]):
                return f"At these parameters, {kernel.name} is no distribution: {fault}."
        return ""

    def restore_whitening(self, whitening: Array, constant: Array | None) -> None:
        """Take the coordinates that were chosen for rows which are gone."""
        self.whitening, self.constant = whitening, constant

    def _mix(self, coordinates: list[int], change: Array, columns: Columns) -> None:
        self.whitening[np.array(coordinates)[:, None], coordinates] = change
        self._aliased += [i for i, kept in zip(coordinates, columns.independent) if not kept]

    def collinearity(self, fixed: Collection[str] = ()) -> DataError | None:
        """The error to raise if, with these parameters held, some terms are still collinear."""
        found = (columns.collinearity(fixed, self.family.scale) for columns in self._columns)
        return next((error for error in found if error is not None), None)

    def _convert(
        self, values: Array, source: int, formula: Callable[..., Sequence[Number]]
    ) -> tuple[Array, Array, SecondDerivatives]:
        """Map working values to unwhitened coordinates (`source` 0) or back (`source` 1)."""
        target = 1 - source
        out, jacobian, second = np.empty_like(values), np.zeros((*values.shape, self.size)), []
        for row, i in zip(self._direct[target], self._direct[source]):
            out[:, row], jacobian[:, row, i] = values[:, i], 1.0
        jets = formula(*(variable(values[:, i], i) for i in self._family[source]))
        for row, jet in zip(self._family[target], map(as_jet, jets)):
            out[:, row] = jet.v
            for i, part in jet.d.items():
                jacobian[:, row, i] = part
            second += [(row, i, j, part) for (i, j), part in jet.h.items()]
        return out, jacobian, second

    def _convert_values(self, values: Array, source: int, formula: Any) -> Array:
        """`_convert`, without derivatives."""
        out, target = np.empty_like(values), 1 - source
        out[:, self._direct[target]] = values[:, self._direct[source]]
        for row, value in zip(self._family[target], formula(*values.T[self._family[source]])):
            out[:, row] = value
        return out

    @property
    def _order(self) -> list[int]:
        return [self.coordinate[name] for name in self.names]

    def _to_working(self, x: Array) -> tuple[Array, Array, SecondDerivatives]:
        return self._convert(x @ self.whitening.T, 1, self.family.to_working)

    def _weighted(self, second: SecondDerivatives, weights: Array) -> Array:
        """The weighted sum of the outputs' Hessians."""
        out = np.zeros((*weights.shape, self.size))
        for row, i, j, part in second:
            out[:, i, j] += weights[:, row] * part
            out[:, j, i] = out[:, i, j]
        return out

    def working(self, x: Array) -> tuple[Array, Array]:
        """The working values, and their Jacobian."""
        if self.family.are_coordinates:
            slopes = self.whitening.take(self._order, axis=0)
            return x @ slopes.T, slopes[None].repeat(len(x), axis=0)
        values, jacobian, _ = self._to_working(x)
        return values, jacobian @ self.whitening

    def working_one(self, x: Array, index: int) -> tuple[Array, Array, Array | None]:
        """One working value, with its gradient, and its Hessian unless it is linear."""
        if self.family.are_coordinates:
            slopes = self.whitening[self.coordinate[self.names[index]]]
            return x @ slopes, slopes[None].repeat(len(x), axis=0), None
        values, jacobian, second = self._to_working(x)
        a, second = self.whitening, [part for part in second if part[0] == index]
        hessian = a.T @ self._weighted(second, np.ones(x.shape)) @ a if second else None
        return values[:, index], jacobian[:, index] @ a, hessian

    def working_values(self, x: Array) -> Array:
        """The working values alone."""
        if self.family.are_coordinates:
            return x @ self.whitening[self._order].T
        return self._convert_values(x @ self.whitening.T, 1, self.family.to_working)

    def natural(self, x: Array) -> Array:
        """The parameters as users see them."""
        return self.ranges.natural(self.working_values(x))

    def from_working(self, values: Array) -> Array:
        """The solver's coordinates, from working values."""
        unwhitened = self._convert_values(values, 0, self.family.from_working)
        return np.linalg.solve(self.whitening, unwhitened.T).T

    def internal(self, params: Array) -> Array:
        """The solver's coordinates, from the parameters as users see them."""
        return self.from_working(self.ranges.working(params))

    def _natural_derivatives(self, x: Array, gradient: Array) -> tuple[Array, Array]:
        """The parameters' Jacobian at one point, and their Hessians weighted by `gradient`."""
        values, jacobian, second = self._to_working(x)
        a, slope = self.whitening, self.ranges.slope(values[0])
        working, weights = jacobian[0] @ a, gradient * slope
        hessian = a.T @ self._weighted(second, weights[None])[0] @ a
        hessian += (working.T * (weights * self.ranges.curvature(values[0]))) @ working
        return working * slope[:, None], hessian

    def from_natural_scale(self, x: Array, gradient: Array, hessian: Any) -> tuple[Array, Array]:
        """A gradient and Hessian in the natural parameters, as those in the coordinates."""
        jacobian, curvature = self._natural_derivatives(x, gradient)
        return gradient @ jacobian, jacobian.T @ hessian @ jacobian + curvature

    def to_natural_scale(self, params: Array, gradient: Array, hessian: Any = None) -> Array:
        """Gradients (a row each) in the natural parameters, or the Hessian if one is given."""
        values = self.ranges.working(params)[None]
        _, jacobian, second = self._convert(values, 0, self.family.from_working)
        undo, rate = np.linalg.inv(self.whitening), 1 / self.ranges.slope(values[0])
        forward = undo @ jacobian[0]
        slopes = gradient @ forward
        if hessian is None:
            return slopes * rate
        working = forward.T @ hessian @ forward + self._weighted(second, gradient @ undo)[0]
        working -= np.diag(slopes[0] * self.ranges.curvature(values[0]))
        return working * rate * rate[:, None]
