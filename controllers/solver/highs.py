"""HiGHS in process, for models that are too large or too badly scaled for GLPK."""

from typing import Any

import highspy
import numpy as np

from controllers.solver.engine import BranchRequest, BranchResult, Engine
from controllers.solver.fix_and_optimize import fix_and_optimize
from controllers.solver.problem import NEGLIGIBLE, Problem, Rows
from sim.basics.arrays import Array
from sim.basics.errors import RunError

_Status = highspy.HighsModelStatus
_NO_OPTIMUM = (_Status.kInfeasible, _Status.kUnbounded, _Status.kUnboundedOrInfeasible)
_NODE_LIMIT_REACHED = _Status.kSolutionLimit
_MANY_COLUMNS = 40_000  # beyond this, as in a whole year, saving memory comes first


class _CheckedHighs:
    """A `highspy.Highs` that raises its errors. HiGHS returns them, and goes on without what it refused.

    Its warnings pass. They are for bounds that cross, which it then finds infeasible, and for negligible
    coefficients.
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


def _solve(highs: _CheckedHighs) -> Any:
    """Solves and returns the model's status. A breakdown is not raised: it costs a plan, not the run."""
    failed = highs.unchecked.run() == highspy.HighsStatus.kError
    return _Status.kSolveError if failed else highs.getModelStatus()


def _add_rows(highs: _CheckedHighs, rows: Rows) -> None:
    if len(rows):
        starts = rows.starts[:-1].astype(np.int32)
        columns = rows.columns.astype(np.int32)
        highs.addRows(len(rows), rows.low, rows.high, len(rows.values), starts, columns, rows.values)


def _all_columns(count: int) -> tuple[int, Any]:
    """Returns the two arguments by which HiGHS's calls select every column."""
    return count, np.arange(count, dtype=np.int32)


def _new_instance(problem: Problem) -> _CheckedHighs:
    highs = _CheckedHighs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("parallel", "off")
    highs.setOptionValue("small_matrix_value", NEGLIGIBLE)
    highs.addVars(len(problem.gain), problem.low, problem.high)
    highs.changeColsCost(*_all_columns(len(problem.gain)), problem.gain)
    highs.changeObjectiveSense(highspy.ObjSense.kMaximize)
    highs.changeObjectiveOffset(problem.offset)
    _add_rows(highs, problem.rows)
    return highs


class Highs(Engine):
    """The `Engine` that uses HiGHS's simplex and its own branch and bound."""

    def __init__(self) -> None:
        self._problem: Problem | None = None
        self._highs: Any = None

    def forget(self) -> None:
        self._problem = None
        self._highs = None

    def load(self, problem: Problem) -> None:
        old = self._problem
        rows = problem.rows
        self._problem = problem
        if old is None or not np.array_equal(rows.values, old.rows.values):
            basis = self._highs.getBasis() if old else None
            self._highs = _new_instance(problem)
            if basis and basis.valid:
                self._highs.setBasis(basis)
            return
        self._highs.changeColsCost(*_all_columns(len(problem.gain)), problem.gain)
        changed = np.flatnonzero((rows.low != old.rows.low) | (rows.high != old.rows.high))
        bounds = zip(changed.tolist(), rows.low[changed].tolist(), rows.high[changed].tolist(), strict=True)
        for row, low, high in bounds:
            self._highs.changeRowBounds(row, low, high)

    def relax(self, low: Array, high: Array) -> Array | None:
        self._highs.changeColsBounds(*_all_columns(len(low)), low, high)
        if len(low) > _MANY_COLUMNS:
            self._highs.setOptionValue("presolve", "off")  # its copy of the model costs a third more memory
        status = _solve(self._highs)
        if status not in (_Status.kOptimal, *_NO_OPTIMUM):
            self._highs.clearSolver()  # the old basis led nowhere
            status = _solve(self._highs)
        return np.array(self._highs.getSolution().col_value) if status == _Status.kOptimal else None

    def branch(self, request: BranchRequest) -> BranchResult:
        problem = self._problem
        assert problem is not None
        if len(problem.gain) > _MANY_COLUMNS and request.incumbent is not None:
            relaxed = self.relax(problem.low, problem.high)
            if relaxed is not None:
                return self._branch_by_parts(problem, request, relaxed)
        return _solve_mip(problem, request)

    def _branch_by_parts(self, problem: Problem, request: BranchRequest, relaxed: Array) -> BranchResult:
        """Runs fix-and-optimize. The relaxation is unloaded meanwhile, so that its memory is free."""
        duals = np.array(self._highs.getSolution().row_dual)
        basis = self._highs.getBasis()
        self._highs = None
        result = fix_and_optimize(problem, request, relaxed, duals, _solve_mip)
        self._highs = _new_instance(problem)
        self._highs.setBasis(basis)
        return result


def _solve_mip(problem: Problem, request: BranchRequest) -> BranchResult:
    """Runs HiGHS's branch and bound in an instance of its own."""
    mip = _new_instance(problem)
    _add_rows(mip, request.extra_rows)
    integers = request.integers.astype(np.int32)
    mip.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
    mip.setOptionValue("mip_rel_gap", float(request.gap))
    mip.setOptionValue("mip_max_nodes", request.node_limit)
    if request.incumbent is not None:
        mip.setSolution(*_all_columns(len(request.incumbent)), request.incumbent)
    status = _solve(mip)
    info = mip.getInfo()
    if status == _Status.kInfeasible:
        return BranchResult(None, -np.inf, finished=True, nodes=info.mip_node_count)
    if status not in (_Status.kOptimal, _NODE_LIMIT_REACHED):
        return BranchResult(None, np.inf, finished=False, nodes=info.mip_node_count)
    has_solution = info.primal_solution_status == highspy.kSolutionStatusFeasible
    x = np.array(mip.getSolution().col_value) if has_solution else None
    return BranchResult(
        x, info.mip_dual_bound, finished=status == _Status.kOptimal, nodes=info.mip_node_count
    )
