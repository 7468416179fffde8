"""Fit a step-stress test of solar lights, and write a report of it."""

import palt_sm as palt

data = palt.datasets.load("solar_lighting")
result = palt.StepStressPALT.from_formula("time ~ 1", data, change_time=5, status="failed").fit()
print(result.summary())

print("\nB10 life at use conditions, in hundreds of hours:")
print(result.quantile(0.1, method="profile").round(3))

print("\nThe lights fail in two ways, and heat speeds up each by its own factor:")
by_cause = palt.StepStressPALT.from_formula(
    "time ~ 1", data, change_time=5, status="failed", cause="cause"
).fit()
print(by_cause.acceleration(method="profile").round(3))

print(f"\nWrote {result.report('solar_lighting.html', title='Solar lighting step-stress test')}")
