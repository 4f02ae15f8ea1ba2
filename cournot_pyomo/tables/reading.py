"""A case's tables from a folder of tables or from a workbook."""

from pathlib import Path

from cournot_pyomo.tables.checks import check_tables
from cournot_pyomo.tables.files.raw import RawTable
from cournot_pyomo.tables.files.sources import WORKBOOK_ENDINGS, Found, find_tables
from cournot_pyomo.tables.parsing import parse_tables
from cournot_pyomo.tables.problems import refusal
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import Schema, Schemas
from cournot_pyomo.tables.spelling import misspelling_of, word
from cournot_pyomo.tables.table import Tables
from cournot_pyomo.text import listing, quote


def read_tables(path: Path, schemas: Schemas, review: Review) -> Tables:
    """Checked as far as the schemas alone allow."""
    found = find_tables(path, {name: schema.columns for name, schema in schemas.items()}, review)
    _account_for_others(found, schemas, review)
    if not found.tables and not review.problems:
        raise refusal(None, _nothing_found(path, found))
    for raw in found.tables.values():
        if not len(raw):
            _account_for_empty(raw, schemas[raw.name], review)
    return check_tables(parse_tables(found.tables.values(), schemas, review), review)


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
