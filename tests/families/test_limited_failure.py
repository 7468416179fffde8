"""A weak share of the units, against likelihoods and closed forms written here."""

import io
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
from configurations import ExponentiatedExponential
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, special, stats

import palt_sm as palt
from palt_sm.families.jet import variable

WEIBULL = palt.LimitedFailure("weibull")
TRUTH = {"shape": 1.5, "scale": 1.0, "p": 0.3, "accel": 2.0}
CHI2 = stats.chi2.ppf(0.95, 1)


def one_sample(data, family=WEIBULL, **options):
    model = palt.ConstantStressALT.from_formula(
        "time ~ 1", data, status="failed", family=family, **options
    )
    return model.fit(warn_convergence=False)


def burn_in(units=200, p=0.2, end=3.0, seed=2):
    rng = np.random.default_rng(seed)
    life = np.where(rng.random(units) < p, rng.weibull(1.3, units), np.inf)
    return pd.DataFrame({"time": life.clip(max=end), "failed": (life <= end) * 1})


def survival(t, shape, scale, p):
    return 1 + p * np.expm1(-((t / scale) ** shape))


def loglike(data, shape, scale, p):
    t, failed = data["time"].to_numpy(), data["failed"].to_numpy() == 1
    z = (t[failed] / scale) ** shape
    density = np.log(p * shape * z / t[failed]) - z
    return density.sum() + np.log(survival(t[~failed], shape, scale, p)).sum()


def held_llf(data, p_of):
    """The highest log-likelihood where a constraint gives p from the shape and the scale."""

    def cost(logs):
        with np.errstate(all="ignore"):
            p = p_of(*np.exp(logs))
            return -loglike(data, *np.exp(logs), p) if 0 < p <= 1 else 1e9

    starts = [(a, b) for a in (-0.2, 0.3) for b in (-0.5, 0.0, 0.7)]
    best = min(starts, key=cost)
    return -optimize.minimize(cost, best, method="Nelder-Mead", options={"fatol": 1e-9}).fun


@pytest.fixture(scope="module")
def data():
    return burn_in()


@pytest.fixture(scope="module")
def result(data):
    return one_sample(data)


@given(st.floats(-40, 5), st.floats(-30, 30))
def test_the_cumulative_hazard_and_its_slopes_keep_their_digits(w, x):
    def exact(w, x):
        return mpmath.log(-mpmath.log1p(mpmath.expm1(-mpmath.exp(w)) / (1 + mpmath.exp(-x))))

    kernel = palt.LimitedFailure("exponential")._kernel()
    jet = kernel.log_cumhaz(*(variable(np.full((1, 1), v), k) for k, v in enumerate((w, x))))
    found = [jet.v, jet.d[0], jet.d[1], jet.h[0, 0], jet.h[0, 1], jet.h[1, 1]]
    with mpmath.workdps(60):
        orders = [(0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)]
        expected = [float(mpmath.diff(exact, (w, x), order)) for order in orders]
    np.testing.assert_allclose(np.ravel(found), expected, rtol=1e-9, atol=1e-11)


def test_the_distribution_is_a_share_of_any_other():
    family, t = palt.LimitedFailure(stats.fatiguelife), np.array([0.1, 1, 50])
    weak = stats.fatiguelife(0.7, scale=2)
    np.testing.assert_allclose(family.cdf(t, 0.7, 2, 0.3), 0.3 * weak.cdf(t))
    np.testing.assert_allclose(family.pdf(t, 0.7, 2, 0.3), 0.3 * weak.pdf(t))
    quantiles = family.ppf([0, 0.15, 0.3, 0.9], 0.7, 2, 0.3)
    np.testing.assert_allclose(quantiles, [0, weak.median(), np.inf, np.inf])
    palt.check_family(palt.LimitedFailure(ExponentiatedExponential), {"p": 0.1})
    with pytest.raises(palt.DataError, match="'p' must be strictly between"):
        palt.check_family(family, {"p": 2})
    with pytest.raises(palt.DataError, match="already has the parameter 'p'"):
        palt.LimitedFailure(family)


