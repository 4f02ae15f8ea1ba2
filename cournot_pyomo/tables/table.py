"""A table whose cells have been understood: a numpy array for each column, never written to."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.case.schema import SCHEMAS, Schema
from cournot_pyomo.tables.labels import Labels

Values = Floats | Labels  # a blank number is NaN; keywords and formulas are labels too


def given(values: Values) -> Mask:
    return values.given if isinstance(values, Labels) else ~np.isnan(values)


def take(values: Values, rows: Indices) -> Values:
    """Those rows; row -1 gives a blank."""
    return values.take(rows) if isinstance(values, Labels) else np.append(values, np.nan)[rows]


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    row_numbers: Indices  # as the user sees them; -1 for a row that was added later
    columns: Mapping[str, Values] = field(default_factory=dict)  # only those that are present
    own: Mapping[str, Values] = field(default_factory=dict)  # the user's, carried to the results

    @property
    def schema(self) -> Schema:
        return SCHEMAS[self.name]

    def __len__(self) -> int:
        return len(self.row_numbers)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Table):
            return NotImplemented
        mine, theirs = self._filled_columns(), other._filled_columns()
        return mine.keys() == theirs.keys() and all(_same(mine[name], theirs[name]) for name in mine)

    def given(self, column: str) -> Mask:
        return given(self.columns[column]) if column in self.columns else np.zeros(len(self), dtype=bool)

    def typed(self, column: str) -> Floats:
        """A number column, with NaN for a blank."""
        values = self.columns.get(column)
        return values if isinstance(values, np.ndarray) else np.full(len(self), np.nan)

    def numbers(self, column: str) -> Floats:
        """A number column, with its default for a blank."""
        values, default = self.columns.get(column), float(self.schema.columns[column].default)
        if isinstance(values, np.ndarray):
            return np.where(np.isnan(values), default, values)
        return np.full(len(self), default)

    def labels(self, column: str) -> Labels:
        values = self.columns.get(column)
        return values if isinstance(values, Labels) else Labels.blank(len(self))

    @property
    def names(self) -> Labels:
        """The first column of the key."""
        return self.labels(self.schema.key[0])

    @cached_property
    def owners(self) -> Labels:
        """For `plants`: the firm of each, which is its own name where none is given."""
        plants, firms = self.names, self.labels("firm")
        codes = np.where(firms.given, firms.codes + len(plants.values), plants.codes)
        return Labels.coded(codes, plants.values + firms.values).unified()

    def place(self, row: int) -> tuple[int | None, str]:
        number = int(self.row_numbers[row])
        parts = (self.labels(column)[row] for column in self.schema.key if column in self.columns)
        return number if number >= 0 else None, "/".join(filter(None, parts))

    def mention(self, row: int) -> str:
        number, key = self.place(row)
        return f"row {key if number is None else number}"

    def with_columns(self, **columns: Values) -> "Table":
        return replace(self, columns={**self.columns, **columns})

    def take(self, rows: Indices) -> "Table":
        """Those rows; row -1 is a new, blank one."""
        columns = {name: take(values, rows) for name, values in self.columns.items()}
        own = {name: take(values, rows) for name, values in self.own.items()}
        return Table(self.name, np.append(self.row_numbers, -1)[rows], columns, own)

    def frame(self) -> pd.DataFrame:
        ordered = {name: self.columns[name] for name in self.schema.columns if name in self.columns}
        columns = (ordered | dict(self.own)).items()
        return pd.DataFrame({name: v.objects() if isinstance(v, Labels) else v for name, v in columns}, copy=True)

    def _filled_columns(self) -> dict[str, Values]:
        return {name: values for name, values in {**self.columns, **self.own}.items() if given(values).any()}


def _same(a: Values, b: Values) -> bool:
    if isinstance(a, Labels) or isinstance(b, Labels):
        return isinstance(a, Labels) and isinstance(b, Labels) and a == b
    return np.array_equal(a, b, equal_nan=True)


_EMPTY = {name: Table(name, np.zeros(0, dtype=np.intp)) for name in SCHEMAS}


class Tables(dict[str, Table]):
    """The tables of a case. One that is absent reads as empty."""

    def __missing__(self, name: str) -> Table:
        return _EMPTY[name]

    def defining(self, table: str, column: str) -> Labels:
        """The names that other tables may refer to."""
        return self[table].owners if (table, column) == ("plants", "firm") else self[table].labels(column)

    def positions(self, table: str, column: str) -> Indices:
        """For each row, the position of the plant, market, node... that it names; -1 for a blank."""
        defined_in = SCHEMAS[table].columns[column].refers_to or (table, column)
        return self[table].labels(column).positions_in(self.defining(*defined_in))
