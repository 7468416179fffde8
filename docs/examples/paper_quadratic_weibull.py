"""Three-level constant-stress tests of Weibull life with a log-quadratic scale: Tables 5.1 to 5.4.

The paper has no worked example, so one simulated test is fitted first.
Usage: python paper_quadratic_weibull.py [replicates]
"""

import sys
from pathlib import Path

import pandas as pd

import palt_sm as palt

NREP = int(sys.argv[1]) if len(sys.argv) > 1 else 3000
# The text gives the last coefficient as 5, but its tabled scales need -5.
TRUTH = {"Intercept": 2, "x": -2, "I(x ** 2)": -5, "shape": 0.5}
compound = palt.ALTPlan.compound_linear
plan = compound(0.45, 0.65, 200)

result = palt.ConstantStressALT.from_formula(
    "time ~ x + I(x**2)", plan.simulate("weibull", TRUTH, 0)
).fit()
print(result.get_prediction(dict(plan.levels), which="scale").summary_frame())

tables = {
    "5.1, by units": ({n: compound(0.45, 0.65, n) for n in (200, 350, 500)}, TRUTH),
    "5.2, by lowest level": (
        {x: compound(x, round(x + 0.2, 1), 200) for x in (0.3, 0.4, 0.5)},
        TRUTH,
    ),
    "5.3, by shape": ({200: plan}, {k: TRUTH | {"shape": k} for k in (0.5, 1.0, 1.2)}),
}
for title, (plans, truths) in tables.items():
    table = palt.study(plans, "weibull", truths, NREP, rng=0, derived="scale").table
    table = table[table["parameter"].str.startswith("s")]
    columns = ["plan", "params", "parameter", "true", "mean", "mse", "lower_log", "upper_log"]
    print(f"\nTable {title}\n{table[columns].to_string(index=False, float_format='{:.5f}'.format)}")

rows = pd.read_csv(Path(__file__).parents[2] / "tests/data/printed/compound_linear.csv")
plans = [compound(row.x1, row.x2, row.units) for row in rows.itertuples()]
rows["units_ours"] = [p.units for p in plans]
rows["gav_ours"] = [p.evaluate("weibull", TRUTH).generalized_variance for p in plans]
print(f"\nTable 5.4\n{rows.to_string(index=False)}")
print("Printed over exact:", (rows["gav"] / rows["gav_ours"]).agg(["min", "max"]).round(2).tolist())

print(f"\nThe compound linear plan has the units {plan.units}.")
for criterion in ("D", palt.Quantile(0.5)):
    best = palt.optimize_plan(plan, "weibull", TRUTH, vary="units", criterion=criterion)
    print(f"{criterion}: best {best.plan.units}, efficiency {best.efficiency(plan):.3f}")
