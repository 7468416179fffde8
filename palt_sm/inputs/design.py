"""The terms that a formula gives, for the rows fitted and for new ones."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.categorical

from palt_sm._common import MAX_COLUMNS, Array, DataError, listing, quiet, within_limit
from palt_sm.inputs.formula import (
    Parsed,
    Variables,
    computed,
    environment,
    explained,
    mentions,
    parse,
    pick_rows,
    shown,
)
from palt_sm.inputs.table import Column, Table
from palt_sm.inputs.values import Labels, match_labels, read_times

_KEEP_ALL = patsy.NAAction(NA_types=[])


def _for_patsy(variables: Variables, codes: Sequence[str]) -> dict[str, pd.Series]:
    plain = computed(codes)
    coded = {name for read, called, _ in map(mentions, codes) if "C" in called for name in read}
    out = {}
    for name, values in variables.items():
        if not isinstance(values, Labels):
            # As integers, the levels of C(x) read 250 and not 250.0.
            whole = name in coded and (values % 1 == 0).all() and (np.abs(values) < 1e6).all()
            out[name] = pd.Series(values.astype("int64") if whole else values)
        elif all(isinstance(level, bool) for level in values.levels):
            out[name] = pd.Series(np.array(values.levels)[values.codes])
        elif name in plain:
            out[name] = pd.Series(shown(values), dtype=object)
        else:
            out[name] = pd.Series(pd.Categorical.from_codes(values.codes, values.levels))
    return out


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
    lost: str | None = None  # why the formula cannot be applied to new rows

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
                data = _for_patsy(variables, [factor.code for factor in self.info.factor_infos])
                full = patsy.build_design_matrices([self.info], data, NA_action=_KEEP_ALL)[0]
            except patsy.PatsyError as error:
                raise explained(error) from error
            out[:] = np.asarray(full)[:, [self.info.column_name_indexes[n] for n in self.names]]
        if not np.isfinite(out).all():
            for name, values in zip(self.names, out.T):
                Column(name, values, index).refuse(
                    ~np.isfinite(values), "infinite or undefined values", "Correct or drop them."
                )
        return out

    def check_rowwise(self, variables: Variables, exog: Array) -> None:
        """Rule out new rows if a term, such as ``x - x.mean()``, looks at the other rows too."""
        if self.info is None or all(mentions(f.code)[2] for f in self.info.factor_infos):
            return
        some = (
            exog[:, np.unique(np.linspace(0, exog.shape[1] - 1, 6).astype(int))]
            if exog.size
            else exog
        )
        for row in {*some.argmin(axis=0), *some.argmax(axis=0)}:
            try:
                same = np.allclose(
                    self.matrix(pick_rows(variables, [row]), pd.RangeIndex(1)),
                    exog[row],
                    rtol=1e-9,
                    atol=1e-12 * np.abs(exog[row]).max(),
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

    def term_columns(self) -> dict[str, list[str]]:
        """The names of each term's coefficients."""
        if self.info is None:
            return {name: [name] for name in self.names}
        spans = self.info.term_name_slices.items()
        found = {t: [n for n in self.info.column_names[s] if n in self.names] for t, s in spans}
        return {term: names for term, names in found.items() if names}


def _refuse_wide(parsed: Parsed, data: dict[str, pd.Series], captured: dict[str, Any]) -> None:
    """Count the columns before patsy builds a contrast matrix of that size."""
    width: dict[str, Any] = {}
    for code in parsed.codes:
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        learns = factor.memorize_passes_needed(state, environment(captured))
        values = np.zeros(1) if learns else factor.eval(state, data)
        if patsy.categorical.guess_categorical(values):
            labels: Any = getattr(values, "data", None) if "C" in mentions(code)[1] else values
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
        data = _for_patsy(variables, parsed.codes)
        try:
            _refuse_wide(parsed, data, captured)
            info = patsy.design_matrix_builders(
                [terms], lambda: iter([data]), environment(captured), _KEEP_ALL
            )[0]
        except patsy.PatsyError as error:
            raise explained(error) from error
        names = list(info.column_names)
        within_limit(len(names) - ("Intercept" in names), MAX_COLUMNS, "formula columns")
    if own_scale:
        names = [name for name in names if name != "Intercept"]
    return Design(names, levels, text, info, captured)
