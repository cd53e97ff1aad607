"""A classical ARIMA or seasonal ARIMA with the user's own orders."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import GateCache, Prediction, fit_in_force
from forecasts.methods.least_squares import LeastSquaresArima
from forecasts.methods.naive import Naive
from forecasts.methods.regression import Scale
from forecasts.methods.within_hour import to_steps
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.time.series import View

FIT_DAYS = 56
MIN_HOURS = 72
FAILURES = (ValueError, ArithmeticError, IndexError, np.linalg.LinAlgError)


class _Fit(NamedTuple):
    parameters: Array
    scales: list[Scale]  # of the regressors


class ClassicalArima:
    """Fitted to hourly values on a schedule: by maximum likelihood, or with long lags by least squares."""

    def __init__(self, slots: Slots, name: str, settings: ForecastSettings) -> None:
        self._slots, self._name, self._naive = slots, name, Naive(slots, name)
        self._order = settings.order or (0, 0, 0)
        self._seasonal = settings.seasonal_order or (0, 0, 0, 0)
        self._regressors = [other for other in dict.fromkeys(settings.regressors) if other != name]
        self._refit_days = settings.refit_days or 28
        self._long = LeastSquaresArima(self._order, self._seasonal) if settings.outgrows_likelihood else None
        self._fits = GateCache(self._fit, keep=4)

    def predict(self, gate: View, stop: int) -> Prediction:
        fit = fit_in_force(self._fits, gate, self._refit_days)
        edge = self._edge(gate)
        hours = max(int(self._slots.of_step[stop - 1]) // self._slots.per_hour + 1 - edge, 1)
        hourly = fit if isinstance(fit, str) else self._forecast(gate, fit, hours)
        if isinstance(hourly, str):
            naive = self._naive.predict(gate, stop)
            return Prediction(naive.values, naive.notes or (f"{hourly}, so the forecast is naive",))
        return Prediction(to_steps(self._slots, gate, self._name, hourly, edge, stop))

    def _edge(self, gate: View) -> int:
        return 24 * gate.day + self._slots.edge(gate, self._name)

    def _past(self, gate: View) -> Array:
        edge = self._edge(gate)
        past = self._slots.by_hour(gate.values(self._name), edge - 24 * FIT_DAYS, edge)
        return past[np.isnan(past).argmin() :]

    def _exog(self, gate: View, scales: list[Scale], before: int, after: int) -> Array | None:
        """The regressors around the edge; those not yet published repeat their latest day."""
        start, stop = self._edge(gate) - before, self._edge(gate) + after
        columns = [
            fill_gaps(self._slots.by_hour(gate.values(one), start, stop), 24) for one in self._regressors
        ]
        if not columns:
            return None
        # Megawatts in the tens of thousands would stall the optimizer.
        return np.stack([scale.forward(one) for scale, one in zip(scales, columns, strict=True)], axis=1)

    def _model(self, gate: View, scales: list[Scale], past: Array) -> Any:
        with warnings.catch_warnings():  # importing statsmodels changes the filters
            from statsmodels.tsa.arima.model import ARIMA

        exog = self._exog(gate, scales, len(past), 0)
        return ARIMA(past, exog, order=self._order, seasonal_order=self._seasonal)

    def _fit(self, gate: View) -> _Fit | str:
        past = self._past(gate)
        if np.count_nonzero(~np.isnan(past)) < max(MIN_HOURS, 3 * self._seasonal[3]):
            return "too little history to fit"
        if np.nanmin(past) == np.nanmax(past):
            return "the history is flat"
        scales = [
            Scale.of(gate.values(one)[-FIT_DAYS * self._slots.per_day :], 1.0) for one in self._regressors
        ]
        try:
            with warnings.catch_warnings(action="ignore"):
                if self._long:
                    parameters = self._long.fit(fill_gaps(past, 24), self._exog(gate, scales, len(past), 0))
                else:
                    parameters = self._model(gate, scales, past).fit(return_params=True)
        except FAILURES as error:
            return f"the ARIMA fit failed ({error})"
        return _Fit(parameters, scales)

    def _forecast(self, gate: View, fit: _Fit, hours: int) -> Array | str:
        past = self._past(gate)
        if np.isnan(past).all():
            return "no recent value"
        try:
            with warnings.catch_warnings(action="ignore"):
                exog = self._exog(gate, fit.scales, len(past), hours)
                if self._long:
                    hourly = self._long.forecast(fit.parameters, fill_gaps(past, 24), exog, hours)
                else:
                    model = self._model(gate, fit.scales, past)
                    state = model.filter(fit.parameters, cov_type="none", low_memory=True)
                    hourly = state.forecast(hours, exog=None if exog is None else exog[len(past) :])
        except FAILURES as error:
            return f"the ARIMA forecast failed ({error})"
        if not np.abs(hourly).max() <= 10 * np.nanmax(np.abs(past)):
            return "the ARIMA forecast ran away"
        return hourly
