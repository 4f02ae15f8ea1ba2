import json
import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cournot_pyomo as cp
from cournot_pyomo.market.features.caps import Caps
from tests.random_cases import random_case

LINEAR = {"market": "m", "intercept": 100, "slope": 1}
INELASTIC = {"market": "m", "demand": "isoelastic", "scale": 1000, "elasticity": 0.8}


def oligopoly(*markets, firms="abc", **tables):
    return cp.Case(markets=list(markets), plants={"plant": list(firms), "marginal_cost": 10}, **tables)


def totals(comparison):
    return comparison.totals.set_index("measure")


def inelastic_loss(low, high):
    """The area to the left of INELASTIC between two prices."""
    return 1000 * (high**0.2 - low**0.2) / 0.2


def inelastic_price(firms):
    return 10 / (1 - 1 / (0.8 * firms))


def test_one_case_is_set_against_perfect_competition():
    comparison = cp.compare(oligopoly(LINEAR))
    assert comparison.prices.iloc[0].tolist() == ["m", approx(10), approx(32.5), approx(22.5)]
    assert comparison.deadweight_loss == approx(22.5**2 / 2)
    assert comparison.lerner.after.tolist() == approx([22.5 / 32.5] * 3)
    assert totals(comparison).after["lerner_index"] == approx(22.5 / 32.5)
    assert "deadweight loss is 253.125" in str(comparison).replace("\n", " ")


def test_a_change_in_infinite_surplus_is_finite():
    case = oligopoly(INELASTIC)
    comparison = cp.compare(case, case.merge("a", "b"))
    surplus = totals(comparison).loc["consumer_surplus"]
    assert surplus.before == surplus.after == math.inf
    assert surplus.change == approx(-inelastic_loss(inelastic_price(3), inelastic_price(2)))
    entry = json.loads(json.dumps(comparison.summary, allow_nan=False))["totals"]["consumer_surplus"]
    assert entry == {"before": None, "after": None, "change": approx(surplus.change)}


def test_a_new_market_adds_its_surplus_to_the_change_in_an_infinite_one():
    comparison = cp.compare(oligopoly(INELASTIC), oligopoly(LINEAR | {"market": "new"}, INELASTIC, firms="ab"))
    expected = 60**2 / 2 - inelastic_loss(inelastic_price(3), inelastic_price(2))
    assert totals(comparison).change["consumer_surplus"] == approx(expected)
    assert np.isnan(comparison.prices.set_index("market").before["new"])
    assert comparison.quantities.set_index("market").change["new"] == approx(60)
    assert comparison.output.set_index("plant").after["c"] == 0


def test_infinite_surpluses_on_different_curves_are_not_compared():
    comparison = cp.compare(oligopoly(INELASTIC), oligopoly(INELASTIC | {"scale": 2000}))
    assert totals(comparison).change[["consumer_surplus", "total_welfare"]].isna().all()
    assert any("demand differs" in note for note in comparison.notes)


def test_a_shift_of_demand_is_pointed_out():
    comparison = cp.compare(oligopoly(LINEAR), oligopoly(LINEAR | {"intercept": 130}))
    assert totals(comparison).change["consumer_surplus"] == approx((90**2 - 67.5**2) / 2)
    assert any("includes that shift" in note for note in comparison.notes)


def test_a_change_that_depends_on_the_path_is_not_given_as_plain():
    one_way = [{"market": "m", "other": "n", "slope": 0.5}]
    case = oligopoly(LINEAR, LINEAR | {"market": "n"}, substitutes=one_way)
    comparison = cp.compare(case, case.cartel())
    change, sold = totals(comparison).change, comparison.quantities
    assert change[["consumer_surplus", "total_welfare"]].isna().all()
    trapezium = -(comparison.prices.change * (sold.before + sold.after) / 2).sum()
    assert change["consumer_surplus_on_straight_path"] == approx(trapezium)


