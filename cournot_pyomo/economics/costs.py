"""Production costs at given outputs. Every array is [state, plant]."""

from collections.abc import Callable

import numpy as np

from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Floats, Mask
from cournot_pyomo.case.game import Plants

#: Stands in for zero where a formula such as q·log(q) has a limit there but no value.
ALMOST_ZERO = 1e-60


@np.errstate(all="ignore")
def marginal_costs(plants: Plants, output: Floats) -> Floats:
    cost = plants.marginal_cost + plants.cost_slope * (output / plants.cost_scale) ** plants.cost_power
    return _with_formulas(cost, plants, output, lambda formula: formula.derivative)


@np.errstate(all="ignore")
def production_costs(plants: Plants, output: Floats) -> Floats:
    power = plants.cost_power + 1
    rising = plants.cost_slope * plants.cost_scale * (output / plants.cost_scale) ** power / power
    return _with_formulas(plants.marginal_cost * output + rising, plants, output, lambda formula: formula)


@np.errstate(all="ignore")
def beyond_a_pole(plants: Plants, output: Floats) -> Mask:
    """Where a cost formula such as q/(10 − q) passes through infinity on the way to this output."""
    beyond = np.zeros(output.shape, dtype=bool)
    for number, formula in enumerate(plants.formulas):
        cells = (plants.formula == number) & (output > 0)
        beyond[cells] = formula.has_pole_between(np.float64(ALMOST_ZERO), output[cells])
    return beyond


def _with_formulas(cost: Floats, plants: Plants, output: Floats, form: Callable[[Formula], Formula]) -> Floats:
    for number, formula in enumerate(plants.formulas):
        cells = plants.formula == number
        values = form(formula)(output[cells])
        cost[cells] += np.where(np.isnan(values) & (output[cells] == 0), form(formula)(np.float64(ALMOST_ZERO)), values)
    return cost
