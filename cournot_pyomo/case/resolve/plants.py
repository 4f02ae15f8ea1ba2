"""Owners, and production in every state."""

import numpy as np

from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.arrays import Floats
from cournot_pyomo.case.game import Firms, Plants
from cournot_pyomo.case.resolve.overrides import Grid, Overrides
from cournot_pyomo.tables.checks import checked_formula
from cournot_pyomo.tables.review import Review
from cournot_pyomo.tables.table import Table, Tables


def resolve_firms(tables: Tables) -> Firms:
    names = tables["plants"].owners.values
    conduct = np.ones(len(names))
    if "firms" in tables:
        conduct[tables.positions("firms", "firm")] = tables["firms"].numbers("conduct")
    return Firms(names, conduct)


def resolve_plants(tables: Tables, existing: Floats, grid: Grid, review: Review) -> Plants:
    """`existing` [N, P] is what is left of the root's capacity."""
    plants, supply = tables["plants"], Overrides(tables, "supply", grid, review)
    constant, slope, scale, power = (
        supply.apply(plants.numbers(name), name) for name in ("marginal_cost", "cost_slope", "cost_scale", "cost_power")
    )
    if not power.all():
        constant, slope = constant + np.where(power == 0, slope, 0.0), np.where(power == 0, 0.0, slope)
    if (power != 1).any():
        power = np.where(slope == 0, 1.0, power)
    availability = supply.apply(np.ones(len(plants)), "availability")
    formulas, formula = _formulas(plants, supply)
    return Plants(
        names=plants.names.values,
        firm=plants.owners.codes,
        marginal_cost=grid.full(constant),
        cost_slope=grid.full(slope),
        cost_scale=grid.full(scale),
        cost_power=grid.full(power),
        formulas=formulas,
        formula=grid.full(formula.astype(np.intp)),
        capacity=grid.full(_capacity(existing[grid.nodes], availability, grid)),
        availability=grid.full(availability),
    )


def _capacity(by_node: Floats, availability: Floats, grid: Grid) -> Floats:
    capacity = by_node[:1] if (by_node == by_node[0]).all() else by_node.repeat(grid.shape[1], axis=0)
    unlimited = np.isinf(by_node[0])
    if not availability[:, unlimited].all():
        return np.where(unlimited & (availability == 0), 0.0, capacity)
    return capacity


def _formulas(plants: Table, supply: Overrides) -> tuple[tuple[Formula, ...], Floats]:
    positions: dict[Formula, int] = {}

    def coded(table: Table, blank: float) -> Floats:
        labels = table.labels("cost_formula")
        formulas = (checked_formula(text, "q") for text in labels.values)
        return labels.spread((positions.setdefault(formula, len(positions)) for formula in formulas), blank)

    base = coded(plants, -1.0)
    changes = coded(supply.table, np.nan) if "cost_formula" in supply.table.columns else None
    return tuple(positions), supply.apply(base, "cost_formula", changes)
