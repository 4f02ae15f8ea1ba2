"""Errors in what the caller asked for, as opposed to errors in the tables."""

from collections.abc import Iterable
from difflib import get_close_matches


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
