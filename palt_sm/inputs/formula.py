"""Formulas: the columns and other variables that they use.

patsy is used directly, so statsmodels' choice of formula engine has no effect.
"""

from __future__ import annotations

import ast
import builtins
import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from palt_sm._common import MAX_COLUMNS, Array, DataError, unknown, within_limit
from palt_sm.inputs.table import Column, Table
from palt_sm.inputs.values import Labels, read_covariate, read_times

_BOLTZMANN = 8.617333262e-5  # eV/K

Variables = dict[str, Any]  # tidy columns: float arrays or Labels


def arrhenius(celsius: Any) -> Any:
    """The Arrhenius term ``1 / (k T)``, whose coefficient is the activation energy in eV.

    Formulas can use it with no import.

    Parameters
    ----------
    celsius : array_like
        Temperature in degrees Celsius.

    Returns
    -------
    ndarray or Series
    """
    kelvin = np.add(celsius, 273.15)
    if np.any(kelvin <= 0):
        raise DataError("arrhenius() takes degrees Celsius, which must be above -273.15.")
    return 1 / (_BOLTZMANN * kelvin)


PROVIDED = {"np": np, "arrhenius": arrhenius}


@dataclass(frozen=True)
class Parsed:
    """A formula's response, its terms, and the names that each side mentions."""

    response: str | None
    terms: tuple[Any, ...]
    codes: tuple[str, ...]


@functools.lru_cache(maxsize=256)
def parse(text: str) -> Parsed:
    """Parse a formula, with or without a response."""
    try:
        described = patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(f"The formula {text!r} cannot be read: {error}") from error
    left = [factor.code for term in described.lhs_termlist for factor in term.factors]
    if len(left) > 1:
        raise DataError("The left of the formula must be the time alone. Pass status= separately.")
    within_limit(len(described.rhs_termlist) - 1, MAX_COLUMNS, "formula columns")
    codes = dict.fromkeys(f.code for term in described.rhs_termlist for f in term.factors)
    return Parsed(left[0] if left else None, tuple(described.rhs_termlist), tuple(codes))


@functools.lru_cache(maxsize=1024)
def mentions(code: str) -> tuple[list[str], list[str], bool]:
    """The names that an expression reads, those that it calls, and whether it is just one name."""
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise DataError(
            f'The term {code!r} cannot be read. Write a name with spaces or signs as Q("name").'
        ) from error
    nodes = list(ast.walk(tree))
    calls = {n.func: n for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)}
    local = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
    local |= {n.arg for n in nodes if isinstance(n, ast.arg)}
    read = [n.id for n in nodes if isinstance(n, ast.Name) and n not in calls and n.id not in local]
    quoted = {
        call: call.args[0].value
        for func, call in calls.items()
        if func.id == "Q" and call.args and isinstance(call.args[0], ast.Constant)
    }
    called = [func.id for func in calls]
    return (
        read + list(map(str, quoted.values())),
        called,
        isinstance(tree, ast.Name) or tree in quoted,
    )


def resolve(
    codes: Sequence[str], table: Table, scope: Mapping[str, Any], per_row: bool = True
) -> tuple[dict[str, Column], dict[str, Any]]:
    """The columns that these expressions use, and the caller's other variables that they need.

    With `per_row`, a variable that has a value for each row counts as a column.
    """
    columns, captured = {}, {}
    for code in codes:
        read, called, bare = mentions(code)
        for name in [*read, *called]:
            value = scope.get(name)
            vector = isinstance(value, (pd.Series, np.ndarray, pd.Categorical)) and (
                value.ndim == 1 and len(value) in (len(table.whole), len(table.index))
            )
            if name in read and table.has(name):
                columns[name] = table.named(name)
            elif per_row and (vector or (bare and isinstance(value, (list, pd.Series)))):
                columns[name] = table.column(value, name)
            elif bare and name in read:
                table.named(name)
            elif per_row and isinstance(value, pd.DataFrame) and len(value) >= len(table.index):
                raise DataError(
                    f"The formula reads the table {name!r}, whose rows it cannot match to the "
                    "data's. Name the columns of the data instead."
                )
            elif name in scope and value is not PROVIDED.get(name, ...):
                captured[name] = value
            elif not (
                name in PROVIDED or name in patsy.builtins.__all__ or hasattr(builtins, name)
            ):
                if name in called:
                    raise unknown("function", name, [*PROVIDED, *patsy.builtins.__all__])
                table.named(name)
    return columns, captured


def environment(captured: Mapping[str, Any]) -> patsy.EvalEnvironment:
    """Where a formula's names are looked up, after the data."""
    return patsy.EvalEnvironment([dict(captured), PROVIDED])


def explained(error: patsy.PatsyError) -> DataError:
    """patsy's error as ours."""
    if isinstance(error.__cause__, DataError):
        return error.__cause__
    return DataError(f"The formula cannot be evaluated on these data: {error}")


def read_response(code: str, table: Table, scope: Mapping[str, Any]) -> Column:
    """The times that the left of a formula gives."""
    columns, captured = resolve([code], table, scope)
    if mentions(code)[2]:
        return next(iter(columns.values()))
    data = {}
    for name, column in columns.items():
        dated = column.values.dtype.kind in "mM"
        data[name] = pd.Series(column.values if dated else read_times(column)[0])
    factor, state = patsy.EvalFactor(code), dict[str, Any]()
    factor.memorize_passes_needed(state, environment(captured))
    try:
        with np.errstate(all="ignore"):
            values = np.asarray(factor.eval(state, data))
    except patsy.PatsyError as error:
        raise explained(error) from error
    return table.column(values, code)


def computed(codes: Iterable[str]) -> set[str]:
    """The columns that terms compute with, rather than take as they are or as categories."""
    found = map(mentions, codes)
    return {name for read, called, bare in found if not (bare or "C" in called) for name in read}


def read_variables(columns: Mapping[str, Column], codes: Sequence[str]) -> Variables:
    """Tidy the columns that a formula uses. Numbers stored as categories can be computed with."""
    out = {name: read_covariate(column) for name, column in columns.items()}
    for name in computed(codes) & set(out):
        values = out[name]
        if isinstance(values, Labels) and all(type(v) in (int, float) for v in values.levels):
            out[name] = np.array([*values.levels, np.nan])[values.codes]
    return out


def pick_rows(variables: Variables, rows: Any) -> Variables:
    """Some rows, keeping every level, as a design that is already built expects."""
    return {
        name: Labels(v.codes[rows], v.levels) if isinstance(v, Labels) else v[rows]
        for name, v in variables.items()
    }


def take_variables(variables: Variables, rows: Array | None) -> Variables:
    """Some rows, without the labels that they do not use."""
    if rows is None:
        return variables
    return {n: v.take(rows) if isinstance(v, Labels) else v[rows] for n, v in variables.items()}


def shown(values: Any) -> Array:
    """A tidy column as plain values."""
    if not isinstance(values, Labels):
        return values
    levels = np.full(len(values.levels) + 1, None)
    for i, level in enumerate(values.levels):
        levels[i] = level
    return levels[values.codes]
