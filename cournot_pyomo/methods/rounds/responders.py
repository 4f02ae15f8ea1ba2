"""Firms that answer one point after another, and how far to move toward their answer."""

from dataclasses import replace

import numpy as np

from cournot_pyomo.arrays import Floats, Mask, sum_by
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.costs import marginal_costs
from cournot_pyomo.economics.demand import price_slopes
from cournot_pyomo.economics.position import Point, Position, sales_ceiling
from cournot_pyomo.economics.start import default_start
from cournot_pyomo.results.response import BestResponse

_SHRUNK, _GROWN = 1e-2, 3.0  # how far a market may move from the scale that a response was built for
_HALVINGS = 30


class Responders:
    """Some firms' exact best response, built again whenever the markets leave its scale."""

    def __init__(
        self, game: Game, firms: Mask | None = None, *, announced: bool = False, sharing: bool = False
    ) -> None:
        self._game, self._firms, self._announced, self._sharing = game, firms, announced, sharing
        usual = Position(game, default_start(game))
        self._usual, self._stride = _magnitudes(usual), usual.output / 10
        self._scale = np.full(self._usual.shape, np.nan)

    def __call__(self, point: Point) -> Point:
        at = Position(self._game, point)
        scale = np.fmax(_magnitudes(at), self._usual)
        if not ((_SHRUNK * self._scale <= scale) & (scale <= _GROWN * self._scale)).all():
            self._respond = BestResponse(at, self._firms, announced=self._announced, sharing=self._sharing)
            self._scale = scale
        return self._respond.exactly(at, self._inertia(at))

    def _inertia(self, at: Position) -> Floats:
        """[S, K] the curvature that a firm's problem lacks: demand's slope, and any fall in marginal cost.

        Without it a price taker would swing between nothing and its capacity. It has no effect at rest.
        """
        sellers = self._game.sellers
        slope = np.abs(price_slopes(self._game.demand, at.quantity)[0])[:, sellers.market]
        felt = 0.0 if self._announced else self._game.firms.conduct[sellers.firm]
        return (1 - felt) * (np.nan_to_num(slope, posinf=0.0) + self._economies_of_scale(at))

    @np.errstate(all="ignore")
    def _economies_of_scale(self, at: Position) -> Floats:
        game = self._game
        fall = (at.marginal_cost - marginal_costs(game.plants, at.output + self._stride)) / self._stride
        by_route = np.nan_to_num(np.maximum(fall, 0.0), posinf=0.0)[:, game.routes.plant]
        return sum_by(by_route, game.sellers.of_route, len(game.sellers.firm))


def simultaneous_step(game: Game) -> float:
    """The step of all firms at once that converges fastest under linear demand and constant costs.

    A firm undoes 1/(1 + θ) of its rivals' moves, so for n Cournot firms in a market this is 4/(n + 2).
    """
    sellers = game.sellers
    crowding = sum_by(1 / (1 + game.firms.conduct[sellers.firm]), sellers.market, len(game.demand.names))
    return float(min(2 / (1 + crowding.max()), 1.0))


def toward(game: Game, point: Point, answer: Point, step: float) -> Point:
    """That share of the way to the answer, or less if that would leave a price undefined."""
    for _ in range(_HALVINGS):
        sales, investment = (
            np.where(old == new, old, (1 - step) * old + step * new)
            for old, new in ((point.sales, answer.sales), (point.investment, answer.investment))
        )
        moved = replace(answer, sales=sales, investment=investment)
        if _priced(game, moved).all():
            break
        step /= 2
    return moved


def with_prices(game: Game, start: Point) -> Point:
    """The start within its routes' capacities, and with the usual sales in states where it has no price."""
    start = replace(start, sales=np.clip(start.sales, 0.0, sales_ceiling(game)))
    return replace(start, sales=np.where(_priced(game, start)[:, None], start.sales, default_start(game).sales))


def _priced(game: Game, point: Point) -> Mask:
    """[S]"""
    at = Position(game, point)
    return np.asarray(np.isfinite(np.hstack([at.price, at.markup])).all(axis=1))


def _magnitudes(at: Position) -> Floats:
    return np.nan_to_num(np.abs([at.quantity, at.price]), posinf=0.0)
