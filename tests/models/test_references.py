"""Known answers on the bundled data, from scipy densities and a separate optimiser."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import palt_sm as palt

CASES = json.loads((Path(__file__).parents[1] / "data" / "references.json").read_text())


def prepared(case):
    data, steps = palt.datasets.load(case["data"]), case["prepare"]
    if "query" in steps:
        data = data.query(steps["query"])
    if "eval" in steps:
        data = data.eval(steps["eval"])
    if "stop_after" in steps:
        end = data["time"].nsmallest(steps["stop_after"]).max()
        data = data.assign(failed=data["time"] <= end, time=np.minimum(data["time"], end))
    return data


@pytest.mark.parametrize("case", CASES, ids=lambda c: f"{c['data']}-{c['kwargs']['family']}")
def test_reference_fit(case):
    model = getattr(palt, case["model"]).from_formula(
        case["formula"], prepared(case), **case["kwargs"]
    )
    result, bse = model.fit(), pd.Series(case["bse"])
    assert result.converged
    assert list(result.params.index) == list(case["params"])
    assert ((result.params - pd.Series(case["params"])).abs() / bse).max() < 1e-5
    np.testing.assert_allclose(result.bse, bse, rtol=1e-4)
    assert result.llf == pytest.approx(case["llf"], abs=1e-6)
    if "accel_lr" in case:
        limits = result.conf_int(method="profile").loc["accel"]
        np.testing.assert_allclose(limits, case["accel_profile_95"], rtol=1e-5)
        assert result.acceleration().loc["accel", "lr"] == pytest.approx(case["accel_lr"], abs=1e-5)


def test_datasets_have_their_sizes_and_credit():
    sizes = {"solar_lighting": 35, "capacitors": 64, "motorettes": 40, "cracks": 9}
    sizes |= {"half_logistic_example": 30, "truncated_logistic_example": 36}
    sizes |= {"repair_times": 30, "flood_levels": 20}
    assert {name: len(palt.datasets.load(name)) for name in palt.datasets.names()} == sizes
    for name in sizes:
        about = palt.datasets.load(name).attrs
        assert all(
            about[key] in palt.datasets.describe(name) for key in ("description", "units", "credit")
        )
    with pytest.raises(palt.DataError, match="Did you mean 'capacitors'"):
        palt.datasets.load("capacitor")
