"""Adding components to the model as whole arrays, and recording which array each one stands for.

Each method returns a NumPy array of Pyomo objects with 0 in the cells that the component lacks, so the
conditions can be written once for all states and plants.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import partial
from itertools import starmap
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.core import Any as Anything
from pyomo.core import ConcreteModel, Expression, Param, Set, Var, quicksum
from pyomo.mpec import Complementarity

from cournot_pyomo.arrays import Floats, Indices, Mask, members
from cournot_pyomo.case.game import Game
from cournot_pyomo.model.axes import Cells
from cournot_pyomo.model.structure import Structure, structure_of

Terms = np.ndarray  # of Pyomo expressions and numbers


@dataclass(eq=False)
class Component:
    """`meaning` is a parameter's path in the Game, a variable's name in Position, or a condition's words."""

    cells: Cells
    data: list[Any]
    meaning: str
    values: Floats = field(default_factory=lambda: np.empty(0))  # of a parameter, as last written or read


@dataclass(eq=False)
class Layout:
    structure: Structure
    parameters: dict[str, Component] = field(default_factory=dict)
    variables: dict[str, Component] = field(default_factory=dict)
    expressions: dict[str, Component] = field(default_factory=dict)
    conditions: dict[str, Component] = field(default_factory=dict)


class Builder:
    def __init__(self, game: Game, name: str) -> None:
        self._game = game
        self.model = ConcreteModel(name or "cournot")
        self.structure, self.sellers = structure_of(game), game.sellers
        self.layout = Layout(self.structure)
        self._sets: dict[tuple[tuple[str, ...], bytes], tuple[Any, list[Any]]] = {}
        self._parameters: dict[str, Terms] = {}

    def by_state(self, axis: str, where: Mask) -> Cells:
        return Cells(("state", axis), np.broadcast_to(where, (self.structure.state_count, where.shape[-1])))

    def parameter(self, name: str, cells: Cells, path: str) -> Terms:
        """A mutable Param holding the Game's array at `path`. Asking for it again returns the same one."""
        if name not in self._parameters:
            values = attrgetter(path)(self._game)[cells.where]
            data = self._add(name, cells, partial(Param, mutable=True, within=Anything), values.tolist())
            self.layout.parameters[name] = Component(cells, data, path, values)
            self._parameters[name] = _spread(cells.where, data)
        return self._parameters[name]

    def variable(self, name: str, cells: Cells, attribute: str | None = None) -> Terms:
        data = self._add(name, cells, Var)
        self.layout.variables[name] = Component(cells, data, attribute or name)
        return _spread(cells.where, data)

    def expression(self, name: str, cells: Cells, terms: Terms) -> Terms:
        """A named Expression, which a user can extend and which is evaluated once however often it is used."""
        data = self._add(name, cells, partial(Expression, initialize={}), terms[cells.where].tolist())
        self.layout.expressions[name] = Component(cells, data, name)
        return _spread(cells.where, data)

    def conditions(self, name: str, cells: Cells, pairs: Iterable[tuple[Any, Any]], words: str) -> None:
        """`words` says what the condition requires, with the axes' labels in braces."""
        data = self._add(name, cells, Complementarity, pairs)
        self.layout.conditions[name] = Component(cells, data, words)

    def definitions(self, name: str, cells: Cells, variables: Terms, bodies: Terms, words: str) -> None:
        pairs = zip(variables[cells.where], bodies[cells.where], strict=True)
        self.conditions(name, cells, ((variable == body, variable) for variable, body in pairs), words)

    def keys(self, cells: Cells) -> list[Any]:
        return cells.keys(self._game)

    def _add(self, name: str, cells: Cells, kind: Any, contents: Iterable[Any] | None = None) -> list[Any]:
        """Add a component, unless it has no cells, and return its members in the cells' order."""
        if not cells.where.any():
            return []
        sets, keys = self._index(cells)
        self.model.add_component(name, component := kind(*sets))
        if contents is not None:
            # `component[key] = content` would first normalise and validate each key, which doubles the cost.
            return list(starmap(component._setitem_when_not_present, zip(keys, contents, strict=True)))
        return list(component._data.values())

    def _index(self, cells: Cells) -> tuple[tuple[Any, ...], list[Any]]:
        signature = cells.axes, np.packbits(cells.where).tobytes()
        if signature not in self._sets:
            keys = self.keys(cells)
            width = len(keys[0]) if isinstance(keys[0], tuple) else 1
            self._sets[signature] = (() if keys == [None] else (Set(initialize=keys, dimen=width),)), keys
        return self._sets[signature]


def _spread(where: Mask, data: list[Any]) -> Terms:
    terms = np.zeros(where.shape, dtype=object)
    terms[where] = np.fromiter(data, dtype=object, count=len(data))
    return terms


def only(where: Mask, formula: Any, *operands: Terms) -> Terms:
    """`formula(*operands)` in the cells where it applies, and 0 elsewhere. The operands are broadcast."""
    mask, *arrays = np.broadcast_arrays(where, *operands)
    terms = np.zeros(mask.shape, dtype=object)
    if mask.any():
        terms[mask] = formula(*(array[mask] for array in arrays))
    return terms


def totals(terms: Terms, group: Indices, count: int) -> Terms:
    """Sum the last axis of a two-dimensional array by group, leaving out the cells that hold 0."""
    groups, sums = members(group, count), np.zeros((len(terms), count), dtype=object)
    for number, row in enumerate(terms.tolist()):
        for column, positions in enumerate(groups):
            parts = [row[k] for k in positions if type(row[k]) is not int]
            if parts:
                sums[number, column] = parts[0] if len(parts) == 1 else quicksum(parts)
    return sums


def totals_by_row(terms: Terms, group: Indices, count: int) -> Terms:
    """Sum the rows of a two-dimensional array by group; a row whose group is -1 joins none."""
    return totals(terms[group >= 0].T, group[group >= 0], count).T


def everywhere(count: int) -> Mask:
    return np.ones(count, dtype=bool)
