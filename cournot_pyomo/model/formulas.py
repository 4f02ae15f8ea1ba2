"""A user's formula as a Pyomo expression."""

from typing import Any

import numpy as np
import pyomo.core as pyo

from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.economics.costs import ALMOST_ZERO


@np.errstate(all="ignore")
def at_zero(formula: Formula) -> float:
    return float(formula(np.float64(0.0)))


def written_out(formula: Formula, variable: Any, *, avoid_zero: bool = False) -> Any:
    """Where the formula has only a limit at zero, it is evaluated just beside it."""
    return formula(variable + ALMOST_ZERO if avoid_zero or np.isnan(at_zero(formula)) else variable, pyo)
