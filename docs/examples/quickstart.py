"""Fit a step-stress test of solar lights, and write a report of it."""

import palt_sm as palt

data = palt.datasets.load("solar_lighting")
data["hours"] = 100 * data["time"]
test = {"change_time": 500, "status": "failed"}
result = palt.StepStressPALT.from_formula("hours ~ 1", data, **test).fit()
print(result.summary(method="calibrated"))

print("\nB10 life at use conditions, in hours:")
print(result.quantile(0.1, method="calibrated").round(1))

print("\nThe lights fail in two ways, and heat speeds up each by its own factor:")
by_cause = palt.StepStressPALT.from_formula("hours ~ 1", data, cause="cause", **test).fit()
print(by_cause.params.filter(like="accel").round(1).to_string())

path = result.report("solar_lighting.html", time_unit="hours", requirement=(25, 0.9))
print(f"\nWrote {path}")
