"""A statement at a point, with each defined variable following from the others."""

from typing import Any

import numpy as np

from cournot_pyomo.algebra.evaluation import Evaluation
from cournot_pyomo.algebra.expressions import Component, Expression, Named, Variable
from cournot_pyomo.algebra.statement import Layout, Point, Statement
from cournot_pyomo.arrays import Floats


class Valuation:
    """A subclass supplies each Given through `_override`, and may replace any other component's value."""

    def __init__(self, statement: Statement, point: Point) -> None:
        self._statement, self.point = statement, point
        self._known: dict[str, Floats] = {}

    @np.errstate(all="ignore")
    def value(self, node: Expression) -> Floats:
        return self.evaluation()(node)

    def evaluation(self) -> Evaluation:
        return Evaluation(self._supply)

    def vector(self) -> Floats:
        layout = self._statement.layout
        return layout.vector(lambda name: self.value(layout.variables[name]))

    def _override(self, component: Component) -> Floats | None:
        return None

    def _supply(self, component: Component) -> Floats:
        if component.name not in self._known:
            value = self._override(component)
            if isinstance(component, Variable):
                value = self._implied(component) if value is None else value
                value = value if component.cells.is_full else np.where(component.present, value, 0.0)
            elif value is None:
                assert isinstance(component, Named), f"{component.name} was not given"
                value = self.value(component.operands[0])
            self._known[component.name] = value
        return self._known[component.name]

    def _implied(self, variable: Variable) -> Floats:
        stated = self.point.get(variable.name, np.zeros((1, 1)))
        definition = self._statement.definitions.get(variable.name)
        if definition is None:
            return stated
        cells, body = definition.cells, definition.function
        if not _mentions(body, variable):
            return (
                self.value(body)
                if cells.count == variable.cells.count
                else np.where(cells.where, self.value(body), stated)
            )
        # A recursion, as down a tree, is linear. It starts from the cells that have no definition.
        start = np.broadcast_to(np.where(variable.present & ~cells.where, stated, 0.0), cells.shape)
        at = Evaluation(lambda part: start if part is variable else self._supply(part))
        own = Layout([variable])
        step = own.jacobian([(body, cells, own.numbers[variable.name])], at, own.size)
        first = variable.cells.flat(np.where(cells.where, at(body), 0.0))
        return start + variable.cells.spread(accumulated(step, first))


def accumulated(step: Any, first: Any) -> Any:
    """x = first + step·x, for a sparse `step` along which nothing leads back to itself.

    Doubling the step takes a chain of any length in a few products, and leaves zeros exactly zero.
    """
    for _ in range(first.shape[0].bit_length()):
        if not step.nnz:
            break
        first, step = first + step @ first, step @ step
    return first


def _mentions(node: Expression, variable: Variable) -> bool:
    """Directly, and not by way of a name."""
    inside = () if isinstance(node, Component) else node.operands
    return node is variable or any(_mentions(operand, variable) for operand in inside)
