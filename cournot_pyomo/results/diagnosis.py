"""Economic reasons why a case has no equilibrium, in the user's words."""

import numpy as np

from cournot_pyomo.arrays import sum_by
from cournot_pyomo.case.game import Curve, Game
from cournot_pyomo.economics.concavity import CORNERING_FLOOR, corners_a_substitute, lowest_marginal_costs
from cournot_pyomo.economics.costs import beyond_a_pole, production_costs
from cournot_pyomo.economics.demand import own_prices
from cournot_pyomo.economics.position import Point, Position, capacity_values, sales_ceiling
from cournot_pyomo.text import figure


def in_state(game: Game, state: int) -> str:
    labels = ["node"] * game.tree.named + ["period"] * game.states.periods_named
    parts = [f"{label} {name!r}" for label, name in zip(labels, game.state_key(state), strict=True)]
    return f" ({', '.join(parts)})" if parts else ""


def too_inelastic(game: Game, *, proved: bool) -> str | None:
    """A market whose sellers always gain by selling less; if `proved`, only where costs cannot prevent that.

    With costs above zero, a seller's share s must satisfy θ·s < elasticity. The shares add up to 1, so
    elasticity·Σ 1/θ must exceed 1.
    """
    demand, sellers = game.demand, game.sellers
    markets = len(demand.names)
    candidates = (demand.curve == Curve.ISOELASTIC) & ~demand.is_linked & (demand.exponent <= -1)
    if not candidates.any():
        return None
    open_routes = sales_ceiling(game) > 0
    present = sum_by(open_routes, sellers.of_route, len(sellers.firm)) > 0
    room = sum_by(present / np.maximum(game.firms.conduct[sellers.firm], 1e-100), sellers.market, markets)
    hopeless = candidates & (room <= -demand.exponent)
    if proved:
        cost = np.where(
            open_routes & (game.caps.rate >= 0).all(), lowest_marginal_costs(game), np.where(open_routes, -1.0, 1.0)
        )
        hopeless &= sum_by(cost < 0, game.routes.market, markets) == 0
        hopeless &= (room < -demand.exponent) | (sum_by(cost == 0, game.routes.market, markets) == 0)
    if not hopeless.any():
        return None
    state, market = np.argwhere(hopeless)[0]
    firms = [game.firms.names[firm] for firm in sellers.firm[present[state] & (sellers.market == market)]]
    who = f"its only seller, {firms[0]!r}, has" if len(firms) == 1 else f"its {len(firms)} sellers have"
    return (
        f"Market {demand.names[market]!r}{in_state(game, state)} has no equilibrium: at an elasticity of "
        f"{figure(-1 / demand.exponent[state, market])} demand is so inelastic that {who} no optimum. Selling less "
        "always pays, as it lowers cost without lowering revenue, so the price rises without limit. This market "
        f"needs an elasticity above {figure(1 / room[state, market])}, more sellers, lower conduct, or linear demand."
    )


@np.errstate(all="ignore")
def runaway_price(at: Position, *, arrived: bool = True) -> str | None:
    """A market whose conditions can hold only once costs vanish beside its price; if `arrived`, they have."""
    game = at.game
    if (game.demand.curve == Curve.LINEAR).all():
        return None
    routes, sellers, markets = game.routes, game.sellers, len(game.demand.names)
    cost = (
        (at.marginal_cost + at.permit_cost + at.capacity_rent)[:, routes.plant]
        + at.marginal_transport_cost
        + at.route_rent
    )
    selling = at.sales > 0
    vanishing = (cost >= 0) & ((cost < 1e-6 * at.price[:, routes.market]) | (not arrived))
    all_vanish = sum_by(selling & ~vanishing, routes.market, markets) == 0
    costly = sum_by(selling & (cost > 0), routes.market, markets) > 0
    # Where elasticity·Σ 1/θ is 1, the sellers' markups take the whole price, and leave nothing to cover a cost.
    room = sum_by(np.where(at.firm_sales > 0, 1 / game.firms.conduct[sellers.firm], 0.0), sellers.market, markets)
    halved = own_prices(game.demand, at.quantity / 2) / own_prices(game.demand, at.quantity)
    runaway = all_vanish & costly & (np.abs(np.log2(halved) / room - 1) < 1e-5)
    if not runaway.any():
        return None
    state, market = np.argwhere(runaway)[0]
    return (
        f"Market {game.demand.names[market]!r}{in_state(game, state)} leaves a seller no optimum: selling less "
        "lowers its cost without lowering its revenue, so the price rises without limit. Make demand more elastic."
    )


