"""Whole models from poor starts, judged by the natural residual."""

import numpy as np
import pytest

from tests.mcp import classics, grids, markets


def check(model, **options):
    for start in model.starts:
        solution = model.solve(start, **options)
        assert solution.solved, solution.message
        assert model.error(solution.x) <= 1e-6


@pytest.mark.parametrize("name", classics.FIXED)
def test_small_classics(name):
    check(classics.FIXED[name])


@pytest.mark.parametrize("seed", [0, 2])
@pytest.mark.parametrize("make", classics.SEEDED)
def test_economies_games_and_programmes(make, seed):
    check(make(seed))


def test_a_larger_programme_with_a_redundant_equation():
    check(classics.linear_programme(2, 80, 200), max_iterations=2)


@pytest.mark.parametrize(
    ("make", "points"), [(grids.obstacle, 50), (grids.bratu, 45), (grids.journal_bearing, 50), (grids.lubrication, 100)]
)
def test_free_boundaries(make, points):
    check(make(points))


def test_a_string_leaves_a_parabola_along_its_tangent():
    x = grids.string(4999).solve().x
    touch = (3 / 16) ** 0.5
    assert x[999] == pytest.approx(0.2 * 32 * (0.5 - touch), rel=1e-6)


@pytest.mark.parametrize("model", [markets.spatial(40, 100), markets.curved(40, 100), markets.tree(3, 3)])
def test_markets(model):
    check(model)


@pytest.mark.parametrize("seed", range(12))
def test_hours_with_ties_zero_capacities_and_zero_limits(seed):
    random, plants, hours = np.random.default_rng(seed), 20, [2, 30][seed % 2]
    cost, capacity = 10.0 * random.integers(0, 4, plants), 5.0 * random.integers(0, 4, (hours, plants))
    firm, conduct = random.integers(0, 6, plants), random.integers(0, 2, 6)
    cap = [None, (random.integers(0, 2, plants), 0.0), (random.integers(0, 3, plants), 20.0 * hours)][seed % 3]
    check(markets.hourly(cost, capacity, firm, conduct, 10.0 * random.integers(0, 12, hours), np.ones(hours), cap))
