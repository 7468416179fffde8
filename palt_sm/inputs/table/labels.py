"""Columns of labels: which spellings are one level, and which level a new value means."""

from __future__ import annotations

import contextlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.util import SortAnythingKey

from palt_sm._common import Array, listing
from palt_sm.inputs.table import cells
from palt_sm.inputs.table.cells import folded, parse_number, squeeze
from palt_sm.inputs.table.columns import Column

_BOOLEANS = {"true": True, "false": False}
_LONGEST_INTEGER = 100  # digits; Python refuses to convert much longer text


@dataclass
class Labels:
    """A column of labels: `codes` index `levels`, and are -1 where missing.

    `categories` lists all that a Categorical declares, used or not.
    """

    codes: Array
    levels: list[Any]
    ordered: bool = False
    categories: list[Any] | None = None

    def take(self, rows: Array | None) -> Labels:
        """Some rows, with only the levels that they use."""
        if rows is None:
            return self
        codes = self.codes[rows]
        used = np.bincount(codes + 1, minlength=len(self.levels) + 1)[1:] > 0
        levels = [level for level, kept in zip(self.levels, used) if kept]
        return replace(self, codes=np.r_[np.cumsum(used) - 1, -1][codes], levels=levels)


def label_key(value: Any) -> Any:
    """What a label stands for: a truth value, a number, a date or folded text. None for a blank."""
    if isinstance(value, (bool, np.bool_)):
        return bool(value)
    if isinstance(value, (int, np.integer)) and not isinstance(value, np.timedelta64):
        return int(value)
    if isinstance(value, str) and value.strip().isdecimal() and len(value) < _LONGEST_INTEGER:
        return int(value)
    if isinstance(value, (*cells.DATES, *cells.DURATIONS)):
        with contextlib.suppress(ValueError, OverflowError):
            return pd.Timestamp(value) if isinstance(value, cells.DATES) else pd.Timedelta(value)
    number = parse_number(value)
    if number is not None and np.isfinite(number):
        return int(number) if number.is_integer() else number
    text = folded(str(value))
    return None if text in cells.NO_LABEL else _BOOLEANS.get(text, text)


def _is_number(key: Any) -> bool:
    return type(key) in (int, float)


def _keys(found: list[Any], declared: bool, as_text: bool, named: Collection[Any]) -> list[Any]:
    """A key for each distinct value: the same for spellings of one label, and None for a blank."""
    keys = [label_key(value) for value in found]
    spellings: dict[str, list[int]] = defaultdict(list)
    for i, value in enumerate(found):
        if isinstance(value, str):
            spellings[folded(value)].append(i)
    if not spellings:
        return keys
    words = {key for key in keys if isinstance(key, str)}
    among_numbers = words <= set(cells.PLACEHOLDERS) and len(set(keys) - {None, *words}) > 1
    blank = cells.EMPTY if declared else cells.NO_LABEL + cells.PLACEHOLDERS * among_numbers
    numerals = [keys[same[0]] for same in spellings.values() if _is_number(keys[same[0]])]
    ambiguous = len(set(numerals)) < len(numerals)  # such as "1.1" and "1.10"
    plain = [i for i, value in enumerate(found) if not isinstance(value, str)]
    by_number = any(_is_number(keys[i]) for i in plain) or any(
        _is_number(value) and str(value) in spellings for value in named
    )
    for text, same in spellings.items():
        key, quoted = keys[same[0]], sum(found[i] in named for i in same)
        if text in blank and not quoted:
            key = None
        elif isinstance(key, bool):
            key = text if as_text and (declared or quoted) else key
        elif not _is_number(key) or ambiguous or (as_text and not by_number):
            key = text
        # Stray spaces show that labels were typed by hand, whatever they were declared to be.
        exact = quoted > 1 or (declared and all(found[i] == squeeze(found[i]) for i in same))
        for i in same:
            keys[i] = squeeze(found[i]) if exact and isinstance(key, str) else key
    for i in plain if ambiguous else ():
        keys[i] = str(keys[i]) if _is_number(keys[i]) else keys[i]
    return keys


