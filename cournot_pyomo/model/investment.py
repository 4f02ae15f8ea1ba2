"""Investment on the tree. Capacity is carried down and its value up one level at a time, so size is linear."""

from typing import NamedTuple

import numpy as np

from cournot_pyomo.model.axes import Cells
from cournot_pyomo.model.builder import Builder, Terms, only, totals_by_row
from cournot_pyomo.model.timing import expected_next, from_parent, over_duration
from cournot_pyomo.model.trade import bounded_choice

_AXES = ("node", "plant")


class Building(NamedTuple):
    investment: Terms  # [N, P]
    built: Terms  # [N, P]


def add_building(builder: Builder) -> Building:
    structure = builder.structure
    serving = Cells(_AXES, structure.has_built)
    investment = builder.variable("investment", Cells(_AXES, structure.may_invest))
    built = builder.variable("built", serving)
    inherits = from_parent(builder, structure.has_built).astype(bool)
    surviving = only(inherits, lambda lost, old: (1 - lost) * old, _depreciation(builder), from_parent(builder, built))
    arriving = np.where(structure.decided_at >= 0, np.take_along_axis(investment, structure.decided_at, axis=0), 0)
    words = "the new capacity of plant {plant} must equal what survives plus what is finished"
    builder.definitions("built_definition", serving, built, surviving + arriving, words)
    return Building(investment, built)


def add_investment_conditions(builder: Builder, building: Building, earnings: Terms) -> None:
    """A firm invests until the marginal cost of building meets the expected value of what it builds."""
    structure = builder.structure
    deciding, arrives = Cells(_AXES, structure.may_invest), structure.decided_at >= 0
    cost, slope = (
        builder.parameter(f"investment_{name}", deciding, f"investment.{name}") for name in ("cost", "slope")
    )
    limit = builder.parameter("investment_limit", Cells(_AXES, structure.investment_limited), "investment.limit")
    worth = builder.parameter("worth_when_decided", Cells(_AXES, arrives), "worth_when_decided")
    returns = only(arrives, np.multiply, worth, _add_capacity_value(builder, earnings))
    expected = np.zeros(returns.shape, dtype=object)
    for plant in np.flatnonzero(arrives.any(axis=0)):
        expected[:, [plant]] = totals_by_row(returns[:, [plant]], structure.decided_at[:, plant], len(returns))
    loss = only(deciding.where, lambda c, k, i, value: c + k * i - value, cost, slope, building.investment, expected)
    builder.conditions(
        "investment_condition",
        deciding,
        map(bounded_choice, *(terms[deciding.where] for terms in (building.investment, limit, loss))),
        "plant {plant} must invest until the marginal cost of building meets its expected return",
    )


def _add_capacity_value(builder: Builder, earnings: Terms) -> Terms:
    structure = builder.structure
    serving = Cells(_AXES, structure.has_built)
    value = builder.variable("capacity_value", serving)
    salvage = builder.parameter("salvage_value", _investors(builder), "investment.salvage_value")
    is_leaf = ~np.isin(np.arange(len(structure.parent)), structure.parent)[:, None]
    surviving = only(serving.where, lambda lost, later: (1 - lost) * later, _depreciation(builder), value)
    afterwards = np.where(is_leaf, salvage, expected_next(builder, surviving, serving.where))
    words = "a unit of plant {plant}'s capacity must be worth its rents now and later"
    builder.definitions(
        "capacity_value_definition", serving, value, over_duration(builder, earnings, serving.where) + afterwards, words
    )
    return value


def _investors(builder: Builder) -> Cells:
    return Cells(("plant",), builder.structure.may_invest.max(axis=0))


def _depreciation(builder: Builder) -> Terms:
    return builder.parameter("depreciation", _investors(builder), "investment.depreciation")
