"""Confidence intervals for totals over days, by a paired circular block bootstrap.

Every run of the same length is resampled on the same days and the same seeds, so the weather and prices
that two runs have in common cancel from their difference.
"""

from dataclasses import dataclass
from datetime import date
from functools import cache, lru_cache
from math import ceil
from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike

from sim.basics.arrays import Array, IntArray
from vppsim.studies.record import Interval

CONFIDENCE = 0.95
DRAWS = 2_000  # more give steadier ends of an interval, and cost time and memory for each run
MIN_DAYS = 5  # for any interval
ROUGH_BELOW_DAYS = 28
HALF_A_CENT = 0.005  # a smaller difference in money is rounding


def block_days(days: int) -> int:
    """The length of the blocks of days that are drawn: the cube root of the period, so a week for a year."""
    return max(round(float(np.cbrt(days))), 1)


@lru_cache(8)
def _block_starts(seed: int, days: int) -> IntArray:
    """The first day of each block, with a row for each resample."""
    blocks = ceil(days / block_days(days))
    return np.random.default_rng([seed, days]).integers(days, size=(DRAWS, blocks))


@cache
def _widening(days: int) -> float:
    """Student's factor for an interval's width. Few blocks understate the spread, as a small sample does."""
    from scipy.special import stdtrit

    blocks = days / block_days(days)
    level = (1 + CONFIDENCE) / 2
    student_over_normal = stdtrit(blocks - 1, level) / NormalDist().inv_cdf(level)
    return float(student_over_normal * np.sqrt(blocks / (blocks - 1)))


@dataclass(frozen=True)
class Total:
    """A sum over a period's days, and what it came to on each resample of them."""

    value: float
    draws: Array
    start: date
    days: int

    def less(self, other: "Total") -> Interval:
        """This total minus another, with an interval if both are over the same days."""
        difference = self.value - other.value
        if self.start != other.start or self.days != other.days:
            return Interval(value=difference, low=None, high=None)
        return interval(difference, self.draws - other.draws, self.days)


def resample(daily: ArrayLike, start: date, seed: int) -> Total:
    """Sums daily values, and resamples the sum.

    `daily` may have a row for each seed of one setting. The total is then the rows' mean, and the rows are
    resampled as well as the days.
    """
    rows = np.atleast_2d(np.asarray(daily, dtype=float))
    seeds, days = rows.shape
    starts = _block_starts(seed, days)
    length = block_days(days)
    totals = np.empty((seeds, DRAWS))
    for number, row in enumerate(rows):
        block_sums = np.sum([np.roll(row, -shift) for shift in range(length)], axis=0)  # by first day
        totals[number] = block_sums[starts].mean(axis=1) * days / length
    drawn_rows = np.random.default_rng([seed, days, seeds]).integers(seeds, size=(seeds, DRAWS))
    draws = np.take_along_axis(totals, drawn_rows, axis=0).mean(axis=0)
    return Total(float(rows.sum(axis=1).mean()), draws, start, days)


def interval(value: float, draws: Array, days: int) -> Interval:
    """The percentile interval of an estimate's resamples, widened for the few blocks of a short period."""
    draws = draws[np.isfinite(draws)]
    if days < MIN_DAYS or not draws.size:
        return Interval(value=value, low=None, high=None)
    ends = np.quantile(draws, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
    low, high = (value + (ends - value) * _widening(days)).tolist()
    return Interval(value=round(value, 6), low=round(min(low, value), 6), high=round(max(high, value), 6))


def within_noise(difference: Interval) -> bool | None:
    """Whether a difference's interval holds 0. None if it has no interval."""
    if difference["low"] is None or difference["high"] is None:
        return None
    return difference["low"] <= HALF_A_CENT and difference["high"] >= -HALF_A_CENT


def method_note(days: int, seeds: int = 1) -> str:
    """The report's note on how the intervals were made."""
    if days < MIN_DAYS:
        return f"Intervals need at least {MIN_DAYS} days, so there are none."
    of_seeds = ", and of the seeds" if seeds > 1 else ""
    note = (
        f"Intervals hold {CONFIDENCE:.0%} and come from {DRAWS:,} paired resamples of the days, in blocks of "
        f"{block_days(days)}{of_seeds}. Each is for one difference alone."
    )
    if days < ROUGH_BELOW_DAYS:
        note += f" With only {days} days they are rough."
    return note
