"""A subclass's own likelihood: finding it among the overriding methods, and maximising it.

The base methods follow each other as statsmodels' do: `loglike` adds up an overridden `loglikeobs`,
and `score` differentiates an overridden `loglike`. But a class that writes both of a pair answers
for both, as `PenalizedMixin` does, so that nothing that it adds is counted twice.
"""

from __future__ import annotations

import copy
import inspect
import itertools
import sys
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, quiet, warn
from palt_sm._refusals import Features, Unsupported, refusal, require
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.likelihood import UNIMODAL_OTHERWISE
from palt_sm.engine.solve import Objective, Point, Survey, maximise
from palt_sm.families.finite_differences import numerical_derivatives
from palt_sm.inference.fitted import ModelSpec

BY_ROW = ("loglikeobs", "nloglikeobs")
LIKELIHOOD = ("loglike", *BY_ROW)

_AGREES = 1e-4  # relative: numerical derivatives are good to about 1e-7, and a slip is far larger
_ADDS_UP = 1e-9  # relative: the rounding in a sum of rows
# Searches that end this close have found one peak. The subclass is taken to lead there too, if it
# changes the rise in log-likelihood from the start by less than this share. If not, it is searched.
_SAME_PEAK, _CHANGED = 1e-4, 0.25
_STEP = 1e-5  # of a coordinate, for the rows' scores by central differences


def _missing_likelihood(owner: str) -> Unsupported:
    """The error for needing a subclass's likelihood that loading could not restore."""
    return Unsupported(f"This needs the likelihood of {owner}. Define that class, and load again.")


def _layers(model: Any) -> Iterator[dict[str, Any]]:
    """The methods that the instance sets, then each class that comes before the package's own.

    If loading could not restore a class that has a likelihood, there is no way to follow it.
    """
    if model._missing_likelihood is not None:
        raise _missing_likelihood(model._missing_likelihood)
    yield vars(model)
    for cls in type(model).__mro__:
        if cls.__module__.partition(".")[0] == "palt_sm":
            return
        yield vars(cls)  # type: ignore[misc]


def _is_running(function: Any) -> bool:
    code, frame = getattr(inspect.unwrap(function), "__code__", None), sys._getframe().f_back
    while frame is not None and frame.f_code is not code:
        frame = frame.f_back
    return frame is not None


def override(model: Any, names: Collection[str], without: str = "") -> tuple[str, Any] | None:
    """The first override of one of these methods, by a class that does not also define `without`.

    If an override of the rows is running, it is the caller, and wants only what lies beneath it.
    """
    layers = list(_layers(model))
    running = [any(_is_running(layer[n]) for n in BY_ROW if n in layer) for layer in layers]
    for layer in layers[max((i + 1 for i, runs in enumerate(running) if runs), default=0) :]:
        for name in () if without in layer else names:
            if name in layer:
                on_instance = layer is vars(model)
                return name, layer[name] if on_instance else layer[name].__get__(model, type(model))
    return None


def log_likelihood(found: tuple[str, Any], params: Array) -> Array:
    """What an override gives, with its sign made that of a log-likelihood."""
    name, method = found
    return np.asarray(method(params), float) * (-1 if name == "nloglikeobs" else 1)


def defines(model: Any, names: Collection[str]) -> bool:
    """Whether a subclass or the instance has one of these methods of its own."""
    return _depth(model, names) < np.inf


def _depth(model: Any, names: Collection[str]) -> float:
    """How far down the first class is that defines one of these methods."""
    depths = (i for i, layer in enumerate(_layers(model)) if not layer.keys().isdisjoint(names))
    return next(depths, np.inf)


def row_gradients(rows: Callable[[Array], Array], layout: Any, x: Array) -> Array:
    """The gradient in the coordinates of each value that a function of the parameters gives."""
    moves = _STEP * np.eye(layout.size)
    ups, downs = (layout.natural(x + way * moves) for way in (1, -1))
    return np.column_stack([rows(up) - rows(down) for up, down in zip(ups, downs)]) / (2 * _STEP)


