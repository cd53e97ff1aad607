"""A classical ARIMA or seasonal ARIMA with the user's own orders."""

import warnings
from typing import Any, NamedTuple

import numpy as np

from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import GateCache, Method, Prediction, fit_in_force
from forecasts.methods.least_squares import LeastSquaresArima
from forecasts.methods.persistence import Naive
from forecasts.methods.regression import Scale
from forecasts.methods.within_hour import to_steps
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.time.series import View

FIT_DAYS = 56
REFIT_DAYS = 28
MIN_HOURS = 72  # of history, for a fit
MIN_SEASONS = 3
RUNAWAY_FACTOR = 10  # a forecast this many times the largest past value has diverged
FAILURES = (ValueError, ArithmeticError, IndexError, np.linalg.LinAlgError)  # of a numerical fit


class _ArimaFit(NamedTuple):
    """The fitted parameters, and the scales of the regressors that they apply to."""

    parameters: Array
    scales: list[Scale]


class ClassicalArima(Method):
    """An ARIMA of hourly values, fitted on a schedule.

    statsmodels fits it by maximum likelihood, unless its lags are so long that only least squares is quick.
    """

    def __init__(self, slots: Slots, name: str, settings: ForecastSettings) -> None:
        self._slots = slots
        self._name = name
        self._naive = Naive(slots, name)
        self._order = settings.order or (0, 0, 0)
        self._seasonal_order = settings.seasonal_order or (0, 0, 0, 0)
        self._regressors = settings.regressors_of(name)
        self._refit_days = settings.refit_days or REFIT_DAYS
        self._least_squares = (
            LeastSquaresArima(self._order, self._seasonal_order) if settings.outgrows_likelihood else None
        )
        self._fits = GateCache(self._fit, keep=4)

    def predict(self, gate: View, stop: int) -> Prediction:
        fit = fit_in_force(self._fits, gate, self._refit_days)
        if isinstance(fit, str):
            return self._naive.instead(gate, stop, fit)
        first_hour = self._first_unknown_hour(gate)
        last_hour = int(self._slots.of_step[stop - 1]) // self._slots.per_hour
        hourly = self._forecast(gate, fit, max(last_hour + 1 - first_hour, 1))
        if isinstance(hourly, str):
            return self._naive.instead(gate, stop, hourly)
        return Prediction(to_steps(self._slots, gate, self._name, hourly, first_hour, stop))

    def _first_unknown_hour(self, gate: View) -> int:
        """The cutoff, counted from the calendar's start."""
        return 24 * gate.day + self._slots.cutoff_hour(gate, self._name)

    def _past(self, gate: View) -> Array:
        """The hourly means of the last FIT_DAYS, from the first that has a value."""
        end = self._first_unknown_hour(gate)
        past = self._slots.by_hour(gate.values(self._name), end - 24 * FIT_DAYS, end)
        return past[np.isnan(past).argmin() :]

    def _exog(self, gate: View, scales: list[Scale], hours_before: int, hours_after: int) -> Array | None:
        """The regressors around the cutoff, a column each. Unpublished hours repeat their latest day."""
        if not self._regressors:
            return None
        cutoff = self._first_unknown_hour(gate)
        columns = []
        for name, scale in zip(self._regressors, scales, strict=True):
            hourly = self._slots.by_hour(gate.values(name), cutoff - hours_before, cutoff + hours_after)
            # Unscaled megawatts in the tens of thousands would stall the optimizer.
            columns.append(scale.forward(fill_gaps(hourly, 24)))
        return np.stack(columns, axis=1)

    def _model(self, gate: View, scales: list[Scale], past: Array) -> Any:
        with warnings.catch_warnings():  # importing statsmodels changes the filters
            from statsmodels.tsa.arima.model import ARIMA

        exog = self._exog(gate, scales, len(past), 0)
        return ARIMA(past, exog, order=self._order, seasonal_order=self._seasonal_order)

    def _fit(self, gate: View) -> _ArimaFit | str:
        past = self._past(gate)
        *_, season_hours = self._seasonal_order
        if np.count_nonzero(~np.isnan(past)) < max(MIN_HOURS, MIN_SEASONS * season_hours):
            return "too little history to fit"
        if np.nanmin(past) == np.nanmax(past):
            return "the history is flat"
        steps = FIT_DAYS * self._slots.per_day
        scales = [Scale.of(gate.values(name)[-steps:], 1.0) for name in self._regressors]
        try:
            with warnings.catch_warnings(action="ignore"):
                if self._least_squares:
                    exog = self._exog(gate, scales, len(past), 0)
                    parameters = self._least_squares.fit(fill_gaps(past, 24), exog)
                else:
                    parameters = self._model(gate, scales, past).fit(return_params=True)
        except FAILURES as error:
            return f"the ARIMA fit failed ({error})"
        return _ArimaFit(parameters, scales)

    def _forecast(self, gate: View, fit: _ArimaFit, hours: int) -> Array | str:
        past = self._past(gate)
        if np.isnan(past).all():
            return "no recent value"
        try:
            with warnings.catch_warnings(action="ignore"):
                exog = self._exog(gate, fit.scales, len(past), hours)
                if self._least_squares:
                    hourly = self._least_squares.forecast(fit.parameters, fill_gaps(past, 24), exog, hours)
                else:
                    model = self._model(gate, fit.scales, past)
                    state = model.filter(fit.parameters, cov_type="none", low_memory=True)
                    hourly = state.forecast(hours, exog=None if exog is None else exog[len(past) :])
        except FAILURES as error:
            return f"the ARIMA forecast failed ({error})"
        is_plausible = np.abs(hourly).max() <= RUNAWAY_FACTOR * np.nanmax(np.abs(past))  # False for NaN too
        return hourly if is_plausible else "the ARIMA forecast ran away"
