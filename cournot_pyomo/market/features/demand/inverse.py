"""Inverse demand in every state, from however the tables give it."""

from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats, Indices
from cournot_pyomo.market.features.demand.curves import Curve, Way, curve_numbers, curve_shapes, ways_of_giving
from cournot_pyomo.market.features.demand.substitutes import ReferencePoint, Responses, resolve_responses
from cournot_pyomo.market.overrides import Grid
from cournot_pyomo.tables.checks import checked_formula
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Tables


def inverse_demand(tables: Tables, grid: Grid, review: Review) -> dict[str, Any] | None:
    """The fields of `Curves`."""
    if not review.unbroken("markets"):
        return None
    markets, way = tables["markets"], ways_of_giving(tables, review)
    curve = curve_shapes(markets, way, review)
    if not review.unbroken("markets", "demand"):
        return None
    numbers = curve_numbers(tables, way, grid, review)
    if not (review.faultless("markets", "demand") and review.unbroken("substitutes")):
        return None
    through_point, scaled = way == Way.POINT, way == Way.SCALE
    point = ReferencePoint(
        price=np.where(through_point, numbers["reference_price"], 1.0),
        quantity=np.where(through_point, numbers["reference_quantity"], np.where(scaled, numbers["scale"], 1.0)),
        elasticity=-np.abs(numbers["elasticity"]),
    )
    responses = resolve_responses(tables, way, curve, point, grid, review)
    if responses is None:
        return None
    arrays = _own_curves(numbers, way, curve, point.price, responses)
    finite = np.isfinite(sum(np.abs(values).max(axis=0) for values in arrays.values()))
    message = "the curve's numbers overflow; use other units, or a less extreme elasticity"
    review.rows(markets, ~finite | (arrays["reference_quantity"].min(axis=0) <= 0), None, message)
    formulas = markets.labels("price_formula").objects()
    return dict(
        curve=curve,
        formulas=tuple(checked_formula(text, "Q") if text else None for text in formulas),
        link_market=responses.links.market,
        link_other=responses.links.other,
        link_is_power=responses.links.is_power,
        cross_effect=grid.full(responses.links.effect),
        **{name: grid.full(values) for name, values in arrays.items()},
    )


def _own_curves(
    numbers: dict[str, Floats], way: Indices, curve: Indices, price: Floats, responses: Responses
) -> dict[str, Floats]:
    line, isoelastic = way == Way.LINE, curve == Curve.ISOELASTIC
    tangent = (way == Way.POINT) & ~isoelastic
    intercept = np.where(line, numbers["intercept"], 0.0)
    slope = np.where(line, numbers["slope"], 0.0)
    if tangent.any():
        intercept = np.where(tangent, price * (1 - responses.total), intercept)
        slope = np.where(tangent, -responses.own * price / responses.quantity, slope)
    unused = np.zeros((1, len(way)))  # so that an array stays a broadcast view if no market needs it
    power = (price, responses.quantity, responses.own) if isoelastic.any() else (unused,) * 3
    return {
        "intercept": intercept,
        "slope": slope,
        "reference_price": np.where(isoelastic, power[0], 1.0),
        "reference_quantity": np.where(isoelastic, power[1], 1.0),
        "exponent": np.where(isoelastic, power[2], 0.0),
    }
