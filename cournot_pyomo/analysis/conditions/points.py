"""The conditions tested at points. A test can refute a condition, but cannot prove it.

Each measure is free of units and positive where its condition holds strictly; it is NaN where undefined.
"""

from functools import cached_property

import numpy as np

from cournot_pyomo.arrays import Floats, Indices
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.batches import Batch
from cournot_pyomo.economics.demand import price_slopes
from cournot_pyomo.economics.position import Point, Position, sales_ceiling
from cournot_pyomo.economics.start import default_start

#: A measure within this of zero cannot be told from it, as derivatives are taken by differences.
NOISE = 1e-5
_STEP = 1e-4
_POINTS = 24
_WORK = 2e7  # Jacobian entries over all points and states
_MOST_ROUTES = 600


def random_sales(game: Game, random: np.random.Generator) -> Floats:
    """[S, R] from a thirtieth to ten times the usual size, in even or lopsided shares, within capacity."""
    usual, routes = default_start(game).sales, game.routes
    spread = random.choice([0.3, 1.0, 2.0])
    sales = usual * 10 ** random.uniform(-1.5, 1) * random.lognormal(0, spread, usual.shape)
    return np.minimum(sales, sales_ceiling(game) / np.bincount(routes.plant)[routes.plant])


class Sample:
    """Some states of a game at seeded random points, after the equilibrium if one is given.

    Every measure is an array [point, state], with no points if the game is too large to test.
    """

    def __init__(self, whole: Game, equilibrium: Point | None, seed: int) -> None:
        routes, random = len(whole.routes.plant), np.random.default_rng(seed)
        count = int(np.clip(_WORK / (_POINTS * max(routes, len(whole.demand.names)) ** 2), 1, whole.state_count))
        self.states: Indices = np.linspace(0, whole.state_count - 1, min(count, 500)).round().astype(np.intp)
        self.game = Batch(self.states, np.unique(whole.states.node[self.states])).game(whole)
        self._open = (sales_ceiling(whole) > 0)[self.states]
        sales = [random_sales(whole, random)[self.states] for _ in range(_POINTS * (routes <= _MOST_ROUTES))]
        if equilibrium is not None and sales:
            # Differences need room on both sides of a route that is not used.
            sales.insert(0, np.maximum(equilibrium.sales, 1e-3 * default_start(whole).sales)[self.states])
        self.positions = [self._position(at) for at in sales]

    def losses_far_out(self) -> Floats:
        """Whether every route's marginal profit is negative once all sell a million times more."""
        losses = []
        for at in self.positions:
            margin = np.where(self._open, self._position(1e6 * at.sales).margin, -1.0)
            unlimited = np.isinf(sales_ceiling(self.game)) | self.game.investment.allowed.any()
            losses.append(np.where(((margin < 0) | ~unlimited).all(axis=1), 1.0, -1.0))
        return self._stacked(losses)

    def concavity(self) -> Floats:
        """The least eigenvalue of minus the Hessian of any firm's profit, as the firm perceives it."""
        owner = self.game.plants.firm[self.game.routes.plant]
        conduct, own = self.game.firms.conduct[owner], owner[:, None] == owner
        measures = []
        for at, whole in zip(self.positions, self._jacobians, strict=True):
            direct = self._jacobian(at, hold_quantity=True)
            hessian = own * (direct + conduct * (whole - direct))
            measures.append(_least_eigenvalue(hessian, _diagonal(whole)))
        return self._stacked(measures)

    def monotonicity(self) -> Floats:
        return self._stacked([_least_eigenvalue(matrix, _diagonal(matrix)) for matrix in self._jacobians])

    def dominance(self) -> Floats:
        return self._stacked([_dominance(matrix) for matrix in self._jacobians])

    def substitution(self) -> Floats:
        """The dominance of own-price effects on demand; −1 where two goods are complements."""
        demand, linked, measures = self.game.demand, self.game.demand.is_linked, []
        for at in self.positions:
            own, cross = price_slopes(demand, at.quantity)
            inverse = -own[:, :, None] * np.eye(own.shape[1])
            inverse[:, demand.link_market, demand.link_other] = -cross
            inverse = inverse[:, linked][:, :, linked]
            usable = np.asarray(np.isfinite(inverse).all(axis=(1, 2)))
            scaled = _unit_diagonal(np.where(usable[:, None, None], inverse, 0.0), _diagonal(inverse))
            direct = np.linalg.pinv(np.nan_to_num(scaled))
            complements = (direct * (1 - np.eye(linked.sum())) > 1e-9).any(axis=(1, 2))
            measures.append(np.where(usable, np.where(complements, -1.0, _dominance(direct)), np.nan))
        return self._stacked(measures)

    @cached_property
    def _jacobians(self) -> list[Floats]:
        return [self._jacobian(at) for at in self.positions]

    @np.errstate(all="ignore")
    def _jacobian(self, at: Position, *, hold_quantity: bool = False) -> Floats:
        """[S, R, R] of negative marginal profits. A closed route gets a row and column of the identity."""
        routes = at.sales.shape[1]
        matrix = np.empty((*at.sales.shape, routes))
        for route in range(routes):
            step = _STEP * at.sales * (np.arange(routes) == route)
            less, more = self._position(at.sales - step), self._position(at.sales + step)
            if hold_quantity:
                less.quantity = more.quantity = at.quantity
            change = less.margin - more.margin
            lost = step[:, [route]] < 1e-9 * at.quantity[:, [self.game.routes.market[route]]]  # in rounding
            matrix[:, :, route] = np.where(lost, np.nan, change / (2 * step[:, [route]]))
        return np.where(self._open[:, :, None] & self._open[:, None, :], matrix, np.eye(routes))

    def _position(self, sales: Floats) -> Position:
        return Position(self.game, Point.of_sales(self.game, sales))

    def _stacked(self, measures: list[Floats]) -> Floats:
        return np.array(measures).reshape(len(measures), len(self.states))


def _diagonal(matrices: Floats) -> Floats:
    return np.einsum("sii->si", matrices)


@np.errstate(all="ignore")
def _unit_diagonal(matrices: Floats, diagonal: Floats) -> Floats:
    root = np.sqrt(np.where(diagonal == 0, 1.0, np.abs(diagonal)))
    return matrices / (root[:, :, None] * root[:, None, :])


def _least_eigenvalue(matrices: Floats, diagonal: Floats) -> Floats:
    scaled = _unit_diagonal(matrices, diagonal)
    usable = np.isfinite(scaled).all(axis=(1, 2))
    scaled[~usable] = 0.0
    return np.where(usable, np.linalg.eigvalsh(scaled + scaled.transpose(0, 2, 1))[:, 0] / 2, np.nan)


def _dominance(matrices: Floats) -> Floats:
    """1 less the ratio of cross effects to own effects, under the weights that make that ratio least."""
    diagonal = _diagonal(matrices)
    cross = np.abs(_unit_diagonal(matrices, diagonal)) * (1 - np.eye(matrices.shape[1]))
    usable = np.isfinite(cross).all(axis=(1, 2))
    cross[~usable] = 0.0
    margin = 1 - np.abs(np.linalg.eigvals(cross)).max(axis=1)
    return np.where(usable, np.where((diagonal > 0).all(axis=1), margin, -1.0), np.nan)