class CustomLikelihood(Objective):
    """A model's `loglike` as an objective. Its `score` and `hessian` are used if it gives them."""

    count, unimodal_curvature, smooth = 1, UNIMODAL_OTHERWISE, False

    def __init__(self, model: Any) -> None:
        self.model, self.layout, self.owner = model, model._spec.layout, type(model).__name__
        self.built_in = model._spec.likelihood
        self.offset, depth = self.built_in.offset, _depth(model, LIKELIHOOD)
        self.doubts = self.built_in.doubts
        self.has_score = _depth(model, ["score"]) <= depth
        self.exact = self.has_score and _depth(model, ["hessian"]) <= depth

    def starts(self, which: Array) -> Iterator[Array]:
        return self.built_in.starts(which)

    def other_peaks(self, top: Point, which: Array) -> Survey:
        """The further starts, less those from which the built-in search shows that none is higher.

        It is far quicker, and a guide wherever the subclass changes little of the way up.
        """
        starts = np.vstack([top.x, *itertools.islice(self.starts(which), 1, None)])
        rows = np.zeros(len(starts), int)
        found = maximise(self.built_in, start=starts, problems=rows, single_start=True)
        same = found.converged & np.isclose(found.x, found.x[0], atol=_SAME_PEAK).all(axis=1)
        ours, theirs = (v[0] - v for v in (self.values(starts), self.built_in.values(starts, rows)))
        needed = ~(same & (np.abs(ours - theirs) <= _CHANGED * theirs))
        needed[0] = False
        return Survey(np.ones(1, bool), rows[needed], starts[needed])

    def values(self, x: Array, which: Array | None = None) -> Array:
        out = np.full(len(x), np.nan)
        for i, params in enumerate(self.layout.natural(x)):
            try:
                out[i] = self.model.loglike(params) - self.offset[0]
            except (ArithmeticError, ValueError):  # the search probes values far out of range
                continue
        return out

    def _given(self, x: Array) -> tuple[Array, Array]:
        gradient, hessian = np.full(x.shape, np.nan), np.full((*x.shape, x.shape[1]), np.nan)
        for i, params in enumerate(self.layout.natural(x)):
            try:
                score = np.asarray(self.model.score(params), float)
                second = (
                    np.asarray(self.model.hessian(params)) if self.exact else 0 * np.diag(score)
                )
            except (ArithmeticError, ValueError):
                continue
            gradient[i], hessian[i] = self.layout.from_natural_scale(x[[i]], score, second)
        return gradient, hessian

    def __call__(self, x: Array, which: Array) -> Point:
        if self.exact:
            value, (gradient, hessian) = self.values(x), self._given(x)
        else:
            value, gradient, hessian = numerical_derivatives(self.values, x)
            gradient = self._given(x)[0] if self.has_score else gradient
        return Point(x, value, gradient, hessian, self.built_in(x, which).unit)

    @quiet
    def check(self, x: Array | None = None) -> None:
        """Try the methods at one point, where their errors are the caller's to see."""
        x = next(self.starts(np.zeros(1, int))) if x is None else x
        params, model = self.layout.natural(x)[0], self.model
        total = model.loglike(params)
        if np.ndim(total):
            raise DataError(f"{self.owner}.loglike must give one number. Rows are for loglikeobs.")
        both = [layer for layer in _layers(model) if {"loglike", "loglikeobs"} <= layer.keys()]
        if both and not self._adds_up(params):
            if _depth(model, BY_ROW) < _depth(model, ["loglike"]):
                raise Unsupported(
                    f"{self.owner} overrides the rows' likelihood, but inherits a loglike that is "
                    "not their sum. Override loglike too."
                )
            warn(f"{self.owner}.loglike is not the sum of its loglikeobs. The fit follows loglike.")
        if self.has_score and np.isfinite(total):
            pairs = zip(self._given(x), numerical_derivatives(self.values, x)[1:])
            for name, (given, found) in zip(["score", "hessian"][: 1 + self.exact], pairs):
                if np.isfinite(found).all() and not (
                    np.abs(given - found).max() <= _AGREES * (1 + np.abs(found).max())
                ):
                    warn(f"{self.owner}.{name} does not match its loglike, so it is not used.")
                    self.has_score, self.exact = name == "hessian", False
                    break

    def _adds_up(self, params: Array) -> bool:
        total, rows = self.model.loglike(params), np.sum(self.model.loglikeobs(params))
        return bool(np.isclose(total, rows, rtol=_ADDS_UP, atol=_ADDS_UP, equal_nan=True))

    def require_rows(self, x: Array, use: str) -> None:
        """Refuse a `use` of the rows' shares, unless they add up to the likelihood at a point."""
        params = self.layout.natural(x)[0]
        if not self._adds_up(params) or len(self.model.loglikeobs(params)) != len(self.model.endog):
            raise Unsupported(f"{use} needs a loglikeobs that matches {self.owner}.loglike.")

    def row_scores(self, x: Array) -> Array:
        """Each row's score in the coordinates."""
        self.require_rows(x, "A sandwich, such as HC0,")
        return row_gradients(self.model.loglikeobs, self.layout, x)


