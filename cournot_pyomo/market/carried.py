"""The user's own columns, lined up with the arrays of the game."""

from typing import Any

import numpy as np

from cournot_pyomo.arrays import Indices
from cournot_pyomo.market.game import Game
from cournot_pyomo.market.overrides import Grid, Overrides
from cournot_pyomo.market.trade import route_rows
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.table import Tables, Values, given, take


def carried_columns(tables: Tables, game: Game, name: str) -> dict[str, Any]:
    own = tables[name].own.items()
    return {header: _presented(take(values, _rows(tables, game, name, values))) for header, values in own}


def _rows(tables: Tables, game: Game, name: str, values: Values) -> Indices:
    """For each entry in the game's order, the row that speaks for it, or -1."""
    schema = tables.schemas[name]
    if name == "routes":
        return route_rows(tables)[2]
    if len(schema.key) > 1 and not schema.overriding:
        return np.arange(len(values))
    rows = np.full(len(tables.known_names(name, schema.key[0]).values), -1)
    if schema.overrides:
        grid, row = Grid.of_states(game.tree, game.states), np.where(given(values), np.arange(len(values)), np.nan)
        return grid.full(Overrides(tables, name, grid, None).apply(rows.astype(float), "", row)).astype(np.intp).ravel()
    filled = given(values).nonzero()[0]
    subjects, first = np.unique(tables.positions(name, schema.key[0])[filled], return_index=True)
    rows[subjects] = filled[first]
    return rows


def _presented(values: Values) -> Any:
    if isinstance(values, Labels):
        return values.categorical()
    whole = (np.abs(values) < 1e15).all() and (values == values.round()).all()
    return values.astype(np.int64) if whole else values
