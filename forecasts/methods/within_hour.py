"""Turns an hourly forecast into one for steps that are shorter than an hour."""

import numpy as np

from forecasts.days.slots import Slots
from sim.basics.arrays import Array
from sim.time.series import View

PROFILE_DAYS = 14  # from which the shape within each hour is learnt
MAX_RAMP_SHARE = 1.5
SHRINK_DAYS = 2  # days without a shape that are counted in, so that a few days give only a weak profile


def to_steps(slots: Slots, gate: View, name: str, hourly: Array, first_hour: int, stop: int) -> Array:
    """Steps `gate.now` to `stop` of an hourly forecast that begins at clock hour `first_hour`."""
    first_slot = first_hour * slots.per_hour
    values = np.repeat(hourly, slots.per_hour)
    if slots.per_hour > 1:
        values += _shape(slots, gate, name, hourly, first_slot)
    return values.take(slots.of_step[gate.now : stop] - first_slot, mode="clip")


def _shape(slots: Slots, gate: View, name: str, hourly: Array, first_slot: int) -> Array | float:
    """Departures from each hour's mean: part of the ramp between hours, and what has been usual of late."""
    per_hour = slots.per_hour
    end_slot = (24 * gate.day + min(slots.cutoff_hour(gate, name), 0)) * per_hour
    past = slots.by_slot(gate.values(name), end_slot - PROFILE_DAYS * slots.per_day, end_slot)
    past = past.reshape(-1, per_hour)
    means = past.mean(axis=1)
    # Days on which the series was still hourly say nothing about the shape within an hour.
    has_shape = np.nan_to_num(np.ptp(past, axis=1)).reshape(PROFILE_DAYS, -1).any(axis=1)
    if not has_shape.any():
        return 0.0
    swings = np.nan_to_num(past - means[:, None]).reshape(PROFILE_DAYS, -1)[has_shape]
    past_ramps = np.nan_to_num(_ramps(means, per_hour)).reshape(PROFILE_DAYS, -1)[has_shape]
    ramp_share = np.clip((swings * past_ramps).sum() / ((past_ramps**2).sum() + 1e-12), 0, MAX_RAMP_SHARE)
    profile = (swings - ramp_share * past_ramps).sum(axis=0) / (len(swings) + SHRINK_DAYS)
    ramps = _ramps(hourly, per_hour).ravel()
    time_of_day = (np.arange(len(ramps)) + first_slot - end_slot) % slots.per_day
    shape: Array = ramp_share * ramps + profile[time_of_day]
    return shape


def _ramps(hourly: Array, per_hour: int) -> Array:
    """How far a line through the hourly means lies from each mean, by hour and step."""
    middles = (np.arange(len(hourly) * per_hour) + 0.5) / per_hour - 0.5
    line = np.interp(middles, np.arange(len(hourly)), hourly).reshape(-1, per_hour)
    ramps: Array = line - line.mean(axis=1, keepdims=True)
    return ramps
