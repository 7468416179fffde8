"""Evaluating a formula's factors on tidy columns, and finding the rows that they cannot use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import guess_categorical

from palt_sm._common import Array, DataError, quiet
from palt_sm.inputs.formula.covariates import level_numbers, reorders
from palt_sm.inputs.formula.expressions import FROM_NEIGHBOURS, Role, Use, analyse
from palt_sm.inputs.formula.variables import (
    Variables,
    environment,
    explained,
    pick_rows,
    shown,
    sources,
    uses_of,
)
from palt_sm.inputs.table import Labels, cells, is_missing

Categories = dict[str, tuple[list[Any], bool]]  # all that each Categorical declares; if ordered


def declared_categories(variables: Variables) -> Categories:
    """What the Categoricals among these columns declare."""
    labelled = {name: v for name, v in variables.items() if isinstance(v, Labels)}
    return {n: (v.categories, v.ordered) for n, v in labelled.items() if v.categories is not None}


def is_temporal(levels: Sequence[Any]) -> bool:
    """Whether levels are dates or durations, which terms can compute with."""
    return bool(levels) and all(isinstance(v, (pd.Timestamp, pd.Timedelta)) for v in levels)


@dataclass
class FactorData:
    """Tidy columns, handed to each factor in the form in which it uses them."""

    variables: Variables
    captured: Mapping[str, Any]
    categories: Categories
    _seen: dict[str, dict[str, Any]] = field(default_factory=dict)

    def of(self, code: str) -> dict[str, Any]:
        """The data for one factor."""
        if code not in self._seen:
            expression, data = analyse(code), {}
            for name, use in expression.uses.items():
                found = sources(name, self.variables)
                if found and found[0] == f"{name}[0]":
                    data[name] = np.column_stack([shown(self.variables[part]) for part in found])
                elif found:
                    data[name] = self._series(found[0], use, "C" in expression.functions)
            self._seen[code] = data
        return self._seen[code]

    def _series(self, name: str, use: Use, coded: bool) -> pd.Series:
        values, role = self.variables[name], use.role_in(self.captured)
        if not isinstance(values, Labels):
            # As integers, the levels of C(x) read 250 and not 250.0.
            whole = (coded or use.integral) and ((values % 1 == 0) & (np.abs(values) < 1e6)).all()
            return pd.Series(values.astype("int64") if whole else values, name=name, copy=not whole)
        levels, codes = values.levels, values.codes
        categories, ordered = self.categories.get(name, (None, False))
        if all(isinstance(level, bool) for level in levels) and categories in (None, [False, True]):
            return pd.Series(shown(values)).infer_objects()
        if role in (Role.BARE, Role.CATEGORY):
            return pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
        by_order = role == Role.COMPARED and ordered and reorders(categories or [])
        if role != Role.LABEL and not by_order and (numbers := level_numbers(levels)) is not None:
            return pd.Series(numbers[codes])
        if categories is not None and not use.recoded:
            series = pd.Series(pd.Categorical.from_codes(codes, levels, ordered))
            # An order, and the codes, also count the categories that no row has.
            return series.cat.set_categories(categories) if ordered or role > Role.BARE else series
        plain = pd.Series(shown(values), dtype=object)
        return plain.infer_objects() if is_temporal(levels) else plain

    def evaluate(self, factor: Any, state: dict[str, Any]) -> Any:
        """A factor's value."""
        try:
            return factor.eval(state, self.of(factor.code))
        except Exception as error:
            raise self.explained(error, [factor.code]) from error

    def unlearnt(self, code: str) -> Any:
        """A factor's value; None if it must first learn from the data, as center(x) must."""
        factor, state = patsy.EvalFactor(code), dict[str, Any]()
        try:
            learns = factor.memorize_passes_needed(state, environment(self.captured))
        except Exception as error:
            raise explained(error) from error
        return None if learns else self.evaluate(factor, state)

    def explained(self, error: Exception, codes: Sequence[str]) -> Exception:
        """Our error for a failure in these factors, which blames text that should be numbers."""
        for heading, use in uses_of(codes, self.variables):
            levels = getattr(self.variables[heading], "levels", ())
            for level in levels if use.role == Role.NUMBER else ():
                if isinstance(level, str) and (said := cells.mistyped(level)):
                    fault, advice = said
                    return DataError(f"Column {heading!r} has {fault}, such as {level!r}. {advice}")
        return explained(error, " ".join(codes))


class Factor(patsy.EvalFactor):
    """patsy's factor, which also takes `FactorData`."""

    def memorize_chunk(self, state: Any, which_pass: int, data: Any) -> None:
        """Learn from the data, as patsy's factor does."""
        super().memorize_chunk(state, which_pass, self._columns(data))

    def eval(self, memorize_state: Any, data: Any) -> Any:
        """The value, as patsy's factor gives it."""
        return super().eval(memorize_state, self._columns(data))

    def _columns(self, data: Any) -> Any:
        return data.of(self.code) if isinstance(data, FactorData) else data


def labels_of(value: Any) -> Any:
    """A categorical factor's values, out of the wrapper that C() puts them in."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value


@quiet
def missing_rows(data: FactorData, codes: Sequence[str]) -> dict[str, Array]:
    """For each column with missing values, the rows that are lost to them.

    A row stays if every factor has a value for it, as ``dose.fillna(0)`` has. A comparison with a
    missing value, which numpy calls False, does not count as one.
    """
    gaps = {name: gap for name, v in data.variables.items() if (gap := is_missing(v)).any()}
    lost: dict[str, Array] = {}
    for code in codes if gaps else ():
        uses = dict(uses_of([code], data.variables))
        if not gaps.keys() & uses.keys():
            continue
        undefined: Any = False
        try:
            value = None if analyse(code).bare else data.unlearnt(code)
            numeric = value is not None and not guess_categorical(value)
            if value is not None:
                rows = len(next(iter(gaps.values())))
                undefined = np.asarray(pd.isna(labels_of(value))).reshape(rows, -1).any(axis=1)
        except (ValueError, TypeError):  # it may yet work on the complete rows
            numeric = False
        for name in gaps.keys() & uses.keys():
            known = uses[name].filled or (numeric and not uses[name].tested)
            lost[name] = lost.get(name, False) | (gaps[name] & (undefined if known else True))
    return {name: lost[name] for name in gaps if name in lost} if codes else gaps


def check_fills(data: FactorData, codes: Sequence[str], kept: Array | None) -> None:
    """Refuse a term that fills a gap from a neighbouring row, if that row is not fitted."""
    for code in () if kept is None else codes:
        if any(name in FROM_NEIGHBOURS for name, _ in analyse(code).calls):
            some = FactorData(pick_rows(data.variables, kept), data.captured, data.categories)
            before, after = (labels_of(rows.unlearnt(code)) for rows in (data, some))
            if np.ndim(before) == 0 or not np.array_equal(np.asarray(before)[kept], after):
                raise DataError(
                    f"The term {code!r} fills gaps from other rows, some of which are dropped. "
                    "Fill the column in the table instead."
                )
