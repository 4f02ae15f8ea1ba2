"""Raw tables to tables: each cell read as its column's kind."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from cournot_pyomo.algebra.formulas.formula import Formula, FormulaError
from cournot_pyomo.arrays import Floats
from cournot_pyomo.tables.checks import check_cells
from cournot_pyomo.tables.files.frames import from_frame
from cournot_pyomo.tables.files.numbers import Mark, decimal_marks, read_numbers
from cournot_pyomo.tables.files.raw import Cells, RawTable, Unreadable, is_text, names, objects, texts
from cournot_pyomo.tables.headers import Sorted, sort_columns
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.problems import CaseError
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import Column, Schema, Schemas
from cournot_pyomo.tables.spelling import misspelling_of, suggestion, word
from cournot_pyomo.tables.table import Table, Tables, Values
from cournot_pyomo.text import listing, printable, quote

Faults = dict[int, str]  # what is wrong, by row
_IN_PERCENT = re.compile(r"[(\[]\s*(in\s*)?(%|per ?cent)\s*[)\]]", re.IGNORECASE)
# No leading zeros and no long runs of digits: those are codes, which a float would spoil.
_PLAIN_NUMBER = re.compile(r"-?(inf|(0|[1-9][0-9]{0,14})(\.[0-9]+)?(e[-+]?[0-9]+)?)")
_DECIMAL_COMMA = re.compile(r"(?<=\d),(?=\d)")


def parse_frames(frames: Mapping[str, object], schemas: Schemas, review: Review) -> Tables:
    """Tables given from Python; None stands for an absent one."""
    raws = []
    for name, data in frames.items():
        if name not in schemas:
            review.add(name, f"is not the name of a table; {suggestion(name, schemas)}")
        elif data is not None:
            try:
                raws.append(from_frame(name, data))
            except CaseError as error:
                review.extend(error)
    return parse_tables(raws, schemas, review)


def parse_tables(raws: Iterable[RawTable], schemas: Schemas, review: Review) -> Tables:
    """A table without rows counts as absent."""
    found = {raw: sort_columns(raw, schemas, review) for raw in raws if len(raw)}
    marks = decimal_marks({raw: _number_cells(schemas[raw.name], columns) for raw, columns in found.items()})
    tables = Tables(schemas)
    for raw, columns in found.items():
        _carry_if_invalid(raw, schemas[raw.name], columns, marks[raw])
        tables[raw.name] = _parse(raw, schemas[raw.name], columns, marks[raw], review)
    return tables


def _number_cells(schema: Schema, found: Sorted) -> list[Cells]:
    columns = ((schema.columns[name], cells) for name, cells in found.known.items())
    return [cells for column, cells in columns if column.kind == "number" and not column.added_later]


def _carry_if_invalid(raw: RawTable, schema: Schema, found: Sorted, mark: Mark) -> None:
    """A column whose name has gained a meaning stays the user's own, unless its values fit that meaning."""
    for name in [name for name in found.known if schema.columns[name].added_later]:
        trial = Review()
        check_cells(_parse(raw, schema, Sorted({name: found.known[name]}, found.headers), mark, trial), [name], trial)
        if trial.problems:
            found.own[found.headers[name]] = found.known.pop(name)


def _parse(raw: RawTable, schema: Schema, found: Sorted, mark: Mark, review: Review) -> Table:
    read = {name: parse_column(schema.columns[name], cells, mark) for name, cells in found.known.items()}
    own = {header: own_column(cells, mark) for header, cells in found.own.items()}
    table = Table(schema, raw.row_numbers, {name: values for name, (values, _) in read.items()}, own)
    for name, (values, faults) in read.items():
        review.cells(table, name, faults)
        if isinstance(values, np.ndarray) and _IN_PERCENT.search(found.headers.get(name, "")):
            shares = _from_percent(values, found.known[name])
            if shares is None:
                message = "has % in its header, yet no value above 1; drop the % and write shares, such as 0.05"
                review.add(raw.name, message, row=raw.header_row, column=name)
            else:
                table = replace(table, columns={**table.columns, name: shares})
    return table


def parse_column(column: Column, cells: Cells, mark: Mark) -> tuple[Values, Faults]:
    if column.kind == "number":
        return read_numbers(cells, mark)
    faults: Faults = {}
    if not is_text(cells) and cells.dtype == object:
        faults = {row: cell.reason for row, cell in enumerate(cells) if isinstance(cell, Unreadable)}
        if column.kind == "formula":
            cells = objects([_formula_text(column, cell, row, faults) for row, cell in enumerate(cells)])
    labels = names(cells)
    if column.kind == "keyword":
        labels = labels.map(lambda typed: word(typed) if word(typed) in column.keywords else typed)
    elif column.kind == "formula" and mark == ",":
        labels = labels.map(lambda text: _DECIMAL_COMMA.sub(".", text))
    return labels, faults


def _formula_text(column: Column, cell: object, row: int, faults: Faults) -> object:
    if isinstance(cell, Formula) and cell.variable == column.variable:
        return cell.text
    if not callable(cell):
        return None if row in faults else cell
    try:
        return Formula(cell, column.variable).text
    except FormulaError as error:
        faults[row] = f"the function is not a usable formula: {error}"
        return None


def _from_percent(values: Floats, cells: Cells) -> Floats | None:
    """A column headed (%) as shares, or None if its values could be shares already."""
    typed = texts(cells)
    bare = typed.spread(("%" not in text for text in typed.values), False)
    largest = np.nanmax(np.abs(values[bare]), initial=0)
    return None if 0 < largest <= 1 else np.where(bare, values / 100, values)


def own_column(cells: Cells, mark: Mark) -> Values:
    """A column of the user's: numbers if all of it plainly is, however it came, and otherwise text."""
    if not is_text(cells) and cells.dtype == np.float64 and not (np.abs(cells) >= 1e15).any():
        return cells.copy()
    labels: Labels = texts(cells).map(lambda text: "\n".join(map(printable, text.strip().splitlines())))
    pointed = [text.replace(",", ".") if mark == "," else text for text in labels.values]
    if all(map(_PLAIN_NUMBER.fullmatch, pointed)):
        return labels.spread(map(float, pointed), np.nan)
    return labels


def carried_notes(tables: Tables) -> Iterator[str]:
    later = {(s.name, c.name): c for s in tables.schemas.values() for c in s.declared if c.added_later}
    for name, table in tables.items():
        if table.own:
            yield f"{name}: carried along, but not used in the model: {listing(table.own)}."
        for header in table.own:
            if meant := misspelling_of(header, [column for _, column in later]):
                homes = [home for home, column in later if column == meant]
                allowed = later[homes[0], meant].allowed
                yield (
                    f"{name}: {quote(header)} has no effect. To count as {meant} it must have that name, stand in "
                    f"{' or '.join(homes)}, and hold only blanks and numbers{' ' + allowed.words if allowed else ''}."
                )
