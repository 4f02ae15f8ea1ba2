"""Showing users' text and numbers safely."""

import re
import unicodedata
from collections.abc import Iterable

# Control characters, and the marks that reverse the direction of what follows.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """The text with anything that a terminal would obey written out as an escape."""
    return text if text.isprintable() else _CONTROL.sub(lambda found: ascii(found[0])[1:-1], text)


def shorten(text: str, length: int = 60) -> str:
    return text if len(text) <= length else text[: length - 1] + "…"


def quote(value: object) -> str:
    """A value of the user's as a message shows it."""
    return f"'{printable(shorten(str(value)))}'"


def listing(values: Iterable[object], most: int = 8) -> str:
    """The first few values, quoted."""
    found = list(values)
    rest = f" and {len(found) - most:,} more" if len(found) > most else ""
    return ", ".join(map(quote, found[:most])) + rest


def figure(value: float) -> str:
    """Six significant digits, with thousands separators rather than an exponent where that is readable."""
    if 1e5 <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value + 0.0:,.6g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def text_width(text: str) -> int:
    """In columns: an East Asian character takes two, and an accent none."""
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)
