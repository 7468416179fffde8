"""Format 2: models and results as built-in types, in users' terms.

docs/saved-files.md is the specification. A reader must never need more than it states, so a key
may be added only if a file without it still reads. Any other change makes a new format.
"""

from __future__ import annotations

import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from palt_sm._common import Array, DataError, listing, quiet, warn
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.life import Layout
from palt_sm.engine.solve import BatchMLE, Status
from palt_sm.families.family import BuiltInFamily, ScipyFamily, get_family
from palt_sm.families.user import declared_ranges
from palt_sm.families.wrapping import WRAPPERS
from palt_sm.inference.fitted import MLE, ModelSpec
from palt_sm.inputs.estimators import Divergence, as_asked, read_estimator
from palt_sm.inputs.formula import Design
from palt_sm.inputs.table import Labels
from palt_sm.inputs.units import ModelData
from palt_sm.kinds.base import TestKind
from palt_sm.kinds.causes import Causes
from palt_sm.models.saving.serialize import (
    decode,
    decode_design,
    decode_warnings,
    encode,
    encode_design,
    encode_warnings,
    importable_name,
)

FORMAT = 2
State = dict[str, Any]

ENDINGS = {
    Status.MAXIMUM: "maximum",
    Status.PLATEAU: "levels off",
    Status.ESCAPED: "still rising",
    Status.UNFINISHED: "out of iterations",
    Status.STALLED: "at an edge",
    Status.EDGE: "at a corner",
    Status.POLE: "at a pole",
}

# The key of each field of `SurvivalData` that is saved as it is.
_COLUMNS = {"time": "time", "failed": "status", "weight": "freq_weights", "last_ok": "last_ok"}
_COLUMNS |= {"entry": "entry", "group": "stress", "exog": "terms", "cause": "cause"}


def _encoded(values: State, labels: bool = False) -> State:
    return {name: encode(value, labels) for name, value in values.items() if value is not None}


def _decoded(state: State) -> State:
    return {name: decode(value) for name, value in state.items()}


def _write_family(family: Any) -> tuple[str, Any]:
    if isinstance(family, dict):
        return "by cause", [_write_family(source) for source in family.values()]
    if isinstance(family, BuiltInFamily):
        return "name", family.name
    if type(family) in WRAPPERS.values():
        return type(family).__name__, _write_family(family.family)
    if isinstance(family, ScipyFamily):
        name = family.distribution.name
        if getattr(stats, name, None) is family.distribution:
            return "scipy", name
    source = family.distribution if isinstance(family, ScipyFamily) else family
    if importable_name(type(source)) is None:
        warn(
            f"The family {type(source).__name__} is not in an importable module, so the saved file "
            "will open only where that class is defined again."
        )
    return "object", source


def _bounds(family: Any) -> Any:
    if isinstance(family, dict):
        return [*map(_bounds, family.values())]
    if type(family) in WRAPPERS.values():
        return _bounds(family.family)
    return {name: (ends.low, ends.high) for name, ends in declared_ranges(family).items()}


def _read_family(saved: tuple[str, Any], bounds: Any, causes: Causes) -> Any:
    how, named = saved
    if how == "by cause":
        each = zip(causes.labels, named, bounds or [None] * len(named))
        return {label: _read_family(one, ends, causes) for label, one, ends in each}
    if how in WRAPPERS:
        return WRAPPERS[how](_read_family(named, bounds, causes))
    family = get_family(getattr(stats, named) if how == "scipy" else named)
    # Working values rest on the ranges, which the class may have changed since.
    if _bounds(family) != bounds if bounds else family.bounds:
        family = copy.copy(family)
        family.bounds = bounds or {}
    return family


def write_rows(records: SurvivalData) -> State:
    """The columns of the caller's rows."""
    rows, removed = slice(records.n_rows), None
    if records.removed_from is not None:
        removed = np.bincount(records.removed_from, records.counts[rows.stop :], rows.stop)
    columns = {key: getattr(records, name) for name, key in _COLUMNS.items()} | {"removed": removed}
    return _encoded({name: None if v is None else v[rows] for name, v in columns.items()})


