"""Each root-to-leaf path of a tree as a game of its own, in which everyone knows the future."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.case.game import Game, Tree
from cournot_pyomo.economics.batches import Batch
from cournot_pyomo.economics.position import Point, Position, capacity_values


def path_to(game: Game, leaf: int) -> Batch:
    """The path's nodes from the root down, and their states in that order."""
    nodes = [leaf]
    while (parent := int(game.tree.parent[nodes[-1]])) >= 0:
        nodes.append(parent)
    path, periods = np.array(nodes[::-1]), len(game.states.period_names)
    firsts = np.searchsorted(game.states.node, path[game.tree.duration[path] > 0])
    return Batch((firsts[:, None] + np.arange(periods)).ravel(), path)


def certain_game(whole: Game, path: Batch) -> Game:
    part, length = path.game(whole), len(path.nodes)
    tree = Tree(part.tree.names, True, np.arange(length) - 1, np.ones(length), part.tree.discount, part.tree.duration)
    # What would serve only on a longer branch is no longer worth building.
    in_time = np.arange(length)[::-1, None] >= whole.investment.lead_time
    allowed = part.investment.allowed & in_time
    return replace(
        part,
        tree=tree,
        states=replace(part.states, node=whole.tree.depth[whole.states.node[path.states]]),
        investment=replace(part.investment, allowed=allowed, cost=np.where(allowed, part.investment.cost, 0.0)),
    )


@np.errstate(divide="ignore", invalid="ignore")
def without_trade(game: Game) -> Position:
    """The equilibrium of a path on which nothing is sold, so that firms build only for salvage.

    Investment is infinite where that pays without limit.
    """
    terms = game.investment
    later = game.worth_when_decided * capacity_values(game, np.zeros(terms.allowed.shape))
    node, plant = np.nonzero(game.decided_at >= 0)
    margin = -terms.cost
    margin[game.decided_at[node, plant], plant] += later[node, plant]
    amount = np.where(margin > 0, np.minimum(margin / terms.slope, terms.limit), 0.0)
    point = replace(Point.of_sales(game, np.zeros((0, len(game.routes.plant)))), investment=amount)
    return Position(game, point)
