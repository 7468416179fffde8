"""Each fast path gives what the general route does."""

import numpy as np
import pandas as pd
import pytest
from cases import all_four_models, build, sample
from configurations import Configuration
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import palt_sm as palt
from palt_sm.engine.life.mean import log_mean
from palt_sm.engine.likelihood import general, location_scale, pilot
from palt_sm.engine.likelihood.location_scale import LocationScaleLikelihood
from palt_sm.engine.solve import Status, newton
from palt_sm.engine.solve.matrices import MANY, by_elimination, eigen
from palt_sm.engine.solve.search import maximise
from palt_sm.engine.stress import scheduled
from palt_sm.families.jet import variable
from palt_sm.families.kernel import BUILT_IN
from palt_sm.families.scipy_families import ScipyFamily
from palt_sm.inference.predictions.question import at_conditions
from palt_sm.inference.replays.plan_reading import replay_of

STANDARD = [name for name, kernel in BUILT_IN.items() if kernel.standard]


@all_four_models
@pytest.mark.parametrize("family", STANDARD)
@pytest.mark.parametrize("few", [0, 10**6])
def test_derivatives_by_hand_equal_the_jets(few, family, kind, monkeypatch):
    monkeypatch.setattr(location_scale, "_FEW", few)
    data = sample(family, kind, 40).assign(n=np.arange(40) % 3 + 1)
    result = build(kind, data, family=family, freq_weights="n").fit()
    spec, rng = result._fitted.spec, np.random.default_rng(0)
    x = result._fitted.batch.x + rng.normal(size=(5, spec.layout.size)) * [
        [0.1],
        [0.3],
        [1],
        [2],
        [3],
    ]
    batch = replay_of(spec, None)[1].data(result._fitted.batch.x.repeat(5, 0), rng)
    for records, which in (
        (spec.data.records, np.zeros(5, int)),
        (batch, np.array([3, 0, 1, 4, 4])),
    ):
        with monkeypatch.context() as patch, np.errstate(all="ignore"):
            fast = records.likelihood(spec.layout)
            ours, values = fast(x, which), fast.values(x, which)
            patch.setattr(spec.layout.kernel, "standard", None)
            patch.setattr(scheduled, "_DENSE", 0)
            slow = records.likelihood(spec.layout)
            theirs = slow(x, which)
        assert type(fast) is LocationScaleLikelihood and type(slow) is general.Likelihood
        usable = theirs.finite()
        assert usable[:3].all()
        for mine, other in zip([values, *ours], [theirs.value, *theirs]):
            for a, b in zip(mine[usable], other[usable]):
                np.testing.assert_allclose(a, b, rtol=1e-9, atol=1e-10 * np.abs(b).max())


@pytest.mark.parametrize("family", ["burr12", "topp_leone_ik"])
@given(st.integers(0, 99), st.sampled_from([1, 3, 8]))
@np.errstate(all="ignore")
def test_densities_by_hand_equal_their_formulas(family, seed, spread):
    kernel, rng = BUILT_IN[family], np.random.default_rng(seed)
    for w, *shapes in rng.normal(0, spread, (40, 1 + len(kernel.shape_names), 1)):
        jets = [variable(value, k) for k, value in enumerate([w, *shapes])]
        ours, theirs = kernel.log_density(*jets), kernel._formula(*jets)
        size = np.abs([[1], theirs.v, *theirs.d.values()]).max()
        assert ours.v == pytest.approx(theirs.v, rel=1e-12, abs=1e-12)
        for mine, other in ((ours.d, theirs.d), (ours.h, theirs.h)):
            for key in other:
                assert mine[key] == pytest.approx(other[key], rel=1e-8, abs=1e-9 * size)


@pytest.mark.parametrize("family", STANDARD)
@pytest.mark.parametrize("formula", ["log_density", "log_survival"])
def test_a_threshold_by_hand_equals_its_formulas(family, formula, monkeypatch):
    kernel, rng = palt.Threshold(family)._kernel(), np.random.default_rng(0)
    shapes = rng.normal(size=(len(kernel.shape_names), 1, 200))
    w = shapes[-1] + np.exp(rng.uniform(-6, 1, 200))  # nearer, an exponential's terms cancel
    jets = [variable(value, k) for k, value in enumerate([w, *shapes])]
    assert kernel._standard(1.0, jets[0], jets[1:]) is not None
    ours = getattr(kernel, formula)(*jets)
    monkeypatch.setattr(kernel.inner, "standard", None)
    theirs = getattr(kernel, formula)(*jets)
    np.testing.assert_allclose(ours.v, theirs.v, rtol=1e-12, atol=1e-12)
    for mine, other in ((ours.d, theirs.d), (ours.h, theirs.h)):
        assert mine.keys() == other.keys()
        size = np.abs(np.broadcast_arrays(*other.values())).max(axis=0)
        assert all((np.abs(mine[key] - other[key]) <= 1e-9 * size).all() for key in other)


