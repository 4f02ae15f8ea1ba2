"""What the array solvers report."""

from dataclasses import dataclass
from enum import StrEnum

from cournot_pyomo.arrays import Floats


class Status(StrEnum):
    """How a solve ended. Only INFEASIBLE says that there is no solution."""

    SOLVED = "solved"
    RAY = "ray"
    INFEASIBLE = "infeasible"
    ITERATION_LIMIT = "iteration_limit"
    TIME_LIMIT = "time_limit"
    INTERRUPTED = "interrupted"
    BREAKDOWN = "breakdown"
    STALLED = "stalled"
    CYCLING = "cycling"
    UNDEFINED = "undefined"


@dataclass(frozen=True)
class Solution:
    """The answer or, after a failure, the best point seen. `residual` is the scale-free one."""

    x: Floats
    status: Status
    residual: float
    iterations: int
    message: str

    @property
    def solved(self) -> bool:
        return self.status is Status.SOLVED


@dataclass(frozen=True)
class Iterate:
    """One point on the way; iteration 0 is the start.

    `worst` is the index of the most violated condition, `step` the share of the proposed step that was
    taken, and `note` names any safeguard that was needed.
    """

    iteration: int
    x: Floats
    residual: float
    natural_residual: float
    worst: int
    step: float
    note: str


_OUTCOMES = {
    Status.SOLVED: "Solved",
    Status.RAY: "Lemke's method ended on a ray, which does not prove that there is no solution,",
    Status.INFEASIBLE: "Proved that there is no solution, as no point gives every condition its sign,",
    Status.ITERATION_LIMIT: "Reached the iteration limit",
    Status.TIME_LIMIT: "Reached the time limit",
    Status.INTERRUPTED: "Interrupted",
    Status.BREAKDOWN: "Stopped by a singular matrix or by rounding errors",
    Status.STALLED: "Stopped making progress",
    Status.CYCLING: "The iterates began to cycle",
    Status.UNDEFINED: "Stopped where the conditions or their slopes are undefined",
}


def conclude(x: Floats, status: Status, residual: float, iterations: int) -> Solution:
    count = f"{iterations} iteration{'' if iterations == 1 else 's'}"
    message = f"{_OUTCOMES[status]} after {count}, with residual {residual:.1e}."
    return Solution(x + 0.0, status, residual, iterations, message)  # adding zero turns -0.0 into 0.0
