"""The Pyomo model as users edit and reuse it."""

import contextlib
import io
import pickle

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements
from pytest import approx

import cournot_pyomo as cp
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel
from tests.markets import chain, linear_market, one_plant, solved


def structure(model):
    """The model's printout, but for the values of its variables."""
    text = io.StringIO()
    for component in model.component_objects():
        if component.ctype is pyo.Var:
            print(component.name, [(v.bounds, v.fixed) for v in component.values()], file=text)
        else:
            component.pprint(text)
    return text.getvalue()


def test_components_are_indexed_by_the_users_names(solver):
    model = cp.build_model(cp.example("combined"))
    before = structure(model)
    result = solved(model, solver=solver)
    assert structure(model) == before
    assert model.investment["2030", "wind"].value == 10
    assert pyo.value(model.price["2030", "night", "city"]) == approx(73.6089321)
    assert model.output["high", "day", "coal"].value == approx(
        result.output.set_index(["node", "period", "plant"]).output["high", "day", "coal"]
    )


def test_a_changed_parameter_reaches_the_solver_the_tables_and_the_check(solver):
    model = cp.build_model(linear_market([10, 10]))
    solved(model, solver=solver)
    model.intercept["good"] = 130
    model.marginal_cost["f1"] = 40
    result = solved(model, solver=solver)
    assert result.output.output.tolist() == approx([50, 20])
    assert result.profits.profit.tolist() == approx([2500, 400])
    assert result.deviation_check == "global"


def test_a_fixed_decision_is_held_by_the_solver_and_the_check(solver):
    model = cp.build_model(linear_market([10, 10]))
    model.output["f0"].fix(10)
    result = solved(model, solver=solver)
    assert result.output.output.tolist() == approx([10, 40])
    assert result.deviation_check == "global"
    model.output["f0"].unfix()
    assert solved(model, solver=solver).output.output.tolist() == approx([30, 30])


def test_a_condition_of_ones_own(solver):
    model = cp.build_model(linear_market([10, 10]))
    model.quota_price = pyo.Var()
    model.quota = Complementarity(expr=complements(model.quota_price >= 0, model.output["f0"] <= 20))
    model.full_marginal_cost["f0"] += model.quota_price
    result = solved(model, solver=solver)
    assert result.output.output.tolist() == approx([20, 35])
    assert model.quota_price.value == approx(15)
    assert result.sales.added_terms.tolist() == approx([15, 0], abs=1e-9)
    assert result.deviation_check == "skipped"
    assert "edited" in result.notes[0]


def test_an_edited_price_is_the_one_reported():
    model = cp.build_model(linear_market([10]))
    model.price["good"] += 20
    assert solved(model).prices.price[0] == approx(65)


@pytest.mark.parametrize("copy", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_is_independent_and_still_fully_checked(copy):
    model = cp.build_model(linear_market([10, 10]))
    solved(model)
    other = copy(model)
    other.intercept["good"] = 160
    result = solved(other)
    assert result.prices.price[0] == approx(60)
    assert result.deviation_check == "global"
    assert other.output["f0"].value == approx(50)
    assert solved(model).prices.price[0] == approx(40)


def many_firms(size):
    return linear_market(
        [10] * size,
        caps=[{"cap": "c", "limit": 5}],
        emissions=[{"cap": "c", "plant": f"f{k}", "rate": 1} for k in range(size)],
    )


def many_plants(size):
    return linear_market([0]).with_tables(plants=[{"plant": k, "firm": "one", "capacity": 1} for k in range(size)])


def long_chain(size):
    return one_plant(capacity=1, investment_cost=5, lead_time=size // 3).with_tables(
        nodes=chain(size),
        caps=[{"cap": "c", "limit": 5, "scope": "path"}],
        emissions=[{"cap": "c", "plant": "solo", "rate": 1}],
    )


@pytest.mark.parametrize("family", [many_firms, many_plants, long_chain])
def test_size_grows_with_the_rows_and_not_their_square(family):
    def entries(size):
        system = CompiledModel(cp.build_model(family(size)))
        return system.linearise(system.current_point()).jacobian.nnz

    assert entries(900) < 3.1 * entries(300)


def test_a_model_too_large_to_build_is_refused():
    with pytest.raises(cp.CaseError, match=r"9,000,000 routes.*5,000,000"):
        many_plants(3000).with_tables(markets=[{"market": k, "intercept": 9, "slope": 1} for k in range(3000)])
    with pytest.raises(cp.CaseError, match=r"6,000,000 .* one model.*5,000,000"):
        cp.solve(many_firms(2000).with_tables(periods={"period": range(3000)}))


def test_a_session_starts_from_its_last_answer_whatever_has_changed():
    session, case = cp.Session(solver="slcp"), linear_market([10, 10])
    assert session.solve(case).iterations > 0
    assert session.solve(case).iterations == 0
    assert session.solve(case.with_values({"markets.good.intercept": 130})).prices.price[0] == approx(50)
    assert session.solve(case.with_values({"plants.f0.capacity": 10})).output.output.tolist() == approx([10, 40])


def test_a_reused_model_reports_failures_in_the_new_cases_names():
    session = cp.Session(solver="slcp", max_iterations=0)
    session.solve(linear_market([10]))
    assert "plant 'solo'" in session.solve(one_plant(marginal_cost=5)).worst_conditions[0]


def test_fixing_a_variable_lifts_our_bound_on_it_but_not_the_users():
    case = linear_market([10, 20]).with_values({"plants.f0.capacity": 15})
    model = cp.build_model(case)
    model.output["f0"].fix(20)
    assert pyo.check_optimal_termination(pyo.SolverFactory("slcp").solve(model))
    assert model.output["f1"].value == pytest.approx(30)
    model.rent = pyo.Var(initialize=0)
    model.own = Complementarity(expr=complements(model.rent >= 0, model.output["f0"] <= 18))
    model.full_marginal_cost["f0"].expr += model.rent
    with contextlib.suppress(cp.ModelError):
        assert not cp.solve(model, solver="slcp").solved


@pytest.mark.parametrize(("total", "index"), [("output", "f0"), ("quantity", "x")])
def test_a_fixed_total_that_the_sales_do_not_make_up_is_not_solved(total, index):
    case = linear_market([10, 20]).with_tables(markets={"market": ["x", "y"], "intercept": 100, "slope": 1})
    model = cp.build_model(case)
    model.component(total)[index].fix(5)
    result = cp.solve(model)
    assert not result.solved and "add up" in result.message
