"""Turns a forecast's past errors into the distribution of its next ones."""

from collections.abc import Hashable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from forecasts.methods.base import Target
from forecasts.methods.quantile_curves import LEARNT_LEVELS, MEDIAN, QuantileCurves
from forecasts.uncertainty.ensemble import Ensemble
from sim.basics.arrays import Array, IntArray, Mask

MIN_DAYS = 3
RECENT_DAYS = 42  # on either side of a day, over which the size of errors at that time of year is averaged
SHRINK_DAYS = 3  # days of the overall size that are counted in with each place's own
GROUPS = 5  # overlapping groups of errors, from the lowest forecasts to the highest
GROUP_SHARE = 0.5  # of all errors, in each group
BIAS_STANDARD_ERRORS = 2.0  # by which the errors' median must stand out to count as a bias
NORMAL_QUARTILE_RANGE = 1.35  # in standard deviations
TINY = 1e-300  # keeps a divisor from being zero


class _ErrorGroups(NamedTuple):
    """The standardized errors, in groups by the forecast's height. A series with no lower bound has one."""

    heights: Array  # by group, the relative height of its middle forecast
    quantiles: Array  # by level and group, about their median
    bias: Array  # by group, as much of the median as stands out from chance


def usable_days(errors: Array) -> Mask:
    """For each row of `errors` (day, step), whether most of it is known."""
    return np.asarray(np.isnan(errors).mean(axis=1) < 0.5)


