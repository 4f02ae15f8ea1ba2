"""Which way each market's demand curve is given, and the numbers of that way in every state."""

from enum import IntEnum

import numpy as np

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.case.game import Curve
from cournot_pyomo.case.resolve.overrides import Grid, Overrides
from cournot_pyomo.case.schema import CURVE_NUMBERS
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables


class Way(IntEnum):
    LINE = 0
    POINT = 1
    SCALE = 2
    FORMULA = 3


_COLUMNS = {
    Way.LINE: ("intercept", "slope"),
    Way.POINT: ("reference_price", "reference_quantity", "elasticity"),
    Way.SCALE: ("scale", "elasticity"),
    Way.FORMULA: ("price_formula",),
}
_WORDS = [" + ".join(columns) for columns in _COLUMNS.values()]
_USED_BY = {name: np.array([name in _COLUMNS[way] for way in Way]) for way in Way for name in _COLUMNS[way]}
_TELLING = {name: way for way in Way for name in _COLUMNS[way] if name != "elasticity"}


def ways_of_giving(tables: Tables, review: Review) -> Indices:
    """[M] of Way: as the market's own row shows, or failing that its rows in `demand`."""
    markets, demand = tables["markets"], tables["demand"]
    rows_by_table = [(markets, np.arange(len(markets)))]
    if len(demand) and review.unbroken("demand"):
        rows_by_table.append((demand, tables.positions("demand", "market")))
    way = np.full(len(markets), -1)
    for table, market in rows_by_table:
        for name in _TELLING:
            if name in table.columns:
                way[market[table.given(name) & (way[market] < 0)]] = _TELLING[name]
    if review.unbroken("demand"):
        review.rows(markets, way < 0, None, f"has no demand curve; give one of: {'; '.join(_WORDS)}")
    for table, market in rows_by_table:
        _check_strays(table, way[market], review)
    return way


def _check_strays(table: Table, way: Indices, review: Review) -> None:
    def message(row: int) -> str:
        return f"does not belong to this market's curve, which is given by {_WORDS[way[row]]}; use only one way"

    for name, used in _USED_BY.items():
        if name in table.columns:
            review.rows(table, table.given(name) & ~used[way] & (way >= 0), name, message)


def curve_shapes(markets: Table, way: Indices, review: Review) -> Indices:
    """[M] of Curve."""
    isoelastic = way == Way.SCALE
    if "demand" in markets.columns:
        keyword = markets.labels("demand")
        message = "is linear, but scale gives an isoelastic curve; write isoelastic, or give intercept and slope"
        review.rows(markets, keyword.equals("linear") & isoelastic, "demand", message)
        message = "is isoelastic, but intercept and slope give a line; write linear, or give scale and elasticity"
        review.rows(markets, keyword.equals("isoelastic") & (way == Way.LINE), "demand", message)
        isoelastic |= keyword.equals("isoelastic")
    return np.where(way == Way.FORMULA, int(Curve.FORMULA), isoelastic * int(Curve.ISOELASTIC))


def curve_numbers(tables: Tables, way: Indices, grid: Grid, review: Review) -> dict[str, Floats]:
    """Each number column of `markets`, by state."""
    markets, overrides = tables["markets"], Overrides(tables, "demand", grid, review)
    numbers = {column.name: overrides.apply(markets.typed(column.name), column.name) for column in CURVE_NUMBERS}
    for name, values in numbers.items():
        _check_filled(markets, name, np.isnan(values) & _USED_BY[name][way], way, grid, review)
    return numbers


def _check_filled(markets: Table, column: str, blank: Mask, way: Indices, grid: Grid, review: Review) -> None:
    def message(row: int) -> str:
        where = grid.where(int(blank[:, row].argmax()), blank)
        remedy = "fill it in here, or in demand for every state" if where else "fill it in"
        return f"has no value{where}, but a curve given by {_WORDS[way[row]]} needs one; {remedy}"

    review.rows(markets, np.flatnonzero(blank.any(axis=0)), column, message)
