import pytest
from pytest import approx

import cournot_pyomo as cp
from tests.markets import solved
from tests.pyomo_solvers.investments import investment_case


@pytest.mark.parametrize("seed", [5, 6, 8])
def test_ipopt_tells_apart_costs_far_below_prices(seed):
    ipopt, slcp = (solved(investment_case(seed), solver=name, deviation_check=False) for name in ("ipopt", "slcp"))
    assert ipopt.prices.price.tolist() == approx(slcp.prices.price.tolist(), rel=1e-6)


def test_ipopt_reaches_an_equilibrium_far_from_its_start():
    solved(investment_case(1), solver="ipopt", deviation_check=False)


def test_a_start_that_leads_to_no_equilibrium_is_given_up():
    case = cp.example("cross_elasticities")
    found = solved(case, solver="ipopt", start=0.5).output.output
    assert found.tolist() == approx(solved(case, solver="slcp").output.output.tolist())
