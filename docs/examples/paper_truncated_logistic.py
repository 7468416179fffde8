"""Srivastava and Mittal, on optimum step-stress tests of truncated logistic life.

It reruns the example and Tables 4.2, 4.3 and 5.1. The paper has no simulation study.
Usage: python paper_truncated_logistic.py [rows of Table 4.2]
"""

import sys
from pathlib import Path

import pandas as pd

import palt_sm as palt

ROWS = int(sys.argv[1]) if len(sys.argv) > 1 else 70
FAMILY = "truncated_logistic"


def optimum(share_failed, **params):
    plan = palt.StepStressPlan(36, change_after=5, censoring=palt.TypeII(share=share_failed))
    return palt.optimize_plan(plan, FAMILY, params, vary="change_after", criterion="D")


best = optimum(0.8, accel=3.5, mu=3, sigma=2)
print(best.summary())
print(f"\nTable 4.3\n{best.sensitivity(0.05)}")

data = palt.datasets.load("truncated_logistic_example")
model = palt.StepStressPALT.from_formula(
    "time ~ 1", data, change_after=19, status="failed", family=FAMILY
)
result = model.fit()
print(result.summary())
print(f"\nInverse of the observed information\n{result.cov_params().round(4)}")
print(result.conf_int(method="log", min_accel=1))
print(f"\nTable 5.1\n{model.compare_families([FAMILY, 'weibull'])[['llf', 'aic']]}")

table = pd.read_csv(
    Path(__file__).parents[2] / "tests/data/printed/truncated_logistic_optimum.csv"
)[:ROWS]
table["ours"] = [optimum(**row).optimum for row in table.iloc[:, :4].to_dict("records")]
print(f"\nTable 4.2\n{table.to_string(index=False)}")
gaps = (table["ours"] - table["best_share_before_change"]).abs()
print(f"Largest gap:\n{gaps.groupby(table['share_failed']).max().round(4)}")
