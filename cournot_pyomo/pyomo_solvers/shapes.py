"""Sorting the terms of Pyomo expressions by shape, in one walk.

Every variable, parameter, number and sum gets a slot. A sum is a list of terms, and a term is a shape such
as `("times", LEAF, ("power", LEAF, LEAF))` with a slot at each leaf. A named Expression is a sum of its own,
so it is walked once however many conditions share it.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.expr import numeric_expr

from cournot_pyomo.pyomo_solvers.operations import is_sum, operation_name

Shape = tuple[Any, ...]
LEAF: Shape = ()

# Deeper terms are cut into sums of their own, which bounds the recursion and the number of shapes.
_DEEPEST_SHAPE = 12
_COMMON_SUMS = {numeric_expr.SumExpression, numeric_expr.LinearExpression}
_COMMON_OPERATIONS = {
    numeric_expr.MonomialTermExpression: "times",
    numeric_expr.ProductExpression: "times",
    numeric_expr.NPV_ProductExpression: "times",
    numeric_expr.DivisionExpression: "divide",
    numeric_expr.PowExpression: "power",
}


class UnsupportedExpression(Exception):
    def __init__(self, row: int, expression: Any) -> None:
        self.row, self.expression = row, expression


class Terms:
    """The terms of the rows `plus − minus`. Row k has slot k."""

    def __init__(self, plus: list[Any], minus: list[Any]) -> None:
        self.row_count = self.slot_count = len(plus)
        #: For each shape, its terms end to end: the sum's slot, the sign, then the leaves' slots.
        self.by_shape: dict[Shape, list[int]] = defaultdict(list)
        self.variables: dict[int, Any] = {}
        self.parameters: dict[int, Any] = {}  # mutable Params and fixed variables
        self.numbers: dict[float, int] = {}
        self.inner_sums: list[int] = []
        self._slots: dict[int, int] = {}
        self._waiting: list[tuple[Any, int, int]] = []
        for row, (added, subtracted) in enumerate(zip(plus, minus, strict=True)):
            self._row = row
            self._add(added, row, 1)
            self._add(subtracted, row, -1)
            while self._waiting:
                self._add(*self._waiting.pop())
        del self._slots

    def _add(self, expression: Any, total: int, sign: int) -> None:
        kind = type(expression)
        if kind in native_types and not expression:
            return
        terms: Iterable[Any] = expression.args if kind in _COMMON_SUMS else (expression,)
        slots, lone_leaves = self._slots, self.by_shape[LEAF]
        for term in terms:
            slot = slots.get(id(term))
            if slot is not None and slot != total:
                lone_leaves += (total, sign, slot)
            elif type(term) is numeric_expr.NegationExpression:
                slot = slots.get(id(term.args[0]))
                if slot is None:
                    self._waiting.append((term.args[0], total, -sign))
                else:
                    lone_leaves += (total, -sign, slot)
            elif type(term) not in _COMMON_OPERATIONS and is_sum(term):
                self._waiting += [(part, total, sign) for part in term.args]
            else:
                record = [total, sign]
                self.by_shape[self._shape(term, record, 0)] += record

    def _shape(self, node: Any, leaves: list[int], depth: int) -> Shape:
        slot = self._slots.get(id(node)) if depth else None
        if slot is None:
            name = _COMMON_OPERATIONS.get(type(node)) or self._rare_operation(node)
            if name and depth < _DEEPEST_SHAPE:
                return (name, *[self._shape(argument, leaves, depth + 1) for argument in node.args])
            slot = self._new_slot(node)
        leaves.append(slot)
        return LEAF

    def _rare_operation(self, node: Any) -> str | None:
        if type(node) in native_types or not node.is_expression_type():
            return None
        if node.is_named_expression_type() or is_sum(node):
            return None
        name = operation_name(node)
        if name is None:
            raise UnsupportedExpression(self._row, node)
        return name

    def _new_slot(self, node: Any) -> int:
        slot = self.slot_count
        if type(node) in native_types:
            if node is None or isinstance(node, str):
                raise UnsupportedExpression(self._row, node)
            slot = self.numbers.setdefault(float(node), slot)
            self.slot_count += slot == self.slot_count
            return slot
        self.slot_count += 1
        self._slots[id(node)] = slot
        if node.is_expression_type():
            body = node.expr if node.is_named_expression_type() else node
            if body is None:
                raise UnsupportedExpression(self._row, node)
            self.inner_sums.append(slot)
            self._waiting.append((body, slot, 1))
        elif node.is_variable_type() and not node.fixed:
            self.variables[slot] = node
        else:
            self.parameters[slot] = node
        return slot
