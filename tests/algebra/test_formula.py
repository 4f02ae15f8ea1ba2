import math
import pickle

import casadi
import numpy as np
import pyomo.environ as pyo
import pytest

from cournot_pyomo.algebra.formulas.formula import Formula, FormulaError


@pytest.mark.parametrize(
    ("text", "value", "slope", "curvature"),
    [
        ("2/3*q**1.5 + q^3/3", 16 / 3 + 64 / 3, 18, 8.25),
        ("-q^2", -16, -8, -2),
        ("2^3^2 − q", 508, -1, 0),
        ("q**-1", 0.25, -1 / 16, 1 / 32),
        ("8/q/2 - 1 - 1", -1, -0.25, 0.125),
        ("SQRT(q) × log(exp(q))", 8, 3, 0.375),
        ("q^q", 256, 256 * (math.log(4) + 1), 256 * ((math.log(4) + 1) ** 2 + 0.25)),
        ("1.5e1", 15, 0, 0),
    ],
)
def test_value_and_derivatives(text, value, slope, curvature):
    formula = Formula(text)
    found = [f(4.0) for f in (formula, formula.derivative, formula.derivative.derivative)]
    assert found == pytest.approx([value, slope, curvature])
    assert Formula(formula.derivative.text)(4.0) == pytest.approx(slope)


def test_evaluates_with_any_library():
    formula, model, symbol = Formula("100*exp(-Q) + sqrt(Q)"), pyo.ConcreteModel(), casadi.SX.sym("x")
    model.x = pyo.Var(initialize=4)
    expected = pytest.approx(100 * math.exp(-4) + 2)
    assert formula(np.array([0.0, 4.0])).tolist() == [100, expected]
    assert pyo.value(formula(model.x, pyo)) == expected
    assert float(casadi.Function("f", [symbol], [formula(symbol, casadi)])(4)) == expected


def test_is_an_immutable_value():
    formula = Formula("3*q^2")
    assert formula.derivative.text == "6*q"
    assert {formula, pickle.loads(pickle.dumps(formula)), Formula("3 * q**2")} == {formula}
    with pytest.raises(AttributeError):
        formula.text = "q"


def test_the_longest_product_can_be_differentiated_twice():
    assert Formula("*".join(["q"] * 500)).derivative.derivative(1.0) == 500 * 499


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("__import__('os')", "'__import__' is not allowed"),
        ("q.real", "'.' is not allowed"),
        ("9**9**9**9", "overflows"),
        ("1e999*q", "overflows"),
        ("q/(1-1)", "divides by zero"),
        ("log(-1)+q", "not defined"),
        ("2q", r"write \* to multiply"),
        ("0,5*q", "decimals with a point"),
        ("ln(q)", "written log"),
        ("Q^2", "its variable is q"),
        ("(q+1", "ends too early"),
        ("(" * 40 + "q" + ")" * 40, "nests deeper"),
        ("q+" * 600 + "q", "longer than"),
    ],
)
def test_refuses(text, words):
    with pytest.raises(FormulaError, match=words):
        Formula(text, "q")


@pytest.mark.parametrize(
    "function",
    [
        lambda q: 1 - (q - 2) / (3 * q) + (-q) ** 2 + 2**q + (q**2) ** 0.25,
        lambda q: np.float64(2) * np.sqrt(q) + np.square(q) - np.log(np.power(q, 3)),
        lambda q: 3 * pyo.exp(-q / 2) - pyo.log(1 + q) ** 2 + q * pyo.sqrt(q) / q - pyo.exp(q) * q,
        lambda q: 7,
    ],
)
def test_traces_functions(function):
    assert Formula(function)(1.7) == pytest.approx(function(1.7))


@pytest.mark.parametrize(
    "function",
    [math.sqrt, np.sin, lambda q: q if q > 1 else 0, lambda q: 1 if q == 0 else q, lambda: 1, lambda q: "q"],
)
def test_untraceable_functions_get_a_remedy(function):
    with pytest.raises(FormulaError, match="numpy's or Pyomo's exp"):
        Formula(function)
