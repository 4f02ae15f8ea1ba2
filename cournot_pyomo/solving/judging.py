"""Deciding the status of a point. No solver has a say in this."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cournot_pyomo.economics.concavity import single_peaked_profits
from cournot_pyomo.economics.position import Position
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers.attempt import Attempt
from cournot_pyomo.pyomo_solvers.compiled import System
from cournot_pyomo.results.closing import gains_from_closing
from cournot_pyomo.results.diagnosis import cornering_note, likely_cause, runaway_price, undefined_cost
from cournot_pyomo.results.steepness import hidden_margin
from cournot_pyomo.results.verdict import Deviation, Status, Verdict
from cournot_pyomo.solving.plan import DEVIATION_CHECK_UP_TO, NO_SOLVER, Plan
from cournot_pyomo.text import figure, listing

_WORST_SHOWN = 3
_EDITED = (
    "The model was edited, so only its conditions were checked and no search for a profitable deviation ran. "
    "Profits and welfare count the case's own costs and demand, not added terms."
)


def judge_conditions(system: System, attempt: Attempt, tolerance: float, describe: Callable[[Any], str]) -> Verdict:
    residuals = system.residuals(attempt.x)
    residual = float(residuals.max(initial=0.0))
    verdict = Verdict(
        "solved",
        f"Every condition holds to {residual:.1e}.",
        residual,
        attempt.solver,
        attempt.engine,
        attempt.iterations,
        len(system),
        notes=attempt.notes,
    )
    if residual <= tolerance:
        return verdict
    worst = [row for row in np.argsort(-residuals, kind="stable")[:_WORST_SHOWN] if residuals[row] > tolerance]
    cause = [attempt.message, f"The residual is {residual:.1e}, above the tolerance of {tolerance:.0e}."]
    return replace(
        verdict,
        status=_failure(attempt),
        message=" ".join(filter(None, [*cause, *system.own_bound_hints(attempt.x, tolerance)])),
        worst_conditions=tuple(f"{describe(system.pairs[row].source)}: {_miss(residuals[row])}" for row in worst),
        interrupted=attempt.stop == "interrupted",
    )


def judge(problem: Problem, attempt: Attempt, plan: Plan) -> tuple[Verdict, Deviation | None]:
    verdict = judge_conditions(problem.system, attempt, plan.settings.tolerance, problem.binding.describe)
    at = Position(problem.game, problem.point(attempt.x))
    verdict = replace(verdict, point=at.point)
    if problem.edited:
        return verdict.noting(_EDITED), None
    if verdict.status == "not_converged":
        return verdict.adding(likely_cause(problem.game) or runaway_price(at, arrived=False)), None
    if verdict.status == "solved" and (undefined := undefined_cost(at)):
        return replace(verdict, status="not_an_equilibrium", message=undefined), None
    if verdict.status == "solved" and not problem.held and (runaway := runaway_price(at)):
        return replace(verdict, status="not_an_equilibrium", message=runaway), None
    if verdict.status == "solved" and not problem.held and (hidden := hidden_margin(at, plan.settings.tolerance)):
        verdict = replace(verdict, status=_failure(attempt), message=hidden)
        if verdict.status == "not_converged":
            return verdict, None
    if plan.checks_deviation(problem.game) and np.isfinite(at.price).all():
        return _after_search(verdict, at, problem)
    return _without_search(verdict, at, problem, plan) if verdict.status == "solved" else (verdict, None)


def _after_search(verdict: Verdict, at: Position, problem: Problem) -> tuple[Verdict, Deviation]:
    from cournot_pyomo.results.deviation import find_deviations  # CasADi is slow to import

    deviation = find_deviations(at, verdict.residual, problem.held)
    unsure = [firm for firm, sure in zip(at.game.firms.names, deviation.exhaustive, strict=True) if not sure]
    verdict = replace(verdict, deviation_gain=deviation.gain, deviation_check="local" if unsure else "global")
    if deviation.profitable.any():
        verdict = _refuted(verdict, deviation, at)
    elif verdict.status == "solved":
        finding = "no profitable deviation was found" if unsure else "no firm gains by deviating"
        verdict = replace(verdict, message=f"{verdict.message.removesuffix('.')}, and {finding}.")
        if unsure:
            verdict = verdict.noting(
                f"The deviation check is only local for {listing(unsure, 5)}: profit could not be shown to have "
                "a single peak. It was searched from many starts."
            )
    return verdict.noting(cornering_note(at)), deviation


def _without_search(verdict: Verdict, at: Position, problem: Problem, plan: Plan) -> tuple[Verdict, Deviation | None]:
    too_large = f"it runs unasked on up to {DEVIATION_CHECK_UP_TO:,} decisions"
    skipped = (
        f"The deviation check was skipped ({'it was turned off' if plan.deviation_check is False else too_large})."
    )
    if single_peaked_profits(at).all():
        return verdict.noting(f"{skipped} Every firm's profit has a single peak, so the conditions suffice."), None
    if not problem.held and (closing := gains_from_closing(at)).profitable.any():
        return _refuted(verdict, closing, at), closing
    return verdict.noting(
        f"{skipped} Some profits may have several peaks, so this point is only known to be stationary. "
        "Ask for the check with --deviation-check or deviation_check=True."
    ), None


def _refuted(verdict: Verdict, deviation: Deviation, at: Position) -> Verdict:
    firm = int(np.argmax(deviation.gain * deviation.profitable))
    gain = f"Firm {at.game.firms.names[firm]!r} gains {figure(deviation.gain[firm])} by deviating."
    if verdict.status == "solved" and deviation.exhaustive[firm]:
        gain += " The residual hides this, as happens where demand starts far above the price."
    elif verdict.status == "solved":
        gain += " Its profit is stationary here but is not concave, and its best choice lies elsewhere."
    return replace(verdict.adding(gain), status="not_an_equilibrium")


def _failure(attempt: Attempt) -> Status:
    return "not_an_equilibrium" if attempt.solver == NO_SOLVER else "not_converged"


def _miss(residual: float) -> str:
    return f"off by {residual:.1e} of its size" if np.isfinite(residual) else "undefined at this point"
