"""A distribution for each step, given by some of its quantiles."""

from dataclasses import dataclass
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from sim.basics.arrays import Array

# The levels at which distributions are learnt. The median is the middle one.
LEARNT_LEVELS = np.array([0.002, 0.01, 0.025, *(np.arange(1, 20) / 20), 0.975, 0.99, 0.998])
MEDIAN = len(LEARNT_LEVELS) // 2
_FARTHEST = 1e-4  # stands in for the levels 0 and 1


@dataclass(frozen=True)
class QuantileCurves:
    """`values` has a row for each of `levels`, which rise, and NaN at steps that it says nothing about."""

    levels: Array
    values: Array

    def at(self, scores: Array) -> Array:
        """For the `normal_scores` of levels, in one column or in a column for each step.

        Between its own levels and beyond them, it runs as a normal distribution would.
        """
        known = normal_scores(self.levels)
        below = known[1:-1].searchsorted(scores)
        steps = np.arange(self.values.shape[1])
        low, high = self.values[below, steps], self.values[below + 1, steps]
        found: Array = low + (high - low) * (scores - known[below]) / (known[below + 1] - known[below])
        return found


def normal_scores(levels: Array) -> Array:
    return _scores(tuple(levels.tolist()))


@lru_cache(maxsize=256)
def _scores(levels: tuple[float, ...]) -> Array:
    return np.array([NormalDist().inv_cdf(min(max(level, _FARTHEST), 1 - _FARTHEST)) for level in levels])


def normal_levels(scores: Array) -> Array:
    return np.asarray(np.vectorize(NormalDist().cdf, [float])(scores))
