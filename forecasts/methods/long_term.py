"""Long-term scenarios: a few paths past the forecast's horizon, which replay a series' own history.

A point forecast that far ahead would be smooth, and would undervalue storage. Replayed history keeps the
series' volatility.
"""

import numpy as np

from sim.basics.arrays import Array, IntArray

PATHS = 8
_SHORT_DAYS = 4  # so near, the latest days say more than the same weekdays of earlier weeks
_LEVEL_DAYS = 28  # over which the level is averaged
_YEAR_DAYS = 364  # whole weeks, so that weekdays match
_RECENT_DAYS = 21  # so far ahead, the latest weeks are replayed; after that, last year's season
_FADING_PER_H = 0.97  # of a departure from the usual value
_SEASON_TRUST = 0.5  # in last year's course of a price, much of which was no season
_ANOMALY_DAYS = 30.0  # over which a volume returns to its season's level


def long_term_paths(
    past: Array, steps: int, per_hour: int, is_price: bool, forward: Array | None = None
) -> Array:
    """Equally likely paths for the `steps` after `past`, a row each.

    `forward` is a forward curve for those steps, which sets their level where it is not NaN.
    """
    per_day = 24 * per_hour
    is_short = steps <= _SHORT_DAYS * per_day
    history_days = 8 if is_short else 2 * _YEAR_DAYS + 8 * _LEVEL_DAYS
    past = _without_gaps(past[-history_days * per_day :], per_day)

    # Each path takes up the past some whole periods back, and goes round within the last cycle.
    period = per_day if is_short or len(past) < 14 * per_day else 7 * per_day
    most_periods = PATHS - 1 if is_short else 3 * PATHS // 2
    cycle = min(len(past) // period, most_periods) * period
    periods_back = np.maximum(np.arange(PATHS), 1) if is_short else np.arange(PATHS) + 1
    lags = periods_back[:, None] * period

    def replayed(ahead: IntArray) -> IntArray:
        """By path, the places in `past` that stand for these steps after its end."""
        return len(past) - cycle + (ahead - lags) % cycle

    ahead = np.arange(steps)
    places = replayed(ahead)
    paths = past[places] if is_short else _at_expected_level(past, places, per_day, is_price)
    if forward is not None and np.isfinite(forward).any():
        own_level = _moving_average(paths.mean(axis=0), 7 * per_day)
        forward_level = _moving_average(np.where(np.isnan(forward), own_level, forward), 7 * per_day)
        paths += np.nan_to_num(forward_level - own_level)

    # Each path starts from where the series has stood in the last three hours.
    latest = np.arange(-3 * per_hour, 0)
    departures = (past[latest] - past[replayed(latest)]).mean(axis=1)
    first_week = min(steps, 7 * per_day)
    fading = _FADING_PER_H ** ((ahead[:first_week] + 1) / per_hour)
    paths[:, :first_week] += departures[:, None] * fading
    return np.asarray(paths)


def _at_expected_level(past: Array, places: IntArray, per_day: int, is_price: bool) -> Array:
    """Replays the swings of `past` at `places` (path, step) around the level that is expected then.

    That is the recent level. With a year of history, it also follows last year's season.
    """
    steps = places.shape[1]
    level_steps = _LEVEL_DAYS * per_day
    year_steps = _YEAR_DAYS * per_day
    past_level = _moving_average(past, level_steps)
    level = np.full(steps, past[-level_steps:].mean())
    if len(past) >= year_steps + level_steps:
        ahead = np.arange(steps)
        year_ago = len(past) - year_steps + ahead % year_steps
        weeks_aside = (np.arange(PATHS) - PATHS // 2)[:, None]
        around_year_ago = (year_ago + weeks_aside * 7 * per_day).clip(max=len(past) - 1)
        places = np.where(ahead < _RECENT_DAYS * per_day, places, around_year_ago)
        season = past_level[year_ago]
        level_year_ago = past_level[year_ago[0] - level_steps // 2]
        if is_price:
            level = level + _SEASON_TRUST * (season - level_year_ago)
        else:
            fading = np.exp(-ahead / (_ANOMALY_DAYS * per_day))
            level = season + (level - level_year_ago) * fading
    return np.asarray(past[places] - past_level[places] + level)


def _without_gaps(values: Array, least_steps: int) -> Array:
    """The values from the first that is known, with gaps interpolated, and repeated if they are too few."""
    missing = np.isnan(values)
    if missing.any():
        seen = np.flatnonzero(~missing)
        if not seen.size:
            return np.zeros(least_steps)
        values = values.copy()
        values[missing] = np.interp(np.flatnonzero(missing), seen, values[seen])
        values = values[seen[0] :]
    if len(values) < least_steps:
        return np.resize(values[::-1], least_steps)[::-1]
    return values


def _moving_average(values: Array, width: int) -> Array:
    """The mean of the `width` values around each. At either end the window stays whole."""
    width = min(width, len(values))
    sums = np.concatenate([[0.0], values.cumsum()])
    starts = (np.arange(len(values)) - width // 2).clip(0, len(values) - width)
    return np.asarray((sums[starts + width] - sums[starts]) / width)
