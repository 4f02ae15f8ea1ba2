"""What is wrong with a case or with a call, said so that the user can mend it."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from difflib import get_close_matches

from cournot_pyomo.text import printable, shorten

_LISTED_ALIKE = 5


class ModelError(ValueError):
    """A Pyomo model that is not a square, continuous complementarity problem."""


class UsageError(ValueError):
    """An argument, option or method that does not fit the case."""


def unknown(kind: str, name: object, known: Iterable[str]) -> UsageError:
    """The error for a name that is not among the known ones, with the nearest as the remedy."""
    choices = list(known)
    nearest = get_close_matches(str(name), choices, n=1)
    if nearest:
        return UsageError(f"There is no {kind} {name!r}. Did you mean {nearest[0]!r}?")
    listed = ", ".join(choices[:20]) + (", ..." if len(choices) > 20 else "")
    return UsageError(f"There is no {kind} {name!r}. " + (f"Choose from: {listed}." if choices else "There are none."))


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
        return "\n  ".join([f"{_count(self.problems):,} problems:", *sentences(self.problems)])


def sentences(problems: Iterable[Problem]) -> tuple[str, ...]:
    """One for each problem, but only the first few of many that are alike."""
    groups: dict[object, list[Problem]] = {}
    for problem in problems:
        likeness = problem.message if problem.check is None else problem.check
        groups.setdefault((problem.table, problem.column, likeness), []).append(problem)
    return tuple(line for group in groups.values() for line in _folded(group))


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
