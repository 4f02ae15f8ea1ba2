"""Classic models from outside Cournot theory, written in Pyomo and judged by Pyomo's own arithmetic."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import cournot_pyomo as cp


class Classic:
    """A model, with a record of its conditions that does not depend on how the solver reads them."""

    def __init__(self, start):
        self.model, self._start, self._rows = pyo.ConcreteModel(), start, []

    def _add(self, component):
        self.model.add_component(f"part{len(self.model.component_map())}", component)
        return component

    def variables(self, count, least=None):
        start = self._start if self._start is None or least is None else max(self._start, least)
        return list(self._add(pyo.Var(range(count), bounds=(least, None), initialize=start)).values())

    def pair(self, variables, functions, floors=0.0):
        rows = list(zip(variables, functions, np.broadcast_to(floors, len(variables)).tolist(), strict=True))
        pairs = [complements(x >= floor, f >= 0) for x, f, floor in rows]
        self._add(Complementarity(range(len(pairs)), rule=lambda _, k: pairs[k]))
        self._rows += [(x - floor, f) for x, f, floor in rows if not x.fixed]

    def equate(self, functions):
        self._add(pyo.Constraint(range(len(functions)), rule=lambda _, k: functions[k] == 0))
        self._rows += [(np.inf, f) for f in functions]

    def solve(self, iterations):
        options = {"max_iterations": iterations, "time_limit": 30}
        return pyo.SolverFactory("slcp").solve(self.model, options=options)

    def assert_solves(self, iterations):
        assert pyo.check_optimal_termination(self.solve(iterations))
        assert self.miss() <= 1e-6

    def miss(self):
        return max(abs(min(pyo.value(gap), pyo.value(f))) for gap, f in self._rows)


def dot(numbers, terms):
    return sum(float(number) * term for number, term in zip(numbers, terms, strict=True) if number)


def mathiesen(start, endowment):
    classic = Classic(start)
    (level,), p = classic.variables(1, 0), classic.variables(3, 1e-6)
    p[1].fix(1)
    income = 5 * p[1] + endowment * p[2]
    classic.pair([level], [p[1] + p[2] - p[0]])
    classic.pair(p, [level - 0.9 * income / p[0], 5 - level - 0.1 * income / p[1], endowment - level])
    return classic


@pytest.mark.parametrize("start", [None, 1, 100])
def test_walrasian_economy_with_own_bounds_and_a_numeraire(start):
    mathiesen(start, 3).assert_solves(100)


def test_a_free_good_held_up_by_its_own_bound_is_named():
    results = mathiesen(1, 30).solve(60)
    assert not pyo.check_optimal_termination(results)
    assert "[2] is held by its own bound" in results.solver.message


def taxed_economy(start):
    classic, random, goods = Classic(start), np.random.default_rng(2), range(6)
    p, (wage, rent), y = classic.variables(6, 1e-6), classic.variables(2, 1e-6), classic.variables(6, 0)
    (income,) = classic.variables(1, 0)
    wage.fix(1)
    sigma, share, tax = random.choice([0.3, 0.5, 1.5, 2], 6), random.uniform(0.3, 0.7, 6), random.uniform(0, 0.6, 6)
    inputs, taste = random.uniform(0, 0.13, (6, 6)), random.dirichlet(np.ones(6))
    gross = [(1 + t) * rent for t in tax]
    cost = [
        (a * wage ** (1 - s) + (1 - a) * r ** (1 - s)) ** (1 / (1 - s))
        for a, s, r in zip(share, sigma, gross, strict=True)
    ]
    capital = [y[j] * (1 - share[j]) * (cost[j] / gross[j]) ** sigma[j] for j in goods]
    index = dot(taste, [price**-0.5 for price in p])
    classic.equate([cost[j] + dot(inputs[:, j], p) - p[j] for j in goods])
    classic.equate([y[j] - dot(inputs[j], y) - taste[j] * income / (p[j] ** 1.5 * index) for j in goods])
    classic.equate([2500 - sum(capital), income - 6000 * wage - rent * (2500 + dot(tax, capital))])
    return classic


@pytest.mark.parametrize("start", [None, 1, 100])
def test_taxed_economy_of_plain_equations_from_far_too_small_a_start(start):
    taxed_economy(start).assert_solves(100)


@pytest.mark.parametrize("start", [1, 100, 1e4])
def test_ipopt_does_not_pass_off_prices_that_outrun_the_numeraire(start):
    classic = taxed_economy(start)
    assert cp.solve(classic.model, solver="ipopt", time_limit=5).solved == (classic.miss() <= 1e-6)


@pytest.mark.parametrize("start", [None, 100])
def test_american_put_over_all_its_dates(start):
    classic, payoff = Classic(start), np.maximum(100 - np.linspace(0, 300, 102), 0)
    later = payoff.tolist()
    for _ in range(30):
        v = [100, *classic.variables(100), 0]
        drift = {
            i: 0.045 * i * i * (v[i + 1] - 2 * v[i] + v[i - 1]) + 0.025 * i * (v[i + 1] - v[i - 1])
            for i in range(1, 101)
        }
        classic.pair(v[1:-1], [30 * (v[i] - later[i]) - drift[i] + 0.05 * v[i] for i in drift], payoff[1:-1])
        later = v
    classic.assert_solves(3)


@pytest.mark.parametrize("start", [None, 100])
@pytest.mark.parametrize("stiffness", [0.01, 1.0])
def test_string_whose_height_dies_away_from_an_obstacle(start, stiffness):
    classic, size = Classic(start), 1500
    u = [0, *classic.variables(size), 0]
    obstacle = np.maximum(0, 1 - 50 * (np.linspace(0, 1, size) - 0.3) ** 2)
    classic.pair(u[1:-1], [(2 + stiffness) * u[i] - u[i - 1] - u[i + 1] for i in range(1, size + 1)], obstacle)
    classic.assert_solves(3)
