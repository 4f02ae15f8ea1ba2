import math
import pickle

import pytest

from cournot_pyomo.errors import CaseError
from cournot_pyomo.market.case import Case
from tests.tables.helpers import FORK, HOURS, case_of, refused

ISOELASTIC = "market,scale,elasticity|good,5000,1.5"
PAIR = "market,reference_price,reference_quantity,elasticity|a,10,10,1|b,10,10,1"
LINKS = "market,other,elasticity|"

MISTAKES = [
    ({"plants": None}, "plants: is missing"),
    ({"route": "plant,market|coal,good"}, "did you mean 'routes'?"),
    ({"plants": 5}, "is not a table"),
    ({"plants": "plant,capacty|a,1"}, "column capacty: is not a column of plants; did you mean 'capacity'?"),
    ({"plants": "plant,frim|a,b"}, "did you mean 'firm'?"),
    ({"plants": "plant,cost|a,1"}, "did you mean 'marginal_cost'?"),
    ({"plants": "plant,capacity_mw|a,1"}, "did you mean 'capacity'?"),
    ({"plants": "plant,conduct|a,1"}, "move it to firms"),
    ({"caps": "cap,period,limit|co2,day,1"}, "has no effect in caps"),
    ({"plants": "plant,capacity,Capacity (MW)|a,1,2"}, "repeats the column 'capacity'"),
    ({"plants": "firm,capacity|a,1"}, "column plant: is missing"),
    ({"plants": "plant,capacity|,1"}, "column plant: is blank"),
    ({"plants": "plant|a|b|A "}, "row 2 (a), column plant: is a duplicate of row 0"),
    ({"plants": "plant,capacity|a,lots"}, "row 0 (a), column capacity: 'lots' is not a number"),
    ({"plants": "plant,capacity|a,-1"}, "must be 0 or more, not -1"),
    ({"plants": "plant,marginal_cost|a,inf"}, "write a finite number"),
    ({"plants": "plant,cost_power|a,-1"}, "must be above -1"),
    ({"plants": "plant,lead_time|a,1.5"}, "must be a whole number"),
    ({"plants": "plant,market|a,goood"}, "'goood' is not a market in markets; did you mean 'good'?"),
    ({"plants": "plant,investment_cost|a,5"}, "give its capacity at the root"),
    ({"plants": "plant,salvage_value|a,5"}, "capacity is unlimited"),
    ({"plants": "plant,cost_formula|a,open(q)"}, "'open' is not allowed"),
    ({"plants": {"plant": ["a"], "cost_formula": [math.sqrt]}}, "cannot be traced"),
    ({"plants": "plant,capacity|a,1|b,2|Total,3"}, "looks like a remark or a total"),
    ({"periods": HOURS + "|Source: a guess,"}, "looks like a remark or a total"),
    ({"firms": "firm,conduct|caol,1"}, "did you mean 'coal'?"),
    ({"firms": "firm,conduct|coal,50"}, "write a percentage as 50%"),
    ({"markets": "market,intercept,slope|good,100,-1"}, "demand would rise"),
    ({"markets": "market,intercept|good,100"}, "column slope: has no value"),
    ({"markets": "market|good"}, "has no demand curve"),
    ({"markets": "market,intercept,slope,elasticity|good,9,1,2"}, "use only one way"),
    ({"markets": "market,scale,elasticity|good,9,0"}, "must be other than 0"),
    ({"markets": "market,scale,elasticity|good,9,1e-320"}, "overflow"),
    ({"markets": "market,demand,scale,elasticity|good,linear,9,1"}, "write isoelastic"),
    ({"markets": "market,demand,scale,elasticity|good,isoelastik,9,1"}, "did you mean 'isoelastic'?"),
    ({"markets": "market,price_formula|good,1+Q"}, "rises with Q everywhere"),
    ({"markets": "market,price_formula|good,log(-Q)"}, "undefined for every positive Q"),
    ({"markets": ISOELASTIC, "plants": "plant,capacity|a,0"}, "no plant can supply it"),
    ({"markets": ISOELASTIC, "routes": "plant,market,capacity|coal,good,0|gas,good,0"}, "no plant can supply it"),
    (
        {"markets": ISOELASTIC, "periods": HOURS, "supply": "plant,period,availability|coal,day,0|gas,,0"},
        "no plant can supply it in period 'day'",
    ),
    (
        {"markets": ISOELASTIC, "nodes": FORK, "plants": "plant,capacity,investment_cost|a,0,5"},
        "no plant can supply it at node 'now'",
    ),
    ({"routes": "plant,market|coal,good"}, "row 1 (gas), column market: is blank and the plant has no row"),
    ({"nodes": FORK.replace("0.5", "0.4")}, "the children of 'now' sum to 0.8, not 1"),
    ({"nodes": "node,probability|a,0.5"}, "the root's probability must be 1"),
    ({"nodes": "node,parent|a,|b,"}, "second root beside 'a'"),
    ({"nodes": "node,parent|a,|b,c|c,b"}, "row 1 (b), column parent: is part of a cycle"),
    ({"nodes": "node,parent|a,a"}, "is part of a cycle"),
    ({"nodes": "node,duration|a,0"}, "no node trades"),
    ({"periods": "period,duration|a,0"}, "must be above 0"),
    ({"demand": "market,node,intercept|good,up,1"}, "the case has no nodes table"),
    ({"demand": "market,scale|good,1"}, "given by intercept + slope"),
    ({"demand": "market,intercept|good,1|good,2"}, "is a duplicate of row 0 with another value"),
    ({"periods": HOURS, "demand": "period,good|day,1"}, "reshape the table with from_wide"),
    (
        {"nodes": FORK, "periods": HOURS, "demand": "market,node,period,intercept|good,up,,1|good,,day,2"},
        "row 0 (good/up), column intercept: conflicts with row 1",
    ),
    (
        {"markets": "market,slope|good,1", "periods": HOURS, "demand": "market,period,intercept|good,night,1"},
        "has no value in period 'day'",
    ),
    ({"periods": HOURS, "supply": "plant,period,investment_limit|coal,day,1"}, "cannot differ by period"),
    ({"caps": "cap,limit|co2,-1"}, "no plant has a negative rate"),
    ({"nodes": FORK, "caps": "cap,node,scope|co2,,path|co2,up,node"}, "use one scope"),
    ({"nodes": FORK, "caps": "cap,node,limit,scope|co2,now,5,path"}, "name the path's leaf"),
    ({"markets": PAIR, "substitutes": LINKS + "a,a,1"}, "is the market itself"),
    ({"markets": PAIR, "substitutes": LINKS + "a,b,"}, "give one of the two"),
    ({"markets": PAIR, "substitutes": LINKS + "a,b,1|b,a,1"}, "'a', 'b' cannot be inverted"),
    ({"markets": PAIR, "substitutes": LINKS + "a,b,2|b,a,2"}, "makes a price rise"),
    ({"markets": PAIR, "substitutes": "market,other,elasticity,slope|a,b,0.1,|b,a,,0.1"}, "whole linked group"),
    ({"markets": "market,intercept,slope|a,9,1|b,9,1", "substitutes": LINKS + "a,b,1"}, "has no point at which"),
]


