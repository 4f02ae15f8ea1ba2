"""Effective supply against published figures, closed forms and the complementarity model."""

import json

import numpy as np
import pandas as pd
import pytest

import cournot_pyomo as cp
from cournot_pyomo.market.examples import example_folder
from tests.markets import linear_market, one_plant, solved

ISOELASTIC = {"demand": "isoelastic", "scale": 5000, "elasticity": 1.5}


def test_miranda_and_facklers_figures():
    case = cp.example("formula_costs")
    curve = cp.supply_curve(case, prices=(0.1, 3))
    assert curve(1.2) == pytest.approx(0.395035, abs=5e-7)
    prices = [round(curve.price(firms), 6) for firms in (1, 2, 3, 5, 10, 25)]
    assert prices == [2.073118, 1.173171, 0.944424, 0.749845, 0.572192, 0.417877]
    p = np.linspace(0.1, 3, 777)
    by_hand = p - curve(p) * p**2.5 / 1.5 - np.sqrt(curve(p)) - curve(p) ** 2
    np.testing.assert_allclose(curve.residual(p), by_hand, atol=1e-11)
    assert curve.max_residual == pytest.approx(np.abs(by_hand).max(), rel=0.05)
    assert np.abs(curve.residual(curve.nodes)).max() < 1e-13
    assert cp.supply_curve(case, prices=(0.1, 3), nodes=50).max_residual < 1e-11


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_shut_down_and_capacity_are_sharp(unit):
    case = one_plant({"intercept": 100, "slope": 1 / unit}, marginal_cost=20, cost_slope=1 / unit, capacity=15 * unit)
    curve, p = cp.supply_curve(case, prices=(0, 100), nodes=5), np.linspace(0, 100, 333)
    assert curve.kinks == pytest.approx((20, 50))
    np.testing.assert_allclose(curve(p) / unit, np.clip((p - 20) / 2, 0, 15), atol=1e-10)
    assert (curve(19.999999), curve(50.000001)) == (0, 15 * unit)


def test_a_firm_can_fill_up_and_then_withhold_again():
    curve, p = (cp.supply_curve(one_plant(ISOELASTIC, marginal_cost=10, capacity=30), prices=(5, 80)), np.arange(5, 81))
    assert len(curve.kinks) == 3
    np.testing.assert_allclose(curve(p), np.clip((p - 10) * 1.5 * 5000 * p**-2.5, 0, 30), atol=1e-7)


def test_a_price_takers_supply_jumps():
    takers = [{"firm": "f0", "conduct": 0}]
    curve = cp.supply_curve(linear_market([30, 10], firms=takers), prices=(0, 100))
    assert (curve(29.99), curve(30.01)) == (0, np.inf)
    assert curve.market_price == pytest.approx(30)


def test_a_u_shaped_cost_shuts_the_firm_down():
    """p − q = 60 − 4q + 0.15q² has its larger root at 10 + √((p − 45)/0.15)."""
    curve = cp.supply_curve(one_plant(cost_formula="60*q - 2*q**2 + q**3/20"), prices=(30, 90))
    assert curve(44) == 0
    assert curve(60) == pytest.approx(20, rel=1e-6)
    assert "Marginal cost falls" in curve.notes[0]


def test_supply_never_dips_below_a_full_plant():
    plants = [
        {"plant": "old", "firm": "f", "marginal_cost": 10, "capacity": 10},
        {"plant": "new", "firm": "f", "marginal_cost": 20, "cost_slope": 1, "cost_power": 0.3},
    ]
    curve = cp.supply_curve(one_plant().with_tables(plants=plants), prices=(0, 90))
    assert curve(30 + np.geomspace(1e-9, 60, 200)).min() >= 10


@pytest.mark.parametrize("name", ["five_firms", "multi_plant", "indifferent_firm", "two_period_investment"])
def test_prices_match_the_complementarity_model(name):
    case = cp.example(name)
    price = solved(case, solver="slcp", deviation_check=False).prices.price[0]
    assert cp.supply_curve(case).market_price == pytest.approx(price, rel=1e-6)


def test_taxes_transport_conduct_and_the_state_count():
    case = linear_market(
        [10, 20],
        firms=[{"firm": "f1", "conduct": 0.5}],
        routes=[{"plant": p, "market": "good", "transport_cost": 2, "transport_slope": 0.5} for p in ("f0", "f1")],
        caps=[{"cap": "c", "tax": 4}],
        emissions=[{"cap": "c", "plant": "f1", "rate": 2}],
        periods=[{"period": "night"}, {"period": "day"}],
        demand=[{"market": "good", "period": "day", "slope": 3}],
    )
    curve = cp.supply_curve(case, firm="f1", state="day")
    assert curve(50) == pytest.approx((50 - 20 - 2 - 8) / (0.5 * 3 + 0.5))
    assert curve.market_price == pytest.approx(solved(case, solver="slcp").prices.price[1])


@pytest.mark.parametrize(
    ("name", "choices", "words"),
    [
        ("segmented", {}, "one market"),
        ("river_basin", {}, "Replace the limit by a tax"),
        ("two_period_investment", {"state": "up"}, "depends on investment"),
        ("five_firms", {"firm": "firm6"}, "no firm 'firm6'"),
        ("five_firms", {"prices": (0, 5)}, "above 0"),
        ("five_firms", {"prices": (5, 5)}, "two different numbers"),
        ("five_firms", {"nodes": 1}, "whole number from 2"),
    ],
)
def test_obstacles_are_named(name, choices, words):
    with pytest.raises(cp.UsageError, match=words):
        cp.supply_curve(cp.example(name), **choices)


def test_no_extrapolation():
    with pytest.raises(cp.UsageError, match="outside the range 20 to 60"):
        cp.supply_curve(linear_market([10]), prices=(20, 60))([30, 61])


def test_names_stay_text():
    case = one_plant(firm="<b>$x$", marginal_cost=10)
    assert "<b>$x" not in cp.supply_curve(case)._repr_html_()


def test_the_command_writes_tables_and_a_picture(cournot, tmp_path):
    files = ["--out", tmp_path / "out", "--plot", tmp_path / "supply.svg"]
    code, output, _ = cournot("supply-curve", example_folder("indifferent_firm"), "--json", *files)
    assert (code, json.loads(output)["market_price"]) == (0, pytest.approx(55))
    industry = pd.read_csv(tmp_path / "out" / "industry.csv")
    np.testing.assert_allclose(industry.price, 10 + 90 / (industry.firms + 1))
    assert "Effective supply of incumbent" in (tmp_path / "supply.svg").read_text(encoding="utf-8")
