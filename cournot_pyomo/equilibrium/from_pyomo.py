"""Solving a Pyomo model that the user hands in. Its variables take the values found."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.equilibrium import dispatch
from cournot_pyomo.equilibrium.editable import read_edits
from cournot_pyomo.equilibrium.judging import judge_conditions
from cournot_pyomo.equilibrium.plan import Plan, Stages
from cournot_pyomo.equilibrium.running import Solving, refuse_method
from cournot_pyomo.equilibrium.tracing import Trace
from cournot_pyomo.equilibrium.verdict import Verdict
from cournot_pyomo.errors import UsageError
from cournot_pyomo.market.model import Outcome
from cournot_pyomo.methods import METHODS
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel

_EXTENDED = (
    "The model was edited, so only its conditions were checked and no search for a profitable deviation ran. "
    "Profits and welfare count the case's own costs and demand, not added terms."
)


def solve_built(built: Any, start: Point | None, plan: Plan, stages: Stages) -> Verdict:
    """A model from `build_model`. Unless its conditions were edited, it gets the whole answer check."""
    with stages("compile"):
        edited = read_edits(built)
    model, rendered = edited.model, edited.rendered
    if edited.extended or edited.confined:
        refuse_method(plan.solver)
    x = rendered.system.current_point() if start is None else rendered.vector(model.at(model.independent(start)))
    if edited.extended:
        return _solve_compiled(rendered.system, x, plan, stages, edited.outcome).noting(_EXTENDED)
    verdict = Solving(model, plan, stages, edited.held, rendered).run(rendered.point(model, x))
    assert verdict.at is not None
    rendered.system.load(rendered.vector(verdict.at))
    return verdict


def solve_foreign(model: Any, plan: Plan, stages: Stages) -> Verdict:
    """A complementarity model that is not one of ours: only its conditions can be checked."""
    if plan.solver in METHODS:
        raise UsageError(f"{plan.solver} needs firms and their profits. For a model of your own use ipopt or slcp.")
    with stages("compile"):
        system = CompiledModel(model)
    return _solve_compiled(system, system.current_point(), plan, stages, None)


def _solve_compiled(
    system: CompiledModel, start: Floats, plan: Plan, stages: Stages, outcome: Callable[[Floats], Outcome] | None
) -> Verdict:
    def solver(name: str, x: Floats, settings: Settings) -> Attempt:
        return dispatch.run(name, system, x, settings)

    trace = Trace(system, outcome)
    with stages("solve"):
        settings = replace(plan.settings, observer=trace if plan.trace else None)
        attempt = dispatch.run_chosen(plan.solver, solver, system, start, settings)
    verdict = judge_conditions(system, attempt, settings.tolerance)
    system.load(attempt.x)
    return replace(verdict, at=outcome(attempt.x) if outcome else None, trace=trace.rows)
