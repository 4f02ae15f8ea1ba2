"""The arrays of the game, against values worked out by hand."""

import pickle
from math import inf

import numpy as np
import pandas as pd
import pytest

from cournot_pyomo.market.case import read_case
from cournot_pyomo.market.features.capacity import Capacity
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.demand.curves import Curve
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.features.production import Production
from cournot_pyomo.market.features.transport import Transport
from tests.tables.helpers import DATA, FORK, HOURS, case_of


def prices(demand, quantities, state=0):
    line = demand.intercept[state] - demand.slope[state] * quantities
    ratio = quantities / demand.reference_quantity[state]
    found = np.where(
        demand.curve == Curve.LINEAR, line, demand.reference_price[state] * ratio ** demand.exponent[state]
    )
    links = zip(demand.link_market, demand.link_other, demand.link_is_power, demand.cross_effect[state], strict=True)
    for market, other, is_power, effect in links:
        found[market] = (
            found[market] * ratio[other] ** effect if is_power else found[market] - effect * quantities[other]
        )
    return found


def offered(game):
    return np.where(game[Investment].allowed(game.tree), game[Investment].investment_cost, 0).tolist()


def test_the_combined_example():
    game = read_case(DATA / "combined").game
    assert [game.state_key(state) for state in (0, 5)] == [("2030", "night"), ("high", "day")]
    assert game.weight == pytest.approx([8, 4, 2.56, 1.28, 3.84, 1.92])
    assert game[Demand].intercept[:, 0].tolist() == [130, 170, 110, 170, 130, 210]
    assert game[Demand].reference_quantity[:, 2].tolist() == [30, 30, 30, 30, 45, 45]
    assert game.firms.conduct.tolist() == [1, 0.6, 0]
    assert game[Production].marginal_cost[:, 2].tolist() == [24, 24, 24, 24, 30, 30]
    assert game[Capacity].capacity[:, 0].tolist() == [60, 60, 54, 54, 54, 54]
    assert game[Capacity].availability[:2, 3].tolist() == [0.05, 1]
    assert game[Caps].limit.tolist() == [[700, inf], [700, inf], [600, inf]]
    assert game[Caps].tax.tolist() == [[2, 1.5]] * 6
    assert offered(game) == [[0, 300, 60, 150, 0], [0] * 5, [0] * 5]


def test_what_does_not_vary_is_a_read_only_view():
    game = case_of(periods=HOURS, demand="market,period,intercept|good,day,120").game
    for array in (game[Production].marginal_cost, game[Capacity].capacity, game[Demand].slope, game[Demand].exponent):
        assert (len(array), array.strides[0]) == (2, 0)
    assert not game[Demand].intercept.flags.writeable


def test_each_way_of_giving_a_curve():
    demand = case_of(
        markets="market,demand,reference_price,reference_quantity,elasticity,scale,price_formula"
        "|a,,40,200,-0.5,,|b,Isoelastic,40,200,2,,|c,,,,2,900,|d,,,,,,9-Q"
    ).game[Demand]
    assert demand.curve.tolist() == [Curve.LINEAR, Curve.ISOELASTIC, Curve.ISOELASTIC, Curve.FORMULA]
    assert (demand.intercept[0, 0], demand.slope[0, 0]) == (120, 0.4)
    assert prices(demand, np.array([200, 50, 100, 1.0]))[:3] == pytest.approx([40, 80, 3])
    assert demand.formulas[3](2) == 7


@pytest.mark.parametrize("shape", ["linear", "isoelastic"])
def test_elasticities_are_inverted_in_each_state(shape):
    demand = case_of(
        markets=f"market,demand,reference_price,reference_quantity,elasticity|a,{shape},60,20,2|b,{shape},40,35,-3",
        substitutes="market,other,elasticity|a,b,0.6|b,a,0.2",
        periods=HOURS,
        demand="market,period,elasticity,reference_quantity|a,day,1.5,30",
    ).game[Demand]
    change = np.array([1.1, 0.95])
    for state, (own, quantity) in enumerate([(-2, 20), (-1.5, 30)]):
        matrix = np.array([[own, 0.6], [0.2, -3]])
        response = 1 + matrix @ (change - 1) if shape == "linear" else np.exp(matrix @ np.log(change))
        assert prices(demand, response * [quantity, 35], state) == pytest.approx(change * [60, 40])


def test_scale_multiplies_all_the_prices_of_a_group():
    demand = case_of(
        markets="market,demand,scale,elasticity,reference_price,reference_quantity|a,,900,2,,|b,isoelastic,,3,4,10",
        substitutes="market,other,elasticity|a,b,0.5",
    ).game[Demand]
    assert prices(demand, np.array([900 * 3**-2 * 8**0.5, 10 * 2.0**-3])) == pytest.approx([3, 8])


