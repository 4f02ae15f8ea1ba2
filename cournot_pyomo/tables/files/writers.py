"""DataFrames to CSV files, Parquet files and workbooks, at full precision and without their index."""

import csv
import io
import math
import os
import re
import tempfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet
import xlsxwriter

from cournot_pyomo.errors import refusal
from cournot_pyomo.tables.files.raw import is_blank, is_number, text_of

SHEET_ROWS, SHEET_COLUMNS, CELL_CHARACTERS = 1_048_576, 16_384, 32_767  # Excel's own limits
_LIKE_A_FORMULA = re.compile(r"'*[-=+@]")
Target = str | os.PathLike[str]


def write_csv(frame: pd.DataFrame, path: Target) -> None:
    """UTF-8. Text that a spreadsheet would run as a formula gets an apostrophe, which reading removes."""
    table = _arrow_table(frame, _disarmed)
    texts = (column.chunk(0).dictionary for column in table.columns if pa.types.is_dictionary(column.type))
    quoted = any(pc.any(pc.match_substring_regex(text, '[",;\t\r\n]')).as_py() for text in texts)
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="needed" if quoted else "none")
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow(table.column_names)
    with Path(path).open("wb") as file:
        file.write(header.getvalue().encode())
        pyarrow.csv.write_csv(table, file, options)


def write_parquet(frame: pd.DataFrame, path: Target) -> None:
    with Path(path).open("wb") as file:  # given a path, Arrow would take s3:name for an address
        pyarrow.parquet.write_table(_arrow_table(frame, text_of), file)


def _disarmed(value: object) -> str:
    return f"'{value}" if isinstance(value, str) and _LIKE_A_FORMULA.match(value) else text_of(value)


def _arrow_table(frame: pd.DataFrame, as_text: Callable[[object], str]) -> pa.Table:
    columns = [_arrow_column(column, as_text) for _, column in frame.items()]
    return pa.table(columns, names=list(map(as_text, frame.columns)))


def _arrow_column(column: pd.Series, as_text: Callable[[object], str]) -> pa.Array:
    if column.dtype.kind == "f":
        return pa.array(column.to_numpy(float, na_value=np.nan) + 0.0, from_pandas=True)  # no minus zero
    if column.dtype.kind in "iub":
        return pa.array(column)
    codes, values = pd.factorize(column)
    texts = pa.array([as_text(value) for value in values], pa.string())
    return pa.DictionaryArray.from_arrays(pa.array(codes, pa.int32(), mask=codes < 0), texts)


def write_workbook(frames: Mapping[str, pd.DataFrame], path: Target) -> None:
    """An .xlsx file with a sheet for each frame. Text stays text, and infinity is the text `inf`."""
    for name, frame in frames.items():
        if len(frame) >= SHEET_ROWS or len(frame.columns) > SHEET_COLUMNS:
            size = f"has {len(frame):,} rows and {len(frame.columns):,} columns"
            limit = f"a sheet holds {SHEET_ROWS - 1:,} and {SHEET_COLUMNS:,}"
            raise refusal(name, f"{size}, but {limit}; write a folder of CSV or Parquet files instead")
    packed = io.BytesIO()
    with tempfile.TemporaryDirectory() as scratch:
        try:
            with xlsxwriter.Workbook(packed, {"constant_memory": True, "tmpdir": scratch}) as workbook:
                bold = workbook.add_format({"bold": True})
                for name, frame in frames.items():
                    _write_sheet(workbook.add_worksheet(name), frame, bold)
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError inside
    Path(path).write_bytes(packed.getbuffer())


def _write_sheet(sheet: Any, frame: pd.DataFrame, bold: Any) -> None:
    sheet.freeze_panes(1, 0)
    for column, header in enumerate(map(str, frame.columns)):
        sheet.set_column(column, column, max(12, len(header) + 2))
        sheet.write_string(0, column, header, bold)
    for row, cells in enumerate(frame.itertuples(index=False, name=None), start=1):
        for column, cell in enumerate(cells):
            if (type(cell) is float or is_number(cell)) and math.isfinite(cell):
                sheet.write_number(row, column, _Exact(cell))
            elif not is_blank(cell):
                _write_text(sheet, row, column, text_of(cell))


def _write_text(sheet: Any, row: int, column: int, text: str) -> None:
    if len(text) > CELL_CHARACTERS:
        message = f"a cell is longer than Excel's {CELL_CHARACTERS:,} characters; shorten it, or write CSV"
        raise refusal(sheet.name, message, row=row + 1)
    if text.startswith("<r>"):  # XlsxWriter would copy this into the file as markup
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:])
    else:
        sheet.write_string(row, column, text)


class _Exact(float):
    """XlsxWriter formats 16 digits, and a float needs up to 17 to read back unchanged."""

    def __format__(self, specification: str) -> str:
        return float.__repr__(self + 0.0).removesuffix(".0").upper()
