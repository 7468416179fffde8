"""A report's page: its first sheet, its plots and its frame. Fits and posteriors share the plan."""

from __future__ import annotations

import base64
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property, partial
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from palt_sm import _canvas
from palt_sm._common import DataError, gathered_warnings, warn
from palt_sm._files import write_whole
from palt_sm._glyphs import as_svg
from palt_sm.inference.checks import law_variables
from palt_sm.inference.fitted import MLE
from palt_sm.inference.predictions import turns
from palt_sm.inputs.arguments import level_as_alpha
from palt_sm.reporting import descriptions, provenance, verdict
from palt_sm.reporting.diagnostics import Diagnostics
from palt_sm.reporting.findings import Answers
from palt_sm.reporting.markup import bullets, note, paragraph, section, table
from palt_sm.reporting.reach import Reach
from palt_sm.reporting.request import Request
from palt_sm.reporting.residual_plots import fitted_lives
from palt_sm.reporting.rewording import finding, for_reader
from palt_sm.reporting.sensitivity import Sensitivity
from palt_sm.reporting.tables import escape
from palt_sm.reporting.vocabulary import capital

_MOST_VARIABLES = 4  # with a plot each
# In inches. Every row of plots is as high as the next, and three fill a printed page.
_WIDE, _NARROW = (10.0, 3.9), (4.9, 3.7)


def design(request: Request, notes: list[str]) -> list[str]:
    """The units and failures of each group, step or condition."""
    counts, words = request.spec.counts, request.words
    rows = [[str(label), *(f"{n:,}" for n in row)] for label, *row in counts.itertuples()]
    first = ", ".join(map(words.heading, str(counts.index.name).split(", ")))
    return [table([first, *map(capital, counts)], rows), *map(note, notes)]


class Plot(NamedTuple):
    """What draws a plot on ``ax=``, its caption, and whether it takes the page's whole width."""

    draw: Callable[..., Any]
    caption: str
    wide: bool = False


def usual_plots(source: Any, fitted: MLE, request: Request) -> Iterator[Plot]:
    """The plots that fits and posteriors both have, where they show something."""
    spec, unit = request.spec, {"time_unit": request.words.unit}
    asked, labels = {"at": request.at, "alpha": request.alpha, **unit}, spec.kind.causes.labels
    said = "The stress during the test, and when units failed under it."
    yield Plot(partial(source.plot_schedule, **unit), said, wide=True)
    if not spec.data.records.failed.any():
        return
    said = "If the model suits the data, the points follow the lines. Shading is the uncertainty."
    said += spec.data.records.history.plotted
    said += " A line that meets the requirement passes below and to the right of the star." * bool(
        request.requirement
    )
    draw = partial(source.plot_probability, requirement=request.requirement, **asked)
    yield Plot(draw, said, wide=True)
    said = f"Half the {'weak ' * spec.layout.limited}units fail by the median, and a tenth by B10."
    said += " Any number counts units that tie."
    stresses: list[Any] = law_variables(spec.kind)[:_MOST_VARIABLES]
    for name in stresses or [None]:
        yield Plot(partial(source.plot_life_stress, x=name, **asked), said, wide=True)
    said = "Each level fitted alone. If slopes differ much, stress may change how units fail."
    yield Plot(partial(source.plot_probability, alpha=None, separate=True, **unit), said)
    said = "One cause alone, with the failures from the others counted as survivors."
    for cause in labels if len(labels) > 1 else ():
        yield Plot(partial(source.plot_probability, cause=[cause], **asked), said)
    said = (
        "The share failed from each cause, on test. Smooth curves are the fit, and steps the data."
    )
    yield Plot(partial(source.plot_incidence, **unit), said)
    residuals = partial(source.plot_residuals, **unit)
    said = "A residual sets a unit's life against the model's. The points should follow the line."
    yield Plot(partial(residuals, against="probability"), said)
    said = "Failures should show no trend. Survivors may: their true places are higher."
    variables = [*spec.cells()[1].columns][:_MOST_VARIABLES]
    for name in ["fitted"] * bool(np.ptp(fitted_lives(fitted)) > 0) + variables:
        yield Plot(partial(residuals, against=name), said)


def plots(wanted: Iterable[Plot]) -> list[str]:
    """Each plot that the model has, with its caption, in rows that no page break cuts."""
    wide: list[str] = []
    narrow: list[str] = []
    for plot in sorted(wanted, key=lambda plot: not plot.wide):
        try:
            ax = _canvas.axes(shown=False)
            ax.figure.set_size_inches(_WIDE if plot.wide else _NARROW)
            with gathered_warnings():  # the tables have given them
                drawn = plot.draw(ax=ax)
        except ImportError as error:
            warn(f"The report has no plots. {error}")
            return [note(str(error))]
        except DataError:  # this model has no such plot
            continue
        source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(drawn)).decode()
        image = f'<img alt="{escape(ax.get_title(loc="left"))}" src="{source}">'
        caption = f"Figure {len(wide) + len(narrow) + 1}. {plot.caption}"
        figure = f"<figure>{image}<figcaption>{caption}</figcaption></figure>"
        (wide if plot.wide else narrow).append(figure)
    pairs = ("".join(narrow[i : i + 2]) for i in range(0, len(narrow), 2))
    return [*wide, *(f'<div class="plots">{pair}</div>' for pair in pairs)]


