"""The parts of a report that question the model: its assumptions, and the fits by level."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from palt_sm.engine.solve import Status
from palt_sm.inference import predictions
from palt_sm.inference.checks import (
    FAILED,
    FAILS_BELOW,
    NO_TEST,
    ONLY_A_GUIDE,
    UNTESTABLE,
    alternatives,
    checks,
    judged,
    weak_shares,
)
from palt_sm.inference.fitted import MLE
from palt_sm.reporting import descriptions
from palt_sm.reporting.digits import figure, pvalue
from palt_sm.reporting.markup import note, table
from palt_sm.reporting.request import Request
from palt_sm.reporting.vocabulary import capital, life_name, uncapitalised

_MOST_LEVELS = 24
_REPLAYS = 499


def headline_life(fitted: MLE, request: Request) -> float:
    """The life that a report opens with, under some fit."""
    share, at = request.headline_share, request.place()
    quantity = predictions.at_conditions(fitted.spec, "quantile", share, at).quantity
    with np.errstate(all="ignore"):
        return np.exp(fitted.batch.limit(*quantity.values(fitted.batch.x))).item()


def headline_name(request: Request) -> str:
    """What that life is called."""
    return f"{life_name(request.headline_share)} life at {request.place_names[0]}"


def why_untestable(fitted: MLE) -> str:
    """Why no check can be made of a fit, or nothing if some can."""
    if not fitted.spec.data.records.failed.any():
        return "No unit failed."
    if fitted.batch.status[0] == Status.POLE:
        return "The fit has no maximum. One by spacings (estimator='spacings') may have one."
    if not fitted.has_supremum or fitted.set_aside:
        return "The failures are too few for this model."
    return "" if fitted.allows("checks") else NO_TEST


class Diagnostics:
    """The checks of a fit. `alerts` tell of those that fail, and `untested` of those not made."""

    def __init__(self, fitted: MLE, request: Request, replay: dict[str, Any], why: str) -> None:
        self.fitted, self.request, self.words = fitted, request, request.words
        if why:
            found = judged(fitted, {}, defaultdict(lambda: why))
        else:
            found = checks(fitted, _REPLAYS, replay.get("rng"), replay.get("plan"))
        self.found = self._worded(found)
        self.failed = self.found.loc[self.found["verdict"] == FAILED]
        self.alerts = [*map(self._alert, self.failed.itertuples())]
        self.alerts += [self._levelling(*found) for found in weak_shares(fitted)]
        self.untested = self.found.loc[self.found["verdict"] == UNTESTABLE]

    def _worded(self, found: pd.DataFrame) -> pd.DataFrame:
        """The table in the reader's words, with the assumptions that have no check."""
        spec, said = self.fitted.spec, descriptions.assumptions(self.fitted, self.words)
        untested = found.attrs["untested_variables"].items()
        more = {descriptions.law_in(name, self.words): why for name, why in untested}
        more |= spec.data.records.history.untestable | spec.kind.causes.untestable
        rows = {"assumption": [*more], "note": [*more.values()], "verdict": UNTESTABLE}
        found = found.assign(assumption=[said.get(*pair) for pair in found["assumption"].items()])
        return pd.concat([found, pd.DataFrame(rows)]) if more else found

    def _without_highest(self) -> str:
        if (found := alternatives.without_highest_stress(self.fitted)) is None:
            return ""
        lives = (figure(headline_life(fit, self.request)) for fit in (self.fitted, found[1]))
        return " Leaving out the highest stress ({}) changes the {} from {} to {}.".format(
            self.words.conditions(found[0])[0],
            headline_name(self.request),
            *map(self.words.time, lives),
        )

    def _alert(self, row: Any) -> str:
        said = f"p {pvalue(row.pvalue)}" if row.pvalue < 1e-3 else f"p = {pvalue(row.pvalue)}"
        of = " of the life-stress law" * (row.Index == "life_stress")
        return (
            f"A check{of} fails ({said}). The answers assume that {uncapitalised(row.assumption)}, "
            "and the data speak against it."
        ) + (self._without_highest() if of else "")

    def _levelling(self, cause: int, share: float) -> str:
        return (
            f"The failures{self.words.whose(cause)} level off, as if only about "
            f"{figure(100 * share)}% of the units could fail. The answers assume that all will, "
            "and so may overstate later failures. Consider a limited failure population "
            "(LimitedFailure)."
        )

    def checks(self) -> list[str]:
        """Each assumption, with its verdict."""
        rows = []
        for row in self.found.itertuples():
            rough = ONLY_A_GUIDE in row.note if row.Index == "life_stress" else bool(row.note)
            test = "Anderson-Darling" if row.Index == "gof" else "Likelihood-ratio"
            evidence = f"{test} test, p-value {pvalue(row.pvalue)}" + " (approximate)" * rough
            evidence = row.note if row.verdict == UNTESTABLE else evidence
            verdict = row.verdict.upper() if row.verdict == FAILED else row.verdict
            rows.append([row.assumption, verdict, evidence])
        said = (
            f"“Passed” means that the data do not contradict it (p-value {FAILS_BELOW} or more). "
            "That is not proof: with few failures, a wrong assumption can pass."
        )
        tested = len(self.untested) < len(self.found)
        return [
            table(["Assumption", "Result", "Why"], rows, "words checks"),
            *[note(said)] * tested,
        ]

    def levels(self) -> list[str]:
        """The fit beside each level's own, or each step's failures beside those it expects."""
        words = self.words
        if (found := alternatives.by_level(self.fitted, _MOST_LEVELS)) is not None:
            header = ["Level", "Failures"]
            header += [f"{capital(words.parameter(name))}, alone" for name in found.columns[1:-2]]
            header += [words.timed("Median alone"), words.timed("Median in the model")]
            rows = [
                [place, f"{n:,.0f}", *map(figure, row)]
                for place, (n, *row) in zip(
                    words.conditions(self.fitted.spec.cells()[1]), found.to_numpy()
                )
            ]
            said = "“Alone” is from that level's units only, and n/a where they are too few."
            return [table(header, rows, "levels"), note(said)]
        if (found := alternatives.by_step(self.fitted)) is None:
            return []
        rows = [[words.time(t), f"{n:,.0f}", f"{e:,.1f}"] for t, n, e in found.itertuples()]
        return [table(["Step from", "Failures", "Expected by the model"], rows)]
