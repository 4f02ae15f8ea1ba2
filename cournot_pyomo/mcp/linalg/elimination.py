"""Sparse factors by repeated elimination of diagonal blocks.

Unknowns that do not appear in each other's equations form a diagonal block, and a few array operations
eliminate them all at once. Models written with totals shrink to a small core in a few such rounds, where a
general sparse LU would spend far longer on its ordering alone. All index work is done once for a pattern.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from cournot_pyomo.arrays import Floats, Indices, Mask
from cournot_pyomo.mcp.linalg.factors import Solve, factorise
from cournot_pyomo.mcp.linalg.matrices import SMALL, Matrix, in_best_form, scattered_fractions

_SMALLEST_PIVOT = 1e-10  # the matrix is scaled so that its large entries are near 1
_WORTHWHILE_SHARE = 0.1
_CHEAP_FILL = 4
_MOST_PRODUCTS_PER_ENTRY = 8
_SELECTION_PASSES = 3


class _Pattern:
    """The places of a matrix's entries, row by row."""

    def __init__(self, rows: Indices, columns: Indices, shape: tuple[int, int]) -> None:
        self.rows, self.columns, self.shape = _compact(rows), _compact(columns), shape
        self.counts = np.bincount(rows, minlength=shape[0])

    @cached_property
    def diagonal(self) -> Indices:
        return np.flatnonzero(self.rows == self.columns)

    @cached_property
    def starts(self) -> Indices:
        return np.append(0, np.cumsum(self.counts))

    def filled(self, values: Floats) -> Matrix:
        return sparse.csr_array((values, self.columns, _compact(self.starts)), shape=self.shape)


class Elimination:
    """Factorises `matrix + diag(shift)` for one shift after another, choosing the pivots only once."""

    def __init__(self, matrix: Matrix) -> None:
        size = matrix.shape[0]
        # An imaginary diagonal gives each diagonal entry a place, and changes no number.
        marked = matrix + sparse.eye_array(size, format="csr") * 1j
        rows = np.repeat(np.arange(size), np.diff(marked.indptr))
        self._pattern = _Pattern(rows, marked.indices, matrix.shape)
        self._values = marked.data.real.copy()
        self._stage = _Stage(self._pattern)

    def factorise(self, shift: Floats) -> Solve:
        values = self._values.copy()
        values[self._pattern.diagonal] += shift
        return self._stage.factorise(values)


class _Stage:
    """Matrices of one pattern. The first one decides whether another round is worthwhile."""

    def __init__(self, pattern: _Pattern) -> None:
        self._pattern = pattern
        self._round: _Round | None = None
        self._decided = pattern.shape[0] <= SMALL

    def factorise(self, values: Floats) -> Solve:
        if not self._decided:
            chosen = _choose_pivots(self._pattern, values[self._pattern.diagonal])
            self._round = None if chosen is None else _Round(self._pattern, chosen)
            self._decided = True
        if self._round:
            return self._round.factorise(values)
        return factorise(in_best_form(self._pattern.filled(values)), prefer_diagonal=True)


