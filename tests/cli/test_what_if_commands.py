import json

import pandas as pd
import pytest
from pytest import approx

import cournot_pyomo as cp


@pytest.fixture
def market(tmp_path):
    cp.Case(
        markets={"market": ["m"], "intercept": [100], "slope": [1]},
        plants={"plant": ["a", "b", "c, Inc."], "marginal_cost": 40},
        caps={"cap": ["co2"], "tax": [10]},
        emissions={"cap": ["co2"], "plant": ["a"], "rate": [0]},
    ).save(tmp_path / "market")
    return tmp_path / "market"


@pytest.mark.parametrize(
    ("flags", "price"),
    [
        (["--set", "plants.*.marginal_cost=20", "--set", "plants.a.marginal_cost="], 35),
        (["--merge", 'a,"c, Inc."'], 60),
        (["--merge", "a,b", "--cost-saving", "37.5%"], 55),
        (["--cost-saving", "0.375", "--merge", "a,b"], 55),
        (["--merge", "a,b", "--set", "firms.a+b.conduct=0"], 40),
        (["--cartel"], 70),
        (["--cartel", "a,b"], 60),
        (["--competitive"], 40),
        (["--remove-plant", "c, Inc."], 60),
        (["--add-plant", "d,marginal_cost=5,routes.m=5,emissions.co2=2"], 50),
    ],
)
def test_flags_change_the_case(cournot, market, flags, price):
    code, printed, _ = cournot("compare", market, *flags, "--json", "--solver", "slcp")
    assert code == 0
    assert json.loads(printed)["totals"]["price"] == approx({"before": 55, "after": price, "change": price - 55})


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--set", "limit=5"], "TABLE.ROW.COLUMN"),
        (["--set", "plants.z.capacity=5"], "not a known plant"),
        (["--merge", "a"], "two or more"),
        (["--merge", "a,z"], "not a firm"),
        (["--cost-saving", "0.1"], "needs a --merge"),
        (["--merge", "a,b", "--cost-saving", "10"], "from 0 to 1"),
        (["--add-plant", "d,cheap"], "COLUMN=V"),
        (["--add-plant", ""], "name"),
        (["--jobs", "0"], "whole number"),
    ],
)
def test_bad_flags_are_explained(cournot, market, flags, words):
    code, printed, errors = cournot("solve", market, *flags)
    assert (code, printed) == (2, "") and words in errors


def test_compare_writes_tables_and_a_page(cournot, market, tmp_path):
    flags = ["--out", tmp_path / "out.xlsx", "--report", tmp_path / "page.html"]
    assert cournot("compare", market, market, "--cartel", *flags)[0] == 0
    assert pd.read_excel(tmp_path / "out.xlsx", "compared_prices", engine="calamine").change.item() == approx(15)
    assert (tmp_path / "page.html").exists()


def test_a_missing_equilibrium_is_exit_code_1(cournot, market, tmp_path):
    code, printed, _ = cournot("compare", market, "--solver", "slcp", "--max-iterations", "0")
    assert code == 1 and "Totals" not in printed
    out = tmp_path / "out"
    code, printed, _ = cournot("sweep", market, "--cartel", "--vary", "markets.m.slope=1,-1,2", "--out", out)
    assert code == 1 and "2 of 3 runs solved" in printed
    assert pd.read_csv(out / "runs.csv").status.tolist() == ["solved", "invalid", "solved"]
    assert pd.read_csv(out / "prices.csv").quantity.tolist() == approx([30, 15])


@pytest.mark.parametrize("command", [["compare"], ["sweep", "--vary", "markets.m.slope=1"], ["tree-values"]])
def test_results_never_go_over_the_case(cournot, market, command):
    before = sorted(market.iterdir())
    code, _, errors = cournot(*command, market, "--out", market)
    assert code == 2 and "never go there" in errors and sorted(market.iterdir()) == before


def test_tree_values_writes_its_tables(cournot, tmp_path):
    cp.example("lopsided_tree").save(tmp_path / "tree")
    code, printed, _ = cournot("tree-values", tmp_path / "tree", "--out", tmp_path / "out", "--json")
    table = pd.read_csv(tmp_path / "out" / "tree_values.csv")
    assert code == 0 and json.loads(printed)["status"] == "solved"
    assert table.columns.tolist() == ["party", "equilibrium", "wait_and_see", "expected_value_plan", "evpi", "vss"]
    assert table.party.tolist() == ["first", "second", "consumers"]
    assert len(pd.read_csv(tmp_path / "out" / "scenario_profits.csv")) == 8
