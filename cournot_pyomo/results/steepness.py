"""A second look at the margins where linear demand is all but vertical.

There the price is a small difference of two huge terms, so a tiny residual can hide a wrong merit order.
"""

import numpy as np

from cournot_pyomo.economics.position import Position
from cournot_pyomo.results.diagnosis import in_state
from cournot_pyomo.text import figure

#: Margins may miss by this many tolerances of the price and costs; the residual alone is stricter up to here.
_LEEWAY = 1e3
_ROUNDING = 1e-14


@np.errstate(invalid="ignore")
def hidden_margin(at: Position, tolerance: float) -> str | None:
    game, routes = at.game, at.game.routes
    if (np.abs(game.demand.intercept) <= _LEEWAY * np.abs(at.price)).all():
        return None
    intercept, price = np.abs(game.demand.intercept[:, routes.market]), np.abs(at.price[:, routes.market])
    costs = np.abs(at.marginal_cost + at.permit_cost)[:, routes.plant] + np.abs(at.marginal_transport_cost)
    size = price + costs.max(axis=1, keepdims=True, where=np.isfinite(costs), initial=0.0)
    left = at.margin - at.capacity_rent[:, routes.plant] - at.route_rent
    miss = np.where(at.sales > 0, np.abs(left), left)
    wrong = (miss > _LEEWAY * tolerance * size + _ROUNDING * intercept) & (costs > 0).any(axis=1, keepdims=True)
    wrong &= intercept > _LEEWAY * size
    if not wrong.any():
        return None
    state, route = np.argwhere(wrong)[0]
    return (
        f"Plant {game.plants.names[routes.plant[route]]!r} misses its margin by {figure(miss[state, route])} in market "
        f"{game.demand.names[routes.market[route]]!r}{in_state(game, state)}, where demand is so steep that the "
        "residual does not show it. Give a flatter curve through the same point."
    )
