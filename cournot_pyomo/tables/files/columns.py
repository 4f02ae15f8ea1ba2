"""Chosen columns of chosen tables, such as results, read with the same tolerance as a case."""

import os
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from cournot_pyomo.tables.files.numbers import Mark, decimal_marks, read_numbers
from cournot_pyomo.tables.files.raw import Cells, RawTable, names
from cournot_pyomo.tables.files.sources import find_tables
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.text import quote

Kinds = Mapping[str, str]  # "name" or "number", by column


def read_columns(path: str | os.PathLike[str], columns: Mapping[str, Kinds]) -> dict[str, pd.DataFrame]:
    """Those of the tables and columns that a folder or workbook has. Raises `CaseError`.

    Names are categorical, a blank is missing, and the index holds each row's number in its file.
    """
    review = Review()
    raws = find_tables(Path(path), columns, review).tables.values()
    chosen = {raw: _choose(raw, columns[raw.name], review) for raw in raws}
    marks = decimal_marks(
        {raw: [found[name] for name in found if columns[raw.name][name] == "number"] for raw, found in chosen.items()}
    )
    frames = {raw.name: _frame(raw, found, columns[raw.name], marks[raw], review) for raw, found in chosen.items()}
    review.raise_problems()
    return frames


def _choose(raw: RawTable, kinds: Kinds, review: Review) -> dict[str, Cells]:
    chosen = {}
    for name in kinds:
        positions = [at for at, header in enumerate(raw.headers) if word(header) == word(name)]
        if len(positions) > 1:
            review.add(raw.name, f"repeats the column {quote(name)}; keep one", row=raw.header_row, column=name)
        elif positions:
            chosen[name] = raw.columns[positions[0]]
    return chosen


def _frame(raw: RawTable, found: dict[str, Cells], kinds: Kinds, mark: Mark, review: Review) -> pd.DataFrame:
    data = {}
    for name, cells in found.items():
        if kinds[name] == "number":
            data[name], faults = read_numbers(cells, mark)
            review.cells(raw, name, faults)
        else:
            data[name] = names(cells).categorical()
    return pd.DataFrame(data, index=raw.row_numbers)