def _write_data(data: ModelData) -> State:
    history = data.records.history.take(slice(None), slice(data.records.n_rows))
    variables = {n: v.codes if isinstance(v, Labels) else v for n, v in data.variables.items()}
    state = write_rows(data.records) | _encoded(history.columns())
    return state | {"index": encode(data.index), "variables": _encoded(variables)}


def _read_data(kind: TestKind, state: State) -> ModelData:
    variables = _decoded(state["variables"])
    columns = _decoded({name: value for name, value in state.items() if name != "variables"})
    for name, levels in kind.stored_variables.items():
        if levels is not None and name in variables:
            variables[name] = Labels(variables[name], levels)
    fields: State = {name: columns.get(key) for name, key in _COLUMNS.items()}
    records = SurvivalData(history=kind.history_from(columns), **fields)
    return ModelData(records.with_removals(columns.get("removed", ())), variables, columns["index"])


def write_spec(spec: ModelSpec) -> State:
    """The sections ``model``, ``rows`` and, unless they were removed, ``data``."""
    kind, layout = spec.kind, spec.layout
    model: State = {"family": _write_family(spec.family), "formula": encode_design(kind.design)}
    model |= _encoded({name: getattr(kind, name) for name in kind.saved}, labels=True)
    model |= {
        "link": kind.link,
        "time_name": encode(kind.time_name, True),
        "timedeltas": kind.hours,
    }
    if model["family"][0] not in ("name", "scipy"):
        model["bounds"] = _bounds(spec.family)
    if kind.columns:
        model["columns"] = _encoded(kind.columns, labels=True)
    model |= encode_warnings(kind.warnings)
    if kind.shape_design.formula is not None:
        model["shape_formula"] = encode_design(kind.shape_design)
    rows: dict[str, Any] = {"units": spec.nobs, "missing": spec.n_missing, "empty": spec.n_empty}
    rows |= {"groups": encode(spec.counts.index), "counts": encode(spec.counts.to_numpy())}
    if kind.causes.labels:
        model["causes"] = _encoded(vars(kind.causes), labels=True)
        rows["by_cause"] = list(spec.counts.columns[3:])
    state = {"model": model, "rows": rows}
    if spec.observed is not None:
        return state | {"data": _write_data(spec.observed)}
    rows |= _encoded({"checksum": spec.checksum, "ranges": spec.tested_ranges or None})
    return state | {"orthogonal_terms": write_whitening(layout, layout.whitening, layout.constant)}


def write_whitening(layout: Layout, whitening: Array, constant: Array | None) -> State:
    """The section ``orthogonal_terms``."""
    return _encoded({"names": list(layout.coordinate), "columns": whitening, "intercept": constant})


def read_kind(kind_class: type[TestKind], model: State) -> tuple[Any, TestKind]:
    """The family and the kind of test, from the section ``model``."""
    shape = model.get("shape_formula")
    kind = kind_class(
        design=decode_design(model["formula"]),
        shape_design=Design([]) if shape is None else decode_design(shape),
        link=model["link"],
        causes=Causes(**_decoded(model.get("causes", {}))),
        time_name=decode(model["time_name"]),
        columns=_decoded(model.get("columns", {})),
        hours=model["timedeltas"],
        warnings=decode_warnings(model),
        **{name: decode(model[name]) for name in kind_class.saved if name in model},
    )
    return _read_family(model["family"], model.get("bounds"), kind.causes), kind


def read_spec(kind_class: type[TestKind], state: State) -> ModelSpec:
    """The reverse of `write_spec`."""
    (family, kind), rows = read_kind(kind_class, state["model"]), state["rows"]
    dropped = rows["missing"], rows["empty"]
    if "data" in state:
        spec = ModelSpec.of(family, kind, _read_data(kind, state["data"]), *dropped)
    else:
        layout, saved = kind.causes.layout(kind.layout, family), _decoded(state["orthogonal_terms"])
        order = [saved["names"].index(name) for name in layout.coordinate]
        constant = saved["intercept"][order] if "intercept" in saved else None
        layout.restore_whitening(saved["columns"][np.ix_(order, order)], constant)
        spec = ModelSpec(family, layout, kind, None, rows["units"], *dropped)
        spec.checksum = rows.get("checksum")
        spec.tested_ranges = decode(rows["ranges"]) if "ranges" in rows else {}
    columns = ["units", "failures", "survivors", *rows.get("by_cause", ())]
    spec.counts = pd.DataFrame(decode(rows["counts"]), decode(rows["groups"]), columns)
    return spec


