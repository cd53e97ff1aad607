"""From an hourly forecast to steps that are shorter than an hour."""

import numpy as np

from forecasts.days.slots import Slots
from sim.basics.arrays import Array
from sim.time.series import View

DAYS = 14


def to_steps(slots: Slots, gate: View, name: str, hourly: Array, first_hour: int, stop: int) -> Array:
    """Steps `gate.now` to `stop` of a forecast that begins at clock hour `first_hour`."""
    first = first_hour * slots.per_hour
    values = np.repeat(hourly, slots.per_hour)
    if slots.per_hour > 1:
        values += _shape(slots, gate, name, hourly, first)
    return values.take(slots.of_step[gate.now : stop] - first, mode="clip")


def _shape(slots: Slots, gate: View, name: str, hourly: Array, first: int) -> Array | float:
    """Departures from each hour's mean: part of the ramp between hours, and what has been usual of late."""
    end = 24 * gate.day + min(slots.edge(gate, name), 0)
    past = slots.by_slot(gate.values(name), (end - 24 * DAYS) * slots.per_hour, end * slots.per_hour)
    past = past.reshape(-1, slots.per_hour)
    means = past.mean(axis=1)
    swings = np.nan_to_num(past - means[:, None]).reshape(DAYS, -1)
    # Days on which the series was still hourly say nothing about the shape within an hour.
    fine = np.nan_to_num(np.ptp(past, axis=1)).reshape(DAYS, -1).any(axis=1)
    if not fine.any():
        return 0.0
    swings, ramps = swings[fine], np.nan_to_num(_ramps(means, slots.per_hour)).reshape(DAYS, -1)[fine]
    slope = np.clip((swings * ramps).sum() / ((ramps**2).sum() + 1e-12), 0, 1.5)
    habit = (swings - slope * ramps).sum(axis=0) / (len(swings) + 2)
    ahead = _ramps(hourly, slots.per_hour).ravel()
    shape: Array = (
        slope * ahead + habit[(np.arange(len(ahead)) + first - end * slots.per_hour) % slots.per_day]
    )
    return shape


def _ramps(hourly: Array, per_hour: int) -> Array:
    """How far a line through the hourly means lies from each mean, by hour and step."""
    middles = (np.arange(len(hourly) * per_hour) + 0.5) / per_hour - 0.5
    line = np.interp(middles, np.arange(len(hourly)), hourly).reshape(-1, per_hour)
    ramps: Array = line - line.mean(axis=1, keepdims=True)
    return ramps
