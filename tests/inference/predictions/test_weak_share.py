"""No forecast has more failures than the weak share at its conditions allows.

That share is ``p``, or ``1 - (1 - p)**accel`` where stress multiplies the hazard. It can only be
less among units that have survived.
"""

import functools

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy import stats

import palt_sm as palt

FAMILY, UNITS = palt.LimitedFailure("weibull"), 500
TRUTH = {"shape": 1.5, "scale": 1.0, "p": 0.2, "accel": 2.0}
AGES, SPANS = st.sampled_from([0.0, 0.05, 0.7, 2.0, 30.0]), st.sampled_from([0.3, 3.0, 1e9])
EACH_LINK = pytest.mark.parametrize("link", ["time", "hazard"])


@functools.cache
def model(link, steps):
    options = {"status": "failed", "family": FAMILY, "link": link}
    if steps:
        plan = palt.StepStressPlan(300, change_time=0.6, censoring=palt.TypeI(3), link=link)
        data = plan.simulate(FAMILY, TRUTH, rng=0)
        return palt.StepStressPALT.from_formula("time ~ 1", data, change_time=0.6, **options)
    data = palt.ConstantStressPlan((150, 150), palt.TypeI(3), link).simulate(FAMILY, TRUTH, rng=0)
    return palt.ConstantStressPALT.from_formula("time ~ 1", data, stress="stress", **options)


@functools.cache
def posterior(link, steps):
    priors = {name: stats.gamma(8, scale=value / 8) for name, value in TRUTH.items()}
    priors |= {"p": stats.beta(2, 8), "accel": stats.uniform(1, 4)}
    return model(link, steps).fit_bayes(priors, draws=400, rng=0)


def weak_share(params, link, stressed):
    return 1 - (1 - params["p"]) ** (params["accel"] if link == "hazard" and stressed else 1)


def fleet(age, steps, stressed):
    """In a step test, stressed units follow the steps, and others stay in the first."""
    stress = {"stress": int(stressed)} if not steps else {} if stressed else {"step": 1}
    return {"time": [age], "freq_weights": [UNITS]} | stress


@EACH_LINK
@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.booleans(), st.booleans(), AGES, SPANS)
@example(False, True, 0.0, 1e9)
def test_a_fits_count(link, steps, stressed, age, span):
    result = model(link, steps).fit_constrained({"p": 0.2, "accel": 2})
    share, rows = weak_share(result.params, link, stressed), fleet(age, steps, stressed)
    found = result.future_failures(span, rows, 0.2, nrep=9).iloc[0]
    assert found["estimate"] <= UNITS * share * (1 + 1e-12)
    assert found["upper"] <= stats.binom(UNITS, share).ppf(0.9)


@EACH_LINK
@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.booleans(), st.booleans(), AGES, SPANS)
@example(False, True, 0.0, 1e9)
def test_a_posteriors_count_and_wait(link, steps, stressed, age, span):
    drawn, rows = posterior(link, steps), fleet(age, steps, stressed)
    shares = weak_share(drawn.draws, link, stressed).to_numpy()
    most = (stats.binom.cdf(np.arange(UNITS)[:, None], UNITS, shares).mean(axis=1) < 0.95).sum()
    found = drawn.future_failures(span, rows, 0.1).iloc[0]
    assert found["estimate"] <= UNITS * shares.mean() * (1 + 1e-12) and found["upper"] <= most
    assert (drawn.time_to_failures(most + 1, rows, 0.1) == np.inf).all(axis=None)


@EACH_LINK
def test_in_the_end_every_weak_unit_fails(link):
    """With the share estimated, the count's limits are those of the share, a little widened."""
    result, rows = model(link, False).fit(), fleet(0.0, False, True)
    found = result.future_failures(1e9, rows, 0.1, nrep=99).iloc[0]
    assert found["estimate"] == pytest.approx(UNITS * weak_share(result.params, link, True))
    left = result.reliability(1e9, {"stress": 1}, 0.05, "profile", side="lower")
    most = stats.binom(UNITS, share := 1 - left["lower"].item()).ppf(0.95)
    assert UNITS * share * 0.95 < found["upper"] <= most


@EACH_LINK
@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.booleans(), AGES, SPANS)
def test_one_unit_that_has_survived(link, stressed, age, span):
    result = model(link, False).fit_constrained({"p": 0.2, "accel": 2})
    asked = {"at": {"stress": int(stressed)}, "survived": age}
    share = weak_share(result.params, link, stressed)
    left = result.reliability(age + span, method="profile", **asked)
    assert left[["estimate", "lower"]].min(axis=None) >= 1 - share - 1e-12
    beyond = {"alpha": share + 0.01, "side": "lower", "nrep": 19}
    assert result.prediction_interval(**asked, **beyond)["lower"].item() == np.inf
