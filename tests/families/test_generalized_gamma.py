"""The generalised gamma through q = 0, and on both sides of each change of method."""

import mpmath as mp
import numpy as np
import pytest
from cases import build, sample
from scipy import stats
from test_families import assert_jet, derivatives

import palt_sm as palt
from palt_sm.families.jet import variable
from palt_sm.families.kernel import BUILT_IN

KERNEL = BUILT_IN["generalized_gamma"]


def jets(z, q):
    """The kernel's arguments at sigma = 1, as functions of z and q."""
    return variable(np.array([z]), 0), 0.0, np.arcsinh(variable(np.array([q]), 1))


def log_density(z, q):
    k = q**-2
    return mp.log(abs(q)) + k * mp.log(k) - mp.loggamma(k) + k * (q * z - mp.exp(q * z))


def tail_derivatives(z, q):
    """Those of the log probability beyond z, from integrals of the density's derivatives."""
    z, q, step, way = mp.mpf(z), mp.mpf(q), mp.mpf(10) ** -12, np.sign(z)
    top = log_density(z, q)
    end = next(v for v in 1.3 ** np.arange(-30, 30) if log_density(z + way * v, q) < top - 45)
    nodes, weights = np.polynomial.legendre.leggauss(50)

    def log_tail(q):
        heights = [mp.exp(log_density(z + way * end * (1 + x) / 2, q)) for x in nodes]
        return mp.log(mp.fdot(heights, weights) * end / 2)

    below, value, above = (log_tail(q + by * step) for by in (-1, 0, 1))
    in_q = (above - below) / (2 * step)
    in_z = -way * mp.exp(top - value)
    cross = in_z * ((log_density(z, q + step) - log_density(z, q - step)) / (2 * step) - in_q)
    hessian = [
        [in_z * (-mp.expm1(q * z) / q - in_z), cross],
        [cross, (above - 2 * value + below) / step**2],
    ]
    return float(value), np.array([in_z, in_q], float), np.array(hessian, float)


@pytest.mark.parametrize("q", [0.0, -1e-4, 0.19, -0.21, 0.31])
@pytest.mark.parametrize("z", [-12.0, -0.4, 0.01, 25.0])
def test_derivatives_match_mpmath(z, q):
    with np.errstate(all="ignore"), mp.workdps(130):
        density, survival = KERNEL.log_density(*jets(z, q)), KERNEL.log_survival(*jets(z, q))
        assert_jet(density, *derivatives(log_density, [z, q or 1e-20]), rtol=1e-10)
        if z > 0:
            assert_jet(survival, *tail_derivatives(z, q or 1e-20), rtol=1e-9)
        else:  # changing the signs of z and q swaps the tails
            mirrored = KERNEL.log_survival(*jets(-z, -q))
            assert_jet(mirrored, *tail_derivatives(-z, -q or 1e-20), rtol=1e-9)
            assert np.exp(survival.v) + np.exp(mirrored.v) == pytest.approx(1, abs=1e-13)


def test_quantiles_invert_survival_for_any_q():
    q = np.array([-30, -2, -0.1, -0.011, -0.009, 0, 1e-9, 0.009, 0.011, 0.1, 2, 30])[:, None]
    p = np.array([1e-30, 1e-6, 0.3, 0.6, 0.999999])
    law = palt.get_family("generalized_gamma")
    t = law.ppf(p, 1.0, 0.2, q)
    np.testing.assert_allclose(law.logsf(t, 1.0, 0.2, q), np.log1p(-p) + 0 * q, rtol=1e-9)
    np.testing.assert_allclose(t[5], stats.lognorm(0.2, scale=np.e).ppf(p), rtol=1e-12)


@pytest.mark.parametrize(("q", "case"), [(0, "lognormal"), (1, "weibull"), (-1, "inverse_weibull")])
def test_holding_q_gives_its_special_cases(q, case):
    data = sample("gamma", "constant", 60)
    held = build("constant", data, family="generalized_gamma").fit_constrained({"q": q})
    expected = build("constant", data, family=case).fit()
    assert held.llf == pytest.approx(expected.llf, abs=1e-9)
    assert held.bse["accel"] == pytest.approx(expected.bse["accel"], rel=1e-6)


def test_a_higher_ridge_is_not_missed():
    time = np.array([1.2, 1.2, 1.7, 1.9, 2.1, 2.3, 3.0, 3.2, 5.0, 7.0])  # a lower peak is at q = -1
    logs = np.log(time)
    pareto = -len(time) * (np.log(logs.mean() - logs[0]) + 1) - logs.sum()  # the limit as q falls
    model = palt.ConstantStressALT(time, family="generalized_gamma")
    assert model.fit_constrained({"q": -1}).llf < pareto
    with pytest.warns(palt.BoundaryWarning):
        result = model.fit()
    assert "q" in result.boundary and result.llf == pytest.approx(pareto, abs=1e-2)


def test_a_tail_that_becomes_an_edge_gives_no_intervals():
    with pytest.warns(palt.BoundaryWarning, match="q runs to infinity"):
        result = build(
            "constant", sample("gompertz", "constant", 100), family="generalized_gamma"
        ).fit()
    assert result.conf_int(method="profile").isna().all(axis=None)
