"""A Python function to the text of a formula, by calling it on a symbol that records what is done to it."""

import math
import sys
from collections.abc import Callable
from numbers import Real
from typing import Any, NoReturn

from cournot_pyomo import limits
from cournot_pyomo.algebra.formulas.program import ATOM, FUNCTIONS, FormulaError, Written, write_number, write_step
from cournot_pyomo.text import shorten

_UFUNCS = {"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "**", "float_power": "**"}
_UFUNCS_BY_OPERATORS: dict[str, Callable[[Any], Any]] = {
    "negative": lambda x: -x,
    "positive": lambda x: x,
    "square": lambda x: x**2,
    "reciprocal": lambda x: 1 / x,
}


def trace(function: Callable[[Any], Any], variable: str) -> str:
    try:
        return _written(function(_Symbol((variable, ATOM))))[0]
    except FormulaError:
        raise
    except Exception as error:  # the function is the user's, and may raise anything
        raise FormulaError(
            f"it cannot be traced ({shorten(str(error), 100)}); it must take one argument and use only "
            "+ - * / ** and numpy's or Pyomo's exp, log and sqrt: no math module, if, min or max"
        ) from error


def _written(value: Any) -> Written:
    if isinstance(value, _Symbol):
        return value.written
    if isinstance(value, Real) or getattr(value, "shape", None) == ():
        if not math.isfinite(value):
            raise FormulaError(f"it uses the number {value}; use finite numbers")
        return write_number(float(value))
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
    written = write_step(kind, *map(_written, operands))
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
