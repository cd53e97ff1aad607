"""Persistent Pyomo solvers: `SolverFactory("vppsim_glpk")` and `SolverFactory("vppsim_highs")`."""

from abc import ABC, abstractmethod
from typing import Any

from numpy.typing import ArrayLike
from pyomo.opt import SolverFactory, SolverResults, SolverStatus, TerminationCondition

from controllers.solver.conflict import Conflict, find_conflict
from controllers.solver.engine import Engine
from controllers.solver.glpk import MAX_COEFFICIENT, MAX_SIZE, MAX_SPREAD, Glpk
from controllers.solver.matrix import Matrix
from controllers.solver.problem import Problem
from controllers.solver.search import Search, Solution
from sim.basics.arrays import Array
from sim.basics.errors import RunError


def _highs() -> Engine:
    from controllers.solver.highs import Highs  # most runs never need it

    return Highs()


class PersistentSolver(ABC):
    """Reads a linear model's structure once. Between solves, only its mutable parameters may change.

    `set_values`, `resolve` and `values` work on whole arrays, and skip Pyomo's per-element bookkeeping.
    `solve` is Pyomo's usual call. It reads the model anew, since anything in it may have changed.
    """

    def __init__(self, gap: float = 1e-4, node_limit: int = 200) -> None:
        self.gap, self.node_limit = gap, node_limit
        self._model: Any = None
        self._x: Array | None = None
        self._start: Array | None = None
        self.fallback_name: str | None = None  # the solver that took the latest problem, if another did

    @abstractmethod
    def _new_engine(self) -> Engine: ...

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def set_instance(self, model: Any) -> None:
        self._model, self._matrix = model, Matrix(model)
        self._engine = self._new_engine()

    @property
    def matrix(self) -> Matrix:
        return self._matrix

    def set_values(self, parameter: Any, values: ArrayLike) -> None:
        self._matrix.parameters.set(parameter, values)

    def resolve(
        self,
        relaxed: bool = False,
        node_limit: int | None = None,
        use_fallback: bool = True,
        improve: bool = False,
    ) -> Solution:
        """With `relaxed`, integer and either/or rules are ignored. `node_limit` holds for this solve.

        Without `second_opinion`, HiGHS does not try again where GLPK finds no plan. With `improve`, the
        caller vouches that the latest solution is still feasible, and the search starts from it.
        """
        self._start, self._x = self._x if improve else None, None
        self.fallback_name, problem = None, self._matrix.problem()
        if relaxed:
            solution = self._relax(problem)
        else:
            solution = self._search(problem, node_limit or self.node_limit, use_fallback)
        self._x = solution.x
        return solution

    def _engine_for(self, problem: Problem) -> Engine:
        return self._engine

    def _relax(self, problem: Problem) -> Solution:
        (engine := self._engine_for(problem)).load(problem.rescaled()[0])
        x = engine.relax(problem.low, problem.high)
        return Solution("failed") if x is None else Solution("optimal", x, problem.objective(x))

    def _search(self, problem: Problem, node_limit: int, use_fallback: bool) -> Solution:
        return Search(self._matrix, self._engine_for(problem), self.gap, node_limit, problem).run(self._start)

    def values(self, component: Any) -> Array:
        """A Var's or an Expression's values in the latest solve. Never those of an earlier one."""
        if self._x is None:
            raise RunError("The latest solve found no solution, so there are no values to read.")
        return self._matrix.value(component, self._x)

    def conflict(self) -> Conflict:
        return find_conflict(self._matrix, self._new_engine(), self.node_limit)

    def forget(self) -> None:
        """Drops the warm basis, so that ties break as they would in a new process."""
        self._engine.forget()

    def solve(self, model: Any, load_solutions: bool = True) -> SolverResults:
        self.set_instance(model)
        solution, results = self.resolve(), SolverResults()
        results.solver.status = SolverStatus.ok if solution.status == "optimal" else SolverStatus.warning
        results.solver.termination_condition = {
            "optimal": TerminationCondition.optimal,
            "limit": TerminationCondition.feasible,
            "failed": TerminationCondition.noSolution,
        }[solution.status]
        if load_solutions:
            values = [None] * len(self._matrix.variables) if solution.x is None else solution.x.tolist()
            for variable, value in zip(self._matrix.variables, values, strict=True):
                if not variable.fixed:
                    variable.set_value(value, skip_validation=True)
        return results


@SolverFactory.register("vppsim_glpk", doc="GLPK in process, through swiglpk")
class GlpkSolver(PersistentSolver):
    """HiGHS takes what is too large or badly scaled for GLPK, and tries again where that finds no plan."""

    def _new_engine(self) -> Engine:
        is_large = len(self._matrix.constraints) * len(self._matrix.variables) > MAX_SIZE
        return _highs() if is_large else Glpk()

    def _engine_for(self, problem: Problem) -> Engine:
        fits = problem.spread <= MAX_SPREAD and self._matrix.greatest_coefficient <= MAX_COEFFICIENT
        engine = self._engine if fits else _highs()
        self.fallback_name = None if isinstance(engine, Glpk) else "highs"
        return engine

    def _search(self, problem: Problem, node_limit: int, use_fallback: bool) -> Solution:
        solution = super()._search(problem, node_limit, use_fallback)
        if solution.x is not None or not use_fallback:
            return solution
        self.fallback_name = "highs"  # a failure costs a whole day's plan
        return Search(self._matrix, _highs(), self.gap, node_limit, problem).run()


@SolverFactory.register("vppsim_highs", doc="HiGHS in process, through highspy")
class HighsSolver(PersistentSolver):
    def _new_engine(self) -> Engine:
        return _highs()
