"""`solve`, and the session that makes solving again cheap."""

import os
from collections.abc import Mapping
from dataclasses import replace
from math import isfinite
from numbers import Real
from typing import Any

from cournot_pyomo.case.case import Case
from cournot_pyomo.case.game import Game
from cournot_pyomo.case.reading import read_case
from cournot_pyomo.collector import collector_paused
from cournot_pyomo.economics.batches import split
from cournot_pyomo.economics.position import Point
from cournot_pyomo.economics.start import uniform_start
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.errors import UsageError
from cournot_pyomo.problem import case_of, problem_of
from cournot_pyomo.pyomo_solvers.attempt import TOLERANCE, checked_settings
from cournot_pyomo.results.verdict import Verdict
from cournot_pyomo.solving.batching import BATCH_DECISIONS, solve_in_batches
from cournot_pyomo.solving.plan import Plan, Progress, Stages, check_solver_name
from cournot_pyomo.solving.running import run_foreign, run_problem
from cournot_pyomo.solving.workshop import Workshop, start_vector
from cournot_pyomo.text import printable

Start = float | Equilibrium | Point | None


class Session:
    """Solves one case after another, keeping the built and compiled model and starting from the last answer.

    The keywords are those of `solve`.
    """

    def __init__(
        self,
        *,
        solver: str = "auto",
        tolerance: float = TOLERANCE,
        max_iterations: int | None = None,
        time_limit: float | None = None,
        options: Mapping[str, Any] | None = None,
        deviation_check: bool | None = None,
        trace: bool = False,
        tee: bool = False,
        progress: Progress | None = None,
        executor: Any = None,
    ) -> None:
        check_solver_name(solver)
        settings = checked_settings(
            tolerance, max_iterations, time_limit, options=dict(options or {}), log=_print if tee else None
        )
        self._plan = Plan(solver, settings, deviation_check, trace)
        self._progress, self._executor = progress, executor
        self._workshop = Workshop()
        self._last: Point | None = None

    def solve(self, case: Any, *, start: Start = None) -> Equilibrium:
        stages = Stages(self._progress)
        if hasattr(case, "component_objects"):
            return solve_model(case, start, self._plan, stages)
        case = as_case(case, stages)
        game, warm = case.game, isinstance(start, Equilibrium)
        point = _start_point(game, start)
        if point is None and self._last is not None and self._last.fits(game):
            point, warm = self._last, True
        plan = replace(self._plan, settings=replace(self._plan.settings, warm=warm))
        verdict = solve_game(game, point, plan, stages, self._workshop, self._executor)
        if verdict.status == "solved":
            self._last = verdict.point
        return Equilibrium(verdict, case, game, stages.seconds)


def solve(
    case: Any,
    *,
    solver: str = "auto",
    start: Start = None,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    deviation_check: bool | None = None,
    trace: bool = False,
    tee: bool = False,
    progress: Progress | None = None,
    executor: Any = None,
) -> Equilibrium:
    """Find and check the equilibrium of a Case, of the case at a path, or of a Pyomo complementarity model.

    A model's variables take the values found; nothing else in it changes. Failure is a status, not an error.

    Args:
        solver: `auto`, `ipopt`, `slcp` or another that the manual lists.
        start: every plant's output, or an earlier result of the same shape.
        tolerance: the largest scale-free residual that counts as solved.
        max_iterations, time_limit: limits on the solver; the time is in seconds.
        options: passed on to Ipopt, or to the method that is named.
        deviation_check: whether to search for profitable deviations. By default only large cases skip it.
        trace: record every iterate in the result's `trace`.
        tee: print the solver's log.
        progress: called as `progress(stage, done, total)`; `total` is None for a stage without steps.
        executor: a `concurrent.futures` executor or Dask client for the batches of a case that comes apart.
    """
    session = Session(
        solver=solver,
        tolerance=tolerance,
        max_iterations=max_iterations,
        time_limit=time_limit,
        options=options,
        deviation_check=deviation_check,
        trace=trace,
        tee=tee,
        progress=progress,
        executor=executor,
    )
    return session.solve(case, start=start)


def as_case(case: Any, stages: Stages | None = None) -> Case:
    if isinstance(case, Case):
        return case
    if not isinstance(case, str | os.PathLike):
        raise UsageError(f"Expected a Case or the path of one, not {type(case).__name__}. Make one with Case(...).")
    with (stages or Stages())("read"):
        return read_case(case)


def solve_game(
    game: Game, start: Point | None, plan: Plan, stages: Stages, workshop: Workshop, executor: Any = None
) -> Verdict:
    batches = split(game, BATCH_DECISIONS) if game.decision_count > 2 * BATCH_DECISIONS else []
    if batches:
        return solve_in_batches(game, batches, start, plan, stages, workshop, executor)
    with collector_paused():
        return workshop.solve(game, start, plan, stages)


def solve_model(model: Any, start: Start, plan: Plan, stages: Stages) -> Equilibrium:
    case = case_of(model)
    if case is None:
        if start is not None:
            raise UsageError("A model of your own starts from its variables' values. Set those instead of start.")
        verdict, system, x = run_foreign(model, plan, stages)
        system.load(x)
        return Equilibrium(verdict, None, None, stages.seconds)
    with stages("compile"):
        problem = problem_of(model)
    point = _start_point(problem.game, start)
    x = problem.system.current_point() if point is None else start_vector(problem, point, plan)
    verdict, x = run_problem(problem, x, plan, stages)
    problem.system.load(x)
    if problem.edited and verdict.point is not None:
        verdict = replace(verdict, figures=problem.binding.edited_figures(verdict.point))
    return Equilibrium(verdict, case, problem.game, stages.seconds)


def _start_point(game: Game, start: Start) -> Point | None:
    if start is None or isinstance(start, Point):
        return start
    if isinstance(start, Equilibrium):
        point = start._position.point
        if not point.fits(game):
            raise UsageError("The start is the result of a case of another shape. Leave start out.")
        return point
    if not isinstance(start, Real) or not isfinite(start) or start < 0:
        raise UsageError(f"start is {start!r}. Give an output of 0 or more, or an earlier result.")
    return uniform_start(game, float(start))


def _print(line: str) -> None:
    print("\n".join(map(printable, line.splitlines())), flush=True)
