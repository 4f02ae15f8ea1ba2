"""Which column of a raw table is which: ours, the user's own, or a mistake."""

import re
from dataclasses import dataclass, field

from cournot_pyomo.tables.files.raw import Cells, RawTable, texts
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import Schema, Schemas
from cournot_pyomo.tables.spelling import misspelling_of, nearest, word
from cournot_pyomo.text import listing, quote

_NUMERIC = re.compile(r"[-+\d.,eE% ]+")
_RENAME = "if the column is your own, give it a less similar name"


@dataclass
class Sorted:
    known: dict[str, Cells] = field(default_factory=dict)  # by the schema's name
    headers: dict[str, str] = field(default_factory=dict)  # as they were typed
    own: dict[str, Cells] = field(default_factory=dict)


def sort_columns(raw: RawTable, schemas: Schemas, review: Review) -> Sorted:
    schema, found = schemas[raw.name], Sorted()
    by_word = {word(name): name for name in schema.columns}
    for position, (header, cells) in enumerate(zip(raw.headers, raw.columns, strict=True)):
        name = by_word.get(word(header))
        if name in found.known and schema.columns[name].added_later and header != found.headers[name]:
            name = None
        if not header:
            _check_unheaded(raw, position, review)
        elif name in found.known or header in found.own:
            first = quote(found.headers.get(name or "", header))
            review.add(raw.name, f"repeats the column {first}; keep one", row=raw.header_row, column=header)
        elif name:
            found.known[name], found.headers[name] = cells, header
        else:
            found.own[header] = cells
    absent = [name for name in _original_columns(schema) if name not in found.known]
    for header in list(found.own):
        if mistake := _mistake(header, schema, schemas, absent):
            meant, message = mistake
            review.add(raw.name, message, row=raw.header_row, column=header)
            cells = found.own.pop(header)
            if meant in absent:  # read it as what it was meant to be, to find the mistakes in its cells too
                found.known.setdefault(meant, cells)
    _check_required(raw, schema, found, review)
    return found


def _mistake(header: str, schema: Schema, schemas: Schemas, absent: list[str]) -> tuple[str | None, str] | None:
    """Why a column cannot pass as the user's own: the column it stands for, if any, and the message."""
    typed = word(header)
    homes = [other for other in schemas.values() if typed in map(word, _placed_columns(other))]
    meant = misspelling_of(header, _original_columns(schema)) or _lookalike(typed, schema, absent)
    if meant:
        return meant, f"is not a column of {schema.name}; did you mean '{meant}'? ({_RENAME})"
    # A plant may well sit at a node of the grid, but a cap by period would be silently ignored.
    if homes and (typed not in ("node", "period") or len(schema.key) > 1):
        places = " or ".join(home.name for home in homes)
        return None, f"has no effect in {schema.name}; move it to {places} ({_RENAME})"
    return None


def _original_columns(schema: Schema) -> list[str]:
    return [column.name for column in schema.declared if not column.added_later]


def _placed_columns(schema: Schema) -> list[str]:
    """The columns that mean something in this table, and would mislead in another."""
    by_state = ("node", "period") if schema.overriding else ()
    original = (schema.columns[name] for name in _original_columns(schema))
    return [column.name for column in original if column.kind in ("number", "formula") or column.name in by_state]


def _lookalike(typed: str, schema: Schema, absent: list[str]) -> str | None:
    """An absent column that this header resembles, so that its default would be taken unawares."""
    for name in absent:
        column, ours = schema.columns[name], word(name)
        contains = typed.startswith(ours) or typed.endswith(ours)
        if typed in map(word, column.mistaken_as) or (contains and (column.kind == "number" or column.blank_as)):
            return name
    compound = {word(name): name for name in absent if len(name) > 6}
    shortened = next((ours for ours in compound if len(typed) > 4 and ours.startswith(typed)), None)
    if shortened and typed not in ("price", "reference"):
        return compound[shortened]
    return compound.get(nearest(typed, compound, cutoff=0.85) or "")


def _check_unheaded(raw: RawTable, position: int, review: Review) -> None:
    """A leading column without a header is an index, and text is a remark; numbers may be lost data."""
    if not any(raw.headers[:position]):
        return
    cells = texts(raw.columns[position])
    after = quote(next(filter(None, reversed(raw.headers[:position]))))
    numeric = cells.spread((bool(_NUMERIC.fullmatch(value)) for value in cells.values), False).nonzero()[0]
    if len(numeric):
        message = f"the column after {after} holds numbers but has no header; give it one, or clear it"
        review.rows(raw, numeric[:1], None, message)
    else:
        review.note(f"{raw.name}: ignored the text without a header after column {after}.")


def _check_required(raw: RawTable, schema: Schema, found: Sorted, review: Review) -> None:
    for column in schema.declared:
        if column.required and column.name not in found.known:
            remedy = "add it"
            if schema.overrides:
                remedy += f", or if there is a column for each {column.name}, reshape the table with from_wide"
            elif not all(raw.headers[:1]) or raw.header_row is None:
                remedy += ", or if the names are in an index, give the index this name"
            message = f"is missing (the header has {listing(filter(None, raw.headers))}); {remedy}"
            review.add(raw.name, message, row=raw.header_row, column=column.name)
