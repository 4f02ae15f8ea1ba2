"""The compiled functions and Jacobians against Pyomo's own evaluation and differentiation."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.calculus.derivatives import differentiate
from scipy import sparse

import cournot_pyomo as cp
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel
from cournot_pyomo.pyomo_solvers.evaluator import Evaluator
from cournot_pyomo.pyomo_solvers.shapes import Terms
from tests.random_cases import random_case


def random_expressions(seed, count):
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(5), initialize=lambda _, k: random.uniform(0.5, 2))
    model.p = pyo.Param(range(2), mutable=True, initialize=lambda _, k: random.uniform(0.5, 2))
    model.named = pyo.Expression(pyo.Any)
    model.x[4].fix()
    pool = [*model.x.values(), *model.p.values(), 2, 0.7]
    makers = [
        lambda a, b: a + b,
        lambda a, b: a - 3 * b,
        lambda a, b: -(a * b),
        lambda a, b: a / (1 + b**2),
        lambda a, b: (1 + a * a) ** pyo.sin(b),
        lambda a, b: pyo.log(2 + pyo.cos(a)) * pyo.atan(b),
        lambda a, b: model.named.add(len(model.named), a * b + a),
    ]
    while len(pool) < 8 + count:
        made = makers[random.integers(len(makers))](*(pool[k] for k in random.integers(len(pool), size=2)))
        if abs(pyo.value(made)) < 20:
            pool.append(made)
    return model, pool[8:]


@pytest.mark.parametrize("count", [12, 100], ids=["dense", "sparse"])
@pytest.mark.parametrize("seed", range(8))
def test_random_expressions(seed, count):
    model, rows = random_expressions(seed, count)
    variables = [model.x[k] for k in range(4)]
    evaluator = Evaluator(Terms(rows, [0] * len(rows)), variables)
    x = np.array([variable.value for variable in variables])
    at = evaluator.linearise(x)
    np.testing.assert_allclose(at.value, [pyo.value(row) for row in rows], atol=1e-10)
    np.testing.assert_array_equal(evaluator.function(x), at.value)
    slopes = [(evaluator.function(x + step) - evaluator.function(x - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(sparse.csr_array(at.jacobian).toarray(), np.transpose(slopes), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("seed", range(6))
def test_market_models(seed):
    system = CompiledModel(cp.build_model(random_case(seed)))
    x = np.random.default_rng(seed).uniform(1, 9, len(system))
    system.load(x)
    rows, at = [pair.plus - pair.minus for pair in system.pairs], system.linearise(x)
    np.testing.assert_allclose(at.value, [pyo.value(row) for row in rows], atol=1e-9)
    exact = [differentiate(row, wrt_list=system.variables) for row in rows]
    np.testing.assert_allclose(sparse.csr_array(at.jacobian).toarray(), exact, atol=1e-9)


def test_nesting_deeper_than_pythons_stack():
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    nested = model.x
    for _ in range(1500):
        nested = pyo.sin(nested)
    evaluator = Evaluator(Terms([nested], [0]), [model.x])
    expected = 1.0
    for _ in range(1500):
        expected = np.sin(expected)
    assert evaluator.function(np.ones(1))[0] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("body", "linear"),
    [(lambda m: m.p * (m.x + 1) / m.p**2, True), (lambda m: m.x * (m.x + 1), False), (lambda m: m.p / m.x, False)],
)
def test_linearity_is_recognised(body, linear):
    model = pyo.ConcreteModel()
    model.x, model.p = pyo.Var(), pyo.Param(mutable=True, initialize=2)
    assert Evaluator(Terms([body(model)], [0]), [model.x]).is_linear == linear