def test_the_fit_is_the_maximum(data, result):
    def cost(v):
        return -loglike(data, np.exp(v[1]), np.exp(v[0]), special.expit(v[2]))

    best = optimize.minimize(cost, [0, 0, -1], method="Nelder-Mead", tol=1e-9)
    assert result.llf == pytest.approx(-best.fun, abs=1e-7)
    expected = {"Intercept": best.x[0], "shape": np.exp(best.x[1]), "p": special.expit(best.x[2])}
    assert result.params.to_dict() == pytest.approx(expected, abs=1e-4)
    table = result.model.compare_families(["weibull", WEIBULL])
    assert table.loc["LimitedFailure(weibull)", ["llf", "delta_aic"]].tolist() == [result.llf, 0]


def test_quantiles_beyond_the_weak_share_and_the_mean_are_infinite(data, result):
    low, high = result.conf_int(method="profile").loc["p"]
    p = result.params["p"]
    shares = [low / 2, (low + p) / 2, (p + high) / 2, 1.1 * high]
    table = result.quantile(shares, method="profile")
    finite = np.isfinite(table[["estimate", "lower", "upper"]].to_numpy())
    assert finite.tolist() == [[1, 1, 1], [1, 1, 0], [0, 1, 0], [0, 0, 0]]
    for q, life in [*table["lower"].iloc[:3].items(), (shares[0], table["upper"].iloc[0])]:
        llf = held_llf(data, lambda *v, q=q, life=life: q / (1 - survival(life, *v, 1)))
        assert 2 * (result.llf - llf) == pytest.approx(CHI2, abs=1e-4)
    wald = result.quantile(shares)[["lower", "upper"]].to_numpy()
    assert (wald == np.inf).tolist() == [[0, 0], [0, 1], [0, 1], [1, 1]]
    assert result.mean_life()["estimate"].item() == np.inf


@pytest.mark.parametrize("age", [0.3, 2.0, 3.0])
def test_what_a_burn_in_buys(data, result, age):
    row = result.reliability(50, survived=age, method="profile").iloc[0]
    values = result.params["shape"], np.exp(result.params["Intercept"]), result.params["p"]
    assert row["estimate"] == pytest.approx(survival(50, *values) / survival(age, *values))
    for limit in row[["lower", "upper"]]:

        def p_of(*v, limit=limit):
            return (1 - limit) / (1 - survival(50, *v, 1) - limit * (1 - survival(age, *v, 1)))

        assert 2 * (result.llf - held_llf(data, p_of)) == pytest.approx(CHI2, abs=1e-4)


def test_a_burn_in_long_past_every_weak_life_still_has_limits(result):
    row = result.reliability(1e4, survived=40, method="profile").iloc[0]
    assert row[["estimate", "upper"]].tolist() == [1, 1] and row["lower"] > 0.999


def test_two_weak_populations_long_after_both_have_failed():
    truth = {"a:Intercept": -1, "a:shape": 1.5, "a:p": 0.2, "b:Intercept": 0, "b:shape": 2}
    plan = palt.ALTPlan("1", {"x": [0]}, [300], palt.TypeI(5))
    result = one_sample(plan.simulate(WEIBULL, truth | {"b:p": 0.2}, rng=0), cause="cause")
    row = result.reliability(20, survived=10).iloc[0]
    assert 0 <= row["lower"] <= row["estimate"] == row["upper"] == 1


def test_with_no_survivors_p_is_on_its_edge():
    result = one_sample(burn_in(30, 1, np.inf))
    assert not result.converged and "p runs to 1" in result.summary().as_text().replace("\n", " ")
    limits = result.conf_int(method="profile").loc["p"]
    np.testing.assert_allclose(limits, [np.exp(-CHI2 / 60), 1], rtol=1e-6)


def test_failures_that_do_not_level_off_are_flagged_but_bound_reliability():
    data = burn_in(200, 1, 0.3, seed=0)
    result, plain = one_sample(data), one_sample(data, "weibull")
    assert list(result.boundary) == ["p"] and result.llf == pytest.approx(plain.llf)
    ours, theirs = (fit.reliability(0.2, method="profile").iloc[0] for fit in (result, plain))
    assert theirs["lower"] - 0.02 < ours["lower"] <= theirs["lower"] + 1e-7
    assert theirs["upper"] - 1e-7 <= ours["upper"] < theirs["upper"] + 0.02


