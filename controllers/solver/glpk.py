"""GLPK in process. The problem is loaded once; after that only changed numbers are pushed."""

import ctypes
import threading
import weakref
from dataclasses import replace
from typing import Any

import numpy as np
import swiglpk as glp

from controllers.solver.engine import Branched, Branching
from controllers.solver.problem import Problem, Rows
from controllers.solver.tree import Tree
from sim.basics.arrays import Array, IntArray

_EASY_SPREAD = 1e6
MAX_SPREAD = 1e10  # beyond this, the tolerance that it takes drowns in rounding errors
MAX_COEFFICIENT = 1e7  # beyond this, GLPK calls worse plans optimal
MAX_SIZE = 10_000_000  # rows × columns. Beyond this HiGHS is faster, and its time grows more slowly
_BOUND_TYPES = np.array([glp.GLP_FR, glp.GLP_LO, glp.GLP_UP, glp.GLP_DB, glp.GLP_FX])


def _c_array(values: Any, make: Any, dtype: Any) -> Any:
    """A GLPK array, which counts from 1."""
    source = np.concatenate([[0], values]).astype(dtype)
    array = make(len(source))
    ctypes.memmove(int(array.this), source.ctypes.data, source.nbytes)
    return array


def _ints(values: Any) -> Any:
    return _c_array(values, glp.intArray, np.intc)


def _doubles(values: Any) -> Any:
    return _c_array(values, glp.doubleArray, np.float64)


def _push_bounds(setter: Any, lp: Any, places: Any, low: Array, high: Array) -> None:
    if not len(places):
        return
    kinds = _BOUND_TYPES[np.isfinite(low) + 2 * np.isfinite(high) + (np.abs(high - low) <= 1e-12)]
    for place, kind, least, most in zip(
        (places + 1).tolist(), kinds.tolist(), low.tolist(), high.tolist(), strict=True
    ):
        setter(lp, place, kind, least, most)


def _delete(lp: Any, thread: int) -> None:
    # GLPK's memory belongs to the thread that took it, and it aborts if another gives it back.
    if threading.get_ident() == thread:
        glp.glp_delete_prob(lp)


class _Simplex:
    """One GLPK problem with its basis, and the column bounds that it holds."""

    def __init__(self, options: Any) -> None:
        self.lp, self.options = glp.glp_create_prob(), options
        weakref.finalize(self, _delete, self.lp, threading.get_ident()).atexit = False
        self.low: Array = np.zeros(0)
        self.high: Array = np.zeros(0)
        self.undecided = False  # a solve broke down, so its lack of a solution proves nothing

    def copy(self) -> "_Simplex":
        twin = _Simplex(self.options)
        glp.glp_copy_prob(twin.lp, self.lp, glp.GLP_OFF)
        twin.low, twin.high = self.low, self.high
        return twin

    def bound(self, low: Array, high: Array) -> None:
        changed = np.flatnonzero((low != self.low) | (high != self.high))
        _push_bounds(glp.glp_set_col_bnds, self.lp, changed, low[changed], high[changed])
        self.low, self.high = low.copy(), high.copy()

    def relax(self, low: Array, high: Array) -> Array | None:
        self.bound(low, high)
        if (code := glp.glp_simplex(self.lp, self.options)) == glp.GLP_EBOUND:  # bounds that cross
            return None
        if code:  # the old basis turned singular or led nowhere
            glp.glp_std_basis(self.lp)
            self.options.meth = glp.GLP_PRIMAL
            glp.glp_simplex(self.lp, self.options)
            self.options.meth = glp.GLP_DUALP
        status = glp.glp_get_status(self.lp)
        self.undecided |= status not in (glp.GLP_OPT, glp.GLP_NOFEAS)
        return np.array(glp.get_col_primals(self.lp), float) if status == glp.GLP_OPT else None

    def losses(self, columns: IntArray) -> Array:
        """What rounding each column down and up costs at least: the loss of one dual pivot (Driebeck)."""
        lp, rows = self.lp, glp.glp_get_num_rows(self.lp)
        places, weights = glp.intArray(len(self.low) + 1), glp.doubleArray(len(self.low) + 1)
        losses = np.zeros((2, len(columns)))
        for n, column in enumerate((columns + 1).tolist()):
            if glp.glp_get_col_stat(lp, column) != glp.GLP_BS or not glp.glp_bf_exists(lp):
                continue  # GLPK would abort the process
            length = glp.glp_eval_tab_row(lp, rows + column, places, weights)
            fraction = glp.glp_get_col_prim(lp, column) % 1
            for side, direction in enumerate((-1, 1)):
                if pivot := glp.glp_dual_rtest(lp, length, places, weights, direction, 1e-14):
                    k = places[pivot]
                    dual = glp.glp_get_row_dual(lp, k) if k <= rows else glp.glp_get_col_dual(lp, k - rows)
                    losses[side, n] = abs(dual / weights[pivot] * (side - fraction))
                else:
                    losses[side, n] = np.inf
        return losses


