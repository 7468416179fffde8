"""The terms that a formula gives, for the rows fitted and for new ones."""

from __future__ import annotations

import ast
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import guess_categorical

from palt_sm._common import (
    MAX_COLUMNS,
    Array,
    DataError,
    DataWarning,
    gathered_warnings,
    listing,
    quiet,
    warn,
    within_limit,
)
from palt_sm.inputs.formula.covariates import padded_numerals
from palt_sm.inputs.formula.expressions import Role, analyse, column_name, spelt
from palt_sm.inputs.formula.factors import (
    Categories,
    Factor,
    FactorData,
    declared_categories,
    is_temporal,
    labels_of,
    missing_rows,
)
from palt_sm.inputs.formula.syntax import Parsed, parse
from palt_sm.inputs.formula.temperature import LAWS, not_celsius, not_kelvin
from palt_sm.inputs.formula.variables import Variables, environment, pick_rows
from palt_sm.inputs.table import (
    Column,
    Labels,
    Table,
    cells,
    is_missing,
    match_labels,
    raw,
    read_labels,
    read_times,
    seen_levels,
    slips,
)

_SPLINES = {"bs": ("df", "knots", "degree"), "cr": ("df", "knots"), "cc": ("df", "knots")}


def _level_codes(code: str, value: Any, levels: Sequence[Any], index: pd.Index) -> Array:
    """Each row's position among a factor's levels, or -1 where it has none."""
    labels = labels_of(value)
    labels = raw(pd.Series(labels if np.ndim(labels) else [labels]))
    codes, found = cells.distinct(labels)
    position = {level: i for i, level in enumerate(levels)}
    # A saved file holds a level such as pd.cut's intervals as its text.
    positions = [position.get(v, position.get(str(v), -2)) for v in found]
    codes = np.broadcast_to(codes, len(index))
    return seen_levels(Column(code, labels, index), codes, found, positions, levels)


def _evaluated(about: Any, data: FactorData, index: pd.Index) -> Array:
    """A factor's numeric columns, or the codes of its levels."""
    code, value = about.factor.code, data.evaluate(about.factor, about.state)
    try:
        if about.type == "categorical":
            return _level_codes(code, value, about.categories, index)
        value = np.asarray(value)
        if value.dtype.kind not in "biuf":
            raise DataError(f"The term {code!r} gives {value.dtype}, which is not a real number.")
        columns = value if value.ndim == 2 else value.reshape(-1, 1)
        return np.broadcast_to(columns, (len(index), about.num_columns))
    except DataError:
        raise
    except (ValueError, TypeError) as error:
        raise DataError(f"The term {code!r} does not give one value for each row.") from error


def _columns(info: Any, data: FactorData, index: pd.Index) -> list[Array]:
    """patsy's columns, in its order: within a term, the first factor varies fastest."""
    values = {factor: _evaluated(about, data, index) for factor, about in info.factor_infos.items()}
    out = []
    for part in (part for parts in info.term_codings.values() for part in parts):
        columns: list[Any] = [1.0]
        for factor in part.factors:
            coded = values[factor]
            if factor in part.contrast_matrices:
                coding = part.contrast_matrices[factor].matrix
                coded = np.vstack([coding, np.full(coding.shape[1], np.nan)])[coded]
            columns = [earlier * column for column in coded.T for earlier in columns]
        out += columns
    return out


