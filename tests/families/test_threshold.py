"""`Threshold`, against scipy's shifted distributions and closed forms."""

import re

import numpy as np
import pandas as pd
import pytest
from configurations import ExponentiatedExponential
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import integrate, optimize, special, stats

import palt_sm as palt

WEIBULL = palt.Threshold("weibull")
CUT = stats.chi2.ppf(0.95, 1) / 2


def one_sample(time, family=WEIBULL, **options):
    return palt.ConstantStressALT.from_formula(
        "time ~ 1", pd.DataFrame({"time": time}), family=family, **options
    )


def lives(shape, count=60, threshold=2.0):
    return threshold + stats.weibull_min.ppf((np.arange(count) + 0.5) / count, shape)


def highest(loglike, start):
    tight = {"xatol": 1e-9, "fatol": 1e-12, "maxfev": 5000}
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda p: -np.nan_to_num(loglike(*p), nan=-1e9, neginf=-1e9),
            start,
            method="Nelder-Mead",
            options=tight,
        )
    return found.x, -found.fun


def log_density(time, shape, scale, threshold):
    z = (time - threshold) / scale
    return np.log(shape / scale) + (shape - 1) * np.log(z) - z**shape


@pytest.fixture(scope="module")
def fitted():
    return one_sample(lives(2.5)).fit()


@given(st.floats(0.3, 8), st.floats(0.01, 100), st.floats(0, 50))
def test_the_formulas_are_those_of_a_shifted_distribution(shape, scale, threshold):
    frozen, q = stats.weibull_min(shape, threshold, scale), np.array([0, 0.05, 0.5, 0.999])
    params, t = (shape, scale, threshold), np.r_[threshold / 2 - 1e-9, frozen.ppf(q[1:])]
    np.testing.assert_allclose(WEIBULL.ppf(q, *params), frozen.ppf(q))
    for name in ("pdf", "cdf", "logsf"):
        np.testing.assert_allclose(getattr(WEIBULL, name)(t, *params), getattr(frozen, name)(t))


def test_bad_input_is_named(fitted):
    with pytest.raises(palt.DataError, match="already has the parameter 'threshold'"):
        palt.Threshold(WEIBULL)
    with pytest.raises(palt.DataError, match="'threshold' must be positive"):
        WEIBULL.sf(1, 2, 1, -1)
    with pytest.raises(palt.DataError, match="between 0 and 1"):
        one_sample(lives(2.5), "weibull").fit().quantile(0)
    plan = palt.ConstantStressPlan((20, 20), palt.TypeI(2))
    with pytest.raises(palt.DataError, match=r"support of Threshold\(weibull\) runs from 0.5"):
        plan.evaluate(WEIBULL, {"shape": 3, "scale": 1, "threshold": 0.5, "accel": 2})


def test_one_sample_has_the_local_maximum_and_its_limits(fitted):
    time = lives(2.5)
    (shape, scale, threshold), llf = highest(lambda *p: log_density(time, *p).sum(), [2, 1, 2])
    expected = {"Intercept": np.log(scale), "shape": shape, "threshold_ratio": threshold / scale}
    assert fitted.converged and fitted.params.to_dict() == pytest.approx(expected, abs=1e-6)
    assert fitted.llf == pytest.approx(llf, abs=1e-9)
    mean = threshold + scale * special.gamma(1 + 1 / shape)
    assert fitted.mean_life()["estimate"].item() == pytest.approx(mean)
    row = fitted.quantile(0, method="profile").iloc[0]
    assert row["estimate"] == pytest.approx(threshold)
    for limit in row[["lower", "upper"]]:
        held = highest(lambda *p, at=limit: log_density(time, *p, at).sum(), [2, 1])[1]
        assert llf - held == pytest.approx(CUT, abs=1e-5)


