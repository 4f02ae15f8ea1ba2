"""Plants' capacities and the rents that they earn."""

from typing import NamedTuple

import numpy as np

from cournot_pyomo.model.builder import Builder, Terms, only


class Capacity(NamedTuple):
    rent: Terms  # [S, P]
    earnings: Terms  # [S, P] of one unit of built capacity, per unit of duration
    ceiling: Terms  # [S, P] where capacity is simply an upper bound on the plant's one route


def add_capacity(builder: Builder, output: Terms, built: Terms) -> Capacity:
    """A rent needs a variable only where something else depends on it; elsewhere a bound does the same job."""
    structure = builder.structure
    limited = builder.by_state("plant", structure.plant_limited)
    capacity = builder.parameter("capacity", limited, "plants.capacity")
    availability = builder.parameter("availability", limited, "plants.availability")
    expands = structure.has_built[structure.node_of_state] if structure.has_built.any() else np.zeros(1, dtype=bool)
    bounds_compete = np.bincount(structure.route_plant, 1 + structure.route_limited) > 1
    rented = builder.by_state("plant", limited.where & (bounds_compete | expands))
    rent = builder.variable("capacity_rent", rented)
    available = only(limited.where, lambda share, old, new: share * (old + new), availability, capacity, built)
    builder.conditions(
        "capacity_condition",
        rented,
        (
            (r >= 0, most - used >= 0)
            for r, most, used in zip(*(t[rented.where] for t in (rent, available, output)), strict=True)
        ),
        "plant {plant} must stay within its capacity, and earn a rent only when that is used up",
    )
    return Capacity(rent, only(expands, np.multiply, availability, rent), np.where(rented.where, 0, available))
