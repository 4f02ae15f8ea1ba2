"""Best responses: firms maximising their profits with rivals and permit prices held fixed."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import casadi
import numpy as np

from cournot_pyomo.arrays import Floats, Indices, Mask, sum_by
from cournot_pyomo.economics.concavity import concave_profits
from cournot_pyomo.economics.demand import prices
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.economics.start import typical_quantities
from cournot_pyomo.results.choices import Choices
from cournot_pyomo.results.payoffs import Payoffs, as_casadi
from cournot_pyomo.results.sharpening import EXACT, Estimate, Limits, Sharpener

_NONE_HELD = np.False_
_LEEWAY = 1e-6
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-11,
    "max_iter": 300,
    "bound_relax_factor": 0.0,
    "nlp_scaling_method": "none",
    "mu_init": 1e-3,
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
}


class Response(NamedTuple):
    point: Point  # the responding firms' choices beside the others' as they were
    converged: bool


class BestResponse:
    """Built once around a point, which sets the scales, and then asked about any number of points.

    The firms' problems are independent, so they are solved together as one. If `sharing`, they keep
    within the caps' limits together instead of paying a scarcity price. For `announced` see `Payoffs`.
    """

    def __init__(
        self, around: Position, firms: Mask | None = None, *, announced: bool = False, sharing: bool = False
    ) -> None:
        game = around.game
        firms = np.ones(len(game.firms.names), dtype=bool) if firms is None else firms
        typical = typical_quantities(game)
        self.choices = Choices(game, firms, np.maximum(around.quantity, typical), sharing=sharing)
        price = np.abs(prices(game.demand, typical))
        price = np.nan_to_num(
            np.where(np.isfinite(around.price), np.maximum(price, np.abs(around.price)), price), posinf=0
        )
        owner = game.plants.firm[game.routes.plant]
        #: [F] what each firm's routes would take in at typical prices and an equal share of each market.
        self.stakes = sum_by(game.weight @ (price[:, game.routes.market] * self.choices.sales_unit), owner, len(firms))
        per_choice = np.where(self.stakes > 0, self.stakes, 1.0) / (game.state_count * np.bincount(owner))
        # Shared limits have one price for all only if every firm's money counts the same.
        self._money = np.full(len(firms), per_choice.mean()) if sharing else per_choice
        self._payoffs = payoffs = Payoffs(self.choices, announced=announced)
        self._profits = casadi.Function("profits", [payoffs.z, payoffs.given], [payoffs.operating, payoffs.capital])
        by_state = casadi.DM(np.tile(1 / self._money, game.state_count))
        total = casadi.dot(by_state, payoffs.operating - payoffs.reluctance)
        self._loss = -total - casadi.dot(casadi.DM(1 / self._money), payoffs.capital)
        matrix, self._row_size = self.choices.constraint_matrix()
        self._matrix, self._sharing = as_casadi(matrix), sharing
        self._latest: Estimate | None = None

    def profits(self, at: Position, point: Point) -> tuple[Floats, Floats]:
        """If each firm alone moved from `at` to `point`: [S, F] operating profit and [F] capital account."""
        operating, capital = self._profits(self.choices.vector(point), Payoffs.given_values(at))
        return operating.full().reshape(at.game.state_count, -1), capital.full().ravel()

    def __call__(
        self,
        at: Position,
        start: Point | None = None,
        *,
        held_sales: Any = _NONE_HELD,
        held_investment: Any = _NONE_HELD,
    ) -> Response:
        """A local maximum for each firm, sought from `start` (by default from its present choices)."""
        limits = self._limits(at.point, held_sales, held_investment)
        estimate, converged = self._maximise(start or at.point, Payoffs.given_values(at), limits)
        return Response(self.choices.point(estimate.z, at.point), converged)

    def exactly(self, at: Position, inertia: Floats) -> Point:
        """The response to within rounding, with the rents and scarcity prices that its multipliers imply.

        `inertia` [S, K] is as in `Payoffs`. Each call starts from the last answer, which makes it cheap.
        """
        if self._sharing:
            at = Position(at.game, replace(at.point, scarcity_price=np.zeros(at.game.caps.limit.shape)))
        given, limits = Payoffs.given_values(at, inertia), self._limits(at.point, _NONE_HELD, _NONE_HELD)
        # Newton's method alone could settle on a minimum of a profit that is not concave.
        found = self._sharpen(self._latest, given, limits) if self._latest and self._concave else None
        if found is None or found.error > EXACT:
            rough = self._maximise(at.point, given, self._with_interior(limits))[0]
            sharp = self._sharpen(rough, given, limits)
            found = sharp if sharp.error <= 100 * EXACT else rough
        self._latest = found
        return self._with_multipliers(self.choices.point(found.z, at.point), found.multipliers, at.point)

    def _with_interior(self, limits: Limits) -> Limits:
        """A limit of 0 leaves no interior, and would drive its multiplier toward infinity."""
        emitted, upper = self.choices.emitted[self.choices.emitted >= 0], limits.upper.copy()
        upper[emitted] = np.where(upper[emitted] == 0, _LEEWAY, upper[emitted])
        return limits._replace(upper=upper)

    def _with_multipliers(self, point: Point, multipliers: Floats, before: Point) -> Point:
        choices, game = self.choices, self.choices.game

        def worth(rows: Indices, money: Any, weight: Floats) -> Floats:
            return np.maximum(np.append(multipliers / self._row_size, 0.0)[rows], 0.0) * money / weight[:, None]

        rent = worth(choices.capacity_rows, self._money[game.plants.firm], game.weight)
        if before.stated_rent is not None:
            rent = np.where(choices.plants, rent, before.stated_rent)
        price = worth(choices.emission_rows, self._money[0], game.tree.weight)
        return replace(point, stated_rent=rent, scarcity_price=price if self._sharing else point.scarcity_price)

    def _limits(self, point: Point, held_sales: Any, held_investment: Any) -> Limits:
        lower, upper, row_upper = self.choices.bounds(point, held_sales, held_investment)
        return Limits(lower, upper, self.choices.row_lower / self._row_size, row_upper / self._row_size)

    def _maximise(self, start: Point, given: Floats, limits: Limits) -> tuple[Estimate, bool]:
        answer = self._solver(
            x0=np.clip(self.choices.vector(start), limits.lower, limits.upper),
            p=given,
            lbx=limits.lower,
            ubx=limits.upper,
            lbg=limits.row_lower,
            ubg=limits.row_upper,
        )
        statistics = self._solver.stats()
        if statistics["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi catches Ctrl-C and reports it this way
        z, multipliers = (np.nan_to_num(answer[name].full().ravel()) for name in ("x", "lam_g"))
        converged = statistics["success"] or statistics["return_status"] == "Search_Direction_Becomes_Too_Small"
        return Estimate(np.clip(z, limits.lower, limits.upper), multipliers), converged

    @cached_property
    def _solver(self) -> Any:
        return _minimiser(self._payoffs, self._loss, self._matrix)

    @cached_property
    def _sharpen(self) -> Sharpener:
        return Sharpener(self._payoffs.z, self._payoffs.given, self._loss, self._matrix)

    @cached_property
    def _concave(self) -> bool:
        return bool(concave_profits(self.choices.game)[self.choices.firms].all())


def _minimiser(payoffs: Payoffs, loss: Any, matrix: Any) -> Any:
    constraints = casadi.densify(casadi.mtimes(matrix, payoffs.z))
    options = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "jac_g": casadi.Function("jac_g", [payoffs.z, payoffs.given], [constraints, casadi.SX(matrix)]),
        "ipopt": _IPOPT,
    }
    problem = {"x": payoffs.z, "p": payoffs.given, "f": loss, "g": constraints}
    return casadi.nlpsol("response", "ipopt", problem, options)
