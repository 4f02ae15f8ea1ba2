"""A Pyomo model as a square complementarity problem on arrays. The model itself is only ever read."""

from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_numeric_types
from pyomo.core import Reals

from cournot_pyomo.arrays import Floats
from cournot_pyomo.collector import collector_paused
from cournot_pyomo.errors import ModelError
from cournot_pyomo.pyomo_solvers.evaluator import Evaluator
from cournot_pyomo.pyomo_solvers.matching import match_variables, stated_limits, unclaimed
from cournot_pyomo.pyomo_solvers.pairs import Pair, Pairs
from cournot_pyomo.pyomo_solvers.shapes import Terms, UnsupportedExpression
from cournot_pyomo.residual import Linearisation


class System:
    """`lower <= x <= upper  ⊥  F(x)`, where row k is `pairs[k]` and x[k] is `variables[k]`.

    `domain` holds the variables' own bounds. An answer must respect them, but they are no part of any pair.
    After a change of numbers in the model call `refresh`; after any other change, make a new System.
    """

    def __init__(self, model: Any) -> None:
        with collector_paused():
            self.model = model
            self.pairs, terms = _pairs_and_terms(model)
            self.variables = match_variables(self.pairs, list(terms.variables.values()))
            self._evaluator = Evaluator(terms, self.variables)
            self._box = _Bounds([_UNBOUNDED if pair.is_equation else pair for pair in self.pairs])
            column_of = {id(variable): column for column, variable in enumerate(self.variables)}
            limited = [pair for pair in stated_limits(self.pairs) if id(pair.variable) in column_of]
            self._limited_columns = [column_of[id(pair.variable)] for pair in limited]
            self._limits = _Bounds(limited)
            self._slack_columns = np.flatnonzero([pair.defines_slack for pair in self.pairs]) - 1
            self.refresh()

    def __len__(self) -> int:
        return len(self.pairs)

    @property
    def is_linear(self) -> bool:
        return self._evaluator.is_linear

    def refresh(self) -> None:
        """Take up the model's current parameters, fixed values and bounds."""
        self._evaluator.read_parameters()
        self._last: Linearisation | None = None
        self.lower, self.upper = self._box.values()
        self.domain = self._own_bounds()
        empty = np.maximum(self.lower, self.domain[0]) > np.minimum(self.upper, self.domain[1])
        if empty.any():
            name = self.variables[int(empty.argmax())].name
            raise ModelError(f"The bounds on {name} leave it no value: its lower bound exceeds its upper. Mend them.")

    def function(self, x: Floats) -> Floats:
        return self._evaluator.function(x)

    def linearise(self, x: Floats) -> Linearisation:
        if self._last is None or not np.array_equal(self._last.x, x):
            self._last = self._evaluator.linearise(np.array(x, dtype=float))
        return self._last

    def residuals(self, x: Floats) -> Floats:
        """Each condition's scale-free violation; at least 1 where its variable is outside its own bounds."""
        residuals = self.linearise(x).residuals(self.lower, self.upper)
        return np.where((x < self.domain[0]) | (x > self.domain[1]), np.maximum(residuals, 1.0), residuals)

    def residual(self, x: Floats) -> float:
        return float(self.residuals(x).max(initial=0.0))

    def clip(self, x: Floats) -> Floats:
        return np.clip(np.clip(x, self.lower, self.upper), *self.domain)

    def settled(self, x: Floats, negligible: float) -> Floats:
        """x with what is negligibly far from zero or from a bound put exactly there."""
        return self.clip(self.linearise(x).settled(self.lower, self.upper, negligible))

    def condition_name(self, row: int) -> str:
        return self.pairs[row].source.name

    def own_bound_hints(self, x: Floats, tolerance: float) -> list[str]:
        """Advice for the usual mistake of declaring a bound on the variable instead of in its pair."""
        blocked = ((x == self.domain[0]) & (x > self.lower)) | ((x == self.domain[1]) & (x < self.upper))
        return [
            f"{self.variables[column].name} is held by its own bound, which is not part of its pair: "
            "write complements(inequality(lower, x, upper), F) if the bound may bind."
            for column in np.flatnonzero(blocked & (self.residuals(x) > tolerance))[:1]
        ]

    def values(self) -> Floats:
        """The variables' values, with 0 for those that have none."""
        values = np.array([variable.value for variable in self.variables], dtype=float)
        return np.where(np.isfinite(values), values, 0.0)

    def current_point(self) -> Floats:
        return self.with_slacks(self.clip(self.values()))

    def with_slacks(self, x: Floats) -> Floats:
        """x with each slack, which stands in for a side that is not a lone variable, set to that side."""
        slacks = self._slack_columns
        if not len(slacks):
            return x
        filled = x.copy()
        filled[slacks] += np.nan_to_num(self.function(x)[slacks + 1], nan=0.0, posinf=0.0, neginf=0.0)
        return self.clip(filled)

    def load(self, x: Floats) -> None:
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            variable.set_value(value, skip_validation=True)

    def _own_bounds(self) -> tuple[Floats, Floats]:
        low, high = np.full(len(self), -np.inf), np.full(len(self), np.inf)
        for column, variable in enumerate(self.variables):
            # The public `bounds` costs twenty times as much, and most variables have none.
            if variable._lb is None and variable._ub is None and variable._domain is Reals:
                continue
            if not variable.is_continuous():
                raise ModelError(f"{variable.name} is an integer variable. Fix it, or give it a continuous domain.")
            least, most = variable.bounds
            low[column], high[column] = -np.inf if least is None else least, np.inf if most is None else most
        stated_low, stated_high = self._limits.values()
        np.maximum.at(low, self._limited_columns, stated_low)
        np.minimum.at(high, self._limited_columns, stated_high)
        return low, high


