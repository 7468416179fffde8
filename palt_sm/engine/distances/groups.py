"""Groups: the units that share one history and one set of covariates, and so one distribution."""

from __future__ import annotations

import numpy as np

from palt_sm._common import Array, DataWarning, warn
from palt_sm._refusals import refusal
from palt_sm.engine.data import SurvivalData

# Ranks say next to nothing in a group of fewer than _SEVERAL units: a lone unit is always its own
# median. If over _STRAY of the units are in such groups, no size of test removes the bias.
_SEVERAL, _STRAY = 3, 0.2
# If like units that were never moved would so rarely be all the early leavers, they are no group.
_BY_CHANCE = 1e-3


def times_and_units(data: SurvivalData) -> tuple[Array, Array]:
    """Both with the shape (problems, records)."""
    time, units = np.broadcast_arrays(np.atleast_2d(data.time), np.atleast_2d(data.counts))
    return time, units


def obstacle(data: SurvivalData) -> str:
    """What keeps any of these estimators from the data, to follow "but"; empty if nothing does."""
    if data.cause is not None:
        return "the failures have causes"
    return "some units entered late" if data.entry is not None and data.entry.any() else ""


def warn_of_groups_by_outcome(data: SurvivalData) -> None:
    """Warn if a change time seems to be blank just because the unit left before it was due.

    The likelihood is the same either way, but the early leavers would make a group of their own.
    """
    time, units = (values[0] for values in times_and_units(data))
    for change in data.history.signature(len(data)):
        never = np.isinf(change) & (units > 0)
        due = np.isfinite(change) & (units > 0)
        if never.any() and due.any() and (time[due] > change[due]).all():
            early = units[never & (time <= np.median(change[due]))].sum()
            if (units[never].sum() / units.sum()) ** early < _BY_CHANCE:
                return warn(
                    f"All {early:.0f} units that left before the change of stress have a blank "
                    "change time, so this estimator takes them for a group that was never to be "
                    "moved. If they were, that biases it: give each the time that it was due.",
                    DataWarning,
                )


def require_ranks(data: SurvivalData, call: str) -> None:
    """Refuse data whose failures cannot be ranked within groups of several units."""
    units = times_and_units(data)[1].mean(axis=0)
    sizes, said = np.bincount(data.like_units[0], units).round(), obstacle(data)
    if data.inspected.any():
        said = "some failures were found at inspections"
    elif not said and (stray := sizes[sizes < _SEVERAL].sum()) > _STRAY * sizes.sum():
        said = (
            f"{stray:.0f} of the {sizes.sum():.0f} units are alone or in pairs, as under a "
            "continuous covariate"
        )
    if said:
        raise refusal(call, "no ranks", said)
    warn_of_groups_by_outcome(data)
