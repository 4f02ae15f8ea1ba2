"""How far two answers to the same problem are apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.feature import Compared
from cournot_pyomo.market.model import Outcome
from cournot_pyomo.market.results import COMPARED
from cournot_pyomo.pyomo_solvers.compiled import CompiledModel

_CHECKED = (
    *(compared for compared in COMPARED if compared.scale),
    Compared("sales", ("state", "route"), lambda at: at.sales, scale=lambda at: at.quantity.max()),
    Compared(
        "profits",
        ("firm",),
        lambda at: at.accounts["profit"][None],
        scale=lambda at: np.abs(at.accounts["revenue"]).max(),
    ),
)


class Difference(NamedTuple):
    result: str
    largest: float
    relative: float  # to the size of figures of that kind
    where: str


def market_differences(one: Outcome, other: Outcome) -> Iterator[Difference]:
    for compared in _CHECKED:
        these, those = compared.values(one), compared.values(other)
        if compared.scale and not np.isnan(these).all():
            gaps = np.nan_to_num(np.abs(these - those))
            size = max(compared.scale(one), np.nanmax(np.abs(these)), np.nanmax(np.abs(those)))
            where = ", ".join(one.game.cells(*compared.axes).names(*divmod(int(gaps.argmax()), gaps.shape[1])).values())
            name = compared.name.replace("_", " ")
            yield Difference(name, float(gaps.max()), float(gaps.max() / size) if size else 0.0, where)


def variable_differences(system: CompiledModel, one: Floats, other: Floats) -> Iterator[Difference]:
    """One for each Var component."""
    columns: dict[str, list[int]] = {}
    for column, variable in enumerate(system.variables):
        if variable.parent_block() is not None:
            columns.setdefault(variable.parent_component().name, []).append(column)
    natural = np.nan_to_num(system.linearise(one).variable_size, posinf=0.0)
    size, gaps = np.max([np.abs(one), np.abs(other), natural], axis=0), np.abs(one - other)
    for name, own in columns.items():
        worst = own[int(gaps[own].argmax())]
        relative = gaps[worst] / size[own].max() if gaps[worst] else 0.0
        yield Difference(name, float(gaps[worst]), float(relative), system.variables[worst].name)