class Glpk:
    def __init__(self) -> None:
        glp.glp_term_out(glp.GLP_OFF)
        glp.glp_init_smcp(options := glp.glp_smcp())
        options.msg_lev, options.meth, options.r_test = glp.GLP_MSG_OFF, glp.GLP_DUALP, glp.GLP_RT_FLIP
        self._simplex = _Simplex(options)
        self._problem: Problem | None = None

    def forget(self) -> None:
        self._problem = None

    def load(self, problem: Problem) -> None:
        lp, old, rows = self._simplex.lp, self._problem, problem.rows
        if old is None:
            glp.glp_erase_prob(lp)
            glp.glp_set_obj_dir(lp, glp.GLP_MAX)
            glp.glp_add_cols(lp, len(problem.gain))
            if len(rows):  # GLPK aborts the process on none
                glp.glp_add_rows(lp, len(rows))
            self._simplex.options.it_lim = 50 * (len(rows) + len(problem.gain))  # a guard against cycling
            self._simplex.low = self._simplex.high = np.full(len(problem.gain), np.nan)
        if old is None or (
            rows.values is not old.rows.values and not np.array_equal(rows.values, old.rows.values)
        ):
            entries = _ints(rows.row_of_entry + 1), _ints(rows.columns + 1), _doubles(rows.values)
            glp.glp_load_matrix(lp, len(rows.values), *entries)
            glp.glp_scale_prob(lp, glp.GLP_SF_GM | glp.GLP_SF_EQ | glp.GLP_SF_2N | glp.GLP_SF_SKIP)

        # GLPK's tolerance is a share of the greatest gain, so one large penalty would hide every price.
        self._simplex.options.tol_dj = 1e-7 * min(1.0, _EASY_SPREAD / problem.spread)
        changed = np.flatnonzero(problem.gain != (old.gain if old else 0.0))
        for column, gain in zip((changed + 1).tolist(), problem.gain[changed].tolist(), strict=True):
            glp.glp_set_obj_coef(lp, column, gain)
        glp.glp_set_obj_coef(lp, 0, problem.offset)
        if old is None:
            _push_bounds(glp.glp_set_row_bnds, lp, np.arange(len(rows)), rows.low, rows.high)
        elif rows is not old.rows:
            changed = np.flatnonzero((rows.low != old.rows.low) | (rows.high != old.rows.high))
            _push_bounds(glp.glp_set_row_bnds, lp, changed, rows.low[changed], rows.high[changed])
        self._problem = problem
        if old is None:
            self._simplex.bound(problem.low, problem.high)
            glp.glp_adv_basis(lp, 0)

    def relax(self, low: Array, high: Array) -> Array | None:
        return self._simplex.relax(low, high)

    def branch(self, branching: Branching) -> Branched:
        assert self._problem is not None
        self._simplex.bound(self._problem.low, self._problem.high)
        twin = self._simplex.copy()  # so that the relaxation stays loaded for tomorrow
        _add_rows(twin.lp, branching.rows)
        found = Tree(self._problem, branching, twin).search()
        return replace(found, bound=np.inf, finished=False) if twin.undecided else found


def _add_rows(lp: Any, rows: Rows) -> None:
    if not len(rows):
        return
    first = glp.glp_add_rows(lp, len(rows))
    _push_bounds(glp.glp_set_row_bnds, lp, np.arange(len(rows)) + first - 1, rows.low, rows.high)
    for row, (start, stop) in enumerate(
        zip(rows.starts.tolist(), rows.starts[1:].tolist(), strict=False), first
    ):
        glp.glp_set_mat_row(
            lp, row, stop - start, _ints(rows.columns[start:stop] + 1), _doubles(rows.values[start:stop])
        )
