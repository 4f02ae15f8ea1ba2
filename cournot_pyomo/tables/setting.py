"""Setting whole tables, or cells by their address."""

from collections.abc import Mapping

import numpy as np

from cournot_pyomo.tables.addresses import Address, Target, locate
from cournot_pyomo.tables.checks import check_cells, check_tables
from cournot_pyomo.tables.editing import with_keys, with_number, with_own, with_text, without_orphans
from cournot_pyomo.tables.files.numbers import POINT_ONLY, NumberError, read_number
from cournot_pyomo.tables.files.raw import is_blank, objects
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.parsing import parse_column, parse_frames
from cournot_pyomo.tables.problems import CaseError
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables


def replace_tables(tables: Tables, frames: Mapping[str, object], review: Review) -> Tables:
    """The checked tables, with those named in `frames` replaced or, for None, removed."""
    kept = {name: table for name, table in tables.items() if name not in frames}
    return check_tables(Tables(tables.schemas, kept | parse_frames(frames, tables.schemas, review)), review)


def set_values(tables: Tables, values: Mapping[Address, object], review: Review) -> Tables:
    """The checked tables after setting each value in turn."""
    tables = tables.copy()
    changed: dict[tuple[str, str], None] = {}  # a set that keeps its order
    for address, value in values.items():
        try:
            target = locate(tables, address)
        except CaseError as error:
            review.extend(error)
            continue
        if len(table := _set(tables[target.table], target, value, review)):
            tables[target.table], changed[target.table, target.column] = table, None
    if any(column in tables[name].columns and tables[name].schema.columns[column].blank_as for name, column in changed):
        tables = without_orphans(tables)
    if any(isinstance(tables[name].columns.get(column), Labels) for name, column in changed):
        return check_tables(tables, review)
    # Numbers leave keys and references as they were, which spares a sweep most of the checks.
    for name, column in changed:
        check_cells(tables[name], tables[name].columns.keys() & {column}, review)
    return tables


def _set(table: Table, target: Target, value: object, review: Review) -> Table:
    rows = target.rows
    if target.new_keys and not is_blank(value):
        rows = np.append(rows, len(table) + np.arange(len(target.new_keys)))
        table = with_keys(table, target.new_keys)
    if target.column in table.own:
        return with_own(table, target.column, rows, value)
    column = table.schema.columns[target.column]
    if column.kind == "number":
        try:
            return with_number(table, column.name, rows, read_number(value))
        except NumberError as error:
            review.rows(table, rows[:1], column.name, str(error))
            return table
    cell, faults = parse_column(column, objects([value]), POINT_ONLY)
    for fault in faults.values():
        review.rows(table, rows[:1], column.name, fault)
    return with_text(table, column.name, rows, str(cell[0]))
