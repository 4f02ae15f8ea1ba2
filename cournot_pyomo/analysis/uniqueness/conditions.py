"""The conditions for uniqueness: what the form of demand and costs proves, and tests at points.

Each measure is free of units and positive where its condition holds strictly; it is NaN where undefined.
"""

from functools import cached_property

import numpy as np

from cournot_pyomo.algebra.direct import accumulated
from cournot_pyomo.arrays import Floats, Indices, Mask, sum_by
from cournot_pyomo.market.feature import concave_profits, least_costs, state_model
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.demand.curves import Curve
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.features.production import Production
from cournot_pyomo.market.features.transport import Transport
from cournot_pyomo.market.game import Firms, Game
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.start import default_start

_CLEARLY = 1e-9  # an eigenvalue of a matrix with unit diagonal must exceed this to count as positive
_LARGEST_EIGENPROBLEM = 1e7  # entries, over all states
#: A measure within this of zero is not told from it.
NOISE = 1e-5
_POINTS = 24
_WORK = 2e7  # Jacobian entries over all points and states
_MOST_ROUTES = 600


def convex_costs(game: Game) -> bool:
    # A price taker's profit is concave exactly when its costs are convex.
    return bool(concave_profits(game.with_arrays(Firms, conduct=np.zeros(len(game.firms.names)))).all())


def constant_jacobian(game: Game) -> bool:
    plants = game[Production]
    return bool((game[Demand].curve == Curve.LINEAR).all() and (plants.cost_power == 1).all()) and not plants.formulas


def bounded_routes(model: Model) -> Mask:
    """[S, R] where a capacity, or a price that falls below cost, limits sales whatever others do."""
    game = model.game
    demand, plants, routes = game[Demand], game[Production], game.routes
    capped = np.isfinite(model.sales_ceiling)
    if (demand.cross_effect[:, ~demand.link_is_power] < 0).any() or (game[Caps].emission_rate < 0).any():
        return capped  # complements, or permits that are earned, can pay for any output
    least = least_costs(game)
    endless_cost = ((plants.cost_slope > 0) & (plants.cost_power > 0))[:, routes.plant] | (
        game[Transport].transport_slope > 0
    )
    linear = (demand.curve == Curve.LINEAR)[routes.market]
    fading = ((demand.curve == Curve.ISOELASTIC) & ~game[Demand].is_linked)[routes.market]
    overtaken = (linear & (demand.slope[:, routes.market] > 0)) | (fading & (least > 0))
    return capped | (np.isfinite(least) & (overtaken | ((linear | fading) & endless_cost)))


def strictly_monotone(game: Game) -> bool:
    """Whether (x − y)·(f(x) − f(y)) ≥ 0 for marginal losses f, and > 0 if a market's quantity differs.

    Convex costs add a semidefinite term. Linear markets with slopes B add dQ·B·dQ + Σ θ·d·B·d over firms'
    changes d. An isoelastic market of elasticity e adds −P′·(Σ θ·d² + dQ² − (1 + 1/e)·dQ·Σ θ·share·d),
    which is least when one firm has the whole market, and is then positive if θ·(1 + 1/e)² < 4.
    """
    demand, sellers = game[Demand], game.sellers
    isoelastic = demand.curve == Curve.ISOELASTIC
    if (demand.curve == Curve.FORMULA).any() or (isoelastic & game[Demand].is_linked).any():
        return False
    bend = game.firms.conduct[sellers.firm] * (1 - demand.exponent[:, sellers.market]) ** 2
    return convex_costs(game) and bool((bend < 4)[:, isoelastic[sellers.market]].all()) and _definite_slopes(game)


def falling_shares(game: Game) -> bool:
    """Whether each market stands alone and every firm's share of it falls as its quantity rises.

    Shares add up to 1, so that leaves one quantity. Under any constant elasticity e, a share solves
    P·(1 − θ·share/e) = marginal cost, which makes it fall provided that marginal cost is positive and rising.
    """
    demand, routes = game[Demand], game.routes
    shared = np.bincount(routes.plant).max() > 1 or len(demand.link_market)
    coupled = shared or game[Investment].in_use(game) or game[Caps].limited.any()
    least, rises = least_costs(game), game[Production].cost_slope[:, routes.plant] > 0
    positive = (least > 0) | ((least == 0) & rises)
    curve = demand.curve[routes.market]
    falls = np.where(curve == Curve.LINEAR, demand.slope[:, routes.market] > 0, (curve == Curve.ISOELASTIC) & positive)
    return not coupled and convex_costs(game) and bool(falls.all())


def output_is_determined(game: Game) -> bool:
    """Given unique prices: whether each plant's output is unique too."""
    plants, sellers = game.plants, game.sellers
    alone = (np.bincount(sellers.of_route) == 1) & (game.firms.conduct[sellers.firm] > 0)
    pinned = alone[sellers.of_route] | (game[Transport].transport_slope > 0)
    all_routes_pinned = sum_by(~pinned, game.routes.plant, len(plants.names)) == 0
    return bool(((game[Production].cost_slope != 0) | all_routes_pinned).all())


