"""Choosing among the permit prices of a limit of zero, where any price that is high enough will do."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.arrays import Floats, sum_by
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point, Position, sales_ceiling


def with_least_ban_prices(game: Game, point: Point) -> Point:
    """The point with each ban priced just high enough that no emitter wants to sell; itself if there is none."""
    caps, tree = game.caps, game.tree
    for cap in np.flatnonzero((caps.limit == 0).any(axis=0)):
        own, banned = caps.emitter_cap == cap, caps.limit[:, cap] == 0
        if (caps.rate[own] < 0).any() or (caps.on_path[cap] and not banned[tree.is_leaf].all()):
            continue
        prices = np.array(point.scarcity_price)
        prices[banned | caps.on_path[cap], cap] = 0.0
        rate = sum_by(caps.rate[own], caps.emitter_plant[own], len(game.plants.names))[game.routes.plant]
        needed = _price_that_deters(Position(game, replace(point, scarcity_price=prices)), rate)
        prices[:, cap] = _along_paths(game, needed) if caps.on_path[cap] else np.where(banned, needed, prices[:, cap])
        point = replace(point, scarcity_price=prices)
    return point


def _price_that_deters(at: Position, rate: Floats) -> Floats:
    """[N] the most that any emitter would pay for a permit."""
    emits = (rate > 0) & (sales_ceiling(at.game) > 0)
    offers = np.divide(at.margin, rate, out=np.zeros(emits.shape), where=emits)
    needed = np.zeros(len(at.game.tree.names))
    np.maximum.at(needed, at.game.states.node, offers.max(axis=1))
    return needed


def _along_paths(game: Game, needed: Floats) -> Floats:
    """Prices that are each the expected present value of the next, and nowhere below what is needed."""
    tree = game.tree
    present = needed * tree.discount
    for level in tree.levels[1:]:
        present[level] = np.maximum(present[level], present[tree.parent[level]])
    prices = np.where(tree.is_leaf, present / tree.discount, 0.0)
    for level in reversed(tree.levels[1:]):
        np.add.at(prices, tree.parent[level], tree.worth_to_parent[level] * prices[level])
    return prices
