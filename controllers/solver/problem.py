"""A linear problem as plain arrays."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sim.basics.arrays import Array, IntArray

ZERO = 1e-7  # what the solvers cannot tell from 0 in a solution
NEGLIGIBLE = 1e-12  # a coefficient up to this counts as 0
ENDLESS = 1e20  # a bound from this on counts as none
_HEAVY = 100.0  # a coefficient above this magnifies a rounding error too much
_CENT = 0.01


@dataclass(frozen=True)
class Rows:
    """Constraints low ≤ A·x ≤ high, with A in compressed rows."""

    starts: IntArray
    columns: IntArray
    values: Array
    low: Array
    high: Array

    def __len__(self) -> int:
        return len(self.low)

    @cached_property
    def row_of_entry(self) -> IntArray:
        return np.repeat(np.arange(len(self)), np.diff(self.starts))

    def times(self, x: Array) -> Array:
        return np.asarray(np.bincount(self.row_of_entry, self.values * x[self.columns], len(self)), float)

    def only(self, keep: Any) -> "Rows":
        """The rows where the mask `keep` is true."""
        entries, starts = keep[self.row_of_entry], np.cumsum([0, *np.diff(self.starts)[keep]])
        return Rows(starts, self.columns[entries], self.values[entries], self.low[keep], self.high[keep])

    def miss(self, x: Array) -> float:
        """The most by which `x` breaks a row."""
        activity = self.times(x)
        return float(np.maximum(self.low - activity, activity - self.high).max(initial=0.0))

    def integer_slack(self, width: int) -> Array:
        """How far each column may be from a whole number. In x ≤ 1e9·y, a y of 1e-8 is far from 0."""
        if not (heavy := np.abs(self.values) > _HEAVY).any():
            return np.full(width, ZERO)
        weights = np.full(width, _HEAVY)
        np.maximum.at(weights, self.columns[heavy], np.abs(self.values[heavy]))
        return np.asarray(ZERO * (_HEAVY / weights))


@dataclass(frozen=True)
class Problem:
    """Maximize gain·x + offset, for low ≤ x ≤ high and the rows."""

    gain: Array
    offset: float
    low: Array
    high: Array
    rows: Rows

    def objective(self, x: Array) -> float:
        return float(self.gain @ x) + self.offset

    @cached_property
    def integer_slack(self) -> Array:
        return self.rows.integer_slack(len(self.gain))

    @cached_property
    def gain_range(self) -> tuple[float, float]:
        """The least and the greatest gain that a solver must tell from zero."""
        sizes = np.abs(self.gain[self.gain != 0])
        least, most = (float(sizes.min()), float(sizes.max())) if sizes.size else (1.0, 1.0)
        return max(least, _CENT * min(most, 1.0)), most

    @property
    def spread(self) -> float:
        return self.gain_range[1] / self.gain_range[0]

    def rescaled(self) -> tuple["Problem", float]:
        """The problem in a unit of money that suits the solvers' tolerances, and that unit."""
        least, most = self.gain_range
        if most >= 1 and least <= 1e4:
            return self, 1.0
        unit = float(2 ** np.floor(np.log2(most if most < 1 else least)))  # a power of 2 loses no digit
        return replace(self, gain=self.gain / unit, offset=self.offset / unit), unit
