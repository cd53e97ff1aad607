"""A distribution for each step, given by some of its quantiles."""

from dataclasses import dataclass

import numpy as np

from sim.basics.arrays import Array

# The levels at which distributions are learnt. The median is the middle one.
KNOTS = np.array([0.002, 0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99, 0.998])
MEDIAN = len(KNOTS) // 2
_FARTHEST = 1e-4  # stands in for the levels 0 and 1


@dataclass(frozen=True)
class Fan:
    """`values` has a row for each of `levels`, which rise, and NaN at steps that it says nothing about."""

    levels: Array
    values: Array

    def at(self, levels: Array) -> Array:
        """For `levels` in one column, or in a column for each step.

        Between its own levels and beyond them, it runs as a normal distribution would.
        """
        known, wanted = normal_scores(self.levels), normal_scores(levels)
        below = (known.searchsorted(wanted) - 1).clip(0, len(known) - 2)
        steps = np.arange(self.values.shape[1])
        low, high = self.values[below, steps], self.values[below + 1, steps]
        found: Array = low + (high - low) * (wanted - known[below]) / (known[below + 1] - known[below])
        return found


def normal_scores(levels: Array) -> Array:
    from scipy.special import ndtri

    return np.asarray(ndtri(levels.clip(_FARTHEST, 1 - _FARTHEST)))


def normal_levels(scores: Array) -> Array:
    from scipy.special import ndtr

    return np.asarray(ndtr(scores))
