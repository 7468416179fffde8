"""The terms of a formula at the stress levels of a plan."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate

from palt_sm._common import Array, DataError
from palt_sm.inputs import formula
from palt_sm.inputs.formula import Design, build
from palt_sm.inputs.table import Table, is_missing
from palt_sm.kinds.base import TestKind

_NODES = 256  # along a term, whose inverse a spline through them gives to about eight digits


def level_terms(
    text: Any,
    levels: pd.DataFrame,
    scope: Mapping[str, Any] | None,
    family_scale: bool,
    may_learn: bool = False,
) -> tuple[Design, Array]:
    """The design, and its terms at each level. With `family_scale` it is a `shape_formula`."""
    codes = formula.parse(formula.shape_text(text) if family_scale else text).codes
    table = Table(levels, levels.index)
    columns, captured = formula.resolve(codes, table, scope or {}, per_row=False)
    variables = formula.read_variables(columns, codes, captured)
    for name, values in variables.items():
        columns[name].refuse(is_missing(values), "missing levels", "Give every group one.")
    design = (formula.build_shapes if family_scale else partial(build, family_scale=False))(
        text, variables, captured
    )
    exog = design.matrix(variables, levels.index)
    design.check_rowwise(variables, exog)
    refuse_learning(design, may_learn)
    return design, exog


def refuse_learning(design: Design, may_learn: bool) -> None:
    """Refuse terms whose meaning would change with the data."""
    if design.learns() and not may_learn:
        raise DataError(
            "A plan's terms cannot depend on the data, as center(x) does. Write I(x - 0.5)."
        )


def halfway(kind: TestKind, levels: Mapping[str, Any], middle: int) -> dict[str, Array]:
    """Three levels, with the `middle` one halfway between the others in a stress's first term."""
    out = {name: np.array(values, float) for name, values in levels.items()}
    shares = np.linspace(0, 1, _NODES + 1)
    for name, values in out.items():
        first, last = np.delete(values, middle)
        path = first + (last - first) * shares
        terms = kind.at({n: v[middle - 1] for n, v in out.items()} | {name: path}).exog
        term = next((column for column in terms.T if np.ptp(column) > 0), shares)
        if not (np.diff(term) * (term[-1] - term[0]) > 0).all():  # it turns back, and is no scale
            term = shares
        inverse = interpolate.CubicSpline((term - term[0]) / (term[-1] - term[0]), path)
        values[middle] = inverse(0.5)
    return out
