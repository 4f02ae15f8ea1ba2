"""A case from a folder of tables or from a workbook."""

import os
from pathlib import Path

from cournot_pyomo.case.case import Case
from cournot_pyomo.case.schema import SCHEMAS
from cournot_pyomo.tables.checks import check_tables
from cournot_pyomo.tables.files.raw import RawTable
from cournot_pyomo.tables.files.sources import WORKBOOK_ENDINGS, Found, find_tables
from cournot_pyomo.tables.parsing import parse_tables
from cournot_pyomo.tables.problems import refusal
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import misspelling_of, word
from cournot_pyomo.text import listing, printable, quote


def read_case(path: str | os.PathLike[str]) -> Case:
    """Read a folder with a CSV or Parquet file for each table, or a workbook with a sheet for each.

    Raises `CaseError` with everything that is wrong.
    """
    path, review = Path(os.path.expanduser(path)), Review()  # noqa: PTH111 (Path's version raises on ~typo)
    found = find_tables(path, {name: schema.columns for name, schema in SCHEMAS.items()}, review)
    _account_for_others(found, review)
    if not found.tables and not review.problems:
        raise refusal(None, _nothing_found(path, found))
    for raw in found.tables.values():
        if not len(raw):
            _account_for_empty(raw, review)
    tables = check_tables(parse_tables(found.tables.values(), review), review)
    source = path.resolve()
    return Case._of(tables, review, printable(source.name if source.is_dir() else source.stem), source)


def _account_for_others(found: Found, review: Review) -> None:
    """A misspelt table would silently drop out of the game, so it is an error; anything else is mentioned."""
    ignored = []
    for label, stem in found.others.items():
        meant = misspelling_of(stem, SCHEMAS)
        if meant and meant not in found.tables:
            remedy = "rename it, or if it is not that table, give it a less similar name"
            review.add(meant, f"{quote(label)} is not the name of a table; did you mean '{meant}'? ({remedy})")
        elif not label.lower().endswith(".txt"):
            ignored.append(label)
    if ignored:
        review.note(f"Ignored {listing(ignored)}: not read as a table.")


def _account_for_empty(raw: RawTable, review: Review) -> None:
    """An empty table is a template, unless its only row is data that passed for the header."""
    columns = SCHEMAS[raw.name].columns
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
