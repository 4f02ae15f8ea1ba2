"""`TABLE.ROW.COLUMN`: which cells of a case an address means."""

from collections.abc import Iterator, Sequence
from itertools import combinations, islice
from typing import Any, NamedTuple

import numpy as np

from cournot_pyomo.arrays import Indices
from cournot_pyomo.errors import CaseError, refusal
from cournot_pyomo.tables.files.raw import text_of
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.schema import Schema
from cournot_pyomo.tables.spelling import suggestion, tidy, word
from cournot_pyomo.tables.table import Table, Tables
from cournot_pyomo.text import quote

Address = str | tuple[str, Any, str]
RowKey = tuple[str, ...]  # a name, EVERY or a blank for each key column
EVERY = "*"
_MOST_READINGS = 1_000


class Target(NamedTuple):
    table: str
    column: str
    rows: Indices  # that exist
    new_keys: list[RowKey]  # of rows to create


def locate(tables: Tables, address: Address) -> Target:
    name, row, header = _parts(address)
    if (schema := tables.schemas.get(word(name))) is None:
        raise refusal(None, f"{quote(name)} in {quote(address)} is not a table; {suggestion(name, tables.schemas)}")
    table = tables[schema.name]
    column, key = _column(table, header), _key(tables, schema, row)
    rows = _matching(table, key)
    if schema.implied_rows and key == (EVERY,):
        known = tables.known_names(schema.name, schema.key[0]).values
        return Target(schema.name, column, rows, [(name,) for name in known if name not in table.names.code_of])
    if len(rows) or (schema.implied_rows and EVERY not in key):
        return Target(schema.name, column, rows, [] if len(rows) else [key])
    raise refusal(schema.name, f"has no row {quote('/'.join(key))}; add it with with_tables", column=column)


def _parts(address: Address) -> tuple[str, Any, str]:
    if isinstance(address, tuple) and len(address) == 3:
        return str(address[0]), address[1], str(address[2])
    if isinstance(address, str) and address.count(".") >= 2:
        table, _, rest = address.partition(".")
        row, _, column = rest.rpartition(".")
        return table, row, column
    raise CaseError(f"{quote(address)} is not an address; write TABLE.ROW.COLUMN, such as plants.coal.capacity")


def _column(table: Table, header: str) -> str:
    known = [*table.schema.columns, *table.own]
    found = header if header in known else next((name for name in known if word(name) == word(header)), None)
    if found is None:
        raise refusal(table.name, f"is not a column of {table.name}; {suggestion(header, known)}", column=header)
    return found


def _key(tables: Tables, schema: Schema, row: Any) -> RowKey:
    width = len(schema.key)
    if isinstance(row, tuple | list):
        readings = [[tidy(text_of(part)) for part in row]]
    elif (text := tidy(text_of(row))) == EVERY:
        return (EVERY,) * width
    else:
        readings = list(islice(_splits(text, width), _MOST_READINGS))
    if len(readings[0]) > width:
        raise refusal(schema.name, f"{quote(row)} has too many parts; a row is {'/'.join(schema.key)}")
    known = [tables.known_names(schema.name, name) for name in schema.key]
    keys = {key for parts in readings if (key := _known_key(schema, known, parts))}
    if not keys and width == 3:  # market/period will do for market//period
        pairs = (parts for parts in readings if len(parts) == 2)
        keys = {key for first, last in pairs if (key := _known_key(schema, known, [first, "", last]))}
    if len(keys) > 1:
        raise refusal(schema.name, f"{quote(row)} can be split in several ways; give the row as a tuple of names")
    if not keys:
        raise _unknown(schema, known, readings)
    return keys.pop()


def _splits(text: str, most_parts: int) -> Iterator[list[str]]:
    """Every way to cut the text at / or |, since names may hold those too."""
    marks = [at for at, character in enumerate(text) if character in "/|"]
    for count in range(most_parts):
        for cuts in combinations(marks, count):
            yield [text[a + 1 : b].strip() for a, b in zip((-1, *cuts), (*cuts, len(text)), strict=True)]


def _known_parts(schema: Schema, known: list[Labels], parts: Sequence[str]) -> list[str]:
    """The parts in the case's own spelling, as far as they make sense."""
    found = []
    for column, names, part in zip(schema.key, known, [*parts, "", "", ""], strict=False):
        open_ended = part == EVERY or (not part and not schema.columns[column].required)
        if (name := part if open_ended else names.find(part)) is None:
            break
        found.append(name)
    return found


def _known_key(schema: Schema, known: list[Labels], parts: Sequence[str]) -> RowKey | None:
    found = _known_parts(schema, known, parts)
    return tuple(found) if len(found) == len(schema.key) else None


def _unknown(schema: Schema, known: list[Labels], readings: list[list[str]]) -> CaseError:
    parts = max(readings, key=lambda parts: (len(_known_parts(schema, known, parts)), len(parts)))
    at = len(_known_parts(schema, known, parts))
    column, part = schema.key[at], [*parts, "", "", ""][at]
    names = known[at].values
    if column == "node" and len(parts) == 2 and len(known) == 3:
        column, names = "node or period", names + known[2].values
    if not part:
        return refusal(schema.name, f"the address names no {column}; write {'/'.join(schema.key)}, with * for all")
    remedy = suggestion(part, names) if names else "the case has none, so add the table with with_tables"
    return refusal(schema.name, f"{quote(part)} is not a known {column}; {remedy}")


def _matching(table: Table, key: RowKey) -> Indices:
    matches = np.ones(len(table), dtype=bool)
    for column, part in zip(table.schema.key, key, strict=True):
        if part != EVERY:
            matches &= table.labels(column).equals(part) if part else ~table.given(column)
    return matches.nonzero()[0]
