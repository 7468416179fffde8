"""One route from observations to the likelihood, whichever way the sums are taken."""

from dataclasses import replace

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import build, every_model, inspected, sample
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import palt_sm as palt


@every_model
def test_a_batch_with_inspections_and_late_entry_equals_its_tables(kind):
    first = inspected(sample("weibull", kind, 30))
    second = first.assign(
        **first[["time", "failed", "last_ok", "since"]][::-1].reset_index(drop=True)
    )
    models = [build(kind, data, last_ok="last_ok", entry="since") for data in (first, second)]
    layout, tables = models[0]._spec.layout, [model._spec.data.records for model in models]
    names = ("time", "failed", "last_ok", "entry")
    batch = replace(tables[0], **{n: np.vstack([getattr(t, n) for t in tables]) for n in names})
    params = np.linspace(0.5, 1.5, layout.size)
    with np.errstate(all="ignore"):
        likelihood = batch.likelihood(layout)
        point = likelihood(layout.internal(np.array([params, params])), np.arange(2))
    np.testing.assert_allclose(point.value + likelihood.offset, [m.loglike(params) for m in models])
    scores = layout.to_natural_scale(params, point.gradient)
    np.testing.assert_allclose(scores, [model.score(params) for model in models])


@pytest.mark.parametrize("stepped", [False, True])
def test_many_groups_or_steps(stepped):
    rng, count, change = np.random.default_rng(0), 40, np.linspace(0.05, 1.5, 39)
    data = pd.DataFrame({"time": rng.weibull(1.5, 600), "z": rng.normal(size=600), "failed": 1})
    data["level"] = np.arange(600) % count
    model = build("step", data, change_time=list(change)) if stepped else build("constant", data)
    params = np.r_[0.2, 1.4, 1.1, rng.uniform(0.5, 2, count - 1)]

    def expected(p):
        speed, steps = np.exp(-p[0] * data["z"].to_numpy()), (change, p[3:]) if stepped else ()
        speed = speed if stepped else speed * np.r_[1, p[3:]][data["level"]]
        return oracle.loglike("weibull", p[1:3], data["time"].to_numpy(), True, speed, *steps)

    score = approx_fprime(params, expected, centered=True)
    np.testing.assert_allclose(model.score(params), score, rtol=1e-6, atol=1e-5)
    hessian = approx_fprime(params, model.score, centered=True)
    np.testing.assert_allclose(model.hessian(params), hessian, rtol=1e-6, atol=1e-5)


def test_many_factors_are_each_tested_against_their_own_best_fit():
    plan = palt.StepStressPlan(300, change_time=list(np.linspace(0.2, 0.6, 11)))
    data = plan.simulate("weibull", [1.5, 1, *np.linspace(1.2, 4, 11)], 0)
    model = build("step", data, "1", change_time=plan.change_time)
    result = model.fit()
    held = [model.fit_constrained({name: 1}, result.params).llf for name in result.params.index[2:]]
    np.testing.assert_allclose(
        result.acceleration()["lr"], 2 * (result.llf - np.array(held)), atol=1e-6
    )


def test_mean_life_in_a_later_step(solar):
    shape, scale, accel = solar.params
    expected = stats.weibull_min(shape, scale=scale / accel).mean()
    assert solar.mean_life({"step": 2})["estimate"].item() == pytest.approx(expected)
