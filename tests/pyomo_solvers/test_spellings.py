"""Every way of writing a complementarity model, through both routes."""

import math

import pyomo.environ as pyo
import pytest
from pyomo.environ import inequality
from pyomo.mpec import Complementarity, ComplementarityList, complements
from pytest import approx

import cournot_pyomo as cp
from tests.markets import solved


def model_of(pairs, **variable):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(**variable), pyo.Var()
    model.p = pyo.Param(initialize=3, mutable=True)
    model.pairs = ComplementarityList()
    for pair in pairs(model):
        model.pairs.add(complements(*pair))
    return model


SPELLINGS = {
    "variable first": (lambda m: [(m.x >= 0, m.x - 2 >= 0)], 2),
    "function first": (lambda m: [(m.x + 2 >= 0, m.x >= 0)], 0),
    "lhs >= rhs": (lambda m: [(3 * m.x >= m.x + 4, m.x >= 0)], 2),
    "lhs <= rhs": (lambda m: [(m.x >= 0, 4 - m.x <= m.x)], 2),
    "shifted lower bound": (lambda m: [(m.x >= m.p, m.x - 2 >= 0)], 3),
    "upper bound": (lambda m: [(m.x <= 5, m.x - 7 <= 0)], 5),
    "upper bound, interior": (lambda m: [(m.x <= 5, 2 - m.x >= 0)], 2),
    "box at upper": (lambda m: [(inequality(0, m.x, m.p), m.x - 9)], 3),
    "box at lower, function first": (lambda m: [(m.x + 9, inequality(-1, m.x, 1))], -1),
    "box with an infinite end": (lambda m: [(inequality(0, m.x, math.inf), m.x - 9)], 9),
    "box with no upper end": (lambda m: [(inequality(1, m.x, None), m.x + 9)], 1),
    "box on an expression": (lambda m: [(inequality(0, 2 * m.x, 4), m.x - 9)], 2),
    "equality and free variable": (lambda m: [(m.x**3 == -8, m.x)], -2),
    "free variable and equality": (lambda m: [(m.x, m.p == 2 * m.x)], 1.5),
    "equality and bounded variable": (lambda m: [(m.x**2 == 4, m.x >= 0)], 2),
    "two expressions": (lambda m: [(m.x - 1 >= 0, m.x + 1 >= 0)], 1),
    "two lone variables": (lambda m: [(m.y >= 0, m.x >= 0), (m.y == m.x - 4, m.y)], 4),
    "one variable in two pairs": (lambda m: [(m.x >= 0, m.x + m.y - 3 >= 0), (m.x >= -5, 2 * m.y - 2 >= 0)], 2),
    "constant function": (lambda m: [(m.x >= 0, m.p >= 0)], 0),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling(spelling, solver):
    pairs, answer = SPELLINGS[spelling]
    model = model_of(pairs)
    solved(model, solver=solver)
    assert model.x.value == approx(answer, rel=1e-9, abs=0)


def test_blocks_expressions_constraints_and_unused_variables(solver):
    model = pyo.ConcreteModel()
    model.unused, model.idle = pyo.Var(initialize=9), pyo.Var(within=pyo.Binary)
    model.outer = pyo.Block([1, 2])
    for k, outer in model.outer.items():
        block = outer.inner = pyo.Block()
        block.x, block.w = pyo.Var(), pyo.Var()
        block.double = pyo.Expression(expr=2 * block.x)
        block.link = pyo.Constraint(expr=block.w == block.double - 6 * k)
        block.pair = Complementarity(expr=complements(block.x >= 0, block.w >= 0))
    model.off = Complementarity(expr=complements(model.unused >= 0, model.unused >= 1))
    model.off.deactivate()
    solved(model, solver=solver)
    assert [model.outer[k].inner.x.value for k in (1, 2)] == approx([3, 6])
    assert (model.unused.value, model.idle.value) == (9, None)


def test_a_numeraire_keeps_its_pair(solver):
    """Two Cobb-Douglas traders each own one good, and spend 30% and 60% on the first."""
    model = pyo.ConcreteModel()
    price = model.price = pyo.Var([1, 2], within=pyo.NonNegativeReals)
    share = {1: (0.3, 0.6), 2: (0.7, 0.4)}
    model.market = Complementarity(
        [1, 2],
        rule=lambda _, g: complements(price[g] >= 0, (share[g][0] * price[1] + share[g][1] * price[2]) / price[g] <= 1),
    )
    price[1].fix(1)
    solved(model, solver=solver)
    assert price[2].value == approx(0.7 / 0.6)


@pytest.mark.parametrize(("fixed", "other"), [("x", "y"), ("y", "x")])
def test_a_pair_of_lone_variables_with_one_fixed(fixed, other, solver):
    model = model_of(lambda m: [(m.x >= 0, m.y >= 0)])
    model.link = pyo.Constraint(expr=model.x + model.y == 5)
    getattr(model, fixed).fix(2)
    solved(model, solver=solver)
    assert getattr(model, other).value == approx(3)


@pytest.mark.parametrize(
    "name",
    [
        "exp",
        "log",
        "log10",
        "sqrt",
        "sin",
        "cos",
        "tan",
        "sinh",
        "cosh",
        "tanh",
        "asin",
        "acos",
        "atan",
        "asinh",
        "acosh",
        "atanh",
    ],
)
def test_every_smooth_function(name, solver):
    root = 1.5 if name == "acosh" else 0.5
    model = model_of(lambda m: [(getattr(pyo, name)(m.x) == getattr(math, name)(root), m.x)], initialize=root + 0.2)
    solved(model, solver=solver)
    assert model.x.value == approx(root)


def test_a_variables_own_bound_is_respected_but_is_not_part_of_its_pair(solver):
    model = model_of(lambda m: [(m.x >= 0, m.x - 9 >= 0)], bounds=(0, 4))
    result = cp.solve(model, solver=solver, time_limit=2)
    assert result.status == "not_converged"
    assert "own bound" in result.message


def test_an_equality_is_not_excused_by_its_partners_bound(solver):
    assert not cp.solve(model_of(lambda m: [(m.x + 1 == 0, m.x >= 0)]), solver=solver, time_limit=2).solved


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: m.add_component("cost", pyo.Objective(expr=m.x)), "cost is an objective"),
        (lambda m: setattr(m.x, "domain", pyo.Integers), "x is an integer variable"),
        (lambda m: m.add_component("extra", pyo.Constraint(expr=m.x == 1)), "not square.*extra"),
        (lambda m: m.add_component("roof", pyo.Constraint(expr=m.x <= 1)), "roof is an inequality"),
        (lambda m: m.pairs[1].set_value((m.x >= 0, m.x + m.y >= 0)), "not square.*for y"),
        (lambda m: m.pairs[1].set_value((inequality(0, m.x, 1), m.x >= 2)), r"pairs\[1\] has more than two bounds"),
        (lambda m: m.pairs[1].set_value((m.x - 2 >= 0, m.x)), r"pairs\[1\] has fewer than two bounds"),
        (lambda m: m.pairs[1].set_value((inequality(0, m.x, m.y), m.x)), "y is used as a bound"),
        (lambda m: m.pairs[1].set_value((inequality(m.p, m.x, 1), m.x)), "bounds on x leave it no value"),
        (lambda m: (m.pairs[1].set_value((m.x >= 0, m.x + m.y >= 0)), m.y.fix()), "y .* has no value"),
    ],
)
def test_what_cannot_be_solved_is_named(spoil, message):
    model = model_of(lambda m: [(m.x >= 0, m.x - 2 >= 0)])
    spoil(model)
    with pytest.raises(cp.ModelError, match=message):
        pyo.SolverFactory("slcp").solve(model)
