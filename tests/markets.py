"""Small cases with known answers, for tests."""

import cournot_pyomo as cp

SOLVERS = ("ipopt", "slcp")


def linear_market(costs, *, intercept=100, slope=1, **tables):
    """P = intercept − slope·Q, with firms f0, f1, ... of constant cost."""
    plants = [{"plant": f"f{k}", "marginal_cost": cost} for k, cost in enumerate(costs)]
    return cp.Case(markets=[{"market": "good", "intercept": intercept, "slope": slope}], plants=plants, **tables)


def one_plant(market=None, **plant):
    market = market or {"intercept": 100, "slope": 1}
    return cp.Case(markets=[{"market": "good", **market}], plants=[{"plant": "solo", **plant}])


def chain(length, **columns):
    return [{"node": f"n{k}", "parent": f"n{k - 1}" if k else None, **columns} for k in range(length)]


def solved(case, **options):
    result = cp.solve(case, **options)
    assert result.status == "solved", result
    return result
