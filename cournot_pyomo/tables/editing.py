"""Changing tables: whole, or cells by their address. Each change returns something new."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.errors import CaseError
from cournot_pyomo.tables.addresses import Address, Target, locate
from cournot_pyomo.tables.checks import check_cells, check_tables
from cournot_pyomo.tables.files.numbers import POINT_ONLY, NumberError, read_number
from cournot_pyomo.tables.files.raw import is_blank, objects, text_of
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.parsing import own_column, parse_column, parse_frames
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables, Values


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


def with_number(table: Table, column: str, rows: Indices | Mask, number: float) -> Table:
    values = table.typed(column).copy()
    values[rows] = number
    return table.with_columns(**{column: values})


def with_text(table: Table, column: str, rows: Indices | Mask, text: str) -> Table:
    labels = table.labels(column)
    codes = labels.codes.copy()
    codes[rows] = len(labels.values)
    return table.with_columns(**{column: Labels.coded(codes, (*labels.values, text))})


def with_own(table: Table, column: str, rows: Indices, value: object) -> Table:
    cells = _own_cells(table, column)
    cells[rows] = text_of(value)
    return replace(table, own={**table.own, column: own_column(cells, POINT_ONLY)})


def with_keys(table: Table, keys: list[tuple[str, ...]]) -> Table:
    """With a further row for each key, blank but for that."""
    parts = dict(zip(table.schema.key, zip(*keys, strict=True), strict=True))
    columns = {name: Labels.of(texts) for name, texts in parts.items() if any(texts)}
    return appended(table, Table(table.schema, np.full(len(keys), -1), columns))


def appended(table: Table, more: Table) -> Table:
    columns: dict[str, Values] = {}
    for name in {**table.columns, **more.columns}:
        if table.schema.columns[name].kind == "number":
            columns[name] = np.concatenate([table.typed(name), more.typed(name)])
        else:
            columns[name] = table.labels(name).joined(more.labels(name))
    own = {
        name: own_column(np.concatenate([_own_cells(table, name), _own_cells(more, name)]), POINT_ONLY)
        for name in {**table.own, **more.own}
    }
    return Table(table.schema, np.append(table.row_numbers, np.full(len(more), -1)), columns, own)


def _own_cells(table: Table, column: str) -> np.ndarray:
    values = table.own.get(column, Labels.blank(len(table)))
    return values.objects() if isinstance(values, Labels) else values.astype(object)


def without_rows(tables: Tables, name: str, unwanted: Mask) -> Tables:
    """A table that loses its last row is gone."""
    changed = tables.copy()
    if unwanted.all():
        changed.pop(name, None)
    elif unwanted.any():
        changed[name] = tables[name].take((~unwanted).nonzero()[0])
    return changed


def without_orphans(tables: Tables) -> Tables:
    """Without the implied rows whose subject has gone, as a firm does with its last plant."""
    for name, table in list(tables.items()):
        if table.schema.implied_rows and len(table.schema.key) == 1:
            names, known = table.names, tables.known_names(name, table.schema.key[0])
            tables = without_rows(tables, name, names.spread((not known.find(one) for one in names.values), False))
    return tables
