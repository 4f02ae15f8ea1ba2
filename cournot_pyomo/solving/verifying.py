"""Checking a point from anywhere, exactly as our own answers are checked."""

from dataclasses import replace
from typing import Any

from cournot_pyomo.economics.position import Position
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.errors import UsageError
from cournot_pyomo.problem import case_of, problem_of
from cournot_pyomo.pyomo_solvers.attempt import checked_settings
from cournot_pyomo.results.claims import read_claims
from cournot_pyomo.results.tables import Tables
from cournot_pyomo.solving.plan import NO_SOLVER, Plan, Progress, Stages
from cournot_pyomo.solving.session import as_case, solve_game
from cournot_pyomo.solving.workshop import Workshop

#: Looser than `solve`'s, since a point from elsewhere has usually been rounded.
VERIFY_TOLERANCE = 1e-6


def verify(
    case: Any,
    point: Any,
    *,
    tolerance: float = VERIFY_TOLERANCE,
    deviation_check: bool | None = None,
    progress: Progress | None = None,
) -> Equilibrium:
    """Judge whether `point` is an equilibrium of the case: the status is `solved` or `not_an_equilibrium`.

    `point` is a result, the path of written results, result tables by name, one table of sales or output,
    outputs by plant name, or a model from `build_model` that some solver has filled in. Prices, outputs and
    profits that it states must follow from its decisions.
    """
    stages = Stages(progress)
    plan = Plan(NO_SOLVER, checked_settings(tolerance), deviation_check)
    case = as_case(case, stages)
    with stages("read"):
        claims = read_claims(case.game, _decisions(point))
    verdict = solve_game(case.game, claims.point(), plan, stages, Workshop())
    assert verdict.point is not None
    contradictions = claims.contradictions(Position(case.game, verdict.point), tolerance)
    if contradictions:
        verdict = replace(
            verdict,
            status="not_an_equilibrium",
            message="The figures given contradict each other." if verdict.status == "solved" else verdict.message,
            worst_conditions=(*verdict.worst_conditions, *contradictions),
        )
    return Equilibrium(verdict, case, case.game, stages.seconds)


def _decisions(point: Any) -> Any:
    """Results and models as tables, so that they are matched to the case by name and not by position."""
    if isinstance(point, Equilibrium):
        tables = point._tables
    elif hasattr(point, "component_objects"):
        if case_of(point) is None:
            raise UsageError("Only a model from build_model holds a point of a case. Give tables instead.")
        problem = problem_of(point)
        tables = Tables(Position(problem.game, problem.point(problem.system.values())), None, lambda _: {})
    else:
        return point
    return {name: tables.frame(name) for name in ("sales", "output", "investment", "permits")}
