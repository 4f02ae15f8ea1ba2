"""Prices, and the marginal revenue that each firm perceives."""

from math import isfinite

import numpy as np

from cournot_pyomo.case.game import Curve
from cournot_pyomo.model.axes import Cells
from cournot_pyomo.model.builder import Builder, Terms, everywhere, only, totals
from cournot_pyomo.model.formulas import at_zero, written_out
from cournot_pyomo.model.trade import Trade


def add_marginal_revenue(builder: Builder, trade: Trade) -> Terms:
    """[S, K] P_j + θ·Σ_k sales(f, k)·∂P_k/∂Q_j."""
    structure, sellers = builder.structure, builder.sellers
    price, own_fall, cross_fall = _add_prices(builder, trade.quantity)
    conduct = builder.parameter("conduct", Cells(("firm",), structure.strategic), "firms.conduct")[sellers.firm]
    strategic = structure.strategic[sellers.firm]
    markup = only(
        strategic, lambda c, fall, sold: c * fall * sold, conduct, own_fall[:, sellers.market], trade.firm_sales
    )
    inside = (sellers.linked_other >= 0) & strategic[sellers.linked]
    if inside.any():
        moved, link = sellers.linked[inside], sellers.link[inside]
        on_others = conduct[moved] * cross_fall[:, link] * trade.firm_sales[:, moved]
        markup = markup + totals(on_others, sellers.linked_other[inside], len(sellers.firm))
    received = price[:, sellers.market]
    revenue = only(strategic, np.subtract, received, markup)
    return np.where(
        strategic, builder.expression("marginal_revenue", builder.by_state("seller", strategic), revenue), received
    )


def _add_prices(builder: Builder, quantity: Terms) -> tuple[Terms, Terms, Terms]:
    """The prices, −∂P/∂Q to the market's own quantity, and −∂P/∂Q by link."""
    structure = builder.structure
    markets, power = len(structure.curve), structure.link_is_power
    linear, isoelastic = structure.curve == Curve.LINEAR, structure.curve == Curve.ISOELASTIC
    intercept, slope = (
        builder.parameter(n, builder.by_state("market", linear), f"demand.{n}") for n in ("intercept", "slope")
    )
    level, anchor, exponent = (
        builder.parameter(name, builder.by_state("market", isoelastic), f"demand.{name}")
        for name in ("reference_price", "reference_quantity", "exponent")
    )
    effect = builder.parameter("cross_effect", builder.by_state("link", everywhere(len(power))), "demand.link_effect")

    curve = only(linear, lambda a, b, q: a - b * q, intercept, slope, quantity)
    curve += only(isoelastic, lambda p, q, q0, e: p * (q / q0) ** e, level, quantity, anchor, exponent)
    for link in np.flatnonzero(power):
        other = structure.link_other[link]
        curve[:, structure.link_market[link]] *= (quantity[:, other] / anchor[:, other]) ** effect[:, link]
    own_fall = slope.copy()
    for market, formula in enumerate(structure.price_formulas):
        if formula is not None:
            # A firm that sells nothing loses nothing to an infinitely steep curve, but 0·inf is undefined.
            steep = isfinite(at_zero(formula)) and not isfinite(at_zero(formula.derivative))
            curve[:, market] = [written_out(formula, sold) for sold in quantity[:, market]]
            own_fall[:, market] = [
                -written_out(formula.derivative, sold, avoid_zero=steep) for sold in quantity[:, market]
            ]

    falls = only(~power, np.multiply, effect, quantity[:, structure.link_other])
    all_markets = builder.by_state("market", everywhere(markets))
    price = builder.expression("price", all_markets, curve - totals(falls, structure.link_market, markets))
    has_slope_links = np.bincount(structure.link_market[~power], minlength=markets) > 0
    curve = np.where(has_slope_links, curve, price)
    own_fall += only(isoelastic, lambda e, p, q: -e * p / q, exponent, curve, quantity)
    proportional = only(
        power, lambda e, p, q: -e * p / q, effect, curve[:, structure.link_market], quantity[:, structure.link_other]
    )
    return price, own_fall, np.where(power, proportional, effect)
