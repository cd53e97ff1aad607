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
    """Quantiles over time. `values` has a row for each of `levels`, which rise, and a column for each step.

    It is NaN at steps that it says nothing about.
    """

    levels: Array
    values: Array

    def at(self, scores: Array) -> Array:
        """The quantiles at other levels, given as `normal_scores` in one column or in a column for each step.

        Between its own levels and beyond them, it runs as a normal distribution would.
        """
        own_scores = normal_scores(self.levels)
        below = own_scores[1:-1].searchsorted(scores)
        above = below + 1
        steps = np.arange(self.values.shape[1])
        low = self.values[below, steps]
        rise = self.values[above, steps] - low
        found: Array = low + rise * (scores - own_scores[below]) / (own_scores[above] - own_scores[below])
        return found


def normal_scores(levels: Array) -> Array:
    """The standard normal distribution's quantiles at these levels: 0 for 0.5, and 1.28 for 0.9."""
    return _cached_scores(tuple(levels.tolist()))


@lru_cache(maxsize=256)
def _cached_scores(levels: tuple[float, ...]) -> Array:
    inside = [min(max(level, _FARTHEST), 1 - _FARTHEST) for level in levels]
    return np.array([NormalDist().inv_cdf(level) for level in inside])


def normal_levels(scores: Array) -> Array:
    """The levels that have these `normal_scores`."""
    return np.asarray(np.vectorize(NormalDist().cdf, [float])(scores))
