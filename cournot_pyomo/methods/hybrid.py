"""A few best-response sweeps, then SLCP: the combination that Kolstad and Mathiesen suggest."""

from dataclasses import replace
from time import monotonic

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.economics.position import Point
from cournot_pyomo.methods.diagonalization import in_turn
from cournot_pyomo.methods.relaxation import within_limits
from cournot_pyomo.methods.rounds.loop import iterate
from cournot_pyomo.methods.rounds.options import Options, refuse_weightless_states
from cournot_pyomo.methods.rounds.pace import Pace
from cournot_pyomo.methods.rounds.responders import simultaneous_step
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers import dispatch
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings
from cournot_pyomo.text import counted

_NAME = "hybrid"
_SWEEPS = 2


def run(problem: Problem, start: Point, settings: Settings) -> Attempt:
    sweeps = Options(_NAME, settings.options, ("sweeps",)).count("sweeps", _SWEEPS)
    refuse_weightless_states(_NAME, problem.game)
    if settings.max_iterations is not None:
        sweeps = min(sweeps, settings.max_iterations)
    began = monotonic()
    swept = _sweep(problem, start, replace(settings, max_iterations=sweeps))
    if swept.stop in ("solved", "interrupted", "time_limit"):
        return swept
    remaining = _remaining(settings, swept.iterations, monotonic() - began)
    finish = dispatch.run("slcp", problem.system, problem.system.clip(swept.x), remaining)
    message = f"{finish.message} SLCP took over after {counted(swept.iterations, 'sweep')}."
    return replace(finish, solver=_NAME, iterations=swept.iterations + finish.iterations, message=message)


def _sweep(problem: Problem, start: Point, settings: Settings) -> Attempt:
    """Gauss-Seidel sweeps or, where the firms share a limit, rounds of relaxation."""
    game = problem.game
    shared = np.isfinite(game.caps.limit).any()
    play, step = (within_limits(game), simultaneous_step(game)) if shared else (in_turn(game), 1.0)
    return iterate(_NAME, problem, start, settings, play, Pace("step", None, step))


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
