"""The result tables of a point."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.accounts import concentration, firm_accounts
from cournot_pyomo.economics.position import Position
from cournot_pyomo.economics.surplus import consumer_surplus
from cournot_pyomo.model.axes import key_parts

TABLE_NAMES = ("prices", "output", "sales", "investment", "permits", "profits")

#: One table as plain columns. A name column is the distinct names and each row's position among them.
Columns = dict[str, Any]


class Tables:
    """`carried(table)` gives the user's own columns of an input table, aligned with the game."""

    def __init__(
        self, at: Position, gain: Floats | None, carried: Callable[[str], Mapping[str, Any]], *, edited: bool = False
    ) -> None:
        self._at, self._game, self._gain, self._carried, self._edited = at, at.game, gain, carried, edited

    def frame(self, name: str) -> pd.DataFrame:
        return as_frame(self.columns(name))

    def columns(self, name: str) -> Columns:
        with np.errstate(all="ignore"):
            return getattr(self, f"_{name}")()

    def _prices(self) -> Columns:
        at = self._at
        state, market = _all_cells(at.quantity)
        figures = {
            "price": at.price,
            "quantity": at.quantity,
            "hhi": concentration(at),
            "consumer_surplus": consumer_surplus(self._game.demand, at.quantity),
        }
        own = {"markets": market, "demand": np.arange(len(state)), **self._timing(state)}
        return self._table(("state", "market"), (state, market), _flat(figures), own)

    def _output(self) -> Columns:
        at, game = self._at, self._game
        state, plant = _all_cells(at.output)
        figures = {
            "output": at.output,
            "capacity": at.capacity,
            "available_capacity": at.available,
            "capacity_rent": at.capacity_rent,
            "marginal_cost": at.marginal_cost,
        }
        own = {"plants": plant, "supply": np.arange(len(state)), **self._timing(state)}
        return self._table(
            ("state", "plant"), (state, plant), {**self._firm(game.plants.firm[plant]), **_flat(figures)}, own
        )

    def _sales(self) -> Columns:
        at, routes = self._at, self._game.routes
        state, route = _all_cells(at.sales)
        parts = {
            "marginal_cost": at.marginal_cost[:, routes.plant],
            "transport_cost": at.marginal_transport_cost,
            "capacity_rent": at.capacity_rent[:, routes.plant],
            "route_rent": at.route_rent,
            "permit_cost": at.permit_cost[:, routes.plant],
            "markup": at.markup[:, self._game.sellers.of_route],
        }
        price = at.price[:, routes.market]
        if self._edited:
            known = parts["marginal_cost"] + parts["transport_cost"] + parts["permit_cost"] + parts["markup"]
            parts["added_terms"] = price - known - at.margin
        figures = _flat({"quantity": at.sales, "price": price, **parts})
        firm = self._firm(self._game.plants.firm[routes.plant][route])
        return self._table(("state", "route"), (state, route), {**firm, **figures}, {"routes": route})

    def _investment(self) -> Columns:
        terms = self._game.investment
        cells = node, plant = np.nonzero(terms.allowed)
        amount = self._at.investment[cells]
        figures = {"investment": amount, "cost": amount * (terms.cost[cells] + terms.slope[cells] * amount / 2)}
        own = {"plants": plant, "nodes": node}
        return self._table(("node", "plant"), cells, {**self._firm(self._game.plants.firm[plant]), **figures}, own)

    def _permits(self) -> Columns:
        at, game = self._at, self._game
        cells = node, cap = np.nonzero(permit_rows(game))
        first_state = np.minimum(np.searchsorted(game.states.node, node), game.state_count - 1)
        trades = game.tree.duration[node] > 0
        figures = {
            "emissions": at.emissions[cells],
            "limit": np.where(np.isfinite(game.caps.limit), game.caps.limit, np.nan)[cells],
            "price": np.where(trades, at.permit_price[first_state, cap], at.scarcity_price[cells]),
            "tax": np.where(trades, game.caps.tax[first_state, cap], 0.0),
            "scarcity_price": at.scarcity_price[cells],
        }
        if game.caps.on_path.any():
            figures["cumulative_emissions"] = at.cumulative_emissions[cells]
        return self._table(("node", "cap"), cells, figures, {"caps": cap, "nodes": node})

    def _profits(self) -> Columns:
        firm = np.arange(len(self._game.firms.names))
        gain = np.full(len(firm), np.nan) if self._gain is None else self._gain
        return self._table(("firm",), (firm,), {**firm_accounts(self._at), "deviation_gain": gain}, {"firms": firm})

    def _firm(self, firm: Indices) -> Columns:
        return {"firm": (self._game.firms.names, firm)}

    def _timing(self, state: Indices) -> dict[str, Indices]:
        return {"nodes": self._game.states.node[state], "periods": self._game.states.period[state]}

    def _table(self, axes: tuple[str, ...], cells: Any, figures: Columns, own: dict[str, Indices]) -> Columns:
        columns = {label: (names, codes) for label, names, codes in key_parts(self._game, axes, cells)} | figures
        for table, rows in own.items():
            for name, values in self._carried(table).items():
                columns[f"{table}.{name}" if name in columns else name] = values[rows]
        return columns


def as_frame(columns: Columns) -> pd.DataFrame:
    def values(column: Any) -> Any:
        return pd.Index(column[0], dtype=str).take(column[1]).array if isinstance(column, tuple) else column

    return pd.DataFrame({name: values(column) for name, column in columns.items()}, copy=False)


def permit_rows(game: Game) -> Mask:
    """[N, C] the trading nodes, and any other leaf at which a path's limit stands."""
    return (game.tree.duration > 0)[:, None] | np.isfinite(game.caps.limit)


def _all_cells(array: Floats) -> tuple[Indices, Indices]:
    return np.divmod(np.arange(array.size), array.shape[1])


def _flat(figures: Mapping[str, Floats]) -> Columns:
    # Copies, so that a user who edits a table cannot change the equilibrium behind it.
    return {name: array.flatten() for name, array in figures.items()}