@pytest.mark.parametrize("name", [None, "a"])
def test_a_merged_firm_is_set_against_its_members_in_either_direction(name):
    case = oligopoly(LINEAR)
    profits = cp.compare(case, case.merge("a", "b", name=name)).profits.set_index("firm")
    assert profits.loc[name or "a+b"].tolist() == approx([2 * 22.5**2, 900, 900 - 2 * 22.5**2])
    assert len(profits) == 2
    split = cp.compare(case.merge("a", "b"), case).profits.set_index("firm")
    assert split.after["a+b"] == approx(2 * 22.5**2)


def test_the_order_of_rows_changes_nothing():
    case = cp.example("combined")
    reversed_case = case.with_tables(**{name: table[::-1] for name, table in case.tables.items()})
    comparison = cp.compare(case, reversed_case)
    for table in (comparison.prices, comparison.profits, comparison.emissions, comparison.permit_prices):
        assert table.after.tolist() == approx(table.before.tolist(), rel=1e-6, abs=1e-6)
    assert not any("differ" in note for note in comparison.notes)


def test_different_states_are_compared_by_their_means():
    periods = {"period": ["night", "day"], "duration": [3, 1]}
    by_period = oligopoly(LINEAR, periods=periods, demand=[{"market": "m", "period": "day", "intercept": 180}])
    comparison = cp.compare(oligopoly(LINEAR), by_period)
    assert comparison.prices.iloc[0].tolist() == ["m", approx(32.5), approx(37.5), approx(5)]
    assert any("different states" in note for note in comparison.notes)


def test_an_unsolved_side_gives_no_figures(tmp_path):
    case = oligopoly(INELASTIC)
    cp.compare(case).write(tmp_path)
    comparison = cp.compare(case, case.cartel())
    assert not comparison.solved and not comparison.tables and np.isnan(comparison.deadweight_loss)
    assert "After: not_converged" in comparison.message
    comparison.write(tmp_path)
    assert [file.name for file in tmp_path.iterdir()] == ["comparison.json"]


def test_sides_may_be_paths_results_and_models(tmp_path):
    case = oligopoly(LINEAR)
    case.save(tmp_path / "case.xlsx")
    for side in (tmp_path / "case.xlsx", cp.solve(case), cp.build_model(case)):
        assert cp.compare(case.cartel(), side).prices.change.item() == approx(32.5 - 55)
    with pytest.raises(cp.UsageError, match="give compare both sides"):
        cp.compare(cp.build_model(case))
    with pytest.raises(cp.UsageError, match="part of a case"):
        cp.compare(case, tmp_path / "case.xlsx").write(tmp_path / "case.xlsx")


def test_names_stay_text(tmp_path):
    comparison = cp.compare(oligopoly(LINEAR, firms=["<b>&", "=1+1"]))
    assert "&lt;b&gt;&amp;" in comparison._repr_html_()
    comparison.write(tmp_path)
    assert pd.read_csv(tmp_path / "compared_profits.csv").firm.tolist() == ["<b>&", "'=1+1"]


@pytest.mark.parametrize("seed", range(10))
def test_the_accounts_close(seed):
    """What consumers pay, from the table of prices, is all someone's cost, profit or public revenue."""
    case = random_case(seed)
    comparison, weight = cp.compare(case, solver="slcp", deviation_check=False), case.game.weight
    assert comparison.solved
    for side in ("before", "after"):
        result, measure = getattr(comparison, side), totals(comparison)[side]
        paid = weight @ (result.prices.price * result.prices.quantity).to_numpy().reshape(len(weight), -1)
        accounts = result.profits.sum(numeric_only=True)
        costs = accounts[["production_cost", "transport_cost", "investment_cost"]].sum() - accounts.salvage_value
        assert paid.sum() == approx(costs + measure[["profit", "tax_revenue", "permit_revenue"]].sum())
        assert comparison.profits[side].sum() == approx(measure["profit"])
        assert measure["total_welfare"] == approx(result.welfare["total"], nan_ok=True)
    # Price takers maximise welfare, unless a tax that corrects no counted damage pulls the other way.
    if not case.game[Caps].tax.any():
        assert not comparison.deadweight_loss < -1e-6
