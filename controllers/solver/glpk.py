"""GLPK in process. The problem is loaded once; after that only changed numbers are pushed."""

import ctypes
import threading
import weakref
from typing import Any

import numpy as np
import swiglpk as glp

from controllers.solver.engine import Branched, Branching
from controllers.solver.glpk_tree import TreeWatcher
from controllers.solver.matrix import Problem, Rows
from sim.basics.arrays import Array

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
    kinds = _BOUND_TYPES[np.isfinite(low) + 2 * np.isfinite(high) + (np.abs(high - low) <= 1e-12)]
    for place, kind, least, most in zip(
        (places + 1).tolist(), kinds.tolist(), low.tolist(), high.tolist(), strict=True
    ):
        setter(lp, place, kind, least, most)


def _delete(lp: Any, thread: int) -> None:
    # GLPK's memory belongs to the thread that took it, and it aborts if another gives it back.
    if threading.get_ident() == thread:
        glp.glp_delete_prob(lp)


class Glpk:
    def __init__(self) -> None:
        glp.glp_term_out(glp.GLP_OFF)
        self._lp = glp.glp_create_prob()
        weakref.finalize(self, _delete, self._lp, threading.get_ident()).atexit = False
        self._problem: Problem | None = None
        self._simplex = glp.glp_smcp()
        glp.glp_init_smcp(self._simplex)
        self._simplex.msg_lev = glp.GLP_MSG_OFF
        self._simplex.meth = glp.GLP_DUALP
        self._simplex.r_test = glp.GLP_RT_FLIP

    def forget(self) -> None:
        self._problem = None

    def load(self, problem: Problem) -> None:
        lp, old, rows = self._lp, self._problem, problem.rows
        if old is None:
            glp.glp_erase_prob(lp)
            glp.glp_set_obj_dir(lp, glp.GLP_MAX)
            glp.glp_add_cols(lp, len(problem.gain))
            glp.glp_add_rows(lp, len(rows))
            self._simplex.it_lim = 50 * (len(rows) + len(problem.gain))  # a guard against cycling
            self._low = self._high = np.full(len(problem.gain), np.nan)
        if old is None or (
            rows.values is not old.rows.values and not np.array_equal(rows.values, old.rows.values)
        ):
            entries = _ints(rows.row_of_entry + 1), _ints(rows.columns + 1), _doubles(rows.values)
            glp.glp_load_matrix(lp, len(rows.values), *entries)
            glp.glp_scale_prob(lp, glp.GLP_SF_GM | glp.GLP_SF_EQ | glp.GLP_SF_2N | glp.GLP_SF_SKIP)

        changed = np.flatnonzero(problem.gain != (old.gain if old else 0.0))
        for column, gain in zip((changed + 1).tolist(), problem.gain[changed].tolist(), strict=True):
            glp.glp_set_obj_coef(lp, column, gain)
        glp.glp_set_obj_coef(lp, 0, problem.offset)
        changed = (
            np.flatnonzero((rows.low != old.rows.low) | (rows.high != old.rows.high))
            if old
            else np.arange(len(rows))
        )
        _push_bounds(glp.glp_set_row_bnds, lp, changed, rows.low[changed], rows.high[changed])
        self._problem = problem
        if old is None:
            self._bound(problem.low, problem.high)
            glp.glp_adv_basis(lp, 0)

    def _bound(self, low: Array, high: Array) -> None:
        changed = np.flatnonzero((low != self._low) | (high != self._high))
        _push_bounds(glp.glp_set_col_bnds, self._lp, changed, low[changed], high[changed])
        self._low, self._high = low.copy(), high.copy()

    def _optimize(self, lp: Any) -> bool:
        if glp.glp_simplex(lp, self._simplex) not in (0, glp.GLP_EBOUND):
            # The old basis turned singular or led nowhere.
            glp.glp_std_basis(lp)
            self._simplex.meth = glp.GLP_PRIMAL
            glp.glp_simplex(lp, self._simplex)
            self._simplex.meth = glp.GLP_DUALP
        return bool(glp.glp_get_status(lp) == glp.GLP_OPT)

    def relax(self, low: Array, high: Array) -> Array | None:
        self._bound(low, high)
        return np.array(glp.get_col_primals(self._lp)) if self._optimize(self._lp) else None

    def branch(self, branching: Branching) -> Branched:
        assert self._problem is not None
        self._bound(self._problem.low, self._problem.high)
        # The search works on a copy, so that the relaxation stays loaded for tomorrow.
        mip = glp.glp_create_prob()
        try:
            glp.glp_copy_prob(mip, self._lp, glp.GLP_OFF)
            _add_rows(mip, branching.rows)
            if not self._optimize(mip):
                return Branched(None, -np.inf, True, 0)
            for column in (branching.integers + 1).tolist():
                glp.glp_set_col_kind(mip, column, glp.GLP_IV)
            return _search(mip, branching)
        finally:
            glp.glp_delete_prob(mip)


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


def _search(mip: Any, branching: Branching) -> Branched:
    options = glp.glp_iocp()
    glp.glp_init_iocp(options)
    options.msg_lev = glp.GLP_MSG_OFF
    options.mip_gap = branching.gap
    options.tol_int = 1e-7
    options.sr_heur = glp.GLP_OFF
    with TreeWatcher(options, branching, bound=glp.glp_get_obj_val(mip)) as watcher:
        code = glp.glp_intopt(mip, options)
    found = glp.glp_mip_status(mip) in (glp.GLP_OPT, glp.GLP_FEAS)
    x = np.array(glp.get_col_primals(mip)) if found else None
    bound = watcher.bound if code else glp.glp_mip_obj_val(mip) if found else -np.inf
    return Branched(x, bound, code in (0, glp.GLP_EMIPGAP), watcher.nodes)
