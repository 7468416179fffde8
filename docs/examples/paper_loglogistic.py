"""Constant-stress PALT of log-logistic life, under Type-I and Type-II censoring: Tables 1 to 5.

The paper has no worked example, so one simulated test is fitted first.
Usage: python paper_loglogistic.py [replicates]
"""

import sys
from pathlib import Path

import pandas as pd

import palt_sm as palt

NREP = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
TRUTH = {"shape": 1, "rate": 2.5, "accel": 1.5}
printed = pd.read_csv(Path(__file__).parents[2] / "tests/data/printed/loglogistic_study.csv")

plans = {}
for row in printed.query("parameter == 'accel'").itertuples():
    hot = round(row.units * row.share_accelerated)
    use = row.units - hot
    # Under Type-II both groups stop at the same count: 40% of the use group's units.
    censoring = palt.TypeI(1) if row.censoring == "type1" else palt.TypeII(round(0.4 * use))
    plans[row.table, row.units] = palt.ConstantStressPlan((use, hot), censoring)

data = plans[1, 150].simulate("loglogistic_rate", TRUTH, rng=0)
model = palt.ConstantStressPALT.from_formula(
    "time ~ 1", data, stress="stress", status="failed", family="loglogistic_rate"
)
print(model.fit().summary())

ours = palt.study(plans, "loglogistic_rate", TRUTH, NREP, intervals="wald", rng=0).table
ours = ours.rename(columns={"coverage_wald": "coverage"})[["mean", "sd", "mean_se", "coverage"]]
both = printed.drop(columns=["censoring", "share_accelerated"]).join(ours.add_suffix("_ours"))
print(both.round(4).to_string(index=False))

error = both["sd_ours"] * (1 / 1000 + 1 / NREP) ** 0.5
gaps = ((both["mean"] - both["mean_ours"]) / error).abs()
print(f"Largest gap in a mean: {gaps.max():.2f} standard errors")
print(f"In a mean standard error: {(both['mean_se_ours'] / both['mean_se'] - 1).abs().max():.1%}")
print(f"In a coverage: {(both['coverage_ours'] - both['coverage']).abs().max():.3f}")
