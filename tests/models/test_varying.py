"""Stress that follows a schedule, against quadrature by scipy and exact identities."""

import copy
import pickle
from pathlib import Path

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import assert_derivatives, assert_same_fit, every_family, highest
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import palt_sm as palt
from palt_sm import Schedule, VaryingStressALT

TABLE = {"time": [0, 0.4, 0.9, 0.9, 1.3], "volts": [1, 2, 1.5, 3, 2.5], "heat": [0, 0, 1, 1, 0.0]}
STEPS = {name: np.delete(values, 2) for name, values in TABLE.items()}
SCHEDULES = {
    "steps": (STEPS, {}),
    "ramps": (TABLE, {"ramp": True}),
    "cycles": (STEPS, {"period": 1.5}),
    "cycles of ramps": (TABLE, {"ramp": True, "period": 1.4}),
}
every_schedule = pytest.mark.parametrize("name", SCHEDULES)
LAW = "time ~ z + np.log(volts) + heat:z"
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
COEFFICIENTS = [0.6, 0.2, -1.3, 0.3]


def stress(name, column, t):
    table, options = SCHEDULES[name]
    t = t % options.get("period", np.inf)
    if options.get("ramp"):
        return np.interp(t, table["time"], table[column])
    return table[column][np.searchsorted(table["time"], t) - 1]


def rate(name, p, z, t):
    terms = p[1] * z + p[2] * np.log(stress(name, "volts", t)) + p[3] * z * stress(name, "heat", t)
    return np.exp(-p[0] - terms)


def exposure(name, p, z, t):
    period = SCHEDULES[name][1].get("period")
    marks = np.add.outer(np.arange(0, t, period) if period else 0, TABLE["time"]).ravel()
    edges = np.r_[np.unique(marks[marks < t]), t]
    half = np.diff(edges)[:, None] / 2
    return (half * WEIGHTS * rate(name, p, z, edges[:-1, None] + half * (NODES + 1))).sum()


def loglike(name, family, data, p):
    def at(z, t):
        at_use = oracle.in_regression(family, p[4:])
        return oracle.FORMULAS[family](exposure(name, p, z, t), *at_use) if t else (0, 0.0)

    total = 0.0
    with np.errstate(all="ignore"):
        for row in data.itertuples():
            log_f, log_s = at(row.z, row.time)
            term = log_f + np.log(rate(name, p, row.z, row.time)) if row.failed else log_s
            if not np.isnan(row.last_ok):
                before = at(row.z, row.last_ok)[1]
                term = before + oracle.log1mexp(log_s - before)
            total += term - row.gone * -log_s - (1 + row.gone) * at(row.z, row.since)[1]
    return total


def units(n=12):
    rows, time = np.arange(n), 3.1 * ((np.arange(n) + 0.7) / n) ** 1.3
    data = pd.DataFrame(
        {"time": time, "z": rows % 3 - 0.5, "failed": rows % 5 != 4, "gone": rows % 7 == 3}
    )
    seen = data["failed"] & (rows % 4 == 1)
    return data.assign(
        last_ok=np.where(seen, time * 0.6 * (rows > 1), np.nan),
        since=np.where(rows % 4 == 2, time / 3, 0),
        gone=data["gone"] * 2,
    )


def model(name, data, **options):
    table, settings = SCHEDULES[name]
    columns = {"status": "failed", "last_ok": "last_ok", "entry": "since", "removed": "gone"}
    return VaryingStressALT.from_formula(
        LAW, data, schedule=Schedule(table, **settings), **columns, **options
    )


def check_derivatives(name, family):
    data = units()
    ours = model(name, data, family=family)
    params = np.r_[COEFFICIENTS, np.linspace(1.3, 1.7, len(ours.data.xnames) - 4)]
    assert ours.loglike(params) == pytest.approx(loglike(name, family, data, params), rel=1e-11)
    assert_derivatives(ours, lambda p: loglike(name, family, data, p), params)


@every_schedule
def test_likelihood_and_derivatives(name):
    check_derivatives(name, "weibull")


