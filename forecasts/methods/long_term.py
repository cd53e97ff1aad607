"""Far ahead: a few paths that keep a series' spread, made of stretches of its own past."""

import numpy as np

from sim.basics.arrays import Array

PATHS = 8
_SHORT_DAYS = 4  # so near, the latest days say more than the same weekdays of earlier weeks
_LEVEL_DAYS, _YEAR_DAYS, _RECENT_DAYS = 28, 364, 21
_FADING_PER_H = 0.97  # of a departure from the usual value
_SEASON_TRUST = 0.5  # in last year's course of a price, much of which was no season
_ANOMALY_DAYS = 30.0  # over which a volume returns to its season's level


def long_term_paths(
    past: Array, steps: int, per_hour: int, is_price: bool, forward: Array | None = None
) -> Array:
    """The `steps` after `past`, a row a path. `forward` gives their level where it is not NaN."""
    day, ahead = 24 * per_hour, np.arange(steps)
    is_short = steps <= _SHORT_DAYS * day
    past = past[-(8 if is_short else 2 * _YEAR_DAYS + 8 * _LEVEL_DAYS) * day :]
    if np.isnan(past).any():
        past = _bridged(past, day)
    if len(past) < day:
        past = np.resize(past[::-1], day)[::-1]
    period = day if is_short or len(past) < 14 * day else 7 * day
    stretch = min(len(past) // period, PATHS - 1 if is_short else 3 * PATHS // 2) * period
    lags = np.maximum(np.arange(PATHS) + 1 - is_short, 1)[:, None] * period
    # Each path takes up the past some whole periods back, and goes round within the last stretch.
    places = len(past) - stretch + (ahead - lags) % stretch
    if is_short:
        paths = past[places]
    else:
        usual, level = _smoothed(past, _LEVEL_DAYS * day), np.full(steps, past[-_LEVEL_DAYS * day :].mean())
        if len(past) >= (_YEAR_DAYS + _LEVEL_DAYS) * day:
            year_ago = len(past) - _YEAR_DAYS * day + ahead % (_YEAR_DAYS * day)
            shifted = (year_ago + (np.arange(PATHS) - PATHS // 2)[:, None] * 7 * day).clip(max=len(past) - 1)
            places = np.where(ahead < _RECENT_DAYS * day, places, shifted)
            season, then = usual[year_ago], usual[year_ago[0] - _LEVEL_DAYS * day // 2]
            fading = np.exp(-ahead / (_ANOMALY_DAYS * day))
            level = level + _SEASON_TRUST * (season - then) if is_price else season + (level - then) * fading
        paths = past[places] - usual[places] + level
    if forward is not None and np.isfinite(forward).any():
        own = _smoothed(paths.mean(axis=0), 7 * day)
        paths += np.nan_to_num(_smoothed(np.where(np.isnan(forward), own, forward), 7 * day) - own)
    # Each starts from where the series now stands.
    latest = np.arange(-3 * per_hour, 0)
    departures = (past[latest] - past[len(past) - stretch + (latest - lags) % stretch]).mean(axis=1)
    near = min(steps, 7 * day)
    paths[:, :near] += departures[:, None] * _FADING_PER_H ** ((ahead[:near] + 1) / per_hour)
    return np.asarray(paths)


def _bridged(values: Array, least_steps: int) -> Array:
    """From the first that is known on, with straight lines across gaps."""
    if not (seen := np.flatnonzero(~(missing := np.isnan(values)))).size:
        return np.zeros(least_steps)
    bridged = values.copy()
    bridged[missing] = np.interp(np.flatnonzero(missing), seen, values[seen])
    return bridged[seen[0] :]


def _smoothed(values: Array, width: int) -> Array:
    """The mean of the `width` values around each. At either end the window stays whole."""
    sums, width = np.concatenate([[0.0], values.cumsum()]), min(width, len(values))
    starts = (np.arange(len(values)) - width // 2).clip(0, len(values) - width)
    return np.asarray((sums[starts + width] - sums[starts]) / width)
