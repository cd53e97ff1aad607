"""A linear problem as plain arrays, and the sizes of number that solvers can tell apart."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sim.basics.arrays import Array, IntArray, Mask

ZERO = 1e-7  # what the solvers cannot tell from 0 in a solution
NEGLIGIBLE = 1e-12  # a coefficient up to this counts as 0
INFINITE_BOUND = 1e20  # a bound from this on counts as none
_BIG_M = 100.0  # a coefficient above this magnifies an integer's rounding error too much
_CENT = 0.01  # a gain below this need not be told from 0, unless all gains are small
_HUGE_GAIN = 1e4  # if even the least gain is above this, money is counted in a larger unit


@dataclass(frozen=True)
class Rows:
    """The constraints low ≤ A·x ≤ high, with A in the compressed sparse row format.

    Row r has the entries `starts[r]` up to `starts[r + 1]` of `columns` and `values`.
    """

    starts: IntArray
    columns: IntArray
    values: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def row_of_entry(self) -> IntArray:
        """The row that each entry of `columns` and `values` belongs to."""
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def times(self, x: Array) -> Array:
        """Returns A·x."""
        return np.asarray(np.bincount(self.row_of_entry, self.values * x[self.columns], len(self)), float)

    def only(self, keep: Mask) -> "Rows":
        """Returns the rows where `keep` is true."""
        entries = keep[self.row_of_entry]
        starts = np.cumsum([0, *np.diff(self.starts)[keep]])
        return Rows(starts, self.columns[entries], self.values[entries], self.low[keep], self.high[keep])

    def violation(self, x: Array) -> float:
        """Returns the most by which `x` breaks a row."""
        activity = self.times(x)
        return float(np.maximum(self.low - activity, activity - self.high).max(initial=0.0))

    def integer_tolerance(self, column_count: int) -> Array:
        """Returns how far each column may be from a whole number and still count as one.

        It shrinks with the column's greatest coefficient: in x ≤ 1e9·y, a y of 1e-8 is far from 0.
        """
        is_big = np.abs(self.values) > _BIG_M
        if not is_big.any():
            return np.full(column_count, ZERO)
        greatest = np.full(column_count, _BIG_M)
        np.maximum.at(greatest, self.columns[is_big], np.abs(self.values[is_big]))
        return np.asarray(ZERO * (_BIG_M / greatest))


@dataclass(frozen=True)
class Problem:
    """The linear problem: maximize gain·x + offset, subject to low ≤ x ≤ high and the rows.

    A column's gain is its objective coefficient. `Matrix` knows which columns are integers.
    """

    gain: Array
    offset: float
    low: Array
    high: Array
    rows: Rows

    def objective(self, x: Array) -> float:
        """Returns the objective's value at `x`."""
        return float(self.gain @ x) + self.offset

    @cached_property
    def integer_tolerance(self) -> Array:
        """How far each column may be from a whole number and still count as one."""
        return self.rows.integer_tolerance(len(self.gain))

    @cached_property
    def gain_range(self) -> tuple[float, float]:
        """The least and the greatest size of gain that a solver must tell from zero."""
        sizes = np.abs(self.gain[self.gain != 0])
        if not sizes.size:
            return 1.0, 1.0
        greatest = float(sizes.max())
        least = max(float(sizes.min()), _CENT * min(greatest, 1.0))
        return least, greatest

    @property
    def gain_ratio(self) -> float:
        """The greatest gain over the least. The higher it is, the more digits a solver needs."""
        least, greatest = self.gain_range
        return greatest / least

    def rescaled(self) -> tuple["Problem", float]:
        """Returns the problem in a unit of money that suits the solvers' tolerances, and that unit."""
        least, greatest = self.gain_range
        if greatest >= 1 and least <= _HUGE_GAIN:
            return self, 1.0
        reference = greatest if greatest < 1 else least
        unit = float(2 ** np.floor(np.log2(reference)))  # dividing by a power of 2 loses no digit
        return replace(self, gain=self.gain / unit, offset=self.offset / unit), unit


@dataclass(frozen=True)
class ObjectiveScale:
    """How a model's objective is put to a solver, so that its answer does not depend on the currency.

    Attributes:
        unit: The amount of the objective that the solver counts as 1. Its tolerances are absolute.
        tie_gains: A token gain for each column, which decides among solutions with the same objective.
    """

    unit: float = 1.0
    tie_gains: Array | None = None

    def applied(self, problem: Problem) -> Problem:
        """Returns the problem as the solver gets it."""
        gain = problem.gain if self.tie_gains is None else problem.gain + self.tie_gains
        return replace(problem, gain=gain / self.unit, offset=problem.offset / self.unit)
