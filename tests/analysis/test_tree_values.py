import numpy as np
import pandas as pd
import pytest
from pytest import approx

import cournot_pyomo as cp
from cournot_pyomo.analysis.trees.means import mean_case
from cournot_pyomo.market.features.capacity import Capacity
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.features.production import Production
from tests.random_cases import random_case

TREES = [seed for seed in range(16) if random_case(seed).nodes is not None][:5]
FORK = {"node": ["root", "up", "down"], "parent": [None, "root", "root"], "probability": [1, 0.25, 0.75]}
BUILDERS = {"plant": ["a", "b"], "marginal_cost": 10, "capacity": 0, "investment_cost": 20}
LINEAR = [{"market": "m", "intercept": 100, "slope": 1}]


def fork(markets=LINEAR, plants=BUILDERS, **tables):
    return cp.Case(markets=markets, plants=plants, nodes=FORK | {"duration": [0, 1, 1]}, **tables)


def values(case, **keywords):
    return cp.tree_values(case, **keywords).table.set_index("party")


def paths(case):
    """Each path's probability and its case, made from the tables alone."""
    nodes = case.nodes.set_index("node")
    for leaf in nodes.index.difference(nodes.parent.dropna()):
        path = [leaf]
        while pd.notna(parent := nodes.parent[path[-1]]):
            path.append(parent)
        kept = {name: t[t.node.isna() | t.node.isin(path)] for name, t in case.tables.items() if "node" in t}
        kept["nodes"] = kept["nodes"].assign(probability=1)
        yield nodes.probability[path].prod(), case.with_tables(**kept)


@pytest.mark.parametrize("name", ["combined", *TREES])
def test_wait_and_see_is_the_mean_over_the_paths_own_cases(name):
    case = cp.example(name) if isinstance(name, str) else random_case(name)
    quick = {"deviation_check": False, "solver": "slcp"}
    results = [(chance, cp.solve(path, **quick)) for chance, path in paths(case)]
    expected = sum(p * np.append(r.profits.profit, r.welfare["consumer_surplus"]) for p, r in results)
    found = cp.tree_values(case, **quick)
    table = found.table
    assert found.solved
    assert table.wait_and_see.tolist() == approx(expected, rel=1e-6, abs=1e-6, nan_ok=True)
    assert table.evpi.tolist() == approx(table.wait_and_see - table.equilibrium, abs=1e-6, nan_ok=True)
    assert table.vss.tolist() == approx(table.equilibrium - table.expected_value_plan, abs=1e-6, nan_ok=True)
    assert found.scenarios.profit_risk["mean"].tolist() == approx(table.equilibrium[:-1], abs=1e-6)


def test_a_monopolist_never_loses_by_knowing_or_planning():
    monopolist = values(cp.example("lopsided_tree").cartel()).loc["cartel"]
    assert monopolist.evpi > 0 and monopolist.vss > 0


def test_consumers_values_are_finite_where_their_surplus_is_not():
    inelastic = [{"market": "m", "demand": "isoelastic", "scale": 1000, "elasticity": 0.8}]
    table = values(fork(inelastic, demand=[{"market": "m", "node": "up", "scale": 1400}]))
    # Capacity binds in both states, and a duopolist's marginal revenue is 0.375 of the price.
    chance, scale, certain_price = np.array([0.25, 0.75]), np.array([1400, 1000]), 30 / 0.375
    on_tree = certain_price * scale**1.25 / (chance @ scale**1.25)
    under_plan = certain_price * (scale / (chance @ scale)) ** 1.25

    def gain(old, new):
        return chance @ (scale * (old**0.2 - new**0.2) / 0.2)

    assert table.equilibrium["consumers"] == np.inf
    assert table.evpi["consumers"] == approx(gain(on_tree, certain_price))
    assert table.vss["consumers"] == approx(gain(under_plan, on_tree))


def test_the_mean_case_averages_the_numbers_as_given():
    case = fork(
        [{"market": "m", "reference_price": 50, "reference_quantity": 40, "elasticity": 1}],
        demand=[{"market": "m", "node": "up", "reference_quantity": 80, "elasticity": -3}],
        supply=[
            {"plant": "a", "node": "up", "availability": 0.2, "marginal_cost": 30, "cost_formula": "4*q^2"},
            {"plant": "b", "node": "root", "investment_cost": 7},
        ],
        caps=[
            {"cap": "co2", "limit": 20},
            {"cap": "co2", "node": "up", "limit": 60, "tax": 8},
            {"cap": "budget", "scope": "path", "limit": 10},
            {"cap": "budget", "node": "down", "limit": 30},
            {"cap": "nox", "node": "up", "limit": 5},
        ],
        emissions=[{"cap": cap, "plant": "a", "rate": 1} for cap in ("co2", "budget", "nox")],
    )
    mean = mean_case(case).game
    assert mean[Demand].slope.item() == approx(50 / (1.5 * 50))
    assert mean[Capacity].availability[0].tolist() == approx([0.8, 1])
    assert mean[Production].marginal_cost[0].tolist() == approx([15, 10])
    assert mean[Production].formulas[0](3.0) == approx(9)
    assert mean[Investment].investment_cost[0].tolist() == [20, 7]
    assert mean[Caps].limit[1].tolist() == approx([30, 25, np.inf])
    assert mean[Caps].tax[0].tolist() == approx([2, 0, 0])


