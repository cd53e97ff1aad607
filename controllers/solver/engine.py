"""What the search asks of GLPK or HiGHS."""

from dataclasses import dataclass
from typing import Protocol

from controllers.solver.problem import Problem, Rows
from sim.basics.arrays import Array, IntArray


@dataclass(frozen=True)
class Branching:
    """A branch-and-bound search on the loaded problem plus some rows."""

    rows: Rows
    integers: IntArray
    incumbent: Array | None
    gap: float
    node_limit: int


@dataclass(frozen=True)
class Branched:
    x: Array | None
    bound: float  # no solution is better
    finished: bool
    nodes: int


def is_close(value: float, bound: float, gap: float) -> bool:
    return bound - value <= gap * abs(value) + 1e-6


class Engine(Protocol):
    def load(self, problem: Problem) -> None:
        """Takes new numbers for the same structure."""

    def relax(self, low: Array, high: Array) -> Array | None:
        """Solves the relaxation within these bounds, from the last basis. None if it has no optimum."""

    def branch(self, branching: Branching) -> Branched:
        """Searches within the problem's own bounds."""

    def forget(self) -> None:
        """Drops all that earlier solves left, so that the next result depends on its numbers alone."""