class ModelEstimator(Estimator):
    """Maximum likelihood as a model defines it. This one has the built-in likelihood."""

    def chosen(self, asked: Estimator, spec: ModelSpec, start: Array | None) -> Estimator:
        """That for a fit in which the user has `asked` for one, if it suits the test."""
        asked.check(spec.data.records)
        spec.require_estimable(asked.fixed)
        return asked


@dataclass(frozen=True)
class SubclassEstimator(ModelEstimator):
    """Maximises a subclass's `likelihood`, which is None if loading could not restore it."""

    defined_by: str = ""
    likelihood: CustomLikelihood | None = None

    def objective(self, likelihood: Any = None, data: Any = None) -> CustomLikelihood:
        if self.likelihood is None:
            raise _missing_likelihood(self.defined_by)
        return self.likelihood

    def notes(self, for_analyst: bool) -> list[str]:
        owner = self.defined_by if for_analyst else f"the analyst's own model, “{self.defined_by}”,"
        return [f"The likelihood is the one that {owner} defines."]

    def features(self, data: SurvivalData | None) -> Features:
        counted = ["own likelihood with counts"] * (data is not None and data.weight is not None)
        return dict.fromkeys(["own likelihood", *counted], self.defined_by)

    def check(self, data: SurvivalData) -> None:
        self.objective().check()

    def chosen(self, asked: Estimator, spec: ModelSpec, start: Array | None) -> Estimator:
        if not asked.is_likelihood:
            raise refusal("another estimator=", "own likelihood", self.defined_by)
        # A penalty can determine collinear terms, and the fit is flagged if not.
        spec.require_failures(asked.fixed)
        self.objective().check(start)
        return replace(self, fixed=asked.fixed)

    def log_likelihoods(self, data: SurvivalData, layout: Any, x: Array) -> Array:
        require("log_likelihood=True", self.features(data))
        self.objective().require_rows(x[:1], "The log-likelihood by unit")
        return np.array([*map(self.objective().model.loglikeobs, layout.natural(x))], float)

    def row_scores(self, data: SurvivalData, layout: Any, x: Array) -> Array:
        return self.objective().row_scores(x)

    unit_scores = row_scores

    def without_data(self) -> Estimator:
        return replace(self, likelihood=None)


def estimator_of(model: Any) -> ModelEstimator:
    """It has any subclass's likelihood as it is now, which later changes leave alone."""
    if defines(model, LIKELIHOOD):
        return SubclassEstimator({}, type(model).__name__, CustomLikelihood(copy.copy(model)))
    if defines(model, ["nloglike"]):
        raise Unsupported("fit cannot follow nloglike. Override loglike or nloglikeobs instead.")
    return ModelEstimator()
