"""The solver interface: GLPK or HiGHS in process, or any solver that Pyomo knows."""

from typing import TYPE_CHECKING

from controllers.solver.settings import SolverSettings

if TYPE_CHECKING:
    from controllers.solver.plugin import PersistentSolver


def make_solver(settings: SolverSettings) -> "PersistentSolver":
    from pyomo.opt import SolverFactory

    from controllers.solver.plugin import PersistentSolver

    name = {"highspy": "highs"}.get(settings.name.lower(), settings.name.lower())
    if name in ("glpk", "highs"):
        solver = SolverFactory(f"vppsim_{name}", gap=settings.gap, node_limit=settings.node_limit)
        assert isinstance(solver, PersistentSolver)
        return solver
    from controllers.solver.external import ExternalSolver

    return ExternalSolver(settings.name, settings.gap, settings.node_limit)


__all__ = ["SolverSettings", "make_solver"]
