"""Optimal plans, against closed forms and the published tables."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import palt_sm as palt
from palt_sm import (
    ALTPlan,
    ConstantStressPlan,
    Progressive,
    Quantile,
    StepStressPlan,
    TypeI,
    TypeII,
)

PRINTED = Path(__file__).parents[1] / "data" / "printed"
EXPONENTIAL, QUADRATIC = {"scale": 2.0, "accel": 3.0}, [2, -2, -5, 0.5]


def logistic_optimum(share, **params):
    plan = StepStressPlan(36, change_after=3, censoring=TypeII(share=share))
    return palt.optimize_plan(
        plan, "truncated_logistic", params, vary="change_after", criterion="D"
    )


@pytest.mark.parametrize("share", [0.3, 0.4, 0.5, 0.6, 0.7, 0.8])
def test_truncated_logistic_table(share):
    rows = pd.read_csv(PRINTED / "truncated_logistic_optimum.csv").query("share_failed == @share")
    found = [
        logistic_optimum(share, accel=r.accel, mu=r.mu, sigma=r.sigma).optimum
        for r in rows.itertuples()
    ]
    np.testing.assert_allclose(
        found, rows["best_share_before_change"], atol=0.003 if share == 0.8 else 0.001, rtol=0
    )


def test_truncated_logistic_example_and_its_sensitivity():
    best = logistic_optimum(0.8, accel=3.5, mu=3, sigma=2)
    assert best.optimum == pytest.approx(0.53774, abs=1e-5) and not best.on_edge
    assert best.plan == StepStressPlan(36, change_after=19, censoring=TypeII(share=0.8))
    table = best.sensitivity(0.05)
    shifted = np.array([0.53478, 0.54064, 0.54051, 0.53463, 0.53774, 0.53774])
    np.testing.assert_allclose(table["optimum"], shifted, atol=1e-5)
    np.testing.assert_allclose(
        table["shift_percent"], 100 * np.abs(shifted / 0.53774 - 1), atol=0.003
    )
    assert (
        table["efficiency_lost"].between(0, 1e-3).all()
        and (table["efficiency_lost"][:4] > 1e-6).all()
    )
    assert "0.53774" in best.summary() and "change_after=19" in best.summary()


def test_compound_linear_table():
    differing = 0
    for row in pd.read_csv(PRINTED / "compound_linear.csv").itertuples():
        np.testing.assert_allclose(
            palt.compound_linear(row.x1, row.x2), [row.share1, row.share2, row.share3], atol=1e-5
        )
        gap = np.subtract(
            ALTPlan.compound_linear(row.x1, row.x2, row.units).units,
            [row.units1, row.units2, row.units3],
        )
        assert np.abs(gap).max() <= 1
        differing += gap.any()
    assert differing == 2


def test_quadratic_optima_and_the_compound_plans_efficiency():
    plan = ALTPlan.compound_linear(0.45, 0.65, 200)
    best = palt.optimize_plan(plan, "weibull", QUADRATIC, vary="units")
    np.testing.assert_allclose(best.optimum, 1 / 3, atol=1e-5)
    assert sorted(best.plan.units) == [66, 67, 67] and best.efficiency(best.plan) == pytest.approx(
        1
    )
    assert best.efficiency(plan) == pytest.approx((76 * 78 * 46 / (66 * 67 * 67)) ** 0.25)
    # To extrapolate, share the units as the sizes of the Lagrange polynomials at use conditions.
    lagrange = np.abs(np.linalg.inv(np.vander([0.45, 0.65, 1.0], increasing=True))[0])
    for criterion in (Quantile(0.1), Quantile(0.5, at={"x": 0}), "Intercept"):
        best = palt.optimize_plan(plan, "weibull", QUADRATIC, "units", criterion)
        np.testing.assert_allclose(best.optimum, lagrange / lagrange.sum(), atol=1e-5)


def test_use_conditions_are_assumed_only_for_a_standardised_stress():
    plan = ALTPlan("celsius", {"celsius": [150, 200]}, (20, 20))
    with pytest.raises(palt.DataError, match="Give the use conditions"):
        palt.optimize_plan(plan, "weibull", [10, -0.03, 2], criterion=Quantile(0.1))
    best = palt.optimize_plan(
        plan, "weibull", [10, -0.03, 2], criterion=Quantile(0.1, {"celsius": 100})
    )
    np.testing.assert_allclose(best.optimum, [2 / 3, 1 / 3], atol=1e-6)


def test_levels_and_units_together():
    plan = ALTPlan.compound_linear(0.45, 0.65, 90)
    best = palt.optimize_plan(
        plan, "weibull", QUADRATIC, ["units", "levels"], bounds={"x": (0.2, 1)}
    )
    np.testing.assert_allclose(best.optimum["levels"], [0.2, 0.6, 1], atol=1e-4)
    assert best.plan.units == (30, 30, 30) and len(best.notes) == 2
    pinned = palt.optimize_plan(
        plan, "weibull", QUADRATIC, "levels", bounds={"x": [(0.4, 0.4), (0.4, 1), (1, 1)]}
    )
    np.testing.assert_allclose(pinned.plan.levels["x"], [0.4, 0.7, 1], atol=1e-4)
    assert not pinned.on_edge


def test_exponential_shares_have_closed_forms():
    plan, chances = ConstantStressPlan((50, 50), TypeI(1)), -np.expm1(-np.array([0.5, 1.5]))
    for criterion, weights in {
        "D": np.ones(2),
        "accel": chances**-0.5,
        "A": (np.array([13, 9]) / chances) ** 0.5,
    }.items():
        best = palt.optimize_plan(plan, "exponential", EXPONENTIAL, "units", criterion)
        np.testing.assert_allclose(best.optimum, weights / weights.sum(), atol=1e-6)
        assert best.plan.units[0] == round(100 * best.optimum[0])


def test_exponential_change_times_have_closed_forms():
    plan = StepStressPlan(40, change_time=0.2, censoring=TypeI(1))

    def log_determinant(tau):
        return np.log(-np.expm1(-tau / 2)) - tau / 2 + np.log(-np.expm1(-1.5 * (1 - tau)))

    expected = optimize.minimize_scalar(
        lambda tau: -log_determinant(tau), bounds=(0, 1), options={"xatol": 1e-10}
    ).x
    best = palt.optimize_plan(plan, "exponential", EXPONENTIAL, "change_time")
    assert best.optimum == best.plan.change_time == pytest.approx(expected, abs=1e-6)
    assert best.efficiency(plan) == pytest.approx(
        np.exp((log_determinant(0.2) - log_determinant(expected)) / 2)
    )
    three = {"scale": 2.0, "accel[2]": 2.0, "accel[3]": 4.0}
    equal_thirds = np.cumsum([2 * np.log(3 / 2), np.log(2)])
    np.testing.assert_allclose(
        palt.optimize_plan(StepStressPlan(30, change_time=[1, 2]), "exponential", three).optimum,
        equal_thirds,
        atol=1e-5,
    )
    assert palt.optimize_plan(
        StepStressPlan(30, change_after=[1, 2]), "exponential", three
    ).plan.change_after == (10, 20)


def test_an_optimum_on_the_edge_is_reported_and_limits_are_kept():
    plan = ConstantStressPlan((50, 50), TypeI(1))
    best = palt.optimize_plan(plan, "exponential", EXPONENTIAL, "units", "scale")
    assert best.on_edge and best.plan.units == (99, 1) and "edge of its range" in best.summary()
    assert palt.optimize_plan(
        plan, "exponential", EXPONENTIAL, "units", "scale", min_share=0.205
    ).plan.units == (79, 21)
    limited = palt.optimize_plan(
        plan, "exponential", EXPONENTIAL, "units", "scale", min_failures=10
    )
    assert limited.optimum[1] == pytest.approx(0.1 / -np.expm1(-1.5)) and limited.plan.units == (
        87,
        13,
    )
    assert "10 failures required" in limited.summary()
    step = StepStressPlan(40, change_time=0.2, censoring=TypeI(1))
    assert palt.optimize_plan(step, "exponential", EXPONENTIAL, criterion="scale").on_edge
    bounded = palt.optimize_plan(step, "exponential", EXPONENTIAL, bounds=(0.1, 0.3))
    assert bounded.on_edge and bounded.optimum == pytest.approx(0.3)
    with pytest.raises(palt.DataError, match="No setting expects 40 failures"):
        palt.optimize_plan(plan, "exponential", EXPONENTIAL, min_failures=40)


@pytest.mark.parametrize(
    ("family", "criterion"), [("weibull", "D"), ("lognormal", Quantile(0.05)), ("weibull", "accel")]
)
def test_removals_match_an_exhaustive_search(family, criterion):
    plan = StepStressPlan(9, change_after=2, censoring=TypeII(5))
    best = palt.optimize_plan(plan, family, [1.5, 2.0, 3.0], "removals", criterion)
    patterns = (
        np.bincount(at, minlength=5) for at in itertools.combinations_with_replacement(range(5), 4)
    )
    rivals = [
        best.efficiency(StepStressPlan(9, change_after=2, censoring=Progressive(p)))
        for p in patterns
    ]
    assert max(rivals) == pytest.approx(1) and tuple(best.optimum) == best.plan.censoring.removals


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"vary": "unit"}, "Did you mean 'units'"),
        ({"vary": "change_time"}, "needs a plan whose stress changes"),
        ({"vary": "levels"}, "Only an ALTPlan"),
        ({"vary": "removals"}, "Progressive or TypeII"),
        ({"criterion": "acel"}, "Did you mean 'accel'"),
        ({"min_share": 0.6}, "least share"),
        ({"bounds": (0, 1)}, "min_share"),
    ],
)
def test_bad_requests(options, says):
    with pytest.raises(palt.DataError, match=says):
        palt.optimize_plan(
            ConstantStressPlan((50, 50), TypeI(1)), "exponential", EXPONENTIAL, **options
        )


def test_an_even_split_that_is_the_worst_is_not_taken_for_the_best():
    plan, truth = ConstantStressPlan((20, 20), TypeII(10)), [1.5, 5, 3]
    best = palt.optimize_plan(plan, "weibull", truth, "units")
    values = [
        ConstantStressPlan((n, 40 - n), TypeII(10)).evaluate("weibull", truth).generalized_variance
        for n in range(10, 31)
    ]
    assert best.value == pytest.approx(min(values)) and best.on_edge
    np.testing.assert_allclose(best.optimum * 40, best.plan.units)
