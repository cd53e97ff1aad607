"""GLPK in process. The problem is loaded once; after that only changed numbers are pushed.

GLPK counts rows, columns and array elements from 1. It aborts the whole process on a call that it finds
invalid, so such calls are avoided here rather than caught.
"""

import ctypes
import threading
import weakref
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import swiglpk as glp

from controllers.solver.engine import BranchRequest, BranchResult, Engine
from controllers.solver.problem import Problem, Rows
from controllers.solver.tree import DOWN, UP, Tree
from sim.basics.arrays import Array, IntArray

MAX_GAIN_RATIO = 1e10  # beyond this, the tolerance that it takes drowns in rounding errors
MAX_COEFFICIENT = 1e7  # with coefficients of 1e9, GLPK was seen to call worse plans optimal
MAX_SIZE = 10_000_000  # rows × columns, or about 30 scenarios. Beyond this HiGHS is faster

_DUAL_TOLERANCE = 1e-7  # GLPK's default, which serves up to a gain ratio of _EASY_GAIN_RATIO
_EASY_GAIN_RATIO = 1e6
_PIVOT_TOLERANCE = 1e-14
_ITERATIONS_PER_ROW_OR_COLUMN = 50  # a guard against cycling
# By which bounds are finite: neither, the lower, the upper, both, and both when they are equal.
_BOUND_TYPES = np.array([glp.GLP_FR, glp.GLP_LO, glp.GLP_UP, glp.GLP_DB, glp.GLP_FX])


def _c_array(values: Any, make: Any, dtype: Any) -> Any:
    """Copies values into a GLPK array in one move, from its element 1 on."""
    source = np.concatenate([[0], values]).astype(dtype)
    array = make(len(source))
    ctypes.memmove(int(array.this), source.ctypes.data, source.nbytes)
    return array


def _ints(values: Any) -> Any:
    return _c_array(values, glp.intArray, np.intc)


def _doubles(values: Any) -> Any:
    return _c_array(values, glp.doubleArray, np.float64)


def _push_bounds(setter: Any, lp: Any, indices: Any, low: Array, high: Array) -> None:
    """Sets the bounds of some rows or columns, whose `indices` count from 0, with GLPK's `setter`."""
    if not len(indices):
        return
    is_fixed = np.abs(high - low) <= 1e-12
    kinds = _BOUND_TYPES[np.isfinite(low) + 2 * np.isfinite(high) + is_fixed]
    bounds = zip((indices + 1).tolist(), kinds.tolist(), low.tolist(), high.tolist(), strict=True)
    for index, kind, lower, upper in bounds:
        setter(lp, index, kind, lower, upper)


def _add_rows(lp: Any, rows: Rows) -> None:
    if not len(rows):
        return
    first_row = glp.glp_add_rows(lp, len(rows))
    _push_bounds(glp.glp_set_row_bnds, lp, np.arange(len(rows)) + first_row - 1, rows.low, rows.high)
    for row, (start, stop) in enumerate(pairwise(rows.starts.tolist()), first_row):
        columns = _ints(rows.columns[start:stop] + 1)
        glp.glp_set_mat_row(lp, row, stop - start, columns, _doubles(rows.values[start:stop]))


def _delete(lp: Any, thread: int) -> None:
    # In a build with thread-local storage, memory belongs to the thread that took it, and GLPK aborts if
    # another gives it back.
    if threading.get_ident() == thread or not glp.glp_config("TLS"):
        glp.glp_delete_prob(lp)


class _Simplex:
    """One GLPK problem with its basis. It is the `Relaxation` on which a `Tree` searches."""

    def __init__(self, options: Any) -> None:
        self.lp = glp.glp_create_prob()
        self.options = options
        weakref.finalize(self, _delete, self.lp, threading.get_ident()).atexit = False
        # The column bounds that GLPK holds now.
        self.low: Array = np.zeros(0)
        self.high: Array = np.zeros(0)
        self.broke_down = False  # in some solve, whose lack of a solution therefore proves nothing

    def copy(self) -> "_Simplex":
        """Returns a second problem with the same numbers and basis."""
        twin = _Simplex(self.options)
        glp.glp_copy_prob(twin.lp, self.lp, glp.GLP_OFF)
        twin.low = self.low
        twin.high = self.high
        return twin

    def set_column_bounds(self, low: Array, high: Array) -> None:
        """Pushes the column bounds that differ from those that GLPK holds."""
        changed = np.flatnonzero((low != self.low) | (high != self.high))
        _push_bounds(glp.glp_set_col_bnds, self.lp, changed, low[changed], high[changed])
        self.low = low.copy()
        self.high = high.copy()

    def relax(self, low: Array, high: Array) -> Array | None:
        """Returns the optimum within these column bounds, or None if there is none."""
        self.set_column_bounds(low, high)
        error = glp.glp_simplex(self.lp, self.options)
        if error == glp.GLP_EBOUND:  # bounds that cross
            return None
        if error:  # the old basis turned singular or led nowhere, so the primal simplex starts afresh
            glp.glp_std_basis(self.lp)
            self.options.meth = glp.GLP_PRIMAL
            glp.glp_simplex(self.lp, self.options)
            self.options.meth = glp.GLP_DUALP
        status = glp.glp_get_status(self.lp)
        self.broke_down |= status not in (glp.GLP_OPT, glp.GLP_NOFEAS)
        return np.array(glp.get_col_primals(self.lp), float) if status == glp.GLP_OPT else None

    def penalties(self, columns: IntArray) -> Array:
        """Returns the least that rounding each column costs, as [DOWN or UP, column].

        That is the loss in the first pivot of the dual simplex, known as Driebeck's penalty. It is infinite
        where no pivot exists, since the rounding is then infeasible.
        """
        lp = self.lp
        row_count = glp.glp_get_num_rows(lp)
        # A row of the simplex tableau. GLPK numbers its variables with the rows first, then the columns.
        variables = glp.intArray(len(self.low) + 1)
        weights = glp.doubleArray(len(self.low) + 1)
        penalties = np.zeros((2, len(columns)))
        for place, column in enumerate((columns + 1).tolist()):
            if glp.glp_get_col_stat(lp, column) != glp.GLP_BS or not glp.glp_bf_exists(lp):
                continue  # it has no row in the tableau, and GLPK would abort the process
            length = glp.glp_eval_tab_row(lp, row_count + column, variables, weights)
            fraction = glp.glp_get_col_prim(lp, column) % 1
            for side, direction, distance in ((DOWN, -1, fraction), (UP, 1, 1 - fraction)):
                pivot = glp.glp_dual_rtest(lp, length, variables, weights, direction, _PIVOT_TOLERANCE)
                if not pivot:
                    penalties[side, place] = np.inf
                    continue
                entering = variables[pivot]
                if entering <= row_count:
                    reduced_cost = glp.glp_get_row_dual(lp, entering)
                else:
                    reduced_cost = glp.glp_get_col_dual(lp, entering - row_count)
                penalties[side, place] = abs(reduced_cost / weights[pivot] * distance)
        return penalties


