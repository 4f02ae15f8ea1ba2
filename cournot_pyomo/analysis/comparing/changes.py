"""Tables of before, after and change, for two equilibria that need not have the same names or states."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.comparing.owners import Successors, joined_firms
from cournot_pyomo.analysis.consumers import positions, state_keys
from cournot_pyomo.arrays import Floats, Indices, sum_by
from cournot_pyomo.economics.accounts import concentration, firm_accounts
from cournot_pyomo.economics.position import Position
from cournot_pyomo.model.axes import key_parts
from cournot_pyomo.results.tables import Columns, as_frame

TABLES = ("prices", "quantities", "hhi", "lerner", "output", "investment", "emissions", "permit_prices", "profits")
_Key = tuple[str, ...]


class _Figures(NamedTuple):
    """One side of a table: a column of `values` for each key, and a row for each state or node."""

    keys: list[_Key]
    values: Floats


class Changes:
    """Each of `TABLES` is a method. An amount that one side lacks is 0 there; anything else is blank."""

    def __init__(self, before: Position, after: Position) -> None:
        self._sides = before, after
        self.successors = joined_firms(before.game, after.game)

    @cached_property
    def matching_states(self) -> Indices | None:
        """The states of `after` in the order of `before`; None unless the two have the same."""
        return _matching(*(state_keys(at.game) for at in self._sides))

    @cached_property
    def matching_nodes(self) -> Indices | None:
        return _matching(*([(at.game.tree.named, n) for n in at.game.tree.names] for at in self._sides))

    def prices(self) -> pd.DataFrame:
        return self._by_state(("market",), lambda at: _named(at.game.demand.names, at.price), np.nan)

    def quantities(self) -> pd.DataFrame:
        return self._by_state(("market",), lambda at: _named(at.game.demand.names, at.quantity), 0.0)

    def hhi(self) -> pd.DataFrame:
        return self._by_state(("market",), lambda at: _named(at.game.demand.names, concentration(at)), np.nan)

    def lerner(self) -> pd.DataFrame:
        sides = [_lerner(at, joined) for at, joined in zip(self._sides, self.successors, strict=True)]
        return self._in_states(("market", "firm"), sides, np.nan)

    def output(self) -> pd.DataFrame:
        return self._by_state(("plant",), lambda at: _named(at.game.plants.names, at.output), 0.0)

    def permit_prices(self) -> pd.DataFrame:
        frame = self._by_state(("cap",), lambda at: _named(at.game.caps.names, at.permit_price), 0.0)
        # The periods of a node share its price.
        keys = [name for name in ("node", "cap") if name in frame]
        return frame.drop(columns="period", errors="ignore").drop_duplicates(keys, ignore_index=True)

    def investment(self) -> pd.DataFrame:
        return self._by_node("plant", [_investment(at) for at in self._sides], 0.0)

    def emissions(self) -> pd.DataFrame:
        # A case that lacks a cap does not say what is emitted.
        sides = [_named(at.game.caps.names, _where_trading(at, at.emissions)) for at in self._sides]
        return self._by_node("cap", sides, np.nan)

    def profits(self) -> pd.DataFrame:
        sides = [_profits(at, joined) for at, joined in zip(self._sides, self.successors, strict=True)]
        return _table({}, ("firm",), sides, 0.0)

    def _by_state(self, labels: _Key, side: Callable[[Position], _Figures], absent: float) -> pd.DataFrame:
        return self._in_states(labels, [side(at) for at in self._sides], absent)

    def _in_states(self, labels: _Key, sides: list[_Figures], absent: float) -> pd.DataFrame:
        if self.matching_states is not None:
            return _table(*self._aligned("state", self.matching_states, labels, sides), absent)
        means = [
            _Figures(side.keys, _mean(side.values, at.game.weight)[None])
            for side, at in zip(sides, self._sides, strict=True)
        ]
        return _table({}, labels, means, absent)

    def _by_node(self, label: str, sides: list[_Figures], absent: float) -> pd.DataFrame:
        """A value of NaN marks a node at which the figure does not arise."""
        if self.matching_nodes is None:
            expected = [
                _Figures(side.keys, (at.game.tree.unconditional_probability @ np.nan_to_num(side.values))[None])
                for side, at in zip(sides, self._sides, strict=True)
            ]
            return _table({}, (label,), expected, absent)
        frame = _table(*self._aligned("node", self.matching_nodes, (label,), sides), np.nan)
        frame = frame.dropna(subset=["before", "after"], how="all", ignore_index=True)
        frame = frame.fillna({"before": absent, "after": absent})
        return frame.assign(change=frame.after - frame.before)

    def _aligned(
        self, axis: str, order: Indices, labels: _Key, sides: list[_Figures]
    ) -> tuple[Columns, _Key, list[_Figures]]:
        parts = key_parts(self._sides[0].game, (axis,), (np.arange(len(order)),))
        rows = {label: (names, codes) for label, names, codes in parts}
        return rows, labels, [sides[0], _Figures(sides[1].keys, sides[1].values[order])]


@np.errstate(invalid="ignore")
def _mean(values: Floats, weight: Floats) -> Floats:
    """Over the states in which a value is defined."""
    counted = ~np.isnan(values) & (weight > 0)[:, None]
    return weight @ np.where(counted, values, 0.0) / (weight @ counted)


@np.errstate(invalid="ignore")
def _table(rows: Columns, labels: _Key, sides: list[_Figures], absent: float) -> pd.DataFrame:
    keys, height = list(dict.fromkeys(sides[0].keys + sides[1].keys)), len(sides[0].values)
    before, after = (
        np.column_stack([side.values, np.full(height, absent)])[:, positions(keys, side.keys)].ravel() for side in sides
    )
    row, key = np.repeat(np.arange(height), len(keys)), np.tile(np.arange(len(keys)), height)
    columns: Columns = {label: (names, codes[row]) for label, (names, codes) in rows.items()}
    columns |= {label: ([parts[at] for parts in keys], key) for at, label in enumerate(labels)}
    return as_frame(columns | {"before": before, "after": after, "change": after - before})


def _matching(before: Sequence[tuple], after: Sequence[tuple]) -> Indices | None:
    order = positions(before, after)
    return order if len(before) == len(after) and (order >= 0).all() else None


def _named(names: Sequence[str], values: Floats) -> _Figures:
    return _Figures([(name,) for name in names], values)


def _added_up(keys: list[_Key], values: Floats) -> _Figures:
    distinct = list(dict.fromkeys(keys))
    return _Figures(distinct, sum_by(values, positions(keys, distinct), len(distinct)))


def _profits(at: Position, joined: Successors) -> _Figures:
    keys: list[_Key] = [(joined.get(firm, firm),) for firm in at.game.firms.names]
    return _added_up(keys, firm_accounts(at)["profit"][None])


@np.errstate(invalid="ignore", divide="ignore")
def _lerner(at: Position, joined: Successors) -> _Figures:
    """Markup over price, blank where nothing is sold. Firms that share a row are weighted by their sales."""
    game, sellers = at.game, at.game.sellers
    firms = [joined.get(firm, firm) for firm in game.firms.names]
    keys: list[_Key] = [
        (game.demand.names[market], firms[firm]) for market, firm in zip(sellers.market, sellers.firm, strict=True)
    ]
    margins = _added_up(keys, at.markup * at.firm_sales)
    revenue = _added_up(keys, at.price[:, sellers.market] * at.firm_sales).values
    return _Figures(margins.keys, np.where(revenue > 0, margins.values / revenue, np.nan))


def _investment(at: Position) -> _Figures:
    allowed = at.game.investment.allowed
    investors = np.flatnonzero(allowed.any(axis=0))
    names = [at.game.plants.names[plant] for plant in investors]
    return _named(names, np.where(allowed, at.investment, np.nan)[:, investors])


def _where_trading(at: Position, values: Floats) -> Floats:
    return np.where((at.game.tree.duration > 0)[:, None], values, np.nan)
