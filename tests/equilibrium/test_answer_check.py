"""Nothing is called solved unless it is an equilibrium."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.optimize import brentq

import cournot_pyomo as cp
from cournot_pyomo.equilibrium import rendered, running
from cournot_pyomo.system import Attempt
from tests.markets import chain, linear_market, one_plant, solved
from tests.random_cases import random_case

LOSS_MAKING_POINT = brentq(lambda q: 100 - 2 * q - 225 / np.sqrt(q), 20, 40, xtol=1e-14)


@pytest.mark.parametrize("start", [None, 30, 5])
def test_a_monopolist_with_a_loss_making_stationary_point_shuts_down(solver, start):
    result = solved(one_plant(cost_formula="450*sqrt(q)"), solver=solver, start=start)
    assert result.output.output[0] == 0
    assert result.deviation_check == "local"


def test_that_stationary_point_fails_verification():
    result = cp.verify(one_plant(cost_formula="450*sqrt(q)"), {"solo": LOSS_MAKING_POINT})
    assert result.residual < 1e-12
    assert result.status == "not_an_equilibrium"
    assert result.profits.deviation_gain[0] == approx(364.3, abs=0.1)
    assert "'solo' gains 364" in result.message


def test_shutting_down_is_no_equilibrium_where_producing_pays(solver):
    case = one_plant(cost_formula="200*sqrt(q)")
    best = brentq(lambda q: 100 - 2 * q - 100 / np.sqrt(q), 20, 50)
    assert cp.verify(case, {"solo": 0}).profits.deviation_gain[0] == approx((100 - best) * best - 200 * best**0.5)
    assert solved(case, solver=solver, start=0).output.output[0] == approx(best)


def test_a_deviation_in_one_state_of_many_is_found():
    periods = [{"period": f"t{k}"} for k in range(30)]
    demand = [{"market": "good", "period": "t17", "intercept": 100}]
    case = one_plant({"intercept": 300, "slope": 1}, cost_formula="450*sqrt(q)").with_tables(
        periods=periods, demand=demand
    )
    output = pd.DataFrame(periods).assign(output=brentq(lambda q: 300 - 2 * q - 225 / np.sqrt(q), 50, 200))
    output.loc[17, "output"] = LOSS_MAKING_POINT
    assert cp.verify(case, output).profits.deviation_gain[0] == approx(364.3, abs=0.1)


def test_a_loss_is_caught_even_where_the_search_is_skipped():
    case = one_plant(cost_formula="450*sqrt(q)")
    assert cp.verify(case, {"solo": LOSS_MAKING_POINT}, deviation_check=False).status == "not_an_equilibrium"
    large = solved(case.with_tables(periods={"period": range(5001)}), start=30)
    assert large.deviation_check == "skipped"
    assert not large.output.output.any()


def test_economies_of_scale_concentrate_output_in_one_plant(solver):
    plants = [{"plant": name, "firm": "f", "cost_formula": "100*sqrt(q)"} for name in "ab"]
    result = solved(linear_market([0]).with_tables(plants=plants), solver=solver)
    assert sorted(result.output.output) == [0, approx(brentq(lambda q: 100 - 2 * q - 50 / np.sqrt(q), 20, 50))]


@pytest.mark.parametrize("elasticity", [0.8, 1])
def test_a_monopolist_facing_inelastic_demand_has_no_optimum(elasticity, solver):
    result = cp.solve(
        one_plant({"demand": "isoelastic", "scale": 100, "elasticity": elasticity}, marginal_cost=1), solver=solver
    )
    assert result.status == "not_converged"
    assert all(words in result.message for words in ("'good'", "'solo'", "no optimum", f"elasticity of {elasticity}"))


@pytest.mark.parametrize("formula", ["100/Q", "Q^-1.25"])
def test_nor_has_one_whose_demand_is_a_formula(formula, solver):
    assert not cp.solve(one_plant({"price_formula": formula}, marginal_cost=1), solver=solver, time_limit=2).solved


def test_a_runaway_price_is_refused_though_its_residual_is_tiny():
    result = cp.verify(one_plant({"price_formula": "100/Q"}, marginal_cost=1), {"solo": 1e-10})
    assert result.residual < 1e-10
    assert result.status == "not_an_equilibrium"


@pytest.mark.parametrize(
    ("market", "plants", "conduct"),
    [
        ({"scale": 100, "elasticity": 0.5}, [{"cost_slope": 1}, {"cost_slope": 2}], 1),
        ({"scale": 100, "elasticity": 0.5}, [{"cost_slope": 1}, {"marginal_cost": 0}], 1),
        ({"scale": 100, "elasticity": 0.5}, [{"cost_slope": 1}], 0.5),
        ({"price_formula": "100/Q^2"}, [{"marginal_cost": 1}, {"marginal_cost": 2}], 1),
    ],
)
def test_a_price_that_runs_away_under_any_number_of_sellers_is_refused(market, plants, conduct, solver):
    case = cp.Case(
        markets=[{"market": "good", **market}], plants=[{"plant": f"f{k}", **plant} for k, plant in enumerate(plants)]
    )
    result = cp.solve(case.with_values({"firms.*.conduct": conduct}), solver=solver)
    assert not result.solved
    assert "no optimum" in result.message


def test_a_cost_formula_is_not_followed_to_where_it_has_no_value(solver):
    case = one_plant(cost_formula="-5*log(10 - q)")
    beyond, within = 30 - np.sqrt(402.5) * np.array([-1, 1])  # the roots of 100 − 2q = 5/(10 − q)
    refused = cp.verify(case, {"solo": beyond})
    assert refused.status == "not_an_equilibrium"
    assert "'solo' has no value at an output of 50.06" in refused.message
    assert solved(case.with_values({"plants.solo.capacity": 10}), solver=solver).output.output[0] == approx(within)


@pytest.mark.parametrize("formula", ["1/(10 - q)", "(10 - q)^-1"])
def test_nor_beyond_a_pole(formula, solver):
    case = one_plant(cost_formula=formula)
    within, beyond = (brentq(lambda q: 100 - 2 * q - (10 - q) ** -2, *ends) for ends in ((0, 9.99), (20, 60)))
    assert cp.verify(case, {"solo": beyond}).status == "not_an_equilibrium"
    result = cp.solve(case, solver=solver)
    assert not result.solved or result.output.output[0] == approx(within)
    assert solved(case.with_values({"plants.solo.capacity": 10}), solver=solver).output.output[0] == approx(within)


def test_a_divisor_that_keeps_its_sign_is_no_pole(solver):
    best = brentq(lambda q: 100 - 2 * q - 1 + (1 + q) ** -2, 20, 60)
    assert solved(one_plant(cost_formula="q^2/(1 + q)"), solver=solver).output.output[0] == approx(best)


def test_steep_demand_does_not_excuse_a_reversed_merit_order():
    case = linear_market([10, 11, 12], intercept=1e6, slope=1e4).competitive().with_values({"plants.*.capacity": 60})
    marginal = (1e6 - 11) / 1e4 - 60
    assert cp.verify(case, {"f0": 60, "f1": marginal}).solved
    result = cp.verify(case, {"f1": marginal, "f2": 60})
    assert result.status == "not_an_equilibrium"
    assert result.profits.deviation_gain.tolist() == approx([60, 0, 60], abs=1e-3)
    assert "not concave" not in result.message


@pytest.mark.parametrize("intercept", [1e6, 1e8, 1e10])
def test_steep_demand_cannot_hide_a_wrong_merit_order(intercept, solver):
    case = linear_market([0], intercept=intercept, slope=intercept / 100).with_tables(
        plants={"plant": range(3), "marginal_cost": [10, 11, 12], "capacity": 60},
        firms={"firm": range(3), "conduct": 0},
    )
    result = cp.solve(case, solver=solver, deviation_check=False)
    assert result.solved or (intercept == 1e10 and "steep" in result.message)
    assert result.solved == (result.output.output.round(2).tolist() == [60, 40, 0])
    shared = (100 - 1100 / intercept) / 3
    assert not cp.verify(case, dict.fromkeys(range(3), shared), deviation_check=False).solved


def test_endless_investment_is_explained():
    case = one_plant(capacity=0, investment_cost=1, salvage_value=5).with_tables(nodes=chain(2))
    result = cp.solve(case, time_limit=3)
    assert result.status == "not_converged"
    assert "salvage" in result.message


def test_a_solvers_word_counts_for_nothing(monkeypatch):
    for caller in (rendered, running):
        monkeypatch.setattr(caller, "run_solver", lambda name, _, x, __: Attempt(x, name, "", 1, "solved", "Optimal."))
    result = cp.solve(cp.example("combined"))
    assert result.status == "not_converged"
    assert "'" in result.worst_conditions[0]
    assert "node" in result.worst_conditions[0]


def test_the_gain_is_the_best_response_by_hand():
    result = cp.verify(linear_market([10, 10]), {"f0": 20, "f1": 40})
    assert result.status == "not_an_equilibrium"
    assert result.profits.deviation_gain.tolist() == approx([(25 - 20) ** 2, (35 - 40) ** 2])
    assert result.worst_conditions[0].startswith("plant 'f")


def test_the_gain_is_as_the_firm_perceives_it():
    result = cp.verify(linear_market([10], firms=[{"firm": "f0", "conduct": 0.5}]), {"f0": 30})
    # It expects the price 70 − (q − 30)/2, so its best output is 75.
    assert result.profits.deviation_gain[0] == approx(75**2 / 2 - 60 * 30)


def test_the_gain_counts_investment():
    case = one_plant(marginal_cost=10, capacity=0, investment_cost=30, lead_time=0)
    point = {"output": pd.DataFrame({"output": [20]}), "investment": pd.DataFrame({"investment": [20]})}
    assert cp.verify(case, point).profits.deviation_gain[0] == approx(100)


def test_a_check_that_was_skipped_or_local_says_so():
    skipped = solved(linear_market([10, 20]), deviation_check=False)
    assert skipped.summary["deviation_check"] == "skipped"
    assert skipped.profits.deviation_gain.isna().all()
    assert "skipped" in skipped.notes[0]
    local = solved(cp.example("cross_elasticities"))
    assert local.deviation_check == "local"
    assert any("withdrawing from market 'budget'" in note for note in local.notes)


@pytest.mark.parametrize("seed", range(25))
def test_results_verify_from_files_and_fail_once_tampered_with(seed, tmp_path):
    case = random_case(seed)
    result = solved(case, solver="slcp", deviation_check=False)
    result.write(tmp_path)
    assert cp.verify(case, tmp_path).status == "solved"
    sales = result.sales.copy()
    sales.loc[sales.quantity.idxmax(), "quantity"] = 1.001 * sales.quantity.max() + 0.01
    tampered = {"sales": sales, "investment": result.investment, "permits": result.permits}
    assert cp.verify(case, tampered, deviation_check=False).status == "not_an_equilibrium"


@pytest.mark.parametrize(
    ("table", "column"), [("output", "output"), ("prices", "price"), ("profits", "profit"), ("permits", "price")]
)
def test_a_stated_figure_that_does_not_follow_is_caught(table, column):
    result = solved(cp.example("river_basin_unregulated"))
    tables = result.tables
    tables[table].loc[0, column] += 0.5
    checked = cp.verify(result.case, tables)
    assert checked.status == "not_an_equilibrium"
    assert f"the {column} in {table}" in checked.worst_conditions[0]


@pytest.mark.parametrize("output", [45, -5, 29.9])
def test_a_point_outside_its_bounds_is_not_moved_inside(output):
    assert cp.verify(one_plant(marginal_cost=10, capacity=30), {"solo": output}).status == "not_an_equilibrium"


def test_rounding_in_a_point_from_elsewhere_is_forgiven():
    assert cp.verify(
        cp.example("indifferent_firm"), {"incumbent": 45.0000001, "outsider": -1e-9, "marginal": 2e-8}
    ).solved
    assert cp.verify(one_plant(marginal_cost=10, capacity=30), {"solo": 30.0000001}).solved


def test_a_model_filled_in_by_any_solver_can_be_verified():
    case = linear_market([10, 10])
    model = cp.build_model(case)
    assert not cp.verify(case, model).solved
    for output in model.output.values():
        output.value = 30
    assert cp.verify(case, model).solved


@pytest.mark.parametrize(
    ("point", "message"),
    [
        ({"f0": 1, "f11": 2}, "output, row 1, column plant: 'f11' is not in the case; did you mean 'f1'"),
        ({"f0": "lots"}, "output, row 0, column output: is not a finite number"),
        (pd.DataFrame({"plant": ["f0", "f0"], "output": [1, 2]}), "row 1: repeats"),
        (pd.DataFrame({"plant": ["f0"], "amount": [1]}), "column quantity: is missing"),
        (3.5, "cannot be read from a float"),
    ],
)
def test_a_bad_point_gets_a_clear_error(point, message):
    with pytest.raises(cp.CaseError, match=message):
        cp.verify(linear_market([10, 10]), point)
