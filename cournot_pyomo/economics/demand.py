"""Prices and their slopes at given market quantities. Every array is [state, market] unless it says so."""

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.case.game import Curve, Demand


@np.errstate(all="ignore")
def own_prices(demand: Demand, quantity: Floats) -> Floats:
    """Each market's own curve, before any link."""
    price = demand.intercept - demand.slope * quantity
    isoelastic = demand.curve == Curve.ISOELASTIC
    if isoelastic.any():
        price = np.where(
            isoelastic, demand.reference_price * (quantity / demand.reference_quantity) ** demand.exponent, price
        )
    for market in np.flatnonzero(demand.curve == Curve.FORMULA):
        price[:, market] = demand.formula(market)(quantity[:, market])
    return price


@np.errstate(all="ignore")
def curve_prices(demand: Demand, quantity: Floats) -> Floats:
    """Prices with the power links, but before the slope links."""
    price, power = own_prices(demand, quantity), demand.link_is_power
    if not power.any():
        return price
    logs = np.log(quantity / demand.reference_quantity)[:, demand.link_other[power]]
    return price * np.exp(sum_by(demand.link_effect[:, power] * logs, demand.link_market[power], len(demand.names)))


def prices(demand: Demand, quantity: Floats) -> Floats:
    slope = ~demand.link_is_power
    falls = demand.link_effect[:, slope] * quantity[:, demand.link_other[slope]]
    return curve_prices(demand, quantity) - sum_by(falls, demand.link_market[slope], len(demand.names))


@np.errstate(all="ignore")
def price_slopes(demand: Demand, quantity: Floats) -> tuple[Floats, Floats]:
    """∂P/∂Q of each market to its own quantity, and [state, link] to each link's other market."""
    curve = curve_prices(demand, quantity)
    own = np.where(demand.curve == Curve.ISOELASTIC, demand.exponent * curve / quantity, -demand.slope)
    for market in np.flatnonzero(demand.curve == Curve.FORMULA):
        own[:, market] = demand.formula(market).derivative(quantity[:, market])
    proportional = curve[:, demand.link_market] / quantity[:, demand.link_other]
    return own, demand.link_effect * np.where(demand.link_is_power, proportional, -1.0)
