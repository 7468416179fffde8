"""What is common to the families that add one parameter to any other."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any, ClassVar

import numpy as np

from palt_sm._common import Array, DataError
from palt_sm.families.base import Family
from palt_sm.families.family import get_family
from palt_sm.families.jet import Number
from palt_sm.families.kernel import Kernel
from palt_sm.families.ranges import Range
from palt_sm.families.user import declared_ranges

WRAPPERS: dict[str, type[WrappingFamily]] = {}  # by the names that saved files give them


class WrappingKernel(Kernel):
    """An `inner` kernel with one more shape coordinate, which comes last.

    A subclass writes the formulas, `log_quantile` and `starts`. All else follows the inner kernel.
    """

    wrapper: ClassVar[str]  # the name of the public class
    label_format: ClassVar[str]  # around the inner label
    parameter: ClassVar[str]
    in_words: ClassVar[str]
    allowed: ClassVar[Range]

    def __init__(self, inner: Kernel) -> None:
        self.inner, self.added = inner, self.name_beside(inner.names)
        self.name = f"{self.wrapper}({inner.name})"
        self.label = self.label_format.format(inner.label)
        self.names, self.shape_names = (*inner.names, self.added), (*inner.shape_names, self.added)
        self.ranges = {name: inner.ranges.get(name, self.allowed) for name in self.names}
        self.ranges |= inner.ranges
        self.real, self.location, self.exact = inner.real, inner.location, inner.exact
        self.screened, self.steep_tail = inner.screened, inner.steep_tail
        self.weak_share = inner.weak_share
        self.threshold = inner.threshold

    @classmethod
    def name_beside(cls, names: tuple[str, ...]) -> str:
        """The added parameter's name, with an underscore if the inner family has one so named."""
        return cls.parameter + "_" * (cls.parameter in names)

    @property
    def hidden_scale(self) -> bool:  # type: ignore[override]
        return self.inner.hidden_scale

    @property
    def invalid_where(self) -> str:  # type: ignore[override]
        return self.inner.invalid_where

    @property
    def plain(self) -> Kernel:
        return self.inner.plain

    def meaning(self, parameter: str) -> str:
        words = {self.shape_names[-1]: f"{self.in_words} ratio", self.added: self.in_words}
        return words.get(parameter) or self.inner.meaning(parameter)

    @property
    def widest_shape(self) -> int | None:
        return self.inner.widest_shape

    def for_fitting(self) -> Kernel:
        inner = self.inner.for_fitting()
        return self if inner is self.inner else type(self)(inner)

    def for_terms(self, shapes: Collection[str]) -> Kernel:
        inner = self.inner.for_terms(shapes)
        return self if inner is self.inner else type(self)(inner)

    def inverse(self, s: Array, *shapes: Array) -> Array:
        return self.log_quantile(s, *shapes)

    def support(self, *shapes: float) -> tuple[float, float]:
        return self.inner.support(*shapes[:-1])

    def fault(self, *shapes: float) -> str:
        return self.inner.fault(*shapes[:-1])

    def irregular(self, *shapes: float) -> str:
        return self.inner.irregular(*shapes[:-1])

    def barrier(self, *centre: Array) -> Callable[..., Number]:
        inner = self.inner.barrier(*centre[:-1])
        return lambda which, *shapes: inner(which, *shapes[:-1])

    def to_working(self, m: Number, *shapes: Number) -> tuple[Number, ...]:
        return (*self.inner.to_working(m, *shapes[:-1]), shapes[-1])

    def from_working(self, *values: Number) -> tuple[Number, ...]:
        return (*self.inner.from_working(*values[:-1]), values[-1])

    def shapes_to_working(self, *shapes: Number) -> tuple[Number, ...]:
        return (*self.inner.shapes_to_working(*shapes[:-1]), shapes[-1])

    def shapes_from_working(self, *values: Number) -> tuple[Number, ...]:
        return (*self.inner.shapes_from_working(*values[:-1]), values[-1])


class WrappingFamily(Family):
    """Another `family`, with one more parameter after its parameters.

    A subclass names its `_kernel_class`, and writes `logpdf` and `logsf`.
    """

    _kernel_class: ClassVar[type[WrappingKernel]]

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        if "_kernel_class" in vars(cls):
            WRAPPERS[cls._kernel_class.wrapper] = cls

    def __init__(self, family: Any) -> None:
        self.family, kernel = get_family(family), self._kernel_class
        if f"{kernel.wrapper}(" in self.family.name:
            raise DataError(f"{self.family.name} already has the parameter {kernel.parameter!r}.")
        inner = declared_ranges(self.family)
        ranges = inner | {kernel.name_beside(tuple(inner)): kernel.allowed}
        self.name, self.param_names = f"{kernel.wrapper}({self.family.name})", tuple(ranges)
        self.real = self.family.real
        self.bounds = {name: (ends.low, ends.high) for name, ends in ranges.items()}

    def _kernel(self) -> Kernel:
        return self._kernel_class(self.family._kernel())

    def _split(self, params: tuple[Any, ...]) -> tuple[tuple[Any, ...], Array]:
        """The inner family's parameters, and the added one, which may be at an end of its range."""
        if len(params) != len(self.param_names):
            raise TypeError(f"The {self.name} family takes the parameters {self.param_names}.")
        added, allowed = np.asarray(params[-1], float), self._kernel_class.allowed
        if not np.all((allowed.low <= added) & (added <= allowed.high)):
            raise DataError(f"The parameter {self.param_names[-1]!r} must be {allowed}.")
        return params[:-1], added
