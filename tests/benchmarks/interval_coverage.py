"""Measure the coverage of every interval method, and print it as Markdown.

python tests/benchmarks/interval_coverage.py [replicates]
"""

import sys

import palt_sm as palt

METHODS = ["wald", "log", "profile", "percentile", "bca", "t", "log-t"]
TRUTH = {"shape": 1.5, "scale": 1.0, "accel": 2.0}
DESIGNS = {
    "constant, Type-II": lambda n: palt.ConstantStressPlan(
        (n // 2, n // 2), palt.TypeII(share=0.5)
    ),
    "constant, Type-I": lambda n: palt.ConstantStressPlan((n // 2, n // 2), palt.TypeI(0.6)),
    "step, by count": lambda n: palt.StepStressPlan(
        n, change_after=round(0.3 * n), censoring=palt.TypeII(share=0.7)
    ),
    "step, by time": lambda n: palt.StepStressPlan(n, change_time=0.5, censoring=palt.TypeI(0.8)),
}

if __name__ == "__main__":
    nrep = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
    small = palt.study(
        DESIGNS["constant, Type-II"](20),
        "weibull",
        TRUTH,
        2 * nrep,
        ["wald", "log", "log-t"],
        rng=0,
        n_jobs=-1,
    )
    print(small.table.loc["accel"].filter(like="coverage").round(4), flush=True)
    plans = {f"{name} | {n}": make(n) for name, make in DESIGNS.items() for n in (20, 50, 150)}
    options = {"rng": 1, "n_jobs": -1, "nboot": 399, "derived": {"B10": palt.Quantile(0.1)}}
    table = palt.study(plans, "weibull", TRUTH, nrep, METHODS, **options).table
    for name in ("accel", "B10"):
        print(f"\n{name}\n| test | units | {' | '.join(METHODS)} | no estimate |")
        print("| --- " * (len(METHODS) + 3) + "|")
        for _, row in table[table["parameter"] == name].iterrows():
            cells = " | ".join(f"{100 * row[f'coverage_{method}']:.1f}" for method in METHODS)
            print(f"| {row['plan']} | {cells} | {row['n_failed']} |")
