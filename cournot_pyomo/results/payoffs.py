"""Each firm's profit as a CasADi function of its own choices.

This is written from the definition of the game and shares nothing with the model's first-order conditions,
so that a mistake in those cannot hide from the deviation check.
"""

from typing import Any

import casadi
import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices
from cournot_pyomo.case.game import Curve
from cournot_pyomo.economics.concavity import CORNERING_FLOOR, corners_a_substitute
from cournot_pyomo.economics.costs import ALMOST_ZERO
from cournot_pyomo.economics.position import Position
from cournot_pyomo.results.choices import Choices


def as_casadi(matrix: Any) -> Any:
    matrix = sparse.csc_matrix(matrix)
    matrix.sum_duplicates()
    return casadi.DM(
        casadi.Sparsity(*matrix.shape, matrix.indptr.tolist(), matrix.indices.tolist()), matrix.data.tolist()
    )


class Payoffs:
    """`operating` has one entry per (state, firm) and `capital` one per firm, both in the root's money.

    They depend on the choices `z` and on `given`, which describes the point that the firms respond to. A firm
    of conduct θ expects each market's quantity to move by θ times the change in its own sales there.

    If `announced`, a firm instead earns a given amount on every unit: its marginal revenue at that point.
    `reluctance` is no part of profit. It is an inertia times half the squared change in a firm's sales.
    """

    def __init__(self, choices: Choices, *, announced: bool = False) -> None:
        self._choices, self._game = choices, choices.game
        game = choices.game
        self.z = casadi.SX.sym("z", len(choices.unit))
        self._amounts = self.z * casadi.DM(choices.unit)
        sizes = (
            game.demand.slope.size,
            choices.firm_sales.size,
            choices.output.size,
            game.state_count * len(game.sellers.link),
            choices.firm_sales.size,
            choices.firm_sales.size,
        )
        symbols = [casadi.SX.sym("given", size) for size in sizes]
        self._quantity, self._firm_sales, self._permit_cost, self._link_floor = symbols[:4]
        self._announcement, self._inertia = symbols[4:]
        self.given = casadi.vertcat(*symbols)
        self.operating = self.revenue(announced) - self._production_cost() - self._transport_cost()
        self.capital = self._salvage_less_investment()
        self.reluctance = self._reluctance()

    @staticmethod
    def given_values(at: Position, inertia: Any = 0.0) -> Floats:
        linked_quantity = at.quantity[:, at.game.demand.link_other[at.game.sellers.link]]
        floor = np.where(corners_a_substitute(at), CORNERING_FLOOR * linked_quantity, 0.0)
        with np.errstate(invalid="ignore"):
            announcement = at.price[:, at.game.sellers.market] - at.markup
        inertia = np.broadcast_to(inertia, announcement.shape)
        parts = (at.quantity, at.firm_sales, at.permit_cost, floor, announcement, inertia)
        return np.concatenate([part.ravel() for part in parts])

    def revenue(self, announced: bool) -> Any:
        state, seller, cell = self._own_sales()
        sold = self.chosen(self._choices.firm_sales[state, seller])
        earned = _take(self._announcement, cell) if announced else self._perceived_prices(state, seller)
        return self.by_state_and_firm(sold * earned, state, self._game.sellers.firm[seller])

    def chosen(self, positions: Indices) -> Any:
        return _take(self._amounts, positions)

    def by_state_and_firm(self, rates: Any, state: Indices, firm: Indices) -> Any:
        firms = len(self._game.firms.names)
        return _add_up(rates, state * firms + firm, self._game.state_count * firms, self._game.weight[state])

    def _own_sales(self) -> tuple[Indices, Indices, Indices]:
        """The state and seller of each total that the firms choose, and its place in a flattened [S, K]."""
        own = self._choices.firm_sales >= 0
        state, seller = np.nonzero(own)
        return state, seller, np.flatnonzero(own)

    def _reluctance(self) -> Any:
        state, seller, cell = self._own_sales()
        change = self.chosen(self._choices.firm_sales[state, seller]) - _take(self._firm_sales, cell)
        cost = _take(self._inertia, cell) * change**2 / 2
        return self.by_state_and_firm(cost, state, self._game.sellers.firm[seller])

    def _perceived_quantities(self, state: Indices, market: Indices, seller: Indices) -> Any:
        """As the firm that is `seller` there sees them; where that is -1, it has no say."""
        game, sells = self._game, seller >= 0
        conduct = np.where(sells, game.firms.conduct[game.sellers.firm[seller]], 0.0)
        before = _take(self._firm_sales, state * len(game.sellers.firm) + np.maximum(seller, 0))
        after = self.chosen(np.where(sells, self._choices.firm_sales[state, seller], 0))
        rest = _take(self._quantity, state * len(game.demand.names) + market) - casadi.DM(conduct) * before
        return casadi.fmax(rest, 0) + casadi.DM(conduct) * after

    def _perceived_prices(self, state: Indices, seller: Indices) -> Any:
        demand, sellers = self._game.demand, self._game.sellers
        market = sellers.market[seller]
        quantity, cell = self._perceived_quantities(state, market, seller), (state, market)
        price = casadi.DM(demand.intercept[cell]) - casadi.DM(demand.slope[cell]) * quantity
        some = np.flatnonzero(demand.curve[market] == Curve.ISOELASTIC)
        ratio = _positive(_take(quantity, some) / casadi.DM(demand.reference_quantity[cell][some]))
        price += _add_up(
            ratio ** casadi.DM(demand.exponent[cell][some]), some, len(state), demand.reference_price[cell][some]
        )
        for formula_market in np.flatnonzero(demand.curve == Curve.FORMULA).tolist():
            some = np.flatnonzero(market == formula_market)
            price += _add_up(_applied(demand.formula(formula_market), _take(quantity, some)), some, len(state))

        entry = np.full(self._choices.firm_sales.shape, -1)
        entry[state, seller] = np.arange(len(state))
        link_state, moved = np.nonzero(entry[:, sellers.linked] >= 0)
        link, target = sellers.link[moved], entry[link_state, sellers.linked[moved]]
        other, effect = demand.link_other[link], demand.link_effect[link_state, link]
        quantities = self._perceived_quantities(link_state, other, sellers.linked_other[moved])
        power, slope = np.flatnonzero(demand.link_is_power[link]), np.flatnonzero(~demand.link_is_power[link])
        floor = _take(self._link_floor, (link_state * len(sellers.link) + moved)[power])
        anchor = casadi.DM(demand.reference_quantity[link_state, other][power])
        ratio = _positive(casadi.fmax(_take(quantities, power), floor) / anchor)
        price *= casadi.exp(_add_up(casadi.log(ratio), target[power], len(state), effect[power]))
        return price - _add_up(_take(quantities, slope), target[slope], len(state), effect[slope])

    def _production_cost(self) -> Any:
        plants = self._game.plants
        cell = state, plant = np.nonzero(self._choices.output >= 0)
        output = self.chosen(self._choices.output[cell])
        permits = _take(self._permit_cost, state * len(plants.names) + plant)
        cost = (casadi.DM(plants.marginal_cost[cell]) + permits) * output
        scale, power = plants.cost_scale[cell], plants.cost_power[cell] + 1
        factor = plants.cost_slope[cell] * scale / power
        some = np.flatnonzero(factor)
        rising = _positive(_take(output, some) / casadi.DM(scale[some])) ** casadi.DM(power[some])
        cost += _add_up(rising, some, len(state), factor[some])
        for number, formula in enumerate(plants.formulas):
            some = np.flatnonzero(plants.formula[cell] == number)
            cost += _add_up(_applied(formula, _take(output, some)), some, len(state))
        return self.by_state_and_firm(cost, state, plants.firm[plant])

    def _transport_cost(self) -> Any:
        routes = self._game.routes
        state, route = np.nonzero(self._choices.sales >= 0)
        sales = self.chosen(self._choices.sales[state, route])
        cost = sales * (casadi.DM(routes.transport_cost[route]) + casadi.DM(routes.transport_slope[route] / 2) * sales)
        return self.by_state_and_firm(cost, state, self._game.plants.firm[routes.plant[route]])

    def _salvage_less_investment(self) -> Any:
        game, choices = self._game, self._choices
        terms, owner, firms = game.investment, game.plants.firm, len(game.firms.names)
        cell = node, plant = np.nonzero(choices.investment >= 0)
        amount = self.chosen(choices.investment[cell])
        cost = amount * (casadi.DM(terms.cost[cell]) + casadi.DM(terms.slope[cell] / 2) * amount)
        leaf, kept = np.nonzero((choices.built >= 0) & game.tree.is_leaf[:, None])
        salvage = _add_up(
            self.chosen(choices.built[leaf, kept]),
            owner[kept],
            firms,
            game.tree.weight[leaf] * terms.salvage_value[kept],
        )
        return salvage - _add_up(cost, owner[plant], firms, game.tree.weight[node])


def _take(vector: Any, positions: Indices) -> Any:
    return casadi.reshape(vector[positions.tolist()], len(positions), 1) if len(positions) else casadi.SX(0, 1)


def _add_up(terms: Any, group: Indices, count: int, factors: Any = 1.0) -> Any:
    if not len(group):
        return casadi.SX.zeros(count)
    weights = np.broadcast_to(factors, group.shape).astype(float)
    summing = sparse.csc_matrix((weights, (group, np.arange(len(group)))), shape=(count, len(group)))
    return casadi.densify(casadi.mtimes(as_casadi(summing), terms))


def _positive(amounts: Any) -> Any:
    """Zero sales at an infinite price earn nothing. The switch also keeps derivatives finite."""
    return casadi.if_else(amounts > ALMOST_ZERO, amounts, ALMOST_ZERO) if amounts.numel() else amounts


def _applied(formula: Any, amounts: Any) -> Any:
    return formula(_positive(amounts), casadi) + casadi.SX.zeros(amounts.numel()) if amounts.numel() else amounts
