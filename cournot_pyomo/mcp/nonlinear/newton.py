"""Successive linearisation with a nonmonotone search, and the steps that stand in where it fails.

Each method gives its iterates one by one, and ends when it stops making progress.
"""

from collections import deque
from collections.abc import Iterator

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.budget import Budget, Stop
from cournot_pyomo.mcp.linalg.elimination import ShiftedSystem
from cournot_pyomo.mcp.linalg.factors import Singular
from cournot_pyomo.mcp.linalg.matrices import assembled, entries, plus_diagonal, rescaled, with_entries
from cournot_pyomo.mcp.linear.certificate import proved_infeasible
from cournot_pyomo.mcp.linear.engine import pivot_allowance
from cournot_pyomo.mcp.linear.lemke import varied_starts
from cournot_pyomo.mcp.nonlinear.functions import Move, Trial
from cournot_pyomo.mcp.nonlinear.merit import Merit, search
from cournot_pyomo.mcp.nonlinear.subproblem import Subproblem, first_solution
from cournot_pyomo.mcp.solution import Status

_STRENGTHS = (1e-3, 3e-2, 1.0)
_PATIENCE = 10
_PROGRESS = 0.9
_SAFEGUARDED_PROGRESS = 0.3
_COSTLY = 10_000  # variables, beyond which an early linearisation is not worth solving exactly
_INEXACT_PROGRESS = 0.5
_NEW_UNITS_AFTER = 1e-2
_SHORTEST_STEP = 1e-3
_SHORTEST_DAMPED_STEP = 0.1
_KEPT_SHARE, _KEPT_DISTANCE = 0.3, 0.1
_STRENGTH_RANGE = (1e-6, 1e5)
_DAMPINGS = (1e-6, 1e-4, 1e-2, 1.0, 1e2, 1e5)


def newton(point: Trial, budget: Budget, *, memory: int) -> Iterator[Move]:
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
        progress = _PROGRESS if not move.note else _SAFEGUARDED_PROGRESS
        best, idle = (recent[-1], 0) if recent[-1] < progress * best else (best, idle + 1)


def proximal(point: Trial, budget: Budget, *, everywhere: bool) -> Iterator[Move]:
    """Each step solves F + damping·(x − point) roughly, whatever that does to the merit of F itself.

    The iterates follow the adjustment dx/dt = −F, which leads out of the merit function's local minima.
    The free variables follow it too if `everywhere`, and otherwise keep to their equations.
    """
    strength = 1.0
    weakest, strongest = _STRENGTH_RANGE
    while True:
        subproblem = Subproblem(point)
        while (move := _proximal_step(subproblem, strength, everywhere, budget)) is None:
            strength = max(3 * strength, weakest)
            if strength > strongest:
                return
        yield move
        point = move.point
        strength = strength / 3 if move.step == 1 else strength * 1.5


def undamped(point: Trial, budget: Budget) -> Iterator[Move]:
    """Whole steps whatever they do to the merit, except that a positive free variable stays positive.

    Where prices and quantities start orders of magnitude too small, their products make every useful step look bad.
    """
    problem = point.problem
    while (target := Subproblem(point).solve(budget)) is not None:
        target = np.where(problem.free & (point.x > 0), np.maximum(target, _KEPT_SHARE * point.x), target)
        reached = problem.at(target)
        if not reached.is_defined:
            on_bound = (target <= problem.low) | (target >= problem.high)
            reached = problem.at(np.where(on_bound, target + _KEPT_DISTANCE * (point.x - target), target))
        if not reached.is_defined:
            return
        yield Move(reached, 1.0, "undamped")
        point = reached


def exhaustive(point: Trial, budget: Budget) -> Iterator[Move]:
    """For an affine F, whose subproblem is the whole problem: solve it, or prove that it has no solution."""
    target = Subproblem(point).solve(budget)
    if target is None:
        cold = Subproblem(point.problem.at(np.zeros(len(point.x))))
        problem = cold.reduction.problem
        if proved_infeasible(problem, budget):
            raise Stop(Status.INFEASIBLE)
        target = first_solution(cold.reduction, varied_starts(problem, budget.inner(), pivot_allowance(len(problem))))
    if target is not None:
        yield Move(point.problem.at(target))


def _newton_step(subproblem: Subproblem, merit: Merit, reference: float, budget: Budget) -> Move | None:
    point = subproblem.point
    target: Floats | None
    for exact, target in subproblem.targets(budget, inexact=len(point.x) > _COSTLY):
        if exact:
            if move := search(point, target, merit, reference, _SHORTEST_STEP):
                return move
            break
        if move := search(point, target, merit, _INEXACT_PROGRESS * merit(point), 1.0):
            return move
    for strength in () if point.problem.free.all() else _STRENGTHS:
        target = subproblem.solve(budget, subproblem.damping(strength))
        if target is None and point.problem.free.any():
            target = subproblem.solve(budget, subproblem.damping(strength, everywhere=True))
        if target is not None and (move := search(point, target, merit, reference, _SHORTEST_DAMPED_STEP)):
            return move._replace(note=_note(strength))
    return None


def _proximal_step(subproblem: Subproblem, strength: float, everywhere: bool, budget: Budget) -> Move | None:
    point, damping = subproblem.point, subproblem.damping(strength, everywhere=everywhere)
    target = subproblem.solve(budget, damping)
    if target is None:
        return None
    merit = Merit(subproblem.units, damping, point.x)
    move = search(point, target, merit, merit(point), _SHORTEST_DAMPED_STEP)
    if move is None or _is_backward(subproblem, move.point):
        return None
    return move._replace(note=_note(strength))


def _is_backward(subproblem: Subproblem, reached: Trial) -> bool:
    """Whether a step goes against −F for little gain, as it does when the damping is too weak."""
    point, units = subproblem.point, subproblem.units
    work = (reached.x - point.x) / units.variable * point.value / units.condition
    merit = Merit(units)
    return work[~point.pinned & ~point.problem.free].sum() > 0 and merit(reached) > merit(point) / 2


def _note(strength: float) -> str:
    return f"proximal {np.format_float_scientific(strength, precision=0, trim='-', exp_digits=1)}"


def descent_step(subproblem: Subproblem, merit: Merit) -> Move | None:
    """A Levenberg-Marquardt step. It needs neither a regular Jacobian nor any sign on its diagonal."""
    point, units = subproblem.point, merit.units
    problem = point.problem
    terms, by_x, by_value = merit.derivative(point)
    slopes = plus_diagonal(rescaled(subproblem.linear.matrix, by_value / units.condition, units.variable), by_x)
    gradient = slopes.T @ terms
    blocked = ((point.x == problem.low) & (gradient > 0)) | ((point.x == problem.high) & (gradient < 0))
    ones = np.ones(len(terms))
    slopes = rescaled(slopes, ones, 1.0 * ~(blocked | point.pinned))
    # The normal equations would be dense as soon as one row is.
    zero = with_entries(slopes, np.zeros_like(entries(slopes)))
    system = ShiftedSystem(assembled([[zero, slopes.T], [-slopes, zero]]), np.zeros(2 * len(terms)))
    current = merit(point)
    for damping in _DAMPINGS:
        try:
            solution, _ = system.solve(np.append(0 * terms, terms), np.append(damping * min(current, 1.0) * ones, ones))
        except Singular:
            continue
        step = solution[: len(terms)]
        if move := search(point, point.x + units.variable * step, merit, current, 0.2):
            return move._replace(note="descent")
    return None
