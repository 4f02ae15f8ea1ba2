"""What was found, and how far it has been checked."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.economics.position import Point

Status = Literal["solved", "not_converged", "not_an_equilibrium"]
DeviationCheck = Literal["global", "local", "skipped"]
#: A gain below this share of a firm's turnover does not count.
NEGLIGIBLE_SHARE = 1e-6


@dataclass(frozen=True, eq=False)
class Deviation:
    gain: Floats  # [F]
    allowance: Floats  # [F] the gain that rounding could explain
    exhaustive: Mask  # [F] no better choice can have been missed
    best: Point  # each firm's best choices against the others' present ones

    @property
    def profitable(self) -> Mask:
        return self.gain > self.allowance


@dataclass(frozen=True, eq=False)
class Verdict:
    """`figures` replaces those of the point's Position, where the user has changed the model's terms."""

    status: Status
    message: str
    residual: float
    solver: str
    engine: str
    iterations: int
    conditions: int
    point: Point | None = None
    worst_conditions: tuple[str, ...] = ()
    deviation_check: DeviationCheck = "skipped"
    deviation_gain: Floats | None = None
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    trace: list[dict[str, Any]] = field(default_factory=list)
    figures: dict[str, Floats] = field(default_factory=dict)

    def adding(self, sentence: str | None) -> "Verdict":
        return replace(self, message=f"{self.message} {sentence}") if sentence else self

    def noting(self, note: str | None) -> "Verdict":
        return replace(self, notes=(*self.notes, note)) if note else self
