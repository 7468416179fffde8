"""Saving and loading models and results.

A file is a pickle of ``palt_sm._restore(state)``, with `state` as in `schema`. Every released
format must stay readable: each older one has a module that rewrites it as the next.
"""

from __future__ import annotations

import copy
import pickle
import sys
from collections.abc import Callable
from typing import Any, BinaryIO, cast

import numpy as np

from palt_sm._common import DataError, quiet, warn
from palt_sm._files import write_whole
from palt_sm._typing import PathLike
from palt_sm.inference.fitted import MLE
from palt_sm.models.overrides import LIKELIHOOD, CustomLikelihood, SubclassEstimator, defines
from palt_sm.models.saving import format_1, posterior_schema, schema, subclasses

MODELS: dict[str, Any] = {}  # the model classes, and those of the results, by name

_SAME_LIKELIHOOD = 1e-7  # relative: what rounding the parameters can do to a log-likelihood

Reduced = tuple[Callable[..., Any], tuple[Any, ...]]


def _state(model: Any, fitted: Any) -> schema.State:
    base = next(cls for cls in type(model).__mro__ if MODELS.get(cls.__name__) is cls)
    state = {"format": schema.FORMAT, "class": base.__name__} | schema.write_spec(model._spec)
    if isinstance(fitted, MLE):
        state["estimates"] = schema.write_estimates(fitted)
        if likelihood := getattr(fitted.estimator, "likelihood", None):
            model = likelihood.model  # as it was when it was fitted
    elif fitted is not None:
        state["posterior"] = posterior_schema.write(fitted._priors, fitted._found)
    if model._missing_likelihood or defines(model, LIKELIHOOD):
        state["likelihood_of"] = model._missing_likelihood or type(model).__name__
    if type(model) is not base:
        state["subclass"] = subclasses.write(model)
    return state


def reduce(model: Any, fitted: Any = None) -> Reduced:
    """What pickle stores for a model, with its `MLE` or its posterior if it has one."""
    state, cls = _state(model, fitted), type(model)
    in_script = getattr(sys.modules["__main__"], cls.__qualname__, None) is cls
    # A worker process has no script to import from, but is sent any class that is pickled as such.
    return _restore, (state, cls) if in_script and "likelihood_of" in state else (state,)


@quiet
def _restored(model: Any, fitted: MLE) -> CustomLikelihood | None:
    """The subclass's likelihood, if it can be had and is still the one that was fitted."""
    if fitted.spec.observed is None or model._missing_likelihood:
        return None
    try:
        value = model.loglike(fitted.params)
    except (AttributeError, ArithmeticError, ValueError):
        value = np.nan
    if not fitted.converged or np.isclose(value, fitted.llf, rtol=_SAME_LIKELIHOOD):
        objective = CustomLikelihood(copy.copy(model))
        objective.check()
        return objective
    warn(f"The likelihood of {fitted.estimator.defined_by} is no longer the one that was fitted.")
    return None


def _restore(state: schema.State, script_class: type | None = None) -> Any:
    if state["format"] > schema.FORMAT:
        raise DataError(
            f"This file has format {state['format']}, but this version of palt_sm reads up to "
            f"{schema.FORMAT}. Upgrade palt_sm."
        )
    if state["format"] == 1:
        state = format_1.upgrade(state, MODELS[state["model"]]._kind_class)
    cls, attributes = MODELS[state["class"]], dict[str, Any]()
    spec = schema.read_spec(cls._kind_class, state)
    if "subclass" in state:
        cls, attributes = subclasses.read(state["subclass"], cls, script_class)
    model = object.__new__(cls)
    model._adopt(spec)
    vars(model).update(attributes)
    if not defines(model, LIKELIHOOD):
        model._missing_likelihood = state.get("likelihood_of")
    if "posterior" in state:
        return MODELS["Posterior"](model, *posterior_schema.read(spec, state["posterior"]))
    if "estimates" not in state:
        return model
    fitted = schema.read_estimates(spec, state["estimates"])
    if owner := fitted.estimator.defined_by:
        fitted.estimator = SubclassEstimator(fitted.fixed, owner, _restored(model, fitted))
    return MODELS["PALTResults"](model, fitted)


_restore.__module__ = "palt_sm"  # files name it there, wherever it moves


class _Saved:
    """Pickles as results do, but never names a class that the reader may not have."""

    def __init__(self, results: Any) -> None:
        self.state = results.__reduce__()[1][0]

    def __reduce__(self) -> Reduced:
        return _restore, (self.state,)


def deep_copy(original: Any, spec: Any, memo: dict[int, Any]) -> Any:
    """A true copy of a model or results. patsy's objects, which never change, are shared."""
    for design in (spec.kind.design, spec.kind.shape_design):
        memo.update({id(design): design, id(design.info): design.info})
    out = memo[id(original)] = object.__new__(type(original))
    vars(out).update(copy.deepcopy(vars(original), memo))
    return out


def save(results: Any, fname: Any, remove_data: bool) -> None:
    """Write results or a posterior to a path or an open binary file."""
    if remove_data:
        results = copy.copy(results)
        results.remove_data()
    try:
        content = pickle.dumps(_Saved(results), protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(f"The family cannot be saved: define it in a module. ({error})") from error
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        write_whole(fname, content)


def load(fname: PathLike | BinaryIO) -> Any:
    """Read results that ``results.save`` wrote.

    The file is a pickle, so open only files that you trust.

    Parameters
    ----------
    fname : str, path or binary file

    Returns
    -------
    PALTResults or Posterior
    """
    if not hasattr(fname, "read"):
        with open(fname, "rb") as file:
            return load(file)
    try:
        results = pickle.load(cast(BinaryIO, fname))
    except (pickle.UnpicklingError, EOFError, ValueError) as error:
        raise DataError(f"The file cannot be read as saved results: {error}") from error
    except (AttributeError, ImportError) as error:
        raise DataError(f"Define or install the file's own family first: {error}") from error
    if not isinstance(results, (MODELS["PALTResults"], MODELS["Posterior"])):
        raise DataError(f"The file holds a {type(results).__name__}, not saved results.")
    return results
