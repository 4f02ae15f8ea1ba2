"""Natural units for the variables and conditions of a problem.

Every size is derived from the problem's own numbers, so it changes with the caller's units and the scaled
problem does not. Sizes are powers of two, so scaling and unscaling are exact.
"""

from dataclasses import dataclass

import numpy as np

from cournot_pyomo.arrays import Floats
from cournot_pyomo.mcp.algebra.matrices import Matrix, entries, with_entries

_LEAST_PASSES = 2
_MOST_PASSES = 30
_EXPONENT_RANGE = 400


@dataclass(frozen=True)
class Units:
    condition: Floats
    variable: Floats


def natural_units(matrix: Matrix, constant: Floats, x: Floats, width: Floats) -> Units:
    """Units for F = matrix·x + constant near x, where each variable's bounds are `width` apart."""
    slopes = with_entries(matrix, np.abs(entries(matrix)))
    constant, x = np.abs(constant), np.abs(x)
    variable = _spread_sizes(slopes, constant, x, np.where(width > 0, width, np.inf))
    condition = constant + slopes @ variable
    return Units(_power_of_two(condition), _power_of_two(variable))


def _spread_sizes(slopes: Matrix, constant: Floats, x: Floats, width: Floats) -> Floats:
    """Pass sizes from the conditions that have a constant to their variables, and onward from those.

    A variable's size is the geometric mean of the changes that would move each of its conditions by its own
    size. Zero stands for a size that is not yet known.
    """
    present = entries(slopes) > 0
    pattern = with_entries(slopes, present.astype(float))
    links, logs = pattern.T, with_entries(slopes, _log(entries(slopes))).T
    terms = np.maximum(pattern @ np.ones(len(x)), 1)
    condition = np.where(constant > 0, constant + slopes @ x, 0.0) if constant.any() else slopes @ x
    reached = 0
    for done in range(1, _MOST_PASSES + 1):
        known = (condition > 0).astype(float)
        count = links @ known
        mean = np.exp((links @ _log(condition) - logs @ known) / np.maximum(count, 1))
        variable = np.where(count > 0, np.minimum(np.maximum(mean, x), width), 0.0)
        before, reached = reached, np.count_nonzero(count)
        if done >= _LEAST_PASSES and reached in (before, len(x)):
            break
        condition = np.maximum(constant, slopes @ variable / terms)
    return variable if reached == len(x) else _with_guesses(variable, x, width)


def _with_guesses(variable: Floats, x: Floats, width: Floats) -> Floats:
    known = variable > 0
    typical = np.median(variable[known]) if known.any() else 1.0
    return np.where(known, variable, np.where(x > 0, x, np.minimum(typical, width)))


def _log(values: Floats) -> Floats:
    return np.log(np.where(values > 0, values, 1.0))


def _power_of_two(sizes: Floats) -> Floats:
    exponents = np.frexp(sizes)[1]
    return np.ldexp(1.0, np.maximum(np.minimum(exponents, _EXPONENT_RANGE), -_EXPONENT_RANGE))
