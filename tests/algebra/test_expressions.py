"""Each operation's values against NumPy, and its sparse Jacobian against differences of NumPy's values."""

import numpy as np
import pytest

from cournot_pyomo.algebra.cells import Axis, Cells
from cournot_pyomo.algebra.evaluation import Evaluation, derivatives
from cournot_pyomo.algebra.expressions import ABSENT, AFFINE, COLUMNS, CONSTANT, CURVED, ROWS, Parameter, Variable
from cournot_pyomo.algebra.formulas.formula import Formula
from cournot_pyomo.algebra.statement import Layout

SCATTERED = np.array([[1, 0, 1, 1], [0, 0, 1, 0], [1, 0, 0, 1]], dtype=bool)
#: Where y has cells. A pattern that is the same in every row or column is stored, and followed, only once.
PATTERNS = {"full": True, "columns": [True, False, True, True], "rows": [[True], [False], [True]], "cells": SCATTERED}
WEIGHTS = np.array([[2.0, -1, 0, 3], [0.5, 4, 1, -2], [1, 0, 2, 7]])
POWERS = np.array([2, 0.5, -1.5, 1])
COLUMN_INDEX, ROW_INDEX = np.array([3, -1, 0, 0, 2]), np.array([2, 2, -1, 0])
COLUMN_GROUP, ROW_GROUP = np.array([2, 0, 2, -1]), np.array([1, -1, 1])
PARENT = np.array([-1, 0, 0])


def picking(index, count):
    """The matrix whose row k has a 1 in column index[k], or is all 0."""
    return 1.0 * (index[:, None] == np.arange(count))


TAKE_COLUMNS, TAKE_ROWS, TAKE_PARENT = picking(COLUMN_INDEX, 4).T, picking(ROW_INDEX, 3), picking(PARENT, 3)
SUM_COLUMNS, SUM_ROWS = picking(COLUMN_GROUP, 3), picking(ROW_GROUP, 2).T


def of_present(function, y):
    """0 where y is absent. Where present it is never 0."""
    return np.where(y != 0, function(np.where(y != 0, y, 1.0)), 0.0)


# x is whole, y follows a pattern, and z has one row.
OPERATIONS = {
    "sum": (lambda x, y, z: 2 - x + y - z + WEIGHTS,) * 2,
    "product": (lambda x, y, z: WEIGHTS * x * y * z,) * 2,
    "square": (lambda x, y, z: (x + y) * (x + y),) * 2,
    "quotient": (lambda x, y, z: x / y + y / z, lambda x, y, z: x * of_present(np.reciprocal, y) + y / z),
    "power": (lambda x, y, z: y**POWERS, lambda x, y, z: of_present(lambda y: y**POWERS, y)),
    "variable power": (lambda x, y, z: x**y, lambda x, y, z: of_present(lambda y: x**y, y)),
    "exp": (lambda x, y, z: y.exp(), lambda x, y, z: of_present(np.exp, y)),
    "log": (lambda x, y, z: (x * y).log(), lambda x, y, z: of_present(np.log, x * y)),
    "floor": (lambda x, y, z: y.at_least(1.1), lambda x, y, z: of_present(lambda y: np.maximum(y, 1.1), y)),
    "formula": (
        lambda x, y, z: (y * z).through(Formula("3 + q*log(q) + sqrt(q)")),
        lambda x, y, z: of_present(lambda q: 3 + q * np.log(q) + np.sqrt(q), y * z),
    ),
    "only": (lambda x, y, z: (x * z + y).only(WEIGHTS > 0), lambda x, y, z: (x * z + y) * (WEIGHTS > 0)),
    "where": (lambda x, y, z: y.where(WEIGHTS > 0, x * z), lambda x, y, z: np.where(WEIGHTS > 0, y, x * z)),
    "take columns": (lambda x, y, z: (x * y).take(COLUMN_INDEX), lambda x, y, z: (x * y) @ TAKE_COLUMNS),
    "take rows": (lambda x, y, z: (x * y).take(ROW_INDEX, ROWS), lambda x, y, z: TAKE_ROWS @ (x * y)),
    "take from one row": (lambda x, y, z: y + z.take(PARENT, ROWS), lambda x, y, z: y + TAKE_PARENT @ (0 * x + z)),
    "sum columns": (lambda x, y, z: (y * z).sum_by(COLUMN_GROUP, 3), lambda x, y, z: (y * z) @ SUM_COLUMNS),
    "sum rows": (lambda x, y, z: (y * z).sum_by(ROW_GROUP, 2, ROWS), lambda x, y, z: SUM_ROWS @ (y * z)),
    "sum both ways": (
        lambda x, y, z: (x * y).sum_by(ROW_GROUP, 2, ROWS).sum_by(COLUMN_GROUP, 3) ** 2,
        lambda x, y, z: (SUM_ROWS @ (x * y) @ SUM_COLUMNS) ** 2,
    ),
    "sums inside a pattern": (
        lambda x, y, z: y * (x * y).sum_by(PARENT, 3, ROWS).sum_by(COLUMN_GROUP, 3).take(COLUMN_GROUP),
        lambda x, y, z: y * (TAKE_PARENT.T @ (x * y) @ SUM_COLUMNS @ SUM_COLUMNS.T),
    ),
}


