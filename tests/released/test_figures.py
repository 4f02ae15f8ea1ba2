"""Every example gives the figures that it gave in the release, wherever only one figure is right."""

import io

import pytest

import cournot_pyomo as cp
from tests.released.pins import assert_same_cells, frozen, read_csv

FIGURES = frozen("figures")


def unique_figures(example, result):
    tables = {name: frame.drop(columns="deviation_gain", errors="ignore") for name, frame in result.tables.items()}
    if example == "tied_plants":
        # How a firm splits its sales among identical plants is open, and so is the rent of a plant of no capacity.
        output, sales = tables["output"].copy(), tables["sales"].copy()
        output["output"] = output.groupby("firm").output.transform("sum")
        sales["quantity"] = sales.groupby(["firm", "market"]).quantity.transform("sum")
        for table in (output, sales):
            table.loc[table.plant == "closed", "capacity_rent"] = None
        tables |= {"output": output, "sales": sales}
    return tables


def assert_released(example, result, released):
    assert result.solved, result.message
    today = unique_figures(example, result)
    for name, lines in released["tables"].items():
        assert_same_cells(today[name], read_csv(io.StringIO("\n".join(lines))), name)
    welfare = {name: float(figure) for name, figure in released["welfare"].items()}
    assert {name: result.welfare[name] for name in welfare} == pytest.approx(welfare, rel=1e-7, abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("solver", ["auto", "slcp"])
@pytest.mark.parametrize("example", FIGURES)
def test_solve_gives_a_released_equilibrium(example, solver):
    result = cp.solve(cp.example(example), solver=solver)
    nearest = min(FIGURES[example], key=lambda one: abs(float(one["welfare"]["profit"]) - result.welfare["profit"]))
    assert_released(example, result, nearest)


def test_the_search_finds_all_three_equilibria():
    found = cp.find_equilibria(cp.example("three_equilibria"), starts=50, seed=0)
    for place, released in enumerate(FIGURES["three_equilibria"]):
        assert_released("three_equilibria", found[place], released)
