"""What every solver is asked, and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Any

from cournot_pyomo.arrays import Floats
from cournot_pyomo.errors import UsageError

TOLERANCE = 1e-8


@dataclass(frozen=True)
class Settings:
    """`options` go to the solver that runs. `observer(iteration, x)` sees the start and every iterate."""

    tolerance: float = TOLERANCE
    max_iterations: int | None = None
    time_limit: float | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    log: Callable[[str], None] | None = None
    observer: Callable[[int, Floats], None] | None = None
    warm: bool = False  # the start solves a nearby problem


@dataclass(frozen=True)
class Attempt:
    """Where a solver ended, and why. Whether that is a solution is for the residual to say."""

    x: Floats
    solver: str
    engine: str
    iterations: int
    stop: str
    message: str
    notes: tuple[str, ...] = ()


def checked_settings(
    tolerance: Any = TOLERANCE, max_iterations: Any = None, time_limit: Any = None, **others: Any
) -> Settings:
    """Settings from a caller's values, which may be text."""
    if not 0 < checked_number("tolerance", tolerance) < 1:
        raise UsageError(f"tolerance is {tolerance!r}, but is a relative error. Give a number between 0 and 1.")
    iterations = inf if max_iterations is None else checked_number("max_iterations", max_iterations)
    seconds = None if time_limit is None else checked_number("time_limit", time_limit)
    return Settings(float(tolerance), None if iterations == inf else int(iterations), seconds, **others)


def checked_number(name: str, value: Any) -> float:
    try:
        if float(value) >= 0:
            return float(value)
    except (TypeError, ValueError):
        pass
    raise UsageError(f"{name} is {value!r}. Give a number that is not negative.")
