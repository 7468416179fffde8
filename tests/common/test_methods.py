"""Every public member answers, or refuses as the table says, and ignores no argument."""

import functools
import inspect
import re
from pathlib import Path

import calls
import numpy as np
import pandas as pd
import pytest
from calls import Unsupported, ask, members, parameters, same
from configurations import OPTIONS, Configuration, covering, schedule
from scipy import stats

import palt_sm as palt
from palt_sm._refusals import REFUSALS
from palt_sm.inference.predictions import Questions

REPLAYS = (
    "bootstrap",
    "gof",
    "checks",
    "prediction_interval",
    "future_failures",
    "time_to_failures",
)
CALIBRATION = {"nrep": 29, "rng": 1, "plan": "any", "n_jobs": 2, "progress": False}
# A p-value from few replays may repeat by chance. These are then tried until one changes it.
FURTHER = {"rng": range(2, 50), "nrep": (30, 100, 400)}
# These draw a condition once, so `at` adds nothing unless it was not tested.
CURVES = ("plot_probability", "plot_survival", "plot_hazard", "plot_density")


def kind_of(name):
    """Members in groups of like cost."""
    if name.startswith("plot") or name == "report":
        return name[:4]
    return "replay" if name in REPLAYS else "quick"


def answer_all(config, result, owner, folder, *kinds):
    names = [name for name in members(owner) if kind_of(name) in kinds]
    assert names
    for name in names:
        if name in ("f_test", "wald_test") and not result._fitted.has_supremum:
            with pytest.raises(palt.DataError, match="one in boundary"):
                getattr(owner, name)({result.params.index[0]: 0})
        elif parameters(owner, name) is None:
            ask(config, owner, name)
        elif inspect.signature(getattr(owner, name)).return_annotation == "NoReturn":
            with pytest.raises(NotImplementedError, match="Use"):
                getattr(owner, name)(**calls.arguments(config, result, owner, name, folder))
        else:
            answer = ask(config, owner, name, calls.arguments(config, result, owner, name, folder))
            assert answer is not None or name == "save"


@functools.cache
def posterior(config, result, draws=400):
    positive = result._spec.layout.positive
    vague = [stats.lognorm(0.7, scale=1.5) if up else stats.norm(0, 1) for up in positive]
    priors = dict(zip(result.params.index, vague)) | config.fixed(result.model)
    priors |= {name: stats.beta(3, 2) for name in priors if name.split(":")[-1] == "p"}
    return result.model.fit_bayes(priors, draws=draws, rng=0)


@functools.cache
def bootstrap(config, result):
    kind = "cases" if config.covariance == "cluster" else "parametric"
    return ask(config, result, "bootstrap", {"nrep": 19, "kind": kind, "rng": 0})


def test_results_answer(config, result, tmp_path):
    answer_all(config, result, result, tmp_path, "quick")


def test_an_estimator_that_is_not_defined_is_refused_by_name(config, result):
    for name in filter(config.refuses, OPTIONS["estimator"]):
        with pytest.raises(Unsupported, match=f"(?i)^(estimator='?{name}|another estimator=)"):
            config.fit(result.model, estimator=name)


@pytest.mark.one_in(12)
def test_results_plot(config, result, tmp_path):
    answer_all(config, result, result, tmp_path, "plot")


@pytest.mark.one_in(12)
def test_results_replay(config, result, tmp_path):
    answer_all(config, result, result, tmp_path, "replay")


def assert_no_code(folder):
    """A report's reader knows no Python: no keyword, module, repr or name of a coded level."""
    text = re.sub("<.*?>", " ", (folder / "report.html").read_text("utf-8").split("<body>")[1])
    assert not re.findall(r"\w=|\b(?:np|palt|scipy)\.|\[T\.|accel\[|&#x27;\w+&#x27;|\bnan\b", text)


@pytest.mark.one_in(20)
def test_results_report(config, result, tmp_path):
    answer_all(config, result, result, tmp_path, "repo")
    assert_no_code(tmp_path)


@pytest.mark.one_in(8)
def test_a_bootstrap_answers(config, result, tmp_path):
    if (replicates := bootstrap(config, result)) is not Unsupported:
        answer_all(config, result, replicates, tmp_path, "quick", "plot")


@pytest.mark.one_in(20)
def test_a_posterior_answers(config, result, tmp_path):
    answer_all(
        config, result, posterior(config, result), tmp_path, "quick", "replay", "plot", "repo"
    )
    assert_no_code(tmp_path)
    assert_like_results(config, result, "quick")
    assert_units_log_likelihoods_add_up(config, result)


def assert_units_log_likelihoods_add_up(config, result):
    found = ask(config, drawn := posterior(config, result), "to_arviz", {})
    if "own likelihood with counts" in config.features:
        assert not hasattr(found, "log_likelihood")
        return
    last = found["log_likelihood"]["life"][-1, -1]
    assert len(last) == result.nobs
    rows = last.to_series().groupby(last["row"].values, sort=False).sum()
    np.testing.assert_allclose(rows, result.model.loglikeobs(drawn.draws.iloc[-1]), 1e-7, 1e-9)


