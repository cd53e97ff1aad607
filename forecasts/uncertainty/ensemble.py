"""Sets of scenarios with probabilities."""

from dataclasses import dataclass
from math import gcd

import numpy as np

from forecasts.uncertainty.reduction import fast_forward
from sim.basics.arrays import Array, IntArray
from sim.time.calendar import Calendar


@dataclass(frozen=True)
class Ensemble:
    """For each series an array of shape (scenarios, steps), and probabilities that sum to 1."""

    values: dict[str, Array]
    probabilities: Array

    @property
    def count(self) -> int:
        return len(self.probabilities)

    def mean(self, name: str) -> Array:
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
        return {name: values[rows] for name, values in self.values.items()}


@dataclass(frozen=True)
class EnsembleTable:
    """A user's scenarios on their own even grid, which begins `start_s` seconds after 1970 in UTC."""

    start_s: int
    step_s: int
    values: dict[str, Array]
    probabilities: Array

    def on_steps(self, name: str, calendar: Calendar, start: int, stop: int) -> Array:
        """Held across shorter steps and averaged over longer ones; NaN outside the table."""
        offset_s = calendar.origin_s + start * calendar.step_s - self.start_s
        tick_s = gcd(calendar.step_s, self.step_s, offset_s)
        at = (offset_s + np.arange(0, (stop - start) * calendar.step_s, tick_s)) // self.step_s
        table = self.values[name]
        ticks = np.where((at >= 0) & (at < table.shape[1]), table.take(at, axis=1, mode="clip"), np.nan)
        means: Array = ticks.reshape(len(table), stop - start, -1).mean(axis=2)
        return means
