"""The causes of failure in a test of any kind, and the layout that has a family for each."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from palt_sm._common import Array, DataError, listing, unknown
from palt_sm._refusals import refusal
from palt_sm.engine.causes import CauseLayout
from palt_sm.engine.data import SurvivalData
from palt_sm.engine.life import Layout
from palt_sm.families.family import get_family, kernel_of
from palt_sm.families.kernel import Kernel
from palt_sm.inputs.table import find_levels


@dataclass
class Causes:
    """The `labels` of the causes, which are none if they are not told apart."""

    column: str = "cause"
    labels: list[Any] = field(default_factory=list)
    shared: list[str] = field(default_factory=list)

    def positions(self, names: Any, call: str = "cause=") -> list[int]:
        """The positions of one cause, or of each in a list. None means them all."""
        if not self.labels:
            raise refusal(call, "one cause")
        names = self.labels if names is None else names
        given = list(names) if isinstance(names, (list, tuple, set)) or np.ndim(names) else [names]
        found = find_levels(given, self.labels)
        if None in found or not found:
            raise unknown("cause", given[found.index(None)] if found else names, self.labels)
        return list(dict.fromkeys(k for k in found if k is not None))

    @property
    def untestable(self) -> dict[str, str]:
        """The assumptions that no check can test, each with the reason."""
        independent = {
            "The causes of failure are independent": "A unit shows only its first failure."
        }
        return independent if len(self.labels) > 1 else {}

    def notes(self, layout: Layout) -> list[str]:
        """What a summary says of them."""
        names = [part.kernel.name for part in layout.parts]
        each = ", ".join(f"{label} {name}" for label, name in zip(self.labels, names))
        said = "The causes are taken to be independent, which these data cannot check."
        return [said] * (len(names) > 1) + [f"Families by cause: {each}."] * (len({*names}) > 1)

    def of_rows(self, records: SurvivalData) -> Array | None:
        """The label of each record's cause as text, which is empty if it has none."""
        texts = np.array([*map(str, self.labels), ""], object)
        return None if records.cause is None else texts[np.where(records.failed, records.cause, -1)]

    def families(self, family: Any) -> Any:
        """The `Family`, or with causes a dict of each one's, from ``family=``."""
        if not isinstance(family, Mapping):
            return self.by_label(itertools.repeat(get_family(family)))
        found = [self.positions(name)[0] for name in family]
        given = dict(zip(found, family.values()))
        if absent := [label for k, label in enumerate(self.labels) if k not in given]:
            raise DataError(f"The dict of families has none for the cause {listing(absent)}.")
        return {label: get_family(given[k]) for k, label in enumerate(self.labels)}

    def each(self, families: Any) -> list[Any]:
        """What `families` gave, as a list with one for each cause."""
        return [*families.values()] if self.labels else [families]

    def by_label(self, each: Iterable[Any]) -> Any:
        """The reverse of `each`."""
        return dict(zip(self.labels, each)) if self.labels else next(iter(each))

    def layout(
        self, make: Callable[[Kernel], Layout], families: Any, shared: Sequence[str] | None = None
    ) -> Layout:
        """The parameters under these `families`, where `make` lays out one cause's."""
        parts = [make(kernel_of(family).for_fitting()) for family in self.each(families)]
        for name in parts[0].absent_shapes:
            if all(name in part.absent_shapes for part in parts):
                shapes = dict.fromkeys(shape for part in parts for shape in part.family.shapes)
                raise DataError(
                    f"shape_formula names {name!r}, but takes only the parameters apart from the "
                    f"scale, which are: {listing(shapes) or 'none'}. Terms on the scale go in the "
                    "model's formula."
                )
        shared = self.shared if shared is None else shared
        return CauseLayout(parts, self.labels, shared) if self.labels else parts[0]
