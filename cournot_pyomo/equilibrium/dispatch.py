"""Choosing a solver by name."""

from collections.abc import Callable
from dataclasses import replace
from time import monotonic
from typing import Any

from cournot_pyomo.arrays import Floats
from cournot_pyomo.attempt import Attempt, Settings
from cournot_pyomo.system import System

ON_ARRAYS = ("slcp", "slcp-textbook")
SOLVERS = ("auto", "ipopt", "ipopt-executable", *ON_ARRAYS)
#: `auto` starts with Ipopt up to this many conditions, and with SLCP above or from a warm start.
SMALL = 2_000

Solver = Callable[[str, Floats, Settings], Attempt]  # from a name, a start and settings


def run(name: str, system: Any, start: Floats, settings: Settings) -> Attempt:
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
    began = monotonic()

    def attempt(name: str, given: Settings) -> Attempt:
        return solver(name, start, given if name == "ipopt" else replace(given, options={}))

    first = attempt(names[0], settings)
    residual = system.residual(first.x)
    if residual <= settings.tolerance or first.stop in ("interrupted", "time_limit", "infeasible"):
        return first
    if settings.time_limit is not None:
        settings = replace(settings, time_limit=max(settings.time_limit - (monotonic() - began), 0.0))
    second = attempt(names[1], settings)
    if system.residual(second.x) > residual and second.stop not in ("interrupted", "infeasible"):
        return replace(first, message=f"{first.message} Falling back on {second.solver} did not help.")
    return replace(second, notes=(f"{second.solver} took over from {first.solver}, which did not converge.",))
