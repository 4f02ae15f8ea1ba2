"""Reading a point that comes from elsewhere, together with the figures that it claims follow from it."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.accounts import firm_accounts
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.model.axes import Cells, key_parts
from cournot_pyomo.results.tables import permit_rows
from cournot_pyomo.tables.files.raw import text_of
from cournot_pyomo.tables.files.results import read_tables
from cournot_pyomo.tables.problems import CaseError, Problem, refusal
from cournot_pyomo.tables.spelling import identity, suggestion, tidy
from cournot_pyomo.text import figure, quote

_TABLES = {
    "sales": (("state", "route"), ("quantity",)),
    "output": (("state", "plant"), ("output", "capacity_rent")),
    "prices": (("state", "market"), ("price", "quantity")),
    "investment": (("node", "plant"), ("investment",)),
    "permits": (("node", "cap"), ("price",)),
    "profits": (("firm",), ("profit",)),
}
_KEYS = dict.fromkeys(("node", "period", "plant", "market", "cap", "firm"), "name")
_MOST_PROBLEMS = 20


@dataclass(frozen=True, eq=False)
class Claims:
    """Arrays in the game's order, by (table, column), with NaN where nothing was stated."""

    game: Game
    stated: dict[tuple[str, str], Floats]

    def point(self) -> Point:
        """Sales, investments and permit prices that are left out count as 0, as GAMS leaves zeros out."""
        game, stated = self.game, self.stated
        if ("sales", "quantity") in stated:
            sales = stated["sales", "quantity"]
        elif ("output", "output") not in stated:
            raise refusal("sales", "is missing; give sales (plant, market, quantity) or output (plant, output)")
        elif len(game.routes.plant) > len(game.plants.names):
            raise refusal(
                "sales", "is missing, and output does not say where plants sell; give plant, market and quantity"
            )
        else:
            sales = stated["output", "output"]
        investment = stated.get(("investment", "investment"), np.zeros(game.investment.allowed.shape))
        priced = np.isfinite(game.caps.limit) | (np.isfinite(game.caps.limit).any(axis=0) & game.caps.on_path)
        scarcity = np.where(priced, stated.get(("permits", "price"), np.nan) - _taxes(game), 0.0)
        rent = stated.get(("output", "capacity_rent"))
        sales, investment, scarcity = map(_zero_if_absent, (sales, investment, scarcity))
        return Point(sales, investment, scarcity, None if rent is None else _zero_if_absent(rent))

    def contradictions(self, at: Position, tolerance: float) -> list[str]:
        """The stated figures that do not follow from the stated decisions."""
        accounts = firm_accounts(at)
        implied = {
            ("output", "output"): (at.output, at.output.max()),
            ("prices", "quantity"): (at.quantity, at.quantity.max()),
            ("prices", "price"): (at.price, np.abs(at.price).max()),
            ("permits", "price"): (at.scarcity_price + _taxes(self.game), 0.0),
            ("profits", "profit"): (accounts["profit"], np.abs(accounts["revenue"]).max()),
        }
        found = []
        for (table, column), (values, size) in implied.items():
            stated = self.stated.get((table, column), np.full(values.shape, np.nan))
            with np.errstate(invalid="ignore"):
                wrong = np.abs(stated - values) > 10 * tolerance * np.maximum(size, np.abs(values))
            if wrong.any():
                names = Cells(_TABLES[table][0], wrong).names(self.game, 0)
                row = ", ".join(f"{label} {name!r}" for label, name in names.items())
                found.append(
                    f"the {column} in {table} for {row} is given as {figure(stated[wrong][0])}, "
                    f"but the decisions imply {figure(values[wrong][0])}"
                )
        return found


def read_claims(game: Game, source: Any) -> Claims:
    """From a results folder or workbook, DataFrames by table name, one DataFrame, or outputs by plant."""
    frames, stated, problems = _frames(source), {}, []
    for table, frame in frames.items():
        axes, columns = _TABLES[table]
        present = [column for column in columns if column in frame.columns]
        if not len(frame):
            continue
        if not present:
            problems.append(Problem(table, None, columns[0], "is missing; add this column"))
            continue
        where = _rows_of(game, table)
        try:
            cells = _locate(game, table, frame, Cells(axes, where))
            for column in present:
                stated[table, column] = np.full(where.shape, np.nan)
                stated[table, column].flat[cells[cells >= 0]] = _numbers(table, frame, column)[cells >= 0]
        except CaseError as error:
            problems += error.problems
    if problems:
        raise CaseError(problems)
    return Claims(game, stated)


