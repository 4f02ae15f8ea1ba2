"""What some firms may choose, as one scaled vector with bounds and linear constraints.

The vector holds their sales and investments, and then totals of those, which keep second derivatives sparse.
"""

from typing import Any

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices, Mask, sum_by
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point, Position, built_capacity, sales_ceiling

# How far a firm may go, in multiples of its market's size. A price taker's profit can be linear, where a
# long reach would only magnify rounding.
_REACH, _PRICE_TAKER_REACH = 1e3, 10.0


class Choices:
    """`sales`, `output`, `firm_sales`, `investment` and `built` give positions in the vector, or -1.

    Entry k of the vector, times `unit[k]`, is the quantity in the case's own units. If `sharing`, the firms
    must together keep within the caps' limits.
    """

    def __init__(self, game: Game, firms: Mask, market_size: Floats, *, sharing: bool = False) -> None:
        self.game, self.firms = game, firms
        routes, sellers = game.routes, game.sellers
        self.plants = firms[game.plants.firm]
        self.unit = np.empty(0)
        self._entries: list[tuple[Indices, Indices, Floats]] = []
        self.row_lower, self.row_upper = np.empty(0), np.empty(0)

        ceiling, size = sales_ceiling(game), market_size[:, routes.market]
        reach = size * np.where(game.firms.conduct[game.plants.firm[routes.plant]] > 0, _REACH, _PRICE_TAKER_REACH)
        self._most_sales = np.minimum(ceiling, reach)
        share = size / np.bincount(routes.market)[routes.market]
        self.sales_unit = np.where(ceiling > 0, np.minimum(share, ceiling), share)
        self.sales = self.add_variables(self.plants[routes.plant], self.sales_unit)
        self.firm_sales = self._totals(sellers.of_route, firms[sellers.firm])
        self.output = self._totals(routes.plant, self.plants)

        invests = game.investment.allowed & self.plants
        plant_size = sum_by(size, routes.plant, len(self.plants)).max(axis=0)
        self._most_investment = np.where(invests, np.minimum(game.investment.limit, _REACH * plant_size), 0.0)
        plant_unit = sum_by(self.sales_unit, routes.plant, len(self.plants)).max(axis=0)
        self.investment = self.add_variables(invests, np.broadcast_to(plant_unit, invests.shape))
        self.built = self.add_variables(invests.any(axis=0), np.broadcast_to(plant_unit, invests.shape))
        self._carry_capacity_down()
        self.capacity_rows = self._limit_output()
        self.emitted, self.emission_rows = self._count_emissions(np.isfinite(game.caps.limit).any(axis=0) & sharing)

    def add_variables(self, where: Any, unit: Floats) -> Indices:
        where = np.broadcast_to(where, unit.shape)
        positions = np.full(unit.shape, -1)
        positions[where] = len(self.unit) + np.arange(where.sum())
        self.unit = np.append(self.unit, unit[where])
        return positions

    def add_rows(self, where: Mask, lower: Any, upper: Any) -> Indices:
        """New constraints `lower <= Σ terms <= upper`, still without terms."""
        rows = np.full(where.shape, -1)
        rows[where] = len(self.row_lower) + np.arange(where.sum())
        self.row_lower = np.append(self.row_lower, np.broadcast_to(lower, where.shape)[where])
        self.row_upper = np.append(self.row_upper, np.broadcast_to(upper, where.shape)[where])
        return rows

    def add_terms(self, rows: Indices, positions: Indices, coefficients: Any) -> None:
        rows, positions, coefficients = np.broadcast_arrays(rows, positions, coefficients)
        present = (rows >= 0) & (positions >= 0)
        self._entries.append((rows[present], positions[present], coefficients[present] * self.unit[positions[present]]))

    def constraint_matrix(self) -> tuple[Any, Floats]:
        """The constraints on the scaled vector with their largest coefficient 1, and each one's divisor."""
        rows, positions, values = (np.concatenate(parts) for parts in zip(*self._entries, strict=True))
        size = np.zeros(len(self.row_lower))
        np.maximum.at(size, rows, np.abs(values))
        size[size == 0] = 1.0
        return sparse.csc_matrix((values / size[rows], (rows, positions)), shape=(len(size), len(self.unit))), size

    def bounds(self, point: Point, held_sales: Mask, held_investment: Mask) -> tuple[Floats, Floats, Floats]:
        """Lower and upper bounds on the vector, and the constraints' upper limits, with some choices held."""
        game = self.game
        most_investment = np.where(held_investment, point.investment, self._most_investment)
        capacity = game.plants.capacity + built_capacity(game, most_investment)[game.states.node]
        available = game.plants.availability * capacity
        most_sales = np.where(held_sales, point.sales, np.minimum(self._most_sales, available[:, game.routes.plant]))
        lower, upper = np.full(len(self.unit), -np.inf), np.full(len(self.unit), np.inf)
        self._put(lower, self.sales, np.where(held_sales, point.sales, 0.0))
        self._put(lower, self.investment, np.where(held_investment, point.investment, 0.0))
        self._put(upper, self.sales, most_sales)
        self._put(upper, self.investment, most_investment)
        self._put(upper, self.emitted, game.caps.limit)
        # A limit of zero is already kept by the bounds, and as a constraint it would leave no interior.
        row_upper = self.row_upper.copy()
        row_upper[self.capacity_rows[(self.capacity_rows >= 0) & (available == 0)]] = np.inf
        return lower, upper, row_upper

    def vector(self, point: Point) -> Floats:
        at, z = Position(self.game, point), np.zeros(len(self.unit))
        for name in ("firm_sales", "output", "sales", "investment", "built"):
            self._put(z, getattr(self, name), getattr(at, name))
        if (self.emitted >= 0).any():
            self._put(z, self.emitted, np.where(self.game.caps.on_path, at.cumulative_emissions, at.emissions))
        return z

    def point(self, z: Floats, others: Point) -> Point:
        """The choices in z, cut back to capacity where rounding exceeds it, beside the other firms'."""
        amounts = np.append(np.maximum(z * self.unit, 0.0), 0.0)
        sales = np.where(self.sales >= 0, amounts[self.sales], others.sales)
        investment = np.where(self.investment >= 0, amounts[self.investment], others.investment)
        at = Position(self.game, Point(sales, investment, others.scarcity_price))
        over = self.plants & (at.output > at.available)
        allowed = np.divide(at.available, at.output, out=np.ones(over.shape), where=over)
        return Point(sales * allowed[:, self.game.routes.plant], investment, others.scarcity_price)

    def _put(self, z: Floats, positions: Indices, amounts: Floats) -> None:
        present = positions >= 0
        z[positions[present]] = amounts[present] / self.unit[positions[present]]

    def _totals(self, group: Indices, wanted: Mask) -> Indices:
        """Each group's total of sales: a new variable, unless the group has just one route."""
        several = np.bincount(group) > 1
        totals = self.add_variables(wanted & several, sum_by(self.sales_unit, group, len(wanted)))
        rows = self.add_rows(totals >= 0, 0.0, 0.0)
        self.add_terms(rows, totals, -1.0)
        self.add_terms(rows[:, group], self.sales, 1.0)
        totals[:, group[~several[group]]] = self.sales[:, ~several[group]]
        return totals

    def _carry_capacity_down(self) -> None:
        game = self.game
        rows, parent = self.add_rows(self.built >= 0, 0.0, 0.0), game.tree.parent
        arriving = np.take_along_axis(self.investment, game.decided_at, axis=0)
        self.add_terms(rows, self.built, -1.0)
        self.add_terms(rows[parent >= 0], self.built[parent[parent >= 0]], 1 - game.investment.depreciation)
        self.add_terms(rows, np.where(game.decided_at >= 0, arriving, -1), 1.0)

    def _limit_output(self) -> Indices:
        plants, built = self.game.plants, self.built[self.game.states.node]
        needed = self.plants & np.isfinite(plants.capacity) & ((np.bincount(self.game.routes.plant) > 1) | (built >= 0))
        rows = self.add_rows(needed, -np.inf, plants.availability * plants.capacity)
        self.add_terms(rows, self.output, 1.0)
        self.add_terms(rows, built, -plants.availability)
        return rows

    def _count_emissions(self, limited: Any) -> tuple[Indices, Indices]:
        """[N, C] a variable for what counts against each node's limit, and the row that defines it."""
        game, caps, parent = self.game, self.game.caps, self.game.tree.parent
        per_output = game.states.duration[:, None] * caps.rate
        output = self.output[:, caps.emitter_plant]
        usual = sum_by(np.abs(per_output) * np.append(self.unit, 0.0)[output], caps.emitter_cap, len(limited))
        unit = np.where(usual.any(axis=0), usual.max(axis=0), 1.0)
        emitted = self.add_variables(limited, np.broadcast_to(unit, caps.limit.shape))
        rows = self.add_rows(emitted >= 0, 0.0, 0.0)
        self.add_terms(rows, emitted, -1.0)
        self.add_terms(rows[parent >= 0], np.where(caps.on_path, emitted[parent[parent >= 0]], -1), 1.0)
        self.add_terms(rows[game.states.node][:, caps.emitter_cap], output, per_output)
        return emitted, rows
