"""The files in `workbooks/` were calculated and saved by LibreOffice."""

import datetime as dt
import zipfile
from pathlib import Path

import openpyxl
import pytest
import xlsxwriter

from cournot_pyomo import limits
from cournot_pyomo.market.case import read_case
from tests.tables.helpers import case_of, folder_of, refused

WORKBOOKS = Path(__file__).parent / "workbooks"
FORMATS = ["xlsx", "xls", "ods"]


def workbook_with(path: Path, **cells) -> Path:
    """The duopoly, with some cells of its plants sheet changed."""
    case_of().save(path)
    book = openpyxl.load_workbook(path)
    for reference, value in cells.items():
        book["plants"][reference] = value
    book.save(path)
    return path


@pytest.mark.parametrize("ending", FORMATS)
def test_titles_formulas_merged_cells_and_dates(ending):
    case = read_case(WORKBOOKS / f"sound.{ending}")
    assert case == case_of(
        markets="market,intercept,slope|Zürich,100,1",
        plants="plant,firm,marginal_cost,capacity|coal,Alder,10,|gas,Alder,20,1200.5",
        nodes="node,parent,probability|2030,,|up,2030,0.25|down,2030,0.75",
        periods="period|2019-01-01 00:00|2019-01-01 01:00",
        demand="market,period,intercept|Zürich,2019-01-01 00:00,80",
    )
    assert (case.name, case.notes) == ("sound", ("Ignored 'Notes': not read as a table.",))


@pytest.mark.parametrize("ending", FORMATS)
def test_an_error_cell_is_not_a_blank(ending):
    text = refused(read_case, WORKBOOKS / f"error_cell.{ending}")
    assert text.startswith("plants, row 4 (coal), column capacity: the cell shows an error")


@pytest.mark.parametrize(
    ("cells", "words"),
    [
        ({"B3": "=B2*2"}, "row 3 (gas), column marginal_cost: the cell's formula was never calculated"),
        ({"B2": dt.date(2020, 1, 2)}, "is a date or time"),
        ({"B2": "1.000"}, "is ambiguous"),
        ({"XFD1048576": "stray"}, "as far as row 1,048,576 and column 16,384"),
    ],
)
def test_refuses_with_the_cause(tmp_path, cells, words):
    assert words in refused(read_case, workbook_with(tmp_path / "case.xlsx", **cells))


def test_a_placeholder_for_a_formula_is_not_zero(tmp_path):
    folder_of(tmp_path).joinpath("plants.csv").unlink()
    with xlsxwriter.Workbook(tmp_path / "plants.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["plant", "marginal_cost"])
        sheet.write_row(1, 0, ["coal", "=2*5"])
    assert "never calculated" in refused(read_case, tmp_path)


def test_repeated_rows_count_towards_the_extent(tmp_path):
    with zipfile.ZipFile(WORKBOOKS / "sound.ods") as old, zipfile.ZipFile(tmp_path / "huge.ods", "w") as new:
        for name in old.namelist():
            repeated = b'<table:table-row table:number-rows-repeated="999999999" '
            new.writestr(name, old.read(name).replace(b"<table:table-row ", repeated, 1))
    assert "is too large" in refused(read_case, tmp_path / "huge.ods")


def test_damaged_and_oversized_workbooks(tmp_path, monkeypatch):
    (tmp_path / "cut.xlsx").write_bytes((WORKBOOKS / "sound.xlsx").read_bytes()[:3000])
    assert "is not a readable workbook" in refused(read_case, tmp_path / "cut.xlsx")
    monkeypatch.setattr(limits, "UNPACKED_BYTES", 1000)
    assert "unpacks to more than" in refused(read_case, WORKBOOKS / "sound.xlsx")
