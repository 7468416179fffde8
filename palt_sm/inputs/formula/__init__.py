"""Formulas: their text, their variables, and the terms that they give."""

from palt_sm.inputs.formula.design import Design, build, build_shapes, shape_text
from palt_sm.inputs.formula.expressions import analyse
from palt_sm.inputs.formula.factors import (
    FactorData,
    check_fills,
    declared_categories,
    missing_rows,
)
from palt_sm.inputs.formula.laws import (
    Rival,
    factor_codes,
    is_coded,
    known_terms,
    law_name,
    reads,
    rivals,
    unit_of,
)
from palt_sm.inputs.formula.model_frame import ModelFrame, drop_columns
from palt_sm.inputs.formula.syntax import parse
from palt_sm.inputs.formula.temperature import arrhenius, eyring, peck
from palt_sm.inputs.formula.variables import (
    Variables,
    advising_quotes,
    environment,
    pick_rows,
    read_variables,
    resolve,
    shown,
    take_variables,
    uses_of,
)
