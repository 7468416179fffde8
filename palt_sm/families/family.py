"""The public face of a life distribution."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import stats

from palt_sm._common import Array, DataError, quiet, unknown
from palt_sm.families import location_scale, shaped  # noqa: F401  (they register the built-ins)
from palt_sm.families.kernel import BUILT_IN, Kernel
from palt_sm.families.user import UserKernel


class Family:
    """A life distribution. Subclass it to add your own.

    A subclass sets `param_names` and writes `logpdf` and `logsf`, element by element, on arrays
    that broadcast. Formulas made of arithmetic, ``exp``, ``log``, ``log1p``, ``expm1``, ``sqrt``
    and ``gammaln`` are differentiated exactly, and any others numerically. A parameter that acts as
    a scale, a rate or a log scale is recognised as such.

    Attributes
    ----------
    name : str
        The name shown in summaries. Default: the class name.
    param_names : tuple of str
        The parameters, in the order that the methods take them.
    real : tuple of str
        The parameters that may be zero or negative. All others must be positive.

    See Also
    --------
    check_family : Test a family before relying on it.
    """

    __module__ = "palt_sm"

    name: str = ""
    param_names: tuple[str, ...] = ()
    real: tuple[str, ...] = ()

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "name" not in vars(cls):
            cls.name = cls.__name__

    def logpdf(self, t: Any, *params: Any) -> Any:
        """Log density.

        Parameters
        ----------
        t : array_like
            Positive times.
        *params : array_like
            The parameters, in the order of `param_names`.

        Returns
        -------
        ndarray
        """
        raise NotImplementedError(f"{type(self).__name__} must define logpdf(t, *params).")

    def logsf(self, t: Any, *params: Any) -> Any:
        """Log survival function.

        Parameters
        ----------
        t : array_like
            Positive times.
        *params : array_like
            The parameters, in the order of `param_names`.

        Returns
        -------
        ndarray
        """
        raise NotImplementedError(f"{type(self).__name__} must define logsf(t, *params).")

    @quiet
    def ppf(self, q: Any, *params: Any) -> Any:
        """Quantile function. It is found from `logsf` unless a subclass overrides it.

        Parameters
        ----------
        q : array_like
            Probabilities of failure.
        *params : array_like
            The parameters, in the order of `param_names`.

        Returns
        -------
        ndarray
        """
        kernel = kernel_of(self)
        q = np.asarray(q, float)
        if not np.all((q >= 0) & (q <= 1)):
            raise DataError("q must be probabilities, from 0 to 1.")
        m, *shapes = _coordinates(kernel, params)
        inside = np.exp(m + kernel.inverse(np.log(-np.log1p(-q)), *shapes))
        return np.where(q == 0, 0.0, np.where(q == 1, np.inf, inside))[()]

    def __repr__(self) -> str:
        return f"<Family {self.name}({', '.join(self.param_names)})>"


def _coordinates(kernel: Kernel, params: tuple[Any, ...]) -> tuple[Array, ...]:
    if len(params) != len(kernel.names):
        raise TypeError(f"The {kernel.name} family takes the parameters {kernel.names}.")
    for name, value in zip(kernel.names, params):
        if name not in kernel.real and not np.all(np.asarray(value) > 0):
            raise DataError(f"The parameter {name!r} must be positive.")
    return kernel.from_natural(*params)


def _log_time(t: Any) -> Array:
    if np.any(np.asarray(t) < 0):
        raise DataError("Times must not be negative.")
    return np.log(np.asarray(t, float))


class BuiltInFamily(Family):
    """A family that the package provides."""

    def __init__(self, name: str) -> None:
        self.name, self.param_names = name, BUILT_IN[name].names
        self.real = tuple(n for n in self.param_names if n in BUILT_IN[name].real)

    @quiet
    def logpdf(self, t: Any, *params: Any) -> Any:
        m, *shapes = _coordinates(BUILT_IN[self.name], params)
        y = _log_time(t)
        return BUILT_IN[self.name].log_density(y - m, *shapes) - y

    @quiet
    def logsf(self, t: Any, *params: Any) -> Any:
        m, *shapes = _coordinates(BUILT_IN[self.name], params)
        y = _log_time(t)
        inside = BUILT_IN[self.name].log_survival(y - m, *shapes)
        return np.where(y == -np.inf, 0.0, np.where(y == np.inf, -np.inf, inside))[()]


class ScipyFamily(Family):
    """A continuous `scipy.stats` distribution, with ``loc`` held at 0."""

    def __init__(self, distribution: stats.rv_continuous) -> None:
        self.distribution, self.name = distribution, f"scipy.stats.{distribution.name}"
        shapes = (distribution.shapes or "").replace(",", " ").split()
        self.param_names = (*shapes, "scale")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scipy may warn about the values tried
            self.real = self._real_shapes(shapes)

    def _real_shapes(self, shapes: list[str]) -> tuple[str, ...]:
        distribution = self.distribution
        # Unequal values suit the distributions whose shapes must be in order.
        for base in (1.5, 0.5, 3.0):
            valid = base + 0.25 * np.arange(len(shapes))
            lower = distribution.support(*valid)[0]
            if not np.isnan(lower):
                break
        if not lower >= 0:
            raise DataError(f"{self.name} is not a distribution of positive values.")
        flipped = valid * (1 - 2 * np.eye(len(shapes)))
        return tuple(s for s, v in zip(shapes, flipped) if distribution.support(*v)[0] >= 0)

    def logpdf(self, t: Any, *params: Any) -> Any:
        return self.distribution.logpdf(np.asarray(t), *params[:-1], scale=params[-1])

    def logsf(self, t: Any, *params: Any) -> Any:
        return self.distribution.logsf(np.asarray(t), *params[:-1], scale=params[-1])


def get_family(family: Any) -> Family:
    """Look up a life distribution.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        Anything that a model's `family` keyword takes.

    Returns
    -------
    Family
        With `logpdf`, `logsf` and `ppf`.
    """
    if isinstance(family, str):
        if family.strip().lower() not in BUILT_IN:
            raise unknown("family", family, BUILT_IN)
        return BuiltInFamily(family.strip().lower())
    if isinstance(family, type) and issubclass(family, Family):
        return family()
    if isinstance(family, Family):
        return family
    if isinstance(family, stats.rv_continuous):
        return ScipyFamily(family)
    if isinstance(getattr(family, "dist", None), stats.rv_continuous):
        raise DataError(
            f"A frozen distribution has nothing to estimate. Pass scipy.stats.{family.dist.name} "
            "itself, and hold parameters with fit_constrained."
        )
    raise DataError(
        f"family must be a name, a Family or a continuous scipy.stats distribution, not {family!r}."
    )


def kernel_of(family: Any) -> Kernel:
    """The standard form of anything that `get_family` takes."""
    family = get_family(family)
    if isinstance(family, BuiltInFamily):
        return BUILT_IN[family.name]
    return UserKernel(family, own_quantile=type(family).ppf is not Family.ppf)
