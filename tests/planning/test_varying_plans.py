"""Plans under a schedule of stress."""

import pickle

import numpy as np
import pytest
from scipy import stats

import palt_sm as palt
from palt_sm import Schedule, VaryingStressPlan

STEPS = Schedule({"time": [0, 0.5], "x": [1, 2]})
RAMPS = Schedule(
    {"oven": list("aabb"), "time": [0, 9] * 2, "x": [0, 9, 0, 27]}, by="oven", ramp=True
)
CYCLES = Schedule({"time": [0, 0.3], "x": [1, 2]}, period=0.5)


def test_the_best_change_time_of_an_exponential_step_test():
    plan, values = VaryingStressPlan("x", Schedule({"time": [0, 1], "x": [1.5, 2.5]}), 40), [3, -1]
    best = palt.optimize_plan(plan, "exponential", values, criterion=palt.Quantile(0.5, {"x": 0}))
    assert best.optimum == pytest.approx(np.exp(1.5) * np.log((1 + 2 * 1.5) / 1.5), rel=1e-5)
    assert best.plan.schedule.table["time"].tolist() == [0, best.optimum]
    assert 0 < best.efficiency(plan) < 1 and "change time" in best.summary()


def test_the_best_levels_of_an_exponential_step_test():
    # Run to the last failure, the slope's variance is (1 / p + 1 / (1 - p)) / (n (x2 - x1)**2).
    plan, grid = VaryingStressPlan("x", STEPS, 40), np.linspace(0, 2.9, 29_001)
    failed = -np.expm1(-0.5 * np.exp(grid - 3))
    variance = 1 / (failed * (1 - failed) * 40 * (3 - grid) ** 2)
    best = palt.optimize_plan(plan, "exponential", [3, -1], "levels", "x", bounds={"x": (0, 3)})
    np.testing.assert_allclose(best.optimum, [grid[variance.argmin()], 3], atol=2e-4)
    assert best.value == pytest.approx(variance.min())


def test_two_steps_are_a_step_stress_plan():
    ours, theirs = (
        VaryingStressPlan("x", STEPS, 30, palt.TypeII(24)),
        palt.StepStressPlan(30, 0.5, None, palt.TypeII(24)),
    )
    values, same = [np.log(2), -np.log(2), 1.5], [1.5, 1, 2]
    np.testing.assert_allclose(
        ours.simulate("weibull", values, 0), theirs.simulate("weibull", same, 0)
    )
    mine, other = ours.evaluate("weibull", values), theirs.evaluate("weibull", same)
    np.testing.assert_allclose(mine.groups, other.groups, rtol=1e-7)
    np.testing.assert_allclose(
        [mine.se["x"], mine.duration], [other.se["accel"] / 2, other.duration], 1e-7
    )


def test_ramps_from_zero_give_weibull_lives_and_their_information():
    plan = pickle.loads(pickle.dumps(VaryingStressPlan("np.log(x)", RAMPS, {"b": 500, "a": 700})))
    data = plan.simulate("weibull", [0, -2, 1.5], 0)
    for oven, rate, count in (("a", 1, 700), ("b", 3, 500)):
        time = data.loc[data["oven"] == oven, "time"]
        assert len(time) == count
        assert stats.kstest(time, "weibull_min", (4.5, 0, (3 / rate**2) ** (1 / 3))).pvalue > 0.01
    steady = palt.ALTPlan("np.log(rate)", {"rate": [1, 3]}, (700, 500))
    slope = steady.evaluate("weibull", [np.log(3) / 3, -2 / 3, 4.5]).se.iloc[1]
    assert plan.evaluate("weibull", [0, -2, 1.5]).se.iloc[1] == pytest.approx(9 * slope, rel=1e-6)


def test_a_study_of_cycles_agrees_with_their_information():
    plan, values = VaryingStressPlan("np.log(x)", CYCLES, 1500, palt.TypeI(1.7)), [0.5, -1.5, 1.5]
    table = palt.study(plan, "weibull", values, 40, rng=0).table
    np.testing.assert_allclose(table["mean_se"], plan.evaluate("weibull", values).se, rtol=0.02)
    assert (table["bias"].abs() < 4 * table["mc_bias"]).all()
    with pytest.raises(palt.DataError, match="at most 200 changes"):
        plan._with(censoring=None).evaluate("weibull", [9, -1.5, 1.5])


def test_the_bootstrap_reads_and_follows_the_plan():
    plan = VaryingStressPlan("np.log(x)", RAMPS, (12, 10), palt.TypeII(8))
    data = plan.simulate("weibull", [0, -2, 1.5], 0)
    result = palt.VaryingStressALT.from_formula(
        "time ~ np.log(x)", data, schedule=RAMPS, status="failed"
    ).fit()
    read, given = (result.bootstrap(15, plan=p, rng=0) for p in (None, plan))
    assert read.plan == plan
    np.testing.assert_allclose(read.params, given.params, rtol=1e-6)
