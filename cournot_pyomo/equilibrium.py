"""The one result type, whichever solver ran."""

import math
import os
import platform
import time
from functools import cached_property
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import pandas as pd

from cournot_pyomo.case.case import Case
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Position
from cournot_pyomo.errors import UsageError
from cournot_pyomo.report.summary import summary_html, summary_text
from cournot_pyomo.results.tables import TABLE_NAMES, Tables
from cournot_pyomo.results.verdict import DeviationCheck, Status, Verdict
from cournot_pyomo.results.welfare import surplus_note, welfare_totals
from cournot_pyomo.results.writing import FORMAT_VERSION, write_results

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _Table:
    """A result table, made when first asked for. It has no rows if there is nothing to say."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, result: "Equilibrium | None", owner: type) -> Any:
        if result is None:
            return self
        began = time.perf_counter()
        frame = result._tables.frame(self._name) if result._game else pd.DataFrame()
        result.seconds["tables"] = result.seconds.get("tables", 0.0) + time.perf_counter() - began
        return vars(result).setdefault(self._name, frame)


class Equilibrium:
    """A point, the verdict on it, and its tables. Look at `status` or `solved` before using the tables.

    `solve` and `verify` return these. For a Pyomo model that is not from `build_model`, the tables are
    empty and the point is in the model's variables.
    """

    prices, output, sales, investment, permits, profits = (_Table() for _ in range(6))

    def __init__(self, verdict: Verdict, case: Case | None, game: Game | None, seconds: dict[str, float]) -> None:
        self._verdict, self._game = verdict, game
        self.case = case
        self.status: Status = verdict.status
        #: The verdict in a sentence or two; on a failure, its cause.
        self.message = verdict.message
        #: The largest violation of a condition, relative to the size of that condition's terms.
        self.residual = verdict.residual
        self.worst_conditions = verdict.worst_conditions
        self.deviation_check: DeviationCheck = verdict.deviation_check
        self.solver, self.engine = verdict.solver, verdict.engine
        self.iterations, self.conditions = verdict.iterations, verdict.conditions
        self.seconds = seconds

    @property
    def solved(self) -> bool:
        return self.status == "solved"

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The result tables that have rows, by name."""
        return {name: frame for name in TABLE_NAMES if len(frame := getattr(self, name))}

    @cached_property
    def trace(self) -> pd.DataFrame:
        """One row per iteration, if `solve` was given `trace=True`."""
        return pd.DataFrame(self._verdict.trace)

    @cached_property
    def welfare(self) -> dict[str, float]:
        """Consumer surplus, profit, tax and permit revenue and their total, as expected present values."""
        return welfare_totals(self._position) if self._game else {}

    @property
    def notes(self) -> tuple[str, ...]:
        """What a reader of the figures should know: checks that were skipped or local, and blank figures."""
        surplus = surplus_note(self.welfare["consumer_surplus"]) if self._game and self.solved else None
        return (*(self.case.notes if self.case else ()), *self._verdict.notes, *([surplus] if surplus else []))

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`. A figure that is infinite or undefined is None."""
        welfare = {} if self.status == "not_converged" else self.welfare
        return {
            "format_version": FORMAT_VERSION,
            "case": self.case.name if self.case else None,
            "status": self.status,
            "message": self.message,
            "solver": self.solver,
            "engine": self.engine,
            "residual": _finite(self.residual),
            "worst_conditions": list(self.worst_conditions),
            "deviation_check": self.deviation_check,
            "iterations": self.iterations,
            "conditions": self.conditions,
            "seconds": dict(self.seconds),
            "welfare": {name: _finite(amount) for name, amount in welfare.items()},
            "notes": list(self.notes),
            "versions": {"python": platform.python_version(), **{name: version(name) for name in _PACKAGES}},
        }

    def write(self, path: str | os.PathLike[str], *, format: str = "csv") -> None:
        """Write the results to a folder (`format` is csv or parquet) or to one `.xlsx` workbook.

        Earlier results there are replaced whole or not at all. If the solver did not converge, only the
        summary is written, so that no table can be mistaken for an answer.
        """
        tables = {} if self.status == "not_converged" else self.tables
        write_results(path, tables, self.summary, format=format, source=self.case.source if self.case else None)

    def plot(self, kind: str | None = None, **choices: Any) -> "Figure":
        """A Matplotlib figure: the named picture, or the one that says most about this case."""
        from cournot_pyomo.report.equilibrium import plot_equilibrium  # Matplotlib is slow to import

        return plot_equilibrium(self, kind, **choices)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page: the headline figures, the check, and the pictures that fit."""
        from cournot_pyomo.report.equilibrium import write_equilibrium_page

        write_equilibrium_page(self, path)

    @cached_property
    def _position(self) -> Position:
        if self._game is None or self._verdict.point is None:
            raise UsageError("This result is of a model that did not come from build_model, so it has no markets.")
        at = Position(self._game, self._verdict.point)
        vars(at).update(self._verdict.figures)
        return at

    @property
    def _tables(self) -> Tables:
        carried = self.case.carried if self.case else lambda _: {}
        return Tables(self._position, self._verdict.deviation_gain, carried, edited=bool(self._verdict.figures))

    def __str__(self) -> str:
        return summary_text(self)

    def __repr__(self) -> str:
        return summary_text(self)

    def _repr_html_(self) -> str:
        return summary_html(self)


_PACKAGES = ("cournot_pyomo", "pyomo", "casadi", "numpy", "scipy", "pandas")


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
