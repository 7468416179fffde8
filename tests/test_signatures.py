"""What an editor and a type checker see of the public API."""

import ast
import inspect
import textwrap
from typing import get_args

import pytest

import palt_sm as palt
from palt_sm import _typing
from palt_sm.engine.life import LINKS
from palt_sm.families.family import BUILT_IN, FamilyName
from palt_sm.inference.intervals.methods import METHODS
from palt_sm.inference.resampling import replicates


def test_the_literal_types_list_every_choice():
    for literal, choices in [
        (FamilyName, BUILT_IN),
        (_typing.LinkName, LINKS),
        (_typing.FitMethod, METHODS),
        (_typing.BootstrapMethod, replicates.METHODS),
    ]:
        assert {*get_args(literal)} == {*choices}


MODELS = [
    palt.ConstantStressPALT,
    palt.StepStressPALT,
    palt.ConstantStressALT,
    palt.VaryingStressALT,
]


@pytest.mark.parametrize("model", MODELS)
def test_from_formula_is_declared_as_it_is_defined(model):
    nodes = ast.walk(ast.parse(textwrap.dedent(inspect.getsource(model))))
    declared = next(n for n in nodes if getattr(n, "name", "") == "from_formula")
    declared.decorator_list, names = [], {}
    exec("from __future__ import annotations\n" + ast.unparse(declared), names)
    assert inspect.signature(names["from_formula"]) == inspect.signature(
        model.from_formula.__func__
    )
    assert {"status", "family", "cause"} <= {*inspect.signature(model.from_formula).parameters}


def test_from_formula_leaves_a_subclass_its_own_keywords_and_defaults():
    class Lognormal(palt.StepStressPALT):
        def __init__(self, *args, family="lognormal", label=None, **keywords):
            super().__init__(*args, family=family, **keywords)
            self.label = label

    data = palt.datasets.load("solar_lighting")
    model = Lognormal.from_formula("time ~ 1", data, change_time=5, label="lamps")
    assert (model.family.name, model.label) == ("lognormal", "lamps")
    model = Lognormal.from_formula("time ~ 1", data, change_time=5, family="weibull")
    assert model.family.name == "weibull"


def test_fit_shows_every_option():
    model = palt.StepStressPALT
    options = inspect.signature(model.fit_constrained).parameters.values()
    shown = inspect.signature(model.fit).parameters
    assert {p.name for p in options if p.kind is p.KEYWORD_ONLY} <= {*shown}
