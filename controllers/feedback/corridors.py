"""The levels from which a stock's later promises can still be kept, on each path of the weather."""

from typing import NamedTuple

import numpy as np

from controllers.feedback.curves import by_step
from sim.assets.flexibility import Stock
from sim.basics.arrays import Array


class Risk(NamedTuple):
    """A promise that too low a level may break.

    Attributes:
        needs: By step and path, the least level at the step's end that keeps it. Each row rises.
        price: What each unit costs that is lacking on the path that comes true.
    """

    needs: Array
    price: float

    def floor(self, cost: float, low: float) -> Array:
        """By step, the level that is worth keeping if each unit kept costs `cost`."""
        paths = self.needs.shape[1]
        failing_paths = max(int(np.ceil(paths * cost / self.price)), 1)
        return self.needs[:, -failing_paths] if failing_paths <= paths else np.full(len(self.needs), low)


def release_at(stock: Stock, power_mw: Array) -> Array:
    """By step and path, what a unit takes from its stock each hour, at the nearest power in its range."""
    steps = len(power_mw)
    release = np.zeros((steps, 1))
    for low_mw, high_mw, _, draw in stock.tranches:
        within_mw = np.minimum(np.maximum(power_mw, by_step(low_mw, steps)), by_step(high_mw, steps))
        release = release + by_step(draw, steps) * within_mw
    return release


def least_levels(stock: Stock, least_mw: Array, floors: Array, hours: float) -> Array:
    """By step and path, the least level at the step's end from which no later level falls under `floors`.

    `least_mw` is the lowest power that the unit may have, and so the fastest that it can refill.
    """
    steps = len(least_mw)
    drained = hours * (release_at(stock, least_mw) - by_step(stock.inflow, steps))
    sizes = by_step(stock.high, steps) - stock.low
    floors = floors - stock.low
    needs = np.empty((steps, max(drained.shape[1], sizes.shape[1])))
    need = np.zeros(needs.shape[1])
    for t in range(steps - 1, -1, -1):
        needs[t] = need = np.minimum(np.maximum(need, floors[t]), sizes[t])
        need = (need + drained[t]) / stock.retention
    return needs + stock.low


def most_levels(stock: Stock, most_mw: Array, ceilings: Array, hours: float) -> Array:
    """By step and path, the highest level at the step's end from which none later rises over `ceilings`.

    `most_mw` is the highest power that the unit may have, and so the fastest that it can make room.
    """
    steps = len(most_mw)
    drained = hours * (release_at(stock, most_mw) - by_step(stock.inflow, steps))
    ceilings = ceilings - stock.low
    limits = np.empty((steps, max(drained.shape[1], ceilings.shape[1])))
    limit = np.full(limits.shape[1], np.inf)
    for t in range(steps - 1, -1, -1):
        limits[t] = limit = np.maximum(np.minimum(limit, ceilings[t]), 0.0)
        limit = (limit + drained[t]) / stock.retention
    return limits + stock.low


def highest_reachable(stock: Stock, level: float, least_mw: Array, hours: float) -> Array:
    """By step, the level that a stock reaches from `level` if it refills as fast as `least_mw` allows."""
    steps = len(least_mw)
    drained = hours * (release_at(stock, least_mw) - by_step(stock.inflow, steps))
    sizes = by_step(stock.high, steps)[:, 0] - stock.low
    content = level - stock.low
    reached = []
    for drain, size in zip(drained[:, 0].tolist(), sizes.tolist(), strict=True):
        content = min(max(stock.retention * content - drain, 0.0), size)
        reached.append(content)
    return np.asarray(np.array(reached) + stock.low)


def refill_margin(stock: Stock, expected: Stock, steps: int, hours: float) -> float:
    """The most by which a fed stock's own inflow has fallen short before a new plan could make that good."""
    assert stock.refill_steps is not None
    lacking = hours * (by_step(expected.inflow, steps) - by_step(stock.inflow, steps))
    so_far = np.vstack([np.zeros((1, lacking.shape[1])), lacking.cumsum(axis=0)])
    length = min(stock.refill_steps, steps)
    return max(float((so_far[length:] - so_far[:-length]).max()), 0.0)
