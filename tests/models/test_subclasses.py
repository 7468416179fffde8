"""A subclass's likelihood is the one fitted, or is refused by name."""

import copy
import io
import pickle
import subprocess
import sys

import numpy as np
import oracle
import pandas as pd
import pytest
from cases import assert_same_fit, highest
from scipy import optimize
from statsmodels.base._penalized import PenalizedMixin
from statsmodels.base._penalties import L2
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import palt_sm as palt

SOLAR = palt.datasets.load("solar_lighting")
WEIGHTS = np.resize([1, 3, 2], len(SOLAR))
PENALTY = np.array([0.5, 0.0, 0.02])


def make(cls, **options):
    return cls.from_formula("time ~ 1", SOLAR, change_time=5, status="failed", **options)


def penalised(p):
    time, failed = SOLAR["time"].to_numpy(), SOLAR["failed"].to_numpy() == 1
    return oracle.loglike("weibull", p[:2], time, failed, 1, [5], p[2:]) - PENALTY @ np.square(p)


class Ridge(palt.StepStressPALT):
    strength = 1.0

    def loglike(self, params):
        return super().loglike(params) - self.strength * PENALTY @ np.square(params)


class RidgeWithScore(Ridge):
    def score(self, params):
        return super().score(params)


class Mixed(PenalizedMixin, palt.StepStressPALT):
    pass


class ByRow(palt.StepStressPALT):
    def loglikeobs(self, params):
        return WEIGHTS * super().loglikeobs(params)


class ByMinusRow(palt.StepStressPALT):
    def nloglikeobs(self, params):
        return WEIGHTS * super().nloglikeobs(params)


class ThroughTheOther(palt.StepStressPALT):
    def nloglikeobs(self, params):
        return -WEIGHTS * self.loglikeobs(params)


@pytest.mark.parametrize(
    "model",
    [make(Ridge), make(RidgeWithScore), make(Mixed, penal=L2(PENALTY), pen_weight=1)],
    ids=["loglike", "score", "PenalizedMixin"],
)
def test_a_penalised_fit_matches_scipy(model):
    result = model.fit()
    options = {"xatol": 1e-9, "fatol": 1e-13}
    best = optimize.minimize(
        lambda p: -penalised(p), [1, 7, 7], method="Nelder-Mead", options=options
    )
    assert result.converged and result.llf == pytest.approx(-best.fun, abs=1e-9)
    np.testing.assert_allclose(result.params, best.x, rtol=1e-6)
    cov = np.linalg.inv(-approx_hess3(best.x, penalised))
    np.testing.assert_allclose(result.cov_params(), cov, rtol=1e-4)
    upper = result.acceleration(method="profile")["upper"].item()
    held = highest(lambda v: penalised(np.r_[v, upper]), best.x[:2])
    assert 2 * (result.llf - held) == pytest.approx(3.841459, abs=1e-5)
    point = np.array([1.0, 6.0, 4.0])
    np.testing.assert_allclose(
        model.score(point), approx_fprime(point, penalised, centered=True), 1e-6
    )
    np.testing.assert_allclose(model.hessian(point), approx_hess3(point, penalised), 1e-4)
    assert f"that {type(model).__name__} defines" in " ".join(str(result.summary()).split())


@pytest.mark.parametrize("cls", [ByRow, ByMinusRow, ThroughTheOther])
def test_weighted_rows_equal_counts(cls):
    model, counted = make(cls), make(palt.StepStressPALT, freq_weights=WEIGHTS)
    groups = {"groups": np.arange(len(SOLAR)) % 7, "use_correction": False}
    result, expected = (m.fit(cov_type="cluster", cov_kwds=groups) for m in (model, counted))
    np.testing.assert_allclose(result.params, expected.params, rtol=1e-7)
    np.testing.assert_allclose(result.bse, expected.bse, rtol=1e-5)
    np.testing.assert_allclose(result.normalized_cov_params, expected.normalized_cov_params, 1e-5)
    for name in ("loglike", "loglikeobs", "nloglikeobs", "score", "score_obs"):
        ours, theirs = (getattr(m, name)([1, 6, 4]) for m in (model, counted))
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


def test_a_penalty_on_top_of_weights_counts_each_once():
    cls = type("Both", (PenalizedMixin, ByMinusRow), {})
    counted = make(Ridge, freq_weights=WEIGHTS).fit()
    result = make(cls, penal=L2(PENALTY), pen_weight=1).fit()
    np.testing.assert_allclose([*result.params, result.llf], [*counted.params, counted.llf], 1e-7)