@pytest.mark.parametrize("family", ["lognormal", stats.fisk, ExponentiatedExponential()])
def test_any_family_is_delayed(family):
    time, inner = lives(2.0), palt.get_family(family)
    found = palt.StepStressPALT(time, change_time=2.9, family=palt.Threshold(family)).fit()

    def loglike(*params):
        *shapes, threshold, accel = params
        used = np.minimum(time, 2.9) + accel * np.maximum(time - 2.9, 0)
        return (inner.logpdf(used - threshold, *shapes) + np.log(accel) * (time > 2.9)).sum()

    assert found.converged and found.llf == pytest.approx(loglike(*found.params))
    assert highest(loglike, found.params)[1] < found.llf + 1e-8


@pytest.mark.parametrize("link", ["time", "hazard"])
@pytest.mark.parametrize("change", [1.5, 2.6])
def test_stress_shortens_the_threshold_unless_it_multiplies_the_hazard(link, change):
    held = {"shape": 2.5, "scale": 1.0, "threshold": 2.0, "accel": 1.25}
    time = np.r_[lives(2.5), 1.0]
    model = palt.StepStressPALT(
        time, status=time > 1, change_time=change, family=WEIBULL, link=link
    )
    if link == "time":
        used = np.minimum(time, change) + 1.25 * np.maximum(time - change, 0)
        expected = log_density(used[:-1], 2.5, 1, 2).sum()
    else:
        total, early = (np.maximum(t - 2, 0) ** 2.5 for t in (time, np.minimum(time, change)))
        expected = log_density(time[:-1], 2.5, 1, 2).sum() - 0.25 * (total - early).sum()
    params, steps = np.array([*held.values()]), 1e-6 * np.eye(4)
    expected += np.log(1.25) * (time > change).sum()
    assert model.loglike(params) == pytest.approx(expected)
    slopes = [(model.loglike(params + h) - model.loglike(params - h)) / 2e-6 for h in steps]
    np.testing.assert_allclose(model.score(params), slopes, rtol=1e-5)
    first = model.fit_constrained(held).predict(which="quantile", q=0)[0]
    assert first == pytest.approx(1.9 if (link, change) == ("time", 1.5) else 2.0)


def test_inspections_may_start_before_the_threshold():
    late = np.ceil(lives(2.5) * 4) / 4
    early = np.where(np.arange(60) % 7 == 0, 1.0, late - 0.25)
    found = one_sample(late, last_ok=early).fit()

    def loglike(shape, scale, threshold):
        ends = np.exp(-((np.maximum([early, late] - threshold, 0) / scale) ** shape))
        return np.log(ends[0] - ends[1]).sum()

    assert found.converged and found.llf == pytest.approx(highest(loglike, [2.5, 1, 2])[1])


def test_a_start_past_the_first_failure_reaches_the_same_maximum(fitted):
    found = one_sample(lives(2.5)).fit(start_params=[0, 0.5, 3.0])
    np.testing.assert_allclose(found.params, fitted.params, rtol=1e-7)


def test_a_pole_is_flagged_and_spacings_have_a_maximum():
    model = one_sample(lives(0.7))
    with pytest.warns(palt.BoundaryWarning, match="without bound.*estimator='spacings'"):
        found = model.fit()
    assert found.boundary == ["threshold_ratio"]
    assert not found.converged and found.conf_int(method="profile").isna().all(axis=None)

    def spacings(shape, scale, threshold):
        shares = -np.expm1(-(((lives(0.7) - threshold) / scale) ** shape))
        return np.log(np.diff(shares, prepend=0, append=1)).sum()

    shape, scale, threshold = highest(spacings, [0.7, 1, 1.999])[0]
    found = model.fit(estimator="spacings")
    assert found.converged
    np.testing.assert_allclose(found.params, [np.log(scale), shape, threshold / scale], atol=1e-6)


@pytest.mark.parametrize(("shape", "units"), [(0.5, 1000), (0.3, 300)])
def test_a_pole_is_not_taken_for_a_corner_where_failures_crowd_it(shape, units):
    with pytest.warns(palt.BoundaryWarning, match="without bound"):
        one_sample(lives(shape, units)).fit()


