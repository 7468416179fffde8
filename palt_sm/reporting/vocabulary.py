"""The reader's names for one model's times, variables, conditions, terms and parameters."""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import cached_property
from numbers import Real
from typing import Any

import pandas as pd

from palt_sm._common import INTERCEPTS, DataError
from palt_sm.engine.life import Layout, factor_names
from palt_sm.inference.fitted import ModelSpec
from palt_sm.inputs.formula import Design, factor_codes, known_terms, reads, unit_of
from palt_sm.kinds.base import describe_rows
from palt_sm.reporting.digits import stated

_HOURS = ("hours", "hour", "hrs", "hr", "h")
_TIME_UNITS = "seconds|minutes|hours|days|weeks|months|years|cycles|miles|km"
_QUANTITIES = {
    "celsius": ("temperature", "°C"),
    "kelvin": ("temperature", "K"),
    "fahrenheit": ("temperature", "°F"),
    "volts": ("voltage", "V"),
    "kilovolts": ("voltage", "kV"),
}
# For each form of term: how an equation writes it, what its coefficient is, and in what unit.
_FORMS = {
    "linear": ("{name}", "coefficient of {name}", ""),
    "log": ("ln({name})", "exponent of {name}", ""),
    "arrhenius": ("1/(k{T})", "activation energy{of}", "eV"),
    "eyring": ("ln(1/{T})", "Eyring exponent{of}", ""),
    "peck": ("ln(1/{name})", "Peck exponent of {name}", ""),
}
# Factors with several columns, which mean little one by one: a symbol, and what each column is.
_BASES = {r"(bs|cr|cc|te)\(": ("S", "spline term"), r"C\(": ("K", "contrast")}
_SPELLINGS = {
    r"""Q\((['"])(.*?)\1\)""": r"\2",
    r"\b(np|numpy)\.": "",
    r"\blog\(": "ln(",
    r"\barrhenius\((\w+=)?\w+\)": "(1/(kT))",
    r"\bcenter\(([^(),]*)\)": r"(\1 − its mean)",
    r"\b(standardize|scale)\(([^(),]*)\)": r"(standardised \2)",
    r"\bpower\(([^(),]*), ?([^(),]*)\)": r"\1^\2",
    r" == ": " = ",
    r"\bsqrt\(": "√(",
    r"\bI\(": "(",
    r" ?\*\* ?": "^",
    r" \* ": " × ",
}


def capital(text: str) -> str:
    """Text as the start of a sentence. Unlike ``str.capitalize``, it leaves the rest alone."""
    return text[:1].upper() + text[1:]


def uncapitalised(text: str) -> str:
    """A sentence as a clause of another."""
    return text[:1].lower() + text[1:]


def joined(items: Iterable[str], word: str = "and") -> str:
    """Items as a list in a sentence."""
    *first, last = items
    return f"{', '.join(first)} {word} {last}" if first else last


def counted(count: float, noun: str) -> str:
    """A count with its noun."""
    return f"{count:,.0f} {noun}{'s' * bool(count != 1)}"


def life_name(share: float) -> str:
    """What a quantile of life is called."""
    return "median" if share == 0.5 else f"B{100 * share:g}"


