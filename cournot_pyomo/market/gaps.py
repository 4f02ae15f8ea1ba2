"""Which states the rows of `demand` and `supply` leave out, and which cells they leave unused."""

import numpy as np
import pandas as pd

from cournot_pyomo.arrays import Mask
from cournot_pyomo.market.overrides import Grid, Overrides
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables
from cournot_pyomo.text import figure, quote

_MOST = 0.75
# Fewer rows are exceptions and no series. More are needed where the user gave the value that holds otherwise.
_FEWEST, _FEWEST_OVER_A_VALUE = 3, 6


def overridden(tables: Tables, grid: Grid, table: Table, column: str) -> Mask:
    """The rows of `table` whose cell is replaced in every state."""
    if table.schema.columns[column].varies_by == "node" or table.schema.key[-1] == "node":
        grid = Grid.of_nodes(grid.tree)
    rows = np.arange(len(table))
    if table.schema.overriding:
        nowhere = np.full(len(tables.known_names(table.name, table.schema.key[0]).values), -1)
        return ~np.isin(
            rows,
            Overrides(tables, table.name, grid, None).apply(
                nowhere, column, np.where(table.given(column), rows, np.nan)
            ),
        )
    for other in tables.values():
        if other.schema.overrides == table.name and column in other.columns:
            return np.asarray(_covered(tables, other, other.given(column), grid).all(axis=0))
    return rows < 0


def question_gaps(tables: Tables, grid: Grid, review: Review) -> None:
    for table in (table for table in tables.values() if table.schema.overrides):
        for name in table.columns:
            if name in table.schema.numbers and table.schema.columns[name].varies_by != "node":
                _question_series(tables, table, name, grid, review)


def _covered(tables: Tables, table: Table, rows: Mask, grid: Grid) -> Mask:
    """[cells, K] where one of those rows applies."""
    nowhere = np.zeros(len(tables[table.schema.overrides]), dtype=bool)
    return grid.full(Overrides(tables, table.name, grid, None).apply(nowhere, "", np.where(rows, 1.0, np.nan)))


def _question_series(tables: Tables, table: Table, column: str, grid: Grid, review: Review) -> None:
    base, subject = tables[table.schema.overrides], tables.positions(table.name, table.schema.key[0])
    covered = _covered(tables, table, table.given(column), grid).reshape(*grid.shape, -1)
    count = covered.sum(axis=1)  # [nodes, K]
    if not ((count < grid.shape[1]) & count.any(axis=0)).any():
        return
    used = np.where(base.given(column), base.typed(column), table.schema.columns[column].default)
    fewest = np.where(base.given(column), _FEWEST_OVER_A_VALUE, _FEWEST)
    variety = pd.Series(table.typed(column)).groupby(subject).nunique().reindex(range(len(base)), fill_value=0)
    is_series = (count >= fewest) & ((count >= _MOST * grid.shape[1]) | (variety.to_numpy() >= 2 * fewest))
    later = grid.tree.parent[grid.nodes] >= 0  # the root's value often stands in the other table
    nodes = (count[later] > 0).sum(axis=0)
    lacking = (is_series & (count < grid.shape[1])) | (
        later[:, None] & (count == 0) & (nodes >= np.maximum(fewest, _MOST * later.sum()))
    )
    # A row that names a state and gives nothing is a gap, however short the series.
    empty = ~np.any([table.given(name) for name in table.columns if name not in table.schema.key], axis=0)
    gaps = ~covered & (lacking[:, None] | _covered(tables, table, empty, grid).reshape(covered.shape))
    rows = table.given(column).nonzero()[0]
    subjects, first = np.unique(subject[rows], return_index=True)
    rows = rows[first[(gaps.any(axis=(0, 1)) & ~np.isnan(used))[subjects]]]

    def message(row: int) -> str:
        own = gaps[:, :, subject[row]].reshape(-1)
        more = f" and {own.sum() - 1:,} more" * bool(own.sum() > 1)
        kind = "period" if grid.periods else "node"
        return (
            f"the series of {quote(table.names[row])} that starts here has no value{grid.where(int(own.argmax()), own)}"
            f"{more}, so {figure(used[subject[row]])} is used; "
            f"fill the gap, or give the rest a row with a blank {kind}"
        )

    review.question(table, np.sort(rows), column, message)
