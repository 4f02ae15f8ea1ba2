"""Solving a stretch of consecutive runs, each from the answer of the one before.

A stretch always starts afresh, and where stretches begin depends only on the case and the number of runs. So
the results are the same however the stretches are shared out, and whether or not the sweep was interrupted.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import groupby
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.measures import MEASURES, measures
from cournot_pyomo.analysis.solves import uninterrupted
from cournot_pyomo.analysis.sweeps.values import Value
from cournot_pyomo.case.case import Case
from cournot_pyomo.case.changes.addresses import Address
from cournot_pyomo.case.errors import CaseError
from cournot_pyomo.economics.concavity import single_peaked_profits
from cournot_pyomo.errors import UsageError
from cournot_pyomo.results.tables import TABLE_NAMES, Columns, as_frame
from cournot_pyomo.solving.session import Session

Frames = dict[str, pd.DataFrame]  # `runs` and the result tables
#: The columns of `runs` after its axes, and what they hold for a run that has nothing to put there.
OUTCOME: dict[str, Any] = {
    "status": "error",
    **dict.fromkeys(MEASURES, np.nan),
    "deviation_check": "skipped",
    "solver": "",
    "iterations": 0,
    "residual": np.nan,
    "message": "",
}
_LONGEST = 50
_FEWEST = 8  # so that a short sweep can still be shared out
_MOST_DECISIONS = 200_000  # so that an interruption loses little


@dataclass(frozen=True, eq=False)
class Stretch:
    case: Case
    options: Mapping[str, Any]  # of the Session
    runs: dict[int, dict[Address, Value]]  # by run number

    def run_by_run(self) -> list["Stretch"]:
        return [Stretch(self.case, self.options, {run: values}) for run, values in self.runs.items()]


def stretch_length(case: Case, runs: int) -> int:
    return max(min(_LONGEST, ceil(runs / _FEWEST), _MOST_DECISIONS // case.game.decision_count), 1)


def solve_stretch(stretch: Stretch, after_each: Callable[[], None] | None = None) -> Frames:
    solver = _Solver(stretch.options)
    rows, tables = [], {}
    for run, values in stretch.runs.items():
        try:
            outcome, tables[run] = solver.run(stretch.case.with_values(values))
        except CaseError as error:
            outcome = {"status": "invalid", "message": " ".join(str(error).split())}
        except Exception as error:  # whatever befalls one run must not cost the others
            cause = "" if isinstance(error, UsageError) else f"{type(error).__name__}: "
            outcome = {"message": f"{cause}{error}"}
        rows.append({"run": run} | OUTCOME | outcome)
        if after_each:
            after_each()
    stacked = {
        name: _stacked({run: found[name] for run, found in tables.items() if found}) for name in TABLE_NAMES
    }
    return joined(
        [{"runs": pd.DataFrame(rows)}, *({name: f} for name, frames in stacked.items() for f in frames)]
    )


def failed_stretch(stretch: Stretch, message: str) -> Frames:
    return {"runs": pd.DataFrame([{"run": run} | OUTCOME | {"message": message} for run in stretch.runs])}


def joined(parts: list[Frames]) -> Frames:
    """Each table's rows, in the order given."""
    found = {
        name: [part[name] for part in parts if len(part.get(name, ()))] for name in ("runs", *TABLE_NAMES)
    }
    return {name: pd.concat(frames, ignore_index=True) for name, frames in found.items() if frames}


class _Solver:
    """Unless told otherwise, searches for deviations only where the conditions may not suffice."""

    def __init__(self, options: Mapping[str, Any]) -> None:
        self._wanted = options.get("deviation_check")
        self._session = Session(**{**options, "deviation_check": bool(self._wanted)})
        self._searching = Session(**{**options, "deviation_check": True})

    def run(self, case: Case) -> tuple[dict[str, Any], dict[str, Columns]]:
        result = uninterrupted(self._session.solve(case))
        iterations, check = result.iterations, str(result.deviation_check)
        if result.solved and check == "skipped":
            if single_peaked_profits(result._position).all():
                check = "not_needed"
            elif self._wanted is None:
                result = uninterrupted(self._searching.solve(case, start=result))
                iterations, check = iterations + result.iterations, result.deviation_check
        outcome = {"status": result.status, "deviation_check": check, "solver": result.solver}
        verdict = outcome | {"iterations": iterations, "residual": result.residual}
        if not result.solved:
            return verdict | {"message": result.message}, {}
        tables = result._tables
        return verdict | measures(result._position), {name: tables.columns(name) for name in TABLE_NAMES}


def _stacked(tables: Mapping[int, Columns]) -> list[pd.DataFrame]:
    """One frame for each series of runs with the same names, since a frame a run would cost more than its solve."""
    return [_frame(dict(alike)) for _, alike in groupby(tables.items(), lambda item: _layout(item[1]))]


def _layout(columns: Columns) -> list[Any]:
    return [
        (name, column[0] if isinstance(column, tuple) else column.dtype) for name, column in columns.items()
    ]


def _frame(tables: Mapping[int, Columns]) -> pd.DataFrame:
    first = next(iter(tables.values()))
    stacked: Columns = {}
    for name, column in first.items():
        parts = [table[name] for table in tables.values()]
        if isinstance(column, tuple):
            stacked[name] = column[0], np.concatenate([codes for _, codes in parts])
        else:
            stacked["carried.run" if name == "run" else name] = np.concatenate(parts)
    lengths = [_length(table) for table in tables.values()]
    return as_frame({"run": np.repeat(list(tables), lengths), **stacked})


def _length(columns: Columns) -> int:
    column = next(iter(columns.values()))
    return len(column[1] if isinstance(column, tuple) else column)