@every_family
def test_every_family(family):
    check_derivatives("steps", family)


@every_schedule
def test_predictions_under_the_schedule_with_their_errors(name):
    result = model(name, units(30)).fit()
    params, cov = result.params.to_numpy(), result.cov_params().to_numpy()

    def cumhaz(p, t):
        return exposure(name, p, 0.5, t) ** p[4]

    def quantile(p):
        return optimize.brentq(lambda t: cumhaz(p, t) + np.log(0.3), 0.01, 99, xtol=1e-14)

    for function, which, options in (
        (quantile, "quantile", {"q": 0.7}),
        (lambda p: np.exp(-cumhaz(p, 2.2)), "reliability", {"time": 2.2}),
    ):
        found = result.get_prediction({"z": [0.5]}, which, **options)
        slope = approx_fprime(params, function, 1e-5, centered=True)
        expected = [function(params), np.sqrt(slope @ cov @ slope)]
        np.testing.assert_allclose([found.predicted[0], found.se[0]], expected, rtol=1e-6)

    grid = np.arange(0, 30.001, 0.1)  # the changes of stress lie on it
    mean = sum(
        integrate.fixed_quad(np.vectorize(lambda t: np.exp(-cumhaz(params, t))), a, a + 0.1, n=4)[0]
        for a in grid
        if cumhaz(params, a) < 20
    )
    assert result.predict({"z": [0.5]}, "mean")[0] == pytest.approx(mean, rel=1e-5)

    # A quantile's limit is the time at which the limit of reliability is the same share.
    upper = result.get_prediction({"z": [0.5]}, "quantile", q=0.7).conf_int(method="profile")[0, 1]
    found = result.get_prediction({"z": [0.5]}, "reliability", time=upper)
    assert found.conf_int(method="profile")[0, 1] == pytest.approx(0.3, rel=1e-6)


def test_the_fit_is_scipys_maximum():
    data = units(14)
    result = model("steps", data).fit()
    best = highest(lambda p: loglike("steps", "weibull", data, p), result.params * 1.05)
    assert result.converged and result.llf == pytest.approx(best, abs=1e-8)


@pytest.mark.parametrize("power", [0.5, 1, 3.7, 20])
def test_a_ramp_from_zero_is_a_weibull_life_at_constant_stress(power):
    rates, shape = np.array([0.5, 1.0, 4.0]), 1.4
    data = pd.DataFrame({"rate": np.repeat(rates, 10), "failed": np.arange(30) % 10 < 9})
    coefficients = [np.log(power + 1) / (power + 1), -power / (power + 1), shape * (power + 1)]
    draws = np.random.default_rng(0).weibull(coefficients[2], 30)
    data["time"] = draws * np.exp(coefficients[0]) * data["rate"] ** coefficients[1]
    table = {"rate": np.repeat(rates, 2), "time": [0, 50] * 3}
    table["volts"] = table["rate"] * table["time"]
    schedule = Schedule(table, by="rate", ramp=True)
    ramped = VaryingStressALT.from_formula(
        "time ~ np.log(volts)", data, schedule=schedule, status="failed"
    )
    steady = palt.ConstantStressALT.from_formula("time ~ np.log(rate)", data, status="failed")
    assert ramped.loglike([0, -power, shape]) == pytest.approx(
        steady.loglike(coefficients), abs=1e-8
    )
    assert ramped.fit().llf == pytest.approx(steady.fit().llf, abs=1e-8)


def test_one_row_is_constant_stress(capacitors):
    ovens = capacitors.assign(oven=capacitors["celsius"].map({170: "A", 180: "b"}))
    schedule = Schedule({"oven": ["B", "a"], "time": 0, "celsius": [180, 170]}, by="oven")
    formula, options = (
        "time ~ center(celsius) + np.log(volts)",
        {"status": "failed", "shape_formula": "celsius"},
    )
    ours = VaryingStressALT.from_formula(
        formula, ovens.drop(columns="celsius"), schedule=schedule, **options
    ).fit()
    theirs = palt.ConstantStressALT.from_formula(formula, capacitors, **options).fit()
    assert_same_fit(ours, theirs, 1e-10)
    np.testing.assert_allclose(ours.predict(ovens[["oven", "volts"]]), theirs.predict())


