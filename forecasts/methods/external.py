"""Forecasts that come from outside: the truth itself, or a user's class."""

import numpy as np

from forecasts.methods.base import Method, Prediction
from sim.basics.arrays import Array
from sim.basics.errors import InputError, RunError, VppsimError
from sim.time.forecasting import Forecaster
from sim.time.series import View


class Perfect(Method):
    """Perfect foresight: the true values, and the forecast of `fallback` where there are none."""

    def __init__(self, truth: Array, fallback: Method) -> None:
        self._truth = truth
        self._fallback = fallback

    def predict(self, gate: View, stop: int) -> Prediction:
        values = self._truth[gate.now : stop]
        gaps = np.isnan(values)
        if gaps.any():  # only in history, which no plan covers
            values = np.where(gaps, self._fallback.predict(gate, stop).values, values)
        return Prediction(values)


class Custom(Method):
    """Calls a user's forecaster and checks its answer. `fallback` fills the gaps that it leaves."""

    def __init__(self, name: str, forecaster: Forecaster, fallback: Method) -> None:
        self._name = name
        self._forecaster = forecaster
        self._fallback = fallback

    def predict(self, gate: View, stop: int) -> Prediction:
        who = f"{type(self._forecaster).__name__}.forecast for '{self._name}'"
        try:
            values = np.array(self._forecaster.forecast(gate, self._name, gate.now, stop), dtype=float)
        except Exception as error:
            if gate.day < gate.calendar.first_day:
                # Back-casts reach the very start of the data, which a user's class need not expect.
                return Prediction(self._fallback.predict(gate, stop).values, (f"{who} failed",))
            if isinstance(error, VppsimError):
                raise
            raise RunError(f"{who} failed at {gate.calendar.stamp(gate.now)}: {error!r}") from error
        if values.shape != (stop - gate.now,):
            raise InputError(
                f"{who} returned shape {values.shape} at {gate.calendar.stamp(gate.now)}. "
                f"Return {stop - gate.now} values, one for each step from start to stop."
            )
        finite = np.isfinite(values)
        if finite.all():
            return Prediction(values)
        values = np.where(finite, values, self._fallback.predict(gate, stop).values)
        return Prediction(values, (f"{who} left gaps, so the forecast there is naive",))
