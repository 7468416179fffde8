"""Time palt_sm beside each peer that is installed, on the same work, with one BLAS thread.

    python tests/benchmarks/speed.py [section ...]

The peers are R's survreg (Debian: r-base-core, r-cran-survival), lifelines and surpyval. Each time
is the best of several rounds, includes the covariance, and counts only if the answers agree.
"""

import os

for _name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_name] = "1"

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

import palt_sm as palt

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
import oracle

FAMILIES = ("weibull", "loglogistic")
TRUTH = {"shape": 1.5, "scale": 1.0, "accel": 2.0}
END = {"weibull": 0.8, "loglogistic": 1.25}  # about 30% censored


def seconds(work, rounds=7, calls=1):
    """The best time a call, and the call's result."""
    best = np.inf
    for _ in range(rounds):
        began = time.perf_counter()
        for _ in range(calls):
            result = work()
        best = min(best, (time.perf_counter() - began) / calls)
    return best, result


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


def survreg(frames, family, function="survreg", rounds=3):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data.csv"
        pd.concat(frame.assign(run=i) for i, frame in enumerate(frames)).to_csv(path, index=False)
        command = [
            "Rscript",
            Path(__file__).with_name("survreg.R"),
            path,
            family,
            function,
            str(rounds),
        ]
        return map(
            float,
            subprocess.run(command, capture_output=True, text=True, check=True).stdout.split(),
        )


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


