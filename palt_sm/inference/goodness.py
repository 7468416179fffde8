"""Goodness of fit, with p-values from the parametric bootstrap."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from palt_sm._common import Array, quiet
from palt_sm.engine.likelihood import Likelihood
from palt_sm.inference import blocks, resampling
from palt_sm.inference.bootstrap import replayer
from palt_sm.inference.mle import MLE
from palt_sm.inference.rounding import rounding_of


def distances(likelihood: Likelihood, x: Array) -> Array:
    """The Kolmogorov-Smirnov and Anderson-Darling statistics, a row for each problem.

    Both compare the Kaplan-Meier estimate of the fitted probabilities with the uniform law, as
    far as the data reach. For complete data they are the classical statistics.
    """
    columns = []
    for term in likelihood.terms:
        hazard = -likelihood.layout.life(x, term.basis, jets=False).log_survival(term.exposure)
        units = np.broadcast_to(1.0 if term.weight is None else term.weight, hazard.shape)
        columns.append((hazard, units, units * term.failed))
    hazard, units, failures = (np.hstack(column) for column in zip(*columns))
    hazard = np.clip(
        np.minimum(hazard, np.where(units > 0, hazard, 0).max(1, keepdims=True)), 1e-300, 700
    )
    order = np.lexsort((failures == 0, hazard))  # at a tie, failures come first
    hazard, units, failures = (np.take_along_axis(a, order, 1) for a in (hazard, units, failures))
    at_risk = np.cumsum(units[:, ::-1], axis=1)[:, ::-1]
    after = 1 - np.cumprod(1 - failures / np.maximum(at_risk, 1), axis=1)
    before, u = np.pad(after[:, :-1], ((0, 0), (1, 0))), -np.expm1(-hazard)
    ks = np.maximum(np.abs(after - u), np.abs(before - u)).max(axis=1)

    area = before**2 * np.diff(np.log(u), prepend=0.0) + (1 - before) ** 2 * np.diff(
        hazard, prepend=0.0
    )
    last = u[:, -1]
    rest = np.where(after[:, -1] == 1, -np.log(last) - (1 - last), 0.0)
    return np.column_stack([ks, at_risk[:, 0] * (area.sum(axis=1) - last + rest)])


@dataclass
class _Task:
    draw: resampling.Draw
    x: Array
    fixed: dict[str, float]

    def __call__(self, count: int, rng: np.random.Generator) -> Array:
        likelihood, fits = resampling.refit(
            self.draw, np.repeat(self.x, count, axis=0), self.fixed, rng
        )
        return distances(likelihood, fits.x)[fits.converged]


@quiet
def gof(
    fitted: MLE, nrep: int, rng: Any, plan: Any, n_jobs: int | None, progress: bool | None
) -> pd.DataFrame:
    """Both tests, with the number of replicates that had no estimate."""
    nrep, spec = blocks.replicates(nrep), fitted.spec
    fitted.require_built_in_likelihood("gof")
    plan, draw = replayer(fitted, plan)
    draw.recorded = rounding = rounding_of(fitted)
    task, size = _Task(draw, fitted.batch.x, fitted.fixed), blocks.block_size(spec.nobs)
    replicates = np.vstack(list(blocks.run_blocks(task, nrep, size, rng, n_jobs, progress)))
    observed = distances(spec.likelihood, fitted.batch.x)[0]
    pvalue = (1 + (replicates >= observed).sum(axis=0)) / (1 + len(replicates))
    out = pd.DataFrame(
        {"statistic": observed, "pvalue": pvalue if len(replicates) else np.nan},
        index=["ks", "ad"],
    ).assign(nrep=nrep, n_failed=nrep - len(replicates))
    out.attrs["plan"] = repr(plan)
    out.attrs["rounding"] = None if rounding is None else str(rounding)
    return out
