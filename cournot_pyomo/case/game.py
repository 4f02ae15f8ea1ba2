"""A case resolved to read-only arrays: every default filled in and every override applied.

Shapes use S states, N nodes, P plants, M markets, R routes, F firms and C caps. An array that does not vary
by state may be a broadcast view, so nothing here is ever written to.
"""

from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import SupportsIndex

import numpy as np

from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Floats, Indices, Mask, members

Names = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Tree:
    """The nodes, in the user's order. A case without a `nodes` table has one, and `named` is false."""

    names: Names
    named: bool
    parent: Indices  # -1 at a root
    probability: Floats  # given the parent
    discount: Floats
    duration: Floats

    @cached_property
    def levels(self) -> list[Indices]:
        """The nodes at each depth, from the root down."""
        children: list[list[int]] = [[] for _ in range(len(self.names) + 1)]
        for node, parent in enumerate(self.parent.tolist()):
            children[parent].append(node)
        levels, level = [], children[-1]
        while level:
            levels.append(np.array(level))
            level = [child for node in level for child in children[node]]
        return levels

    @cached_property
    def depth(self) -> Indices:
        depth = np.zeros(len(self.names), dtype=np.intp)
        for number, level in enumerate(self.levels):
            depth[level] = number
        return depth

    @cached_property
    def is_leaf(self) -> Mask:
        return np.bincount(self.parent[self.parent >= 0], minlength=len(self.names)) == 0

    @cached_property
    def unconditional_probability(self) -> Floats:
        probability = np.array(self.probability)
        for level in self.levels[1:]:
            probability[level] *= probability[self.parent[level]]
        return probability

    @cached_property
    def weight(self) -> Floats:
        """What one unit of a node's money is worth at the root."""
        return self.unconditional_probability * self.discount

    @cached_property
    def worth_to_parent(self) -> Floats:
        """What one unit of a node's money is worth at its parent."""
        return self.probability * self.discount / np.where(self.parent >= 0, self.discount[self.parent], 1.0)

    def ancestor(self, levels_up: int) -> Indices:
        """Each node's ancestor that many levels up: itself for 0, and -1 where there is none."""
        return self._climb(levels_up)[0]

    def worth_to_ancestor(self, levels_up: int) -> Floats:
        """What one unit of a node's money is worth at that ancestor, where there is one."""
        return self._climb(levels_up)[1]

    def _climb(self, levels_up: int) -> tuple[Indices, Floats]:
        found, worth = np.arange(len(self.names)), np.ones(len(self.names))
        step, step_worth = self.parent, self.worth_to_parent
        while levels_up:  # by doubling, so that a long lead time on a long chain stays cheap
            if levels_up & 1:
                found, worth = np.where(found >= 0, step[found], -1), worth * step_worth[found]
            step, step_worth = (
                np.where(step >= 0, step[step], -1),
                np.where(step >= 0, step_worth * step_worth[step], 0),
            )
            levels_up >>= 1
        return found, worth


@dataclass(frozen=True, eq=False)
class States:
    """Every (trading node, period), node by node. Without a `periods` table `periods_named` is false."""

    period_names: Names
    periods_named: bool
    node: Indices  # [S]
    period: Indices  # [S]
    duration: Floats  # [S] node duration × period duration


class Curve(IntEnum):
    LINEAR = 0
    ISOELASTIC = 1
    FORMULA = 2


@dataclass(frozen=True, eq=False)
class Demand:
    """Inverse demand; a system given by cross elasticities has already been inverted.

    A market's own curve is `intercept − slope·Q`, `reference_price·(Q/reference_quantity)^exponent`, or its
    formula. Each link then lowers that price by `effect·Q_other` or, if it is a power link, multiplies it
    by `(Q_other/reference_quantity_other)^effect`. A curve given by `scale` has reference price 1. Numbers
    that a market's curve does not use are 0, or 1 for the reference point.
    """

    names: Names
    curve: Indices  # [M] of Curve
    intercept: Floats  # [S, M]
    slope: Floats  # [S, M]
    reference_price: Floats  # [S, M]
    reference_quantity: Floats  # [S, M]
    exponent: Floats  # [S, M] −1/elasticity for a market on its own
    formulas: tuple[Formula | None, ...]  # [M]
    link_market: Indices  # [L] whose price moves
    link_other: Indices  # [L] whose quantity moves it
    link_is_power: Mask  # [L]
    link_effect: Floats  # [S, L]

    @property
    def is_linked(self) -> Mask:
        """[M]"""
        return np.isin(np.arange(len(self.names)), np.append(self.link_market, self.link_other))

    def formula(self, market: SupportsIndex) -> Formula:
        formula = self.formulas[market]
        assert formula is not None, "only for a market whose curve is FORMULA"
        return formula


@dataclass(frozen=True, eq=False)
class Firms:
    """Every owner of a plant, in order of first appearance in `plants`."""

    names: Names
    conduct: Floats  # [F]


