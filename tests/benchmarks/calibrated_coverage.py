"""Measure the coverage of calibrated intervals, and print it as Markdown.

python tests/benchmarks/calibrated_coverage.py [tests] [part of a design's name]

An interval holds the true value if the test that it inverts accepts that value, so only that test
is run. `tests/inference/intervals/test_calibrated.py` checks that the limits invert it.
A design with a threshold has four more columns, for that, before the last two. Its fits are slow,
so it takes at most 400 tests.
"""

import sys

import numpy as np
from scipy import special

import palt_sm as palt
from palt_sm.engine.quantities.base import Parameters
from palt_sm.engine.solve.search import maximise
from palt_sm.inference.intervals.calibration import reaching
from palt_sm.inference.replays import refit
from palt_sm.inference.replays.plan_reading import Replay
from palt_sm.inputs.estimators import read_estimator

TAIL, REPLAYS = 0.025, (19, 60, 120)  # 199 in all, in rounds: most tests are accepted early
WEIBULL = {"shape": 1.5, "scale": 1.0, "accel": 2.0}
LAW = {"Intercept": 1.0, "x": -2.0, "shape": 1.5}
CAUSES = {"A:shape": 1.5, "A:scale": 1.5, "A:accel": 2.0, "B:shape": 0.8, "B:scale": 2.0}


def groups(censoring):
    return palt.ConstantStressPlan((10, 10), censoring)


def _fifty(end):
    return palt.ConstantStressPlan((25, 25), palt.TypeI(end))


WEAK = WEIBULL | {"p": 0.3}
LATE = WEIBULL | {"threshold": 0.5}
BY_COUNT = palt.StepStressPlan(20, change_after=6, censoring=palt.TypeII(14))
BY_TIME = palt.StepStressPlan(20, change_time=0.5, censoring=palt.TypeI(0.8))
LEVELS = palt.ALTPlan("x", {"x": [0.4, 0.7, 1.0]}, (8, 6, 6), palt.TypeI(1.0))
STEPS = palt.Schedule({"time": [0, 0.6, 0.9], "x": [0.4, 0.7, 1.0]})
DESIGNS = {
    "constant, Type-II": (groups(palt.TypeII(5)), "weibull", WEIBULL),
    "constant, Type-I": (groups(palt.TypeI(0.6)), "weibull", WEIBULL),
    "step, by count": (BY_COUNT, "weibull", WEIBULL),
    "step, by time": (BY_TIME, "weibull", WEIBULL),
    "three levels, extrapolated": (LEVELS, "weibull", LAW),
    "constant, ended at 0.35": (groups(palt.TypeI(0.35)), "weibull", WEIBULL),
    "lognormal, step by time": (BY_TIME, "lognormal", {"mu": -0.3, "sigma": 0.8, "accel": 2.0}),
    "gamma, constant, Type-II": (groups(palt.TypeII(5)), "gamma", WEIBULL),
    "progressive": (groups(palt.Progressive([2, 0, 1, 0, 2])), "weibull", WEIBULL),
    "four inspections": (groups(palt.Inspections([0.25, 0.5, 0.75, 1.0])), "weibull", WEIBULL),
    "a schedule of three steps": (
        palt.VaryingStressPlan("x", STEPS, 20, palt.TypeI(1.1)),
        "weibull",
        LAW,
    ),
    "two causes": (groups(palt.TypeII(8)), "weibull", CAUSES | {"B:accel": 3.0}),
    "limited failure, levelled off": (_fifty(4.0), palt.LimitedFailure("weibull"), WEAK),
    "limited failure, cut short": (_fifty(0.8), palt.LimitedFailure("weibull"), WEAK),
    "threshold, shape 2.5": (_fifty(2.0), palt.Threshold("weibull"), LATE | {"shape": 2.5}),
    "threshold, shape 1.5": (_fifty(2.0), palt.Threshold("weibull"), LATE),
    "the same threshold, by spacings": (_fifty(2.0), palt.Threshold("weibull"), LATE, "spacings"),
}


def rejected(draw, estimator, x, quantity, side, level, rng):
    """Whether each test's p-value is at most the tail."""
    counts, tried = np.zeros((2, len(x)))
    for replays in REPLAYS:
        live = np.flatnonzero(counts + 1 <= TAIL * (sum(REPLAYS) + 1))
        for some in np.array_split(live, len(live) * replays // 4000 + 1) if len(live) else ():
            rows = some.repeat(replays)
            replayed = refit(draw, estimator, x[rows], rng)
            found = reaching(quantity, 0, side[rows], level[rows], replayed)
            counts[some] += np.nansum(found.reshape(-1, replays), axis=1)
            tried[some] += np.isfinite(found.reshape(-1, replays)).sum(axis=1)
    return counts + 1 <= TAIL * (tried + 1)


def measure(tests, rng, plan, family, params, estimator="ml"):
    truth, estimator = plan._planning_values(family, params), read_estimator(estimator, {})
    tests = min(tests, 400) if truth.layout.thresholds else tests
    draw, x = Replay(truth.layout, plan._protocol()), truth.x.repeat(tests, axis=0)
    (*_, likelihood, free), cells = refit(draw, estimator, x, rng), []
    b10 = truth.quantity(palt.Quantile(0.1, {"x": 0} if "x" in params else None))
    thresholds = (Parameters(truth.layout, [name]) for name in truth.layout.thresholds)
    for quantity in (Parameters(truth.layout, [truth.layout.of_interest]), b10, *thresholds):
        true = quantity.value(truth.x, 0)
        held = maximise(likelihood, [quantity.constraint(0, true)], x)
        level = np.sqrt(2 * np.maximum(free.llf - held.llf, 0))
        side = np.where(quantity.value(free.x, 0) > true, -1.0, 1.0)
        missed = rejected(draw, estimator, held.x, quantity, side, level, rng) & free.has_supremum
        none = likelihood.failures == 0
        missed[none] = held.llf[none] < np.log(TAIL)
        profile = (level < -special.ndtri(TAIL)) & free.has_supremum
        shares = profile, ~missed & free.has_supremum, missed & (side < 0), missed & (side > 0)
        cells += [f"{100 * share.mean():.1f}" for share in shares]
    return [*cells, str((~free.converged).sum()), str((~free.has_supremum).sum())]


if __name__ == "__main__":
    tests, part = int(sys.argv[1]) if sys.argv[1:] else 3000, "".join(sys.argv[2:])
    columns = ["profile", "calibrated", "too high", "too low"] * 2
    print("| design |", " | ".join(columns), "| no estimate | no interval |")
    for seed, (name, design) in enumerate(DESIGNS.items()):
        if part in name:
            with np.errstate(all="ignore"):
                cells = measure(tests, np.random.default_rng(seed), *design)
            print(f"| {name} |", " | ".join(cells), "|", flush=True)