def test_a_penalty_can_identify_collinear_terms():
    class Shrunk(PenalizedMixin, palt.ConstantStressALT):
        pass

    data = SOLAR.assign(a=SOLAR.index % 2, b=SOLAR.index % 2)
    options = {"status": "failed", "penal": L2(np.array([0, 1, 1, 0])), "pen_weight": 2}
    result = Shrunk.from_formula("time ~ a + b", data, **options).fit()
    assert result.converged and result.params["a"] == pytest.approx(result.params["b"])


def test_a_score_that_does_not_match_is_not_used():
    class Slip(Ridge):
        def score(self, params):
            return super().score(params) + 0.1

    with pytest.warns(UserWarning, match="Slip.score does not match"):
        assert_same_fit(make(Slip).fit(), make(Ridge).fit())


def test_what_cannot_follow_refuses_by_name(solar):
    result = make(Ridge).fit()
    for name, call in {
        "bootstrap": result.bootstrap,
        "gof": result.gof,
        "llr": lambda: result.llr,
        "test_common_shape": result.test_common_shape,
        "compare_families": result.model.compare_families,
        "HC0": lambda: result.model.fit(cov_type="HC0"),
        "Only one of the fits": lambda: solar.compare_lr_test(
            result.model.fit_constrained({"shape": 1})
        ),
    }.items():
        with pytest.raises(palt.DataError, match=f"{name}.*Ridge"):
            call()
    minus = type("Minus", (palt.StepStressPALT,), {"nloglike": lambda self, params: 0.0})
    with pytest.raises(NotImplementedError, match="nloglike"):
        make(minus).fit()


def test_copies_and_pickles_keep_the_class_and_its_attributes():
    class Local(Ridge):
        pass

    model = make(Local)
    model.strength = 3.0
    result = model.fit()
    limits, file = result.quantile(0.1, method="profile"), io.BytesIO()
    twins = copy.copy(model), copy.deepcopy(model), pickle.loads(pickle.dumps(model))
    value = model.loglike(result.params)
    assert value == pytest.approx(result.llf, rel=1e-14)
    assert all(type(twin) is Local and twin.loglike(result.params) == value for twin in twins)
    model.strength = 0.0  # the results keep the likelihood that they were fitted with
    result.save(file)
    for again in (copy.deepcopy(result), palt.load(io.BytesIO(file.getvalue()))):
        assert type(again.model) is Local
        pd.testing.assert_frame_equal(again.quantile(0.1, method="profile"), limits)


def test_a_file_opens_without_the_class_and_refuses_to_refit(tmp_path):
    make(type("Gone", (Ridge,), {})).fit().save(tmp_path / "fit.pickle")
    code = (
        "import palt_sm\nresult = palt_sm.load('fit.pickle')\nprint(result.params['accel'])\n"
        "result.conf_int(method='profile')"
    )
    run = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
    assert float(run.stdout) == make(Ridge).fit().params["accel"]
    assert "Gone cannot be restored" in run.stderr and "needs the likelihood of Gone" in run.stderr


def test_a_model_that_lost_its_likelihood_refuses_every_use_of_it_and_saves_so(monkeypatch):
    content = pickle.dumps(make(type("Gone", (Ridge,), {})).fit())
    monkeypatch.setattr("palt_sm.models.saving.subclasses._DEFINED", {})
    with pytest.warns(UserWarning, match="Gone cannot be restored"):
        result = pickle.loads(content)
    for model in (result.model, pickle.loads(pickle.dumps(result)).model):
        for name in ("loglike", "loglikeobs", "score", "score_obs", "hessian", "fit"):
            with pytest.raises(palt.DataError, match="needs the likelihood of Gone"):
                getattr(model, name)(result.params)


def test_a_subclass_with_the_built_in_likelihood_has_every_feature(solar):
    result = make(type("Plain", (palt.StepStressPALT,), {})).fit()
    pd.testing.assert_frame_equal(
        result.bootstrap(20, rng=0).params, solar.bootstrap(20, rng=0).params
    )


def test_a_deep_copy_keeps_a_script_function(capacitors):
    scope = {"mine": lambda volts: np.log(volts)}
    result = palt.ConstantStressALT.from_formula(
        "time ~ mine(volts)", capacitors, eval_env=scope
    ).fit()
    twin = copy.deepcopy(result)
    assert not np.shares_memory(twin.model.endog, result.model.endog)
    pd.testing.assert_series_equal(twin.predict(capacitors), result.predict(capacitors))
