"""Invariants that hold for every family and model."""

import numpy as np
from cases import CHANGE, SCALE_FREE, assert_same_fit, build, every_family, every_model, sample
from hypothesis import given
from hypothesis import strategies as st

seeds = st.integers(0, 2**16)


def fit(kind, data, family, **options):
    return build(kind, data, family=family, **options).fit(warn_convergence=False)


def assert_same_outcome(result, expected):
    if expected.converged:
        assert_same_fit(result, expected)
    else:
        assert not result.converged and abs(result.llf - expected.llf) < 1e-5


@every_family
@every_model
@given(seed=seeds)
def test_row_order_does_not_matter(family, kind, seed):
    data = sample(family, kind, 100, seed)
    assert_same_outcome(
        fit(kind, data.sample(frac=1, random_state=seed), family), fit(kind, data, family)
    )


@every_family
@every_model
@given(seed=seeds)
def test_counts_equal_expanded_rows(family, kind, seed):
    data, rng = sample(family, kind, 100, seed), np.random.default_rng(seed)
    data = data.assign(count=rng.integers(0, 4, 100), gone=rng.poisson(0.1, 100))
    rows = np.r_[data.index.repeat(data["count"]), data.index.repeat(data["gone"])]
    units = data.loc[rows].reset_index(drop=True)
    units.loc[data["count"].sum() :, "failed"] = 0
    assert_same_outcome(
        fit(kind, data, family, freq_weights="count", removed="gone"), fit(kind, units, family)
    )


@every_family
@every_model
@given(seed=seeds, power=st.integers(-9, 9).filter(bool))
def test_the_unit_of_time_does_not_matter(family, kind, seed, power):
    data, unit = sample(family, kind, 100, seed), 10.0**power
    options = {"change_time": CHANGE * unit} if kind == "step" else {}
    base, scaled = (
        fit(kind, data, family),
        fit(kind, data.assign(time=data["time"] * unit), family, **options),
    )
    same = abs(scaled.llf + data["failed"].sum() * np.log(unit) - base.llf) < 1e-6
    if family in SCALE_FREE and kind != "regression":
        assert not same and "depends on the unit of time" in " ".join(str(base.summary()).split())
        return
    assert same and scaled.converged == base.converged
    if base.converged:
        kept = base.params.index.difference(
            ["scale", "rate", "mu", "Intercept"] + ["sigma"] * (family == "truncated_logistic")
        )
        np.testing.assert_allclose(scaled.params[kept], base.params[kept], rtol=1e-6)
        np.testing.assert_allclose(scaled.bse[kept], base.bse[kept], rtol=1e-5)
        np.testing.assert_allclose(scaled.predict(), base.predict() * unit, rtol=1e-6)


@every_family
@every_model
@given(
    seed=seeds, shift=st.floats(-300, 300), power=st.integers(-6, 6), sign=st.sampled_from([-1, 1])
)
def test_affine_changes_of_a_covariate_do_not_matter(family, kind, seed, shift, power, sign):
    if family in SCALE_FREE and kind != "regression":
        shift = 0.0  # with no scale to absorb it, a shift is another model
    data, slope = sample(family, kind, 100, seed), sign * 10.0**power
    base, moved = (
        fit(kind, data, family),
        fit(kind, data.assign(z=slope * (data["z"] + shift)), family),
    )
    assert abs(moved.llf - base.llf) < 1e-6 and moved.converged == base.converged
    if base.converged:
        np.testing.assert_allclose(moved.params["z"] * slope, base.params["z"], rtol=1e-6)
        np.testing.assert_allclose(moved.bse["z"] * abs(slope), base.bse["z"], rtol=1e-5)
        np.testing.assert_allclose(moved.predict(), base.predict(), rtol=1e-6)
