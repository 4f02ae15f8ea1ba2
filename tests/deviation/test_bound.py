"""The ceiling on a firm's gain is never below the true gain, and vanishes at an equilibrium."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, minimize

import cournot_pyomo as cp
from cournot_pyomo.deviation.check import gain_ceiling
from cournot_pyomo.deviation.scales import Scales
from cournot_pyomo.market.feature import concave_profits, state_model
from tests.markets import linear_market, solved
from tests.random_cases import random_case


def ceiling(at, held=None):
    assert concave_profits(at.game).all()
    return gain_ceiling(at, Scales(at), held or {})


def outcome(case, **point):
    return state_model(case.game).at({name: np.atleast_2d(values) for name, values in point.items()})


def nearby(random, centre):
    """Close to an equilibrium the ceiling is low, and a missing term would show."""
    return np.abs(centre + 10 ** random.uniform(-3, 1.3) * random.normal(size=np.shape(centre)))


def most_gained(profit, now, rows, limits):
    """By choices of 0 or more with rows·choices <= limits."""
    within, bounds = LinearConstraint(rows, ub=limits), [(0, None)] * len(now)
    best = minimize(lambda x: (profit(now) - profit(x)) / 100, now, bounds=bounds, constraints=within, tol=1e-12)
    assert best.success
    return -100 * best.fun


@pytest.mark.parametrize("tax", [0, 0.3])
def test_plants_with_capacities(tax):
    costs, capacity, random = np.array([10, 20, 30, 65]), np.array([15, 90, 40, 5]), np.random.default_rng(0)
    capacities = {f"plants.f{k}.capacity": most for k, most in enumerate(capacity)}
    case = linear_market(costs).with_values({**capacities, "markets.good.price_tax": tax})
    centre = solved(case).output.output.to_numpy()
    for _ in range(40):
        sales = np.minimum(nearby(random, centre), capacity)
        margin = 100 - (sales.sum() - sales) - costs / (1 - tax)
        best = np.clip(margin / 2, 0, capacity)
        gain = (1 - tax) * (best * (margin - best) - sales * (margin - sales))
        assert gain.max() > 0
        assert (ceiling(outcome(case, sales=sales)) >= gain - 1e-10).all()


def test_a_monopolists_ceiling_is_its_tangent_at_the_far_bound():
    case = linear_market([10]).with_values({"plants.f0.capacity": 60})
    assert ceiling(outcome(case, sales=20.0)) == pytest.approx([(90 - 2 * 20) * (60 - 20)])
    assert ceiling(outcome(case, sales=50.0)) == pytest.approx([(90 - 2 * 50) * (0 - 50)])


@pytest.mark.parametrize("rent", [-20, 0, 40, 50, 60])
def test_any_guess_at_the_rent_leaves_it_a_ceiling(rent):
    """The best is to sell 30 in each market. At a rent of 50, selling 20 in each is stationary."""
    markets = {"market": ["a", "b"], "intercept": 100, "slope": 1}
    case = cp.Case(markets=markets, plants=[{"plant": "solo", "marginal_cost": 10, "capacity": 60}])
    at = outcome(case, sales=[20.0, 20.0]).assuming(capacity_rent=np.full((1, 1), rent))
    assert ceiling(at)[0] >= 2 * (30 * 60 - 20 * 70)


def test_a_choice_that_is_held_offers_no_gain():
    at = outcome(linear_market([10, 10]), sales=[10.0, 10.0])
    held, free = ceiling(at, {"sales": np.array([[10, np.nan]])})
    assert held == 0 and free >= 30**2


def test_a_capacity_shared_between_markets():
    markets = [{"market": "a", "intercept": 100, "slope": 1}, {"market": "b", "intercept": 80, "slope": 2}]
    case = cp.Case(markets=markets, plants={"plant": ["f0", "f1"], "marginal_cost": [10, 20], "capacity": [30, 25]})
    centre, random = solved(case).sales.quantity.to_numpy().reshape(2, 2), np.random.default_rng(1)
    for _ in range(30):
        sales = nearby(random, centre)
        sales *= np.minimum([30, 25] / sales.sum(axis=1), 1)[:, None]
        for firm, found in enumerate(ceiling(outcome(case, sales=sales.ravel()))):

            def profit(own, rival=sales[1 - firm], cost=(10, 20)[firm]):
                return own @ ([100, 80] - [1, 2] * (own + rival) - cost)

            assert found >= most_gained(profit, sales[firm], [[1, 1]], (30, 25)[firm]) - 1e-8


def test_investment_on_a_tree():
    """Each firm has 10, of which 8 survive, and builds at the root for a low and a high future."""
    weight, intercept = np.array([1, 0.9 * 0.4, 0.9 * 0.6]), np.array([100, 60, 140])
    plants = {"marginal_cost": 10, "capacity": 10, "depreciation": 0.2, "investment_cost": 8, "investment_slope": 0.5}
    case = cp.Case(
        markets=[{"market": "good", "intercept": 100, "slope": 1}],
        plants={"plant": ["f0", "f1"], **plants, "salvage_value": 2},
        nodes={
            "node": ["now", "low", "high"],
            "parent": [None, "now", "now"],
            "probability": [1, 0.4, 0.6],
            "discount": [1, 0.9, 0.9],
        },
        demand={"market": "good", "node": ["low", "high"], "intercept": [60, 140]},
    )
    result, random = solved(case), np.random.default_rng(2)
    rows, existing = np.column_stack([np.eye(3), [0, -1, -1]]), np.array([10, 8, 8])
    for _ in range(30):
        built = nearby(random, result.investment.investment.to_numpy())
        capacity = existing[:, None] + np.outer([0, 1, 1], built)
        sales = np.minimum(nearby(random, result.sales.quantity.to_numpy().reshape(3, 2)), capacity)
        for firm, found in enumerate(ceiling(outcome(case, sales=sales, investment=np.outer([1, 0, 0], built)))):

            def profit(own, rival=sales[:, 1 - firm]):
                sold, new = own[:3], own[3]
                return weight @ (sold * (intercept - sold - rival - 10)) - 8 * new - new**2 / 4 + 0.9 * 2 * new

            assert found >= most_gained(profit, np.append(sales[:, firm], built[firm]), rows, existing) - 1e-8


def test_the_ceiling_vanishes_at_an_equilibrium():
    cases = [case for case in map(random_case, range(30)) if concave_profits(case.game).all()]
    assert len(cases) >= 15
    for case in [*cases, *map(cp.example, ["two_period_investment", "segmented", "river_basin"])]:
        result = solved(case, solver="slcp", deviation_check=False)
        assert ceiling(result._outcome).max() <= 1e-6 * result.profits.revenue.sum()
