"""What is wrong with a case, gathered so that the user sees it all at once and can mend it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.text import printable, shorten

_LISTED_ALIKE = 5
_MOST_ALIKE = 10_000  # further rows that fail the same check are only counted


@dataclass(frozen=True)
class Problem:
    """One mistake. `row` is the line of the file, the row of the sheet or the label of the DataFrame."""

    table: str | None
    row: int | None
    column: str | None
    message: str
    key: str = ""  # the names that identify the row
    check: int | None = field(default=None, compare=False, repr=False)  # shared by like problems
    unlisted: int = field(default=0, compare=False, repr=False)  # like problems that were only counted

    def __post_init__(self) -> None:
        for name in ("table", "column", "message", "key"):
            if text := getattr(self, name):
                object.__setattr__(self, name, printable(text))

    def __str__(self) -> str:
        key = shorten(self.key)
        row = f"row {key}" if key else None
        if self.row is not None:
            row = f"row {self.row} ({key})" if key else f"row {self.row}"
        column = f"column {shorten(self.column)}" if self.column else None
        place = ", ".join(filter(None, (self.table, row, column)))
        return f"{place}: {self.message}" if place else self.message


class CaseError(ValueError):
    """A case cannot be used. `problems` holds everything found wrong with it."""

    def __init__(self, problems: Iterable[Problem] | Problem | str) -> None:
        if isinstance(problems, str):
            problems = Problem(None, None, None, problems)
        self.problems = (problems,) if isinstance(problems, Problem) else tuple(problems)
        super().__init__(self.problems)

    def __str__(self) -> str:
        if len(self.problems) == 1:
            return str(self.problems[0])
        groups: dict[object, list[Problem]] = {}
        for problem in self.problems:
            likeness = problem.message if problem.check is None else problem.check
            groups.setdefault((problem.table, problem.column, likeness), []).append(problem)
        lines = [line for group in groups.values() for line in _folded(group)]
        return "\n  ".join([f"{_count(self.problems):,} problems:", *lines])


def refusal(table: str | None, message: str, *, row: int | None = None, column: str | None = None) -> CaseError:
    """The error for a single problem."""
    return CaseError(Problem(table, row, column, message))


def _count(problems: Iterable[Problem]) -> int:
    return sum(1 + problem.unlisted for problem in problems)


def _folded(alike: list[Problem]) -> list[str]:
    if len(alike) <= 2 * _LISTED_ALIKE:
        return [str(problem) for problem in alike]
    rest = f"... and {_count(alike[_LISTED_ALIKE:]):,} more like these"
    return [*map(str, alike[:_LISTED_ALIKE]), rest]


class Rows(Protocol):
    """A table whose rows can be pointed at."""

    @property
    def name(self) -> str: ...

    def place(self, row: int) -> tuple[int | None, str]:
        """The row's number as the user sees it, and its key."""


class Review:
    """A table is *broken* if something in it could not be understood. Checks that need it are then skipped,
    since they would only report the same mistake again in other words."""

    def __init__(self) -> None:
        self.problems: list[Problem] = []
        self.notes: list[str] = []
        self._broken: set[str | None] = set()

    def add(self, table: str | None, message: str, *, row: int | None = None, column: str | None = None) -> None:
        """Record a problem that breaks a whole table."""
        self.extend(CaseError(Problem(table, row, column, message)))

    def extend(self, error: CaseError) -> None:
        self.problems += error.problems
        self._broken.update(problem.table for problem in error.problems)

    def rows(
        self,
        table: Rows,
        wrong: Mask | Indices,
        column: str | None,
        message: str | Callable[[int], str],
        *,
        breaks: bool = True,
    ) -> None:
        """Record a problem for each wrong row. `message` may be a function of the row's position."""
        rows = wrong.nonzero()[0] if wrong.dtype == np.bool_ else wrong
        if not len(rows):
            return
        check, listed = len(self.problems), rows[:_MOST_ALIKE].tolist()
        for row in listed:
            number, key = table.place(row)
            text = message if isinstance(message, str) else message(row)
            unlisted = len(rows) - len(listed) if row == listed[-1] else 0
            self.problems.append(Problem(table.name, number, column, text, key, check, unlisted))
        if breaks:
            self._broken.add(table.name)

    def cells(self, table: Rows, column: str, faults: dict[int, str]) -> None:
        """Record cells that could not be read, from what is wrong with each by its row's position."""
        self.rows(table, np.array(list(faults), dtype=np.intp), column, faults.__getitem__)

    def skip(self, table: str) -> None:
        """Count a table as broken because one that it refers to is."""
        self._broken.add(table)

    def note(self, remark: str) -> None:
        self.notes.append(remark)

    def unbroken(self, *tables: str) -> bool:
        return self._broken.isdisjoint(tables)

    def faultless(self, *tables: str) -> bool:
        return not any(problem.table in tables for problem in self.problems)

    def raise_problems(self) -> None:
        if self.problems:
            raise CaseError(self.problems)
