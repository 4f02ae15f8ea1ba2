"""Deciding the status of a point. No solver has a say in this."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from cournot_pyomo.economics.concavity import CORNERING_FLOOR, corners_a_substitute, single_peaked_profits
from cournot_pyomo.economics.position import Position
from cournot_pyomo.problem import Problem
from cournot_pyomo.results.diagnosis import likely_cause, runaway_price
from cournot_pyomo.results.verdict import Deviation, Verdict
from cournot_pyomo.solvers.attempt import Attempt
from cournot_pyomo.solvers.system import System
from cournot_pyomo.solving.plan import DEVIATION_CHECK_UP_TO, NO_SOLVER, Plan
from cournot_pyomo.text import figure

_WORST_SHOWN = 3
_EDITED = (
    "The model was edited, so only its conditions were checked and no search for a profitable deviation ran. "
    "Profits and welfare count the case's own costs and demand, not added terms."
)


def judge_conditions(
    system: System, attempt: Attempt, tolerance: float, describe: Callable[[Any], str]
) -> Verdict:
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
    worst = [
        row for row in np.argsort(-residuals, kind="stable")[:_WORST_SHOWN] if residuals[row] > tolerance
    ]
    cause = [attempt.message, f"The residual is {residual:.1e}, above the tolerance of {tolerance:.0e}."]
    return replace(
        verdict,
        status="not_an_equilibrium" if attempt.solver == NO_SOLVER else "not_converged",
        message=" ".join(filter(None, [*cause, *system.own_bound_hints(attempt.x, tolerance)])),
        worst_conditions=tuple(
            f"{describe(system.pairs[row].source)}: {_miss(residuals[row])}" for row in worst
        ),
        interrupted=attempt.stop == "interrupted",
    )


def judge(problem: Problem, attempt: Attempt, plan: Plan) -> tuple[Verdict, Deviation | None]:
    verdict = judge_conditions(problem.system, attempt, plan.settings.tolerance, problem.binding.describe)
    at = Position(problem.game, problem.point(attempt.x))
    verdict = replace(verdict, point=at.point)
    if problem.edited:
        return replace(verdict, notes=(*verdict.notes, _EDITED)), None
    if verdict.status == "solved" and not problem.held and (runaway := runaway_price(at)):
        return replace(verdict, status="not_an_equilibrium", message=runaway), None
    if verdict.status == "not_converged":
        return replace(
            verdict, message=" ".join(filter(None, [verdict.message, likely_cause(problem.game)]))
        ), None
    if not plan.checks_deviation(problem.game) or not np.isfinite(at.price).all():
        return replace(
            verdict, notes=(*verdict.notes, *[_why_skipped(at, plan)] * (verdict.status == "solved"))
        ), None
    from cournot_pyomo.results.deviation import find_deviations  # CasADi is slow to import

    deviation = find_deviations(at, verdict.residual, problem.held)
    verdict = _with_deviation(verdict, deviation, problem.game.firms.names)
    return replace(verdict, notes=(*verdict.notes, *_cornering_notes(at))), deviation


def _with_deviation(verdict: Verdict, deviation: Deviation, firms: tuple[str, ...]) -> Verdict:
    unsure = [repr(firm) for firm, sure in zip(firms, deviation.exhaustive, strict=True) if not sure]
    verdict = replace(verdict, deviation_gain=deviation.gain, deviation_check="local" if unsure else "global")
    if deviation.profitable.any():
        firm = int(np.argmax(np.where(deviation.profitable, deviation.gain, 0.0)))
        gain = f"Firm {firms[firm]!r} gains {figure(deviation.gain[firm])} by deviating."
        if verdict.status == "solved":
            gain += " The point meets its first-order conditions, but is not its best choice, as its profit is not concave."
        return replace(verdict, status="not_an_equilibrium", message=f"{verdict.message} {gain}")
    if verdict.status != "solved":
        return verdict
    if not unsure:
        return replace(verdict, message=f"{verdict.message[:-1]}, and no firm gains by deviating.")
    note = (
        f"The deviation check is only local for {', '.join(unsure[:5])}{' and others' if len(unsure) > 5 else ''}: "
        "profit could not be shown to have a single peak. It was searched from many starts."
    )
    return replace(
        verdict,
        message=f"{verdict.message[:-1]}, and no profitable deviation was found.",
        notes=(*verdict.notes, note),
    )


def _cornering_notes(at: Position) -> list[str]:
    game = at.game
    return [
        f"Under constant cross elasticities, firm {game.firms.names[game.sellers.firm[game.sellers.linked[moved]]]!r} "
        f"could raise one price without limit by withdrawing from market "
        f"{game.demand.names[game.demand.link_other[game.sellers.link[moved]]]!r}, so only a local equilibrium can exist. "
        f"The check counts that effect down to {CORNERING_FLOOR:.0%} of the market's quantity."
        for moved in np.flatnonzero(corners_a_substitute(at).any(axis=0))[:1]
    ]


def _why_skipped(at: Position, plan: Plan) -> str:
    reason = (
        f"it runs unasked on up to {DEVIATION_CHECK_UP_TO:,} decisions"
        if plan.deviation_check is None
        else "it was turned off"
    )
    if single_peaked_profits(at).all():
        return f"The deviation check was skipped ({reason}). Every firm's profit has a single peak, so the conditions suffice."
    return (
        f"The deviation check was skipped ({reason}). Some profits may have several peaks, so this point is only "
        "known to be stationary. Ask for the check with --deviation-check or deviation_check=True."
    )


def _miss(residual: float) -> str:
    return f"off by {residual:.1e} of its size" if np.isfinite(residual) else "undefined at this point"
