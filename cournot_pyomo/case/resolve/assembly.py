"""The parts of a game, each resolved as soon as the tables that it needs are sound."""

import numpy as np

from cournot_pyomo import limits
from cournot_pyomo.case.game import Game
from cournot_pyomo.case.resolve.caps import resolve_caps
from cournot_pyomo.case.resolve.curves import curve_shapes, ways_of_giving
from cournot_pyomo.case.resolve.demand import resolve_demand
from cournot_pyomo.case.resolve.investment import check_investors, resolve_investment
from cournot_pyomo.case.resolve.overrides import Grid
from cournot_pyomo.case.resolve.plants import resolve_firms, resolve_plants
from cournot_pyomo.case.resolve.routes import check_routes, resolve_routes, route_count
from cournot_pyomo.case.resolve.supplied import check_supplied
from cournot_pyomo.case.resolve.tree import resolve_states, resolve_tree
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Tables


def resolve(tables: Tables, review: Review) -> Game:
    """The game, or a `CaseError` with all that the review held already and all that is found here."""
    with np.errstate(all="ignore"):  # numbers already reported as out of range still pass through
        game = _assemble(tables, review)
    review.raise_problems()
    assert game
    for part in vars(game).values():
        for array in vars(part).values():
            if isinstance(array, np.ndarray):
                array.setflags(write=False)
    return game


def _assemble(tables: Tables, review: Review) -> Game | None:
    sound = review.unbroken
    tree = resolve_tree(tables, review) if sound("nodes") else None
    if sound("markets"):
        way = ways_of_giving(tables, review)
        curve = curve_shapes(tables["markets"], way, review)
    if sound("plants"):
        check_investors(tables, review)
    if sound("plants", "routes"):
        check_routes(tables, review)
    if not (tree and sound("nodes", "periods") and _within_limits(tables, review)):
        return None
    states = resolve_states(tree, tables["periods"])
    grid = Grid.of_states(tree, states)
    demand = resolve_demand(tables, way, curve, grid, review) if sound("markets", "demand") else None
    caps = resolve_caps(tables, grid, review) if sound("caps", "emissions") else None
    if not sound("plants", "supply"):
        return None
    investment = resolve_investment(tables, tree, review)
    plants = resolve_plants(tables, investment.existing, grid, review)
    if not (demand and caps and review.faultless("plants", "supply", "routes") and sound("firms", "routes")):
        return None
    game = Game(tree, states, demand, resolve_firms(tables), plants, resolve_routes(tables), caps, investment)
    check_supplied(game, tables["markets"], grid, review)
    return game


def _within_limits(tables: Tables, review: Review) -> bool:
    states = (len(tables["nodes"]) or 1) * (len(tables["periods"]) or 1)
    widths = {name: len(tables[name]) for name in ("plants", "markets", "substitutes", "emissions")}
    widths |= {"routes": route_count(tables), "caps": len(tables["caps"].names.values)}
    if widths["routes"] > limits.ONE_MODEL:
        remedy = "list only the routes that matter, or give each plant its market"
        review.add(
            "routes",
            f"the case implies {widths['routes']:,} routes, more than the limit of {limits.ONE_MODEL:,}; {remedy}",
        )
        return False
    widest = max(widths, key=widths.__getitem__)
    if states * widths[widest] <= limits.MODEL_SIZE:
        return True
    review.add(
        widest,
        f"the case implies {states:,} states × {widths[widest]:,} {widest}, more than the limit of "
        f"{limits.MODEL_SIZE:,}; use fewer nodes or periods, or list only the routes that matter",
    )
    return False
