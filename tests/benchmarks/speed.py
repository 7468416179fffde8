"""Time palt_sm beside each peer that is installed, on the same work, with one BLAS thread.

    python tests/benchmarks/speed.py [section ...]

The peers are R's survreg (Debian: r-base-core, r-cran-survival), lifelines and surpyval. The two
sides take turns, and the turn with the median ratio is shown. Every fit includes the covariance,
and the run stops if the answers differ.
"""

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", MKL_NUM_THREADS="1")

import compileall
import contextlib
import functools
import importlib.util
import shutil
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import palt_sm as palt

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import oracle
from families.user.printed import PRINTED

FAMILIES = ("weibull", "loglogistic")
TRUTH = {"shape": 1.5, "scale": 1.0, "accel": 2.0}
END = {"weibull": 0.8, "loglogistic": 1.25}  # about 30% censored


def user_time():
    return os.times().user


def timer(work, calls=1, clock=time.perf_counter):
    """A function that gives the mean time of some calls, and the last one's result."""

    def timed():
        began = clock()
        for _ in range(calls):
            result = work()
        return (clock() - began) / calls, result

    return timed


def race(ours, theirs, turns):
    """Run two timers in turn, so that both meet the same load. Give the turn of median ratio."""
    rounds = sorted(((ours(), theirs()) for _ in range(turns)), key=lambda r: r[0][0] / r[1][0])
    return rounds[turns // 2]


def peak_memory(work):
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(work, against, ours, theirs, least=None, most=None, unit="ms"):
    """Print how many times faster we are (`least`), or how many times more we need (`most`)."""
    ratio, sign, target = (
        (theirs / ours, ">=", least) if most is None else (ours / theirs, "<=", most)
    )
    verdict = "met" if (ratio >= least if most is None else ratio <= most) else "MISSED"
    ours, theirs = (value * (1e3 if unit == "ms" else 1) for value in (ours, theirs))
    print(
        f"{work:42} {ours:9.2f} {unit} | {against:22} {theirs:10.2f} {unit} | "
        f"{ratio:7.2f} {sign} {target:<4g} {verdict}",
        flush=True,
    )


def agree(ours, theirs, tolerance=1e-3):
    if not abs(ours - theirs) < tolerance:
        raise SystemExit(f"The answers differ: {ours} against {theirs}")


def installed(name):
    found = shutil.which(name) if name == "Rscript" else importlib.util.find_spec(name)
    if not found:
        print(f"({name} is not installed)")
    return bool(found)


@contextlib.contextmanager
def survreg(frames, family, function="survreg"):
    """A timer of R's calls on these frames, which gives the last log-likelihood as its result."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        pd.concat(frame.assign(run=i) for i, frame in enumerate(frames)).to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name("survreg.R"), path, family, function]
        with subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as r:

            def timed():
                print(file=r.stdin, flush=True)
                return tuple(map(float, r.stdout.readline().split()))

            timed()  # waits until R has read the data
            yield timed


def two_groups(family, units):
    return palt.ConstantStressPlan((units // 2, units // 2), palt.TypeI(END[family]))


def one_step(family):
    return palt.StepStressPlan(
        150, change_time=0.6 * END[family], censoring=palt.TypeI(1.3 * END[family])
    )


def finished(model):
    result = model.fit()
    result.cov_params()
    return result


def from_formula(data, family, **options):
    return finished(
        palt.ConstantStressPALT.from_formula(
            "time ~ 1", data, stress="stress", status="failed", family=family, **options
        )
    )


def step_from_formula(data, family):
    options = {"change_time": one_step(family).change_time, "status": "failed", "family": family}
    return finished(palt.StepStressPALT.from_formula("time ~ 1", data, **options))


def surpyval_fitter(family):
    import surpyval

    return surpyval.AFT({"weibull": surpyval.Weibull, "loglogistic": surpyval.LogLogistic}[family])


def surpyval_fit(data, family):
    fit = surpyval_fitter(family).fit_from_df(
        data, x_col="time", c_col="censored", formula="stress"
    )
    fit.covariance()
    return fit


def surpyval_steps(family, *columns):
    """A timer of a fit to start-stop rows."""
    columns = [np.asarray(column) for column in columns]

    def work():
        fit = surpyval_fitter(family).fit_tvc(*columns)
        fit.covariance()
        return fit

    return timer(work)


def versus(work, against, ours, theirs, least, llf=float, turns=41):
    """Race a timed fit against a peer's, whose log-likelihood `llf` extracts."""
    (our_time, result), (their_time, fit) = race(ours, theirs, turns)
    agree(result.llf, llf(fit))
    show(work, against, our_time, their_time, least=least)


def small(family):
    data = two_groups(family, 150).simulate(family, TRUTH, 0)
    time, failed, stress = (data[name].to_numpy() for name in data)

    def arrays():
        return finished(palt.ConstantStressPALT(time, stress=stress, status=failed, family=family))

    if installed("Rscript"):
        with survreg([data] * 50, family) as theirs:
            versus(f"150 units, arrays, {family}", "survreg", timer(arrays, 50), theirs, 1.2)
    ours, work = timer(lambda: from_formula(data, family), 50), f"150 units, formula, {family}"
    if installed("lifelines"):
        import lifelines

        fitter = (
            lifelines.WeibullAFTFitter if family == "weibull" else lifelines.LogLogisticAFTFitter
        )
        theirs = timer(lambda: fitter().fit(data, "time", "failed", formula="stress"))
        versus(work, "lifelines", ours, theirs, 25, lambda fit: fit.log_likelihood_)
    if installed("surpyval"):
        marked = data.assign(censored=1 - failed)
        theirs = timer(lambda: surpyval_fit(marked, family))
        versus(work, "surpyval", ours, theirs, 25, lambda fit: fit.log_likelihood)


def step(family):
    if not installed("surpyval"):
        return
    data, change = one_step(family).simulate(family, TRUTH, 0), one_step(family).change_time
    late = data["time"] > change
    before = data.assign(
        start=0.0, time=data["time"].clip(upper=change), failed=data["failed"] * ~late, z=0.0
    )
    spells = pd.concat([before, data[late].assign(start=change, z=1.0)]).sort_index(kind="stable")
    columns = [spells.index, spells["start"], spells["time"], 1 - spells["failed"], spells[["z"]]]
    ours = timer(lambda: step_from_formula(data, family), 30)
    work, peer = f"step stress, 150 units, {family}", surpyval_steps(family, *columns)
    versus(work, "surpyval fit_tvc", ours, peer, 10, lambda fit: fit.log_likelihood)


def large(family):
    million, ten = (
        two_groups(family, n).simulate(family, TRUTH, 0).sample(frac=1, random_state=0)
        for n in (10**6, 10**7)
    )
    one, many = (functools.partial(from_formula, data, family) for data in (million, ten))
    (ours, _), (longer, _) = race(timer(one, 10), timer(many, 4), 5)
    if installed("Rscript"):
        with survreg([million], family) as peer:
            (beside, result), (theirs, llf) = race(timer(one, 5), peer, 3)
        agree(result.llf, llf)
        show(f"a million units, {family}", "survreg", beside, theirs, least=30)
    show(
        f"a million units, memory, {family}", "the limit", peak_memory(one), 300, most=1, unit="MB"
    )
    show(f"ten million units, {family}", "a million", longer, ours, most=12)
    (ours, _), (longer, _) = race(timer(one, 10, user_time), timer(many, 1, user_time), 5)
    show(f"the same, outside the kernel, {family}", "a million", longer, ours, most=12)
    show(
        f"ten million units, memory, {family}",
        "a million",
        peak_memory(many),
        peak_memory(one),
        most=12,
        unit="MB",
    )


def large_wrapped():
    """A threshold or a weak share on a million units, with data that have one or have none."""
    plan = palt.ConstantStressPlan((500_000, 500_000), palt.TypeI(1.2))
    for wrapper, family, shape, added in [
        *(
            (palt.Threshold, "weibull", shape, [0.3])
            for shape in (4, 2.5, 1.5, 1.2, 1.1, 1.03, 1, 0.8, 0.5)
        ),
        *((palt.Threshold, "weibull", shape, []) for shape in (2.5, 1.2, 0.8)),
        (palt.Threshold, "exponential", None, [0.3]),
        *((palt.Threshold, "lognormal", 0.8, added) for added in ([0.3], [])),
        *((palt.LimitedFailure, "weibull", 1.5, added) for added in ([0.3], [])),
    ]:
        truth = [1, *added, 2] if shape is None else [shape, 1, *added, 2]
        data = plan.simulate(wrapper(family) if added else family, truth, 0)
        data = data.sample(frac=1, random_state=0)  # a sample of sorted rows is more like the whole
        fits = (functools.partial(from_formula, data, f) for f in (wrapper(family), family))
        (ours, _), (base, _) = race(*(timer(fit, clock=time.process_time) for fit in fits), 3)
        work = f"{wrapper.__name__}, {family} {shape}, {'true' if added else 'absent'}"
        show(work, "the plain family", ours, base, most=5)


def many_factors():
    """A fit and its summary, which tests every factor, on 2,000 units."""

    def work(stepped, count):
        truth, changes = [1.5, 1, *np.linspace(1, 4, count)[1:]], np.linspace(0.2, 0.55, count)[1:]
        if stepped:
            plan = palt.StepStressPlan(2000, change_time=list(changes))
            model, options = palt.StepStressPALT, {"change_time": changes}
        else:
            plan = palt.ConstantStressPlan((2000 // count,) * count, palt.TypeI(1.0))
            model, options = palt.ConstantStressPALT, {"stress": "stress"}
        options |= {"data": plan.simulate("weibull", truth, 0), "status": "failed"}
        return lambda: model.from_formula("time ~ 1", **options).fit().summary()

    for name, few, many, most in (("steps", 4, 40, 40), ("groups", 10, 100, 25)):
        small, large, largest = (work(name == "steps", count) for count in (few, many, 200))
        (ours, _), (base, _) = race(timer(large), timer(small, 5), 5)
        show(f"{many} {name}", f"{few} {name}", ours, base, most=most)
        show(f"200 {name}", "the limit", timer(largest)()[0], 30, most=1, unit="s")
        show(f"200 {name}, memory", "the limit", peak_memory(largest), 500, most=1, unit="MB")


def scheduled(table, units=150, **options):
    """A Weibull test under a power law, and the work of reading its schedule and fitting it."""
    end = options.pop("end", 1.0)
    plan = palt.VaryingStressPlan(
        "np.log(volts)", palt.Schedule(table, **options), units, palt.TypeI(end)
    )
    data = plan.simulate("weibull", [np.log(end) + 1, -2, 1.5], 0)
    return data, lambda: finished(
        palt.VaryingStressALT.from_formula(
            "time ~ np.log(volts)", data, schedule=palt.Schedule(table, **options), status="failed"
        )
    )


def schedules():
    def logged(readings):
        time = np.arange(readings) / readings
        noise = np.random.default_rng(0).normal(0, 0.05, readings)
        return scheduled({"time": time, "volts": 1 + 2 * time + noise})[1]

    few, many = logged(10**4), logged(10**5)
    (ours, _), (base, _) = race(timer(many), timer(few, 5), 7)
    show("100,000 readings", "10,000", ours, base, most=12)
    show("the same, memory", "10,000", peak_memory(many), peak_memory(few), most=12, unit="MB")

    # Within a few cycles the law is barely identified, so both sides get a second history.
    def cycled(cycles):
        table = {"group": [0, 0, 1, 1], "time": [0, 0.6] * 2, "volts": [1, 2, 2, 3]}
        return scheduled(table, (75, 75), period=1, by="group", end=cycles)[1]

    (ours, _), (base, _) = race(timer(cycled(10**6), 10), timer(cycled(10), 10), 21)
    show("a million cycles", "ten", ours, base, most=1.05)


def steps_under_a_law():
    for count, units in ((6, 150), (500, 150), (6, 5000)) if installed("surpyval") else ():
        edges, level = np.arange(count + 1) / count, np.log(np.linspace(1, 3, count))
        schedule = palt.Schedule({"time": edges[:-1], "x": level})
        plan = palt.VaryingStressPlan("x", schedule, units, palt.TypeI(1.0))
        data = plan.simulate("weibull", [1, -2, 1.5], 0)
        time, failed = data["time"].to_numpy(), data["failed"].to_numpy()
        unit, step = np.nonzero(time[:, None] > edges[:-1])
        stop = np.minimum(time[unit], edges[step + 1])
        censored = 1 - failed[unit] * (stop == time[unit])
        peer = surpyval_steps("weibull", unit, edges[step], stop, censored, level[step, None])
        options = {"schedule": schedule, "terms": "x", "status": failed}
        ours = timer(lambda t=time, o=options: finished(palt.VaryingStressALT(t, **o)), 10)
        work = f"{count} steps under a law, {units:,} units"
        versus(work, "surpyval fit_tvc", ours, peer, 20, lambda fit: fit.log_likelihood, 21)


def causes():
    truth = {"a:shape": 0.8, "a:scale": 2, "a:accel": 5, "b:shape": 3, "b:scale": 1, "b:accel": 1.5}
    for units, calls in ((150, 30), (200_000, 1)):
        data = two_groups("weibull", units).simulate("weibull", truth, 0)
        alone = [data.assign(failed=data["cause"] == cause) for cause in "ab"]
        ours = timer(functools.partial(from_formula, data, "weibull", cause="cause"), calls)
        apart = timer(lambda d=alone: sum(from_formula(table, "weibull").llf for table in d), calls)
        (ours, result), (base, llf) = race(ours, apart, 11)
        agree(result.llf, llf)
        show(f"two causes, {units:,} units", "a fit for each", ours, base, most=2)


def features():
    truth = {f"{c}:{k}": v for c in "ab" for k, v in (TRUTH | {"scale": 1.6}).items()}
    plan = palt.ConstantStressPlan((60, 60), palt.Inspections([0.25, 0.5, 0.75, 1]))
    seen = plan.simulate("weibull", truth, 0)

    def inspected(**cause):
        return from_formula(seen, "weibull", last_ok="last_ok", **cause)

    def b10(method, **cause):
        return solar(**cause).fit().quantile(0.1, method=method)

    def forecast(rows):
        fleet = {"time": np.random.default_rng(0).uniform(0, 4, rows), "step": np.ones(rows, int)}
        return timer(lambda: solar().fit().future_failures(0.5, fleet), clock=time.process_time)

    for work, job, most, turns in [
        ("a profile", functools.partial(b10, "profile"), 5, 5),
        ("a calibrated interval", functools.partial(b10, "calibrated"), 10, 1),
        ("an inspected fit", inspected, 6, 11),
        ("its bootstrap", lambda **cause: inspected(**cause).bootstrap(200, rng=0), 15, 5),
    ]:
        jobs = functools.partial(job, cause="cause"), job
        (ours, _), (base, _) = race(*(timer(j, clock=time.process_time) for j in jobs), turns)
        show(f"two causes: {work}", "one cause", ours, base, most=most)
    (ours, _), (base, _) = race(forecast(100_000), forecast(10), 1)
    show("a forecast for 100,000 ages", "for 10", ours, base, most=10)


def study(family):
    if not installed("Rscript"):
        return
    plan = two_groups(family, 150)
    frames = [plan.simulate(family, TRUTH, seed) for seed in range(1000)]
    mean = np.mean([from_formula(frame, family).params["accel"] for frame in frames])
    for function, target in (("survreg", 50), ("survreg.fit", 5)):
        ours = timer(lambda: palt.study(plan, family, TRUTH, 1000, rng=0), 10)
        with survreg(frames, family, function) as peer:
            (ours, out), (theirs, llf) = race(ours, peer, 7)
        agree(from_formula(frames[-1], family).llf, llf)
        agree(out.table.loc["accel", "mean"], mean, 0.05)
        show(f"study of 1,000, {family}", f"{function} loop", ours, 1000 * theirs, least=target)


def bootstrap(family):
    data = two_groups(family, 150).simulate(family, TRUTH, 0)
    fits = (
        from_formula(data, family),
        step_from_formula(one_step(family).simulate(family, TRUTH, 0), family),
    )
    (ours, limits), (slower, _) = race(
        *(timer(lambda r=r: r.bootstrap(1000, rng=0).conf_int(method="bca"), 3) for r in fits), 9
    )
    show(f"step-stress bootstrap, {family}", "constant stress", slower, ours, most=3)
    if installed("surpyval"):
        fit = surpyval_fit(data.assign(censored=1 - data["failed"]), family)
        name = fit.parameter_names[-1]
        theirs, ends = timer(
            lambda: fit.param_cb(name, method="bootstrap", n_boot=1000, random_state=0)
        )()
        agree(np.abs(np.log(limits.loc["accel"]) - ends).max(), 0, 0.1)
        show(f"bootstrap of 1,000, {family}", "surpyval", ours, theirs, least=300)


def families():
    def run(family, calls):
        at_use = oracle.TYPICAL[family]
        end = oracle.quantile(family, at_use.values(), 0.7) / np.sqrt(2)
        plan = palt.ConstantStressPlan((75, 75), palt.TypeI(float(end)))
        return timer(
            lambda: palt.study(plan, family, at_use | {"accel": 2}, 1000, rng=0, progress=False),
            calls,
        )

    for family in list(oracle.TYPICAL)[1:]:
        most = 40 if family == "topp_leone_ik" else 10
        (ours, _), (base, _) = race(run(family, 1), run("weibull", 5), 5)
        show(f"study of 1,000, {family}", "the Weibull's", ours, base, most=most)


def solar(**options):
    data = palt.datasets.load("solar_lighting")
    return palt.StepStressPALT.from_formula(
        "time ~ 1", data, change_time=5, status="failed", **options
    )


def calibrated():
    model = solar()
    ours = timer(lambda: model.fit().acceleration(method="calibrated", progress=False))
    (ours, _), (base, _) = race(ours, timer(lambda: model.fit().bootstrap(1000), 5), 5)
    show("a calibrated interval", "a bootstrap of 1,000", ours, base, most=30)
    script = Path(__file__).parents[2] / "docs/examples/quickstart.py"
    with tempfile.TemporaryDirectory() as folder:
        run = timer(
            lambda: subprocess.run(
                [sys.executable, script], cwd=folder, check=True, capture_output=True
            )
        )
        show(
            "the quickstart",
            "the limit",
            np.median([run()[0] for _ in range(3)]),
            15,
            most=1,
            unit="s",
        )


def emcee_rate(time, failed):
    """Its least effective draws a second on the solar lights, and its median factor."""
    import emcee

    before, after, late = np.minimum(time, 5), np.maximum(time - 5, 0), failed @ (time > 5)

    def log_density(x):
        (log_shape, log_scale, log_accel), shape = x.T, np.exp(x[:, 0])
        log_u = np.log(before + np.exp(log_accel)[:, None] * after)
        z = shape[:, None] * (log_u - log_scale[:, None])
        like = (z - log_u) @ failed + failed.sum() * log_shape + late * log_accel - np.exp(z).sum(1)
        return like + 2 * log_shape - shape - (log_accel - np.log(5)) ** 2 / 2

    sampler = emcee.EnsembleSampler(32, 3, log_density, vectorize=True)
    start = np.random.default_rng(0).normal([0.2, 2, 2.3], 0.1, (32, 3))
    seconds = timer(lambda: sampler.run_mcmc(start, 3000))()[0]
    draws = sampler.get_chain(discard=300, flat=True)
    ess = len(draws) / sampler.get_autocorr_time(discard=300, quiet=True).max()
    return seconds / ess, np.exp(np.median(draws[:, 2]))


def bayes():
    model, priors = solar(), {"shape": stats.gamma(2), "accel": stats.lognorm(1, scale=5)}
    ours = timer(lambda: model.fit_bayes(priors, rng=0), 5)
    (seconds, found), (base, _) = race(ours, timer(lambda: model.fit().bootstrap(1000), 5), 9)
    show("a posterior", "a bootstrap of 1,000", seconds, base, most=5)
    show("1,000 effective draws", "its least", 1000, found.ess.min(), least=1, unit="  ")
    if installed("emcee"):
        failed = palt.datasets.load("solar_lighting")["failed"].to_numpy(float)
        (seconds, found), (theirs, median) = race(ours, lambda: emcee_rate(model.endog, failed), 5)
        agree(found.params["accel"], median, 0.6)
        show(
            "1,000 effective draws",
            "emcee",
            1e3 * seconds / found.ess.min(),
            1e3 * theirs,
            least=10,
        )

    def run(count):
        plan = two_groups("weibull", 40)
        return palt.study(plan, "weibull", TRUTH, count, rng=0, priors=priors, progress=False)

    show(
        "a study of 1,000 posteriors",
        "a minute",
        timer(lambda: run(1000))()[0],
        60,
        most=1,
        unit="s",
    )
    show(
        "the same, memory",
        "200 of them",
        *map(peak_memory, (lambda: run(1000), lambda: run(200))),
        most=1.5,
        unit="MB",
    )


def schemes():
    def run(scheme):
        plan = palt.ConstantStressPlan((75, 75), scheme)
        return timer(lambda: palt.study(plan, "weibull", TRUTH, 1000, rng=0), 3)

    spread = [1] * 25 + [0] * 25
    limits, tenths = {"deadline": 1.0, "min_failures": 30}, np.arange(1, 10) / 10
    for name, scheme in {
        "generalised progressive hybrid": palt.Progressive(spread, **limits),
        "unified progressive hybrid": palt.Progressive([*spread[::-1]], **limits, min_time=0.8),
        "progressive Type-I": palt.TypeI(1.0, removals=dict.fromkeys(tenths, 2)),
    }.items():
        (ours, _), (base, _) = race(run(scheme), run(palt.TypeII(50)), 7)
        show(f"study of 1,000, {name}", "Type-II", ours, base, most=2)
    for name, scheme in {
        "progressive hybrid": palt.Progressive(spread, deadline=1.0),
        "adaptive": palt.Progressive(spread, adapt_at=0.3),
        "random removals": palt.RandomRemovals(50, 0.1),
        "ten inspections": palt.Inspections(np.arange(1, 11) / 10, withdraw=0.05),
    }.items():
        (ours, _), (base, _) = race(run(scheme), run(palt.TypeII(50)), 7)
        show(f"study of 1,000, {name}", "Type-II", ours, base, most=3)

    def best(groups, scheme):
        plan, truth = (
            palt.ConstantStressPlan((30,) * groups, scheme),
            [1.5, 1, *np.linspace(1, 4, groups)[1:]],
        )
        return timer(lambda: palt.optimize_plan(plan, "weibull", truth, "units"))

    for scheme in (palt.TypeI(0.8), palt.TypeII(share=0.6)):
        (ours, _), (base, _) = race(best(10, scheme), best(3, scheme), 7)
        show(f"the units of 10 groups, {type(scheme).__name__}", "3 groups", ours, base, most=5)


def information():
    """The expected information of 40 units in a step test, under each progressive scheme."""

    def run(scheme, change):
        def work():
            return palt.StepStressPlan(40, censoring=scheme, **change).information("weibull", TRUTH)

        return timer(work)

    spread, limits = [1] * 10 + [0] * 20, {"deadline": 1.0, "min_failures": 15}
    for change in {"change_time": 0.5}, {"change_after": 10}:
        for name, scheme in {
            "progressive": palt.Progressive(spread),
            "generalised hybrid": palt.Progressive(spread, **limits),
            "unified hybrid": palt.Progressive(spread[::-1], **limits, min_time=0.8),
            "progressive Type-I": palt.TypeI(1.0, withdraw={0.3: 0.1, 0.6: 0.1}),
        }.items():
            (ours, _), (base, _) = race(run(scheme, change), run(palt.TypeII(30), change), 5)
            print(f"{name}, {change}: {1e3 * ours:.1f} ms, {ours / base:.1f} times Type-II's")


def predictions():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.random(2000), "time": rng.weibull(1.5, 2000)})
    for family in ("weibull", "gen_half_logistic_scaled"):
        result = palt.ConstantStressALT.from_formula("time ~ x", data, family=family).fit()
        mean, median = (
            timer(lambda r=result, w=w: r.predict(which=w), 5) for w in ("mean", "median")
        )
        (ours, _), (base, _) = race(mean, median, 9)
        show(f"2,000 means, {family}", "the medians", ours, base, most=10)

    def fleet(units, nrep=1000, **options):
        time = np.r_[np.linspace(0.2, 0.95, 8), 1, np.linspace(0.1, 0.9, 12), 1]
        rows = {
            "status": time < 1,
            "stress": np.arange(22) > 8,
            "freq_weights": np.where(time < 1, 1, units),
        }
        result = palt.ConstantStressPALT(time, **rows).fit()
        return timer(lambda: result.bootstrap(nrep, progress=False, **options))

    (ours, _), (base, _) = race(fleet(4 * 10**6), fleet(100), 5)
    show("a bootstrap of 8 million units", "200 units", ours, base, most=2)
    (ours, _), (base, _) = race(fleet(4 * 10**6, rng=0, by_failures=True), fleet(100), 5)
    show("the same, seeded by failures", "200 units", ours, base, most=2)
    show(
        "the same, seeded by units",
        "200 units",
        50 * fleet(4 * 10**6, 20, rng=0)()[0],
        base,
        most=2,
    )


def own_families():
    """A family as printed against the built-in one, and scipy's slowest common one."""

    def profile(family):
        result = solar(family=family).fit()
        return timer(lambda: result.quantile(0.1, method="profile"))

    (ours, _), (base, _) = race(profile(PRINTED["gompertz"]), profile("gompertz"), 3)
    show("B10 profile, printed Gompertz", "the built-in's", ours, base, most=10)
    time = stats.gengamma(10, 0.6).ppf((np.arange(23) + 0.5) / 23)
    fit = timer(lambda: palt.ConstantStressALT(time, family=stats.gengamma).fit())
    show("scipy's gengamma, 23 units", "a second", fit()[0], 1.0, most=1)


def replicates():
    def run(count, n_jobs=1):
        return palt.study(
            two_groups("weibull", 150),
            "weibull",
            TRUTH,
            count,
            rng=0,
            n_jobs=n_jobs,
            progress=False,
        )

    (one, serial), (two, parallel) = race(
        *(timer(functools.partial(run, 10**6, n)) for n in (1, 2)), 3
    )
    pd.testing.assert_frame_equal(serial.table, parallel.table)
    show("a million replicates, two workers", "one worker", two, one, least=1.6)
    growth = peak_memory(lambda: run(10**6)) - peak_memory(lambda: run(10**4))
    show(
        "a million replicates, memory growth",
        "the estimates",
        growth,
        serial.estimates.to_numpy().nbytes / 1e6,
        most=1.5,
        unit="MB",
    )


def planning():
    plan = palt.StepStressPlan(36, change_after=10, censoring=palt.TypeII(share=0.8))
    ours, best = timer(
        lambda: palt.optimize_plan(plan, "truncated_logistic", {"accel": 3.5, "mu": 3, "sigma": 2}),
        5,
    )()
    agree(best.optimum, 0.53774, 1e-5)
    show("optimal truncated logistic plan", "a second", ours, 1, most=1)


def imports():
    """Both imports in one process, so that both meet the same load: ours includes theirs."""
    compileall.compile_dir(Path(palt.__file__).parent, quiet=1)  # as an install does
    code = (
        "from time import perf_counter as now; a = now(); import statsmodels.base.model; "
        "b = now(); import palt_sm; print(now() - a, b - a)"
    )
    runs = [subprocess.check_output([sys.executable, "-c", code]).split() for _ in range(9)]
    ours, theirs = sorted(np.array(runs, float), key=lambda run: run[0] / run[1])[4]
    show("import palt_sm", "statsmodels.base.model", ours, theirs, most=1.15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    by_family, once = (
        [small, step, large, study, bootstrap],
        [families, own_families, replicates, planning, imports],
    )
    once += [
        large_wrapped,
        many_factors,
        schedules,
        steps_under_a_law,
        causes,
        features,
        calibrated,
        bayes,
        schemes,
        information,
        predictions,
    ]
    for section in by_family + once:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for arguments in [(family,) for family in FAMILIES] if section in by_family else [()]:
                section(*arguments)
