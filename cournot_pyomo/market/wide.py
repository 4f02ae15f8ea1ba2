"""Time series with a column for each market or plant, reshaped to the rows of `demand` or `supply`."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.errors import refusal
from cournot_pyomo.market.catalogue import SCHEMAS
from cournot_pyomo.tables.files.frames import from_frame, to_dataframe
from cournot_pyomo.tables.files.numbers import decimal_marks, read_numbers
from cournot_pyomo.tables.files.raw import RawTable, names
from cournot_pyomo.tables.files.sources import read_file
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import suggestion, word
from cournot_pyomo.tables.table import Labels
from cournot_pyomo.text import listing, quote

_STATE = ("node", "period")
_TABLE_OF = {c.name: s for s in (SCHEMAS["demand"], SCHEMAS["supply"]) for c in s.declared if c.kind == "number"}


def from_wide(frame: Any, *, value: str, key: str | None = None, period: str | None = None) -> pd.DataFrame:
    """A `demand` or `supply` table from a DataFrame or file with one column for each market or plant.

    `value` names what the cells hold, such as `intercept` or `availability`; `key` (`market` or `plant`)
    follows from it. Columns called `node` and `period` say which state a row is about. Without them the
    periods are in the column named by `period`, or else the index (in a file, the first column). Blank cells
    are left out.
    """
    if value not in _TABLE_OF:
        raise refusal(
            None, f"{quote(value)} is not a number column of demand or supply; {suggestion(value, _TABLE_OF)}"
        )
    schema, review = _TABLE_OF[value], Review()
    if key not in (None, schema.key[0]):
        raise refusal(schema.name, f"is given by {schema.key[0]}, not by {quote(key)}; leave key out", column=value)
    raw, period = _raw(schema.name, frame, period, review)
    states = _state_columns(raw, period)
    series = [at for at, header in enumerate(raw.headers) if at not in states.values() and (header or at)]
    mark = decimal_marks({raw: [raw.columns[at] for at in series]})[raw]
    values = np.empty((len(series), len(raw)))
    for subject, at in enumerate(series):
        values[subject], faults = read_numbers(raw.columns[at], mark)
        review.cells(raw, raw.headers[at], faults)
        if not raw.headers[at]:
            review.add(raw.name, f"a column has no header; name its {schema.key[0]}", row=raw.header_row)
    state_names = {name: names(raw.columns[at]) for name, at in states.items()}
    if len(state_names) == 1:
        for name, labels in state_names.items():
            review.rows(raw, ~labels.given, name, "is blank; give a name, or delete the row")
    review.raise_problems()
    subjects, rows = (~np.isnan(values)).nonzero()
    long = {schema.key[0]: Labels.of(raw.headers[at] for at in series).objects()[subjects]}
    long |= {name: labels.objects()[rows] for name, labels in state_names.items()}
    return pd.DataFrame(long | {value: values[subjects, rows]})


def _raw(table: str, source: Any, period: str | None, review: Review) -> tuple[RawTable, str | None]:
    """The table, and the header of its periods if that is not `period`."""
    if isinstance(source, str | os.PathLike):
        raw = read_file(Path(source), review, table, [*_STATE, *filter(None, [period])])
        named = period or any(word(header) in _STATE for header in raw.headers)
        return raw, period if named else next(iter(raw.headers), None)
    frame = to_dataframe(table, source)
    if period is None and not any(word(str(name)) in _STATE for name in (*frame.columns, *frame.index.names)):
        if frame.index.nlevels > 2:
            raise refusal(table, "the index has more than two levels; keep only node and period")
        frame = frame.rename_axis(_STATE[-frame.index.nlevels :])
    return from_frame(table, frame), period


def _state_columns(raw: RawTable, period: str | None) -> dict[str, int]:
    found = {word(header): at for at, header in enumerate(raw.headers) if word(header) in _STATE}
    if period is not None:
        if period not in raw.headers:
            message = f"has no column {quote(period)}; name one of {listing(raw.headers)} as the period"
            raise refusal(raw.name, message, row=raw.header_row)
        found["period"] = raw.headers.index(period)
    return found
