import json
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

import cournot_pyomo as cp
from cournot_pyomo.market import storing
from tests.markets import linear_market, one_plant, solved

DATA = Path(__file__).parents[2] / "data"
STORED = Path(__file__).parents[1] / "stored"
AWKWARD_NAMES = ["=1+1", "+a", "-b", "@c", "[bold]d[/bold]", "<b>&", "007", "NA", "東京"]


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_solve_writes_the_tables_that_have_something_to_say(cournot, tmp_path):
    code, out, err = cournot("solve", DATA / "river_basin", "--out", tmp_path, "--json")
    assert (code, err) == (0, "")
    assert sorted(contents(tmp_path)) == [
        "output.csv",
        "permits.csv",
        "prices.csv",
        "profits.csv",
        "sales.csv",
        "summary.json",
    ]
    summary = json.loads(out)
    assert summary["status"] == "solved"
    assert summary.keys() == json.loads((tmp_path / "summary.json").read_text()).keys()
    assert summary["format_version"] == 1
    prices = pd.read_csv(tmp_path / "prices.csv", dtype=str)
    assert prices.columns.tolist() == ["market", "price", "quantity", "hhi", "consumer_surplus"]
    assert float(prices.price[0]) == solved(cp.example("river_basin")).prices.price[0]


def test_a_later_run_leaves_no_stale_table_and_spares_other_files(cournot, tmp_path):
    cournot("solve", DATA / "combined", "--out", tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    cournot("solve", DATA / "five_firms", "--out", tmp_path, "--format", "parquet")
    assert sorted(contents(tmp_path)) == [
        "notes.txt",
        "output.parquet",
        "prices.parquet",
        "profits.parquet",
        "sales.parquet",
        "summary.json",
    ]
    assert cournot("verify", DATA / "five_firms", tmp_path)[0] == 0
    assert cournot("solve", DATA / "five_firms", "--out", tmp_path, "--max-iterations", 1)[0] == 1
    assert sorted(contents(tmp_path)) == ["notes.txt", "summary.json"]


@pytest.mark.parametrize(("mishap", "code"), [(OSError(28, "No space left on device"), 2), (KeyboardInterrupt(), 130)])
def test_a_mishap_while_writing_leaves_earlier_results_intact(mishap, code, cournot, tmp_path, monkeypatch):
    cournot("solve", DATA / "river_basin", "--out", tmp_path)
    before = contents(tmp_path)

    def fail(*_, **__):
        raise mishap

    monkeypatch.setattr(storing.json, "dumps", fail)
    outcome = cournot("solve", DATA / "five_firms", "--out", tmp_path)
    assert outcome[0] == code
    assert "intact" in outcome[2]
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("flag", "target"), [("--out", "."), ("--out", "plants.csv"), ("--trace", "plants.csv"), ("--trace", "demand.csv")]
)
def test_nothing_is_written_over_the_input(flag, target, cournot, tmp_path):
    case = shutil.copytree(DATA / "river_basin", tmp_path / "case")
    code, _, err = cournot("solve", case, flag, case / target)
    assert code == 2
    assert err.startswith("error:")
    assert contents(case) == contents(DATA / "river_basin")


def test_nor_through_a_link(cournot, tmp_path):
    case = shutil.copytree(DATA / "river_basin", tmp_path / "case")
    (tmp_path / "link.csv").symlink_to(case / "plants.csv")
    assert cournot("solve", case, "--trace", tmp_path / "link.csv")[0] == 2
    assert contents(case) == contents(DATA / "river_basin")


def test_nor_over_a_workbook(cournot, tmp_path):
    cp.example("river_basin").save(book := tmp_path / "case.xlsx")
    assert cournot("solve", book, "--out", book)[0] == 2
    assert cournot("solve", DATA / "five_firms", "--out", book)[0] == 2
    assert cp.read_case(book) == cp.example("river_basin")


@pytest.mark.parametrize("results", ["folder", "book.xlsx"])
def test_names_stay_text_everywhere_and_read_back(results, cournot, tmp_path):
    case = linear_market([0]).with_tables(plants=[{"plant": name, "notes": "=2+2"} for name in AWKWARD_NAMES])
    case.save(tmp_path / "case")
    code, out, _ = cournot("solve", tmp_path / "case", "--out", tmp_path / results)
    assert code == 0
    assert all(name in out for name in AWKWARD_NAMES)
    assert cournot("verify", tmp_path / "case", tmp_path / results)[0] == 0
    if results == "folder":
        assert "\n=" not in (text := (tmp_path / results / "output.csv").read_text(encoding="utf-8"))
        assert ",=" not in text
    else:
        cells = [cell for row in openpyxl.load_workbook(tmp_path / results)["output"] for cell in row]
        assert {"=1+1", "=2+2"} <= {cell.value for cell in cells if cell.data_type == "s"}
    assert "<b>&" not in solved(case)._repr_html_()


