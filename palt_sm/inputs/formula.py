"""Formulas: which columns they use, and the terms that they give for any rows.

patsy is used directly, so statsmodels' choice of formula engine has no effect.
"""

from __future__ import annotations

import ast
import builtins
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
import patsy.categorical

from palt_sm._common import MAX_COLUMNS, Array, DataError, listing, quiet, unknown, within_limit
from palt_sm.inputs.table import Column, Table
from palt_sm.inputs.values import Labels, match_labels, read_covariate, read_times

_BOLTZMANN = 8.617333262e-5  # eV/K
_KEEP_ALL = patsy.NAAction(NA_types=[])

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
def _mentions(code: str) -> tuple[list[str], list[str], bool]:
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
        read, called, bare = _mentions(code)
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
            elif name in scope:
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


def _for_patsy(variables: Variables) -> dict[str, pd.Series]:
    out = {}
    for name, values in variables.items():
        if not isinstance(values, Labels):
            out[name] = pd.Series(values)
        elif all(isinstance(level, bool) for level in values.levels):
            out[name] = pd.Series(np.array(values.levels)[values.codes])
        else:
            out[name] = pd.Series(pd.Categorical.from_codes(values.codes, values.levels))
    return out


def _explained(error: patsy.PatsyError) -> DataError:
    if isinstance(error.__cause__, DataError):
        return error.__cause__
    return DataError(f"The formula cannot be evaluated on these data: {error}")


def read_response(code: str, table: Table, scope: Mapping[str, Any]) -> Column:
    """The times that the left of a formula gives."""
    columns, captured = resolve([code], table, scope)
    if _mentions(code)[2]:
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
        raise _explained(error) from error
    return table.column(values, code)


@dataclass
class Design:
    """Turns columns into terms.

    `levels` lists the columns used, with the known labels of each or None for numbers. Without
    `info`, the terms are those columns themselves, and any other name is a constant.
    """

    names: list[str]
    levels: dict[str, list[Any] | None] = field(default_factory=dict)
    formula: str | None = None
    info: Any = None
    captured: dict[str, Any] = field(default_factory=dict)
    lost: str | None = None  # why a saved formula could not be rebuilt

    def read(self, table: Table) -> Variables:
        """Tidy the columns of new rows."""
        if absent := [name for name in self.levels if not table.has(name)]:
            raise DataError(
                f"The condition {listing(absent)} is missing. Give a value for each of "
                f"{listing(self.levels, 20)}."
            )
        return {
            name: read_times(table.named(name))[0]
            if known is None
            else Labels(match_labels(table.named(name), known), known)
            for name, known in self.levels.items()
        }

    @quiet
    def matrix(self, variables: Variables, index: pd.Index) -> Array:
        """The terms, for rows with no missing value."""
        if self.lost is not None:
            raise DataError(f"This formula cannot be applied to new rows: {self.lost}")
        out = np.ones((len(index), len(self.names)))
        if self.info is None:
            for j, name in enumerate(self.names):
                out[:, j] = variables.get(name, 1.0)
        elif len(index):
            try:
                data = _whole_where_categorical(self.info.factor_infos, _for_patsy(variables))
                full = patsy.build_design_matrices([self.info], data, NA_action=_KEEP_ALL)[0]
            except patsy.PatsyError as error:
                raise _explained(error) from error
            out[:] = np.asarray(full)[:, [self.info.column_name_indexes[n] for n in self.names]]
        if not np.isfinite(out).all():
            for name, values in zip(self.names, out.T):
                Column(name, values, index).refuse(
                    ~np.isfinite(values), "infinite or undefined values", "Correct or drop them."
                )
        return out

    def learns(self) -> bool:
        """Whether a term depends on the data as a whole, as a centred one does."""
        factors = () if self.info is None else self.info.factor_infos.values()
        return any(about.state["transforms"] for about in factors)

    def term_columns(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        if self.info is None:
            return {name: [name] for name in self.names}
        spans = self.info.term_name_slices.items()
        found = {t: [n for n in self.info.column_names[s] if n in self.names] for t, s in spans}
        return {term: names for term, names in found.items() if names}


def _whole_where_categorical(factors: Any, data: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Give C(x) whole numbers as integers, so that its levels read 250 and not 250.0."""
    for factor in factors:
        read, called, _ = _mentions(factor.code)
        for name in read if "C" in called else ():
            values = data.get(name)
            if values is not None and values.dtype == float and (values % 1 == 0).all():
                data[name] = values.astype("int64") if values.abs().max() < 1e6 else values
    return data


def _refuse_wide(parsed: Parsed, data: dict[str, pd.Series], captured: dict[str, Any]) -> None:
    """Count the columns before patsy builds a contrast matrix of that size."""
    width: dict[str, Any] = {}
    for code in parsed.codes:
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        learns = factor.memorize_passes_needed(state, environment(captured))
        values = np.zeros(1) if learns else factor.eval(state, data)
        if patsy.categorical.guess_categorical(values):
            labels: Any = getattr(values, "data", None) if "C" in _mentions(code)[1] else values
            width[code] = max(pd.Series(labels if np.ndim(labels) == 1 else [0]).nunique() - 1, 1)
        else:
            width[code] = np.prod(np.shape(values)[1:])
    terms = [term for term in parsed.terms if term.factors]
    count = sum(np.prod([float(width[f.code]) for f in term.factors]) for term in terms)
    within_limit(float(count), MAX_COLUMNS, "formula columns")


@quiet
def build(text: str, variables: Variables, captured: dict[str, Any], own_scale: bool) -> Design:
    """The design of a formula. With `own_scale` the family stands in for the intercept."""
    parsed = parse(text)
    levels = {n: v.levels if isinstance(v, Labels) else None for n, v in variables.items()}
    if all(len(term.factors) < 2 for term in parsed.terms) and all(
        levels.get(code, ()) is None for code in parsed.codes
    ):  # plain numeric columns need no patsy, which would cost more than the fit
        names, info = [term.name() for term in parsed.terms], None
    else:
        terms = list(parsed.terms)
        if own_scale and patsy.INTERCEPT not in terms:
            terms.insert(0, patsy.INTERCEPT)
        factors = [factor for term in terms for factor in term.factors]
        data = _whole_where_categorical(factors, _for_patsy(variables))
        try:
            _refuse_wide(parsed, data, captured)
            info = patsy.design_matrix_builders(
                [terms], lambda: iter([data]), environment(captured), _KEEP_ALL
            )[0]
        except patsy.PatsyError as error:
            raise _explained(error) from error
        names = list(info.column_names)
        within_limit(len(names) - ("Intercept" in names), MAX_COLUMNS, "formula columns")
    if own_scale:
        names = [name for name in names if name != "Intercept"]
    return Design(names, levels, text, info, captured)


def read_variables(columns: Mapping[str, Column]) -> Variables:
    """Tidy the columns that a formula uses."""
    return {name: read_covariate(column) for name, column in columns.items()}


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
