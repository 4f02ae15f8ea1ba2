"""Who pays and who earns what, weighted by probability, discount and duration."""

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.economics.costs import production_costs
from cournot_pyomo.economics.position import Position

INCOME = ("revenue", "salvage_value")
OUTLAYS = ("production_cost", "transport_cost", "permit_cost", "investment_cost")


@np.errstate(invalid="ignore")
def node_accounts(at: Position) -> dict[str, Floats]:
    """[N, F] `profit` and its parts at each node, in that node's money and over its whole duration."""
    game, firms = at.game, len(at.game.firms.names)
    routes, investment, owner = game.routes, game.investment, game.plants.firm

    def over_states(rates: Floats, firm: np.ndarray) -> Floats:
        amounts = sum_by(rates, firm, firms).T * game.states.duration
        return sum_by(amounts, game.states.node, len(game.tree.names)).T

    revenue = np.where(at.firm_sales == 0, 0.0, at.firm_sales * at.price[:, game.sellers.market])
    transport = at.sales * (routes.transport_cost + routes.transport_slope * at.sales / 2)
    final_capacity = np.where(investment.salvage_value != 0, investment.existing + at.built, 0.0)
    parts = {
        "revenue": over_states(revenue, game.sellers.firm),
        "production_cost": over_states(production_costs(game.plants, at.output), owner),
        "transport_cost": over_states(transport, owner[routes.plant]),
        "permit_cost": over_states(at.permit_cost * at.output, owner),
        "investment_cost": sum_by(
            at.investment * (investment.cost + investment.slope * at.investment / 2), owner, firms
        ),
        "salvage_value": sum_by(game.tree.is_leaf[:, None] * investment.salvage_value * final_capacity, owner, firms),
    }
    income, outlays = (np.sum([parts[name] for name in side], axis=0) for side in (INCOME, OUTLAYS))
    # A price taker at constant cost breaks even, and should not be shown a profit of 1e-12.
    return {"profit": np.where(np.isclose(income, outlays, rtol=1e-13, atol=0), 0.0, income - outlays), **parts}


@np.errstate(invalid="ignore")
def firm_accounts(at: Position) -> dict[str, Floats]:
    """[F] the expected present value of `profit` and its parts."""
    return {name: at.game.tree.weight @ amounts for name, amounts in node_accounts(at).items()}


def public_revenue(at: Position) -> dict[str, float]:
    """The expected present value of taxes, and of permits as if they were auctioned."""
    game = at.game
    taxes = game.weight @ (game.caps.tax * at.emission_rate).sum(axis=1)
    permits = game.tree.weight @ (at.scarcity_price * at.emissions).sum(axis=1)
    return {"tax_revenue": float(taxes), "permit_revenue": float(permits)}


@np.errstate(invalid="ignore", divide="ignore")
def concentration(at: Position) -> Floats:
    """[S, M] the Herfindahl-Hirschman index of firms' shares, from 0 to 10,000; NaN where nothing is sold."""
    market = at.game.sellers.market
    return sum_by((100 * at.firm_sales / at.quantity[:, market]) ** 2, market, at.quantity.shape[1]) + 0 / at.quantity
