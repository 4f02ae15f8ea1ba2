"""A model's conditions as a system, and the way between its vectors and outcomes."""

import numpy as np

from cournot_pyomo.algebra.direct import DirectSystem
from cournot_pyomo.algebra.statement import Point
from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.catalogue import refuse_oversize
from cournot_pyomo.market.model import SLACK, Model, Outcome


class MarketSystem(DirectSystem):
    """`held` gives the choices that are fixed, with NaN for those that are free."""

    def __init__(self, model: Model, tolerance: float = SLACK, held: Point | None = None) -> None:
        refuse_oversize(model)
        super().__init__(model, held)
        self.model, self.held, self._tolerance = model, held or {}, tolerance

    def at(self, point: Point) -> Outcome:
        return self.model.at(point, max(self._tolerance, SLACK))

    def outcome(self, x: Floats) -> Outcome:
        """What follows from the decisions and permit prices in x. Its totals and rents are worked out afresh."""
        return self.at({name: values + 0.0 for name, values in self.model.independent(self.layout.point(x)).items()})

    def start(self, point: Point) -> Floats:
        """A vector within the bounds, with every total and rent that the point implies."""
        x = self.at(point).vector()
        inside = self.clip(x)
        return x if np.array_equal(x, inside) else self.clip(self.outcome(inside).vector())

    def without_rounding(self, point: Point) -> Floats:
        """The vector for a point that may carry rounding: as it is, or with its near-zeros made zero."""
        x = self.at(point).vector()
        cleaned = self.outcome(self.linearise(x).settled(self.lower, self.upper, self._tolerance))
        return min(x, cleaned.vector(), key=self.residual)
