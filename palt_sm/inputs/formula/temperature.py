"""The terms of temperature, and the signs that a temperature is not in degrees Celsius."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from palt_sm._common import Array, DataError, DataWarning, Function, Message, warn
from palt_sm.inputs.table import words

_BOLTZMANN = 8.617333262e-5  # eV/K
_ZERO_CELSIUS = 273.15
# Tests whose coolest level is 0 to 300 °C are usual. Those that start from 273 to 573 °C are rare.
_USUAL_KELVIN = (_ZERO_CELSIUS, _ZERO_CELSIUS + 300)
_UNITS = {
    "celsius": r"celsius|centigrade|(t|temp|deg)?c",
    "kelvin": r"kelvins?|(t|temp|deg)?k",
    "fahrenheit": r"fahrenheit|(t|temp|deg)?f",
}


def _named_unit(name: str | None) -> str:
    parts = words(name or "")
    return next((u for u, form in _UNITS.items() if any(re.fullmatch(form, p) for p in parts)), "")


def _about(law: str, *parts: Any) -> list[str]:
    return [Message((f"{law}()", f"the {law.capitalize()} law"), *parts)]


def not_kelvin(law: str, name: str | None) -> list[str]:
    """A warning if a column that is passed as kelvin is named for another unit."""
    if (unit := _named_unit(name)) in ("", "kelvin"):
        return []
    remedy = " Pass degrees Celsius as celsius=, or rename the column."
    return _about(law, f" is given {name!r} as kelvin, but it is named as {unit}.{remedy}")


def not_celsius(law: str, name: str | None, values: Any) -> list[str]:
    """A warning if the name or the range of temperatures suggests another unit."""
    unit = _named_unit(name)
    if unit == "celsius":
        return []
    values, shown = np.asarray(values, float), name or "t"
    lowest = np.fmin.reduce(values, axis=None, initial=np.inf)
    converted = lowest > _ZERO_CELSIUS and np.isclose(lowest % 1, _ZERO_CELSIUS % 1)
    if not (unit or converted or _USUAL_KELVIN[0] <= lowest <= _USUAL_KELVIN[1]):
        return []
    subject = repr(name) if name else ("its argument", "the temperature")
    sign = f"is named as {unit}" if unit else f"starts at {lowest:g}, as kelvin would"
    shown = shown if shown.isidentifier() else f"Q({shown!r})"
    remedy = f"({shown} - 32) / 1.8" if unit == "fahrenheit" else f"kelvin={shown}"
    remedy = f"Write {law}({remedy}), or {law}(celsius={shown}) if it is in Celsius."
    return _about(law, " reads degrees Celsius, but ", subject, f" {sign}. {remedy}")


def _checking_unit(function: Function) -> Function:
    """Warn of a temperature passed by position, since a keyword states its unit."""

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        term = function(*args, **kwargs)
        if args and args[0] is not None:
            law, name = function.__name__, getattr(args[0], "name", None)
            # A Series keeps its name through a conversion, so the name can only vouch for it.
            if not_celsius(law, name if isinstance(name, str) else None, args[0]):
                for message in not_celsius(law, None, args[0]):
                    warn(message, DataWarning)
        return term

    return cast(Function, checked)


@_checking_unit
def arrhenius(
    celsius: ArrayLike | None = None, *, kelvin: ArrayLike | None = None
) -> Array | pd.Series:
    """The Arrhenius term ``1 / (k T)``, whose coefficient is the activation energy in eV.

    Formulas can use it with no import.

    Parameters
    ----------
    celsius : array_like
        Temperature in degrees Celsius.
    kelvin : array_like
        Instead, absolute temperature.

    Returns
    -------
    ndarray or Series

    Warns
    -----
    DataWarning
        If a temperature passed by position looks like kelvin. A keyword states the unit.

    Examples
    --------
    >>> import numpy as np
    >>> import palt_sm as palt
    >>> factor = np.exp(0.7 * (palt.arrhenius(55) - palt.arrhenius(125)))  # at 0.7 eV
    >>> print(factor.round(1))
    77.6
    """
    if (celsius is None) == (kelvin is None):
        raise DataError("arrhenius() takes one temperature: degrees Celsius, or kelvin=.")
    given: Any = celsius if kelvin is None else kelvin
    try:
        absolute = np.add(given, _ZERO_CELSIUS if kelvin is None else 0.0)
    except TypeError as error:
        raise DataError(f"arrhenius() takes numbers: {error}") from error
    if np.any(absolute <= 0):
        raise DataError(
            "arrhenius() takes degrees Celsius, which must be above -273.15, or kelvin above 0."
        )
    if np.any(absolute == np.inf):
        raise DataError("arrhenius() was given an infinite temperature. Correct or drop it.")
    return 1 / (_BOLTZMANN * absolute)


@_checking_unit
def eyring(celsius: ArrayLike | None = None, *, kelvin: ArrayLike | None = None) -> Array:
    """The terms of the Eyring law, ``life = A * T**-m * exp(E / (k T))``.

    The coefficient of column 0 is the activation energy ``E`` in eV, and that of column 1 is the
    power ``m``. A test can rarely tell the two apart, so hold ``m`` with `fit_constrained`: it is 1
    in the classical law. Formulas can use it with no import.

    Parameters
    ----------
    celsius, kelvin : array_like
        The temperature, as for `arrhenius`.

    Returns
    -------
    ndarray
        The columns ``1 / (k T)`` and ``-log(T)``.
    """
    energy = np.atleast_1d(UNCHECKED["arrhenius"](celsius, kelvin=kelvin))
    return np.column_stack([energy, np.log(_BOLTZMANN * energy)])


@_checking_unit
def peck(
    celsius: ArrayLike | None = None,
    humidity: ArrayLike | None = None,
    *,
    kelvin: ArrayLike | None = None,
) -> Array:
    """The terms of Peck's law, ``life = A * humidity**-n * exp(E / (k T))``.

    The coefficient of column 0 is the activation energy ``E`` in eV, and that of column 1 is the
    power ``n``. Formulas can use it with no import.

    Parameters
    ----------
    celsius, kelvin : array_like
        The temperature, as for `arrhenius`.
    humidity : array_like
        Relative humidity, in percent or as a fraction. The unit affects only the intercept.

    Returns
    -------
    ndarray
        The columns ``1 / (k T)`` and ``-log(humidity)``.
    """
    energy = UNCHECKED["arrhenius"](celsius, kelvin=kelvin)
    if humidity is None or np.any((np.asarray(humidity) <= 0) | (np.asarray(humidity) > 100)):
        raise DataError(
            "peck() takes a temperature and a relative humidity, above 0 and up to 100."
        )
    return np.column_stack(np.broadcast_arrays(np.atleast_1d(energy), -np.log(humidity)))


# Formulas evaluate a term many times, so they check the unit once, where they know the column.
LAWS = {law.__name__: law for law in (arrhenius, eyring, peck)}
UNCHECKED: dict[str, Callable[..., Any]] = {n: vars(law)["__wrapped__"] for n, law in LAWS.items()}
