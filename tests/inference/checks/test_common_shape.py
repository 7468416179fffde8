"""Common shapes and factors, with linked causes or held parameters, against scipy's fits."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import palt_sm as palt

LEVEL = np.arange(120) % 3
NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)


def two_causes(masked=0.0, inspected=False):
    rng = np.random.default_rng(3)
    lives = rng.weibull(np.c_[2 + 0.5 * LEVEL, 2.5 + 0 * LEVEL]) * np.exp(
        -np.outer(LEVEL, [0.3, 0.2])
    )
    time = lives.min(axis=1)
    data = pd.DataFrame({"time": time.clip(max=1), "failed": time < 1, "level": LEVEL})
    data["cause"] = np.where(rng.random(120) < masked, np.nan, lives.argmin(axis=1))
    if inspected:
        data["time"] = np.ceil(data["time"] * 5) / 5
        data["last_ok"] = (data["time"] - 0.2).round(9)
    return data


def loglike(data, log_scale, log_shape):
    """Weibull causes, whose parameters have the axes (cause, level)."""
    scale, shape = (np.exp(v + np.zeros((2, 3)))[:, LEVEL, None] for v in (log_scale, log_shape))
    time, failed, cause = (data[name].to_numpy() for name in ("time", "failed", "cause"))
    possible = (cause != np.array([[1], [0]]))[..., None]

    def density(t):
        cumhaz = (t / scale) ** shape
        return (possible * shape * cumhaz / t).sum(axis=0) * np.exp(-cumhaz.sum(axis=0))

    if "last_ok" in data:
        chance = 0.1 * density(time[:, None] + 0.1 * (NODES - 1)) @ WEIGHTS
    else:
        chance = density(time[:, None])[:, 0]
    return np.log(chance[failed]).sum() - ((time[:, None] / scale) ** shape)[:, ~failed].sum()


def highest(data, size, parameters):
    def loss(v):
        with np.errstate(all="ignore"):
            return np.fmin(-loglike(data, *parameters(v)), 1e6)

    return -optimize.minimize(loss, np.full(size, 0.1), method="BFGS", tol=1e-4).fun


def expected(data, narrow, wide):
    """The statistic and degrees of freedom, between models given as a size and a function."""
    return pytest.approx(
        (2 * (highest(data, *wide) - highest(data, *narrow)), wide[0] - narrow[0]), abs=1e-4
    )


def scales(v):
    return v[:6].reshape(2, 3)


def law(data, **options):
    options |= {"status": "failed", "cause": "cause"} | (
        {"last_ok": "last_ok"} if "last_ok" in data else {}
    )
    return palt.ConstantStressALT.from_formula("time ~ level", data, **options)


def groups(data, **options):
    options |= {"status": "failed", "cause": "cause", "stress": "level"}
    return palt.ConstantStressPALT.from_formula("time ~ 1", data, **options)


COMMON = 8, lambda v: (scales(v), v[6:, None])
APART = 12, lambda v: (scales(v), scales(v[6:]))


@pytest.mark.parametrize("options", [{"masked": 0.2}, {"inspected": True}], ids=str)
def test_masked_or_inspected_causes(options):
    data = two_causes(**options)
    assert law(data).fit().test_common_shape()[::2] == expected(data, COMMON, APART)


def test_a_shared_shape_is_shared_at_each_level():
    data = two_causes()
    narrow, wide = (7, lambda v: (scales(v), v[6])), (9, lambda v: (scales(v), v[6:]))
    assert law(data, shared="shape").fit().test_common_shape()[::2] == expected(data, narrow, wide)


@pytest.mark.filterwarnings("ignore::palt_sm.BoundaryWarning")
def test_masked_causes_reach_the_highest_maximum_of_each_level():
    rng = np.random.default_rng(1)
    lives = rng.weibull(np.c_[2 + 0.5 * LEVEL, 1.5 + 0 * LEVEL]) / np.exp(
        np.outer(LEVEL, [0.3, 0.2])
    )
    time, cause = lives.min(axis=1), np.where(rng.random(120) < 0.2, np.nan, lives.argmin(axis=1))
    data = pd.DataFrame({"time": time.clip(max=1), "failed": time < 1, "level": LEVEL})
    data["cause"] = cause

    def fit(formula, rows):
        options = {"status": "failed", "cause": "cause", "family": "burr12"}
        return palt.ConstantStressALT.from_formula(formula, rows, **options).fit()

    # With a scale and shapes for each level, the levels' likelihoods have nothing in common.
    apart = sum(fit("time ~ 1", rows).llf for _, rows in data.groupby("level"))
    common = fit("time ~ C(level)", data)
    assert common.test_common_shape().statistic == pytest.approx(2 * (apart - common.llf), abs=1e-5)


def test_shared_and_held_factors_stay_so():
    data = two_causes(masked=0.2)

    def alike(v):
        return v[:2, None] - [0, v[2], np.log(1.5)]

    narrow, wide = (5, lambda v: (alike(v), v[3:, None])), (9, lambda v: (alike(v), scales(v[3:])))
    result = groups(data, shared="accel").fit_constrained({"accel[2]": 1.5})
    assert result.test_common_shape()[::2] == expected(data, narrow, wide)


@pytest.mark.parametrize("masked", [0, 0.2])
def test_a_held_shape_is_not_tested_unless_it_is_the_only_one(masked):
    data = two_causes(masked)
    narrow = 7, lambda v: (scales(v), np.array([[v[6]], [np.log(2)]]))
    wide = 9, lambda v: (scales(v), np.array([v[6:], np.log([2, 2, 2])]))
    result = law(data).fit_constrained({"1:shape": 2})
    assert result.test_common_shape()[::2] == expected(data, narrow, wide)
    result = law(data).fit_constrained({"0:shape": 3, "1:shape": 2})
    assert result.test_common_shape()[::2] == expected(data, COMMON, APART)


def test_a_held_coefficient(motorettes):
    held = motorettes.model.fit_constrained({"arrhenius(celsius)": 0.7})
    assert held.test_common_shape()[::2] == pytest.approx((7.142221788, 2))  # survreg, by level


def test_a_shape_formula_with_masked_causes_and_a_held_term():
    data = two_causes(masked=0.2)

    def lines(v):
        return v[:2, None] + v[2:4, None] * np.arange(3)

    narrow = 6, lambda v: (lines(v), lines(np.r_[v[4:], 0, 0.1]))
    wide = 7, lambda v: (lines(v), lines(np.r_[v[4:], 0.1]))
    result = law(data, shape_formula="level").fit_constrained({"1:shape:level": 0.1})
    assert result.test_common_shape()[::2] == expected(data, narrow, wide)


def test_a_cause_with_no_known_failure_at_a_level_gets_no_shape_there():
    data = two_causes(masked=0.2)
    data["cause"] = data["cause"].mask((data["level"] == 0) & (data["cause"] == 1), 0)
    wide = 11, lambda v: (scales(v), scales(v[[6, 7, 8, 9, 9, 10]]))
    assert law(data).fit().test_common_shape()[::2] == expected(data, COMMON, wide)


def test_common_acceleration_with_held_parameters():
    data = two_causes(masked=0.2)

    def model(slopes):
        return lambda v: (v[:2, None] + np.outer(slopes(v), range(3)), np.array([[v[2]], [1]]))

    result = law(data).fit_constrained({"1:shape": np.e})
    narrow, wide = (4, model(lambda v: v[[3, 3]])), (5, model(lambda v: v[3:]))
    assert result.test_common_acceleration()[::2] == expected(data, narrow, wide)
    result = law(data).fit_constrained({"1:shape": np.e, "0:level": -0.4})
    narrow, wide = (3, model(lambda v: [-0.4, -0.4])), (4, model(lambda v: [-0.4, v[3]]))
    assert result.test_common_acceleration()[::2] == expected(data, narrow, wide)
    with pytest.raises(palt.DataError, match="held at different values of 'level'"):
        law(data).fit_constrained({"0:level": -0.4, "1:level": 0}).test_common_acceleration()


def test_groups_in_a_family_with_no_scale():
    data, options = two_causes(), {"status": "failed", "family": "gen_half_logistic"}
    by_groups = palt.ConstantStressPALT.from_formula("time ~ 1", data, stress="level", **options)
    test = by_groups.fit().test_common_shape()
    wide = palt.ConstantStressPALT.from_formula(
        "time ~ 1", data, stress="level", shape_formula="C(level)", **options
    )
    assert test.statistic == pytest.approx(2 * (wide.fit().llf - by_groups.fit().llf), abs=1e-5)
