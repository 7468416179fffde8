"""Plans, studies and the bootstrap with several causes, against exponential closed forms."""

import numpy as np
import pytest
from scipy import stats

import palt_sm as palt

TRUTH = {"a:scale": 2.0, "a:accel": 4.0, "b:scale": 3.0, "b:accel": 1.5}
RATES = np.array([[1 / 2, 1 / 3], [4 / 2, 1.5 / 3]])  # by group and cause
PLAN = palt.ConstantStressPlan((300, 200), palt.TypeI(1.0))
FAILING = RATES / RATES.sum(axis=1, keepdims=True) * -np.expm1(-RATES.sum(axis=1, keepdims=True))


def fit(data):
    return palt.ConstantStressPALT.from_formula(
        "time ~ 1", data, status="failed", stress="stress", cause="cause", family="exponential"
    ).fit()


def test_each_cause_takes_its_share_of_the_failures():
    data = PLAN.resized(20_000).simulate("exponential", TRUTH, rng=1)
    assert data["cause"].isna().equals(data["failed"] == 0)
    seen = data.groupby(["stress", "cause"]).size().unstack().to_numpy()
    units = np.array([[12_000], [8_000]])
    assert np.abs((seen - units * FAILING) / np.sqrt(units * FAILING * (1 - FAILING))).max() < 3.5


def test_the_information_is_the_expected_count_of_each_cause():
    expected = np.zeros((4, 4))
    for k, (use, stress) in enumerate((FAILING * [[300], [200]]).T):
        expected[2 * k : 2 * k + 2, 2 * k : 2 * k + 2] = [
            [use + stress, -stress],
            [-stress, stress],
        ]
    values = np.array(list(TRUTH.values()))
    mine = PLAN.information("exponential", TRUTH)
    assert list(mine.index) == list(TRUTH)
    np.testing.assert_allclose(mine * np.outer(values, values), expected, atol=1e-6)


def test_a_study_covers_each_causes_parameters():
    table = palt.study(PLAN, "exponential", TRUTH, nrep=300, intervals="log", rng=2).table
    assert len(table) == 4
    lowest, highest = np.array(stats.binom.interval(0.999, 300, 0.95)) / 300
    assert table["coverage_log"].between(lowest, highest).all()


def test_the_bootstrap_and_gof_follow_the_causes():
    fitted = fit(PLAN.simulate("exponential", TRUTH, rng=3))
    draws = fitted.bootstrap(300, rng=4)
    np.testing.assert_allclose(draws.params.std(), fitted.bse, rtol=0.2)
    mine, expected = draws.incidence(1.0), fitted.incidence(1.0)
    np.testing.assert_allclose(mine[["lower", "upper"]], expected[["lower", "upper"]], rtol=0.08)
    assert fitted.gof(nrep=60, rng=5)["pvalue"].min() > 0.05


def test_the_best_change_time_beats_its_neighbours():
    def log_determinant(change):
        plan = palt.StepStressPlan(100, change_time=change, censoring=palt.TypeI(1.0))
        return np.linalg.slogdet(plan.information("exponential", TRUTH))[1]

    plan = palt.StepStressPlan(100, change_time=0.5, censoring=palt.TypeI(1.0))
    best = palt.optimize_plan(plan, "exponential", TRUTH, criterion="D").plan.change_time
    best = float(np.ravel(best)[0])
    assert log_determinant(best) > max(log_determinant(best - 0.01), log_determinant(best + 0.01))


def test_values_must_be_complete():
    with pytest.raises(palt.DataError, match="b:accel"):
        PLAN.simulate("exponential", {name: TRUTH[name] for name in list(TRUTH)[:3]})
