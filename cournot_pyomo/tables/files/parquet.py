"""A Parquet file as a raw table."""

from dataclasses import replace

import pyarrow as pa
import pyarrow.parquet as pq

from cournot_pyomo import limits
from cournot_pyomo.tables.files.frames import from_frame
from cournot_pyomo.tables.files.raw import RawTable
from cournot_pyomo.tables.problems import CaseError, refusal
from cournot_pyomo.text import shorten


def from_parquet(name: str, data: bytes) -> RawTable:
    try:
        file = pq.ParquetFile(pa.BufferReader(data))
        _refuse_oversize(name, file.metadata)
        frame = file.read().to_pandas()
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
