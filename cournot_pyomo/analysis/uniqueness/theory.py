"""Is the equilibrium unique? The conditions of Kolstad and Mathiesen (1988) and Mathiesen (2008)."""

from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from cournot_pyomo.analysis.series import uninterrupted
from cournot_pyomo.analysis.uniqueness import conditions
from cournot_pyomo.analysis.uniqueness.conditions import NOISE, Sample
from cournot_pyomo.analysis.uniqueness.multistart import checked_count
from cournot_pyomo.arrays import Floats
from cournot_pyomo.equilibrium.plan import Progress
from cournot_pyomo.equilibrium.result import Equilibrium
from cournot_pyomo.equilibrium.session import solve
from cournot_pyomo.errors import UsageError
from cournot_pyomo.market.case import as_case
from cournot_pyomo.market.catalogue import CLASSIC
from cournot_pyomo.market.feature import concave_profits, refuse_others, single_peaked_profits
from cournot_pyomo.market.features.caps import Caps
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.demand.curves import Curve
from cournot_pyomo.market.features.investment import Investment
from cournot_pyomo.market.features.production import Production
from cournot_pyomo.market.features.transport import Transport
from cournot_pyomo.market.game import Game
from cournot_pyomo.market.model import Model
from cournot_pyomo.presentation import Document, Printable
from cournot_pyomo.text import counted

Standing = Literal["proved", "held_at_points", "fails", "unknown", "not_applicable"]
Uniqueness = Literal["unique", "at_most_one", "not_assured"]
_HEADINGS = {
    "proved": "Proved for the whole case",
    "held_at_points": "Held wherever tested, which is no proof",
    "fails": "Does not hold",
    "unknown": "Unknown",
    "not_applicable": "Does not apply",
}
_SEARCH = "Search for other equilibria with cournot check --starts 50, or with find_equilibria."


class Finding(NamedTuple):
    condition: str
    outcome: Standing
    explanation: str


