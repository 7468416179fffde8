"""The head of a report: the verdict, and beside it whatever qualifies it."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from palt_sm.reporting import digits
from palt_sm.reporting.findings import Answers, Verdict
from palt_sm.reporting.markup import bullets, paragraph
from palt_sm.reporting.vocabulary import uncapitalised


@dataclass
class Caveats:
    """What qualifies the answer at one place."""

    doubt: str  # why the model is not to be trusted, if it is not
    untested: list[str]  # assumptions
    beyond: list[str]  # sentences on the extrapolation
    changing: list[str] = field(default_factory=list)  # other ways to analyse, with another verdict
    evidence: list[str] = field(default_factory=list)  # further sentences for a verdict
    seen: bool = False  # units that ran at this place show it to be met, with no model

    def sentences(self) -> list[str]:
        """Those that stand beside any answer."""
        untested = [
            f"Assumed, and cannot be tested: that {uncapitalised(t)}." for t in self.untested
        ]
        return untested + [f"Extrapolated: {uncapitalised(text)}" for text in self.beyond]


def banner(met: bool, caveats: Caveats) -> tuple[str, str]:
    """The few words at the top, and the end of the sentence that says it is met."""
    if not met:
        unlike = " by this analysis, though another would differ" * bool(caveats.changing)
        return f"Not demonstrated{unlike}", ""
    if caveats.doubt:
        proviso = (
            " by the model, but see the warning below this box. Until it is resolved, do not rely "
            "on this or on any figure here"
        )
        return f"In doubt: {caveats.doubt}", proviso
    if caveats.changing:
        return "Met by this analysis, but not by every plausible one", " by the model used"
    if caveats.seen:
        return "Met, as seen directly", ", both by the model and without it"
    if caveats.untested:
        return "Met only if untested assumptions hold", ", provided that the assumptions below hold"
    return "Met" + ", by extrapolation" * bool(caveats.beyond), ""


def _evidence(verdict: Verdict, answers: Answers) -> str:
    wanted = answers.request.wanted
    if np.isnan(verdict.lower):
        return "These data give no bound."
    basis = "the model" if answers.sure == "confidence" else "the model and the priors"
    said = f"By {basis}, with {answers.request.level} {answers.sure}, reliability is at least "
    said += digits.bound(verdict.lower, wanted)
    if np.isnan(verdict.estimate) or not answers.spec.data.records.failed.any():
        return f"{said}."
    estimate = digits.probabilities([verdict.estimate, verdict.lower, 1.0])[0]
    rounded = verdict.estimate if {*"<>×"} & {*estimate} else float(estimate)
    if rounded < verdict.lower or (rounded >= wanted) != (verdict.estimate >= wanted):
        estimate = digits.bound(verdict.estimate, wanted)
    said += f". Its best estimate is {estimate.replace('>', 'above').replace('<', 'below')}"
    if verdict.met:
        return f"{said}."
    if verdict.estimate >= wanted:
        return f"{said}, so the product may be good enough, but this test does not prove it."
    return f"{said}, which falls short too."


def boxes(answers: Answers, caveats: list[Caveats]) -> list[str]:
    """A box for the verdict at each place, or without a requirement one for the caveats."""
    if not answers.verdicts:
        listed = [*dict.fromkeys(text for caveat in caveats for text in caveat.sentences())]
        return [f'<div class="box">{bullets(listed)}</div>'] * bool(listed)
    out = []
    for verdict, caveat in zip(answers.verdicts, caveats):
        headline, proviso = banner(verdict.met, caveat)
        style = "unmet" if not verdict.met else "doubted" if caveat.doubt else "met"
        style += " qualified" * bool(caveat.changing or (caveat.untested and not caveat.seen))
        said = f"The requirement, {verdict.need}, is {'not ' * (not verdict.met)}shown to be met"
        said = f"{said}{proviso}. {_evidence(verdict, answers)} {verdict.more}".strip()
        other = "is not" if verdict.met else "would be"
        listed = [f"The requirement {other} shown to be met {way}." for way in caveat.changing]
        listed += caveat.sentences() + caveat.evidence
        parts = paragraph(headline, "banner"), paragraph(said), bullets(listed)
        out.append(f'<div class="verdict {style}">{"".join(parts)}</div>')
    return out