def undefined_cost(at: Position) -> str | None:
    """A cost formula such as −log(10 − q) has a slope, and so stationary points, where it has no value."""
    plants = at.game.plants
    if not plants.formulas:
        return None
    undefined = np.isnan(production_costs(plants, at.output)) | beyond_a_pole(plants, at.output)
    if not undefined.any():
        return None
    state, plant = np.argwhere(undefined)[0]
    return (
        f"The cost_formula of plant {plants.names[plant]!r}{in_state(at.game, state)} has no value at an output of "
        f"{figure(at.output[state, plant])}, or on the way there. Give the plant a capacity "
        "that keeps it where the formula is defined."
    )


def likely_cause(game: Game) -> str | None:
    """After a failure: a feature of the data that is known to rule out an equilibrium."""
    return (
        too_inelastic(game, proved=False)
        or _salvage_exceeds_cost(game)
        or _closed_by_cap(game)
        or _endless_sales(game)
        or _cornering(game)
    )


def cornering_note(at: Position) -> str | None:
    game, sellers = at.game, at.game.sellers
    for moved in np.flatnonzero(corners_a_substitute(at).any(axis=0)):
        firm = game.firms.names[sellers.firm[sellers.linked[moved]]]
        market = game.demand.names[game.demand.link_other[sellers.link[moved]]]
        return (
            f"Under constant cross elasticities, firm {firm!r} could raise another of its prices without limit by "
            f"withdrawing from market {market!r}, so at most a local equilibrium exists. The deviation check counts "
            f"that effect down to {CORNERING_FLOOR:.0%} of the market's quantity."
        )
    return None


def _cornering(game: Game) -> str | None:
    return cornering_note(Position(game, Point.of_sales(game, np.where(sales_ceiling(game) > 0, 1.0, 0.0))))


def _salvage_exceeds_cost(game: Game) -> str | None:
    investment = game.investment
    value = capacity_values(game, np.zeros(investment.allowed.shape))
    returns = np.zeros(value.shape)
    node, plant = np.nonzero(game.decided_at >= 0)
    np.add.at(returns, (game.decided_at[node, plant], plant), (game.worth_when_decided * value)[node, plant])
    endless = investment.allowed & np.isinf(investment.limit) & (investment.slope <= 0) & (returns > investment.cost)
    if not endless.any():
        return None
    return (
        f"Plant {game.plants.names[np.argwhere(endless)[0][1]]!r} would build without limit, because its salvage "
        "value exceeds its investment cost. Lower salvage_value, or give an investment_slope or investment_limit."
    )


def _closed_by_cap(game: Game) -> str | None:
    caps, plants = game.caps, len(game.plants.names)
    closing = (caps.limit[game.states.node] == 0)[:, caps.emitter_cap] & (caps.rate > 0)
    usable = (sum_by(closing, caps.emitter_plant, plants) == 0)[:, game.routes.plant] & (sales_ceiling(game) > 0)
    closed = (sum_by(usable, game.routes.market, len(game.demand.names)) == 0) & (game.demand.curve == Curve.ISOELASTIC)
    if not closed.any() or (caps.rate < 0).any():
        return None
    state, market = np.argwhere(closed)[0]
    return (
        f"A limit of 0 shuts every plant that serves market {game.demand.names[market]!r}{in_state(game, state)}, "
        "whose isoelastic demand has no price at zero quantity. Raise the limit, or add a plant that does not emit."
    )


def _endless_sales(game: Game) -> str | None:
    routes, demand = game.routes, game.demand
    flat = (demand.curve == Curve.LINEAR) & (demand.slope == 0)
    floor = np.where(flat, demand.intercept, np.where(demand.curve == Curve.ISOELASTIC, 1e-300, -np.inf))
    constant = (game.plants.cost_slope == 0)[:, routes.plant] & (routes.transport_slope == 0)
    least = lowest_marginal_costs(game)
    endless = constant & np.isinf(sales_ceiling(game)) & np.isfinite(least) & (least < floor[:, routes.market])
    if not endless.any():
        return None
    route = np.argwhere(endless)[0][1]
    return (
        f"Plant {game.plants.names[routes.plant[route]]!r} may sell without limit in market "
        f"{demand.names[routes.market[route]]!r}, where the price never falls to its cost. "
        "Give it a capacity or a cost_slope."
    )
