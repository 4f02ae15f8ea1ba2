import json

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from pytest import approx

import cournot_pyomo as cp
from cournot_pyomo.analysis.series import Series

COST = "plants.a.marginal_cost"
DUOPOLY = cp.Case(
    markets={"market": ["m"], "intercept": [100], "slope": [1]},
    plants={"plant": ["a", "b"], "marginal_cost": [10, 20], "fuel": ["coal", "gas"]},
)


def test_every_combination_is_solved_in_order():
    sweep = cp.sweep(DUOPOLY, {"markets.m.intercept": [100, 130], ("plants", "a", "marginal_cost"): "0:29:1"})
    intercept, cost = np.repeat([100, 130], 30), np.tile(np.arange(30), 2)
    assert sweep.axes == ("markets.m.intercept", COST)
    assert sweep.runs.run.tolist() == sweep.prices.run.tolist() == list(range(1, 61))
    assert sweep.runs[COST].tolist() == cost.tolist()
    assert sweep.prices.price.tolist() == approx((intercept + cost + 20) / 3)
    assert sweep.profits.profit[::2].tolist() == approx((intercept - 2 * cost + 20) ** 2 / 9)
    assert sweep.output.fuel.tolist() == ["coal", "gas"] * 60
    assert set(sweep.runs.deviation_check) == {"not_needed"}


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("5:0:-2", [5, 3, 1]),
        ("0:1:n=3, 50%", [0, 0.5, 1, 0.5]),
        ("0:1:1/3", [0, 1 / 3, 2 / 3, 1]),
    ],
)
def test_ranges_are_exact(text, values):
    assert cp.sweep(DUOPOLY, {COST: text}, solver="slcp").runs[COST].tolist() == values


@pytest.mark.parametrize(
    ("vary", "keywords", "words"),
    [
        ({"plants.z.marginal_cost": [1]}, {}, "not a known plant"),
        ({COST: "1:2"}, {}, "not a range"),
        ({COST: "1:2:0"}, {}, "does not lead"),
        ({COST: "1:x:1"}, {}, "not a number"),
        ({COST: "0:1:1e-12"}, {}, "at most"),
        ({COST: []}, {}, "no values"),
        ({COST: 5}, {}, "Give a list"),
        ({COST: [1], "Plants.A.marginal cost": [2]}, {}, "twice"),
        ({}, {}, "nothing to vary"),
        (None, {"runs": {"cost": [1]}}, "headed by an address"),
        (None, {"runs": {COST: ["1", "cheap"]}}, "not a number"),
        ({COST: [1]}, {"solver": "slpc"}, "slcp"),
        ({COST: [1]}, {"tolerence": 1e-6}, "tolerance"),
        ({COST: [1]}, {"jobs": 0}, "whole number"),
    ],
)
def test_bad_requests_are_refused_before_any_work(tmp_path, vary, keywords, words):
    with pytest.raises((cp.CaseError, cp.UsageError), match=words):
        cp.sweep(DUOPOLY, vary, out=tmp_path / "out", **keywords)
    assert not list(tmp_path.iterdir())


def test_a_table_of_runs_is_read_as_saved_and_never_replaced(tmp_path):
    table = tmp_path / "runs.csv"
    table.write_text(f"run;{COST};plants.b.firm\nlow;1,5;b\nmerged;4,5;a\n")
    sweep = cp.sweep(DUOPOLY, runs=table)
    assert sweep.runs["runs.run"].tolist() == ["low", "merged"]
    assert sweep.prices.price.tolist() == approx([121.5 / 3, 104.5 / 2])
    assert sweep.profits.firm.tolist() == ["a", "b", "a"]
    with pytest.raises(cp.UsageError, match="replace the table of runs"):
        cp.sweep(DUOPOLY, runs=table, out=tmp_path)


def test_failed_runs_cost_no_others(tmp_path):
    case = DUOPOLY.with_tables(markets=[{"market": "m", "demand": "isoelastic", "scale": 100, "elasticity": 2}])
    elasticities = [*np.linspace(1.5, 3, 57)]
    elasticities[7:7] = [0.3, "steep", 0]
    sweep = cp.sweep(case, {"markets.m.elasticity": elasticities}, out=tmp_path)
    assert sweep.runs.status[7:10].tolist() == ["not_converged", "invalid", "invalid"]
    assert not sweep.solved and sweep.runs.message[7:10].all() and sweep.runs.price[7:10].isna().all()
    assert sweep.prices.run.tolist() == [run for run in range(1, 61) if run not in (8, 9, 10)]
    elasticity = np.linspace(1.5, 3, 57)
    expected = np.minimum(30 / (2 - 1 / elasticity), 10 / (1 - 1 / elasticity))
    assert pd.read_csv(tmp_path / "prices.csv").price.tolist() == approx(expected)
    assert json.loads((tmp_path / "summary.json").read_text())["statuses"]["solved"] == 57


