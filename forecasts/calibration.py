"""Turns a large pool of errors into a few scenarios around a forecast."""

import numpy as np

from forecasts.method import Target
from forecasts.scores import quantiles
from sim.arrays import Array

COVERAGE = 0.8
MAX_STRETCH = 2.5


def around(forecast: Array, kept: Array, probabilities: Array, pool: Array, target: Target) -> Array:
    """Scenarios from the `kept` errors, with their mean on the forecast and the spread of the `pool`.

    Reduction keeps central paths, so they are stretched until their 80% interval holds 80% of the pool.
    """
    errors = kept - probabilities @ kept
    low, high = quantiles(errors, probabilities, (0.5 - COVERAGE / 2, 0.5 + COVERAGE / 2))
    if (varies := high > low).any():
        pool = (target.clip(forecast + pool) - forecast)[:, varies]
        tiny = 1e-9 * (high - low)[varies]
        needed = np.maximum(pool / np.maximum(high[varies], tiny), pool / np.minimum(low[varies], -tiny))
        rank = int(COVERAGE * (needed.size - 1))
        errors *= np.clip(np.partition(needed, rank, axis=None)[rank], 1 / MAX_STRETCH, MAX_STRETCH)
    errors = target.clip(forecast + errors) - forecast
    # Where a bound cut one side, the other shrinks to match.
    up, down = np.maximum(errors, 0), np.minimum(errors, 0)
    above, below = probabilities @ up, -(probabilities @ down)
    even = np.minimum(above, below)
    return target.clip(
        forecast + up * (even / np.maximum(above, 1e-300)) + down * (even / np.maximum(below, 1e-300))
    )
