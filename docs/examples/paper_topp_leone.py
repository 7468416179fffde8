"""AL-Dayian et al., on step-stress tests of Topp-Leone inverted Kumaraswamy life: Tables 1 to 4.

Usage: python paper_topp_leone.py [replicates]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import palt_sm as palt

NREP = int(sys.argv[1]) if len(sys.argv) > 1 else 500
FAMILY = "topp_leone_ik"

# The family on each whole sample. Bootstrap p-values allow for the estimation, and need a maximum.
for name, printed in (("repair_times", 0.5860), ("flood_levels", 0.6465)):
    model = palt.ConstantStressALT.from_formula("time ~ 1", palt.datasets.load(name), family=FAMILY)
    result = model.fit_constrained({"Intercept": 0}, warn_convergence=False)  # it has no scale
    plain = stats.kstest(1 - result.predict(which="reliability"), "uniform")
    print(f"\n{name}: Kolmogorov-Smirnov distance {plain.statistic:.4f}")
    print(
        f"  p-value: printed {printed}, ours with the estimates taken as known {plain.pvalue:.4f}"
    )
    if result.converged:
        print(f"  by the bootstrap {result.gof(NREP, rng=0).loc['ks', 'pvalue']:.3f}")

# Table 4: the data, the failures at the change and at the end, and the printed estimates.
applications = [
    ("repair_times", 6, 12, [1.39967, 1.49753, 2.49801, 1.59843]),
    ("repair_times", 6, 27, [1.29967, 1.39753, 2.29801, 1.39843]),
    ("flood_levels", 4, 8, [0.79922, 1.49874, 1.10049, 2.21192]),
    ("flood_levels", 4, 18, [0.99922, 1.59874, 1.30049, 2.30092]),
]
for name, change, last, printed in applications:
    time = palt.datasets.load(name)["time"]
    end = time.nsmallest(last).max()
    model = palt.StepStressPALT(
        time.clip(upper=end), status=time <= end, change_after=change, family=FAMILY
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = model.fit()
    print(f"\n{name}, change after {change}, end at {last}")
    print(f"  printed {printed}: log-likelihood {model.loglike(printed):.3f}")
    print(
        f"  ours    {[float(f'{v:.5g}') for v in result.params]}: log-likelihood {result.llf:.3f}"
    )
    print(f"  standard errors {[float(f'{v:.4g}') for v in result.bse]}")
    for warning in caught:
        print(" ", warning.message)

# Tables 1 to 3. Stress goes up once 20% have failed.
for accel, shares in ((1.4, (0.4, 0.7, 0.9)), (2.4, (0.4,)), (3.4, (0.4,))):
    plans = {
        f"{n} units, {share:.0%} fail": palt.StepStressPlan(
            n, change_after=n // 5, censoring=palt.TypeII(share=share)
        )
        for n in (30, 60, 100)
        for share in shares
    }
    out = palt.study(
        plans, FAMILY, {"a": 1.6, "b": 1.5, "theta": 1.2, "accel": accel}, NREP, "wald", rng=0
    )
    # Means say little about estimates this wild, so the medians stand beside them.
    medians = out.estimates.groupby("plan", sort=False)[["a", "b", "theta", "accel"]].median()
    table = out.table.assign(median=np.ravel(medians))
    columns = ["plan", "parameter", "mean", "median", "mse", "lower_wald", "upper_wald"]
    columns += ["length_wald", "n_failed"]
    print(
        f"\naccel = {accel}\n{table[columns].to_string(index=False, float_format='{:.4g}'.format)}"
    )
