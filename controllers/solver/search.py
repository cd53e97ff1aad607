"""From a relaxation to a plan that obeys every integer and either/or rule, at the least cost in time.

Most days the relaxation obeys them already. If not, a dive finds a plan, and branch and bound runs only
if that plan is not provably close to the best. Either/or binaries join only where the rule was broken.
"""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from controllers.solver.engine import Branching, Engine, is_close
from controllers.solver.matrix import Matrix
from controllers.solver.problem import ZERO, Problem
from sim.basics.arrays import Array

Status = Literal["optimal", "limit", "failed"]

_MISS = 1e-4  # by which rounding may break a row
_ROUNDS = 6  # of adding binaries, before all are added
_SINGLE_STEPS = 12  # a dive with more fractional values than this rounds several at once


@dataclass(frozen=True)
class Solution:
    """`limit` means that the search was stopped, and `x` is the best plan that it held."""

    status: Status
    x: Array | None = None
    objective: float = np.nan
    bound: float = np.nan
    nodes: int = 0


class Search:
    def __init__(self, matrix: Matrix, engine: Engine, gap: float, node_limit: int, problem: Problem) -> None:
        self._matrix, self._engine, self._gap, self._node_limit = matrix, engine, gap, node_limit
        self._problem, self._unit = problem.rescaled()
        self._first, self._second, self._mode = matrix.pairs.T
        self._best: Array | None = None
        self._value = -np.inf

    def run(self, start: Array | None = None) -> Solution:
        """`start` is a plan that is known to be feasible."""
        problem = self._problem
        if start is not None:
            self._best, self._value = start, problem.objective(start)
        self._engine.load(problem)
        if (x := self._engine.relax(problem.low, problem.high)) is None:
            return Solution("failed") if start is None else Solution("limit", start, self._value * self._unit)
        bound, nodes, finished = problem.objective(x), 0, False
        enforced = np.zeros(len(self._mode), bool)
        self._dive(x)
        if not self._is_close(bound) and self._clashes(x).sum() > 1:
            self._dive(x, alternate=True)
        for attempt in range(_ROUNDS + 1):
            if (finished := finished or self._is_close(bound)) or nodes >= self._node_limit:
                break
            enforced |= self._clashes(x) | (attempt == _ROUNDS)
            integers = np.concatenate([self._matrix.integers, self._mode[enforced]])
            rows, left = self._matrix.pair_rows(enforced), self._node_limit - nodes
            found = self._engine.branch(Branching(rows, integers, self._best, self._gap, left))
            bound, nodes = min(bound, found.bound), nodes + max(found.nodes, 1)
            if found.x is None:
                finished = found.finished
                break
            x, finished = found.x, found.finished and not (self._clashes(found.x) & ~enforced).any()
            self._dive(x)
            # A solver may have counted on an integer that was only nearly whole.
            finished = finished and self._is_close(problem.objective(x))
        if self._best is None:
            return Solution("failed", nodes=nodes)
        status: Status = "optimal" if finished or self._is_close(bound) else "limit"
        return Solution(
            status, self._best, self._value * self._unit, max(bound, self._value) * self._unit, nodes
        )

    def _is_close(self, bound: float) -> bool:
        return self._best is not None and is_close(self._value, bound, self._gap)

    def _clashes(self, x: Array) -> Any:
        return np.minimum(x[self._first], x[self._second]) > ZERO

    def _dive(self, start: Array, alternate: bool = False) -> None:
        """Fixes what breaks a rule and solves again until nothing does. Keeps the plan if it is the best.

        An either/or goes to its larger side. With `alternate` the sides take turns in proportion to
        their use, which is how a store earns from a long spell of negative prices.
        """
        low, high, integers = self._problem.low.copy(), self._problem.high.copy(), self._matrix.integers
        slack = self._problem.integer_slack[integers]
        x: Array | None = start
        while x is not None:
            values = x[integers].clip(low[integers], high[integers])
            if (loose := np.flatnonzero(np.abs(values - values.round()) > slack)).size:
                x = self._round(x, integers[loose], values[loose] % 1, low, high)
            elif (clashes := self._clashes(x)).any():
                first, second = self._first[clashes], self._second[clashes]
                low[integers] = high[integers] = x[integers].round()
                keeps_first = x[first] >= x[second]
                if alternate:
                    use_first, use_second = x[first] / high[first], x[second] / high[second]
                    keeps_first = (
                        np.diff(np.floor(np.cumsum(use_first / (use_first + use_second))), prepend=0) > 0
                    )
                high[np.where(keeps_first, second, first)] = 0.0
                if (x := self._engine.relax(low, high)) is None and integers.size:
                    # These integers need both sides, so they are rounded anew.
                    low[integers], high[integers] = self._problem.low[integers], self._problem.high[integers]
                    x = self._engine.relax(low, high)
            else:
                if (value := self._problem.objective(x)) > self._value:
                    x = x.copy()
                    x[integers], x[self._mode] = x[integers].round(), x[self._first] > x[self._second]
                    if (slack == ZERO).all() or self._problem.rows.miss(x) < _MISS:
                        self._best, self._value = x, value
                return

    def _round(self, x: Array, columns: Any, fractions: Array, low: Array, high: Array) -> Array | None:
        """Rounds the most decided values. If that leaves no solution, tries one alone, each way."""
        order = np.argsort(-np.abs(fractions - 0.5), kind="stable")
        columns = columns[order[: 1 if len(order) <= _SINGLE_STEPS else len(order) // 3]]
        nearest = np.floor(x[columns] + 0.5)
        other = nearest[:1] + np.sign(x[columns[:1]] - nearest[:1])
        for values in (nearest, nearest[:1], other) if len(columns) > 1 else (nearest, other):
            fixed = columns[: len(values)]
            before = low[fixed], high[fixed]
            low[fixed] = high[fixed] = values
            if (solved := self._engine.relax(low, high)) is not None:
                return solved
            low[fixed], high[fixed] = before
        return None
