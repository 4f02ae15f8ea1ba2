"""The axes along which arrays run, and the cells of such an array that a component has."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cournot_pyomo.arrays import Indices, Mask, compressed


class Key(NamedTuple):
    """One part of an index: what it is called, its names, and which name stands at each position."""

    label: str
    names: Sequence[str]
    codes: Indices

    @staticmethod
    def of(label: str, names: Sequence[str]) -> "Key":
        return Key(label, names, np.arange(len(names)))


class Axis(NamedTuple):
    name: str
    size: int
    keys: tuple[Key, ...] = ()  # none if the user never names its one position

    def labels(self) -> list[tuple[tuple[str, str], ...]]:
        """Each position's names with what they are called, so that a node is never taken for a period."""
        return [tuple((key.label, key.names[key.codes[at]]) for key in self.keys) for at in range(self.size)]


#: The rows of an array that has only columns, or the reverse.
SINGLE = Axis("", 1)


@dataclass(frozen=True, eq=False)
class Cells:
    """The cells `where` is true, which broadcasts over rows and columns. They are ordered row by row."""

    rows: Axis
    columns: Axis
    where: Mask

    @staticmethod
    def of(rows: Axis, columns: Axis, where: Any = True) -> "Cells":
        return Cells(rows, columns, compressed(np.asarray(where, dtype=bool)))

    def only(self, where: Any) -> "Cells":
        return Cells.of(self.rows, self.columns, self.where & where)

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.size, self.columns.size

    @cached_property
    def count(self) -> int:
        return int(np.count_nonzero(self.where)) * self.rows.size * self.columns.size // max(self.where.size, 1)

    @property
    def mask(self) -> Mask:
        return np.broadcast_to(self.where, self.shape)

    @property
    def is_full(self) -> bool:
        return self.count == self.rows.size * self.columns.size

    def positions(self) -> tuple[Indices, Indices]:
        rows, columns = np.nonzero(self.mask)
        return rows, columns

    def numbering(self, first: int = 0) -> Indices:
        """Each cell's place in a vector that lists them from `first`; -1 elsewhere."""
        return self.spread(np.arange(first, first + self.count, dtype=np.int32), -1)

    def flat(self, array: Any) -> Any:
        """A new vector of the array's values in these cells."""
        if isinstance(array, np.ndarray) and compressed(array).size == 1 and not array.flat[0]:
            return np.zeros(self.count, array.dtype)  # which takes no memory until it is written to
        whole = array if np.shape(array) == self.shape else np.broadcast_to(array, self.shape)
        return whole.flatten() if self.is_full else whole[self.mask]

    def spread(self, values: Any, elsewhere: float = 0) -> Any:
        """The inverse of `flat`."""
        if self.is_full:
            return values.reshape(self.shape)
        array = np.full(self.shape, elsewhere, dtype=values.dtype)
        array[self.mask] = values
        return array

    def index(self) -> list[Key]:
        """The names of every cell."""
        rows = [key._replace(codes=self.flat(key.codes[:, None])) for key in self.rows.keys]
        return rows + [key._replace(codes=self.flat(key.codes)) for key in self.columns.keys]

    def names(self, row: int, column: int) -> dict[str, str]:
        """The names of one position, by label."""
        places = ((self.rows, row), (self.columns, column))
        return {key.label: key.names[key.codes[at]] for axis, at in places for key in axis.keys}

    def position(self, cell: int) -> tuple[int, int]:
        return divmod(int(np.flatnonzero(self.mask)[cell]), self.columns.size)