@pytest.mark.parametrize("family", [n for n, k in BUILT_IN.items() if k.log_mean(0.5) is not None])
@np.errstate(all="ignore")
def test_a_closed_mean_equals_its_integral(family):
    result = build("step", sample(family, "step", 60), family=family).fit()
    spec, x = result._fitted.spec, result._fitted.batch.x
    mean = at_conditions(spec, "mean", None, {"z": 0.4, "step": 2}).quantity
    for ours, theirs in zip(mean.one(x, 0), log_mean(spec.layout, x, mean.basis, mean.history)):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-8)


@pytest.mark.parametrize("link", ["time", "hazard"])
def test_means_in_proportion_equal_those_of_single_rows(link):
    data = sample("gompertz", "constant", 60)
    result = build("constant", data, family="gompertz", link=link).fit()
    each = [result.get_prediction(data[i : i + 1], "mean").summary_frame() for i in range(5)]
    pd.testing.assert_frame_equal(
        result.get_prediction(data[:5], "mean").summary_frame(), pd.concat(each)
    )


@pytest.mark.parametrize("family", ["weibull", "burr12", "topp_leone_ik"])
def test_running_ahead_takes_the_solvers_own_steps(family, monkeypatch):
    model, paths = build("step", sample(family, "step", 30), family=family), []
    for _ in range(2):
        paths.append(model.fit(retall=True, warn_convergence=False).mle_retvals["allvecs"][:9])
        monkeypatch.setattr(newton._Search, "run_ahead", lambda *args: args[3])
    np.testing.assert_allclose(*paths, rtol=1e-7)


def test_a_start_from_some_rows_changes_no_answer(monkeypatch):
    model = build("step", sample("weibull", "step", 4000))
    plain = model.fit()
    monkeypatch.setattr(pilot, "_ROWS", 450)
    assert pilot.pilot(model._spec.likelihood, general.UNIMODAL_OTHERWISE) is not None
    np.testing.assert_allclose(model.fit().params, plain.params, rtol=1e-9)


def test_a_start_from_some_rows_places_a_threshold(monkeypatch):
    time = 0.5 + np.random.default_rng(0).weibull(1.6, 20_000)
    model = palt.StepStressPALT(time, change_time=1.2, family=palt.Threshold("weibull"))
    plain = model.fit()
    monkeypatch.setattr(pilot, "_ROWS", 2000)
    start = pilot.pilot(model._spec.likelihood, general.UNIMODAL_OTHERWISE)
    np.testing.assert_allclose(model._spec.layout.natural(start)[0], plain.params, rtol=1e-5)


