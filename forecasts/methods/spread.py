"""The method `spread`: a later market's price, as an earlier market's plus the spread between them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from forecasts.days.slots import Slots
from forecasts.methods.base import GateCache, Method, Prediction, refit_day
from sim.basics.arrays import Array
from sim.time.known import is_measured
from sim.time.series import View

PROFILE_DAYS = 28  # over which the spread at each clock time is averaged
HALF_LIVES_DAYS = (2.0, 10.0)  # of those averages: one is quick and one is steady
FIT_DAYS = 56
MIN_DAYS = 5
REFIT_DAYS = 7
REACH_HOURS = 8  # as far ahead as the latest spreads tell anything
RIDGE = 0.02  # as a share of each feature's sum of squares
OUTLIER = 5.0  # spreads are clipped at this many mean absolute spreads

# The earlier market's price for steps `start` to `stop`, as the view knows it or else as forecast.
EarlierPrice = Callable[[View, int, int], Array]


@dataclass(frozen=True)
class _SpreadFit:
    """The fitted regression of the spread."""

    weights: Array
    outlier_limit: float
    nowcast_weights: Array | None  # by step ahead, those of the latest errors; None for an auction's price


class _PastSpreads(NamedTuple):
    """The last days' spreads, clipped at `outlier_limit`, and their earlier prices, with a row a day."""

    spreads: Array
    earlier: Array
    outlier_limit: float


