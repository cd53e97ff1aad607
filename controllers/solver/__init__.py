"""The solver interface: GLPK or HiGHS in process, or any solver that Pyomo knows.

A run solves the same model thousands of times with other prices, forecasts and states of charge. So the
Pyomo model is compiled once, and each solve is array arithmetic followed by a warm-started simplex.

    plugin.py                           What callers use: set parameters, solve, read values. Start here
    matrix.py, forms.py, terms.py,      From the Pyomo model to arrays
      parameters.py, contents.py, sos.py
    problem.py                          Those arrays: one mixed-integer linear problem
    search.py                           From the linear relaxation to an integer solution
    engine.py, glpk.py, highs.py        The two libraries, behind one interface
    tree.py, fix_and_optimize.py        Branch and bound on GLPK's simplex, and on a whole year with HiGHS
    external.py                         Any other Pyomo solver
    conflict.py, solved.py              Why a model is infeasible; a solution's shadow prices and LP file
"""

from typing import TYPE_CHECKING

from controllers.solver.settings import SolverSettings

if TYPE_CHECKING:
    from controllers.solver.plugin import PersistentSolver


def make_solver(settings: SolverSettings) -> "PersistentSolver":
    """Returns the solver that the `[solver]` table names, with no model loaded yet."""
    from pyomo.opt import SolverFactory

    from controllers.solver.plugin import PersistentSolver

    name = settings.name.lower()
    if name == "highspy":
        name = "highs"
    if name in ("glpk", "highs"):
        solver = SolverFactory(f"vppsim_{name}", gap=settings.gap, node_limit=settings.node_limit)
        assert isinstance(solver, PersistentSolver)
        return solver
    from controllers.solver.external import ExternalSolver

    return ExternalSolver(settings.name, settings.gap, settings.node_limit)


__all__ = ["SolverSettings", "make_solver"]
