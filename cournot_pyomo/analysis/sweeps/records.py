"""What is kept of a run: its row of `runs`, and its tables."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cournot_pyomo.analysis.solves import Solved
from cournot_pyomo.case.case import Case
from cournot_pyomo.case.game import Game
from cournot_pyomo.results.measures import MEASURES, measures_by_block
from cournot_pyomo.results.tables import TABLE_NAMES, Columns, Tables

#: The columns of `runs` after its axes, and what they hold for a run that has nothing to put there.
_BLANK: dict[str, Any] = {
    "status": "",
    **dict.fromkeys(MEASURES, np.nan),
    "deviation_check": "skipped",
    "solver": "",
    "iterations": 0,
    "residual": np.nan,
    "message": "",
}


class Record(NamedTuple):
    outcome: dict[str, Any]
    tables: dict[str, Columns]


def failure(status: str, message: str) -> Record:
    return Record(_BLANK | {"status": status, "message": message}, {})


def records(cases: Sequence[Case], found: Solved) -> list[Record]:
    """From the solve of one case, or of the union of several."""
    verdict = found.verdict
    outcome = _BLANK | {name: getattr(verdict, name) for name in ("status", "solver", "iterations", "residual")}
    outcome["deviation_check"] = found.check
    if verdict.status != "solved":
        return [Record(outcome | {"message": verdict.message}, {}) for _ in cases]
    tables = Tables(found.at, verdict.deviation_gain, partial(_carried, cases))
    split = {name: _by_case(tables.columns(name), cases[0].game, len(cases)) for name in TABLE_NAMES}
    return [
        Record(outcome | figures, {name: parts[number] for name, parts in split.items()})
        for number, figures in enumerate(measures_by_block(found.at, len(cases)))
    ]


def _carried(cases: Sequence[Case], table: str) -> dict[str, Any]:
    first = cases[0].carried(table)
    if not first or len(cases) == 1 or table in ("nodes", "periods"):
        return first
    rows = cases[0].game.state_count if table in ("demand", "supply") else 1
    each = [case.carried(table) for case in cases]
    return {name: np.hstack([np.asarray(own[name]).reshape(rows, -1) for own in each]).ravel() for name in first}


def _by_case(columns: Columns, game: Game, count: int) -> list[Columns]:
    """A table of the union, cut into one for each case and given back its own names."""
    if count == 1:
        return [columns]
    names = {"market": game.demand.names, "plant": game.plants.names, "firm": game.firms.names, "cap": game.caps.names}
    labels = [label for label in names if isinstance(columns.get(label), tuple)]
    size = {label: max(len(names[label]), 1) for label in labels}
    case = columns[labels[0]][1] // size[labels[0]]
    whole = columns | {label: (names[label], columns[label][1] % size[label]) for label in labels}
    ends = np.bincount(case, minlength=count).cumsum()
    return [
        {name: (c[0], c[1][rows]) if isinstance(c, tuple) else c[rows] for name, c in whole.items()}
        for rows in np.split(np.argsort(case, kind="stable"), ends[:-1])
    ]
