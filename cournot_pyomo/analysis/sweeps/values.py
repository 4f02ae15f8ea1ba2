"""The values that one address takes: a list, or text such as `100,150,200` and `100:200:10`."""

from collections.abc import Iterable, Mapping, Set
from fractions import Fraction
from math import isfinite
from typing import Any

from cournot_pyomo.algebra.formulas.formula import Formula, FormulaError
from cournot_pyomo.errors import UsageError
from cournot_pyomo.tables.files.numbers import POINT_ONLY, Mark, NumberError, read_number
from cournot_pyomo.tables.files.raw import is_blank, text_of
from cournot_pyomo.tables.schema import Column
from cournot_pyomo.text import counted, quote

MOST_RUNS = 1_000_000
Value = float | str | None
_RANGES = "Write START:STOP:STEP, such as 100:200:10, or START:STOP:n=COUNT, such as 100:200:n=11."


def axis_values(address: str, column: Column | None, given: Any) -> list[Value]:
    """`column` is None for one of the user's own."""
    if isinstance(given, str):
        given = _from_text(given, ranges=column is not None and column.kind == "number")
    elif isinstance(given, Mapping | Set) or not isinstance(given, Iterable):
        raise UsageError(f"The values of {quote(address)} are {quote(given)}. Give a list, such as [100, 150].")
    values = []
    for value in given:
        values.append(cell_value(column, value))
        check_run_count(len(values))
    if not values:
        raise UsageError(f"{quote(address)} has no values. Give at least one.")
    return values


def cell_value(column: Column | None, value: Any, mark: Mark = POINT_ONLY) -> Value:
    """A number where the column takes one, and otherwise text. A bad value is left for its run to refuse."""
    if is_blank(value):
        return None
    if column and column.kind == "number":
        try:
            return read_number(value, mark)
        except NumberError:
            return text_of(value)
    if column and column.kind == "formula" and callable(value):
        try:
            return (value if isinstance(value, Formula) else Formula(value, column.variable)).text
        except FormulaError as error:
            raise UsageError(f"A function for {column.name} is not a usable formula: {error}") from None
    return text_of(value)


def check_run_count(count: int) -> None:
    if count > MOST_RUNS:
        raise UsageError(f"A sweep has at most {counted(MOST_RUNS, 'run')}. Use fewer values, or several sweeps.")


def _from_text(text: str, *, ranges: bool) -> list[Any]:
    items = text.split(",") if text.strip() else []
    return [value for item in items for value in (_range(item) if ranges and ":" in item else [item.strip()])]


def _range(text: str) -> list[float]:
    """Both ends are included. The arithmetic is exact, so that 0:1:0.1 holds 0.3 and ends at 1."""
    parts = [part.strip() for part in text.split(":")]
    if len(parts) != 3:
        raise UsageError(f"{quote(text)} is not a range. {_RANGES}")
    start, stop, last = (_exact(part, text) for part in (*parts[:2], parts[2].removeprefix("n=")))
    if parts[2].startswith("n="):
        if last.denominator != 1 or last < 2:
            raise UsageError(f"The count in {quote(text)} must be a whole number of 2 or more.")
        step, count = (stop - start) / (last - 1), int(last)
    elif last == 0 or (stop - start) / last < 0:
        raise UsageError(f"The step in {quote(text)} does not lead from its start to its stop. {_RANGES}")
    else:
        step, count = last, (stop - start) // last + 1
    check_run_count(count)
    return [float(start + step * number) for number in range(count)]


def _exact(part: str, text: str) -> Fraction:
    try:
        number = read_number(part)
    except NumberError:
        raise UsageError(f"{quote(part)} in {quote(text)} is not a number. {_RANGES}") from None
    if not isfinite(number):
        raise UsageError(f"The range {quote(text)} needs three finite numbers. {_RANGES}")
    # 1/3 is meant as a third, and 0.1 as a tenth.
    simple = Fraction(number).limit_denominator(10**6)
    return simple if float(simple) == number else Fraction(repr(number))
