"""A later market's price, as an earlier market's plus the spread between them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from forecasts.days.slots import Slots
from forecasts.methods.base import GateCache, Prediction, refit_day
from sim.basics.arrays import Array
from sim.time.known import is_measured
from sim.time.series import View

HABIT_DAYS, FIT_DAYS, MIN_DAYS = 28, 56, 5
HALF_LIVES_DAYS = (2.0, 10.0)
REACH_HOURS = 8  # as far ahead as the latest spreads tell anything
RIDGE = 0.02
OUTLIER = 5.0  # in mean absolute spreads

Earlier = Callable[[View, int, int], Array]  # the earlier price, as known or else as forecast


@dataclass(frozen=True)
class _Fit:
    weights: Array
    limit: float
    carried: Array | None  # by step ahead, the weights of the latest errors


class Spread:
    """The spread is regressed on its habit at each clock time and on the earlier price's ramps.

    It is worked out afresh for each view, so it follows every result and index as it comes out.
    """

    def __init__(self, slots: Slots, name: str, earlier_name: str, earlier: Earlier) -> None:
        self._slots, self._name, self._earlier_name, self._earlier = slots, name, earlier_name, earlier
        self._fits, self._habits = GateCache(self._fit, keep=2), GateCache(self._habit, keep=4)

    def predict(self, gate: View, stop: int) -> Prediction:
        return Prediction(self.ahead(gate, gate.now, stop))

    def ahead(self, view: View, start: int, stop: int) -> Array:
        slots, calendar = self._slots, view.calendar
        if (fit := self._fits(view, refit_day(view, 7))) is None:
            return self._earlier(view, start, stop)
        # Whole hours, from those whose errors are known to the one after the last.
        cut = min(view.cut(self._name), view.now)
        first = max(cut // slots.per_hour - REACH_HOURS, 0) * slots.per_hour
        last = min(-(-stop // slots.per_hour) * slots.per_hour, calendar.steps)
        earlier = np.concatenate(
            [view.between(self._earlier_name, first, view.now), self._earlier(view, view.now, last)]
        )
        habits = self._habits(view, view.day)[:, slots.of_step[first:last] % slots.per_day]
        values = earlier + fit.weights @ np.concatenate([habits, _shapes(earlier, slots.per_hour)])
        if fit.carried is not None and cut > first:
            errors = (view.values(self._name)[first:cut] - values[: cut - first]).clip(-fit.limit, fit.limit)
            later = values[cut - first :][: len(fit.carried)]
            later += fit.carried[: len(later)] @ _latest(np.nan_to_num(errors), slots.per_hour)[:, -1]
        return np.asarray(values[start - first : stop - first])

    def _past(self, gate: View, days: int) -> tuple[Array, Array, float]:
        """The spreads and the earlier prices of the last days, a row a day, and the size of an outlier."""
        end = (gate.day - is_measured(gate.known(self._name))) * self._slots.per_day
        own, earlier = (
            self._slots.by_slot(gate.values(name), end - days * self._slots.per_day, end).reshape(days, -1)
            for name in (self._name, self._earlier_name)
        )
        spreads = own - earlier
        limit = OUTLIER * float(np.nansum(np.abs(spreads))) / max(int(np.isfinite(spreads).sum()), 1)
        return spreads.clip(-limit, limit), earlier, limit

    def _habit(self, gate: View) -> Array:
        return _habits(self._past(gate, HABIT_DAYS)[0], self._slots.per_hour)

    def _fit(self, gate: View) -> _Fit | None:
        per_hour = self._slots.per_hour
        spreads, earlier, limit = self._past(gate, HABIT_DAYS + FIT_DAYS)
        outcome = spreads[HABIT_DAYS:].ravel()
        if np.count_nonzero(seen := ~np.isnan(outcome)) < MIN_DAYS * self._slots.per_day / 2 or not limit:
            return None
        habits = np.hstack([_habits(spreads[day : day + HABIT_DAYS], per_hour) for day in range(FIT_DAYS)])
        table = np.concatenate([habits, _shapes(earlier[HABIT_DAYS:].ravel(), per_hour)])
        weights = _ridge(table[:, seen], outcome[seen])
        if not is_measured(gate.known(self._name)):
            return _Fit(weights, limit, None)
        errors = np.nan_to_num(outcome - weights @ table)
        latest = _latest(errors, per_hour)
        carried = [_ridge(latest[:, :-lead], errors[lead:]) for lead in range(1, REACH_HOURS * per_hour + 1)]
        return _Fit(weights, limit, np.array(carried))


def _habits(spreads: Array, per_hour: int) -> Array:
    """By clock slot, the mean spread of late and of long, each as its hour's mean and the rest."""
    weights = 0.5 ** (np.arange(len(spreads))[::-1] / np.array(HALF_LIVES_DAYS)[:, None])
    means = weights @ np.nan_to_num(spreads) / (weights @ ~np.isnan(spreads) + 0.1)
    hourly = means.reshape(len(means), -1, per_hour).mean(axis=2).repeat(per_hour, axis=1)
    return np.concatenate([hourly, means - hourly])


def _shapes(price: Array, per_hour: int) -> Array:
    """A price's own swing within each hour, the ramps to its neighbours, and its height above them."""
    hourly = price.reshape(-1, per_hour).mean(axis=1)
    rises = np.nan_to_num(np.diff(hourly, prepend=hourly[0], append=hourly[-1]))
    place = (np.arange(per_hour) + 0.5) / per_hour - 0.5
    ramp, peak = rises[:-1] + rises[1:], rises[:-1] - rises[1:]
    shapes = [
        np.outer(ramp, place),
        np.outer(peak, np.abs(place) - np.abs(place).mean()),
        peak.repeat(per_hour),
    ]
    return np.array([np.nan_to_num(price - hourly.repeat(per_hour)), *(shape.ravel() for shape in shapes)])


def _latest(errors: Array, per_hour: int) -> Array:
    """For each step, its error and the mean errors of the hour and of the four hours that it ends."""
    sums = np.concatenate([np.zeros(4 * per_hour), errors.cumsum()])
    return np.array(
        [(sums[4 * per_hour :] - sums[4 * per_hour - n : -n]) / n for n in (1, per_hour, 4 * per_hour)]
    )


def _ridge(table: Array, outcome: Array) -> Array:
    gram = table @ table.T
    return np.linalg.solve(gram + np.diag(RIDGE * gram.diagonal() + 1e-9), table @ outcome).astype(float)
