"""Each root-to-leaf path of a tree as a game of its own, in which everyone knows the future."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.case.game import Game, Tree
from cournot_pyomo.economics.batches import Batch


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
    tree = Tree(
        part.tree.names, True, np.arange(length) - 1, np.ones(length), part.tree.discount, part.tree.duration
    )
    # What would serve only on a longer branch is no longer worth building.
    in_time = np.arange(length)[::-1, None] >= whole.investment.lead_time
    allowed = part.investment.allowed & in_time
    return replace(
        part,
        tree=tree,
        states=replace(part.states, node=whole.tree.depth[whole.states.node[path.states]]),
        investment=replace(
            part.investment, allowed=allowed, cost=np.where(allowed, part.investment.cost, 0.0)
        ),
    )
