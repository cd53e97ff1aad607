"""Turns a large pool of errors into a few scenarios around a forecast."""

from dataclasses import dataclass

import numpy as np

from forecasts.methods.base import Target
from forecasts.scores import quantiles
from sim.basics.arrays import Array, IntArray

POOL_COVERAGE = 0.84  # a new day falls inside less often than the days that the interval was made from
MAX_STRETCH = 2.5
RECENT_DAYS = 42


@dataclass(frozen=True)
class Record:
    """Past forecasts and their errors (outcome less forecast), by gate and step of the delivery day on."""

    forecasts: Array
    errors: Array

    def sized_for(self, forecast: Array, ahead: IntArray, target: Target) -> Array:
        """The errors at the places `ahead`, as large as they would have been for `forecast`, and lately."""
        errors = np.where(np.isnan(self.errors), 0.0, self.errors)
        if not errors.any():
            return np.zeros((len(errors), len(ahead)))
        today = np.ones(len(ahead))
        if target.low > -np.inf:
            # A forecast of little wind or sun cannot be far out.
            roots = np.sqrt(np.fmax(self.forecasts - target.low, 0))
            sizes, mean = np.abs(errors), roots.mean()
            slope = max(((roots - mean) * sizes).mean() / (roots.var() + 1e-300), 0)
            floor = max(sizes.mean() - slope * mean, 0.2 * sizes.mean())
            errors = errors / (floor + slope * roots)
            today = floor + slope * np.sqrt(np.fmax(forecast - target.low, 0))
        by_day, places = np.abs(errors).mean(axis=1), np.arange(len(errors))
        near = np.maximum(1 - np.abs(places[:, None] - places) / RECENT_DAYS, 0)
        local = near @ by_day / near.sum(axis=1) + 0.1 * by_day.mean()
        sized: Array = errors.take(ahead, axis=1, mode="clip") * (local[-1] / local)[:, None] * today
        return sized


def around(forecast: Array, kept: Array, probabilities: Array, pool: Array, target: Target) -> Array:
    """Scenarios from the `kept` errors, with their mean on the forecast and the spread of the `pool`.

    Reduction keeps central paths, so they are stretched until their 80% interval holds enough of the pool.
    """
    errors = kept - probabilities @ kept
    pool = target.clip(forecast + pool) - forecast
    stretch = 1.0
    for _ in range(1 if target == Target() else 2):  # bounds undo some of the first stretch
        stretch *= _shortfall(
            _bounded(forecast, stretch * errors, probabilities, target), probabilities, pool
        )
        stretch = min(max(stretch, 1 / MAX_STRETCH), MAX_STRETCH)
    return target.clip(forecast + _bounded(forecast, stretch * errors, probabilities, target))


def _shortfall(errors: Array, probabilities: Array, pool: Array) -> float:
    """The factor on `errors` with which their 80% interval would hold POOL_COVERAGE of the pool."""
    low, high = quantiles(errors, probabilities, (0.1, 0.9))
    if not (varies := high > low).any():
        return 1.0
    low, high, pool = low[varies], high[varies], pool[:, varies]
    tiny = 1e-9 * (high - low)
    needed = np.maximum(pool / np.maximum(high, tiny), pool / np.minimum(low, -tiny))
    rank = int(POOL_COVERAGE * (needed.size - 1))
    return float(np.partition(needed, rank, axis=None)[rank])


def _bounded(forecast: Array, errors: Array, probabilities: Array, target: Target) -> Array:
    """Errors cut at the bounds. Where one side is cut the other shrinks, so that the mean stays zero."""
    errors = target.clip(forecast + errors) - forecast
    up, down = np.maximum(errors, 0), np.minimum(errors, 0)
    above, below = probabilities @ up, -(probabilities @ down)
    even = np.minimum(above, below)
    balanced: Array = up * (even / np.maximum(above, 1e-300)) + down * (even / np.maximum(below, 1e-300))
    return balanced
