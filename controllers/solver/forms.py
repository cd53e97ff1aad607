"""Vectors and constraint rows whose numbers are polynomials in a model's parameters.

`terms.py` expands each Pyomo expression into terms. This module files those terms by the number that they
add to, so that numpy can evaluate all of a model's numbers at once. The row

    (price[t] + fee) * buy[t] + 2 * sell[t] + base[t] <= cap

has the coefficients `price[t] + fee` and `2`, and the upper bound `cap - base[t]`. Each of the three is one
entry of a `PolynomialVector`. `PolynomialRows` holds three such vectors for a whole set of rows: their
coefficients, their lower bounds and their upper bounds.
"""

from array import array
from collections.abc import Iterable
from functools import cached_property
from itertools import zip_longest

import numpy as np

from controllers.solver.parameters import ONE
from controllers.solver.terms import CONSTANT, Term
from sim.basics.arrays import Array, IntArray

# The terms of a row's body, of its lower bound and of its upper bound. A bound that is absent is None.
RowTerms = tuple[list[Term], list[Term] | None, list[Term] | None]


class PolynomialVector:
    """A vector whose entries are polynomials in the parameters.

    It is filled by `append`, `append_bound` and `add_term`, then frozen, and from then on only evaluated:

        entry[i] = constants[i] + sum over its terms k of weight[k] × p[factors[0, k]] × p[factors[1, k]] …

    So `factors` has a column for each term, and as many rows as the highest degree of any term.
    """

    def __init__(self) -> None:
        # Typed arrays rather than lists, since a year has a million terms.
        self._new_constants = array("d")
        self._new_entries = array("q")
        self._new_weights = array("d")
        self._new_factors: list[array[int]] = []

    def append(self, constant: float = 0.0) -> int:
        """Appends an entry and returns its index."""
        self._new_constants.append(constant)
        return len(self._new_constants) - 1

    def append_bound(self, terms: list[Term] | None, if_absent: float) -> None:
        """Appends an entry that is the sum of `terms`, or `if_absent` where they are None."""
        entry = self.append(if_absent if terms is None else 0.0)
        for _, factors, weight in terms or ():
            self.add_term(entry, factors, weight)

    def add_term(self, entry: int, factors: tuple[int, ...], weight: float) -> None:
        """Adds `weight` times the product of the parameters numbered `factors` to an entry."""
        if not factors:
            self._new_constants[entry] += weight
            return
        # Terms of lower degree are padded with the parameter that is always 1.
        while len(self._new_factors) < len(factors):
            self._new_factors.append(array("q", [ONE]) * len(self._new_entries))
        for row, factor in zip_longest(self._new_factors, factors, fillvalue=ONE):
            row.append(factor)  # type: ignore[union-attr]
        self._new_entries.append(entry)
        self._new_weights.append(weight)

    def freeze(self) -> None:
        """Ends the filling, and turns what was added into numpy arrays."""
        self._constants = np.asarray(self._new_constants, float)
        self._entry_of_term = np.asarray(self._new_entries, np.intp)
        self._weights = np.asarray(self._new_weights, float)
        shape = (len(self._new_factors), len(self._entry_of_term))
        self.factors = np.array(self._new_factors, np.intp).reshape(shape)
        self._new_factors = []

    def parameters_of(self, entry: int) -> list[int]:
        """Returns the numbers of the parameters on which an entry depends."""
        return [int(factor) for factor in self.factors[:, self._entry_of_term == entry].flat]

    def evaluate(self, parameters: Array) -> Array:
        """Returns the entries at these parameter values.

        A vector that depends on no parameter returns the same array object every time. Callers rely on
        that to skip their checks, and must not change it.
        """
        if not self._entry_of_term.size:
            return self._constants
        terms = self._weights
        for factors in self.factors:
            terms = terms * parameters[factors]
        return np.asarray(self._constants + np.bincount(self._entry_of_term, terms, len(self._constants)))


class PolynomialRows:
    """Constraint rows whose coefficients and bounds are polynomials in the parameters.

    `starts` and `columns` place the coefficients, in the compressed sparse row format of `Rows`. The part of
    a row's body that has no variable is moved over to its bounds.
    """

    def __init__(self, rows: Iterable[RowTerms]) -> None:
        self.coefficients = PolynomialVector()
        self.low = PolynomialVector()
        self.high = PolynomialVector()
        # The latest coefficients that passed Matrix's checks. Most never change, and are checked once.
        self.checked: Array | None = None
        self.greatest_checked = 0.0
        starts: list[int] = [0]
        columns: list[int] = []
        for body, low, high in rows:
            entry_of_column: dict[int, int] = {}
            moved: list[Term] = []
            for column, factors, weight in body:
                if column == CONSTANT:
                    moved.append((column, factors, -weight))
                    continue
                if column not in entry_of_column:
                    entry_of_column[column] = self.coefficients.append()
                self.coefficients.add_term(entry_of_column[column], factors, weight)
            self.low.append_bound(None if low is None else low + moved, -np.inf)
            self.high.append_bound(None if high is None else high + moved, np.inf)
            columns.extend(entry_of_column)
            starts.append(len(columns))
        self.starts = np.array(starts, np.int64)
        self.columns = np.array(columns, np.int64)
        for vector in (self.coefficients, self.low, self.high):
            vector.freeze()

    @cached_property
    def _row_of_entry(self) -> IntArray:
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def above_low(self, parameters: Array, x: Array) -> Array:
        """Returns by how much each row exceeds its lower bound at the solution `x`."""
        low = self.low.evaluate(parameters)
        products = self.coefficients.evaluate(parameters) * x[self.columns]
        return np.asarray(np.bincount(self._row_of_entry, products, len(low)) - low)
