"""Whether a fit is a true maximum, in plain words."""

from __future__ import annotations

import numpy as np

from palt_sm.engine.solver import PLATEAU, UNFINISHED
from palt_sm.inference.lifetest import Fitted


def _course(name: str, limit: float) -> str:
    if np.isnan(limit):
        return f"{name} is not determined"
    return f"{name} runs to {'0' if limit == 0 else 'infinity' if limit > 0 else 'minus infinity'}"


def verdict(fitted: Fitted) -> str:
    """One sentence on why a fit has not converged; empty if it has."""
    fit = fitted.fit
    if fit.converged[0]:
        return ""
    if not np.isfinite(fit.llf[0]):
        return "The likelihood could not be evaluated at any start value."
    if fit.status[0] == UNFINISHED:
        return "The search reached maxiter before it found a maximum."
    courses = ", ".join(_course(name, limit) for name, limit in fitted.limits.items())
    return (
        f"The likelihood has no interior maximum: {courses or 'it peaks at an edge of the range'}."
    )


def advice(fitted: Fitted) -> str:
    """What the data can and cannot tell, for a fit that has not converged."""
    if fitted.fit.status[0] == UNFINISHED:
        return "The values shown are not estimates."
    if fitted.fit.status[0] != PLATEAU:
        return (
            "These data cannot support this model, so no standard error or interval is given. "
            "Hold a parameter with fit_constrained, or choose a family with fewer parameters."
        )
    return (
        "The data give no estimate or standard error for these parameters, but they may bound "
        "them on one side: pass method='profile' to conf_int, acceleration, quantile or "
        "reliability. Any other estimate is that of the limiting model."
    )
