"""The map between the parameters that users see and the coordinates that the solver moves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, listing, unknown
from palt_sm.families.jet import Number, as_jet, variable
from palt_sm.families.kernel import Kernel

BLOCK = 16_000  # values in one array: small enough to stay in the processor's cache

Bends = list[tuple[int, int, int, Array]]  # second derivatives: output, two inputs, value


class Layout:
    """Where each parameter of a model lives.

    Users see formula terms, family parameters and factors. The solver's coordinates are the
    linear ones (terms, log scale and constant-stress log factors, mixed by `whitening` into nearly
    orthogonal columns), then the shape coordinates, then the log factors of any steps.

    With `regression`, the terms supply the scale and the family only its shapes.
    """

    def __init__(
        self,
        kernel: Kernel,
        terms: Sequence[str] = (),
        factors: Sequence[str] = (),
        *,
        stepped: bool = False,
        regression: bool = False,
    ) -> None:
        self.kernel, self.terms, self.factors = kernel, list(terms), list(factors)
        self.stepped, self.regression = stepped, regression
        own = kernel.shape_names if regression else kernel.names
        self.names = [*terms, *own, *factors]
        self.size = len(self.names)
        if len(set(self.names)) < self.size:
            twice = sorted({name for name in self.names if self.names.count(name) > 1})
            raise DataError(f"Two parameters would be named {listing(twice)}. Rename the column.")
        self.positive = np.array(
            [False] * len(terms) + [n not in kernel.real for n in own] + [True] * len(factors)
        )
        self.own_scale = not regression and kernel.location is not None
        self.n_shapes = len(kernel.shape_names)
        self.n_groups = 0 if stepped else len(factors)
        self.n_linear = len(terms) + self.own_scale + self.n_groups
        self.whitening = np.eye(self.size)
        # The coordinates whose sum adds 1 to every log life, if there are any.
        self.constant: Array | None = self.whitening[len(terms)] if self.own_scale else None

        k, p, q = len(terms), self.n_linear, self.n_shapes
        factors_at = range(p + q, self.size) if stepped else range(p - self.n_groups, p)
        self._plain = ([*range(k), *range(k + len(own), self.size)], [*range(k), *factors_at])
        self._family = ([*range(k, k + len(own))], [k] * self.own_scale + [*range(p, p + q)])

    @property
    def of_interest(self) -> str:
        """The parameter to plot by default: the first factor, or else the last term."""
        return (self.factors[:1] or self.terms[-1:] or self.names)[0]

    def index(self, name: str) -> int:
        """The position of a parameter. Spaces may differ, since patsy adds them to terms."""
        if name in self.names:
            return self.names.index(name)
        bare = [own.replace(" ", "") for own in self.names]
        if bare.count(str(name).replace(" ", "")) != 1:
            raise unknown("parameter", name, self.names)
        return bare.index(name.replace(" ", ""))

    def pivot_candidates(self, index: int) -> list[int]:
        """The coordinates through which a parameter can be set to any value."""
        seen, inner = self._plain
        if index in seen:
            at = inner[seen.index(index)]
        elif self.own_scale and self.names[index] == self.kernel.location:
            at = 0
        else:
            shapes = [i for i in self._family[0] if self.names[i] != self.kernel.location]
            at = self.n_linear + shapes.index(index)
        return [*range(self.n_linear)] if at < self.n_linear else [at]

    def columns(self, exog: Array, group: Array | None) -> Array:
        """The linear predictor of log life, a row for each coefficient and a column a unit."""
        k = len(self.terms)
        out = np.empty((self.n_linear, len(exog)))
        out[:k], out[k : k + self.own_scale] = exog.T, 1.0
        for j in range(self.n_groups):
            np.multiply(group == j + 1, -1.0, out=out[k + self.own_scale + j])
        return out

    def basis(self, exog: Array, group: Array | None) -> Array:
        """A row of ones, then the rows by which the linear coordinates add to log exposure."""
        p = self.n_linear
        out = np.empty((p + 1, len(exog)))
        out[0] = 1.0
        for first in range(0, len(exog), BLOCK):
            some = slice(first, first + BLOCK)
            columns = self.columns(exog[some], None if group is None else group[some])
            np.matmul(-self.whitening[:p, :p].T, columns, out=out[1:, some])
        return out

    def whiten(self, exog: Array, group: Array | None, weight: Array | None) -> None:
        """Choose linear coordinates that are well scaled for these rows, or refuse collinearity."""
        k = len(self.terms)
        if not k:
            return
        columns = self.columns(exog, group)
        order = [*range(k, self.n_linear), *range(k)]
        size = np.abs(columns).max(axis=1)
        scaled = (columns / np.where(size > 0, size, 1)[:, None])[order]
        if weight is not None:
            scaled *= np.sqrt(weight)
        self._refuse_collinear(np.linalg.qr(scaled.T, mode="r"), order)

        mixed = [*range(k, k + self.own_scale), *range(k)]
        r = np.linalg.qr(scaled[[order.index(i) for i in mixed]].T, mode="r")
        change = np.linalg.inv(r) / size[mixed, None]
        whitened = change.T @ columns[mixed]
        reach = np.abs(whitened).max(axis=1)
        self.whitening = np.eye(self.size)
        self.whitening[np.ix_(mixed, mixed)] = change / reach
        weighted = whitened if weight is None else whitened * weight
        ones = np.linalg.solve(weighted @ whitened.T, weighted.sum(axis=1))
        self.constant = None
        if np.abs(ones @ whitened - 1).max(where=weight is None or weight > 0, initial=0) < 1e-5:
            self.constant = np.zeros(self.size)
            self.constant[mixed] = ones * reach

    def _refuse_collinear(self, r: Any, order: list[int]) -> None:
        labels = self.terms + ["the intercept"] * self.own_scale + self.factors[: self.n_groups]
        length = np.linalg.norm(r, axis=0)
        for j in range(len(order)):
            if j < len(r) and abs(r[j, j]) > 1e-11 * length[j]:
                continue
            shares = np.abs(np.linalg.solve(r[:j, :j], r[:j, j])) * length[:j]
            others = [labels[order[i]] for i in np.flatnonzero(shares > 1e-7 * length[j])]
            cause = f"is collinear with {listing(others)}" if others else "is zero in every row"
            raise DataError(
                f"The term {labels[order[j]]!r} {cause}, so its effect cannot be estimated. "
                "Drop a term, or test at more stress levels."
            )

    def _family_to_working(self, *inner: Number) -> Sequence[Number]:
        if self.regression:
            return self.kernel.shapes_to_working(*inner)
        return (
            self.kernel.to_working(*inner) if self.own_scale else self.kernel.to_working(0, *inner)
        )

    def _family_from_working(self, *seen: Number) -> Sequence[Number]:
        if self.regression:
            return self.kernel.shapes_from_working(*seen)
        return self.kernel.from_working(*seen)[1 - self.own_scale :]

    def _carry(
        self, values: Array, source: int, formula: Callable[..., Sequence[Number]]
    ) -> tuple[Array, Array, Bends]:
        """Map working values to unwhitened coordinates (`source` 0) or back (`source` 1)."""
        target = 1 - source
        out, jacobian, bends = np.empty_like(values), np.zeros((*values.shape, self.size)), []
        out[:, self._plain[target]] = values[:, self._plain[source]]
        jacobian[:, self._plain[target], self._plain[source]] = 1.0
        jets = formula(*(variable(values[:, i], i) for i in self._family[source]))
        for row, jet in zip(self._family[target], map(as_jet, jets)):
            out[:, row] = jet.v
            for i, part in jet.d.items():
                jacobian[:, row, i] = part
            bends += [(row, i, j, part) for (i, j), part in jet.h.items()]
        return out, jacobian, bends

    def _bend(self, bends: Bends, weights: Array) -> Array:
        """The weighted sum of the outputs' Hessians."""
        out = np.zeros((*weights.shape, self.size))
        for row, i, j, part in bends:
            out[:, i, j] += weights[:, row] * part
            out[:, j, i] = out[:, i, j]
        return out

    def working(self, x: Array) -> tuple[Array, Array]:
        """The working values (the log of each positive parameter), and their Jacobian."""
        values, jacobian, _ = self._carry(x @ self.whitening.T, 1, self._family_to_working)
        return values, jacobian @ self.whitening

    def working_one(self, x: Array, index: int) -> tuple[Array, Array, Array]:
        """One working value, with its gradient and Hessian."""
        values, jacobian, bends = self._carry(x @ self.whitening.T, 1, self._family_to_working)
        a, bends = self.whitening, [bend for bend in bends if bend[0] == index]
        bend = self._bend(bends, np.ones(x.shape))
        return values[:, index], jacobian[:, index] @ a, a.T @ bend @ a if bends else bend

    def natural(self, x: Array) -> Array:
        """The parameters as users see them."""
        values = self.working(x)[0]
        return np.where(self.positive, np.exp(values), values)

    def internal(self, params: Array) -> Array:
        """The solver's coordinates."""
        values = self._carry(self._logged(params), 0, self._family_from_working)[0]
        return np.linalg.solve(self.whitening, values.T).T

    def _logged(self, params: Array) -> Array:
        return np.log(params, where=self.positive, out=params.astype(float))

    def to_natural_scale(self, params: Array, gradient: Array, hessian: Any = None) -> Array:
        """Gradients (a row each) in the natural parameters, or the Hessian if one is given."""
        _, jacobian, bends = self._carry(self._logged(params[None]), 0, self._family_from_working)
        undo, stretch = np.linalg.inv(self.whitening), np.where(self.positive, 1 / params, 1.0)
        forward = undo @ jacobian[0]
        slopes = gradient @ forward
        if hessian is None:
            return slopes * stretch
        bend = forward.T @ hessian @ forward + self._bend(bends, gradient @ undo)[0]
        return (bend - np.diag(slopes[0] * self.positive)) * stretch * stretch[:, None]

    def split(self, x: Array, jets: bool = True) -> tuple[Array, list[Number], list[Number]]:
        """The linear coordinates, the shapes and the steps' log factors.

        As jets, the last two are the variables from 1 on; variable 0 is the linear predictor.
        """
        p = self.n_linear
        rest: list[Number] = [x[:, i : i + 1] for i in range(p, self.size)]
        if jets:
            rest = [variable(value, k + 1) for k, value in enumerate(rest)]
        return x[:, :p], rest[: self.n_shapes], rest[self.n_shapes :]


def factor_names(labels: Sequence[Any]) -> list[str]:
    """The names of the factors of these accelerated groups or steps."""
    return ["accel"] if len(labels) == 1 else [f"accel[{label}]" for label in labels]
