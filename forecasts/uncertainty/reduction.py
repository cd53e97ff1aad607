"""Scenario reduction by fast forward selection."""

from typing import NamedTuple

import numpy as np

from sim.basics.arrays import Array, IntArray


class Selection(NamedTuple):
    """The rows that a reduction keeps, and their new probabilities."""

    kept: IntArray
    probabilities: Array


def fast_forward(paths: Array, probabilities: Array, count: int) -> Selection:
    """Keeps `count` rows of `paths`, and moves the probability of each other row to the nearest kept.

    Each round keeps the row that most lowers the expected Euclidean distance to a kept one.
    """
    if count >= len(paths):
        return Selection(np.arange(len(paths)), probabilities)
    distances = _distances(paths)
    kept = np.empty(count, dtype=np.int64)
    to_nearest_kept = np.full(len(paths), np.inf)
    # `if_kept[j, i]` is how far row j would be from a kept one, if row i were kept too.
    if_kept = distances.copy()
    costs = probabilities @ if_kept
    tie = 1e-9 * distances.max()  # exact ties are common, and rounding must not decide them
    for n in range(count):
        best = (costs <= costs.min() + tie).argmax()
        kept[n] = best
        nearer = np.flatnonzero(distances[best] < to_nearest_kept)
        to_nearest_kept[nearer] = distances[best, nearer]
        before = if_kept[nearer]
        after = np.minimum(before, to_nearest_kept[nearer, None])
        if_kept[nearer] = after
        costs += probabilities[nearer] @ (after - before)
        costs[best] = np.inf
    owners = distances[kept].argmin(axis=0)
    owners[kept] = np.arange(count)  # a twin of another kept row keeps its own probability
    return Selection(kept, np.bincount(owners, probabilities, count).astype(float))


def _distances(paths: Array) -> Array:
    """The Euclidean distance between each two rows."""
    centred = paths - paths.mean(axis=0)
    products = centred @ centred.T
    squares = products.diagonal()
    return np.asarray(np.sqrt(np.maximum(squares[:, None] + squares - 2 * products, 0)))
