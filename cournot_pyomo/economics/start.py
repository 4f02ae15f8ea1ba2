"""A starting point of the right order of magnitude, whatever the units."""

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.case.game import Curve, Game
from cournot_pyomo.economics.costs import marginal_costs
from cournot_pyomo.economics.demand import own_prices
from cournot_pyomo.economics.position import Point, sales_ceiling

_WIDEST = 20.0  # decades either side of the reference quantity
_BISECTIONS = 12
_MARKUP = 1.5


def default_start(game: Game) -> Point:
    """Each market's typical quantity, shared equally among the routes that can serve it."""
    ceiling = sales_ceiling(game)
    routes_of_plant = np.bincount(game.routes.plant)[game.routes.plant]
    sales = np.minimum(_equal_shares(game, typical_quantities(game), ceiling), 0.9 * ceiling / routes_of_plant)
    return Point.of_sales(game, sales)


def uniform_start(game: Game, output: float) -> Point:
    """Every plant at the given output, split equally among its routes."""
    shares = output / np.bincount(game.routes.plant)[game.routes.plant]
    return Point.of_sales(game, np.minimum(shares, sales_ceiling(game)))


@np.errstate(all="ignore")
def typical_quantities(game: Game) -> Floats:
    """[S, M] a positive quantity of the order that each market will trade."""
    demand = game.demand
    typical = 0.4 * np.abs(demand.intercept) / demand.slope
    known = (demand.curve == Curve.LINEAR) & np.isfinite(typical) & (typical > 0)
    if known.all():
        return typical
    return _consistent_with_links(game, np.where(known, typical, _where_price_meets_cost(game)))


def _where_price_meets_cost(game: Game) -> Floats:
    demand, ceiling = game.demand, sales_ceiling(game)
    low, high = np.full(demand.slope.shape, -_WIDEST), np.full(demand.slope.shape, _WIDEST)
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        quantity = demand.reference_quantity * 10**middle
        price = own_prices(demand, quantity)
        profitable = price > _MARKUP * _mean_cost(game, quantity, ceiling)
        if (demand.curve == Curve.FORMULA).any():
            # Even at no cost, nobody sells far into a tail that falls away faster than any power.
            later, earlier = (own_prices(demand, 2 * quantity) / price, price / own_prices(demand, quantity / 2))
            profitable &= later > 0.3 * earlier
        low, high = np.where(profitable, middle, low), np.where(profitable, high, middle)
    most = sum_by(ceiling, game.routes.market, len(demand.names))
    without_crossing = np.where(np.isfinite(most) & (most > 0), most, demand.reference_quantity)
    crossed = (low > -_WIDEST) & (high < _WIDEST)
    quantity = np.where(crossed, demand.reference_quantity * 10**low, without_crossing)
    return np.where(most > 0, np.minimum(quantity, most), quantity)


def _consistent_with_links(game: Game, quantity: Floats) -> Floats:
    """Move an isoelastic system's quantities so that it yields the prices that its own curves did."""
    demand, power = game.demand, game.demand.link_is_power
    markets = np.unique(np.concatenate([demand.link_market[power], demand.link_other[power]]))
    if not len(markets) or game.state_count * len(markets) ** 2 > 1e7:
        return quantity
    exponents = demand.exponent[:, markets, None] * np.eye(len(markets))
    rows, columns = (np.searchsorted(markets, end[power]) for end in (demand.link_market, demand.link_other))
    exponents[:, rows, columns] = demand.link_effect[:, power]
    wanted = (demand.exponent * np.log(quantity / demand.reference_quantity))[:, markets, None]
    moved = demand.reference_quantity[:, markets] * np.exp(np.linalg.solve(exponents, wanted)[..., 0])
    quantity[:, markets] = np.where(np.isfinite(moved) & (moved > 0), moved, quantity[:, markets])
    return quantity


def _mean_cost(game: Game, quantity: Floats, ceiling: Floats) -> Floats:
    routes, markets = game.routes, len(game.demand.names)
    sales = _equal_shares(game, quantity, ceiling)
    # Each plant is costed as if it served every one of its markets as it does this one.
    typical_output = sum_by(np.log(np.where(sales > 0, sales, 1.0)), routes.plant, len(game.plants.names))
    route_count = np.bincount(routes.plant)
    cost = marginal_costs(game.plants, np.exp(typical_output / route_count) * route_count)[:, routes.plant]
    cost = np.where(ceiling > 0, cost + routes.transport_cost + routes.transport_slope * sales, 0.0)
    return sum_by(cost, routes.market, markets) / np.maximum(sum_by(ceiling > 0, routes.market, markets), 1)


def _equal_shares(game: Game, quantity: Floats, ceiling: Floats) -> Floats:
    open_routes = sum_by(ceiling > 0, game.routes.market, len(game.demand.names))
    return np.where(ceiling > 0, (quantity / np.maximum(open_routes, 1))[:, game.routes.market], 0.0)
