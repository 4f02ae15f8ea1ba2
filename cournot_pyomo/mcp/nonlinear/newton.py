"""Successive linearisation with a nonmonotone search, and its proximal variant.

Each method gives its iterates one by one, and ends when it stops making progress.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cournot_pyomo.mcp.budget import Budget, Stop
from cournot_pyomo.mcp.nonlinear.descent import descent_step
from cournot_pyomo.mcp.nonlinear.merit import Merit, search
from cournot_pyomo.mcp.nonlinear.problem import Move, Point
from cournot_pyomo.mcp.nonlinear.subproblem import Subproblem
from cournot_pyomo.mcp.results import Status

_DAMPINGS = (0.0, 1e-3, 1e-1, 10.0)
_PATIENCE = 12
_PROGRESS = 0.9
_NEW_UNITS_AFTER = 1e-2
_SHORTEST_STEP = 1e-3
_PROXIMAL_STEPS = 80
_DAMPING_RANGE = (1e-6, 1e6)


def newton(point: Point, budget: Budget, *, memory: int) -> Iterator[Move]:
    """Steps may raise the merit, but not above its largest value in the last `memory` iterations."""
    merit, renew_below = None, np.inf
    best, idle = np.inf, 0
    recent: deque[float] = deque(maxlen=memory)
    while idle < _PATIENCE:
        subproblem = Subproblem(point)
        # Units from a poor start mislead later on. Renewing them only after real progress cannot cycle.
        if merit is None or recent[-1] < renew_below:
            merit = Merit(subproblem.units)
            best = merit(point)
            renew_below = _NEW_UNITS_AFTER * best
            recent.clear()
            recent.append(best * min(memory, 5))
        move = _newton_step(subproblem, merit, max(recent), budget) or descent_step(subproblem, merit)
        if move is None:
            return
        yield move
        point = move.point
        recent.append(merit(point))
        best, idle = (recent[-1], 0) if recent[-1] < _PROGRESS * best else (best, idle + 1)


def proximal(point: Point, budget: Budget) -> Iterator[Move]:
    """Each step solves F + damping·(x − point) roughly, whatever that does to the merit of F itself.

    The iterates follow the adjustment dx/dt = −F, which leads out of the merit function's local minima.
    """
    damping = 1.0
    least, most = _DAMPING_RANGE
    for _ in range(_PROXIMAL_STEPS):
        subproblem = Subproblem(point)
        while (move := _proximal_step(subproblem, damping, budget)) is None:
            damping = max(3 * damping, least)
            if damping > most:
                return
        yield move
        point = move.point
        damping = damping / 3 if move.step == 1 else damping * 1.5


def _newton_step(subproblem: Subproblem, merit: Merit, reference: float, budget: Budget) -> Move | None:
    point = subproblem.point
    for damping in _DAMPINGS if not point.problem.free.all() else _DAMPINGS[:1]:
        target = subproblem.solve(budget, damping)
        if target is None:
            if point.problem.linear and not damping and subproblem.is_infeasible(budget):
                raise Stop(Status.INFEASIBLE)
        elif move := search(point, target, merit, reference, _SHORTEST_STEP):
            return move._replace(note=_note(damping))
    return None


def _proximal_step(subproblem: Subproblem, damping: float, budget: Budget) -> Move | None:
    point = subproblem.point
    target = subproblem.solve(budget, damping)
    if target is None:
        return None
    merit = Merit(subproblem.units, subproblem.proximal_weights(damping), point.x)
    move = search(point, target, merit, merit(point), 0.1)
    return move and move._replace(note=_note(damping))


def _note(damping: float) -> str:
    return f"proximal {damping:.0e}".replace("e-0", "e-").replace("e+0", "e") if damping else ""
