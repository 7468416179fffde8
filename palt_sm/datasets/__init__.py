"""Example data, each with its description, units and credit.

In every set, ``failed`` is 1 for a failure and 0 for a survivor.
"""

from __future__ import annotations

from importlib import resources

import pandas as pd

from palt_sm._common import choice

__all__ = ["describe", "load", "names"]

_SURVIVAL = "Taken from the data set `{}` of the R package survival."
_AL_DAYIAN = (
    "Taken from AL-Dayian et al., on step-stress tests of Topp-Leone inverted Kumaraswamy life."
)

_ABOUT = {
    "solar_lighting": (
        "A step-stress test of 35 solar lights: 293 K (use conditions) until time 5, then 353 K "
        "until the test ended at 6. `cause` tells two causes of failure apart, and is 0 for a "
        "survivor.",
        "`time` in hundreds of hours.",
        "Han and Kundu, IEEE Transactions on Reliability 64(1), 31-43. Taken from the repository "
        "kiranprajapat92/Exact-Bayesian-Design-SSALT-CR on GitHub (MIT licence).",
    ),
    "capacitors": (
        "64 glass capacitors at two temperatures and four voltages. Each cell of 8 was stopped at "
        "its fourth failure.",
        "`time` in hours, `celsius` in degrees Celsius, `volts` in volts.",
        "Zelen (1959), Technometrics. " + _SURVIVAL.format("capacitor"),
    ),
    "motorettes": (
        "40 motorettes with Class-B insulation, ten at each of four temperatures. None failed at "
        "150 degrees.",
        "`time` in hours, `celsius` in degrees Celsius.",
        "Nelson and Hahn (1972), Technometrics 14, 247-276. " + _SURVIVAL.format("imotor"),
    ),
    "cracks": (
        "167 turbine parts inspected for cracks eight times. A row holds the `count` of parts "
        "found cracked at `time` and last seen sound at `last_ok`, or never found cracked.",
        "`time` and `last_ok` in days.",
        "Meeker and Escobar (1998). " + _SURVIVAL.format("cracks"),
    ),
    "half_logistic_example": (
        "A simulated constant-stress test of generalised half-logistic life under progressive "
        "Type-II censoring: 15 failures in each `condition`, with the units `removed` at each.",
        "None: the times are simulated.",
        "Almarashi, on constant-stress tests of generalised half-logistic life, Table 5.",
    ),
    "truncated_logistic_example": (
        "A simulated step-stress test of 36 units with truncated logistic life. Stress went up "
        "after failure 19, and the test ended at failure 29.",
        "None: the times are simulated.",
        "Srivastava and Mittal, on step-stress plans for truncated logistic life, Table 4.1.",
    ),
    "repair_times": (
        "30 times between failures of a repairable item. No stress was applied.",
        "Not stated in the source.",
        "Murthy et al. (2004). " + _AL_DAYIAN,
    ),
    "flood_levels": (
        "20 four-year flood maxima of the Susquehanna River at Harrisburg, in the column `time`. "
        "They are not lifetimes, and no stress was applied.",
        "Millions of cubic feet per second.",
        "Dumonceaux and Antle (1973). " + _AL_DAYIAN,
    ),
}


def names() -> list[str]:
    """List the data sets.

    Returns
    -------
    list of str
    """
    return list(_ABOUT)


def describe(name: str) -> str:
    """Say what a data set holds, in what units, and whose it is.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    str
    """
    description, units, credit = _ABOUT[choice("data set", name, _ABOUT)]
    return f"{description}\nUnits: {units}\nCredit: {credit}"


def load(name: str) -> pd.DataFrame:
    """Load a data set.

    Parameters
    ----------
    name : str
        One of `names`.

    Returns
    -------
    DataFrame
        A fresh copy, with ``description``, ``units`` and ``credit`` in its ``attrs``.
    """
    about = _ABOUT[choice("data set", name, _ABOUT)]
    with (resources.files(__name__) / f"{name}.csv").open("rb") as file:
        data = pd.read_csv(file)
    data.attrs.update(zip(("description", "units", "credit"), about))
    return data
