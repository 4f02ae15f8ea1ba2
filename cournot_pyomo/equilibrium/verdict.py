"""What was found, and how far it has been checked."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.feature import state_model
from cournot_pyomo.market.model import Outcome

Status = Literal["solved", "not_converged", "not_an_equilibrium"]
DeviationCheck = Literal["global", "local", "skipped"]


@dataclass(frozen=True, eq=False)
class Verdict:
    status: Status
    message: str
    residual: float
    solver: str
    engine: str
    iterations: int
    conditions: int
    at: Outcome | None = None  # none for a model that has no markets
    worst_conditions: tuple[str, ...] = ()
    deviation_check: DeviationCheck = "skipped"
    deviation_gain: Floats | None = None
    notes: tuple[str, ...] = ()
    interrupted: bool = False
    trace: list[dict[str, Any]] = field(default_factory=list)

    def adding(self, sentence: str | None) -> "Verdict":
        return replace(self, message=f"{self.message} {sentence}") if sentence else self

    def noting(self, note: str | None) -> "Verdict":
        return replace(self, notes=(*self.notes, note)) if note else self

    def __getstate__(self) -> dict[str, Any]:
        """A model is quicker to state again than to copy."""
        at = self.at
        return {**vars(self), "at": at and (at.game, at.point, at.slack, at.edits)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if state["at"]:
            game, point, slack, edits = state["at"]
            vars(self)["at"] = Outcome(state_model(game), point, slack, edits=edits)
