"""Large problems, where the interior method holds variables at their bounds and SLCP takes inexact steps."""

import numpy as np
import pytest
from scipy import sparse

from cournot_pyomo.mcp import Status, solve_lcp
from cournot_pyomo.mcp.budget import Budget
from cournot_pyomo.mcp.linear import screening
from cournot_pyomo.mcp.linear.interior import InteriorPath
from cournot_pyomo.mcp.linear.lcp import LinearProblem
from tests.mcp import markets
from tests.mcp.models import natural_residual

HOURS, PLANTS = 500, 40


@pytest.fixture
def sizes(monkeypatch):
    """The number of variables in each step of the interior method."""
    seen, step = [], InteriorPath.step
    monkeypatch.setattr(InteriorPath, "step", lambda path: seen.append(len(path.x)) or step(path))
    return seen


def one_plant_firms(seed):
    """Hours under a cap, and the sales that bisection on the prices gives."""
    random = np.random.default_rng(seed)
    cost, rate = random.uniform(0, 100, PLANTS), random.uniform(0, 1, PLANTS)
    capacity = random.uniform(0, 4, (HOURS, PLANTS))
    intercept, slope, limit = random.uniform(50, 150, HOURS), random.uniform(0.5, 1.5, HOURS), 12.0 * HOURS

    def root(excess, high):
        low = 0 * high
        for _ in range(50):
            middle = (low + high) / 2
            low, high = np.where(excess(middle) > 0, (middle, high), (low, middle))
        return low

    def sales(permit):
        def supply(price):
            return np.clip((price[:, None] - cost - permit * rate) / slope[:, None], 0, capacity)

        return supply(root(lambda price: intercept - slope * supply(price).sum(axis=1) - price, intercept))

    model = markets.hourly(cost, capacity, np.arange(PLANTS), np.ones(PLANTS), intercept, slope, (rate, limit))
    return model, sales(root(lambda permit: (sales(permit) @ rate).sum() - limit, np.array(500.0))).ravel()


@pytest.mark.parametrize("seed", range(2))
def test_the_problem_shrinks_and_the_answer_is_exact(seed, sizes):
    model, sales = one_plant_firms(seed)
    solution = model.solve()
    assert solution.solved
    assert sizes[-1] < sizes[0] / 2
    assert solution.x[: len(sales)] == pytest.approx(sales, abs=1e-8)
    assert np.array_equal(solution.x[: len(sales)] == 0, sales == 0)


def test_variables_that_left_too_soon_come_back(monkeypatch, sizes):
    monkeypatch.setattr(screening, "_SAFETY", 0.01)
    model, sales = one_plant_firms(0)
    solution = model.solve()
    assert np.diff(sizes).max() > 0
    assert solution.x[: len(sales)] == pytest.approx(sales, abs=1e-8)


def test_a_wrong_working_set_does_not_change_the_answer():
    size, random = 300, np.random.default_rng(0)
    matrix = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(size, size), format="csr")
    answer = random.uniform(0, 1, size) * (random.random(size) < 0.5)
    problem = LinearProblem(matrix, 1.0 * (answer == 0) - matrix @ answer, np.zeros(size), np.full(size, np.inf))
    status, x = next(screening.interior_endings(problem, np.zeros(size), 1.0, Budget(), random.random(size) < 0.9))
    assert status is Status.SOLVED
    assert x == pytest.approx(answer, abs=1e-12)


@pytest.mark.parametrize("spread", [1e-4, 0.05])
def test_a_warm_start_works_on_part_of_the_problem(spread, sizes):
    model, _ = one_plant_firms(0)
    start, matrix = model.solve().x, model.jacobian(None)
    offset = model.function(0 * start) * np.random.default_rng(0).normal(1, spread, len(start))
    sizes.clear()
    x = solve_lcp(matrix, offset, lower=model.lower, upper=model.upper, start=start).x
    assert max(sizes, default=0) < len(start)
    assert natural_residual(x, matrix @ x + offset, model.lower, model.upper) < 1e-8


def test_inexact_steps_still_end_at_an_exact_solution():
    model, iterates = markets.curved(40, 250), []
    solution = model.solve(callback=iterates.append)
    assert solution.solved
    assert solution.iterations <= 8
    assert model.error(solution.x) < 1e-8
    # An exact step would meet the totals' linear definitions.
    assert np.abs(model.function(iterates[1].x)[np.isinf(model.lower)]).max() > 1e-6
