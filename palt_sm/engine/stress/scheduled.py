"""Stress that follows a schedule, with a life-stress law giving its rate: cumulative exposure.

A row's own terms hold its path's reference values, so the exposure here is
``u(t) = integral of exp(-d(s)'g) ds``, where ``d`` is the rest. See `Panels`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from palt_sm._common import TIE_TOLERANCE, Array
from palt_sm.engine.parameters import Predictor, Predictors
from palt_sm.engine.stress.history import Exposure, VaryingHistory, pick
from palt_sm.engine.stress.panels import NEVER, Panels, node_moments, powers
from palt_sm.families.jet import ONE, Jet, Number, value_of

# Starts, as multiples of the coefficients that an exponential life gives. A rising hazard needs
# less of them and a falling one more, and the last is for a law that the shape outweighs.
_MULTIPLES = (0.6, 2.5, -0.5)
_SCORING_STEPS, _LONGEST_STEP = 3, 3.0
# Steps times rows or problems, up to which one product is faster than running sums. With those,
# a fit under 6 steps takes 1.2 times as long at 150 units, and 1.4 at 5,000.
_DENSE = 50_000
_ROUNDING = 1e-12  # of a sum of panels' widths


def _mixing(panels: Panels, predictors: Predictors) -> Array:
    """The slopes of the varying terms' coefficients in the linear coordinates."""
    return predictors.layout.whitening.take(panels.columns, axis=0)[:, : predictors.layout.n_linear]


class _RelativeExposure(Predictor):
    """Exposure over its present value, from the first and second moments over that value."""

    def __init__(self, moments: Array, mixing: Array) -> None:
        count, size = mixing.shape
        first = moments[:count].swapaxes(0, 1)
        super().__init__(slice(0, size), -mixing.T * first if count == 1 else -mixing.T @ first)
        self.second, self.mixing = moments[count:], mixing

    def curvature(self, weights: Array, total: Array) -> Array:
        sums = self.second.swapaxes(0, 1) @ weights[:, :, None]
        sums = sums.reshape(len(weights), len(self.mixing), -1)
        return (self.mixing.T @ sums @ self.mixing).reshape(len(weights), -1)


