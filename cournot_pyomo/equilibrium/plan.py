"""The choices that a caller makes about how to solve."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from cournot_pyomo.attempt import Settings
from cournot_pyomo.equilibrium.dispatch import SOLVERS
from cournot_pyomo.errors import unknown
from cournot_pyomo.methods import METHODS

#: A search for deviations runs unasked on games of up to this many decisions.
SEARCH_UP_TO = 5_000
#: In place of a solver's name: judge the start as it stands.
NO_SOLVER = "none"

#: Told the stage that begins and, where it has steps, how many are done out of how many.
Progress = Callable[[str, int, int | None], None]


@dataclass(frozen=True)
class Plan:
    solver: str
    settings: Settings
    deviation_check: bool | None = None
    trace: bool = False
    whole_decisions: int = 0  # of the game that a batch is part of

    def may_search(self, decisions: int) -> bool:
        if self.deviation_check is None:
            return max(decisions, self.whole_decisions) <= SEARCH_UP_TO
        return self.deviation_check


def check_solver_name(name: str) -> None:
    if name not in (*SOLVERS, *METHODS):
        from cournot_pyomo.pyomo_solvers.external import is_known

        if not isinstance(name, str) or not is_known(name):
            raise unknown("solver", name, (*SOLVERS, *METHODS))


class Stages:
    """Times the stages of a solve, and announces them."""

    def __init__(self, progress: Progress | None = None) -> None:
        self.progress = progress
        self.seconds = dict.fromkeys(("build", "compile", "solve", "check"), 0.0)

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        if self.progress:
            self.progress(stage, 0, None)
        began, inner = time.perf_counter(), sum(self.seconds.values())
        try:
            yield
        finally:  # a stage within this one has counted its own time
            self.add({stage: time.perf_counter() - began - (sum(self.seconds.values()) - inner)})

    def add(self, seconds: dict[str, float]) -> None:
        for stage, spent in seconds.items():
            self.seconds[stage] = self.seconds.get(stage, 0.0) + spent
