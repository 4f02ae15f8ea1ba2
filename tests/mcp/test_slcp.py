"""The safeguarded method: its answers, its edge cases and its reports."""

import math
from itertools import pairwise

import numpy as np
import pytest

from cournot_pyomo.mcp import Status, slcp, slcp_textbook
from tests.mcp import classics, markets
from tests.mcp.models import Model, affine, complex_step

both = pytest.mark.parametrize("solver", [slcp, slcp_textbook])
JOSEPHY_ANSWER = [6**0.5 / 2, 0, 0, 0.5]


def contradiction(x):
    return x[0] - x[1] + np.array([1, 2])


@pytest.mark.parametrize("level", [0, 1, 100])
def test_josephy_and_kojima_shindo(level):
    start = np.full(4, level)
    assert classics.quadratic(classics.JOSEPHY).solve(start).x == pytest.approx(JOSEPHY_ANSWER, abs=1e-8)
    x = classics.quadratic(classics.KOJIMA_SHINDO).solve(start).x
    assert np.allclose(x, JOSEPHY_ANSWER) or np.allclose(x, [1, 0, 3, 0])


def test_billups():
    assert classics.billups().solve([0]).x == pytest.approx([1 + 1.01**0.5])


def test_convergence_is_quadratic():
    seen = []
    markets.five_firms().solve(callback=seen.append)
    errors = [iterate.natural_residual for iterate in seen]
    assert all(after < 0.1 * before**2 for before, after in pairwise(errors))


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("start", [0, 2])
def test_units_do_not_matter(seed, start):
    model = markets.five_firms(capped=True)
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-9, 9, (2, 7))
    solution = Model(lambda x: rows * model.function(columns * x), [model.starts[start] / columns]).solve()
    assert solution.solved
    assert (solution.x * columns)[5:] == pytest.approx([1.896, 5.823], abs=1e-3)


def test_a_solution_is_returned_at_once_and_a_near_one_is_cheap():
    model = markets.curved(12, 20)
    x = model.solve().x
    assert model.solve(x).iterations == 0
    assert model.solve(x * 1.001).iterations <= 3


@pytest.mark.parametrize("power", [2, 3, 1.5, 0.5])
def test_degenerate_roots_end_exactly_at_zero(power):
    solution = Model(lambda x: np.array([x[0] ** power, x[1] ** 2 - 4 + x[0]]), [[1, 1]]).solve()
    assert solution.solved
    assert solution.x[0] == 0
    assert solution.x[1] == pytest.approx(2)


@pytest.mark.parametrize("start", [0, 1, 100])
@pytest.mark.parametrize(("margin", "output"), [(4, 4 ** (1 / 0.83)), (-1, 0), (1e-3, 1e-3 ** (1 / 0.83))])
def test_an_infinite_slope_at_a_bound(start, margin, output):
    solution = slcp(lambda q: q**0.83 - margin, lambda q: np.diag(0.83 * q**-0.17), [start])
    assert solution.solved
    assert solution.x == pytest.approx([output], rel=1e-7, abs=0)


@pytest.mark.parametrize("start", [0, 1, 50])
def test_an_infinite_marginal_cost_through_a_total(start):
    def function(z):
        sales, output = z[:2], z[2]
        return np.append(225 / np.sqrt(output) - 20 + 2 * sales, output - sales.sum())

    def jacobian(z):
        slope = -112.5 * z[2] ** -1.5
        return np.array([[2, 0, slope], [0, 2, slope], [-1, -1, 1]])

    solution = slcp(function, jacobian, np.full(3, start), lower=[0, 0, -np.inf], domain=(0, np.inf))
    assert solution.solved
    assert solution.x[:2].tolist() == [0, 0]


def test_errors_raised_by_the_function_mean_undefined():
    solution = slcp(lambda x: [math.log(x[0]) + 3], lambda x: [[1 / x[0]]], [0])
    assert solution.x == pytest.approx([math.exp(-3)])


@both
def test_a_function_that_is_nowhere_defined(solver):
    solution = solver(lambda x: np.sqrt(-1 - x), lambda x: np.eye(1), [1], callback=lambda iterate: None)
    assert (solution.status, solution.residual) == (Status.UNDEFINED, np.inf)


def test_iterates_stay_in_the_domain_which_excuses_nothing():
    seen = []
    solution = slcp(lambda x: x + 1, lambda x: np.eye(1), [5], lower=-np.inf, domain=(0, 9), callback=seen.append)
    assert solution.status is Status.STALLED
    assert all(0 <= iterate.x[0] <= 9 for iterate in seen)


@both
@pytest.mark.parametrize(
    "model",
    [
        Model(lambda x: -np.exp(-x), [[700]], jacobian=lambda x: np.diag(np.exp(-x))),
        Model(lambda x: -1 / (1 + x), [[0]]),
        Model(lambda x: x * x + 1e-3, [[1]], -np.inf),
        Model(contradiction, [[1e13, 1e13]], -np.inf),
        Model(contradiction, [[1e18, 1e18]], -np.inf, options={"linear": True}),
    ],
)
def test_no_false_success(solver, model):
    assert not model.solve(solver=solver, max_iterations=150).solved


def test_only_an_affine_problem_is_called_infeasible():
    model = affine(np.zeros((1, 1)), [-9.8])
    assert model.solve().status is Status.INFEASIBLE
    assert model.solve(linear=False, max_iterations=20).status in (Status.STALLED, Status.ITERATION_LIMIT)


@both
def test_limits_return_the_best_point_seen(solver):
    seen, model = [], markets.five_firms()
    solution = model.solve(solver=solver, max_iterations=2, callback=seen.append)
    assert (solution.status, solution.iterations) == (Status.ITERATION_LIMIT, 2)
    assert [iterate.iteration for iterate in seen] == [0, 1, 2]
    assert solution.residual == min(iterate.residual for iterate in seen)
    assert model.solve(solver=solver, time_limit=0).status is Status.TIME_LIMIT


@both
def test_an_interrupt_returns_the_best_point_seen(solver):
    seen = []

    def interrupt(iterate):
        seen.append(iterate)
        if iterate.iteration == 3:
            raise KeyboardInterrupt

    solution = markets.five_firms().solve(solver=solver, callback=interrupt)
    assert solution.status is Status.INTERRUPTED
    assert solution.x.tolist() == seen[-1].x.tolist()


def test_the_callback_names_the_worst_condition_and_nothing_prints(capfd):
    seen = []
    affine(np.eye(3), np.array([-1.0, -2, -3])).solve([1, 7, 3], callback=seen.append)
    assert (seen[0].worst, seen[0].natural_residual) == (1, 5)
    assert capfd.readouterr() == ("", "")


@both
def test_nothing_to_solve(solver):
    assert solver(lambda x: x, lambda x: np.empty((0, 0)), []).solved


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"function": lambda x: x[:1]}, "function must return a vector of length 2"),
        ({"jacobian": lambda x: np.eye(3)}, r"Jacobian must have shape \(2, 2\)"),
        ({"start": [1, np.nan]}, "not a number"),
        ({"domain": (-2, -1)}, r"leave x\[0\] no value"),
    ],
)
def test_bad_arguments(solver, change, message):
    arguments = {"function": np.sin, "jacobian": complex_step(np.sin), "start": [1, 1]}
    with pytest.raises(ValueError, match=message):
        solver(**arguments | change)
