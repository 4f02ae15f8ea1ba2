"""Numbers as people type them and as spreadsheets of any locale save them."""

import datetime as dt
import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cournot_pyomo.arrays import Floats
from cournot_pyomo.tables.files import raw
from cournot_pyomo.tables.files.raw import Cells, RawTable, distinct, is_text
from cournot_pyomo.tables.spelling import HALF_WIDTH, tidy
from cournot_pyomo.text import printable, quote

Mark = str | None  # the decimal mark; None or POINT_ONLY if no cell shows it
POINT_ONLY = "point only"
_OTHER = {".": ",", ",": "."}
_SIGNS = str.maketrans({"−": "-", "–": "-", "‑": "-", "’": "'"} | dict.fromkeys("$€£¥₹", ""))
_INFINITY = ("inf", "infinity", "∞", "unlimited")
_PARTS = re.compile(r"([-+]?) ?([\d.,' ]*\d[.,]?)(?:e([-+]?\d{1,4}))? ?(%?)")
_AMBIGUOUS = r"^[^0-9.,]*[1-9][0-9]{0,2}[.,][0-9]{3}[^0-9.,eE]*$"
_GROUPED = re.compile(r"[1-9]\d{0,2}([.,' ])(?:\d{3}\1)*\d{3}|[1-9]\d?,(?:\d\d,)+\d{3}")  # or as in India


class NumberError(ValueError):
    """A cell that is not a number; the message says how to mend it."""


def read_number(value: Any, mark: Mark = POINT_ONLY) -> float:
    """One cell; NaN if it is blank."""
    if raw.is_blank(value):
        return math.nan
    if isinstance(value, str):
        return _from_text(value, mark)
    if raw.is_number(value):
        try:
            return float(value)
        except OverflowError:
            raise NumberError("the number is too large; use larger units") from None
    if isinstance(value, raw.Unreadable):
        raise NumberError(value.reason)
    if isinstance(value, dt.date | dt.time):
        raise NumberError(f"{quote(raw.text_of(value))} is a date or time; format the cell as a number and retype it")
    raise _not_a_number(value)


def _not_a_number(value: object) -> NumberError:
    return NumberError(f"{quote(value)} is not a number; write one such as 12.5, or leave the cell blank")


def _from_text(typed: str, mark: Mark) -> float:
    text = tidy(typed).translate(HALF_WIDTH).translate(_SIGNS).lower().lstrip("'=").strip()
    if text.lstrip("+-") in _INFINITY:
        return -math.inf if text.startswith("-") else math.inf
    parts = [_PARTS.fullmatch(part.strip()) for part in text.split("/")] if len(text) < 400 else []
    values = [_from_parts(part, mark, typed) for part in parts if part]
    if len(values) != len(parts) or len(values) not in (1, 2) or values[1:] == [0]:
        raise _not_a_number(typed)
    value = values[0] / values[1] if len(values) == 2 else values[0]
    if not math.isfinite(value):
        raise NumberError(f"{quote(typed)} is too large; use larger units")
    return value


def _from_parts(parts: re.Match[str], mark: Mark, typed: str) -> float:
    sign, digits, exponent, percent = parts.groups()
    if not exponent and re.match(_AMBIGUOUS, digits):
        # Programs write 1.000 for one; 1,000 always needs evidence from other cells.
        if mark is None or (mark == POINT_ONLY and "," in digits):
            raise _ambiguous(digits)
        point = "." if mark == POINT_ONLY else mark
    else:
        last = max(".,", key=digits.rfind)
        point = last if digits.count(last) == 1 else _OTHER[last]
    whole, _, fraction = digits.partition(point)
    if (whole and not whole.isdecimal() and not _GROUPED.fullmatch(whole)) or re.search(r"\D", fraction):
        raise _not_a_number(typed)
    power = int(exponent or 0) - (2 if percent else 0)
    return float(f"{sign}{''.join(filter(str.isdecimal, whole))}.{fraction}e{power}")