class ScheduledExposure(Exposure):
    """Whole cycles, then whole panels up to `panel`, then the nodes of that one's first part."""

    varies = True

    def __init__(self, panels: Panels, *parts: Array) -> None:
        self.panels, self._parts = panels, parts
        self.log_time, self.last, self.cycles, self.panel = parts[:4]
        self.weights, self.nodes, self.now = parts[4:]

    def take(self, problems: Any, rows: Any) -> ScheduledExposure:
        return ScheduledExposure(self.panels, *(pick(a, problems, rows) for a in self._parts))

    @cached_property
    def _spells(self) -> Array | None:
        """Under a few steps that do not repeat: the time (panels, rows) spent in each."""
        panels, (problems, rows) = self.panels, self.panel.shape
        few = problems == panels.terms.shape[1] == 1 and rows * len(panels.start) <= _DENSE
        if not few or panels.period < np.inf:
            return None
        every, opening = np.arange(len(panels.start))[:, None], panels.opening[self.panel]
        whole = (panels.width * panels.pace)[:, None]
        spells = np.where((every >= opening) & (every < self.panel), whole, 0.0)
        spells[self.panel[0], np.arange(rows)] = self.weights[0, 0]
        return spells

    def _moments(self, coefficients: Array, jets: bool) -> Array:
        until = (
            np.inf if self.panels.period < np.inf else self.panels.start[self.panel].max(initial=0)
        )
        within, before = self.panels.running_moments(coefficients, jets, until)
        problem, nodes = np.arange(len(coefficients))[:, None], self.nodes.swapaxes(0, 1)
        part = node_moments(coefficients, nodes, self.weights, powers(nodes) if jets else None)
        moments = before[:, problem, self.panel] + part
        if self.panels.period < np.inf:
            cycle = before[:, problem, self.last] + within[:, problem, self.last]
            moments += np.where(self.cycles > 0, self.cycles * cycle, 0.0)
        return moments

    def _in_chunks(self, coefficients: Array, jets: bool) -> Array:
        chunks = self.panels.chunks(len(coefficients), self.panel.shape[1], jets)
        if len(chunks) == 1:
            return self._moments(coefficients, jets)
        parts = [self.take(k, slice(None))._moments(coefficients[k], jets) for k in chunks]
        return np.concatenate(parts, axis=1)

    def log(self, predictors: Predictors) -> Number:
        mixing, jets = _mixing(self.panels, predictors), predictors.jets
        coefficients = predictors.x[:, : mixing.shape[1]] @ mixing.T
        dense = self._spells is not None and len(coefficients) * len(self._spells) <= _DENSE
        rates = self.panels.step_rates(coefficients, jets) if dense else None
        moments = self._in_chunks(coefficients, jets) if rates is None else rates @ self._spells
        if not jets:
            return np.log(moments[0])
        k = predictors.add(_RelativeExposure(moments[1:] / moments[0], mixing))
        return Jet(np.log(moments[0]), {k: ONE}, {(k, k): -1.0})

    def log_rate(self, predictors: Predictors) -> Number:
        mixing = _mixing(self.panels, predictors)
        rate = predictors.linear(slice(0, mixing.shape[1]), -mixing.T @ self.now)
        return rate if self.panels.rest is None else rate + np.log(self.panels.pace[self.panel])

    def coefficient(self, layout: Any) -> Array | None:
        columns = self.panels.columns
        return layout.whitening[columns[0]] if len(columns) == 1 else None

    @classmethod
    def starts(cls, layout: Any, terms: Sequence[Any], count: int) -> list[Array]:
        """Multiples of a rough fit of an exponential life, whose log-likelihood is concave."""
        x, p = np.zeros((count, layout.size)), layout.n_linear
        failures = sum((term.failure_total() for term in terms), np.full(count, 0.01))
        caution = 1e-3 * failures[:, None, None] * np.eye(p)
        bases = [Predictor(slice(0, p), term.basis[1 : 1 + p]) for term in terms]
        mixing, seen = layout.whitening[terms[0].exposure.panels.columns, :p], np.zeros((1, p))
        for term, basis in zip(terms, bases):
            now = Predictor(basis.columns, basis.jacobian - mixing.T @ term.exposure.now)
            seen = seen + now.total(term.weighted(term.failed * term.basis[:1]))
        for _ in range(_SCORING_STEPS):
            sums: Any = (0.0, 0.0, 0.0)
            for term, basis in zip(terms, bases):
                predictors = Predictors(layout, x, (), jets=True)
                log_exposure = term.exposure.log(predictors).v
                hazard = term.weighted(np.exp(basis.value(x) + log_exposure))
                whole, history = basis.plus(predictors.newest), predictors.newest
                cross = whole.cross(whole, hazard) - history.cross(history, hazard)
                parts = hazard.sum(1), whole.total(hazard), cross + history.curvature(hazard, None)
                sums = tuple(map(np.add, sums, parts))
            level = (failures / sums[0])[:, None]
            information = (level * sums[2]).reshape(count, p, p) + caution
            score = (seen - level * sums[1])[:, :, None]
            if not np.isfinite(
                total := information.sum(axis=(1, 2)) + score.sum(axis=(1, 2))
            ).all():
                information[~np.isfinite(total)], score[~np.isfinite(total)] = np.eye(p), 0.0
            step = np.linalg.solve(information, score)[:, :, 0]
            longest = np.abs(step).max(axis=1, keepdims=True)
            x[:, :p] += step * (_LONGEST_STEP / np.maximum(longest, _LONGEST_STEP))
        return [x * multiple for multiple in _MULTIPLES]


