"""The Nikaido-Isoda relaxation algorithm (NIRA) of Krawczyk and Uryasev.

The Nikaido-Isoda function adds up what each firm would gain by moving alone. Each round maximises it over the
choices that keep within the shared limits, and moves part of the way there. The limits' multipliers in that
problem converge to the permit prices.
"""

from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point
from cournot_pyomo.methods.rounds.loop import Round, iterate, together
from cournot_pyomo.methods.rounds.options import Options, refuse_weightless_states
from cournot_pyomo.methods.rounds.pace import Pace
from cournot_pyomo.methods.rounds.responders import Responders, simultaneous_step
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings

_NAME = "relaxation"


def run(problem: Problem, start: Point, settings: Settings) -> Attempt:
    game, alpha = problem.game, Options(_NAME, settings.options, ("alpha",)).share("alpha")
    refuse_weightless_states(_NAME, game)
    pace = Pace("alpha", alpha, simultaneous_step(game))
    return iterate(_NAME, problem, start, settings, within_limits(game), pace)


def within_limits(game: Game) -> Round:
    return together(game, Responders(game, sharing=True))
