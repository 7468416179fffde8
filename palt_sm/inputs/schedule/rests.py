"""Stresses at which a formula's terms have no finite value.

A stress of 0 at which a term is infinite, as ``log(volts)`` is, is a rest: units do not age there.
Any other such stress is an error. Both are found before the design is built, since a term such as
``center(log(volts))`` could learn nothing from them.
"""

from __future__ import annotations

import ast
import bisect
import contextlib
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, quiet
from palt_sm.inputs import formula
from palt_sm.inputs.formula import FactorData, Variables, pick_rows
from palt_sm.inputs.table import Labels, Table


class Terms:
    """A formula's expressions as functions of the stresses alone, for one example unit."""

    def __init__(self, text: str | None, captured: dict[str, Any], units: Variables) -> None:
        codes = () if text is None else formula.parse(text).codes
        self.codes = [code for code in codes if not formula.analyse(code).bare]  # not plain columns
        self.captured, self.units = captured, units

    def _data(self, stresses: Variables, count: int) -> FactorData:
        example = pick_rows(self.units, np.zeros(count, int))
        for name, values in self.units.items():
            if not isinstance(values, Labels):  # a covariate of 0 must not pass for a rest
                example[name][:] = np.fmax.reduce(np.abs(values))
        return FactorData(example | stresses, self.captured, {})

    def _values(
        self, code: str, data: FactorData, names: Collection[str]
    ) -> Iterator[tuple[str, list[str], Array]]:
        """The largest parts of an expression that need not learn from the data.

        Each comes with those of the `names` that it reads, and its values: (rows, columns).
        """
        read = [name for name, _ in formula.uses_of([code], names)]
        if not read or formula.analyse(code).bare:
            return
        if (value := data.unlearnt(code)) is None:
            for part in ast.iter_child_nodes(ast.parse(code, mode="eval").body):
                if isinstance(part, ast.expr):
                    yield from self._values(ast.unparse(part), data, names)
        elif (value := np.asarray(value)).dtype.kind == "f" and value.ndim:
            yield code, read, value.reshape(len(value), -1)

    @quiet
    def infinite_at_zero(self, stresses: Variables) -> dict[str, Array]:
        """For each stress that has such rows: where it is 0 and a term of it is infinite."""
        zero = {n: v == 0 for n, v in stresses.items() if not isinstance(v, Labels) and not v.all()}
        rows = np.flatnonzero(np.any([*zero.values()], axis=0))
        found: dict[str, Array] = {}
        if not len(rows):
            return found
        data = self._data(pick_rows(stresses, rows), len(rows))
        for code in self.codes:
            with contextlib.suppress(DataError):  # the design will raise it again
                for _, read, values in self._values(code, data, zero):
                    infinite = np.zeros(len(zero[read[0]]), bool)
                    infinite[rows] = np.isinf(values).any(axis=1)
                    found |= {n: found.get(n, False) | (infinite & zero[n]) for n in read}
        return {name: at for name, at in found.items() if at.any()}

    @quiet
    def refuse_undefined(self, stresses: Variables, rows: Table) -> None:
        """Name the schedule's rows at which a term cannot be evaluated, if only some are such."""
        count = len(rows.index)

        def fault(code: str, end: int) -> DataError | None:
            try:
                data = self._data(pick_rows(stresses, slice(end)), end)
                list(self._values(code, data, stresses))
            except DataError as error:
                return error
            return None

        for code in self.codes:
            if (error := fault(code, count)) is None:
                for part, read, values in self._values(code, self._data(stresses, count), stresses):
                    rows.named(read[0]).refuse(
                        np.isnan(values).any(axis=1),
                        f"values at which {part} is undefined along the schedule",
                        "Correct or drop them. The stress during a rest must be exactly 0.",
                    )
                continue
            row = bisect.bisect(range(1, count), False, key=lambda end: bool(fault(code, end)))
            read = [name for name, _ in formula.uses_of([code], stresses)]
            if not any(isinstance(stresses[name], Labels) for name in read):
                name = max(read, key=lambda n: _remoteness(stresses[n], row))
                rows.named(name).refuse(
                    stresses[name] == stresses[name][row],
                    f"the value {stresses[name][row]:g}, at which {code} fails",
                    f"If it is a logger's code for no reading, drop those rows. {error}",
                )


def _remoteness(values: Array, row: int) -> float:
    return abs(values[row] - np.median(values))
