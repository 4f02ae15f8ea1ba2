"""A seller keeps 1 − price_tax of the price. The rest is a sales tax, a royalty or a tariff."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from cournot_pyomo.arrays import Floats, Mask, compressed
from cournot_pyomo.market.feature import Feature, Figures
from cournot_pyomo.market.features.demand.curves import Curves
from cournot_pyomo.market.game import Game, along
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.overrides import Grid, by_cell
from cournot_pyomo.market.payoff import Payoff
from cournot_pyomo.market.trade import by_route, route_rows
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.schema import Column, Range, varying
from cournot_pyomo.tables.table import Tables


def _column(meaning: str, **blank: Any) -> Column:
    allowed, advice = Range("below 1", most=1, but=1), "give a share of the price, such as 0.2 for 20%"
    return Column("price_tax", meaning, allowed=allowed, advice=advice, added_later=True, **blank)


@dataclass(frozen=True, eq=False)
class PriceTax(Feature):
    price_tax: Floats = along("state", "route")

    name = "price_tax"
    columns = {
        "markets": varying(_column("Share of the price that sellers pay in tax. Below 0, a subsidy.", default=0)),
        "routes": (_column("Replaces the market's rate on this route.", blank="the market's"),),
    }
    welfare = {"tax_revenue": lambda at: at.accounts["price_tax"]}

    @classmethod
    def resolve(cls, tables: Tables, grid: Grid, review: Review) -> Self | None:
        if not review.faultless("markets", "demand", "plants", "routes"):
            return None
        in_market = by_cell(tables, "demand", "price_tax", grid, review)[:, route_rows(tables)[1]]
        on_route = by_route(tables, "price_tax")
        return cls(grid.full(np.where(np.isnan(on_route), in_market, on_route)))

    def in_use(self, game: Game) -> bool:
        return bool(compressed(self.price_tax).any())

    def add_terms(self, model: Model) -> None:
        """(1 − t)·P + θ·P′·Σ(1 − t)·x: the treasury takes its share of a sale, and bears that of a fall in price."""
        game, rate = model.game, model.numbers(self, "price_tax", compressed(self.price_tax).any(axis=0))
        model.withheld += model.figure("tax_on_sale", rate * model.price.take(game.routes.market), "state", "route")
        model.exposure -= model.seller_total("taxed_sales", rate * model.sales, "firm {firm}'s taxed sales")

    def add_payoff(self, payoff: Payoff) -> None:
        price = payoff.price.take(payoff.game.sellers.of_route)
        payoff.pay("price_tax", compressed(self.price_tax) * payoff.sales * price, "state", "route")

    def figures(self, at: Outcome) -> Figures:
        return {"sales": {"price_tax": at.tax_on_sale}}

    def concave(self, game: Game) -> Mask:
        """One rate only scales revenue. Two, on sales that move the same price, make it a saddle."""
        sellers, rate = game.sellers, compressed(self.price_tax)
        pool = np.where(game[Curves].is_linked[sellers.market], -1 - sellers.firm, np.arange(len(sellers.firm)))
        _, first, pool = np.unique(pool[sellers.of_route], return_index=True, return_inverse=True)
        mixed = ((rate != rate[:, first[pool]]) | (rate > 1)).any(axis=0)  # only an edit in Pyomo exceeds 1
        return (game.by_firm(mixed, "route") == 0) | (game.firms.conduct == 0)

    def least_cost(self, game: Game, at: Outcome | None) -> Any:
        return 0.0
