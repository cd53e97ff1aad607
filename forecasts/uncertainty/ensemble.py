"""Sets of scenarios with probabilities."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from forecasts.uncertainty.reduction import fast_forward
from sim.basics.arrays import Array, IntArray
from sim.time.calendar import Calendar


@dataclass(frozen=True)
class Ensemble:
    """Joint scenarios: for each series an array (scenario, step), and probabilities that sum to 1."""

    values: dict[str, Array]
    probabilities: Array

    @classmethod
    def equally_likely(cls, values: dict[str, Array]) -> "Ensemble":
        """The scenarios of one or more series, each with the same probability."""
        count = len(next(iter(values.values())))
        return cls(values, np.full(count, 1 / count))

    @classmethod
    def without_series(cls, count: int) -> "Ensemble":
        """`count` equally likely scenarios that hold no series, for when nothing is uncertain."""
        return cls({}, np.full(count, 1 / count))

    @property
    def count(self) -> int:
        """The number of scenarios."""
        return len(self.probabilities)

    def mean(self, name: str) -> Array:
        """A series' expected value at each step."""
        return self.probabilities @ self.values[name]

    def crossed(self, other: "Ensemble") -> "Ensemble":
        """Every pair of one scenario from each of two independent sets."""
        mine, theirs = np.divmod(np.arange(self.count * other.count), other.count)
        probabilities = self.probabilities[mine] * other.probabilities[theirs]
        return Ensemble(self.rows(mine) | other.rows(theirs), probabilities)

    def resized(self, count: int) -> "Ensemble":
        """Exactly `count` scenarios: reduced if there are more, and split into twins if fewer."""
        if count >= self.count:
            rows = np.arange(count) % self.count
            return Ensemble(self.rows(rows), (self.probabilities / np.bincount(rows))[rows])
        # Each series weighs the same in the distance, whatever its unit.
        scaled = [one / (np.sqrt(one.var(axis=0).mean()) or 1.0) for one in self.values.values()]
        kept, probabilities = fast_forward(np.hstack(scaled), self.probabilities, count)
        return Ensemble(self.rows(kept), probabilities)

    def rows(self, rows: IntArray) -> dict[str, Array]:
        """By series, the values of the scenarios with these numbers."""
        return {name: values[rows] for name, values in self.values.items()}


@dataclass(frozen=True)
class EnsembleTable:
    """A user's scenarios on their own even grid, which begins `start_s` seconds after 1970 in UTC."""

    start_s: int
    step_s: int
    values: dict[str, Array]
    probabilities: Array

    def on_steps(self, name: str, calendar: Calendar, start: int, stop: int) -> Array:
        """A series' scenarios for steps `start` to `stop` of a calendar; NaN outside the table.

        Values are held across shorter steps and averaged over longer ones.
        """
        offset_s = calendar.origin_s + start * calendar.step_s - self.start_s
        tick_s = gcd(calendar.step_s, self.step_s, offset_s)  # a grid on which both grids lie
        columns = (offset_s + np.arange(0, (stop - start) * calendar.step_s, tick_s)) // self.step_s
        table = self.values[name]
        is_covered = (columns >= 0) & (columns < table.shape[1])
        ticks = np.where(is_covered, table.take(columns, axis=1, mode="clip"), np.nan)
        means: Array = ticks.reshape(len(table), stop - start, -1).mean(axis=2)
        return means
