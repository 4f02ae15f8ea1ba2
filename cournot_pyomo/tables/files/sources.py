"""Finding the tables in a folder or a workbook, and reading each as a raw table."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from cournot_pyomo import limits
from cournot_pyomo.tables.files.decoding import LEGACY, decode
from cournot_pyomo.tables.files.delimited import from_text
from cournot_pyomo.tables.files.parquet import from_parquet
from cournot_pyomo.tables.files.raw import RawTable
from cournot_pyomo.tables.files.workbook import Workbook
from cournot_pyomo.tables.problems import CaseError, refusal
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.text import listing, printable, quote

WORKBOOK_ENDINGS = (".xlsx", ".xlsm", ".xls", ".ods")
PLAIN_ENDINGS = (".csv", ".tsv", ".parquet")
_TABLE_ENDINGS = (*PLAIN_ENDINGS, ".txt", *WORKBOOK_ENDINGS)
_Reader = Callable[[str, Collection[str]], RawTable]


@dataclass
class Found:
    tables: dict[str, RawTable] = field(default_factory=dict)
    others: dict[str, str] = field(default_factory=dict)  # files or sheets that are no table, and their stems


def table_stem(file_name: str) -> str | None:
    """The name without its endings, if a file of this name could hold a table."""
    stem = file_name
    while stem.lower().endswith(_TABLE_ENDINGS):  # Windows hides endings, which breeds plants.csv.csv
        stem = stem.rpartition(".")[0]
    return None if stem == file_name or file_name.startswith((".", "~$")) else stem


def find_tables(path: Path, expected: Mapping[str, Collection[str]], review: Review) -> Found:
    """Read the tables that `expected` names, each with the columns by which its header is recognised."""
    entries = _entries(path, review)
    found = Found(others={label: stem for label, (stem, _) in entries.items()})
    for table, columns in expected.items():
        labels = [label for label, (stem, _) in entries.items() if word(stem) == word(table)]
        # plants.csv goes before the plants.xlsx that it was exported from, and before plants (1).csv.
        labels = [label for label in labels if label.lower().endswith(PLAIN_ENDINGS)] or labels
        labels = [label for label in labels if entries[label][0].strip().lower() == table] or labels
        for label in labels:
            del found.others[label]
        if len(labels) > 1:
            review.add(table, f"is given more than once, by {listing(labels)}; keep only one")
        elif labels:
            try:
                found.tables[table] = entries[labels[0]][1](table, columns)
            except CaseError as error:
                review.extend(error)
    return found


def _entries(path: Path, review: Review) -> dict[str, tuple[str, _Reader]]:
    """Each file or sheet that could be a table: its stem, and how to read it."""
    try:
        if path.is_dir():
            files = {file: table_stem(file.name) for file in sorted(path.iterdir()) if not file.is_dir()}
            return {file.name: (stem, partial(read_file, file, review)) for file, stem in files.items() if stem}
        path.stat()
    except (OSError, ValueError) as error:
        raise _inaccessible(None, path, error) from None
    if path.suffix.lower() not in WORKBOOK_ENDINGS:
        remedy = "give the folder that holds the tables, or an .xlsx, .xls or .ods file"
        raise refusal(None, f"'{path}' is neither a folder nor a workbook; {remedy}")
    workbook = Workbook(path.name, _contents(None, path))
    return {sheet: (sheet, partial(workbook.table, sheet)) for sheet in workbook.sheets}


def read_file(file: Path, review: Review, table: str, columns: Collection[str]) -> RawTable:
    data, ending = _contents(table, file), file.suffix.lower()
    if ending == ".parquet":
        return from_parquet(table, data)
    if ending in WORKBOOK_ENDINGS:
        workbook = Workbook(file.name, data, table)
        return workbook.table(workbook.sheet_for(table), table, columns)
    text, encoding = decode(table, data)
    if encoding == LEGACY:
        review.note(f"{printable(file.name)} was read as Windows-1252; if names look wrong, save it as UTF-8.")
    return from_text(table, text, columns)


def _contents(table: str | None, file: Path) -> bytes:
    try:
        if file.stat().st_size > limits.FILE_BYTES:
            limit = f"{limits.FILE_BYTES / 1e6:,.0f} MB"
            raise refusal(table, f"{quote(file.name)} is larger than the limit of {limit}; make it smaller")
        if not file.is_file():
            raise refusal(table, f"{quote(file.name)} is not an ordinary file; save the table as one")
        return file.read_bytes()
    except OSError as error:
        raise _inaccessible(table, file, error) from None


def _inaccessible(table: str | None, path: Path, error: Exception) -> CaseError:
    if isinstance(error, FileNotFoundError):
        return refusal(table, f"'{path}' does not exist; check the path")
    reason = os.strerror(error.errno) if isinstance(error, OSError) and error.errno else error
    return refusal(table, f"'{path}' cannot be read ({reason}); check the path and its permissions")
