"""Cases and results that the release wrote open whole, and mean what they meant."""

import json
import shutil
from pathlib import Path

import openpyxl
import pytest

import cournot_pyomo as cp
from tests.released.pins import FROZEN, assert_keeps, assert_same_cells, key_paths, read_csv

STORED = Path(__file__).parents[1] / "stored" / "format_1"
#: The stored case has no columns of the user's own, and no awkward names. This one has both.
OWN = FROZEN / "own_columns"
FORMS = ["", ".xlsx", "_parquet"]

each_folder = pytest.mark.parametrize("folder", [STORED, OWN], ids=["stored", "own_columns"])
each_form = pytest.mark.parametrize("form", FORMS, ids=["csv", "xlsx", "parquet"])


def tables(folder):
    """The CSV files, less the apostrophe that keeps a spreadsheet from running a name."""
    found = {path.stem: read_csv(path).replace(r"^'(?=[=+@-])", "", regex=True) for path in folder.glob("*.csv")}
    assert found
    return found


@each_folder
def test_the_forms_of_a_case_are_equal(folder):
    csv, workbook, parquet = (cp.read_case(folder / f"case{form}") for form in FORMS)
    assert csv == workbook == parquet
    assert csv != csv.with_values({"plants.*.marginal_cost": 3})


@each_folder
@each_form
def test_every_cell_is_read(folder, form):
    case = cp.read_case(folder / f"case{form}")
    for name, written in tables(folder / "case").items():
        for frame in (getattr(case, name), case.tables[name]):
            assert_same_cells(frame[list(written)], written, name, tolerance=1e-14)


@each_folder
@each_form
def test_results_verify(folder, form):
    case = cp.read_case(folder / f"case{form}")
    result = cp.verify(case, folder / f"results{form}")
    assert result.solved, result.message
    assert_same_cells(result.sales, tables(folder / "results")["sales"], "sales")
    assert not cp.verify(case.with_values({"plants.*.marginal_cost": 3}), folder / f"results{form}").solved


@each_folder
@each_form
def test_solving_gives_the_stored_figures(folder, form, solver):
    result = cp.solve(folder / f"case{form}", solver=solver)
    assert result.solved, result.message
    for name, written in tables(folder / "results").items():
        assert_same_cells(getattr(result, name), written.drop(columns="deviation_gain", errors="ignore"), name)
    summary = json.loads((folder / "results" / "summary.json").read_text(encoding="utf-8"))
    assert_keeps(key_paths(result.summary), {key for key in key_paths(summary) if not key.startswith("seconds.")})
    for name, figure in summary["welfare"].items():
        assert result.summary["welfare"][name] == (None if figure is None else pytest.approx(figure, rel=1e-7)), name


@each_form
def test_a_new_run_replaces_stored_results(form, tmp_path):
    target = tmp_path / f"results{form}"
    (shutil.copyfile if form == ".xlsx" else shutil.copytree)(STORED / target.name, target)
    case = cp.example("river_basin")
    cp.solve(case).write(target)
    assert cp.verify(case, target).solved
    assert "investment" not in (
        openpyxl.load_workbook(target).sheetnames if form == ".xlsx" else [path.stem for path in target.iterdir()]
    )