def test_the_users_own_columns_are_carried_and_mentioned_once():
    result = solved(one_plant(technology="gas", marginal_cost=10))
    assert result.output.technology.tolist() == ["gas"]
    assert str(result).count("technology") == 1


def test_trace(cournot, tmp_path):
    cournot("solve", DATA / "five_firms", "--solver", "slcp-textbook", "--start", 10, "--trace", tmp_path / "t.csv")
    trace = pd.read_csv(tmp_path / "t.csv")
    assert trace.iteration.tolist() == list(range(7))
    assert trace.firm1.round(3).tolist()[:2] == [10, 16.648]


def test_conditions_are_the_algebra_by_hand(cournot, tmp_path):
    one_plant(marginal_cost=10, capacity=30).save(tmp_path / "case")
    lines = cournot("conditions", tmp_path / "case")[1].splitlines()
    assert "price[good] = 100 - quantity[good]" in lines
    assert "marginal_revenue[solo, good] = price[good] - sales[solo, good]" in lines
    loss = "full_marginal_cost[solo] - marginal_revenue[solo, good] + sales_rent[solo, good]"
    assert f"    0 <= sales[solo, good]   ⊥   0 <= {loss}" in lines
    assert "    0 <= sales_rent[solo, good]   ⊥   sales[solo, good] <= 30" in lines
    assert "intercept[good] - slope[good]*quantity[good]" in cournot("conditions", tmp_path / "case", "--symbolic")[1]


def test_example_lists_and_copies_but_never_overwrites(cournot, tmp_path):
    assert len(cournot("example")[1].splitlines()) == len(list(DATA.iterdir()))
    assert cournot("example", "segmented", tmp_path / "mine")[0] == 0
    assert cournot("example", "combined", tmp_path / "mine")[0] == 2
    assert contents(tmp_path / "mine") == contents(DATA / "segmented")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["solve", "nowhere"], "does not exist"),
        (["solve", DATA / "five_firms", "--solver", "slpc"], "Did you mean 'slcp'"),
        (["solve", DATA / "five_firms", "--start", "-1"], "start is -1"),
        (["solve", DATA / "five_firms", "--start", "nan"], "start is nan"),
        (["solve", DATA / "five_firms", "--tolerance", "2"], "between 0 and 1"),
        (["solve", DATA / "five_firms", "--option", "tol"], "NAME=VALUE"),
        (["verify", DATA / "five_firms", DATA], "sales: is missing"),
        (["crosscheck", DATA / "five_firms", "--solvers", "slcp"], "at least two"),
        (["example", "riverbasin", "x"], "Did you mean 'river_basin'"),
    ],
)
def test_bad_usage_exits_2_with_a_remedy(arguments, message, cournot):
    code, out, err = cournot(*arguments)
    assert (code, out) == (2, "")
    assert message in err


def test_crosscheck(cournot):
    code, out, _ = cournot("crosscheck", DATA / "five_firms", "--json")
    assert code == 0
    assert [run["status"] for run in json.loads(out)["runs"]] == ["solved", "solved"]


def test_solving_does_not_wait_for_scipy_stats():
    program = "import sys, cournot_pyomo.cli as cli; cli.main(sys.argv[1:]); print('scipy.stats' in sys.modules)"
    run = subprocess.run([sys.executable, "-c", program, "solve", DATA / "river_basin"], capture_output=True, text=True)
    assert run.stdout.endswith("False\n")


def test_help_imports_nothing_heavy():
    program = (
        "import sys, cournot_pyomo.cli as cli; cli._parser(); print({'numpy', 'pandas', 'pyomo'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize("version", sorted(STORED.glob("*")), ids=lambda path: path.name)
def test_cases_and_results_stored_in_every_released_format_still_open(version):
    cases, results = (sorted(version.glob(f"{stem}*")) for stem in ("case", "results"))
    assert cases
    assert results
    for case, result in zip(cases, results, strict=True):
        assert cp.verify(case, result).solved


def test_files_of_the_users_own_are_not_taken_for_earlier_results(tmp_path):
    own = tmp_path / "investment.csv"
    own.write_text("year,budget\n2030,5\n")
    with pytest.raises(cp.UsageError, match=r"investment\.csv"):
        cp.solve(cp.example("river_basin")).write(tmp_path)
    assert list(tmp_path.iterdir()) == [own]