def test_the_plan_is_right_when_only_the_horizon_is_uncertain():
    case = cp.Case(
        markets=LINEAR,
        plants=BUILDERS | {"salvage_value": 5, "depreciation": 0.1, "lead_time": [1, 2], "capacity": 5},
        nodes={
            "node": ["root", "ends", "goes on", "later"],
            "parent": [None, "root", "root", "goes on"],
            "probability": [1, 0.4, 0.6, 1],
            "discount": [1, 0.9, 0.9, 0.8],
        },
        caps=[{"cap": "co2", "scope": "path", "limit": 60}],
        emissions=[{"cap": "co2", "plant": plant, "rate": 1} for plant in "ab"],
    )
    found = cp.tree_values(case)
    table = found.table
    assert any("need not be unique" in note for note in found.notes)
    assert table.vss.tolist() == approx([0, 0, 0], abs=1e-5)
    assert table.evpi.abs().max() > 1


def test_paths_that_never_trade_or_never_happen():
    nodes = {
        "node": ["root", "open", "closed", "never"],
        "parent": [None, "root", "root", "root"],
        "probability": [1, 0.5, 0.5, 0],
        "duration": [0, 1, 0, 1],
    }
    plants = BUILDERS | {"salvage_value": 2, "capacity": 1}
    table = values(cp.Case(markets=LINEAR, plants=plants, nodes=nodes))
    # If the market opens a unit costs 10 + 20 − 2, and the first was free. If not, that one is scrapped.
    assert table.wait_and_see["a"] == approx(0.5 * (24**2 + 20) + 0.5 * 2)
    assert table.vss["a"] == approx(0, abs=1e-6)


def test_a_path_that_never_trades_still_builds_for_salvage():
    plants = BUILDERS | {"salvage_value": 30, "investment_slope": 2, "investment_limit": [None, 3]}
    case = cp.Case(markets=[LINEAR[0] | {"intercept": 5}], plants=plants, nodes=FORK | {"duration": [0, 1, 0]})
    assert values(case).wait_and_see.tolist() == approx([10 * 5 - 5**2, 10 * 3 - 3**2, 0])


def test_a_benchmark_without_an_equilibrium_is_blank():
    """With mean costs nobody builds, and isoelastic demand has no price at which nothing is sold."""
    case = fork(
        [{"market": "m", "demand": "isoelastic", "scale": 1000, "elasticity": 2}],
        BUILDERS | {"capacity": [0, 50], "investment_cost": [1, None]},
        supply=[{"plant": "b", "node": "up", "availability": 0}, {"plant": "a", "node": "down", "marginal_cost": 90}],
    )
    found = cp.tree_values(case, solver="slcp", max_iterations=30)
    assert not found.solved and "expected_value_plan is blank" in found.message
    assert found.table.vss.isna().all() and found.table.evpi.notna().all()


def test_profit_risk_and_price_quantiles():
    case = fork(plants={"plant": ["a"]}, demand=[{"market": "m", "node": "up", "intercept": 20}])
    outcomes = cp.scenario_outcomes(case, tail=0.5)
    assert outcomes.scenario_profits.set_index("scenario").profit.to_dict() == approx({"up": 100, "down": 2500})
    risk = {"mean": 1900, "std": 2400 * np.sqrt(0.25 * 0.75), "lowest": 100, "highest": 2500, "cvar": 1300}
    assert outcomes.profit_risk.set_index("firm").loc["a"].to_dict() == approx(risk)
    prices = outcomes.stage_prices.iloc[0]
    assert prices[["stage", "mean", "p05", "p25", "median"]].tolist() == approx([1, 40, 10, 10, 50])


def test_what_has_no_tree_or_no_equilibrium_gives_no_figures():
    with pytest.raises(cp.UsageError, match="nodes table"):
        cp.tree_values(cp.example("five_firms"))
    with pytest.raises(cp.UsageError, match="probability above 0"):
        cp.scenario_outcomes(fork(), tail=5)
    unsolved = cp.tree_values(cp.example("lopsided_tree"), solver="slcp", max_iterations=0)
    assert not unsolved.solved and not unsolved.tables and "not_converged" in str(unsolved)
