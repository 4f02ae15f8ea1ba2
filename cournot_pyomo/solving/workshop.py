"""Solving games one after another through one model, which is rebuilt only when the structure changes."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point
from cournot_pyomo.economics.start import default_start
from cournot_pyomo.model.assembly import assemble
from cournot_pyomo.model.binding import Binding
from cournot_pyomo.problem import Problem
from cournot_pyomo.results.verdict import Verdict
from cournot_pyomo.solving.plan import NO_SOLVER, Plan, Stages
from cournot_pyomo.solving.running import run_problem

_KEPT = 2  # the last batch of a game is usually smaller than the rest


class Workshop:
    def __init__(self) -> None:
        self._problems: list[Problem] = []

    def solve(self, game: Game, start: Point | None, plan: Plan, stages: Stages) -> Verdict:
        problem = self._problem_for(game, stages)
        with stages("solve"):
            x = start_vector(problem, start or default_start(game), plan)
        return run_problem(problem, x, plan, stages)[0]

    def _problem_for(self, game: Game, stages: Stages) -> Problem:
        with stages("build"):
            for problem in self._problems:
                if problem.adopt(game):
                    return problem
            del self._problems[: 1 - _KEPT]
            builder = assemble(game)
        with stages("compile"):
            self._problems.append(Problem(builder.model, Binding(builder.layout, game)))
        return self._problems[-1]


def start_vector(problem: Problem, start: Point, plan: Plan) -> Floats:
    if plan.solver == NO_SOLVER:  # a point to be judged is never moved inside its bounds
        return problem.vector(start, plan.settings.tolerance)
    x = problem.vector(start)
    inside = problem.system.clip(x)
    return x if np.array_equal(x, inside) else problem.system.clip(problem.vector(problem.point(inside)))
