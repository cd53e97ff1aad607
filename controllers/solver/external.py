"""Any other solver that Pyomo knows, behind the same array interface."""

import logging
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name

from controllers.solver.plugin import GlpkSolver
from controllers.solver.problem import Problem
from controllers.solver.search import Solution
from controllers.solver.sos import restate_with_binaries, special_sets
from sim.basics.errors import InputError

# Each solver's own words for the gap and the limit. glpsol has no node limit, so it gets seconds.
_OPTIONS = {
    "appsi_highs": ("mip_rel_gap", "mip_max_nodes"),
    "glpk": ("mipgap", None),
    "cbc": ("ratioGap", "maxNodes"),
    "gurobi": ("MIPGap", "NodeLimit"),
}
_GLPSOL_SECONDS = 30


def find_solver(name: str) -> Any:
    with LoggingIntercept(level=logging.WARNING):
        solver = pyo.SolverFactory("glpk" if name == "glpsol" else name)
        available = solver.available(exception_flag=False)
    if not available:
        raise InputError(
            f"solver.name: Pyomo finds no solver '{name}'. Install it, or use 'glpk' or 'highs'."
        )
    return solver


class ExternalSolver(GlpkSolver):
    """Hands the whole Pyomo model over each time. GLPK still explains a conflict."""

    def __init__(self, name: str, gap: float, node_limit: int) -> None:
        super().__init__(gap, node_limit)
        self._name, self._saw_infinity = name, False
        self._solver = find_solver(name)

    def _options(self, node_limit: int) -> dict[str, float]:
        keys = _OPTIONS.get("glpk" if self._name == "glpsol" else self._name, (None, None))
        options = {key: value for key, value in zip(keys, (self.gap, node_limit), strict=True) if key}
        return options | ({"tmlim": _GLPSOL_SECONDS} if self._name == "glpsol" else {})

    def forget(self) -> None:
        super().forget()
        self._solver = find_solver(self._name)

    def set_instance(self, model: Any) -> None:
        # Few solvers take SOS constraints, so all get the binaries that stand for them.
        if sets := special_sets(model):
            model.add_component(unique_component_name(model, "stand_ins"), restate_with_binaries(sets))
            for special in sets:
                special.deactivate()
        super().set_instance(model)

    def _search(self, problem: Problem, node_limit: int, use_fallback: bool) -> Solution:
        matrix = self._matrix
        matrix.parameters.write()
        if self._saw_infinity:  # Pyomo's persistent solvers lose a bound that was once infinite
            self._solver = find_solver(self._name)
        self._saw_infinity = bool(np.isinf(matrix.parameters.values()).any())
        for variable in matrix.variables:
            if not variable.fixed:
                variable.set_value(None)
        results = self._solver.solve(self._model, load_solutions=False, options=self._options(node_limit))
        if not len(results.solution):
            return Solution("failed")
        with LoggingIntercept(level=logging.WARNING):
            self._model.solutions.load_from(results)

        # Solvers label stopped and infeasible searches loosely, so the values are checked, not the label.
        x = np.array([variable.value or 0.0 for variable in matrix.variables])
        x = x.clip(problem.low, problem.high)
        misses = np.concatenate(
            [
                [problem.rows.miss(x)],
                np.abs(x - x.round())[matrix.integers],
                x[matrix.pairs[:, :2]].min(axis=1),
            ]
        )
        if misses.max(initial=0) > 1e-3:
            return Solution("failed")
        optimal = results.solver.termination_condition == pyo.TerminationCondition.optimal
        return Solution("optimal" if optimal else "limit", x, problem.objective(x))
