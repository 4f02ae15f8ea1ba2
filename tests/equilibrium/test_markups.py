"""An edit of `price` gives the equilibrium of the edited demand."""

import pickle

import pyomo.environ as pyo
import pytest
from pytest import approx

import cournot_pyomo as cp
from tests.markets import linear_market, solved
from tests.random_cases import random_case

EDITS = {
    "scaled": (lambda price, sold: 0.8 * price, "0.8*({})"),
    "steeper": (lambda price, sold: price - sold, "{} - Q"),
    "shifted": (lambda price, sold: price + 7, "{} + 7"),
    "replaced": (lambda price, sold: 90 * pyo.exp(-sold / 60), "90*exp(-Q/60)"),
}
CURVES = {
    "100 - Q": {"intercept": 100, "slope": 1},
    "(Q/5000)^(-1/1.5)": {"scale": 5000, "elasticity": 1.5},
    "120 - 10*sqrt(Q)": {"price_formula": "120 - 10*sqrt(Q)"},
}


def market(**curve):
    plants = {"plant": ["a", "b", "c"], "firm": ["A", "A", "C"], "marginal_cost": [4, 6, 8], "cost_slope": 0.2}
    return cp.Case(markets=[{"market": "good", **curve}], plants=plants, firms={"firm": ["C"], "conduct": 0.5})


@pytest.mark.parametrize("curve", CURVES)
@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_price_is_the_same_as_that_curve_in_the_tables(edit, curve, solver):
    change, formula = EDITS[edit]
    model = cp.build_model(market(**CURVES[curve], price_tax=0.1))
    model.price["good"].expr = change(model.price["good"].expr, model.quantity["good"])
    stated = str(model.marginal_revenue["A", "good"].expr)
    expected = solved(market(price_formula=formula.format(curve), price_tax=0.1), deviation_check=False)
    for copy in (model, model, model.clone(), pickle.loads(pickle.dumps(model))):
        result = solved(copy, solver=solver)
        assert result.sales.quantity.tolist() == approx(expected.sales.quantity.tolist())
        assert result.sales.markup.tolist() == approx(expected.sales.markup.tolist())
        assert result.profits.profit.tolist() == approx(expected.profits.profit.tolist())
    assert str(model.marginal_revenue["A", "good"].expr) == stated


def test_a_link_between_markets_reaches_a_firm_that_sells_in_both():
    markets = {"market": ["x", "y"], "intercept": [100, 80], "slope": 1}
    case = linear_market([10, 20]).with_tables(markets=markets)
    model = cp.build_model(case)
    model.price["x"].expr -= 0.4 * model.quantity["y"]
    expected = solved(case.with_tables(substitutes=[{"market": "x", "other": "y", "slope": 0.4}]))
    assert solved(model).sales.quantity.tolist() == approx(expected.sales.quantity.tolist())


def test_a_markup_that_the_user_has_mended_is_not_mended_twice():
    model = cp.build_model(linear_market([10, 20]))
    model.price["good"].expr -= model.quantity["good"]
    for firm in ("f0", "f1"):
        model.marginal_revenue[firm, "good"].expr -= model.sales[firm, "good"]
    assert solved(model).output.output.tolist() == approx([50 / 3, 35 / 3])


def test_a_premium_beside_an_edited_price_is_no_markup():
    model = cp.build_model(linear_market([10, 20]))
    model.price["good"].expr -= model.quantity["good"]
    model.marginal_revenue["f1", "good"].expr += 10
    assert solved(model).output.output.tolist() == approx([15, 15])


@pytest.mark.parametrize(
    ("curve", "change"),
    [
        ("100 - Q", lambda model: model.price["good"].expr - model.sales["a", "good"]),
        ("min(35, 100 - Q)", lambda model: 0.8 * model.price["good"].expr),
    ],
)
def test_an_edit_that_the_markup_cannot_follow_is_refused(curve, change):
    model = cp.build_model(market(price_formula=curve))
    model.price["good"].expr = change(model)
    with pytest.raises(cp.ModelError, match=r"price\[good\]"):
        cp.solve(model)


@pytest.mark.parametrize("seed", range(12))
def test_every_expression_of_the_manual_exists_and_adding_nothing_changes_nothing(seed):
    case = random_case(seed)
    model = cp.build_model(case)
    model.nothing = pyo.Param(initialize=0, mutable=True)
    names = [
        "price",
        "marginal_revenue",
        "full_marginal_cost",
        *["permit_price", "emissions"] * ("caps" in case.tables),
    ]
    for name in names:
        for member in model.component(name).values():
            member.expr += model.nothing
    assert solved(model, solver="slcp").prices.price.tolist() == approx(solved(case).prices.price.tolist(), rel=1e-6)


def test_the_plugin_follows_an_edited_price_too():
    model = cp.build_model(linear_market([10, 20])).clone()
    model.price["good"].expr -= model.quantity["good"]
    assert pyo.check_optimal_termination(pyo.SolverFactory("slcp").solve(model))
    assert [model.output[firm].value for firm in ("f0", "f1")] == approx([50 / 3, 35 / 3])


def test_a_scaled_marginal_revenue_scales_the_new_markup_too():
    model = cp.build_model(linear_market([10]))
    model.price["good"].expr -= model.quantity["good"]
    model.marginal_revenue["f0", "good"].expr *= 0.8
    assert solved(model).output.output[0] == approx((100 - 10 / 0.8) / 4)
