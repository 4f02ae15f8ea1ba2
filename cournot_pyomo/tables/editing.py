"""Edits to tables that every kind of change is made of. Each returns something new."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.tables.files.numbers import POINT_ONLY
from cournot_pyomo.tables.files.raw import text_of
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.parsing import own_column
from cournot_pyomo.tables.table import Table, Tables, Values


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
