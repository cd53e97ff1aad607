"""Scenario reduction by fast forward selection."""

from typing import NamedTuple

import numpy as np

from sim.basics.arrays import Array, IntArray


class Selection(NamedTuple):
    kept: IntArray
    probabilities: Array


def fast_forward(paths: Array, probabilities: Array, count: int) -> Selection:
    """Keep `count` rows of `paths`, and move the probability of each other row to the nearest kept.

    Each round keeps the row that most lowers the expected Euclidean distance to a kept one.
    """
    if count >= len(paths):
        return Selection(np.arange(len(paths)), probabilities)
    centred = paths - paths.mean(axis=0)
    products = centred @ centred.T
    squares = products.diagonal()
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0))
    nearest, kept = np.full(len(paths), np.inf), np.empty(count, dtype=np.int64)
    for n in range(count):
        costs = np.minimum(distances, nearest) @ probabilities
        costs[kept[:n]] = np.inf
        kept[n] = costs.argmin()
        nearest = np.minimum(nearest, distances[kept[n]])
    owners = distances[kept].argmin(axis=0)
    owners[kept] = np.arange(count)  # a twin of another kept row keeps its own probability
    return Selection(kept, np.bincount(owners, probabilities, count).astype(float))
