"""The marginal cost of production."""

import numpy as np

from cournot_pyomo.model.builder import Builder, Terms, everywhere, only
from cournot_pyomo.model.formulas import written_out


def add_production(builder: Builder, output: Terms) -> Terms:
    """[S, P] marginal_cost + cost_slope·(q/cost_scale)^cost_power, plus the cost formula's derivative."""
    structure = builder.structure
    sloped, powered = structure.sloped, structure.powered
    base, slope, scale, power = (
        builder.parameter(name, builder.by_state("plant", where), f"plants.{name}")
        for name, where in (
            ("marginal_cost", everywhere(len(sloped))),
            ("cost_slope", sloped),
            ("cost_scale", sloped),
            ("cost_power", powered),
        )
    )
    cost = base + only(sloped & ~powered, lambda k, q, q0: k * q / q0, slope, output, scale)
    cost += only(powered, lambda k, q, q0, e: k * (q / q0) ** e, slope, output, scale, power)
    for state, plant in np.argwhere(structure.cost_formula >= 0):
        formula = structure.cost_formulas[structure.cost_formula[state, plant]]
        cost[state, plant] = cost[state, plant] + written_out(formula.derivative, output[state, plant])
    return cost
