"""Putting the parts of the model together. A new kind of market adds its term here."""

import numpy as np

from cournot_pyomo import limits
from cournot_pyomo.case.game import Game
from cournot_pyomo.collector import collector_paused
from cournot_pyomo.model.builder import Builder, everywhere
from cournot_pyomo.model.capacity import add_capacity
from cournot_pyomo.model.caps import add_caps
from cournot_pyomo.model.demand import add_marginal_revenue
from cournot_pyomo.model.investment import add_building, add_investment_conditions
from cournot_pyomo.model.production import add_production
from cournot_pyomo.model.trade import add_sales_conditions, add_trade
from cournot_pyomo.tables.problems import refusal


def assemble(game: Game, name: str = "") -> Builder:
    _refuse_oversize(game)
    with collector_paused():
        builder = Builder(game, name)
        structure = builder.structure
        trade = add_trade(builder)
        building = add_building(builder) if structure.may_invest.any() else None
        built = building.built[structure.node_of_state] if building else np.zeros(1, dtype=object)
        capacity = add_capacity(builder, trade.output, built)
        if building:
            add_investment_conditions(builder, building, capacity.earnings)
        cost = add_production(builder, trade.output) + capacity.rent + add_caps(builder, trade.output)
        plants = builder.by_state("plant", everywhere(len(structure.plant_firm)))
        cost = builder.expression("full_marginal_cost", plants, cost)
        add_sales_conditions(builder, trade, add_marginal_revenue(builder, trade), cost, capacity.ceiling)
    return builder


def _refuse_oversize(game: Game) -> None:
    markets = len(game.demand.names)
    sellers = np.unique(game.plants.firm[game.routes.plant] * markets + game.routes.market)
    cross_effects = np.bincount(sellers % markets, minlength=markets)[game.demand.link_market].sum()
    size = game.decision_count + game.state_count * int(cross_effects)
    if size > limits.ONE_MODEL:
        raise refusal(
            None,
            f"the case puts {size:,} decisions and cross effects in one model, more than the limit of "
            f"{limits.ONE_MODEL:,}; use fewer states, routes or substitutes",
        )
