"""A function of one variable, typed as text or traced from Python. It is only arithmetic, and never executed."""

import math
import re
import sys
from collections.abc import Callable
from functools import cached_property, partial, reduce
from numbers import Real
from typing import Any, NoReturn

import numpy as np

from cournot_pyomo import limits
from cournot_pyomo.algebra.formulas import program
from cournot_pyomo.algebra.formulas.program import ATOM, FUNCTIONS, KINKS, Builder, FormulaError, Program, Written
from cournot_pyomo.text import quote, shorten

__all__ = ["Formula", "FormulaError"]
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|\w+|\*\*|\S")
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "÷": "/", "^": "**"})
_REMEDIES = {
    ",": "write decimals with a point, and no thousands separators",
    "ln": "the natural logarithm is written log",
    "e": "write exp(...) for a power of e",
}
_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**", "float_power": "**"}
_UFUNCS |= {"absolute": "abs", "fabs": "abs", "minimum": "min", "fmin": "min", "maximum": "max", "fmax": "max"}
_UFUNCS_BY_OPERATORS: dict[str, Callable[[Any], Any]] = {
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
}


class Formula:
    """Arithmetic in one variable, from text or a Python function. Raises `FormulaError` for anything else.

    Unless it is given, the variable is `Q` if the text holds one and otherwise `q`.
    """

    variable: str
    steps: Program

    def __init__(self, source: str | Callable[[Any], Any], variable: str | None = None) -> None:
        variable = variable or ("Q" if isinstance(source, str) and re.search(r"\bQ\b", source) else "q")
        text = source.strip() if isinstance(source, str) else trace(source, variable)
        vars(self).update(variable=variable, text=text, steps=parse(text, variable))

    @cached_property
    def text(self) -> str:
        """As typed. A derivative is written out only on request, since its text repeats shared steps."""
        return program.write(self.steps, self.variable)

    @cached_property
    def derivative(self) -> "Formula":
        derivative = object.__new__(Formula)
        vars(derivative).update(variable=self.variable, steps=program.differentiate(self.steps))
        return derivative

    @cached_property
    @np.errstate(all="ignore")
    def at_zero(self) -> float:
        return float(self(0.0))

    @cached_property
    @np.errstate(all="ignore")
    def steps_at_zero(self) -> Any:
        parts = (self.steps[: last + 1] for last in range(len(self.steps)))
        return np.array([program.evaluate(part, np.float64(0), np) for part in parts])

    @property
    def is_kinked(self) -> bool:
        return any(step.kind in KINKS for step in self.steps)

    @cached_property
    @np.errstate(all="ignore")
    def kinks(self) -> list[float]:
        """The positive values at which a min or max changes sides, as far as a fine grid finds them."""
        if not self.is_kinked:
            return []
        from scipy.optimize import brentq

        grid, found = np.geomspace(1e-12, 1e15, 27_001), set()
        for gap in (partial(program.evaluate, steps, library=np) for steps in program.gaps(self.steps)):
            sign = np.sign(gap(grid) + 0 * grid)
            for cell in np.flatnonzero(np.abs(np.diff(sign)) > 0):
                found.add(
                    brentq(lambda x, gap=gap: gap(np.float64(x)), *grid[cell : cell + 2], xtol=1e-300, disp=False)
                )
        return sorted(found)

    def __call__(self, x: Any, library: Any = np) -> Any:
        """The value at `x`, taking functions from `library`. A constant formula gives a float."""
        if library is np and isinstance(x, int | float):
            x = np.float64(x)  # Python's own floats raise, or turn complex, outside the domain
        return program.evaluate(self.steps, x, library)

    def has_pole_between(self, start: Any, end: Any) -> Any:
        """Where a divisor has opposite signs at the two ends, which are arrays."""
        crossed = np.zeros(np.shape(end), dtype=bool)
        for divisor in program.divisors(self.steps):
            crossed |= np.sign(program.evaluate(divisor, start, np)) * np.sign(program.evaluate(divisor, end, np)) < 0
        return crossed

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError("a Formula cannot be changed")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.steps == other.steps

    def __hash__(self) -> int:
        return hash(self.steps)

    def __str__(self) -> str:
        return self.text

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def parse(text: str, variable: str) -> Program:
    if len(text) > limits.FORMULA_LENGTH:
        raise FormulaError(f"it is longer than the limit of {limits.FORMULA_LENGTH:,} characters; shorten it")
    return _Parser(text, variable).program()