@pytest.mark.parametrize("column", [[0, 1], ["use", "warm"]])
def test_two_steps_are_the_step_stress_model(solar, column):
    data, heat = palt.datasets.load("solar_lighting"), Schedule({"time": [0, 5], "hot": column})
    result = VaryingStressALT.from_formula("time ~ hot", data, schedule=heat, status="failed").fit()
    intercept, slope, shape = result.params
    np.testing.assert_allclose(
        [shape, np.exp(intercept), np.exp(-slope), result.llf], [*solar.params, solar.llf], 1e-9
    )
    use = {"hot": column[0]}
    np.testing.assert_array_equal(result.counts, solar.counts)
    for question in (
        lambda r, at: r.quantile(0.1, at, method="profile"),
        lambda r, at: r.acceleration(method="profile", use=at).iloc[-1:],
        lambda r, at: r.resid_deviance,
        lambda r, at: r.predict(which="mean"),
        lambda r, at: r.bootstrap(40, rng=0).quantile(0.1, at),
        lambda r, at: r.gof(40, rng=0),
        lambda r, at: r.model.compare_families(["gamma", "lognormal"])["aic"],
        lambda r, at: r.llr,
    ):
        np.testing.assert_allclose(question(result, use), question(solar, None), rtol=1e-6)


def test_arrays_and_timedeltas():
    data, heat = palt.datasets.load("solar_lighting"), {"time": [0, 5], "volts": [1, 2]}
    expected = VaryingStressALT.from_formula(
        "time ~ np.log(volts)", data, schedule=Schedule(heat), status="failed"
    ).fit()
    hours = Schedule(heat | {"time": pd.to_timedelta([0, 5], "h")})
    time = pd.to_timedelta(data["time"], "h")
    assert_same_fit(
        VaryingStressALT(time, schedule=hours, terms="np.log(volts)", status=data["failed"]).fit(),
        expected,
    )
    plain = VaryingStressALT(data["time"], schedule=Schedule(heat), status=data["failed"]).fit()
    assert plain.params["volts"] == pytest.approx(expected.params.iloc[1] * np.log(2))


def test_a_history_for_each_unit_is_units_own_changes():
    data = palt.datasets.load("solar_lighting").reset_index()
    data["moved"] = 4 + data["index"] / 35
    table = pd.concat(
        [data[["index"]].assign(time=0.0, hot=0), data[["index"]].assign(time=data["moved"], hot=1)]
    )
    result = VaryingStressALT.from_formula(
        "time ~ hot", data, schedule=Schedule(table, by="index"), status="failed"
    ).fit()
    expected = palt.StepStressPALT.from_formula(
        "time ~ 1", data, change_time="moved", status="failed"
    ).fit()
    assert result.llf == pytest.approx(expected.llf, abs=1e-9)
    np.testing.assert_allclose(
        result.bootstrap(100, rng=0).params.median(), result.params, rtol=0.15
    )


def test_a_logger_and_many_cycles_equal_their_short_forms():
    data, time = units(20), np.arange(40_000) / 1e4
    logger = Schedule({"time": time, "volts": 1 + time}, ramp=True)
    line = Schedule({"time": [0, 4], "volts": [1, 5]}, ramp=True)
    values = [
        VaryingStressALT.from_formula("time ~ np.log(volts)", data, schedule=s).loglike(
            [1, -2, 1.5]
        )
        for s in (logger, line)
    ]
    assert values[0] == pytest.approx(values[1], abs=1e-10)


def test_an_unknown_condition_beside_a_schedule_lists_only_real_ones(motorettes):
    heat = Schedule({"time": [0, 100], "celsius": [120, 160]})
    with pytest.raises(palt.DataError, match=r"condition 'lot'\. Choose from: 'celsius'\.$"):
        motorettes.quantile(0.1, {"lot": 1}, schedule=heat)


