"""A point of the game, and everything that follows from it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cournot_pyomo.arrays import Floats, Mask, sum_by
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.costs import marginal_costs
from cournot_pyomo.economics.demand import price_slopes, prices


@dataclass(frozen=True, eq=False)
class Point:
    """The firms' decisions and the permit markets' prices."""

    sales: Floats  # [S, R]
    investment: Floats  # [N, P]
    scarcity_price: Floats  # [N, C] the permit price less the tax
    #: [S, P] Needed only where a plant's and a route's capacity bind together, so that margins do not fix it.
    stated_rent: Floats | None = None

    @classmethod
    def of_sales(cls, game: Game, sales: Floats) -> "Point":
        return cls(sales, np.zeros(game.investment.allowed.shape), np.zeros(game.caps.limit.shape))

    def fits(self, game: Game) -> bool:
        shapes = ((game.state_count, len(game.routes.plant)), game.investment.allowed.shape, game.caps.limit.shape)
        return (self.sales.shape, self.investment.shape, self.scarcity_price.shape) == shapes

    def with_choices_of(self, firms: Mask, other: "Point", game: Game) -> "Point":
        """This point, but for the sales and investments that those firms make in the other."""
        plants = firms[game.plants.firm]
        sales = np.where(plants[game.routes.plant], other.sales, self.sales)
        return Point(sales, np.where(plants, other.investment, self.investment), self.scarcity_price)


class Position:
    """Totals, prices and rents at a point, each in its own node's money and per unit of duration.

    A capacity counts as used up when less than the share `slack` of it is left.
    """

    def __init__(self, game: Game, point: Point, slack: float = 1e-9) -> None:
        self.game, self.point, self._slack = game, point, slack
        self.sales, self.investment = point.sales, point.investment

    @cached_property
    def output(self) -> Floats:
        """[S, P]"""
        return sum_by(self.sales, self.game.routes.plant, len(self.game.plants.names))

    @cached_property
    def firm_sales(self) -> Floats:
        """[S, K]"""
        return sum_by(self.sales, self.game.sellers.of_route, len(self.game.sellers.firm))

    @cached_property
    def quantity(self) -> Floats:
        """[S, M]"""
        return sum_by(self.firm_sales, self.game.sellers.market, len(self.game.demand.names))

    @cached_property
    def price(self) -> Floats:
        """[S, M]"""
        return prices(self.game.demand, self.quantity)

    @cached_property
    @np.errstate(all="ignore")
    def markup(self) -> Floats:
        """[S, K] price less marginal revenue: −θ·Σ_k sales(f, k)·∂P_k/∂Q_j."""
        sellers, sold = self.game.sellers, self.firm_sales
        own, cross = price_slopes(self.game.demand, self.quantity)
        effect = np.where(sold == 0, 0.0, sold * own[:, sellers.market])
        inside = sellers.linked_other >= 0
        on_others = sold[:, sellers.linked[inside]] * cross[:, sellers.link[inside]]
        effect += sum_by(on_others, sellers.linked_other[inside], len(sellers.firm))
        return 0.0 - self.game.firms.conduct[sellers.firm] * effect

    @cached_property
    def marginal_cost(self) -> Floats:
        """[S, P]"""
        return marginal_costs(self.game.plants, self.output)

    @cached_property
    def marginal_transport_cost(self) -> Floats:
        """[S, R]"""
        return self.game.routes.transport_cost + self.game.routes.transport_slope * self.sales

    @cached_property
    def scarcity_price(self) -> Floats:
        """[N, C] as given, and on a path cap's non-trading inner nodes what their children imply."""
        tree, price = self.game.tree, np.array(self.point.scarcity_price)
        implied = ((tree.duration == 0) & ~tree.is_leaf)[:, None] & self.game.caps.on_path
        if implied.any():
            price[implied] = 0.0
            for level in reversed(tree.levels[1:]):
                passed_up = tree.worth_to_parent[level, None] * price[level] * implied[tree.parent[level]]
                np.add.at(price, tree.parent[level], passed_up)
        return price

    @cached_property
    def permit_price(self) -> Floats:
        """[S, C] tax plus scarcity price."""
        return self.game.caps.tax + self.scarcity_price[self.game.states.node]

    @cached_property
    def permit_cost(self) -> Floats:
        """[S, P] taxes and permits per unit of output."""
        caps = self.game.caps
        return sum_by(
            caps.rate * self.permit_price[:, caps.emitter_cap], caps.emitter_plant, len(self.game.plants.names)
        )

    @cached_property
    def emission_rate(self) -> Floats:
        """[S, C] per unit of duration."""
        caps = self.game.caps
        return sum_by(caps.rate * self.output[:, caps.emitter_plant], caps.emitter_cap, len(caps.names))

    @cached_property
    def emissions(self) -> Floats:
        """[N, C] over the node's whole duration."""
        return self._by_node(self.emission_rate)

    @cached_property
    def cumulative_emissions(self) -> Floats:
        """[N, C] from the root to this node."""
        return accumulate_down(self.game, self.emissions, 1.0)

    @cached_property
    def built(self) -> Floats:
        """[N, P] new capacity in service."""
        return built_capacity(self.game, self.investment)

    @cached_property
    def capacity(self) -> Floats:
        """[S, P] installed, before availability."""
        return self.game.plants.capacity + self.built[self.game.states.node]

    @cached_property
    def available(self) -> Floats:
        """[S, P]"""
        return self.game.plants.availability * self.capacity

    @cached_property
    @np.errstate(invalid="ignore")
    def margin(self) -> Floats:
        """[S, R] marginal revenue less every marginal cost but rents."""
        routes = self.game.routes
        revenue = self.price[:, routes.market] - self.markup[:, self.game.sellers.of_route]
        return revenue - (self.marginal_cost + self.permit_cost)[:, routes.plant] - self.marginal_transport_cost

    @cached_property
    def capacity_rent(self) -> Floats:
        """[S, P] what one more unit of available capacity would earn."""
        first_routes = np.searchsorted(self.game.routes.plant, np.arange(len(self.game.plants.names)))
        rent = np.maximum.reduceat(np.where(self._route_full, 0.0, self._positive_margin), first_routes, axis=1)
        if self.point.stated_rent is not None:
            kinked = np.logical_or.reduceat(self._route_full, first_routes, axis=1)
            kinked &= self.built[self.game.states.node] > 0
            rent = np.where(kinked, np.maximum(rent, self.point.stated_rent), rent)
        return np.where(self.output >= (1 - self._slack) * self.available, rent, 0.0)

    @cached_property
    def route_rent(self) -> Floats:
        """[S, R]"""
        beyond_plant = self._positive_margin - self.capacity_rent[:, self.game.routes.plant]
        return np.where(self._route_full, np.maximum(beyond_plant, 0.0), 0.0)

    @cached_property
    def capacity_value(self) -> Floats:
        """[N, P] what a unit of capacity in service earns from this node on."""
        return capacity_values(self.game, self._by_node(self.game.plants.availability * self.capacity_rent))

    @cached_property
    def _route_full(self) -> Mask:
        return self.sales >= (1 - self._slack) * self.game.routes.capacity

    @property
    def _positive_margin(self) -> Floats:
        return np.where(np.isfinite(self.margin) & (self.margin > 0), self.margin, 0.0)

    def _by_node(self, rates: Floats) -> Floats:
        states = self.game.states
        return sum_by(rates.T * states.duration, states.node, len(self.game.tree.names)).T.copy()


