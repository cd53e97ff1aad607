"""A solved problem, kept for a reader: as a file for other solvers, and with its shadow prices."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from controllers.solver.matrix import Matrix
from controllers.solver.problem import ZERO, Rows
from sim.basics.arrays import Array


class SolvedProblem:
    """It copies the numbers, so the model may be solved again."""

    def __init__(self, matrix: Matrix, x: Array) -> None:
        self.problem, self.x, self._matrix = matrix.problem(), x.copy(), matrix
        self.variables, self.constraints = matrix.variables, matrix.constraints
        self._either_or = matrix.pair_rows(np.ones(len(matrix.pairs), bool))

    def lp_text(self, name_of: Callable[[Any], str], comment: str) -> str:
        """In the CPLEX LP format. `name_of` names a Pyomo variable or constraint."""
        problem, matrix = self.problem, self._matrix
        columns = _legal(map(name_of, self.variables))
        rows = _legal(map(name_of, [*self.constraints, *matrix.pair_constraints]))
        used = np.flatnonzero(problem.gain)
        lines = [f"\\ {line}" for line in comment.encode("ascii", "replace").decode().splitlines()]
        # The format has no constant term, so a variable that is fixed at 1 carries it.
        gains = _sum([*problem.gain[used], problem.offset], [*(columns[c] for c in used), "one"])
        lines += ["Maximize", f" worth: {gains}", "Subject To", *_rows(problem.rows, rows, columns)]
        lines += [*_rows(self._either_or, rows[len(problem.rows) :], columns), "Bounds", " one = 1"]
        for name, low, high in zip(columns, problem.low.tolist(), problem.high.tolist(), strict=True):
            lines.append(f" {name} = {low}" if low == high else f" {low:+} <= {name} <= {high:+}")
        if whole := [f" {columns[c]}" for c in (*matrix.integers, *matrix.pairs[:, 2])]:
            lines += ["General", *whole]
        return "\n".join([*lines, "End", ""])

    def shadow_prices(self) -> tuple[Array, Array] | None:
        """By row and by column, what raising the bound that it is at would gain for each unit.

        Every yes-or-no decision stays as it is. None if HiGHS cannot tell.
        """
        import highspy

        problem, x, rows = self.problem, self.x, self.problem.rows
        low, high = problem.low.copy(), problem.high.copy()
        decided = self._matrix.integers
        low[decided] = high[decided] = x[decided]
        for one, other in (self._matrix.pairs[:, :2].T, self._matrix.pairs[:, 1::-1].T):
            high[other[x[one] > ZERO]] = 0.0

        highs = highspy.Highs()
        highs.silent()
        highs.addVars(len(x), low, high)
        highs.changeColsCost(len(x), np.arange(len(x)), -problem.gain)
        highs.addRows(
            len(rows), rows.low, rows.high, len(rows.values), rows.starts[:-1], rows.columns, rows.values
        )
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        found = highs.getSolution()
        return -np.array(found.row_dual), np.where(low < high, -np.array(found.col_dual), 0.0)


def _legal(names: Iterable[str]) -> list[str]:
    """In the characters that every solver reads, and each unlike the others."""
    seen, legal = Counter({"one": 1, "worth": 1}), []
    for name in names:
        name = "".join(c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
        name = re.sub(r"[^\w.(),]", "_", name.replace("[", "(").replace("]", ")"), flags=re.ASCII)[-200:]
        name = re.sub(r"^(?=[\d.(),]|[eE]\d)", "_", name)
        seen[name] += 1
        legal.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return legal


def _sum(values: Iterable[float], names: Iterable[str]) -> str:
    terms = [f"{float(value):+} {name}" for value, name in zip(values, names, strict=True) if value]
    return "\n   ".join(" ".join(terms[first : first + 4]) for first in range(0, len(terms), 4)) or "0 one"


def _rows(rows: Rows, names: list[str], columns: list[str]) -> Iterator[str]:
    for row, (low, high) in enumerate(zip(rows.low.tolist(), rows.high.tolist(), strict=True)):
        entries = slice(rows.starts[row], rows.starts[row + 1])
        body = _sum(rows.values[entries], (columns[c] for c in rows.columns[entries]))
        sides = {"=": low} if low == high else {">=": low, "<=": high}
        sides = {sign: bound for sign, bound in sides.items() if np.isfinite(bound)}
        for sign, bound in sides.items():
            suffix = "" if len(sides) == 1 else "#least" if sign == ">=" else "#most"
            yield f" {names[row]}{suffix}: {body} {sign} {bound + 0.0}"