def test_a_forecast_stays_within_the_weak_share(data):
    held = {"p": 0.2, "shape": 1.3}
    result = one_sample(data).model.fit_constrained(held)
    new = pd.DataFrame({"time": [0.0], "freq_weights": [1000]})
    row = result.future_failures(1e9, new, nrep=39).iloc[0]
    assert row.tolist() == pytest.approx([200, *stats.binom(1000, 0.2).ppf([0.025, 0.975])])
    assert result.time_to_failures(400, new, nrep=39).iloc[0].tolist() == [np.inf] * 3
    lower, upper = result.prediction_interval(nrep=99, rng=0).iloc[0]
    assert 0 < lower < 1 and upper == np.inf


def test_stress_changes_the_weak_share_among_inspected_units():
    plan = palt.ALTPlan(
        "x", {"x": [0, 1]}, (300, 300), palt.Inspections([0.5, 1, 2, 4]), shape_formula={"p": "x"}
    )
    truth = {"Intercept": 0, "x": -0.5, "shape": 1.5, "p": 0.2, "p:x": 1.5}
    data = plan.simulate(WEIBULL, truth, rng=0)
    options = {"status": "failed", "last_ok": "last_ok", "shape_formula": {"p": "x"}}
    result = palt.ConstantStressALT.from_formula("time ~ x", data, family=WEIBULL, **options).fit()
    b = result.params
    p = special.expit(special.logit(b["p"]) + b["p:x"] * data["x"])
    values = b["shape"], np.exp(b["Intercept"] + b["x"] * data["x"]), p
    early, late = (survival(data[column], *values) for column in ("last_ok", "time"))
    assert result.llf == pytest.approx(np.log(np.where(data["failed"], early - late, late)).sum())
    assert (abs(b - pd.Series(truth)) < 3 * result.bse).all()


@pytest.mark.parametrize("wear", ["weibull", WEIBULL])
def test_a_weak_population_beside_another_cause(wear):
    family, limited = {"weak": WEIBULL, "wear": wear}, wear is WEIBULL
    truth = {"weak:Intercept": -1, "weak:shape": 0.9, "weak:p": 0.3}
    truth |= {"wear:Intercept": 1, "wear:shape": 4} | ({"wear:p": 0.5} if limited else {})
    data = palt.ALTPlan("1", {"x": [0]}, [200], palt.TypeI(5)).simulate(family, truth, rng=0)
    result = one_sample(data, family, cause="cause")
    b = result.params

    def left(t, causes=("weak", "wear")):
        values = (
            (b[f"{c}:shape"], np.exp(b[f"{c}:Intercept"]), b.get(f"{c}:p", 1)) for c in causes
        )
        return np.prod([survival(t, *v) for v in values], axis=0)

    median, late = result.quantile([0.5, 0.9])["estimate"]
    assert left(median) == pytest.approx(0.5) and (late == np.inf) == limited
    mean = np.inf if limited else integrate.quad(left, 0, 20)[0]
    assert result.mean_life()["estimate"].item() == pytest.approx(mean)
    assert result.quantile(0.5, cause="weak")["estimate"].item() == np.inf
    t = np.geomspace(1e-9, 30, 20001)
    weak = -np.diff(left(t, ["weak"])) @ left(np.sqrt(t[1:] * t[:-1]), ["wear"])
    assert result.incidence(30, cause="weak")["estimate"].item() == pytest.approx(weak, rel=1e-6)


def test_limits_after_a_burn_in_beside_wear_out_lie_on_the_profile():
    family = {"weak": WEIBULL, "wear": "weibull"}
    truth = {"weak:Intercept": -1, "weak:shape": 0.9, "weak:p": 0.3}
    truth |= {"wear:Intercept": 1, "wear:shape": 4}
    data = palt.ALTPlan("1", {"x": [0]}, [200], palt.TypeI(5)).simulate(family, truth, rng=0)
    result = one_sample(data, family, cause="cause")

    def left(values, t):
        b = dict(zip(result.params.index, values))
        weak = survival(t, b["weak:shape"], np.exp(b["weak:Intercept"]), b["weak:p"])
        return weak * survival(t, b["wear:shape"], np.exp(b["wear:Intercept"]), 1)

    for limit in result.quantile(0.1, survived=0.5, method="profile").iloc[0][["lower", "upper"]]:
        held = {"type": "eq", "fun": lambda b, t=limit: left(b, t) / left(b, 0.5) - 0.9}
        bounds = zip(*(result.params + way * 3 * result.bse for way in (-1, 1)))
        best = optimize.minimize(
            lambda b: -result.model.loglike(b), result.params, constraints=held, bounds=[*bounds]
        )
        assert 2 * (result.llf + best.fun) == pytest.approx(CHI2, abs=1e-4)


