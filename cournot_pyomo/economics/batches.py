"""Splitting a game into groups of states that no investment or cap links."""

from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

import numpy as np

from cournot_pyomo.arrays import Indices
from cournot_pyomo.case.game import Game, Tree
from cournot_pyomo.economics.position import Point

_Part = TypeVar("_Part")


@dataclass(frozen=True, eq=False)
class Batch:
    states: Indices
    nodes: Indices

    def game(self, whole: Game) -> Game:
        """The game on these states alone. Its nodes are all roots, each keeping its weight."""
        tree, states, nodes = whole.tree, self.states, self.nodes
        names = tuple(tree.names[node] for node in nodes.tolist())
        probability = tree.unconditional_probability[nodes]
        forest = Tree(
            names, tree.named, np.full(len(nodes), -1), probability, tree.discount[nodes], tree.duration[nodes]
        )
        timing = replace(
            whole.states,
            node=np.searchsorted(nodes, whole.states.node[states]),
            period=whole.states.period[states],
            duration=whole.states.duration[states],
        )
        return replace(
            whole,
            tree=forest,
            states=timing,
            demand=_rows(whole.demand, states),
            plants=_rows(whole.plants, states),
            caps=replace(whole.caps, limit=whole.caps.limit[nodes], tax=whole.caps.tax[states]),
            investment=_rows(whole.investment, nodes),
        )

    def part_of(self, point: Point) -> Point:
        return Point(point.sales[self.states], point.investment[self.nodes], point.scarcity_price[self.nodes])

    def place(self, part: Point, whole: Point) -> None:
        whole.sales[self.states] = part.sales
        whole.scarcity_price[self.nodes] = part.scarcity_price


def split(game: Game, decisions: int) -> list[Batch]:
    """Batches of about that many decisions, as alike as possible; none if the game does not come apart."""
    limited = np.isfinite(game.caps.limit)
    if game.investment.allowed.any() or limited[:, game.caps.on_path].any():
        return []
    node = game.states.node
    may_cut = np.flatnonzero((node[1:] != node[:-1]) | ~limited[node[1:]].any(axis=1)) + 1
    size, cuts = max(decisions // len(game.routes.plant), 1), [0]
    while (following := int(np.searchsorted(may_cut, cuts[-1] + size))) < len(may_cut):
        cuts.append(int(may_cut[following]))
    groups = np.split(np.arange(game.state_count), cuts[1:])
    return [Batch(states, np.unique(node[states])) for states in groups] if len(groups) > 1 else []


def _rows(part: _Part, rows: Indices) -> _Part:
    """The part with those rows of each of its two-dimensional arrays."""
    source: Any = part
    arrays = {field.name: getattr(source, field.name) for field in fields(source)}
    return replace(source, **{name: array[rows] for name, array in arrays.items() if getattr(array, "ndim", 0) == 2})