@pytest.mark.parametrize(("tables", "words"), MISTAKES, ids=[words for _, words in MISTAKES])
def test_mistake(tables, words):
    assert words in refused(case_of, **tables)


def test_problems_come_together_and_each_only_once():
    with pytest.raises(CaseError) as caught:
        case_of(
            markets="market,intercept,slope|good,high,1",
            plants="plant,capacity,investment_cost|a,-1,|b,,5",
            nodes=FORK.replace("0.5", "0.6"),
            emissions="cap,plant|co2,a",
        )
    error = pickle.loads(pickle.dumps(caught.value))
    assert {(problem.table, problem.row, problem.column) for problem in error.problems} == {
        ("markets", 0, "intercept"),
        ("plants", 0, "capacity"),
        ("plants", 1, "capacity"),
        ("nodes", 1, "probability"),
        ("emissions", 0, "cap"),
    }
    assert str(error).startswith("5 problems:")


def test_like_problems_are_folded():
    text = refused(case_of, plants={"plant": range(12_000), "capacity": -1})
    assert text.startswith("12,000 problems:")
    assert text.endswith("and 11,995 more like these")
    assert len(text.splitlines()) == 7


def test_control_characters_are_spelt_out():
    assert "\x1b" not in refused(case_of, plants={"plant": ["\x1b[2J"], "capacity": ["\x1b[31m"], "frim\x1b": 1})
    assert case_of(plants={"plant": ["a\x1b[2J"]}).game.plants.names == ("a\\x1b[2J",)


def test_an_oversized_model_is_refused():
    markets = {"market": range(10_000), "intercept": 1, "slope": 1}
    assert "100,000,000 routes" in refused(Case, markets=markets, plants={"plant": range(10_000)})
    hours = {"period": range(6_000)}
    assert "6,000 states × 10,000" in refused(Case, markets=markets, plants={"plant": [1]}, periods=hours)


def test_an_oversized_elasticity_group_is_refused():
    markets = {"market": range(600), "scale": 1, "elasticity": 2}
    chain = {"market": range(599), "other": range(1, 600), "elasticity": 0.1}
    assert "links 600 markets in one group" in refused(case_of, markets=markets, substitutes=chain)
