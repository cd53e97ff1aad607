"""Fix-and-optimize: branch and bound on a whole year, piece by piece, in a fraction of the memory.

A year's linear relaxation is integral nearly everywhere. The columns around each place where it is not form
a neighbourhood, and each neighbourhood gets two small mixed-integer solves:

1. To lower the bound. The rows that link the neighbourhood to the rest are dropped and priced at their
   duals, which is a Lagrangian relaxation. What the neighbourhood's objective then loses by being integral,
   the whole year loses at least.
2. To improve the incumbent. All other columns are fixed at the incumbent's values, and the neighbourhood's
   are optimized.
"""

from collections.abc import Callable
from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np

from controllers.solver.engine import BranchRequest, BranchResult
from controllers.solver.problem import ZERO, Problem, Rows
from sim.basics.arrays import Array, IntArray, Mask

MipSolver = Callable[[Problem, BranchRequest], BranchResult]

# A wider neighbourhood gives a better solution and bound, and takes more time and memory.
_MARGIN_COLUMNS = 600  # on each side of a column that needs branching
_MAX_COLUMNS = 6_000  # in one neighbourhood
_LONG_ROW_ENTRIES = 300  # a longer row, such as a sum over the year, says nothing about who is a neighbour
# Each small problem's objective is shifted to be this at the relaxed solution. Its relative gap then stands
# for a known amount of money.
_SHIFTED_OBJECTIVE = 1e6


def fix_and_optimize(
    problem: Problem, request: BranchRequest, relaxed: Array, duals: Array, solve_mip: MipSolver
) -> BranchResult:
    """Improves the request's incumbent and bound, one neighbourhood after another.

    `relaxed` and `duals` are the solution and the row duals of the problem's linear relaxation. The result
    counts as having used all the request's nodes, so that the search does not branch again.
    """
    assert request.incumbent is not None
    parts = _Decomposition(problem, request, relaxed, duals, solve_mip)
    best = request.incumbent.copy()
    bound = problem.objective(relaxed)
    for columns in parts.neighbourhoods:
        bound -= parts.proven_loss(columns)
        parts.improve(columns, best)
    return BranchResult(best, bound, finished=False, nodes=request.node_limit)


class _Decomposition:
    """A large problem with its extra rows, cut into neighbourhoods that are solved one at a time."""

    def __init__(
        self, problem: Problem, request: BranchRequest, relaxed: Array, duals: Array, solve_mip: MipSolver
    ) -> None:
        from scipy import sparse

        self._problem = problem
        self._request = request
        self._relaxed = relaxed
        self._solve_mip = solve_mip
        extra = request.extra_rows
        blocks = [
            sparse.csr_array((rows.values, rows.columns, rows.starts), (len(rows), len(relaxed)))
            for rows in (problem.rows, extra)
        ]
        self._by_row = sparse.vstack(blocks).tocsr()
        self._by_column = self._by_row.tocsc()
        self._row_low = np.concatenate([problem.rows.low, extra.low])
        self._row_high = np.concatenate([problem.rows.high, extra.high])
        self._duals = np.append(duals, np.zeros(len(extra)))

        self._is_integer = np.zeros(len(relaxed), bool)
        self._is_integer[request.integers] = True
        needs_branching = self._is_integer & (np.abs(relaxed - relaxed.round()) > ZERO)
        needs_branching[extra.columns] = True
        self.neighbourhoods = _neighbourhoods(self._by_row, needs_branching)
        # The small solves, two for each neighbourhood, share the request's gap equally.
        solve_count = 2 * max(len(self.neighbourhoods), 1)
        self._absolute_gap = request.gap * abs(problem.objective(relaxed)) / solve_count

    def proven_loss(self, columns: IntArray) -> float:
        """Returns the least that the relaxation's objective must lose for these columns to be integral."""
        rows = self._rows_of(columns)
        whole_rows = self._by_row[rows]
        coefficients = whole_rows[:, columns]
        is_linking = np.diff(coefficients.indptr) != np.diff(whole_rows.indptr)
        gain = self._problem.gain[columns] - coefficients[is_linking].T @ self._duals[rows[is_linking]]
        inner = rows[~is_linking]
        inner_rows = _as_rows(coefficients[~is_linking], self._row_low[inner], self._row_high[inner])
        bound = self._solve(columns, gain, inner_rows, start=None).bound
        return max(_SHIFTED_OBJECTIVE - bound, 0.0) if np.isfinite(bound) else 0.0

    def improve(self, columns: IntArray, best: Array) -> None:
        """Optimizes these columns of the solution `best` in place, with all others fixed."""
        rows = self._rows_of(columns)
        whole_rows = self._by_row[rows]
        coefficients = whole_rows[:, columns]
        fixed_part = whole_rows @ best - coefficients @ best[columns]
        own_rows = _as_rows(coefficients, self._row_low[rows] - fixed_part, self._row_high[rows] - fixed_part)
        gain = self._problem.gain[columns]
        x = self._solve(columns, gain, own_rows, start=best[columns]).x
        if x is not None and gain @ x > gain @ best[columns]:
            best[columns] = x

    def _rows_of(self, columns: IntArray) -> IntArray:
        """Returns the rows in which any of these columns appears."""
        return np.asarray(np.unique(self._by_column[:, columns].indices))

    def _solve(self, columns: IntArray, gain: Array, rows: Rows, start: Array | None) -> BranchResult:
        offset = _SHIFTED_OBJECTIVE - float(gain @ self._relaxed[columns])
        problem = Problem(gain, offset, self._problem.low[columns], self._problem.high[columns], rows)
        request = replace(
            self._request,
            extra_rows=rows.only(np.zeros(len(rows), bool)),
            integers=np.flatnonzero(self._is_integer[columns]),
            incumbent=start,
            gap=self._absolute_gap / _SHIFTED_OBJECTIVE,
        )
        return self._solve_mip(problem, request)


def _as_rows(coefficients: Any, low: Array, high: Array) -> Rows:
    return Rows(coefficients.indptr, coefficients.indices, coefficients.data, low, high)


def _neighbourhoods(coefficients: Any, needs_branching: Mask) -> list[IntArray]:
    """Returns disjoint sets of neighbouring columns that together hold every one that needs branching.

    Columns are neighbours if they share a row. The reverse Cuthill-McKee ordering puts such columns close
    together, so for a model of time steps it recovers the order of time.
    """
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    short_rows = coefficients[np.diff(coefficients.indptr) <= _LONG_ROW_ENTRIES]
    graph = sparse.block_array([[None, short_rows.T], [short_rows, None]], format="csr")  # columns, then rows
    order = reverse_cuthill_mckee(graph, symmetric_mode=True)
    order = order[order < len(needs_branching)]
    is_near = np.convolve(needs_branching[order], np.ones(2 * _MARGIN_COLUMNS + 1), "same") > 0.5
    neighbourhoods = []
    for run in np.split(np.arange(len(order)), np.flatnonzero(np.diff(is_near)) + 1):
        if is_near[run[0]]:
            pieces = np.array_split(run, ceil(len(run) / _MAX_COLUMNS))
            neighbourhoods += [np.sort(order[piece]) for piece in pieces]
    return neighbourhoods