def _ambiguous(digits: str) -> NumberError:
    thousands, decimal = digits[:-4] + digits[-3:], f"{digits[:-4]}.{digits[-3:]}"
    return NumberError(
        f"{quote(digits)} is ambiguous: {quote(digits[-4])} could mark decimals or thousands; "
        f"write {thousands} or {decimal}0"
    )


def read_numbers(cells: Cells, mark: Mark) -> tuple[Floats, dict[int, str]]:
    """A column, with NaN for each blank or faulty cell, and what is wrong with the faulty ones by row."""
    if not is_text(cells) and cells.dtype != object:
        return cells.astype(float), {}
    values, rest = np.full(len(cells), np.nan), np.arange(len(cells))
    if is_text(cells):
        point = "," if mark == "," else "."
        plain = _matches(cells, rf"^-?[0-9]{{1,99}}([{point}][0-9]+)?([eE][-+]?[0-9]{{1,2}})?$")
        if mark is None:
            plain &= ~_matches(cells, _AMBIGUOUS)
        text = cells.filter(pa.array(plain))
        values[plain] = (pc.replace_substring(text, ",", ".") if point == "," else text).cast(pa.float64())
        rest = rest[~plain]
    codes, typed = distinct(cells.take(rest))
    read, faults = np.full(len(typed) + 1, np.nan), {}
    for code, value in enumerate(typed):
        try:
            read[code] = read_number(value, mark)
        except NumberError as error:
            faults[code] = str(error)
    values[rest] = read[codes]
    faulty = np.isin(codes, list(faults))
    return values, {row: faults[code] for row, code in zip(rest[faulty].tolist(), codes[faulty], strict=True)}


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return raw.as_mask(pc.match_substring_regex(text, pattern))


def decimal_marks(number_columns: Mapping[RawTable, Iterable[Cells]]) -> dict[RawTable, Mark]:
    """Each table's decimal mark: as its own cells show, or else those of the tables saved in the same way.

    A file with another separator came from another program, so it proves nothing. Where nothing shows, the
    mark of a comma-separated file or a DataFrame is POINT_ONLY: a point is decimal, and a comma is in doubt.
    """
    shown = {table: {m for cells in columns for m in marks_in(cells)} for table, columns in number_columns.items()}
    marks: dict[RawTable, Mark] = {}
    for table, own in shown.items():
        found = own or {mark for peer, theirs in shown.items() if peer.dialect == table.dialect for mark in theirs}
        unsettled = POINT_ONLY if table.dialect in (",", raw.PYTHON) and not own else None
        marks[table] = next(iter(found)) if len(found) == 1 else unsettled
    return marks


def ambiguous(cells: pa.Array) -> np.ndarray:
    return _matches(cells, _AMBIGUOUS)


def has_decimal_commas(cells: pa.Array) -> bool:
    """Whether a column of unknown meaning holds only numbers, some of which need a decimal comma."""
    return _shows(cells, ",") and bool(_matches(cells, r"^\s*(-?[0-9.]+(,[0-9]+)?)?\s*$").all())


def marks_in(cells: Cells) -> list[str]:
    if not is_text(cells):
        if cells.dtype != object:
            return []
        cells = pa.array([printable(value) for value in cells if isinstance(value, str)], pa.string())
    return [mark for mark in _OTHER if _shows(cells[:100], mark) or _shows(cells, mark)]


def _shows(cells: pa.Array, mark: str) -> bool:
    """Whether some cell can only be read with this decimal mark."""
    other = _OTHER[mark]
    if not pc.any(pc.match_substring(cells, mark)).as_py():  # far quicker than the patterns
        cells = cells.filter(pc.greater(pc.count_substring(cells, other), 1))
    decimal = rf"^[^{mark}]*[{mark}][0-9]+[^.,]*$"
    grouped = rf"^[^{mark}]*[{other}][0-9]{{2,3}}[{other}][0-9]{{3}}[^{mark}]*$"
    telling = cells.filter(pc.match_substring_regex(cells, f"{decimal}|{grouped}"))
    return not _matches(telling, _AMBIGUOUS).all()