@dataclass(frozen=True, eq=False)
class Plants:
    """Production. `cost_power` exceeds −1, is never 0, and is 1 wherever `cost_slope` is 0."""

    names: Names
    firm: Indices  # [P]
    marginal_cost: Floats  # [S, P]
    cost_slope: Floats  # [S, P]
    cost_scale: Floats  # [S, P]
    cost_power: Floats  # [S, P]
    formulas: tuple[Formula, ...]  # the distinct cost formulas
    formula: Indices  # [S, P] position in `formulas`, or -1
    capacity: Floats  # [S, P] what is left of the root's capacity; if unlimited inf, or 0 when unavailable
    availability: Floats  # [S, P]


@dataclass(frozen=True, eq=False)
class Routes:
    """Every (plant, market) open to trade, listed or implied, plant by plant. Each plant has at least one."""

    plant: Indices  # [R]
    market: Indices  # [R]
    transport_cost: Floats  # [R]
    transport_slope: Floats  # [R]
    capacity: Floats  # [R] inf if unlimited


@dataclass(frozen=True, eq=False)
class Caps:
    names: Names
    on_path: Mask  # [C]
    limit: Floats  # [N, C] inf if none; a path's limit stands at its leaf, a node's only if it trades
    tax: Floats  # [S, C]
    emitter_cap: Indices  # [E] one entry per row of `emissions`
    emitter_plant: Indices  # [E]
    rate: Floats  # [E]


@dataclass(frozen=True, eq=False)
class Investment:
    allowed: Mask  # [N, P] has an investment cost here, and a node `lead_time` levels further down
    cost: Floats  # [N, P] 0 where not allowed
    slope: Floats  # [N, P]
    limit: Floats  # [N, P] inf if unlimited
    lead_time: Indices  # [P]
    depreciation: Floats  # [P]
    salvage_value: Floats  # [P] 0 for a plant of unlimited capacity
    existing: Floats  # [N, P] what is left of the root's capacity


@dataclass(frozen=True, eq=False)
class Sellers:
    """The K distinct (firm, market) pairs, and the X ways in which a link moves a seller's price."""

    firm: Indices  # [K]
    market: Indices  # [K]
    of_route: Indices  # [R]
    linked: Indices  # [X] the seller whose price moves
    link: Indices  # [X]
    linked_other: Indices  # [X] the same firm as a seller in the link's other market, or -1


@dataclass(frozen=True, eq=False)
class Game:
    tree: Tree
    states: States
    demand: Demand
    firms: Firms
    plants: Plants
    routes: Routes
    caps: Caps
    investment: Investment

    @cached_property
    def weight(self) -> Floats:
        """[S] probability × discount × duration."""
        return self.tree.weight[self.states.node] * self.states.duration

    @cached_property
    def expected_duration(self) -> Floats:
        """[S] the weight of a state in time and in physical amounts, which are not discounted."""
        return self.tree.unconditional_probability[self.states.node] * self.states.duration

    @cached_property
    def sellers(self) -> Sellers:
        markets = len(self.demand.names)
        codes, of_route = np.unique(
            self.plants.firm[self.routes.plant] * markets + self.routes.market, return_inverse=True
        )
        firm, market = np.divmod(codes, markets)
        in_market = members(market, markets) if len(self.demand.link_market) else []
        moved = [(seller, link) for link, m in enumerate(self.demand.link_market.tolist()) for seller in in_market[m]]
        linked, link = np.array(moved, dtype=np.intp).reshape(-1, 2).T
        wanted = firm[linked] * markets + self.demand.link_other[link]
        nearest = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
        return Sellers(firm, market, of_route, linked, link, np.where(codes[nearest] == wanted, nearest, -1))

    @cached_property
    def decided_at(self) -> Indices:
        """[N, P] the node whose investment starts to serve at this one, or -1."""
        decided = np.full(self.investment.allowed.shape, -1)
        for lead, plants in self._investors_by_lead_time():
            ancestor = self.tree.ancestor(lead)[:, None]
            decided[:, plants] = np.where((ancestor >= 0) & self.investment.allowed[ancestor, plants], ancestor, -1)
        return decided

    @cached_property
    def worth_when_decided(self) -> Floats:
        """[N, P] what one unit of this node's money is worth at `decided_at`."""
        worth = np.zeros(self.investment.allowed.shape)
        for lead, plants in self._investors_by_lead_time():
            worth[:, plants] = self.tree.worth_to_ancestor(lead)[:, None]
        return worth

    def _investors_by_lead_time(self) -> list[tuple[int, Indices]]:
        invests, lead_time = self.investment.allowed.any(axis=0), self.investment.lead_time
        return [(lead, np.flatnonzero(invests & (lead_time == lead))) for lead in set(lead_time[invests].tolist())]

    @property
    def state_count(self) -> int:
        return len(self.states.node)

    @property
    def decision_count(self) -> int:
        """How many sales and investments the firms choose: the size of the game."""
        return self.state_count * len(self.routes.plant) + int(self.investment.allowed.sum())

    def state_key(self, state: int) -> Names:
        """A state's node and period by name, each only if the case has that table."""
        node = (self.tree.names[self.states.node[state]],) if self.tree.named else ()
        period = (self.states.period_names[self.states.period[state]],) if self.states.periods_named else ()
        return node + period