@pytest.mark.parametrize("period", [24, 0.01])
def test_a_duty_cycle_from_a_constant_stress_fit(motorettes, period):
    duty = Schedule({"time": [0, period * 5 / 6], "celsius": [120, 160]}, period=period)
    intercept, energy, shape = motorettes.params
    rates = np.exp(-intercept - energy * palt.arrhenius(np.array([120, 160])))
    life = stats.weibull_min(shape, scale=1 / (rates @ [5 / 6, 1 / 6]))
    assert motorettes.reliability(24_000, schedule=duty)["estimate"].item() == pytest.approx(
        life.sf(24_000)
    )
    assert motorettes.quantile(0.1, schedule=duty)["estimate"].item() == pytest.approx(
        life.ppf(0.1), abs=period
    )
    # On average, exposure lags this far behind that at the mean rate.
    lag = period * 5 / 12 * (1 - rates[0] / (rates @ [5 / 6, 1 / 6]))
    assert motorettes.mean_life(schedule=duty)["estimate"].item() == pytest.approx(
        life.mean() + lag, rel=1e-6
    )
    two = Schedule({"site": ["b", "a"], "time": 0, "celsius": [150, 130]}, by="site")
    np.testing.assert_allclose(
        motorettes.hazard(900, schedule=two), motorettes.hazard(900, {"celsius": [130, 150]})
    )


@pytest.mark.parametrize("remove_data", [False, True])
def test_saving_and_copying(remove_data):
    data = units(30)
    result = model("cycles of ramps", data, shape_formula="z").fit()
    expected, summary = result.predict(data), str(result.summary())
    if remove_data:
        result.remove_data()
    for again in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        pd.testing.assert_series_equal(again.predict(data), expected)
        assert str(again.summary()) == summary
        assert remove_data or again.model.fit().llf == pytest.approx(result.llf)


def test_eyring_and_peck_are_their_laws(capacitors):
    data = capacitors.assign(rh=capacitors["volts"] / 4, kelvin=capacitors["celsius"] + 273.15)

    def fit(formula, held):
        return palt.ConstantStressALT.from_formula(formula, data, status="failed").fit_constrained(
            held
        )

    assert_same_fit(
        fit("time ~ peck(celsius, rh)", {}), fit("time ~ arrhenius(celsius) + I(-np.log(rh))", {})
    )
    classical = fit("time ~ eyring(kelvin=kelvin)", {"eyring(kelvin=kelvin)[1]": 1})
    by_hand = fit("I(time * kelvin) ~ arrhenius(celsius)", {})
    np.testing.assert_allclose(classical.params.iloc[[0, 1, 3]], by_hand.params, rtol=1e-7)
    with pytest.raises(palt.DataError, match="humidity"):
        fit("time ~ peck(celsius, volts)", {})


def test_a_law_that_the_history_cannot_identify_is_flagged():
    ramp = Schedule({"time": [0, 10], "volts": [0, 10]}, ramp=True)
    with pytest.warns(palt.BoundaryWarning, match="not determined"):
        VaryingStressALT.from_formula("time ~ np.log(volts)", units(20), schedule=ramp).fit()
    late = Schedule({"time": [0, 99], "volts": [1, 2]})
    with pytest.raises(palt.DataError, match="'volts' is collinear"):
        VaryingStressALT.from_formula("time ~ volts", units(20), schedule=late).fit()


