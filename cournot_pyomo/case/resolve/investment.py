"""Where each plant may invest, on what terms, and what is left of its first capacity."""

import numpy as np

from cournot_pyomo.arrays import Indices
from cournot_pyomo.case.game import Investment, Tree
from cournot_pyomo.case.resolve.overrides import Grid, Overrides
from cournot_pyomo.case.schema import INVESTMENT_TERMS
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Tables
from cournot_pyomo.text import listing


def check_investors(tables: Tables, review: Review) -> None:
    plants, supply = tables["plants"], tables["supply"]
    invests, unlimited = plants.given("investment_cost"), np.isinf(plants.numbers("capacity"))
    if len(supply) and review.unbroken("supply"):
        invests[tables.positions("supply", "plant")[supply.given("investment_cost")]] = True
        for column in INVESTMENT_TERMS:
            message = "cannot differ by period, since a node invests once; move it to a row with a blank period"
            review.rows(supply, supply.given(column.name) & supply.given("period"), column.name, message)
    message = "is unlimited, but the plant has an investment_cost; give its capacity at the root (0 will do)"
    review.rows(plants, invests & unlimited, "capacity", message, breaks=False)
    message = "would be infinite, since the capacity is unlimited; give a capacity, or leave this blank"
    salvages = plants.numbers("salvage_value") != 0
    review.rows(plants, salvages & unlimited & ~invests, "salvage_value", message, breaks=False)


def resolve_investment(tables: Tables, tree: Tree, review: Review) -> Investment:
    plants, grid = tables["plants"], Grid.of_nodes(tree)
    supply = Overrides(tables, "supply", grid, review)
    cost, slope, limit = (supply.apply(plants.numbers(column.name), column.name) for column in INVESTMENT_TERMS)
    # No tree is as deep as it has nodes, so any longer wait is the same as that one.
    lead_time = np.minimum(plants.numbers("lead_time"), len(tree.names)).astype(np.intp)
    priced = ~np.isnan(cost)
    allowed = priced & (_height(tree)[:, None] >= lead_time)
    if too_late := np.flatnonzero(priced.any(axis=0) & ~allowed.any(axis=0)).tolist():
        names = listing((plants.names[row] for row in too_late), 3)
        review.note(f"plants: {names} cannot invest, as no node lies lead_time levels ahead (0 builds at once).")
    capacity, depreciation = plants.numbers("capacity"), plants.numbers("depreciation")
    existing = capacity[None]
    if depreciation.any():
        existing = np.where(np.isinf(capacity), np.inf, capacity * (1 - depreciation) ** tree.depth[:, None])
    return Investment(
        allowed=allowed,
        cost=np.where(allowed, cost, 0.0),
        slope=grid.full(slope),
        limit=grid.full(limit),
        lead_time=lead_time,
        depreciation=depreciation,
        salvage_value=plants.numbers("salvage_value"),
        existing=grid.full(existing),
    )


def _height(tree: Tree) -> Indices:
    """How many levels lie below each node."""
    height = np.zeros(len(tree.names), dtype=np.intp)
    for level in reversed(tree.levels[1:]):
        np.maximum.at(height, tree.parent[level], height[level] + 1)
    return height
