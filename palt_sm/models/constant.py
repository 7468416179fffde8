"""The constant-stress partially accelerated life test."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import CensoredData

from palt_sm._common import MAX_LEVELS, DataError, choice, within_limit
from palt_sm._typing import ColumnLike, FrameLike, LinkName, Missing
from palt_sm.engine.life import LINKS
from palt_sm.families.family import FamiliesLike
from palt_sm.inputs.formula import ModelFrame
from palt_sm.inputs.table import read_labels, slips
from palt_sm.inputs.units import misordered_use, survival_data, use_position
from palt_sm.kinds.groups import StressGroups
from palt_sm.models.base import LifeModel, Model
from palt_sm.models.signatures import EvalEnv, with_shared_parameters


@with_shared_parameters
class ConstantStressPALT(LifeModel):
    """Some units run at use conditions, and the others at one or more constant stresses.

    Stress divides life by a factor for each group: ``accel``, or ``accel[<level>]`` if there are
    several. The family's own scale stands in for an intercept.

    Parameters
    ----------
    {shared}
    stress : str or array_like
        Each row's group: two levels or more.
    use : optional
        The level that is use conditions. Default: False, the lowest number, an ordered category's
        first level, or the one level called use, normal, usual, baseline or control.
    link : {"time", "hazard"}
        What a factor multiplies: time, or the failure rate at each age. Covariates add to log life
        either way.

    Raises
    ------
    DataError
        If the data cannot be used. The message names the cause.

    References
    ----------
    Bai and Chung (1992). Optimal design of partially accelerated life tests for the exponential
    distribution under Type-I censoring.

    Examples
    --------
    >>> import palt_sm as palt
    >>> data = palt.datasets.load("capacitors")
    >>> model = palt.ConstantStressPALT.from_formula(
    ...     "time ~ 1", data, stress="celsius", status="failed"
    ... )
    >>> print(round(model.fit().params["accel"], 3))
    1.261
    """

    _kind_class = StressGroups

    if TYPE_CHECKING:  # `with_shared_parameters` defines it

        @classmethod
        def from_formula(
            cls: type[Model],
            formula: str,
            data: FrameLike,
            subset: ArrayLike | None = None,
            drop_cols: Sequence[str] | None = None,
            *,
            eval_env: EvalEnv = 0,
            stress: ColumnLike | None = None,
            use: Hashable | None = None,
            family: FamiliesLike = "weibull",
            status: ColumnLike | None = None,
            removed: ColumnLike | None = None,
            freq_weights: ColumnLike | None = None,
            last_ok: ColumnLike | None = None,
            entry: ColumnLike | None = None,
            missing: Missing = "drop",
            shape_formula: str | Mapping[str, str] | None = None,
            link: LinkName = "time",
            cause: ColumnLike | None = None,
            shared: Sequence[str] | None = None,
        ) -> Model:
            """Create the model from a formula and a table, with the keywords of the class."""

    def __init__(
        self,
        endog: ColumnLike | CensoredData,
        exog: ArrayLike | FrameLike | None = None,
        *,
        stress: ColumnLike | None = None,
        use: Hashable | None = None,
        family: FamiliesLike = "weibull",
        status: ColumnLike | None = None,
        removed: ColumnLike | None = None,
        freq_weights: ColumnLike | None = None,
        last_ok: ColumnLike | None = None,
        entry: ColumnLike | None = None,
        missing: Missing = "drop",
        shape_formula: str | Mapping[str, str] | None = None,
        link: LinkName = "time",
        cause: ColumnLike | None = None,
        shared: Sequence[str] | None = None,
    ) -> None:
        if stress is None:
            raise DataError("ConstantStressPALT needs stress=, the column of each unit's group.")
        keywords = [status, removed, freq_weights, last_ok, entry]
        source = ModelFrame.from_arrays(endog, exog, [stress, *keywords])
        column = source.table.column(stress, "stress")
        if column.name in source.variables and source.text is not None:
            raise DataError(
                f"The stress column {column.name!r} is also a term of the formula, but its effect "
                "is already the acceleration factor. Take it out, or use ConstantStressALT."
            )
        source.add_shape_formula(shape_formula, [column])
        extra = {column.name: read_labels(column, named=[use] if isinstance(use, str) else ())}
        reading = survival_data.read(source, keywords, extra, missing, family_scale=True)
        labels = reading.extra[column.name]
        within_limit(len(labels.levels), MAX_LEVELS, f"stress levels in {column.name!r}")
        reading.warn(slips(column.name, labels.levels))
        reading.warn(misordered_use(column.name, labels) if use is None else [])
        first = use_position(column.name, labels, use)
        order = [first, *(i for i in range(len(labels.levels)) if i != first)]
        records = reading.data.records
        codes = np.argsort(order).astype(np.int16).take(labels.codes) if first else labels.codes
        records.group = records.spread(codes.astype(np.int16))
        levels = [labels.levels[i] for i in order]
        choice("link", link, LINKS)
        kind = StressGroups(**reading.description, link=link, stress=column.name, levels=levels)
        self._begin(family, kind, source, reading, cause, shared)
