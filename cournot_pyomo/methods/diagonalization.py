"""Harker's diagonalization: the firms best-respond to one another, in turn or all at once."""

import numpy as np

from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point
from cournot_pyomo.methods.rounds.loop import Round, iterate, together
from cournot_pyomo.methods.rounds.options import Options, refuse_shared_limits, refuse_weightless_states
from cournot_pyomo.methods.rounds.pace import Pace
from cournot_pyomo.methods.rounds.responders import Responders, simultaneous_step, toward
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings

_NAME = "diagonalization"


def run(problem: Problem, start: Point, settings: Settings) -> Attempt:
    game, options = problem.game, Options(_NAME, settings.options, ("order", "damping"))
    order, damping = options.choice("order", ("gauss-seidel", "jacobi")), options.share("damping")
    refuse_shared_limits(_NAME, game)
    refuse_weightless_states(_NAME, game)
    if order == "jacobi":
        play, default = together(game, Responders(game)), simultaneous_step(game)
    else:
        play, default = in_turn(game), 1.0
    return iterate(_NAME, problem, start, settings, play, Pace("damping", damping, default))


def in_turn(game: Game) -> Round:
    """A Gauss-Seidel sweep: each firm sees the moves of those before it."""
    firms = np.arange(len(game.firms.names))
    everyone = [Responders(game, firms == firm) for firm in firms]

    def sweep(point: Point, step: float) -> Point:
        for respond in everyone:
            point = toward(game, point, respond(point), step)
        return point

    return sweep
