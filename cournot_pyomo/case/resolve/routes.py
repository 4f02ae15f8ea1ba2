"""Every plant and market open to trade, whether listed or implied."""

import numpy as np

from cournot_pyomo.arrays import Indices, Mask
from cournot_pyomo.case.game import Routes
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Tables


def check_routes(tables: Tables, review: Review) -> None:
    if "routes" in tables:
        stranded = _unlisted(tables) & ~tables["plants"].given("market")
        message = "is blank and the plant has no row in routes, so it can sell nowhere; give it either"
        review.rows(tables["plants"], stranded, "market", message, breaks=False)


def route_count(tables: Tables) -> int:
    unlisted, at_home = _unlisted(tables), tables["plants"].given("market")
    everywhere = 0 if "routes" in tables else len(tables["markets"])
    return len(tables["routes"]) + int(np.where(at_home, 1, everywhere)[unlisted].sum())


def route_rows(tables: Tables) -> tuple[Indices, Indices, Indices]:
    """For each route its plant, its market, and its row in `routes` or -1."""
    home, markets = tables.positions("plants", "market"), len(tables["markets"])
    if "routes" not in tables:
        plant = np.arange(len(home)).repeat(np.where(home >= 0, 1, markets))
        market = home[plant]
        roaming = market < 0
        market[roaming] = np.arange(np.count_nonzero(roaming)) % markets
        return plant, market, np.full(len(plant), -1)
    local = (_unlisted(tables) & (home >= 0)).nonzero()[0]
    plant = np.concatenate([tables.positions("routes", "plant"), local])
    market = np.concatenate([tables.positions("routes", "market"), home[local]])
    order = np.argsort(plant, kind="stable")
    return plant[order], market[order], np.where(order < len(tables["routes"]), order, -1)


def resolve_routes(tables: Tables) -> Routes:
    routes = tables["routes"]
    plant, market, row = route_rows(tables)
    numbers = (
        np.append(routes.numbers(name), routes.schema.columns[name].default)[row]
        for name in ("transport_cost", "transport_slope", "capacity")
    )
    return Routes(plant, market, *numbers)


def _unlisted(tables: Tables) -> Mask:
    unlisted = np.ones(len(tables["plants"]) + 1, dtype=bool)  # the last entry takes unknown plants
    if "routes" in tables:
        unlisted[tables.positions("routes", "plant")] = False
    return unlisted[:-1]
