"""Tables of text that stay text in HTML and LaTeX, whatever the user's labels hold."""

from __future__ import annotations

import csv
import html
import io
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from statsmodels.iolib.table import SimpleTable

from palt_sm._common import printable

_LATEX = str.maketrans(
    {sign: "\\" + sign for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
    | {"*": "{*}"}  # after the end of a row, it would be taken as part of that command
)


def latex(text: str) -> str:
    """Text with LaTeX's special characters escaped."""
    return printable(text).translate(_LATEX)


def escape(text: str) -> str:
    """Text with HTML's special characters escaped."""
    return html.escape(printable(text))


def _inert(cell: str) -> str:
    """A cell that a spreadsheet shows as it is, and does not run as a formula."""
    live = cell.lstrip()[:1] in tuple("=+-@") and not re.fullmatch(
        r"[-+](inf|[\d.]+(e[-+]?\d+)?)", cell
    )
    return "'" * live + printable(cell)


def number(value: float, decimals: int = 4) -> str:
    """A number in fixed notation where that shows enough digits."""
    if np.isnan(value):
        return "n/a"
    if value == 0 or np.isinf(value):
        return f"{value:g}"
    fixed = 10.0 ** (2 - decimals) <= abs(value) < 1e7
    return f"{value:.{decimals}f}" if fixed else f"{value:.{decimals}g}"


def html_table(header: Sequence[str], rows: Iterable[Sequence[str]], title: str = "") -> str:
    """A table whose first column labels its rows."""
    lines = ['<table class="simpletable">']
    if title:
        lines.append(f"<caption>{escape(title)}</caption>")
    if header:
        cells = "".join(f'<th scope="col">{escape(cell)}</th>' for cell in header)
        lines.append(f"<thead><tr>{cells}</tr></thead>")
    for label, *rest in rows:
        cells = "".join(f"<td>{escape(cell)}</td>" for cell in rest)
        lines.append(f'<tr><th scope="row">{escape(label)}</th>{cells}</tr>')
    return "\n".join([*lines, "</table>"])


class TextTable(SimpleTable):
    """A statsmodels table of strings. `align` has an l or r for each column."""

    def __init__(
        self, header: Sequence[str], rows: list[list[str]], title: str = "", align: str = ""
    ) -> None:
        self._header, self._rows, self._caption = list(header), rows, title
        self._align = align or "l" + "r" * (len(rows[0]) - 1)
        cells = [self._header, *rows] if header else rows
        super().__init__(cells, title=title)

    def as_text(self, **unused: Any) -> str:
        lines = [self._header, *self._rows] if self._header else self._rows
        lines = [list(map(printable, line)) for line in lines]
        widths = [max(map(len, column)) for column in zip(*lines)]
        spare = max(78 - sum(widths) - 2 * (len(widths) - 1), 0)
        grown = [k for k, side in enumerate(self._align) if side == "r"]
        for turn in range(spare):
            widths[grown[turn % len(grown)]] += 1
        text = [
            "  ".join(
                c.ljust(w) if a == "l" else c.rjust(w) for c, w, a in zip(line, widths, self._align)
            )
            for line in lines
        ]
        rule = "=" * len(text[0])
        if self._header:
            text.insert(1, "-" * len(rule))
        title = [self._caption.center(len(rule)).rstrip()] if self._caption else []
        return "\n".join([*title, rule, *(line.rstrip() for line in text), rule])

    def as_html(self, **unused: Any) -> str:
        return html_table(self._header, self._rows, self._caption)

    def as_csv(self, **unused: Any) -> str:
        out = io.StringIO()
        lines = [[self._caption], self._header, *self._rows]
        csv.writer(out, lineterminator="\n").writerows(
            map(_inert, line) for line in lines if any(line)
        )
        return out.getvalue().rstrip("\n")

    def as_latex_tabular(self, center: bool = True, **unused: Any) -> str:
        def line(cells: Sequence[str]) -> str:
            return " & ".join(map(latex, cells)) + r" \\"

        lines = [rf"\begin{{tabular}}{{{self._align}}}"]
        if self._caption:
            lines.append(rf"\multicolumn{{{len(self._align)}}}{{c}}{{{latex(self._caption)}}} \\")
        lines += [r"\hline", *([line(self._header), r"\hline"] if self._header else [])]
        lines += [*map(line, self._rows), r"\hline", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)
