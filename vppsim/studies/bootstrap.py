"""Confidence intervals for totals over days, by a paired circular block bootstrap.

Every run of the same length is resampled on the same days and the same seeds, so the weather and prices
that two runs have in common cancel from their difference.
"""

from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array, IntArray
from vppsim.studies.record import Interval

CONFIDENCE = 0.95
DRAWS = 2_000
MIN_DAYS = 5
ROUGH_BELOW_DAYS = 28
_CENT = 0.005  # a smaller difference is rounding


def block_days(days: int) -> int:
    """The cube-root rule, which gives a week for a year."""
    return max(round(float(np.cbrt(days))), 1)


@lru_cache(8)
def _block_starts(seed: int, days: int) -> IntArray:
    return np.random.default_rng([seed, days]).integers(days, size=(DRAWS, -(-days // block_days(days))))


@cache
def _widening(days: int) -> float:
    """Few blocks understate the spread, as a small sample does. This is Student's remedy."""
    from scipy.special import stdtrit

    blocks, level = days / block_days(days), (1 + CONFIDENCE) / 2
    return float(stdtrit(blocks - 1, level) / NormalDist().inv_cdf(level) * np.sqrt(blocks / (blocks - 1)))


@dataclass(frozen=True)
class Total:
    """A sum over days, and what it came to on each resample."""

    value: float
    draws: Array
    period: tuple[date, int]  # first day, and number of days

    def less(self, other: "Total") -> Interval:
        if self.period != other.period:
            return Interval(value=self.value - other.value, low=None, high=None)
        return interval(self.value - other.value, self.draws - other.draws, self.period[1])


def resample(daily: ArrayLike, start: date, seed: int) -> Total:
    """`daily` has a row for each seed of one setting. The total is their mean, and they are resampled too."""
    rows = np.atleast_2d(np.asarray(daily, dtype=float))
    seeds, days = rows.shape
    starts, length = _block_starts(seed, days), block_days(days)
    totals = np.empty((seeds, DRAWS))
    for number, row in enumerate(rows):
        blocks = np.sum([np.roll(row, -shift) for shift in range(length)], axis=0)
        totals[number] = blocks[starts].mean(axis=1) * days / length
    picks = np.random.default_rng([seed, days, seeds]).integers(seeds, size=(seeds, DRAWS))
    draws = np.take_along_axis(totals, picks, axis=0).mean(axis=0)
    return Total(float(rows.sum(axis=1).mean()), draws, (start, days))


def interval(value: float, draws: Array, days: int) -> Interval:
    draws = draws[np.isfinite(draws)]
    if days < MIN_DAYS or not draws.size:
        return Interval(value=value, low=None, high=None)
    ends = np.quantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    low, high = (value + (ends - value) * _widening(days)).tolist()
    return Interval(value=round(value, 6), low=round(min(low, value), 6), high=round(max(high, value), 6))


def within_noise(difference: Interval) -> bool | None:
    low, high = difference["low"], difference["high"]
    return None if low is None or high is None else low <= _CENT and high >= -_CENT


def method_note(days: int, seeds: int = 1) -> str:
    if days < MIN_DAYS:
        return f"Intervals need at least {MIN_DAYS} days, so there are none."
    note = (
        f"Intervals hold {CONFIDENCE:.0%} and come from {DRAWS:,} paired resamples of the days, in blocks of "
        f"{block_days(days)}{', and of the seeds' if seeds > 1 else ''}. Each is for one difference alone."
    )
    return note + (f" With only {days} days they are rough." if days < ROUGH_BELOW_DAYS else "")
