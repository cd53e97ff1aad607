"""Rows of a matrix whose numbers follow a model's parameters."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from controllers.solver.terms import CONSTANT, Polynomials, Term
from sim.basics.arrays import Array, IntArray


class RowForms:
    """Rows whose numbers are polynomials in the parameters. A row's constant is moved to its bounds."""

    def __init__(self, rows: Iterable[tuple[list[Term], list[Term] | None, list[Term] | None]]) -> None:
        self.values, self.low, self.high = Polynomials(), Polynomials(), Polynomials()
        self.sound: Array | None = None  # coefficients that passed the checks; most never change
        self.greatest = 0.0  # of those
        starts: list[int] = [0]
        columns: list[int] = []
        for body, low, high in rows:
            entries: dict[int, int] = {}
            for column, factors, value in body:
                if column != CONSTANT:
                    if column not in entries:
                        entries[column] = self.values.add()
                    self.values.include(entries[column], factors, value)
            moved = [(column, factors, -value) for column, factors, value in body if column == CONSTANT]
            add_bound(self.low, None if low is None else low + moved, -np.inf)
            add_bound(self.high, None if high is None else high + moved, np.inf)
            columns.extend(entries)
            starts.append(len(columns))
        self.starts, self.columns = np.array(starts, np.int64), np.array(columns, np.int64)
        for polynomials in (self.values, self.low, self.high):
            polynomials.freeze()

    @cached_property
    def _row_of_entry(self) -> IntArray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def above_low(self, parameters: Array, x: Array) -> Array:
        """By how much each row exceeds its lower bound at `x`."""
        low, terms = self.low(parameters), self.values(parameters) * x[self.columns]
        return np.asarray(np.bincount(self._row_of_entry, terms, len(low)) - low)


def add_bound(bounds: Polynomials, terms: list[Term] | None, absent: float) -> None:
    entry = bounds.add(absent if terms is None else 0.0)
    for _, factors, value in terms or ():
        bounds.include(entry, factors, value)
