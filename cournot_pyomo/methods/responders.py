"""Firms that answer one point after another, and how far to move toward their answer."""

import numpy as np

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats, Mask, sum_by
from cournot_pyomo.deviation.response import BestResponse
from cournot_pyomo.deviation.scales import Scales
from cournot_pyomo.market.feature import build_payoff
from cournot_pyomo.market.game import Game
from cournot_pyomo.market.model import Model, Outcome
from cournot_pyomo.market.start import default_start

_SHRUNK, _GROWN = 1e-2, 3.0  # how far a market may move from the scale that a response was built for
_HALVINGS = 30


class Responders:
    """Some firms' exact best response, built again whenever the markets leave its scale.

    If `announced`, a firm earns a given amount on every unit: its marginal revenue at the point that it answers.
    For `sharing` see `Payoff`.
    """

    def __init__(
        self, model: Model, firms: Mask | None = None, *, announced: bool = False, sharing: bool = False
    ) -> None:
        self._model, self._announced = model, announced
        self._payoff = payoff = build_payoff(model.game, firms, sharing=sharing)
        if announced:
            payoff.accounts = [account for account in payoff.accounts if account.name != "revenue"]
            payoff.earn("revenue", payoff.sold * payoff.given("marginal_revenue", "state", "seller"), "state", "seller")
        change = payoff.sold - payoff.given("sold", "state", "seller")
        payoff.pay("inertia", payoff.given("inertia", "state", "seller") * change**2 / 2, "state", "seller")
        usual = model.at(default_start(model))
        self._usual, self._stride = _magnitudes(usual), usual.output / 10
        self._scale = np.full(self._usual.shape, np.nan)

    def __call__(self, point: Point) -> Point:
        at = self._model.at(point)
        scale = np.fmax(_magnitudes(at), self._usual)
        if not ((_SHRUNK * self._scale <= scale) & (scale <= _GROWN * self._scale)).all():
            self._respond, self._scale = BestResponse(self._payoff, at, Scales(at)), scale
        return self._respond.exactly(at, inertia=self._inertia(at))

    def _inertia(self, at: Outcome) -> Floats:
        """[S, K] the curvature that a firm's problem lacks: demand's slope, and any fall in marginal cost.

        Without it a price taker would swing between nothing and its capacity. It has no effect at rest.
        """
        sellers = at.game.sellers
        slope = np.abs(at.price_fall)[:, sellers.market]
        felt = 0.0 if self._announced else at.game.firms.conduct[sellers.firm]
        return (1 - felt) * (np.nan_to_num(slope, posinf=0.0) + self._economies_of_scale(at))

    @np.errstate(all="ignore")
    def _economies_of_scale(self, at: Outcome) -> Floats:
        game = at.game
        fall = (at.last_unit_cost - at.assuming(output=at.output + self._stride).last_unit_cost) / self._stride
        by_route = np.nan_to_num(np.maximum(fall, 0.0), posinf=0.0)[:, game.routes.plant]
        return sum_by(by_route, game.sellers.of_route, len(game.sellers.firm))


def simultaneous_step(game: Game) -> float:
    """The step of all firms at once that converges fastest under linear demand and constant costs.

    A firm undoes 1/(1 + θ) of its rivals' moves, so for n Cournot firms in a market this is 4/(n + 2).
    """
    crowding = game.by_market(1 / (1 + game.firms.conduct[game.sellers.firm]), "seller")
    return float(min(2 / (1 + crowding.max()), 1.0))


def toward(model: Model, point: Point, answer: Point, step: float) -> Point:
    """That share of the way to the answer, or less if that would leave a price undefined."""
    for _ in range(_HALVINGS):
        ends = {name: (point[name], answer[name]) for name in model.payoff.choices}
        moved = {**answer, **{n: np.where(a == b, a, (1 - step) * a + step * b) for n, (a, b) in ends.items()}}
        if _priced(model, moved).all():
            break
        step /= 2
    return moved


def with_prices(model: Model, start: Point) -> Point:
    """The start within its routes' capacities, and with the usual sales in states where it has no price."""
    start = {**start, **model.at(start).choices, "sales": np.clip(start["sales"], 0.0, model.sales_ceiling)}
    return {**start, "sales": np.where(_priced(model, start)[:, None], start["sales"], default_start(model)["sales"])}


def _priced(model: Model, point: Point) -> Mask:
    """[S]"""
    at = model.at(point)
    return np.asarray(np.isfinite(np.hstack([at.price, at.markup])).all(axis=1))


def _magnitudes(at: Outcome) -> Floats:
    return np.nan_to_num(np.abs([at.quantity, at.price]), posinf=0.0)
