"""What a report is asked to show."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError
from palt_sm.inference.fitted import ModelSpec
from palt_sm.inputs import arguments
from palt_sm.reporting.vocabulary import Vocabulary

_QUANTILES = (0.01, 0.1, 0.5)
_MOST_LIVES = 4  # tables of life at conditions tested, if none are given


def some(conditions: pd.DataFrame, most: int) -> tuple[pd.DataFrame, list[str]]:
    """An even spread of the conditions, with a sentence if that leaves any out."""
    if len(conditions) <= most:
        return conditions, []
    said = f"Shown: {most} of the {len(conditions)} conditions tested, evenly spread among them."
    return conditions.iloc[np.linspace(0, len(conditions) - 1, most).astype(int)], [said]


def read_requirement(requirement: Any, hours: bool) -> tuple[float, float]:
    """A checked time and reliability."""
    if not isinstance(requirement, (tuple, list)) or len(requirement) != 2:
        raise DataError(f"requirement must be (time, reliability), not {requirement!r}.")
    time = arguments.times(requirement[0], "The requirement's time", hours)
    return (
        arguments.positive(time[0].item() if len(time) == 1 else time, "The requirement's time"),
        arguments.probability(requirement[1], "The requirement's reliability"),
    )


def _rows(details: Any) -> list[list[str]]:
    if not isinstance(details, (Mapping, pd.Series, type(None))):
        raise DataError(f"details must be a dict, such as {{'Product': 'Relay'}}, not {details!r}.")
    pairs = () if details is None else details.items()
    return [[" ".join(str(text).split()) for text in pair] for pair in pairs]


@dataclass
class Request:
    """The arguments of ``report``, checked. `places` are the conditions to give life at."""

    spec: ModelSpec
    at: Any
    alpha: float
    words: Vocabulary
    requirement: tuple[float, float] | None
    times: Array | None
    quantiles: Array
    places: pd.DataFrame
    remarks: list[str]  # on the places
    details: list[list[str]]  # the caller's own rows

    @classmethod
    def of(
        cls,
        spec: ModelSpec,
        at: Any,
        alpha: float,
        time_unit: Any,
        requirement: Any,
        times: Any,
        quantiles: Any,
        details: Any,
    ) -> Request:
        """Check the arguments, before anything slow is done."""
        kind, where, remarks = spec.kind, at, list[str]()
        words = Vocabulary(spec, time_unit)
        if at is None and kind.variables:
            where, remarks = some(
                kind.tested(spec.data)[[*kind.variables]].drop_duplicates(), _MOST_LIVES
            )
            remarks.append("No use conditions were given, so these are ones tested.")
        places = kind.at(where).labels
        if requirement is not None:
            requirement = read_requirement(requirement, kind.hours)
            if remarks:
                raise DataError("A requirement is for some conditions. Give them as at=.")
        if times is not None and not (times := arguments.times(times, "times", kind.hours)).all():
            raise DataError("times must be above 0.")
        shares = arguments.probabilities(
            _QUANTILES if quantiles is None else quantiles, "quantiles"
        )
        alpha = arguments.significance(alpha)
        return cls(
            spec, at, alpha, words, requirement, times, shares, places, remarks, _rows(details)
        )

    @property
    def level(self) -> str:
        """The confidence level."""
        return f"{100 * (1 - self.alpha):g}%"

    @property
    def headline_share(self) -> float:
        """The quantile to open with: B10 if it is tabulated."""
        return 0.1 if 0.1 in self.quantiles else float(self.quantiles[0])

    @property
    def wanted(self) -> float:
        """The reliability required, which is 0 without a requirement."""
        return self.requirement[1] if self.requirement else 0.0

    def place(self, i: int = 0) -> pd.DataFrame | None:
        """One of the places, as an ``at``."""
        return self.places.iloc[[i]] if self.places.shape[1] else None

    @property
    def place_names(self) -> list[str]:
        """Each of the places in words."""
        return [name or "use conditions" for name in self.words.conditions(self.places)]
