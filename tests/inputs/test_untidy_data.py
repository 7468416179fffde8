"""Untidy forms of the same data give the clean answer, in all three models."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from cases import CHANGE, assert_same_fit, build, every_model, sample

import palt_sm as palt

pytestmark = every_model


@pytest.fixture
def data(kind):
    data = sample("weibull", kind, 60).round({"time": 3})
    data.loc[20, "time"] = CHANGE
    return data


def words(failed, working):
    return lambda d: d.assign(
        failed=np.where(d["failed"], np.resize(failed, len(d)), np.resize(working, len(d)))
    )


def typed(**types):
    return lambda d: d.astype(types)


def with_empty_rows(d):
    return pd.concat([d[:10], pd.DataFrame(np.nan, [100, 101], d.columns), d[10:]])


FORMS = {
    "bool status": typed(failed=bool),
    "float status": typed(failed=float),
    "nullable status": typed(failed="Int8"),
    "nullable bool status": lambda d: d.astype({"failed": bool}).astype({"failed": "boolean"}),
    "category status": typed(failed="category"),
    "text status": typed(failed=str),
    "word status": words(
        ["failed", " Failure", "FAIL", "F", "event ", "Yes", "true"],
        ["censored", "Suspended ", "suspension", "S", "c", "survived", " RUNNING", "no", "False"],
    ),
    "text numbers": typed(time=str, z=str, level=str),
    "padded text": lambda d: d.assign(time=[f" {t}\xa0" for t in d["time"]]),
    "Decimal": lambda d: d.assign(time=[Decimal(str(t)) for t in d["time"]]),
    "float32": typed(time="float32", z="float32"),
    "objects": lambda d: d.astype(object),
    "nullable": lambda d: d.convert_dtypes(),
    "Arrow": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "Arrow text": typed(time=pd.ArrowDtype(pa.string()), failed=pd.ArrowDtype(pa.string())),
    "empty rows": with_empty_rows,
    "empty nullable rows": lambda d: with_empty_rows(d).convert_dtypes(),
    "blank text rows": lambda d: with_empty_rows(d).astype(object).fillna(" "),
    "NaN in an unused column": lambda d: d.assign(comment=np.nan),
    "shuffled": lambda d: d.sample(frac=1, random_state=1),
    "duplicate index": lambda d: d.set_axis([0, 1] * 30),
    "text index": lambda d: d.set_axis([f"unit {i}" for i in range(60)]),
    "multi-level index": lambda d: d.set_index([d["level"].rename("a"), d.index]),
    "dict of lists": lambda d: d.to_dict("list"),
    "polars": lambda d: pl.DataFrame(d.to_dict("list")),
    "polars with nulls": lambda d: pl.DataFrame(
        {c: [*v, None] for c, v in d.to_dict("list").items()}
    ),
    "a unit censored at time 0": lambda d: pd.concat([d, d[:1].assign(time=0.0, failed=0)]),
}


@pytest.mark.parametrize("form", FORMS)
def test_same_answer_as_clean_data(kind, data, form):
    untidy = FORMS[form](data)
    before = untidy.copy(deep=True) if isinstance(untidy, pd.DataFrame) else None
    result, clean = build(kind, untidy).fit(), build(kind, data).fit()
    assert_same_fit(result, clean, rtol=1e-9)
    assert list(result.params.index) == list(clean.params.index)
    if before is not None:
        pd.testing.assert_frame_equal(untidy, before)
    if "index" in form or form == "shuffled":
        assert result.resid_deviance.index.equals(untidy.index)
        pd.testing.assert_series_equal(result.predict(untidy), result.predict())


def test_integer_times(kind, data):
    whole, options = data.assign(time=(data["time"] * 1000).round()), {}
    if kind == "step":
        options["change_time"] = 1100
    assert_same_fit(
        build(kind, whole.astype({"time": "int16"}), **options).fit(),
        build(kind, whole, **options).fit(),
    )


def test_labels_that_differ_in_case_or_spaces_or_are_unused(kind, data):
    data["lot"] = np.where(data["z"] > 0, "New lot", "old")
    untidy = data.assign(
        lot=data["lot"].where(
            data.index % 5 > 0, data["lot"].str.upper().str.replace(" ", "  ") + " "
        )
    )
    unused = data.assign(lot=pd.Categorical(data["lot"], ["New lot", "never", "old"]))
    if kind == "constant":
        untidy["level"] = np.where(
            data["level"], "hot", np.resize(["Use", "use ", " USE", "ｕｓｅ\0"], 60)
        )
        unused["level"] = pd.Categorical(data["level"], [-1, 0, 1, 2])
    clean = build(kind, data, "lot").fit()
    for frame in (untidy, unused):
        result = build(kind, frame, "lot").fit()
        assert_same_fit(result, clean)
        assert "lot[T.old]" in result.params
        np.testing.assert_allclose(result.predict(frame), clean.predict())


@pytest.mark.parametrize("dtype", ["timedelta64[ns]", object, pd.ArrowDtype(pa.duration("ns"))])
def test_timedeltas_are_hours(kind, data, dtype):
    spans = pd.to_timedelta((data["time"] * 3_600_000).round(), unit="ms").astype(dtype)
    options = {"change_time": datetime.timedelta(minutes=66)} if kind == "step" else {}
    result, clean = build(kind, data.assign(time=spans), **options).fit(), build(kind, data).fit()
    assert_same_fit(result, clean)
    assert "hours" in str(result.summary()) and "hours" not in str(clean.summary())
    at = {"z": 0, "level": 0} if kind == "regression" else {"z": 0}
    np.testing.assert_allclose(
        result.reliability(pd.Timedelta(minutes=90), at), clean.reliability(1.5, at), rtol=1e-6
    )
    with pytest.raises(palt.DataError, match="timedelta.*plain numbers"):
        clean.reliability([pd.Timedelta(minutes=90)], at)


def test_column_names_with_spaces_and_accents(kind, data):
    named = data.rename(
        columns={"time": "Time (h)", "failed": "Défaillance ?", "z": "Température °C"}
    )
    result = build(
        kind, named, 'Q("Température °C")', 'Q("Time (h)")', status="Défaillance ?"
    ).fit()
    assert_same_fit(result, build(kind, data).fit())
    assert result.model.endog_names == "Time (h)"
    np.testing.assert_allclose(result.predict(named), result.predict())


def test_an_expression_may_give_the_time(kind, data):
    start = pd.Timestamp("2024-01-01")
    dated = data.assign(
        start=start, end=start + pd.to_timedelta((data["time"] * 3_600_000).round(), unit="ms")
    )
    assert_same_fit(build(kind, dated, response="I(end - start)").fit(), build(kind, data).fit())


def test_a_stray_full_stop_in_a_label_is_warned_of(kind, data):
    with pytest.warns(UserWarning, match="both 'old' and 'old.'"):
        build(kind, data.assign(lot=np.resize(["old", "new", "old."], 60)), "lot")


def test_a_count_of_zero_is_allowed(kind, data):
    extra = pd.concat([data.assign(n=1), data[:3].assign(n=0, level=7)])
    assert_same_fit(build(kind, extra, freq_weights="n").fit(), build(kind, data).fit())


@pytest.mark.filterwarnings("ignore:scale is too extreme")  # it is the scale at a covariate of 0
def test_covariates_far_from_zero_give_the_centred_fit(kind, data):
    data = data.assign(far=20000 + 10 * data["z"], inverse=1 / (400 + 10 * data["z"]))
    data["centred"] = (data["inverse"] - 0.0025) * 1e4
    for raw, centred in [("far", "z"), ("inverse + I(inverse**2)", "centred + I(centred**2)")]:
        result, clean = build(kind, data, raw).fit(), build(kind, data, centred).fit()
        assert result.converged and result.llf == pytest.approx(clean.llf, abs=1e-8)
        np.testing.assert_allclose(
            [result.params["shape"], result.bse["shape"]],
            [clean.params["shape"], clean.bse["shape"]],
            rtol=1e-7,
        )
        np.testing.assert_allclose(
            result.get_prediction().summary_frame(),
            clean.get_prediction().summary_frame(),
            rtol=1e-6,
        )


@pytest.mark.parametrize("column", ["time", "failed", "z"])
def test_missing_values_are_dropped_and_counted_or_refused(kind, data, column):
    holed = data.convert_dtypes()
    holed.loc[[3, 8], column] = pd.NA
    result = build(kind, holed, "center(z)").fit()
    assert_same_fit(result, build(kind, data.drop([3, 8]), "center(z)").fit())
    assert "Rows dropped for missing values: 2." in str(result.summary())
    assert 3 not in result.resid_cox_snell.index
    with pytest.raises(palt.DataError, match=f"'{column}' has missing values, in rows 3, 8"):
        build(kind, holed, missing="raise")


def test_later_changes_to_the_callers_data_do_not_reach_the_model(kind, data):
    model = build(kind, data)
    expected = build(kind, data.copy()).fit()
    data.loc[:, ["time", "z"]] = 1.0
    assert_same_fit(model.fit(), expected)


def test_text_that_means_missing_is_not_a_level(kind, data):
    holed = data.astype({"level": object}).assign(lot=np.resize(["old", "new", "new"], 60))
    holed.loc[3, "level"], holed.loc[4, "level"], holed.loc[5, "lot"] = "N/A", "-", "#N/A"
    clean = data.assign(lot=holed["lot"]).drop([5] if kind == "step" else [3, 4, 5])
    assert_same_fit(build(kind, holed, "lot").fit(), build(kind, clean, "lot").fit())


def test_terms_can_compute_with_categories_and_labels(kind, data):
    data["volts"] = np.resize([200, 250, 300], 60)
    coded = data.assign(volts=data["volts"].astype("category"), lab=np.resize(["a", "b", "c"], 60))
    expected, scope = (
        build(kind, data, "np.log(volts)").fit(),
        {"of": {"a": 200, "b": 250, "c": 300}},
    )
    for term in ("np.log(volts)", "np.log(lab.map(of))"):
        assert_same_fit(build(kind, coded, term, eval_env=scope).fit(), expected)
