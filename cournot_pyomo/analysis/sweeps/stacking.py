"""The tables of many runs as one. A DataFrame for each run would cost more than its solve."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.algebra.cells import Key
from cournot_pyomo.market.results import RESULT_TABLES, Columns, as_frame
from cournot_pyomo.tables.files.raw import text_of

Frames = dict[str, pd.DataFrame]  # `runs` and the result tables


def stacked(tables: Mapping[int, Mapping[str, Columns]]) -> Frames:
    """From the tables of each run, by its number."""
    parts = []
    for name in RESULT_TABLES:
        filled = ((run, found[name]) for run, found in tables.items() if name in found)
        parts += [{name: _frame(dict(alike))} for _, alike in groupby(filled, lambda item: _layout(item[1]))]
    return joined(parts)


def joined(parts: list[Frames]) -> Frames:
    """Each table's rows, in the order given."""
    found = {name: [part[name] for part in parts if len(part.get(name, ()))] for name in ("runs", *RESULT_TABLES)}
    return {name: _unmixed(pd.concat(frames, ignore_index=True)) for name, frames in found.items() if frames}


def _unmixed(frame: pd.DataFrame) -> pd.DataFrame:
    """A column of the user's that holds numbers in some runs and text in others becomes text."""
    for name in frame.columns[frame.dtypes == np.dtype(object)]:
        if pd.api.types.infer_dtype(frame[name]) != "string":
            frame[name] = frame[name].map(text_of, na_action="ignore")
    return frame


def _layout(columns: Columns) -> list[Any]:
    return [(name, column.names if isinstance(column, Key) else None) for name, column in columns.items()]


def _frame(tables: Mapping[int, Columns]) -> pd.DataFrame:
    lengths = [_length(table) for table in tables.values()]
    columns: Columns = {"run": np.repeat(list(tables), lengths)}
    for name, column in next(iter(tables.values())).items():
        parts = [table[name] for table in tables.values()]
        if isinstance(column, Key):
            columns[name] = column._replace(codes=np.concatenate([part.codes for part in parts]))
        else:
            columns["carried.run" if name == "run" else name] = np.concatenate(parts)
    return as_frame(columns)


def _length(columns: Columns) -> int:
    column = next(iter(columns.values()))
    return len(column.codes if isinstance(column, Key) else column)
