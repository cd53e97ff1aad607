"""The features of the method `weather`: the regressors, the wind that they describe, and nearby hours."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sim.basics.arrays import Array, IntArray

NEARBY_HOURS = np.arange(-12, 10)  # from a step, that bear on it
MEMORY_DAYS = 14  # over which the best value at each time of day is taken
_NOW = -int(NEARBY_HOURS[0])  # the step's own place among them
_SINGLE_HOURS = (-3, -2, -1, 1, 2, 3)  # from a step, whose values are features
_MEAN_HOURS = ((-1, 1), (-3, 3), (-6, 6), (-12, -4), (4, 9))  # first and last, whose means are features
_EACH_SIGN = 0.02  # the least share of a wind component's values on either side of zero


@dataclass(frozen=True)
class WeatherInputs:
    """Builds the trees' features. What a regressor is, it reads from its values and never from its name.

    The channels are the regressors, then the speed of each pair of wind components.
    """

    pairs: list[tuple[int, int]]  # of regressors that are the two components of a wind
    leading: int  # the channel that follows the output most closely
    second: int  # and the next
    typical: Array  # by channel, its median, which stands in for gaps

    @classmethod
    def learn(cls, regressors: Array, output: Array) -> "WeatherInputs":
        """Finds the wind components and the leading channels in `regressors` (series, slot)."""
        pairs = _wind_components(regressors, output)
        channels = _channels(regressors, pairs)
        ranking = np.argsort([-_closeness(one, output) for one in channels], kind="stable").tolist()
        second = ranking[1] if len(ranking) > 1 else ranking[0]
        return cls(pairs, ranking[0], second, np.array([_median(one) for one in channels]))

    def covers(self, regressors: Array) -> Array:
        """By slot, whether the leading channel is known, without which there is no forecast."""
        return np.asarray(~np.isnan(_channels(regressors, self.pairs)[self.leading]))

    def table(self, regressors: Array, slots: IntArray, per_hour: int) -> Array:
        """A row of features for each of `slots`: places in `regressors` (series, slot) of whole days.

        No row looks past its own day's end, since the next day is not published when it is needed.
        """
        per_day = 24 * per_hour
        channels = _channels(regressors, self.pairs)
        day_end = (slots // per_day + 1) * per_day - 1
        nearby = np.minimum(slots + per_hour * NEARBY_HOURS[:, None], day_end).clip(0)
        now = np.where(np.isnan(channels[:, slots]), self.typical[:, None], channels[:, slots])

        def read(channel: int, places: IntArray) -> Array:
            """A channel at other places than the slots. The slot's own value fills a gap."""
            values = channels[channel][places]
            return np.asarray(np.where(np.isnan(values), now[channel], values))

        leading = read(self.leading, nearby)
        directions = [np.arctan2(now[east], now[north]) for east, north in self.pairs]
        five_hours = nearby[_NOW - 2 : _NOW + 3]
        smoothed = [read(channel, five_hours).mean(axis=0) for channel in range(len(channels))]
        clock = slots % per_day / per_day
        time_of_day = [clock, np.sin(2 * np.pi * clock), np.cos(2 * np.pi * clock)]
        single_hours = [leading[_NOW + hour] for hour in _SINGLE_HOURS]
        means = [leading[_NOW + first : _NOW + last + 1].mean(axis=0) for first, last in _MEAN_HOURS]
        trend = leading[_NOW + 1] - leading[_NOW - 1]
        variability = leading[_NOW - 3 : _NOW + 4].std(axis=0)
        small = 0.05 * abs(self.typical[self.leading]) + 1e-6  # keeps the ratios finite
        second_ratio = now[self.second] / (np.abs(leading[_NOW]) + small)
        # Against its recent best at this time of day, irradiance tells how clear the sky is.
        same_time_of_late = (slots - per_day * np.arange(MEMORY_DAYS + 1)[:, None]).clip(0)
        recent_best = read(self.leading, same_time_of_late).max(0)
        clearness = leading[_NOW] / (np.abs(recent_best) + small)
        features = [*now, *directions, *smoothed, *time_of_day, *single_hours, *means]
        features += [trend, variability, second_ratio, recent_best, clearness]
        return np.stack(features, axis=1).clip(-1e30, 1e30)  # trees work in single precision


def _median(values: Array) -> float:
    seen = values[~np.isnan(values)]
    return float(np.median(seen)) if seen.size else 0.0


def _channels(regressors: Array, pairs: list[tuple[int, int]]) -> Array:
    speeds = [np.hypot(regressors[east], regressors[north]) for east, north in pairs]
    return np.vstack([regressors, *speeds])


def _wind_components(regressors: Array, output: Array) -> list[tuple[int, int]]:
    """Regressors that take both signs, paired so that their speeds follow the output best."""

    def closeness_of_speed(pair: tuple[int, int]) -> float:
        east, north = pair
        return _closeness(np.hypot(regressors[east], regressors[north]), output)

    signed = [number for number, values in enumerate(regressors) if _takes_both_signs(values)]
    pairs: list[tuple[int, int]] = []
    taken: set[int] = set()
    for candidate in sorted(combinations(signed, 2), key=closeness_of_speed, reverse=True):
        if taken.isdisjoint(candidate):
            pairs.append(candidate)
            taken.update(candidate)
    return pairs


def _takes_both_signs(values: Array) -> bool:
    rarer_sign = min((values < 0).sum(), (values > 0).sum())
    return bool(rarer_sign > _EACH_SIGN * np.isfinite(values).sum())


def _closeness(values: Array, output: Array) -> float:
    """The size of their correlation, less for a series with gaps."""
    both_known = ~np.isnan(values + output)
    if not both_known.any():
        return 0.0
    values = values[both_known]
    output = output[both_known]
    deviations = values.std() * output.std()
    if not deviations:
        return 0.0
    return float(abs((values - values.mean()) @ output) / deviations / len(both_known))
