"""A warning for a fitted law that turns back on the way to the conditions asked about."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, DataError, Message, quiet, warn
from palt_sm.engine.quantities import LifeQuantile
from palt_sm.inference.fitted import ModelSpec

_POINTS = 41  # within the tested range, and again beyond it
_FLAT = 1e-9  # a change in log life that is only rounding


def _paths(spec: ModelSpec, asked: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """For each variable taken beyond its tested range: conditions from that range's middle on."""
    for name, (low, high) in spec.tested_ranges.items():
        if name not in asked or not len(asked):
            continue
        values = pd.to_numeric(asked[name], errors="coerce").to_numpy(float)
        for row, edge, way in ((values.argmin(), low, -1), (values.argmax(), high, 1)):
            if way * (values[row] - edge) > 0:
                inside = np.linspace((low + high) / 2, edge, _POINTS)
                path = np.r_[inside, np.linspace(edge, values[row], _POINTS)[1:]]
                yield name, asked.iloc[[row] * len(path)].assign(**{name: path})


@quiet
def turns(spec: ModelSpec, x: Array, asked: pd.DataFrame | None, acting: Any = None) -> list[str]:
    """A sentence for each such path along which a cause's median life both rises and falls."""
    said, layout, kind = list[str](), spec.layout, spec.kind
    for name, path in () if asked is None else _paths(spec, asked):
        try:
            conditions = kind.at(path[[c for c in path if c in (*kind.variables, kind.stress)]])
        except DataError:  # a term such as C(volts) has no values in between
            continue
        basis, values = layout.basis(conditions.exog, conditions.group), path[name].to_numpy()
        for k in layout.acting if acting is None else acting:
            median = LifeQuantile(layout.only([k]), basis, conditions.history, 0.5)
            rises = np.diff(median.plain(x)[0])
            moving = np.flatnonzero(np.abs(rises) > _FLAT)
            back = (
                moving[np.sign(rises[moving]) != np.sign(rises[moving[:1]])] if len(moving) else []
            )
            if len(back):
                (low, high), near = spec.tested_ranges[name], f"{values[back[0]]:.3g}"
                place = f"{name} = {near}", "{}", name, float(near)
                rest = (
                    f", between the tested range ({low:.6g} to {high:.6g}) and the "
                    f"{values[-1]:.6g} asked about. Do not trust it there."
                )
                said.append(Message("The fitted law turns back near ", place, rest))
    return list(dict.fromkeys(said))


def warn_of_turns(
    spec: ModelSpec, x: Array, asked: pd.DataFrame | None, acting: Any = None
) -> None:
    """Give each of those sentences as a warning."""
    for text in turns(spec, x, asked, acting):
        warn(text)
