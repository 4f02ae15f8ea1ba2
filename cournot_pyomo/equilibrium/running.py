"""Solving one model: run a solver, judge its point, and try again from a profitable deviation."""

from dataclasses import replace
from importlib import import_module
from typing import TYPE_CHECKING

import numpy as np

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.deviation.check import Deviation
from cournot_pyomo.deviation.search import with_choices_of
from cournot_pyomo.equilibrium import dispatch
from cournot_pyomo.equilibrium.judging import judge
from cournot_pyomo.equilibrium.plan import NO_SOLVER, Plan, Stages
from cournot_pyomo.equilibrium.tracing import Trace
from cournot_pyomo.equilibrium.verdict import Verdict
from cournot_pyomo.errors import UsageError
from cournot_pyomo.market.feature import features, reason_for_no_equilibrium
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.market.model import Model
from cournot_pyomo.market.start import default_start
from cournot_pyomo.methods import METHODS

if TYPE_CHECKING:
    from cournot_pyomo.equilibrium.rendered import Rendered

_TIGHTEST = 1e-14
_ESCAPES = 4
_ESCAPED = "The first point found was stationary but no equilibrium, so the search went on from a best response."
# These are run to see what they do from a given start, so nothing is tried after them.
_AS_PUBLISHED = (NO_SOLVER, "slcp-textbook", *METHODS)


def refuse_method(solver: str) -> None:
    """For a model that has been edited."""
    if solver in METHODS:
        raise UsageError(
            f"{solver} works from the case's profits, so it cannot see edits to the model. Use ipopt or slcp."
        )


class Solving:
    """`held` fixes some choices. Given the user's `rendered` model, every solver works on that."""

    def __init__(
        self, model: Model, plan: Plan, stages: Stages, held: Point | None = None, rendered: "Rendered | None" = None
    ) -> None:
        if held:
            refuse_method(plan.solver)
        with stages("build"):
            self._system = MarketSystem(model, plan.settings.tolerance, held)
        self._model, self._plan, self._stages = model, plan, stages
        self._rendered, self._users_own = rendered, rendered is not None
        self._open_to_change = plan.solver != NO_SOLVER and not held
        self._iterations, self._converged = 0, False

    def run(self, start: Point | None) -> Verdict:
        plan, trace = self._plan, Trace(self._system, self._system.outcome)
        settings = replace(plan.settings, observer=trace if plan.trace else None)
        if self._open_to_change and (hopeless := reason_for_no_equilibrium(self._model)):
            unmoved = Attempt(self._system.start(start or default_start(self._model)), NO_SOLVER, "", 0, "", "")
            verdict, _ = judge(self._system, unmoved, replace(plan, deviation_check=False))
            return replace(verdict, status="not_converged", message=hopeless, worst_conditions=(), notes=())
        verdict, deviation = self._attempt(start, settings)
        if plan.solver not in _AS_PUBLISHED:
            limited = settings.max_iterations is not None or settings.time_limit is not None
            if settings.warm and verdict.status == "not_converged" and not (verdict.interrupted or limited):
                verdict, deviation = self._attempt(None, replace(settings, warm=False))
            if verdict.at and verdict.status == "not_converged" and self._converged:  # but not closely enough
                verdict, deviation = self._attempt(verdict.at.point, replace(settings, tolerance=_TIGHTEST))
            verdict = self._escape(verdict, deviation, settings) or verdict
        return replace(verdict, iterations=self._iterations, trace=trace.rows)

    def _escape(self, verdict: Verdict, deviation: Deviation | None, settings: Settings) -> Verdict | None:
        for _ in range(_ESCAPES):
            if deviation is None or (at := verdict.at) is None or not deviation.profitable.any():
                return None
            firm = np.arange(len(deviation.gain)) == deviation.keenest
            verdict, deviation = self._attempt(
                {**at.point, **with_choices_of(firm, deviation.best, at.choices, at)}, settings
            )
            if verdict.status == "solved":
                return verdict.noting(_ESCAPED)
        return None

    def _attempt(self, start: Point | None, settings: Settings) -> tuple[Verdict, Deviation | None]:
        with self._stages("solve"):
            attempt = self._solve(start or default_start(self._model), settings)
            if self._open_to_change:
                attempt = self._with_preferred_values(attempt, settings.tolerance)
        self._iterations, self._converged = self._iterations + attempt.iterations, attempt.stop == "solved"
        with self._stages("check"):
            return judge(self._system, attempt, self._plan)

    def _solve(self, start: Point, settings: Settings) -> Attempt:
        system, name = self._system, self._plan.solver
        if name == NO_SOLVER:  # a point to be judged is never moved inside its bounds
            return Attempt(system.without_rounding(start), NO_SOLVER, "", 0, "", "")
        if name in METHODS:
            method = import_module(f"cournot_pyomo.methods.{name}")
            return method.run(system, system.outcome(system.start(start)).point, settings)
        return dispatch.run_chosen(name, self._one_solver, system, system.start(start), settings)

    def _one_solver(self, name: str, start: Floats, settings: Settings) -> Attempt:
        if name in dispatch.ON_ARRAYS and not self._users_own:
            return dispatch.run(name, self._system, start, settings)
        if self._rendered is None:
            from cournot_pyomo.equilibrium.rendered import Rendered, render  # Pyomo is slow to import

            with self._stages("compile"):
                rendering = render(self._model)
                rendering.fix(self._system.held)
                self._rendered = Rendered(rendering)
        return self._rendered.run(name, self._system, start, settings)

    def _with_preferred_values(self, attempt: Attempt, tolerance: float) -> Attempt:
        system, at = self._system, self._system.outcome(attempt.x)
        preferred = {name: values for feature in features(at.game) for name, values in feature.preferred(at).items()}
        if not preferred or system.residual(attempt.x) > tolerance:
            return attempt
        x = at.moved(**preferred).vector()
        return replace(attempt, x=x) if system.residual(x) <= tolerance else attempt
