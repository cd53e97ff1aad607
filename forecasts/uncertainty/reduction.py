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
    kept = np.empty(count, dtype=np.int64)
    # `capped[j, i]` is how far row j would be from a kept one, if row i were kept too.
    capped, nearest, costs = distances.copy(), np.full(len(paths), np.inf), probabilities @ distances
    tie = 1e-9 * distances.max()  # exact ties are common, and rounding must not decide them
    for n in range(count):
        kept[n] = best = (costs <= costs.min() + tie).argmax()
        nearer = np.flatnonzero(distances[best] < nearest)
        nearest[nearer], before = distances[best, nearer], capped[nearer]
        capped[nearer] = after = np.minimum(before, nearest[nearer, None])
        costs += probabilities[nearer] @ (after - before)
        costs[best] = np.inf
    owners = distances[kept].argmin(axis=0)
    owners[kept] = np.arange(count)  # a twin of another kept row keeps its own probability
    return Selection(kept, np.bincount(owners, probabilities, count).astype(float))
