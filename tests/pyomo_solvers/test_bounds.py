"""An upper bound that is written as a pair of its own is folded into a box, and nothing else is."""

from math import inf

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import cournot_pyomo as cp
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel
from cournot_pyomo.pyomo_solvers.matching import as_boxes
from cournot_pyomo.pyomo_solvers.pairs import Pairs
from tests.markets import solved


def bounded(choice=None, bound=None, other=None):
    """x would be 10, but may be at most 4, which takes a rent of 6. Beside them, y = 1."""
    m = pyo.ConcreteModel()
    m.x, m.rent, m.y = pyo.Var(), pyo.Var(), pyo.Var()
    m.most = pyo.Param(initialize=4, mutable=True)
    m.choice = Complementarity(expr=complements(*(choice(m) if choice else (m.x >= 0, m.x - 10 + m.rent >= 0))))
    m.bound = Complementarity(expr=complements(*(bound(m) if bound else (m.rent >= 0, m.x <= m.most))))
    m.other = Complementarity(expr=complements(*(other(m) if other else (m.y >= 0, m.y - 1 >= 0))))
    return m


def test_a_rent_and_its_bound_become_a_box():
    model = bounded()
    (box, other), removed = as_boxes(Pairs(model).kept)
    assert box.variable is model.x and other.variable is model.y
    assert (box.lower, pyo.value(box.upper), other.upper) == (0, 4, inf)
    assert [(rent.name, x.name) for rent, x in removed.values()] == [("rent", "x")]
    model.x.value, model.rent.value = 3, 100
    assert pyo.value(box.plus - box.minus) == -7


def test_the_box_follows_its_parameter_and_the_rent_is_filled_in(solver):
    model = bounded()
    for most, x, rent in [(4, 4, 6), (15, 10, 0), (0, 0, 10), (inf, 10, 0)]:
        model.most = most
        assert solved(model, solver=solver).conditions == 2
        assert (model.x.value, model.rent.value) == approx((x, rent), abs=1e-9)


#: What differs, and the x, rent and y that then solve it.
LOOK_ALIKES = {
    "scaled rent": ({"choice": lambda m: (m.x >= 0, m.x - 10 + 2 * m.rent >= 0)}, (4, 3, 1)),
    "rent twice": ({"choice": lambda m: (m.x >= 0, 2 * m.rent + m.x - 10 + m.rent >= 0)}, (4, 2, 1)),
    "rent on both sides": ({"choice": lambda m: (m.x >= 0, m.x - 10 + m.rent >= -m.rent)}, (4, 3, 1)),
    "rent used elsewhere": ({"other": lambda m: (m.y >= 0, m.y - m.rent >= 0)}, (4, 6, 6)),
    "rent in two pairs": ({"other": lambda m: (m.y >= 0, m.y - 9 + m.rent >= 0)}, (4, 6, 3)),
    "rent with a floor": ({"bound": lambda m: (m.rent >= 7, m.x <= m.most)}, (3, 7, 1)),
    "rent with a ceiling": ({"bound": lambda m: (pyo.inequality(0, m.rent, 2), m.most - m.x)}, (8, 2, 1)),
    "variable bound": ({"bound": lambda m: (m.rent >= 0, m.x <= m.y)}, (1, 9, 1)),
    "bound on a multiple": ({"bound": lambda m: (m.rent >= 0, 2 * m.x <= m.most)}, (2, 8, 1)),
    "bound on another": ({"bound": lambda m: (m.rent >= 0, m.y <= m.most)}, (10, 0, 1)),
    "already a box": ({"choice": lambda m: (pyo.inequality(0, m.x, 3), m.x - 10 + m.rent)}, (3, 0, 1)),
    "equation": ({"choice": lambda m: (m.x - 10 + m.rent == 0, m.x)}, (4, 6, 1)),
}


@pytest.mark.parametrize("name", LOOK_ALIKES)
def test_a_look_alike_is_left_alone(name):
    changes, answer = LOOK_ALIKES[name]
    model = bounded(**changes)
    assert sorted(variable.name for variable in CompiledModel(model).variables) == ["rent", "x", "y"]
    solved(model, solver="slcp")
    assert (model.x.value, model.rent.value, model.y.value) == approx(answer, abs=1e-9)


def test_a_rent_that_is_needed_or_has_bounds_of_its_own_is_kept():
    model = bounded()
    pairs = Pairs(model).kept
    assert as_boxes(pairs, needed={id(model.rent)}) == (pairs, {})
    model.rent.setub(2)
    assert as_boxes(pairs) == (pairs, {})


def test_a_fixed_variable_keeps_a_bound_that_the_user_wrote():
    model = bounded()
    model.x.fix(5)
    pairs = Pairs(model)
    assert sorted(pair.variable.name for pair in as_boxes(pairs.kept + pairs.spare)[0]) == ["rent", "y"]


def bounded_above(lowest):
    m = pyo.ConcreteModel()
    m.x, m.r = pyo.Var(), pyo.Var()
    m.a = Complementarity(expr=complements(m.x >= lowest, m.x - 10 + m.r >= 0))
    m.b = Complementarity(expr=complements(m.r >= 0, m.x <= 5))
    return m


def test_an_equation_that_only_names_the_multiplier_is_kept():
    m = bounded_above(0)
    m.y = pyo.Var(initialize=7)
    m.c = Complementarity(expr=complements(m.y == 1, m.r))
    assert cp.solve(m, solver="slcp").solved
    assert (m.x.value, m.r.value, m.y.value) == pytest.approx((5, 5, 1))


def test_bounds_that_contradict_each_other_are_a_status_and_not_an_error():
    assert cp.solve(bounded_above(6), solver="slcp").status == "not_converged"
