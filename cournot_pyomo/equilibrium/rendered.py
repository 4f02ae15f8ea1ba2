"""A market's model in Pyomo, compiled, with the way between its vectors and those of the direct evaluation."""

from dataclasses import replace
from typing import Any

import numpy as np

from cournot_pyomo.algebra.to_pyomo import PyomoModel
from cournot_pyomo.arrays import Floats
from cournot_pyomo.equilibrium.plan import run_solver
from cournot_pyomo.market.catalogue import refuse_oversize
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.start import MarketSystem
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel
from cournot_pyomo.system import Attempt, Settings


def render(model: Model, name: str = "") -> PyomoModel:
    refuse_oversize(model)
    rendering = PyomoModel(model, name or "cournot")
    rendering.alias("output", model.output, model.game.cells("state", "plant"))
    return rendering


class Rendered:
    def __init__(self, rendering: PyomoModel) -> None:
        self.rendering = rendering
        self.system = CompiledModel(rendering.model, rendering.describe)

    def vector(self, at: Outcome) -> Floats:
        """It also leaves the outcome in the model's variables."""
        self.rendering.load(at.model, at)
        return self.system.current_point()

    def point(self, model: Model, x: Floats) -> dict[str, Floats]:
        self.system.load(x)
        return model.independent(self.rendering.point(model))

    def run(self, name: str, market: MarketSystem, start: Floats, settings: Settings) -> Attempt:
        """A solver's work on the Pyomo model, told in the vectors of `market`."""

        def translated(x: Floats) -> Floats:
            return market.at(self.point(market.model, x)).vector()

        if observer := settings.observer:
            settings = replace(settings, observer=lambda iteration, x: observer(iteration, translated(x)))
        attempt = run_solver(name, self.system, self.vector(market.outcome(start)), settings)
        message = " ".join([attempt.message, *self.system.advice(attempt.x, settings.tolerance)])
        return replace(attempt, x=translated(attempt.x), message=message)

    @np.errstate(all="ignore")
    def gap(self, market: MarketSystem, x: Floats) -> float:
        """How far the two renderings differ at x in any condition, slope or bound, relative to its size."""
        column_of = {id(variable): column for column, variable in enumerate(self.system.variables)}
        members = (member for name in market.layout.variables for member in self.rendering.members[name].data)
        place = np.array([column_of.get(id(member), -1) for member in members])
        if (place < 0).any() or len(place) != len(self.system):
            return np.inf
        direct = market.linearise(x)
        step = np.nan_to_num(direct.variable_size, posinf=1.0) * np.random.default_rng(0).uniform(0.5, 1, len(x))
        there, moved = np.zeros((2, len(self.system)))
        there[place], moved[place] = x, step
        through = self.system.linearise(there)
        return max(
            _gap(through.value[place], direct.value, direct.condition_size),
            _gap((through.jacobian @ moved)[place], direct.jacobian @ step, abs(direct.jacobian) @ step),
            _gap(self.system.lower[place], market.lower, np.abs(market.lower)),
            _gap(self.system.upper[place], market.upper, np.abs(market.upper)),
        )


def _gap(one: Any, other: Any, size: Floats) -> float:
    """Where neither is a number, they agree."""
    differ = (one != other) & (np.isfinite(one) | np.isfinite(other))
    return float(np.nan_to_num(np.abs(one - other) / size, nan=np.inf)[differ].max(initial=0.0))
