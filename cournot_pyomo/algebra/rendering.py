"""Expressions in another library's symbols."""

import operator
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from cournot_pyomo.algebra.cells import Cells
from cournot_pyomo.algebra.expressions import COLUMNS, Alias, Component, Constant, Expression, Gather, Operation, Total
from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Floats, Indices, pick

#: Some terms, and the position in a sum that each adds to.
Terms = list[tuple[Any, Indices]]


class Renderer(ABC):
    """Gives a vector of the library's own kind, with an entry for each cell asked for."""

    library: Any  # has exp, log and sqrt

    def render(self, node: Expression, cells: Cells) -> Any:
        return self._anywhere(node, *cells.positions())

    @abstractmethod
    def symbols(self, component: Component, i: Indices, j: Indices) -> Any: ...

    @abstractmethod
    def numbers(self, values: Floats) -> Any: ...

    @abstractmethod
    def add_up(self, terms: Terms, count: int) -> Any: ...

    def apply(self, kind: str | Formula, *operands: Any) -> Any:
        return kind(operands[0], self.library) if isinstance(kind, Formula) else applied(kind, self.library, *operands)

    def _anywhere(self, node: Expression, i: Indices, j: Indices) -> Any:
        return self.add_up(self._terms(node, i, j, np.arange(len(i))), len(i))

    def _terms(self, node: Expression, i: Indices, j: Indices, place: Indices) -> Terms:
        if not (kept := in_cells(node.present, i, j)).any():
            return []
        i, j, place = i[kept], j[kept], place[kept]
        if isinstance(node, Constant):
            return [(self.numbers(in_cells(node.values, i, j)), place)]
        if isinstance(node, Component) and not isinstance(node, Alias):
            return [(self.symbols(node, i, j), place)]
        if isinstance(node, Operation):
            return [(self.apply(node.kind, *(self._anywhere(operand, i, j) for operand in node.operands)), place)]
        if isinstance(node, Gather):
            i, j = (i, node.index[j]) if node.axis == COLUMNS else (node.index[i], j)
        elif isinstance(node, Total):
            owner, parts = node.members(j if node.axis == COLUMNS else i)
            i, j = (i[owner], parts) if node.axis == COLUMNS else (parts, j[owner])
            place = place[owner]
        return [terms for operand in node.operands for terms in self._terms(operand, i, j, place)]


def applied(kind: str, library: Any, *operands: Any) -> Any:
    return (getattr(operator, kind, None) or getattr(library, kind))(*operands)


def in_cells(array: Any, i: Indices, j: Indices) -> Any:
    return np.broadcast_to(pick(array, i, j).ravel(), i.shape)
