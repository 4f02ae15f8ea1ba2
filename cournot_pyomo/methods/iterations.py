"""The papers' four methods. Each takes a system, a start and settings."""

from dataclasses import replace
from time import monotonic

import numpy as np

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import refuse_others
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.market.model import Model
from cournot_pyomo.mcp.driver import run_slcp
from cournot_pyomo.methods.loop import Pace, Round, iterate
from cournot_pyomo.methods.refusals import Options, refuse_shared_limits, refuse_unsuitable
from cournot_pyomo.methods.responders import Responders, simultaneous_step, toward
from cournot_pyomo.text import counted


def diagonalization(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    """Harker's: the firms best-respond to one another, in turn or all at once."""
    name, model = "diagonalization", system.model
    options = Options(name, settings.options, ("order", "damping"))
    order, damping = options.choice("order", ("gauss-seidel", "jacobi")), options.share("damping")
    refuse_shared_limits(name, model.game)
    refuse_unsuitable(name, model.game)
    play, step = (_together(model), simultaneous_step(model.game)) if order == "jacobi" else (_in_turn(model), 1.0)
    return iterate(name, system, start, settings, play, Pace("damping", damping, step))


def relaxation(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    """The Nikaido-Isoda relaxation algorithm (NIRA) of Krawczyk and Uryasev.

    The Nikaido-Isoda function adds up what each firm would gain by moving alone. Each round maximises it over the
    choices that keep within the shared limits, and moves part of the way there. The limits' multipliers in that
    problem converge to the permit prices.
    """
    model, alpha = system.model, Options("relaxation", settings.options, ("alpha",)).share("alpha")
    refuse_unsuitable("relaxation", model.game)
    pace = Pace("alpha", alpha, simultaneous_step(model.game))
    return iterate("relaxation", system, start, settings, _together(model, sharing=True), pace)


def feedback(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    """Genc's feedback game, in which no firm knows its rivals' costs or the level of demand.

    An auctioneer announces each state's price p and the slope b of demand there. A firm then maximises the expected
    value of p·S − b·S²/2 less its own costs, where S is its total sales (step 1), and builds until the marginal cost
    of building meets the capacity rents of that problem (step 4). It submits an average of that plan and its last
    one, from which the auctioneer works out new prices (step 2).

    The routine takes this revenue as m·S − b·(S − S̄)²/2, with S̄ the firm's last submission and m = p − b·S̄,
    which differs only by a constant. With m as marginal revenue, that form also covers conduct and substitutes.
    """
    game, alpha = system.model.game, Options("feedback", settings.options, ("alpha",)).share("alpha")
    refuse_shared_limits("feedback", game)
    refuse_unsuitable("feedback", game)
    refuse_others(game, CLASSIC, "feedback", "Use diagonalization, ipopt or slcp.")
    # Inside the paper's (0, 2/(n + 1)), and the fastest there for n firms with constant costs.
    pace = Pace("alpha", alpha, 2 / (int(np.bincount(game.sellers.market).max()) + 2))
    return iterate("feedback", system, start, settings, _together(system.model, announced=True), pace)


def hybrid(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    """Kolstad and Mathiesen's: a few Gauss-Seidel sweeps, or rounds of relaxation under a shared limit, then SLCP."""
    model, sweeps = system.model, Options("hybrid", settings.options, ("sweeps",)).count("sweeps", 2)
    refuse_unsuitable("hybrid", model.game)
    if settings.max_iterations is not None:
        sweeps = min(sweeps, settings.max_iterations)
    began, shared = monotonic(), model.game[Caps].limited.any()
    play, step = (_together(model, sharing=True), simultaneous_step(model.game)) if shared else (_in_turn(model), 1.0)
    swept = iterate("hybrid", system, start, replace(settings, max_iterations=sweeps), play, Pace("step", None, step))
    if swept.stop in ("solved", "interrupted", "time_limit"):
        return swept
    finish = run_slcp(system, system.clip(swept.x), _remaining(settings, swept.iterations, monotonic() - began))
    message = f"{finish.message} SLCP took over after {counted(swept.iterations, 'sweep')}."
    return replace(finish, solver="hybrid", iterations=swept.iterations + finish.iterations, message=message)


def _together(model: Model, *, announced: bool = False, sharing: bool = False) -> Round:
    """A round in which all firms answer the same point."""
    respond = Responders(model, announced=announced, sharing=sharing)
    return lambda point, step: toward(model, point, respond(point), step)


def _in_turn(model: Model) -> Round:
    """A Gauss-Seidel sweep: each firm sees the moves of those before it."""
    firms = np.arange(len(model.game.firms.names))
    everyone = [Responders(model, firms == firm) for firm in firms]

    def sweep(point: Point, step: float) -> Point:
        for respond in everyone:
            point = toward(model, point, respond(point), step)
        return point

    return sweep


def _remaining(settings: Settings, done: int, seconds: float) -> Settings:
    """SLCP's settings: what is left of the limits, and iterations numbered on from the sweeps."""

    def observe(iteration: int, x: Floats) -> None:
        if iteration and settings.observer:
            settings.observer(done + iteration, x)

    return replace(
        settings,
        options={},
        observer=observe if settings.observer else None,
        max_iterations=None if settings.max_iterations is None else settings.max_iterations - done,
        time_limit=None if settings.time_limit is None else max(settings.time_limit - seconds, 0.0),
    )
