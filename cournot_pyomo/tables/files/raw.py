"""A table as it was found, before any cell is understood."""

import datetime as dt
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cournot_pyomo import limits
from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.errors import refusal
from cournot_pyomo.tables.spelling import tidy, word
from cournot_pyomo.tables.table import Labels

Cells = Any  # an Arrow array of text, or a numpy array of numbers or of mixed objects
PYTHON, SHEET = "python", "sheet"


@dataclass(frozen=True)
class Unreadable:
    """Stands in a cell that has no value, such as #DIV/0!."""

    reason: str

    def __str__(self) -> str:
        return "#N/A"


@dataclass(frozen=True, eq=False)
class RawTable:
    name: str
    headers: list[str]
    columns: list[Cells]
    row_numbers: Indices
    dialect: str  # the separator of a text file, SHEET or PYTHON
    header_row: int | None = None
    hidden: Sequence[int] = ()  # the numbers of rows that a spreadsheet does not show

    def __len__(self) -> int:
        return len(self.row_numbers)

    def place(self, row: int) -> tuple[int | None, str]:
        return int(self.row_numbers[row]), ""

    def trimmed(self) -> "RawTable":
        """Without empty rows, and without empty columns that have no header."""
        masks = [filled(cells) for cells in self.columns]
        kept = [at for at, mask in enumerate(masks) if self.headers[at] or mask.any()]
        if len(kept) > limits.COLUMNS:
            raise refusal(self.name, f"has more than the limit of {limits.COLUMNS:,} columns; remove some")
        # A row that holds only its number from pandas's index is empty too.
        rows = np.zeros(len(self), dtype=bool)
        for at in kept:
            if self.headers[at] or at != kept[0] or len(kept) == 1:
                rows |= masks[at]
        taken = rows.nonzero()[0]
        columns = [self.columns[at] if rows.all() else self.columns[at].take(taken) for at in kept]
        headers = [self.headers[at] for at in kept]
        return replace(self, headers=headers, columns=columns, row_numbers=self.row_numbers[taken])


def is_text(cells: Cells) -> bool:
    return isinstance(cells, pa.Array)


def is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (pd.api.types.is_scalar(value) and _is_missing(value))


def _is_missing(value: object) -> bool:
    return value.is_nan() if isinstance(value, Decimal) else bool(pd.isna(value))


def filled(cells: Cells) -> Mask:
    if is_text(cells):
        return as_mask(pc.not_equal(pc.utf8_trim_whitespace(cells), ""))
    if cells.dtype == object:
        return np.array([not is_blank(value) for value in cells], dtype=bool)
    return ~np.isnan(cells)


def as_mask(booleans: pa.Array) -> Mask:
    return booleans.fill_null(False).to_numpy(zero_copy_only=False)


def objects(values: Sequence[object]) -> np.ndarray:
    return np.fromiter(values, dtype=object, count=len(values))


def text_of(value: object) -> str:
    """A cell as a name: 2030.0 is `2030`, and a moment is `2019-01-01 00:00`."""
    if isinstance(value, str):
        return value
    if is_blank(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, Integral):
        return str(Decimal(int(value)))  # str refuses a very long int
    if isinstance(value, float | np.floating):
        return str(value + 0.0).removesuffix(".0")
    if isinstance(value, dt.datetime | dt.time):
        precision = "auto" if value.second or value.microsecond else "minutes"
        return value.isoformat(timespec=precision).replace("T", " ")
    return str(value)


def distinct(cells: Cells) -> tuple[Indices, list[Any]]:
    """A code for each row (-1 if missing), and the values that the codes stand for."""
    if is_text(cells):
        encoded = cells.dictionary_encode()
        return encoded.indices.fill_null(-1).to_numpy().astype(np.intp), encoded.dictionary.to_pylist()
    if cells.dtype == object:
        return np.arange(len(cells)), list(cells)  # hashing would confuse True with 1, and refuse a list
    codes, values = pd.factorize(cells)
    return codes, list(values)


def texts(cells: Cells) -> Labels:
    """A column as text, as it was typed."""
    codes, values = distinct(cells)
    return Labels.coded(codes, map(text_of, _uniform_dates(_without_drift(values))))


def names(cells: Cells) -> Labels:
    return texts(cells).map(tidy)


def _without_drift(values: list[Any]) -> list[Any]:
    """Filling down a column of hours leaves some a hair off the minute, which a spreadsheet does not show."""
    times = [value for value in values if isinstance(value, dt.datetime | dt.time) and value is not pd.NaT]
    if not any(time.microsecond for time in times) or any(0 < time.second < 59 for time in times):
        return values

    def rounded(value: Any) -> Any:
        if isinstance(value, dt.time):
            return rounded(dt.datetime.combine(dt.date.min, value)).timetz()
        if not isinstance(value, dt.datetime) or value is pd.NaT or value.year == dt.MAXYEAR:
            return value
        moment = value + dt.timedelta(seconds=1)
        return moment - dt.timedelta(seconds=moment.second, microseconds=moment.microsecond)

    return [rounded(value) for value in values]


def _uniform_dates(values: list[Any]) -> list[Any]:
    """Spreadsheets do not tell a day from its midnight: show the time of day in all of a column, or none."""
    moments = [value for value in values if isinstance(value, dt.date) and value is not pd.NaT]
    if not moments:
        return values
    timed = any(isinstance(moment, dt.datetime) and moment.time() != dt.time() for moment in moments)

    def uniform(value: Any) -> Any:
        if not isinstance(value, dt.date) or value is pd.NaT:
            return value
        moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
        return moment if timed else moment.date()

    return [uniform(value) for value in values]


def is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool)


def find_header(rows: Iterable[Sequence[object]], expected: Collection[str]) -> tuple[tuple[int, int], int]:
    """Of the first rows, the one most like a header: (expected columns, text cells), and its position."""
    wanted = set(map(word, expected))
    best, position, seen = (0, 0), -1, 0
    for at, row in enumerate(rows):
        cells = [cell for cell in row if not is_blank(cell)]
        known = wanted.intersection(word(cell) for cell in cells[: limits.COLUMNS] if isinstance(cell, str))
        # A header has no numbers, so a row of data that happens to say "market" does not outrank it.
        likeness = (len(known), sum(isinstance(cell, str) and not cell.strip()[0].isdigit() for cell in cells))
        if cells and (position < 0 or likeness > best):
            best, position = likeness, at
        seen += bool(cells)
        if seen > limits.TITLE_ROWS:
            break
    return best, position
