"""How far two answers to the same problem are apart."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.economics.accounts import firm_accounts
from cournot_pyomo.economics.position import Position
from cournot_pyomo.model.axes import Cells
from cournot_pyomo.pyomo_solvers.compiled import System


class Difference(NamedTuple):
    result: str
    largest: float
    relative: float  # to the size of figures of that kind
    where: str


def market_differences(one: Position, other: Position) -> Iterator[Difference]:
    game = one.game
    accounts = firm_accounts(one), firm_accounts(other)
    quantity, price = one.quantity.max(), np.abs(one.price).max()
    permit_scale = price / np.abs(game.caps.rate).max(initial=1e-300) if game.caps.rate.any() else 0.0
    figures = [
        ("prices", ("state", "market"), one.price, other.price, price),
        ("quantities", ("state", "market"), one.quantity, other.quantity, quantity),
        ("output", ("state", "plant"), one.output, other.output, quantity),
        ("sales", ("state", "route"), one.sales, other.sales, quantity),
        ("profits", ("firm",), accounts[0]["profit"], accounts[1]["profit"], np.abs(accounts[0]["revenue"]).max()),
    ]
    if game.investment.allowed.any():
        figures.append(("investment", ("node", "plant"), one.investment, other.investment, quantity))
    if game.caps.names:
        figures.append(("permit prices", ("state", "cap"), one.permit_price, other.permit_price, permit_scale))
    for name, axes, these, those, size in figures:
        gaps = np.abs(these - those)
        worst = np.arange(gaps.size).reshape(gaps.shape) == gaps.argmax()
        size = max(size, np.abs(these).max(), np.abs(those).max())
        where = ", ".join(Cells(axes, worst).names(game, 0).values())
        yield Difference(name, float(gaps.max()), float(gaps.max() / size) if size else 0.0, where)


def variable_differences(system: System, one: Floats, other: Floats) -> Iterator[Difference]:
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
