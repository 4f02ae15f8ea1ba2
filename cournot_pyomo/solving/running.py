"""Solving one compiled problem: run a solver, judge its point, and try again from a profitable deviation."""

from dataclasses import replace
from importlib import import_module
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.economics.permits import with_least_ban_prices
from cournot_pyomo.economics.start import default_start
from cournot_pyomo.errors import UsageError
from cournot_pyomo.methods import METHODS
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers import dispatch
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings
from cournot_pyomo.pyomo_solvers.compiled import System
from cournot_pyomo.results.diagnosis import too_inelastic
from cournot_pyomo.results.verdict import Deviation, Verdict
from cournot_pyomo.solving.judging import judge, judge_conditions
from cournot_pyomo.solving.plan import NO_SOLVER, Plan, Stages
from cournot_pyomo.solving.tracing import Trace

_TIGHTEST = 1e-14
_ESCAPES = 4
_ESCAPED = "The first point found was stationary but no equilibrium, so the search went on from a best response."
# These are run to see what they do from a given start, so nothing is tried after them.
_AS_PUBLISHED = (NO_SOLVER, "slcp-textbook", *METHODS)


def run_problem(problem: Problem, start: Floats, plan: Plan, stages: Stages) -> tuple[Verdict, Floats]:
    trace = Trace(problem.system, problem)
    settings = replace(plan.settings, observer=trace if plan.trace else None)
    hopeless = (
        plan.solver != NO_SOLVER and not (problem.edited or problem.held) and too_inelastic(problem.game, proved=True)
    )
    if hopeless:
        verdict, _ = judge(problem, Attempt(start, NO_SOLVER, "", 0, "", ""), replace(plan, deviation_check=False))
        return replace(verdict, status="not_converged", message=hopeless, worst_conditions=(), notes=()), start

    def attempt_from(x: Floats, settings: Settings) -> tuple[Verdict, Deviation | None, Floats]:
        with stages("solve"):
            attempt = _attempt(problem, x, plan.solver, settings)
            if plan.solver != NO_SOLVER and not (problem.edited or problem.held):
                attempt = _with_least_ban_prices(problem, attempt, settings.tolerance)
        with stages("check"):
            return *judge(problem, attempt, plan), attempt.x

    verdict, deviation, x = attempt_from(start, settings)
    iterations, retries = verdict.iterations, plan.solver not in _AS_PUBLISHED
    if (
        retries
        and settings.warm
        and verdict.status == "not_converged"
        and not (verdict.interrupted or _limited(settings))
    ):
        cold = problem.system.clip(problem.vector(default_start(problem.game)))
        verdict, deviation, x = attempt_from(cold, replace(settings, warm=False))
        iterations += verdict.iterations
    if retries and verdict.status == "not_converged" and verdict.residual <= settings.tolerance:
        verdict, deviation, x = attempt_from(x, replace(settings, tolerance=_TIGHTEST))  # demand is very steep
        iterations += verdict.iterations
    latest = verdict
    for _ in range(_ESCAPES * retries):
        if deviation is None or latest.point is None or not deviation.profitable.any():
            break
        firm = np.arange(len(deviation.gain)) == np.argmax(deviation.gain * deviation.profitable)
        moved = latest.point.with_choices_of(firm, deviation.best, problem.game)
        latest, deviation, reached = attempt_from(problem.system.clip(problem.vector(moved)), settings)
        iterations += latest.iterations
        if latest.status == "solved":
            verdict, x = latest.noting(_ESCAPED), reached
    return replace(verdict, iterations=iterations, trace=trace.rows), x


def run_foreign(model: Any, plan: Plan, stages: Stages) -> tuple[Verdict, System, Floats]:
    """A complementarity model that is not one of ours: only its conditions can be checked."""
    if plan.solver in METHODS:
        raise UsageError(f"{plan.solver} needs firms and their profits. For a model of your own use ipopt or slcp.")
    with stages("compile"):
        system = System(model)
    trace = Trace(system, None)
    with stages("solve"):
        settings = replace(plan.settings, observer=trace if plan.trace else None)
        attempt = dispatch.run(plan.solver, system, system.current_point(), settings)
    verdict = judge_conditions(system, attempt, settings.tolerance, lambda condition: f"{condition.name} must hold")
    return replace(verdict, trace=trace.rows), system, attempt.x


def _attempt(problem: Problem, start: Floats, solver: str, settings: Settings) -> Attempt:
    if solver == NO_SOLVER:
        return Attempt(problem.settled(problem.point(start), settings.tolerance), NO_SOLVER, "", 0, "", "")
    if solver not in METHODS:
        return dispatch.run(solver, problem.system, start, settings)
    if problem.edited or problem.held:
        raise UsageError(
            f"{solver} works from the case's profits, so it cannot see edits to the model. Use ipopt or slcp."
        )
    return import_module(f"cournot_pyomo.methods.{solver}").run(problem, problem.point(start), settings)


def _with_least_ban_prices(problem: Problem, attempt: Attempt, tolerance: float) -> Attempt:
    if not (problem.game.caps.limit == 0).any() or problem.system.residual(attempt.x) > tolerance:
        return attempt
    x = problem.vector(with_least_ban_prices(problem.game, problem.point(attempt.x)))
    return replace(attempt, x=x) if problem.system.residual(x) <= tolerance else attempt


def _limited(settings: Settings) -> bool:
    return settings.max_iterations is not None or settings.time_limit is not None
