"""Genc's feedback game, in which no firm knows its rivals' costs or the level of demand.

An auctioneer announces each state's price p and the slope b of demand there. A firm then maximises the
expected value of p·S − b·S²/2 less its own costs, where S is its total sales (step 1), and builds until the
marginal cost of building meets the capacity rents of that problem (step 4). It submits an average of that
plan and its last one, from which the auctioneer works out new prices (step 2).

The routine takes this revenue as m·S − b·(S − S̄)²/2, with S̄ the firm's last submission and m = p − b·S̄,
which differs only by a constant. With m as marginal revenue, that form also covers conduct and substitutes.
"""

import numpy as np

from cournot_pyomo.economics.position import Point
from cournot_pyomo.methods.rounds.loop import iterate, together
from cournot_pyomo.methods.rounds.options import Options, refuse_shared_limits, refuse_weightless_states
from cournot_pyomo.methods.rounds.pace import Pace
from cournot_pyomo.methods.rounds.responders import Responders
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings

_NAME = "feedback"


def run(problem: Problem, start: Point, settings: Settings) -> Attempt:
    game, alpha = problem.game, Options(_NAME, settings.options, ("alpha",)).share("alpha")
    refuse_shared_limits(_NAME, game)
    refuse_weightless_states(_NAME, game)
    # Inside the paper's (0, 2/(n + 1)), and the fastest there for n firms with constant costs.
    default = 2 / (int(np.bincount(game.sellers.market).max()) + 2)
    play = together(game, Responders(game, announced=True))
    return iterate(_NAME, problem, start, settings, play, Pace("alpha", alpha, default))