@dataclass
class Page:
    """What a report holds. `fitted` has the estimates, or a posterior's medians."""

    answers: Answers
    fitted: MLE
    params: pd.Series
    checks: Diagnostics
    others: Sensitivity | None
    seed: str
    sections: dict[str, list[str]]
    warnings: list[str]
    untrusted: bool = False  # a posterior's draws or priors
    subjects: dict[str, str] = field(default_factory=dict)  # of its priors, by parameter
    basis: list[list[str]] = field(default_factory=list)  # more rows on what the answer rests on
    changing: dict[int, list[str]] = field(default_factory=dict)  # the verdict, by place
    margins: list[str] = field(default_factory=list)  # on the values assumed

    @cached_property
    def _alerts(self) -> list[str]:
        return self.checks.alerts + (self.others.alerts if self.others else [])

    @property
    def _warnings(self) -> list[str]:
        """In the reader's words, with those about the input first."""
        request, words = self.answers.request, self.answers.words
        level = f"The confidence level is only {request.level}. Was {request.alpha:.0%} meant?"
        said = {text: finding(text, words) for text in request.spec.kind.warnings}
        said |= dict.fromkeys(level_as_alpha(request.alpha), level)
        rest = (for_reader(t, words, self.subjects) for t in self.warnings if t not in said)
        return [*dict.fromkeys([*said.values(), *self._alerts, *rest])]

    @cached_property
    def _reaches(self) -> list[Reach]:
        request = self.answers.request
        return [Reach(self.fitted, request, i) for i in range(len(request.places))]

    @cached_property
    def _caveats(self) -> list[verdict.Caveats]:
        request, others = self.answers.request, self.others
        doubts = {
            "the data may have been misread": request.spec.kind.warnings,
            "the data speak against the model used": self._alerts,
            "the fitted law turns back": turns(request.spec, self.fitted.batch.x, request.places),
            "the posterior cannot be trusted": self.untrusted,
        }
        doubt = next((said for said, applies in doubts.items() if applies), "")
        untested = self.checks.untested["assumption"].tolist()
        out = [verdict.Caveats(doubt, untested, reach.beyond) for reach in self._reaches]
        for i, reach in enumerate(self._reaches if self.answers.verdicts else ()):
            met = self.answers.verdicts[i].met
            wider, same = others.without_assumptions(i, met) if others else ([], [])
            out[i].changing = wider + self.changing.get(i, others.changing(i) if others else [])
            out[i].seen = met and reach.suffices
            out[i].evidence = [*filter(None, [*same, reach.direct, " ".join(self.margins)])]
        return out

    def _first_sheet(self) -> list[str]:
        details, words, others = [*self.answers.request.details], self.answers.words, self.others
        if not any("criteri" in label.lower() for label, _ in details):
            details.append(["Failure criterion", "not stated"])
        rows = [["Test", descriptions.test(words)], *descriptions.model(self.params, words)]
        rows += map(list, dict.fromkeys(tuple(row) for at in self._reaches for row in at.rows))
        rows += [["Other models", said]] if (said := others.summary() if others else "") else []
        basis = [table([], rows + self.basis, "facts"), *self.checks.checks()]
        return [
            table([], [*details, provenance.dated()], "facts details"),
            *verdict.boxes(self.answers, self._caveats),
            *(paragraph(text, "warning") for text in self._warnings),
            section("Findings", [bullets(self.answers.findings)]),
            section("What the answer rests on", basis),
        ]

    def write(self, path: Any, title: str | None) -> Path:
        """Write the page: the first sheet, the evidence, the data, and the lines to sign."""
        words, checksum = self.answers.words, provenance.checksum(self.answers.words)
        title = str(title or f"Life test report: {words.spec.kind.title}")
        signed = [["Report", title]]
        for found, caveats in zip(self.answers.verdicts, self._caveats):
            signed += [
                ["Requirement", found.need],
                ["Verdict", verdict.banner(found.met, caveats)[0]],
            ]
        sections = self.sections | {
            "Appendix: the data": provenance.appendix(words),
            "Record and approval": provenance.record(signed, checksum, self.seed),
        }
        style = (resources.files("palt_sm.reporting") / "report.css").read_text(encoding="utf-8")
        footer = f"Data {checksum[:12]}, report of {provenance.dated()[1]}"  # never a user's text
        style += f'@page {{ @bottom-left {{ content: "{footer}"; font: 8pt sans-serif; }} }}\n'
        lines = [
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(title)}</title><style>\n{style}</style></head><body>",
            f"<header><h1>{escape(title)}</h1>",
            *self._first_sheet(),
            "</header>",
            *(section(name, parts) for name, parts in sections.items()),
            "</body></html>\n",
        ]
        write_whole(path, "\n".join(lines).encode("utf-8", "replace"))
        return Path(path)
