"""Branch and bound on top of any simplex solver, limited by a count of nodes so that runs repeat.

GLPK's own search can be stopped only by time or from a C callback, which its Windows wheel cannot reach.

Each node solves the linear relaxation with some integers held above or below a value. A node whose optimum
cannot beat the incumbent by more than the gap is pruned. One whose integers are all whole is the new
incumbent. Any other is split in two on a fractional integer.

- The order of nodes: the search follows the more promising child to the end of its branch, which finds
  solutions early. Then it takes up the open node with the highest bound, which closes the gap.
- The integer to split on: the one that should lower the objective most on both sides. Pseudo-costs, which are
  the average losses that earlier splits on an integer caused, pick a few candidates. For those the simplex
  gives penalties, which are losses that are certain. They sharpen the choice and the children's bounds.
"""

import heapq
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from controllers.solver.engine import BranchRequest, BranchResult, is_within_gap
from controllers.solver.problem import Problem
from sim.basics.arrays import Array, IntArray

DOWN = 0
UP = 1
_CANDIDATES = 4  # integers whose penalties are computed at a node. Each costs a row of the simplex tableau
_LEAST_MOVE = 1e-3  # keeps an integer that barely moved from getting a huge pseudo-cost
_LEAST_LOSS = 1e-6  # keeps a side that loses nothing from hiding the other side in their product


class Relaxation(Protocol):
    """A simplex solver that holds the problem's linear relaxation."""

    def relax(self, low: Array, high: Array) -> Array | None:
        """Returns the optimum within these column bounds, or None if there is none."""

    def penalties(self, columns: IntArray) -> Array:
        """Returns the least that rounding each column costs the latest optimum, as [DOWN or UP, column]."""


@dataclass(order=True)
class _Node:
    """A subproblem: its parent's, with one integer held below or above the value that it had there."""

    priority: tuple[float, int]  # (−bound, −when it was made): the heap gives the highest, then the newest
    parent: "_Node | None" = field(default=None, compare=False)
    integer: int = field(default=0, compare=False)  # its place among the request's integers
    side: int = field(default=DOWN, compare=False)
    value: float = field(default=0.0, compare=False)  # the integer's fractional value in the parent
    objective: float = field(default=np.nan, compare=False)  # of its relaxation, once that is solved

    @property
    def bound(self) -> float:
        """No solution below this node has a higher objective."""
        return -self.priority[0]


class Tree:
    """One branch-and-bound search."""

    def __init__(self, problem: Problem, request: BranchRequest, relaxation: Relaxation) -> None:
        self._problem = problem
        self._request = request
        self._relaxation = relaxation
        self._incumbent = request.incumbent
        self._objective = -np.inf if self._incumbent is None else problem.objective(self._incumbent)
        extra_tolerance = request.extra_rows.integer_tolerance(len(problem.gain))
        self._tolerance = np.minimum(problem.integer_tolerance, extra_tolerance)[request.integers]
        # For pseudo-costs, by side and integer: the sum of the losses per unit moved, and their count.
        self._loss_sums = np.zeros((2, len(request.integers)))
        self._loss_counts = np.zeros((2, len(request.integers)))

    def search(self) -> BranchResult:
        """Searches until every node is pruned or the node limit is reached."""
        open_nodes = [_Node(priority=(-np.inf, 0))]
        next_child: _Node | None = None
        pruned_bound = -np.inf  # the highest bound of any pruned node
        solved_count = 0
        while next_child or open_nodes:
            node = next_child or heapq.heappop(open_nodes)
            next_child = None
            if self._can_prune(node.bound):
                pruned_bound = max(pruned_bound, node.bound)
                continue
            if solved_count == self._request.node_limit:
                open_bounds = [other.bound for other in (node, *open_nodes)]
                bound = max(pruned_bound, self._objective, *open_bounds)
                return BranchResult(self._incumbent, bound, finished=False, nodes=solved_count)

            solved_count += 1
            low, high = self._column_bounds(node)
            x = self._relaxation.relax(low, high)
            if x is None:
                continue
            node.objective = self._problem.objective(x)
            self._update_pseudo_costs(node)
            if self._can_prune(node.objective):
                pruned_bound = max(pruned_bound, node.objective)
                continue
            children = self._split(node, x.clip(low, high), solved_count)
            if children:
                next_child, other_child = children
                heapq.heappush(open_nodes, other_child)
            else:
                self._incumbent = x
                self._objective = node.objective
        bound = max(pruned_bound, self._objective)
        return BranchResult(self._incumbent, bound, finished=True, nodes=solved_count)

    def _can_prune(self, bound: float) -> bool:
        return self._incumbent is not None and is_within_gap(self._objective, bound, self._request.gap)

    def _column_bounds(self, node: _Node) -> tuple[Array, Array]:
        """Returns the problem's bounds, narrowed by every split on the way from the root to a node."""
        low = self._problem.low.copy()
        high = self._problem.high.copy()
        while node.parent:
            column = self._request.integers[node.integer]
            if node.side == UP:
                low[column] = max(low[column], node.value // 1 + 1)
            else:
                high[column] = min(high[column], node.value // 1)
            node = node.parent
        return low, high

    def _update_pseudo_costs(self, node: _Node) -> None:
        if node.parent:
            fraction = node.value % 1
            moved = 1 - fraction if node.side == UP else fraction
            lost = max(node.parent.objective - node.objective, 0.0)
            self._loss_sums[node.side, node.integer] += lost / max(moved, _LEAST_MOVE)
            self._loss_counts[node.side, node.integer] += 1

    def _expected_losses(self, integers: IntArray, fractions: Array) -> Array:
        """Returns the loss from rounding each integer that its pseudo-costs predict, as [side, integer].

        An integer that has not been split on yet gets the average of all, which is 1 before any split.
        """
        total_loss = self._loss_sums.sum(axis=1, keepdims=True)
        total_count = self._loss_counts.sum(axis=1, keepdims=True)
        average = (total_loss + 1) / (total_count + 1)
        counts = self._loss_counts[:, integers]
        pseudo_costs = np.where(counts > 0, self._loss_sums[:, integers] / np.maximum(counts, 1), average)
        return np.asarray(np.maximum(pseudo_costs * [fractions, 1 - fractions], _LEAST_LOSS))

    def _split(self, node: _Node, x: Array, solved_count: int) -> list[_Node]:
        """Returns a node's two children, the more promising first, or none if all its integers are whole."""
        values = x[self._request.integers]
        fractional = np.flatnonzero(np.abs(values - values.round()) > self._tolerance)
        if not fractional.size:
            return []
        expected = self._expected_losses(fractional, values[fractional] % 1)
        shortlist = np.argsort(-expected.prod(axis=0), kind="stable")[:_CANDIDATES]
        candidates = fractional[shortlist]
        penalties = self._relaxation.penalties(self._request.integers[candidates])
        losses = np.maximum(expected[:, shortlist], penalties)
        choice = int(losses.prod(axis=0).argmax())
        integer = int(candidates[choice])

        children = []
        for side in np.argsort(losses[:, choice], kind="stable").tolist():
            bound = node.objective - float(penalties[side, choice])
            children.append(_Node((-bound, -solved_count), node, integer, side, values[integer]))
        return children
