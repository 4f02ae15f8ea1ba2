"""Giving each equation a variable of its own, or saying why the system is not square."""

from math import inf
from typing import Any

import numpy as np
from pyomo.core.expr.visitor import identify_variables
from scipy import sparse

from cournot_pyomo.errors import ModelError
from cournot_pyomo.pyomo_solvers.pairs import Pair


def unclaimed(pairs: list[Pair], used: list[Any]) -> dict[int, Any]:
    """By id, the variables that appear in some function but have no inequality pair."""
    claimed = {id(pair.variable) for pair in pairs if not pair.is_equation}
    return {id(variable): variable for variable in used if id(variable) not in claimed}


def match_variables(pairs: list[Pair], used: list[Any]) -> list[Any]:
    """The variable of each pair. An equation keeps the one it names if that is free to take."""
    free = unclaimed(pairs, used)
    variables = [free.pop(id(pair.variable), None) if pair.is_equation else pair.variable for pair in pairs]
    rows = [row for row, variable in enumerate(variables) if variable is None]
    if not rows and not free:
        return variables
    candidates = list(free.values())
    matched = _largest_matching([pairs[row] for row in rows], candidates)
    left_rows = [row for row, column in zip(rows, matched, strict=True) if column < 0]
    left_variables = [candidates[column] for column in sorted(set(range(len(candidates))) - set(matched))]
    if len(left_rows) != len(left_variables):
        raise _not_square([pairs[row].source for row in left_rows], left_variables)
    for row, column in zip(rows, matched, strict=True):
        variables[row] = candidates[column] if column >= 0 else left_variables.pop(0)
    return variables


def stated_limits(pairs: list[Pair]) -> list[Pair]:
    """The equations written beside a bounded variable."""
    return [
        pair
        for pair in pairs
        if pair.is_equation and not all(type(b) is float and abs(b) == inf for b in (pair.lower, pair.upper))
    ]


def _largest_matching(equations: list[Pair], variables: list[Any]) -> list[int]:
    from scipy.sparse.csgraph import maximum_bipartite_matching

    if not equations or not variables:
        return [-1] * len(equations)
    column_of = {id(variable): column for column, variable in enumerate(variables)}
    cells = [
        (row, column_of[id(variable)])
        for row, pair in enumerate(equations)
        for side in (pair.plus, pair.minus)
        for variable in identify_variables(side)
        if id(variable) in column_of
    ]
    rows, columns = np.array(cells, dtype=np.int32).reshape(-1, 2).T
    incidence = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(len(equations), len(variables)))
    return maximum_bipartite_matching(incidence, perm_type="column").tolist()


def _not_square(equations: list[Any], variables: list[Any]) -> ModelError:
    def listed(components: list[Any]) -> str:
        return ", ".join(c.name for c in components[:5]) + (", ..." if len(components) > 5 else "")

    surplus = len(variables) - len(equations)
    if surplus > 0:
        return ModelError(
            f"The system is not square: it has {surplus} more variable(s) than conditions. "
            f"No condition is left for {listed(variables)}. Add a condition, or fix the variable."
        )
    return ModelError(
        f"The system is not square: it has {-surplus} more condition(s) than variables. "
        f"No variable is left for {listed(equations)}. Deactivate the condition, or unfix a variable."
    )
