"""Formulas: the columns and other variables that they use.

patsy is used directly, so statsmodels' choice of formula engine has no effect.
"""

from __future__ import annotations

import builtins
import contextlib
import keyword
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from palt_sm._common import MAX_COLUMNS, Array, DataError, DataWarning, unknown, within_limit
from palt_sm.inputs.formula.covariates import read_covariate
from palt_sm.inputs.formula.expressions import Role, Use, analyse, spelt
from palt_sm.inputs.formula.syntax import Parsed, parse
from palt_sm.inputs.formula.temperature import LAWS, UNCHECKED, arrhenius
from palt_sm.inputs.table import Column, Labels, Table, dimensions, read_times, split_matrix

__all__ = ["Parsed", "arrhenius", "parse"]  # saved formulas may import arrhenius from here

Variables = dict[str, Any]  # tidy columns: float arrays or Labels

PROVIDED = {"np": np, **UNCHECKED}


def sources(name: str, names: Any) -> list[Any]:
    """The columns behind a name in a formula: itself, or those of a 2-D variable."""
    if (heading := spelt(name, names)) is not None:
        return [heading]
    found: list[Any] = []
    while (part := f"{name}[{len(found)}]") in names:
        found.append(part)
    return found


def uses_of(codes: Iterable[str], names: Any) -> Iterator[tuple[Any, Use]]:
    """Each of the columns in `names` that these expressions read, once for each use of it."""
    for code in codes:
        for name, use in analyse(code).uses.items():
            yield from ((heading, use) for heading in sources(name, names))


def _row_variable(name: str, value: Any, use: Use, table: Table) -> dict[str, Column]:
    """The columns of one of the caller's variables, if it has a value for each row."""
    rank = dimensions(value)
    if not (rank in (1, 2) and use.per_row and hasattr(value, "__len__")):
        return {}
    bare, fits = use.role == Role.BARE, len(value) in (len(table.whole), len(table.index))
    if isinstance(value, pd.DataFrame) and not bare:
        if len(value) >= len(table.index):
            raise DataError(
                f"The formula reads the table {name!r}, whose rows it cannot match to the "
                "data's. Name the columns of the data instead."
            )
        return {}
    if not (fits or bare):
        return {}
    if rank == 1:
        return {name: replace(table.column(value, name), name=name)}
    within_limit(np.shape(value[:1])[1], MAX_COLUMNS, "formula columns")
    return {part: table.column(v, part) for part, v in split_matrix(name, value).items()}


def _is_provided(name: str) -> bool:
    return name in PROVIDED or name in patsy.builtins.__all__ or hasattr(builtins, name)


def _clash(name: str, what: str) -> DataError:
    return DataError(
        f"The {what} {name!r} clashes with the function {name}() that the formula calls, and "
        f"hides it. Rename the {what}."
    )


def _refuse_random_effect(code: str, table: Table) -> None:
    """Refuse a term such as (1 | oven), which Python would read as a bitwise OR."""
    name = r"""(?:[^\W\d]\w*|Q\(["'].*["']\))"""
    found = "|" in code and re.fullmatch(rf"([^|]+?)\s*\|[|\s]*({name}|C\({name}\))", code)
    if not found:
        return
    sides = [table.named(side).values for side in found.groups() if table.has(side)]
    if [values.dtype.kind for values in sides] != ["b", "b"]:
        group = found[2].removeprefix("C(").removesuffix(")") if found[2][:2] == "C(" else found[2]
        raise DataError(
            f"The term ({code}) is written as a random effect, and there are none. Write "
            f"C({group}) for an effect of each level, or fit with cov_type='cluster' and that "
            f"column as the groups. For a logical OR, write I({code})."
        )


