"""Watching the Ipopt inside the CasADi wheel as it runs."""

from collections.abc import Callable
from typing import Any

import casadi

from cournot_pyomo.arrays import Floats
from cournot_pyomo.system import Clock


class Watcher(casadi.Callback):
    """Shows each iterate after the first, and stops Ipopt on time. Its own limit would leave out the set-up."""

    def __init__(self, size: int, clock: Clock, watch: Callable[[int, Floats], None] | None = None) -> None:
        super().__init__()
        self._size, self._clock, self._watch, self._seen = size, clock, watch, 0
        self.construct("watcher", {})

    def get_n_in(self) -> int:
        return casadi.nlpsol_n_out()

    def get_sparsity_in(self, position: int) -> Any:
        return casadi.Sparsity.dense(self._size) if casadi.nlpsol_out(position) == "x" else casadi.Sparsity(0, 0)

    def eval(self, arguments: list[Any]) -> list[int]:
        if self._seen and self._watch:
            self._watch(self._seen, arguments[0].full().ravel())
        self._seen += 1
        return [int(not self._clock.left)]
