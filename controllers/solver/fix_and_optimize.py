"""Branch and bound on a whole year, a stretch at a time, in a fraction of the memory.

The relaxation is integral nearly everywhere. Around each place where it is not, one small search improves the
plan with all else fixed. Another lowers the bound, with the rows that lead outside priced at their duals.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from controllers.solver.engine import Branched, Branching
from controllers.solver.problem import ZERO, Problem, Rows
from sim.basics.arrays import Array, IntArray

LARGE = 40_000  # columns
_MARGIN, _WIDEST = 600, 6_000  # columns around a disputed one, and in one stretch
_LONG_ROW = 300  # entries; such a row says nothing about which columns are neighbours


def fix_and_optimize(
    problem: Problem,
    branching: Branching,
    relaxed: Array,
    duals: Array,
    branch: Callable[[Problem, Branching], Branched],
) -> Branched:
    from scipy import sparse

    both = problem.rows, branching.rows
    table = sparse.vstack(
        [sparse.csr_array((r.values, r.columns, r.starts), (len(r), len(relaxed))) for r in both]
    ).tocsr()
    low, high = (np.concatenate([getattr(rows, side) for rows in both]) for side in ("low", "high"))
    duals, by_column = np.append(duals, np.zeros(len(branching.rows))), table.tocsc()
    is_integer, disputed = np.zeros((2, len(relaxed)), bool)
    is_integer[branching.integers] = True
    disputed[branching.integers] = np.abs(relaxed - relaxed.round())[branching.integers] > ZERO
    disputed[branching.rows.columns] = True
    assert branching.incumbent is not None
    best, bound = branching.incumbent.copy(), problem.objective(relaxed)
    stretches = _stretches(table, disputed)
    allowance = branching.gap * abs(bound) / (2 * max(len(stretches), 1))

    def search(
        columns: IntArray, gain: Array, part: Any, low: Array, high: Array, start: Array | None
    ) -> Branched:
        rows = Rows(part.indptr, part.indices, part.data, low, high)
        # The offset makes the relative gap an absolute one.
        own = Problem(
            gain, 1e6 - float(gain @ relaxed[columns]), problem.low[columns], problem.high[columns], rows
        )
        inside = replace(
            branching,
            rows=rows.only(np.zeros(len(rows), bool)),
            integers=np.flatnonzero(is_integer[columns]),
            incumbent=start,
            gap=allowance / 1e6,
        )
        return branch(own, inside)

    for columns in stretches:
        touched = np.unique(by_column[:, columns].indices)
        whole = table[touched]
        part = whole[:, columns]
        is_inside = np.diff(part.indptr) == np.diff(whole.indptr)
        gain = problem.gain[columns] - part[~is_inside].T @ duals[touched[~is_inside]]
        proof = search(
            columns, gain, part[is_inside], low[touched[is_inside]], high[touched[is_inside]], None
        )
        bound += min(proof.bound - 1e6, 0.0) if np.isfinite(proof.bound) else 0.0
        rest, gain = whole @ best - part @ best[columns], problem.gain[columns]
        found = search(columns, gain, part, low[touched] - rest, high[touched] - rest, best[columns])
        if found.x is not None and gain @ found.x > gain @ best[columns]:
            best[columns] = found.x
    return Branched(best, bound, False, branching.node_limit)


def _stretches(table: Any, disputed: Any) -> list[IntArray]:
    """Disjoint sets of neighbouring columns that hold every disputed one."""
    from scipy import sparse
    from scipy.sparse.csgraph import reverse_cuthill_mckee

    short = table[np.diff(table.indptr) <= _LONG_ROW]
    order = reverse_cuthill_mckee(sparse.block_array([[None, short.T], [short, None]], format="csr"), True)
    order = order[order < len(disputed)]  # for a model of time steps, it is the order of time
    near = np.convolve(disputed[order], np.ones(2 * _MARGIN + 1), "same") > 0.5
    runs = np.split(np.arange(len(order)), np.flatnonzero(np.diff(near)) + 1)
    return [
        np.sort(order[piece])
        for run in runs
        if near[run[0]]
        for piece in np.array_split(run, -(-len(run) // _WIDEST))
    ]
