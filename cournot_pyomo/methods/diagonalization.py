"""Harker's diagonalization: the firms best-respond to one another, in turn or all at once."""

import numpy as np

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.market.model import Model
from cournot_pyomo.methods.loop import Round, iterate, together
from cournot_pyomo.methods.pace import Pace
from cournot_pyomo.methods.refusals import Options, refuse_shared_limits, refuse_unsuitable
from cournot_pyomo.methods.responders import Responders, simultaneous_step, toward

_NAME = "diagonalization"


def run(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    game, options = system.model.game, Options(_NAME, settings.options, ("order", "damping"))
    order, damping = options.choice("order", ("gauss-seidel", "jacobi")), options.share("damping")
    refuse_shared_limits(_NAME, game)
    refuse_unsuitable(_NAME, game)
    if order == "jacobi":
        play, default = together(system.model, Responders(system.model)), simultaneous_step(game)
    else:
        play, default = in_turn(system.model), 1.0
    return iterate(_NAME, system, start, settings, play, Pace("damping", damping, default))


def in_turn(model: Model) -> Round:
    """A Gauss-Seidel sweep: each firm sees the moves of those before it."""
    firms = np.arange(len(model.game.firms.names))
    everyone = [Responders(model, firms == firm) for firm in firms]

    def sweep(point: Point, step: float) -> Point:
        for respond in everyone:
            point = toward(model, point, respond(point), step)
        return point

    return sweep
