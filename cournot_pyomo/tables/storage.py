"""A case's tables from a folder or a workbook, and back to one that reads as the same case."""

import errno
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path

from cournot_pyomo.errors import refusal
from cournot_pyomo.tables.checks import check_tables
from cournot_pyomo.tables.files.atomic import replacing_file, replacing_files
from cournot_pyomo.tables.files.raw import RawTable
from cournot_pyomo.tables.files.sources import PLAIN_ENDINGS, WORKBOOK_ENDINGS, Found, find_tables, table_stem
from cournot_pyomo.tables.files.writers import write_csv, write_parquet, write_workbook
from cournot_pyomo.tables.parsing import parse_tables
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import Schema, Schemas
from cournot_pyomo.tables.spelling import UNIT, misspelling_of, suggestion, word
from cournot_pyomo.tables.table import Tables
from cournot_pyomo.text import listing, quote

_WRITERS = {"csv": write_csv, "parquet": write_parquet}


def read_tables(path: Path, schemas: Schemas, review: Review, columns: Mapping[str, str]) -> Tables:
    """Checked as far as the schemas alone allow. `columns` maps TABLE.HEADER to the name to read it by."""
    renamed: dict[str, dict[str, str]] = {name: {} for name in schemas}
    for address, column in columns.items():
        table, _, header = str(address).partition(".")
        if word(table) not in schemas or not word(header):
            raise refusal(None, f"{quote(address)} names no table and header; write it like plants.Owner")
        renamed[word(table)][header] = str(column)
    found = find_tables(path, {name: [*schema.columns, *renamed[name]] for name, schema in schemas.items()}, review)
    found.tables = {name: _with_headers(raw, renamed[name], review) for name, raw in found.tables.items()}
    _account_for_others(found, schemas, review)
    if not found.tables and not review.problems:
        raise refusal(None, _nothing_found(path, found))
    for raw in found.tables.values():
        if not len(raw):
            _account_for_empty(raw, schemas[raw.name], review)
    return check_tables(parse_tables(found.tables.values(), schemas, review), review)


def _with_headers(raw: RawTable, renamed: Mapping[str, str], review: Review) -> RawTable:
    headers = list(raw.headers)
    for header, column in renamed.items():
        places = [at for at, typed in enumerate(raw.headers) if typed == header]
        places = places or [at for at, typed in enumerate(raw.headers) if word(typed) == word(header)]
        for at in places:
            headers[at] = " ".join([column, *UNIT.findall(raw.headers[at])])  # (%) changes how cells are read
        if word(column) not in map(word, headers):
            message = f"has no column {quote(header)} to read as {quote(column)}; {suggestion(header, raw.headers)}"
            review.add(raw.name, message, row=raw.header_row)
    return replace(raw, headers=headers)


def _account_for_others(found: Found, schemas: Schemas, review: Review) -> None:
    """A misspelt table would silently drop out of the game, so it is an error; anything else is mentioned."""
    ignored = []
    for label, stem in found.others.items():
        meant = misspelling_of(stem, schemas)
        if meant and meant not in found.tables:
            remedy = "rename it, or if it is not that table, give it a less similar name"
            review.add(meant, f"{quote(label)} is not the name of a table; did you mean '{meant}'? ({remedy})")
        elif not label.lower().endswith(".txt"):
            ignored.append(label)
    if ignored:
        review.note(f"Ignored {listing(ignored)}: not read as a table.")


def _account_for_empty(raw: RawTable, schema: Schema, review: Review) -> None:
    """An empty table is a template, unless its only row is data that passed for the header."""
    columns = schema.columns
    if raw.headers and set(map(word, raw.headers)).isdisjoint(map(word, columns)):
        review.add(raw.name, f"has no header; add a first row naming columns such as {listing(columns, 3)}")
    else:
        review.note(f"{raw.name}: ignored, as it has no rows.")


def _nothing_found(path: Path, found: Found) -> str:
    if not path.is_dir():
        return f"'{path}' has no sheet named markets or plants, only {listing(found.others)}; rename the sheets"
    workbooks = [label for label in found.others if label.lower().endswith(WORKBOOK_ENDINGS)]
    remedy = f"to read the workbook, give '{path / workbooks[0]}'" if workbooks else "give the folder of a case"
    return f"'{path}' holds no markets.csv or plants.csv; {remedy}"


def save_tables(tables: Tables, path: Path, file_format: str | None, overwrite: bool) -> None:
    frames, ending = {name: table.frame() for name, table in tables.items()}, path.suffix.lower()
    file_format = file_format or ("xlsx" if ending == ".xlsx" else "csv")
    if file_format == "xlsx" and ending == ".xlsx":
        _refuse_to_replace([path] if path.exists() and not overwrite else [], "pass overwrite=True to replace it")
        with replacing_file(path) as staged:
            write_workbook(frames, staged)
    elif file_format in _WRITERS and ending not in (*WORKBOOK_ENDINGS, *PLAIN_ENDINGS):
        _check_folder(tables, path, overwrite)
        with replacing_files(path, partial(_is_plain_table, tables)) as staging:
            for name, frame in frames.items():
                _WRITERS[file_format](frame, staging / f"{name}.{file_format}")
    else:
        remedy = "give a folder with the format 'csv' or 'parquet', or a file ending in .xlsx"
        raise refusal(None, f"cannot save {quote(path.name)} as {quote(file_format)}; {remedy}")


def _table_in(tables: Tables, file_name: str) -> str | None:
    name = word(table_stem(file_name) or "")
    return name if name in tables.schemas else None


def _is_plain_table(tables: Tables, file_name: str) -> bool:
    return bool(_table_in(tables, file_name)) and file_name.lower().endswith(PLAIN_ENDINGS)


def _check_folder(tables: Tables, folder: Path, overwrite: bool) -> None:
    files = sorted(file for file in folder.iterdir() if _table_in(tables, file.name)) if folder.is_dir() else []
    _refuse_to_replace([] if overwrite else files, "pass overwrite=True to replace the case there")
    # A workbook is never deleted as stale, since it may hold more than the table.
    leftovers = [
        file for file in files if not _is_plain_table(tables, file.name) and _table_in(tables, file.name) not in tables
    ]
    _refuse_to_replace(leftovers, "move it away, or it would be read as part of the case")


def _refuse_to_replace(files: list[Path], remedy: str) -> None:
    if files:
        raise FileExistsError(errno.EEXIST, f"The file exists; {remedy}", str(files[0]))
