"""Bad input raises a DataError that names the cause."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from cases import build, every_model, sample

import palt_sm as palt


@pytest.fixture
def data():
    data = sample("weibull", "step", 40)
    return data.set_axis([f"u{i}" for i in range(40)]).assign(n=1, seen=np.nan, since=0.0)


def changed(data, column, value):
    values = data[column].tolist()
    values[2] = values[5] = value
    return data.assign(**{column: values})


@every_model
@pytest.mark.parametrize(
    ("column", "value", "options", "says"),
    [
        ("time", -1.0, {}, "negative times"),
        ("time", np.inf, {}, "infinite times"),
        ("time", 0.0, {}, "failures at time 0.*last_ok=0"),
        ("time", "1,5", {}, "decimal comma or a thousands mark"),
        ("time", "1,200", {}, "decimal comma or a thousands mark"),
        ("time", ">1000", {}, "status"),
        ("time", "1000+", {}, "status"),
        ("time", "2024-01-31", {}, "dates.*Subtract the start"),
        ("time", "soon", {}, "not numbers"),
        ("z", "1,5", {}, "decimal comma"),
        ("z", "2 V", {}, "text among numbers"),
        ("z", np.inf, {}, "infinite"),
        ("failed", 2, {}, "found are 0, 1, 2.*Use 1 for a failure"),
        ("failed", -1, {}, "found are -1, 0, 1"),
        ("failed", "broken", {}, "'broken'.*suspended"),
        ("n", -1, {"freq_weights": "n"}, "negative or fractional"),
        ("n", 0.5, {"freq_weights": "n"}, "negative or fractional"),
        ("n", 1.5, {"removed": "n"}, "negative or fractional"),
        ("seen", 99.0, {"last_ok": "seen"}, "last_ok after the time"),
        ("seen", -1.0, {"last_ok": "seen"}, "negative"),
        ("since", 99.0, {"entry": "since"}, "entry that is not before the time"),
    ],
)
def test_bad_values_name_the_column_and_rows(kind, data, column, value, options, says):
    with pytest.raises(palt.DataError, match=says) as caught:
        build(kind, changed(data, column, value), **options)
    assert f"'{column}'" in str(caught.value) and "rows 'u2', 'u5'." in str(caught.value)
    assert isinstance(caught.value, ValueError)


@every_model
@pytest.mark.parametrize(
    ("change", "options", "says"),
    [
        (lambda d: d.assign(failed=d["failed"] + 1), {}, "found are 1, 2"),
        (lambda d: d.assign(time=pd.Timestamp("2024-01-01")), {}, "dates.*Subtract the start"),
        (lambda d: d[:0], {}, "no rows"),
        (lambda d: d.assign(z=np.nan), {}, "no rows.*'z' is missing"),
        (lambda d: d.assign(failed=0), {}, "no failures"),
        (lambda d: d, {"status": "faild"}, "column 'faild'. Did you mean 'failed'"),
        (lambda d: d, {"response": "tim"}, "column 'tim'. Did you mean 'time'"),
        (lambda d: d, {"terms": "np.log(sinse)"}, "column 'sinse'. Did you mean 'since'"),
        (lambda d: d, {"terms": "id"}, "column 'id'"),
        (lambda d: d, {"terms": "arhenius(z)"}, "Did you mean 'arrhenius'"),
        (lambda d: d, {"terms": "arrhenius(z - 400)"}, "Celsius"),
        (lambda d: d, {"terms": "np.log(z)"}, "undefined values"),
        (lambda d: d, {"terms": "z +* ("}, "cannot be read"),
        (lambda d: d, {"response": "time + failed"}, "time alone"),
        (lambda d: d, {"family": "wiebull"}, "Did you mean 'weibull'"),
        (lambda d: d, {"status": [1, 0]}, "each of the 40 rows"),
        (lambda d: d, {"status": pd.Series([1] * 40)}, "index of status does not match"),
        (lambda d: d, {"drop_cols": ["zz"]}, "Did you mean 'z'"),
        (lambda d: d, {"missing": "skip"}, "missing option"),
        (lambda d: d.assign(w=3 * d["z"] + 1), {"terms": "z + w"}, "'w' is collinear with .*'z'"),
        (
            lambda d: d.assign(w=np.sign(d["z"]) + 2),
            {"terms": "w + I(w**2)"},
            r"'I\(w \*\* 2\)' is collinear with .*'w'",
        ),
        (lambda d: d.assign(shape=d["z"]), {"terms": "shape"}, "named 'shape'"),
        (lambda d: pd.concat([d, d["time"]], axis=1), {}, "more than one column"),
        (lambda d: d.to_numpy(), {}, "must be a DataFrame"),
    ],
)
def test_bad_tables_and_formulas(kind, data, change, options, says):
    with pytest.raises(palt.DataError, match=says):
        build(kind, change(data), **options).fit()


@pytest.mark.parametrize(
    ("levels", "options", "says"),
    [
        (["hot"], {}, "only one stress level.*'hot'"),
        (["a", "b"], {"use": "c"}, "use='c' is not a level.*'a', 'b'"),
        (["a", "b"], {}, "no evident use level.*'a', 'b'"),
        (["use", "normal"], {}, "no evident use level"),
        ([0, 1], {"terms": "level"}, "'level' is also a term"),
        ([0, 1], {"terms": "C(level)"}, "'level' is also a term"),
        ([0, 1], {"terms": "twin"}, "'twin' is collinear with 'accel'"),
        ([0, 1], {"stress": None}, "needs stress="),
    ],
)
def test_bad_stress_groups(data, levels, options, says):
    data = data.assign(twin=data["level"], level=np.resize(levels, 40))
    with pytest.raises(palt.DataError, match=says):
        build("constant", data, **options).fit()


def test_a_regression_on_one_level_is_refused(data):
    with pytest.raises(palt.DataError, match="'level' is collinear.*more stress levels"):
        build("regression", data.assign(level=5)).fit()


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"change_time": 99}, "No unit was on test after the change at 99"),
        ({"change_after": 39}, "beyond the 37 failures"),
        ({"change_after": 3, "change_time": 1}, "exactly one.*Both"),
        ({"change_time": None}, "exactly one.*Neither"),
        ({"change_time": [1, 0.5]}, "out of order"),
        ({"change_after": [5, 5]}, "out of order"),
        ({"change_time": 0}, "positive"),
        ({"change_after": 2.5}, "whole"),
        ({"change_time": "z"}, "negative change times"),
        ({"change_time": ["n", "since"]}, "out of order"),
        ({"change_time": "when"}, "Unknown column"),
        ({"change_after": 5, "last_ok": "since"}, "exact failure times"),
    ],
)
def test_bad_steps(data, options, says):
    with pytest.raises(palt.DataError, match=says):
        build("step", data, **options)


@every_model
def test_misspelt_keywords_and_parameters(kind, data):
    with pytest.raises(TypeError, match="staus"):
        build(kind, data, staus="failed")
    model = build(kind, data)
    with pytest.raises(TypeError, match="maxitr"):
        model.fit(maxitr=5)
    with pytest.raises(palt.DataError, match="Did you mean 'shape'"):
        model.fit_constrained({"shap": 2})
    with pytest.raises(palt.DataError, match="positive"):
        model.fit_constrained({"shape": -2})


@every_model
def test_new_categories_are_refused_but_absent_ones_are_fine(kind, data):
    data["lot"] = np.resize(["a", "b", "c"], 40)
    result = build(kind, data, "lot").fit()
    some = data[data["lot"] == "c"]
    pd.testing.assert_series_equal(result.predict(some), result.predict().loc[some.index])
    with pytest.raises(palt.DataError, match="'d'.*known levels are 'a', 'b', 'c'"):
        result.predict(some.assign(lot="d"))


WIDE = pd.DataFrame({"time": np.arange(1.0, 20_001), "id": np.arange(20_000)})
WIDE = WIDE.assign(name=WIDE["id"].map("u{}".format), a=WIDE["id"] % 50, b=WIDE["id"] % 51)
PLAN, TRUTH = palt.ConstantStressPlan((5, 5)), {"scale": 1, "accel": 2}


@pytest.mark.parametrize(
    ("call", "limit"),
    [
        (lambda: palt.ConstantStressPALT.from_formula("time ~ 1", WIDE, stress="id"), "200"),
        (lambda: palt.StepStressPALT(WIDE["time"], change_time=list(range(1, 5000))), "200"),
        (lambda: palt.ConstantStressALT.from_formula("time ~ name", WIDE), "1,000"),
        (lambda: palt.ConstantStressALT.from_formula("time ~ C(id)", WIDE), "1,000"),
        (lambda: palt.ConstantStressALT.from_formula("time ~ C(id, Sum)", WIDE), "1,000"),
        (
            lambda: palt.StepStressPALT.from_formula("time ~ C(a) * C(b)", WIDE, change_time=9),
            "1,000",
        ),
        (lambda: palt.ConstantStressPlan((10**7, 1)), "10,000,000"),
        (lambda: palt.ConstantStressPlan([5] * 201), "200"),
        (lambda: palt.StepStressPlan(10**12, change_time=1), "10,000,000"),
        (lambda: palt.Progressive.scheme(10**12, 10**11, "last"), "10,000,000"),
        (lambda: palt.study(PLAN, "exponential", TRUTH, nrep=10**7 + 1), "10,000,000"),
        (lambda: palt.ConstantStressALT([1.0, 2, 4]).fit().bootstrap(10**9), "10,000,000"),
    ],
)
def test_limits_are_stated_before_anything_large_is_allocated(call, limit):
    tracemalloc.start()
    try:
        with pytest.raises(palt.DataError, match=f"limit of {limit}\\."):
            call()
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "term", ["I(z - z.mean())", "I(z / z.max())", "I(z > np.median(z))", "z.rank()"]
)
def test_terms_of_a_whole_column_fit_but_do_not_predict(data, term):
    result = build("constant", data, term).fit()
    assert result.converged and result.predict().notna().all()
    with pytest.raises(palt.DataError, match="whole column"):
        result.quantile(0.1, {"z": 1})


def test_a_formula_may_not_reach_into_another_table(data):
    with pytest.raises(palt.DataError, match="table 'other'"):
        build("constant", data[::-1], "other.z", eval_env={"other": data})
