"""HiGHS in process, for models too large for GLPK."""

from typing import Any

import highspy
import numpy as np

from controllers.solver.engine import Branched, Branching
from controllers.solver.matrix import Problem, Rows
from sim.basics.arrays import Array


def _add_rows(highs: Any, rows: Rows) -> None:
    if len(rows):
        starts, columns = rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32)
        highs.addRows(len(rows), rows.low, rows.high, len(rows.values), starts, columns, rows.values)


def _all(count: int) -> tuple[int, Any]:
    return count, np.arange(count, dtype=np.int32)


def _loaded(problem: Problem) -> Any:
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("parallel", "off")
    highs.addVars(len(problem.gain), problem.low, problem.high)
    highs.changeColsCost(*_all(len(problem.gain)), problem.gain)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.changeObjectiveOffset(problem.offset)
    _add_rows(highs, problem.rows)
    return highs


class Highs:
    def __init__(self) -> None:
        self._problem: Problem | None = None
        self._highs: Any = None

    def forget(self) -> None:
        self._problem = self._highs = None

    def load(self, problem: Problem) -> None:
        old, rows, self._problem = self._problem, problem.rows, problem
        if old is None or not np.array_equal(rows.values, old.rows.values):
            basis = self._highs.getBasis() if old else None
            self._highs = _loaded(problem)
            if basis and basis.valid:
                self._highs.setBasis(basis)
            return
        self._highs.changeColsCost(*_all(len(problem.gain)), problem.gain)
        changed = np.flatnonzero((rows.low != old.rows.low) | (rows.high != old.rows.high))
        for row, low, high in zip(
            changed.tolist(), rows.low[changed].tolist(), rows.high[changed].tolist(), strict=True
        ):
            self._highs.changeRowBounds(row, low, high)

    def relax(self, low: Array, high: Array) -> Array | None:
        self._highs.changeColsBounds(*_all(len(low)), low, high)
        self._highs.run()
        solved = self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
        return np.array(self._highs.getSolution().col_value) if solved else None

    def branch(self, branching: Branching) -> Branched:
        assert self._problem is not None
        mip, integers = _loaded(self._problem), branching.integers.astype(np.int32)
        _add_rows(mip, branching.rows)
        mip.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        mip.setOptionValue("mip_rel_gap", branching.gap)
        mip.setOptionValue("mip_max_nodes", branching.node_limit)
        if branching.incumbent is not None:
            mip.setSolution(*_all(len(branching.incumbent)), branching.incumbent)
        mip.run()
        info, status = mip.getInfo(), mip.getModelStatus()
        found = info.primal_solution_status == highspy.kSolutionStatusFeasible
        if status == highspy.HighsModelStatus.kInfeasible:
            return Branched(None, -np.inf, True, info.mip_node_count)
        x = np.array(mip.getSolution().col_value) if found else None
        return Branched(
            x, info.mip_dual_bound, status == highspy.HighsModelStatus.kOptimal, info.mip_node_count
        )
