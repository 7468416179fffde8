"""Values and formulas as Python's built-in types, which any later version can read."""

from __future__ import annotations

import collections
import copyreg
import datetime
import importlib
import sys
import types
from typing import Any

import numpy as np
import pandas as pd
import patsy

from palt_sm._common import Message, gathered_warnings, listing, warn
from palt_sm.inputs.formula import Design, environment


class NotPlain(TypeError):
    """A value that cannot be written as built-in types."""


def importable_name(value: Any) -> tuple[str, str] | None:
    """Where another process can import a module, class or function from."""
    if isinstance(value, types.ModuleType):
        return None if value.__name__ == "__main__" else (value.__name__, "")
    name = getattr(value, "__name__", "")
    for module in (getattr(value, "__module__", None), "numpy", "scipy.special"):
        if (
            module
            and module != "__main__"
            and getattr(sys.modules.get(module), name, None) is value
        ):
            return module, name
    return None


def encode(value: Any, labels: bool = False) -> Any:
    """Write a value with built-in types only. A tuple is a tag followed by its contents.

    With `labels`, a value of an unknown type is written as its text.
    """
    if isinstance(value, np.floating) and value.dtype.itemsize > 8:
        return float(value)
    if isinstance(value, (np.number, np.bool_, np.str_)) and not isinstance(value, np.timedelta64):
        value = value.item()
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    if isinstance(value, list):
        return [encode(item, labels) for item in value]
    if isinstance(value, tuple):
        return ("tuple", encode(list(value), labels))
    if isinstance(value, dict):
        return ("dict", encode(list(value), labels), encode(list(value.values()), labels))
    if isinstance(value, np.ndarray):
        if value.dtype.kind not in "biufmM":
            return ("objects", encode(value.tolist(), labels))
        plain = value.astype(float) if value.dtype.itemsize > 8 else value
        return ("array", plain.dtype.str, list(plain.shape), plain.tobytes())
    if isinstance(value, pd.RangeIndex):
        return ("range", value.start, value.stop, value.step, encode(value.name, True))
    if isinstance(value, pd.MultiIndex):
        return ("levels", [encode(value.get_level_values(i)) for i in range(value.nlevels)])
    if isinstance(value, pd.Index):
        return ("index", encode(np.asarray(value), True), encode(value.name, True))
    if isinstance(value, pd.Series):
        return ("series", encode(np.asarray(value), labels), encode(value.index))
    if isinstance(value, (datetime.datetime, np.datetime64)):
        stamp = pd.Timestamp(value)
        return ("timestamp", stamp.isoformat())
    if isinstance(value, (datetime.timedelta, np.timedelta64)):
        return ("timedelta", pd.Timedelta(value).value)
    if labels:
        return str(value)
    if (name := importable_name(value)) is not None:
        return ("import", *name)
    raise NotPlain(type(value).__name__)


def _import(module: str, name: str) -> Any:
    found = importlib.import_module(module)
    return getattr(found, name) if name else found


_DECODERS: dict[str, Any] = {
    "tuple": lambda items: tuple(decode(items)),
    "dict": lambda keys, values: dict(zip(decode(keys), decode(values))),
    "objects": lambda items: np.array([*decode(items), None], object)[:-1],
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=decode(name)),
    "levels": lambda levels: pd.MultiIndex.from_arrays(decode(levels)),
    "index": lambda values, name: pd.Index(decode(values), name=decode(name), tupleize_cols=False),
    "series": lambda values, index: pd.Series(decode(values), decode(index)),
    "timestamp": pd.Timestamp,
    "timedelta": pd.Timedelta,
    "import": _import,
}


