"""Spreadsheet habits: each is read rightly, refused or questioned, and its innocent double passes in silence."""

import datetime as dt
import pickle

import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import cournot_pyomo as cp
from tests.tables.helpers import DATA, FORK, HOURS, ROOT, case_of, folder_of, refused

PLANTS = "plant,firm,marginal_cost,capacity|"
TWO_MARKETS = "market,intercept,slope|east,90,1|west,80,1"
DAY = {"periods": "period|" + "|".join(f"t{k}" for k in range(24)), "plants": "plant,capacity|sun,5|gas,9"}
FAN = "node,parent,probability|now,,|" + "|".join(f"s{k},now,1/8" for k in range(8))
FLEET = "|".join(f"p{k},f{k // 2},{k},5" for k in range(12))
PIVOT = PLANTS + "a,Oak,1,5|b,,2,5|c,Elm,3,5|d,,4,5"
RATES = "cap,plant,rate|co2,gas,1"
CAPPED = {"caps": "cap,tax|co2,5", "markets": TWO_MARKETS}


def sunshine(hours, more=""):
    return DAY | {"supply": "plant,period,availability|" + "|".join(f"sun,t{k},{k / 50}" for k in hours) + more}


QUESTIONED = [
    ({"plants": PLANTS + "Thermal,,,|a,X,1,5|b,X,2,6"}, "row 0 (Thermal), column plant: has only a name"),
    ({"plants": PLANTS + "a,X,1,5|b,X,2,6|see annex,,,"}, "plant with marginal_cost 0 and capacity inf"),
    ({"plants": "plant,capacity|a,5|b,6|Sum north,11|c,2"}, "(Sum north), column plant: looks like a total"),
    ({"plants": "plant,capacity|All units,13|a,5|b,6|c,2"}, "(All units), column plant: looks like a total"),
    ({"plants": "plant,capacity|a,5|Oak Total,5|c,2"}, "(Oak Total)"),
    ({"plants": PLANTS + "a,X,1,5|b,X,2,6|Total X,,1.5,12|c,Y,1,1"}, "(Total X)"),
    ({"plants": "plant,marginal_cost|a,4|b,8|Average,6"}, "(Average)"),
    ({"markets": TWO_MARKETS + "|All regions,170,2"}, "counts as a market with intercept 170"),
    ({"periods": "period|1|2|3|4|draft"}, "(draft), column period: has only a name"),
    ({"plants": PLANTS + "a,X,1,5|b,X,,6"}, "(b), column marginal_cost: is blank among filled cells, so 0 is used"),
    ({"plants": PLANTS + FLEET + "|z,f5,1,"}, "(z), column capacity: is blank among filled cells, so inf"),
    ({"plants": PLANTS + FLEET + "|z,,1,1"}, "(z), column firm: is blank, which means the plant's name"),
    ({"routes": "plant,market,transport_cost|coal,good,1|gas,good,"}, "(gas/good), column transport_cost"),
    (CAPPED | {"emissions": "cap,plant,rate|co2,coal,|co2,gas,1"}, "(co2/coal), column rate"),
    (
        {"plants": PLANTS + "a,Oak,1,5|b,,2,5|c,Elm,3,5"},
        "(b), column firm: is blank, which means the plant's name and not 'Oak'",
    ),
    ({"markets": TWO_MARKETS, "plants": "market,plant|east,a|,b|west,c"}, "every market and not 'east'"),
    ({"plants": "plant,firm|a,Oak|b,RWE AG|c,RWE"}, "'RWE AG' and 'RWE' count as two firms"),
    (sunshine(set(range(24)) - {7}), "'sun' that starts here has no value in period 't7', so 1 is used"),
    (sunshine(range(8, 17)), "in period 't0' and 14 more"),
    (sunshine([1], "|sun,t2,"), "no value in period 't2', so 1"),
    (
        {"nodes": FAN, "demand": "market,node,intercept|" + "|".join(f"good,s{k},9{k}" for k in range(7))},
        "no value at node 's7', so 100 is used",
    ),
    (
        {"nodes": FAN, "caps": "cap,node,limit|" + "|".join(f"co2,s{k},9" for k in range(7)), "emissions": RATES},
        "no value at node 's7', so inf is used",
    ),
    ({"plants": "plant,firm|Fleet,|a,X", "supply": "plant,marginal_cost|a,1"}, "(Fleet), column plant: has only"),
    ({"plants": "plant,marginal_cost|a,1|b,2|Exchange rate:,1.1"}, "(Exchange rate:), column plant: looks like"),
    ({"supply": "plant,availability|gas,0.5"}, "(gas), column capacity: is unlimited"),
    ({"nodes": "node,parent,discount|now,,|next,now,5%"}, "(next), column discount: 0.05 is used as a factor"),
    ({"caps": "cap,limit|co2,5"}, "(co2), column cap: applies to no plant"),
    (CAPPED | {"emissions": "cap,plant,market,rate|co2,gas,east,1"}, "column market: has no effect"),
    ({"caps": "cap,firm,tax|co2,gas,1", "emissions": "cap,plant,rate|co2,gas,1"}, "holds for every firm"),
]
CLEAN = [
    {"plants": "plant,marginal_cost,capacity|Shell,10,7|BP,20,7|Total,30,7|Total Gas,40,7"},
    {"plants": PLANTS + "a,Oak,1,5|b,Oak,2,|c,,3,5"},
    {"plants": "plant,firm|a,Oak|fringe,", "firms": "firm,conduct|fringe,0"},
    {"plants": "plant,firm|a,Unit 1-1|b,Unit 11|c,NA|d,NA"},
    {"plants": "plant,marginal_cost,cost_formula|a,1,|b,,q^2"},
    {
        "plants": "plant,marginal_cost|a,1|b,",
        "periods": HOURS,
        "supply": "plant,period,marginal_cost|b,day,1|b,night,2",
    },
    {"periods": "period|peak|base|average"},
    {"markets": TWO_MARKETS, "plants": "plant,market|a,east|b,"},
    {"nodes": FORK, "demand": "market,node,intercept|good,up,120"},
    CAPPED | {"plants": "plant,firm|a,X|b,Y", "emissions": "cap,plant,firm,rate|co2,a,X,1"},
    {"nodes": "node,parent,probability|now,,|" + "|".join(f"s{k},now,0.05" for k in range(20))},
    {"plants": "plant,capacity|a,5|Leuna Total,8|c,2"},
    sunshine(range(24)),
    sunshine([3, 4]),
    sunshine(range(8, 17), "|sun,,0"),
]


