"""The released components of a built model, and that editing them moves the answer."""

import pyomo.environ as pyo
import pytest

import cournot_pyomo as cp
from tests.released.pins import assert_same_cells, frozen

#: For each example, each list of index keys under the `name:Kind` of the components that share it.
COMPONENTS = frozen("components")

#: Param: example, index, new value, and the same change made to the tables.
EDITS = {
    "intercept": ("river_basin", "good", 3.5, {"markets.good.intercept": 3.5}),
    "slope": ("river_basin", "good", 0.02, {"markets.good.slope": 0.02}),
    "reference_price": ("combined", ("low", "day", "export"), 55, {"demand.export/low/day.reference_price": 55}),
    "reference_quantity": ("combined", ("low", "day", "export"), 40, {"demand.export/low/day.reference_quantity": 40}),
    "exponent": ("combined", ("low", "day", "export"), -0.5, {"demand.export/low/day.elasticity": 2}),
    "cross_effect": ("differentiated", ("premium", "standard"), 0.3, {"substitutes.premium/standard.slope": 0.3}),
    "marginal_cost": ("five_firms", "firm1", 14, {"plants.firm1.marginal_cost": 14}),
    "cost_slope": ("five_firms", "firm1", 2, {"plants.firm1.cost_slope": 2}),
    "cost_scale": ("five_firms", "firm1", 3, {"plants.firm1.cost_scale": 3}),
    "cost_power": ("five_firms", "firm1", 1.2, {"plants.firm1.cost_power": 1.2}),
    "capacity": ("multi_plant", "b1", 12000, {"plants.b1.capacity": 12000}),
    "availability": ("combined", ("low", "day", "wind"), 0.3, {"supply.wind/low/day.availability": 0.3}),
    "tax": ("river_basin", "station2", 0.2, {"caps.station2.tax": 0.2}),
    "limit": ("combined", ("high", "co2"), 550, {"caps.co2/high.limit": 550}),
    "investment_cost": ("combined", ("2030", "gas"), 90, {"plants.gas.investment_cost": 90}),
    "investment_slope": ("combined", ("2030", "gas"), 4, {"plants.gas.investment_slope": 4}),
    "investment_limit": ("combined", ("2030", "wind"), 6, {"plants.wind.investment_limit": 6}),
    "conduct": ("combined", "Birch", 0.9, {"firms.Birch.conduct": 0.9}),
    "transport_cost": ("segmented", ("hill", "north"), 6, {"routes.hill/north.transport_cost": 6}),
    "transport_slope": ("segmented", ("hill", "north"), 0.2, {"routes.hill/north.transport_slope": 0.2}),
    "route_capacity": ("segmented", ("valley", "south"), 5, {"routes.valley/south.capacity": 5}),
    "emission_rate": ("river_basin", ("station1", "firm1"), 2.5, {"emissions.station1/firm1.rate": 2.5}),
    "salvage_value": ("lopsided_tree", "first", 6, {"plants.first.salvage_value": 6}),
}


def solved(case):
    result = cp.solve(case, solver="slcp")
    assert result.solved, result.message
    return result


@pytest.mark.parametrize("example", COMPONENTS)
def test_components_keep_their_kind_and_index(example):
    model = cp.build_model(cp.example(example))
    for names, keys in COMPONENTS[example].items():
        released = {tuple(key.split("/")) if "/" in key else key for key in keys.split()}
        for name, kind in (entry.split(":") for entry in names.split()):
            component = getattr(model, name)
            assert component.ctype.__name__ == kind, name
            assert not released - set(component.keys()), name
            assert kind != "Param" or component.mutable, name


@pytest.mark.parametrize("name", EDITS)
def test_an_edited_parameter_gives_the_answer_of_the_edited_tables(name):
    example, index, value, cells = EDITS[name]
    case = cp.example(example)
    model = cp.build_model(case)
    before = solved(model).prices.price
    getattr(model, name)[index] = value
    result = solved(model)
    assert result.prices.price.tolist() != pytest.approx(before.tolist(), rel=1e-4)
    assert result.deviation_check != "skipped"
    for table, frame in solved(case.with_values(cells)).tables.items():
        assert_same_cells(getattr(result, table), frame.drop(columns="deviation_gain", errors="ignore"), table, 1e-6)


@pytest.mark.parametrize(
    ("name", "index", "term", "cells"),
    [
        ("price", "good", 0.5, {"markets.good.intercept": 3.5}),
        ("marginal_revenue", ("firm1", "good"), -0.2, {"plants.firm1.marginal_cost": 0.3}),
        ("full_marginal_cost", "firm1", 0.2, {"plants.firm1.marginal_cost": 0.3}),
        ("permit_price", "station2", 0.2, {"caps.station2.tax": 0.2}),
        ("emissions", "station1", 20, {"caps.station1.limit": 80}),
    ],
)
def test_an_extended_expression_reaches_the_answer(name, index, term, cells):
    case = cp.example("river_basin")
    model = cp.build_model(case)
    expression = getattr(model, name)[index]
    expression.set_value(expression.expr + term)
    result = solved(model)
    assert_same_cells(result.output, solved(case.with_values(cells)).output[["plant", "output"]], name, 1e-6)
    assert "added_terms" in result.sales


@pytest.mark.parametrize(
    ("name", "index", "column"),
    [("sales", ("low", "day", "coal", "city"), "quantity"), ("investment", ("2030", "gas"), "investment")],
)
def test_a_fixed_decision_reaches_the_tables(name, index, column):
    model = cp.build_model(cp.example("combined"))
    getattr(model, name)[index].fix(7)
    table = getattr(solved(model), name)
    keys = [key for key in ("node", "period", "plant", "market") if key in table]
    assert table.set_index(keys)[column][index] == pytest.approx(7)


def test_solving_leaves_the_answer_in_the_components():
    model = cp.build_model(cp.example("combined"))
    result = solved(model)
    state = ["node", "period"]
    for name, table, keys, column in [
        ("sales", result.sales, [*state, "plant", "market"], "quantity"),
        ("output", result.output, [*state, "plant"], "output"),
        ("capacity_rent", result.output, [*state, "plant"], "capacity_rent"),
        ("quantity", result.prices, [*state, "market"], "quantity"),
        ("price", result.prices, [*state, "market"], "price"),
        ("firm_sales", result.sales, [*state, "firm", "market"], "quantity"),
        ("investment", result.investment, ["node", "plant"], "investment"),
        ("scarcity_price", result.permits, ["node", "cap"], "scarcity_price"),
        ("emissions", result.permits, ["node", "cap"], "emissions"),
    ]:
        figures = table.groupby(keys)[column].sum()
        values = {key: pyo.value(data) for key, data in getattr(model, name).items()}
        assert values == pytest.approx({key: figures[key] for key in values}, abs=1e-6), name


@pytest.mark.parametrize("name", ["slcp", "slcp-textbook"])
def test_pyomo_has_our_solvers(name):
    model = cp.build_model(cp.example("river_basin"))
    options = {"tolerance": 1e-8, "max_iterations": 50, "time_limit": 600}
    assert pyo.check_optimal_termination(pyo.SolverFactory(name).solve(model, options=options))
    assert model.output["firm1"].value == pytest.approx(21.145, abs=1e-3)
