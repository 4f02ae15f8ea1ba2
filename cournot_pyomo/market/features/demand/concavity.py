"""Where revenue provably has no peak but the one that its first-order conditions describe."""

import numpy as np

from cournot_pyomo.arrays import Floats, Mask, compressed, sum_by
from cournot_pyomo.market.feature import least_costs
from cournot_pyomo.market.features.demand.curves import CrossEffects, Curve, Curves
from cournot_pyomo.market.game import Game
from cournot_pyomo.market.model import Outcome

#: Where a firm corners a substitute, the other price stops rising once this share of the quantity is left.
_CORNERING_FLOOR = 0.1
_LARGEST_EIGENPROBLEM = 1e7  # entries, over all states


def concave_revenue(game: Game) -> Mask:
    """[F] whatever the rivals do."""
    return _concave(game, (compressed(game[Curves].exponent) >= -1).all(axis=0)[game.sellers.market])


def single_peaked_revenue(at: Outcome) -> Mask:
    """[F] given the rivals' sales at this point.

    Beyond concavity this covers inelastic demand with rivals: revenue is then convex only where it falls,
    and no firm whose costs rise with output goes there.
    """
    game, sellers, exponent = at.game, at.game.sellers, at.game[Curves].exponent
    if (compressed(exponent) >= -1).all():
        return concave_revenue(game)
    paid_to_sell = game.by_firm((least_costs(game, at) < 0).any(axis=0), "route") > 0
    peaked = (exponent[:, sellers.market] >= -1) | (_has_rivals(at) & ~paid_to_sell[sellers.firm])
    return _concave(game, peaked.min(axis=0))


def cornering_floor(at: Outcome) -> Floats:
    """[S, K] how far the deviation check lets a sole seller shrink its market for the sake of another price."""
    return np.where(_has_rivals(at), 0.0, _CORNERING_FLOOR * at.quantity[:, at.game.sellers.market])


def cornering_note(at: Outcome) -> str | None:
    """Where a firm, by withdrawing a product that only it sells, would send another's price to infinity.

    Constant cross elasticities always imply this, so such a firm's profit has no global maximum at all.
    """
    game, demand = at.game, at.game[Curves]
    cross = demand.cross_effects(game)
    raises_price = demand.link_is_power[cross.link] & (demand.cross_effect[:, cross.link] < 0) & (cross.other >= 0)
    for seller in cross.other[(raises_price & ~_has_rivals(at)[:, cross.other]).any(axis=0)] if len(cross.link) else ():
        firm, market = game.firms.names[game.sellers.firm[seller]], game.markets.names[game.sellers.market[seller]]
        return (
            f"Under constant cross elasticities, firm {firm!r} could raise another of its prices without limit by "
            f"withdrawing from market {market!r}, so at most a local equilibrium exists. The deviation check counts "
            f"that effect down to {_CORNERING_FLOOR:.0%} of the market's quantity."
        )
    return None


def _has_rivals(at: Outcome) -> Mask:
    """[S, K] where a firm expects something to be sold even if it sells nothing."""
    sellers = at.game.sellers
    return at.quantity[:, sellers.market] > at.game.firms.conduct[sellers.firm] * at.sold * (1 + 1e-9)


def _concave(game: Game, isoelastic_is_safe: Mask) -> Mask:
    sellers, demand, conduct = game.sellers, game[Curves], game.firms.conduct
    curve, cross = demand.curve[sellers.market], demand.cross_effects(game)
    doubtful = (curve == Curve.FORMULA) | ((curve == Curve.ISOELASTIC) & ~isoelastic_is_safe)
    doubtful |= (compressed(demand.slope) < 0).any(axis=0)[sellers.market]  # only an edit in Pyomo allows these
    doubtful |= (compressed(demand.exponent) > 0).any(axis=0)[sellers.market]
    power, inside = demand.link_is_power[cross.link], cross.other >= 0
    doubtful[cross.seller[np.where(power, inside, curve[cross.seller] != Curve.LINEAR)]] = True
    concave = game.by_firm(doubtful, "seller") == 0
    for firm in np.unique(sellers.firm[cross.seller[inside]]):
        concave[firm] &= _slopes_are_semidefinite(game, cross, firm)
    return (concave & (conduct > 0)) | (conduct == 0)


def _slopes_are_semidefinite(game: Game, cross: CrossEffects, firm: int) -> bool:
    """Whether the slopes among a firm's own markets make its revenue a concave quadratic."""
    sellers, demand = game.sellers, game[Curves]
    own = np.flatnonzero(sellers.firm == firm)
    links = (cross.other >= 0) & (sellers.firm[cross.seller] == firm)
    rows, columns = cross.seller[links] - own[0], cross.other[links] - own[0]
    diagonal, effect = (demand.slope[:, sellers.market[own]], demand.cross_effect[:, cross.link[links]])
    if (2 * diagonal >= sum_by(np.abs(effect), rows, len(own)) + sum_by(np.abs(effect), columns, len(own))).all():
        return True
    if game.state_count * len(own) ** 2 > _LARGEST_EIGENPROBLEM or (diagonal <= 0).any():
        return False
    matrix = np.tile(np.eye(len(own)), (game.state_count, 1, 1))
    matrix[:, rows, columns] = effect / np.sqrt(diagonal[:, rows] * diagonal[:, columns])
    return bool(np.linalg.eigvalsh(matrix + matrix.transpose(0, 2, 1)).min() >= -1e-12)
