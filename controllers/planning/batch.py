"""Many solves of one model for one bid, each of which counts in the run's summary."""

from collections import Counter
from time import perf_counter
from typing import TYPE_CHECKING

from sim.basics.journal import Journal

if TYPE_CHECKING:  # the rule policy uses the bidders too, and loads no solver
    from controllers.solver.plugin import PersistentSolver
    from controllers.solver.search import Solution


class SolveBatch:
    """Counts the solves behind one bid, such as one for each price scenario, and logs them as one event."""

    def __init__(self, log: Journal, solver: "PersistentSolver") -> None:
        self._log = log
        self._solver = solver
        self._began = perf_counter()
        self._statuses: Counter[str] = Counter()

    def count(self, solution: "Solution") -> bool:
        """Counts the solve that has just ended, and returns whether it found a plan."""
        self._statuses[solution.status] += 1
        self._log.count_solve(self._solver.latest_name, solution.status)
        return solution.x is not None

    def finish(self, purpose: str) -> None:
        """Logs the `solve` event, whose status is `optimal` only if that of every solve was."""
        statuses = self._statuses
        solves = statuses.total()
        if not solves:
            return
        if statuses["optimal"] == solves:
            status = "optimal"
        elif statuses["failed"] == solves:
            status = "failed"
        else:
            status = "limit"
        self._log.solve_event(
            perf_counter() - self._began,
            purpose=purpose,
            status=status,
            solves=solves,
            stopped_at_limit=statuses["limit"],
            failed=statuses["failed"],
        )
