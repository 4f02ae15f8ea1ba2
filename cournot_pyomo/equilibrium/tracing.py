"""Recording a solver's iterates in economists' terms."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.model import Outcome
from cournot_pyomo.system import System

_MOST_COLUMNS = 200  # of each kind


class Trace:
    """`residual` is the papers' measure, in the case's units; `scaled_residual` is the one that decides."""

    def __init__(self, system: System, outcome: Callable[[Floats], Outcome] | None) -> None:
        self._system, self._outcome = system, outcome
        self.rows: list[dict[str, Any]] = []
        self._earlier_iterations = 0

    def __call__(self, iteration: int, x: Floats) -> None:
        system = self._system
        if iteration == 0 and self.rows:  # another solver, or a restart, takes over
            self._earlier_iterations = self.rows[-1]["iteration"] + 1
        row: dict[str, Any] = {
            "iteration": self._earlier_iterations + iteration,
            "residual": system.linearise(x).natural_residual(system.lower, system.upper),
            "scaled_residual": system.residual(x),
        }
        if self._outcome:
            figures = _figures(self._outcome(x))
            row |= {f"output[{name}]" if name in (*row, "batch") else name: value for name, value in figures.items()}
        if self.rows and self.rows[-1]["iteration"] == row["iteration"]:
            self.rows.pop()  # the same iterate, finished on its active set
        self.rows.append(row)


@np.errstate(all="ignore")
def _figures(at: Outcome) -> dict[str, float]:
    game = at.game
    figures: dict[str, float] = {}
    if game.state_count == 1:
        figures |= dict(zip(game.plants.names, at.output[0].tolist(), strict=True))
    for kind, names, values in (("output", game.plants.names, at.output), ("price", game.markets.names, at.price)):
        if values.size <= _MOST_COLUMNS and (kind, game.state_count) != ("output", 1):
            labels = [", ".join((*game.state_key(state), name)) for state in range(game.state_count) for name in names]
            figures |= {f"{kind}[{label}]": value for label, value in zip(labels, values.ravel().tolist(), strict=True)}
    if len(game.firms.names) <= _MOST_COLUMNS:
        profits = at.accounts["profit"].tolist()
        figures |= {f"profit[{firm}]": profit for firm, profit in zip(game.firms.names, profits, strict=True)}
    return figures