@pytest.mark.parametrize(
    ("table", "options", "says"),
    [
        ({"time": [1, 2], "volts": [1, 2]}, {}, "does not start at 0"),
        ({"time": [0, 2, 1], "volts": [1, 2, 3]}, {}, "goes backwards, in rows 2"),
        ({"time": [0, 1, 1], "volts": [1, 2, 3]}, {}, "given twice"),
        ({"time": [0, 1], "volts": [1, None]}, {}, "'volts' has gaps"),
        ({"time": [0, 1], "volts": [1, None], "heat": 1}, {}, "'volts' has gaps"),
        ({"time": [0, None], "volts": [1, 2]}, {}, "missing or infinite times"),
        ({"hours": [0, 1], "volts": [1, 2]}, {}, "Unknown column 'time'"),
        ({"time": [0, 1], "volts": [1, 2]}, {"period": 1}, "period"),
        ({"time": [0, 1], "volts": [1, -1]}, {}, "log.*undefined along the schedule, in rows 1"),
        ({"time": [0, 1, 2], "volts": [1, -1, 2]}, {"ramp": True}, "log.*along the schedule"),
        ({"time": 0, "volts": [1, 2], "z": [0.5, 1.5]}, {"by": "z"}, r"no schedule \(-0.5\)"),
        ({"time": pd.to_timedelta([0, 1], "h"), "volts": [1, 2]}, {}, "timedeltas"),
    ],
)
def test_bad_schedules(table, options, says):
    with pytest.raises(palt.DataError, match=says):
        VaryingStressALT.from_formula(
            "time ~ np.log(volts)", units(), schedule=Schedule(table, **options)
        )


def test_other_refusals(solar, motorettes):
    steps = Schedule(STEPS)
    for call, says in (
        (lambda: model("steps", units(), shape_formula="volts"), "'volts', which varies in time"),
        (
            lambda: VaryingStressALT.from_formula(LAW, units(), schedule=STEPS),
            "must be a palt_sm.Schedule",
        ),
        (lambda: solar.quantile(0.1, schedule=steps), "needs a life-stress law"),
        (lambda: motorettes.quantile(0.1, schedule=steps), "Unknown stress in the schedule"),
        (
            lambda: model("steps", units(30)).fit().mean_life({"z": 0, "volts": 1}, schedule=steps),
            "leave it out",
        ),
    ):
        with pytest.raises(palt.DataError, match=says):
            call()
    with pytest.warns(palt.DataWarning, match="'volts' too, which is ignored"):
        model("steps", units().assign(volts=3))


def test_a_clock_that_is_probably_mistaken_is_announced():
    data = pd.DataFrame({"time": [120.0, 210, 260, 310, 330, 380], "x": [0, 1] * 3})
    days = Schedule({"time": [0, 2, 3], "volts": [3, 4, 5]})
    with pytest.warns(palt.DataWarning, match="last change in the schedule, 3,"):
        VaryingStressALT.from_formula("time ~ volts", data, schedule=days)
    with pytest.raises(palt.DataError, match="not the schedule's clock"):
        VaryingStressALT.from_formula("time ~ volts + time", data, schedule=days)
    with pytest.warns(palt.DataWarning, match="both sides"):
        palt.ConstantStressALT.from_formula("time ~ x + np.log(time)", data)
    with pytest.raises(palt.DataError, match="one column"):
        Schedule({"time": [0], "volts": [3], "oven": [1]}, by=["oven"])


@pytest.mark.parametrize("options", [{"terms": "volt"}, {"shape_formula": "volt"}])
def test_a_misspelt_term_with_arrays_is_named(options):
    schedule = Schedule({"time": [0, 2], "volts": [1, 2]})
    with pytest.raises(palt.DataError, match="'volt'"):
        VaryingStressALT([1.0, 2.5, 3], schedule=schedule, **options)


def test_released_pickles_of_schedules_open():
    saved = pickle.loads(
        (Path(__file__).parents[1] / "data/released_schedules.pickle").read_bytes()
    )
    table = {"oven": list("abab"), "time": [0, 0, 5, 4], "volts": [1, 2, 3, 4]}
    new = palt.VaryingStressPlan(
        "np.log(volts)", Schedule(table, by="oven", ramp=True, period=9), [9, 8]
    )
    for ovens, hours, plan, target in (saved, pickle.loads(pickle.dumps(saved))):
        assert repr(ovens) == repr(new.schedule) and target.schedule == hours
        assert plan.simulate("weibull", [3, -1, 2], 1).equals(
            new.simulate("weibull", [3, -1, 2], 1)
        )
        with pytest.raises(palt.DataError, match="timedeltas"):
            VaryingStressALT([1.0, 7.0], schedule=hours)