class _Parser:
    def __init__(self, text: str, variable: str) -> None:
        self.tokens = ["", *reversed(_TOKEN.findall(text.translate(_TYPOGRAPHY)))]  # a stack; "" is the end
        self.variable = variable
        self.builder = Builder()
        self.depth, self.comma_in_digits = 0, re.search("[0-9],[0-9]", text)

    def program(self) -> Program:
        result = self.sum()
        self.expect("")
        return self.builder.finish(result)

    def sum(self) -> int:
        result = self.product()
        while sign := self.accept("+", "-"):
            result = self.builder.apply(sign, result, self.product())
        return result

    def product(self) -> int:
        result = self.signed()
        while sign := self.accept("*", "/"):
            result = self.builder.apply(sign, result, self.signed())
        return result

    def signed(self) -> int:
        if self.depth > limits.FORMULA_NESTING:
            raise FormulaError(f"it nests deeper than the limit of {limits.FORMULA_NESTING}; simplify it")
        self.depth += 1
        sign = self.accept("+", "-")
        result = self.builder.apply(sign, self.builder.number(0), self.signed()) if sign else self.power()
        self.depth -= 1
        return result

    def power(self) -> int:
        base = self.atom()
        return self.builder.apply("**", base, self.signed()) if self.accept("**") else base

    def atom(self) -> int:
        token = self.tokens.pop()
        if token == self.variable:
            return self.builder.variable()
        if _NUMBER.fullmatch(token):
            return self.builder.number(float(token))
        if token.lower() in FUNCTIONS:
            if not self.accept("("):
                raise FormulaError(f"{token} needs brackets; write {token}({self.variable})")
            if token.lower() in KINKS:
                return self.extreme(token.lower())
            return self.builder.apply(token.lower(), self.rest_of_brackets())
        if token == "(":
            return self.rest_of_brackets()
        raise self.unexpected(token)

    def extreme(self, kind: str) -> int:
        sides = [self.sum()]
        while self.accept(",", ";"):
            sides.append(self.sum())
        self.expect(")")
        if len(sides) < 2:
            raise FormulaError(f"{kind} needs two or more values; write {kind}(35, 100 - {self.variable})")
        if len(sides) > 2 and self.comma_in_digits:
            raise FormulaError("a comma between digits is ambiguous; put a space after it, or a point for decimals")
        return reduce(partial(self.builder.apply, kind), sides)

    def rest_of_brackets(self) -> int:
        result = self.sum()
        self.expect(")")
        return result

    def accept(self, *tokens: str) -> str | None:
        return self.tokens.pop() if self.tokens[-1] in tokens else None

    def expect(self, wanted: str) -> None:
        token = self.tokens.pop()
        if token in (self.variable, "(", *FUNCTIONS) or _NUMBER.fullmatch(token):
            raise FormulaError(f"an operator is missing before {quote(token)}; write * to multiply")
        if token != wanted:
            raise self.unexpected(token)

    def unexpected(self, token: str) -> FormulaError:
        if not token:
            return FormulaError("it ends too early; complete it and close every bracket")
        if token.lower() == self.variable.lower():
            return FormulaError(f"its variable is {self.variable}; write that for {token}")
        allowed = f"use only numbers, {self.variable}, + - * / ** ^, brackets, exp, log, sqrt, abs, min and max"
        return FormulaError(f"{quote(token)} is not allowed there; {_REMEDIES.get(token.lower(), allowed)}")


def trace(function: Callable[[Any], Any], variable: str) -> str:
    try:
        return _written(function(_Symbol((variable, ATOM))))[0]
    except FormulaError:
        raise
    except Exception as error:  # the function is the user's, and may raise anything
        raise FormulaError(
            f"it cannot be traced ({shorten(str(error), 100)}); it must take one argument and use only "
            "+ - * / **, numpy's or Pyomo's exp, log and sqrt, and numpy's abs, minimum and maximum: no math or if"
        ) from error


def _written(value: Any) -> Written:
    if isinstance(value, _Symbol):
        return value.written
    if isinstance(value, Real) or getattr(value, "shape", None) == ():
        if not math.isfinite(value):
            raise FormulaError(f"it uses the number {value}; use finite numbers")
        return program.write_number(float(value))
    pyomo = sys.modules.get("pyomo.core.expr")  # a Pyomo expression implies that Pyomo is imported
    if pyomo and isinstance(value, pyomo.NumericValue) and value.is_expression_type():
        return _from_pyomo(value)
    raise TypeError(f"it yields a {type(value).__name__}, not a number")


def _from_pyomo(expression: Any) -> Written:
    operands = [_Symbol(_written(argument)) for argument in expression.args]
    if expression.getname() in FUNCTIONS:
        return _combine(expression.getname(), *operands).written
    return _written(expression._apply_operation(operands))


def _combine(kind: str, *operands: Any) -> "_Symbol":
    written = program.write_step(kind, *map(_written, operands))
    if len(written[0]) > limits.FORMULA_LENGTH:
        raise FormulaError(f"written out it passes the limit of {limits.FORMULA_LENGTH:,} characters; shorten it")
    return _Symbol(written)


def _operator(kind: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    return (lambda a, b: _combine(kind, a, b)), (lambda a, b: _combine(kind, b, a))


class _Symbol:
    def __init__(self, written: Written) -> None:
        self.written = written

    __add__, __radd__ = _operator("+")
    __sub__, __rsub__ = _operator("-")
    __mul__, __rmul__ = _operator("*")
    __truediv__, __rtruediv__ = _operator("/")
    __pow__, __rpow__ = _operator("**")

    def __neg__(self) -> "_Symbol":
        return _combine("*", -1, self)

    def __abs__(self) -> "_Symbol":
        return _combine("abs", self)

    def __pos__(self) -> "_Symbol":
        return self

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> "_Symbol":
        name = ufunc.__name__
        if name in _UFUNCS_BY_OPERATORS:
            return _UFUNCS_BY_OPERATORS[name](*operands)
        if name not in _UFUNCS and name not in FUNCTIONS:
            raise TypeError(f"it calls {name}")
        return _combine(_UFUNCS.get(name, name), *operands)

    def __float__(self) -> NoReturn:
        raise TypeError("it needs its argument as a plain number")

    def _branch(self, *_: object) -> NoReturn:
        raise TypeError("it branches on its argument")

    __bool__ = __eq__ = __ne__ = __lt__ = __le__ = __gt__ = __ge__ = _branch

    # Pyomo's exp, log and sqrt ask these four questions, then wrap the symbol in an expression of their own.
    is_numeric_type = is_potentially_variable = staticmethod(lambda: True)
    is_expression_type = is_variable_type = staticmethod(lambda: False)
