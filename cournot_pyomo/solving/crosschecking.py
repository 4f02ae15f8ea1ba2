"""Solving one problem with several solvers, each from the same start, and setting the answers side by side."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from cournot_pyomo.economics.start import default_start
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.errors import UsageError
from cournot_pyomo.methods import METHODS
from cournot_pyomo.problem import case_of, problem_of
from cournot_pyomo.pyomo_solvers.compiled import System
from cournot_pyomo.report.layout import document_html, document_text
from cournot_pyomo.results.differences import Difference, market_differences, variable_differences
from cournot_pyomo.solving.plan import Progress, check_solver_name
from cournot_pyomo.solving.session import Start, as_case, solve

_SAME = 1e-6
Finding = Literal["agree", "non_unique", "unconfirmed", "unsolved"]


@dataclass(frozen=True, eq=False, repr=False)
class CrossCheck:
    """`status` is `agree`, `non_unique` (valid answers that differ), `unconfirmed` or `unsolved`."""

    status: Finding
    message: str
    #: One row per solver: status, residual, iterations and seconds.
    runs: pd.DataFrame
    #: For each kind of result, the largest difference from the first valid answer.
    differences: pd.DataFrame
    #: The kinds of result in which valid answers differ.
    non_unique: tuple[str, ...]
    results: dict[str, Equilibrium]

    @property
    def agrees(self) -> bool:
        """Whether every solver that applies found a valid answer, and at least two did."""
        return self.status in ("agree", "non_unique")

    @property
    def summary(self) -> dict[str, Any]:
        def records(frame: pd.DataFrame) -> list[dict[str, Any]]:
            return frame.astype(object).where(frame.notna() & (frame != float("inf")), None).to_dict("records")

        head = {"status": self.status, "message": self.message, "non_unique": list(self.non_unique)}
        return {**head, "runs": records(self.runs), "differences": records(self.differences)}

    def _parts(self) -> tuple[list[str], dict[str, pd.DataFrame], list[str]]:
        tables = {"Solvers": self.runs.drop(columns="message"), "Largest differences": self.differences}
        failed = self.runs[self.runs.status != "solved"]
        notes = [f"{solver}: {message}" for solver, message in zip(failed.solver, failed.message, strict=True)]
        return (
            [f"{self.status}: {self.message}"],
            {title: table for title, table in tables.items() if len(table)},
            notes,
        )

    def __repr__(self) -> str:
        return document_text(*self._parts())

    def _repr_html_(self) -> str:
        return document_html(*self._parts())


def crosscheck(
    case: Any,
    *,
    solvers: Sequence[str] | str = ("ipopt", "slcp"),
    start: Start = None,
    time_limit: float | None = None,
    progress: Progress | None = None,
) -> CrossCheck:
    """Solve a case or a Pyomo complementarity model with each solver, independently, and compare.

    `solvers` may name any Pyomo solver, and `"all"` stands for every method of ours. A model's variables
    keep their values; a model that is not from `build_model` starts from them.
    """
    names = _solver_names(solvers)
    model = case if hasattr(case, "component_objects") else None
    subject = as_case(case) if model is None else model
    system = None if model is None else System(model)
    before = [variable.value for variable in system.variables] if system else []
    if start is None and case_of(model) is not None:
        start = default_start(problem_of(model).game)  # from its last answer, no solver would do anything
    results, points, rows = {}, {}, []
    for name in names:
        began = time.perf_counter()
        try:
            result = results[name] = solve(subject, solver=name, start=start, time_limit=time_limit, progress=progress)
            row = [result.status, result.residual, result.iterations, time.perf_counter() - began, result.message]
            points[name] = system.current_point() if system else None
        except UsageError as obstacle:
            if name in ("ipopt", "slcp"):  # these take any problem, so the fault is in the call
                raise
            row = ["not_applicable", float("nan"), 0, 0.0, str(obstacle)]
        finally:
            for variable, value in zip(system.variables if system else [], before, strict=True):
                variable.set_value(value, skip_validation=True)
        if name in results and results[name]._verdict.interrupted:
            raise KeyboardInterrupt
        rows.append([name, *row])
    runs = pd.DataFrame(rows, columns=["solver", "status", "residual", "iterations", "seconds", "message"])
    foreign = system if model is not None and case_of(model) is None else None
    return _conclude(runs, results, _largest_differences(results, points, foreign))


def _solver_names(solvers: Sequence[str] | str) -> list[str]:
    everything = ("ipopt", "slcp", "slcp-textbook", *METHODS)
    asked = [solvers] if isinstance(solvers, str) else solvers
    names = list(dict.fromkeys(name for entry in asked for name in (everything if entry == "all" else [entry])))
    for name in names:
        check_solver_name(name)
    if len(names) < 2:
        raise UsageError("A cross-check needs at least two solvers. Name another, such as ipopt or slcp.")
    return names


def _largest_differences(
    results: dict[str, Equilibrium], points: dict[str, Any], foreign: System | None
) -> pd.DataFrame:
    valid = [name for name, result in results.items() if result.solved]

    def between(one: str, other: str) -> Iterator[Difference]:
        if foreign is None:
            return market_differences(results[one]._position, results[other]._position)
        return variable_differences(foreign, points[one], points[other])

    rows = [(*difference, f"{valid[0]} and {other}") for other in valid[1:] for difference in between(valid[0], other)]
    table = pd.DataFrame(rows, columns=[*Difference._fields, "between"])
    return table.loc[table.groupby("result", sort=False).relative.idxmax()].reset_index(drop=True) if rows else table


def _conclude(runs: pd.DataFrame, results: dict[str, Equilibrium], differences: pd.DataFrame) -> CrossCheck:
    failed = [name for name, result in results.items() if not result.solved]
    valid = len(results) - len(failed)
    differing = tuple(differences.result[differences.relative > _SAME])
    unaffected = [result for result in differences.result if result not in differing]
    status: Finding
    if not valid:
        status, message = "unsolved", "No solver found an equilibrium."
    elif failed:
        status, message = ("unconfirmed", f"{' and '.join(failed)} found no equilibrium, though another solver did.")
    elif valid < 2:
        status, message = (
            "unconfirmed",
            "Only one solver could be used, so there is nothing to compare its answer with.",
        )
    elif differing:
        status, message = "non_unique", "Every answer passed its check, so this is no disagreement."
    else:
        status, message = (
            "agree",
            f"Every answer passed its check, and they agree to {differences.relative.max():.0e}.",
        )
    if differing:
        message += f" The equilibrium is not unique in: {', '.join(differing)}."
        message += f" The answers agree in: {', '.join(unaffected)}." if unaffected else ""
    return CrossCheck(status, message, runs, differences, differing, results)
