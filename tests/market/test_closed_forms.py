"""Each feature of the game against an answer worked out by hand."""

import numpy as np
import pytest
from pytest import approx

import cournot_pyomo as cp
from tests.markets import chain, linear_market, one_plant, solved


@pytest.mark.parametrize("firms", [1, 2, 7])
@pytest.mark.parametrize("conduct", [1, 0.3])
def test_symmetric_linear_market(firms, conduct, solver):
    case = linear_market([10] * firms, firms=[{"firm": f"f{k}", "conduct": conduct} for k in range(firms)])
    result, each = solved(case, solver=solver), 90 / (firms + conduct)
    assert result.output.output.tolist() == approx([each] * firms)
    assert result.prices.hhi[0] == approx(10_000 / firms)
    assert result.prices.consumer_surplus[0] == approx((firms * each) ** 2 / 2)
    assert result.sales.markup.tolist() == approx([conduct * each] * firms)


@pytest.mark.parametrize(("firms", "elasticity"), [(1, 2), (3, 0.5), (4, 1)])
def test_symmetric_isoelastic_market(firms, elasticity, solver):
    markets = [{"market": "good", "demand": "isoelastic", "scale": 500, "elasticity": elasticity}]
    result = solved(
        cp.Case(markets=markets, plants=[{"plant": k, "marginal_cost": 6} for k in range(firms)]), solver=solver
    )
    price = 6 / (1 - 1 / (firms * elasticity))
    assert result.prices.price[0] == approx(price)
    assert result.deviation_check == "global"
    if elasticity > 1:
        assert result.welfare["consumer_surplus"] == approx(500 * price ** (1 - elasticity) / (elasticity - 1))
    else:
        assert result.prices.consumer_surplus[0] == np.inf
        assert result.summary["welfare"]["consumer_surplus"] is None
        assert "infinite" in result.notes[0]


@pytest.mark.parametrize("money", [1e-8, 1e5])
@pytest.mark.parametrize("amount", [1e-8, 1e7])
def test_a_degenerate_point_is_exact_in_any_units(money, amount, solver):
    case = linear_market([10 * money, 55 * money, 70 * money], intercept=100 * money, slope=money / amount)
    result = solved(case, solver=solver)
    assert result.output.output.tolist() == [approx(45 * amount, rel=1e-12, abs=0), 0, 0]


def test_a_double_root_is_exact(solver):
    plants = [
        {"plant": "a", "marginal_cost": 10},
        {"plant": "b", "marginal_cost": 55, "cost_slope": 1, "cost_power": 2},
    ]
    case = linear_market([0]).with_tables(plants=plants, firms=[{"firm": "b", "conduct": 0}])
    assert solved(case, solver=solver).output.output.tolist() == [approx(45), 0]


def test_a_plant_whose_cost_has_infinite_slope_can_stand_idle(solver):
    plants = [
        {"plant": "a", "marginal_cost": 10},
        {"plant": "b", "marginal_cost": 60, "cost_slope": 1, "cost_power": 0.3},
    ]
    markets = [{"market": name, "intercept": 100, "slope": 1} for name in "xy"]
    assert solved(cp.Case(markets=markets, plants=plants), solver=solver).output.output.tolist() == [approx(90), 0]


def test_capacity_and_route_rents(solver):
    case = cp.Case(
        markets=[{"market": name, "intercept": 100, "slope": 1} for name in ("near", "far")],
        plants=[{"plant": "p", "marginal_cost": 10, "capacity": 30}],
        routes=[{"plant": "p", "market": "near", "capacity": 10}, {"plant": "p", "market": "far", "transport_cost": 5}],
    )
    result = solved(case, solver=solver)
    assert result.sales.quantity.tolist() == approx([10, 20])
    assert result.output.capacity_rent[0] == approx(100 - 40 - 15)
    assert result.sales.route_rent.tolist() == approx([80 - 10 - 45, 0])


