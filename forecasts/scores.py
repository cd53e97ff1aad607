"""Scores of point forecasts and of scenarios. Steps with a NaN are left out."""

from collections.abc import Sequence
from math import erfc, nan, sqrt
from typing import NamedTuple

import numpy as np

from forecasts.days.slots import Slots
from sim.basics.arrays import Array
from sim.time.calendar import Calendar


def _mean(values: Array) -> float:
    seen = values[~np.isnan(values)]
    return float(seen.mean()) if seen.size else nan


def mae(actual: Array, forecast: Array) -> float:
    """The mean absolute error."""
    return _mean(np.abs(forecast - actual))


def rmse(actual: Array, forecast: Array) -> float:
    """The root mean square error."""
    return sqrt(_mean((forecast - actual) ** 2))


def bias(actual: Array, forecast: Array) -> float:
    """The mean error, which is positive when the forecast runs high."""
    return _mean(forecast - actual)


def week_before(values: Array, calendar: Calendar) -> Array:
    """For each step the value at the same clock time a week earlier, NaN where there is none."""
    slots = Slots(calendar)
    week_late = slots.by_slot(values, -7 * slots.per_day, (calendar.last_day - 6) * slots.per_day)
    return week_late[slots.of_step]


def point_scores(actual: Array, forecast: Array, last_week: Array) -> dict[str, float]:
    """All scores of a point forecast, by name. `last_week` is as for `rmae`."""
    return {
        "mae": mae(actual, forecast),
        "rmse": rmse(actual, forecast),
        "bias": bias(actual, forecast),
        "rmae": rmae(actual, forecast, last_week),
    }


def rmae(actual: Array, forecast: Array, last_week: Array) -> float:
    """The relative MAE: over that of `last_week`, the actual values a week before, on the steps of both."""
    actual = np.where(np.isnan(forecast + last_week), np.nan, actual)
    reference = mae(actual, last_week)
    return mae(actual, forecast) / reference if reference else nan


def quantiles(
    scenarios: Array, probabilities: Array, levels: Sequence[float], rounding: float = 1e-9
) -> Array:
    """By level and step, the lowest scenario at which the cumulative probability reaches the level."""
    order = scenarios.argsort(axis=0, kind="stable")
    cumulative = probabilities[order].cumsum(axis=0)
    steps = np.arange(scenarios.shape[1])
    rows = []
    for level in levels:
        rank = (cumulative >= level - rounding).argmax(axis=0)
        rows.append(scenarios[order[rank, steps], steps])
    return np.array(rows)


def crps(actual: Array, scenarios: Array, probabilities: Array) -> float:
    """The mean continuous ranked probability score of `scenarios` (scenario, step)."""
    return _mean(crps_by_step(actual, scenarios, probabilities))


def crps_by_step(actual: Array, scenarios: Array, probabilities: Array) -> Array:
    """The continuous ranked probability score at each step: E|X − actual| − E|X − X'| / 2."""
    order = scenarios.argsort(axis=0)
    ranked = np.take_along_axis(scenarios, order, axis=0)
    weights = probabilities[order]
    half_spread = (weights * ranked * (2 * weights.cumsum(axis=0) - weights - 1)).sum(axis=0)
    scores: Array = probabilities @ np.abs(scenarios - actual) - half_spread
    return scores


def pinball(actual: Array, quantiles: Array, levels: Array) -> float:
    """The mean pinball loss of `quantiles` (level, step)."""
    misses = actual - quantiles
    return _mean((misses * (levels[:, None] - (misses < 0))).mean(axis=0))


def shares_below(actual: Array, quantiles: Array, levels: Array) -> Array:
    """For each level, the share of outcomes below its quantile, which should be the level itself.

    An outcome that equals several quantiles, as at night or in a calm, is spread evenly over their levels.
    """
    seen = ~np.isnan(actual)
    bounds = np.r_[0.0, levels, 1.0]
    # Each outcome's own level lies between these two.
    low = bounds[(quantiles < actual).sum(axis=0)]
    high = bounds[(quantiles <= actual).sum(axis=0) + 1]
    chance_below = ((levels[:, None] - low) / (high - low)).clip(0, 1)
    return np.asarray(chance_below[:, seen].mean(axis=1))


def coverage(actual: Array, low: Array, high: Array) -> float:
    """The share of outcomes from `low` to `high`, both included."""
    is_inside = (low <= actual) & (actual <= high)
    return _mean(np.where(np.isnan(actual + low + high), np.nan, is_inside))


class DieboldMariano(NamedTuple):
    """A test's result. `statistic` is negative when the first forecast is better; `p_value` is two-sided."""

    statistic: float
    p_value: float


def diebold_mariano(first_losses: Array, second_losses: Array, lags: int | None = None) -> DieboldMariano:
    """Tests whether two forecasts are equally good, from their losses, best taken one a day.

    The variance allows for autocorrelation up to `lags` (Newey-West; the cube root of the count).
    """
    gaps = first_losses - second_losses
    gaps = gaps[~np.isnan(gaps)]
    if len(gaps) < 2:
        return DieboldMariano(nan, nan)
    if lags is None:
        lags = int(len(gaps) ** (1 / 3))
    lags = min(lags, len(gaps) - 1)
    centred = gaps - gaps.mean()
    covariances = [(1 - lag / (lags + 1)) * (centred[lag:] @ centred[:-lag]) for lag in range(1, lags + 1)]
    variance = centred @ centred + 2 * sum(covariances)
    if variance <= 0:
        return DieboldMariano(nan, nan) if gaps.any() else DieboldMariano(0.0, 1.0)
    statistic = float(gaps.sum() / sqrt(variance))
    return DieboldMariano(statistic, erfc(abs(statistic) / sqrt(2)))