def test_a_corner_is_reached_however_many_units_press_on_it():
    time, each = lives(1.0, 20), 50_000
    model = palt.ConstantStressALT(
        time, family=palt.Threshold("exponential"), freq_weights=np.full(20, each)
    )
    with pytest.warns(palt.BoundaryWarning, match="corner"):
        found = model.fit()
    assert found.llf == pytest.approx(-20 * each * (np.log(time.mean() - time.min()) + 1), abs=0.01)


def failing_only_after_a_change(family, truth, units, seed):
    plan = palt.StepStressPlan(units, change_time=0.3, censoring=palt.TypeI(1.2))
    data = plan.simulate(family, truth, seed)
    assert data["time"].min() > 0.3
    options = {"change_time": 0.3, "status": "failed", "family": family}
    return data, palt.StepStressPALT.from_formula("time ~ 1", data, **options)


def test_a_life_too_steep_for_its_edge_to_be_resolved_is_no_corner():
    model = failing_only_after_a_change(WEIBULL, [0.8, 1, 0.5, 2], 200, 0)[1]
    with pytest.warns(palt.BoundaryWarning, match="without bound.*not estimates"):
        model.fit()


@pytest.mark.parametrize("seed", [0, 3])
def test_a_corner_on_a_ridge_names_all_that_is_not_determined(seed):
    data, model = failing_only_after_a_change(palt.Threshold("exponential"), [1, 0.5, 2], 30, seed)
    with pytest.warns(palt.BoundaryWarning, match="corner.*no estimate"):
        found = model.fit()
    failures, on_test = data["failed"].sum(), (data["time"] - data["time"].min()).sum()
    assert found.llf == pytest.approx(-failures * (np.log(on_test / failures) + 1), abs=1e-4)
    assert set(found.boundary) == {"scale", "threshold", "accel"}


def test_an_exponential_peaks_at_the_first_failure_and_has_limits():
    time = lives(1.0, 20)
    with pytest.warns(palt.BoundaryWarning, match="corner"):
        found = one_sample(time, palt.Threshold("exponential")).fit()
    scale = time.mean() - time.min()
    assert found.llf == pytest.approx(-20 * (np.log(scale) + 1), abs=1e-5)
    assert not found.converged and found.bse.isna().all()
    row = found.quantile(0, method="profile").iloc[0]
    expected = [time.min(), time.min() - scale * np.expm1(CUT / 20), time.min()]
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]], expected, rtol=1e-6)


def test_without_a_threshold_the_fit_is_the_plain_one_and_bounds_it():
    time = stats.gumbel_l.ppf((np.arange(40) + 0.5) / 40, 6)
    with pytest.warns(palt.BoundaryWarning, match="threshold_ratio runs to 0"):
        found = one_sample(time).fit()
    assert found.llf == pytest.approx(one_sample(time, "weibull").fit().llf)
    lower, upper = found.quantile(0, method="profile").iloc[0][["lower", "upper"]]
    held = highest(lambda *p: log_density(time, *p, upper).sum(), [4, 5])[1]
    assert lower == 0 and found.llf - held == pytest.approx(CUT, abs=1e-5)


@pytest.mark.parametrize("shape", [1.5, 2.0, 2.1, 2.5, 3.0, 4.0])
def test_a_group_with_no_failure_bounds_the_factor_on_one_side(shape):
    time, hot = np.r_[lives(shape, 30), np.full(10, 6.0)], np.arange(40) < 30
    model = palt.ConstantStressPALT(time, stress=hot * 1, status=hot, family=WEIBULL)
    found = model.fit_constrained({"shape": shape}, warn_convergence=False)
    assert not found.converged and found.boundary == ["scale", "threshold", "accel"]