_UNBOUNDED = Pair(None, None, -np.inf, np.inf, 0, 0)


class _Bounds:
    """The lower and upper bounds of some pairs, which may hold mutable Params."""

    def __init__(self, pairs: list[Pair]) -> None:
        bounds = [pair.lower for pair in pairs] + [pair.upper for pair in pairs]
        self._values = np.array([b if type(b) in native_numeric_types else np.nan for b in bounds], dtype=float)
        self._mutable = np.flatnonzero(np.isnan(self._values))
        terms = Terms([bounds[k] for k in self._mutable.tolist()], [0] * len(self._mutable))
        for variable in terms.variables.values():
            raise ModelError(
                f"The variable {variable.name} is used as a bound of inequality(lower, x, upper). "
                "Write that bound as a pair of its own, with a multiplier."
            )
        self._evaluator = Evaluator(terms, [])
        self._pairs = pairs

    def values(self) -> tuple[Floats, Floats]:
        values = self._values.copy()
        self._evaluator.read_parameters()
        values[self._mutable] = self._evaluator.function(np.empty(0))
        if np.isnan(values).any():
            source = self._pairs[int(np.isnan(values).argmax()) % len(self._pairs)].source
            raise ModelError(f"A bound in {source.name} is not a number. Check its parameters.")
        return values[: len(self._pairs)], values[len(self._pairs) :]


def _pairs_and_terms(model: Any) -> tuple[list[Pair], Terms]:
    found = Pairs(model)
    pairs, terms = found.kept, _terms(found.kept)
    if found.spare:
        free = unclaimed(pairs, list(terms.variables.values()))
        surplus = len(free) - sum(pair.is_equation for pair in pairs)
        needed = [pair for pair in found.spare if id(pair.variable) in free][: max(surplus, 0)]
        pairs = pairs + needed + [pair for pair in found.spare if id(pair.variable) not in free]
        terms = _terms(pairs)
    return pairs, terms


def _terms(pairs: list[Pair]) -> Terms:
    try:
        return Terms([pair.plus for pair in pairs], [pair.minus for pair in pairs])
    except UnsupportedExpression as error:
        raise ModelError(
            f"{pairs[error.row].source.name} uses {str(error.expression)[:80]}, which cannot be differentiated. "
            "Write it with Pyomo's arithmetic and smooth functions."
        ) from None
