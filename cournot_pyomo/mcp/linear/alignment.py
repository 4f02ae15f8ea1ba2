"""Pairing equations with their multipliers.

The order and the signs of a problem's equations mean nothing, but regularisation and Lemke's method work best
on a monotone matrix. There a constraint's row is, up to scale, minus its multiplier's column.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from cournot_pyomo.arrays import Indices
from cournot_pyomo.mcp.linalg.matrices import Matrix, rescaled
from cournot_pyomo.mcp.linear.lcp import LinearProblem

_MOST_PRODUCTS = 5e7


def aligned(problem: LinearProblem) -> LinearProblem:
    """The same problem, with the equations that lack their own variable reordered and signed to match."""
    loose = np.flatnonzero(problem.free & (problem.diagonal == 0))
    if not len(loose) or problem.free.all():
        return problem
    bounded = np.flatnonzero(~problem.free)
    rows = sparse.csr_array(problem.matrix[loose][:, bounded])
    columns = sparse.csr_array(problem.matrix[:, loose][bounded].T)
    counts = [np.bincount(part.indices, minlength=len(bounded)) for part in (rows, columns)]
    if counts[0] @ counts[1] > _MOST_PRODUCTS:
        return problem
    partner = _best_matches(_cosines(rows.sign(), columns.sign()) + 0.1 * _cosines(rows, columns))
    order, signs = np.arange(len(problem)), np.ones(len(problem))
    order[loose] = loose[partner]
    signs[loose] = np.where((rows[partner] * columns).sum(axis=1) > 0, -1.0, 1.0)
    return replace(problem, matrix=rescaled(problem.matrix[order], signs), offset=signs * problem.offset[order])


def _cosines(rows: Matrix, columns: Matrix) -> Matrix:
    """How nearly parallel each column is to each row."""
    rows, columns = (rescaled(part, (part * part).sum(axis=1) ** -0.5) for part in (rows, columns))
    return abs(columns @ rows.T)


def _best_matches(likeness: Matrix) -> Indices:
    # The diagonal makes sure that a full matching exists. Whole numbers keep the search from cycling.
    weights = (likeness * 1000).rint() + sparse.eye_array(likeness.shape[0])
    return min_weight_full_bipartite_matching(sparse.csr_matrix(weights), maximize=True)[1]
