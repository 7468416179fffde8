"""The saved form of models and results.

A file is a pickle of ``palt_sm._restore(state)``, where `state` holds built-in types only, apart
from a user's own family. Every released format must stay readable: to change the state or the
meaning of the solver's coordinates, raise `FORMAT` and convert older states in `_restore`.
"""

from __future__ import annotations

import pickle
from collections.abc import Callable
from dataclasses import fields
from typing import Any

import pandas as pd
from scipy import stats

from palt_sm._common import DataError, warn
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.fit import BatchMLE
from palt_sm.families.family import BuiltInFamily, Family, ScipyFamily, get_family, kernel_of
from palt_sm.inference.lifetest import MLE, ModelSpec, Observed
from palt_sm.inputs.setup import Setup
from palt_sm.inputs.values import Labels
from palt_sm.models.serialize import decode, decode_design, encode, encode_design, importable_name

FORMAT = 1
MODELS: dict[str, Any] = {}  # the model classes, and that of the results, by name


def _encode_family(family: Family) -> tuple[str, Any]:
    if isinstance(family, BuiltInFamily):
        return "name", family.name
    if isinstance(family, ScipyFamily):
        name = family.distribution.name
        if getattr(stats, name, None) is family.distribution:
            return "scipy", name
    own = family.distribution if isinstance(family, ScipyFamily) else family
    if importable_name(type(own)) is None:
        warn(
            f"The family {type(own).__name__} is not in an importable module, so the saved file "
            "will open only where that class is defined again."
        )
    return "object", own


def _plain_fields(value: Any, labels: bool = False, skip: str = "") -> dict[str, Any]:
    return {f.name: encode(getattr(value, f.name), labels) for f in fields(value) if f.name != skip}


def _decoded(state: dict[str, Any]) -> dict[str, Any]:
    return {name: decode(value) for name, value in state.items()}


def _encode_test(test: ModelSpec) -> dict[str, Any]:
    state = {
        "family": _encode_family(test.family),
        "setup": _plain_fields(test.setup, labels=True, skip="design"),
        "design": encode_design(test.setup.design),
        "whitening": encode(test.layout.whitening),
        "constant": encode(test.layout.constant),
        "sizes": [test.nobs, test.n_missing, test.n_empty],
        "counts": [encode(test.counts.to_numpy()), encode(test.counts.index)],
    }
    if test.observed is not None:
        variables = test.observed.variables.items()
        state["records"] = _plain_fields(test.observed.records)
        state["variables"] = {
            n: encode(v.codes if isinstance(v, Labels) else v) for n, v in variables
        }
        state["index"] = encode(test.observed.index)
    return state


def _decode_test(state: dict[str, Any]) -> ModelSpec:
    how, named = state["family"]
    family = get_family(getattr(stats, named) if how == "scipy" else named)
    setup = Setup(design=decode_design(state["design"]), **_decoded(state["setup"]))
    layout = setup.layout(kernel_of(family))
    layout.whitening, layout.constant = decode(state["whitening"]), decode(state["constant"])
    observed = None
    if "records" in state:
        variables = _decoded(state["variables"])
        for name, levels in setup.design.levels.items():
            if levels is not None:
                variables[name] = Labels(variables[name], levels)
        observed = Observed(
            SurvivalData(**_decoded(state["records"])), variables, decode(state["index"])
        )
    test = ModelSpec(family, layout, setup, observed, *state["sizes"])
    test.counts = pd.DataFrame(*decode(state["counts"]), ["units", "failures", "survivors"])
    return test


def reduce(model: Any, fitted: MLE | None = None) -> tuple[Callable[..., Any], tuple[Any, ...]]:
    """What pickle stores for a model, or for its results."""
    name = next(cls.__name__ for cls in type(model).__mro__ if MODELS.get(cls.__name__) is cls)
    state = {"format": FORMAT, "model": name, "test": _encode_test(model._test)}
    if fitted is not None:
        params, stretch, jacobian = fitted.working
        state["fit"] = _plain_fields(fitted.fit)
        state["fit"]["drift"] = state["fit"].pop("divergence_direction")
        state["results"] = {
            name: encode(getattr(fitted, name))
            for name in ("fixed", "cov_type", "root", "dof", "remembered")
        }
        # Not read back: they state the answer in terms that no change of coordinates affects.
        state["params"] = dict(zip(fitted.test.layout.names, params.tolist()))
        state["cov_params"] = fitted.covariance(jacobian * stretch[:, None]).tolist()
    return _restore, (state,)


def _restore(state: dict[str, Any]) -> Any:
    if state["format"] > FORMAT:
        raise DataError(
            f"This file has format {state['format']}, but this version of palt_sm reads up to "
            f"{FORMAT}. Upgrade palt_sm."
        )
    model = object.__new__(MODELS[state["model"]])
    model._adopt(_decode_test(state["test"]))
    if "fit" not in state:
        return model
    fit = _decoded(state["fit"])
    fit["status"][fit["status"] == 1] = 0  # a true maximum, flagged for a ridge just below it
    fit["divergence_direction"] = fit.pop("drift")
    fitted = MLE(model._test, BatchMLE(**fit), **_decoded(state["results"]))
    return MODELS["PALTResults"](model, fitted)


_restore.__module__ = "palt_sm"  # files name it there, wherever it moves


def save(results: Any, fname: Any) -> None:
    """Write results to a path or an open binary file."""
    try:
        content = pickle.dumps(results, protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(f"The family cannot be saved: define it in a module. ({error})") from error
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        with open(fname, "wb") as file:
            file.write(content)


def load(fname: Any) -> Any:
    """Read results that ``results.save`` wrote.

    The file is a pickle, so open only files that you trust.

    Parameters
    ----------
    fname : str, path or binary file

    Returns
    -------
    PALTResults
    """
    if not hasattr(fname, "read"):
        with open(fname, "rb") as file:
            return load(file)
    try:
        results = pickle.load(fname)
    except (pickle.UnpicklingError, EOFError, ValueError) as error:
        raise DataError(f"The file cannot be read as saved results: {error}") from error
    except (AttributeError, ImportError) as error:
        raise DataError(f"Define or install the file's own family first: {error}") from error
    if not isinstance(results, MODELS["PALTResults"]):
        raise DataError(f"The file holds a {type(results).__name__}, not saved results.")
    return results
