"""statsmodels' view of a model's likelihood: its value and derivatives at given parameters."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from palt_sm._common import Array, DataError, quiet
from palt_sm._refusals import Unsupported
from palt_sm._typing import ParamsLike
from palt_sm.families.finite_differences import numerical_derivatives
from palt_sm.inference.fitted import ModelSpec
from palt_sm.inputs import arguments
from palt_sm.models import overrides


class _MixedCounts:
    """The weights of rows that hold both failures and removals, for which no one count will do.

    statsmodels asks whether there are weights for its cluster covariance too, which has no use for
    them. So the refusal waits until they are read.
    """

    def __array__(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise Unsupported(
            "With removed=, a row holds failures and survivors, and so has no one frequency "
            "weight. Use fit(cov_type='HC0'), or give the removed units rows of their own."
        )

    def __repr__(self) -> str:
        return "<no weights: rows hold both failures and removed units>"


class LikelihoodMethods(GenericLikelihoodModel):
    """Each follows whichever of the others a subclass overrides."""

    _missing_likelihood: str | None = None  # the subclass that loading could not restore
    _spec: ModelSpec

    @property
    def freq_weights(self) -> Any:
        """The units on each row, by which statsmodels' sandwich covariances divide `score_obs`."""
        if "freq_weights" in vars(self) or self._spec.observed is None:
            return vars(self).get("freq_weights")
        records = self._spec.data.records
        if records.removed_from is not None and records.failed[records.removed_from].any():
            return _MixedCounts()
        return records.by_row(np.ones(len(records)))

    @freq_weights.setter
    def freq_weights(self, value: Any) -> None:
        self.__dict__["freq_weights"] = value  # a subclass may keep its own

    def _values(self, params: Any) -> tuple[Array, Array]:
        layout = self._spec.layout
        if np.iscomplexobj([*params.values()] if isinstance(params, Mapping) else params):
            # On a TypeError, statsmodels falls back from complex steps to differences.
            raise TypeError("The parameters must be real. For derivatives, use score and hessian.")
        if isinstance(params, pd.Series) and isinstance(params.index, pd.RangeIndex):
            params = params.to_numpy()
        if isinstance(params, (Mapping, pd.Series)):
            values = arguments.all_parameters(layout, params)
        else:
            values = np.asarray(params, float)
        if values.shape != (layout.size,):
            raise DataError(f"Expected {layout.size} parameters: {layout.names}.")
        return values, layout.internal(values[None])

    @quiet
    def loglike(self, params: ParamsLike) -> float:
        """The log-likelihood at `params`, given in order or by name; -inf outside their range."""
        values, x = self._values(params)
        if rows := overrides.override(self, overrides.BY_ROW, without="loglike"):
            value = overrides.log_likelihood(rows, values).sum()
        else:
            likelihood = self._spec.likelihood
            value = (likelihood.values(x, np.zeros(1, int)) + likelihood.offset)[0]
        return -np.inf if np.isnan(value) else float(value)

    def nloglike(self, params: ParamsLike) -> float:
        """Minus the log-likelihood at `params`."""
        return -self.loglike(params)

    @quiet
    def _by_row(self, params: Any, name: str, other: str) -> Array:
        values, x = self._values(params)
        if rows := overrides.override(self, [other], without=name):
            return overrides.log_likelihood(rows, values)
        records = self._spec.data.records
        return records.by_row(records.log_likelihoods(self._spec.layout, x)[0])

    def loglikeobs(self, params: ParamsLike) -> Array:
        """Each row's share of the log-likelihood at `params`, for all the units on the row."""
        return self._by_row(params, "loglikeobs", "nloglikeobs")

    def nloglikeobs(self, params: ParamsLike) -> Array:
        """Minus `loglikeobs`."""
        return -self._by_row(params, "nloglikeobs", "loglikeobs")

    @quiet
    def _derivatives(self, params: Any, name: str) -> tuple[Array, Array, Array]:
        """The values, and in the coordinates the derivatives that the method `name` builds on."""
        (values, x), layout = self._values(params), self._spec.layout
        method = overrides.override(self, overrides.LIKELIHOOD, without=name)
        if method is None:
            point = self._spec.likelihood(x, np.zeros(1, int))
            return values, point.gradient, point.hessian[0]

        def total(x: Array) -> Array:
            return np.array([overrides.log_likelihood(method, p).sum() for p in layout.natural(x)])

        _, gradient, hessian = numerical_derivatives(total, x)
        return values, gradient, hessian[0]

    @quiet
    def score(self, params: ParamsLike) -> Array:
        """The gradient of the log-likelihood at `params`: exact, unless a subclass changes it."""
        return self._spec.layout.to_natural_scale(*self._derivatives(params, "score")[:2])[0]

    @quiet
    def score_obs(self, params: ParamsLike) -> Array:
        """Each row's share of the score at `params`, for all the units on the row."""
        (values, x), layout = self._values(params), self._spec.layout
        if method := overrides.override(self, overrides.BY_ROW, without="score_obs"):
            rows = overrides.row_gradients(partial(overrides.log_likelihood, method), layout, x)
        else:
            records = self._spec.data.records
            rows = records.by_row(records.scores(layout, x))
        return layout.to_natural_scale(values, rows)

    @quiet
    def hessian(self, params: ParamsLike) -> Array:
        """The Hessian of the log-likelihood at `params`: exact, unless a subclass changes it."""
        return self._spec.layout.to_natural_scale(*self._derivatives(params, "hessian"))

    def information(self, params: ParamsLike) -> Array:
        """The observed information at `params`: minus the Hessian."""
        return -self.hessian(params)

    def hessian_factor(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: use `hessian`."""
        raise NotImplementedError("The Hessian has no single factor per row. Use hessian.")

    def expandparams(self, params: ParamsLike) -> NoReturn:
        """Not available: use `fit_constrained`."""
        raise NotImplementedError("To hold parameters fixed, use fit_constrained.")

    reduceparams = expandparams

    def _fit_zeros(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise Unsupported("trim= is not offered. To hold coefficients at 0, use fit_constrained.")