def by_sample(model, monkeypatch):
    """The fit with a sample of an eighth of the rows, which needs few passes over them all."""
    passes, evaluate = [], general.Likelihood.__call__

    def counted(self, x, which):
        passes.append(len(x) * (self is model._spec.likelihood))
        return evaluate(self, x, which)

    monkeypatch.setattr(general.Likelihood, "__call__", counted)
    monkeypatch.setattr(pilot, "_ROWS", int(model.nobs) // 8)
    monkeypatch.setattr(pilot, "_FEWEST", 100)
    found = model.fit(warn_convergence=False)
    assert 0 < sum(passes) <= 5
    return found


def delayed_groups(family, shape, delay, seed, **options):
    stress = np.arange(8000) % 2
    time = (delay + np.random.default_rng(seed).weibull(shape, 8000)) / (1 + stress)
    end = delay + 1.5
    return palt.ConstantStressPALT(
        np.minimum(time, end), stress=stress, status=time < end, family=family, **options
    )


@pytest.mark.parametrize(
    ("family", "shape", "delay", "seed", "link"),
    [
        (palt.Threshold("weibull"), 1.06, 1.0, 0, "time"),  # a maximum all but on the edge
        (palt.Threshold("weibull"), 2.5, 0.5, 0, "hazard"),
        (palt.Threshold("weibull"), 1.2, 0.0, 0, "time"),
        *((palt.Threshold("weibull"), 2.5, 0.0, seed, "time") for seed in (0, 1, 2)),
        *((palt.LimitedFailure("weibull"), 1.5, 0.0, seed, "time") for seed in (0, 1, 2)),
        (palt.LimitedFailure(palt.Threshold("weibull")), 1.5, 1.0, 0, "time"),
    ],
)
def test_a_sample_takes_the_steps_to_an_edge_or_a_limit(
    family, shape, delay, seed, link, monkeypatch
):
    model = delayed_groups(family, shape, delay, seed, link=link)
    plain, quick = model.fit(warn_convergence=False), by_sample(model, monkeypatch)
    assert (quick.converged, quick.boundary) == (plain.converged, plain.boundary)
    np.testing.assert_allclose(quick.llf, plain.llf, atol=1e-7, rtol=0)
    np.testing.assert_allclose(quick.params, plain.params, atol=1e-6)
    np.testing.assert_allclose(quick.bse, plain.bse, rtol=1e-3)


@pytest.mark.parametrize(("shape", "delay"), [(0.5, 1.0), (0.95, 1.0), (0.8, 0.0)])
def test_a_sample_that_keeps_the_first_failures_finds_a_pole(shape, delay, monkeypatch):
    model = delayed_groups(palt.Threshold("weibull"), shape, delay, 0)
    plain, quick = model.fit(warn_convergence=False), by_sample(model, monkeypatch)
    assert quick._fitted.batch.status == plain._fitted.batch.status == Status.POLE
    assert quick.boundary == plain.boundary


def test_a_sample_finds_the_closed_form_of_a_corner(monkeypatch):
    time = 1 + np.random.default_rng(0).exponential(size=8000)
    model = palt.ConstantStressALT(time, family=palt.Threshold("exponential"))
    found, scale = by_sample(model, monkeypatch), time.mean() - time.min()
    assert found._fitted.batch.status == Status.EDGE
    assert found.llf == pytest.approx(-8000 * (np.log(scale) + 1), abs=2e-3)
    np.testing.assert_allclose(found.params, [np.log(scale), time.min() / scale], atol=1e-6)


def test_a_laws_profile_passes_no_lower_maximum(monkeypatch):
    schedule, found = palt.Schedule({"time": [0, 0.3, 0.6], "x": [0, 0.5, 1]}), []
    for units, seed in [(80, 0), (80, 1), (80, 2), *((4, seed) for seed in range(58, 62))]:
        data = palt.VaryingStressPlan("x", schedule, units).simulate("weibull", [0, -1, 1.5], seed)
        model = palt.VaryingStressALT(data["time"], schedule=schedule, status=data["failed"])
        likelihood = model._spec.likelihood
        quick = maximise(likelihood).llf[0]
        with monkeypatch.context() as patch:
            patch.setattr(location_scale, "_SCANNED_ROWS", 0)
            first, every = (
                maximise(likelihood, single_start=True).llf[0],
                maximise(likelihood, all_starts=True).llf[0],
            )
        assert quick == pytest.approx(every, abs=1e-7)
        found.append((likelihood._peak is not None, every > first + 1e-6))
    alone, higher = np.transpose(found)
    assert alone.any() and higher.any() and not (alone & higher).any()


@pytest.mark.parametrize(
    ("family", "truth", "second"),
    [("burr12", [2, 1.5, 1, 2], 0), ("topp_leone_ik", [1.6, 1.5, 1.2, 2], 3)],
)
@np.errstate(all="ignore")
def test_a_walk_along_the_ridge_finds_what_every_start_does(family, truth, second):
    plan = palt.ConstantStressPlan((60, 60), palt.TypeII(share=0.8))
    data = plan.simulate(family, truth, 0)
    fitted = palt.ConstantStressPALT.from_formula(
        "time ~ 1", data, stress="stress", status="failed", family=family
    )._spec
    x, which = fitted.layout.internal(np.tile(truth, (80, 1))), np.arange(80)
    batch = replay_of(fitted, plan)[1].data(x, np.random.default_rng(0)).likelihood(fitted.layout)
    first, every = maximise(batch, single_start=True), maximise(batch, all_starts=True)
    walked = batch.other_peaks(batch(first.x, which), which).walked
    assert walked.mean() > 0.8 and (every.llf > first.llf + 1e-4)[walked].sum() >= second
    np.testing.assert_allclose(maximise(batch).llf, every.llf, atol=1e-6)


@pytest.mark.parametrize("cause", [None, "cause"])
def test_long_runs_of_one_problem_have_the_values_of_single_points(cause):
    data = palt.datasets.load("solar_lighting")
    fitted = build("step", data, "1", change_time=5, cause=cause).fit()._fitted
    rng, which = np.random.default_rng(0), np.repeat([2, 0, 1], 700)
    batch = replay_of(fitted.spec, None)[1].data(fitted.batch.x.repeat(3, 0), rng)
    likelihood = batch.likelihood(fitted.spec.layout)
    x = fitted.batch.x + rng.normal(0, 0.2, (len(which), fitted.spec.layout.size))
    some = slice(None, None, 50)
    expected = likelihood.values(x[some], which[some])
    np.testing.assert_allclose(likelihood.values(x, which)[some], expected, rtol=1e-12)


@given(st.integers(1, 6), st.integers(0, 99))
def test_elimination_equals_lapack_and_bounds_the_least_eigenvalue(size, seed):
    rng = np.random.default_rng(seed)
    halves, right = rng.normal(size=(300, size, size + 1)), rng.normal(size=(300, size))
    matrices = halves @ halves.swapaxes(1, 2) - 0.1 * np.eye(size)
    solved, floor = by_elimination(matrices, right)
    least = np.linalg.eigvalsh(matrices)[:, 0]
    assert ((floor > 0) == (least > 0)).all() and (floor <= least.clip(0) + 1e-12).all()
    theirs = np.linalg.solve(matrices, right[:, :, None])[:, :, 0]
    np.testing.assert_allclose(solved[least > 0], theirs[least > 0], rtol=1e-8)


@pytest.mark.parametrize("name", ["fatiguelife", "invgauss", "exponweib", "nakagami", "mielke"])
@np.errstate(all="ignore")
def test_a_scipy_family_has_its_own_values_whether_traced_or_not(name):
    dist = getattr(stats, name)
    kernel, shapes = ScipyFamily(dist)._kernel(), [0.7, 1.6][: dist.numargs]
    assert kernel.exact == (name not in ("nakagami", "mielke"))  # a range of its own; 1 - cdf
    failed = np.array([[1e-12, 1e-3, 0.5, 0.999]])
    t, logs = dist.ppf(failed, *shapes), [np.full((1, 1), np.log(shape)) for shape in shapes]
    found = kernel.log_density(np.log(t), *logs), kernel.log_survival(np.log(t), *logs)
    expected = dist.logpdf(t, *shapes) + np.log(t), np.log1p(-dist.cdf(t, *shapes))
    np.testing.assert_allclose(found, expected, rtol=1e-10)


def test_a_traced_scipy_family_gives_what_its_differences_do(monkeypatch):
    config, answers = Configuration("law", "masked", "scipy"), []
    for traced in (True, False):
        monkeypatch.setattr(ScipyFamily, "_traceable", traced)
        result = config.fit()
        assert result._fitted.objective.exact == traced
        replicates = result.bootstrap(19, rng=0).params
        answers.append(np.vstack([result.params, result.bse, replicates]))
    np.testing.assert_allclose(*answers, rtol=1e-6)


@given(st.integers(1, 4), st.integers(0, 99), st.sampled_from([0, 4]))
def test_rotations_equal_lapack(size, seed, spread):
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(MANY, size, size)) * np.exp(rng.normal(0, spread, (MANY, size, 1)))
    matrices = roots + roots.swapaxes(1, 2)
    matrices[0], matrices[1], matrices[2] = 0.0, 1.0, np.eye(size)
    (values, vectors), scale = eigen(matrices), 1e-13 * np.abs(matrices).max(axis=(1, 2))[:, None]
    assert (np.abs(values - np.linalg.eigvalsh(matrices)) <= scale).all()
    assert (np.abs(matrices @ vectors - vectors * values[:, None]).max(axis=1) <= scale).all()
    assert np.abs(vectors @ vectors.swapaxes(1, 2) - np.eye(size)).max() < 1e-14


@pytest.mark.parametrize("family", BUILT_IN)
def test_working_values_that_are_coordinates_equal_those_by_jets(family, monkeypatch):
    layout = build("step", sample(family, "step", 30), family=family)._spec.layout
    x = np.random.default_rng(0).normal(size=(3, layout.size))

    def answers():
        return [layout.working_values(x), *layout.working(x), *layout.working_one(x, 1)[:2]]

    ours = answers()
    monkeypatch.setattr(type(layout.family), "are_coordinates", False)
    for mine, other in zip(ours, answers()):
        np.testing.assert_allclose(mine, other, rtol=1e-13, atol=1e-15)
