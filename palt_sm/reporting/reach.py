"""How far the answers reach beyond the test: in stress, and in time."""

from __future__ import annotations

import numpy as np
from scipy import special

from palt_sm._common import INTERCEPTS, Array, quiet
from palt_sm.inference.fitted import MLE
from palt_sm.reporting import digits
from palt_sm.reporting.digits import DOWN, figure
from palt_sm.reporting.request import Request
from palt_sm.reporting.vocabulary import joined


@quiet
def times_at_use(fitted: MLE, request: Request, place: int, time: Array) -> Array:
    """For each cause and record, the time at use that ages a unit as much as `time` on test."""
    spec, records = fitted.spec, fitted.spec.data.records
    use, out = spec.kind.at(request.place(place)), []
    for k in range(len(spec.layout.parts)):
        layout = spec.layout.only([k])
        x = layout.all_weak(fitted.batch.x)
        tested = layout.life(x, layout.basis(records.exog, records.group), jets=False)
        level = tested.log_cumhaz(records.history.at(time[None]))
        at_use = layout.life(x, layout.basis(use.exog, use.group), jets=False)
        out.append(np.exp(at_use.log_quantile(level, use.history))[0, records.counts > 0])
    return np.array(out)


def _span(low: str, high: str) -> str:
    return low if low == high else f"{low} to {high}"


class Reach:
    """At one place: `rows` describe the extrapolation, and `beyond` says what was never seen."""

    def __init__(self, fitted: MLE, request: Request, place: int) -> None:
        self.fitted, self.request, self.place, self.words = fitted, request, place, request.words
        self.rows: list[list[str]] = []
        self.beyond: list[str] = []
        self.direct = ""  # the evidence of any units that ran at this place
        self.suffices = False  # whether that alone shows the requirement to be met
        if not request.remarks:
            self._in_stress()
            self._in_time()

    def _range(self, name: str, low: float, high: float) -> str:
        return self.words.amount(name, _span(f"{low:g}", f"{high:g}"))

    def _in_stress(self) -> None:
        spec, words, said, gaps = self.fitted.spec, self.words, [], []
        failing = spec.kind.failed_at(spec.data)
        for name, (low, high) in spec.tested_ranges.items():
            use = float(self.request.places[name].iloc[self.place])
            text = f"The {words.variable(name)} tested was {self._range(name, low, high)}"
            seen = failing[name].min(), failing[name].max()
            if len(failing) and seen != (low, high):
                text += f", with failures at {self._range(name, *seen)} only"
            said.append(f"{text}; at use it is {self._range(name, use, use)}.")
            gaps += self._gap(name, use, low, high, "tested")
            nearer = seen[0] > low if use < seen[0] else seen[1] < high  # a level with no failure
            if nearer:
                gaps += self._gap(name, use, *seen, "at which a unit failed")
        self.rows += [["Range of stress", " ".join(said)]] * bool(said)
        if gaps:
            self.beyond.append(
                f"Use is {joined(gaps)}. This test cannot show whether units in use fail in the "
                "same way, and by the same law."
            )

    def _gap(self, name: str, use: float, low: float, high: float, which: str) -> list[str]:
        gap = max(low - use, use - high)
        side = "below the lowest" if use < low else "above the highest"
        said = f"{self._range(name, gap, gap)} {side} {self.words.variable(name)} {which}"
        return [said] * bool(gap > 0)

    def _seen_directly(self, time: float, wanted: float) -> None:
        """What the units that ran at use conditions up to the required time show with no model.

        A failure whose interval holds that time counts against the product, and a unit that left
        before it does not count. The bound is Clopper and Pearson's.
        """
        records, request = self.fitted.spec.data.records, self.request
        clock = np.full(len(records), time)
        counted = records.counts > 0
        counted[counted] = np.isclose(
            times_at_use(self.fitted, request, self.place, clock), time, 1e-9, 0
        ).all(axis=0)
        counted &= True if records.entry is None else records.entry == 0
        early = records.last_ok is not None and records.last_ok < time
        failed = records.failed & ((records.time <= time) | early)
        failures, good = (
            records.counts @ (counted & rows) for rows in (failed, ~failed & (records.time >= time))
        )
        if not good:
            return
        bound = float(special.betaincinv(good, failures + 1, request.alpha))
        self.suffices = bound >= wanted
        enough = "which is enough" if self.suffices else "so a pass needs the fitted distribution"
        self.direct = (
            f"Seen directly: {failures:,.0f} of {failures + good:,.0f} units at "
            f"{request.place_names[self.place]} failed by {self.words.time(time)}. With no model, "
            f"that shows a reliability of at least {digits.bound(bound, wanted)}, {enough}."
        )

    def _in_time(self) -> None:
        fitted, request, words = self.fitted, self.request, self.words
        layout, records = fitted.spec.layout, fitted.spec.data.records
        effects = {
            layout.named(k, name)
            for k, part in enumerate(layout.parts)
            for name in (*part.terms, *part.factors)
            if name not in INTERCEPTS
        }
        if not fitted.has_supremum or fitted.set_aside or effects & fitted.limits.keys():
            return
        equivalent = times_at_use(fitted, request, self.place, records.time)
        if not (np.isfinite(equivalent).all() and equivalent.any()):
            return
        # The binomial bound needs independent units, and an effect held at nil would pass
        # stressed units off as units at use.
        nil = any(fitted.fixed.get(name) == (name in layout.factors) for name in effects)
        if request.requirement is not None and fitted.cov_type != "cluster" and not nil:
            self._seen_directly(*request.requirement)
        factors, longest = equivalent / records.time[records.counts > 0], equivalent.max(axis=1)
        if not (layout.factors or np.allclose(factors, factors[0, 0])):  # or they are findings
            span = _span(figure(factors.min()), figure(factors.max())).replace("1.0 to", "1 to")
            said = f"By the best estimate, units aged {span} times as fast on test as at use"
            self.rows.append(["Acceleration", f"{said}{records.history.averaged}."])
        most = words.time(figure(longest.min() * (1 + 1e-9), 2, DOWN))
        place = request.place_names[self.place]
        said = f"By the model, the test aged some units as much as {most} at {place}"
        if np.ptp(longest):
            said += f", for {words.cause(longest.argmin())}, and more for the rest"
        said += "."
        asked = [*(request.requirement or ())[:1]]
        asked += [] if request.times is None else [*request.times]
        if asked:
            ratio = max(asked) / longest.min()
            within = f"{figure(ratio)} times as long" if ratio > 1 + 1e-9 else "within that"
            said += f" The time asked about, {words.time(max(asked))}, is {within}."
            if ratio > 1 + 1e-9:
                self.beyond.append(
                    f"The test is equivalent to at most {most} of use, less than the "
                    f"{words.time(max(asked))} asked about."
                )
        self.rows.append(["Time covered", said])
