"""Which firms' first-order conditions provably describe their best choice of all."""

import numpy as np

from cournot_pyomo.arrays import Floats, Mask, sum_by
from cournot_pyomo.case.game import Curve, Game
from cournot_pyomo.economics.position import Point, Position

#: Where a firm `corners_a_substitute`, the other price stops rising once this share of the quantity is left.
CORNERING_FLOOR = 0.1
_LARGEST_EIGENPROBLEM = 1e7  # entries, over all states


def concave_profits(game: Game) -> Mask:
    """[F] whose perceived profit is concave in its own decisions, whatever its rivals do."""
    elastic = game.demand.exponent.min(axis=0)[game.sellers.market] >= -1
    return _convex_costs(game) & _concave_revenue(game, elastic)


def single_peaked_profits(at: Position) -> Mask:
    """[F] who has no local maximum but the global one, given the rivals' sales at this point.

    Beyond concavity this covers inelastic demand with rivals: revenue is then convex only where it falls,
    and no firm whose costs rise with output goes there.
    """
    game, sellers = at.game, at.game.sellers
    paid_to_sell = _by_firm(game, lowest_marginal_costs(game, at.permit_cost).min(axis=0) < 0, game.routes.plant)
    peaked = (game.demand.exponent[:, sellers.market] >= -1) | (_has_rivals(at) & ~paid_to_sell[sellers.firm])
    return _convex_costs(game) & _concave_revenue(game, peaked.min(axis=0))


def corners_a_substitute(at: Position) -> Mask:
    """[S, X] where a firm, by withdrawing a product that only it sells, would send another's price to infinity.

    Constant cross elasticities always imply this, so such a firm's profit has no global maximum at all.
    """
    game, sellers = at.game, at.game.sellers
    other = sellers.linked_other
    raises_price = game.demand.link_is_power[sellers.link] & (game.demand.link_effect[:, sellers.link] < 0)
    return raises_price & (other >= 0) & ~_has_rivals(at)[:, other]


def _has_rivals(at: Position) -> Mask:
    """[S, K] where a firm expects something to be sold even if it sells nothing."""
    sellers = at.game.sellers
    return at.quantity[:, sellers.market] > at.game.firms.conduct[sellers.firm] * at.firm_sales * (1 + 1e-9)


def lowest_marginal_costs(game: Game, permit_cost: Floats | None = None) -> Floats:
    """[S, R] a lower bound at any output; minus infinity where none is known. By default only taxes are paid."""
    if permit_cost is None:
        permit_cost = Position(game, Point.of_sales(game, np.zeros((game.state_count, 0)))).permit_cost
    plants, routes = game.plants, game.routes
    floor = np.where((plants.cost_slope >= 0) & (plants.formula < 0), plants.marginal_cost + permit_cost, -np.inf)
    return np.where(routes.transport_slope >= 0, floor[:, routes.plant] + routes.transport_cost, -np.inf)


def _convex_costs(game: Game) -> Mask:
    plants = game.plants
    doubtful = ((plants.cost_slope * plants.cost_power < 0) | (plants.formula >= 0)).max(axis=0)
    doubtful |= (game.investment.allowed & (game.investment.slope < 0)).any(axis=0)
    falling_transport = _by_firm(game, game.routes.transport_slope < 0, game.routes.plant)
    return ~(_by_firm(game, doubtful, np.arange(len(plants.names))) | falling_transport)


def _concave_revenue(game: Game, isoelastic_is_safe: Mask) -> Mask:
    sellers, demand, firms = game.sellers, game.demand, len(game.firms.names)
    curve = demand.curve[sellers.market]
    doubtful = (curve == Curve.FORMULA) | ((curve == Curve.ISOELASTIC) & ~isoelastic_is_safe)
    doubtful[sellers.linked[(curve[sellers.linked] != Curve.LINEAR) & ~demand.link_is_power[sellers.link]]] = True
    inside = sellers.linked_other >= 0
    doubtful[sellers.linked[inside & demand.link_is_power[sellers.link]]] = True
    concave = sum_by(doubtful, sellers.firm, firms) == 0
    for firm in np.unique(sellers.firm[sellers.linked[inside]]):
        concave[firm] &= _slopes_are_semidefinite(game, firm)
    return concave | (game.firms.conduct == 0)


def _slopes_are_semidefinite(game: Game, firm: int) -> bool:
    """Whether the slopes among a firm's own markets make its revenue a concave quadratic."""
    sellers = game.sellers
    own = np.flatnonzero(sellers.firm == firm)
    links = (sellers.linked_other >= 0) & (sellers.firm[sellers.linked] == firm)
    rows, columns = sellers.linked[links] - own[0], sellers.linked_other[links] - own[0]
    diagonal, effect = (game.demand.slope[:, sellers.market[own]], game.demand.link_effect[:, sellers.link[links]])
    if (2 * diagonal >= sum_by(np.abs(effect), rows, len(own)) + sum_by(np.abs(effect), columns, len(own))).all():
        return True
    if game.state_count * len(own) ** 2 > _LARGEST_EIGENPROBLEM or (diagonal <= 0).any():
        return False
    matrix = np.tile(np.eye(len(own)), (game.state_count, 1, 1))
    matrix[:, rows, columns] = effect / np.sqrt(diagonal[:, rows] * diagonal[:, columns])
    return bool(np.linalg.eigvalsh(matrix + matrix.transpose(0, 2, 1)).min() >= -1e-12)


def _by_firm(game: Game, flags: Mask, plant: np.ndarray) -> Mask:
    return sum_by(flags, game.plants.firm[plant], len(game.firms.names)) > 0