class Spread(Method):
    """Regresses the spread on its recent daily profile and on the ramps of the earlier market's price.

    The forecast is made afresh for each view, so it follows every result and index as it comes out.
    """

    def __init__(self, slots: Slots, name: str, earlier_name: str, earlier_price: EarlierPrice) -> None:
        self._slots = slots
        self._name = name
        self._earlier_name = earlier_name
        self._earlier_price = earlier_price
        self._fits = GateCache(self._fit, keep=2)
        self._profiles = GateCache(self._recent_profiles, keep=4)

    def predict(self, gate: View, stop: int) -> Prediction:
        return Prediction(self.predict_now(gate, gate.now, stop))

    def predict_now(self, view: View, start: int, stop: int) -> Array:
        """The forecast of steps `start` to `stop` from all that a view knows, also between gates."""
        fit = self._fits(view, refit_day(view, REFIT_DAYS))
        if fit is None:
            return self._earlier_price(view, start, stop)
        slots = self._slots
        per_hour = slots.per_hour
        # Whole hours, from those whose errors are known to the one that holds the last step.
        cut = min(view.cut(self._name), view.now)
        first = max(cut // per_hour - REACH_HOURS, 0) * per_hour
        end = min(-(-stop // per_hour) * per_hour, view.calendar.steps)
        earlier_so_far = view.between(self._earlier_name, first, view.now)
        earlier = np.concatenate([earlier_so_far, self._earlier_price(view, view.now, end)])
        profiles = self._profiles(view, view.day)[:, slots.of_step[first:end] % slots.per_day]
        values = earlier + fit.weights @ np.concatenate([profiles, _price_shapes(earlier, per_hour)])
        if fit.nowcast_weights is not None and cut > first:
            errors = view.values(self._name)[first:cut] - values[: cut - first]
            errors = np.nan_to_num(errors.clip(-fit.outlier_limit, fit.outlier_limit))
            next_steps = values[cut - first :][: len(fit.nowcast_weights)]
            next_steps += fit.nowcast_weights[: len(next_steps)] @ _trailing_means(errors, per_hour)[:, -1]
        return np.asarray(values[start - first : stop - first])

    def _past(self, gate: View, days: int) -> _PastSpreads:
        # A measured price is known only for part of the gate's own day.
        end_day = gate.day - 1 if is_measured(gate.known(self._name)) else gate.day
        start = (end_day - days) * self._slots.per_day
        stop = end_day * self._slots.per_day
        own = self._slots.by_slot(gate.values(self._name), start, stop).reshape(days, -1)
        earlier = self._slots.by_slot(gate.values(self._earlier_name), start, stop).reshape(days, -1)
        spreads = own - earlier
        count = max(int(np.isfinite(spreads).sum()), 1)
        limit = OUTLIER * float(np.nansum(np.abs(spreads))) / count
        return _PastSpreads(spreads.clip(-limit, limit), earlier, limit)

    def _recent_profiles(self, gate: View) -> Array:
        return _daily_profiles(self._past(gate, PROFILE_DAYS).spreads, self._slots.per_hour)

    def _fit(self, gate: View) -> _SpreadFit | None:
        per_hour = self._slots.per_hour
        spreads, earlier, limit = self._past(gate, PROFILE_DAYS + FIT_DAYS)
        outcome = spreads[PROFILE_DAYS:].ravel()
        seen = ~np.isnan(outcome)
        if np.count_nonzero(seen) < MIN_DAYS * self._slots.per_day / 2 or not limit:
            return None
        profiles = [_daily_profiles(spreads[day : day + PROFILE_DAYS], per_hour) for day in range(FIT_DAYS)]
        table = np.concatenate([np.hstack(profiles), _price_shapes(earlier[PROFILE_DAYS:].ravel(), per_hour)])
        weights = _ridge(table[:, seen], outcome[seen])
        if not is_measured(gate.known(self._name)):
            return _SpreadFit(weights, limit, None)
        errors = np.nan_to_num(outcome - weights @ table)
        latest = _trailing_means(errors, per_hour)
        leads = range(1, REACH_HOURS * per_hour + 1)
        nowcast_weights = np.array([_ridge(latest[:, :-lead], errors[lead:]) for lead in leads])
        return _SpreadFit(weights, limit, nowcast_weights)


def _daily_profiles(spreads: Array, per_hour: int) -> Array:
    """By clock slot, the mean of `spreads` (day, slot) at each half-life: its hour's mean, then the rest."""
    age_days = np.arange(len(spreads))[::-1]
    weights = 0.5 ** (age_days / np.array(HALF_LIVES_DAYS)[:, None])
    means = weights @ np.nan_to_num(spreads) / (weights @ ~np.isnan(spreads) + 0.1)
    hourly = means.reshape(len(means), -1, per_hour).mean(axis=2).repeat(per_hour, axis=1)
    return np.concatenate([hourly, means - hourly])


def _price_shapes(price: Array, per_hour: int) -> Array:
    """By step: a price's swing within its hour, the ramp through the hour, its bend, and its peak.

    An hour's peak is its height above the hours on either side.
    """
    hourly = price.reshape(-1, per_hour).mean(axis=1)
    swing = np.nan_to_num(price - hourly.repeat(per_hour))
    rises = np.nan_to_num(np.diff(hourly, prepend=hourly[0], append=hourly[-1]))
    slope = rises[:-1] + rises[1:]
    peak = rises[:-1] - rises[1:]
    from_middle = (np.arange(per_hour) + 0.5) / per_hour - 0.5
    ramp = np.outer(slope, from_middle)
    bend = np.outer(peak, np.abs(from_middle) - np.abs(from_middle).mean())
    return np.array([swing, ramp.ravel(), bend.ravel(), peak.repeat(per_hour)])


def _trailing_means(errors: Array, per_hour: int) -> Array:
    """For each step, its error and the mean errors of the hour and of the four hours that it ends."""
    longest = 4 * per_hour
    sums = np.concatenate([np.zeros(longest), errors.cumsum()])
    widths = (1, per_hour, longest)
    return np.array([(sums[longest:] - sums[longest - width : -width]) / width for width in widths])


def _ridge(table: Array, outcome: Array) -> Array:
    """The weights of a ridge regression of `outcome` on the rows of `table`."""
    gram = table @ table.T
    penalty = np.diag(RIDGE * gram.diagonal() + 1e-9)
    return np.linalg.solve(gram + penalty, table @ outcome).astype(float)