@pytest.mark.filterwarnings("ignore:In up to")
def test_reliability_before_the_estimated_threshold_is_not_certain(fitted):
    threshold, _, lowest, _ = fitted.quantile(0, method="profile").iloc[0]
    times = [0.95 * lowest, (lowest + threshold) / 2]
    table = fitted.reliability(times, method="profile")
    assert (table[["estimate", "upper"]] == 1).all(axis=None) and table["lower"].iloc[0] == 1
    quantile = fitted.quantile(1 - table["lower"].iloc[1], method="profile")
    assert quantile["lower"].item() == pytest.approx(times[1], rel=1e-6)
    for table in (
        fitted.reliability(times),
        fitted.bootstrap(199, rng=0).reliability(times, alpha=0.2),
    ):
        assert table["lower"].between(0.8, 0.9999).all() and (table["upper"] == 1).all()
    assert fitted.hazard(times[1]).iloc[0].tolist() == [0, 0, 0, np.inf]
    new = pd.DataFrame({"time": np.zeros(5000)})
    forecast = fitted.future_failures(0.995 * threshold, new, nrep=39, rng=0, progress=False)
    assert forecast["estimate"].item() == 0 < forecast["upper"].item()


def test_the_two_wrappers_may_come_in_either_order():
    time, failed = np.r_[lives(2.5), np.full(40, 9.0)], np.arange(100) < 60
    plain = one_sample(time[:60]).fit()
    for family in (palt.LimitedFailure(WEIBULL), palt.Threshold(palt.LimitedFailure("weibull"))):
        found = one_sample(time, family, status=failed).fit()
        assert found.params.to_dict() == pytest.approx({**plain.params, "p": 0.6}, abs=1e-7)
        quantiles = found.quantile([0, 0.3, 0.7])["estimate"]
        np.testing.assert_allclose(quantiles, [*plain.quantile([0, 0.5])["estimate"], np.inf])


def test_causes_start_at_their_own_thresholds():
    time, cause = np.r_[lives(2.5), lives(3, threshold=2.2)], np.repeat(["A", "B"], 60)
    found = one_sample(time, cause=cause).fit()
    first, second = (
        stats.weibull_min(shape, ratio * np.exp(log_scale), np.exp(log_scale))
        for log_scale, shape, ratio in found.params.to_numpy().reshape(2, 3)
    )
    assert found.quantile(0)["estimate"].item() == pytest.approx(min(first.ppf(0), second.ppf(0)))
    expected = integrate.quad(lambda t: first.pdf(t) * second.sf(t), first.ppf(0), 3)[0]
    table = found.incidence([1, 3], cause="A")
    np.testing.assert_allclose(table["estimate"], [0, expected], rtol=1e-7)
    assert table["upper"].iloc[0] > 0


def test_replays_of_inspected_causes_may_have_empty_intervals_before_the_thresholds():
    plan = palt.ConstantStressPlan((300, 300), palt.Inspections([0.2 * k for k in range(1, 9)]))
    each = {"shape": 2.5, "scale": 1, "threshold": 0.7, "accel": 1.6}
    data = plan.simulate(WEIBULL, {f"{c}:{n}": v for c in "AB" for n, v in each.items()}, rng=0)
    columns = {"stress": "stress", "status": "failed", "cause": "cause", "last_ok": "last_ok"}
    found = palt.ConstantStressPALT.from_formula("time ~ 1", data, family=WEIBULL, **columns).fit()
    assert found.bootstrap(10, rng=0, progress=False).n_failed == 0
    assert (found.incidence(0.2)["estimate"] == 0).all()


def test_the_summary_says_when_wald_limits_do_not_hold(fitted):
    said = "Wald limits for a threshold do not hold"
    assert said in str(one_sample(lives(1.6)).fit().summary())
    assert said not in str(fitted.summary())


def complete(times):
    model = palt.ConstantStressALT.from_formula(
        "time ~ 1", {"time": times}, family=palt.Threshold("weibull")
    )
    return model.fit(warn_convergence=False)


