"""Shipping x along a route costs transport_cost·x + transport_slope·x²/2, up to the route's capacity."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.market.feature import Feature, Figures
from cournot_pyomo.market.game import Game, along
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.overrides import Grid
from cournot_pyomo.market.payoff import Payoff
from cournot_pyomo.market.trade import by_route
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import NOT_NEGATIVE, Column
from cournot_pyomo.tables.table import Tables

_COLUMNS = (
    Column(
        "transport_cost",
        "Shipping x costs transport_cost·x + transport_slope·x²/2.",
        default=0,
        mistaken_as=("cost", "shipping_cost", "freight"),
        usually_filled=True,
    ),
    Column("transport_slope", "Rise in the marginal cost of shipping.", default=0, allowed=NOT_NEGATIVE),
    Column("capacity", "Most that can be shipped.", default=np.inf, allowed=NOT_NEGATIVE),
)


@dataclass(frozen=True, eq=False)
class Transport(Feature):
    transport_cost: Floats = along("route")
    transport_slope: Floats = along("route")
    route_capacity: Floats = along("route")  # inf if unlimited

    name = "transport"
    always = True
    columns = {"routes": _COLUMNS}

    @classmethod
    def resolve(cls, tables: Tables, grid: Grid, review: Review) -> Self | None:
        if not review.unbroken("markets", "plants", "routes"):
            return None
        return cls(*(by_route(tables, column.name) for column in _COLUMNS))

    def in_use(self, game: Game) -> bool:
        return bool(self.transport_cost.any() or self.transport_slope.any() or np.isfinite(self.route_capacity).any())

    def add_terms(self, model: Model) -> None:
        cost = model.numbers(self, "transport_cost", self.transport_cost.any())
        cost += model.numbers(self, "transport_slope", self.transport_slope != 0) * model.sales
        model.route_cost += model.figure("marginal_transport_cost", cost, "state", "route")
        model.sales_bound = model.numbers(self, "route_capacity", np.isfinite(self.route_capacity))
        model.ceilings.append(model.sales_bound)

    def add_payoff(self, payoff: Payoff) -> None:
        cost = self.transport_cost * payoff.sales + self.transport_slope / 2 * payoff.sales**2
        payoff.pay("transport_cost", cost, "state", "route")

    def figures(self, at: Outcome) -> Figures:
        return {"sales": {"transport_cost": at.marginal_transport_cost}}

    def concave(self, game: Game) -> Mask:
        return game.by_firm(self.transport_slope < 0, "route") == 0

    def least_cost(self, game: Game, at: Outcome | None) -> Any:
        return np.where(self.transport_slope >= 0, self.transport_cost, -np.inf)