def test_deviations_are_sought_where_the_conditions_may_not_suffice():
    curved = DUOPOLY.with_tables(markets=[{"market": "m", "price_formula": "100 - Q - Q^2/100"}])

    def check(case, **keywords):
        return cp.sweep(case, {COST: [12]}, **keywords).runs.deviation_check.item()

    assert check(curved) in ("global", "local")
    assert check(curved, deviation_check=False) == "skipped"
    assert check(DUOPOLY, deviation_check=True) == "global"


def test_a_long_sweep_leaves_no_doubtful_run_unsearched():
    case = DUOPOLY.with_values({"plants.a.capacity": 60})
    sweep = cp.sweep(case, {"plants.a.cost_slope": [0.1] * 20 + [-0.1] + [0.1] * 19})
    assert sweep.runs.deviation_check[20] in ("global", "local")
    assert set(sweep.runs.deviation_check.drop(20)) == {"not_needed"}


@pytest.mark.parametrize("name", ["combined", "formula_costs", "cross_elasticities", "carbon_budget"])
def test_runs_solved_together_equal_runs_solved_alone(name):
    case = cp.example(name)
    case = case.with_tables(plants=case.plants.assign(label=case.plants.plant))
    game, count = case.game, 40
    runs = {
        f"plants.{game.plants.names[0]}.cost_slope": np.linspace(0.1, 0.2, count),
        f"firms.{game.firms.names[0]}.conduct": np.linspace(0.5, 1, count),
        f"plants.{game.plants.names[0]}.label": [f"label {run}" for run in range(count)],
    }
    sweep = cp.sweep(case, runs=runs, deviation_check=False)
    bundled = sweep.runs.run[sweep.runs.residual.duplicated(keep=False)].tolist()
    for run in (bundled[0], bundled[-1]):
        changed = case.with_values({address: values[run - 1] for address, values in runs.items()})
        alone = cp.solve(changed, deviation_check=False, solver="slcp")
        for table, frame in alone.tables.items():
            rows = getattr(sweep, table).query("run == @run").drop(columns="run").reset_index(drop=True)
            assert rows.columns.tolist() == frame.columns.tolist()
            unique = frame.columns if table in ("prices", "permits") else frame.select_dtypes(exclude="number").columns
            assert_frame_equal(rows[unique], frame[unique], check_dtype=False, check_categorical=False, atol=1e-6)
        assert sweep.runs.profit[run - 1] == approx(alone.welfare["profit"], abs=1e-6)
        assert sweep.runs.total_welfare[run - 1] == approx(alone.welfare["total"], nan_ok=True)


def interrupt(case, vary, out, **keywords):
    def press_control_c(stage, done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        cp.sweep(case, vary, out=out, progress=press_control_c, solver="slcp", **keywords)


@pytest.mark.parametrize("out", ["results", "results.xlsx"])
def test_an_interrupted_sweep_resumes_to_the_same_results(tmp_path, monkeypatch, out):
    vary = {COST: [1, 2, "free", 4, 5, 6, 7, 8]}
    whole = cp.sweep(DUOPOLY, vary, solver="slcp")
    interrupt(DUOPOLY, vary, tmp_path / out)
    solved, solve = [], Series.solve
    monkeypatch.setattr(Series, "solve", lambda series, game: solved.append(game) or solve(series, game))
    resumed = cp.sweep(DUOPOLY, vary, out=tmp_path / out, solver="slcp")
    assert resumed.summary["resumed"] == len(solved) == 4
    for name, frame in whole.tables.items():
        assert_frame_equal(resumed.tables[name], frame, check_exact=True)
    assert not list(tmp_path.rglob(".*"))


@pytest.mark.parametrize("difference", ["case", "values", "settings", "damage"])
def test_nothing_is_resumed_from_another_sweep(tmp_path, difference):
    interrupt(DUOPOLY, {COST: [1, 2, 3, 4]}, tmp_path)
    if difference == "damage":
        for file in tmp_path.rglob("*.zip"):
            file.write_bytes(file.read_bytes().replace(b"solved", b"sulked"))
    sweep = cp.sweep(
        DUOPOLY.with_values({"plants.b.marginal_cost": 20 + 1e-9}) if difference == "case" else DUOPOLY,
        {COST: [0 if difference == "values" else 1, 2, 3, 4]},
        out=tmp_path,
        solver="slcp",
        **({"tolerance": 1e-9} if difference == "settings" else {}),
    )
    assert sweep.solved and sweep.summary["resumed"] == 0


def test_an_interruption_leaves_earlier_results(tmp_path):
    cp.sweep(DUOPOLY, {COST: [9]}, out=tmp_path, format="parquet")
    interrupt(DUOPOLY, {COST: [1, 2, 3, 4]}, tmp_path)
    assert pd.read_parquet(tmp_path / "runs.parquet")[COST].tolist() == [9]


def test_an_axis_may_refine_an_earlier_one_but_not_hide_it():
    every, one = {"plants.*.marginal_cost": [20]}, {COST: [0, 30]}
    assert cp.sweep(DUOPOLY, every | one).runs.price.tolist() == approx([40, 50])
    with pytest.raises(cp.UsageError, match=f"overwrite every value of '{COST}'"):
        cp.sweep(DUOPOLY, one | every)
