"""The points along a forecast's profile, against profiles that are written here.

Among very many new units the count is its expected value. So if the replays are made to agree with
the normal distribution, a forecast's limits are the profile limits of the share that fails.
"""

import numpy as np
import pytest
from configurations import Configuration
from scipy import optimize, special, stats

import palt_sm as palt
from palt_sm.inference.intervals import Calibration, profile_path
from palt_sm.inference.predictions import of_future_failures

UNITS = 10**10
NEW = {"time": [0.0], "freq_weights": [UNITS]}
# In the root likelihood ratio at a limit, as the manual states.
ERROR, ERROR_AT_CORNER = 0.005, 0.02
SHARES = (np.arange(40) + 0.5) / 40


@pytest.fixture(autouse=True)
def normal_replays(monkeypatch):
    monkeypatch.setattr(Calibration, "score", lambda self, k, problem, side, x, level: level)


def fit(time, failed, family):
    data = {"time": time, "failed": failed}
    model = palt.ConstantStressALT.from_formula("time ~ 1", data, status="failed", family=family)
    return model.fit(warn_convergence=False)


def shares(result, within, alpha):
    return result.future_failures(within, NEW, alpha).iloc[0, 1:].to_numpy(float) / UNITS


def root(result, loglike, start):
    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda v: -np.nan_to_num(loglike(*v), nan=-1e9, neginf=-1e9),
            start,
            method="Nelder-Mead",
            options={"xatol": 1e-6, "fatol": 1e-8},
        )
    return np.sqrt(2 * (result.llf + found.fun))


def weibull(time, failed, shape, cumhaz, at):
    """Each unit's log density or log survival, where the cumulative hazard `at` a time is given."""
    z = cumhaz * (time / at) ** shape
    return failed * (np.log(shape * z) - np.log(time)) - z


@pytest.mark.parametrize("alpha", [0.5, 0.01])
@pytest.mark.parametrize("within", [2.1, 2.35, 3.0])
def test_beside_a_threshold(within, alpha):
    time = 2 + stats.weibull_min.ppf(SHARES, 2.6)
    result = fit(time, 1, palt.Threshold("weibull"))
    for share in filter(None, shares(result, within, alpha)):

        def loglike(shape, threshold, share=share):
            cumhaz = -np.log1p(-share)
            return weibull(time - threshold, 1, shape, cumhaz, within - threshold).sum()

        found = root(result, loglike, [2.6, 2.0])
        assert found == pytest.approx(stats.norm.isf(alpha / 2), abs=ERROR)


@pytest.mark.parametrize("alpha", [0.5, 0.01])
@pytest.mark.parametrize("within", [0.1, 1.0])
def test_with_a_weak_share(within, alpha):
    time = np.r_[stats.weibull_min.ppf(SHARES, 1.5)[:37], np.full(100, 2.0)]
    result = fit(time, failed := time < 2, palt.LimitedFailure("weibull"))
    for share in shares(result, within, alpha):

        def loglike(shape, logit, share=share):
            p = share + (1 - share) * special.expit(logit)
            weak = np.exp(weibull(time, failed, shape, -np.log1p(-share / p), within))
            return np.log(p * weak + (1 - p) * ~failed).sum()

        found = root(result, loglike, [1.5, -1.0])
        assert found == pytest.approx(stats.norm.isf(alpha / 2), abs=ERROR)


@pytest.mark.parametrize("within", [1.98, 2.3])
def test_from_a_corner_and_from_before_it(within):
    """An exponential's threshold is estimated by the first failure."""
    time = 2 + stats.expon.ppf(SHARES)
    result = fit(time, 1, palt.Threshold("exponential"))
    share = shares(result, within, 0.05)[1]

    def loglike(threshold):
        return weibull(time - threshold, 1, 1, -np.log1p(-share), within - threshold).sum()

    assert root(result, loglike, [1.9]) == pytest.approx(1.96, abs=ERROR_AT_CORNER)


def test_the_profile_reaches_as_far_as_the_replays_require(monkeypatch):
    def score(self, k, problem, side, x, level):
        return level / 2 if level < 1.8 else level - 1.7

    monkeypatch.setattr(Calibration, "score", score)
    result = fit(time := stats.weibull_min.ppf(SHARES, 2), 1, "weibull")
    for share in shares(result, 1.0, 0.0002):

        def loglike(shape, share=share):
            return weibull(time, 1, shape, -np.log1p(-share), 1.0).sum()

        assert root(result, loglike, [2.0]) == pytest.approx(stats.norm.isf(1e-4) + 1.7, abs=ERROR)


def test_limits_go_on_widening_where_the_profile_meets_a_pole():
    result = fit(2 + stats.weibull_min.ppf(SHARES, 1.35), 1, palt.Threshold("weibull"))
    units = of_future_failures(result._spec, 2.5, NEW, None, None, None).quantity.within(2.5)
    path = profile_path(result._fitted, units, 4.0, np.array([-20.0, 3.0]))
    assert result.converged and not path.reached[path.root < 2.5].all()
    lower, upper = np.transpose([shares(result, 2.5, alpha) for alpha in (0.2, 0.02, 0.002)])
    assert (np.diff(lower) < -0.01).all() and (np.diff(upper) > 0.01).all()
    assert upper[-1] < stats.beta.isf(1e-5, 14, 27)  # as 13 of the 40 had failed by then


def test_a_ridge_on_which_life_shrinks_towards_its_threshold_is_not_taken_for_the_edge():
    result = Configuration("stairs", "two", wrapper="threshold").fit()
    units = of_future_failures(result._spec, 0.015, None, None, None, None).quantity.within(0.015)
    path = profile_path(result._fitted, units, 2.7, np.array([-20.0, 3.0]))
    assert not path.reached[-1] and 2.7 < path.root[-1] < 3.3
    llf = result.model.loglike(result._spec.layout.natural(path.x)[-1])
    assert path.root[-1] == pytest.approx(np.sqrt(2 * (result.llf - llf)))


def test_a_parameter_that_has_run_off_may_come_back():
    """The lot with no failure adds nothing to the estimate, but much to the upper limit."""
    result = Configuration(boundary=True).fit()
    rows = {"lot": [*"abac"], "x": [0, 0, 1, 0], "time": [0, 0.3, 0.6, 0.6], "freq_weights": UNITS}
    units = of_future_failures(result._spec, 0.25, rows, None, None, None).quantity.within(0.25)
    share = result.future_failures(0.25, rows, 0.05)["upper"].item() / (4 * UNITS)
    held = result._fitted.refit(
        units, 0, np.log(-np.log1p(-share)), start=0 * result._fitted.batch.x
    )
    assert np.sqrt(2 * (result.llf - held.llf)) == pytest.approx(1.96, abs=ERROR)
