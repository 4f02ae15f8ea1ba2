"""Values and exact sparse derivatives of expressions, with no Python object for any cell."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cournot_pyomo.algebra import expressions
from cournot_pyomo.algebra.cells import Cells
from cournot_pyomo.algebra.expressions import COLUMNS, CONSTANT, CURVED, Component, Expression, Operation, Variable
from cournot_pyomo.arrays import Floats, Indices, Mask, pick

_ZERO = np.zeros((1, 1))


class Evaluation:
    """Expressions at one point, each worked out once. Results broadcast to their full shape.

    `supply` gives the values of a Variable or a Given. It may also override a Named, or return None for it.
    Undefined values are NaN, so call it under `np.errstate`.
    """

    def __init__(self, supply: Callable[[Component], Floats | None]) -> None:
        self._supply = supply
        self._values: dict[Expression, Floats] = {}
        self._partials: dict[tuple[Expression, int], Floats] = {}
        self._constants: dict[Expression, Floats] = {}

    def __call__(self, node: Expression) -> Floats:
        if node not in self._values:
            self._values[node] = self._value(node)
        return self._values[node]

    def partial(self, node: Operation, operand: int) -> Floats:
        if (node, operand) not in self._partials:
            slope = node.rule.partials[operand](self(node), *map(self, node.operands))
            self._partials[node, operand] = np.atleast_2d(slope)
        return self._partials[node, operand]

    def constant_size(self, node: Expression) -> Floats:
        """The total size of the terms that are not proportional to the variables, which the residual needs."""
        if node not in self._constants:
            self._constants[node] = self._constant_size(node)
        return self._constants[node]

    def _value(self, node: Expression) -> Floats:
        if isinstance(node, expressions.Constant | expressions.Parameter):
            return node.values
        if isinstance(node, Operation):
            return _where_present(node, np.atleast_2d(node.rule.value(*map(self, node.operands))))
        if isinstance(node, Component) and (supplied := self._supply(node)) is not None:
            return supplied
        assert isinstance(node, expressions.Linear), "a variable has no value"
        return node.combine(*map(self, node.operands))

    def _constant_size(self, node: Expression) -> Floats:
        if isinstance(node, Variable):
            return _ZERO
        if isinstance(node, expressions.Linear):
            sizes = [size for size in map(self.constant_size, node.operands) if size is not _ZERO]
            return node.combine(*sizes) if sizes else _ZERO
        if not isinstance(node, Operation) or node.degree == CONSTANT:
            return np.abs(self(node))
        size, own = _ZERO, self(node)
        for number, operand in enumerate(node.operands):
            if operand.degree != CONSTANT:
                slope = self.partial(node, number)
                slope = np.where(np.isfinite(slope), slope, 0.0)
                if (inherited := self.constant_size(operand)) is not _ZERO:
                    size = size + np.abs(slope) * inherited
                if node.degree == CURVED:
                    own = own - slope * self(operand)
        if node.degree == CURVED:
            size = size + np.where(np.abs(own) > 1e-14 * np.abs(self(node)), np.abs(own), 0.0)
        return size if size is _ZERO else _where_present(node, size)


def _where_present(node: Expression, values: Floats) -> Floats:
    return values if node.present.all() else np.where(node.present, values, 0.0)


class Derivatives(NamedTuple):
    """Cell (row, column) of an expression moves by `slope` with cell (i, j) of something inside it.

    The five arrays broadcast together. For as long as every state has the same pattern, they list the states
    only once and the columns only once, which makes a year of hours cost little more than its values.
    """

    row: Indices
    column: Indices
    i: Indices
    j: Indices
    slope: Floats

    def where(self, present: Mask) -> "Derivatives | None":
        if present.size == 1:
            return self if present[0, 0] else None
        kept = pick(present, self.i, self.j)
        if kept.all() or not kept.any():
            return self if kept.all() else None
        if 1 in kept.shape:
            return self.along(int(kept.shape[0] == 1), np.flatnonzero(kept))
        return Derivatives(*(np.broadcast_to(part, kept.shape)[kept][None] for part in self))

    def along(self, axis: int, chosen: Indices) -> "Derivatives":
        parts: list[Any] = [part if part.shape[axis] == 1 else part.take(chosen, axis) for part in self]
        return Derivatives(*parts)


def derivatives(of: Expression, cells: Cells, at: Evaluation | None) -> Iterator[tuple[Variable, Derivatives]]:
    """Blocks that add up to the Jacobian of those cells. Without a point, only their pattern means anything."""
    rows, columns = np.arange(cells.rows.size)[:, None], np.arange(cells.columns.size)[None]
    if cells.count and (found := Derivatives(rows, columns, rows, columns, np.ones((1, 1))).where(cells.where)):
        yield from _descend(of, found, at)


def _descend(node: Expression, above: Derivatives, at: Evaluation | None) -> Iterator[tuple[Variable, Derivatives]]:
    if node.degree == CONSTANT or (found := above.where(node.present)) is None:
        return
    if isinstance(node, Variable):
        yield node, found
    elif isinstance(node, expressions.Gather):
        moved = found._replace(j=node.index[found.j]) if node.axis == COLUMNS else found._replace(i=node.index[found.i])
        yield from _descend(node.operands[0], moved, at)
    elif isinstance(node, expressions.Total):
        yield from _descend(node.operands[0], _into_parts(node, found), at)
    elif isinstance(node, Operation) and at is not None:
        for number, operand in enumerate(node.operands):
            if operand.degree != CONSTANT:
                yield from _descend(operand, _chained(found, at.partial(node, number)), at)
    else:
        for operand in node.operands:
            yield from _descend(operand, found, at)


def _into_parts(total: expressions.Total, found: Derivatives) -> Derivatives:
    name, index = ("j", found.j) if total.axis == COLUMNS else ("i", found.i)
    axis = int(name == "j" or index.shape[1] > 1)
    owner, parts = total.members(index.ravel())
    moved: dict[str, Any] = {name: np.expand_dims(parts, 1 - axis)}
    return found.along(axis, owner)._replace(**moved)


def _chained(found: Derivatives, partial: Floats) -> Derivatives:
    factor = pick(partial, found.i, found.j)
    slope = found.slope * factor
    # A factor of exactly 0 wins over an infinite slope, as in x·sqrt(x) at 0.
    return found._replace(slope=slope if np.isfinite(factor).all() else np.where(found.slope == 0, 0.0, slope))
