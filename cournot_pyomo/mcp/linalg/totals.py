"""Finding the sums that many conditions share.

A model written without totals repeats a sum, such as a market's quantity, in every condition that depends on
it, and the factors of its matrix fill in. The sum shows as a set of equal entries in a row, in the same
columns as in other rows. Giving it a variable of its own makes the matrix sparse again.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices, Mask, sum_by
from cournot_pyomo.mcp.linalg.matrices import SMALL, Matrix, entries, is_dense, plus_diagonal

_LONG_ROW = 16
_WORTHWHILE_SHARE = 0.5
_SAMPLED_ROWS = 8
_CANCELLED = 4e-16
_DIGESTS = 16777213  # the largest prime of 24 bits
_GROUPS_TRIED = 2  # the shortest run may be a lone multiplier and no group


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
    found = runs.as_sums()
    return found if sum(part.nnz for part in found) <= _WORTHWHILE_SHARE * len(runs.columns) else None


def _repeats_values(matrix: Matrix) -> bool:
    sample = matrix[np.linspace(0, matrix.shape[0] - 1, _SAMPLED_ROWS, dtype=int)]
    rows = [row[row != 0] for row in (sample if is_dense(sample) else sample.toarray())]
    return sum(len(np.unique(row)) for row in rows) <= _WORTHWHILE_SHARE * sum(map(len, rows))


class _Runs:
    """The entries off the diagonal, gathered in runs that share a row and a value.

    Other terms on the same variables may hide part of a sum: the row's own variable, or that and a group
    such as its firm. Each run is therefore read in whichever of these ways the most rows share.
    """

    def __init__(self, matrix: Matrix) -> None:
        self._size, self._diagonal = matrix.shape[0], matrix.diagonal()
        stored = sparse.coo_array(matrix)
        apart = (stored.row != stored.col) & (stored.data != 0)
        rows, columns, values = stored.row[apart].astype(np.int64), stored.col[apart], stored.data[apart]
        # One sort by row and a digest of the value. Unequal values with one digest only split a run.
        order = np.argsort(rows << 24 | values.view(np.int64) % _DIGESTS, kind="stable")
        self.columns, values = columns[order], values[order]
        self._starts = np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]) | (values[1:] != values[:-1])))
        self._length = np.diff(self._starts, append=len(rows))
        self._row, self._value = rows[self._starts], values[self._starts]

    def as_sums(self) -> SharedSums:
        label, reading, group = self._readings()
        taken = (np.bincount(label)[label] > 1) & (self._length > 1)
        with_own, group = taken & (reading > 0), np.where(taken, group, -1)
        weight = self._value
        for _ in range(_GROUPS_TRIED):  # a group may have a shorter group of its own
            weight = self._value - sum_by(weight[group >= 0], group[group >= 0], len(label))
        _, first, total = np.unique(label[taken], return_index=True, return_inverse=True)
        weights = sparse.csr_array((weight[taken], (self._row[taken], total)), shape=(self._size, len(first)))
        sums = self._members(np.flatnonzero(taken)[first], with_own, group)
        return SharedSums(self._remainder(weight, ~taken, with_own), weights, sums)

    def _readings(self) -> tuple[Indices, Indices, Indices]:
        """For each run, a label of its set of columns, the reading that gives that set, and its group or -1."""
        tags = np.random.default_rng(0).integers(0, 2**63, self._size)
        plain = np.add.reduceat(tags[self.columns], self._starts)
        every, with_own = np.arange(len(plain)), plain + tags[self._row]
        groups = np.array([np.full(len(plain), -1)] * 2 + [self._short_run(rank) for rank in range(_GROUPS_TRIED)])
        sets = np.vstack([plain, with_own + np.where(groups[1:] >= 0, plain[groups[1:]], 0)])
        labels = np.unique(sets, return_inverse=True)[1].reshape(sets.shape)
        reading = np.argmax([np.bincount(label)[label] for label in labels], axis=0)
        return labels[reading, every], reading, groups[reading, every]

    def _short_run(self, rank: int) -> Indices:
        """For each run, the one of that rank by length in its row, if that is a shorter run; otherwise -1."""
        place = np.minimum(np.searchsorted(self._row, self._row) + rank, len(self._row) - 1)
        run = np.lexsort((self._length, self._row))[place]
        return np.where((self._row[run] == self._row) & (self._length[run] < self._length), run, -1)

    def _members(self, examples: Indices, with_own: Mask, group: Indices) -> Matrix:
        layout = (np.ones(len(self.columns)), self.columns, np.append(self._starts, len(self.columns)))
        runs = sparse.csr_array(layout, shape=(len(self._row), self._size))
        own = sparse.eye_array(self._size, format="csr")[self._row[examples]]
        groups = runs[np.maximum(group[examples], 0)] * (group[examples, None] >= 0)
        return runs[examples] + own * with_own[examples, None] + groups

    def _remainder(self, weight: Floats, left: Mask, with_own: Mask) -> Matrix:
        diagonal = self._diagonal - sum_by(weight * with_own, self._row, self._size)
        diagonal[np.abs(diagonal) <= _CANCELLED * np.abs(self._diagonal)] = 0.0
        lengths, columns = self._length[left], self.columns[np.repeat(left, self._length)]
        kept = (np.repeat(weight[left], lengths), (np.repeat(self._row[left], lengths), columns))
        return plus_diagonal(sparse.csr_array(kept, shape=(self._size, self._size)), diagonal)