@dataclass
class Design:
    """Turns columns into terms.

    `levels` lists the columns used, with the known labels of each or None for numbers. Without
    `info`, the terms are those columns themselves, and any other name is a constant.

    That of a dict of formulas reads the columns of them all, and its terms are those of the `parts`
    one after another.
    """

    names: list[str]
    levels: dict[str, list[Any] | None] = field(default_factory=dict)
    formula: str | None = None
    info: Any = None
    captured: dict[str, Any] = field(default_factory=dict)
    lost: str | None = None  # why the formula cannot be applied to new rows
    categories: Categories = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)  # those given when it was built
    parts: dict[str, Design] = field(default_factory=dict)

    @property
    def given(self) -> str | dict[str, Any] | None:
        """The formula, or the dict of them."""
        return {key: part.formula for key, part in self.parts.items()} or self.formula

    def by_shape(self, shapes: Sequence[str]) -> dict[str, Design]:
        """The terms of a `shape_formula` on each parameter. One formula is for the first shape."""
        return self.parts or dict.fromkeys(shapes[:1], self)

    def _codes(self) -> list[str]:
        return [] if self.info is None else [factor.code for factor in self.info.factor_infos]

    def _data(self, variables: Variables) -> FactorData:
        used = {name: variables[name] for name in self.levels if name in variables}
        return FactorData(used, self.captured, self.categories)

    def _is_term(self, name: str) -> bool:
        """Whether a column enters as it is, or in C(), and not only through what terms compute."""
        if self.info is None:
            return name in self.levels
        uses = (item for code in self._codes() for item in analyse(code).uses.items())
        return any(spelt(n, [name]) and use.role in (Role.BARE, Role.CATEGORY) for n, use in uses)

    def warn(self, messages: Iterable[str]) -> None:
        """Give warnings about the terms, each once, and keep them for the summary."""
        for message in messages:
            if message not in self.warnings:
                self.warnings.append(message)
                warn(message, DataWarning)

    def check_numerals(self, columns: Mapping[str, Column]) -> None:
        """Warn of a term that was read as numbers, if its column looks like codes."""
        for name, column in columns.items():
            said = padded_numerals(column) if self.levels[name] is None else []
            if said and self._is_term(name):
                self.warn(said)

    def _read(self, column: Column, known: list[Any] | None) -> Array | Labels:
        if known is None:
            return read_times(column)[0]
        if not self._is_term(column.name):
            known = self.categories.get(column.name, (known,))[0]
            if is_temporal(known) and is_temporal((new := read_labels(column, True, True)).levels):
                return new
        return Labels(match_labels(column, known), known)

    def read(self, table: Table) -> Variables:
        """Tidy the columns of new rows."""
        if absent := [name for name in self.levels if not table.has(name)]:
            raise DataError(
                f"The condition {listing(absent)} is missing. Give a value for each of "
                f"{listing(self.levels, 20)}."
            )
        return {name: self._read(table.named(name), known) for name, known in self.levels.items()}

    def missing(self, variables: Variables) -> dict[str, Array]:
        """For each column with missing values, the rows that have no terms because of them."""
        return missing_rows(self._data(variables), self._codes())

    @quiet
    def matrix(self, variables: Variables, index: pd.Index) -> Array:
        """The terms, for rows that are not `missing`."""
        if self.lost is not None:
            raise DataError(f"This formula cannot be applied to new rows: {self.lost}")
        if self.parts:
            return np.hstack([part.matrix(variables, index) for part in self.parts.values()])
        out = np.ones((len(index), len(self.names)))
        if self.info is None:
            for j, name in enumerate(self.names):
                out[:, j] = variables.get(name, 1.0)
        elif len(index):
            columns = _columns(self.info, self._data(variables), index)
            for j, name in enumerate(self.names):
                out[:, j] = columns[self.info.column_name_indexes[name]]
        if np.count_nonzero(np.isfinite(out)) < out.size:
            for name, values in zip(self.names, out.T):
                Column(name, values, index).refuse(
                    ~np.isfinite(values), "infinite or undefined values", "Correct or drop them."
                )
        return out

    def check_rowwise(self, variables: Variables, exog: Array) -> None:
        """Rule out new rows if a term, such as ``x - x.mean()``, looks at the other rows too."""
        if all(analyse(code).bare for code in self._codes()):
            return
        some = (
            exog[:, np.unique(np.linspace(0, exog.shape[1] - 1, 6).astype(int))]
            if exog.size
            else exog
        )
        filled = [gap.argmax() for gap in map(is_missing, variables.values()) if gap.any()]
        for row in {*some.argmin(axis=0), *some.argmax(axis=0), *filled}:
            try:
                same = np.allclose(
                    self.matrix(pick_rows(variables, [row]), pd.RangeIndex(1)),
                    exog[row],
                    rtol=1e-9,
                    atol=1e-12 * np.abs(exog[row]).max(initial=0),
                )
            except ValueError:
                same = False
            if not same:
                self.lost = (
                    "a term depends on a whole column, as x - x.mean() does. Use center(x) or "
                    "standardize(x), or compute the term as a column."
                )
                return

    def learns(self) -> bool:
        """Whether a term depends on the data as a whole, as a centred one does."""
        factors = () if self.info is None else self.info.factor_infos.values()
        return self.lost is not None or any(about.state["transforms"] for about in factors)

    def patsy_info(self) -> Any:
        """patsy's description of the terms in `names`; None if there is no formula or no term."""
        if self.formula is None or not self.names:
            return None
        info = self.info
        if info is None:
            data = self._data(dict.fromkeys(self.levels, np.zeros(1)))
            info = design_info(self.formula, data, family_scale=False)
        spans = info.term_name_slices.items()
        whole = info.subset([t for t, s in spans if set(info.column_names[s]) <= set(self.names)])
        return whole if whole.column_names == self.names else patsy.DesignInfo(self.names)

    def term_columns(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        if self.info is None:
            return {name: [name] for name in self.names}
        spans = self.info.term_name_slices.items()
        found = {t: [n for n in self.info.column_names[s] if n in self.names] for t, s in spans}
        return {term: names for term, names in found.items() if names}


def _spline_width(name: str, call: ast.Call, data: FactorData, code: str) -> float:
    """The least number of columns that a spline's arguments ask for."""
    given: dict[Any, ast.expr] = dict(zip(_SPLINES[name], call.args[1:]))
    given |= {keyword.arg: keyword.value for keyword in call.keywords}
    sizes = [1.0]
    for key in given.keys() & set(_SPLINES[name]):
        try:
            value = environment(data.captured).eval(ast.unparse(given[key]), "", data.of(code))
            sizes.append(float(np.size(value) if key == "knots" else value))
        except Exception:  # patsy will say what is wrong with it
            continue
    return max(sizes)


def _width(code: str, data: FactorData) -> float:
    calls = analyse(code).calls
    splines = [_spline_width(name, call, data, code) for name, call in calls if name in _SPLINES]
    if splines:
        return math.prod(splines) if any(name == "te" for name, _ in calls) else max(splines)
    value = data.unlearnt(code)
    if value is None or not guess_categorical(value):
        return float(np.prod(np.shape(value)[1:]))
    levels, labels = getattr(value, "levels", None), labels_of(value)
    if levels is None and isinstance(getattr(labels, "dtype", None), pd.CategoricalDtype):
        levels = labels.dtype.categories
    if levels is None:
        levels = pd.Series(labels if np.ndim(labels) == 1 else [0]).dropna().unique()
    if not len(levels):
        raise DataError(f"The term {code!r} is undefined in every row. Correct it.")
    return max(len(levels) - 1, 1)


def _refuse_wide(parsed: Parsed, data: FactorData) -> None:
    """Refuse a formula that has too many columns, before anything of that size is built."""
    width = {code: _width(code, data) for code in parsed.codes}
    terms = [term for term in parsed.terms if term.factors]
    count = sum(math.prod(float(width[f.code]) for f in term.factors) for term in terms)
    within_limit(count, MAX_COLUMNS, "formula columns")


def design_info(text: str, data: FactorData, family_scale: bool) -> Any:
    """patsy's description of a formula's columns, with what it learns from these rows."""
    parsed = parse(text)
    factors = {code: Factor(code) for code in parsed.codes}
    terms = [patsy.Term([factors[f.code] for f in term.factors]) for term in parsed.terms]
    if family_scale and patsy.INTERCEPT not in terms:
        terms.insert(0, patsy.INTERCEPT)
    try:
        _refuse_wide(parsed, data)
        scope = environment(data.captured)
        return patsy.design_matrix_builders([terms], lambda: iter([data]), scope)[0]
    except (DataError, DataWarning):
        raise
    except Exception as error:  # contrasts and transforms raise Python's own errors too
        raise data.explained(error, parsed.codes) from error


def _temperature_warnings(code: str, data: FactorData) -> list[str]:
    said = []
    for function, call in analyse(code).calls:
        if function not in LAWS or function in data.captured:  # the caller's own, if captured
            continue
        for argument in call.args[:1]:
            name = column_name(argument)
            text = f"I({ast.unparse(argument)})"
            values = data.of(code)[name] if name in data.of(code) else data.unlearnt(text)
            said += [] if values is None else not_celsius(function, name, values)
        for keyword in call.keywords:
            if keyword.arg == "kelvin":
                said += not_kelvin(function, column_name(keyword.value))
    return said


@quiet
def build(text: str, variables: Variables, captured: dict[str, Any], family_scale: bool) -> Design:
    """The design of a formula. With `family_scale` the family stands in for the intercept."""
    parsed = parse(text)
    levels = {n: v.levels if isinstance(v, Labels) else None for n, v in variables.items()}
    design = Design([], levels, text, None, captured)
    if all(len(term.factors) < 2 for term in parsed.terms) and all(
        levels.get(code, ()) is None for code in parsed.codes
    ):  # plain numeric columns need no patsy, which would cost more than the fit
        names = [term.name() for term in parsed.terms]
    else:
        design.categories = declared_categories(variables)
        data = design._data(variables)
        design.info = design_info(text, data, family_scale)
        names = list(design.info.column_names)
        within_limit(len(names) - ("Intercept" in names), MAX_COLUMNS, "formula columns")
        design.warn(said for code in parsed.codes for said in _temperature_warnings(code, data))
        design.warn(said for name, known in levels.items() for said in slips(name, known or ()))
    design.warn(parsed.warnings)
    design.names = [name for name in names if name != "Intercept"] if family_scale else names
    return design


def shape_text(given: Any) -> str:
    """A `shape_formula` as one formula, which has the terms of all those in a dict."""
    texts = [*given.values()] if isinstance(given, Mapping) and given else [given]
    for text in texts:
        if not isinstance(text, str) or parse(text).response is not None:
            raise DataError(
                "shape_formula must be terms alone, like 'np.log(volts)', or a dict of them by "
                f"parameter, not {text!r}."
            )
    return " + ".join(f"({text})" for text in texts) if texts[1:] else texts[0]


def build_shapes(given: Any, variables: Variables, captured: dict[str, Any]) -> Design:
    """The design of a `shape_formula`. Each of a dict is coded as it would be alone."""
    design = build(shape_text(given), variables, captured, True)
    if isinstance(given, Mapping):
        with gathered_warnings():  # the whole has given them
            design.parts = {
                key: build(text, variables, captured, True) for key, text in given.items()
            }
        design.names = [name for part in design.parts.values() for name in part.names]
    return design
