"""Repeating a round of best responses until the conditions hold, and shortening the step if it goes in circles."""

from collections import deque
from collections.abc import Callable
from importlib.metadata import version
from time import monotonic

import numpy as np

from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.market.market_system import MarketSystem
from cournot_pyomo.methods.responders import with_prices
from cournot_pyomo.text import counted

_WINDOW = 12  # iterations; also the longest cycle that is recognised as one
_PATIENCE = 10  # windows without progress
_SAME_POINT = 1e-7  # of the latest move
#: From a point and the step to take, the next point.
Round = Callable[[Point, float], Point]

_ENGINE = f"cournot_pyomo {version('cournot_pyomo')}"
_MOST_ITERATIONS = 5_000
# Linear convergence leaves an error of several times the residual, so the aim is below what the judge asks.
_MARGIN = 0.01
_POLISHING = 200  # iterations at most, from the tolerance down to that aim


class Pace:
    """`step` is the share of the way to the firms' answer to go. One that the user gave is never changed."""

    def __init__(self, option: str, given: float | None, default: float) -> None:
        self.option, self.step, self._fixed = option, given or default, given is not None
        self._points: deque[Floats] = deque(maxlen=_WINDOW + 1)
        self._moves: list[float] = []
        self._shortest_path, self._setbacks = np.inf, 0

    def obstacle(self, point: Floats) -> tuple[str, str] | None:
        """Take note of an iterate. If it is time to give up: the kind of stop, and a sentence."""
        distances = [float(np.linalg.norm(point - earlier)) for earlier in reversed(self._points)]
        self._points.append(point)
        if not distances or distances[0] == 0:
            return None
        period = next((age for age, gap in enumerate(distances, 1) if gap <= _SAME_POINT * distances[0]), 0)
        if period and self._fixed:
            return "cycling", f"The iterates cycle with period {period}. {self._remedy}"
        self._moves.append(distances[0])
        if len(self._moves) == _WINDOW and self._circling(distances[-1]):
            self._setbacks += 1
            if not self._fixed:
                self.step, self._shortest_path = self.step / 2, np.inf
        if self._setbacks == _PATIENCE:
            return "stalled", f"The iterates wander without settling. {self._remedy}"
        return None

    def _circling(self, displacement: float) -> bool:
        """Whether the latest window's path was about as long as an earlier one, yet led nowhere."""
        path, self._moves = sum(self._moves), []
        shrank = path < (0.999 if self._fixed else 0.7) * self._shortest_path
        self._shortest_path = min(self._shortest_path, path)
        return not shrank and displacement < path / 2

    @property
    def _remedy(self) -> str:
        if self._fixed:
            return f"Give {self.option} a value below {self.step:g}, or leave it out."
        return "Shorter steps did not help. Try ipopt or slcp."


def iterate(name: str, system: MarketSystem, start: Point, settings: Settings, play: Round, pace: Pace) -> Attempt:
    loop = _Loop(system, start, settings, pace)
    try:
        stop, reason = loop.run(play)
    except KeyboardInterrupt:
        stop, reason = "interrupted", "Interrupted."
    message = f"{reason} {name.capitalize()} ran for {counted(loop.iteration, 'iteration')}."
    if settings.log:
        settings.log(message)
    return Attempt(loop.answer(), name, _ENGINE, loop.iteration, stop, message)


class _Loop:
    def __init__(self, system: MarketSystem, start: Point, settings: Settings, pace: Pace) -> None:
        self._system, self._settings, self._pace, self._began = system, settings, pace, monotonic()
        self._point, self.iteration = with_prices(system.model, start), 0
        self._x = self._best = system.at(self._point).vector()
        self._least, self._passes, self._still = np.inf, 0, False

    def run(self, play: Round) -> tuple[str, str]:
        if self._settings.log:
            self._settings.log(f"{'iteration':>9}  {'residual':>9}  {self._pace.option:>8}")
        while True:
            self._record()
            if ending := self._ending():
                return ending
            before, self._point = self._point, play(self._point, self._pace.step)
            self._still = all(
                np.array_equal(before[name], self._point[name]) for name in self._system.model.payoff.choices
            )
            self.iteration += 1

    def answer(self) -> Floats:
        """The best point if it passes, with exact zeros if it still passes then; otherwise the last."""
        system, tolerance = self._system, self._settings.tolerance
        if self._least > tolerance:
            return self._x
        exact = system.outcome(system.settled(self._best, tolerance)).vector()
        return exact if system.residual(exact) <= tolerance else self._best

    def _record(self) -> None:
        settings = self._settings
        self._x = self._system.without_rounding(self._point)
        residual = self._system.residual(self._x)
        if residual < self._least:
            self._best, self._least = self._x, residual
        self._passes += self._least <= settings.tolerance
        if settings.observer:
            settings.observer(self.iteration, self._x)
        if settings.log:
            settings.log(f"{self.iteration:9d}  {residual:9.2e}  {self._pace.step:8.3g}")

    def _ending(self) -> tuple[str, str] | None:
        settings, at = self._settings, self._system.at(self._point)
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
        return self._pace.obstacle(at.sold.ravel())