def test_a_threshold_that_runs_to_zero_past_an_early_failure_has_an_upper_limit():
    times = 300 - 30 * np.random.default_rng(1).exponential(size=30)
    fit = complete(times)
    row = fit.quantile(0, method="profile").iloc[0]
    assert row["estimate"] == row["lower"] == 0
    left = times - row["upper"]
    llf = stats.weibull_min.logpdf(left, *stats.weibull_min.fit(left, floc=0)).sum()
    assert 2 * (fit.llf - llf) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


@pytest.mark.parametrize("method", ["log", "profile"])
def test_a_survivor_can_fail_from_the_later_of_its_age_and_the_threshold(method):
    fit = complete(50 + 100 * np.random.default_rng(2).weibull(2.5, 100))
    new = fit.quantile(0, method=method).iloc[0][["estimate", "lower", "upper"]]
    for age in (new["estimate"] + new[["lower", "upper"]]) / 2:
        row = fit.quantile(0, survived=age, method=method).iloc[0]
        np.testing.assert_allclose(row[new.index], new.clip(lower=age), rtol=1e-5)


@pytest.mark.parametrize("order", [1, -1])
def test_the_threshold_of_a_weak_share_has_the_limits_of_the_weak_units(order):
    times = 60 + 100 * np.random.default_rng(2).weibull(2.2, 100)
    inner, outer = [palt.Threshold, palt.LimitedFailure][::order]
    data = {"time": [*times, 1e4], "failed": [1] * 100 + [0], "count": [1] * 100 + [150]}
    fit = palt.ConstantStressALT.from_formula(
        "time ~ 1", data, status="failed", freq_weights="count", family=outer(inner("weibull"))
    ).fit()
    expected = complete(times).quantile(0, method="profile")
    np.testing.assert_allclose(fit.quantile(0, method="profile"), expected, rtol=1e-4)
    # Their probability paper too, which reaches past the weak share.
    ax = fit.plot_probability(ax=Figure().add_subplot()).axes[0]
    shares = np.array([float(label.get_text()) for label in ax.get_yticklabels()]) / 100
    shape, ratio = fit.params[["shape", "threshold_ratio"]]
    heights = np.log(stats.weibull_min.ppf(shares, shape, ratio))
    assert shares.max() > fit.params["p"]
    np.testing.assert_allclose(ax.get_yticks(), heights, atol=1e-9)


def test_the_earliest_threshold_may_be_that_of_any_cause():
    rng = np.random.default_rng(2)
    a, b = 60 + 100 * rng.weibull(1.8, 300), 65 + 90 * rng.weibull(3, 300)
    data = {"time": np.minimum(a, b), "cause": np.where(a < b, "a", "b")}
    fit = palt.ConstantStressALT.from_formula(
        "time ~ 1", data, cause="cause", family=palt.Threshold("weibull")
    ).fit()
    both, a, b = (fit.quantile(0, cause=c, method="profile").iloc[0] for c in (None, "a", "b"))
    assert both["estimate"] == pytest.approx(a["estimate"])
    assert both["lower"] == b["lower"] < a["lower"]
    assert both["upper"] == a["upper"]


def test_the_report_gives_the_threshold_as_a_time_or_says_what_to_do_at_a_pole(tmp_path):
    def page(shape):
        fit = complete(50 + 100 * np.random.default_rng(2).weibull(shape, 100))
        fit.report(tmp_path / "report.html", method="profile")
        text = (tmp_path / "report.html").read_text(encoding="utf-8")
        return fit, " ".join(re.sub("<[^>]+>", " ", text).split())

    fit, text = page(2.5)
    assert f"Threshold (none fail before) {fit.quantile(0)['estimate'].item():.0f} " in text
    text = page(0.6)[1]
    assert "spacings" in text and "too few" not in text and "AIC" not in text
