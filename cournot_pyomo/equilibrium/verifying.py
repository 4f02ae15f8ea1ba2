"""Checking a point from anywhere, exactly as our own answers are checked."""

from dataclasses import replace
from typing import Any

from cournot_pyomo.attempt import checked_settings
from cournot_pyomo.equilibrium.batching import solve_game
from cournot_pyomo.equilibrium.plan import NO_SOLVER, Plan, Progress, Stages
from cournot_pyomo.equilibrium.result import Equilibrium
from cournot_pyomo.equilibrium.session import timed_case
from cournot_pyomo.equilibrium.stated import contradictions, read_stated, stated_point
from cournot_pyomo.equilibrium.subjects import case_of, is_pyomo
from cournot_pyomo.errors import UsageError
from cournot_pyomo.market.results import RESULT_TABLES, Results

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
    case = timed_case(case, stages)
    with stages("read"):
        stated = read_stated(case.game, _decisions(point))
    verdict = solve_game(case.game, stated_point(case.game, stated), plan, stages)
    assert verdict.at is not None
    if found := list(contradictions(stated, verdict.at, tolerance)):
        verdict = replace(
            verdict,
            status="not_an_equilibrium",
            message="The figures given contradict each other." if verdict.status == "solved" else verdict.message,
            worst_conditions=(*verdict.worst_conditions, *found),
        )
    return Equilibrium(verdict, case, stages.seconds)


def _decisions(point: Any) -> Any:
    """Results and models as tables, so that they are matched to the case by name and not by position."""
    if isinstance(point, Equilibrium):
        results = Results(point._outcome)
    elif is_pyomo(point):
        from cournot_pyomo.equilibrium.editable import read_edits

        if case_of(point) is None:
            raise UsageError("Only a model from build_model holds a point of a case. Give tables instead.")
        edited = read_edits(point)
        results = Results(edited.model.at(edited.rendered.point(edited.model, edited.rendered.system.values())))
    else:
        return point
    return {name: results.frame(name) for name, table in RESULT_TABLES.items() if table.decisions}
