"""A solved problem, kept to explain a plan: its shadow prices, and an LP file for other solvers."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from controllers.solver.matrix import Matrix
from controllers.solver.problem import ZERO, Rows
from sim.basics.arrays import Array

_MAX_NAME_LENGTH = 200  # the LP format allows 255 characters, and a name may still get suffixes
_TERMS_PER_LINE = 4


class SolvedProblem:
    """A problem with its solution. It holds copies of the numbers, so the model may be solved again."""

    def __init__(self, matrix: Matrix, x: Array) -> None:
        self.problem = matrix.problem()
        self.x = x.copy()
        self.variables = matrix.variables
        self.constraints = matrix.constraints
        self._matrix = matrix
        self._either_or_rows = matrix.pair_rows(np.ones(len(matrix.pairs), bool))

    def lp_text(self, name_of: Callable[[Any], str], comment: str) -> str:
        """Returns the problem in the CPLEX LP format. `name_of` names a Pyomo variable or constraint."""
        problem = self.problem
        matrix = self._matrix
        column_names = _lp_names(map(name_of, self.variables))
        row_names = _lp_names(map(name_of, [*self.constraints, *matrix.pair_constraints]))

        lines = [f"\\ {line}" for line in comment.encode("ascii", "replace").decode().splitlines()]
        # The format has no constant term, so a variable that is fixed at 1 carries it.
        objective = _lp_sum([*problem.gain.tolist(), problem.offset], [*column_names, "one"])
        lines += ["Maximize", f" worth: {objective}", "Subject To"]
        lines += _lp_rows(problem.rows, row_names, column_names)
        lines += _lp_rows(self._either_or_rows, row_names[len(problem.rows) :], column_names)
        lines += ["Bounds", " one = 1"]
        for name, low, high in zip(column_names, problem.low.tolist(), problem.high.tolist(), strict=True):
            lines.append(f" {name} = {low}" if low == high else f" {low:+} <= {name} <= {high:+}")
        integers = [*matrix.integers, *matrix.pairs.mode]
        if integers:
            lines.append("General")
            lines += [f" {column_names[column]}" for column in integers]
        return "\n".join([*lines, "End", ""])

    def shadow_prices(self) -> tuple[Array, Array] | None:
        """Returns what raising the bound that it is at would gain per unit, for each row and each column.

        A mixed-integer problem has no duals, so these are those of the linear problem in which every integer
        and either/or choice stays as it is. Returns None if HiGHS finds no optimum of that.
        """
        import highspy

        x = self.x
        rows = self.problem.rows
        integers = self._matrix.integers
        pairs = self._matrix.pairs
        low = self.problem.low.copy()
        high = self.problem.high.copy()
        low[integers] = high[integers] = x[integers]
        high[pairs.second[x[pairs.first] > ZERO]] = 0.0
        high[pairs.first[x[pairs.second] > ZERO]] = 0.0

        highs = highspy.Highs()
        highs.silent()
        highs.addVars(len(x), low, high)
        highs.changeColsCost(len(x), np.arange(len(x)), -self.problem.gain)
        highs.addRows(
            len(rows), rows.low, rows.high, len(rows.values), rows.starts[:-1], rows.columns, rows.values
        )
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        row_prices = -np.array(solution.row_dual)
        column_prices = np.where(low < high, -np.array(solution.col_dual), 0.0)
        return row_prices, column_prices


def _lp_names(names: Iterable[str]) -> list[str]:
    """Returns the names in the characters that every solver reads, and each unlike the others."""
    seen = Counter({"one": 1, "worth": 1})  # the file's own names for the constant and the objective
    legal = []
    for name in names:
        letters = unicodedata.normalize("NFKD", name)
        name = "".join(letter for letter in letters if not unicodedata.combining(letter))
        name = name.replace("[", "(").replace("]", ")")
        name = re.sub(r"[^\w.(),]", "_", name, flags=re.ASCII)[-_MAX_NAME_LENGTH:]
        name = re.sub(r"^(?=[\d.(),]|[eE]\d)", "_", name)  # or it might be read as part of a number
        seen[name] += 1
        legal.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return legal


def _lp_sum(coefficients: Iterable[float], names: Iterable[str]) -> str:
    """Writes a weighted sum of variables, without those whose coefficient is 0."""
    terms = [f"{float(value):+} {name}" for value, name in zip(coefficients, names, strict=True) if value]
    starts = range(0, len(terms), _TERMS_PER_LINE)
    lines = [" ".join(terms[start : start + _TERMS_PER_LINE]) for start in starts]
    return "\n   ".join(lines) or "0 one"


def _lp_rows(rows: Rows, row_names: list[str], column_names: list[str]) -> Iterator[str]:
    """Writes each row. One with two different bounds becomes two rows, and one with none is left out."""
    for row, (low, high) in enumerate(zip(rows.low.tolist(), rows.high.tolist(), strict=True)):
        entries = slice(rows.starts[row], rows.starts[row + 1])
        body = _lp_sum(rows.values[entries], [column_names[column] for column in rows.columns[entries]])
        sides = {"=": low} if low == high else {">=": low, "<=": high}
        sides = {sign: bound for sign, bound in sides.items() if np.isfinite(bound)}
        suffixes = {">=": "#least", "<=": "#most"} if len(sides) == 2 else {}
        for sign, bound in sides.items():
            yield f" {row_names[row]}{suffixes.get(sign, '')}: {body} {sign} {bound + 0.0}"
