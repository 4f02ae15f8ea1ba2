"""Moving numbers between a game, its Pyomo model and a solver's vector."""

from dataclasses import dataclass, fields, replace
from operator import attrgetter
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.model.builder import Layout

_POINT_VARIABLES = ("sales", "investment", "scarcity_price", "capacity_rent")


@dataclass(eq=False)
class Binding:
    """`game` is the one whose numbers the model holds at present."""

    layout: Layout
    game: Game

    def write_numbers(self, game: Game) -> None:
        """Make the model describe another game of the same structure."""
        for parameter in self.layout.parameters.values():
            if parameter.data:
                values = attrgetter(parameter.meaning)(game)[parameter.cells.where]
                changed = np.flatnonzero(values != parameter.values)
                for cell, value in zip(changed.tolist(), values[changed].tolist(), strict=True):
                    # Validation costs ten times the assignment, and the case has already been checked.
                    parameter.data[cell]._value = value
                parameter.values = values
        self.game = game

    def read_numbers(self) -> bool:
        """Take the user's changes to Params into `game`; false if some of them have no place in a game."""
        faithful = True
        for parameter in self.layout.parameters.values():
            values = np.array([data.value for data in parameter.data], dtype=float)
            if np.array_equal(values, parameter.values):
                continue
            part_name, _, name = parameter.meaning.rpartition(".")
            part = getattr(self.game, part_name, None)
            # These also determine other arrays, which the model holds separately.
            if part is None or name not in {f.name for f in fields(part)} or name == "depreciation":
                faithful = False
                continue
            array = np.array(getattr(part, name))
            array[parameter.cells.where] = parameter.values = values
            self.game = replace(self.game, **{part_name: replace(part, **{name: array})})
        return faithful

    def set_values(self, at: Position) -> None:
        for variable in self.layout.variables.values():
            if variable.data:
                values = getattr(at, variable.meaning)[variable.cells.where]
                for data, value in zip(variable.data, values.tolist(), strict=True):
                    data.set_value(value, skip_validation=True)

    def edited_figures(self, point: Point) -> dict[str, Floats]:
        """The figures of a Position that follow from named expressions, which the user may have changed."""
        game, at = self.game, Position(self.game, point)
        price, revenue, cost, permits = (
            self._evaluate(name) for name in ("price", "marginal_revenue", "full_marginal_cost", "permit_price")
        )
        received = price[:, game.sellers.market]
        revenue = np.where(self.layout.expressions["marginal_revenue"].cells.where, revenue, received)
        cost = (cost - (0.0 if point.stated_rent is None else point.stated_rent))[:, game.routes.plant]
        margin = revenue[:, game.sellers.of_route] - cost - at.marginal_transport_cost
        return {"price": price, "markup": received - revenue, "permit_price": permits, "margin": margin}

    def _evaluate(self, name: str) -> Floats:
        expression = self.layout.expressions[name]
        values = np.zeros(expression.cells.where.shape)
        values[expression.cells.where] = [_value(data) for data in expression.data]
        return values

    def fixed(self, name: str) -> Mask | None:
        """Which cells of a variable the user has fixed, if the model has that variable."""
        variable = self.layout.variables.get(name)
        if variable is None or not variable.data:
            return None
        fixed = np.zeros(variable.cells.where.shape, dtype=bool)
        fixed[variable.cells.where] = [data.fixed for data in variable.data]
        return fixed

    def describe(self, condition: Any) -> str:
        """What a condition requires, in the user's own names."""
        component = self.layout.conditions.get(condition.parent_component().name)
        cell = next((k for k, data in enumerate(component.data) if data is condition), None) if component else None
        if component is None or cell is None:
            return f"{condition.name} must hold"
        names = {label: repr(name) for label, name in component.cells.names(self.game, cell).items()}
        when = ", ".join(f"{label} {names[label]}" for label in ("node", "period") if label in names)
        return component.meaning.format(**names) + (f" ({when})" if when else "")


def _value(expression: Any) -> float:
    try:
        return float(expression())
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


class Columns:
    """Where the model's variables stand in a solver's vector. A fixed variable has no place there."""

    def __init__(self, binding: Binding, variables: list[Any]) -> None:
        self._binding = binding
        column_of = {id(variable): column for column, variable in enumerate(variables)}
        self._columns = {
            name: np.array([column_of.get(id(data), -1) for data in variable.data], dtype=np.intp)
            for name, variable in binding.layout.variables.items()
            if variable.data
        }

    def vector(self, at: Position, others: Floats) -> Floats:
        """The position as a vector; variables that the user added keep their values in `others`."""
        x = others.copy()
        for name, columns in self._columns.items():
            variable = self._binding.layout.variables[name]
            x[columns[columns >= 0]] = getattr(at, variable.meaning)[variable.cells.where][columns >= 0]
        return x

    def point(self, x: Floats) -> Point:
        game = self._binding.game
        shapes = None, game.investment.allowed.shape, game.caps.limit.shape, game.plants.capacity.shape
        return Point(*(self._array(name, x, shape) for name, shape in zip(_POINT_VARIABLES, shapes, strict=True)))

    def _array(self, name: str, x: Floats, shape: Any) -> Floats:
        if name not in self._columns:
            return np.zeros(shape)
        variable, columns = self._binding.layout.variables[name], self._columns[name]
        values = x[columns] if len(x) else np.zeros(len(columns))
        for cell in np.flatnonzero(columns < 0).tolist():
            values[cell] = variable.data[cell].value
        array = np.zeros(variable.cells.where.shape)
        array[variable.cells.where] = values + 0.0  # turns −0 into 0
        return array
