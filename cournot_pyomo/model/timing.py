"""Durations and the links between nodes, as parameters that several parts of the model share."""

import numpy as np

from cournot_pyomo.arrays import Mask
from cournot_pyomo.model.axes import Cells
from cournot_pyomo.model.builder import Builder, Terms, everywhere, only, totals_by_row


def over_duration(builder: Builder, rates: Terms, where: Mask) -> Terms:
    """[N, ·] each node's sum of duration × rate, for the [N, ·] cells in `where`."""
    structure = builder.structure
    duration = builder.parameter("duration", Cells(("state",), everywhere(structure.state_count)), "states.duration")
    present = where[structure.node_of_state] & np.frompyfunc(lambda rate: type(rate) is not int, 1, 1)(rates).astype(
        bool
    )
    amounts = only(present, np.multiply, duration[:, None], rates)
    return totals_by_row(amounts, structure.node_of_state, len(structure.parent))


def expected_next(builder: Builder, values: Terms, where: Mask) -> Terms:
    """[N, ·] the children's values in `where`, weighted by probability and discounted to each node."""
    parent = builder.structure.parent
    worth = builder.parameter("worth_to_parent", Cells(("node",), parent >= 0), "tree.worth_to_parent")
    return totals_by_row(only(where & (parent >= 0)[:, None], np.multiply, worth[:, None], values), parent, len(parent))


def from_parent(builder: Builder, values: Terms) -> Terms:
    """[N, ·] each node's parent's values, and 0 at the root."""
    parent = builder.structure.parent
    return np.where((parent >= 0)[:, None], values[parent], 0)
