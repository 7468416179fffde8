"""The HTML report: one page that needs no other file."""

from __future__ import annotations

import base64
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from palt_sm import _canvas
from palt_sm._common import DataError, warn
from palt_sm._files import write_whole
from palt_sm._glyphs import as_svg
from palt_sm.inference.comparison import acceleration
from palt_sm.kinds.base import describe_rows
from palt_sm.reporting import wording
from palt_sm.reporting.summary import estimates
from palt_sm.reporting.tables import escape, html_table

_MOST_FACTORS, _MOST_LIVES = 24, 4  # conditions in a table of factors; tables of life
_LIVES = {"B1 (1% failed)": 0.01, "B10 (10% failed)": 0.1, "Median": 0.5}
_PLOTS = {
    "plot_schedule": "The stress during the test, and when the units failed under it.",
    "plot_probability": "If the family suits the data, the points follow the lines.",
    "plot_survival": "The smooth curves are the fit. The steps or points assume no family.",
    "plot_incidence": "The share of the units tested that had failed from each cause.",
    "plot_life_stress": "Half the units fail by the median, and a tenth by the B10 life.",
    "plot_profile": "The data support the values at which the curve is below the dashed line.",
    "plot_hazard": "The rate at which the units still working fail.",
    "plot_residuals": "Points far from the diagonal, other than the last few, suggest a poor fit.",
}
_OF_CAUSE = "One cause alone, with the failures from the others counted as survivors."


def _figure(value: float) -> str:
    if np.isnan(value):
        return "n/a"
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}" if value else "0"


def _paragraph(text: str, style: str = "") -> str:
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def _table(header: list[str], rows: list[list[str]], style: str = "") -> str:
    return f'<div class="scroll {style}">{html_table(header, rows)}</div>'


def _section(title: str, parts: list[str]) -> str:
    return "\n".join([f"<section><h2>{escape(title)}</h2>", *parts, "</section>"]) if parts else ""


def _some(conditions: pd.DataFrame, most: int) -> tuple[pd.DataFrame, list[str]]:
    """An even spread of the conditions, with a note if that leaves any out."""
    if len(conditions) <= most:
        return conditions, []
    note = f"Shown: {most} of the {len(conditions)} conditions tested, evenly spread among them."
    some = np.linspace(0, len(conditions) - 1, most).astype(int)
    return conditions.iloc[some], [_paragraph(note, "note")]


