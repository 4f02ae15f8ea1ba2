"""A case's tables to a folder or a workbook that reads back as the same case."""

import errno
from functools import partial
from pathlib import Path

from cournot_pyomo.tables.files.atomic import replacing_file, replacing_files
from cournot_pyomo.tables.files.sources import PLAIN_ENDINGS, WORKBOOK_ENDINGS, table_stem
from cournot_pyomo.tables.files.writers import write_csv, write_parquet, write_workbook
from cournot_pyomo.tables.problems import refusal
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.tables.table import Tables
from cournot_pyomo.text import quote

_WRITERS = {"csv": write_csv, "parquet": write_parquet}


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
