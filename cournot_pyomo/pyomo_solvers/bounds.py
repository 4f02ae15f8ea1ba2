"""Upper bounds that are written as pairs of their own, read as the boxes that they are.

`x >= l ⊥ F + r >= 0` together with `r >= 0 ⊥ x <= u` says `l <= x <= u ⊥ F`, if r appears nowhere else. That is
the only form of a mutable bound that Pyomo's own transformations accept. As a box it is half the size, is better
conditioned, and keeps every iterate where F may be all that is defined.
"""

from collections.abc import Container
from math import inf
from typing import Any

from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import quicksum
from pyomo.core.base.var import VarData

from cournot_pyomo.pyomo_solvers.operations import is_sum
from cournot_pyomo.pyomo_solvers.pairs import Pair


def as_boxes(
    pairs: list[Pair], fixing_wins: bool, needed: Container[int] = ()
) -> tuple[list[Pair], dict[int, tuple[Any, Any]]]:
    """The pairs with such bounds folded in, and by id each multiplier so removed, beside its variable.

    `needed` holds the ids of multipliers that do appear elsewhere. If `fixing_wins`, a fixed variable has no bound.
    """
    bounds = {id(pair.variable): pair for pair in pairs if _is_bound(pair) and id(pair.variable) not in needed}
    removed = {key: (bound.variable, bound.minus) for key, bound in bounds.items() if fixing_wins and bound.minus.fixed}
    boxes = []
    for pair in pairs if bounds else ():
        last = pair.plus.arg(pair.plus.nargs() - 1) if is_sum(pair.plus) else None
        bound = bounds.get(id(last))
        if bound and bound.minus is pair.variable and not pair.is_equation and _is(pair.upper, inf):
            removed[id(last)] = last, pair.variable
            pair = pair._replace(upper=bound.plus, plus=quicksum(pair.plus.args[:-1]))
        boxes.append(pair)
    return ([pair for pair in boxes if id(pair.variable) not in removed] if removed else pairs), removed


def _is_bound(pair: Pair) -> bool:
    if pair.is_equation or not isinstance(pair.minus, VarData) or pair.minus is pair.variable:
        return False
    constant = type(pair.plus) in native_numeric_types or not pair.plus.is_potentially_variable()
    unrestricted = pair.variable.is_continuous() and pair.variable.bounds in ((None, None), (0, None))
    return constant and unrestricted and _is(pair.lower, 0) and _is(pair.upper, inf)


def _is(bound: Any, number: float) -> bool:
    return type(bound) in native_numeric_types and bound == number