def test_a_row_for_node_and_period_settles_a_clash():
    rows = "market,node,period,intercept,slope|good,up,,1,|good,,day,2,|good,up,day,3,|good,,,4,|good,,,4,5"
    demand = case_of(nodes=FORK, periods=HOURS, demand=rows).game[Demand]
    assert demand.intercept.ravel().tolist() == [4, 2, 1, 3, 4, 2]
    assert (demand.slope == 5).all()


def test_costs_and_capacity_by_state():
    game = case_of(
        plants="plant,marginal_cost,cost_slope,cost_power,cost_formula,depreciation|a,1,2,0,q^2,1|b,1,0,3,q**2,",
        nodes=FORK,
        supply="plant,node,availability,cost_formula|a,up,0,|b,down,0.5,q^3",
    ).game
    plants = game[Production]
    assert plants.marginal_cost[0].tolist() == [3, 1]
    assert (plants.cost_slope[0].tolist(), plants.cost_power[0].tolist()) == ([0, 0], [1, 1])
    assert plants.formula.tolist() == [[0, 0], [0, 0], [0, 1]]
    assert game[Capacity].capacity.tolist() == [[inf, inf], [0, inf], [inf, inf]]


def test_routes_go_plant_by_plant():
    tables = {"markets": "market,intercept,slope|x,9,1|y,9,1", "plants": "plant,market|a,|b,y|c,"}
    implied = case_of(**tables).game.routes
    assert (implied.plant.tolist(), implied.market.tolist()) == ([0, 0, 1, 2, 2], [0, 1, 1, 0, 1])
    case = case_of(**tables, routes="plant,market,capacity,mode|c,x,5,rail|a,y,,ship")
    assert case.game.routes.market.tolist() == [1, 1, 0]
    assert case.game[Transport].route_capacity.tolist() == [inf, inf, 5]
    assert case.carried("routes")["mode"].tolist() == ["ship", np.nan, "rail"]


def test_investment_needs_a_node_far_enough_below():
    case = case_of(
        markets="market,scale,elasticity|good,100,2",
        nodes="node,parent,probability,duration|r,,1,0|short,r,0.5,1|long,r,0.5,1|end,long,1,1",
        plants="plant,capacity,investment_cost,lead_time|a,0,5,1|b,0,5,2|c,0,,0|d,0,5,3",
        supply="plant,node,investment_cost|c,end,7",
    )
    assert offered(case.game) == [[5, 5, 0, 0], [0, 0, 0, 0], [5, 0, 0, 0], [0, 0, 7, 0]]
    assert "'d' cannot invest" in case.notes[0]


def test_limits_stand_at_leaves_or_trading_nodes():
    caps = case_of(
        nodes="node,parent,duration|a,,0|b,a,1|c,b,1", caps="cap,node,limit,tax,scope|x,,9,,path|x,b,,2,|y,,4,,"
    ).game[Caps]
    assert caps.limit.tolist() == [[inf, inf], [inf, 4], [9, 4]]
    assert caps.tax.tolist() == [[2, 0], [0, 0]]


def test_a_long_chain_of_nodes():
    game = case_of(nodes={"node": range(5000), "parent": [None, *range(4999)]}).game
    assert game.tree.depth[-1] == 4999
    assert game.tree.names[-1] == "4999"


def test_own_columns_line_up_with_the_game():
    case = case_of(
        plants="plant,technology,built,code|coal,steam,1990,007|gas,turbine,2005,8",
        firms="firm,country|gas,NO",
        periods=HOURS,
        supply="plant,period,note|gas,,all day|gas,night,quiet",
    )
    assert {name: list(values) for name, values in case.carried("plants").items()} == {
        "technology": ["steam", "turbine"],
        "built": [1990, 2005],
        "code": ["007", "8"],
    }
    assert case.carried("firms")["country"].tolist() == [np.nan, "NO"]
    assert case.carried("supply")["note"].tolist() == [np.nan, "quiet", np.nan, "all day"]
    assert case.carried("caps") == {}
    assert "'technology', 'built', 'code'" in case.notes[0]


def test_a_case_is_a_value():
    given = pd.DataFrame({"marginal_cost": [10.0, 20.0]}, index=pd.CategoricalIndex(["coal", "gas"], name="plant"))
    case = case_of(plants=given)
    given.iloc[0, 0] = 99
    copy = case.plants
    copy.loc[0, "marginal_cost"] = 99
    assert case == case_of() == pickle.loads(pickle.dumps(case))
    assert case != case_of(plants=copy)
    assert (case.routes, case.name, case.source, list(case.tables)) == (None, "", None, ["markets", "plants"])
    assert repr(case) == "<Case (markets: 1, plants: 2)>"
    with pytest.raises(AttributeError):
        case.plants = copy
