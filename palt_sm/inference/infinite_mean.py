"""The lower profile limit of a mean whose estimate is infinite.

The walk to a limit must start where the mean is finite. The best fit whose tail is held just thin
enough for a mean is such a place, and lies inside the interval if any finite value does.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from palt_sm._common import Array
from palt_sm.engine.fit import fit
from palt_sm.engine.quantities import Quantity
from palt_sm.inference.mle import MLE
from palt_sm.inference.profile import is_free, profile_limits

# By how much the tail's power exceeds 1. The walk is easiest from the first, and the last is so
# near to having no mean that nothing lies between.
_EXCESS = (0.05, 1e-3, 1e-6)


def lower_limits(
    fitted: MLE, mean: Quantity, tail: Quantity, k: int, z: float, rows: Array
) -> Array:
    """The lower working limits of these problems; infinite where the data rule out a mean."""
    lower, objective = np.full(len(rows), np.inf), fitted.objective
    for excess in _EXCESS if is_free(fitted, tail, k) else ():
        todo = np.flatnonzero(lower == np.inf)
        if not len(todo):
            break
        held = [*fitted.constraints, tail.constraint(k, np.log1p(excess))]
        start = fit(objective, held, fitted.batch.x[rows[todo]], problems=rows[todo])
        llf = fitted.batch.llf[rows[todo]]
        inside = np.flatnonzero(start.has_supremum & (2 * (llf - start.llf) < z * z))
        if len(inside):
            own = objective if objective.count == 1 else objective.take(rows[todo[inside]])
            batch = replace(start.take(inside), llf=llf[inside])
            lower[todo[inside]] = profile_limits(
                replace(fitted, batch=batch, maximised=own), mean, k, z
            )[0]
    return lower