class Examination:
    """`solved` says that the sample's first point is an equilibrium."""

    def __init__(self, model: Model, sample: Sample, solved: bool) -> None:
        self._model, self._game, self._sample, self._solved = model, model.game, sample, solved
        self._every_state = len(sample.states) == model.game.state_count

    def findings(self) -> list[Finding]:
        return [
            Finding("bounded output", *self._bounded()),
            Finding("concave profits", *self._concave()),
            Finding("diagonal dominance", *self._dominant()),
            Finding("monotone Jacobian", *self._monotone()),
            Finding("gross substitutes", *self._substitutes()),
        ]

    def _bounded(self) -> tuple[Standing, str]:
        bounded = conditions.bounded_routes(self._model).all(axis=0)
        if bounded.all():
            return ("proved", "Every plant meets a capacity, or an output beyond which selling more loses money.")
        losses = self._sample.losses_far_out()
        if losses.size and (losses > 0).all():
            return ("held_at_points", f"Selling more loses money at {counted(len(losses), 'very large output')}.")
        plant = self._game.plants.names[self._game.routes.plant[bounded.argmin()]]
        return "unknown", f"Nothing was found that limits the output of plant {plant!r}. A capacity would."

    def _concave(self) -> tuple[Standing, str]:
        claim = "Each firm's marginal profit falls as it sells more"
        if concave_profits(self._game).all():
            return "proved", f"{claim}, whatever its rivals do."
        measure, failure = self._sample.concavity(), "Some firm's marginal profit rises as it sells more"
        return self._tested(measure + NOISE, claim, failure, self._settles(measure))

    def _dominant(self) -> tuple[Standing, str]:
        claim = "A route's own sales move its marginal profit more than all other sales together"
        failure = "Other sales together move some route's marginal profit about as much as its own, or more,"
        return self._tested(self._sample.dominance() - NOISE, claim, failure, conditions.constant_jacobian(self._game))

    def _monotone(self) -> tuple[Standing, str]:
        claim = "Any change in sales moves marginal profits, on balance, against that change"
        if conditions.strictly_monotone(self._game):
            return "proved", f"{claim}. This follows from convex costs and the form of demand."
        measure = self._sample.monotonicity()
        failure = "Some change in sales moves marginal profits, on balance, in its own favour"
        return self._tested(measure + NOISE, claim, failure, self._settles(measure))

    def _substitutes(self) -> tuple[Standing, str]:
        demand = self._game[Demand]
        if not len(demand.link_market):
            return "not_applicable", "No market's price depends on another market."
        linear = demand.curve == Curve.LINEAR
        # Under constant elasticities only the scaling of the derivatives changes from point to point.
        constant = (demand.link_is_power | (linear[demand.link_market] & linear[demand.link_other])).all()
        claim = "A dearer good sends demand to the others, and own prices matter most"
        failure = "A dearer good lowers the demand for another, or other prices matter as much as a good's own,"
        return self._tested(self._sample.substitution() - NOISE, claim, failure, bool(constant))

    def _settles(self, eigenvalues: Floats) -> bool:
        """Whether they belong to a constant matrix, and their sign is beyond doubt."""
        doubtful = (np.abs(eigenvalues) <= NOISE).any() and not (eigenvalues < -NOISE).any()
        return conditions.constant_jacobian(self._game) and not doubtful

    def _tested(self, measure: Floats, claim: str, failure: str, constant: bool) -> tuple[Standing, str]:
        """`measure` is negative where the condition fails. If `constant`, it is the same at every point."""
        defined, failed = np.isfinite(measure), measure < 0
        points = counted(int(defined.any(axis=1).sum()), "point")
        if not defined.any():
            return "unknown", "It could not be tested: the case has too many routes, or undefined prices."
        if failed.any():
            where = self._game.in_state(int(self._sample.states[failed.any(axis=0).argmax()]))
            if constant:
                return "fails", f"{failure} at every point{where}."
            near = "" if not (self._solved and defined[0].all()) else _NEAR_EQUILIBRIUM[bool(failed[0].any())]
            return "fails", f"{failure} at {failed.any(axis=1).sum()} of {points} tested{where}{near}."
        if constant and self._every_state and defined.any(axis=0).all():
            return "proved", f"{claim}. One point settles this, as the derivatives keep their pattern."
        states = "" if self._every_state else f" in {counted(len(self._sample.states), 'state')}"
        return "held_at_points", f"{claim}, at the {points} tested{states}."


_NEAR_EQUILIBRIUM = {True: ", the equilibrium among them", False: ", though not at the equilibrium"}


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
    if any(formula and formula.is_kinked for formula in (*case.game[Demand].formulas, *case.game[Production].formulas)):
        raise UsageError(f"check_theory cannot handle a formula with a kink, as its conditions need slopes. {_SEARCH}")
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
    if conditions.falling_shares(game):
        return "every firm's share of its market falls as the market's quantity rises"
    return None


def _conclusion(proof: str | None, result: Equilibrium) -> tuple[Uniqueness, str]:
    # Without the deviation check, a stationary point is an equilibrium only if profits have one peak.
    found = result.solved and (result.deviation_check != "skipped" or single_peaked_profits(result._outcome).all())
    if proof and found:
        return "unique", f"An equilibrium was found, and no other has different prices, because {proof}."
    if proof:
        message = f"No two equilibria differ in prices, because {proof}. None was confirmed: {result.message}"
        return "at_most_one", message
    outcome = "An equilibrium was found, but there may be others." if found else f"None was confirmed: {result.message}"
    return "not_assured", f"No condition for a unique equilibrium could be proved. {outcome}"


def _left_open(game: Game) -> list[str]:
    investment = game[Investment]
    doubts = {
        "output by plant": not conditions.output_is_determined(game),
        "sales by route": np.bincount(game.routes.plant).max() > 1 and (game[Transport].transport_slope == 0).any(),
        "investment": (investment.allowed(game.tree) & (investment.investment_slope == 0)).any(),
        "permit prices": game[Caps].limited.any(),
    }
    names = [name for name, applies in doubts.items() if applies]
    return [f"The proof does not cover {', '.join(names)}, which ties can leave open."] if names else []
