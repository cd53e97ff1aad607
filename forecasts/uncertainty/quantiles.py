"""Quantiles of one series, from the errors that its forecast has made."""

import numpy as np

from forecasts.methods.track import Track
from forecasts.uncertainty.calibration import Record
from sim.basics.arrays import Array
from sim.time.series import View

DAYS, MIN_DAYS = 56, 3


def from_errors(track: Track, gate: View, point: Array, start: int, levels: Array) -> Array:
    """A row for each level. An auction's price errs in proportion to its size, far more up than down."""
    forecasts, errors = track.record(gate, DAYS)
    whole = np.isnan(errors).mean(axis=1) < 0.5
    if track.is_certain or whole.sum() < MIN_DAYS:
        return np.tile(point, (len(levels), 1))
    forecasts, errors = forecasts[whole], errors[whole]
    if not gate.is_auctioned(track.name):
        ahead = np.arange(start, start + len(point)) - gate.calendar.day_starts[gate.day]
        pool = Record(forecasts, errors).sized_for(point, ahead.clip(0), track.target)
        return track.target.clip(point + np.quantile(pool, levels, axis=0))
    day = slice(24 * gate.calendar.steps_per_hour)
    forecasts, errors = forecasts[:, day], errors[:, day]
    unit = 0.2 * float(np.nanmedian(np.abs(forecasts + errors))) + 1e-9
    misses = np.arcsinh((forecasts + errors) / unit) - np.arcsinh(forecasts / unit)
    shifts = np.quantile(misses[~np.isnan(misses)], levels)
    return track.target.clip(unit * np.sinh(np.arcsinh(point / unit) + shifts[:, None]))
