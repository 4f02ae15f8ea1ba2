"""Genc's feedback game, in which no firm knows its rivals' costs or the level of demand.

An auctioneer announces each state's price p and the slope b of demand there. A firm then maximises the
expected value of p·S − b·S²/2 less its own costs, where S is its total sales (step 1), and builds until the
marginal cost of building meets the capacity rents of that problem (step 4). It submits an average of that
plan and its last one, from which the auctioneer works out new prices (step 2).

The routine takes this revenue as m·S − b·(S − S̄)²/2, with S̄ the firm's last submission and m = p − b·S̄,
which differs only by a constant. With m as marginal revenue, that form also covers conduct and substitutes.
"""

import numpy as np

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import refuse_others
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.methods.loop import iterate, together
from cournot_pyomo.methods.pace import Pace
from cournot_pyomo.methods.refusals import Options, refuse_shared_limits, refuse_unsuitable
from cournot_pyomo.methods.responders import Responders

_NAME = "feedback"


def run(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    game, alpha = system.model.game, Options(_NAME, settings.options, ("alpha",)).share("alpha")
    refuse_shared_limits(_NAME, game)
    refuse_unsuitable(_NAME, game)
    refuse_others(game, CLASSIC, _NAME, "Use diagonalization, ipopt or slcp.")
    # Inside the paper's (0, 2/(n + 1)), and the fastest there for n firms with constant costs.
    default = 2 / (int(np.bincount(game.sellers.market).max()) + 2)
    play = together(system.model, Responders(system.model, announced=True))
    return iterate(_NAME, system, start, settings, play, Pace("alpha", alpha, default))
