"""matplotlib, imported only when a plot is asked for, and the look that all plots share."""

from __future__ import annotations

from typing import Any

from palt_sm._common import printable
from palt_sm._glyphs import add_fallback_fonts

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#aa4499", "#b8860b", "#56b4e9", "#332288", "#777777")
_MARKERS = "os^DvP<X>"
GUIDE = {"color": "#555555", "linewidth": 0.9, "linestyle": (0, (4, 3))}


def axes(ax: Any = None, *, shown: bool = True) -> Any:
    """`ax`, or new axes. Those not `shown` stay out of pyplot's list of figures."""
    if ax is None:
        try:
            from matplotlib import figure

            make: Any = figure.Figure
            if shown:
                from matplotlib import pyplot

                make = pyplot.figure
        except ImportError as error:
            raise ImportError(
                "Plots need matplotlib. Install it with: pip install matplotlib "
                "(it is palt_sm's 'plot' extra)."
            ) from error
        ax = make(figsize=(7.0, 4.6), layout="constrained").add_subplot()
    ax.grid(True, color="#e3e3e3", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour(i: int) -> str:
    """The colour of series `i`, from a palette that colour-blind readers can tell apart."""
    return _COLOURS[i % len(_COLOURS)]


def marker(i: int) -> str:
    """The marker of series `i`, for print without colour."""
    return _MARKERS[i % len(_MARKERS)]


def text(label: Any) -> str:
    """A user's label, kept from being read as mathematics or hidden from a legend."""
    label = printable(str(label)).replace("$", r"\$")
    return f" {label}" if label.startswith("_") else label


def plain_log_ticks(axis: Any) -> None:
    """Label a log axis with plain numbers, at a density that suits its span."""
    from matplotlib import ticker

    low, high = sorted(axis.get_view_interval())
    span = high / low
    if span < 4:
        axis.set_major_locator(ticker.MaxNLocator(6))
    else:
        subs = (1, 1.5, 2, 3, 5, 7) if span < 15 else (1, 2, 5) if span < 2e3 else (1,)
        axis.set_major_locator(ticker.LogLocator(subs=subs, numticks=12))
    digits = 12 if span < 1.001 else 6
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.{digits}g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def finish(ax: Any, title: str, xlabel: str, ylabel: str, **legend: Any) -> Any:
    """Label the axes, and return their figure."""
    ax.set_title(text(title), loc="left", fontsize=11, fontweight="bold")
    ax.set_xlabel(text(xlabel))
    ax.set_ylabel(text(ylabel))
    labels = ax.get_legend_handles_labels()[1]
    if len(labels) > 2:  # a long legend would hide data, so it goes below the axes
        from matplotlib.transforms import offset_copy

        below = offset_copy(ax.transAxes, ax.figure, y=-34, units="points")
        columns = max(int(17 * ax.bbox.width / ax.figure.dpi) // (max(map(len, labels)) + 9), 1)
        legend = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": below}
        legend |= {"ncols": columns, "frameon": False}
    if labels:
        ax.legend(fontsize=8.5, framealpha=0.92, edgecolor="#e3e3e3", **legend)
    add_fallback_fonts(ax)
    figure = ax.figure
    return getattr(figure, "figure", None) or figure
