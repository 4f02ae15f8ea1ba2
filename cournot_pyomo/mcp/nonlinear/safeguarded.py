"""SLCP with safeguards: the order in which methods and starts are tried, and the finish."""

from collections.abc import Iterator

from cournot_pyomo.mcp.budget import Stop
from cournot_pyomo.mcp.nonlinear.newton import newton, proximal
from cournot_pyomo.mcp.nonlinear.problem import Move, Point
from cournot_pyomo.mcp.nonlinear.run import Run
from cournot_pyomo.mcp.nonlinear.snapping import Snapper, settled
from cournot_pyomo.mcp.nonlinear.starting import defined_near, scattered, with_totals
from cournot_pyomo.mcp.nonlinear.subproblem import Subproblem
from cournot_pyomo.mcp.results import Status

_MEMORY = 6
_RANDOM_RESTARTS = 12
_POLISHED = 1e-8
_ROUNDING = 1e-15
_POLISHING_STEPS = 8


def solve_safeguarded(run: Run, start: Point) -> Status:
    inside = start if start.is_defined else defined_near(start)
    if inside is None:
        run.begin(start)
        return Status.UNDEFINED
    run.begin(inside, "" if inside is start else "moved inside")
    if inside.residual > run.tolerance:
        run.budget.check()
        if not _iterate(run, with_totals(inside)):
            return Status.STALLED
    _polish(run)
    return Status.SOLVED


def _iterate(run: Run, start: Point) -> bool:
    snapper = Snapper(start)
    for attempt, moves in enumerate(_attempts(run, start)):
        for count, (point, step, note) in enumerate(moves):
            point = snapper.snapped(point, run.tolerance)
            if point.residual <= 1e3 * run.tolerance:
                point = settled(point, run.tolerance)
            run.record(Move(point, step, "restart" if attempt and not count else note))
            if point.residual <= run.tolerance:
                return True
            run.budget.check()
    return False


def _attempts(run: Run, start: Point) -> Iterator[Iterator[Move]]:
    budget = run.budget
    yield newton(start, budget, memory=_MEMORY)
    if not run.problem.free.all():
        yield proximal(start, budget)
    yield newton(run.best, budget, memory=1)
    for seed in range(_RANDOM_RESTARTS):
        if other := scattered(start, seed):
            yield newton(with_totals(other), budget, memory=_MEMORY)


def _polish(run: Run) -> None:
    """Take further steps while they gain much: large units can leave a large absolute residual."""
    for _ in range(_POLISHING_STEPS):
        point = run.best
        if point.natural_residual <= _POLISHED or point.residual <= _ROUNDING:
            return
        try:
            run.budget.check()
            target = Subproblem(point).solve(run.budget)
        except Stop:
            return
        trial = point if target is None else settled(run.problem.at(target), run.tolerance)
        if trial.residual > run.tolerance or trial.natural_residual > point.natural_residual / 2:
            return
        run.keep(trial)
        run.record(Move(trial, 1.0, "polish"))
