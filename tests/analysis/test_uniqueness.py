"""The conditions for uniqueness and the multi-start, against cases worked by hand and brute force."""

import json

import numpy as np
import pytest

import cournot_pyomo as cp
from cournot_pyomo.analysis.uniqueness import conditions
from cournot_pyomo.market.examples import example_folder
from cournot_pyomo.market.feature import state_model
from tests.markets import linear_market, one_plant
from tests.random_cases import random_case


def outcomes(case):
    theory = cp.check_theory(case)
    return theory.status, dict(zip(theory.conditions.condition, theory.conditions.outcome, strict=True))


def isoelastic(elasticity, firms, **tables):
    market = {"market": "good", "demand": "isoelastic", "scale": 100, "elasticity": elasticity}
    return linear_market(range(1, firms + 1), **tables).with_tables(markets=[market])


@pytest.mark.parametrize(("firms", "dominance"), [(2, "proved"), (3, "fails")])
def test_linear_markets_are_unique_with_or_without_dominance(firms, dominance):
    """The Jacobian has 2 on its diagonal and 1 elsewhere."""
    status, found = outcomes(linear_market([10] * firms))
    assert status == "unique"
    assert list(found.values()) == ["proved", "proved", dominance, "proved", "not_applicable"]


def test_concave_profits_are_not_enough():
    status, found = outcomes(cp.example("three_equilibria"))
    assert (status, found["concave profits"], found["monotone Jacobian"]) == ("not_assured", "proved", "fails")


@pytest.mark.parametrize(("cost_slope", "status"), [(-0.9, "unique"), (-1, "not_assured")])
def test_how_fast_marginal_cost_may_fall(cost_slope, status):
    """The eigenvalues are 1 + cost_slope and 3 + cost_slope."""
    assert outcomes(linear_market([80, 80]).with_values({"plants.*.cost_slope": cost_slope}))[0] == status


def test_tests_at_points_prove_nothing():
    status, found = outcomes(cp.example("formula_costs"))
    assert (status, found["monotone Jacobian"]) == ("not_assured", "held_at_points")
    assert "proved" not in found.values()


def test_inelastic_demand_is_unique_by_shares_only_while_markets_stand_alone():
    status, found = outcomes(isoelastic(0.5, 4))
    assert (status, found["concave profits"], found["monotone Jacobian"]) == ("unique", "fails", "fails")
    tables = {"caps": [{"cap": "c", "limit": 5}], "emissions": [{"cap": "c", "plant": "f0", "rate": 1}]}
    assert outcomes(isoelastic(0.5, 4, **tables))[0] == "not_assured"


def test_no_equilibrium_is_not_called_unique():
    assert outcomes(isoelastic(0.5, 1))[0] == "at_most_one"
    status, found = outcomes(one_plant({"intercept": 100, "slope": 0}, marginal_cost=10))
    assert (status, found["bounded output"]) == ("not_assured", "unknown")


@pytest.mark.parametrize(("effect", "outcome"), [(0.5, "proved"), (-0.5, "fails")])
def test_gross_substitutes(effect, outcome):
    case = cp.Case(
        markets=[{"market": name, "intercept": 100, "slope": 1} for name in "ab"],
        plants=[{"plant": name, "market": name} for name in "ab"],
        substitutes=[{"market": j, "other": k, "slope": effect} for j, k in ("ab", "ba")],
    )
    assert outcomes(case)[1]["gross substitutes"] == outcome


def test_proved_monotonicity_survives_brute_force():
    random = np.random.default_rng(0)
    games = [case.game for case in (isoelastic(1.01, 5), *map(random_case, range(25)))]
    proved = [game for game in games if conditions.strictly_monotone(game)]
    assert len(proved) > 10
    for game in proved:
        for _ in range(20):
            x = random.lognormal(0, 3, (game.state_count, len(game.routes.plant)))
            y = x * random.lognormal(0, 0.3, x.shape)
            margins = [state_model(game).at({"sales": sales}).margin for sales in (x, y)]
            assert (((x - y) * (margins[0] - margins[1])).sum(axis=1) < 0).all()


def test_the_search_finds_all_three_equilibria():
    found = cp.find_equilibria(cp.example("three_equilibria"), starts=30)
    np.testing.assert_allclose([one.output.output for one in found], [[40, 0], [0, 36], [32 / 3, 44 / 3]])
    assert all(one.solved and one.deviation_check != "skipped" for one in found)
    assert found.table.starts.sum() == 30
    assert "3 distinct equilibria" in found._repr_html_()


def test_ties_between_plants_are_one_equilibrium():
    assert len(cp.find_equilibria(cp.example("tied_plants"), starts=5)) == 1


def test_stationary_points_are_not_listed():
    """Profit 20q − q² − (30q − 3q² + q³/15) peaks at 0 and, higher, at 10 + √50."""
    case = one_plant({"intercept": 20, "slope": 1}, cost_formula="30*q - 3*q**2 + q**3/15")
    found = cp.find_equilibria(case, starts=8)
    assert [one.output.output[0] for one in found] == [pytest.approx(10 + 50**0.5)]
    assert "failed the deviation check" in found.notes[0]


def test_the_command(cournot):
    case = example_folder("indifferent_firm")
    code, output, _ = cournot("check", case, "--theory")
    assert code == 0
    assert output.index("Proved for the whole case") < output.index("Does not hold")
    report = json.loads(cournot("check", case, "--theory", "--starts", 3, "--seed", 1, "--json")[1])
    assert report["theory"]["status"] == "unique"
    assert [row["price"] for row in report["search"]["equilibria"]] == [pytest.approx(55)]
    code, _, errors = cournot("check", case, "--starts", 0)
    assert (code, "whole number of 1 or more" in errors) == (2, True)
