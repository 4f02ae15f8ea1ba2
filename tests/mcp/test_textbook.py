"""The undamped method against the figures of Kolstad and Mathiesen (1988) and Mathiesen (2008)."""

import numpy as np
import pytest

from cournot_pyomo.mcp import Status, slcp_textbook
from tests.mcp.classics import billups
from tests.mcp.markets import five_firms
from tests.mcp.models import Model, affine


def convex(x):
    return x * x - 1


def concave(x):
    return (x - 1) * (3 - x)


def pieces(left, right):
    return Model(lambda x: left(x) if x.real[0] <= 1 else right(x), [[1 / 3]])


def test_table_2():
    seen = []
    assert five_firms().solve(solver=slcp_textbook, callback=seen.append).solved
    assert seen[1].x == pytest.approx([16.648, 17.933, 19.111, 20.139, 20.943], abs=1e-3)
    largest = [np.abs(five_firms().function(iterate.x)).max() for iterate in seen[:6]]
    assert largest[:5] == pytest.approx([49.5, 21.4, 6.67, 1.11, 0.038], rel=0.02)
    assert largest[5] == pytest.approx(4e-5, abs=5e-6)


@pytest.mark.parametrize(("capped", "start", "count"), [(False, 0, 6), (False, 1, 9), (True, 0, 4), (True, 1, 8)])
def test_iteration_counts(capped, start, count):
    model = five_firms(capped=capped)
    solution = model.solve(model.starts[start], slcp_textbook)
    assert (solution.status, solution.iterations) == (Status.SOLVED, count)
    assert solution.x[5:] == pytest.approx([1.896, 5.823][: 2 * capped], abs=1e-3)


def test_equation_8_cycles_unless_safeguarded():
    seen, model = [], pieces(convex, concave)
    assert model.solve(solver=slcp_textbook, callback=seen.append).status is Status.CYCLING
    assert [iterate.x[0] for iterate in seen] == pytest.approx([1 / 3, 5 / 3, 1 / 3])
    assert model.solve().x == pytest.approx([1])


@pytest.mark.parametrize("model", [pieces(convex, convex), pieces(concave, convex)])
@pytest.mark.parametrize("start", [0.1, 1 / 3, 1.9])
def test_equations_7_and_9_converge(model, start):
    assert model.solve([start], slcp_textbook).x == pytest.approx([1])


def test_an_unsolvable_subproblem_is_infeasible_only_if_it_is_the_whole_problem():
    assert billups().solve(solver=slcp_textbook).status is Status.RAY
    assert affine(np.zeros((1, 1)), [-9.8]).solve(solver=slcp_textbook).status is Status.INFEASIBLE


def test_a_step_out_of_the_domain_ends_the_method():
    solution = Model(np.log, [[5]]).solve(solver=slcp_textbook)
    assert (solution.status, solution.x.tolist()) == (Status.UNDEFINED, [5])


def test_large_units_do_not_prevent_stopping():
    solution = Model(lambda x: 1e13 * (x * x - 2), [[1]], -np.inf).solve(solver=slcp_textbook)
    assert solution.solved
    assert solution.x == pytest.approx([2**0.5], rel=1e-12)
