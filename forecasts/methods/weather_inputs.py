"""What `weather` learns from: the regressors, the wind that they describe, and the hours around each step."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from sim.basics.arrays import Array, IntArray

AROUND = np.arange(-12, 10)  # hours from a step that bear on it
MEMORY_DAYS = 14
_NOW = -int(AROUND[0])
_SPANS = ((-1, 1), (-3, 3), (-6, 6), (-12, -4), (4, 9))
_EACH_SIGN = 0.02  # the least share of a wind component's values on either side of zero


@dataclass(frozen=True)
class WeatherInputs:
    """What the regressors are is read from their values, never from their names.

    The channels are the regressors, then the speed of each pair of wind components.
    """

    pairs: list[tuple[int, int]]
    leading: int  # the channel that follows the output most closely
    second: int
    typical: Array  # by channel; it stands in for gaps

    @classmethod
    def learn(cls, regressors: Array, output: Array) -> "WeatherInputs":
        pairs = _components(regressors, output)
        channels = _channels(regressors, pairs)
        order = np.argsort([-_closeness(one, output) for one in channels], kind="stable").tolist()
        typical = [np.median(seen) if (seen := one[~np.isnan(one)]).size else 0.0 for one in channels]
        return cls(pairs, order[0], order[:2][-1], np.array(typical))

    def covers(self, regressors: Array) -> Array:
        """By slot, whether there is enough to go on."""
        return np.asarray(~np.isnan(_channels(regressors, self.pairs)[self.leading]))

    def table(self, regressors: Array, slots: IntArray, per_hour: int) -> Array:
        """A row for each of `slots`, which are places in `regressors` (series, slot) of whole days.

        No row looks past its own day's end, since the next day is not published when it is needed.
        """
        per_day = 24 * per_hour
        channels = _channels(regressors, self.pairs)
        day_end = (slots // per_day + 1) * per_day - 1
        near = np.minimum(slots + per_hour * AROUND[:, None], day_end).clip(0)
        now = np.where(np.isnan(channels[:, slots]), self.typical[:, None], channels[:, slots])

        def around(channel: int, places: IntArray) -> Array:
            values = channels[channel][places]
            return np.asarray(np.where(np.isnan(values), now[channel], values))

        lead = around(self.leading, near)
        # Against its recent best at this time of day, irradiance tells how clear the sky is.
        best = around(self.leading, (slots - per_day * np.arange(MEMORY_DAYS + 1)[:, None]).clip(0)).max(0)
        small = 0.05 * abs(self.typical[self.leading]) + 1e-6
        clock = slots % per_day / per_day
        rows = [
            *now,
            *(np.arctan2(now[east], now[north]) for east, north in self.pairs),
            *(around(one, near[_NOW - 2 : _NOW + 3]).mean(axis=0) for one in range(len(channels))),
            *(clock, np.sin(2 * np.pi * clock), np.cos(2 * np.pi * clock)),
            *(lead[_NOW + hours] for hours in (-3, -2, -1, 1, 2, 3)),
            *(lead[_NOW + first : _NOW + last + 1].mean(axis=0) for first, last in _SPANS),
            lead[_NOW + 1] - lead[_NOW - 1],
            lead[_NOW - 3 : _NOW + 4].std(axis=0),
            now[self.second] / (np.abs(lead[_NOW]) + small),
            best,
            lead[_NOW] / (np.abs(best) + small),
        ]
        return np.stack(rows, axis=1).clip(-1e30, 1e30)  # trees work in single precision


def _channels(regressors: Array, pairs: list[tuple[int, int]]) -> Array:
    return np.vstack([regressors, *(np.hypot(regressors[east], regressors[north]) for east, north in pairs)])


def _components(regressors: Array, output: Array) -> list[tuple[int, int]]:
    """Regressors that take both signs, paired so that their speeds follow the output best."""
    signed = [
        n
        for n, one in enumerate(regressors)
        if min((one < 0).sum(), (one > 0).sum()) > _EACH_SIGN * np.isfinite(one).sum()
    ]
    pairs: list[tuple[int, int]] = []
    for pair in sorted(
        combinations(signed, 2), key=lambda pair: -_closeness(np.hypot(*regressors[list(pair)]), output)
    ):
        if not any(set(pair) & set(taken) for taken in pairs):
            pairs.append(pair)
    return pairs


def _closeness(values: Array, output: Array) -> float:
    """The size of their correlation, less for a series with gaps."""
    both = ~np.isnan(values + output)
    if not both.any() or not (spread := values[both].std() * output[both].std()):
        return 0.0
    return float(abs((values[both] - values[both].mean()) @ output[both]) / spread / len(both))
