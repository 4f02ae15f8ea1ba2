"""The choices that a caller makes about how to solve, and the solver that each name stands for."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any

from cournot_pyomo.arrays import Floats
from cournot_pyomo.errors import unknown
from cournot_pyomo.methods import METHODS
from cournot_pyomo.system import Attempt, Settings, System

#: A search for deviations runs unasked on games of up to this many decisions.
SEARCH_UP_TO = 5_000
#: In place of a solver's name: judge the start as it stands.
NO_SOLVER = "none"

#: Told the stage that begins and, where it has steps, how many are done out of how many.
Progress = Callable[[str, int, int | None], None]
ON_ARRAYS = ("slcp", "slcp-textbook")
SOLVERS = ("auto", "ipopt", "ipopt-executable", *ON_ARRAYS)
#: `auto` starts with Ipopt up to this many conditions, and with SLCP above or from a warm start.
SMALL = 2_000
#: The iterations after which `auto` first lets the other solver try a small case. Most need far fewer.
_TRIAL = {"ipopt": 100, "slcp": 25}
_FINAL = ("interrupted", "time_limit", "infeasible")

Solver = Callable[[str, Floats, Settings], Attempt]  # from a name, a start and settings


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


def run_solver(name: str, system: Any, start: Floats, settings: Settings) -> Attempt:
    """One solver. All but SLCP need a system that was compiled from Pyomo."""
    # Each is imported on first use, since it takes longer to load than a small case to solve.
    if name in ON_ARRAYS:
        from cournot_pyomo.mcp.driver import run_slcp

        return run_slcp(system, start, settings, textbook=name == "slcp-textbook")
    if name in ("ipopt", "ipopt-executable"):
        from cournot_pyomo.pyomo_solvers.ipopt import run_ipopt

        return run_ipopt(system, start, settings, executable=name == "ipopt-executable")
    from cournot_pyomo.pyomo_solvers.external import run_external

    return run_external(name, system, start, settings)


def run_chosen(name: str, solver: Solver, system: System, start: Floats, settings: Settings) -> Attempt:
    """`auto` tries one solver and falls back on the other. Its options are Ipopt's, as SLCP has none."""
    if name != "auto":
        return solver(name, start, settings)
    names = ("ipopt", "slcp") if len(system) <= SMALL and not settings.warm else ("slcp", "ipopt")
    on_trial = len(system) <= SMALL and settings.max_iterations is None and "max_iter" not in settings.options
    turns = [(name, _TRIAL[name] if on_trial else settings.max_iterations) for name in names]
    attempts: list[Attempt] = []
    began = monotonic()
    for name, most in turns:
        given = replace(settings, max_iterations=most, options=settings.options if name == "ipopt" else {})
        attempts.append(last := solver(name, start, given.after(monotonic() - began) if attempts else given))
        if system.residual(last.x) <= settings.tolerance or last.stop in _FINAL:
            break
        if last.stop == "iteration_limit" and most != settings.max_iterations:
            turns.append((name, None))
    best = last if last.stop in _FINAL else min(reversed(attempts), key=lambda attempt: system.residual(attempt.x))
    if best.solver != attempts[0].solver:
        return replace(best, notes=(f"{best.solver} took over from {attempts[0].solver}, which did not converge.",))
    if last.stop in _FINAL or system.residual(best.x) <= settings.tolerance:
        return best
    return replace(best, message=f"{best.message} Falling back on {attempts[1].solver} did not help.")