@pytest.mark.parametrize("lead", [0, 1, 2, 3])
def test_investment_with_lead_time_depreciation_discount_and_salvage(lead, solver):
    nodes = [{**row, "discount": 0.9**k, "duration": 2} for k, row in enumerate(chain(4))]
    plant = {"plant": "p", "marginal_cost": 10, "capacity": 0, "investment_cost": 100, "lead_time": lead}
    plant |= {"depreciation": 0.2, "salvage_value": 7}
    only_at_root = [{"plant": "p", "node": f"n{k}", "investment_limit": 0} for k in (1, 2, 3)]
    case = linear_market([0]).with_tables(plants=[plant], nodes=nodes, supply=only_at_root)
    result = solved(case, solver=solver)
    # Capacity always binds, so 100 = Σ discount·duration·kept·(90 − 2·kept·I) + salvage.
    discount, kept = 0.9 ** np.arange(lead, 4), 0.8 ** np.arange(4 - lead)
    built = (180 * discount @ kept + 7 * discount[-1] * kept[-1] - 100) / (4 * discount @ kept**2)
    assert result.investment.investment[0] == approx(built)
    assert result.investment.node.tolist() == [f"n{k}" for k in range(4 - lead)]
    assert result.output.capacity.tolist() == approx([0] * lead + list(built * kept))


def test_an_impossible_scenario_has_a_price_but_attracts_no_investment(solver):
    nodes = [
        {"node": "now", "duration": 0},
        *({"node": n, "parent": "now", "probability": p} for n, p in (("a", 1), ("b", 0))),
    ]
    case = one_plant(marginal_cost=10, capacity=0, investment_cost=30).with_tables(
        nodes=nodes, demand=[{"market": "good", "node": "b", "intercept": 500}]
    )
    assert solved(case, solver=solver).prices.price.tolist() == approx([70, 470])


def test_a_path_cap_prices_each_branch_by_its_own_budget(solver):
    nodes = [{"node": "now"}, *({"node": n, "parent": "now", "probability": 0.5} for n in ("tight", "loose"))]
    caps = [{"cap": "c", "limit": 1000, "scope": "path"}, {"cap": "c", "node": "tight", "limit": 60}]
    case = linear_market([10], nodes=nodes, caps=caps, emissions=[{"cap": "c", "plant": "f0", "rate": 1}])
    # (90 − π/2)/2 + (90 − π)/2 = 60
    assert solved(case, solver=solver).permits.price.tolist() == approx([20, 40, 0])


def test_a_zero_limit_shuts_the_emitter_exactly(solver):
    case = linear_market([10, 40], caps=[{"cap": "c", "limit": 0}], emissions=[{"cap": "c", "plant": "f0", "rate": 2}])
    result = solved(case, solver=solver)
    assert result.output.output.tolist() == [0, approx(30)]
    assert result.permits.price[0] == approx((70 - 10) / 2), "the least price that keeps it shut"


def test_a_two_product_monopolist_with_symmetric_slopes(solver):
    case = cp.Case(
        markets=[{"market": name, "intercept": 100, "slope": 2} for name in "xy"],
        plants=[{"plant": "p", "marginal_cost": 10}],
        substitutes=[{"market": j, "other": k, "slope": 1} for j, k in ("xy", "yx")],
    )
    result = solved(case, solver=solver)
    assert result.prices.quantity.tolist() == approx([15, 15])
    assert result.welfare["consumer_surplus"] == approx((2 + 2 + 1 + 1) * 15**2 / 2)
    assert result.deviation_check == "global"


def test_formulas_and_python_functions(solver):
    case = one_plant({"price_formula": lambda Q: 100 * np.exp(-Q / 50)}, cost_formula="7")
    result = solved(case, solver=solver)
    assert result.prices.quantity[0] == approx(50)
    assert result.profits.profit[0] == approx(5000 / np.e - 7)
    assert result.prices.consumer_surplus[0] == approx(5000 * (1 - 2 / np.e))


@pytest.mark.parametrize(
    ("price", "cost", "quantity"),
    [("100 - sqrt(Q)", "10*q", 3600), ("100 - sqrt(Q)", "120*q", 0), ("10 - Q", "20*q + q*sqrt(q)", 0)],
)
def test_formulas_that_are_awkward_at_zero(price, cost, quantity, solver):
    result = solved(one_plant({"price_formula": price}, cost_formula=cost), solver=solver)
    assert result.prices.quantity[0] == approx(quantity, rel=1e-9, abs=0)


def test_a_market_that_nobody_serves(solver):
    markets = [{"market": name, "intercept": 100, "slope": 1} for name in ("home", "away")]
    result = solved(cp.Case(markets=markets, plants=[{"plant": "p", "market": "home"}]), solver=solver)
    assert result.prices.price.tolist() == approx([50, 100])
    assert np.isnan(result.prices.hhi[1])


@pytest.mark.parametrize("start", [0, 1e-6, 1e6])
def test_poor_starts(start, solver):
    result = solved(cp.example("five_firms"), solver=solver, start=start)
    assert result.output.output.round(4).tolist() == [36.9325, 41.8181, 43.7066, 42.6592, 39.1790]
