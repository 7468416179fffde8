"""Kernels that wrap nothing, and only state that their hazard is bounded or starts late."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import palt_sm as palt
from palt_sm.families.jet import value_of, where
from palt_sm.families.kernel import Kernel
from palt_sm.families.special import log_failure

CHI2 = stats.chi2.ppf(0.95, 1)


class FallingGompertz(Kernel):
    """A Gompertz with a negative shape: ``H = c (1 - exp(-t / (c scale)))``."""

    names, weak_share = ("c", "scale"), 0

    def log_cumhaz(self, w, log_c):
        return log_c + log_failure(w - log_c)

    def log_density(self, w, log_c):
        return w - np.exp(w - log_c) + self.log_survival(w, log_c)

    def inverse(self, s, log_c):
        return log_c + np.log(-np.log1p(-np.exp(np.minimum(s - log_c, 0.0))))

    def starts(self, slope, s, w):
        return [(s + 1,)]


class LateLogWeibull(Kernel):
    """``H = c log(t / start) ** 4``, from the time ``start`` on."""

    names, location, threshold = ("c", "start"), None, 1

    def log_cumhaz(self, w, log_c, r):
        return where(value_of(w - r) > 0, log_c + 4 * np.log(w - r), -np.inf)

    def log_survival(self, w, log_c, r):
        return where(value_of(w - r) > 0, -np.exp(log_c) * (w - r) ** 4, 0.0)

    def log_density(self, w, log_c, r):
        hazard = where(value_of(w - r) > 0, np.log(4) + log_c + 3 * np.log(w - r), -np.inf)
        return hazard + self.log_survival(w, log_c, r)

    def log_quantile(self, s, log_c, r):
        return r + np.exp((s - log_c) / 4)

    inverse = log_quantile

    def starts(self, slope, s, w):
        return [(s - 4 * np.log(2), w - 2)]


def family_of(kernel):
    kernel.name = kernel.label = type(kernel).__name__
    members = {"param_names": kernel.names, "_kernel": lambda self: kernel}
    return type(kernel.name, (palt.Family,), members)()


def bounded(t, c, scale):
    """The cumulative hazard and the hazard."""
    return -c * np.expm1(-t / (c * scale)), np.exp(-t / (c * scale)) / scale


def late(t, c, start):
    past = np.log(np.maximum(t / start, 1.0))
    return c * past**4, 4 * c * past**3 / t


BOUNDED = family_of(FallingGompertz()), bounded, {"c": 0.7, "scale": 1.5}
LATE = family_of(LateLogWeibull()), late, {"c": 1.5, "start": 1.0}
END, ACCEL = 4.0, 1.3


def simulate(case, units, **options):
    plan = palt.ConstantStressPlan([units, units], **options)
    return plan.simulate(case[0], case[2] | {"accel": ACCEL}, rng=3)


def fitted(case):
    data = simulate(case, 150, censoring=palt.TypeI(END))
    return data, palt.ConstantStressPALT.from_formula(
        "time ~ 1", data, status="failed", stress="stress", family=case[0]
    ).fit()


def loglike(case, data, first, second, accel):
    rate = np.where(data["stress"], accel, 1.0)
    with np.errstate(all="ignore"):
        cumhaz, hazard = case[1](data["time"].to_numpy() * rate, first, second)
        return np.log(hazard * rate)[data["failed"] == 1].sum() - cumhaz.sum()


def highest(function, start):
    def cost(logs):
        with np.errstate(all="ignore"):
            return np.nan_to_num(-function(*np.exp(logs)), nan=1e9, posinf=1e9)

    return -optimize.minimize(cost, np.log(start), method="Nelder-Mead", tol=1e-8).fun


@pytest.mark.parametrize("case", [BOUNDED, LATE])
def test_simulated_lives_follow_the_distribution(case):
    data = simulate(case, 4000, censoring=palt.TypeI(1e6))
    times, failed = data.loc[data["stress"] == 0, ["time", "failed"]].to_numpy().T
    ever = -np.expm1(-case[1](1e6, *case[2].values())[0])
    assert stats.binomtest(int(failed.sum()), 4000, ever).pvalue > 0.01
    shares = -np.expm1(-case[1](times[failed == 1], *case[2].values())[0]) / ever
    assert stats.kstest(shares, "uniform").pvalue > 0.01


@pytest.mark.parametrize("case", [BOUNDED, LATE])
def test_the_fit_is_the_maximum_and_its_quantiles_invert_it(case):
    data, result = fitted(case)
    best = highest(lambda *v: loglike(case, data, *v), [*case[2].values(), ACCEL])
    assert result.llf == pytest.approx(best, abs=1e-6)
    times = result.quantile([0.01, 0.3])["estimate"].to_numpy()
    cumhaz = case[1](times, *result.params[list(case[2])])[0]
    np.testing.assert_allclose(-np.expm1(-cumhaz), [0.01, 0.3], rtol=1e-9)


def test_a_bounded_hazard_gives_infinite_ages_and_their_limits():
    data, result = fitted(BOUNDED)
    share = -np.expm1(-result.params["c"]) + 0.01
    table = result.quantile([share, 0.99], method="profile")
    finite = np.isfinite(table[["estimate", "lower", "upper"]].to_numpy())
    assert finite.tolist() == [[0, 1, 0], [0, 0, 0]]

    def held(c, accel):
        scale = -table["lower"].iloc[0] / (c * np.log1p(np.log1p(-share) / c))
        return loglike(BOUNDED, data, c, scale, accel)

    assert 2 * (result.llf - highest(held, [1.0, ACCEL])) == pytest.approx(CHI2, abs=1e-4)
    assert result.mean_life()["estimate"].item() == np.inf
    with pytest.raises(palt.DataError, match=r"may never end.*a share of 0\.503"):
        simulate(BOUNDED, 20)


def test_a_late_start_is_the_least_quantile_and_counts_in_the_mean():
    _, result = fitted(LATE)
    c, start = result.params[["c", "start"]]
    ends = result.quantile(0, method="profile")[["estimate", "lower", "upper"]].to_numpy()[0]
    np.testing.assert_allclose(ends, [start, *result.conf_int(method="profile").loc["start"]], 1e-5)
    mean = start + integrate.quad(lambda t: np.exp(-late(t, c, start)[0]), start, np.inf)[0]
    assert result.mean_life()["estimate"].item() == pytest.approx(mean, rel=1e-8)
    assert result.reliability(start / 2)["estimate"].item() == 1
    with pytest.raises(palt.DataError, match="runs from 1 to inf"):
        palt.ConstantStressPlan([20, 20]).information(LATE[0], LATE[2] | {"accel": ACCEL})