def working(config):
    rows = config.table().iloc[:3].assign(time=0.5, failed=0)
    return rows.drop(columns=["last_ok", "removed"], errors="ignore")


def shape_of(answer):
    """An answer's type, with the labels, names and types of its axes and values."""
    if hasattr(answer, "summary_frame"):
        parts = answer.summary_frame(), answer.conf_int(), answer.predicted, answer.se
        return [*map(shape_of, parts)]
    if not isinstance(answer, (pd.DataFrame, pd.Series)):
        return type(answer), np.shape(answer)
    table = pd.DataFrame(answer)
    return type(answer), [([*axis], axis.names) for axis in table.axes], [*table.dtypes]


def assert_like_results(config, result, kind):
    others = [o for o in (bootstrap(config, result), posterior(config, result)) if o != Unsupported]
    shared = {name for other in others for name in members(other)} & {*members(result)}
    for name in sorted(shared - {"model", "params", "save", "summary"}):
        if kind_of(name) != kind:
            continue
        shapes = []
        for owner in (owner for owner in (result, *others) if hasattr(owner, name)):
            given = parameters(owner, name) and calls.arguments(config, result, owner, name, None)
            if (answer := ask(config, owner, name, given)) is Unsupported:
                continue
            if name == "acceleration" and owner is result:
                answer = answer.drop(columns=["lr", "pvalue"])
            elif name == "predict" and hasattr(owner, "nrep"):
                answer = answer["estimate"].rename("median")
            shapes.append(shape_of(answer))
        assert all(shape == shapes[0] for shape in shapes), name


def test_like_calls_give_like_results():
    result = (config := Configuration("law", "two")).fit()
    for kind in ("quick", "replay"):
        assert_like_results(config, result, kind)


def test_like_calls_take_like_arguments():
    def listed(owner, name):
        left_out = {"nrep", "rng", "plan", "n_jobs", "progress"}
        left_out |= {"alpha", "method", "side"} if name == "predict" else set()
        left_out |= {"min_accel"} if other is drawn else set()
        taken = (p for p in parameters(owner, name).values() if p.name not in left_out)
        return {
            p.name: (p.kind == p.KEYWORD_ONLY or place, p.name == "method" or p.default)
            for place, p in enumerate(taken, 2)
        }

    result = (config := Configuration()).fit()
    for other in (bootstrap(config, result), drawn := posterior(config, result)):
        shared = {*members(other)} & {*members(result)} - {"summary"}
        assert shared > {name for name in vars(Questions) if name[0] != "_"} | {"get_prediction"}
        for name in (name for name in shared if parameters(other, name)):
            assert listed(other, name) == listed(result, name), name


def other_values(config, result, owner, name):
    """For each optional argument, the arguments that give it another value."""
    names, taken = result.params.index, parameters(owner, name)
    rows = working(config)
    unit = np.eye(len(names))[[names.get_loc(calls.stress_effect(result))]]
    method = {"Bootstrap": "percentile", "Posterior": "hpd"}.get(type(owner).__name__, "profile")
    untested = name == "acceleration" or (name in (*CURVES, "plot_life_stress") and config.has_law)
    alone = {
        "against": "probability",
        "alpha": 0.4,
        "at": config.use | ({"x": 0.7} if untested else {"lot": "b"}),
        "cause": "A",
        "column": names[0],
        "combine_terms": ["lot"],
        "cov_p": 4 * np.nan_to_num(result.cov_params().to_numpy()),
        "details": {"Product": "Relay"},
        "exog": rows,
        "extra_constraints": [("more", {names[-1]: 1})],
        "factor_labels": [*"xyz"],
        "float_format": "%.2f",
        "invcov": np.eye(1) * 7,
        "kind": "cases" if name == "bootstrap" else "martingale",
        "log_likelihood": False,
        "loss": "entropy",
        "method": method,
        "min_accel": 50,
        "name": next(n for n in names if n.endswith(("shape", "sigma", "power", ":c")) or n == "c"),
        "nrep": 12,
        "quantiles": [0.2],
        "r_matrix": unit,
        "requirement": (0.4, 0.6),
        "rng": 1,
        "rows": rows,
        "scale": 2.0,
        "side": "lower",
        "skip_single": True,
        "survived": 0.2,
        "time_unit": "days",
        "times": [0.25],
        "title": "Another",
        "use": config.use | {"x": 0.2},
        "use_f": True,
        "use_t": True,
        "warranty": 1.22,
        "which": "mean",
        "xname": [f"p{i}" for i in range(len(names))],
        "yname": "another",
    }
    unstressed = dict.fromkeys(["rows", "exog"], rows.drop(columns="x", errors="ignore"))
    unstressed["at"] = {key: value for key, value in config.use.items() if key != "x"}
    together = {
        "c": {"c": 2, "loss": "entropy"},
        "df_constraints": {"df_constraints": 3, "use_f": False},
        "other": {"r_matrix": unit, "other": unit[:, ::-1]},
        "q": {"which": "quantile", "q": 0.3},
        "schedule": {"schedule": schedule("stairs")}
        | {k: unstressed[k] for k in unstressed.keys() & taken},
        "time": {"which": "reliability", "time": 0.7},
    }
    if name == "stress_for":
        together |= {"q": {"q": 0.4}, "at": {"at": unstressed["at"] | {"lot": "b"}}}
    for argument, parameter in taken.items():
        if argument in CALIBRATION and "method" in taken:
            continue  # they have a check of their own
        if parameter.default is not parameter.empty and matters(config, name, argument):
            yield argument, together.get(argument) or {argument: alone[argument]}