class Glpk(Engine):
    """The `Engine` that uses GLPK's dual simplex, and `Tree` for branch and bound."""

    def __init__(self) -> None:
        glp.glp_term_out(glp.GLP_OFF)
        options = glp.glp_smcp()
        glp.glp_init_smcp(options)
        options.msg_lev = glp.GLP_MSG_OFF
        options.meth = glp.GLP_DUALP
        options.r_test = glp.GLP_RT_FLIP  # the long-step ratio test
        self._simplex = _Simplex(options)
        self._problem: Problem | None = None

    def forget(self) -> None:
        self._problem = None

    def load(self, problem: Problem) -> None:
        # GLPK's tolerance is a share of the greatest gain, so one large penalty would hide every price.
        self._simplex.options.tol_dj = _DUAL_TOLERANCE * min(1.0, _EASY_GAIN_RATIO / problem.gain_ratio)
        if self._problem is None:
            self._load_afresh(problem)
        else:
            self._load_changes(problem, self._problem)
        self._problem = problem

    def _load_afresh(self, problem: Problem) -> None:
        lp = self._simplex.lp
        rows = problem.rows
        column_count = len(problem.gain)
        glp.glp_erase_prob(lp)
        glp.glp_set_obj_dir(lp, glp.GLP_MAX)
        glp.glp_add_cols(lp, column_count)
        if len(rows):  # GLPK aborts the process on none
            glp.glp_add_rows(lp, len(rows))
        self._simplex.options.it_lim = _ITERATIONS_PER_ROW_OR_COLUMN * (len(rows) + column_count)
        self._push_coefficients(rows)
        self._push_objective(problem, old_gain=0.0)
        _push_bounds(glp.glp_set_row_bnds, lp, np.arange(len(rows)), rows.low, rows.high)
        self._simplex.low = self._simplex.high = np.full(column_count, np.nan)  # so that every bound differs
        self._simplex.set_column_bounds(problem.low, problem.high)
        glp.glp_adv_basis(lp, 0)

    def _load_changes(self, problem: Problem, old: Problem) -> None:
        """Pushes what differs from the old problem, but for column bounds, which each solve sets."""
        rows = problem.rows
        if rows.values is not old.rows.values and not np.array_equal(rows.values, old.rows.values):
            self._push_coefficients(rows)
        self._push_objective(problem, old.gain)
        if rows is not old.rows:
            changed = np.flatnonzero((rows.low != old.rows.low) | (rows.high != old.rows.high))
            _push_bounds(
                glp.glp_set_row_bnds, self._simplex.lp, changed, rows.low[changed], rows.high[changed]
            )

    def _push_coefficients(self, rows: Rows) -> None:
        lp = self._simplex.lp
        row_numbers = _ints(rows.row_of_entry + 1)
        column_numbers = _ints(rows.columns + 1)
        glp.glp_load_matrix(lp, len(rows.values), row_numbers, column_numbers, _doubles(rows.values))
        glp.glp_scale_prob(lp, glp.GLP_SF_GM | glp.GLP_SF_EQ | glp.GLP_SF_2N | glp.GLP_SF_SKIP)

    def _push_objective(self, problem: Problem, old_gain: Array | float) -> None:
        lp = self._simplex.lp
        changed = np.flatnonzero(problem.gain != old_gain)
        for column, gain in zip((changed + 1).tolist(), problem.gain[changed].tolist(), strict=True):
            glp.glp_set_obj_coef(lp, column, gain)
        glp.glp_set_obj_coef(lp, 0, problem.offset)

    def relax(self, low: Array, high: Array) -> Array | None:
        return self._simplex.relax(low, high)

    def branch(self, request: BranchRequest) -> BranchResult:
        assert self._problem is not None
        self._simplex.set_column_bounds(self._problem.low, self._problem.high)
        twin = self._simplex.copy()  # so that the relaxation and its basis stay loaded for the next solve
        _add_rows(twin.lp, request.extra_rows)
        result = Tree(self._problem, request, twin).search()
        if twin.broke_down:
            return replace(result, bound=np.inf, finished=False)
        return result