class PastErrors:
    """A forecast's past errors (outcome less forecast), each split into a size and a standardized error.

    The arrays have a row a day, and a column for each place in the horizon from the delivery day's start.
    The size follows that place, the errors of those weeks and, above a lower bound, the forecast's height
    over it. The standardized errors are pooled, since one hour alone has too few to place a quantile.

    Attributes:
        usable: For each day, whether enough of its errors are known.
        days: How many days are usable.
        is_enough: Whether those are enough to learn from.
        reduced: A cache of the scenarios that were reduced from these days.
    """

    def __init__(self, forecasts: Array, errors: Array, target: Target, per_hour: int) -> None:
        self._low = target.low
        self._is_bounded = target.low > -np.inf
        self._per_hour = per_hour
        self.usable = usable_days(errors)
        self.days = int(self.usable.sum())
        self.is_enough = self.days >= min(MIN_DAYS, len(errors))
        self.reduced: dict[Hashable, Ensemble | None] = {}
        forecasts = forecasts[self.usable]
        errors = errors[self.usable]

        # Nights, and what was known at the gate, tell nothing.
        place_has_errors = (errors != 0).any(axis=0)
        is_off_bound = (errors != 0) | (forecasts > self._low)
        self._informative = ~np.isnan(errors) & place_has_errors & is_off_bound
        errors = np.where(self._informative, errors, 0.0)
        self._standardized = errors
        self._sizes = np.zeros(errors.shape[1])
        if not errors.any():
            return
        counts = self._informative.sum(axis=0).clip(1)
        if self._is_bounded:
            heights = np.where(self._informative, forecasts - self._low, 0.0).clip(0)
            self._floor, self._slope = _fit_size_to_height(
                heights[self._informative], errors[self._informative]
            )
            self._usual_heights = heights.sum(axis=0) / counts + 0.01 * heights.mean() + TINY
            self._relative_heights = heights / self._usual_heights
            errors = errors / self._size_at(heights)
        errors = _at_latest_size(errors)
        # Few days say little about one place, so its size is drawn towards that of all.
        overall_size = np.abs(errors).sum() / self._informative.sum()
        prior = SHRINK_DAYS * overall_size * errors.any(axis=0)
        self._sizes = (np.abs(errors).sum(axis=0) + prior) / (counts + SHRINK_DAYS)
        self._standardized = errors / np.where(self._sizes > 0, self._sizes, 1.0)

    def places(self, ahead: IntArray) -> IntArray:
        """The columns for steps counted from the delivery day's start. Earlier steps go by time of day."""
        return np.where(ahead < 0, ahead % (24 * self._per_hour), ahead).clip(max=len(self._sizes) - 1)

    def paths(self, ahead: IntArray, days: Mask) -> Array:
        """The standardized errors of these days, which must all be usable, at the steps `ahead`."""
        return np.asarray(self._standardized[days[self.usable]][:, self.places(ahead)])

    @cached_property
    def autocorrelation(self) -> float:
        """The errors' correlation from one step to the next."""
        earlier = self._standardized[:, :-1]
        later = self._standardized[:, 1:]
        return float((earlier * later).sum() / (np.sqrt((earlier**2).sum() * (later**2).sum()) + TINY))

    def quantiles(self, forecast: Array, ahead: IntArray, centred: bool) -> QuantileCurves:
        """The errors to expect of a forecast. Their median is zero, unless it is biased and not `centred`."""
        if not self._sizes.any():
            return QuantileCurves(LEARNT_LEVELS, np.zeros((len(LEARNT_LEVELS), len(ahead))))
        places = self.places(ahead)
        groups = self._groups
        standardized = groups.quantiles if centred else groups.quantiles + groups.bias
        sizes = self._sizes[places]
        if not self._is_bounded:
            return QuantileCurves(LEARNT_LEVELS, standardized * sizes)
        # Each step blends the two groups whose forecasts were most like its own.
        heights = (forecast - self._low).clip(0)
        position = np.interp(heights / self._usual_heights[places], groups.heights, np.arange(GROUPS))
        blend = np.maximum(1 - np.abs(np.arange(GROUPS)[:, None] - position), 0)
        # All this was fitted to the same days, and a new one strays further.
        out_of_sample = 1 + 0.5 / self.days**0.5
        sizes = sizes * self._size_at(heights) * out_of_sample
        return QuantileCurves(LEARNT_LEVELS, standardized @ blend * sizes)

    def _size_at(self, heights: Array) -> Array:
        """The typical error of forecasts at these heights over the lower bound."""
        return self._floor + self._slope * np.sqrt(heights)

    @cached_property
    def _groups(self) -> _ErrorGroups:
        """Near a bound errors are lopsided, which is why they are grouped by the forecast's height."""
        errors = self._standardized[self._informative]
        groups = [errors]
        middle_heights = np.zeros(1)
        if self._is_bounded:
            heights = self._relative_heights[self._informative]
            order = heights.argsort()
            by_height = errors[order]
            size = max(int(GROUP_SHARE * len(order)), 1)
            firsts = np.linspace(0, len(order) - size, GROUPS).astype(int)
            groups = [by_height[first : first + size] for first in firsts]
            middle_heights = heights[order[firsts + size // 2]]
        ranked = np.sort(groups)
        group_size = ranked.shape[1]
        quantiles = ranked[:, (LEARNT_LEVELS * group_size).astype(int)].T
        medians = quantiles[MEDIAN]
        # A day's errors go together, so each day counts as one draw.
        draws = self.days * group_size / len(errors)
        quartile_range = quantiles[MEDIAN + 5] - quantiles[MEDIAN - 5]
        noise = BIAS_STANDARD_ERRORS * quartile_range / NORMAL_QUARTILE_RANGE / draws**0.5
        bias = medians * (1 - noise**2 / (medians**2 + TINY)).clip(0)
        return _ErrorGroups(middle_heights, quantiles - medians, bias)


def _fit_size_to_height(heights: Array, errors: Array) -> tuple[float, float]:
    """Fits |error| ≈ floor + slope × √height, since a forecast of little wind or sun cannot be far out."""
    roots = np.sqrt(heights)
    sizes = np.abs(errors)
    slope = max(((roots - roots.mean()) * sizes).mean() / (roots.var() + TINY), 0)
    floor = max(sizes.mean() - slope * roots.mean(), 0.2 * sizes.mean())
    return floor, slope


def _at_latest_size(errors: Array) -> Array:
    """Rescales each day's errors from the size that was usual in its weeks to that of the latest weeks."""
    size_by_day = np.abs(errors).mean(axis=1)
    days = np.arange(len(errors))
    nearness = np.maximum(1 - np.abs(days[:, None] - days) / RECENT_DAYS, 0)
    usual_size = nearness @ size_by_day / nearness.sum(axis=1) + 0.1 * size_by_day.mean()
    return np.asarray(errors * (usual_size[-1] / usual_size)[:, None])
