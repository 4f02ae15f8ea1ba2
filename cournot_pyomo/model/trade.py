"""Sales, their totals, and the condition that decides each of them."""

from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Reference, Var, inequality

from cournot_pyomo.arrays import Mask
from cournot_pyomo.case.game import Curve
from cournot_pyomo.model.axes import Cells
from cournot_pyomo.model.builder import Builder, Terms, everywhere, only, totals


class Trade(NamedTuple):
    sales: Terms  # [S, R]
    output: Terms  # [S, P]
    firm_sales: Terms  # [S, K]
    quantity: Terms  # [S, M]


def add_trade(builder: Builder) -> Trade:
    """Totals get variables of their own, so that no condition has to mention every rival."""
    structure, sellers = builder.structure, builder.sellers
    plants, markets = len(structure.plant_firm), len(structure.curve)
    sales = builder.variable("sales", builder.by_state("route", everywhere(len(structure.route_plant))))

    pooled = np.bincount(structure.route_plant) > 1
    by_plant = totals(sales, structure.route_plant, plants)
    output = _total(builder, "total_output", "plant", pooled, by_plant, "the output of plant {plant}", "output")
    keys = builder.keys(builder.by_state("plant", everywhere(plants)))
    builder.model.output = Reference(dict(zip(keys, output.ravel(), strict=True)), ctype=Var)

    several = (np.bincount(sellers.of_route) > 1) & structure.strategic[sellers.firm]
    by_seller = totals(sales, sellers.of_route, len(sellers.firm))
    firm_sales = _total(builder, "firm_sales", "seller", several, by_seller, "firm {firm}'s total in market {market}")

    by_market = totals(firm_sales, sellers.market, markets)
    quantity = _total(builder, "quantity", "market", everywhere(markets), by_market, "the quantity in market {market}")

    # Powers and logarithms of these totals must never see a rounding error below zero.
    curved_cost = pooled & (structure.powered | (structure.cost_formula >= 0).any(axis=0))
    for variable in (*output[:, curved_cost].ravel(), *quantity[:, structure.curve != Curve.LINEAR].ravel()):
        variable.setlb(0)
    return Trade(sales, output, firm_sales, quantity)


def add_sales_conditions(builder: Builder, trade: Trade, revenue: Terms, cost: Terms, plant_ceiling: Terms) -> None:
    """A route is used up to where marginal revenue meets marginal cost, or up to its capacity."""
    structure = builder.structure
    routes = len(structure.route_plant)
    transport = builder.parameter(
        "transport_cost", Cells(("route",), np.full(routes, structure.has_transport)), "routes.transport_cost"
    )
    slope = builder.parameter("transport_slope", Cells(("route",), structure.congested), "routes.transport_slope")
    capacity = builder.parameter("route_capacity", Cells(("route",), structure.route_limited), "routes.capacity")
    # Negating before spreading makes one term per seller instead of one per route.
    loss = cost[:, structure.route_plant] + (-revenue)[:, builder.sellers.of_route]
    if structure.has_transport:
        loss += transport
    if structure.congested.any():
        loss += only(structure.congested, np.multiply, slope, trade.sales)
    ceiling = np.where(structure.route_limited, capacity, plant_ceiling[:, structure.route_plant])
    builder.conditions(
        "sales_condition",
        builder.by_state("route", everywhere(routes)),
        map(bounded_choice, trade.sales.ravel(), ceiling.ravel(), loss.ravel()),
        "plant {plant} must sell in market {market} until marginal revenue meets marginal cost",
    )


def bounded_choice(variable: Any, ceiling: Any, marginal_loss: Any) -> tuple[Any, Any]:
    """The pair for a choice between 0 and `ceiling`, where the number 0 stands for no ceiling."""
    if type(ceiling) is int:
        return variable >= 0, marginal_loss >= 0
    return inequality(0, variable, ceiling), marginal_loss


def _total(
    builder: Builder, name: str, axis: str, wanted: Mask, sums: Terms, subject: str, attribute: str | None = None
) -> Terms:
    cells = builder.by_state(axis, wanted)
    variables = builder.variable(name, cells, attribute)
    builder.definitions(f"{name}_definition", cells, variables, sums, f"{subject} must equal the sales that make it up")
    return np.where(wanted, variables, sums)
