"""Whether a fit's failures level off, as if only a weak share of the units could fail."""

from __future__ import annotations

from typing import Any

import numpy as np

from palt_sm._common import DataError, gathered_warnings, quiet
from palt_sm.families.limited_failure import LimitedFailure
from palt_sm.inference.checks.comparison import criteria, fit_family
from palt_sm.inference.fitted import MLE

# The likelihood ratio must pass a 1% test, whose null lies on the boundary.
_SIGNIFICANT = 5.41
_WELL_SHORT = 0.8  # the greatest weak share that is remarked on
# Some survivors must have outlived this share of the weak units. Otherwise the levelling is only
# foreseen.
_OUTLIVED = 0.9


def _under(fitted: MLE, cause: int, family: Any) -> MLE | None:
    """The fit with another family for one cause, if it has one."""
    spec, causes = fitted.spec, fitted.spec.kind.causes
    each = (family if k == cause else own for k, own in enumerate(causes.each(spec.family)))
    try:
        with gathered_warnings():  # the fit itself has given them
            other = fit_family(spec, causes.by_label(each), fitted.fixed)
    except DataError:  # such as a held or shared parameter that this family lacks
        return None
    return other if other.has_supremum else None


@quiet
def weak_shares(fitted: MLE) -> list[tuple[int, float]]:
    """Each cause whose failures level off although its family cannot, with its weak share."""
    spec, layout, records = fitted.spec, fitted.spec.layout, fitted.spec.data.records
    # The table of refusals treats all tests against a wider model alike, and this is one.
    if not (fitted.has_supremum and fitted.allows("test_common_shape") and records.failed.any()):
        return []
    found = []
    for k, (part, family) in enumerate(zip(layout.parts, spec.kind.causes.each(spec.family))):
        spared = ~records.of_cause(k, masked=False).failed & (records.counts > 0)
        other = (
            None if part.limited or not spared.any() else _under(fitted, k, LimitedFailure(family))
        )
        if other is None or 2 * (other.llf - fitted.llf) < _SIGNIFICANT:
            continue
        rival = _under(fitted, k, "lognormal")  # whose long tail looks much like levelling off
        if rival is not None and criteria(rival)["aic"] < criteria(other)["aic"]:
            continue
        weak = other.spec.layout.only([k])
        share = other.params[weak.index(weak.named(k, weak.parts[k].weak_share_name))]
        life = weak.life(
            weak.all_weak(other.batch.x), weak.basis(records.exog, records.group), False
        )
        left = life.log_survival(records.history.at(records.time[None]))[0]
        if share < _WELL_SHORT and (left[spared] < np.log1p(-_OUTLIVED)).any():
            found.append((k, float(share)))
    return found
