"""Pyomo's operators by name, with their values and exact derivatives on arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.expr import numeric_expr, relational_expr


class Operator(NamedTuple):
    """`partials[k](result, *arguments)` is the derivative with respect to argument k."""

    value: Callable[..., Any]
    partials: tuple[Callable[..., Any], ...]


def _flat(*_: Any) -> float:
    return 0.0


def _power_by_base(_: Any, base: Any, exponent: Any) -> Any:
    return np.where(exponent == 0, 0.0, exponent * base ** (exponent - 1))


def _power_by_exponent(result: Any, base: Any, _: Any) -> Any:
    return np.where(result == 0, 0.0, result * np.log(base))


OPERATIONS: dict[str, Operator] = {
    "negative": Operator(np.negative, (lambda r, a: -1.0,)),
    "times": Operator(np.multiply, (lambda r, a, b: b, lambda r, a, b: a)),
    "divide": Operator(np.divide, (lambda r, a, b: 1 / b, lambda r, a, b: -r / b)),
    "power": Operator(np.power, (_power_by_base, _power_by_exponent)),
    "exp": Operator(np.exp, (lambda r, a: r,)),
    "log": Operator(np.log, (lambda r, a: 1 / a,)),
    "log10": Operator(np.log10, (lambda r, a: 1 / (a * np.log(10)),)),
    "sqrt": Operator(np.sqrt, (lambda r, a: 0.5 / r,)),
    "sin": Operator(np.sin, (lambda r, a: np.cos(a),)),
    "cos": Operator(np.cos, (lambda r, a: -np.sin(a),)),
    "tan": Operator(np.tan, (lambda r, a: 1 + r * r,)),
    "sinh": Operator(np.sinh, (lambda r, a: np.cosh(a),)),
    "cosh": Operator(np.cosh, (lambda r, a: np.sinh(a),)),
    "tanh": Operator(np.tanh, (lambda r, a: 1 / np.cosh(a) ** 2,)),
    "asin": Operator(np.arcsin, (lambda r, a: 1 / np.sqrt(1 - a * a),)),
    "acos": Operator(np.arccos, (lambda r, a: -1 / np.sqrt(1 - a * a),)),
    "atan": Operator(np.arctan, (lambda r, a: 1 / (1 + a * a),)),
    "asinh": Operator(np.arcsinh, (lambda r, a: 1 / np.sqrt(a * a + 1),)),
    "acosh": Operator(np.arccosh, (lambda r, a: 1 / np.sqrt(a * a - 1),)),
    "atanh": Operator(np.arctanh, (lambda r, a: 1 / (1 - a * a),)),
    "abs": Operator(np.abs, (lambda r, a: np.where(a < 0, -1.0, 1.0),)),
    "ceil": Operator(np.ceil, (_flat,)),
    "floor": Operator(np.floor, (_flat,)),
    "less": Operator(np.less, (_flat, _flat)),
    "at_most": Operator(np.less_equal, (_flat, _flat)),
    "equal": Operator(np.equal, (_flat, _flat)),
    "choose": Operator(np.where, (_flat, lambda r, test, a, b: test != 0, lambda r, test, a, b: test == 0)),
}

_NAMED_BY_CLASS = {
    numeric_expr.NegationExpression: "negative",
    numeric_expr.ProductExpression: "times",
    numeric_expr.DivisionExpression: "divide",
    numeric_expr.PowExpression: "power",
    numeric_expr.Expr_ifExpression: "choose",
    relational_expr.EqualityExpression: "equal",
}


def operation_name(node: Any) -> str | None:
    """The entry of OPERATIONS that an expression node applies to its arguments, if there is one."""
    if isinstance(node, numeric_expr.UnaryFunctionExpression):
        return node.getname() if node.getname() in OPERATIONS else None
    if isinstance(node, relational_expr.InequalityExpression):
        return "less" if node.strict else "at_most"
    return next((name for kind, name in _NAMED_BY_CLASS.items() if isinstance(node, kind)), None)


def is_sum(node: Any) -> bool:
    return isinstance(node, numeric_expr.SumExpression)
