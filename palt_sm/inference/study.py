"""Monte Carlo studies of a plan."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, choice, quiet, warn
from palt_sm.engine.life_quantities import OF_LIFE
from palt_sm.engine.likelihood import Likelihood
from palt_sm.engine.mle import BatchMLE
from palt_sm.engine.quantities import Derived, Parameters, Quantity
from palt_sm.families.family import get_family
from palt_sm.inference import blocks, resampling
from palt_sm.inference import intervals as asymptotic
from palt_sm.inference.interval import Interval, Replays
from palt_sm.inference.mle import MLE
from palt_sm.inference.replay import Replay
from palt_sm.inference.spec import ModelSpec
from palt_sm.inputs import arguments
from palt_sm.kinds.base import describe_rows
from palt_sm.planning.base import Plan, require_plan
from palt_sm.planning.causes import is_by_cause
from palt_sm.planning.criteria import PlanningValues, Quantile, Text

_BY_LIKELIHOOD = {"profile", "calibrated"}  # the methods that need no estimate


def _quantities(
    plan: Plan, truth: PlanningValues, derived: Any
) -> tuple[list[str], list[Quantity]]:
    layout = truth.layout
    names: list[str] = list(layout.names)
    found: list[Quantity] = [Parameters(layout)]
    if not isinstance(derived, Mapping):
        items = (
            [] if derived is None else derived if isinstance(derived, (list, tuple)) else [derived]
        )
        derived = {
            f"q{d.q:g}" if isinstance(d, Quantile) else getattr(d, "__name__", d): d for d in items
        }
    for name, what in derived.items():
        if isinstance(what, Quantile):
            found.append(what._quantity(truth))
        elif callable(what):
            try:
                value = what({n: np.array([v, v]) for n, v in zip(layout.names, truth.params)})
            except (TypeError, ValueError, KeyError) as error:
                raise DataError(
                    f"The derived quantity {name!r} must take a dict of arrays, one for each of "
                    f"{layout.names}, but it raised {error!r}."
                ) from error
            found.append(Derived(layout, what, bool(np.all(np.asarray(value) > 0))))
        else:
            choice("derived quantity", what, ("scale", "median", "mean"))
            groups = plan._groups()
            kind = truth.kind
            at = kind.at(groups[[c for c in groups if c in (*kind.variables, kind.stress)]])
            found.append(OF_LIFE[what](layout, layout.basis(at.exog, at.group), at.history, 0.5))
            names += [f"{name}[{row}]" for row in describe_rows(groups, named=False)]
            continue
        names.append(name)
    if len(set(names)) < len(names):
        raise DataError(f"Each derived quantity needs a name of its own, but these are {names}.")
    return names, found


@dataclass
class _Task:
    """Runs a block, and returns its estimates with the sums that the table needs."""

    spec: ModelSpec
    draw: Replay
    x: Array
    quantities: list[Quantity]
    true: Array
    methods: list[str]
    alpha: float
    nboot: int

    def _bootstrap(
        self, fits: BatchMLE, points: list[Any], rng: np.random.Generator
    ) -> dict[str, Array]:
        wanted = [method for method in self.methods if method in resampling.METHODS]
        if not wanted:
            return {}
        x, size = np.repeat(fits.x, self.nboot, axis=0), blocks.block_size(self.draw.protocol.width)
        values, scores = [], []
        for some in np.array_split(x, -(-len(x) // size)):
            likelihood, inner = resampling.refit(self.draw, some, {}, rng)
            values.append([resampling.replicate_values(q, inner) for q in self.quantities])
            scores.append(resampling.score_at(likelihood, some) if "bca" in wanted else 0 * some)
        shape = (len(fits.x), self.nboot, -1)
        out: dict[str, list[Array]] = {method: [] for method in wanted}
        for quantity, point, parts in zip(self.quantities, points, zip(*values)):
            value, se = (np.concatenate(part).reshape(shape) for part in zip(*parts))
            influence = resampling.influence(fits, point, np.concatenate(scores).reshape(shape))
            for method in wanted:
                used = influence if method == "bca" else None
                out[method].append(
                    resampling.limits(
                        quantity, point, value, se, used, Interval(method, self.alpha)
                    )
                )
        return {method: np.concatenate(parts, axis=2) for method, parts in out.items()}

    def _limits(self, fitted: MLE, method: str, rng: np.random.Generator) -> Array:
        interval = Interval(method, self.alpha)
        if method == "calibrated":
            own = rng.spawn(1)[0]  # which leaves the other methods' draws as they are
            interval.replays = Replays(self.nboot, own, progress=False).of(self.draw, interval.tail)
        points = ((q, asymptotic.delta_method(fitted, q)) for q in self.quantities)
        return np.concatenate([asymptotic.limits(fitted, *p, interval) for p in points], axis=2)

    def _unestimated(
        self, likelihood: Likelihood, fits: BatchMLE, rng: np.random.Generator
    ) -> Array:
        """For each method, the replicates with an interval but no estimate, and those it covers."""
        rows = np.flatnonzero(fits.has_supremum & ~fits.converged)
        out = np.zeros((len(self.methods), 2, len(self.true)))
        for counts, method in zip(out, self.methods):
            if method in _BY_LIKELIHOOD and len(rows):
                fitted = MLE(self.spec, fits.take(rows), maximised=likelihood.take(rows))
                low, high = self._limits(fitted, method, rng)
                counts += np.sum([low <= high, (low <= self.true) & (self.true <= high)], axis=1)
        return out.reshape(-1, len(self.true))

    def __call__(self, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
        likelihood, fits = resampling.refit(self.draw, np.repeat(self.x, count, axis=0), {}, rng)
        good = np.flatnonzero(fits.converged)
        estimates = np.full((count, len(self.true)), np.nan)
        others = self._unestimated(likelihood, fits, rng)
        if not len(good):
            return estimates, np.vstack(
                [np.zeros((2 + 6 * len(self.methods), len(self.true))), others]
            )
        fitted = MLE(self.spec, fits.take(good))
        if not _BY_LIKELIHOOD.isdisjoint(self.methods):
            fitted.maximised = likelihood.take(good)
        points = [asymptotic.delta_method(fitted, quantity) for quantity in self.quantities]
        pairs = list(zip(self.quantities, points))
        estimates[good] = np.hstack([q.natural(point.value) for q, point in pairs])
        se = np.hstack([q.natural_slope(point.value) * point.se for q, point in pairs])
        ends, terms = self._bootstrap(fitted.batch, points, rng), [se, se**2]
        for method in self.methods:
            if method not in ends:
                ends[method] = self._limits(fitted, method, rng)
            low, high = ends[method]
            given = ~np.isnan(low + 0 * np.sign(high))
            low, high = np.where(given, low, 0.0), np.where(given, high, 0.0)
            covered = given & (low <= self.true) & (self.true <= high)
            terms += [~given, covered, high - low, (high - low) ** 2, low, high]
        return estimates, np.vstack([*(term.sum(axis=0) for term in terms), others], dtype=float)


def _mean_error(total: Array, squares: Array, count: Any) -> Array:
    return np.sqrt(np.maximum(squares - total**2 / count, 0.0) / (count - 1) / count)


@quiet
def _table(task: _Task, estimates: Array, sums: Array) -> dict[str, Any]:
    """The columns of one setting's table."""
    kept = ~np.isnan(estimates[:, 0])
    count, true = np.float64(kept.sum()), task.true
    moments = np.zeros((4, len(true)))
    for k in range(len(true)):  # a column at a time, to need little memory beyond the estimates
        error = estimates[:, k][kept]
        mean = error.sum() / count
        error -= mean
        moments[:2, k] = mean - true[k], error @ error
        error += moments[0, k]
        error *= error
        moments[2:, k] = error.sum(), error @ error
        del error
    bias, spread, squares, fourths = moments
    sd = np.sqrt(spread / (count - 1)) if count > 1 else spread * np.nan
    out = {"true": true, "mean": true + bias, "bias": bias, "rab": np.abs(bias / true)}
    out |= {"mse": squares / count, "sd": sd, "mean_se": sums[0] / count}
    errors = {"mc_bias": sd / np.sqrt(count), "mc_mse": _mean_error(squares, fourths, count)}
    errors["mc_mean_se"] = _mean_error(sums[0], sums[1], count)
    own, others = np.split(sums[2:], [6 * len(task.methods)])
    for method, part, (more, more_covered) in zip(
        task.methods, own.reshape(-1, 6, len(true)), others.reshape(-1, 2, len(true))
    ):
        absent, covered, length, length_squares, lower, upper = part
        coverage, given = covered / count, count - absent  # no interval counts as a miss
        out |= {f"coverage_{method}": coverage, f"length_{method}": length / given}
        out |= {f"lower_{method}": lower / given, f"upper_{method}": upper / given}
        if method in _BY_LIKELIHOOD:
            out[f"coverage_all_{method}"] = (covered + more_covered) / (given + more)
            out[f"n_intervals_{method}"] = (given + more).astype(int)
        errors[f"mc_coverage_{method}"] = np.sqrt(coverage * (1 - coverage) / count)
        errors[f"mc_length_{method}"] = _mean_error(length, length_squares, given)
    return out | errors | {"n_failed": len(estimates) - int(count)}


