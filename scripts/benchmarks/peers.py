"""Other ways to the same answers: for timing against, and for checking ours independently."""

import gc
import time

import numpy as np
from scipy import sparse

import cournot_pyomo as cp
from cournot_pyomo.market.features.capacity import Capacity
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.production import Production


class Spatial:
    """A case of the `spatial` family as arrays, with routes ordered plant by plant."""

    def __init__(self, case: cp.Case) -> None:
        plants, markets = case.plants, case.markets
        self.intercept, self.slope = markets.intercept.to_numpy(), markets.slope.to_numpy()
        self.capacity, self.rise = (plants.capacity.to_numpy(), (plants.cost_slope / plants.cost_scale).to_numpy())
        self.firm = plants.firm.factorize()[0]
        transport = case.routes.pivot(index="plant", columns="market", values="transport_cost")
        self.cost = transport.loc[plants.plant, markets.market].to_numpy() + plants.marginal_cost.to_numpy()[:, None]
        each_market = sparse.eye_array(len(markets))
        owns = sparse.coo_array((np.ones(len(plants)), (self.firm, np.arange(len(plants)))))
        self.to_output = sparse.kron(sparse.eye_array(len(plants)), np.ones((1, len(markets))), format="csr")
        self.to_firm_sales = sparse.kron(owns, each_market, format="csr")
        self.to_quantity = sparse.kron(np.ones((1, len(plants))), each_market, format="csr")
        self.totals = sparse.vstack([self.to_output, self.to_firm_sales, self.to_quantity])
        self.curvature = np.concatenate([self.rise, np.tile(self.slope, self.firm.max() + 2)])
        self.margin = (self.cost - self.intercept).ravel()

    def prices(self, sales: np.ndarray) -> np.ndarray:
        return self.intercept - self.slope * (self.to_quantity @ sales[: self.cost.size])

    def violation(self, sales: np.ndarray, rents: np.ndarray) -> float:
        """Of the first-order conditions, which suffice here since they are those of a convex program."""
        loss = self.margin + self.totals.T @ (self.curvature * (self.totals @ sales)) + self.to_output.T @ rents
        room = self.capacity - self.to_output @ sales
        return float(max(np.abs(np.minimum(sales, loss)).max(), np.abs(np.minimum(rents, room)).max()))

    def condensed_lcp(self) -> tuple[np.ndarray, np.ndarray]:
        """Dense, in sales and capacity rents."""
        hessian = self.totals.T @ sparse.diags_array(self.curvature) @ self.totals
        matrix = sparse.block_array([[hessian, self.to_output.T], [-self.to_output, None]])
        return matrix.toarray(), np.append(self.margin, self.capacity)


def pyomo_by_hand(data: Spatial) -> float:
    """Seconds to merely construct the conditions, with plain numbers and the garbage collector paused."""
    import pyomo.environ as pyo
    from pyomo.mpec import Complementarity, complements

    a, b, k, cost, firm = (x.tolist() for x in (data.intercept, data.slope, data.rise, data.cost, data.firm))
    plants, markets, firms = range(len(k)), range(len(a)), range(max(firm) + 1)
    owned = [[p for p in plants if firm[p] == f] for f in firms]
    gc.disable()
    began = time.perf_counter()
    m = pyo.ConcreteModel()
    m.x, m.s, m.q, m.y, m.r = (
        pyo.Var(plants, markets),
        pyo.Var(firms, markets),
        pyo.Var(markets),
        pyo.Var(plants),
        pyo.Var(plants),
    )

    def route(m, p, j):
        return complements(
            m.x[p, j] >= 0, cost[p][j] + k[p] * m.y[p] + m.r[p] - a[j] + b[j] * (m.q[j] + m.s[firm[p], j]) >= 0
        )

    m.route = Complementarity(plants, markets, rule=route)
    m.seller = Complementarity(
        firms, markets, rule=lambda m, f, j: (m.s[f, j] == sum(m.x[p, j] for p in owned[f]), m.s[f, j])
    )
    m.market = Complementarity(markets, rule=lambda m, j: (m.q[j] == sum(m.s[f, j] for f in firms), m.q[j]))
    m.plant = Complementarity(plants, rule=lambda m, p: (m.y[p] == sum(m.x[p, j] for j in markets), m.y[p]))
    m.limit = Complementarity(plants, rule=lambda m, p: (m.r[p] >= 0, m.y[p] <= data.capacity[p]))
    seconds = time.perf_counter() - began
    gc.enable()
    return seconds


def piqp_prices(data: Spatial) -> tuple[float, np.ndarray]:
    """Seconds and prices from PIQP on the potential function that the equilibrium minimises."""
    import piqp

    routes, totals = data.cost.size, len(data.curvature)
    hessian = sparse.csc_matrix(sparse.diags_array(np.append(np.zeros(routes), data.curvature)))
    definitions = sparse.csc_matrix(sparse.hstack([data.totals, -sparse.eye_array(totals)]))
    upper = np.full(routes + totals, np.inf)
    upper[routes : routes + len(data.capacity)] = data.capacity
    lower = np.append(np.zeros(routes), np.full(totals, -np.inf))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-10
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-9, 1e-12
    began = time.perf_counter()
    solver.setup(hessian, np.append(data.margin, np.zeros(totals)), definitions, np.zeros(totals), x_l=lower, x_u=upper)
    solver.solve()
    return time.perf_counter() - began, data.prices(solver.result.x)


def quantecon_prices(data: Spatial) -> tuple[float, np.ndarray]:
    from quantecon.optimize import lcp_lemke

    lcp_lemke(np.eye(2), -np.ones(2))  # compiles it
    matrix, constants = data.condensed_lcp()
    began = time.perf_counter()
    answer = lcp_lemke(matrix, constants)
    return time.perf_counter() - began, data.prices(answer.z)


def hourly_prices(case: cp.Case, extra_cost: np.ndarray | float = 0.0) -> np.ndarray:
    """By bisection on supply and demand, for one linear market with constant costs and capacities."""
    game = case.game
    intercept, slope = game[Demand].intercept, game[Demand].slope
    cost = game[Production].marginal_cost[0] + extra_cost
    order = np.lexsort((cost, game.plants.firm))
    firm, cost, room = (
        game.plants.firm[order],
        cost[order],
        (game[Capacity].capacity * game[Capacity].availability)[:, order],
    )
    before = room.cumsum(axis=1) - room
    cheaper = before - before[:, np.searchsorted(firm, firm)]
    steepness = np.maximum(game.firms.conduct[firm], 1e-200) * slope
    low, high = np.minimum(cost.min(), intercept), intercept.copy()
    for _ in range(50):
        price = (low + high) / 2
        supply = np.clip((price - cost) / steepness - cheaper, 0, room).sum(axis=1, keepdims=True)
        short = supply < (intercept - price) / slope
        low, high = np.where(short, price, low), np.where(short, high, price)
    return low[:, 0]
