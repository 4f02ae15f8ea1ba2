"""Prices and revenue, stated twice: as each seller's marginal revenue, and as the profit that it expects.

A firm of conduct θ expects each market's quantity to move by θ times the change in its own sales there.
"""

from math import isfinite

import numpy as np

from cournot_pyomo.algebra.expressions import ABSENT, ALMOST_ZERO, Expression, expression
from cournot_pyomo.market.features.demand.curves import Curve, Curves
from cournot_pyomo.market.kinks import smoothly
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.payoff import Payoff


def define_prices(demand: Curves, model: Model) -> None:
    """Also `price_fall`, which is −∂P/∂Q for a market's own quantity, and `cross_fall`, the same by link."""
    quantity, markets, power = model.quantity, len(demand.curve), demand.link_is_power
    intercept, slope = (model.numbers(demand, name, demand.curve == Curve.LINEAR) for name in ("intercept", "slope"))
    level, anchor, exponent = (
        model.numbers(demand, name, demand.curve == Curve.ISOELASTIC)
        for name in ("reference_price", "reference_quantity", "exponent")
    )
    effect, fall = model.numbers(demand, "cross_effect"), slope
    curve = intercept - slope * quantity + level * (quantity / anchor) ** exponent
    at_kinks: Expression = ABSENT
    for number, (formula, its_markets) in enumerate(demand.by_formula().items(), 1):
        sold, cells = quantity.only(its_markets), model.game.cells("state", "market", where=its_markets)
        if formula.is_kinked:
            curve += smoothly(model, formula, sold, cells, f"price_{number}", "the price in market {market}")
            at_kinks -= sold.through(formula.derivative)
            continue
        curve += sold.through(formula)
        # A firm that sells nothing loses nothing to an infinitely steep curve, but 0·inf is undefined.
        steep = isfinite(formula.at_zero) and not isfinite(formula.derivative.at_zero)
        fall -= (sold.beside_zero() if steep else sold).through(formula.derivative)
    model.domain["quantity"] = demand.curve != Curve.LINEAR

    other = quantity.take(demand.link_other)
    powers = (effect.only(power) * (other / anchor.take(demand.link_other)).log()).sum_by(demand.link_market, markets)
    curve = model.figure(
        "curve_price", _scaled(model.figure("own_price", curve, "state", "market"), powers), "state", "market"
    )
    shifts = (effect.only(~power) * other).sum_by(demand.link_market, markets)
    model.price = model.named("price", model.game.cells("state", "market"), curve - shifts)
    curve = curve.where(shifts.present, model.price)
    fall = model.figure("smooth_fall", fall + -exponent * curve / quantity, "state", "market")
    model.figure("price_fall", fall + at_kinks, "state", "market")
    model.figure("cross_fall", (-effect * curve.take(demand.link_market) / other).where(power, effect), "state", "link")


def define_marginal_revenue(demand: Curves, model: Model) -> None:
    """P_j + θ·Σ_k exposure(f, k)·∂P_k/∂Q_j."""
    game, sellers, cross = model.game, model.game.sellers, demand.cross_effects(model.game)
    conduct = model.numbers(game.firms, "conduct", game.firms.conduct != 0).take(sellers.firm)
    markup = conduct * (model["smooth_fall"].take(sellers.market) - _kinked_slopes(demand, model)) * model.exposure
    on_others = conduct.take(cross.seller) * model["cross_fall"].take(cross.link) * model.exposure.take(cross.seller)
    markup += on_others.sum_by(cross.other, len(sellers.firm))
    revenue = model.price.take(sellers.market) - markup
    model.marginal_revenue = model.named("marginal_revenue", game.cells("state", "seller"), revenue)
    shape = game.cells("state", "seller").shape
    model.rules["markup"] = lambda at: np.broadcast_to(at.value(markup) - at.edits.get("marginal_revenue", 0.0), shape)


def _kinked_slopes(demand: Curves, model: Model) -> Expression:
    """[S, K] At a kink each firm may act on any slope between the two. A solver gives them all the same one."""
    game, market, slopes = model.game, model.game.sellers.market, expression(0.0)
    strategic = game.firms.conduct[game.sellers.firm] != 0
    for number, (formula, its_markets) in enumerate(demand.by_formula().items(), 1):
        if formula.is_kinked:
            x, cells = model.quantity.take(market), game.cells("state", "seller", where=its_markets[market] & strategic)
            if game.selects:
                felt = its_markets & (game.by_market(strategic, "seller") > 0)
                x, cells = model.quantity, game.cells("state", "market", where=felt)
            slope = smoothly(model, formula.derivative, x, cells, f"slope_{number}", "the slope in market {market}")
            slopes += slope.take(market) if game.selects else slope
    return slopes


def kink_note(at: Outcome) -> str | None:
    game = at.game
    rivals = game.by_market((at.sold > 0) & (game.firms.conduct[game.sellers.firm] > 0), "seller") > 1
    for formula, its_markets in game[Curves].by_formula().items() if game.selects else ():
        at_kink = np.isclose(at.quantity[..., None], formula.kinks, rtol=1e-7, atol=0).any(axis=-1)
        for state, market in np.argwhere(at_kink & its_markets & rivals):
            return (
                f"Market {game.markets.names[market]!r}{game.in_state(state)} is at a kink of its demand, where firms "
                "can share sales in many ways. In this equilibrium they all act on the same slope."
            )
    return None


def add_revenue(demand: Curves, payoff: Payoff) -> None:
    game, sellers, cross = payoff.game, payoff.game.sellers, demand.cross_effects(payoff.game)
    conduct, in_market = game.firms.conduct[sellers.firm], payoff.given("quantity", "state", "market")
    others = (in_market.take(sellers.market) - conduct * payoff.given("sold", "state", "seller")).at_least(0)
    quantity = others + conduct * payoff.sold
    intercept, slope, level, anchor, exponent = (
        expression(getattr(demand, name)).take(sellers.market)
        for name in ("intercept", "slope", "reference_price", "reference_quantity", "exponent")
    )
    # Zero sales at an infinite price earn nothing.
    price = intercept - slope * quantity + level * (quantity.at_least(ALMOST_ZERO) / anchor) ** exponent
    for formula, its_markets in demand.by_formula().items():
        price += quantity.only(its_markets[sellers.market]).at_least(ALMOST_ZERO).through(formula)

    if len(cross.link):
        market, power = demand.link_other[cross.link], demand.link_is_power[cross.link]
        effect = expression(demand.cross_effect).take(cross.link)
        other = quantity.take(cross.other).where(cross.other >= 0, in_market.take(market))
        raises_price = demand.cross_effect[:, cross.link] < 0
        floor = payoff.given("cornering_floor", "state", "seller").take(cross.other).only(raises_price) + ALMOST_ZERO
        powers = effect.only(power) * (other.at_least(floor) / expression(demand.reference_quantity).take(market)).log()
        price = _scaled(price, powers.sum_by(cross.seller, len(conduct)))
        price -= (effect.only(~power) * other).sum_by(cross.seller, len(conduct))
    payoff.price = payoff.alias("expected_price", payoff.own("state", "seller"), price)
    payoff.earn("revenue", payoff.sold * payoff.price, "state", "seller")


def _scaled(price: Expression, logarithm: Expression) -> Expression:
    return (price * logarithm.exp()).where(logarithm.present, price)