def decode(value: Any) -> Any:
    """The reverse of `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    return _DECODERS[value[0]](*value[1:]) if isinstance(value, tuple) else value


def encode_warnings(said: list[str]) -> dict[str, Any]:
    """The keys ``warnings`` and ``warning_parts``, if there are any."""
    parts = encode([*map(Message.parts_of, said)], True)
    return {"warnings": [*map(str, said)], "warning_parts": parts} if said else {}


def decode_warnings(state: dict[str, Any]) -> list[str]:
    """The reverse. An earlier file has only their text."""
    parts = decode(state.get("warning_parts")) or zip(state.get("warnings", []))
    return [Message(*each) for each in parts]


def encode_design(design: Design) -> dict[str, Any]:
    """A design, with what its formula learnt from the data: levels, contrasts, centres, knots."""
    state: dict[str, Any] = {
        "names": design.names,
        "levels": encode(design.levels, True),
        "formula": design.formula,
        "lost": design.lost,
    }
    if design.parts:
        with gathered_warnings():  # the whole gives them
            state["parts"] = {key: encode_design(part) for key, part in design.parts.items()}
    if design.info is None:
        return state
    if design.categories:
        state["categories"] = encode(design.categories, True)
    state["columns"] = list(design.info.column_names)
    state["terms"] = [
        {
            "factors": [factor.code for factor in term.factors],
            "parts": [_encode_part(part) for part in parts],
        }
        for term, parts in design.info.term_codings.items()
    ]
    state["captured"], state["factors"], stuck = {}, {}, []
    for name, value in design.captured.items():
        try:
            state["captured"][name] = encode(value)
        except NotPlain:
            stuck.append(name)
    for factor, about in design.info.factor_infos.items():
        saved = state["factors"][factor.code] = {"columns": about.num_columns, "learnt": {}}
        saved["categories"] = encode(about.categories, True)
        try:
            saved["learnt"] = {n: encode(vars(t)) for n, t in about.state["transforms"].items()}
        except NotPlain:
            stuck.append(factor.code)
    if stuck:
        state["lost"] = (
            f"it uses {listing(stuck)}, which cannot be saved. Compute the term as a column, or "
            "import the function from a module."
        )
    if state["lost"]:
        warn(f"The saved formula cannot be restored for predictions on new rows: {state['lost']}")
    return state


def _encode_part(part: Any) -> dict[str, Any]:
    contrasts = {
        factor.code: [encode(contrast.matrix), list(contrast.column_suffixes)]
        for factor, contrast in part.contrast_matrices.items()
    }
    codes = [factor.code for factor in part.factors]
    return {"factors": codes, "contrasts": contrasts, "columns": part.num_columns}


def decode_design(state: dict[str, Any]) -> Design:
    """The reverse of `encode_design`."""
    design = Design(state["names"], decode(state["levels"]), state["formula"], lost=state["lost"])
    design.parts = {key: decode_design(part) for key, part in state.get("parts", {}).items()}
    if "terms" not in state:
        return design
    design.categories = decode(state.get("categories", {}))
    try:
        design.captured = {name: decode(value) for name, value in state["captured"].items()}
    except (ImportError, AttributeError) as error:
        design.lost = f"something that it uses can no longer be imported ({error})."
    factors, infos = {code: patsy.EvalFactor(code) for code in state["factors"]}, {}
    for code, saved in state["factors"].items():
        memory: dict[str, Any] = {}
        factors[code].memorize_passes_needed(memory, environment(design.captured))
        for name, transform in memory["transforms"].items():
            if name in saved["learnt"]:
                transform.__dict__ = decode(saved["learnt"][name])
        categories = decode(saved["categories"])
        kind = "numerical" if categories is None else "categorical"
        infos[factors[code]] = patsy.FactorInfo(
            factors[code], kind, memory, saved["columns"], categories
        )

    def part(saved: dict[str, Any]) -> Any:
        contrasts = {
            factors[code]: patsy.ContrastMatrix(decode(matrix), suffixes)
            for code, (matrix, suffixes) in saved["contrasts"].items()
        }
        return patsy.SubtermInfo(
            [factors[c] for c in saved["factors"]], contrasts, saved["columns"]
        )

    codings = collections.OrderedDict(
        (patsy.Term([factors[code] for code in term["factors"]]), [part(p) for p in term["parts"]])
        for term in state["terms"]
    )
    design.info = patsy.DesignInfo(state["columns"], infos, codings)
    return design


# patsy's objects refuse pickling, which would stop a bootstrap or a prediction from being pickled.
copyreg.pickle(Design, lambda design: (decode_design, (encode_design(design),)))