def _frames(source: Any) -> dict[str, pd.DataFrame]:
    if isinstance(source, str | os.PathLike):
        return read_tables(
            source, {table: _KEYS | dict.fromkeys(columns, "number") for table, (_, columns) in _TABLES.items()}
        )
    if isinstance(source, pd.DataFrame):
        return {"output" if "output" in source.columns else "sales": source}
    if isinstance(source, Mapping) and any(isinstance(value, pd.DataFrame) for value in source.values()):
        for table in source.keys() - _TABLES.keys():
            raise refusal(str(table), f"is not a result table; {suggestion(str(table), _TABLES)}")
        return {table: pd.DataFrame(frame) for table, frame in source.items()}
    if isinstance(source, Mapping | pd.Series):
        return {"output": pd.DataFrame(list(source.items()), columns=["plant", "output"])}
    raise refusal(
        None, f"a point cannot be read from a {type(source).__name__}; give results, tables or outputs by plant"
    )


def _rows_of(game: Game, table: str) -> Mask:
    if table in ("investment", "permits"):
        return game.investment.allowed if table == "investment" else permit_rows(game)
    if table == "profits":
        return np.ones(len(game.firms.names), dtype=bool)
    width = {"sales": len(game.routes.plant), "output": len(game.plants.names), "prices": len(game.demand.names)}[table]
    return np.ones((game.state_count, width), dtype=bool)


def _locate(game: Game, table: str, frame: pd.DataFrame, cells: Cells) -> np.ndarray:
    """Each row's flat position in the table's array; -1 for a row of zeros that the game has no place for."""
    known, given = np.zeros(int(cells.where.sum()), dtype=np.int64), np.zeros(len(frame), dtype=np.int64)
    for label, names, codes in key_parts(game, cells.axes, np.nonzero(cells.where)):
        known, given = known * len(names) + codes, given * len(names) + _codes(table, frame, label, names)
    found = pd.Index(known).get_indexer(given)
    figures = frame[[column for column in _TABLES[table][1] if column in frame.columns]]
    stray = (found < 0) & (figures.fillna(0) != 0).any(axis=1).to_numpy()
    _refuse(table, frame, None, stray, "is not a choice that the case offers; remove the row")
    _refuse(table, frame, None, pd.Index(given).duplicated(), "repeats an earlier row's names; keep one of them")
    return np.append(np.flatnonzero(cells.where), -1)[found]


def _codes(table: str, frame: pd.DataFrame, label: str, names: Any) -> np.ndarray:
    if label not in frame.columns:
        if len(names) > 1:
            raise refusal(table, "is missing; add this column", column=label)
        return np.zeros(len(frame), dtype=np.int64)
    rows, values = pd.factorize(frame[label])
    _refuse(table, frame, label, rows < 0, "is blank; fill in the name")
    position = {identity(name): k for k, name in enumerate(names)} | {name: k for k, name in enumerate(names)}
    typed = [tidy(text_of(value)) for value in values]
    codes = np.array([position.get(name, position.get(identity(name), -1)) for name in typed], dtype=np.int64)
    for unknown in np.flatnonzero(codes < 0)[:1]:
        _refuse(
            table,
            frame,
            label,
            rows == unknown,
            f"{quote(typed[unknown])} is not in the case; {suggestion(typed[unknown], names)}",
        )
    return codes[rows]


def _numbers(table: str, frame: pd.DataFrame, column: str) -> Floats:
    values = pd.to_numeric(frame[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    _refuse(
        table,
        frame,
        column,
        ~np.isfinite(values) & frame[column].notna().to_numpy(),
        "is not a finite number; correct it",
    )
    return values


def _refuse(table: str, frame: pd.DataFrame, column: str | None, rows: Mask, message: str) -> None:
    if rows.any():
        labels = frame.index if frame.index.dtype.kind == "i" else pd.RangeIndex(len(frame))
        raise CaseError([Problem(table, int(row), column, message) for row in labels[rows][:_MOST_PROBLEMS]])


def _taxes(game: Game) -> Floats:
    """[N, C]; 0 where a node does not trade."""
    taxes = np.zeros(game.caps.limit.shape)
    taxes[game.states.node] = game.caps.tax
    return taxes


def _zero_if_absent(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0.0, values)
