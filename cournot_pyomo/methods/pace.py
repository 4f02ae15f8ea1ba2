"""Telling progress from going round in circles, and shortening the step when that would help."""

from collections import deque

import numpy as np

from cournot_pyomo.arrays import Floats

_WINDOW = 12  # iterations; also the longest cycle that is recognised as one
_PATIENCE = 10  # windows without progress
_SAME_POINT = 1e-7  # of the latest move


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
