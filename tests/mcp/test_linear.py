"""Lemke's method and the LCP engine, against closed forms and enumeration."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse

from cournot_pyomo.mcp import Status, lemke, solve_lcp
from tests.mcp import grids, markets
from tests.mcp.models import natural_residual

both = pytest.mark.parametrize("solver", [lemke, solve_lcp])
INF = np.inf


def enumerated(matrix, offset, lower, upper):
    """Every solution that a nonsingular choice of bounds gives."""
    choices = [[np.nan, *{b for b in bounds if np.isfinite(b)}] for bounds in zip(lower, upper, strict=True)]
    for choice in product(*choices):
        x = np.array(choice)
        inside = np.isnan(x)
        block, x[inside] = matrix[np.ix_(inside, inside)], 0.0
        if abs(np.linalg.det(block)) > 1e-9:
            x[inside] = np.linalg.solve(block, -(matrix @ x + offset)[inside])
            if natural_residual(x, matrix @ x + offset, lower, upper) < 1e-9:
                yield x


def random_bounds(random, size):
    kinds = np.array([(0, INF), (0, INF), (-1, 2), (-INF, 1), (-INF, INF), (1, 1)])
    return kinds[random.integers(len(kinds), size=size)].T


def arrays(model):
    origin = np.zeros(len(model.starts[0]))
    return model.jacobian(origin), model.function(origin)


@both
@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
@pytest.mark.parametrize(
    ("matrix", "offset", "answer"),
    [
        ([[1, 2, 0], [0, 1, 2], [2, 0, 1]], [-1, -1, -1], [1 / 3] * 3),
        ([[-1.5, 2], [-4, 4]], [-5, 17], [27, 22.75]),
        ([[2, 1], [1, 2]], [-90, 10], [45, 0]),
    ],
)
def test_known_answers(solver, form, matrix, offset, answer):
    solution = solver(form(matrix), offset)
    assert solution.solved
    assert solution.x == pytest.approx(answer, rel=1e-12, abs=0)


@both
@pytest.mark.parametrize("slope", 10.0 ** np.arange(-9, 10, 2))
def test_duopoly_in_any_units(solver, slope):
    solution = solver(slope * np.array([[2, 1], [1, 2]]), [-90, -80])
    assert solution.x * slope == pytest.approx([100 / 3, 70 / 3], rel=1e-12)


@both
def test_unique_solutions_match_enumeration_in_any_units(solver):
    random = np.random.default_rng(0)
    for size in random.integers(1, 6, 120):
        root, skew = random.normal(size=(2, size, size))
        matrix, offset = root @ root.T + 0.1 * np.eye(size) + skew - skew.T, random.normal(0, 3, size)
        lower, upper = random_bounds(random, size)
        rows, columns = 10 ** random.uniform(-9, 9, (2, size))
        solution = solver(
            rows[:, None] * matrix * columns,
            rows * offset,
            lower=lower / columns,
            upper=upper / columns,
            start=random.normal(size=size) / columns * random.integers(2),
        )
        assert solution.solved
        assert solution.x * columns == pytest.approx(next(enumerated(matrix, offset, lower, upper)), abs=1e-8)


@both
def test_degenerate_monotone_problems_are_solved_or_proved_infeasible(solver):
    random = np.random.default_rng(1)
    for size in random.integers(1, 6, 150):
        root, skew = random.integers(-1, 2, (size, 2)), np.triu(random.integers(-1, 2, (size, size)))
        matrix, offset = root @ root.T + skew - skew.T, random.integers(-2, 3, size)
        lower, upper = random_bounds(random, size)
        solution = solver(matrix, offset, lower=lower, upper=upper)
        if solution.solved:
            assert natural_residual(solution.x, matrix @ solution.x + offset, lower, upper) < 1e-9
        else:
            assert solution.status is Status.INFEASIBLE
            assert not list(enumerated(matrix, offset, lower, upper))


@both
def test_arbitrary_matrices_are_solved_whenever_enumeration_finds_a_solution(solver):
    random = np.random.default_rng(2)
    for size in random.integers(2, 5, 60):
        matrix, offset = random.normal(size=(size, size)), random.normal(size=size)
        solution = solver(matrix, offset)
        exact = list(enumerated(matrix, offset, np.zeros(size), np.full(size, INF)))
        assert solution.solved == bool(exact)
        assert not exact or any(np.allclose(solution.x, x) for x in exact)


@both
@pytest.mark.parametrize("start", [None, 1e18])
@pytest.mark.parametrize(
    ("matrix", "offset", "lower"),
    [([[0]], [-9.8], 0), ([[1, -1], [-1, 1]], [-1, 0.999], 0), ([[1, -1], [1, -1]], [1, 2], -INF)],
)
def test_infeasible_problems_say_so_even_from_far_out(solver, start, matrix, offset, lower):
    solution = solver(matrix, offset, lower=lower, start=start)
    assert solution.status is Status.INFEASIBLE
    assert "no solution" in solution.message


def test_a_ray_is_not_called_infeasible():
    solution = lemke([[-1.5, 2], [-4, 4]], [-5, 17], covering=[5, 16])
    assert solution.status is Status.RAY


def test_values_at_bounds_are_exact():
    solution = lemke(np.eye(3) * 0.7, [1, -1, -0.07], lower=0.1, upper=[0.3, 0.3, 0.1])
    assert solution.x.tolist() == [0.1, 0.3, 0.1]


@both
def test_a_warm_start_saves_iterations(solver):
    model = markets.spatial(8, 6)
    matrix, offset = arrays(model)
    cold = solver(matrix, offset, lower=model.lower)
    assert solver(matrix, offset, lower=model.lower, start=cold.x).iterations == 0
    warm = solver(matrix, offset * 1.001, lower=model.lower, start=cold.x)
    assert warm.solved
    assert warm.iterations <= 3 < cold.iterations


@both
def test_limits(solver):
    matrix, offset = arrays(grids.journal_bearing(8))
    limited = solver(matrix, offset, max_iterations=1)
    assert (limited.status, limited.iterations) == (Status.ITERATION_LIMIT, 1)
    assert solver(matrix, offset, time_limit=0).status is Status.TIME_LIMIT


@both
@pytest.mark.parametrize("model", [markets.spatial(12, 15), markets.tree(2, 1), grids.obstacle(14)])
def test_sparse_problems(solver, model):
    solution = solver(*arrays(model), lower=model.lower, upper=model.upper)
    assert solution.solved
    assert model.error(solution.x) < 1e-7


@pytest.mark.parametrize("model", [markets.spatial(20, 60), markets.tree(2, 3)])
def test_large_problems_in_any_units(model):
    (matrix, offset), size = arrays(model), len(model.lower)
    rows, columns = 10 ** np.random.default_rng(0).uniform(-9, 9, (2, size))
    solution = solve_lcp(matrix * rows[:, None] * columns, rows * offset, lower=model.lower)
    assert solution.solved
    assert model.error(solution.x * columns) < 1e-7


@pytest.mark.parametrize("spread", [1e-6, 1e-3, 0.05])
def test_a_large_problem_is_solved_again_after_a_change(spread):
    model = markets.spatial(20, 100)
    matrix, offset = arrays(model)
    start = solve_lcp(matrix, offset, lower=model.lower).x
    offset = offset * np.random.default_rng(0).normal(1, spread, len(offset))
    x = solve_lcp(matrix, offset, lower=model.lower, start=start).x
    assert natural_residual(x, matrix @ x + offset, model.lower) < 1e-8


def test_a_constant_that_nearly_cancels_does_no_harm():
    model = markets.spatial(12, 30)
    matrix, offset = arrays(model)
    offset[:360:7] = 0.1 + 0.2 - 0.3
    x = solve_lcp(matrix, offset, lower=model.lower, max_iterations=60).x
    assert natural_residual(x, matrix @ x + offset, model.lower) < 1e-8


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.coo_array.toarray])
def test_a_market_written_without_totals(form):
    random, firm = np.random.default_rng(0), np.arange(20) // 4
    by_market = sparse.kron(1.0 + (firm[:, None] == firm), sparse.diags_array(random.uniform(0.5, 1.5, 30)))
    by_plant = sparse.kron(sparse.diags_array(random.uniform(0.01, 0.1, 20)), np.ones((30, 30)))
    matrix, offset = sparse.coo_array(by_market + by_plant), random.uniform(-100, -50, 600)
    x = solve_lcp(form(matrix), offset).x
    assert natural_residual(x, matrix @ x + offset) < 1e-9


def test_a_large_infeasible_problem_says_so():
    model = markets.spatial(12, 30)
    matrix, offset = arrays(model)
    offset[-1] = -1.0  # a negative capacity
    assert solve_lcp(matrix, offset, lower=model.lower).status is Status.INFEASIBLE


@both
def test_nothing_to_solve(solver):
    assert solver(np.empty((0, 0)), []).solved
    assert solver([[1.0]], [-5], lower=2, upper=2).x.tolist() == [2]


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"M": [[1, 2]]}, r"M must have shape \(2, 2\)"),
        ({"M": [[1, np.nan], [0, 1]]}, "M must hold only finite"),
        ({"M": [[1, 2], [3]]}, "M must be an array"),
        ({"q": [1, INF]}, r"q\[1\] is infinite"),
        ({"q": [[1], [1]]}, "q must be a vector"),
        ({"lower": [0, 2], "upper": 1}, r"lower\[1\] = 2.0 and upper\[1\] = 1.0"),
        ({"upper": [1, 2, 3]}, "upper must be one number or a vector of length 2"),
        ({"start": [np.nan, 0]}, r"start\[0\] is not a number"),
        ({"tolerance": 0}, "tolerance must be a positive"),
        ({"max_iterations": -1}, "max_iterations must be zero or more"),
    ],
)
def test_bad_arguments(solver, change, message):
    with pytest.raises(ValueError, match=message):
        solver(**{"M": np.eye(2), "q": [1, 1]} | change)


def test_a_covering_vector_must_be_positive():
    with pytest.raises(ValueError, match="covering must be positive"):
        lemke(np.eye(2), [-1, -1], covering=[1, 0])


def test_an_equation_whose_stored_slopes_are_zero():
    model = markets.spatial(8, 20)
    matrix, offset = arrays(model)
    idle = sparse.csr_array(([0.0], ([0], [0])), shape=(1, len(offset)))
    matrix = sparse.block_array([[matrix, idle.T], [idle, None]], format="csr")
    x = solve_lcp(matrix, np.append(offset, 0), lower=np.append(model.lower, -INF)).x
    assert model.error(x[:-1]) < 1e-8
