"""A few best-response sweeps, then SLCP: the combination that Kolstad and Mathiesen suggest."""

from dataclasses import replace
from time import monotonic

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.mcp.driver import run_slcp
from cournot_pyomo.methods.diagonalization import in_turn
from cournot_pyomo.methods.loop import iterate
from cournot_pyomo.methods.pace import Pace
from cournot_pyomo.methods.refusals import Options, refuse_unsuitable
from cournot_pyomo.methods.relaxation import within_limits
from cournot_pyomo.methods.responders import simultaneous_step
from cournot_pyomo.text import counted

_NAME = "hybrid"
_SWEEPS = 2


def run(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    sweeps = Options(_NAME, settings.options, ("sweeps",)).count("sweeps", _SWEEPS)
    refuse_unsuitable(_NAME, system.model.game)
    if settings.max_iterations is not None:
        sweeps = min(sweeps, settings.max_iterations)
    began = monotonic()
    swept = _sweep(system, start, replace(settings, max_iterations=sweeps))
    if swept.stop in ("solved", "interrupted", "time_limit"):
        return swept
    remaining = _remaining(settings, swept.iterations, monotonic() - began)
    finish = run_slcp(system, system.clip(swept.x), remaining)
    message = f"{finish.message} SLCP took over after {counted(swept.iterations, 'sweep')}."
    return replace(finish, solver=_NAME, iterations=swept.iterations + finish.iterations, message=message)


def _sweep(system: MarketSystem, start: Point, settings: Settings) -> Attempt:
    """Gauss-Seidel sweeps or, where the firms share a limit, rounds of relaxation."""
    game = system.model.game
    shared = game[Caps].limited.any()
    play, step = (within_limits(system.model), simultaneous_step(game)) if shared else (in_turn(system.model), 1.0)
    return iterate(_NAME, system, start, settings, play, Pace("step", None, step))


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
