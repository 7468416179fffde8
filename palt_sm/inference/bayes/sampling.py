"""Draws from the posteriors of a batch of tests."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from palt_sm._common import (
    LOG_UNDERFLOW,
    Array,
    DataError,
    DataWarning,
    Message,
    listing,
    quiet,
    warn,
    within_limit,
)
from palt_sm.engine.estimator import Estimator
from palt_sm.engine.mcmc import LogDensity, sample
from palt_sm.engine.solve import FLAT, BatchMLE, Objective
from palt_sm.inference.bayes.penalised import with_normal_priors
from palt_sm.inference.bayes.prior_conflict import conflicts
from palt_sm.inference.bayes.priors import Priors
from palt_sm.inference.bayes.propriety import unbounded
from palt_sm.inputs import arguments

_LEAST_DRAWS, _MOST_VALUES = 100, 10**8
# The effective draws below which a 95% limit is too rough to report, unless few were asked for.
_TRUSTED, _TRUSTED_SHARE = 400, 0.1
# Further modes are tried if they lie this many standard deviations away, and at most so many.
_APART, _MOST_MODES = 1.5, 8
# If over this share of the draws have a log so near underflow, more of the posterior lies past it.
_EXTREME_SHARE, _EXTREME = 0.01, LOG_UNDERFLOW - 100


@dataclass
class Draws:
    """`working` is (problems, draws, free parameters), with the `chains` taking turns.

    `warnings` holds those about one test's priors, which its summary and report repeat.
    """

    working: Array
    ess: Array
    chains: int
    warnings: list[str] = field(default_factory=list)
    seed: int | None = None  # if the caller gave one, for a report to state

    @property
    def trusted(self) -> Array:
        """Which problems' chains have mixed."""
        return self.ess.min(axis=1) >= min(_TRUSTED, _TRUSTED_SHARE * self.working.shape[1])


def number_of_draws(draws: object, priors: Priors) -> int:
    """A checked number of draws."""
    count = arguments.whole(draws, "draws", _LEAST_DRAWS)
    within_limit(count * len(priors.free), _MOST_VALUES, "values to draw")
    return count


def locate(objective: Objective, priors: Priors) -> tuple[BatchMLE, Array]:
    """Each problem's mode, and which of its free parameters leave it improper."""
    penalised = with_normal_priors(objective, priors)
    mode = Estimator(priors.fixed).fit(penalised)
    return mode, unbounded(penalised, priors, mode)


def _other_modes(objective: Objective, priors: Priors, problems: Array) -> list[BatchMLE]:
    """Where else posteriors may lie: at each peak of a prior, or where the data overrule it."""
    uneven = {name: prior for name, prior in priors.of.items() if prior.peaks}
    vague = {name: (prior.normal[0], np.inf) for name, prior in uneven.items()}
    others = [{name: normal} for name, normal in vague.items()] + [vague] * (len(vague) > 1)
    others += [{n: normal} for n, p in uneven.items() if len(p.peaks) > 1 for normal in p.peaks]
    objectives = (with_normal_priors(objective, priors, normals) for normals in others)
    return [Estimator(priors.fixed).fit(each, problems=problems) for each in objectives]


def _inside(priors: Priors, centre: Array, root: Array) -> Array:
    """A point near 0, in units of `root` about `centre`, that the priors' bounds allow."""
    z = np.zeros(centre.shape)
    bounded = [
        (priors.free.index(n), p) for n, p in priors.of.items() if np.isfinite(p.bounds).any()
    ]
    for j, prior in bounded * (20 if len(bounded) > 1 else 1):
        value = centre[:, j] + (root[:, j] * z).sum(axis=1)
        short = np.clip(value, *prior.bounds) - value
        z += root[:, j] * (short / (root[:, j] ** 2).sum(axis=1))[:, None]
    return z


def _normal_approximation(priors: Priors, mode: BatchMLE) -> tuple[Array, Array]:
    """The centres of some modes in working values, and the roots of their covariances."""
    parts: list[Any] = [quantity.one(mode.x, 0) for quantity in priors.quantities()]
    centre, slopes = (np.stack([part[i] for part in parts], axis=1) for i in (0, 1))
    curvature = np.where(mode.has_supremum[:, None], np.maximum(mode.curvature, FLAT), 1.0)
    axes = np.where(mode.has_supremum[:, None, None], slopes @ mode.axes, np.eye(len(parts)))
    return centre, axes / np.sqrt(curvature)[:, None]


