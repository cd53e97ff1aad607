"""Finds which limits make a model infeasible, and by which time step.

The method is a deletion filter on groups of rows, where a group is one indexed Pyomo constraint. Each
group in turn is dropped, and stays out if the model is still infeasible. The groups that remain are an
irreducible infeasible set. A bisection then finds the earliest step by which their rows conflict.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controllers.solver.engine import Engine
from controllers.solver.matrix import Matrix
from controllers.solver.search import Search
from sim.basics.arrays import IntArray, Mask


@dataclass(frozen=True)
class Conflict:
    """Groups of constraints that cannot all hold, although they can if any one is dropped."""

    constraints: list[Any]  # Pyomo's indexed constraints. Empty if the model is feasible after all
    step: int | None  # the earliest step by which they cannot hold, if their rows are indexed by step


def find_conflict(matrix: Matrix, engine: Engine, node_limit: int) -> Conflict:
    """Returns the constraints that conflict at the model's present parameter values."""
    whole = matrix.problem()

    def is_feasible(kept_rows: Mask, with_integers: bool) -> bool:
        rows = replace(
            whole.rows,
            low=np.where(kept_rows, whole.rows.low, -np.inf),
            high=np.where(kept_rows, whole.rows.high, np.inf),
        )
        problem = replace(whole, gain=np.zeros_like(whole.gain), rows=rows)
        if with_integers:
            search = Search(matrix, engine, gap=1.0, node_limit=node_limit, problem=problem)
            return search.run().x is not None
        engine.load(problem)
        return engine.relax(problem.low, problem.high) is not None

    groups, group_of_row = _groups(matrix.constraints)
    kept = np.ones(len(matrix.constraints), bool)
    # Integer searches are slow, so they are used only if the relaxation shows no conflict.
    needs_integers = is_feasible(kept, with_integers=False)
    if needs_integers and is_feasible(kept, with_integers=True):
        return Conflict([], None)
    for number in range(len(groups)):
        without_group = kept & (group_of_row != number)
        if not is_feasible(without_group, needs_integers):
            kept = without_group
    conflicting = [groups[number] for number in np.unique(group_of_row[kept])]

    step_of_row = np.array([np.ravel(row.index() or 0)[0] for row in matrix.constraints])
    if step_of_row.dtype.kind != "i":
        return Conflict(conflicting, None)
    earliest = 0
    latest = int(step_of_row.max())
    while earliest < latest:
        middle = (earliest + latest) // 2
        if is_feasible(kept & (step_of_row <= middle), needs_integers):
            earliest = middle + 1
        else:
            latest = middle
    return Conflict(conflicting, earliest)


def _groups(rows: list[Any]) -> tuple[list[Any], IntArray]:
    """Returns the indexed constraints that the rows belong to, and each row's place in that list."""
    groups: list[Any] = []
    numbers: dict[int, int] = {}  # by id() of a group
    group_of_row = []
    for row in rows:
        group = row.parent_component()
        if id(group) not in numbers:
            numbers[id(group)] = len(groups)
            groups.append(group)
        group_of_row.append(numbers[id(group)])
    return groups, np.array(group_of_row, int)