def _definite_slopes(game: Game) -> bool:
    """Whether the linear markets' matrix of slopes is positive definite in every state."""
    demand, markets = game[Demand], len(game.markets.names)
    slope = np.where(demand.curve == Curve.LINEAR, demand.slope, 1.0)
    if (slope <= 0).any():
        return False
    rows, columns = demand.link_market, demand.link_other
    effect = demand.cross_effect / np.sqrt(slope[:, rows] * slope[:, columns])
    if (sum_by(np.abs(effect), rows, markets) + sum_by(np.abs(effect), columns, markets) < 2 - _CLEARLY).all():
        return True
    if game.state_count * markets**2 > _LARGEST_EIGENPROBLEM:
        return False
    matrix = np.tile(np.eye(markets), (game.state_count, 1, 1))
    matrix[:, rows, columns] = effect
    return bool(np.linalg.eigvalsh(matrix + matrix.transpose(0, 2, 1)).min() > _CLEARLY)


def random_sales(model: Model, random: np.random.Generator) -> Floats:
    """[S, R] from a thirtieth to ten times the usual size, in even or lopsided shares, within capacity."""
    usual, routes = default_start(model)["sales"], model.game.routes
    spread = random.choice([0.3, 1.0, 2.0])
    sales = usual * 10 ** random.uniform(-1.5, 1) * random.lognormal(0, spread, usual.shape)
    return np.minimum(sales, model.sales_ceiling / np.bincount(routes.plant)[routes.plant])


class Sample:
    """Some states of a game at seeded random points, after the equilibrium's sales if they are given.

    Every measure is an array [point, state], with no points if the game is too large to test.
    """

    def __init__(self, model: Model, equilibrium: Floats | None, seed: int) -> None:
        whole = model.game
        routes, random = len(whole.routes.plant), np.random.default_rng(seed)
        count = int(np.clip(_WORK / (_POINTS * max(routes, len(whole.markets.names)) ** 2), 1, whole.state_count))
        self.states: Indices = np.linspace(0, whole.state_count - 1, min(count, 500)).round().astype(np.intp)
        self.game = whole.within(self.states)
        self._model = state_model(self.game)
        self._open = (model.sales_ceiling > 0)[self.states]
        self._unlimited = np.isinf(model.sales_ceiling)[self.states] | whole[Investment].in_use(whole)
        sales = [random_sales(model, random)[self.states] for _ in range(_POINTS * (routes <= _MOST_ROUTES))]
        if equilibrium is not None and sales:
            # A slope may be infinite on a route that is not used.
            sales.insert(0, np.maximum(equilibrium, 1e-3 * default_start(model)["sales"])[self.states])
        self._outcomes = [self._outcome(at) for at in sales]

    def losses_far_out(self) -> Floats:
        """Whether every route's marginal profit is negative once all sell a million times more."""
        losses = []
        for at in self._outcomes:
            margin = np.where(self._open, self._outcome(1e6 * at.sales).margin, -1.0)
            losses.append(np.where(((margin < 0) | ~self._unlimited).all(axis=1), 1.0, -1.0))
        return self._stacked(losses)

    def concavity(self) -> Floats:
        """The least eigenvalue of minus the Hessian of any firm's profit, as the firm perceives it."""
        owner = self.game.owner("route")
        conduct, own = self.game.firms.conduct[owner], owner[:, None] == owner
        measures = []
        for at, whole in zip(self._outcomes, self._jacobians, strict=True):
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
        demand, linked, measures = self.game[Demand], self.game[Demand].is_linked, []
        for at in self._outcomes:
            inverse = at.price_fall[:, :, None] * np.eye(len(linked))
            inverse[:, demand.link_market, demand.link_other] = at.cross_fall
            inverse = inverse[:, linked][:, :, linked]
            usable = np.asarray(np.isfinite(inverse).all(axis=(1, 2)))
            scaled = _unit_diagonal(np.where(usable[:, None, None], inverse, 0.0), _diagonal(inverse))
            direct = np.linalg.pinv(np.nan_to_num(scaled))
            complements = (direct * (1 - np.eye(linked.sum())) > 1e-9).any(axis=(1, 2))
            measures.append(np.where(usable, np.where(complements, -1.0, _dominance(direct)), np.nan))
        return self._stacked(measures)

    @cached_property
    def _jacobians(self) -> list[Floats]:
        return [self._jacobian(at) for at in self._outcomes]

    @np.errstate(all="ignore")
    def _jacobian(self, at: Outcome, *, hold_quantity: bool = False) -> Floats:
        """[S, R, R] of negative marginal profits. A closed route gets a row and column of the identity."""
        model, cells, routes = self._model, self.game.cells("state", "route"), at.sales.shape[1]
        layout, there = model.layout, at.evaluation()
        direct = layout.jacobian([(model["marginal_loss"], cells, cells.numbering())], there, cells.count)
        moving = model.definitions.keys() - ({"quantity"} if hold_quantity else set())
        totals = [
            (d.function, d.cells, layout.numbers[name]) for name, d in model.definitions.items() if name in moving
        ]
        whole = (
            accumulated(layout.jacobian(totals, there, layout.size).T, direct.T).tocsr()[layout.slices["sales"]].tocoo()
        )
        matrix = np.zeros((*at.sales.shape, routes))
        matrix[whole.col // routes, whole.col % routes, whole.row % routes] = whole.data
        return np.where(self._open[:, :, None] & self._open[:, None, :], matrix, np.eye(routes))

    def _outcome(self, sales: Floats) -> Outcome:
        return self._model.at({"sales": sales}).without_rents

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
