"""Is the equilibrium unique? The conditions of Kolstad and Mathiesen (1988) and Mathiesen (2008)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.conditions import proofs
from cournot_pyomo.analysis.conditions.findings import Examination, Finding
from cournot_pyomo.analysis.conditions.points import Sample
from cournot_pyomo.analysis.multistart import checked_count
from cournot_pyomo.case.game import Game
from cournot_pyomo.economics.concavity import single_peaked_profits
from cournot_pyomo.equilibrium import Equilibrium
from cournot_pyomo.report.layout import document_html, wrapped
from cournot_pyomo.solving.plan import Progress
from cournot_pyomo.solving.session import as_case, solve

Uniqueness = Literal["unique", "at_most_one", "not_assured"]
_HEADINGS = {
    "proved": "Proved for the whole case",
    "held_at_points": "Held wherever tested, which is no proof",
    "fails": "Does not hold",
    "unknown": "Unknown",
    "not_applicable": "Does not apply",
}
_SEARCH = "Search for other equilibria with cournot check --starts 50, or with find_equilibria."


@dataclass(frozen=True, eq=False, repr=False)
class Theory:
    """`status` is `unique` (in prices), `at_most_one` (but none was found) or `not_assured`."""

    status: Uniqueness
    message: str
    #: One row per `condition`, with its `outcome` and an `explanation`.
    conditions: pd.DataFrame
    notes: tuple[str, ...]

    @property
    def summary(self) -> dict[str, Any]:
        conditions = self.conditions.to_dict("records")
        return {"status": self.status, "message": self.message, "conditions": conditions, "notes": [*self.notes]}

    def _sections(self) -> dict[str, pd.DataFrame]:
        rows = {title: self.conditions[self.conditions.outcome == name] for name, title in _HEADINGS.items()}
        return {title: found.drop(columns="outcome") for title, found in rows.items() if len(found)}

    def __repr__(self) -> str:
        sections = [
            "\n".join([title, *(wrapped(f"{name}: {why}", "  - ") for name, why in rows.to_numpy())])
            for title, rows in self._sections().items()
        ]
        notes = "\n".join(wrapped(note, "Note: ") for note in self.notes)
        return "\n\n".join(filter(None, [wrapped(f"{self.status}: {self.message}"), *sections, notes]))

    def _repr_html_(self) -> str:
        return document_html([f"{self.status}: {self.message}"], self._sections(), self.notes)


def check_theory(case: Any, *, seed: int = 0, progress: Progress | None = None) -> Theory:
    """Solve a case, and say which conditions for uniqueness are proved and which were only tested at points.

    `seed` chooses the points. No test at points ever makes the status `unique`.
    """
    case, seed = as_case(case), checked_count("seed", seed, least=0)
    game, result = case.game, solve(case, progress=progress)
    if result._verdict.interrupted:
        raise KeyboardInterrupt
    if progress:
        progress("test conditions", 0, None)
    sample = Sample(game, result._verdict.point if result.solved else None, seed)
    findings = Examination(game, sample, result.solved).findings()
    status, message = _conclusion(_proof_of_uniqueness(game, findings), result)
    notes = _left_open(game) if status == "unique" else [_SEARCH] if status == "not_assured" else []
    return Theory(status, message, pd.DataFrame(findings, columns=Finding._fields), tuple(notes))


def _proof_of_uniqueness(game: Game, findings: list[Finding]) -> str | None:
    """Every equilibrium meets the first-order conditions, so it is enough that those fix the prices."""
    monotone = any(found[:2] == ("monotone Jacobian", "proved") for found in findings)
    # Investment and caps join the states into one problem, in which a state of probability 0 has no say.
    joined = game.investment.allowed.any() or np.isfinite(game.caps.limit).any()
    if monotone and not (joined and (game.weight <= 0).any()):
        return "marginal profits are strictly monotone in the markets' quantities"
    if proofs.falling_shares(game):
        return "every firm's share of its market falls as the market's quantity rises"
    return None


def _conclusion(proof: str | None, result: Equilibrium) -> tuple[Uniqueness, str]:
    # Without the deviation check, a stationary point is an equilibrium only if profits have one peak.
    found = result.solved and (result.deviation_check != "skipped" or single_peaked_profits(result._position).all())
    if proof and found:
        return "unique", f"An equilibrium was found, and no other has different prices, because {proof}."
    if proof:
        return (
            "at_most_one",
            f"No two equilibria differ in prices, because {proof}. None was confirmed: {result.message}",
        )
    outcome = "An equilibrium was found, but there may be others." if found else f"None was confirmed: {result.message}"
    return "not_assured", f"No condition for a unique equilibrium could be proved. {outcome}"


def _left_open(game: Game) -> list[str]:
    investment = game.investment
    doubts = {
        "output by plant": not proofs.output_is_determined(game),
        "sales by route": np.bincount(game.routes.plant).max() > 1 and (game.routes.transport_slope == 0).any(),
        "investment": (investment.allowed & (investment.slope == 0)).any(),
        "permit prices": np.isfinite(game.caps.limit).any(),
    }
    names = [name for name, applies in doubts.items() if applies]
    return [f"The proof does not cover {', '.join(names)}, which ties can leave open."] if names else []
