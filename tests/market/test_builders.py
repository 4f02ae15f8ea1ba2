"""Scenario trees and wide time series."""

import pandas as pd
import pytest

from cournot_pyomo.market.features.capacity import Capacity
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.tree_tables import tree_from_growth, tree_from_paths
from cournot_pyomo.market.wide import from_wide
from tests.tables.helpers import HOURS, case_of, refused


def test_growth_compounds():
    tables = tree_from_growth({"good": 100}, {"up": 2, "down": 0.5}, [0.6, 0.4], stages=2, discount=0.9)
    game = case_of().with_tables(**tables).game
    assert game.tree.names == ("root", "up", "down", "up.up", "up.down", "down.up", "down.down")
    assert game[Demand].intercept.ravel().tolist() == [100, 200, 50, 400, 100, 100, 25]
    assert game.tree.weight[[1, 4]] == pytest.approx([0.54, 0.24 * 0.81])


def test_growth_keeps_the_periods_of_a_case():
    case = case_of(periods=HOURS, demand="market,period,intercept,slope|good,day,150,2")
    game = case.with_tables(**tree_from_growth(case, [[2], [1, 3]], duration=[0, 1, 5])).game
    assert game.tree.names == ("root", "t1n1", "t2n1", "t2n2")
    assert game[Demand].intercept.ravel().tolist() == [200, 300, 200, 300, 600, 900]
    assert game[Demand].slope.ravel().tolist() == [1, 2] * 3


def test_paths_share_their_beginnings():
    paths = {"boom": [1, 2, 4], "flat": [1, 2, 2], "twin": [1, 2, 2], "bust": [1, 0.5, 2]}
    for given in (paths, pd.DataFrame(paths).T):
        tables = tree_from_paths(given, [0.2, 0.3, 0.3, 0.2], market="good", column="slope")
        game = case_of().with_tables(**tables).game
        assert game.tree.names == ("root", "boom.1", "boom", "flat", "bust.1", "bust")
        assert game.tree.probability == pytest.approx([1, 0.8, 0.25, 0.75, 0.2, 1])
        assert game[Demand].slope.ravel().tolist() == [1, 2, 4, 2, 0.5, 2]


def test_paths_of_several_markets_part_when_any_differs():
    demand = tree_from_paths([{"x": [1, 2], "y": [5, 6]}, {"x": [1, 2], "y": [5, 7]}])["demand"]
    assert demand.intercept.tolist() == [1, 2, 2, 5, 6, 7]


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: tree_from_growth({"good": 1}, [1.1, 0.9]), "together with stages="),
        (lambda: tree_from_growth({"good": 1}, [[1, 2]], [[0.5, 0.6]]), "2 shares that sum to 1"),
        (lambda: tree_from_growth({"good": 1}, [1, 2], stages=40), "would pass the limit"),
        (lambda: tree_from_growth({"good": 1}, [[1]], discount=[1]), "the root included"),
        (lambda: tree_from_growth(case_of(), [[1]], column="scale"), "blank for every market"),
        (lambda: tree_from_paths([[1, 2], [2, 2]], market="good"), "starts at another value"),
        (lambda: tree_from_paths([[1, 2], [1, 2, 3]], market="good"), "ends where another goes on"),
        (lambda: tree_from_paths([[1, 2]]), "name it with market="),
        (lambda: from_wide({"coal": [1]}, value="availabilty"), "did you mean 'availability'?"),
        (lambda: from_wide({"coal": ["x"]}, value="availability"), "row 0, column coal: 'x' is not a number"),
    ],
)
def test_mistakes(build, words):
    assert words in refused(build)


def test_wide_series(tmp_path):
    wide = pd.DataFrame({"coal": [0.5, None], "gas": [0.25, 0.75]}, index=["night", "day"])
    wide.to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    for supply in (
        from_wide(wide, key="plant", value="availability"),
        from_wide(wide.reset_index(names="Period"), value="availability"),
        from_wide(wide.reset_index(names="hour"), value="availability", period="hour"),
        from_wide(tmp_path / "wide.csv", value="availability"),
    ):
        assert case_of(periods=HOURS, supply=supply).game[Capacity].availability.tolist() == [[0.5, 0.25], [1, 0.75]]


def test_wide_series_by_timestamp():
    hours = pd.date_range("2019-01-01", periods=2, freq="h")
    demand = from_wide(pd.DataFrame({"good": [7, 8]}, index=hours), value="intercept")
    game = case_of(periods={"period": hours}, demand=demand).game
    assert game.states.period_names == ("2019-01-01 00:00", "2019-01-01 01:00")
    assert game[Demand].intercept.ravel().tolist() == [7, 8]
