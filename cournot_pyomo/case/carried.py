"""The user's own columns, lined up with the arrays of the game."""

from typing import Any

import numpy as np

from cournot_pyomo.arrays import Indices
from cournot_pyomo.case.game import Game
from cournot_pyomo.case.resolve.overrides import Grid, Overrides
from cournot_pyomo.case.resolve.routes import route_rows
from cournot_pyomo.tables.labels import Labels
from cournot_pyomo.tables.table import Tables, Values, given, take


def carried_columns(tables: Tables, game: Game, name: str) -> dict[str, Any]:
    own = tables[name].own.items()
    return {header: _presented(take(values, _rows(tables, game, name, values))) for header, values in own}


def _rows(tables: Tables, game: Game, name: str, values: Values) -> Indices:
    """For each entry in the game's order, the row that speaks for it, or -1."""
    if name == "routes":
        return route_rows(tables)[2]
    if name in ("firms", "caps"):
        rows = np.full(len(getattr(game, name).names), -1)
        filled = given(values).nonzero()[0]
        subjects, first = np.unique(tables.positions(name, tables[name].schema.key[0])[filled], return_index=True)
        rows[subjects] = filled[first]
        return rows
    if name in ("demand", "supply"):
        grid = Grid.of_states(game.tree, game.states)
        count = len(game.demand.names if name == "demand" else game.plants.names)
        row = np.where(given(values), np.arange(len(values)), np.nan)
        by_state = Overrides(tables, name, grid, None).apply(np.full(count, -1.0), "", row)
        return grid.full(by_state).astype(np.intp).ravel()
    return np.arange(len(values))


def _presented(values: Values) -> Any:
    if isinstance(values, Labels):
        return values.categorical()
    whole = (np.abs(values) < 1e15).all() and (values == values.round()).all()
    return values.astype(np.int64) if whole else values
