"""What follows for every feasible point from the form of demand and costs. False means only "not shown"."""

import numpy as np

from cournot_pyomo.arrays import Mask, sum_by
from cournot_pyomo.market.feature import concave_profits, least_costs
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.demand.curves import Curve
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.features.production import Production
from cournot_pyomo.market.features.transport import Transport
from cournot_pyomo.market.game import Firms, Game
from cournot_pyomo.market.model import Model

_CLEARLY = 1e-9  # an eigenvalue of a matrix with unit diagonal must exceed this to count as positive
_LARGEST_EIGENPROBLEM = 1e7  # entries, over all states


def convex_costs(game: Game) -> bool:
    # A price taker's profit is concave exactly when its costs are convex.
    return bool(concave_profits(game.with_arrays(Firms, conduct=np.zeros(len(game.firms.names)))).all())


def constant_jacobian(game: Game) -> bool:
    plants = game[Production]
    return bool((game[Demand].curve == Curve.LINEAR).all() and (plants.cost_power == 1).all()) and not plants.formulas


def bounded_routes(model: Model) -> Mask:
    """[S, R] where a capacity, or a price that falls below cost, limits sales whatever others do."""
    game = model.game
    demand, plants, routes = game[Demand], game[Production], game.routes
    capped = np.isfinite(model.sales_ceiling)
    if (demand.cross_effect[:, ~demand.link_is_power] < 0).any() or (game[Caps].emission_rate < 0).any():
        return capped  # complements, or permits that are earned, can pay for any output
    least = least_costs(game)
    endless_cost = ((plants.cost_slope > 0) & (plants.cost_power > 0))[:, routes.plant] | (
        game[Transport].transport_slope > 0
    )
    linear = (demand.curve == Curve.LINEAR)[routes.market]
    fading = ((demand.curve == Curve.ISOELASTIC) & ~game[Demand].is_linked)[routes.market]
    overtaken = (linear & (demand.slope[:, routes.market] > 0)) | (fading & (least > 0))
    return capped | (np.isfinite(least) & (overtaken | ((linear | fading) & endless_cost)))


def strictly_monotone(game: Game) -> bool:
    """Whether (x − y)·(f(x) − f(y)) ≥ 0 for marginal losses f, and > 0 if a market's quantity differs.

    Convex costs add a semidefinite term. Linear markets with slopes B add dQ·B·dQ + Σ θ·d·B·d over firms'
    changes d. An isoelastic market of elasticity e adds −P′·(Σ θ·d² + dQ² − (1 + 1/e)·dQ·Σ θ·share·d),
    which is least when one firm has the whole market, and is then positive if θ·(1 + 1/e)² < 4.
    """
    demand, sellers = game[Demand], game.sellers
    isoelastic = demand.curve == Curve.ISOELASTIC
    if (demand.curve == Curve.FORMULA).any() or (isoelastic & game[Demand].is_linked).any():
        return False
    bend = game.firms.conduct[sellers.firm] * (1 - demand.exponent[:, sellers.market]) ** 2
    return convex_costs(game) and bool((bend < 4)[:, isoelastic[sellers.market]].all()) and _definite_slopes(game)


def falling_shares(game: Game) -> bool:
    """Whether each market stands alone and every firm's share of it falls as its quantity rises.

    Shares add up to 1, so that leaves one quantity. Under any constant elasticity e, a share solves
    P·(1 − θ·share/e) = marginal cost, which makes it fall provided that marginal cost is positive and rising.
    """
    demand, routes = game[Demand], game.routes
    coupled = (
        np.bincount(routes.plant).max() > 1
        or len(demand.link_market)
        or game[Investment].in_use(game)
        or game[Caps].limited.any()
    )
    least, rises = least_costs(game), game[Production].cost_slope[:, routes.plant] > 0
    positive = (least > 0) | ((least == 0) & rises)
    curve = demand.curve[routes.market]
    falls = np.where(curve == Curve.LINEAR, demand.slope[:, routes.market] > 0, (curve == Curve.ISOELASTIC) & positive)
    return not coupled and convex_costs(game) and bool(falls.all())


def output_is_determined(game: Game) -> bool:
    """Given unique prices: whether each plant's output is unique too."""
    plants, sellers = game.plants, game.sellers
    alone = (np.bincount(sellers.of_route) == 1) & (game.firms.conduct[sellers.firm] > 0)
    pinned = alone[sellers.of_route] | (game[Transport].transport_slope > 0)
    all_routes_pinned = sum_by(~pinned, game.routes.plant, len(plants.names)) == 0
    return bool(((game[Production].cost_slope != 0) | all_routes_pinned).all())


def _definite_slopes(game: Game) -> bool:
    """Whether the linear markets' matrix of slopes is positive definite in every state."""
    demand, markets = game[Demand], len(game.markets.names)
    slope = np.where(demand.curve == Curve.LINEAR, demand.slope, 1.0)
    if (slope <= 0).any():
        return False
    rows, columns = demand.link_market, demand.link_other
    effect = demand.cross_effect / np.sqrt(slope[:, rows] * slope[:, columns])
    if (sum_by(np.abs(effect), rows, markets) + sum_by(np.abs(effect), columns, markets) < 2 - _CLEARLY).all():
        return True
    if game.state_count * markets**2 > _LARGEST_EIGENPROBLEM:
        return False
    matrix = np.tile(np.eye(markets), (game.state_count, 1, 1))
    matrix[:, rows, columns] = effect
    return bool(np.linalg.eigvalsh(matrix + matrix.transpose(0, 2, 1)).min() > _CLEARLY)
