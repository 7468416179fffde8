"""Every family through every model, against the oracle."""

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import (
    assert_same_fit,
    build,
    every_family,
    every_model,
    highest,
    inspected,
    loglike,
    sample,
)
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import palt_sm as palt


@every_family
@every_model
@pytest.mark.parametrize("inspections", [False, True])
def test_fit_is_the_maximum_of_the_oracle_with_its_derivatives(family, kind, inspections):
    data, options = sample(family, kind), {}
    if inspections:
        data, options = inspected(data), {"last_ok": "last_ok", "entry": "since"}
    model = build(kind, data, family=family, **options)
    result = model.fit()
    assert isinstance(model, GenericLikelihoodModel)
    assert result.converged and not result.boundary

    def expected(params):
        return loglike(family, kind, data, params)

    best, bse = result.params.to_numpy(), result.bse.to_numpy()
    assert result.llf == pytest.approx(expected(best), abs=1e-8)
    assert np.abs(approx_fprime(best, expected, centered=True) * bse).max() < 1e-4
    np.testing.assert_allclose(
        result.cov_params(),
        np.linalg.inv(model.information(best)),
        rtol=1e-4,
        atol=1e-6 * bse.min() ** 2,
    )

    away = best * 1.05 + 0.01
    assert model.loglike(away) == pytest.approx(expected(away), abs=1e-8)
    assert model.loglikeobs(away).sum() == pytest.approx(expected(away), abs=1e-8)
    np.testing.assert_allclose(
        model.score(away), approx_fprime(away, expected, centered=True), rtol=1e-6, atol=1e-6
    )
    np.testing.assert_allclose(
        model.score_obs(away).sum(axis=0), model.score(away), rtol=1e-9, atol=1e-9
    )
    np.testing.assert_allclose(
        model.hessian(away), approx_hess3(away, expected), rtol=1e-4, atol=1e-2
    )


@every_model
def test_arrays_give_the_formula_fit(kind):
    data = sample("weibull", kind)
    time, options = data["time"].to_numpy(), {"status": data["failed"].tolist()}
    if kind == "constant":
        model = palt.ConstantStressPALT(
            time, data["z"].to_numpy(), stress=data["level"].to_numpy(), **options
        )
    elif kind == "step":  # a column of ones is taken for the intercept that the scale replaces
        model = palt.StepStressPALT(
            time, np.c_[np.ones(len(data)), data["z"]], change_time=1.1, **options
        )
    else:
        model = palt.ConstantStressALT(
            data["time"], data[["z", "level"]].assign(const=1.0).iloc[:, [2, 0, 1]], **options
        )
    result, expected = model.fit(), build(kind, data).fit()
    assert_same_fit(result, expected)
    assert list(result.params.index[:2]) == (
        ["const", "z"] if kind == "regression" else ["x1", "shape"]
    )
    np.testing.assert_allclose(result.predict(), expected.predict())


def test_exponential_estimates_are_time_on_test_over_failures():
    data = palt.datasets.load("solar_lighting")
    result = palt.StepStressPALT(
        data["time"], status=data["failed"], change_time=5, family="exponential"
    ).fit()
    before, after = data["time"].clip(upper=5).sum(), (data["time"] - 5).clip(lower=0).sum()
    np.testing.assert_allclose(result.params, [before / 16, 15 / after * before / 16], rtol=1e-12)
    assert result.counts.to_numpy().tolist() == [[35, 16, 19], [19, 15, 4]]


def test_a_failure_at_the_change_counts_as_before_it():
    time = np.array([1.0, 2, 3, 4, 5, 6])
    by_count = palt.StepStressPALT(time, change_after=3, family="exponential").fit()
    np.testing.assert_allclose(by_count.params, [15 / 3, (3 / 6) / (3 / 15)])
    assert_same_fit(by_count, palt.StepStressPALT(time, change_time=3, family="exponential").fit())


def test_change_after_counts_units_not_rows():
    rows = palt.StepStressPALT([1.0, 2, 3, 4, 5], freq_weights=[2, 2, 1, 3, 1], change_after=[3, 5])
    units = palt.StepStressPALT([1.0, 1, 2, 2, 3, 4, 4, 4, 5], change_time=[2, 3])
    assert rows.exog_names == ["shape", "scale", "accel[2]", "accel[3]"]
    assert rows.loglike([1.2, 3, 2, 4]) == pytest.approx(units.loglike([1.2, 3, 2, 4]))


def test_each_unit_may_have_its_own_change_time(capacitors, two_groups):
    data = capacitors.assign(moved=np.where(capacitors["celsius"] == 180, 0, np.inf))
    result = palt.StepStressPALT.from_formula(
        "time ~ 1", data, change_time="moved", status="failed"
    ).fit()
    assert_same_fit(result, two_groups)
    np.testing.assert_allclose(result.predict(data), two_groups.predict(data))


