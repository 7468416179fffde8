"""What traces a report to its data and its run: the record, and the appendix of data."""

from __future__ import annotations

import datetime
import hashlib
from typing import Any

import numpy as np
import pandas as pd

import palt_sm
from palt_sm.inference.fitted import ModelSpec
from palt_sm.reporting import descriptions
from palt_sm.reporting.digits import stated
from palt_sm.reporting.markup import note, table
from palt_sm.reporting.vocabulary import Vocabulary, counted

_MOST_ROWS = 120  # listed in full
_IN_COLUMN = 20  # rows: short columns stand side by side, and leave no long gap at a page's foot
_MOST_CONDITIONS = 30  # in a summary


def _outcomes(spec: ModelSpec) -> pd.DataFrame:
    """What became of each record's units."""
    records = spec.data.records
    columns: dict[str, Any] = {"entry": records.entry, "last_ok": records.last_ok}
    columns |= {"time": records.time, "failed": records.failed * 1}
    columns |= {"cause": spec.kind.causes.of_rows(records), "count": records.counts.astype("int64")}
    return pd.DataFrame({name: values for name, values in columns.items() if values is not None})


def checksum(words: Vocabulary) -> str:
    """The SHA-256 of the rows as they were fitted, then of any changes of stress, as CSV."""
    codes, conditions = words.spec.cells()
    rows = pd.concat([conditions.iloc[codes].reset_index(drop=True), _outcomes(words.spec)], axis=1)
    tables = (t for t in (rows, descriptions.stress_history(words)[1]) if t.size)
    text = "".join(t.to_csv(index=False, lineterminator="\n", float_format="%.17g") for t in tables)
    return hashlib.sha256(text.encode("utf-8", "backslashreplace")).hexdigest()


def dated() -> list[str]:
    """The row that dates a report."""
    return ["Report date", datetime.date.today().isoformat()]


def record(signed: list[list[str]], checksum: str, seed: str) -> list[str]:
    """What is `signed`, when it was made, with what and from which data, and the lines to sign."""
    rows = [*signed, dated(), ["Software", f"palt_sm {palt_sm.__version__}"]]
    rows += [["Data SHA-256", checksum], ["Simulation seed", seed]]
    lines = (
        f'<div class="signed"><span>{role}</span><span>Signature</span><span>Date</span></div>'
        for role in ("Prepared by", "Reviewed by: ☐ accepted ☐ rejected")
    )
    return [table([], rows, "facts"), *lines]


def _cell(value: Any) -> str:
    if isinstance(value, (float, np.floating)):
        return "" if np.isnan(value) else stated(float(value))
    return str(value)


def _listed(frame: pd.DataFrame, header: list[str]) -> str:
    rows = [[*map(_cell, row)] for row in frame.itertuples(index=False)]
    return f'<div class="columns">{table(header, rows, "data", _IN_COLUMN)}</div>'


def _summary(outcomes: pd.DataFrame, places: pd.Series, words: Vocabulary) -> str:
    failures = outcomes["time"].where(outcomes["failed"] == 1).groupby(places, sort=False)
    columns = {
        "Units": outcomes["count"].groupby(places, sort=False).sum(),
        "Failures": (outcomes["count"] * outcomes["failed"]).groupby(places, sort=False).sum(),
        words.timed("First failure"): failures.min(),
        words.timed("Last failure"): failures.max(),
        words.timed("Longest time"): outcomes["time"].groupby(places, sort=False).max(),
    }
    return _listed(pd.DataFrame(columns).reset_index(), ["Conditions", *columns])


def appendix(words: Vocabulary) -> list[str]:
    """The data, with like units on one row, or their summary if they are long."""
    spec, (codes, conditions) = words.spec, words.spec.cells()
    outcomes = _outcomes(spec).assign(cell=codes).query("count > 0")
    keys = ["cell", "time", *outcomes.columns.drop(["cell", "time", "count"])]
    rows = outcomes.groupby(keys, dropna=False)["count"].sum().reset_index()
    if len(rows) > _MOST_ROWS:
        few = conditions.shape[1] and len(conditions) <= _MOST_CONDITIONS
        names = np.array(words.conditions(conditions))[rows["cell"]] if few else "all"
        parts = [_summary(rows, pd.Series(names, rows.index, name="place"), words)]
        parts.append(note(f"The {counted(len(rows), 'distinct row')} are too many to list."))
    else:
        shown = [conditions[name].to_numpy()[rows["cell"]] for name in conditions]
        header = [*map(words.heading, conditions)]
        named = {"entry": "Entered at", "last_ok": "Last seen working", "time": "Time"}
        for name in (name for name in named if name in rows):
            shown, header = [*shown, rows[name]], [*header, words.timed(named[name])]
        outcome = rows["failed"].map({1: "failed", 0: "survived"})
        if "cause" in rows:
            causes = spec.kind.causes
            why = {str(label): f": {words.cause(k)}" for k, label in enumerate(causes.labels)}
            outcome += (
                rows["cause"].map(why).fillna(": cause unknown").where(rows["failed"] == 1, "")
            )
        frame = pd.DataFrame(dict(enumerate([*shown, outcome, rows["count"]])))
        parts = [_listed(frame, [*header, "Outcome", "Units"])]
        said = "A unit that was last seen working at one time was found failed at the other."
        parts += [note(said)] * ("last_ok" in rows)
    changes, history = descriptions.stress_history(words)
    if len(history) > _MOST_ROWS:
        parts.append(note(f"The stress is recorded in {len(history):,} rows, too many to list."))
    elif len(history) > 1:
        header = [*map(words.heading, history)]
        parts.append(f"<h3>The stress</h3>{_listed(history, header)}")
        parts.append(note(changes))
    return parts
