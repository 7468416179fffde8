"""The same rows under the other usual families and life-stress laws."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from palt_sm._common import DataError, gathered_warnings, quiet
from palt_sm.families.family import get_family
from palt_sm.families.limited_failure import LimitedFailure
from palt_sm.inference.checks.assumptions import law_variables
from palt_sm.inference.checks.comparison import fit_family
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inputs.formula import Rival, build, factor_codes, reads, rivals, shown

_USUAL = ("weibull", "lognormal", "loglogistic", "gamma", "exponential")


def other_families(fitted: MLE) -> Iterator[MLE]:
    """The fit of each other usual family that has one. Held terms and factors stay held.

    Where only some units can fail from a cause, that stays so.
    """
    spec, layout, held = fitted.spec, fitted.spec.layout, fitted.held_terms
    for usual in map(get_family, _USUAL):
        each = [LimitedFailure(usual) if part.limited else usual for part in layout.parts]
        if [f.name for f in each] != [p.kernel.name for p in layout.parts] or held != fitted.fixed:
            try:
                other = fit_family(spec, spec.kind.causes.by_label(each), held)
            except DataError:  # such as a shape term, in a family with no shape
                continue
            if other.has_supremum:
                yield other


@quiet
def _under(fitted: MLE, rival: Rival) -> MLE:
    """The fit with one variable's law replaced. What was held or shared of the rest stays so."""
    spec, kind, data = fitted.spec, fitted.spec.kind, fitted.spec.data
    codes = [code for code in factor_codes(kind.design) if reads(code, rival.variable)]
    terms = [code + column for code in codes for column in ("", "[0]", "[1]")]
    terms = [name for name in terms if name in kind.design.names]
    parts = range(len(spec.layout.parts))
    replaced = {spec.layout.named(k, name) for k in parts for name in terms}
    if replaced <= fitted.fixed.keys():
        raise DataError("The law is held, so the data choose none of it.")

    scheduled = kind.tested(data)
    stresses = {n: np.resize(scheduled[n].to_numpy(), data.records.n_rows) for n in scheduled}
    variables = {name: (stresses | data.variables)[name] for name in kind.design.levels}
    design = build(rival.formula, variables, kind.design.captured, family_scale=False)
    shared = [name for name in spec.layout.shared if name not in terms]
    shared += [rival.free] * (len(shared) < len(spec.layout.shared))
    kind = replace(kind, design=design, causes=replace(kind.causes, shared=shared))

    row = data.records.row
    columns = {name: shown(values)[row] for name, values in data.variables.items()}
    rows = kind.rows(pd.DataFrame(columns, index=range(len(row))))
    if not rows.complete.all():
        raise DataError("The law has no value at some conditions tested.")
    records = replace(data.records, exog=rows.exog, history=rows.history)
    other = ModelSpec.of(spec.family, kind, replace(data, records=records))
    held = {name: value for name, value in fitted.fixed.items() if name not in replaced}
    held |= {other.layout.named(k, n): value for k in parts for n, value in rival.held.items()}
    return fit_family(other, spec.family, held)


def other_laws(fitted: MLE) -> Iterator[tuple[Rival, MLE]]:
    """Each other usual law in each variable, with its fit, if it has one."""
    kind = fitted.spec.kind
    for rival in (r for name in law_variables(kind) for r in rivals(name, kind.design)):
        try:
            with gathered_warnings():  # the fit itself has given those about the data
                other = _under(fitted, rival)
        except DataError:  # such as a power of a stress that is 0
            continue
        if other.has_supremum:
            yield rival, other