def _further(
    density: LogDensity, centre: Array, root: Array, normals: list[tuple[Array, Array]]
) -> tuple[Array, Array] | None:
    """The likeliest of other `normals`, in units of `root` about `centre`."""
    if not normals:
        return None
    inverse, rows = np.linalg.pinv(root)[:, None], np.arange(len(centre))
    centres, roots = (np.stack(part, axis=1) for part in zip(*normals))
    centres, roots = (inverse @ (centres - centre[:, None])[..., None])[..., 0], inverse @ roots
    volume = np.linalg.slogdet(np.nan_to_num(roots))[1]
    lost = ~np.isfinite(volume + centres.sum(axis=2))
    centres[lost], roots[lost] = 0.0, np.eye(centre.shape[1])
    apart = np.linalg.norm(centres, axis=2) + np.abs(volume) > _APART
    mass = np.where(apart & ~lost, density(centres.swapaxes(1, 2), rows) + volume, -np.inf)
    best = rows[:, None], np.argsort(-mass, axis=1)[:, :_MOST_MODES]
    return centres[best], roots[best]


def _underflows(priors: Priors, working: Array) -> Array:
    """Which parameters' draws end only where their priors can no longer be computed."""
    logged = [name in priors.of and priors.of[name].logged for name in priors.free]
    return ((np.abs(working) > _EXTREME).mean(axis=1) > _EXTREME_SHARE) & logged


@quiet
def draw_around(
    objective: Objective,
    priors: Priors,
    mode: BatchMLE,
    problems: Array,
    draws: int,
    rng: np.random.Generator,
) -> Draws:
    """Draw some problems' posteriors, in coordinates that their modes' curvature makes round."""
    centre, root = _normal_approximation(priors, mode.take(problems))
    size = len(priors.free)

    def working(points: Array, rows: Array) -> Array:
        return root[rows] @ points + centre[rows, :, None]

    def density(points: Array, rows: Array) -> Array:
        values = working(points, rows).swapaxes(1, 2).reshape(-1, size)
        out = priors.log_density(values)
        if len(allowed := np.flatnonzero(out > -np.inf)):
            which = problems[rows][allowed // points.shape[2]]
            out[allowed] += objective.values(priors.solver_coordinates(values[allowed]), which)
        return np.where(out < np.inf, out, -np.inf).reshape(len(rows), -1)

    others = [_normal_approximation(priors, x) for x in _other_modes(objective, priors, problems)]
    further = _further(density, centre, root, others)
    chains, ess = sample(density, _inside(priors, centre, root), draws, rng, working, further)
    points = chains.reshape(len(problems), size, -1)
    kept = working(points[:, :, :draws], np.arange(len(problems))).swapaxes(1, 2)
    ess = np.where(_underflows(priors, kept), 0.0, ess * (draws / points.shape[2]))
    return Draws(kept, ess, chains.shape[3])


def _require_proper(priors: Priors, improper: Array) -> None:
    """Refuse a posterior in which these free parameters are unbounded."""
    names = [name for name, lost in zip(priors.free, improper) if lost]
    if flat := [name for name in names if name in priors.flat]:
        which = "it" if len(flat) == 1 else "one or more of them"
        raise DataError(
            "The posterior is improper. Under flat priors, the data do not bound "
            f"{listing(flat, 20)}. Give {which} a prior."
        )
    if names:
        prior = priors.of[names[0]]
        raise DataError(
            "The posterior is improper, or too nearly so to be drawn. Neither the data nor its "
            f"prior, {prior}, keep {prior.name!r} away from 0 and infinity. Give it a prior with "
            "lighter tails, or one that stops short of 0. If failures are tied because they were "
            "found at inspections, give last_ok."
        )


def untrusted(priors: Priors, found: Draws) -> list[str]:
    """The reasons to doubt one posterior: its `warnings`, and draws that are too few in effect."""
    if found.trusted[0]:
        return found.warnings
    worst = priors.free[found.ess[0].argmin()]
    said = Message(
        "The draws cannot be trusted: those of ",
        (worst, "the {}", worst),
        f" are worth only {found.ess.min():.0f} independent ones. The posterior has a long ridge "
        "or a very heavy tail. Give tighter priors, or use a simpler model.",
    )
    return [*found.warnings, said]


@quiet
def one_posterior(objective: Objective, priors: Priors, draws: object, rng: object) -> Draws:
    """Draw one test's posterior, unless it is improper."""
    count, generator = number_of_draws(draws, priors), arguments.generator(rng)
    mode, improper = locate(objective, priors)
    apart = conflicts(objective, priors, mode)
    if apart and improper.any() and not mode.has_supremum[0]:  # the search failed for that reason
        raise DataError(f"No posterior was found. {apart[0]}")
    for text in apart:
        warn(text, DataWarning)
    _require_proper(priors, improper[0])
    found = draw_around(objective, priors, mode, np.zeros(1, int), count, generator)
    _require_proper(priors, _underflows(priors, found.working)[0])
    if not (found.ess.any() and np.isfinite(found.working).all()):
        raise DataError(
            "No values were found that both the priors and the data allow. Check the priors' "
            "ranges against the unit of time."
        )
    for text in untrusted(priors, found):
        warn(text)
    return replace(
        found, warnings=apart, seed=int(rng) if isinstance(rng, (int, np.integer)) else None
    )
