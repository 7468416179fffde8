"""Errors name the cause, and not a symptom."""

import datetime
import io

import numpy as np
import pandas as pd
import pytest
from cases import assert_same_fit, build, sample

import palt_sm as palt

# The other models reach the readers by the same route as the first of these.
pytestmark = pytest.mark.parametrize("kind", ["constant", "varying"])


@pytest.fixture
def data(kind):
    return sample("weibull", kind, 40)


@pytest.mark.parametrize(
    ("title", "separator", "says"),
    [
        ("", ";", "sep=';'"),
        ("", "\t", r"sep='\\t'"),
        ("", " ", "sep=r'"),
        ("Life test 7,,,\n", ",", "header="),
        ("Life test 7\n", ",", "header="),
        ("Life test,oven 2,May,2024\n,,,\n", ",", "header="),
    ],
)
def test_a_file_read_with_the_wrong_options(kind, data, title, separator, says):
    text = title + data.to_csv(sep=separator, index=False)
    with pytest.raises(palt.DataError, match=says):
        build(kind, pd.read_csv(io.StringIO(text)))


@pytest.mark.parametrize(
    ("column", "values", "terms", "says"),
    [
        ("time", ["120 h"], "z", "'time' has numbers with a unit.*Strip the unit"),
        ("time", ["5", "1.5e3cycles"], "z", "Strip the unit"),
        ("z", ["85°C", "125 °C"], "arrhenius(z)", "'z' has numbers with a unit.*Strip the unit"),
        ("z", ["5 kV", "7 kV"], "center(z)", "Strip the unit"),
        ("z", ["85", "85", "125°C"], "z", "Strip the unit"),
        ("time", ["soon"], "z", "Correct them"),
        ("time", ["12:30", "100:15:00"], "z", "clock times.*timedeltas"),
        ("time", [datetime.time(12, 30)], "z", "clock times.*timedeltas"),
        ("time", [datetime.datetime(1900, 1, 2, 3), datetime.time(1)], "z", "clock times"),
        ("time", [datetime.timedelta(2), datetime.time(1)], "z", "clock times"),
        ("time", ["5", "Total"], "z", "row of totals"),
    ],
)
def test_values_that_are_not_plain_numbers(kind, data, column, values, terms, says):
    data[column] = np.resize(np.array(values, object), 40)
    with pytest.raises(palt.DataError, match=says) as caught:
        build(kind, data, terms)
    assert "empty" not in str(caught.value)


@pytest.mark.parametrize("name", ["Time (h)", "time on test", "life-hours", "life [h]", "t/h"])
def test_a_name_that_needs_quoting(kind, data, name):
    for old, formula in (("time", {"response": name}), ("z", {"terms": name})):
        with pytest.raises(palt.DataError) as caught:
            build(kind, data.rename(columns={old: name}), **formula)
        assert f'write Q("{name}")' in str(caught.value)


@pytest.mark.parametrize("term", ["µA", "I(µA)", "Q('µA')"])
def test_a_name_that_python_respells(kind, data, term):
    named = data.rename(columns={"z": "µA", "time": "µs"})
    for response in ("µs", "I(1 * µs)"):
        result = build(kind, named, term, response).fit()
        assert_same_fit(result, build(kind, data).fit())
    np.testing.assert_allclose(result.predict(named), result.predict())


def test_a_name_that_hides_a_function(kind, data):
    data = data.assign(I=data["z"], C=data["z"], lot=np.resize([1, 1, 2], 40))
    for terms, scope, says in [
        ("I + I(I**2)", {}, "column 'I' clashes with the function I"),
        ("C + C(lot)", {}, "column 'C' clashes with the function C"),
        ("C(lot)", {"C": 3.0}, "variable 'C' clashes with the function C"),
        ("I(z**2)", {"I": np.eye(2)}, "variable 'I' clashes with the function I"),
    ]:
        with pytest.raises(palt.DataError, match=f"{says}.*Rename"):
            build(kind, data, terms, eval_env=scope)
    assert_same_fit(build(kind, data, "I + C(lot)").fit(), build(kind, data, "z + C(lot)").fit())


@pytest.mark.parametrize(
    ("formula", "says"),
    [
        ({"response": "time - z"}, r"write I\(time - z\)"),
        ({"response": "time / 24"}, r"write I\(time / 24\)"),
        ({"response": "time ** 2"}, r"write I\(time \*\* 2\)"),
        ({"terms": "1 / z"}, r"write I\("),
        ({"terms": "2 * z"}, r"write I\("),
        ({"terms": "z ^ 2"}, r"write I\(x\*\*2\)"),
    ],
)
def test_arithmetic_that_cannot_be_terms(kind, data, formula, says):
    with pytest.raises(palt.DataError, match=says):
        build(kind, data, **formula)
