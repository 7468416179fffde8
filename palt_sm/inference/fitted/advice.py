"""Whether a fit is a true maximum, in plain words."""

from __future__ import annotations

from collections.abc import Callable

from palt_sm._common import listing
from palt_sm.engine.solve import Status
from palt_sm.inference.fitted.fit import MLE


def advice(fitted: MLE, calls: bool = True) -> str:
    """What the data can and cannot tell if a fit has not converged, and the `calls` to try."""
    kernels = {part.kernel.name: part.kernel.invalid_where for part in fitted.spec.layout.parts}
    invalid = "".join(
        f" Only values at which {name} is a distribution were allowed: at others, {fault}."
        for name, fault in kernels.items()
        if fault
    )
    if fitted.batch.status[0] == Status.UNFINISHED:
        return "The values shown are not estimates." + invalid
    if fitted.set_aside:
        causes = listing(fitted.spec.layout.causes[k] for k in fitted.set_aside)
        pole = any(fitted.spec.layout.parts[k].has_threshold for k in fitted.set_aside)
        why = "has too few failures for its model" + ", or a pole at its first failure" * pole
        said = (
            f"The cause {causes} {why}, so nothing that depends on "
            "it is given, and the log-likelihood means nothing. The other causes' estimates stand."
        ) + invalid
        remedy = " Hold its shape with fit_constrained, or ask about the others with cause=."
    elif fitted.batch.status[0] == Status.POLE:
        said = "The values shown are not estimates, and no standard error or interval is given."
        remedy = " Use fit(estimator='spacings'), or hold the threshold with fit_constrained."
        if not fitted.estimator.is_likelihood:  # a tie with the first failure takes the density
            remedy = " Give tied times as intervals with last_ok, or hold the threshold."
    elif fitted.batch.status[0] == Status.EDGE and not fitted.limits:
        said = (
            "The estimates stand, but have no standard errors, and profile limits may be too short."
        )
        remedy = " Ask for intervals with method='calibrated'."
    elif not fitted.has_supremum:
        said = "These data cannot support this model, so no standard error or interval is given."
        said += invalid
        remedy = " Hold a parameter with fit_constrained, or choose a simpler family."
    else:
        said = (
            "The data give no estimate or standard error for these parameters, but may bound them "
            "on one side. Any other estimate is that of the limiting model."
        )
        remedy = " For the bounds, ask for intervals with method='calibrated' or 'profile'."
    if fitted.has_supremum and not fitted.allows("method='profile'"):
        remedy += " That needs estimator='ml'."
    return said + remedy * calls


def out_of_range(fitted: MLE, limit: float, named: Callable[[str], str] = str) -> str:
    """A sentence if a true estimate is above `limit` or below its inverse; otherwise empty."""
    layout = fitted.spec.layout
    values = zip(layout.names, fitted.params.tolist(), layout.positive.tolist())
    lost = [name for name, value, positive in values if positive and not 1 / limit < value < limit]
    if not (lost and fitted.converged):
        return ""
    return (
        f"{', '.join(map(named, lost))} is too extreme for floating point to hold with its "
        "variance. The rest of the fit is sound. Centre the covariates, or use another unit of "
        "time."
    )
