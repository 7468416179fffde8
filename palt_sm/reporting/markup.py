"""The pieces of a report's HTML."""

from __future__ import annotations

import numpy as np

from palt_sm.reporting.tables import escape, html_table


def figure(value: float) -> str:
    """A number to four digits."""
    if np.isnan(value):
        return "n/a"
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:#.4g}" if value else "0"


def probability(value: float) -> str:
    """A probability, with digits enough to tell it from 1."""
    if not 0.999 < value < 1:
        return "1" if value == 1 else figure(value)
    return f"{value:.{min(int(-np.log10(1 - value)) + 2, 15)}f}"


def pvalue(value: float) -> str:
    """A p-value."""
    return "< 0.001" if value < 1e-3 else f"{value:.3f}".replace("nan", "n/a")


def paragraph(text: str, style: str = "") -> str:
    """A paragraph of plain text."""
    return f'<p class="{style}">{escape(text)}</p>' if style else f"<p>{escape(text)}</p>"


def note(text: str) -> str:
    """A paragraph in small print."""
    return paragraph(text, "note")


def table(header: list[str], rows: list[list[str]], style: str = "") -> str:
    """A table that scrolls on a narrow screen."""
    return f'<div class="scroll {style}">{html_table(header, rows)}</div>'


def section(title: str, parts: list[str]) -> str:
    """A titled section, or nothing if it has no parts."""
    return "\n".join([f"<section><h2>{escape(title)}</h2>", *parts, "</section>"]) if parts else ""