class Scheduled(VaryingHistory):
    """`path` gives each row's path among the `panels`."""

    def __init__(self, panels: Panels, path: Array) -> None:
        self.panels, self.path, self.repeats = panels, path, panels.period < np.inf
        self.rests, self.varying_terms = panels.rest is not None, panels.columns

    def breaks(self, until: float = np.inf, most: int | None = None) -> Array:
        panels, path = self.panels, slice(*self.panels.first[self.path[0] :][:2])
        times = panels.start[path][panels.reading[path]]
        if self.repeats:
            cycles = min(until / panels.period, np.inf if most is None else most / len(times))
            times = (np.arange(int(cycles) + 1)[:, None] * panels.period + times).ravel()
        return times[1:][times[1:] < until][:most]

    def breaks_between(self, early: Array, late: Array, most: int) -> Array:
        panels, readings = self.panels, np.flatnonzero(self.panels.reading)
        first, end = (
            np.searchsorted(readings, panels.first[self.path + k])[:, None] for k in (0, 1)
        )
        ends = []
        for exposure in (self.at(early), self.at(late)):  # as a count of readings since time 0
            within = np.searchsorted(readings, exposure.panel, "right")[..., None] - 1 - first
            ends.append(within + exposure.cycles[..., None] * (end - first))
        count = int(min(np.nanmax(ends[1] - ends[0], initial=0), most))
        chosen = np.nan_to_num(
            np.rint(ends[0] + (ends[1] - ends[0]) * np.arange(1, count + 1) / count)
        )
        cycles, within = np.divmod(chosen.astype(int), end - first)
        return panels.start[readings[first + within]] + (
            cycles * panels.period if self.repeats else 0
        )

    def take(self, problems: Any, rows: Any) -> Scheduled:
        return Scheduled(self.panels, self.path[rows] if len(self.path) > 1 else self.path)

    def joined(self, parts: Sequence[Any], sizes: Sequence[int]) -> Scheduled:
        paths = [np.broadcast_to(part.path, size) for part, size in zip(parts, sizes)]
        return Scheduled(self.panels, np.concatenate(paths))

    def signature(self, rows: int) -> Array:
        return np.broadcast_to(self.path, (1, rows))

    def columns(self) -> dict[str, Any]:
        panels = {f.name: getattr(self.panels, f.name) for f in fields(Panels)}
        return {"path": self.path, "panels": {k: v for k, v in panels.items() if v is not None}}

    def design_rows(self, exog: Array, time: Array, weight: Array | None) -> tuple[Array, None]:
        """Each row at its start, and one row of each path on every later panel that it reached."""
        panels, path = self.panels, self.path + np.zeros(len(exog), int)
        held = np.arange(len(exog)) if weight is None else weight.nonzero()[0]
        last = np.zeros(len(panels.first) - 1)
        example = np.zeros(len(last), int)
        example[path[held]] = held
        np.maximum.at(last, path[held], time[held])
        typical = panels.typical.nonzero()[0]
        owner = panels.first[1:].searchsorted(typical, "right")
        opening, seen = (
            typical[typical.searchsorted(panels.first[:-1])],
            panels.start[typical] < last[owner],
        )
        rows = exog[np.concatenate([held, example[owner[seen]].repeat(2)])]
        starts = panels.terms[:, -1, opening[path[held]]].T
        ends = panels.terms[:, [0, -1]][:, :, typical[seen]].T.reshape(-1, len(panels.columns))
        rows[:, panels.columns] += np.concatenate([starts, ends])
        return rows, None

    def _at(self, time: Array, cycles: Array, panel: Array, elapsed: Array) -> ScheduledExposure:
        weights, nodes = self.panels.part(panel, elapsed)
        if self.rests:
            weights = weights * self.panels.pace[panel][:, None]
        now = self.panels.terms_at(panel, np.where(elapsed < np.inf, elapsed, 0.0)).swapaxes(0, 1)
        last = self.panels.first[self.path + 1][None] - 1
        parts = np.log(time), last, cycles, panel, weights, nodes.swapaxes(0, 1), now
        return ScheduledExposure(self.panels, *parts)

    def _place(self, time: Array) -> tuple[Array, Array, Array]:
        """The whole cycles before a time, its panel, and how far into that it is."""
        panels, cycles = self.panels, np.zeros((1, 1))
        phase = time = time + np.zeros(len(self.path))
        if self.repeats:
            cycles = np.maximum(np.ceil(time * (1 - TIE_TOLERANCE) / panels.period) - 1, 0.0)
            phase = time - cycles * panels.period
        before = phase - TIE_TOLERANCE * np.minimum(time, 1e300)
        if len(panels.first) == 2:
            panel = panels.start[1:].searchsorted(before)
        else:
            panel = panels.search(self.path, lambda at: panels.start[at] < before, time.shape)
        return cycles, panel, phase - panels.start[panel]

    def at(self, time: Array) -> ScheduledExposure:
        return self._at(time + np.zeros(len(self.path)), *self._place(time))

    @property
    def halts(self) -> Array:
        return (self.panels.pace[self.panels.first[self.path + 1] - 1] < 1) & (not self.repeats)

    def _running_cycle(self) -> Any:
        return self.panels.running[1][self.panels.first[self.path + 1] - 1] if self.repeats else 0.0

    def running_time(self, time: Array) -> tuple[Array, Any]:
        if not self.rests:
            return time, 1.0
        cycles, panel, elapsed = self._place(time)
        pace = self.panels.pace[panel]
        return cycles * self._running_cycle() + self.panels.running[0][panel] + pace * elapsed, pace

    def clock_time(self, running: Array) -> Array:
        if not self.rests:
            return running
        panels, before = self.panels, self.panels.running[0]
        cycles, within = np.zeros(1), running + np.zeros(len(self.path))
        if self.repeats:
            cycles, within = np.divmod(within, self._running_cycle())
        panel = panels.search(self.path, lambda at: before[at] < within, within.shape)
        time = panels.start[panel] + (within - before[panel]) / panels.pace[panel]
        time = time + cycles * panels.period if self.repeats else time
        return np.where((running == np.inf) | (time > NEVER), np.inf, time)

    def ages(self, early: Any, late: Array) -> Array:
        if not self.rests:
            return late > early
        start, end = (self.running_time(time + 0 * late)[0] for time in (early, late))
        return (end - start > _ROUNDING * end + late / NEVER).reshape(np.shape(late))

    def _locate(self, coefficients: Array, exposure: Array) -> tuple[Array, Array, Array]:
        """The whole cycles, the panel and the time into it at which exposure reaches a value."""
        panels, problem = self.panels, np.arange(len(coefficients))[:, None]
        within, before = (part[0] for part in panels.running_moments(coefficients, False))
        cycles = np.zeros(exposure.shape)
        if self.repeats:
            cycles, exposure = np.divmod(
                exposure, (before + within)[:, panels.first[self.path + 1] - 1]
            )
        panel = panels.search(self.path, lambda at: before[problem, at] < exposure, exposure.shape)
        wanted, pace = exposure - before[problem, panel], panels.pace[panel]
        elapsed = panels.elapsed_at(
            coefficients, panel, wanted / pace, within[problem, panel] / pace
        )
        return cycles, panel, elapsed

    def log_time_at(self, predictors: Predictors, log_exposure: Number) -> Number:
        """The derivatives are those of the root of ``u + r m + r' m**2 / 2``, a move m from it."""
        panels, mixing = self.panels, _mixing(self.panels, predictors)
        coefficients = predictors.x[:, : mixing.shape[1]] @ mixing.T
        exposure = np.exp(value_of(log_exposure)) + np.zeros((len(coefficients), len(self.path)))
        chunks = panels.chunks(len(exposure), exposure.shape[1], False)
        parts = zip(*(self._locate(coefficients[some], exposure[some]) for some in chunks))
        cycles, panel, elapsed = map(np.concatenate, parts)
        time = panels.start[panel] + elapsed + (cycles * panels.period if self.repeats else 0.0)
        if not predictors.jets:
            return np.log(time)
        reached = self._at(time, cycles, panel, elapsed)
        log_reached = reached.log(predictors)
        gap = log_exposure - log_reached
        log_span = log_reached - reached.log_rate(predictors)
        move = np.expm1(gap - gap.v) * np.exp(log_span - np.log(time))
        slope = np.einsum("bt,tbr->br", coefficients, panels.terms_at(panel, elapsed, slope=True))
        return np.log1p(move + move * move * (0.5 * slope * time)) + np.log(time)
