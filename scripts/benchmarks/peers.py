"""Other ways to the same answers: for timing against, and for checking ours independently."""

import time
from typing import Any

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


def _piqp(curvature: np.ndarray, linear: np.ndarray, totals: Any, upper: np.ndarray, **caps: Any) -> tuple[float, Any]:
    """Seconds for PIQP to minimise the potential, whose variables are sales and then the `totals` of them."""
    import piqp

    count, routes = totals.shape
    hessian = sparse.csc_matrix(sparse.diags_array(np.append(np.zeros(routes), curvature)))
    definitions = sparse.csc_matrix(sparse.hstack([totals, -sparse.eye_array(count)]))
    lower = np.append(np.zeros(routes), np.full(count, -np.inf))
    solver = piqp.SparseSolver()
    solver.settings.eps_abs, solver.settings.eps_rel = 1e-9, 1e-10
    solver.settings.eps_duality_gap_abs, solver.settings.eps_duality_gap_rel = 1e-9, 1e-12
    began = time.perf_counter()
    solver.setup(
        hessian, np.append(linear, np.zeros(count)), definitions, np.zeros(count), x_l=lower, x_u=upper, **caps
    )
    solver.solve()
    return time.perf_counter() - began, solver.result.x


def piqp_prices(data: Spatial) -> tuple[float, np.ndarray]:
    upper = np.full(data.cost.size + len(data.curvature), np.inf)
    upper[data.cost.size :][: len(data.capacity)] = data.capacity
    seconds, x = _piqp(data.curvature, data.margin, data.totals, upper)
    return seconds, data.prices(x)


def piqp_hourly_prices(case: cp.Case) -> tuple[float, np.ndarray]:
    """For one linear market over equally long hours, with constant costs, capacities and at most one cap."""
    game = case.game
    intercept, slope, conduct = game[Demand].intercept[:, 0], game[Demand].slope[:, 0], game.firms.conduct
    room = game[Capacity].capacity * game[Capacity].availability
    hour, plant = np.nonzero(room > 0)
    strategic, hours = np.flatnonzero(conduct), len(slope)
    owned = (game.plants.firm[plant] == strategic[:, None]).tolist()
    totals = sparse.vstack(
        [sparse.coo_array((own, (hour, np.arange(len(hour)))), dtype=float) for own in (*owned, np.ones(len(hour)))]
    ).tocsr()
    totals.eliminate_zeros()
    caps = {}
    if "caps" in case.tables:
        emits = np.append(emission_rates(case)[plant] * game.states.duration[hour], np.zeros(totals.shape[0]))
        caps = {"G": sparse.csc_matrix(emits[None]), "h_u": case.caps.limit.to_numpy()}
    curvature = np.outer(np.append(conduct[strategic], 1), slope).ravel()
    linear = game[Production].marginal_cost[hour, plant] - intercept[hour]
    seconds, x = _piqp(curvature, linear, totals, np.append(room[hour, plant], np.full(len(curvature), np.inf)), **caps)
    return seconds, intercept - slope * x[-hours:]


def emission_rates(case: cp.Case) -> np.ndarray:
    return case.plants.merge(case.emissions, on="plant", how="left").rate.fillna(0).to_numpy()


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
