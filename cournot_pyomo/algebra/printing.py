"""A complementarity model as text. It prints the very expressions that the solvers read."""

from collections.abc import Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core import Expression
from pyomo.core.expr import numeric_expr
from pyomo.core.expr.relational_expr import EqualityExpression, RelationalExpression
from pyomo.mpec import Complementarity

from cournot_pyomo.text import printable

_SUM, _PRODUCT, _POWER, _ATOM = range(4)


def model_lines(model: Any, *, symbolic: bool = False) -> Iterator[str]:
    """Each named expression, then each condition. Parameters appear by value unless `symbolic`."""
    write = _Writer(symbolic)
    for component in model.component_objects(Expression):
        yield from (printable(f"{_name(data)} = {write(data.expr)}") for data in component.values())
        yield ""
    for component in model.component_objects(Complementarity, active=True):
        for data in component.values():
            first, second = data._args
            pair = write(first) if type(first) is EqualityExpression else f"{write(first)}   ⊥   {write(second)}"
            yield printable(f"{_name(data)}:")
            yield printable(f"    {pair}")
        yield ""


def _name(data: Any) -> str:
    index = data.index()
    parts = () if index is None else index if isinstance(index, tuple) else (index,)
    return data.parent_component().name + (f"[{', '.join(map(str, parts))}]" if parts else "")


class _Writer:
    """Pyomo's own printing expands named expressions in place, which makes a condition unreadable."""

    def __init__(self, symbolic: bool) -> None:
        self._symbolic = symbolic

    def __call__(self, node: Any, context: int = _SUM) -> str:
        text, strength = self._written(node)
        return f"({text})" if strength < context else text

    def _written(self, node: Any) -> tuple[str, int]:
        if type(node) in native_types or not (self._symbolic or node.is_potentially_variable()):
            value = float(node if type(node) in native_types else node())
            return f"{value + 0.0:.10g}", _ATOM if value >= 0 else _PRODUCT
        if not node.is_expression_type() or node.is_named_expression_type():
            return _name(node), _ATOM
        if isinstance(node, RelationalExpression):
            return (" = " if type(node) is EqualityExpression else " <= ").join(map(self, node.args)), _SUM
        if isinstance(node, numeric_expr.SumExpression):
            return self._sum([text for text in map(self, node.args) if text != "0"] or ["0"])
        if isinstance(node, numeric_expr.NegationExpression):
            return _negated(self(node.args[0], _PRODUCT)), _PRODUCT
        if isinstance(node, numeric_expr.ProductExpression):
            return self._product(*node.args)
        if isinstance(node, numeric_expr.DivisionExpression):
            divisor = self(node.args[1], _POWER)
            return (
                self._written(node.args[0])
                if divisor == "1"
                else (f"{self(node.args[0], _PRODUCT)}/{divisor}", _PRODUCT)
            )
        if isinstance(node, numeric_expr.PowExpression):
            return "^".join(self(part, _ATOM) for part in node.args), _POWER
        return f"{node.getname()}({', '.join(map(self, node.args))})", _ATOM

    def _product(self, first: Any, second: Any) -> tuple[str, int]:
        left, (right, strength) = self(first, _PRODUCT), self._written(second)
        if left == "1":
            return right, strength
        right = f"({right})" if strength < _PRODUCT or right.startswith("-") else right
        return "0" if left == "0" else f"-{right}" if left == "-1" else f"{left}*{right}", _PRODUCT

    @staticmethod
    def _sum(terms: list[str]) -> tuple[str, int]:
        later = [f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in terms[1:]]
        return terms[0] + "".join(later), _SUM


def _negated(text: str) -> str:
    return text if text == "0" else text[1:] if text.startswith("-") else f"-{text}"
