"""HiGHS in process, for models too large for GLPK."""

from typing import Any

import highspy
import numpy as np

from controllers.solver.engine import Branched, Branching
from controllers.solver.fix_and_optimize import LARGE, fix_and_optimize
from controllers.solver.problem import NEGLIGIBLE, Problem, Rows
from sim.basics.arrays import Array
from sim.basics.errors import RunError

_Model = highspy.HighsModelStatus
_NO_OPTIMUM = (_Model.kInfeasible, _Model.kUnbounded, _Model.kUnboundedOrInfeasible)
_STOPPED = (_Model.kOptimal, _Model.kSolutionLimit)  # the second is the node limit


class _Checked:
    """HiGHS returns its errors and carries on without what it refused. This raises them.

    Its warnings are for bounds that cross, which it then finds infeasible, and for negligible coefficients.
    """

    def __init__(self) -> None:
        self.unchecked = highspy.Highs()

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            result = getattr(self.unchecked, name)(*arguments)
            if isinstance(result, highspy.HighsStatus) and result == highspy.HighsStatus.kError:
                raise RunError(f"HiGHS refused the model in {name}. Look for a huge or tiny number in it.")
            return result

        return call


def _run(highs: _Checked) -> Any:
    """How a solve ended. One that breaks down costs a plan, not the whole run."""
    failed = highs.unchecked.run() == highspy.HighsStatus.kError
    return _Model.kSolveError if failed else highs.getModelStatus()


def _add_rows(highs: Any, rows: Rows) -> None:
    if len(rows):
        starts, columns = rows.starts[:-1].astype(np.int32), rows.columns.astype(np.int32)
        highs.addRows(len(rows), rows.low, rows.high, len(rows.values), starts, columns, rows.values)


def _all(count: int) -> tuple[int, Any]:
    return count, np.arange(count, dtype=np.int32)


def _loaded(problem: Problem) -> Any:
    highs = _Checked()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("parallel", "off")
    highs.setOptionValue("small_matrix_value", NEGLIGIBLE)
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
        if len(low) > LARGE:
            self._highs.setOptionValue("presolve", "off")  # its copy of the model costs a third more memory
        if (status := _run(self._highs)) not in (_Model.kOptimal, *_NO_OPTIMUM):
            self._highs.clearSolver()  # the old basis led nowhere
            status = _run(self._highs)
        return np.array(self._highs.getSolution().col_value) if status == _Model.kOptimal else None

    def branch(self, branching: Branching) -> Branched:
        problem = self._problem
        assert problem is not None
        is_large = len(problem.gain) > LARGE and branching.incumbent is not None
        if is_large and (x := self.relax(problem.low, problem.high)) is not None:
            duals, basis = np.array(self._highs.getSolution().row_dual), self._highs.getBasis()
            self._highs = None  # its memory serves the small searches
            found = fix_and_optimize(problem, branching, x, duals, _branch)
            self._highs = _loaded(problem)
            self._highs.setBasis(basis)
            return found
        return _branch(problem, branching)


def _branch(problem: Problem, branching: Branching) -> Branched:
    mip, integers = _loaded(problem), branching.integers.astype(np.int32)
    _add_rows(mip, branching.rows)
    mip.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    mip.setOptionValue("mip_rel_gap", float(branching.gap))
    mip.setOptionValue("mip_max_nodes", branching.node_limit)
    if branching.incumbent is not None:
        mip.setSolution(*_all(len(branching.incumbent)), branching.incumbent)
    status, info = _run(mip), mip.getInfo()
    found = info.primal_solution_status == highspy.kSolutionStatusFeasible
    if status == _Model.kInfeasible:
        return Branched(None, -np.inf, True, info.mip_node_count)
    if status not in _STOPPED:
        return Branched(None, np.inf, False, info.mip_node_count)
    x = np.array(mip.getSolution().col_value) if found else None
    return Branched(x, info.mip_dual_bound, status == _Model.kOptimal, info.mip_node_count)
