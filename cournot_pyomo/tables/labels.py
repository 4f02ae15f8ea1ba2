"""A column of text, held as its distinct values and a code for each row."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.tables.spelling import identity


@dataclass(frozen=True, eq=False)
class Labels:
    """`values` are distinct, not empty, all in use, and in order of appearance. Code -1 is a blank."""

    codes: Indices
    values: tuple[str, ...]

    @staticmethod
    def of(texts: Iterable[str]) -> "Labels":
        """From one text a row, empty for a blank."""
        seen: dict[str, int] = {}
        codes = [seen.setdefault(text, len(seen)) if text else -1 for text in texts]
        return Labels(np.array(codes, dtype=np.intp), tuple(seen))

    @staticmethod
    def coded(codes: Indices, texts: Iterable[str]) -> "Labels":
        """From codes into texts that may repeat, be empty or go unused."""
        return Labels.of(texts).take(codes)

    @staticmethod
    def blank(length: int) -> "Labels":
        return Labels(np.full(length, -1), ())

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        code = self.codes[row]
        return self.values[code] if code >= 0 else ""

    def __eq__(self, other: object) -> bool:
        same_values = isinstance(other, Labels) and self.values == other.values
        return same_values and np.array_equal(self.codes, other.codes)  # type: ignore[attr-defined]

    @property
    def given(self) -> Mask:
        return self.codes >= 0

    def take(self, rows: Indices) -> "Labels":
        """Those rows; row -1 gives a blank."""
        codes = np.append(self.codes, -1)[rows]
        used = pd.unique(codes[codes >= 0])
        renumbered = np.full(len(self.values) + 1, -1)
        renumbered[used] = np.arange(len(used))
        return Labels(renumbered[codes], tuple(self.values[code] for code in used.tolist()))

    def map(self, change: Callable[[str], str]) -> "Labels":
        changed = tuple(map(change, self.values))
        return self if changed == self.values else Labels.coded(self.codes, changed)

    def joined(self, other: "Labels") -> "Labels":
        later = np.where(other.given, other.codes + len(self.values), -1)
        return Labels.coded(np.concatenate([self.codes, later]), self.values + other.values)

    def spread(self, per_value: Iterable[object], blank: object) -> np.ndarray:
        """For each row, the entry that belongs to its value."""
        return np.array([*per_value, blank])[self.codes]

    def equals(self, value: str) -> Mask:
        return self.codes == self.code_of.get(value, -2)

    def positions_in(self, other: "Labels") -> Indices:
        """Each row's code among the values of `other`; -1 for a blank or a stranger."""
        return self.spread((other.code_of.get(value, -1) for value in self.values), -1)

    def find(self, name: str) -> str | None:
        """The value that `name` means, allowing for case and spaces."""
        return name if name in self.code_of else self._by_identity.get(identity(name))

    def unified(self) -> "Labels":
        """With all spellings of a name replaced by the first."""
        if len(self._by_identity) == len(self.values):
            return self
        return self.map(lambda name: self._by_identity[identity(name)])

    def categorical(self) -> pd.Categorical:
        return pd.Categorical.from_codes(self.codes, list(self.values))

    def objects(self) -> np.ndarray:
        return np.array([*self.values, None], dtype=object)[self.codes]

    @cached_property
    def code_of(self) -> dict[str, int]:
        return {value: code for code, value in enumerate(self.values)}

    @cached_property
    def _by_identity(self) -> dict[str, str]:
        return {identity(value): value for value in reversed(self.values)}
