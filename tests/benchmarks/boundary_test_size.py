"""How often the 5% likelihood-ratio test finds a threshold or a weak share that is not there.

    python tests/benchmarks/boundary_test_size.py [tests]

Life is Weibull, in two equal groups. Tests with no p-value, as at a pole, are counted apart.
"""

import sys
import warnings

import numpy as np

import palt_sm as palt


def pvalue(wrapper, shape, units, rng):
    plan = palt.ConstantStressPlan((units // 2,) * 2, palt.TypeI(1.2))
    data = plan.simulate("weibull", [shape, 1, 2], rng)
    wide, plain = (
        palt.ConstantStressPALT.from_formula(
            "time ~ 1", data, stress="stress", status="failed", family=family
        ).fit()
        for family in (wrapper("weibull"), "weibull")
    )
    try:
        return wide.compare_lr_test(plain).pvalue
    except palt.DataError:
        return np.nan


if __name__ == "__main__":
    tests = int(sys.argv[1]) if sys.argv[1:] else 1000
    warnings.simplefilter("ignore")
    print("| family | shape | units | rejected, % of those with a p-value | no p-value |")
    for wrapper, shape in (palt.LimitedFailure, 1.5), (palt.Threshold, 2.5), (palt.Threshold, 4):
        for units in 50, 500:
            rng = np.random.default_rng(0)
            p = np.array([pvalue(wrapper, shape, units, rng) for _ in range(tests)])
            rejected, missing = np.mean(p[p >= 0] < 0.05), np.isnan(p).sum()
            row = f"{wrapper.__name__} | {shape} | {units} | {100 * rejected:.1f} | {missing}"
            print(f"| {row} |", flush=True)