def built_capacity(game: Game, investment: Floats) -> Floats:
    """[N, P] what the given investment leaves in service at each node."""
    if not game.investment.allowed.any():
        return np.zeros(investment.shape)
    arriving = np.where(game.decided_at >= 0, np.take_along_axis(investment, game.decided_at, axis=0), 0.0)
    return accumulate_down(game, arriving, 1 - game.investment.depreciation)


def capacity_values(game: Game, rents: Floats) -> Floats:
    """[N, P] each node's rents plus the expected present value of later ones and of salvage."""
    tree, investment = game.tree, game.investment
    value = rents + tree.is_leaf[:, None] * investment.salvage_value
    for level in reversed(tree.levels[1:]):
        surviving = (1 - investment.depreciation) * value[level]
        np.add.at(value, tree.parent[level], tree.worth_to_parent[level, None] * surviving)
    return value


def accumulate_down(game: Game, additions: Floats, kept: Floats | float) -> Floats:
    """Each node's additions plus the share `kept` of its parent's total."""
    totals = np.array(additions, dtype=float)
    for level in game.tree.levels[1:]:
        totals[level] += kept * totals[game.tree.parent[level]]
    return totals


def sales_ceiling(game: Game) -> Floats:
    """[S, R] the most that each route could carry, whatever is built; may be infinite."""
    most = np.where(game.investment.allowed, np.minimum(game.investment.limit, 1e200), 0.0)
    capacity = game.plants.capacity + built_capacity(game, most)[game.states.node]
    ceiling = np.minimum((game.plants.availability * capacity)[:, game.routes.plant], game.routes.capacity)
    return np.where(ceiling < 1e100, ceiling, np.inf)
