"""Forecasts for working units, against scipy, closed forms and sums over every unit."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from configurations import Configuration
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import palt_sm as palt
from palt_sm.inference.predictions import of_future_failures
from palt_sm.inference.predictions.count_distribution import Counts

TIMES = np.array([1.0, 2, 4, 5, 9] + [9] * 7)  # of 12 units, stopped at the fifth failure


def stopped(**options):
    return palt.ConstantStressALT.from_formula(
        "time ~ 1", {"time": TIMES, "failed": [1] * 5 + [0] * 7}, status="failed", **options
    )


@pytest.fixture(scope="module")
def posterior():
    return stopped().fit_bayes({"shape": stats.gamma(8, scale=0.2)}, draws=400, rng=0)


def chances(draws, ages, within, warranty=np.inf):
    """(draws, units), for a Weibull life."""
    intercept, shape = np.array(draws, ndmin=2).T[:, :, None]
    life = stats.weibull_min(shape, scale=np.exp(intercept))
    end = np.maximum(np.minimum(ages + within, warranty), ages)
    return -np.expm1(life.logsf(end) - life.logsf(ages))


def at_least(p):
    """The exact chance of each count or more, from 0, averaged over the rows of `p`."""
    pmf = np.eye(p.shape[1] + 1)[[0] * len(p)]
    for unit in p.T[:, :, None]:
        pmf = pmf * (1 - unit) + np.roll(pmf, 1, axis=1) * unit
    return pmf.mean(axis=0)[::-1].cumsum()[::-1]


def counted(p):
    with np.errstate(divide="ignore"):
        counts = Counts([np.log1p(-p)[None]], np.ones(len(p)))
    return [counts.at_least(count) for count in range(1, len(p) + 1)]


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=40))
def test_a_count_among_a_few_units_is_exact(p):
    np.testing.assert_allclose(counted(np.array(p)), at_least(np.array([p]))[1:], atol=1e-12)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.floats(0, 1), st.integers(0, 30), st.integers(0, 4))
def test_so_is_one_among_many_that_are_alike_or_certain(chance, alike, sure):
    p = np.repeat([chance, 1.0, 0.0], [alike, sure, 41])
    np.testing.assert_allclose(counted(p), at_least(p[None])[1:], atol=1e-9)


def test_a_count_among_many_unlike_units_errs_as_stated():
    rng, errors = np.random.default_rng(0), []
    for units in rng.integers(41, 100, 100):
        p = -np.expm1(-rng.lognormal(rng.normal(-1, 1.5), rng.uniform(0, 2), units))
        errors.append(np.abs(counted(p) - at_least(p[None])[1:]).max())
    assert max(errors) < 0.005 and np.median(errors) < 0.001


def test_a_warranty_and_units_not_yet_shipped(posterior):
    ages, result = np.array([-9, -3, -1, 0, 2, 5, 7, 8.0]).repeat(5), stopped().fit()
    found = result.future_failures([4, 30], {"time": ages}, warranty=7, nrep=39)["estimate"]
    expected = [chances(result.params, ages, within, 7).sum() for within in (4, 30)]
    np.testing.assert_allclose(found, expected, rtol=1e-10)
    p = chances(posterior.draws, ages, 4, 7)
    limits = [(at_least(p)[1:] > beyond).sum() for beyond in (0.95, 0.05)]
    found = posterior.future_failures(4, {"time": ages}, 0.1, warranty=7).iloc[0]
    np.testing.assert_allclose(found, [p.sum(axis=1).mean(), *limits], rtol=1e-10)


def test_units_that_cannot_fail_in_the_time_change_nothing(posterior):
    rows = {"time": [1] * 20}
    for source, options in ((stopped().fit(), {"nrep": 39}), (posterior, {})):
        options |= {"warranty": 8, "side": "lower"}
        alone = source.future_failures(3, rows, **options)
        assert alone.equals(source.future_failures(3, {"time": [1] * 20 + [-3, 8]}, **options))
        assert source.future_failures(3, **options).iloc[0].tolist() == [0, 0, 0]


def test_with_no_failure_the_count_is_geometric_but_may_be_none():
    data, options = {"time": [5.0] * 20, "failed": [0] * 20}, {"family": "exponential"}
    model = palt.ConstantStressALT.from_formula("time ~ 1", data, status="failed", **options)
    fleet = {"time": [0.0], "freq_weights": [10**8]}
    found = model.fit(warn_convergence=False).future_failures(0.001, fleet).iloc[0]
    assert found.tolist() == pytest.approx([0, 0, stats.geom.isf(0.025, 1 / 1001)], rel=0.015)


def test_the_wait_for_the_next_exponential_failure_is_an_f_ratio():
    found = stopped(family="exponential").fit().time_to_failures(1, alpha=0.1, nrep=4999)
    assert found.index.name == "count" and [*found] == ["estimate", "lower", "upper"]
    reached = stats.f(2, 10).cdf(found.iloc[0] * 7 / (TIMES.sum() / 5))
    np.testing.assert_allclose(reached, [0.5, 0.05, 0.95], atol=0.004)


def test_with_every_parameter_held_a_wait_is_an_order_statistic():
    result = stopped().fit_constrained({"Intercept": np.log(10), "shape": 2})
    found = result.time_to_failures([1, 4, 7], alpha=0.2)
    shares = stats.beta.ppf([0.5, 0.1, 0.9], np.c_[[1, 4, 7]], np.c_[[7, 4, 1]])
    np.testing.assert_allclose(found, np.sqrt(81 - 100 * np.log1p(-shares)) - 9, rtol=1e-8)


def test_a_posteriors_wait_inverts_the_count(posterior):
    ages = np.array([-20, -2, 0, 0, 3, 3, 9, 15.0])
    for count, row in posterior.time_to_failures([1, 4, 8], {"time": ages}, 0.1).iterrows():
        reached = [at_least(chances(posterior.draws, ages, wait))[count] for wait in row]
        np.testing.assert_allclose(reached, [0.5, 0.05, 0.95], atol=1e-8)
    alone = posterior.time_to_failures(1, {"time": [2]}).to_numpy()[:, 1:]
    np.testing.assert_allclose(alone + 2, posterior.prediction_interval(survived=2), rtol=1e-8)


def test_under_a_warranty_so_many_may_never_fail(posterior):
    rows, ever = {"time": [0] * 6}, at_least(chances(posterior.draws, np.zeros(6), 5))
    assert ever[1] > 0.5 > ever[3] > 0.05 > ever[5] and ever[1] < 0.95
    found = posterior.time_to_failures([1, 3, 5], rows, 0.1, warranty=5)
    assert np.isinf(found).sum(axis=1).tolist() == [1, 2, 3]
    free = posterior.time_to_failures([1, 3, 5], rows, 0.1)
    np.testing.assert_allclose(found, free.where(free < 5, np.inf), rtol=1e-8)
    bound = stopped().fit().time_to_failures(3, rows, side="lower", warranty=5, nrep=99).iloc[0]
    assert bound["lower"] < 5 and bound["estimate"] == np.inf


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ({"count": 8}, "only 7 units are working"),
        ({"count": 1, "warranty": 9}, "only 0 units are working and under warranty"),
        ({"count": True}, "count must be a finite number"),
        ({"count": []}, "count must be a finite number"),
        ({"count": 0}, "whole number, at least 1"),
        ({"count": [1, 2.5]}, "whole number"),
        ({"count": 1, "warranty": 0}, "one age, above 0"),
        ({"count": 1, "warranty": [10, 20]}, "one age"),
        ({"count": 1, "rows": {"time": [-np.inf]}}, "no usable age"),
    ],
)
def test_a_wait_with_no_answer_is_refused(options, says):
    with pytest.raises(palt.DataError, match=says):
        stopped().fit().time_to_failures(**options)


@pytest.mark.parametrize(
    "config",
    [
        Configuration("steps", link="hazard"),
        Configuration("law", family="lognormal", shape_terms=True),
        Configuration("cycle", "two"),
    ],
    ids=str,
)
def test_a_few_rows_stand_for_many_at_every_draw(config):
    rng, result = np.random.default_rng(0), config.fit()
    rows = pd.DataFrame({"time": rng.uniform(-0.5, 2, 3000), "lot": rng.choice([*"ab"], 3000)})
    if config.shape_terms:
        rows = rows.assign(x=rng.uniform(-1, 1, 3000), thick=rng.integers(0, 2, 3000))
    units = of_future_failures(result._spec, 0.3, rows, None, None, 1.8).quantity.within(0.3)
    fit = result._fitted.batch
    x = fit.x + rng.normal(size=(300, fit.x.shape[1])) @ fit.cov_sqrt[0].T
    few = units.condensed(x)
    assert len(few.units) < 300 and (few.units > 0).all()
    np.testing.assert_allclose(few.sums(x)[:2], units.sums(x)[:2], rtol=5e-4)
    longer = [replace(part, span=0.33).sums(x[:20])[0] for part in (few, units)]
    np.testing.assert_allclose(*longer, rtol=0.03)


def test_a_large_fleets_limits_are_those_from_every_row(posterior, monkeypatch):
    rows, result = {"time": np.random.default_rng(0).uniform(-2, 10, 400)}, stopped().fit()

    def forecasts():
        counts = [result.future_failures(3, rows, nrep=39), posterior.future_failures(3, rows)]
        return np.vstack([*counts, posterior.time_to_failures(90, rows, side="lower", warranty=9)])

    found = forecasts()
    monkeypatch.setattr("palt_sm.engine.quantities.expected_failures._FEW_ROWS", 400)
    np.testing.assert_allclose(found, forecasts(), rtol=2e-3)


def test_a_new_units_limit_allows_for_each_replays_precision():
    """The log of an exponential mean has the standard error ``1 / sqrt(failures)``."""
    times = np.array([0.4, 1, 1.4, 2, 2.5, 3.5] + [4] * 6)
    lives = np.minimum(np.random.default_rng(1).exponential(times.sum() / 6, (200_000, 12)), 4)
    lives = lives[(lives < 4).any(axis=1)]
    failures, plain = (lives < 4).sum(axis=1), -np.log(0.005)

    def beyond(c):
        means = lives.sum(axis=1) / failures / (times.sum() / 6)
        return np.exp(-means * plain * np.exp(c / np.sqrt(failures))).mean() - 0.005

    data, options = {"time": times, "failed": times < 4}, {"family": "exponential"}
    result = palt.ConstantStressALT.from_formula("time ~ 1", data, status="failed", **options).fit()
    found = result.prediction_interval(alpha=0.005, side="upper", nrep=19_999)["upper"].item()
    expected = times.sum() / 6 * plain * np.exp(optimize.brentq(beyond, -3, 3) / np.sqrt(6))
    assert found == pytest.approx(expected, rel=0.015)


def test_nothing_fails_during_a_rest():
    data = palt.datasets.load("capacitors")
    result = palt.ConstantStressALT.from_formula(
        "time ~ np.log(volts)", data, status="failed"
    ).fit()
    rest = {"rows": {"time": [0] * 9}, "nrep": 39, "side": "upper"}
    rest["schedule"] = palt.Schedule({"time": [0, 100], "volts": [0, 200]})
    assert result.future_failures(50, **rest).iloc[0].tolist() == [0, 0, 0]
    result = result.model.fit_constrained(result.params)
    plain = result.time_to_failures(2, {"time": [0] * 9, "volts": 200}, nrep=39, side="upper")
    np.testing.assert_allclose(result.time_to_failures(2, **rest) - plain, [[100, 0, 100]], 1e-8)
