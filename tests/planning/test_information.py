"""Expected information, failures and duration."""

import numpy as np
import oracle
import pytest
from scipy import integrate, linalg, special, stats
from test_plans import SCHEMES

import palt_sm as palt
from palt_sm import ALTPlan, ConstantStressPlan, Hybrid, Progressive, StepStressPlan, TypeI, TypeII
from palt_sm.planning.simulation import simulate

EXPONENTIAL = {"scale": 2.0, "accel": 3.0}


def test_truncated_logistic_check_matrix():
    plan = StepStressPlan(36, change_after=19, censoring=TypeII(29))
    order = ["accel", "mu", "sigma"]
    found = plan.information("truncated_logistic", {"accel": 3.5, "mu": 3, "sigma": 2}).loc[
        order, order
    ]
    expected = [1.054426, -0.443549, -2.008776, 1.985317, 2.498127, 6.748590]
    np.testing.assert_allclose(found.to_numpy()[np.triu_indices(3)], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("times", [1, 5000])
def test_generalised_variance_of_the_quadratic_plan(times):
    units = np.array([76, 78, 46]) * times
    plan = ALTPlan("x + I(x**2)", {"x": [0.45, 0.65, 1.0]}, units)
    closed = 1 / (
        np.prod(1.0 * units) * units.sum() * 0.5**4 * np.pi**2 / 6 * (0.2 * 0.55 * 0.35) ** 2
    )
    found = plan.evaluate("weibull", [2, -2, -5, 0.5]).generalized_variance
    assert closed * times**4 == pytest.approx(1.203245e-4, rel=1e-6)
    assert found == pytest.approx(closed, rel=1e-8, abs=0)


def exponential_information(failures):
    """Each failure adds the outer product of the log hazard's gradient."""
    use, hot = np.array([-1 / 2, 0]), np.array([-1 / 2, 1 / 3])
    return failures[0] * np.outer(use, use) + failures[1] * np.outer(hot, hot)


@pytest.mark.parametrize("n", [10, 1000, 10**6])
def test_exponential_closed_forms_at_any_size(n):
    r, counts = 2 * n // 5, np.arange(n + 1)
    chances, early = -np.expm1(-np.array([0.5, 1.5])), -np.expm1(-0.25)

    def mean(function, p):
        return stats.binom.pmf(counts, n, p) @ function(counts)

    before = mean(lambda k: np.minimum(k, r), chances[0])
    cases = {
        ConstantStressPlan((n, n), TypeI(1)): n * chances,
        ConstantStressPlan((n, n), TypeII(share=0.33)): [0.33 * n] * 2,
        ConstantStressPlan((n, n), Hybrid(1, r)): [
            mean(lambda k: np.minimum(k, r), p) for p in chances
        ],
        ConstantStressPlan((n, n), Hybrid(1, r, "last")): [
            mean(lambda k: np.maximum(k, r), p) for p in chances
        ],
        StepStressPlan(n, change_time=0.5, censoring=TypeI(1)): [
            n * early,
            n * (1 - early) * -np.expm1(-0.75),
        ],
        StepStressPlan(n, change_time=1, censoring=TypeII(r)): [before, r - before],
        StepStressPlan(n, change_time=1, censoring=Progressive.scheme(n, r, "last")): [
            before,
            r - before,
        ],
        StepStressPlan(n, change_after=r // 2, censoring=TypeII(r)): [r // 2, r // 2],
    }
    for pattern in ("first", "middle", "spread"):
        cases[
            StepStressPlan(n, change_after=r, censoring=Progressive.scheme(n, 2 * r, pattern))
        ] = [r, r]
    for plan, failures in cases.items():
        np.testing.assert_allclose(
            plan.information("exponential", EXPONENTIAL),
            exponential_information(failures),
            rtol=1e-7,
            err_msg=repr(plan),
        )
        np.testing.assert_allclose(
            plan.evaluate("exponential", EXPONENTIAL).groups["failures"], failures, rtol=1e-7
        )


@pytest.mark.parametrize("n", [10, 10**6])
@pytest.mark.parametrize("shape", [0.2, 1.5, 20])
def test_complete_weibull_closed_form(n, shape):
    found = ALTPlan("1", {}, (n,)).information("weibull", [0, shape])
    cross = np.euler_gamma - 1
    np.testing.assert_allclose(
        found / n, [[shape**2, cross], [cross, (np.pi**2 / 6 + cross**2) / shape**2]], rtol=1e-9
    )


def test_a_million_units_reach_the_large_sample_limit():
    truth, (early, late) = (
        {"shape": 1.5, "scale": 2.0, "accel": 3.0},
        stats.weibull_min(1.5, scale=2).ppf([0.3, 0.8]),
    )
    counted = StepStressPlan(10**6, change_after=300_000, censoring=TypeII(800_000))
    timed = StepStressPlan(10**6, change_time=early, censoring=TypeI(early + (late - early) / 3))
    np.testing.assert_allclose(
        counted.information("weibull", truth), timed.information("weibull", truth), rtol=2e-5
    )


@pytest.mark.parametrize(("failures", "rtol"), [(12, 1e-6), (60, 1e-5), (600, 2e-4)])
def test_irregular_removals_match_the_markov_chain(failures, rtol):
    removals = np.random.default_rng(0).poisson(0.8, failures)
    n = failures + removals.sum()
    rates = n - np.r_[0, np.cumsum(removals + 1)]
    chain = np.diag(-rates * 1.0) + np.diag(rates[:-1], 1)
    state = linalg.expm(chain * 0.4)[0]
    found = StepStressPlan(n, change_time=0.8, censoring=Progressive(removals)).evaluate(
        "exponential", EXPONENTIAL
    )
    before = state @ np.arange(failures + 1)
    np.testing.assert_allclose(found.groups["failures"], [before, failures - before], rtol=rtol)
    np.testing.assert_allclose(found.groups["p_no_failure"], state[[0, -1]], rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
@pytest.mark.parametrize(
    ("family", "make"),
    [
        ("gamma", lambda s: ConstantStressPlan((12, 12), s)),
        ("weibull", lambda s: StepStressPlan(12, change_time=0.9, censoring=s)),
        ("lognormal", lambda s: StepStressPlan(12, change_after=4, censoring=s)),
        ("weibull", lambda s: StepStressPlan(12, change_after=[1, 5], censoring=s)),
        ("gompertz", lambda s: StepStressPlan(12, change_time=[0.6, 1.2], censoring=s)),
    ],
)
def test_expectations_match_simulation(scheme, family, make):
    plan, count = make(TypeII(share=2 / 3) if scheme == TypeII(share=0.7) else scheme), 40_000
    several = np.size(getattr(plan, "change_time", None) or getattr(plan, "change_after", 1)) > 1
    factors = {"accel[2]": 2.0, "accel[3]": 3.0} if several else {"accel": 2.0}
    params = oracle.TYPICAL[family] | factors
    truth = plan._planning_values(family, params)
    x = np.repeat(truth.x, count, axis=0)
    runs, arm = simulate(plan._protocol(), truth.layout, x, np.random.default_rng(0))
    with np.errstate(all="ignore"):
        scores = truth.layout.to_natural_scale(
            truth.params, runs.likelihood(truth.layout)(x, np.arange(count)).gradient
        )

    def assert_mean(expected, values):
        assert np.all(
            np.abs(values.mean(axis=0) - expected) <= 4.2 * values.std(axis=0) / count**0.5 + 1e-4
        )

    assert_mean(plan.information(family, params).to_numpy(), scores[:, None] * scores[:, :, None])
    found = plan.evaluate(family, params)
    place = (runs.time[:, None] > runs.history.change).sum(axis=1) if runs.history.varies else arm
    failures = np.column_stack(
        [(runs.weight * runs.failed * (place == j)).sum(axis=1) for j in range(len(found.groups))]
    )
    assert_mean(found.groups["failures"].to_numpy(), failures)
    assert_mean(found.groups["p_no_failure"].to_numpy(), failures == 0)
    assert_mean(
        found.duration,
        (runs.time * (runs.weight > 0)).max(axis=1),
    )


def test_what_a_planner_asks_has_its_exponential_closed_forms():
    found = ConstantStressPlan((10, 8), [TypeII(4), TypeI(0.1)]).evaluate(
        "exponential", EXPONENTIAL
    )
    hot = 8 * -np.expm1(-0.15)
    np.testing.assert_allclose(found.se, [2 / 4**0.5, 3 * (1 / 4 + 1 / hot) ** 0.5])
    assert found.generalized_variance == pytest.approx(36 / (4 * hot))
    np.testing.assert_allclose(found.groups["p_no_failure"], [0, np.exp(-1.2)])
    assert found.groups["duration"].iloc[0] == pytest.approx(2 * (special.psi(11) - special.psi(7)))
    both = ConstantStressPlan((10, 10), TypeII(4)).evaluate(
        "exponential", {"scale": 1, "accel": 1.2}
    )
    over = integrate.quad(
        lambda t: 1 - np.prod(stats.binom.sf(3, 10, -np.expm1(-t * np.array([1, 1.2])))), 0, 20
    )[0]
    assert both.duration == pytest.approx(over, rel=1e-3) and "Expected duration" in both.summary()
    heavy = {"shape": 0.8, "scale": 1, "accel": 2}
    assert ConstantStressPlan((5, 5)).evaluate("loglogistic", heavy).duration == np.inf
    assert ConstantStressPlan((5, 5), TypeII(4)).evaluate("loglogistic", heavy).duration < np.inf


def test_a_plan_that_identifies_too_little_says_so():
    plan, truth = ALTPlan("x + I(x**2)", {"x": [0.5, 1]}, (10, 10)), [1, -1, -1, 2]
    with pytest.warns(
        UserWarning, match="cannot identify the parameters 'Intercept', 'x', 'I.*collinear"
    ):
        plan.information("weibull", truth)
    found = plan.evaluate("weibull", truth)
    assert (
        not found.identified and np.isinf(found.se).all() and "cannot identify" in found.summary()
    )
    with pytest.raises(palt.DataError, match="cannot identify"):
        palt.optimize_plan(plan, "weibull", truth)
    late = StepStressPlan(10, change_time=500).evaluate("exponential", EXPONENTIAL)
    assert "cannot identify the parameters 'accel'" in late.summary()


def test_units_needed():
    plan, z = ConstantStressPlan((10, 10), TypeI(1)), 1.959963984540054
    use, hot = -np.expm1(-np.array([0.5, 1.5]))
    sizes = np.arange(2, 2000)
    variance = 1 / (np.ceil(sizes / 2) * use) + 1 / (sizes // 2 * hot)
    assert (
        plan.units_needed("exponential", EXPONENTIAL, ratio=1.3)
        == sizes[z * variance**0.5 <= np.log(1.3)][0]
    )
    groups = np.ceil((z / np.log(1.2)) ** 2 / use)
    assert plan.units_needed("exponential", EXPONENTIAL, palt.Quantile(0.1), 1.2) == 2 * groups - 1
    step = StepStressPlan(20, change_after=5, censoring=Progressive.scheme(20, 10, "first"))
    assert step.resized(200) == StepStressPlan(
        200, change_after=50, censoring=Progressive.scheme(200, 100, "first")
    )
    assert step.units_needed("exponential", EXPONENTIAL, ratio=2) == pytest.approx(
        8 * (z / np.log(2)) ** 2, abs=2
    )
    with pytest.raises(palt.DataError, match="limit"):
        plan.units_needed("exponential", EXPONENTIAL, ratio=1.0001)
