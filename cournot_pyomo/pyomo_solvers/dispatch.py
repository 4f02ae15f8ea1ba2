"""Choosing a solver by name."""

from dataclasses import replace
from time import monotonic

from cournot_pyomo.arrays import Floats
from cournot_pyomo.pyomo_solvers.attempt import Attempt, Settings
from cournot_pyomo.pyomo_solvers.compiled import System

SOLVERS = ("auto", "ipopt", "ipopt-executable", "slcp", "slcp-textbook")
#: `auto` starts with Ipopt up to this many conditions, and with SLCP above or from a warm start.
SMALL = 2_000


def run(name: str, system: System, start: Floats, settings: Settings) -> Attempt:
    # Each solver is imported on first use, since either takes longer to load than a small case to solve.
    if name in ("ipopt", "ipopt-executable"):
        from cournot_pyomo.pyomo_solvers.ipopt import run_ipopt

        return run_ipopt(system, start, settings, executable=name == "ipopt-executable")
    if name in ("slcp", "slcp-textbook"):
        from cournot_pyomo.pyomo_solvers.slcp import run_slcp

        return run_slcp(system, start, settings, textbook=name == "slcp-textbook")
    if name == "auto":
        order = ("ipopt", "slcp") if len(system) <= SMALL and not settings.warm else ("slcp", "ipopt")
        return _run_in_turn(order, system, start, settings)
    from cournot_pyomo.pyomo_solvers.external import run_external

    return run_external(name, system, start, settings)


def _run_in_turn(names: tuple[str, str], system: System, start: Floats, settings: Settings) -> Attempt:
    """Try the first solver, and fall back on the second. Options are Ipopt's, as SLCP has none."""
    began = monotonic()

    def attempt(name: str, given: Settings) -> Attempt:
        return run(name, system, start, given if name == "ipopt" else replace(given, options={}))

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
