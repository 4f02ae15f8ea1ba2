"""From a problem as it was given to the one that the methods solve, and back."""

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.scaling import Units
from cournot_pyomo.mcp.linear.problem import LinearProblem, merged


class Reduction:
    """The problem in natural units and without its fixed variables."""

    def __init__(self, given: LinearProblem, start: Floats, units: Units) -> None:
        self._start = start
        self.kept = np.flatnonzero(given.lower < given.upper)
        self.units = Units(units.condition[self.kept], units.variable[self.kept])
        self.problem = given.restricted(self.kept, start).scaled(self.units)
        self.start = start[self.kept] / self.units.variable

    def restored(self, x: Floats) -> Floats:
        return merged(self._start, self.kept, x * self.units.variable)