@pytest.mark.parametrize("end", [1.0, 20.0])
def test_expected_information_is_the_variance_of_the_score(end):
    def log_terms(t, v):
        exposure = min(t, 0.5) + v[3] * max(t - 0.5, 0)
        weak = stats.weibull_min.logpdf(exposure, v[0], scale=v[1])
        return np.array(
            [weak + np.log(v[2] * v[3] ** (t > 0.5)), np.log(survival(exposure, *v[:3]))]
        )

    def outer(t, k):
        scores = [log_terms(t, true + h)[k] - log_terms(t, true - h)[k] for h in 1e-5 * np.eye(4)]
        return np.outer(scores, scores) / 4e-10 * np.exp(log_terms(t, true)[k])

    true, (nodes, weights) = np.array([*TRUTH.values()]), np.polynomial.legendre.leggauss(30)
    expected = outer(end, 1)
    for low, high in ((0, 0.5), (0.5, min(end, 5))):  # in the fourth root of time
        roots = low**0.25 + (high**0.25 - low**0.25) * (nodes + 1) / 2
        widths = weights * (high**0.25 - low**0.25) * 2 * roots**3
        expected = expected + sum(w * outer(u**4, 0) for u, w in zip(roots, widths))
    plan = palt.StepStressPlan(1000, change_time=0.5, censoring=palt.TypeI(end))
    np.testing.assert_allclose(plan.information(WEIBULL, TRUTH) / 1000, expected, 2e-5, 1e-7)


def test_the_best_change_time_beats_its_neighbours():
    plan = palt.StepStressPlan(200, change_time=0.5, censoring=palt.TypeI(2))
    best = palt.optimize_plan(plan, WEIBULL, TRUTH, vary="change_time", criterion="D").plan
    times = np.ravel(best.change_time)[0] * np.array([0.97, 1, 1.03])
    plans = (palt.StepStressPlan(200, change_time=t, censoring=palt.TypeI(2)) for t in times)
    assert np.argmax([np.linalg.det(p.information(WEIBULL, TRUTH)) for p in plans]) == 1
    with pytest.raises(palt.DataError, match="is infinite at these planning values"):
        palt.optimize_plan(plan, WEIBULL, TRUTH, vary="change_time", criterion=palt.Quantile(0.5))


def test_a_share_failed_gives_a_planning_value():
    plan = palt.ConstantStressPlan((50, 50), palt.TypeI(2))
    stated = {"shape": 1.5, "p": 0.3, "accel": 2, palt.Reliability(4): survival(4, 1.5, 5, 0.3)}
    expected = plan.information(WEIBULL, TRUTH | {"scale": 5})
    np.testing.assert_allclose(plan.information(WEIBULL, stated), expected, rtol=1e-8)


@pytest.mark.parametrize("censoring", [None, palt.TypeII(15)])
def test_a_plan_that_may_never_end_is_not_simulated(censoring):
    plan = palt.ConstantStressPlan((50, 50), censoring)
    for run in (plan.simulate, lambda *truth: palt.study(plan, *truth, nrep=5)):
        with pytest.raises(palt.DataError, match="may never end"):
            run(WEIBULL, TRUTH)