def read_labels(
    column: Column, declared: bool = False, as_text: bool = False, named: Collection[Any] = ()
) -> Labels:
    """Labels, sorted or in their category's order.

    Spellings that differ in case or spaces are merged, and words such as "n/a" are missing, unless
    the labels are `declared`, as a Categorical's are. Numerals become numbers, unless `as_text`, or
    two would then coincide. A label in `named` is one that the caller refers to, and stays as is.
    """
    values = column.values
    if cells.kind(values) in "iu" and len(values) and 0 <= values.min() <= values.max() < 1024:
        codes = np.asarray(values, np.intp)  # counting is much faster than hashing
        present = np.bincount(codes) > 0
        place = None if present.all() else present.cumsum(dtype=np.int16) - 1
        return Labels(
            codes.astype(np.int16) if place is None else place[codes], present.nonzero()[0].tolist()
        )
    categorical = isinstance(values, pd.Categorical)
    if categorical:
        codes, found = values.codes.astype(np.intp), values.categories.tolist()
    else:
        codes, found = cells.distinct(cells.as_typed(values))
    keys = _keys(found, declared or categorical, as_text, named)
    rank = list(range(len(found)))
    if categorical or any(isinstance(key, str) for key in keys):
        uses = np.bincount(codes + 1, minlength=len(found) + 1)[1:]
        quoted = [isinstance(value, str) and value in named for value in found]
        rank.sort(key=lambda i: (not quoted[i], -uses[i], str(found[i])))
    shown: dict[Any, Any] = {}  # each label under its commonest spelling
    for i in rank:
        key, label = keys[i], found[i]
        if isinstance(key, (int, float)) or (as_text and isinstance(label, np.generic)):
            label = str(label) if isinstance(label, str) and isinstance(key, str) else key
        if isinstance(label, str) and label not in named:
            label = squeeze(label)
        shown.setdefault(key, label)
    shown.pop(None, None)
    declares = None
    if categorical:
        declares = [shown[key] for key in dict.fromkeys(keys) if key is not None]
        used = {key for key, count in zip(keys, uses) if count}
        order = [key for key in dict.fromkeys(keys) if key in used and key is not None]
    else:
        order = sorted(shown, key=lambda key: _rank(shown[key]))
    position = {key: i for i, key in enumerate(order)}
    codes = np.array([position.get(key, -1) for key in keys] + [-1])[codes]
    return Labels(codes, [shown[key] for key in order], categorical and values.ordered, declares)


def _rank(label: Any) -> tuple[int, Any]:
    if isinstance(label, (int, float)):
        return 0, label
    return (1, label) if isinstance(label, str) else (2, SortAnythingKey(label))


def slips(name: Any, levels: Sequence[Any]) -> list[str]:
    """A warning if two levels look like one label typed in two ways."""
    seen: dict[str, str] = {}
    for level in levels:
        if isinstance(level, str):
            bare = folded(level).strip(".,;:*'\"").removesuffix(".0")
            if bare and seen.setdefault(bare, level) != level:
                return [
                    f"Column {name!r} has both {seen[bare]!r} and {level!r}, which are kept as two "
                    "levels. If they are one, spell them alike."
                ]
    return []


def find_levels(values: Sequence[Any], known: Sequence[Any]) -> list[int | None]:
    """Each value's position among the known levels, or None.

    The same text is looked for first, then the same but for case and spaces. Text matches a number
    or a date by its value, but never other text: "07" is not "7".
    """
    exact, loose, by_value, typed = (defaultdict[Any, list[int]](list) for _ in range(4))
    for i, level in enumerate(known):
        exact[str(level)].append(i)
        loose[folded(str(level))].append(i)
        by_value[label_key(level)].append(i)
        if not isinstance(level, str):
            typed[label_key(level)].append(i)
    dated = any(isinstance(level, cells.DATES) for level in known)

    def find(value: Any) -> int | None:
        key, text = label_key(value), isinstance(value, str)
        if dated and isinstance(key, str):
            with contextlib.suppress(ValueError, OverflowError):
                key = pd.Timestamp(value if text else key)
        for found in (
            exact.get(str(value)),
            loose.get(folded(str(value))),
            None if key is None else (typed if text else by_value).get(key),
        ):
            if found and len(found) == 1:
                return found[0]
        return None

    return [find(value) for value in values]


def match_labels(column: Column, known: Sequence[Any]) -> Array:
    """Each row's position among the known levels, or -1 where missing."""
    codes, found = cells.distinct(cells.as_typed(column.values))
    numbered = all(_is_number(label_key(level)) for level in known)
    blank = (None, *cells.PLACEHOLDERS * numbered)
    positions = [
        position if position is not None else -1 if label_key(value) in blank else -2
        for value, position in zip(found, find_levels(found, known))
    ]
    return seen_levels(column, codes, found, positions, known)


def seen_levels(
    column: Column, codes: Array, found: list[Any], positions: list[int], known: Sequence[Any]
) -> Array:
    """Each row's position, from those of the values `found`. One of -2 is refused as new."""
    new = [value for value, position in zip(found, positions) if position == -2]
    codes = np.array([*positions, -1])[codes]
    column.refuse(
        codes == -2,
        f"a level that the model has not seen ({listing(new)})",
        f"The known levels are {listing(known, 20)}.",
    )
    return codes


def combinations(columns: Sequence[Array | Labels]) -> tuple[Array, Array]:
    """Each row's combination of values as a code, in their order, and a row that has each one."""
    codes: Any = 0
    for values in columns:
        plain = values.codes if isinstance(values, Labels) else values
        ranks = pd.factorize(plain, sort=True)[0] + 1  # 0 where a term fills in a missing value
        codes = pd.factorize(codes * (ranks.max() + 1) + ranks, sort=True)[0]
    example = np.empty(codes.max() + 1, int)
    example[codes] = np.arange(len(codes))
    return codes, example