class _Page:
    """The sections of one fit's report. Intervals are by profile likelihood throughout."""

    def __init__(self, results: Any, at: Any, alpha: float) -> None:
        self.results, self.spec, self.at, self.alpha = results, results._fitted.spec, at, alpha
        robust = results.cov_type != "nonrobust"
        self.method = "log" if robust and results.converged else "profile"
        self.sound = results._fitted.has_supremum and not results._fitted.set_aside
        self.level = f"{100 * (1 - alpha):g}%"
        self.columns = ["Estimate", "Std. error", f"Lower {self.level}", f"Upper {self.level}"]
        self.findings: list[str] = []

    def _finding(self, subject: str, row: pd.Series) -> None:
        estimate, lower, upper = row[["estimate", "lower", "upper"]]
        if 0 < estimate < np.inf:
            span = f"{self.level} interval {_figure(lower)} to {_figure(upper)}"
            self.findings.append(f"{subject} is {_figure(estimate)} ({span}).")
        elif lower > 0 or upper < np.inf:
            side = f"at least {_figure(lower)}" if lower > 0 else f"at most {_figure(upper)}"
            self.findings.append(
                f"{subject} has no estimate, but is {side} ({self.level} interval)."
            )

    def design(self) -> list[str]:
        spec, kind, counts = self.spec, self.spec.kind, self.spec.counts
        facts = [
            ["Design", kind.title],
            ["Life distribution", spec.layout.families("label")],
        ]
        facts += [["Formula", kind.design.formula]] if kind.design.formula else []
        facts += [["Shape formula", shape]] if (shape := kind.shape_design.formula) else []
        facts += [["Use conditions", kind.use_level()]] if kind.levels else []
        facts += [[label, text] for _, label, text in kind.facts()]
        rows = [[str(label), *(f"{n:,}" for n in row)] for label, *row in counts.itertuples()]
        header = [str(counts.index.name), *(name[0].upper() + name[1:] for name in counts)]
        notes = [_paragraph(note, "note") for note in wording.notes(self.results._fitted)]
        return [_table([], facts, "facts"), _table(header, rows), *notes]

    def acceleration(self) -> list[str]:
        asked = self.spec.kind.reported_factors(self.spec.data, self.at)
        if asked is None:
            return []
        left_out: list[str] = []
        if "at" in asked:
            asked["at"], left_out = _some(asked["at"], _MOST_FACTORS)
        table, rows = acceleration(self.results._fitted, self.alpha, self.method, **asked), []
        for name, row in table.iterrows():
            pvalue = (
                "< 0.001" if row["pvalue"] < 1e-3 else f"{row['pvalue']:.3f}".replace("nan", "n/a")
            )
            rows.append([name, *map(_figure, row.iloc[:4]), pvalue])
        if len(table) == 1:
            self._finding("The acceleration factor", table.iloc[0])
        note = (
            f"A factor is {self.spec.layout.link.meaning}. The p-value is that "
            "of the likelihood-ratio test that the factor is 1, so that stress has no effect."
        )
        return [
            _table(["Factor", *self.columns, "p-value"], rows),
            _paragraph(note, "note"),
            *left_out,
        ]

    def life(self) -> list[str]:
        spec, at, parts = self.spec, self.at, list[str]()
        if at is None and spec.kind.variables:
            cells = spec.kind.tested(spec.data)[list(spec.kind.variables)].drop_duplicates()
            at, parts = _some(cells, _MOST_LIVES)
            parts.append(
                _paragraph("No use conditions were given, so these are ones tested.", "note")
            )
        labels = spec.kind.at(at).labels
        for i, place in enumerate(describe_rows(labels)):
            one = labels.iloc[[i]] if labels.shape[1] else None
            table = self.results.quantile(list(_LIVES.values()), one, self.alpha, self.method)
            mean = self.results.mean_life(one, self.alpha, self.method)
            values = np.vstack([table, mean])
            rows = [[name, *map(_figure, row)] for name, row in zip([*_LIVES, "Mean"], values)]
            parts.append(_table([place or "Life", *self.columns], rows))
            if len(labels) == 1:
                self._finding(f"The B10 life at {place or 'use conditions'}", table.iloc[1])
        unit = "hours" if spec.kind.hours else f"the unit of “{spec.kind.time_name}”"
        return [*parts, _paragraph(f"Lives are in {unit}.", "note")]

    def causes(self) -> list[str]:
        spec, results = self.spec, self.results
        labels, column = spec.kind.causes.labels, spec.kind.causes.column
        if len(labels) < 2 or not self.sound:
            return []
        if self.at is None and spec.kind.variables:
            return [
                _paragraph(
                    "Give the use conditions as at=, to see which cause dominates there.", "note"
                )
            ]
        one = spec.kind.at(self.at).labels.iloc[:1]
        one = one if one.shape[1] else None
        seen = spec.counts.iloc[:, 3 : 3 + len(labels)].sum().to_numpy()
        lives = results.quantile([0.1, 0.5], one)["estimate"].to_numpy()
        shares = np.full((len(labels), 2), np.nan)
        if np.isfinite(lives).all():
            shares = results.incidence(lives, one)["estimate"].to_numpy().reshape(-1, 2) / [
                0.1,
                0.5,
            ]
        rows = []
        for k, label in enumerate(labels):
            rest = results.quantile(
                0.1, one, self.alpha, self.method, cause=labels[:k] + labels[k + 1 :]
            )
            estimate, _, lower, upper = map(_figure, rest.iloc[0])
            cells = (
                f"{share:.0%}".replace("nan%", "n/a")
                for share in (seen[k] / seen.sum(), *shares[k])
            )
            rows.append([str(label), *cells, f"{estimate} ({lower} to {upper})"])
        header = [
            column,
            "In the test",
            "At use, by B10",
            "At use, by the median",
            "B10 if it were removed",
        ]
        note = "Each cause's share of the failures, as seen in the test and as fitted at use."
        parts = [_table(header, rows), _paragraph(note, "note")]
        if np.isnan(shares).any():
            return [
                _paragraph("The data do not show which cause dominates at use conditions."),
                *parts,
            ]
        early, middle, tested = (
            f"{column} {labels[k]}" for k in (*shares.argmax(axis=0), seen.argmax())
        )
        finding = f"At use conditions, {early} dominates the first tenth of the failures"
        finding += "" if middle == early else f", and {middle} the first half"
        same = seen[shares[:, 0].argmax()] == seen.max()
        finding += ". It dominated the test too." if same else f". But {tested} dominated the test."
        self.findings.append(finding)
        return [_paragraph(finding), *parts]

    def parameters(self) -> list[str]:
        results = self.results
        ends = results.conf_int(self.alpha, self.method)
        table = pd.concat([estimates(results), results.bse, ends], axis=1)
        rows = [[str(name), *map(_figure, row)] for name, *row in table.itertuples()]
        how = (
            "profile likelihood"
            if self.method == "profile"
            else f"the {results.cov_type} covariance"
        )
        note = (
            f"Maximum likelihood: log-likelihood {results.llf:.2f}, AIC {results.aic:.2f}, "
            f"BIC {results.bic:.2f}. The intervals in the tables are from {how}, and the "
            "bands in the plots from the standard errors."
        )
        return [_table(["Parameter", *self.columns], rows), _paragraph(note, "note")]

    def plots(self) -> list[str]:
        figures = []
        plots: list[tuple[str, str, Any]] = [(name, text, None) for name, text in _PLOTS.items()]
        labels = self.spec.kind.causes.labels
        plots += [("plot_probability", _OF_CAUSE, cause) for cause in labels if len(labels) > 1]
        for name, caption, cause in plots:
            options: dict[str, Any] = (
                {}
                if name in ("plot_residuals", "plot_schedule", "plot_incidence")
                else {"alpha": self.alpha}
            )
            if name in ("plot_probability", "plot_life_stress"):
                options["at"] = self.at
            options |= {} if cause is None else {"cause": [cause]}
            try:
                ax = _canvas.axes(shown=False)
                ax.figure.set_size_inches(5.8, 4.1)
                figure = getattr(self.results, name)(ax=ax, **options)
            except ImportError as error:
                warn(f"The report has no plots. {error}")
                return [_paragraph(str(error), "note")]
            except DataError:  # this model has no such plot
                continue
            alt = escape(ax.get_title(loc="left"))
            source = "data:image/svg+xml;base64," + base64.b64encode(as_svg(figure)).decode()
            figures.append(
                f'<figure><img alt="{alt}" src="{source}">'
                f"<figcaption>{caption}</figcaption></figure>"
            )
        return ['<div class="plots">', *figures, "</div>"]


def write(results: Any, path: Any, at: Any, title: str | None, alpha: float) -> Path:
    """Write the report of a fit."""
    page = _Page(results, at, alpha)
    title = title or f"Life test report: {page.spec.kind.title}"
    sections = [
        _section("Test design", page.design()),
        _section("Acceleration", page.acceleration()),
        _section("Life at use conditions", page.life() if page.sound else []),
        _section("Causes of failure", page.causes()),
        _section("Estimates", page.parameters()),
        _section("Plots", page.plots() if page.sound else []),
    ]
    style = (resources.files("palt_sm.reporting") / "report.css").read_text(encoding="utf-8")
    lines = [
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(title)}</title><style>\n{style}</style></head><body>",
        f"<h1>{escape(title)}</h1>",
        *(_paragraph(text, "lead") for text in page.findings),
        *(_paragraph(text, "warning") for text in wording.warnings(results._fitted, False, alpha)),
        *sections,
        "<footer>Made with palt_sm.</footer></body></html>\n",
    ]
    write_whole(path, "\n".join(lines).encode("utf-8", "replace"))
    return Path(path)
