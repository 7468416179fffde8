"""The errors, warnings, limits and type names that every layer shares."""

from __future__ import annotations

import contextlib
import difflib
import functools
import itertools
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from statsmodels.tools.sm_exceptions import ConvergenceWarning

Array = NDArray[Any]
Function = TypeVar("Function", bound=Callable[..., Any])

LOG_UNDERFLOW = 700.0  # a share this far below the whole, in logs, underflows

INTERCEPTS = ("Intercept", "const")  # as patsy and statsmodels name a column of ones

MAX_LEVELS = 200
MAX_CAUSES = 20
MAX_COLUMNS = 1_000
MAX_UNITS = 10**7
MAX_REPLICATES = 10**7

# Times this close, relatively, differ by rounding alone. Arithmetic errs by about 1e-16, and by up
# to 1e-10 in the difference of two spreadsheet dates. No life test keeps time to ten digits.
TIE_TOLERANCE = 1e-10

_GATHERED: ContextVar[dict[str, type[Warning]] | None] = ContextVar("warnings", default=None)
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class DataError(ValueError):
    """The data or an argument cannot be used. The message names the cause."""

    __module__ = "palt_sm"


class DataWarning(UserWarning):
    """Input that was used, but is probably not what was meant.

    The message's first sentence says what was found, and a report repeats it. The remedy follows.
    """

    __module__ = "palt_sm"


class BoundaryWarning(ConvergenceWarning):
    """The likelihood has no interior maximum: some parameter runs off to a limit."""

    __module__ = "palt_sm"


class Message(str):
    """A warning that a report words otherwise. A part that differs is a tuple: the analyst's text,
    the reader's, and what any ``{}`` in that names (a parameter, or a variable and its value).
    """

    parts: list[Any]

    def __new__(cls, *parts: Any) -> Message:
        text = super().__new__(cls, "".join(p if isinstance(p, str) else p[0] for p in parts))
        text.parts = [*parts]
        return text

    @staticmethod
    def parts_of(warning: str) -> list[Any]:
        """Those of any warning. Plain text is one part."""
        return getattr(warning, "parts", [warning])


def listing(items: Iterable[Any], most: int = 8) -> str:
    """Quote the first few items, for a message."""
    first = list(itertools.islice(items, most + 1))
    shown = [repr(item.item() if isinstance(item, np.generic) else item) for item in first[:most]]
    return ", ".join(shown + ["..."] * (len(first) > most))


def printable(text: str) -> str:
    """Text with its control characters spelt out, since SVG, HTML and LaTeX cannot hold them."""
    return _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def unknown(what: str, name: Any, known: Iterable[Any]) -> DataError:
    """The error for a name that is not among the known ones, with the nearest to it."""
    known = list(known)
    by_text = {str(item).casefold(): item for item in known}
    near = difflib.get_close_matches(str(name).casefold(), by_text, n=3, cutoff=0.5)
    hint = f" Did you mean {listing(by_text[text] for text in near)}?" if near else ""
    return DataError(f"Unknown {what} {name!r}.{hint} Choose from: {listing(known, 20)}.")


def choice(what: str, name: Any, known: Iterable[str]) -> str:
    """Return `name` if it is one of `known`, or raise."""
    if not isinstance(name, str) or name not in known:
        raise unknown(what, name, known)
    return name


def within_limit(count: float, limit: int, what: str) -> None:
    """Refuse a size that is surely a mistake, before it is allocated."""
    if count > limit:
        raise DataError(f"There are {count:,.0f} {what}, over the limit of {limit:,}.")


def differs_from_last(*tables: Array) -> Array:
    """Which columns differ from the one before, in any of these tables. The first does."""
    return np.r_[True, np.any([(t[:, 1:] != t[:, :-1]).any(axis=0) for t in tables], axis=0)]


def distinct(*keys: Array) -> tuple[Array, Array]:
    """A code for each column of these tables, equal where the columns are, and one of each."""
    table = np.vstack(keys)
    order = np.lexsort(table)
    first, codes = differs_from_last(table[:, order]), np.empty(len(order), int)
    codes[order] = first.cumsum() - 1
    return codes, order[first]


def least_integer(holds: Callable[[int], Any], low: int, high: int) -> int:
    """By bisection, where a condition starts to hold: it fails at `low` and holds at `high`."""
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


@contextlib.contextmanager
def gathered_warnings() -> Iterator[dict[str, type[Warning]]]:
    """Keep this package's warnings instead of giving them. The caller's filters are untouched."""
    gathered: dict[str, type[Warning]] = {}
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first line outside this package."""
    if (gathered := _GATHERED.get()) is not None:
        gathered[message] = category
        return
    home, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(home):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), category, stacklevel=level)


def quiet(function: Function) -> Function:
    """Silence numpy's floating-point warnings: callers test for non-finite results instead."""

    @functools.wraps(function)
    def silenced(*args: Any, **kwargs: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return cast(Function, silenced)
