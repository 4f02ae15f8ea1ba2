"""Is the equilibrium unique? The conditions of Kolstad and Mathiesen (1988) and Mathiesen (2008)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.series import uninterrupted
from cournot_pyomo.analysis.uniqueness import proofs
from cournot_pyomo.analysis.uniqueness.examination import Examination, Finding
from cournot_pyomo.analysis.uniqueness.multistart import checked_count
from cournot_pyomo.analysis.uniqueness.sample import Sample
from cournot_pyomo.equilibrium.plan import Progress
from cournot_pyomo.equilibrium.result import Equilibrium
from cournot_pyomo.equilibrium.session import solve
from cournot_pyomo.market.case import as_case
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import refuse_others, single_peaked_profits
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.features.transport import Transport
from cournot_pyomo.market.game import Game
from cournot_pyomo.presentation import Document, Printable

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
class Theory(Printable):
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

    def _document(self) -> Document:
        rows = {title: self.conditions[self.conditions.outcome == name] for name, title in _HEADINGS.items()}
        sections = {title: found.drop(columns="outcome") for title, found in rows.items() if len(found)}
        return Document([f"{self.status}: {self.message}"], sections, self.notes, as_lists=True)


def check_theory(case: Any, *, seed: int = 0, progress: Progress | None = None) -> Theory:
    """Solve a case, and say which conditions for uniqueness are proved and which were only tested at points.

    `seed` chooses the points. No test at points ever makes the status `unique`.
    """
    case, seed = as_case(case), checked_count("seed", seed, least=0)
    refuse_others(case.game, CLASSIC, "check_theory", _SEARCH)
    game, result = case.game, uninterrupted(solve(case, progress=progress))
    if progress:
        progress("test conditions", 0, None)
    sample = Sample(model := result._outcome.model, result._outcome.sales if result.solved else None, seed)
    findings = Examination(model, sample, result.solved).findings()
    status, message = _conclusion(_proof_of_uniqueness(game, findings), result)
    notes = _left_open(game) if status == "unique" else [_SEARCH] if status == "not_assured" else []
    return Theory(status, message, pd.DataFrame(findings, columns=Finding._fields), tuple(notes))


def _proof_of_uniqueness(game: Game, findings: list[Finding]) -> str | None:
    """Every equilibrium meets the first-order conditions, so it is enough that those fix the prices."""
    monotone = any(found[:2] == ("monotone Jacobian", "proved") for found in findings)
    # Investment and caps join the states into one problem, in which a state of probability 0 has no say.
    joined = game[Investment].in_use(game) or game[Caps].limited.any()
    if monotone and not (joined and (game.weight <= 0).any()):
        return "marginal profits are strictly monotone in the markets' quantities"
    if proofs.falling_shares(game):
        return "every firm's share of its market falls as the market's quantity rises"
    return None


def _conclusion(proof: str | None, result: Equilibrium) -> tuple[Uniqueness, str]:
    # Without the deviation check, a stationary point is an equilibrium only if profits have one peak.
    found = result.solved and (result.deviation_check != "skipped" or single_peaked_profits(result._outcome).all())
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
    investment = game[Investment]
    doubts = {
        "output by plant": not proofs.output_is_determined(game),
        "sales by route": np.bincount(game.routes.plant).max() > 1 and (game[Transport].transport_slope == 0).any(),
        "investment": (investment.allowed(game.tree) & (investment.investment_slope == 0)).any(),
        "permit prices": game[Caps].limited.any(),
    }
    names = [name for name, applies in doubts.items() if applies]
    return [f"The proof does not cover {', '.join(names)}, which ties can leave open."] if names else []
