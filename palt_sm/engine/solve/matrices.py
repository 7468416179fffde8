"""Many small symmetric matrices, worked on an entry at a time for all of them at once."""

from __future__ import annotations

import itertools

import numpy as np

from palt_sm._common import Array

MANY = 250  # matrices, from which that beats a call of LAPACK for each
_SMALL = 4  # the size up to which it does so for eigenvectors
_SWEEPS = 12  # Jacobi's method converges quadratically, and needs about four
_NEGLIGIBLE = 1e-30  # an entry's square over the product of its diagonal ones


def by_elimination(matrices: Array, right: Array) -> tuple[Array, Array]:
    """Solutions, and a floor under each least eigenvalue, which is 0 unless that is positive.

    The pivots multiply to the determinant, and the other ``n - 1`` eigenvalues to at most
    ``(trace / (n - 1))**(n - 1)``.
    """
    size = right.shape[1]
    rows = np.concatenate([matrices, right[:, :, None]], axis=2).transpose(1, 2, 0).copy()
    floor = (matrices.trace(axis1=1, axis2=2) / max(size - 1, 1)) ** (1.0 - size)
    for i in range(size):
        floor *= np.maximum(rows[i, i], 0.0)
        pivot = rows[i, i + 1 :] / rows[i, i]
        rows[:, i + 1 :] -= rows[:, i, None] * pivot
        rows[i, i + 1 :] = pivot
    return rows[:, size].T, floor


def _jacobi(matrices: Array) -> tuple[Array, Array]:
    """Rotate each pair of axes by the angle that makes their entry 0, until all are."""
    count, size = matrices.shape[:2]
    rows = np.zeros((size, 2 * size, count))  # each row of the matrix, and then its eigenvector
    rows[:, :size], rows[:, size:] = matrices.T, np.eye(size)[:, :, None]
    pairs, idle = [*itertools.combinations(range(size), 2)], 0
    for i, j in pairs * _SWEEPS:
        entry, first, second = rows[i, j], rows[i, i], rows[j, j]
        if not (entry * entry > _NEGLIGIBLE * np.abs(first * second)).any():
            if (idle := idle + 1) == len(pairs):
                break
            continue
        idle, gap = 0, (second - first) / 2
        tan = entry / (gap + np.copysign(np.sqrt(gap * gap + entry * entry) + 1e-300, gap))
        cos, diagonal = 1 / np.sqrt(1 + tan * tan), (first - tan * entry, second + tan * entry)
        rows[i], rows[j] = cos * (rows[i] - tan * rows[j]), cos * (rows[j] + tan * rows[i])
        (rows[i, i], rows[j, j]), rows[i, j], rows[j, i] = diagonal, 0.0, 0.0
        rows[:, i], rows[:, j] = rows[i, :size], rows[j, :size]
    values, problem = rows.diagonal(), np.arange(count)[:, None]
    order = values.argsort(axis=1)
    return values[problem, order], rows[order, size:, problem].swapaxes(1, 2)


def eigen(matrices: Array) -> tuple[Array, Array]:
    """As `numpy.linalg.eigh`, but faster for very many small matrices.

    A weak maximum needs eigenvectors at every step. So with LAPACK alone, the bootstrap of a fleet
    with 20 failures in `tests/benchmarks/speed.py` takes 1.12 times as long, and a study 1.05.
    """
    if len(matrices) >= MANY and matrices.shape[1] <= _SMALL and np.abs(matrices).max() < 1e150:
        return _jacobi(matrices)
    return np.linalg.eigh(matrices)
