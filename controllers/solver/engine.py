"""The interface through which the search uses GLPK or HiGHS."""

from dataclasses import dataclass
from typing import Protocol

from controllers.solver.problem import Problem, Rows
from sim.basics.arrays import Array, IntArray

_ABSOLUTE_GAP = 1e-6  # lets a search end where the objective is zero, and no relative gap can close


@dataclass(frozen=True)
class BranchRequest:
    """What a branch-and-bound search needs besides the loaded problem."""

    extra_rows: Rows  # the either/or rows that are enforced in this search
    integers: IntArray  # the columns that must be whole numbers
    incumbent: Array | None  # the best feasible solution known so far
    gap: float  # as a share of the objective
    node_limit: int


@dataclass(frozen=True)
class BranchResult:
    """How a branch-and-bound search ended."""

    x: Array | None  # the best solution, if there is one
    bound: float  # no solution has a higher objective
    finished: bool  # it proved `x` to be within the gap, or that there is no solution
    nodes: int


def is_within_gap(objective: float, bound: float, gap: float) -> bool:
    """Says whether an objective is so close to an upper bound that searching further is not worthwhile."""
    return bound - objective <= gap * abs(objective) + _ABSOLUTE_GAP


class Engine(Protocol):
    """A solver library that holds one problem, and keeps its simplex basis from one solve to the next."""

    def load(self, problem: Problem) -> None:
        """Takes a problem. All that one engine is given must have the same rows and columns."""

    def relax(self, low: Array, high: Array) -> Array | None:
        """Solves the linear relaxation within these column bounds. Returns None if it has no optimum."""

    def branch(self, request: BranchRequest) -> BranchResult:
        """Runs branch and bound within the loaded problem's own column bounds."""

    def forget(self) -> None:
        """Drops all that earlier solves left, so that the next result depends on its numbers alone."""
