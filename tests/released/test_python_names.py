"""The released Python names: how they are called, and what they return."""

import inspect
import json
import math
from functools import cache
from operator import attrgetter

import pandas as pd
import pytest
from matplotlib.figure import Figure

import cournot_pyomo as cp
from cournot_pyomo import mcp
from tests.released.pins import assert_keeps, frozen, key_paths

RELEASED = frozen("python_names")
LIMITS = {"caps.co2.limit": [650, 700]}


def case_error():
    with pytest.raises(cp.CaseError) as caught:
        cp.Case(markets={"market": ["m"], "intercept": [9], "slope": [1]}, plants={"plant": ["a"], "capacity": [-5]})
    return caught.value


def iterate():
    iterates = []
    mcp.slcp(lambda x: x - 1, lambda x: [[1.0]], [0], callback=iterates.append)
    return iterates[0]


def not_an_equilibrium():
    plants = {"plant": ["solo"], "cost_formula": ["450*sqrt(q)"]}
    case = cp.Case(markets={"market": ["good"], "intercept": [100], "slope": [1]}, plants=plants)
    return cp.verify(case, {"solo": 29.17037})


MAKERS = {
    "Case": lambda: cp.example("combined"),
    "CaseError": case_error,
    "Problem": lambda: case_error().problems[0],
    "Session": lambda: cp.Session(),
    "Equilibrium": lambda: cp.solve(made("Case"), trace=True),
    "Equilibrium of one state": lambda: cp.solve(cp.example("river_basin"), trace=True),
    "Equilibrium refuted": not_an_equilibrium,
    "Comparison": lambda: cp.compare(made("Case")),
    "Sweep": lambda: cp.sweep(made("Case"), LIMITS),
    "Sweep of draws": lambda: cp.sweep(
        cp.example("river_basin"),
        runs={
            "plants.firm1.marginal_cost": [0.1 + k * 7 % 24 / 100 for k in range(24)],
            "caps.station1.limit": [-1, *range(90, 113)],
        },
    ),
    "TreeValues": lambda: cp.tree_values(made("Case")),
    "ScenarioOutcomes": lambda: cp.scenario_outcomes(made("Equilibrium")),
    "CrossCheck": lambda: cp.crosscheck(cp.example("tied_plants")),
    "Theory": lambda: cp.check_theory(cp.example("five_firms")),
    "Equilibria": lambda: cp.find_equilibria(cp.example("three_equilibria"), starts=3),
    "SupplyCurve": lambda: cp.supply_curve(cp.example("formula_costs")),
    "Solution": lambda: mcp.solve_lcp([[1]], [-1]),
    "Iterate": iterate,
}


@cache
def made(kind):
    return MAKERS[kind]()


def find(name):
    """`cp.solve` is a name in the package, and `Sweep.write` a method of what the package returns."""
    owner, _, rest = name.partition(".")
    return attrgetter(rest)(cp if owner == "cp" else made(owner))


def contents(result, attributes):
    """The columns of each table and the keys of each dict."""
    found = {}
    for name in attributes:
        value = getattr(result, name)
        if isinstance(value, pd.DataFrame):
            found[name] = list(value)
        elif name == "tables":
            found[name] = {table: list(frame) for table, frame in value.items()}
        else:
            found[name] = key_paths(value)
    return found


@pytest.mark.parametrize("name", RELEASED["signatures"])
def test_every_released_call_is_still_accepted(name):
    released = inspect.signature(eval(f"lambda {RELEASED['signatures'][name]}: 0", {"inf": math.inf})).parameters
    today = inspect.signature(find(name)).parameters
    kinds = [parameter.kind for parameter in today.values()]
    for place, old in enumerate(released.values()):
        if old.kind in (old.VAR_POSITIONAL, old.VAR_KEYWORD):
            assert old.kind in kinds
            assert old.kind is old.VAR_KEYWORD or kinds.index(old.kind) == place
            continue
        new = today[old.name]
        assert new.kind in (old.kind, old.POSITIONAL_OR_KEYWORD), old.name
        assert old.kind is old.KEYWORD_ONLY or list(today).index(old.name) == place, old.name
        assert old.default is old.empty or new.default == old.default, old.name
    added = [new for new in today.values() if new.name not in released]
    assert not [
        new.name for new in added if new.default is new.empty and new.kind not in (new.VAR_POSITIONAL, new.VAR_KEYWORD)
    ]


