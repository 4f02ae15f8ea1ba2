import errno
from math import inf, nan
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from cournot_pyomo.market.case import read_case
from cournot_pyomo.tables.files.atomic import replacing_file, replacing_files
from cournot_pyomo.tables.files.sources import read_columns
from cournot_pyomo.tables.files.writers import write_csv, write_parquet, write_workbook
from tests.tables.helpers import DATA, case_of, folder_of, refused

NAMES = ["=1+1", "-x", "@a", "'=b", "007", "NA", "2019-01-01 00:00", 'a,"b";', "<r>x</r>", "_x0041_", "東京"]
NUMBERS = [0.1 + 0.2, 1 / 3, 1.125, 1e-300, 1e22, inf, nan, 0, 1234.5678901234567, 5, 2**-30]


@pytest.mark.parametrize(("name", "file_format"), [("a", None), ("a.xlsx", None), ("a", "parquet")])
def test_a_saved_case_reads_back_equal(tmp_path, name, file_format):
    plants = {"plant": NAMES, "capacity": NUMBERS, "cost_formula": "-q+q^2", "notes": "a\nb", "size": NUMBERS}
    for case in (read_case(DATA / "combined"), case_of(plants=plants)):
        case.save(tmp_path / name, format=file_format, overwrite=True)
        assert read_case(tmp_path / name) == case


def test_saving_does_not_replace_unasked(tmp_path):
    folder_of(tmp_path, caps="cap|co2", mine="x")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        case_of().save(tmp_path)
    case_of().save(tmp_path, overwrite=True)
    assert sorted(file.name for file in tmp_path.iterdir()) == ["markets.csv", "mine.csv", "plants.csv"]
    assert "a file ending in .xlsx" in refused(case_of().save, tmp_path / "case.ods")


def test_csv_text(tmp_path):
    frame = pd.DataFrame({"name": pd.Categorical(["=a", "007", None]), "x": [-0.5, nan, -0.0]})
    write_csv(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "name,x\n'=a,-0.5\n007,\n,0\n"


def test_a_workbook_holds_no_formulas(tmp_path):
    write_workbook({"t": pd.DataFrame({"=h": ["=1+1"]})}, tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(tmp_path / "t.xlsx")["t"]["A"]
    assert [(cell.value, cell.data_type) for cell in cells] == [("=h", "s"), ("=1+1", "s")]
    assert "CSV or Parquet" in refused(write_workbook, {"t": pd.DataFrame({"x": np.zeros(2**20)})}, tmp_path / "x")


@pytest.mark.parametrize("name", ["sales.csv", "sales.parquet", "book.xlsx"])
def test_chosen_columns_read_back(tmp_path, name):
    frame, path = pd.DataFrame({"plant": NAMES, "Quantity": NUMBERS, "other": "x"}), tmp_path / name
    if name == "book.xlsx":
        write_workbook({"sales": frame}, path)
    else:
        (write_csv if name == "sales.csv" else write_parquet)(frame, path)
    wanted = {"sales": {"plant": "name", "node": "name", "quantity": "number"}, "permits": {"cap": "name"}}
    (found,) = read_columns(path if name == "book.xlsx" else tmp_path, wanted).values()
    assert list(found) == ["plant", "quantity"]
    assert found.plant.tolist() == NAMES
    np.testing.assert_array_equal(found.quantity, NUMBERS)


def test_reading_columns_names_a_bad_cell(tmp_path):
    folder_of(tmp_path, sales="quantity|1|x")
    assert "sales, row 3, column quantity" in refused(read_columns, tmp_path, {"sales": {"quantity": "number"}})


def contents(folder: Path) -> dict[str, str]:
    return {file.name: file.read_text() for file in folder.iterdir()}


def replace_tables(folder: Path, failure: BaseException | None = None) -> None:
    with replacing_files(folder, lambda name: name.endswith(".csv")) as staging:
        (staging / "plants.csv").write_text("new")
        (staging / "extra.csv").write_text("new")
        if failure:
            raise failure


def test_replacing_removes_only_stale_files(tmp_path):
    (folder_of(tmp_path) / "mine.txt").write_text("kept")
    replace_tables(tmp_path)
    assert contents(tmp_path) == {"plants.csv": "new", "extra.csv": "new", "mine.txt": "kept"}


@pytest.mark.parametrize("failure", [KeyboardInterrupt(), OSError(errno.ENOSPC, "full")])
def test_a_failure_leaves_no_trace(tmp_path, failure):
    before = contents(folder_of(tmp_path))
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with pytest.raises(type(failure)):
            replace_tables(folder, failure)
    with pytest.raises(type(failure)), replacing_file(tmp_path / "plants.csv") as staged:
        staged.write_text("half")
        raise failure
    assert contents(tmp_path) == before


@pytest.mark.parametrize("moves", range(1, 5))
def test_an_interrupt_while_swapping_is_undone(tmp_path, monkeypatch, moves):
    before, move, done = contents(folder_of(tmp_path)), Path.replace, []

    def interrupted(source, target):
        done.append(move(source, target))
        if len(done) == moves:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        replace_tables(tmp_path)
    assert contents(tmp_path) == before
