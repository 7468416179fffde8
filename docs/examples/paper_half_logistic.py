"""Almarashi, on generalised half-logistic life under progressive censoring: Tables 1 to 7.

Usage: python paper_half_logistic.py [replicates]
"""

import sys

import palt_sm as palt

NREP = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
FAMILY = "gen_half_logistic"
PATTERNS = {"I": "last", "II": "first", "III": "middle", "IV": "spread"}

data = palt.datasets.load("half_logistic_example")
result = palt.ConstantStressPALT.from_formula(
    "time ~ 1", data, stress="condition", removed="removed", family=FAMILY
).fit()
print(result.summary())
boot = result.bootstrap(500, rng=0)
print(f"\nBootstrap point estimates\n{boot.params.mean().round(4)}")
for alpha in (0.1, 0.05):
    print(f"\n{1 - alpha:.0%} Wald\n{result.conf_int(alpha).round(4)}")
    for method in ("percentile", "t"):
        print(f"{1 - alpha:.0%} bootstrap {method}\n{boot.conf_int(alpha, method).round(4)}")

# Each case: the true values, the sizes, and how many times larger the accelerated group is.
cases = {
    "1 and 2": ({"shape": 0.5, "accel": 2}, [(30, 15), (30, 25), (50, 25), (50, 40)], 1),
    "3 and 4": ({"shape": 2.5, "accel": 1.5}, [(20, 10), (20, 15), (30, 20), (30, 25)], 2),
}
methods = ("wald", "percentile", "t")
for title, (truth, sizes, times) in cases.items():
    plans = {
        f"{n}, {m}, {scheme}": palt.ConstantStressPlan(
            (n, times * n), [palt.Progressive.scheme(k * n, k * m, pattern) for k in (1, times)]
        )
        for n, m in sizes
        for scheme, pattern in PATTERNS.items()
    }
    table = palt.study(plans, FAMILY, truth, NREP, methods, alpha=0.1, rng=0, nboot=199).table
    columns = ["plan", "parameter", "mean", "rab", "mse"]
    columns += ["mean_bootstrap", "rab_bootstrap", "mse_bootstrap"]
    columns += [f"{what}_{method}" for method in methods for what in ("length", "coverage")]
    print(f"\nTables {title}\n{table[columns].round(3).to_string(index=False)}")
