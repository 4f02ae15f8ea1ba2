import unicodedata
from math import inf

import pytest

from cournot_pyomo import limits
from cournot_pyomo.market.case import read_case
from cournot_pyomo.market.features.production import Production
from cournot_pyomo.tables.files.numbers import NumberError, read_number
from tests.tables.helpers import case_of, folder_of, refused

CLEAN = "plant,marginal_cost,capacity\nZürich,10.5,1200\ngas,20,\n"


@pytest.mark.parametrize(
    "text",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")),
        unicodedata.normalize("NFD", CLEAN),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r").rstrip(),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", ",,\n"),
        "sep=;|plant;marginal_cost;capacity|Zürich;10,5;1.200|gas;20;",
        'plant,marginal_cost,capacity|Zürich,10.5,"1,200"|gas,20',
        'plant,marginal_cost,capacity|Zürich,"10,5",1.200|gas,20,',
        "Plants, as of May;;||;Plant;Marginal Cost [€];CAPACITY (MW)|;Zürich;10,5;1\u00a0200|;;;|;gas;20;",
        ",plant,marginal_cost,capacity|0,Zürich,10.5,1200.0|1,gas,20.0,",
        "Unnamed: 0,plant,marginal_cost,capacity|0,Zürich,21/2,1.2e3|1,gas,$20,",
        ' plant , marginal_cost , capacity | "Zürich" , 10.5 , 1200 |gas , 20 , ',
    ],
)
def test_reads_as_the_clean_file(tmp_path, text):
    assert read_case(folder_of(tmp_path, plants=text)) == case_of(plants=CLEAN)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1 234,5": 1234.5,
        "1'234.5": 1234.5,
        "1.234.567": 1234567,
        "12,34,567": 1234567,
        "0,125": 0.125,
        "12.3%": 0.123,
        "−5": -5,
        "1/1.2": 1 / 1.2,
        "1,5E+3": 1500,
        ".5": 0.5,
        "5.": 5,
        "Inf": inf,
        "-€5": -5,
        "１．５": 1.5,
        "1234,567": 1234.567,
    }.items(),
)
def test_numbers(text, value):
    assert read_number(text, None) == value


@pytest.mark.parametrize("text", ["1,2,3", "1 2", "1.5.2019", "1/0", "1/2/3", "nan", "-", "10²", "1_0", "1e999", True])
def test_not_numbers(text):
    with pytest.raises(NumberError):
        read_number(text, None)


@pytest.mark.parametrize(
    ("plants", "markets", "capacity"),
    [
        ("plant,capacity|a,1.000", "market,intercept,slope|good,9,1", 1),
        ("plant,capacity|a,1.000", "market;intercept;slope|good;9;0,5", 1),
        ("plant;capacity|a;1.000", "market;intercept;slope|good;9;0,5", 1000),
        ("plant;capacity|a;1,000", "market;intercept;slope|good;9;0,5", 1),
        ("plant;capacity|a;1.000", "market;intercept;slope|good;9;0.5", 1),
        ('plant,capacity|a,"1,000"', "market,intercept,slope|good,9,0.5", 1000),
    ],
)
def test_other_cells_settle_the_decimal_mark(tmp_path, plants, markets, capacity):
    assert read_case(folder_of(tmp_path, plants=plants, markets=markets)).plants.capacity[0] == capacity


@pytest.mark.parametrize(
    ("plants", "words"),
    [
        ("plant;capacity|a;1.000", "row 2 (a), column capacity: '1.000' is ambiguous"),
        ('plant,capacity|a,"1,000"', "write 1000 or 1.0000"),
        ("plant;capacity|a;1.000|b;0,5|c;0.5", "is ambiguous"),
        ("plant,capacity|a,1|b,1,000", "row 3: has 3 cells but the header has 2"),
        ("plant,marginal_cost,capacity|a,1,|b,1,5,", "row 3: has 4 cells"),
        ('plant,capacity|a,1|"b,2|c,3', "row 3: a quotation mark is not closed"),
        ("plant,capacity,|a,1,5", "holds numbers but has no header"),
        ('Title||plant,capacity,notes|a,1,"two|lines"||b,x,', "row 7 (b), column capacity"),
        ("sep=;|plant;capacity|a;1||b;x", "row 5 (b)"),
        ("plant,capacity,depreciation (%)|a,1,0.5", "has % in its header"),
        ("plant\nМосква".encode("cp1251"), "row 2: the encoding is neither"),
        (b"PK\x03\x04", "is a workbook under another ending"),
        ("coal,10", "has no header"),
        (b"", "is missing or has no rows"),
    ],
)
def test_refuses_with_the_cause(tmp_path, plants, words):
    assert words in refused(read_case, folder_of(tmp_path, plants=plants))


def test_percent_header_and_decimal_commas_in_formulas(tmp_path):
    plants = read_case(folder_of(tmp_path, plants="plant;depreciation (%);cost_formula|a;2,5;0,5*q")).plants
    assert (plants.depreciation[0], plants.cost_formula[0]) == (0.025, "0.5*q")


def test_names_are_text_and_match_loosely(tmp_path):
    game = read_case(
        folder_of(
            tmp_path,
            plants="plant,firm|007,Big Co|NA,big co|Unit 1,東京",
            nodes="node,parent|2030,|2040,2030.0",
            supply="plant,marginal_cost|UNIT1,3",
        )
    ).game
    assert (game.plants.names, game.firms.names) == (("007", "NA", "Unit 1"), ("Big Co", "東京"))
    assert game.tree.parent.tolist() == [-1, 0]
    assert game[Production].marginal_cost[0].tolist() == [0, 0, 3]


def test_other_files(tmp_path):
    folder_of(tmp_path, notes="anything", routes="plant,market")
    (tmp_path / "plants.csv").rename(tmp_path / "Plants.CSV")
    for name in ("README.md", "plants.xlsx", "~$caps.xlsx", "._caps.csv"):
        (tmp_path / name).write_text("not a table")
    case = read_case(tmp_path)
    assert case == case_of()
    assert (case.name, case.source) == (tmp_path.name, tmp_path.resolve())
    assert case.notes == (
        "Ignored 'notes.csv', 'plants.xlsx': not read as a table.",
        "routes: ignored, as it has no rows.",
    )


def test_wrong_files_and_paths(tmp_path, monkeypatch):
    assert "does not exist" in refused(read_case, tmp_path / "absent")
    assert "holds no markets.csv" in refused(read_case, tmp_path)
    folder_of(tmp_path, emission="cap,plant")
    assert "neither a folder nor a workbook" in refused(read_case, tmp_path / "plants.csv")
    assert "did you mean 'emissions'?" in refused(read_case, tmp_path)
    (tmp_path / "plants.parquet").write_text("x")
    assert "given more than once" in refused(read_case, tmp_path)
    (tmp_path / "plants.csv").unlink()
    assert "not a readable Parquet file" in refused(read_case, tmp_path)
    monkeypatch.setattr(limits, "FILE_BYTES", 10)
    assert "larger than the limit" in refused(read_case, tmp_path)
