"""The scale-free measure by which every solver's answer is judged.

A point solves `lower <= x <= upper  ⊥  F(x)` when each F_i is zero, or is positive with x_i exactly at its
lower bound, or negative with x_i exactly at its upper bound. What is left of F_i is divided by the size of
the terms that make it up, so no change of units in any variable or condition changes the verdict.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cournot_pyomo.arrays import Floats, Indices, Mask

# Terms may cancel, but a condition is never measured against more than this many times what the problem's
# constants can account for. Otherwise a point far enough out would "solve" an infeasible system.
_CANCELLATION = 1e3
_PASSES = 4
_GROWTH = 1.1
_NEARLY = 1e3
_EPSILON = float(np.finfo(float).eps)
_SMALLEST = float(np.finfo(float).tiny)


@dataclass(frozen=True)
class Linearisation:
    """F and its Jacobian (dense or sparse) at x.

    `constant` is the total size, in each condition, of the terms that are not proportional to x: |q| for
    F = Mx + q. Give it where it is known, since the estimate |F − Jx| loses digits far from the origin.
    """

    x: Floats
    value: Floats
    jacobian: Any
    constant: Floats | None = None

    def residuals(self, lower: Floats, upper: Floats) -> Floats:
        """Each condition's relative violation: 0 at a solution, infinite where F is undefined."""
        x, value = self.x, self.value
        excused = ((x == lower) & (value >= 0)) | ((x == upper) & (value <= 0)) | (lower == upper)
        with np.errstate(all="ignore"):
            miss = np.where(excused, 0.0, np.abs(value))
            # A condition lost in the rounding of its own terms has not been shown to hold.
            rounding = _EPSILON * self._proportional
            miss += np.where(excused & ((np.abs(value) > rounding) | (lower == upper)), 0.0, rounding)
            relative = np.where(self._is_unmendable(miss), 0.0, miss / self.condition_size)
        outside = (x < lower) | (x > upper)
        relative[outside] = np.maximum(relative[outside], 1.0)
        relative[np.isnan(relative) | ~np.isfinite(x)] = np.inf
        return relative

    def residual(self, lower: Floats, upper: Floats) -> float:
        return float(self.residuals(lower, upper).max(initial=0.0))

    def natural_residual(self, lower: Floats, upper: Floats) -> float:
        """The papers' measure, max |mid(x − lower, x − upper, F)|, in the problem's own units."""
        return float(np.abs(np.clip(self.value, self.x - upper, self.x - lower)).max(initial=0.0))

    def has_drifted(self, before: "Linearisation", lower: Floats, upper: Floats, tolerance: float) -> bool:
        """Whether the step from `before` nears the tolerance only by making the terms larger.

        Prices that grow without limit make the numeraire negligible: the residual fades while the misses grow.
        """
        if not np.abs(self.x).max(initial=0.0) > _GROWTH * np.abs(before.x).max(initial=0.0):
            return False
        if not self.natural_residual(lower, upper) > before.natural_residual(lower, upper):
            return False
        return before.residual(lower, upper) / _NEARLY < self.residual(lower, upper) <= _NEARLY * tolerance

    def settled(self, lower: Floats, upper: Floats, negligible: float) -> Floats:
        """x, with each value put on a bound or on zero when that changes no condition by `negligible`.

        The effect is judged to first order, so evaluate and measure the returned point afresh.
        """
        reach = negligible * np.where(np.isfinite(self.variable_size), self.variable_size, 0.0)
        x = np.where(np.abs(self.x) <= reach, 0.0, self.x)
        x = np.where(np.abs(upper - x) <= reach, upper, x)
        return np.where(np.abs(x - lower) <= reach, lower, x)

    @cached_property
    def condition_size(self) -> Floats:
        """What each condition is measured against; 0 where nothing gives it a size."""
        rows, columns, slopes = self._slopes
        size = np.where(self.constant_size > 0, self.constant_size + self._proportional, np.inf)
        # A condition such as "total = Σ parts" may hold with every term zero. It borrows its size from the
        # conditions that its variables also appear in.
        for _ in range(_PASSES):
            unknown = np.isinf(size)
            if not unknown.any():
                break
            units = self._least(columns, size[rows] / slopes)
            borrowed = self._least(rows, slopes * units[columns])
            size = np.where(unknown, np.maximum(borrowed, self._proportional), size)
        return self._without_cancellation(np.where(np.isinf(size), self._proportional, size))

    @cached_property
    def variable_size(self) -> Floats:
        """The least change in each variable that moves some condition by its whole size; may be infinite."""
        rows, columns, slopes = self._slopes
        size = np.where(self.condition_size > 0, self.condition_size, np.inf)
        return self._least(columns, size[rows] / slopes)

    def _is_unmendable(self, miss: Floats) -> Mask:
        """Whether a miss is zero, or only a change too small for floating point to hold would remove it."""
        if not ((miss > 0) & (miss < _SMALLEST / _EPSILON)).any():
            return miss == 0
        rows, _, slopes = self._slopes
        return miss <= _SMALLEST * np.minimum(self._greatest(rows, slopes), 1 / _EPSILON)

    def _without_cancellation(self, size: Floats) -> Floats:
        rows, columns, slopes = self._slopes
        explained = self.constant_size
        for _ in range(_PASSES):
            if (size <= _CANCELLATION * explained).all():
                return size
            units = self._greatest(columns, explained[rows] / slopes)
            explained = np.maximum(explained, self._greatest(rows, slopes * units[columns]))
        return np.where(explained > 0, np.minimum(size, _CANCELLATION * explained), size)

    @cached_property
    def _entries(self) -> tuple[Indices, Indices, Floats]:
        if isinstance(self.jacobian, np.ndarray):
            rows, columns = np.nonzero(self.jacobian)
            values = self.jacobian[rows, columns]
        else:
            matrix = self.jacobian.tocsr()
            rows = np.repeat(np.arange(len(self.x)), np.diff(matrix.indptr))
            columns, values = matrix.indices.astype(np.intp), matrix.data
        usable = np.isfinite(values) & (np.abs(values) > 1e-150)
        return (rows, columns, values) if usable.all() else (rows[usable], columns[usable], values[usable])

    @cached_property
    def _slopes(self) -> tuple[Indices, Indices, Floats]:
        rows, columns, values = self._entries
        return rows, columns, np.abs(values)

    @cached_property
    def _proportional(self) -> Floats:
        rows, columns, slopes = self._slopes
        return np.bincount(rows, slopes * np.abs(self.x)[columns], len(self.x)).astype(float, copy=False)

    @cached_property
    def constant_size(self) -> Floats:
        """`constant` or its estimate, which is 0 where rounding hides it."""
        constant = self.constant
        if constant is None:
            rows, columns, values = self._entries
            constant = np.abs(self.value - np.bincount(rows, values * self.x[columns], len(self.x)))
            constant[constant <= 16 * _EPSILON * self._proportional] = 0.0
        return np.where(np.isfinite(constant), constant, 0.0)

    def _least(self, group: Indices, values: Floats) -> Floats:
        least = np.full(len(self.x), np.inf)
        np.minimum.at(least, group, values)
        return least

    def _greatest(self, group: Indices, values: Floats) -> Floats:
        greatest = np.zeros(len(self.x))
        np.maximum.at(greatest, group, values)
        return greatest
