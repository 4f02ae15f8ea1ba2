"""Chebyshev collocation, piece by piece between the prices at which a plant starts, stops or fills up."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev

from cournot_pyomo.analysis.supply.demand_side import Market
from cournot_pyomo.analysis.supply.firm import Offer, Supplier
from cournot_pyomo.arrays import Floats

_SCAN, _SPLIT, _ROUNDS = 1024, 16, 10  # together they place a kink to 1e-15 of the range
_SAME_KINK = 1e-11  # of the range
# Where a plant with curved costs starts, supply rises like a fractional power of the price, which no
# polynomial follows well. A polynomial in a root of the price does.
_ROOTS = (1, 2, 3, 4)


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
        for parts in (_SCAN, *[_SPLIT] * _ROUNDS):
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
