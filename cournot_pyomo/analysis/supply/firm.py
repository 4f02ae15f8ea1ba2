"""A firm's supply equation, p − θ·b·S = MC(S) with b = −1/D′(p): solved at given prices, and collocated.

Arrays are [price] or [price, plant]. Marginal cost includes transport and taxes.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from cournot_pyomo.algebra.expressions import ALMOST_ZERO
from cournot_pyomo.analysis.supply.demand_side import Market, bracket
from cournot_pyomo.arrays import Floats, Indices
from cournot_pyomo.errors import UsageError
from cournot_pyomo.market.features.production import Production
from cournot_pyomo.market.features.transport import Transport

SHUT, RUNNING, FULL = range(3)
_ENDLESS = 1e9  # times the market's typical quantity counts as no limit
_SCAN = np.append(0.0, np.geomspace(1e-18, 1, 720))  # shares of a plant's capacity
_ROUNDING = 1e-13
_FIRST_SPLIT, _SPLIT, _ROUNDS = 1024, 16, 10  # together they place a kink to 1e-15 of the range
_SAME_KINK = 1e-11  # of the range
# Where a plant with curved costs starts, supply rises like a fractional power of the price, which no
# polynomial follows well. A polynomial in a root of the price does.
_ROOTS = (1, 2, 3, 4)


class Offer(NamedTuple):
    quantity: Floats  # infinite if the firm would sell without limit
    regime: Indices  # [price, plant] SHUT, RUNNING or FULL; supply is smooth while none changes


class Supplier:
    """`rising` says that no plant's marginal cost was seen to fall."""

    @np.errstate(all="ignore")
    def __init__(self, market: Market, firm: int) -> None:
        game, plants, routes = market.game, market.game[Production], market.game[Transport]
        self.name, self._conduct = game.firms.names[firm], game.firms.conduct[firm]
        ceiling = market.model.sales_ceiling[0]  # with one market, plant k has just route k
        own = np.flatnonzero((game.plants.firm == firm) & (ceiling > 0))
        self.capacity, self._endless = float(ceiling[own].sum()), _ENDLESS * market.typical_quantity
        self._most = np.minimum(ceiling[own], self._endless)
        self._base = (plants.marginal_cost + market.model.at({}).permit_cost + routes.transport_cost)[0, own]
        self._congestion = routes.transport_slope[own]
        self._slope, self._scale, self._power = (
            numbers[0, own] for numbers in (plants.cost_slope, plants.cost_scale, plants.cost_power)
        )
        self._formulas = [(k, plants.formulas[f]) for k, f in enumerate(plants.formula[0, own]) if f >= 0]
        self._scan = _SCAN[:, None] * self._most
        self._scanned_costs = costs = self._marginal_costs(self._scan)
        self.rising = not (np.diff(costs, axis=0) < -1e-12 * np.abs(costs[1:])).any()
        if len(own) > 1 and not self.rising:
            raise UsageError(
                f"Firm {self.name!r} has several plants and a marginal cost that falls, so its plants have "
                "no merit order. Give the firm one plant with its whole cost as a cost_formula, or use solve."
            )

    @np.errstate(all="ignore")
    def offer(self, price: Floats, fall: Floats) -> Offer:
        solve = self._one_plant if len(self._most) == 1 else self._merit_order
        output = solve(price, self._conduct * fall)
        quantity = np.where((output >= self._endless).any(axis=1), np.inf, output.sum(axis=1))
        return Offer(quantity, np.where(output >= self._most, FULL, np.where(output > 0, RUNNING, SHUT)))

    def bounds(self, regime: Indices) -> tuple[float, float]:
        """The least and the most that the firm sells while its plants are in that regime."""
        return float(self._most[regime == FULL].sum()), float(self._most[regime != SHUT].sum())

    @np.errstate(all="ignore")
    def residual(self, price: Floats, fall: Floats, quantity: Floats) -> Floats:
        """Marginal revenue less marginal cost; 0 where a bound or a step in cost accounts for the gap."""
        revenue = price - self._conduct * fall * quantity
        fewer, more = quantity * (1 - _ROUNDING), quantity * (1 + _ROUNDING)
        least = np.where(quantity > 0, self._firm_marginal_cost(fewer), -np.inf)
        most = np.where(more < self.capacity, self._firm_marginal_cost(more), np.inf)
        gap = revenue - np.clip(revenue, np.minimum(least, most), np.maximum(least, most))
        return np.where(np.isinf(quantity) | ((quantity == 0) & (not self.rising)), 0.0, gap)

    def _one_plant(self, price: Floats, markup_rate: Floats) -> Floats:
        """The largest output at which profit stops rising, or nothing if that makes a loss."""

        def is_past(output: Floats) -> np.ndarray:
            return ~(markup_rate * output + self._marginal_costs(output[:, None])[:, 0] < price)

        scan = self._scan[:, 0]
        gains = markup_rate[:, None] * scan + self._scanned_costs[:, 0] < price[:, None]
        last = len(scan) - 1 - gains[:, ::-1].argmax(axis=1)
        output = bracket(is_past, scan[last], scan[np.minimum(last + 1, len(scan) - 1)])[1]
        runs = gains.any(axis=1)
        if not self.rising:
            runs &= price * output >= self._variable_costs(output[:, None])[:, 0]
        return np.where(runs, output, 0.0)[:, None]

    def _merit_order(self, price: Floats, markup_rate: Floats) -> Floats:
        """Every plant runs up to the firm's marginal revenue. Plants that tie there share what is left."""

        def is_past(revenue: Floats) -> np.ndarray:
            return revenue + markup_rate * self._outputs(revenue).sum(axis=1) > price

        below, above = bracket(is_past, -np.inf, np.nextafter(price, np.inf))
        least, most = self._outputs(below), self._outputs(above)
        wanted, room = (price - below) / markup_rate - least.sum(axis=1), (most - least).sum(axis=1)
        return least + np.clip(np.nan_to_num(wanted / room), 0, 1)[:, None] * (most - least)

    def _firm_marginal_cost(self, quantity: Floats) -> Floats:
        if len(self._most) == 1:
            return self._marginal_costs(quantity[:, None])[:, 0]
        lowest = np.full(quantity.shape, -np.inf)
        return bracket(lambda cost: self._outputs(cost).sum(axis=1) > quantity, lowest, np.inf)[0]

    def _outputs(self, marginal_cost: Floats) -> Floats:
        """How far each plant runs before its marginal cost reaches that."""
        wanted = marginal_cost[:, None]
        if self._formulas or (self._congestion * (self._power != 1)).any():
            nothing = np.zeros((len(wanted), len(self._most)))
            output = bracket(lambda trial: ~(self._marginal_costs(trial) < wanted), nothing, self._most)[1]
        else:
            share = (wanted - self._base) / (self._slope + self._congestion * self._scale)
            output = np.where(share > 0, self._scale * share ** (1 / self._power), np.inf)
        return np.where(wanted > self._scanned_costs[0], np.minimum(output, self._most), 0.0)

    def _marginal_costs(self, output: Floats) -> Floats:
        cost = self._base + self._congestion * output + self._slope * (output / self._scale) ** self._power
        for plant, formula in self._formulas:
            cost[:, plant] += formula.derivative(np.maximum(output[:, plant], ALMOST_ZERO))
        return cost

    def _variable_costs(self, output: Floats) -> Floats:
        curved = self._slope * (output / self._scale) ** self._power / (self._power + 1)
        cost = output * (self._base + self._congestion * output / 2 + curved)
        for plant, formula in self._formulas:
            cost[:, plant] += formula(output[:, plant]) - formula(ALMOST_ZERO)
        return cost


