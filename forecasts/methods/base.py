"""What the forecasting methods share."""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Generic, Protocol, TypeVar

import numpy as np

from forecasts.methods.quantile_curves import QuantileCurves
from sim.basics.arrays import Array
from sim.time.series import View

T = TypeVar("T")


@dataclass(frozen=True)
class Target:
    """The bounds of a series that is forecast."""

    low: float = -inf
    high: float = inf
    proportional: bool = False  # it errs by factors, far more up than down, as a reserve's price does

    def clip(self, values: Array) -> Array:
        return np.minimum(np.maximum(values, self.low), self.high)


@dataclass(frozen=True)
class Prediction:
    """Forecast values, the reason for each fallback on the way to them, and the method's own quantiles."""

    values: Array
    notes: tuple[str, ...] = ()
    fan: QuantileCurves | None = None


class Method(Protocol):
    def predict(self, gate: View, stop: int) -> Prediction:
        """Finite values for the steps from `gate.now` to `stop`."""
        ...


class GateCache(Generic[T]):
    """A function of what was known at a gate, remembered by day.

    The function is handed that gate's view, never the caller's. So an answer is the same whenever it is
    asked for, and forgetting one costs only time.
    """

    def __init__(self, compute: Callable[[View], T], keep: float = inf) -> None:
        self._compute, self._keep = compute, keep
        self.known: dict[int, T] = {}

    def __call__(self, view: View, day: int) -> T:
        if day not in self.known:
            answer = self._compute(view.at_gate(day))
            if len(self.known) >= self._keep:
                del self.known[next(iter(self.known))]
            self.known[day] = answer
        return self.known[day]


def refit_day(view: View, every_days: int) -> int:
    """The latest day of a schedule that is tied to dates, not to where a run began or resumed."""
    return max(view.day - view.calendar.date(view.day).toordinal() % every_days, 1)


def fit_in_force(
    fits: GateCache[T],
    gate: View,
    every_days: int,
    is_poor: Callable[[T], bool] = lambda fit: isinstance(fit, str),
) -> T:
    """A fit that is poor, or is only the reason why there is none, is tried again every week."""
    fit = fits(gate, refit_day(gate, every_days))
    return fits(gate, refit_day(gate, 7)) if every_days > 7 and is_poor(fit) else fit
