"""The estimates of a batch of problems, and what the data leave undetermined."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.solve.solution import FLAT, LEAST_CURVATURE, Status, has_supremum

# These decide which quantities have no finite estimate. Too low a figure withholds an estimate that
# exists, and too high a one prints an arbitrary number.
#
# On a plateau, a quantity diverges if its variance from the flat directions is over this share of
# that from the others. For one that converges along the ridge, the share is near 0.
_FLAT_VARIANCE = 0.1
# The flat directions must also hold this share of its squared gradient. Less is rounding, which
# their huge variance would magnify.
_ROUNDING = 1e-11
# After an escape, it diverges if the search's last movement, projected on its gradient, is over
# _MOVED, or over this share of the largest movement of any coordinate.
_MOVED, _SHARE_MOVED = 0.3, 0.2
# A movement of fewer natural steps than this does not show which limit it runs to, so it is NaN.
_HEADED = 1e-4


@dataclass
class BatchMLE:
    """Estimates in the solver's coordinates, a row for each problem.

    The columns of `axes` are the principal directions of the observed information, one natural
    step long, and `curvature` is the information along each.
    """

    x: Array
    llf: Array
    status: Array
    axes: Array
    curvature: Array
    divergence_direction: Array
    iterations: Array

    def take(self, rows: Any) -> BatchMLE:
        """Some of the problems."""
        return BatchMLE(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[BatchMLE]) -> BatchMLE:
        """The problems of several batches, one after another."""
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def side_by_side(cls, fits: Sequence[BatchMLE]) -> BatchMLE:
        """Independent fits of the same problems, as one fit of all their coordinates."""
        x, curvature = (np.hstack([getattr(f, name) for f in fits]) for name in ("x", "curvature"))
        axes, row, column = np.zeros((*x.shape, curvature.shape[1])), 0, 0
        for found in fits:
            rows, columns = found.axes.shape[1:]
            axes[:, row : row + rows, column : column + columns] = found.axes
            row, column = row + rows, column + columns
        direction = np.hstack([f.divergence_direction * ~f.converged[:, None] for f in fits])
        status, iterations = np.max([(f.status, f.iterations) for f in fits], axis=0)
        edge = np.any([f.status == Status.EDGE for f in fits], axis=0)
        status[edge & has_supremum(status)] = Status.EDGE
        llf = np.sum([f.llf for f in fits], axis=0)
        return cls(x, llf, status, axes, curvature, direction, iterations)

    def undetermined(self) -> BatchMLE:
        """A fit with no supremum, as a plateau on which nothing is determined."""
        way = np.nan_to_num(self.divergence_direction) * (self.status == Status.ESCAPED)[:, None]
        way *= np.abs(way) > _SHARE_MOVED * np.abs(way).max(axis=1, keepdims=True)
        axes = np.linalg.qr(np.nan_to_num(self.axes))[0]
        status, flat = 0 * self.status + Status.PLATEAU, np.zeros(self.curvature.shape)
        return BatchMLE(np.nan_to_num(self.x), self.llf, status, axes, flat, way, self.iterations)

    @property
    def converged(self) -> Array:
        """Which problems have an interior maximum."""
        return self.status == int(Status.MAXIMUM)  # numpy is slow to compare with an enum

    @property
    def has_supremum(self) -> Array:
        """Which problems' highest likelihood is known, at a maximum or in a limit."""
        return has_supremum(self.status)

    @cached_property
    def cov_sqrt(self) -> Array:
        """A square root of the covariance of whatever the data determine."""
        spread = np.where(self.curvature > FLAT, self.curvature, np.inf) ** -0.5
        quadratic = self.has_supremum & (self.status != int(Status.EDGE))
        return self.axes * np.where(quadratic[:, None], spread, np.nan)[:, None]

    def predicted(self, gradient: Array, move: Array, otherwise: Array) -> Array:
        """The best coordinates, by the quadratic, at which each row's quantity has moved so far."""
        load = gradient[:, None] @ self.cov_sqrt
        way = (load @ self.cov_sqrt.swapaxes(1, 2))[:, 0]
        step = way * (move / (load**2).sum(axis=(1, 2)))[:, None]
        return np.where(np.isfinite(step), self.x + step, otherwise)

    def diverges(self, gradient: Array) -> Array:
        """Which quantities have no finite estimate, given gradients (problems, quantities, x).

        A quantity's variance along axis ``a`` is ``(gradient . a)**2 / curvature``. On a plateau,
        that along the flat axes is compared with that along the rest.
        """
        if self.converged.all():
            return np.zeros(gradient.shape[:2], bool)
        load = (gradient @ self.axes) ** 2
        flat = self.curvature[:, None] <= FLAT
        variance = load / np.maximum(np.abs(self.curvature[:, None]), LEAST_CURVATURE)
        level = (variance * flat).sum(axis=2) > _FLAT_VARIANCE * (variance * ~flat).sum(axis=2)
        level &= (load * flat).sum(axis=2) > _ROUNDING * load.sum(axis=2)
        most = np.abs(self.divergence_direction).max(axis=1, initial=0.0)
        moving = np.abs(self._travel(gradient)) > np.minimum(_MOVED, _SHARE_MOVED * most)[:, None]
        status = self.status[:, None]
        left = (status == Status.ESCAPED) | (status == Status.STALLED)
        return np.where(has_supremum(status), level, moving & left)

    def _travel(self, gradient: Array) -> Array:
        size = np.maximum(np.linalg.norm(gradient, axis=2), 1e-300)
        return (gradient @ self.divergence_direction[:, :, None])[:, :, 0] / size

    def divergence_sign(self, gradient: Array) -> Array:
        """+1 or -1 for a quantity that runs to its upper or lower limit, and 0 otherwise."""
        known = self.has_supremum | (self.status == Status.ESCAPED)
        travel = self._travel(gradient) * known[:, None]
        step = np.abs(self.axes).max(axis=2, initial=0.0).min(axis=1, keepdims=True)
        return np.sign(travel) * (self.diverges(gradient) & (np.abs(travel) > _HEADED * step))

    def limit(self, value: Array, gradient: Array) -> Array:
        """Values, with those that diverge replaced by their limits, or by NaN if they have none."""
        return np.where(self.diverges(gradient), self.divergence_sign(gradient) * np.inf, value)

    def se(self, gradient: Array, cov_sqrt: Array | None = None) -> Array:
        """Delta-method standard errors, or NaN where they would mislead."""
        spread = gradient @ (self.cov_sqrt if cov_sqrt is None else cov_sqrt)
        return np.where(
            self.diverges(gradient), np.nan, np.sqrt(np.einsum("pqx,pqx->pq", spread, spread))
        )