def cells(rows, columns, where=True):
    return Cells.of(Axis("row", rows), Axis("column", columns), where)


def variables(pattern=True):
    return Variable("x", cells(3, 4)), Variable("y", cells(3, 4, pattern)), Variable("z", cells(1, 4))


@np.errstate(all="ignore")
def evaluated(expression, shape, layout, vector):
    point, whole = layout.point(vector), cells(*shape)
    at = Evaluation(lambda component: point[component.name])
    jacobian = layout.jacobian([(expression, whole, whole.numbering())], at, whole.count)
    return np.broadcast_to(at(expression), shape), jacobian.toarray()


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("operation", OPERATIONS)
def test_values_and_jacobian(operation, pattern):
    (stated, plain), symbols = OPERATIONS[operation], variables(PATTERNS[pattern])
    expression, layout = stated(*symbols), Layout(symbols)
    vector = np.random.default_rng(0).uniform(0.5, 2, layout.size)

    def expected(vector):
        return plain(**layout.point(vector))

    shape = expected(vector).shape
    values, jacobian = evaluated(expression, shape, layout, vector)
    steps = 1e-6 * np.eye(layout.size)
    slopes = np.column_stack([(expected(vector + step) - expected(vector - step)).ravel() / 2e-6 for step in steps])
    np.testing.assert_allclose(values, expected(vector), rtol=1e-13, equal_nan=False)
    np.testing.assert_allclose(jacobian, slopes, rtol=1e-7, atol=1e-8, equal_nan=False)

    foreseen = np.zeros(slopes.shape, dtype=bool)  # without a point
    for variable, found in derivatives(expression, cells(*shape), None):
        columns = np.broadcast_to(layout.numbers[variable.name], (3, 4))[found.i, found.j]
        foreseen[found.row * shape[1] + found.column, columns] = True
    assert foreseen[slopes != 0].all()
    assert operation == "floor" or not foreseen[slopes == 0].any()


@pytest.mark.parametrize("axis", [ROWS, COLUMNS], ids=["rows", "columns"])
def test_a_lone_cell_that_is_repeated_and_summed_counts_each_time(axis):
    """As for a variable of a case's only node, taken in each period and then summed over them."""
    x, thrice = Variable("x", cells(1, 1)), np.zeros(3, dtype=int)
    values, jacobian = evaluated(x.take(thrice, axis).sum_by(thrice, 1, axis), (1, 1), Layout([x]), np.array([2.0]))
    assert (values.item(), jacobian.item()) == (6, 3)


def test_a_sum_is_present_where_any_term_is_and_a_product_where_all_are():
    _, y, _ = variables(SCATTERED)
    assert ((y + WEIGHTS).present == SCATTERED | (WEIGHTS != 0)).all()
    assert ((y * WEIGHTS).present == SCATTERED & (WEIGHTS != 0)).all()
    assert (y.sum_by(COLUMN_GROUP, 3).present == (SCATTERED @ SUM_COLUMNS > 0)).all()
    assert (y.take(ROW_INDEX, ROWS).present == (TAKE_ROWS @ SCATTERED > 0)).all()


def test_what_is_present_nowhere_drops_out():
    x, y, _ = variables(SCATTERED)
    for nothing in (0 * x, y.only(~SCATTERED), y * ~SCATTERED, y.take(np.array([1, -1])), x.sum_by(np.full(4, -1), 2)):
        assert nothing is ABSENT
    assert ABSENT.exp() is ABSENT.through(Formula("q + 1")) is ABSENT.at_least(1) is x / ABSENT is ABSENT
    assert x + ABSENT is x


def test_a_parameter_of_zero_stays_present_since_it_may_be_edited():
    x, _, _ = variables()
    assert ((Parameter("p", cells(3, 4, SCATTERED), np.zeros((1, 1))) * x).present == SCATTERED).all()


def test_only_what_is_linear_is_called_affine():
    x, y, _ = variables()
    parameter = Parameter("p", cells(3, 4), WEIGHTS + 5)
    assert (parameter**2 * parameter.log()).degree == CONSTANT
    assert (parameter * x.take(COLUMN_GROUP) - y.only(SCATTERED) / parameter.exp()).degree == AFFINE
    for curved in (x * y, parameter / x, x**2, parameter**x, x.at_least(1), x + y.through(Formula("q*q"))):
        assert curved.degree == CURVED


@pytest.mark.parametrize(
    ("function", "slope"),
    [(lambda x: x * x**0.5, 0), (lambda x: x.through(Formula("q*q*log(q)")), 0), (lambda x: x**0.5, np.inf)],
)
def test_limits_at_zero(function, slope):
    x = Variable("x", cells(1, 1))
    values, jacobian = evaluated(function(x), (1, 1), Layout([x]), np.zeros(1))
    assert (values.item(), jacobian.item()) == pytest.approx((0, slope), abs=1e-50)
