"""A report repeats what a warning found, and none of the code that it advises."""

import html
import pickle
import re

import numpy as np
import pytest
from scipy import stats

import palt_sm as palt
from palt_sm.models.saving.serialize import decode_warnings
from palt_sm.reporting import page
from palt_sm.reporting.rewording import finding
from palt_sm.reporting.vocabulary import Vocabulary

DATA = palt.datasets.load("motorettes").assign(
    oven=lambda d: d["celsius"] + 273.15, lot=["it's_a. B", "it's_a. B."] * 20
)


def regression(terms, data=DATA, status="failed"):
    return palt.ConstantStressALT.from_formula(f"time ~ {terms}", data, status=status)


@pytest.fixture
def warned(tmp_path, monkeypatch):
    """The warnings in a report, which a saved copy gives too."""
    monkeypatch.setattr(page, "plots", lambda wanted: [])

    def read(results, **asked):
        found = []
        for copy in (results, pickle.loads(pickle.dumps(results))):
            text = copy.report(tmp_path / "report.html", **asked).read_text(encoding="utf-8")
            found.append([*map(html.unescape, re.findall('class="warning">(.*)</p>', text))])
        assert found[0] == found[1]
        return found[0]

    return read


@pytest.mark.parametrize(
    ("build", "expected"),
    [
        (
            lambda: regression("arrhenius(oven)"),
            "The Arrhenius law reads degrees Celsius, but “oven” starts at 423.15, as kelvin "
            "would.",
        ),
        (
            lambda: regression("arrhenius(oven + 0)"),
            "The Arrhenius law reads degrees Celsius, but the temperature starts at 423.15, as "
            "kelvin would.",
        ),
        (
            lambda: regression("eyring(kelvin=celsius)"),
            "The Eyring law is given “celsius” as kelvin, but it is named as celsius.",
        ),
        (
            lambda: regression("oven", DATA.assign(alive=DATA["failed"]), "alive"),
            "The status column “alive” is named for survival, but 1 and “yes” are read as "
            "failures.",
        ),
        (
            lambda: regression("lot"),
            "Column “lot” has both “it's_a. B” and “it's_a. B.”, which are kept as two levels.",
        ),
        (
            lambda: regression("oven", DATA.assign(oven=DATA["oven"].where(np.arange(40) % 4 < 1))),
            "30 of the 40 units are dropped for missing values in “oven”, which may bias the fit.",
        ),
        (
            lambda: palt.StepStressPALT([100, 200, 300], change_time=1.5),
            "The last change of stress, 1.5, is far below the first failure, at 100.",
        ),
    ],
)
def test_a_warning_about_the_data(build, expected):
    with pytest.warns(palt.DataWarning) as caught:
        model = build()
    for spec in (model._spec, pickle.loads(pickle.dumps(model))._spec):
        assert spec.kind.warnings[0] == str(caught[0].message)
        said = finding(spec.kind.warnings[0], Vocabulary(spec))
        assert said == f"The data may have been misread. {expected}"


def test_a_warning_that_was_saved_as_text_alone():
    (text,) = decode_warnings({"warnings": ["Column 'a. b' has {}. Mend it."]})
    said = finding(text, Vocabulary(regression("oven")._spec))
    assert said == "The data may have been misread. Column “a. b” has {}."


def test_a_turn_is_given_in_the_variables_unit(warned):
    results = regression("celsius + I(celsius**2)").fit()
    peak = -results.params.iloc[1] / (2 * results.params.iloc[2])
    with pytest.warns(UserWarning, match=r"turns back near celsius = \d+, between"):
        said = " ".join(warned(results, at={"celsius": 400}, method="log"))
    near = re.search(r"turns back near (\d+) °C, between the tested range", said)
    assert abs(int(near[1]) - peak) < (400 - 220) / 40


def test_a_posteriors_warnings_name_no_code(warned):
    priors = {"Intercept": stats.norm(9, 0.1), "shape": 30.0}
    with pytest.warns(palt.DataWarning, match=r"palt\.Quantile.* shape is held at 30"):
        posterior = regression("arrhenius(celsius)").fit_bayes(priors, draws=400, rng=1)
    with pytest.warns(UserWarning, match=r"it is rough\. Fit with draws=2000 or more\."):
        said = warned(posterior, at={"celsius": 130}, alpha=0.01)
    (apart,) = (text for text in said if "far apart" in text)
    assert "apart. For the constant of the equation, the prior says that about 8.66 to" in apart
    assert "where every term is 0. The Weibull shape is held at 30, but" in apart
    assert "Only 2 draws lie beyond a limit at this level, so it is rough." in said


def test_a_prior_that_the_data_do_not_move_and_draws_that_are_too_few(warned):
    priors = {"shape": stats.lognorm(0.001, scale=3)}
    posterior = regression("arrhenius(celsius)").fit_bayes(priors, draws=400, rng=1)
    posterior._found.ess[0, 1] = 3
    said = " ".join(warned(posterior, at={"celsius": 130}))
    assert "almost nothing about the Weibull shape: its posterior" in said
    assert "those of the activation energy are worth only 3 independent" in said
    assert "those of arrhenius(celsius) are worth" in " ".join(str(posterior.summary()).split())
