"""Noticing whether a model has changed in anything but its numbers."""

from operator import is_
from typing import Any

from pyomo.core import Constraint, Expression, Objective, Reals, Var
from pyomo.mpec import Complementarity

from cournot_pyomo.pyomo_solvers.pairs import active_data


class Snapshot:
    """What a model consisted of at one moment. Pyomo expressions are immutable, so identity is enough."""

    def __init__(self, model: Any) -> None:
        self._expressions = [getattr(condition, "_args", None) for condition in active_data(model, Complementarity)]
        for kind in (Constraint, Objective, Expression):
            self._expressions += [data.expr for data in active_data(model, kind)]
        # A Reference shows a variable under a second name, so each is counted once.
        variables = {id(variable): variable for variable in active_data(model, Var)}.values()
        self.fixed = [variable for variable in variables if variable.fixed]
        self.bounds = [v.bounds for v in variables if v._lb is not None or v._ub is not None or v._domain is not Reals]

    def same_conditions(self, other: "Snapshot") -> bool:
        return _identical(self._expressions, other._expressions)

    def same_problem(self, other: "Snapshot") -> bool:
        return self.same_conditions(other) and _identical(self.fixed, other.fixed)


def _identical(these: list[Any], those: list[Any]) -> bool:
    return len(these) == len(those) and all(map(is_, these, those))
