"""Solving a stretch of consecutive runs, each from the answer of the one before.

A stretch always starts afresh, and where stretches begin depends only on the case and the number of runs. So
the results are the same however the stretches are shared out, and whether or not the sweep was interrupted.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import ceil
from typing import Any

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.measures import MEASURES, measures
from cournot_pyomo.analysis.solves import Series, Solved
from cournot_pyomo.analysis.sweeps.grid import Grid
from cournot_pyomo.analysis.sweeps.stacking import Frames, stacked
from cournot_pyomo.analysis.sweeps.values import Value
from cournot_pyomo.case.case import Case
from cournot_pyomo.case.changes.addresses import Address
from cournot_pyomo.case.errors import CaseError
from cournot_pyomo.errors import UsageError
from cournot_pyomo.results.tables import TABLE_NAMES, Columns, Tables
from cournot_pyomo.solving.plan import Plan

#: The columns of `runs` after its axes, and what they hold for a run that has nothing to put there.
_OUTCOME: dict[str, Any] = {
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
    plan: Plan
    runs: dict[int, dict[Address, Value]]  # by run number, which counts from 1

    @property
    def first(self) -> int:
        return next(iter(self.runs))

    def run_by_run(self) -> list["Stretch"]:
        return [replace(self, runs={run: values}) for run, values in self.runs.items()]


def stretches_of(case: Case, grid: Grid, plan: Plan) -> list[Stretch]:
    length = max(min(_LONGEST, ceil(len(grid) / _FEWEST), _MOST_DECISIONS // case.game.decision_count), 1)
    spans = (range(len(grid))[first : first + length] for first in range(0, len(grid), length))
    return [Stretch(case, plan, {row + 1: grid.values(row) for row in span}) for span in spans]


def solve_stretch(stretch: Stretch, advance: Callable[[int], None] | None = None) -> Frames:
    series = Series(stretch.plan)
    outcomes, tables = {}, {}
    for run, values in stretch.runs.items():
        try:
            case = stretch.case.with_values(values)
            outcomes[run], tables[run] = _recorded(case, series.solve(case.game))
        except CaseError as error:
            outcomes[run] = {"status": "invalid", "message": " ".join(str(error).split())}
        except Exception as error:  # whatever befalls one run must not cost the others
            cause = "" if isinstance(error, UsageError) else f"{type(error).__name__}: "
            outcomes[run] = {"message": f"{cause}{error}"}
        if advance:
            advance(1)
    return _runs(outcomes) | stacked(tables)


def failed_stretch(stretch: Stretch, message: str) -> Frames:
    return _runs({run: {"message": message} for run in stretch.runs})


def _runs(outcomes: dict[int, dict[str, Any]]) -> Frames:
    return {"runs": pd.DataFrame([{"run": run} | _OUTCOME | outcome for run, outcome in outcomes.items()])}


def _recorded(case: Case, found: Solved) -> tuple[dict[str, Any], dict[str, Columns]]:
    verdict = found.verdict
    outcome = {name: getattr(verdict, name) for name in ("status", "solver", "iterations", "residual")}
    outcome["deviation_check"] = found.check
    if verdict.status != "solved":
        return outcome | {"message": verdict.message}, {}
    tables = Tables(found.at, verdict.deviation_gain, case.carried)
    return outcome | measures(found.at), {name: tables.columns(name) for name in TABLE_NAMES}
