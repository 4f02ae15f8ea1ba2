"""Repeating a round of best responses until the equilibrium conditions hold."""

from collections.abc import Callable
from importlib.metadata import version
from time import monotonic

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.methods.rounds.pace import Pace
from cournot_pyomo.methods.rounds.responders import Responders, toward, with_prices
from cournot_pyomo.problem import Problem
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings
from cournot_pyomo.text import counted

#: From a point and the step to take, the next point.
Round = Callable[[Point, float], Point]

_ENGINE = f"cournot_pyomo {version('cournot_pyomo')}"
_MOST_ITERATIONS = 5_000
# Linear convergence leaves an error of several times the residual, so the aim is below what the judge asks.
_MARGIN = 0.01
_POLISHING = 200  # iterations at most, from the tolerance down to that aim


def together(game: Game, respond: Responders) -> Round:
    """A round in which all firms answer the same point."""
    return lambda point, step: toward(game, point, respond(point), step)


def iterate(name: str, problem: Problem, start: Point, settings: Settings, play: Round, pace: Pace) -> Attempt:
    loop = _Loop(problem, start, settings, pace)
    try:
        stop, reason = loop.run(play)
    except KeyboardInterrupt:
        stop, reason = "interrupted", "Interrupted."
    message = f"{reason} {name.capitalize()} ran for {counted(loop.iteration, 'iteration')}."
    if settings.log:
        settings.log(message)
    return Attempt(loop.answer(), name, _ENGINE, loop.iteration, stop, message)


class _Loop:
    def __init__(self, problem: Problem, start: Point, settings: Settings, pace: Pace) -> None:
        self._problem, self._settings, self._pace, self._began = problem, settings, pace, monotonic()
        self._point, self.iteration = with_prices(problem.game, start), 0
        self._x = self._best = problem.vector(self._point)
        self._least, self._passes, self._still = np.inf, 0, False

    def run(self, play: Round) -> tuple[str, str]:
        if self._settings.log:
            self._settings.log(f"{'iteration':>9}  {'residual':>9}  {self._pace.option:>8}")
        while True:
            self._record()
            if ending := self._ending():
                return ending
            before, self._point = self._point, play(self._point, self._pace.step)
            self._still = np.array_equal(before.sales, self._point.sales) and np.array_equal(
                before.investment, self._point.investment
            )
            self.iteration += 1

    def answer(self) -> Floats:
        """The best point if it passes, with exact zeros if it still passes then; otherwise the last."""
        problem, tolerance = self._problem, self._settings.tolerance
        if self._least > tolerance:
            return self._x
        exact = problem.vector(problem.point(problem.system.settled(self._best, tolerance)), tolerance)
        return exact if problem.system.residual(exact) <= tolerance else self._best

    def _record(self) -> None:
        settings = self._settings
        self._x = self._problem.settled(self._point, settings.tolerance)
        residual = self._problem.system.residual(self._x)
        if residual < self._least:
            self._best, self._least = self._x, residual
        self._passes += self._least <= settings.tolerance
        if settings.observer:
            settings.observer(self.iteration, self._x)
        if settings.log:
            settings.log(f"{self.iteration:9d}  {residual:9.2e}  {self._pace.step:8.3g}")

    def _ending(self) -> tuple[str, str] | None:
        settings, at = self._settings, Position(self._problem.game, self._point)
        if self._least <= _MARGIN * settings.tolerance or self._passes > _POLISHING:
            return "solved", "Converged."
        if self._still:
            return "stalled", "The firms' answers no longer change."
        if not np.isfinite(at.price).all():
            return "undefined", "Stopped where a price is undefined."
        if self.iteration >= (_MOST_ITERATIONS if settings.max_iterations is None else settings.max_iterations):
            return "iteration_limit", "Reached the iteration limit."
        if settings.time_limit is not None and monotonic() - self._began >= settings.time_limit:
            return "time_limit", "Reached the time limit."
        # Only firms' totals are watched, as the split between tied plants may wander for ever.
        return self._pace.obstacle(at.firm_sales.ravel())
