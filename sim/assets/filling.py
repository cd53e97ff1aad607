"""The rule of thumb for filling a buffer: each demand is served from the cheapest steps before it."""

import numpy as np

from sim.basics.arrays import Array

_LEAST_MWH = 1e-12  # a smaller amount is rounding


def cheapest_filling_mwh(
    level_mwh: float, demand_mwh: Array, most_mwh: Array, size_mwh: Array, cost: Array, retention: float
) -> Array:
    """Returns what to put into a buffer in each step, so that it serves all the demand that it can.

    Of steps that cost the same the earliest is taken, which leaves the later ones to catch up in.

    Args:
        level_mwh: What the buffer holds at the start.
        demand_mwh: What is taken from it in each step.
        most_mwh: The most that can be put in during each step.
        size_mwh: The most that each step may leave in it.
        cost: Of each MWh that is put in, by step.
        retention: The share of its content that a step leaves.
    """
    steps = len(demand_mwh)
    filled_mwh = np.zeros(steps)
    levels_mwh = np.zeros(steps)
    decay = retention ** np.arange(steps)[::-1]
    for t in range(steps):
        lack_mwh = demand_mwh[t] - retention * level_mwh
        level_mwh = levels_mwh[t] = max(-lack_mwh, 0.0)
        left = decay[-t - 1 :]  # by step up to this one, the share of a MWh put in then that is left now
        while lack_mwh > _LEAST_MWH:
            # What each step can still add to this one: within its power, and the room on the way here.
            offered_mwh = (most_mwh[: t + 1] - filled_mwh[: t + 1]) * left
            room_mwh = (size_mwh[:t] - levels_mwh[:t]) * left[:-1]
            offered_mwh[:t] = np.minimum(offered_mwh[:t], np.minimum.accumulate(room_mwh[::-1])[::-1])
            able = np.flatnonzero(offered_mwh > _LEAST_MWH + 1e-9 * lack_mwh)
            if not able.size:
                break
            source = able[(cost[able] / left[able]).argmin()]
            served_mwh = min(offered_mwh[source], lack_mwh)
            filled_mwh[source] += served_mwh / left[source]
            levels_mwh[source:t] += served_mwh / left[source:t]
            lack_mwh -= served_mwh
    return filled_mwh
