"""Deliberate forecast error, and the random draws behind it."""

from zlib import crc32

import numpy as np

from forecasts.settings import ErrorSettings
from sim.basics.arrays import Array
from sim.time.series import View


def generator(seed: int, purpose: str, view: View) -> np.random.Generator:
    """Random numbers that depend on the seed, the purpose and the delivery date, and on no earlier draw."""
    ordinal = view.calendar.date(view.day).toordinal()
    return np.random.default_rng([seed % 2**64, crc32(purpose.encode()), ordinal])


def distortion(error: ErrorSettings, forecast: Array, gate: View, name: str, seed: int) -> Array:
    """What the timing error, the bias and the noise add to a forecast that begins at the gate."""
    per_hour = gate.calendar.steps_per_hour
    added = np.full(len(forecast), error.bias)
    if error.shift_hours:
        past = gate.between(name, 0, gate.now)
        added += _shifted(forecast, past, error.shift_hours * per_hour, 24 * per_hour) - forecast
    if error.noise:
        hours = -(-len(forecast) // per_hour)
        noise = _correlated_noise(generator(seed, f"noise {name}", gate), hours, error.correlation)
        added += error.noise * np.repeat(noise, per_hour)[: len(forecast)]
    return added


def _correlated_noise(rng: np.random.Generator, hours: int, correlation: float) -> list[float]:
    """An AR(1) process with a variance of 1."""
    noise: list[float] = rng.standard_normal(hours).tolist()
    shock_size = (1 - correlation**2) ** 0.5
    for hour in range(1, hours):
        noise[hour] = correlation * noise[hour - 1] + shock_size * noise[hour]
    return noise


def _shifted(forecast: Array, past: Array, shift: float, per_day: int) -> Array:
    """The forecast `shift` steps late. Measurements lead into it, and its last day repeats after it."""
    reach = int(np.ceil(abs(shift)))
    before = np.concatenate([np.full(reach, np.nan), past[-reach:]])[-reach:]
    after = np.resize(forecast[-per_day:], reach)
    line = np.concatenate([before, forecast, after])
    seen = np.flatnonzero(~np.isnan(line))
    shifted: Array = np.interp(np.arange(len(forecast)) + reach - shift, seen, line[seen])
    return shifted
