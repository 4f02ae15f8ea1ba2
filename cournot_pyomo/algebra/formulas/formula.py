"""A function of one variable, typed by the user as text."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from cournot_pyomo.algebra.formulas.from_function import trace
from cournot_pyomo.algebra.formulas.parser import parse
from cournot_pyomo.algebra.formulas.program import FormulaError, Program, differentiate, divisors, evaluate, write

__all__ = ["Formula", "FormulaError"]


class Formula:
    """Arithmetic in one variable, from text or a Python function. Raises `FormulaError` for anything else.

    Unless it is given, the variable is `Q` if the text holds one and otherwise `q`.
    """

    variable: str
    _program: Program

    def __init__(self, source: str | Callable[[Any], Any], variable: str | None = None) -> None:
        variable = variable or ("Q" if isinstance(source, str) and re.search(r"\bQ\b", source) else "q")
        text = source.strip() if isinstance(source, str) else trace(source, variable)
        vars(self).update(variable=variable, text=text, _program=parse(text, variable))

    @cached_property
    def text(self) -> str:
        """As typed. A derivative is written out only on request, since its text repeats shared steps."""
        return write(self._program, self.variable)

    @cached_property
    def derivative(self) -> "Formula":
        derivative = object.__new__(Formula)
        vars(derivative).update(variable=self.variable, _program=differentiate(self._program))
        return derivative

    @cached_property
    @np.errstate(all="ignore")
    def at_zero(self) -> float:
        return float(self(0.0))

    def __call__(self, x: Any, library: Any = np) -> Any:
        """The value at `x`, taking exp, log and sqrt from `library`. A constant formula gives a float."""
        if library is np and isinstance(x, int | float):
            x = np.float64(x)  # Python's own floats raise, or turn complex, outside the domain
        return evaluate(self._program, x, library)

    def has_pole_between(self, start: Any, end: Any) -> Any:
        """Where a divisor has opposite signs at the two ends, which are arrays."""
        crossed = np.zeros(np.shape(end), dtype=bool)
        for divisor in divisors(self._program):
            crossed |= np.sign(evaluate(divisor, start, np)) * np.sign(evaluate(divisor, end, np)) < 0
        return crossed

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Formula cannot be changed")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self._program == other._program

    def __hash__(self) -> int:
        return hash(self._program)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"
