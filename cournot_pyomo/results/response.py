"""Best responses: firms maximising their profits with rivals and permit prices held fixed."""

from typing import Any, NamedTuple

import casadi
import numpy as np

from cournot_pyomo.arrays import Floats, Mask, sum_by
from cournot_pyomo.economics.demand import prices
from cournot_pyomo.economics.position import Point, Position
from cournot_pyomo.economics.start import typical_quantities
from cournot_pyomo.results.choices import Choices
from cournot_pyomo.results.payoffs import Payoffs, as_casadi

_NONE_HELD = np.False_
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

    The firms' problems are independent, so they are solved together as one.
    """

    def __init__(self, around: Position, firms: Mask | None = None) -> None:
        game = around.game
        firms = np.ones(len(game.firms.names), dtype=bool) if firms is None else firms
        typical = typical_quantities(game)
        self.choices = Choices(game, firms, np.maximum(around.quantity, typical))
        price = np.abs(prices(game.demand, typical))
        price = np.nan_to_num(
            np.where(np.isfinite(around.price), np.maximum(price, np.abs(around.price)), price), posinf=0
        )
        owner = game.plants.firm[game.routes.plant]
        #: [F] what each firm's routes would take in at typical prices and an equal share of each market.
        self.stakes = sum_by(
            game.weight @ (price[:, game.routes.market] * self.choices.sales_unit), owner, len(firms)
        )
        per_choice = np.where(self.stakes > 0, self.stakes, 1.0) / (game.state_count * np.bincount(owner))
        payoffs = Payoffs(self.choices)
        self._profits = casadi.Function(
            "profits", [payoffs.z, payoffs.given], [payoffs.operating, payoffs.capital]
        )
        total = casadi.dot(casadi.DM(np.tile(1 / per_choice, game.state_count)), payoffs.operating)
        self._solver, self._row_size = _maximiser(
            self.choices, payoffs, total + casadi.dot(casadi.DM(1 / per_choice), payoffs.capital)
        )

    def profits(self, at: Position, point: Point) -> tuple[Floats, Floats]:
        """If each firm alone moved from `at` to `point`: its [S, F] operating profit and [F] capital account."""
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
        lower, upper, row_upper = self.choices.bounds(at.point, held_sales, held_investment)
        answer = self._solver(
            x0=np.clip(self.choices.vector(start or at.point), lower, upper),
            p=Payoffs.given_values(at),
            lbx=lower,
            ubx=upper,
            lbg=self.choices.row_lower / self._row_size,
            ubg=row_upper / self._row_size,
        )
        statistics = self._solver.stats()
        if statistics["return_status"] == "NonIpopt_Exception_Thrown":
            raise KeyboardInterrupt  # CasADi catches Ctrl-C and reports it this way
        z = np.clip(np.nan_to_num(answer["x"].full().ravel()), lower, upper)
        converged = (
            statistics["success"] or statistics["return_status"] == "Search_Direction_Becomes_Too_Small"
        )
        return Response(self.choices.point(z, at.point), converged)


def _maximiser(choices: Choices, payoffs: Payoffs, objective: Any) -> tuple[Any, Floats]:
    matrix, row_size = choices.constraint_matrix()
    matrix = as_casadi(matrix)
    constraints = casadi.densify(casadi.mtimes(matrix, payoffs.z))
    options = {
        "print_time": False,
        "show_eval_warnings": False,
        "calc_lam_p": False,
        "no_nlp_grad": True,
        "jac_g": casadi.Function("jac_g", [payoffs.z, payoffs.given], [constraints, casadi.SX(matrix)]),
        "ipopt": _IPOPT,
    }
    problem = {"x": payoffs.z, "p": payoffs.given, "f": -objective, "g": constraints}
    return casadi.nlpsol("response", "ipopt", problem, options), row_size