@dataclass(frozen=True, eq=False)
class Piece:
    """A Chebyshev series in the `root`-th root of the distance from `low`."""

    low: float
    high: float
    root: int
    nodes: Floats
    coefficients: Floats
    least: float  # the capacity of the plants that are full
    most: float  # and of those that run at all

    def __call__(self, price: Floats) -> Floats:
        share = np.clip((price - self.low) / (self.high - self.low), 0, 1)
        series = chebyshev.chebval(2 * share ** (1 / self.root) - 1, self.coefficients)
        return np.asarray(np.clip(series, self.least, self.most), dtype=float)


class Fit:
    """One firm's collocated supply on [low, high], with `count` nodes on each smooth piece."""

    def __init__(self, market: Market, supplier: Supplier, low: float, high: float, count: int) -> None:
        self.market, self.supplier = market, supplier
        self.kinks = self._find_kinks(low, high)
        self.pieces = [
            self._best_piece(start, end, count, _ROOTS if start > low else (1,))
            for start, end in pairwise([low, *self.kinks.tolist(), high])
        ]

    def __call__(self, price: Floats) -> Floats:
        quantity, number = np.zeros(price.shape), np.searchsorted(self.kinks, price)
        for piece in np.unique(number).tolist():
            quantity[number == piece] = self.pieces[piece](price[number == piece])
        return quantity

    def residual(self, price: Floats) -> Floats:
        return self.supplier.residual(price, self.market.fall(price), self(price))

    def _offer(self, price: Floats) -> Offer:
        return self.supplier.offer(price, self.market.fall(price))

    def _find_kinks(self, low: float, high: float) -> Floats:
        starts, ends = np.array([low]), np.array([high])
        for parts in (_FIRST_SPLIT, *[_SPLIT] * _ROUNDS):
            if not len(starts):
                break
            grid = np.linspace(starts, ends, parts + 1, axis=1)
            regime = self._offer(grid.ravel()).regime.reshape(*grid.shape, -1)
            changes = (regime[:, 1:] != regime[:, :-1]).any(axis=2)
            starts, ends = grid[:, :-1][changes], grid[:, 1:][changes]
        apart = _SAME_KINK * (high - low)
        return starts[(np.diff(starts, prepend=low) > apart) & (high - starts > apart)]

    def _best_piece(self, low: float, high: float, count: int, roots: tuple[int, ...]) -> Piece:
        """With as many nodes as coefficients the equations decouple: solve at each node, then interpolate."""
        nodes, between = chebyshev.chebpts1(count), np.linspace(low, high, 41)[1:-1]
        prices = np.array([low + (high - low) * ((nodes + 1) / 2) ** root for root in roots])
        solved, regime = self._offer(np.append(prices, between))
        bounds = self.supplier.bounds(regime[-len(between) // 2])
        values, exact = solved[: prices.size].reshape(prices.shape), solved[prices.size :]
        if (exact == exact[0]).all():  # shut, full or unlimited
            return Piece(low, high, 1, prices[0], exact[:1], exact[0], exact[0])
        pieces = [
            Piece(low, high, root, at, chebyshev.chebfit(nodes, value, count - 1), *bounds)
            for root, at, value in zip(roots, prices, values, strict=True)
        ]
        # A root has to be clearly better, so that rounding does not choose it.
        errors = [np.abs(piece(between) - exact).max() + 1e-14 * piece.root * exact.max() for piece in pieces]
        return pieces[int(np.argmin(errors))]
