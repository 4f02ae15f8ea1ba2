"""Each of the papers' conditions in plain words, with what is proved kept apart from what was only tested."""

from typing import Literal, NamedTuple

import numpy as np

from cournot_pyomo.analysis.uniqueness import proofs
from cournot_pyomo.analysis.uniqueness.sample import NOISE, Sample
from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.feature import concave_profits
from cournot_pyomo.market.features.demand import Demand
from cournot_pyomo.market.features.demand.curves import Curve
from cournot_pyomo.market.model import Model
from cournot_pyomo.text import counted

Standing = Literal["proved", "held_at_points", "fails", "unknown", "not_applicable"]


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
        bounded = proofs.bounded_routes(self._model).all(axis=0)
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
        return self._tested(
            self._sample.dominance() - NOISE,
            "A route's own sales move its marginal profit more than all other sales together",
            "Other sales together move some route's marginal profit about as much as its own, or more,",
            proofs.constant_jacobian(self._game),
        )

    def _monotone(self) -> tuple[Standing, str]:
        claim = "Any change in sales moves marginal profits, on balance, against that change"
        if proofs.strictly_monotone(self._game):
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
        return self._tested(
            self._sample.substitution() - NOISE,
            "A dearer good sends demand to the others, and own prices matter most",
            "A dearer good lowers the demand for another, or other prices matter as much as a good's own,",
            bool(constant),
        )

    def _settles(self, eigenvalues: Floats) -> bool:
        """Whether they belong to a constant matrix, and their sign is beyond doubt."""
        doubtful = (np.abs(eigenvalues) <= NOISE).any() and not (eigenvalues < -NOISE).any()
        return proofs.constant_jacobian(self._game) and not doubtful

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