@pytest.mark.parametrize(("tables", "words"), QUESTIONED)
def test_one_warning_says_where_and_what_is_used(tables, words):
    case = case_of(**tables)
    (warning,) = case.warnings
    assert words in warning
    assert refused(case.raise_warnings) == warning


@pytest.mark.parametrize("tables", CLEAN)
def test_what_is_meant_is_not_questioned(tables):
    assert case_of(**tables).raise_warnings().warnings == ()


def test_no_example_or_stored_case_is_questioned():
    for path in [*DATA.iterdir(), *ROOT.glob("tests/stored/*/case*")]:
        cp.read_case(path, strict=True)


@pytest.mark.parametrize("rows", ["a,5|Subtotal,5|b,6", "a,5|b,6|Total capacity,11", "Grand Total,12|a,5"])
def test_a_sure_total_is_refused(rows):
    assert "looks like a remark or a total" in refused(case_of, plants=f"plant,capacity|{rows}")


@pytest.mark.parametrize("owner", ["-", "n/a", "(blank)", "ditto", "1.23457E+15"])
def test_a_placeholder_is_no_common_owner(owner):
    assert "name of one firm" in case_of(plants=f"plant,firm|a,Oak|b,{owner}|c,{owner}").warnings[0]


def test_like_warnings_are_folded():
    warnings = case_of(plants=PLANTS + "a,X,1,1|" + "|".join(f"p{k},X,,1" for k in range(30))).warnings
    assert warnings[5:] == ("... and 25 more like these",)


def test_a_warning_stays_with_its_cell():
    case = case_of(plants=PIVOT)
    assert len(case.warnings) == 2
    for derived in (pickle.loads(pickle.dumps(case)), case.competitive(), case.add_plant("e", marginal_cost=1)):
        assert derived.warnings == case.warnings
    for derived in (case.with_values({"plants.b.firm": "Oak"}), case.remove_plant("b"), case.merge("Oak", "b")):
        assert derived.warnings == case.warnings[1:]


def test_changes_of_owner_are_not_questioned():
    case = case_of(plants="plant|a|b|c")
    assert case.merge("a", "c").warnings == case.with_values({"plants.a.firm": "Oak"}).warnings == ()


@pytest.mark.parametrize(("typed", "value"), [("+10%", 0.1), ("-10%", -0.1), ("110%", 1.1), ("+5", 5)])
def test_a_value_that_looks_like_a_change(typed, value):
    changed = case_of().with_values({"plants.gas.marginal_cost": typed})
    assert changed.plants.marginal_cost[1] == value
    assert f"'{typed}' sets it to {value}," in changed.warnings[0]
    assert not changed.with_values({"plants.gas.marginal_cost": "22", "markets.good.price_tax": "-5%"}).warnings


