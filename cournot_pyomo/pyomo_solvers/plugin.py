"""`SolverFactory("slcp")`: the in-house solver by Pyomo's conventions."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from importlib.metadata import version
from pathlib import Path
from typing import Any, Self

from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from cournot_pyomo.arrays import Floats
from cournot_pyomo.errors import unknown
from cournot_pyomo.mcp.driver import run_slcp
from cournot_pyomo.pyomo_solvers.compiled import WHILE_SOLVING, CompiledModel
from cournot_pyomo.system import Attempt, checked_settings
from cournot_pyomo.text import printable

_OPTION_NAMES = {
    "tolerance": "tolerance",
    "tol": "tolerance",
    "convergence_tolerance": "tolerance",
    "max_iterations": "max_iterations",
    "max_iter": "max_iterations",
    "major_iteration_limit": "max_iterations",
    "time_limit": "time_limit",
    "timelimit": "time_limit",
}
# Arguments about files and labels, which callers pass to any solver and which have no effect without files.
_IRRELEVANT = ("keepfiles", "symbolic_solver_labels", "warmstart", "report_timing", "suffixes", "solver_io")
_FAILURES = {
    "iteration_limit": (SolverStatus.warning, TerminationCondition.maxIterations),
    "time_limit": (SolverStatus.warning, TerminationCondition.maxTimeLimit),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
}


class SlcpSolver:
    """Solves a square `pyomo.mpec` model. Options: `tolerance`, `max_iterations` and `time_limit`."""

    def __init__(self, *, name: str = "slcp", options: Mapping[str, Any] | None = None, **_: Any) -> None:
        self.name = name
        self.options = Bunch(**(options or {}))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in version("cournot_pyomo").split(".")[:3])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        logfile: str | None = None,
        **others: Any,
    ) -> Any:
        """Start from the variables' values. The termination is `optimal` only if the residual says so."""
        for argument in others.keys() - _IRRELEVANT:
            raise unknown("argument", argument, ("tee", "load_solutions", "options", "timelimit", "logfile"))
        began, lines = time.perf_counter(), []

        def log(line: str) -> None:
            lines.append(line)
            if tee:
                print(printable(line), flush=True)

        settings = checked_settings(**self._limits(options, timelimit), log=log if tee or logfile else None)
        with getattr(model, WHILE_SOLVING, nullcontext)():
            system = CompiledModel(model)
        attempt = run_slcp(system, system.current_point(), settings, textbook=self.name == "slcp-textbook")
        results = _results(model, system, attempt, settings.tolerance)
        if load_solutions:
            system.load(attempt.x)
        else:
            _attach_solution(results, system, attempt.x)
        if logfile:
            Path(logfile).write_text("\n".join(lines) + "\n", encoding="utf-8")
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - began
        return results

    def _limits(self, options: Mapping[str, Any] | None, timelimit: float | None) -> dict[str, Any]:
        limits = {} if timelimit is None else {"time_limit": timelimit}
        for option, value in {**self.options, **(options or {})}.items():
            if option not in _OPTION_NAMES:
                raise unknown("slcp option", option, _OPTION_NAMES)
            limits[_OPTION_NAMES[option]] = value
        return limits


def _results(model: Any, system: CompiledModel, attempt: Attempt, tolerance: float) -> Any:
    results, residuals = SolverResults(), system.residuals(attempt.x)
    results.problem.name = model.name
    results.problem.number_of_variables = results.problem.number_of_constraints = len(system)
    results.problem.number_of_objectives = 0
    solver = results.solver
    solver.name, solver.iterations = attempt.solver, attempt.iterations
    solver.residual, solver.message = float(residuals.max(initial=0.0)), attempt.message
    if solver.residual <= tolerance:
        solver.status, solver.termination_condition = SolverStatus.ok, TerminationCondition.optimal
    else:
        failure = _FAILURES.get(attempt.stop, (SolverStatus.warning, TerminationCondition.noSolution))
        solver.status, solver.termination_condition = failure
        solver.message += f" The worst condition is {system.condition_name(int(residuals.argmax()))}."
        solver.message += "".join(f" {hint}" for hint in system.advice(attempt.x, tolerance))
    solver.termination_message = solver.message
    return results


def _attach_solution(results: Any, system: CompiledModel, x: Floats) -> None:
    """Leave the point where `model.solutions.load_from(results)` looks for it."""
    solution, symbols = Solution(), SymbolMap()
    optimal = results.solver.termination_condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.other
    for variable, value in system.assignments(x):
        if variable.parent_block() is not None:
            symbols.addSymbol(variable, variable.name)
            solution.variable[variable.name] = {"Value": value}
    solution._cuid = False
    results.solution.insert(solution)
    results._smap, results._smap_id = symbols, None
