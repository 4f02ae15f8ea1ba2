"""Taxes and emission limits, with one permit price for all firms."""

import numpy as np

from cournot_pyomo.arrays import Mask
from cournot_pyomo.model.axes import Cells
from cournot_pyomo.model.builder import Builder, Terms, everywhere, totals
from cournot_pyomo.model.timing import expected_next, from_parent, over_duration

_AXES = ("node", "cap")


def add_caps(builder: Builder, output: Terms) -> Terms:
    """[S, P] taxes and permits per unit of output."""
    structure = builder.structure
    cap, plant, caps = structure.emitter_cap, structure.emitter_plant, len(structure.on_path)
    rate = builder.parameter("emission_rate", Cells(("emitter",), everywhere(len(cap))), "caps.rate")
    all_caps = builder.by_state("cap", everywhere(caps))
    price = builder.parameter("tax", all_caps, "caps.tax")
    if structure.cap_limited.any():
        price = price + _add_limits(builder, totals(rate * output[:, plant], cap, caps))[structure.node_of_state]
    price = builder.expression("permit_price", all_caps, price)
    return totals(rate * price[:, cap], plant, output.shape[1])


def _add_limits(builder: Builder, emission_rate: Terms) -> Terms:
    """[N, C] the scarcity prices. On a path, each node's is the expected present value of its children's."""
    structure = builder.structure
    limited = Cells(_AXES, structure.cap_limited)
    on_path = Cells(_AXES, _with_ancestors(limited.where & structure.on_path, structure.parent))
    priced = Cells(_AXES, limited.where | on_path.where)
    scarcity = builder.variable("scarcity_price", priced)
    emissions = builder.expression("emissions", priced, over_duration(builder, emission_rate, priced.where))
    limit = builder.parameter("limit", limited, "caps.limit")

    cumulative = builder.variable("cumulative_emissions", on_path)
    words = "the emissions so far under cap {cap} must add up along the path"
    builder.definitions(
        "cumulative_definition", on_path, cumulative, from_parent(builder, cumulative) + emissions, words
    )
    inner = Cells(_AXES, on_path.where & ~limited.where)
    if inner.where.any():
        words = "the permit price of cap {cap} must equal its expected discounted next price"
        builder.definitions(
            "banking_condition", inner, scarcity, expected_next(builder, scarcity, on_path.where), words
        )

    counted = np.where(on_path.where, cumulative, emissions)
    parts = (terms[limited.where] for terms in (scarcity, limit, counted))
    builder.conditions(
        "cap_condition",
        limited,
        ((price >= 0, most - used >= 0) for price, most, used in zip(*parts, strict=True)),
        "emissions must stay within cap {cap}, and have a scarcity price only when it binds",
    )
    return scarcity


def _with_ancestors(marked: Mask, parent: np.ndarray) -> Mask:
    marked = marked.copy()
    for node, cap in np.argwhere(marked).tolist():
        while (node := parent[node]) >= 0 and not marked[node, cap]:
            marked[node, cap] = True
    return marked
