"""The scale-free residual, which judges every answer."""

import numpy as np
import pytest
from scipy import sparse

from cournot_pyomo.residual import Linearisation, Slopes

DUOPOLY, MARGINS = np.array([[2.0, 1], [1, 2]]), np.array([-90.0, -80])


def at(x, matrix, offset):
    x = np.array(x, dtype=float)
    return Linearisation(x, matrix @ x + offset, matrix)


def residual(point, lower=0.0, upper=np.inf):
    return point.residual(np.full(len(point.x), lower), np.full(len(point.x), upper))


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_it_is_the_violation_over_the_size_of_the_terms(form):
    assert residual(at([30, 30], form(DUOPOLY), MARGINS)) == pytest.approx(10 / (60 + 30 + 80), rel=1e-9)
    assert residual(at([100 / 3, 70 / 3], form(DUOPOLY), MARGINS)) < 1e-15


def test_units_do_not_change_it():
    rows, columns = np.array([1e-9, 1e7]), np.array([1e9, 1e-4])
    scaled = at(np.array([30, 20]) / columns, rows[:, None] * DUOPOLY * columns, rows * MARGINS)
    assert residual(scaled) == pytest.approx(residual(at([30, 20], DUOPOLY, MARGINS)))


def test_only_a_value_exactly_on_its_bound_excuses_a_condition():
    assert residual(at([0], np.eye(1), [1])) == 0
    assert residual(at([1e-30], np.eye(1), [1])) == pytest.approx(1)
    assert residual(at([2], np.eye(1), [-5]), upper=2) == 0
    assert residual(at([5], np.eye(1), [-5]), upper=2) >= 1


def test_an_infinite_condition_holds_only_at_its_bound():
    def infinite_at(x):
        return Linearisation(np.array([x]), np.array([np.inf]), np.array([[-np.inf]]))

    assert residual(infinite_at(0.0)) == 0
    assert residual(infinite_at(1.0)) == np.inf


def test_a_total_of_zeros_borrows_its_size():
    matrix = np.array([[0.0, 1], [-1, 1]])
    point = at([0, 1e-17], matrix, [5, 0])
    assert point.residual(np.array([0, -np.inf]), np.full(2, np.inf)) < 1e-15


@pytest.mark.parametrize("distance", [1e6, 1e12, 1e18])
def test_a_point_far_out_does_not_solve_contradictory_equations(distance):
    matrix, offset, x = np.array([[1.0, -1], [1, -1]]), np.array([1.0, 2]), np.full(2, distance)
    assert residual(Linearisation(x, matrix @ x + offset, matrix, offset), -np.inf) > 1e-4


def test_settling_makes_only_negligible_values_exact():
    point = at([1e-14, 1e-3, 2 - 1e-14], np.eye(3), [1, 1, -5])
    assert point.settled(np.zeros(3), np.full(3, 2.0), 1e-12).tolist() == [0, 1e-3, 2]


@pytest.mark.parametrize("density", [0.01, 0.6])
def test_slopes_in_blocks_match_dense_arithmetic(density, monkeypatch):
    monkeypatch.setattr("cournot_pyomo.residual._BLOCK", 100)
    random = np.random.default_rng(0)
    matrix = random.normal(size=(200, 200)) * (random.random((200, 200)) < density)
    x, sizes, wanted = random.normal(size=200), np.abs(matrix), np.arange(200) > 150
    matrix[7, 3], sizes[7, 3] = np.inf, 0.0
    slopes = Slopes(sparse.csr_array(matrix))
    assert slopes.over_rows(np.add, x) == pytest.approx(sizes @ np.abs(x))
    assert np.array_equal(slopes.over_rows(np.maximum, x, wanted=wanted)[wanted], np.abs(sizes * x).max(axis=1)[wanted])
    with np.errstate(divide="ignore"):
        assert np.array_equal(slopes.over_columns(np.minimum, x), np.abs(x[:, None] / sizes).min(axis=0))


def test_the_quick_refusal_never_contradicts_the_residual():
    random, bounds, refused = np.random.default_rng(0), (np.zeros(4), np.full(4, np.inf)), 0
    for _ in range(300):
        x, constant = random.random((2, 4)) * random.integers(0, 2, (2, 4))
        point = Linearisation(
            x, random.normal(size=4) * 10 ** random.uniform(-12, -6), random.normal(size=(4, 4)), constant
        )
        if point.plainly_exceeds(*bounds, 1e-9):
            refused += 1
            assert point.residual(*bounds) > 1e-9
    assert refused > 50