@pytest.mark.parametrize("address", ["markets.good.intercept", "demand.good.intercept"])
def test_setting_a_cell_that_is_overridden_everywhere(address):
    case = case_of(periods=HOURS, demand="market,period,intercept|good,night,60|good,day,90")
    changed = case.with_values({address: 70})
    assert not case.warnings
    assert "rows of demand by node or period replace it" in changed.warnings[0]
    assert not changed.with_values({"demand.good/day.intercept": None, "demand.good/day.slope": 2}).warnings


@pytest.mark.parametrize(
    ("slope", "age", "capacity", "warned"),
    [("0.5", "7,5", 2500, True), ("0.5", "7", 2.5, True), ("1", "7,5", 2500, False), ("0,5", "7.5", 2500, False)],
)
def test_thousands_in_a_semicolon_file(tmp_path, slope, age, capacity, warned):
    folder_of(tmp_path, markets=f"market;intercept;slope|m;9;{slope}", plants=f"plant;capacity;age|a;2.500;{age}")
    case = cp.read_case(tmp_path)
    assert case.plants.capacity[0] == capacity
    assert [f"'2.500' is read as {capacity}" in warning for warning in case.warnings] == [True] * warned


def test_an_assumption_below_an_empty_row(tmp_path):
    rows = "plant,marginal_cost,capacity|a,1,5||b,2,5|c,3,5||"
    assert not cp.read_case(folder_of(tmp_path, plants=rows + "d,4,5")).warnings
    (warning,) = cp.read_case(folder_of(tmp_path, plants=rows + "Carbon price,25,")).warnings
    assert warning.startswith("plants, row 7 (Carbon price), column plant: looks like a total or a remark")


def test_a_hidden_row_counts_and_is_questioned(tmp_path):
    case_of().save(path := tmp_path / "case.xlsx")
    book = openpyxl.load_workbook(path)
    book["plants"].row_dimensions[3].hidden = True
    book.save(path)
    assert cp.read_case(path) == case_of()
    assert refused(cp.read_case, path, strict=True).startswith("plants, row 3 (gas), column plant: is hidden")


def test_times_a_hair_off_the_minute():
    hours = [dt.datetime(2030, 1, 1, 23, 0, 0, 4_000), dt.datetime(2030, 1, 1, 23, 59, 59, 995_000)]
    assert case_of(periods={"period": hours}).periods.period.tolist() == ["2030-01-01 23:00", "2030-01-02 00:00"]
    assert case_of(periods={"period": [hour.time() for hour in hours]}).periods.period.tolist() == ["23:00", "00:00"]
    assert case_of(periods={"period": [dt.time(1, 0, 30, 500)]}).periods.period[0] == "01:00:30.000500"


def test_leading_zeros_in_a_time():
    case = case_of(periods="period|2030-01-02 07:00", demand="market,period,slope|good,2030-1-2 7:00,2")
    assert case.demand.period[0] == "2030-01-02 07:00"
    assert "mean '07:00'" in refused(case_of, periods="period|17:00|07:00", demand="market,period,slope|good,7:00,2")


def test_the_hour_that_comes_twice():
    assert "clocks went back" in refused(case_of, periods="period|27.10.2030 02:00|27.10.2030 02:00")
    assert "clocks" not in refused(case_of, periods="period|27.10.2030 12:00|27.10.2030 12:00")
    assert len(case_of(periods="period|2030-10-27 02:00+02:00|2030-10-27 02:00+01:00").periods) == 2


def test_long_ids_beside_a_blank(tmp_path):
    plants = {"plant": ["a", "b", "c"], "firm": [10**17 + 1, 10**17 + 2, None]}
    (folder_of(tmp_path) / "plants.csv").unlink()
    pq.write_table(pa.table(plants), tmp_path / "plants.parquet")
    for case in (cp.read_case(tmp_path), case_of(plants=plants)):
        assert case.game.firms.names == (str(10**17 + 1), str(10**17 + 2), "c")


def test_other_headers_can_be_mapped(tmp_path):
    folder_of(tmp_path, plants="Fleet of 2030|Block,Owner,Wear (%)|a,Oak,5")
    columns = {"plants.Block": "plant", "plants.owner": "firm", "plants.Wear": "depreciation"}
    assert cp.read_case(tmp_path, columns=columns) == case_of(plants="plant,firm,depreciation|a,Oak,0.05")
    assert "--column 'plants.Owner=firm'" in refused(cp.read_case, tmp_path)
    assert "no column 'Fuel'" in refused(cp.read_case, tmp_path, columns=columns | {"plants.Fuel": "marginal_cost"})
    assert "names no table" in refused(cp.read_case, tmp_path, columns={"Owner": "firm"})