@dataclass(repr=False)
class Study:
    """The result of `study`.

    Attributes
    ----------
    table : DataFrame
        A row for each parameter and derived quantity, over the replicates that have an estimate:
        ``true, mean, bias, rab`` (absolute bias over the true value), ``mse, sd, mean_se``; for
        each interval, ``coverage_``, ``length_``, ``lower_`` and ``upper_``; Monte Carlo standard
        errors, as ``mc_``; and ``n_failed``. A profile interval may exist without an estimate, so
        ``coverage_all_profile`` is over all the ``n_intervals_profile`` replicates that have one,
        and likewise for the calibrated interval.
        A grid adds the columns ``plan, family, params`` and
        ``parameter``.
    estimates : DataFrame
        A row for each replicate; NaN if it has no estimate.
    nrep : int
        The replicates in each setting.
    n_failed : int
        Those with no interior maximum, in all settings. They are not redrawn.
    """

    table: pd.DataFrame
    estimates: pd.DataFrame
    nrep: int
    n_failed: int

    def summary(self) -> str:
        """The main columns of the table, with the count of failed replicates, as text."""
        shown = [c for c in self.table if not c.startswith(("mc_", "lower_", "upper_"))]
        return Text(
            f"{len(self.estimates)} replicates, of which {self.n_failed} had no estimate (failed)\n"
            + self.table[shown].to_string(float_format="{:.4g}".format)
        )

    def __repr__(self) -> str:
        return str(self.summary())


