"""Finding the sums that many conditions share.

A model written without totals repeats a sum, such as a market's quantity, in every condition that depends on
it, and the factors of its matrix fill in. The sum shows as a set of equal entries in a row, in the same
columns as in other rows. Giving it a variable of its own makes the matrix sparse again.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.mcp.algebra.matrices import SMALL, Matrix, entries, is_dense, nonzeros, plus_diagonal

_LONG_ROW = 16
_WORTHWHILE_SHARE = 0.5
_SAMPLED_ROWS = 8
_CANCELLED = 4e-16


class SharedSums(NamedTuple):
    """matrix = remainder + weights · sums, where each row of `sums` holds ones."""

    remainder: Matrix
    weights: Matrix
    sums: Matrix


def shared_sums(matrix: Matrix) -> SharedSums | None:
    """The matrix with its shared sums taken out, or None if that would not save many entries."""
    size = matrix.shape[0]
    if size <= SMALL or entries(matrix).size < _LONG_ROW * size or not _repeats_values(matrix):
        return None
    runs = _Runs(matrix)
    total, example, with_own = runs.classify()
    used = np.flatnonzero(total >= 0)
    weights = sparse.csr_array((runs.value[used], (runs.row[used], total[used])), shape=(size, len(example)))
    found = SharedSums(runs.remainder(total >= 0, with_own), weights, runs.members(example, with_own))
    return found if sum(part.nnz for part in found) <= _WORTHWHILE_SHARE * len(runs.columns) else None


def _repeats_values(matrix: Matrix) -> bool:
    sample = matrix[np.linspace(0, matrix.shape[0] - 1, _SAMPLED_ROWS, dtype=int)]
    rows = [row[row != 0] for row in (sample if is_dense(sample) else sample.toarray())]
    return sum(len(np.unique(row)) for row in rows) <= _WORTHWHILE_SHARE * sum(map(len, rows))


class _Runs:
    """The entries off the diagonal, gathered in runs that share a row and a value."""

    def __init__(self, matrix: Matrix) -> None:
        self._size, self._diagonal = matrix.shape[0], matrix.diagonal()
        rows, columns, values = nonzeros(matrix)
        apart = np.flatnonzero(rows != columns)
        rows, columns, values = rows[apart], columns[apart], values[apart]
        # One sort by row and a digest of the value. Unequal values with one digest only split a run.
        order = np.argsort(rows << 24 | values.view(np.int64) % 16777213, kind="stable")
        self.columns, values = columns[order], values[order]
        self._starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]) | (values[1:] != values[:-1])))
        self._length = np.diff(self._starts, append=len(rows))
        self.row: Indices = rows[self._starts]
        self.value: Floats = values[self._starts]

    def classify(self) -> tuple[Indices, Indices, Indices]:
        """Each run's sum or −1, one run for each sum, and whether a run's sum has the row's own variable.

        The own variable usually belongs to the sum, but other terms on the diagonal hide that.
        """
        tags = np.random.default_rng(0).integers(0, 2**63, self._size)
        plain = np.add.reduceat(tags[self.columns], self._starts)
        _, label, count = np.unique(
            np.append(plain, plain + tags[self.row]), return_inverse=True, return_counts=True
        )
        without, within = np.split(label, 2)
        with_own = (count[within] > count[without]).astype(np.intp)
        label = np.where(with_own, within, without)
        shared = np.flatnonzero((np.bincount(label)[label] > 1) & (self._length > 1))
        total = np.full(len(label), -1)
        _, first, total[shared] = np.unique(label[shared], return_index=True, return_inverse=True)
        return total, shared[first], with_own

    def members(self, example: Indices, with_own: Indices) -> Matrix:
        indptr = np.append(self._starts, len(self.columns))
        every = sparse.csr_array(
            (np.ones(len(self.columns)), self.columns, indptr), shape=(len(self.row), self._size)
        )
        own = (with_own[example] + 0.0, (np.arange(len(example)), self.row[example]))
        return every[example] + sparse.csr_array(own, shape=(len(example), self._size))

    def remainder(self, taken: Mask, with_own: Indices) -> Matrix:
        diagonal = self._diagonal - np.bincount(self.row, self.value * taken * with_own, self._size)
        diagonal[np.abs(diagonal) <= _CANCELLED * np.abs(self._diagonal)] = 0.0
        lengths, columns = self._length[~taken], self.columns[np.repeat(~taken, self._length)]
        left = (np.repeat(self.value[~taken], lengths), (np.repeat(self.row[~taken], lengths), columns))
        return plus_diagonal(sparse.csr_array(left, shape=(self._size, self._size)), diagonal)
