"""An isoelastic price is infinite at zero quantity, so such a market needs a seller in every state."""

import numpy as np

from cournot_pyomo.arrays import Mask, sum_by
from cournot_pyomo.case.game import Curve, Game
from cournot_pyomo.case.resolve.overrides import Grid
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table


def check_supplied(game: Game, markets: Table, grid: Grid, review: Review) -> None:
    needy = game.demand.curve == Curve.ISOELASTIC
    if not needy.any():
        return
    plants, routes = game.plants, game.routes
    able = plants.capacity > 0
    if not able.all() and game.investment.allowed.any():
        able |= _can_be_built(game)[game.states.node]
    able &= plants.availability > 0
    able = able[:1] if (able == able[0]).all() else able
    usable = (routes.capacity > 0) & needy[routes.market]
    unserved = (sum_by(able[:, routes.plant[usable]], routes.market[usable], len(needy)) == 0) & needy

    def message(row: int) -> str:
        where = grid.where(int(unserved[:, row].argmax()), unserved)
        return (
            f"is isoelastic but no plant can supply it{where}, so its price would be infinite; "
            "give it a route from a plant with available capacity, or linear demand"
        )

    review.rows(markets, unserved.any(axis=0), "demand", message)


def _can_be_built(game: Game) -> Mask:
    """[N, P] whether some investment can serve there."""
    tree, investment = game.tree, game.investment
    decides = investment.allowed & (investment.limit > 0)
    serves = np.zeros(decides.shape, dtype=bool)
    for lead_time in np.unique(investment.lead_time).tolist():
        decider, plants = tree.ancestor(lead_time), investment.lead_time == lead_time
        serves[:, plants] = decides[:, plants][decider] & (decider >= 0)[:, None]
    for level in tree.levels[1:]:
        serves[level] |= serves[tree.parent[level]] & (investment.depreciation < 1)
    return serves
