"""The deviation check: the most that each firm can gain by changing its own choices alone."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.economics.accounts import OUTLAYS, firm_accounts
from cournot_pyomo.economics.concavity import single_peaked_profits
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.results.response import BestResponse
from cournot_pyomo.results.verdict import NEGLIGIBLE_SHARE, Deviation

_SCAN = np.append(0.0, np.geomspace(1e-9, 1, 64))  # shares of the most that a route can carry
_RANKS = 8  # how many of each firm's routes, and of its plants, get a search of their own
_RANDOM_STARTS = 3
_NEVER_EXCUSED = 1e-2  # no residual explains a gain above this share of all firms' turnover


def find_deviations(at: Position, residual: float, held: Mapping[str, Mask]) -> Deviation:
    """`held` marks the sales and investments that the user has fixed, which are not the firms' to change."""
    search = _Search(at, held)
    converged = search.climb(at.point)
    proved = single_peaked_profits(at)
    if not (converged and proved.all()):
        search.look_around()
    return Deviation(search.gain, _allowance(at, residual, search.respond.stakes), proved & converged, search.best)


def _allowance(at: Position, residual: float, stakes: Floats) -> Floats:
    accounts, routes = firm_accounts(at), len(at.game.routes.plant)
    outlays = np.sum([np.abs(accounts[name]) for name in OUTLAYS], axis=0)
    turnover = np.nan_to_num(np.abs(accounts["revenue"]) + outlays, posinf=0.0)
    # What is left of the first-order conditions is worth a little to a firm that can move a long way.
    rounding = 1e-11 * stakes * routes
    first_order = 10 * min(residual, NEGLIGIBLE_SHARE) * stakes * routes
    if outlays.any():  # under steep demand the stakes dwarf the money that changes hands
        first_order = np.minimum(first_order, _NEVER_EXCUSED * turnover.sum())
    return NEGLIGIBLE_SHARE * turnover + np.minimum(rounding + first_order, 1e-4 * stakes)


class _Search:
    """Keeps each firm's best choices so far. Every candidate is feasible, so every gain found is real."""

    def __init__(self, at: Position, held: Mapping[str, Mask]) -> None:
        game = at.game
        self._at, self.respond = at, BestResponse(at)
        self._held_sales, self._held_investment = (held.get("sales", np.False_), held.get("investment", np.False_))
        self._owner = game.plants.firm[game.routes.plant]
        self._operating, self._capital = self.respond.profits(at, at.point)
        self.best, self.gain = at.point, np.zeros(len(game.firms.names))
        # With investment held, a firm's states are independent, and it can take the best of each.
        self._state_sales, self._state_gain = at.sales, np.zeros(self._operating.shape)

    def climb(self, start: Point, *, investing: bool = True) -> bool:
        held_investment = self._held_investment if investing else np.True_
        response = self.respond(self._at, start, held_sales=self._held_sales, held_investment=held_investment)
        sales = response.point.sales
        # An interior point never quite shuts a plant, which matters where marginal cost is infinite at 0.
        for cleaned in (np.where(sales < 1e-7 * self.respond.choices.sales_unit, 0.0, sales), sales):
            self._consider(replace(response.point, sales=cleaned), same_investment=not investing)
        return response.converged

    def look_around(self) -> None:
        """Where profit may have several peaks: scan along each route, then climb from many starts."""
        point = self._at.point
        for sales in self._scans():
            self._consider(replace(point, sales=sales), same_investment=True)
        self.climb(replace(point, sales=self._state_sales), investing=False)
        for sales in self._starts():
            self._consider(replace(point, sales=sales), same_investment=True)
            self.climb(replace(point, sales=sales), investing=False)
        self.climb(self.best)
        if self._at.game.investment.allowed.any():
            choices = self.respond.choices
            self._consider(Point(0 * point.sales, 0 * point.investment, point.scarcity_price), same_investment=False)
            for multiple in (1e-3, 1.0, 30.0):
                self.climb(choices.point(np.full(len(choices.unit), multiple), point))

    def _scans(self) -> Iterator[Floats]:
        at, choices = self._at, self.respond.choices
        upper = choices.bounds(at.point, np.array(False), np.array(True))[1]
        most = upper[choices.sales] * choices.sales_unit
        yield 0 * at.sales
        for routes in _by_rank(self._owner):
            yield from (np.where(routes, share * most, at.sales) for share in _SCAN)

    def _starts(self) -> Iterator[Floats]:
        at, unit = self._at, self.respond.choices.sales_unit
        plant, seller = at.game.routes.plant, at.game.sellers.of_route
        yield from (multiple * unit for multiple in (1e-2, 1.0, 30.0))
        if len(at.game.plants.names) > len(at.game.firms.names):
            for plants in _by_rank(at.game.plants.firm):
                yield np.where(plants[plant], 0.0, at.sales)
                yield np.where(plants[plant], np.maximum(at.firm_sales[:, seller], unit), 0.0)
        random = np.random.default_rng(0)
        for _ in range(_RANDOM_STARTS):
            yield unit * random.lognormal(0, 2, unit.shape) * (random.random(unit.shape) < 0.7)

    def _consider(self, point: Point, *, same_investment: bool) -> None:
        at, choices = self._at, self.respond.choices
        sales = np.where(self._held_sales, at.sales, np.minimum(point.sales, at.game.routes.capacity))
        investment = np.where(self._held_investment, at.investment, point.investment)
        point = choices.point(choices.vector(Point(sales, investment, at.point.scarcity_price)), at.point)
        operating, capital = self.respond.profits(at, point)
        with np.errstate(invalid="ignore"):
            by_state = operating - self._operating
            gain = by_state.sum(axis=0) + (capital - self._capital)
        if same_investment:
            better = by_state > self._state_gain
            self._state_gain = np.where(better, by_state, self._state_gain)
            self._state_sales = np.where(better[:, self._owner], point.sales, self._state_sales)
            point, gain = replace(at.point, sales=self._state_sales), self._state_gain.sum(axis=0)
        better = gain > self.gain
        self.gain = np.where(better, gain, self.gain)
        self.best = self.best.with_choices_of(better, point, at.game)


def _by_rank(owner: Indices) -> Iterator[Mask]:
    """Every firm's first item, then every firm's second, and so on."""
    order = np.argsort(owner, kind="stable")
    rank = np.empty(len(owner), dtype=np.intp)
    rank[order] = np.arange(len(owner)) - np.searchsorted(owner[order], owner[order])
    return (rank == number for number in range(min(rank.max() + 1, _RANKS)))