def test_intervals_may_span_several_changes():
    time, start = np.array([3.0, 2.5, 0.5, 4, 3.5]), np.array([0.5, 0, np.nan, np.nan, 1.5])
    failed, entry = np.array([1, 1, 1, 0, 1]) == 1, np.array([0.2, 0, 0, 2.5, 1.2])
    model = palt.StepStressPALT(time, status=failed, last_ok=start, entry=entry, change_time=[1, 2])
    expected = oracle.loglike("weibull", (1.4, 5), time, failed, 1, [1, 2], [2, 3], start, entry)
    assert model.loglike([1.4, 5, 2, 3]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("width", [0, 1e-5, 1e-9, 1e-13])
def test_a_narrow_interval_gives_the_exact_fit(capacitors, two_groups, width):
    result = palt.ConstantStressPALT.from_formula(
        "time ~ 1",
        capacitors,
        stress="celsius",
        status="failed",
        last_ok=capacitors["time"] * (1 - width),
    ).fit()
    assert result.converged
    np.testing.assert_allclose(result.params, two_groups.params, rtol=1e-4)


def test_a_unit_is_known_to_work_at_its_entry():
    time, entry = [3.0, 4, 6, 7], [1.0, 2, 0, 0]
    first = palt.ConstantStressALT(time, last_ok=[0, 0, 5, None], entry=entry)
    second = palt.ConstantStressALT(time, last_ok=[1, 2, 5, None], entry=entry)
    assert first.loglike([1.5, 2]) == pytest.approx(second.loglike([1.5, 2]))


@pytest.mark.parametrize(
    ("levels", "use"),
    [
        ([True, False], False),
        ([200, 30], 30),
        (["hot", " Normal"], "Normal"),
        (["200", "30"], 30),
        (pd.Categorical(["hot", "mild"], ["unused", "mild", "hot"], ordered=True), "mild"),
    ],
)
def test_the_default_use_level(levels, use):
    stress = pd.Series(levels).repeat(3).reset_index(drop=True)
    result = palt.ConstantStressPALT(
        [1.0, 2, 3, 5, 6, 7], stress=stress, family="exponential"
    ).fit()
    assert result.counts.index[0] == use
    assert result.params["accel"] == pytest.approx(3)


def test_known_shape_matches_survreg(motorettes):
    # survreg(Surv(time, failed) ~ arrhenius, scale = 0.5)
    result = motorettes.model.fit_constrained({"shape": 2})
    np.testing.assert_allclose(result.params, [-14.00678373435, 0.86851390920, 2], rtol=1e-9)
    np.testing.assert_allclose(result.bse, [2.21211123104, 0.08809430044, 0], rtol=1e-6)
    assert result.aic == pytest.approx(2 * 147.98369085915 + 4)
    assert (result.df_resid, result.df_modelwc, result.df_model) == (38, 2, 1)
    assert motorettes.compare_lr_test(result).df == 1
    assert "shape = 2" in str(result.summary())
    assert_same_fit(motorettes.model.fit_constrained("shape = 2"), result)


@every_model
@pytest.mark.parametrize(
    "family", ["weibull", "loglogistic_rate", "truncated_logistic", "gen_half_logistic"]
)
def test_any_parameter_can_be_held(family, kind):
    data = sample(family, kind, n=80)
    model = build(kind, data, family=family)
    free = model.fit().params
    for k, name in enumerate(free.index):
        value = free[name] * 1.2
        result = model.fit_constrained({name: value})
        assert result.converged and result.params[name] == value and result.bse[name] == 0
        best = highest(
            lambda v, k=k, value=value: loglike(family, kind, data, np.insert(v, k, value)),
            free.drop(name),
        )
        assert result.llf == pytest.approx(best, abs=1e-6)
        others = np.delete(np.delete(model.information(result.params), k, 0), k, 1)
        np.testing.assert_allclose(
            result.bse.drop(name), np.diag(np.linalg.inv(others)) ** 0.5, rtol=1e-5
        )


def test_every_parameter_can_be_held_at_once(two_groups):
    values = {"shape": 2.0, "scale": 1000.0, "accel": 1.0}
    result = two_groups.model.fit_constrained(values)
    assert result.llf == pytest.approx(two_groups.model.loglike(values))
    assert (result.converged, result.df_model, result.aic) == (True, 0, -2 * result.llf)
    assert result.quantile(0.5, method="profile").iloc[0, 2] == pytest.approx(
        1000 * np.log(2) ** 0.5
    )


def test_large_data_give_the_answer_of_their_counts(capacitors, two_groups):
    many = capacitors.loc[capacitors.index.repeat(2000)]
    result = palt.ConstantStressPALT.from_formula(
        "time ~ 1", many, stress="celsius", status="failed"
    ).fit()
    np.testing.assert_allclose(result.params, two_groups.params, rtol=1e-9)
    np.testing.assert_allclose(result.bse * 2000**0.5, two_groups.bse, rtol=1e-6)


def test_change_after_counts_failures_whose_covariate_is_missing():
    data = sample("weibull", "step", 60).sort_values("time", ignore_index=True)
    data.loc[[1, 4, 7], "z"] = np.nan
    by_time = build("step", data, change_time=data["time"][18]).fit()
    assert_same_fit(build("step", data, change_after=19).fit(), by_time)
    data.loc[2, "time"] = np.nan
    with pytest.raises(palt.DataError, match="no time"):
        build("step", data, change_after=19)


def test_an_estimate_beyond_floating_point_is_warned_of():
    time = [990, 1000, 1010, 1020, 495, 500, 505, 512]
    with pytest.warns(UserWarning, match="rate is too extreme"):
        palt.ConstantStressPALT(time, stress=[0] * 4 + [1] * 4, family="loglogistic_rate").fit()
