"""Formulas with min, max or abs, stated as smooth complementarity conditions.

max(u, v) is v + excess, with 0 <= excess ⊥ excess − (u − v). Its slope is share·u′ + (1 − share)·v′, with
0 <= share <= 1 ⊥ v − u, so that at the kink it may be anything between the two sides'.
"""

from functools import cache
from itertools import count
from typing import Any

import numpy as np

from cournot_pyomo.algebra.cells import Cells
from cournot_pyomo.algebra.expressions import Expression, expression
from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.algebra.formulas.program import KINKS, OPERATORS
from cournot_pyomo.arrays import Floats
from cournot_pyomo.market.model import Model, Outcome

_NEAR = 1e3  # tolerances from a kink, within which a solver's share is kept for the residual to judge


def smoothly(model: Model, formula: Formula, x: Expression, cells: Cells, name: str, subject: str) -> Expression:
    """A kinked formula of x, or the derivative of one, in those cells. `subject` says whose it is.

    The result is a variable, so that no condition is measured against the terms of a side that does not apply.
    """
    if not cells.count:
        return x.only(False)
    x = x if formula.is_finite_at_zero else x.beside_zero()
    excesses, shares = count(1), count(1)

    @cache
    def value(position: int) -> Any:
        kind, operands, number = formula.steps[position]
        parts = [value(operand) for operand in operands]
        if kind in KINKS:
            return _extreme(
                model, cells, f"{name}_excess_{next(excesses)}", subject, 1 if kind == "max" else -1, *parts
            )
        if kind == "choose":
            return share(*operands[:2]) * parts[2] + (1 - share(*operands[:2])) * parts[3]
        if kind in OPERATORS:
            return OPERATORS[kind](*parts)
        if operands:
            return parts[0] ** 0.5 if kind == "sqrt" else getattr(parts[0], kind)()
        return x if kind == "variable" else number

    @cache
    def share(u: int, v: int) -> Expression:
        return _share(model, cells, f"{name}_share_{next(shares)}", subject, expression(value(u)), expression(value(v)))

    result, body = model.variable(name, cells), expression(value(len(formula.steps) - 1))
    model.define(f"{name}_definition", result, body, f"{subject} must follow its formula")
    return result


def _extreme(model: Model, cells: Cells, name: str, subject: str, sign: int, u: Any, v: Any) -> Expression:
    base, other = (u, v) if isinstance(u, float) else (v, u)  # a constant side is never infinite
    excess, gap = model.variable(name, cells), (other - base) if sign > 0 else (base - other)
    model.complement(f"{name}_condition", excess, excess - gap, f"{subject} must take the right side of its kink")
    model.rules[name] = lambda at: np.maximum(at.value(gap), 0.0)
    return base + excess if sign > 0 else base - excess


def _share(model: Model, cells: Cells, name: str, subject: str, u: Expression, v: Expression) -> Expression:
    def rule(at: Outcome) -> Floats:
        evaluation, gap = at.evaluation(), at.value(u - v)
        near = np.abs(gap) <= _NEAR * at.slack * (evaluation.constant_size(u - v) + np.abs(at.value(u)))
        return np.where(near, np.clip(at.point.get(name, gap > 0), 0, 1), 1.0 * (gap > 0))

    share, words = model.variable(name, cells), f"{subject} may be between two slopes only at a kink"
    model.complement(f"{name}_condition", share, v - u, words, upper=expression(1.0))
    model.rules[name] = rule
    model.shares.append(name)
    return share
