"""The summaries, in statsmodels' two forms."""

from __future__ import annotations

import itertools
import textwrap
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.iolib import summary as first_form
from statsmodels.iolib import summary2 as second_form

from palt_sm._common import DataError
from palt_sm.inference.checks import headline
from palt_sm.inference.fitted import ModelSpec
from palt_sm.inference.intervals import Interval
from palt_sm.reporting import wording
from palt_sm.reporting.tables import TextTable, escape, latex, number


class _Rendered:
    """Renders text tables and notes."""

    extra_txt: Any

    def _parts(self) -> tuple[list[Any], list[str]]:
        raise NotImplementedError

    def as_text(self) -> str:
        tables, notes = self._parts()
        wrapped = [textwrap.fill(note, 78, break_on_hyphens=False) for note in notes]
        return "\n\n".join([*(table.as_text() for table in tables), "\n".join(wrapped)]).rstrip()

    def as_html(self) -> str:
        tables, notes = self._parts()
        return "\n".join([*(t.as_html() for t in tables), *(f"<p>{escape(n)}</p>" for n in notes)])

    def as_latex(self, label: str = "") -> str:
        tables, notes = self._parts()
        marked = [f"\\label{{{label}}}"] if label else []
        return "\n\n".join([*marked, *(t.as_latex_tabular() for t in tables), *map(latex, notes)])


class Summary(_Rendered, first_form.Summary):
    """A summary whose labels are escaped in HTML and LaTeX."""

    def _parts(self) -> tuple[list[Any], list[str]]:
        return self.tables, (self.extra_txt or "").splitlines()

    def as_csv(self) -> str:
        """The tables, and then each note as one cell of text."""
        tables, notes = self._parts()
        text = "\n".join(table.as_csv() for table in tables)
        return f"{text}\n\n{TextTable([], [[n] for n in notes]).as_csv()}" if notes else text


class Summary2(_Rendered, second_form.Summary):
    """The same, with DataFrames as its tables."""

    captions: list[str]

    def _parts(self) -> tuple[list[Any], list[str]]:
        tables = []
        for k, (frame, settings) in enumerate(zip(self.tables, self.settings)):
            form = settings["float_format"]
            rows = [
                [str(label)] * settings["index"]
                + [form % cell if isinstance(cell, float) else str(cell) for cell in cells]
                for label, *cells in frame.itertuples()
            ]
            header = [str(frame.index.name or "")] * settings["index"] + list(
                map(str, frame.columns)
            )
            caption = self.title if k == 0 else "".join(self.captions[k : k + 1])
            tables.append(TextTable(header * settings["header"], rows, caption, "lrlr" * (k == 0)))
        return tables, self.extra_txt


def head(
    spec: ModelSpec, model: Any, yname: str | None, left: dict[str, Any], right: dict[str, Any]
) -> list[list[str]]:
    """Rows of two labelled values: the model and the test, and below them `left` and `right`."""
    design = {
        "Dep. Variable": yname or spec.kind.time_name,
        "Model": type(model).__name__,
        "Family": spec.layout.families("name"),
        "Design": spec.kind.title,
        "Use level": spec.kind.use_level(),
        **{label: text for label, _, text in spec.kind.facts()},
    }
    counts = {"No. Units": spec.nobs, "No. Failures": spec.counts["failures"].sum()}
    sides = ([[f"{k}:", str(v)] for k, v in s.items()] for s in (design | left, counts | right))
    return [one + other for one, other in itertools.zip_longest(*sides, fillvalue=["", ""])]


def _facts(results: Any, yname: str | None) -> list[list[str]]:
    fitted, estimator = results._fitted, results._fitted.estimator
    left = {
        "Covariance Type": estimator.covariance or results.cov_type,
        "Converged": results.converged,
    }
    right = {"Df Residuals": results.df_resid, "Log-Likelihood": number(results.llf, 3)}
    if fitted.allows("aic"):
        right |= {n: number(getattr(results, n.lower()), 3) for n in ("AIC", "AICc", "BIC")}
    return head(fitted.spec, results.model, yname, left, right | {"Estimator": estimator.name})