def test_a_replay_that_runs_out_of_weak_units_ends_with_survivors():
    data = burn_in(100).sort_values("time")
    data["time"] = data["time"].clip(upper=data["time"][data["failed"] == 1].max())
    result = one_sample(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        draws = result.bootstrap(99, rng=0).params
    assert 0.05 < draws["p"].min() < data["failed"].mean()


def test_the_posterior_of_p_once_every_weak_unit_has_failed():
    data = burn_in(end=100.0)
    posterior = one_sample(data).model.fit_bayes({"p": stats.beta(1, 1)}, draws=4000, rng=0)
    exact = stats.beta(1 + data["failed"].sum(), 1 + (1 - data["failed"]).sum())
    limits = posterior.conf_int().loc["p"]
    np.testing.assert_allclose(limits, exact.ppf([0.025, 0.975]), atol=0.008)
    assert posterior.quantile(0.5)[["lower", "upper"]].iloc[0].tolist() == [np.inf] * 2


def test_a_users_family_is_wrapped_fitted_and_saved():
    data = burn_in(end=1e4)
    result = one_sample(data, palt.LimitedFailure(ExponentiatedExponential))
    weak = one_sample(data.query("failed == 1"), ExponentiatedExponential)
    expected = weak.params.to_dict() | {"p": data["failed"].mean()}
    result.save(file := io.BytesIO())
    for each in (result, palt.load(io.BytesIO(file.getvalue()))):
        assert each.params.to_dict() == pytest.approx(expected)
        assert each.reliability(1e9)["estimate"].item() == pytest.approx(1 - expected["p"])


@pytest.mark.parametrize(
    "family, p, says",
    [
        (
            "weibull",
            0.05,
            ["failures level off, as if only about {percent:.1f}%", "LimitedFailure"],
        ),
        ("weibull", 1, []),
        (WEIBULL, 0.05, ["is never reached", "share of units that can fail is {share:.3f}"]),
    ],
)
def test_the_report_suggests_a_weak_share_and_then_gives_it(family, p, says, tmp_path, monkeypatch):
    monkeypatch.setattr("palt_sm.reporting.page.plots", lambda *_: [])
    monkeypatch.setattr("palt_sm.reporting.diagnostics._REPLAYS", 19)
    data = burn_in(1000, p, 8.0 if p < 1 else 0.3)
    result, share = one_sample(data, family), data["failed"].mean()
    page = result.report(tmp_path / "report.html", method="log").read_text("utf-8")
    for phrase in says:
        assert phrase.format(share=share, percent=100 * share) in page
    assert ("level off" in page) == (family == "weibull" and p < 1)


def test_plots_place_units_that_outlived_the_weak_ones():
    plan = palt.StepStressPlan(300, change_time=0.5, censoring=palt.TypeI(100))
    data = plan.simulate(WEIBULL, TRUTH, rng=0)
    options = {"change_time": 0.5, "status": "failed", "family": WEIBULL}
    result = palt.StepStressPALT.from_formula("time ~ 1", data, **options).fit()
    _, *points = result.plot_probability().axes[0].lines
    assert (
        sum(np.isfinite(each.get_xydata()).all(1).sum() for each in points) == data["failed"].sum()
    )
    b, median = result.params, result.plot_life_stress().axes[0].containers[0][0].get_ydata()
    weak = stats.weibull_min(b["shape"], scale=b["scale"]).median()
    np.testing.assert_allclose(median.astype(float), [weak, weak / b["accel"]])


@pytest.mark.parametrize("unit", [1e-3, 1e3])
def test_limits_of_a_survivors_quantile_in_any_unit_of_time(data, result, unit):
    other = one_sample(data.assign(time=data["time"] * unit))
    row = other.quantile(0.05, survived=0.5 * unit, method="profile").iloc[0] / unit
    for life in row[["lower", "upper"]]:

        def p_of(*v, life=life):
            return 0.05 / (1 - survival(life, *v, 1) - 0.95 * (1 - survival(0.5, *v, 1)))

        assert 2 * (result.llf - held_llf(data, p_of)) == pytest.approx(CHI2, abs=1e-4)


def test_the_mean_is_surely_infinite_only_if_the_data_rule_out_that_all_can_fail(result):
    assert result.mean_life(method="profile")["lower"].item() == np.inf
    complete = one_sample(burn_in(30, p=1, end=50))
    assert complete.boundary == ["p"]
    short = one_sample(burn_in(60, p=0.8, end=1.5))
    assert short.converged and short.conf_int(method="profile").loc["p", 1] == 1
    for fit, method in [(complete, "log"), (complete, "profile"), (short, "profile")]:
        assert np.isnan(fit.mean_life(method=method)["lower"].item())


def test_infinite_replicates_do_not_pull_in_a_bootstraps_lower_limit(result):
    q, bootstrap = 0.98 * result.params["p"], result.bootstrap(199, rng=0)
    shape, scale, p = (bootstrap.params[name] for name in ("shape", "Intercept", "p"))
    lives = (np.exp(scale) * stats.weibull_min.ppf(q / p, shape)).where(p > q, np.inf)
    row = bootstrap.quantile(q).iloc[0]
    assert (row["lower"], row["upper"]) == pytest.approx((np.sort(lives)[4], np.inf))


@pytest.mark.parametrize("period", [None, 1.0])
def test_a_quantile_beyond_the_weak_share_is_infinite_across_rests(period):
    schedule = palt.Schedule({"time": [0, 0.3, 0.6], "v": [1, 0, 2]}, period=period)
    truth = {"Intercept": 0, "np.log(v)": -1, "shape": 2, "p": 0.4}
    plan = palt.VaryingStressPlan("np.log(v)", schedule, 200, palt.TypeI(3))
    data = plan.simulate(WEIBULL, truth, rng=0)
    options = {"schedule": schedule, "status": "failed", "family": WEIBULL}
    fit = palt.VaryingStressALT.from_formula("time ~ np.log(v)", data, **options).fit()
    q = fit.params["p"] + 0.01
    row = fit.quantile(q, schedule=schedule, method="profile").iloc[0]
    assert row["estimate"] == row["upper"] == np.inf
    least = fit.reliability(row["lower"], schedule=schedule, method="profile")["lower"].item()
    assert least == pytest.approx(1 - q)


def test_residuals_are_plotted_against_the_median_of_the_weak_units(result):
    ax = result.plot_residuals(against="fitted").axes[0]
    median = np.exp(result.params["Intercept"]) * np.log(2) ** (1 / result.params["shape"])
    assert "of the weak units" in ax.get_xlabel()
    marked = [line.get_xdata() for line in ax.lines[1:]]
    marked += [points.get_offsets()[:, 0] for points in ax.collections]
    np.testing.assert_allclose(np.concatenate(marked), median)


def test_the_lower_limit_of_an_infinite_quantile_when_only_the_share_is_free(result):
    fit = result.model.fit_constrained({"Intercept": 0, "shape": 1.3})
    q, most = fit.params["p"] + 0.01, fit.conf_int(method="profile").loc["p", 1]
    row = fit.quantile(q, method="profile").iloc[0]
    assert row["lower"] == pytest.approx(stats.weibull_min.ppf(q / most, 1.3))


@pytest.mark.parametrize("link", ["time", "hazard"])
def test_the_summary_says_if_stress_raises_the_weak_share(link):
    family, truth = palt.LimitedFailure("weibull"), {"shape": 2, "scale": 1, "p": 0.3, "accel": 2}
    data = palt.ConstantStressPlan((150, 150), palt.TypeI(5), link).simulate(family, truth, rng=0)
    options = {"stress": "stress", "status": "failed", "family": family, "link": link}
    fit = palt.ConstantStressPALT.from_formula("time ~ 1", data, **options).fit()
    p, power = fit.params["p"], fit.params["accel"] if link == "hazard" else 1
    left = fit.reliability(1e3, at={"stress": 1})["estimate"].item()
    assert left == pytest.approx((1 - p) ** power)
    assert ("a larger share" in " ".join(str(fit.summary()).split())) == (link == "hazard")


@pytest.mark.parametrize("p", [0.0, 1e-12, 0.3, 1 - 1e-12, 1.0])
def test_log_survival_keeps_its_digits_at_any_share(p):
    times = [1e-9, 1.0, 40.0, 2000.0]
    with mpmath.workdps(1000):
        exact = [float(mpmath.log1p(p * mpmath.expm1(-t))) for t in times]
    np.testing.assert_allclose(WEIBULL.logsf(times, 1, 1, p), exact, rtol=1e-12)
    assert WEIBULL.logsf(1.0, 1, 1, p) == pytest.approx(exact[1], rel=1e-12)