def _family_name(family: Any) -> str:
    each = family.values() if isinstance(family, Mapping) else [family]
    return ", ".join(get_family(own).name for own in each)


def _axis(values: Any, many: bool, label: Any) -> list[tuple[Any, Any]]:
    """The labelled values along one side of a grid."""
    if many and not len(values):
        raise DataError("A list of settings must not be empty.")
    if many and isinstance(values, Mapping):
        return list(values.items())
    return [(label(i, value), value) for i, value in enumerate(values if many else [values])]


@quiet
def study(
    plan: Any,
    family: Any,
    params: Any,
    nrep: int = 1000,
    intervals: Any = ("wald", "log"),
    alpha: float = 0.05,
    rng: Any = None,
    n_jobs: int | None = 1,
    *,
    derived: Any = None,
    nboot: int = 999,
    progress: bool | None = None,
) -> Study:
    """Simulate a test many times, fit each run, and measure the estimates and intervals.

    Give a list, or a dict by label, for any of `plan`, `family` and `params` to run every
    combination and get one tidy table.

    Parameters
    ----------
    plan : ConstantStressPlan, StepStressPlan, ALTPlan or VaryingStressPlan
    family : str, Family or scipy.stats distribution
    params : dict or Series
        The true values. Names like ``"Wear:shape"`` make it a test of several causes, and a dict of
        families is then by cause.
    nrep : int
        The replicates in each setting.
    intervals : list of str
        Any of "wald", "log", "profile", "calibrated", and the bootstrap's "log-t", "t",
        "percentile" and "bca".
    alpha : float
        One minus the confidence level.
    rng : int or numpy.random.Generator, optional
        A seed gives the same result with any `n_jobs`, and for a setting alone or in a grid.
    n_jobs : int
        Workers, through joblib; -1 for all.
    derived : dict or list, optional
        More quantities to study, by name. Each is "scale", "median" or "mean" (at every stress
        level), a `Quantile`, or a function of a dict of parameter arrays.
    nboot : int
        Bootstrap replicates within each replicate, or replays for a calibrated interval.
    progress : bool, optional
        Show a progress bar. Default: once a run has taken three seconds.

    Returns
    -------
    Study
    """
    nrep, nboot = blocks.replicates(nrep), blocks.replicates(nboot, "nboot")
    alpha, known = arguments.significance(alpha), [*asymptotic.METHODS, *resampling.METHODS]
    methods = [intervals] if isinstance(intervals, str) else list(dict.fromkeys(intervals or ()))
    nested = {choice("interval", method, known) for method in methods} & set(resampling.METHODS)
    listed = (
        params.values()
        if isinstance(params, Mapping)
        else params
        if isinstance(params, (list, tuple))
        else ()
    )
    many = [isinstance(value, (list, tuple, Mapping)) for value in (plan, family)]
    many[1] &= not is_by_cause(family, params)
    many.append(any(isinstance(value, (Mapping, pd.Series)) for value in listed))
    grid = itertools.product(
        _axis(plan, many[0], lambda i, value: repr(value)),
        _axis(
            family,
            many[1],
            lambda i, value: _family_name(value),
        ),
        _axis(params, many[2], lambda i, value: i),
    )
    settings = []
    for labelled in grid:  # every setting is checked before any is run
        labels, (one_plan, *rest) = zip(*labelled)
        truth = require_plan(one_plan)._planning_values(*rest)
        if truth.collinear is not None:
            raise DataError(f"This plan cannot identify the parameters. {truth.collinear}")
        names, quantities = _quantities(one_plan, truth, derived)
        true = np.hstack(
            [truth.params, *(q.natural(q.values(truth.x)[0])[0] for q in quantities[1:])]
        )
        draw = Replay(truth.layout, one_plan._protocol())
        spec = ModelSpec(truth.family, truth.layout, truth.kind, None, one_plan.total_units)
        settings.append(
            (labels, names, _Task(spec, draw, truth.x, quantities, true, methods, alpha, nboot))
        )

    tables, frames = [], []
    for _, names, task in settings:
        size = blocks.block_size(task.draw.protocol.width)
        size = max(5 * size // nboot, 1) if nested or "calibrated" in methods else size
        estimates, sums, done = np.empty((nrep, len(names))), 0.0, 0
        for block, block_sums in blocks.run_blocks(task, nrep, size, rng, n_jobs, progress):
            estimates[done : done + len(block)] = block
            sums, done = sums + block_sums, done + len(block)
        tables.append(pd.DataFrame(_table(task, estimates, np.asarray(sums)), index=names))
        frames.append(pd.DataFrame(estimates, columns=names, copy=False))
    n_failed = sum(int(table["n_failed"].iloc[0]) for table in tables)
    if (most := max(int(table["n_failed"].iloc[0]) for table in tables)) > alpha / 2 * nrep:
        best = next((method for method in methods if method in _BY_LIKELIHOOD), None)
        remedy = "See" if best else "Add intervals='profile' for"
        warn(
            f"{most} of {nrep} replicates{' in one setting' * any(many)} had no estimate, and the "
            f"table leaves them out, which biases it. {remedy} coverage_all_{best or 'profile'}, "
            "which counts every replicate that has an interval."
        )
    if not any(many):
        return Study(tables[0], frames[0], nrep, n_failed)

    def stacked(parts: list[pd.DataFrame], inner: str) -> pd.DataFrame:
        out = []
        for (labels, _, _), part in zip(settings, parts):
            keys = {
                key: [label] * len(part) for key, label in zip(("plan", "family", "params"), labels)
            }
            out.append(
                pd.concat([pd.DataFrame(keys), part.rename_axis(inner).reset_index()], axis=1)
            )
        return pd.concat(out, ignore_index=True)

    return Study(stacked(tables, "parameter"), stacked(frames, "replicate"), nrep, n_failed)