def from_formula(data, family):
    return finished(
        palt.ConstantStressPALT.from_formula(
            "time ~ 1", data, stress="stress", status="failed", family=family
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


def small(family):
    data = two_groups(family, 150).simulate(family, TRUTH, 0)
    time, failed, stress = (data[name].to_numpy() for name in data)
    ours, result = seconds(
        lambda: finished(
            palt.ConstantStressPALT(time, stress=stress, status=failed, family=family)
        ),
        calls=200,
    )
    if installed("Rscript"):
        theirs, llf = survreg([data] * 200, family, rounds=7)
        agree(result.llf, llf)
        show(f"150 units, arrays, {family}", "survreg", ours, theirs, least=1)
    ours, result = seconds(lambda: from_formula(data, family), calls=200)
    if installed("lifelines"):
        import lifelines

        fitter = {
            "weibull": lifelines.WeibullAFTFitter,
            "loglogistic": lifelines.LogLogisticAFTFitter,
        }[family]
        theirs, fit = seconds(lambda: fitter().fit(data, "time", "failed", formula="stress"))
        agree(result.llf, fit.log_likelihood_)
        show(f"150 units, formula, {family}", "lifelines", ours, theirs, least=25)
    if installed("surpyval"):
        marked = data.assign(censored=1 - failed)
        theirs, fit = seconds(lambda: surpyval_fit(marked, family))
        agree(result.llf, fit.log_likelihood)
        show(f"150 units, formula, {family}", "surpyval", ours, theirs, least=25)


def step(family):
    data, change = one_step(family).simulate(family, TRUTH, 0), one_step(family).change_time
    ours, result = seconds(lambda: step_from_formula(data, family), calls=100)
    if installed("surpyval"):
        late = data["time"] > change
        before = data.assign(
            start=0.0, time=data["time"].clip(upper=change), failed=data["failed"] * ~late, z=0.0
        )
        spells = pd.concat([before, data[late].assign(start=change, z=1.0)]).sort_index(
            kind="stable"
        )
        columns = [
            spells.index,
            spells["start"],
            spells["time"],
            1 - spells["failed"],
            spells[["z"]],
        ]
        columns = [np.asarray(column) for column in columns]

        def work():
            fit = surpyval_fitter(family).fit_tvc(*columns)
            fit.covariance()
            return fit

        theirs, fit = seconds(work)
        agree(result.llf, fit.log_likelihood)
        show(f"step stress, 150 units, {family}", "surpyval fit_tvc", ours, theirs, least=10)


def large(family):
    data = two_groups(family, 10**6).simulate(family, TRUTH, 0).sample(frac=1, random_state=0)
    ours, result = seconds(lambda: from_formula(data, family), 5)
    memory = peak_memory(lambda: from_formula(data, family))
    if installed("Rscript"):
        theirs, llf = survreg([data], family)
        agree(result.llf, llf)
        show(f"a million units, {family}", "survreg", ours, theirs, least=8)
    show(f"a million units, memory, {family}", "the limit", memory, 300, most=1, unit="MB")
    data = two_groups(family, 10**7).simulate(family, TRUTH, 0).sample(frac=1, random_state=0)
    show(
        f"ten million units, {family}",
        "a million",
        seconds(lambda: from_formula(data, family), 3)[0],
        ours,
        most=12,
    )
    more = peak_memory(lambda: from_formula(data, family))
    show(f"ten million units, memory, {family}", "a million", more, memory, most=12, unit="MB")


def study(family):
    plan = two_groups(family, 150)
    ours, out = seconds(lambda: palt.study(plan, family, TRUTH, 1000, rng=0))
    if installed("Rscript"):
        frames = [plan.simulate(family, TRUTH, seed) for seed in range(1000)]
        agree(
            out.table.loc["accel", "mean"],
            np.mean([from_formula(f, family).params["accel"] for f in frames]),
            0.05,
        )
        for function, target in (("survreg", 30), ("survreg.fit", 5)):
            theirs, llf = survreg(frames, family, function)
            agree(from_formula(frames[-1], family).llf, llf)
            show(f"study of 1,000, {family}", f"{function} loop", ours, 1000 * theirs, least=target)


def bootstrap(family):
    data = two_groups(family, 150).simulate(family, TRUTH, 0)
    result = from_formula(data, family)
    ours, limits = seconds(lambda: result.bootstrap(1000, rng=0).conf_int(method="bca"))
    stepped = step_from_formula(one_step(family).simulate(family, TRUTH, 0), family)
    slower = seconds(lambda: stepped.bootstrap(1000, rng=0).conf_int(method="bca"))[0]
    show(f"step-stress bootstrap, {family}", "constant stress", slower, ours, most=3)
    if installed("surpyval"):
        fit = surpyval_fit(data.assign(censored=1 - data["failed"]), family)
        theirs, ends = seconds(
            lambda: fit.param_cb(
                fit.parameter_names[-1], method="bootstrap", n_boot=1000, random_state=0
            ),
            1,
        )
        agree(np.abs(np.log(limits.loc["accel"]) - ends).max(), 0, 0.1)
        show(f"bootstrap of 1,000, {family}", "surpyval", ours, theirs, least=300)


def families():
    def run(family):
        own = oracle.TYPICAL[family]
        end = oracle.quantile(family, own.values(), 0.7) / np.sqrt(2)
        plan = palt.ConstantStressPlan((75, 75), palt.TypeI(float(end)))
        return seconds(
            lambda: palt.study(plan, family, own | {"accel": 2}, 1000, rng=0, progress=False), 3
        )[0]

    base = min(run("weibull"), run("weibull"))
    for family in list(oracle.TYPICAL)[1:]:
        show(f"study of 1,000, {family}", "the Weibull's", run(family), base, most=10)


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

    (one, serial), (two, parallel) = (
        seconds(lambda jobs=jobs: run(10**6, jobs), 1) for jobs in (1, 2)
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
    ours, best = seconds(
        lambda: palt.optimize_plan(plan, "truncated_logistic", {"accel": 3.5, "mu": 3, "sigma": 2})
    )
    agree(best.optimum, 0.53774, 1e-5)
    show("optimal truncated logistic plan", "a second", ours, 1, most=1)


def imports():
    def once(module):
        code = (
            f"import time; t = time.perf_counter(); import {module}; print(time.perf_counter() - t)"
        )
        return float(
            subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout
        )

    ours, theirs = np.min(
        [[once("palt_sm"), once("statsmodels.base.model")] for _ in range(9)], axis=0
    )
    show("import palt_sm", "statsmodels.base.model", ours, theirs, most=1.15)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    by_family, once = (
        [small, step, large, study, bootstrap],
        [families, replicates, planning, imports],
    )
    for section in by_family + once:
        if section.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            for arguments in [(family,) for family in FAMILIES] if section in by_family else [()]:
                section(*arguments)