def estimates(results: Any) -> pd.Series:
    """The parameters, with any that run off shown as their limits."""
    params = results.params
    for name, limit in results._fitted.limits.items():
        params[name] = limit
    return params


def _contents(
    results: Any, xname: Any, alpha: float, method: str | None, replay: dict[str, Any]
) -> tuple[list[tuple[str, pd.DataFrame]], list[str]]:
    """The tables below the head, with their captions, and the notes."""
    fitted, letter = results._fitted, "t" if results.use_t else "z"
    ends = results.conf_int(alpha, "wald" if method is None else method, **replay)
    span = [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    columns = [estimates(results), results.bse, results.tvalues, results.pvalues, ends[0], ends[1]]
    main = pd.concat(columns, axis=1, keys=["coef", "std err", letter, f"P>|{letter}|", *span])
    if xname is not None:
        if len(xname) != len(main):
            raise DataError(f"xname must have a name for each of the {len(main)} parameters.")
        main.index = list(xname)
    frames = [("" if method is None else f"Parameters: {wording.METHODS[method]}s", main)]
    if factors := fitted.spec.layout.factors:
        shown, table = headline(fitted, alpha)
        if method is not None:
            shown, table[["lower", "upper"]] = method, ends.loc[factors].to_numpy()
        table.columns = ["estimate", "std err", *span, "LR", "P>LR"]
        caption = f"Acceleration: {wording.METHODS[shown]}"
        if fitted.estimator.is_likelihood:
            frames.append((f"{caption}, likelihood-ratio test against 1", table))
        else:
            frames.append((caption, table.iloc[:, :-2]))
    notes = [f"Warning: {text}" for text in wording.warnings(fitted, alpha, method)]
    notes += wording.notes(fitted)
    if method == "calibrated":
        notes += wording.replayed(Interval.asked(method, alpha, "both", replay).replaying(fitted))
    return [*frames, ("", results.counts)], notes


def _cell(column: str, value: Any) -> str:
    if isinstance(value, (int, np.integer)):
        return str(value)
    if column.startswith("P>") or column in ("z", "t", "LR"):
        return "n/a" if np.isnan(value) else f"{value:.3f}"
    return number(value, 4 if column in ("coef", "estimate") else 3)


def text_table(caption: str, frame: pd.DataFrame) -> TextTable:
    """A table of numbers."""
    rows = [[str(label), *map(_cell, frame.columns, cells)] for label, *cells in frame.itertuples()]
    return TextTable([str(frame.index.name or ""), *frame.columns], rows, caption)


def summary(results: Any, yname: str | None, title: str | None, *asked: Any) -> Summary:
    """The summary of a fit."""
    out, (frames, notes) = Summary(), _contents(results, *asked)
    title = title or f"{type(results.model).__name__} Results"
    out.tables.append(TextTable([], _facts(results, yname), title, "lrlr"))
    out.tables += [text_table(caption, frame) for caption, frame in frames]
    out.extra_txt = "\n".join(notes) or None
    return out


def summary2(
    results: Any, yname: str | None, title: str | None, float_format: str, *asked: Any
) -> Summary2:
    """The summary of a fit, as DataFrames."""
    out, (frames, notes) = Summary2(), _contents(results, *asked)
    out.title, out.captions = title or f"Results: {type(results.model).__name__}", [""]
    out.add_df(pd.DataFrame(_facts(results, yname)), index=False, header=False)
    for caption, frame in frames:
        out.add_df(
            frame.rename(columns={"coef": "Coef.", "std err": "Std.Err."}),
            float_format=float_format,
        )
        out.captions.append(caption)
    out.extra_txt = notes
    return out
