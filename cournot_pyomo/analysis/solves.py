"""Solving as one step of many."""

from cournot_pyomo.equilibrium import Equilibrium


def uninterrupted(result: Equilibrium) -> Equilibrium:
    """A solver turns Ctrl-C into a status, but it must stop the whole analysis and not just one solve."""
    if result._verdict.interrupted:
        raise KeyboardInterrupt
    return result
