"""The few figures that sum up a whole equilibrium."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.economics.accounts import concentration
from cournot_pyomo.economics.position import Position
from cournot_pyomo.results.welfare import welfare_totals

MEASURES = (
    "price",
    "quantity",
    "hhi",
    "lerner_index",
    "consumer_surplus",
    "profit",
    "tax_revenue",
    "permit_revenue",
    "total_welfare",
)


@np.errstate(invalid="ignore", divide="ignore")
def measures(at: Position) -> dict[str, float]:
    """`MEASURES`. Money is an expected present value; the quantity is an expected sum, and is not discounted."""
    game, weight = at.game, at.game.weight[:, None]
    expected_duration = game.tree.unconditional_probability[game.states.node] * game.states.duration
    sold, received = weight * at.quantity, at.price[:, game.sellers.market]
    revenue = np.where(at.firm_sales > 0, weight * at.firm_sales * received, 0.0)
    welfare = welfare_totals(at)
    welfare["total_welfare"] = welfare.pop("total")
    return {
        "price": float(weighted_mean(at.price, sold if sold.any() else weight + sold)),
        "quantity": float(expected_duration @ at.quantity.sum(axis=1)),
        "hhi": float(weighted_mean(concentration(at), sold)),
        "lerner_index": float(weighted_mean(at.markup / received, revenue)),
        **welfare,
    }


@np.errstate(invalid="ignore", divide="ignore")
def weighted_mean(values: Floats, weights: Floats, axis: int | None = None) -> Floats:
    """Of the values that are defined and have weight; NaN if there are none."""
    counted = ~np.isnan(values) & (weights != 0)
    return np.where(counted, values * weights, 0.0).sum(axis) / np.where(counted, weights, 0.0).sum(axis)
