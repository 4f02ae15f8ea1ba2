"""What a sweep returns."""

import os
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from cournot_pyomo.analysis.findings import Findings, with_rows
from cournot_pyomo.analysis.solves import check_notes
from cournot_pyomo.case.case import Case
from cournot_pyomo.report.layout import ROWS
from cournot_pyomo.results.tables import TABLE_NAMES
from cournot_pyomo.results.writing import EQUILIBRIA
from cournot_pyomo.text import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FAILURES_EXPLAINED = 3


class Sweep(Findings):
    """`runs` has a row for every run. The other tables have a `run` column, and rows for solved runs only."""

    _family = EQUILIBRIA

    def __init__(self, case: Case, axes: tuple[str, ...], tables: Mapping[str, pd.DataFrame], resumed: int = 0) -> None:
        self.case: Case = case
        self._cases = (case,)
        #: The addresses that were varied. Each is a column of `runs`.
        self.axes = axes
        self.runs = tables["runs"]
        self.prices, self.output, self.sales, self.investment, self.permits, self.profits = (
            tables.get(name, pd.DataFrame({"run": []}, dtype=int)) for name in TABLE_NAMES
        )
        self._failed = self.runs[self.runs.status != "solved"]
        self._resumed = resumed
        self.solved = self._failed.empty
        solved = len(self.runs) - len(self._failed)
        self.message = f"{case.name + ': ' if case.name else ''}{solved:,} of {counted(len(self.runs), 'run')} solved."
        self.notes = (*case.notes, *self._run_notes())

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return with_rows({name: getattr(self, name) for name in ("runs", *TABLE_NAMES)})

    def plot(self, kind: str | None = None, **choices: Any) -> "Figure":
        """A Matplotlib figure: the named picture, or the one that says most about this sweep."""
        from cournot_pyomo.report.sweep import plot_sweep  # Matplotlib is slow to import

        return plot_sweep(self, kind, **choices)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page."""
        from cournot_pyomo.report.sweep import write_sweep_page

        write_sweep_page(self, path)

    def _run_notes(self) -> list[str]:
        first = self._failed.head(_FAILURES_EXPLAINED)
        notes = [f"Run {run.run} ({run.status}): {run.message}" for run in first.itertuples()]
        checks = self.runs.deviation_check[self.runs.status == "solved"].value_counts()
        notes += check_notes(checks.to_dict(), "run")
        if self._resumed:
            notes.append(f"Resumed an interrupted sweep, which had finished {counted(self._resumed, 'run')}.")
        return notes

    def _details(self) -> dict[str, Any]:
        return {
            "case": self.case.name,
            "axes": list(self.axes),
            "runs": len(self.runs),
            "statuses": {status: int(count) for status, count in self.runs.status.value_counts().items()},
            "resumed": self._resumed,
        }

    def _shown(self) -> dict[str, pd.DataFrame]:
        keys = ["run", *self.axes[:3], "status"]
        shown = {"Runs": self.runs[[*keys, "price", "quantity", "profit"]]}
        return shown | ({"Failed runs": self._failed[keys]} if len(self.runs) > ROWS else {})
