"""A plant enters or leaves."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.case.resolve.routes import route_rows
from cournot_pyomo.tables.checks import check_tables
from cournot_pyomo.tables.editing import appended, known_name, without_idle_firms, without_rows
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.parsing import parse_frames
from cournot_pyomo.tables.problems import refusal
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.spelling import word
from cournot_pyomo.tables.table import Table, Tables

Row = dict[str, Any]


def add_plant(
    tables: Tables, name: object, routes: Any, emissions: Any, columns: Mapping[str, Any], review: Review
) -> Tables:
    """The checked tables with one more plant."""
    rows = {
        "plants": [dict(columns)],
        "routes": _rows("routes", routes, "market", "transport_cost"),
        "emissions": _rows("emissions", emissions, "cap", "rate"),
    }
    frames = {table: _frame(tables[table], name, rows[table]) for table in rows if rows[table]}
    additions = parse_frames(frames, review)
    if "plants" not in additions:
        review.add("plants", "the new plant has no name; give it one", column="plant")
    changed = Tables(tables)
    if "routes" in additions and "routes" not in tables:
        changed["routes"] = _implied_routes(tables)
    for table, addition in additions.items():
        changed[table] = appended(changed[table], addition)
    return check_tables(changed, review)


def _rows(table: str, given: Any, key: str, main: str) -> list[Row]:
    """From names, or a mapping from names to the main column's value or to several columns."""
    if given is None:
        return []
    if isinstance(given, Mapping | pd.Series):
        items = given.items()
        return [{**(value if isinstance(value, Mapping) else {main: value}), key: name} for name, value in items]
    if table == "routes" and isinstance(given, Iterable) and not isinstance(given, pd.DataFrame):
        return [{key: name} for name in ([given] if isinstance(given, str) else given)]
    raise refusal(table, f"a new plant's {table} are given as a dict from {key} to {main}")


def _frame(table: Table, plant: object, rows: list[Row]) -> pd.DataFrame:
    """With the table's present columns too, so that headers are judged as they were for the table itself."""
    typed = {word(str(header)) for row in rows for header in row}
    blanks = {name: None for name in table.columns if word(name) not in typed}
    return pd.DataFrame([blanks | row | {"plant": plant} for row in rows], dtype=object)


def _implied_routes(tables: Tables) -> Table:
    """Once `routes` exists, the plants that sell everywhere must be listed in it."""
    plant, market, _ = route_rows(tables)
    roams = ~tables["plants"].given("market")[plant]
    columns: dict[str, Labels] = {
        "plant": tables["plants"].names.take(plant[roams]),
        "market": tables["markets"].names.take(market[roams]),
    }
    return Table("routes", np.full(np.count_nonzero(roams), -1), columns)


def remove_plant(tables: Tables, name: object, review: Review) -> Tables:
    """The checked tables without a plant's rows, or those of its firm if it was the last."""
    plant = known_name(tables["plants"].names, name, "plant")
    for table in ("plants", "routes", "emissions", "supply"):
        tables = without_rows(tables, table, tables[table].labels("plant").equals(plant))
    return check_tables(without_idle_firms(tables), review)
