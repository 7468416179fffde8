"""The section ``posterior`` of a saved file. See `schema`."""

from __future__ import annotations

import pickle
from dataclasses import astuple
from typing import Any

import numpy as np
from scipy import stats

from palt_sm.inference.bayes import Draws, Priors, Tabulated, repair
from palt_sm.inference.fitted import ModelSpec
from palt_sm.inputs.table import as_frame
from palt_sm.models.saving.schema import State
from palt_sm.models.saving.serialize import decode, decode_warnings, encode, encode_warnings
from palt_sm.planning.targets import Quantile


def _survives_pickling(prior: Any, table: Tabulated) -> bool:
    try:
        again = Tabulated.of(repair(pickle.loads(pickle.dumps(prior))))
    except Exception:  # a user's class can fail in any way
        return False
    return again.text == table.text and np.array_equal(again.points, table.points)


def _write_prior(prior: Any) -> tuple[Any, ...]:
    if isinstance(prior, (int, float, np.number)):
        return "held", float(prior)
    name = getattr(getattr(prior, "dist", None), "name", "")
    if type(getattr(stats, name, None)) is type(getattr(prior, "dist", prior)):
        keywords = {k: float(v) for k, v in prior.kwds.items()}
        return "scipy", name, [*map(float, prior.args)], keywords
    name, given = type(prior).__name__, getattr(prior, "_original_parameters", None)
    if getattr(stats, name, None) is type(prior) and given is not None:
        return "scipy", name, [], {k: float(v) for k, v in given.items()}
    table = Tabulated.of(prior)
    if table is not prior and _survives_pickling(prior, table):
        return "object", prior
    return "table", *map(encode, astuple(table))


def _read_prior(how: str, *parts: Any) -> Any:
    if how == "table":
        return Tabulated(*map(decode, parts))
    return getattr(stats, parts[0])(*parts[1], **parts[2]) if how == "scipy" else repair(parts[0])


def _write_key(key: Any) -> Any:
    if not isinstance(key, Quantile):
        return str(key)
    at = key.at if isinstance(key.at, (dict, type(None))) else as_frame(key.at).iloc[0].to_dict()
    return {"q": float(key.q), "at": encode(at, True), "cause": encode(key.cause, True)}


def _read_key(key: Any) -> Any:
    return (
        key if isinstance(key, str) else Quantile(key["q"], decode(key["at"]), decode(key["cause"]))
    )


def write(priors: Priors, found: Draws) -> State:
    """The priors as they were given, and the draws."""
    optional = encode_warnings(found.warnings) | {"seed": found.seed}
    return {
        "priors": [(_write_key(key), _write_prior(prior)) for key, prior in priors.given.items()],
        "free": priors.free,
        "working_draws": encode(np.ascontiguousarray(found.working[0])),
        "chains": found.chains,
        "ess": encode(found.ess[0]),
    } | {key: value for key, value in optional.items() if value is not None}


def read(spec: ModelSpec, state: State) -> tuple[Priors, Draws]:
    """The reverse of `write`."""
    given = {_read_key(key): _read_prior(*prior) for key, prior in state["priors"]}
    priors = Priors(spec.layout, spec.kind, given, {})
    order = [state["free"].index(name) for name in priors.free]
    draws, ess = (decode(state[name])[None, ..., order] for name in ("working_draws", "ess"))
    return priors, Draws(draws, ess, state["chains"], decode_warnings(state), state.get("seed"))
