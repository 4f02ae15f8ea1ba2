"""The one deviation that is cheap to try at any size: selling nothing in a state."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.arrays import sum_by
from cournot_pyomo.economics.costs import production_costs
from cournot_pyomo.economics.position import Position
from cournot_pyomo.results.verdict import NEGLIGIBLE_SHARE, Deviation


@np.errstate(invalid="ignore")
def gains_from_closing(at: Position) -> Deviation:
    game, routes, firms = at.game, at.game.routes, len(at.game.firms.names)
    owner = game.plants.firm[routes.plant]
    revenue = np.where(at.sales == 0, 0.0, at.sales * at.price[:, routes.market])
    transport = at.sales * (routes.transport_cost + routes.transport_slope * at.sales / 2)
    avoidable = production_costs(game.plants, at.output) - production_costs(game.plants, 0 * at.output)
    loss = sum_by(avoidable + at.permit_cost * at.output, game.plants.firm, firms) + sum_by(
        transport - revenue, owner, firms
    )
    closes = loss > NEGLIGIBLE_SHARE * sum_by(np.abs(revenue), owner, firms)
    best = replace(at.point, sales=np.where(closes[:, owner], 0.0, at.sales))
    return Deviation(game.weight @ np.where(closes, loss, 0.0), np.zeros(firms), np.zeros(firms, dtype=bool), best)
