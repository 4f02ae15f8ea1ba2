"""Solutions that die away across a grid, and points that run off to infinity."""

import numpy as np
import pytest
from scipy import sparse

from cournot_pyomo import mcp
from cournot_pyomo.residual import Linearisation


@pytest.mark.parametrize("size", [100, 1500])
def test_a_decaying_solution_is_exact_far_below_its_peak(size):
    matrix = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(size, size))
    solution = mcp.solve_lcp(matrix, -2.0 * (np.arange(size) == 0), time_limit=30)
    assert solution.solved
    assert np.allclose(solution.x[:80], 0.5 ** np.arange(80), rtol=1e-9, atol=0)


def test_a_tiny_miss_still_counts_if_a_representable_change_would_mend_it():
    x = np.array([700.0])
    judged = Linearisation(x, np.exp(-x), -np.exp(-x)[:, None])
    assert judged.residual(np.zeros(1), np.full(1, np.inf)) > 1e-4


def test_a_residual_that_fades_only_as_x_grows_is_a_drift():
    def at(level, miss):
        return Linearisation(np.full(2, level), np.full(2, miss), np.ones((2, 2)), np.full(2, level))

    free = np.full(2, -np.inf), np.full(2, np.inf)
    assert at(4e18, 2e9).has_drifted(at(1e18, 1e9), *free, 1e-9)
    assert not at(4e18, 1e8).has_drifted(at(1e18, 1e9), *free, 1e-9)
    assert not at(4e18, 1e3).has_drifted(at(1.0, 1.0), *free, 1e-9)
