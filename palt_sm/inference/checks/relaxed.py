"""The fit without an assumption that a check has rejected, where that can still predict."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from palt_sm._common import DataError, quiet
from palt_sm.engine.estimator import Estimator
from palt_sm.inference.checks.alternatives import without_highest_stress
from palt_sm.inference.checks.comparison import fit_family
from palt_sm.inference.checks.sharing import sharing
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inputs.formula import build
from palt_sm.inputs.table import Labels


def _shape_terms(fitted: MLE) -> MLE:
    """A shape for each group, or one that follows the terms, which also gives one at use."""
    spec, kind, records = fitted.spec, fitted.spec.kind, fitted.spec.data.records
    trend = kind.shape_trend(records.exog, records.history)
    kept = [j for j, column in enumerate(records.exog.T) if (column == trend.T).all(axis=1).any()]
    if kind.stress is not None and records.group is not None:
        groups = {kind.stress: Labels(records.group, kind.levels)}
        design = build(f"C(Q({kind.stress!r}))", groups, {}, family_scale=True)
        terms = records.group[:, None] == np.arange(1, len(kind.levels))
    elif kept:
        formula = kind.design.formula and kind.design.formula.partition("~")[2].strip()
        design = replace(kind.design, formula=formula, names=[kind.design.names[j] for j in kept])
        terms = records.exog[:, kept]
    else:
        raise DataError("No term says how the shape changes.")
    data = replace(spec.data, records=replace(records, exog=np.hstack([records.exog, terms])))
    wider = ModelSpec.of(spec.family, replace(kind, shape_design=design), data)
    return fit_family(wider, spec.family, fitted.held_terms)


def _lower_stresses(fitted: MLE) -> MLE:
    """With no law there is no prediction. The highest stress is the likeliest to break one."""
    if (found := without_highest_stress(fitted)) is None:
        raise DataError("The other stresses give no fit.")
    return found[1]


# A failed check of the family has no entry, since the other families are always tried.
RELAXED: dict[str, Callable[[MLE], MLE]] = {
    "life_stress": _lower_stresses,
    "common_shape": _shape_terms,
    "held_values": lambda fitted: MLE.of(fitted.spec, Estimator()),
    "shared": lambda fitted: MLE.of(sharing(fitted.spec, []), fitted.estimator),
}


@quiet
def relaxed(fitted: MLE, check: str) -> MLE:
    """The fit without one check's assumption. It is a `DataError` if the data give none."""
    if not (found := RELAXED[check](fitted)).has_supremum or found.set_aside:
        raise DataError("The data are too few for the wider model.")
    return found