@pytest.mark.parametrize("name", ["compare", "sweep", "tree_values", "scenario_outcomes"])
def test_the_keywords_of_solve_are_passed_on(name):
    arguments = [cp.example("carbon_budget"), *([LIMITS] if name == "sweep" else [])]
    keywords = {"tolerance": 1e-7, "max_iterations": 500, "time_limit": 600, "options": {}, "deviation_check": False}
    assert getattr(cp, name)(*arguments, solver="slcp", **keywords).solved
    with pytest.raises(cp.UsageError):
        getattr(cp, name)(*arguments, tolerance=-1)


def test_star_imports_give_the_released_names():
    assert_keeps({"cp": set(cp.__all__), "mcp": set(mcp.__all__)}, RELEASED["all"])


@pytest.mark.parametrize("kind", RELEASED["attributes"])
def test_results_keep_their_attributes_columns_and_keys(kind):
    released = RELEASED["attributes"][kind]
    assert_keeps(contents(made(kind), released), released, kind)
    if "summary" in released:
        json.dumps(made(kind).summary, allow_nan=False)


def test_results_are_of_the_exported_classes():
    equilibria = made("Equilibrium"), made("Comparison").before, made("Comparison").after, made("Equilibria")[0]
    assert all(isinstance(result, cp.Equilibrium) for result in equilibria)
    assert isinstance(made("Session").solve(made("Case")), cp.Equilibrium)
    assert isinstance(made("Case"), cp.Case)
    assert isinstance(made("Solution"), mcp.Solution)
    assert isinstance(made("Iterate"), mcp.Iterate)
    assert len(made("Equilibria")) == len(made("Equilibria").table)


def test_errors_are_value_errors_that_say_where():
    assert all(issubclass(error, ValueError) for error in (cp.CaseError, cp.ModelError, cp.UsageError))
    problem = made("Problem")
    assert (problem.table, problem.row, problem.column) == ("plants", 0, "capacity")


def test_statuses_keep_their_words():
    for name in RELEASED["statuses"]:
        assert mcp.Status[name] == name.lower()
    assert made("Solution").status is mcp.Status.SOLVED
    kinds = "Equilibrium", "Equilibrium refuted", "CrossCheck", "Theory"
    assert [made(kind).status for kind in kinds] == ["solved", "not_an_equilibrium", "non_unique", "unique"]
    assert made("Sweep of draws").runs.status[:2].tolist() == ["invalid", "solved"]


@pytest.mark.parametrize("name", RELEASED["rows"])
def test_tables_keep_their_named_rows(name):
    assert_keeps(list(find(name)), RELEASED["rows"][name])


STATE = {"node": "high", "period": "day"}
MEASURES = "price", "quantity", "hhi", "profit", "consumer_surplus", "total_welfare"
PICTURES = {
    "Equilibrium": {
        **{kind: {"market": "city", **STATE} for kind in ("merit_order", "price_parts", "shares")},
        **{kind: {"market": "city", "period": "day"} for kind in ("tree", "price_fan")},
        **{kind: {"cap": "co2"} for kind in ("caps", "emissions")},
        "flows": STATE,
        "duration": {"market": "city", "node": "high"},
        "investment": {"node": "2030"},
        "convergence": {},
    },
    "Equilibrium refuted": {"deviations": {}},
    "Comparison": {
        **{kind: {} for kind in ("welfare", "profits", "investment", "emissions", "lerner")},
        **dict.fromkeys(("prices", "output"), STATE),
        "duration": {"market": "city"},
    },
    "Sweep": {
        "prices": {"axis": "caps.co2.limit", "market": "city"},
        "profits": {"axis": "caps.co2.limit", "firm": "Alder"},
        **{kind: {"axis": "caps.co2.limit", "cap": "co2"} for kind in ("emissions", "permit_prices")},
    },
    "Sweep of draws": {
        **{kind: {"axis": "caps.station1.limit"} for kind in MEASURES},
        **{kind: {"measure": "profit"} for kind in ("distribution", "sensitivity")},
        "status": {},
    },
    "SupplyCurve": {"supply": {}, "residual": {}, "industry": {}},
}


@pytest.mark.parametrize(("owner", "kind"), [(owner, kind) for owner in PICTURES for kind in PICTURES[owner]])
def test_every_picture_is_drawn_with_its_choices(owner, kind):
    figure = made(owner).plot(kind, **PICTURES[owner][kind])
    assert isinstance(figure, Figure)
    assert figure.axes
