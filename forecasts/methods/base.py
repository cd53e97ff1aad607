"""What the forecasting methods share: their interface, the cache by gate, and the schedule of refits.

In this package, a function that fits or forecasts returns a `str` when it cannot: the reason, for the log.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from math import inf
from typing import Generic, Protocol, TypeVar

import numpy as np

from forecasts.methods.quantile_curves import QuantileCurves
from sim.basics.arrays import Array
from sim.time.series import View

T = TypeVar("T")


@dataclass(frozen=True)
class Target:
    """The bounds of a series that is forecast, and the kind of its errors."""

    low: float = -inf
    high: float = inf
    proportional: bool = False  # it errs by factors, far more up than down, as a reserve's price does

    def clip(self, values: Array) -> Array:
        """A copy of `values` that lies within the bounds."""
        return np.minimum(np.maximum(values, self.low), self.high)


@dataclass(frozen=True)
class Prediction:
    """What a method returns.

    Attributes:
        values: The point forecast.
        notes: The reason for each fallback on the way to it.
        quantiles: The method's own quantiles, if it has any.
        lacks_history: Whether the values are mere zeros, whose errors say nothing about the method.
    """

    values: Array
    notes: tuple[str, ...] = ()
    quantiles: QuantileCurves | None = None
    lacks_history: bool = False

    def as_fallback(self, note: str) -> "Prediction":
        """The same forecast standing in for another. `note` says why, unless it has a note of its own."""
        return replace(self, notes=self.notes or (note,))


class Method(Protocol):
    """A way to forecast one series at a gate."""

    def predict(self, gate: View, stop: int) -> Prediction:
        """Finite values for the steps from `gate.now` to `stop`."""
        ...


class GateCache(Generic[T]):
    """A function of what was known at a gate, remembered for up to `keep` delivery days.

    The function is handed that gate's view, never the caller's. So an answer is the same whenever it is
    asked for, and forgetting one costs only time.
    """

    def __init__(self, compute: Callable[[View], T], keep: float = inf) -> None:
        self._compute = compute
        self._keep = keep
        self.by_day: dict[int, T] = {}

    def __call__(self, view: View, day: int) -> T:
        if day not in self.by_day:
            answer = self._compute(view.at_gate(day))
            if len(self.by_day) >= self._keep:
                oldest = next(iter(self.by_day))
                del self.by_day[oldest]
            self.by_day[day] = answer
        return self.by_day[day]


def refit_day(view: View, every_days: int) -> int:
    """The latest day on which a model was due to be fitted.

    The schedule is tied to dates, so it does not depend on where a run began or resumed.
    """
    days_since_fit = view.calendar.date(view.day).toordinal() % every_days
    return max(view.day - days_since_fit, 1)


def has_failed(fit: object) -> bool:
    """Whether there is no fit, only the reason why not."""
    return isinstance(fit, str)


def fit_in_force(
    fits: GateCache[T], gate: View, every_days: int, is_poor: Callable[[T], bool] = has_failed
) -> T:
    """The fit of the latest refit day. While that one is poor, a new fit is tried every week."""
    fit = fits(gate, refit_day(gate, every_days))
    if every_days > 7 and is_poor(fit):
        return fits(gate, refit_day(gate, 7))
    return fit
