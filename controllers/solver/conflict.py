"""Finds which limits make a model infeasible."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.solver.engine import Engine
from controllers.solver.matrix import Matrix
from controllers.solver.search import Search


@dataclass(frozen=True)
class Conflict:
    """Groups of constraints that cannot all hold, although they can if any one is dropped."""

    constraints: list[Any]  # Pyomo's indexed constraints
    step: int | None  # the earliest step by which they cannot


def find_conflict(matrix: Matrix, engine: Engine, node_limit: int) -> Conflict:
    """Drops one group at a time, and keeps only those without which the model becomes feasible."""
    whole = matrix.problem()
    groups = [row.parent_component() for row in matrix.constraints]
    numbers: dict[int, int] = {}
    group_of_row = np.array([numbers.setdefault(id(group), len(numbers)) for group in groups], int)
    by_number = list({id(group): group for group in groups}.values())

    def feasible(kept: Any, integral: bool) -> bool:
        rows = replace(
            whole.rows,
            low=np.where(kept, whole.rows.low, -np.inf),
            high=np.where(kept, whole.rows.high, np.inf),
        )
        problem = replace(whole, gain=np.zeros_like(whole.gain), rows=rows)
        if integral:
            return Search(matrix, engine, 1.0, node_limit, problem).run().x is not None
        engine.load(problem)
        return engine.relax(problem.low, problem.high) is not None

    kept = np.ones(len(groups), bool)
    integral = feasible(kept, integral=False)  # then only on/off decisions stand in the way
    if integral and feasible(kept, integral):
        return Conflict([], None)
    for number in range(len(by_number)):
        if not feasible(without := kept & (group_of_row != number), integral):
            kept = without

    steps = np.array([np.ravel(row.index() or 0)[0] for row in matrix.constraints])
    if steps.dtype.kind != "i":
        return Conflict([by_number[number] for number in np.unique(group_of_row[kept])], None)
    low, high = 0, int(steps.max())
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if feasible(kept & (steps <= middle), integral) else (low, middle)
    return Conflict([by_number[number] for number in np.unique(group_of_row[kept])], low)