@quiet
def write_estimates(fitted: MLE) -> State:
    """The section ``estimates``."""
    layout, batch, tests = fitted.spec.layout, fitted.batch, dict(fitted.remembered)
    values, jacobian = (part[0] for part in layout.working(batch.x))
    tests.pop("llf", None)
    other, asked = not fitted.estimator.is_likelihood, as_asked(fitted.estimator)
    state = {
        "names": layout.names,
        "logged": layout.positive.tolist(),
        "params": fitted.params,
        "cov_params": fitted.cov_params,
        "working_params": values,
        "llf": fitted.llf,
        "estimator": (asked if isinstance(asked, str) else asked.beta) if other else None,
        "objective": float(batch.llf[0]) if other else None,
        "likelihood_of": fitted.estimator.defined_by,
        "ending": ENDINGS[Status(batch.status[0])],
        "iterations": int(batch.iterations[0]),
        "directions": jacobian @ batch.axes[0],
        "information": batch.curvature[0],
        "divergence": None if fitted.converged else jacobian @ batch.divergence_direction[0],
        "fixed": fitted.fixed,
        "causes_set_aside": fitted.set_aside or None,
        "cov_type": fitted.cov_type,
        "robust_cov_sqrt": None if fitted.cov_sqrt is None else jacobian @ fitted.cov_sqrt[0],
        "clusters": fitted.clusters,
        "df_t": fitted.dof,
        "llnull": tests.pop("llnull", None),
        "factor_tests": tests.pop("against_one", None),
        "factor_profiles": {float(key.split()[1]): ends for key, ends in tests.items()} or None,
    }
    return _encoded(state)


@quiet
def read_estimates(spec: ModelSpec, state: State) -> MLE:
    """The reverse of `write_estimates`."""
    saved, layout = _decoded(state), spec.layout
    order = [saved["names"].index(name) for name in layout.names]
    if changed := [
        n for n, i, now in zip(layout.names, order, layout.positive) if saved["logged"][i] != now
    ]:
        raise DataError(
            f"The family's class has changed whether {listing(changed)} is in `real` since this "
            "file was saved. Restore that to open it. The class may keep its `bounds`."
        )
    x = layout.from_working(saved["working_params"][None, order])
    jacobian = layout.working(x)[1][0]

    def in_coordinates(directions: Array) -> Array:
        try:
            return np.linalg.solve(jacobian, directions[order])[None]
        except np.linalg.LinAlgError:  # the search ended where a parameter overflows
            return np.full((1, *directions.shape), np.nan)

    batch = BatchMLE(
        x,
        np.array([saved.get("objective", saved["llf"])]),
        np.array([next(int(s) for s, name in ENDINGS.items() if name == saved["ending"])]),
        in_coordinates(saved["directions"]),
        saved["information"][None],
        in_coordinates(saved.get("divergence", np.zeros(layout.size))),
        np.array([saved["iterations"]]),
    )
    fixed, asked = saved["fixed"], saved.get("estimator", "ml")
    estimator = read_estimator(asked if isinstance(asked, str) else Divergence(asked), fixed)
    estimator = replace(estimator, defined_by=saved.get("likelihood_of"))
    fitted = MLE(spec, batch, estimator, saved["cov_type"], dof=saved.get("df_t"))
    fitted.set_aside = saved.get("causes_set_aside", [])
    fitted.clusters = saved.get("clusters")
    if "robust_cov_sqrt" in saved:
        fitted.cov_sqrt = in_coordinates(saved["robust_cov_sqrt"])
    tests = {"llf": saved["llf"], "llnull": saved.get("llnull")}
    tests |= {"against_one": saved.get("factor_tests")}
    tests |= {f"profile {a!r}": ends for a, ends in saved.get("factor_profiles", {}).items()}
    fitted.remembered = {name: value for name, value in tests.items() if value is not None}
    fitted.params = saved["params"][order]
    fitted.cov_params = saved["cov_params"][np.ix_(order, order)]
    return fitted