def matters(config, name, argument):
    """Not if it says where or how work is done, or picks among things of which there is one."""
    return not (
        argument in ("ax", "n_jobs", "progress", "by_failures", "plan", "remove_data", "scalar")
        or argument in ("transform", "stress", "x", "separate", "vary", "between")
        or (argument == "at" and name in CURVES and not config.has_law)
        or (argument == "time_unit" and name == "plot_residuals")
        or (argument == "cause" and name == "acceleration" and config.causes == "shared")
        or (argument == "min_accel" and config.has_law)
        or (argument in ("method", "alpha") and name == "t_test_pairwise")
    )


def ignored_arguments(config, result, owner, name, folder):
    given = calls.arguments(config, result, owner, name, folder)
    if name == "stress_for" and "alpha" in given:  # an interval with an open end has no pivot
        given["alpha"] = 0.3
    if name == "future_failures":  # so many units that limits which are whole numbers must move
        given["rows"] = working(config).assign(
            time=0.4, **{"count" if config.counts else "freq_weights": 100_000}
        )
    if (first := calls.contents(ask(config, owner, name, given))) != [Unsupported]:
        for argument, other in other_values(config, result, owner, name):
            tries = [other, *({argument: value} for value in FURTHER.get(argument, ()))]
            if all(same(first, ask(config, owner, name, given | one), 1e-12) for one in tries):
                yield f"{type(owner).__name__}.{name}({argument}=)"


@pytest.mark.one_in(40)
def test_no_argument_is_ignored(config, result, tmp_path, monkeypatch):
    monkeypatch.setattr("palt_sm._canvas.add_fallback_fonts", lambda _: None)  # nothing is drawn
    if config.work > 2 or not result.converged:
        pytest.skip("This takes hundreds of calls, and a value that has no estimate cannot change")
    ignored = [
        argument
        for owner in (result, bootstrap(config, result), posterior(config, result))
        # Without standard errors, the results' limits are NaN whatever is asked.
        if owner is not Unsupported and not (owner is result and result.bse.isna().all())
        for name in members(owner)
        if parameters(owner, name) and name not in ("initialize", "get_nlfun", "report")
        for argument in ignored_arguments(config, result, owner, name, tmp_path)
    ]
    assert not ignored, " ".join(ignored)


def test_no_argument_of_a_report_is_ignored(tmp_path, monkeypatch):
    monkeypatch.setattr("palt_sm.reporting.page.plots", lambda *_: [])
    result = (config := Configuration()).fit()
    for owner in (result, posterior(config, result)):
        assert [*ignored_arguments(config, result, owner, "report", tmp_path)] == []


def test_the_options_of_calibration_reach_every_interval(tmp_path):
    result = (config := Configuration(history="law", causes="two")).fit()
    names = [n for n in members(result) if {"method", "nrep"} <= {*(parameters(result, n) or ())}]
    assert {"quantile", "conf_int", "summary", "report"} <= {*names}
    for name in names:
        given = calls.arguments(config, result, result, name, tmp_path) | {"method": "profile"}
        for option, value in CALIBRATION.items():
            with pytest.raises(palt.DataError, match=f"'{option}' goes with method='calibrated'"):
                getattr(result, name)(**given, **{option: value})


def test_every_two_options_meet():
    met = {
        (a, b) for config in covering() for a in vars(config).items() for b in vars(config).items()
    }
    options = [(name, value) for name, values in OPTIONS.items() for value in values]
    pairs = {(a, b) for a in options for b in options if a[0] != b[0]}
    assert {pair for pair in pairs - met if Configuration.plainest(pair).possible} == set()


def test_every_refusal_is_tried():
    assert {feature for config in covering() for feature in config.features} == {*REFUSALS}


def test_the_docs_list_the_refusals():
    page = (Path(__file__).parents[2] / "docs/api.md").read_text("utf-8").split("## Refused")[1]
    rows = re.findall(r"^\| [^|]+\| (`.*) \|$", page.split("\n## ")[0], re.M)
    listed = [re.findall("`([^`]+)`", names) for names in rows]
    assert listed == [[*names] for names, _ in REFUSALS.values()]