class Vocabulary:
    """`unit` is that of time: as given, or as the times' type or name states it, or else empty."""

    def __init__(self, spec: ModelSpec, time_unit: Any = None) -> None:
        self.spec, kind = spec, spec.kind
        if not isinstance(time_unit, (str, type(None))):
            raise DataError(f"time_unit must be text, such as 'hours', not {time_unit!r}.")
        named = re.fullmatch(
            rf"(time|life|age)?[\W_]*({_TIME_UNITS})\W*", str(kind.time_name), re.I
        )
        given = (time_unit or "").strip() or "hours" * kind.hours
        self.unit = given or (named[2].lower() if named else "")
        if kind.hours and not self.in_hours:
            raise DataError(f"The times came as timedeltas, and so are in hours, not {given!r}.")

    # Times

    @property
    def in_hours(self) -> bool:
        """Whether failure rates can be given in FIT."""
        return self.unit.lower() in _HOURS

    def time(self, value: float | str) -> str:
        """A time with its unit. One that is a number was not estimated."""
        return f"{value if isinstance(value, str) else stated(value)} {self.unit or 'time units'}"

    def timed(self, label: str = "Time") -> str:
        """The heading of some times."""
        return f"{label} ({self.unit})" if self.unit else label

    # Variables and conditions

    @cached_property
    def _known(self) -> dict[Any, tuple[str, str]]:
        """The quantity and unit of each variable that states them. Two alike keep their names."""
        kind = self.spec.kind
        names = [*kind.stored_variables, *filter(None, [kind.stress])]
        units = {name: unit_of(name, kind.design) for name in names}
        found = {name: _QUANTITIES[unit] for name, unit in units.items() if unit}
        every = [quantity for quantity, _ in found.values()]
        return {n: (q if every.count(q) == 1 else str(n), unit) for n, (q, unit) in found.items()}

    def variable(self, name: Any) -> str:
        """What a variable is called."""
        return self._known.get(name, (str(name),))[0]

    def heading(self, name: Any) -> str:
        """A variable, or the time from which a stress holds, with its unit."""
        if name not in self._known:
            return (
                self.timed(capital(name)) if re.search(r"^from\b|\bfrom$", str(name)) else str(name)
            )
        quantity, unit = self._known[name]
        return f"{quantity if quantity == name else capital(quantity)} ({unit})"

    def amount(self, name: Any, text: str) -> str:
        """Some numbers in a variable's unit."""
        return f"{text} {self._known[name][1]}" if name in self._known else text

    def condition(self, name: Any, value: Any) -> str:
        """One variable at one value, such as "60 °C"."""
        numeric = isinstance(value, Real) and not isinstance(value, bool)
        text = f"{value:.6g}" if isinstance(value, float) else str(value)
        if not (numeric and name in self._known):
            return f"step {text}" if name == "step" else f"{name} = {text}"
        return f"{name} = " * (self.variable(name) == name != "") + self.amount(name, text)

    def conditions(self, table: pd.DataFrame) -> list[str]:
        """Each row of conditions."""
        rows = zip(*(table[name].tolist() for name in table.columns))
        return [", ".join(map(self.condition, table, row)) for row in rows] or [""] * len(table)

    def cause(self, k: int) -> str:
        """One cause of failure."""
        column, label = self.spec.kind.causes.column, self.spec.kind.causes.labels[k]
        return f"{column} “{label}”" if isinstance(label, str) else f"{column} {label}"

    # Terms and parameters

    def _factor(self, code: str, column: str, design: Design) -> tuple[str, str, str]:
        """As `term`, for one column of one factor."""
        known = known_terms(code, design)
        if known and column in ("", "0", "1")[len(known) > 1 :]:
            form, variable, _ = known[int(column or 0)]
            name = self.variable(variable)
            temperature, of = ("T", "") if name == "temperature" else (f"T({name})", f" of {name}")
            symbol, meaning, unit = (
                t.format(name=name, T=temperature, of=of) for t in _FORMS[form]
            )
            return symbol, meaning, unit
        text, used = code, [name for name in design.levels if reads(code, name)]
        for pattern, spelling in _SPELLINGS.items():
            text = re.sub(pattern, spelling, text)
        # Only under the default coding is a column 1 at its level, and 0 at the others.
        coded = re.match(r"C\([\w ]+(, ?levels=[^(]*)?\)$|C\([\w ]+, ?(contrast=)?Treat", text)
        plain = len(used) == 1 and (text == used[0] or coded)
        if column and plain:
            level: Any = column.removeprefix("T.")
            level = float(level) if re.fullmatch(r"-?(0|[1-9]\d{0,5})(\.\d+)?", level) else level
            text = self.condition(used[0], level)
            return f"[{text}]", f"effect of {text}", ""
        if column == "T.True":
            text = re.sub(r"^C?\((.*)\)$", r"\1", text) if code[:2] in ("I(", "C(") else text
            return f"[{text}]", f"effect of {text}", ""
        names = ", ".join(map(self.variable, used))
        for pattern, (letter, noun) in _BASES.items():
            if column and re.match(rf"(\w+\.)*{pattern}", code):
                which = int(column) + 1 if letter == "S" else re.sub(r"^\w?\.", "", column)
                meaning = f"coefficient of {noun} {which} in {names}"
                return f"{letter}[{which}]({names})", meaning, ""
        if column.isdigit():
            text += f", part {int(column) + 1}"
        elif column:
            text = f"[{text} = {column.removeprefix('T.')}]"
        return text, f"coefficient of {text}", ""

    def term(self, name: str, design: Design) -> tuple[str, str, str]:
        """A column of a design: its symbol, what its coefficient is, and in what unit."""
        if name in INTERCEPTS:
            return "", "constant of the equation", ""
        codes = "|".join(map(re.escape, sorted(factor_codes(design), key=len, reverse=True)))
        factor = rf"({codes})(?:\[(.*?)\]|(\.\w+|\^\d+))?(?::(?={codes})|$)"
        if not (codes and re.fullmatch(f"(?:{factor})+", name)):
            return name, f"coefficient of {name}", ""
        found = re.findall(factor, name)
        factors = [self._factor(code, a or b.lower().lstrip("^"), design) for code, a, b in found]
        symbol = " × ".join(symbol for symbol, *_ in factors)
        return factors[0] if len(factors) == 1 else (symbol, f"coefficient of {symbol}", "")

    def _of_part(self, part: Layout) -> dict[str, tuple[str, str]]:
        kind, meaning = self.spec.kind, part.kernel.meaning
        out = {name: self.term(name, kind.design)[1:] for name in part.terms}
        out |= {
            n: (meaning(n), self.unit * (n in ("scale", "threshold"))) for n in part.family.names
        }
        for shape, terms in part.varying.items():
            working = part.kernel.ranges[shape].written(shape)
            for term in terms:
                out[f"{shape}:{term}"] = f"{self.term(term, kind.shape_design)[1]} in {working}", ""
        for name, level in zip(part.factors, kind.levels[1:]):
            out[name] = f"acceleration factor at {self.condition(kind.stress, level)}", ""
        return out

    def whose(self, k: int, name: str = "") -> str:
        """The end of a phrase about one cause, or its parameter, if there is need to say which."""
        layout = self.spec.layout
        return f" for {self.cause(k)}" if layout.causes and name not in layout.shared else ""

    @cached_property
    def _parameters(self) -> dict[str, tuple[str, str]]:
        layout = self.spec.layout
        return {
            layout.named(k, name): (meaning + self.whose(k, name), unit)
            for k, part in enumerate(layout.parts)
            for name, (meaning, unit) in self._of_part(part).items()
        }

    def parameter(self, name: str) -> str:
        """What a parameter is."""
        return self._parameters.get(name, (name,))[0]

    def unit_of(self, name: str) -> str:
        """A parameter's unit, if it has one."""
        return self._parameters.get(name, (name, ""))[1]

    def parameter_heading(self, name: str) -> str:
        """A parameter with its unit, for an axis or a row."""
        unit = self.unit_of(name)
        return capital(self.parameter(name)) + f" ({unit})" * bool(unit)

    def valued(self, name: str, text: str) -> str:
        """A parameter at a value, such as "activation energy, 0.72 eV"."""
        return "{}, {text} {}".format(*self._parameters[name], text=text).strip()

    def factors(self, at: pd.DataFrame | None) -> dict[str, str]:
        """Where each acceleration factor applies: at these conditions, or at the model's levels."""
        kind, layout = self.spec.kind, self.spec.layout
        rows = pd.DataFrame({kind.stress: kind.levels[1:]}) if at is None else kind.at(at).labels
        names = layout.parts[0].factors if at is None else factor_names(describe_rows(rows, False))
        return {
            layout.named(k, name): place + self.whose(k, name)
            for k in range(len(layout.parts))
            for name, place in zip(names, self.conditions(rows))
        }
