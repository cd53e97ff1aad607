"""Branch and bound on any relaxation, limited by nodes so that runs repeat.

GLPK's own search can be stopped only by time or from a C callback, which its Windows wheel cannot reach.
"""

import heapq
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from controllers.solver.engine import Branched, Branching, is_close
from controllers.solver.problem import Problem
from sim.basics.arrays import Array, IntArray

_DOWN, _UP = 0, 1
_CANDIDATES = 4  # integers that get a closer look at each node


class Relaxation(Protocol):
    def relax(self, low: Array, high: Array) -> Array | None:
        """The optimum within these bounds, if there is one."""

    def losses(self, columns: IntArray) -> Array:
        """The least that the latest optimum loses if each column is rounded down, and if up."""


@dataclass(order=True)
class _Node:
    """Its parent, with one integer held below or above the value that it had there."""

    rank: tuple[float, int]  # the best bound first, then the newest
    parent: "_Node | None" = field(default=None, compare=False)
    integer: int = field(default=0, compare=False)
    side: int = field(default=_DOWN, compare=False)
    value: float = field(default=0.0, compare=False)
    objective: float = field(default=np.nan, compare=False)  # once it is solved

    @property
    def bound(self) -> float:
        return -self.rank[0]


class Tree:
    """Follows one branch to its end, then takes up the open node with the best bound."""

    def __init__(self, problem: Problem, branching: Branching, relaxation: Relaxation) -> None:
        self._problem, self._branching, self._relaxation = problem, branching, relaxation
        self._best = branching.incumbent
        self._value = -np.inf if self._best is None else problem.objective(self._best)
        self._slack = np.minimum(problem.integer_slack, branching.rows.integer_slack(len(problem.gain)))
        # What moving each integer down or up by one has cost so far, and how often it was tried.
        self._losses, self._trials = np.zeros((2, 2, len(branching.integers)))

    def search(self) -> Branched:
        waiting, nodes, closed = [_Node((-np.inf, 0))], 0, -np.inf
        following: _Node | None = None
        while following or waiting:
            node, following = following or heapq.heappop(waiting), None
            if self._is_hopeless(node.bound):
                closed = max(closed, node.bound)
                continue
            if nodes == self._branching.node_limit:
                bound = max(closed, self._value, *(other.bound for other in (node, *waiting)))
                return Branched(self._best, bound, False, nodes)
            nodes += 1
            low, high = self._bounds(node)
            if (x := self._relaxation.relax(low, high)) is None:
                continue
            node.objective = bound = self._problem.objective(x)
            self._learn(node)
            if self._is_hopeless(bound):
                closed = max(closed, bound)
            elif children := self._split(node, x.clip(low, high), nodes):
                following = children[0]
                heapq.heappush(waiting, children[1])
            else:
                self._best, self._value = x, bound
        return Branched(self._best, max(closed, self._value), True, nodes)

    def _is_hopeless(self, bound: float) -> bool:
        return self._best is not None and is_close(self._value, bound, self._branching.gap)

    def _bounds(self, node: _Node) -> tuple[Array, Array]:
        low, high = self._problem.low.copy(), self._problem.high.copy()
        while node.parent:
            column = self._branching.integers[node.integer]
            if node.side == _UP:
                low[column] = max(low[column], node.value // 1 + 1)
            else:
                high[column] = min(high[column], node.value // 1)
            node = node.parent
        return low, high

    def _learn(self, node: _Node) -> None:
        if node.parent:
            moved, lost = abs(node.side - node.value % 1), max(node.parent.objective - node.objective, 0.0)
            self._losses[node.side, node.integer] += lost / max(moved, 1e-3)
            self._trials[node.side, node.integer] += 1

    def _split(self, node: _Node, x: Array, age: int) -> list[_Node]:
        """Two children, the likelier first, for the fractional integer that should cost most both ways."""
        values = x[self._branching.integers]
        loose = np.flatnonzero(np.abs(values - values.round()) > self._slack[self._branching.integers])
        if not loose.size:
            return []
        usual = (self._losses.sum(axis=1, keepdims=True) + 1) / (self._trials.sum(axis=1, keepdims=True) + 1)
        trials, fractions = self._trials[:, loose], values[loose] % 1
        rates = np.where(trials > 0, self._losses[:, loose] / np.maximum(trials, 1), usual)
        losses = np.maximum(rates * [fractions, 1 - fractions], 1e-6)
        few = np.argsort(-losses.prod(axis=0), kind="stable")[:_CANDIDATES]
        certain = self._relaxation.losses(self._branching.integers[loose[few]])
        losses = np.maximum(losses[:, few], certain)
        integer = int(loose[few[pick := int(losses.prod(axis=0).argmax())]])
        return [
            _Node((float(certain[side, pick]) - node.objective, -age), node, integer, side, values[integer])
            for side in np.argsort(losses[:, pick], kind="stable").tolist()
        ]