def resolve(
    codes: Sequence[str], table: Table, scope: Mapping[str, Any], per_row: bool = True
) -> tuple[dict[str, Column], dict[str, Any]]:
    """The columns that these expressions use, and the caller's other variables that they need.

    With `per_row`, a variable that has a value for each row counts as a column.
    """
    columns: dict[str, Column] = {}
    captured: dict[str, Any] = {}
    headings = () if table.frame is None else table.frame.columns
    for code in codes:
        _refuse_random_effect(code, table)
    expressions = [analyse(code) for code in codes]
    for name, use in (item for expression in expressions for item in expression.uses.items()):
        if found := sources(name, headings):
            columns |= {heading: table.named(heading) for heading in found}
        elif per_row and (by_row := _row_variable(name, scope.get(name), use, table)):
            columns |= by_row
        elif use.role == Role.BARE or not (name in scope or _is_provided(name)):
            table.named(name)
        elif name in scope and scope[name] is not PROVIDED.get(name, ...):
            captured[name] = scope[name]
    for name in (name for expression in expressions for name in expression.functions):
        if name in columns and (name in scope or _is_provided(name)):
            raise _clash(name, "column" if table.has(name) else "variable")
        if name not in scope:
            if not _is_provided(name):
                raise unknown("function", name, [*PROVIDED, *patsy.builtins.__all__])
        elif not callable(scope[name]) and _is_provided(name):
            raise _clash(name, "variable")
        elif scope[name] is not LAWS.get(name):
            captured[name] = scope[name]
    return columns, captured


@contextlib.contextmanager
def advising_quotes(text: Any, frame: Any) -> Iterator[None]:
    """Restate an error about a formula, if the formula has a column's name that needs Q()."""
    try:
        yield
    except DataError as error:
        text = " + ".join(map(str, text.values())) if isinstance(text, Mapping) else text
        code = re.sub(r"\s", "", re.sub(r"\"[^\"]*\"|'[^']*'", "", str(text)))
        names = [name for name in getattr(frame, "columns", ()) if isinstance(name, str)]
        for name in sorted(names, key=len, reverse=True):
            compact = re.sub(r"\s", "", name)
            awkward = not name.strip().isidentifier() or keyword.iskeyword(name)
            written = re.search(rf"(?<![\w.]){re.escape(compact)}(?!\w)", code)
            if awkward and written and re.search(r"[^\W\d]", name):
                raise DataError(
                    f"The column name {name!r} is not a Python name, so a formula must quote it: "
                    f'write Q("{name}"). Without that: {error}'
                ) from None
        raise


def environment(captured: Mapping[str, Any]) -> patsy.EvalEnvironment:
    """Where a formula's names are looked up, after the data."""
    return patsy.EvalEnvironment([dict(captured), PROVIDED])


def read_variables(
    columns: Mapping[str, Column], codes: Sequence[str], captured: Mapping[str, Any] | None = None
) -> Variables:
    """Tidy the columns that a formula uses, each as its terms use it."""
    out: Variables = {}
    scope, every = captured or {}, list(uses_of(codes, columns))
    for name, column in columns.items():
        if isinstance(column.values, np.ndarray) and column.values.dtype.kind == "f":
            out[name] = read_times(column)[0]
        else:
            uses = [use for heading, use in every if heading == name]
            roles = {use.role_in(scope) for use in uses} or {Role.BARE}
            named = {value for use in uses for value in use.constants(scope)}
            out[name] = read_covariate(column, roles, named)
    return out


def pick_rows(variables: Variables, rows: Any) -> Variables:
    """Some rows, keeping every level, as a design that is already built expects."""
    return {
        name: replace(v, codes=v.codes[rows]) if isinstance(v, Labels) else v[rows]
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


def explained(error: Exception, code: str = "") -> Exception:
    """What patsy or a term raised, as our error."""
    for raised in (error, error.__cause__):
        if isinstance(raised, (DataError, DataWarning)):
            return raised
    advice = "\nFor a power, write I(x**2): ^ is Python's exclusive or." * ("^" in code)
    return DataError(f"The formula cannot be evaluated on these data: {error}{advice}")


def read_response(code: str, table: Table, scope: Mapping[str, Any]) -> Column:
    """The times that the left of a formula gives."""
    columns, captured = resolve([code], table, scope)
    expression = analyse(code)
    if expression.bare and len(columns) == 1:
        return next(iter(columns.values()))
    data = {}
    for name, use in expression.uses.items():
        parts = [columns[heading] for heading in sources(name, columns)]
        if len(parts) > 1:
            data[name] = np.column_stack([read_times(part)[0] for part in parts])
        elif parts:
            values = pd.Series(parts[0].values).infer_objects()
            raw = values.dtype.kind in "mM" or use.role_in(captured) == Role.LABEL
            data[name] = values if raw else pd.Series(read_times(parts[0])[0])
    try:
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        factor.memorize_passes_needed(state, environment(captured))
        with np.errstate(all="ignore"):
            values = np.asarray(factor.eval(state, data))
    except Exception as error:
        raise explained(error, code) from error
    return table.column(values, code)
