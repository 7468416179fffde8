"""The constant-stress accelerated life test, with a life-stress formula."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike
from scipy.stats import CensoredData

from palt_sm._typing import ColumnLike, FrameLike, Missing
from palt_sm.families.family import FamiliesLike
from palt_sm.inputs.formula import ModelFrame
from palt_sm.inputs.units import survival_data
from palt_sm.kinds.law import LifeStressLaw
from palt_sm.models.base import LifeModel, Model
from palt_sm.models.signatures import EvalEnv, with_shared_parameters


@with_shared_parameters
class ConstantStressALT(LifeModel):
    """Log life is linear in the terms of a life-stress formula, as in R's ``survreg``.

    ``Intercept`` is the log of the family's scale, and only its shape parameters follow the
    terms. With arrays, `exog` needs its own column of ones, as elsewhere in statsmodels; with no
    `exog` the model is one sample.

    Parameters
    ----------
    {shared}

    Raises
    ------
    DataError
        If the data cannot be used. The message names the cause.

    References
    ----------
    Meeker and Escobar (1998). Statistical Methods for Reliability Data.

    Examples
    --------
    >>> import palt_sm as palt
    >>> data = palt.datasets.load("motorettes")
    >>> model = palt.ConstantStressALT.from_formula(
    ...     "time ~ arrhenius(celsius)", data, status="failed"
    ... )
    >>> print(round(model.fit().params["arrhenius(celsius)"], 3))
    0.838
    """

    _kind_class = LifeStressLaw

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
            family: FamiliesLike = "weibull",
            status: ColumnLike | None = None,
            removed: ColumnLike | None = None,
            freq_weights: ColumnLike | None = None,
            last_ok: ColumnLike | None = None,
            entry: ColumnLike | None = None,
            missing: Missing = "drop",
            shape_formula: str | Mapping[str, str] | None = None,
            cause: ColumnLike | None = None,
            shared: Sequence[str] | None = None,
        ) -> Model:
            """Create the model from a formula and a table, with the keywords of the class."""

    def __init__(
        self,
        endog: ColumnLike | CensoredData,
        exog: ArrayLike | FrameLike | None = None,
        *,
        family: FamiliesLike = "weibull",
        status: ColumnLike | None = None,
        removed: ColumnLike | None = None,
        freq_weights: ColumnLike | None = None,
        last_ok: ColumnLike | None = None,
        entry: ColumnLike | None = None,
        missing: Missing = "drop",
        shape_formula: str | Mapping[str, str] | None = None,
        cause: ColumnLike | None = None,
        shared: Sequence[str] | None = None,
    ) -> None:
        keywords = [status, removed, freq_weights, last_ok, entry]
        source = ModelFrame.from_arrays(endog, exog, keywords)
        source.add_shape_formula(shape_formula)
        reading = survival_data.read(source, keywords, {}, missing, family_scale=False)
        self._begin(family, LifeStressLaw(**reading.description), source, reading, cause, shared)
