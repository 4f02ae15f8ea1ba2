"""The Nikaido-Isoda relaxation algorithm (NIRA) of Krawczyk and Uryasev.

The Nikaido-Isoda function adds up what each firm would gain by moving alone. Each round maximises it over the
choices that keep within the shared limits, and moves part of the way there. The limits' multipliers in that
problem converge to the permit prices.
"""

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.market.model import Model
from cournot_pyomo.methods.loop import Round, iterate, together
from cournot_pyomo.methods.pace import Pace
from cournot_pyomo.methods.refusals import Options, refuse_unsuitable
from cournot_pyomo.methods.responders import Responders, simultaneous_step

_NAME = "relaxation"


def run(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    game, alpha = system.model.game, Options(_NAME, settings.options, ("alpha",)).share("alpha")
    refuse_unsuitable(_NAME, game)
    pace = Pace("alpha", alpha, simultaneous_step(game))
    return iterate(_NAME, system, start, settings, within_limits(system.model), pace)


def within_limits(model: Model) -> Round:
    return together(model, Responders(model, sharing=True))
