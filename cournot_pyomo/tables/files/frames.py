"""DataFrames, whatever pandas can make one of, and Parquet files, as raw tables."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from cournot_pyomo import limits
from cournot_pyomo.errors import CaseError, refusal
from cournot_pyomo.tables.files.raw import PYTHON, Cells, RawTable, text_of
from cournot_pyomo.tables.spelling import tidy
from cournot_pyomo.text import shorten

_UNNAMED = re.compile(r"Unnamed: \d+(\.\d+)?|__index_level_\d+__")


def header_of(cell: object) -> str:
    """A header, or nothing if it is only what pandas calls a column without one."""
    header = tidy(text_of(cell))
    return "" if _UNNAMED.fullmatch(header) else header


def to_dataframe(name: str | None, data: Any) -> pd.DataFrame:
    try:
        if isinstance(data, pd.DataFrame):
            return data
        frame = pd.DataFrame(data)
        # Beside a blank, pandas turns long ids into floats, which cannot tell them apart.
        rounded = any(((c.abs() >= 2**53) & np.isfinite(c)).any() for _, c in frame.items() if c.dtype == float)
        return pd.DataFrame(data, dtype=object) if rounded else frame
    except (ValueError, TypeError, OverflowError) as error:
        remedy = "pass a DataFrame, a dict of equally long lists or a list of dicts (read_case reads files)"
        raise refusal(name, f"is not a table ({shorten(str(error))}); {remedy}") from error


def from_frame(name: str, data: Any) -> RawTable:
    frame = to_dataframe(name, data)
    index = frame.index
    levels = [at for at, level in enumerate(index.names) if level is not None and level not in frame.columns]
    headers = [*(index.names[at] for at in levels), *frame.columns]
    columns = [*(index.get_level_values(at) for at in levels), *(series for _, series in frame.items())]
    numbered = not levels and isinstance(index.dtype, np.dtype) and index.dtype.kind == "i"
    row_numbers = np.array(index, dtype=np.intp) if numbered else np.arange(len(frame))
    return RawTable(name, list(map(header_of, headers)), list(map(_cells, columns)), row_numbers, PYTHON).trimmed()


def _cells(column: pd.Series | pd.Index) -> Cells:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "fiu":
        return column.to_numpy()
    if isinstance(column.dtype, pd.CategoricalDtype):
        categories = _cells(column.dtype.categories)
        if isinstance(categories, pa.Array):
            codes = column.array.codes
            return categories.take(pa.array(codes, mask=codes < 0))
    elif pd.api.types.infer_dtype(column, skipna=True) == "string":
        try:
            text = pa.array(column, type=pa.large_string(), from_pandas=True)
            return text.combine_chunks() if isinstance(text, pa.ChunkedArray) else text
        except (UnicodeError, pa.ArrowException):
            pass  # text that is not Unicode is dealt with cell by cell
    return column.to_numpy(dtype=object)


def from_parquet(name: str, data: bytes) -> RawTable:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _refuse_oversize(name, file.metadata)
        frame = file.read().to_pandas(integer_object_nulls=True)
    except CaseError:
        raise
    except Exception as error:  # damage surfaces in Arrow, in pandas or in the JSON that joins them
        raise refusal(name, f"is not a readable Parquet file ({shorten(str(error))}); save it again") from error
    if frame.index.names == [None]:
        frame = frame.reset_index(drop=True)
    table = from_frame(name, frame)
    return replace(table, row_numbers=table.row_numbers + 1)


def _refuse_oversize(name: str, metadata: pq.FileMetaData) -> None:
    unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
    if unpacked > limits.UNPACKED_BYTES or metadata.num_rows * metadata.num_columns > limits.TABLE_CELLS:
        limit = f"{limits.UNPACKED_BYTES / 1e6:,.0f} MB or {limits.TABLE_CELLS:,} cells"
        raise refusal(name, f"unpacks to more than the limit of {limit}; remove rows or columns")