class _Round:
    """Splits a matrix as [[D, right], [below, core]] and goes on with core − below·D⁻¹·right."""

    def __init__(self, pattern: _Pattern, chosen: Mask) -> None:
        self._pivots, self._rest = np.flatnonzero(chosen), np.flatnonzero(~chosen)
        pivots, rest = len(self._pivots), len(self._rest)
        number = np.empty(len(chosen), dtype=np.intp)
        number[self._pivots], number[self._rest] = np.arange(pivots), np.arange(rest)
        in_row, in_column = chosen[pattern.rows], chosen[pattern.columns]

        def block(inside: Mask, shape: tuple[int, int]) -> tuple[Indices, _Pattern]:
            places = np.flatnonzero(inside)
            return _compact(places), _Pattern(number[pattern.rows[places]], number[pattern.columns[places]], shape)

        self._in_diagonal = pattern.diagonal[self._pivots]
        self._in_right, self._right = block(in_row & ~in_column, (pivots, rest))
        self._in_below, self._below = block(~in_row & in_column, (rest, pivots))
        self._in_core, self._core = block(~in_row & ~in_column, (rest, rest))
        products = self._right.counts[self._below.columns]
        self._dense_blocks = rest * max(rest, pivots) <= _MOST_PRODUCTS_PER_ENTRY * len(pattern.rows) // 2
        few = products.sum() <= _MOST_PRODUCTS_PER_ENTRY * len(pattern.rows)
        self._next = self._plan(products) if few and not self._dense_blocks else None

    def factorise(self, values: Floats) -> Solve:
        pivots, rest = self._pivots, self._rest
        inverse = 1 / values[self._in_diagonal]
        right = self._right.filled(values[self._in_right] * inverse[self._right.rows])
        below = self._below.filled(values[self._in_below])
        solve_rest = self._factorise_rest(values, below, right)

        def solve(rhs: Floats) -> Floats:
            x = np.empty(len(rhs))
            partial = inverse * rhs[pivots]
            x[rest] = core = solve_rest(rhs[rest] - below @ partial)
            x[pivots] = partial - right @ core
            return x

        return solve

    def _factorise_rest(self, values: Floats, below: Matrix, right: Matrix) -> Solve:
        if self._next:
            weights = np.append(-right.data, 1.0)[self._weight_of_term]
            terms = sparse.csr_array((weights, *self._terms), shape=(len(self._terms[1]) - 1, len(values)))
            return self._next.factorise(terms @ values)
        core = self._core.filled(values[self._in_core])
        if self._dense_blocks:
            return factorise(core.toarray() - below.toarray() @ right.toarray())
        return factorise(in_best_form(core - below @ right), prefer_diagonal=True)

    def _plan(self, products: Indices) -> _Stage:
        """List the terms of the next matrix. Each is an entry of this one, times one of `right` or 1."""
        right, below, core, size = self._right, self._below, self._core, len(self._rest)
        first = right.starts[below.columns] - (np.cumsum(products) - products)
        weight = _compact(np.repeat(first, products) + np.arange(products.sum()))
        bits = size.bit_length()
        keys = np.repeat(below.rows.astype(np.int64) << bits, products)
        keys |= right.columns[weight]
        keys = np.append(keys, core.rows.astype(np.int64) << bits | core.columns)
        order = np.argsort(keys, kind="stable")
        keys = keys[order]
        starts = np.flatnonzero(np.append(True, keys[1:] != keys[:-1]))
        self._weight_of_term = np.append(weight, _compact(np.full(len(core.rows), len(right.rows))))[order]
        entry = np.append(np.repeat(self._in_below, products), self._in_core)[order]
        self._terms = entry, _compact(np.append(starts, len(keys)))
        keys = keys[starts]
        return _Stage(_Pattern(keys >> bits, keys & (1 << bits) - 1, (size, size)))


def _compact(indices: Indices) -> Indices:
    """The indices in half the memory, where they fit."""
    return indices.astype(np.int32, copy=False) if indices.max(initial=0) < 2**31 else indices


def _choose_pivots(pattern: _Pattern, diagonal: Floats) -> Mask | None:
    """Many unknowns that share no equation, or None. Much fill is accepted only to halve the matrix."""
    size = len(diagonal)
    in_row, in_column = pattern.counts - 1, np.bincount(pattern.columns, minlength=size) - 1
    fill, degree = in_row * in_column, in_row + in_column
    typical = max(np.median(fill), 1)
    usable = np.abs(diagonal) >= _SMALLEST_PIVOT
    cheap = fill <= np.minimum(_CHEAP_FILL * degree, typical)
    for eligible, cost, share in ((cheap, fill, _WORTHWHILE_SHARE), (fill <= 10 * typical, degree, 0.5)):
        candidates = usable & eligible
        if np.count_nonzero(candidates) >= share * size:
            chosen = _independent(pattern, candidates, cost)
            if np.count_nonzero(chosen) >= share * size:
                return chosen
    return None


def _independent(pattern: _Pattern, candidates: Mask, cost: Indices) -> Mask:
    """Candidates of which no two are neighbours, preferring those of low cost."""
    rows, columns, open_ = pattern.rows, pattern.columns, candidates.copy()
    # Scattered tie-breaks let a chain of equal unknowns give many pivots in one pass, not just its first.
    rank = cost + scattered_fractions(len(cost))
    chosen = np.zeros(len(cost), dtype=bool)
    for _ in range(_SELECTION_PASSES):
        contested = np.flatnonzero(open_[rows] & open_[columns] & (rows != columns))
        rows, columns = rows[contested], columns[contested]
        winners = open_.copy()
        winners[np.where(rank[rows] > rank[columns], rows, columns)] = False
        chosen |= winners
        open_ &= ~winners
        open_[rows[winners[columns]]] = open_[columns[winners[rows]]] = False
    return chosen
