"""statsmodels' ARIMA with regressors, for each day's level."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from forecasts.days.regions import region_of
from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import GateCache, Method, Prediction, Target, fit_in_force
from forecasts.methods.classical import FAILURES
from forecasts.methods.features import day_types
from forecasts.methods.regression import OUTLIER_WIDTHS, OWN_WIDTH, REGRESSOR_WIDTH, Scale
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.time.series import View

ORDER = (1, 1, 1)
FIT_DAYS, FILTER_DAYS, MIN_DAYS, REFIT_DAYS = 728, 84, 28, 56


@dataclass(frozen=True)
class _Fit:
    scales: list[Scale]  # the series' own, then each regressor's
    columns: NDArray[np.bool_]  # of the inputs, those that tell something
    parameters: Array


class Sarimax:
    """An ARIMA of daily means. It is fitted on a schedule, and its Kalman filter takes in each new day.

    Its inputs are the regressors' means, the last hour known at that day's gate, and the type of day.
    """

    def __init__(
        self, slots: Slots, gate: View, name: str, settings: ForecastSettings, target: Target, shape: Method
    ) -> None:
        """`shape` says how the hours differ from their day's level."""
        self._slots, self._shape, self._squash = slots, shape, target.low < 0
        self._names = list(dict.fromkeys([name, *settings.regressors]))
        # The day to forecast is the delivery day, or the next if that one is out already.
        self._ahead = int(slots.edge(gate, name) >= 24)
        self._edges = [min(slots.edge(gate, one) - 24 * self._ahead, 24) for one in self._names]
        self._types = day_types(slots.calendar, settings.holidays or region_of(slots.calendar.timezone))
        self._refit_days = settings.refit_days or REFIT_DAYS
        self._fits = GateCache(self._fit, keep=8)

    def predict(self, gate: View, stop: int) -> Prediction:
        shape = self._shape.predict(gate, stop)
        days = gate.calendar.step_days[gate.now : stop] - gate.day - self._ahead
        if days[-1] < 0:
            return shape
        fit = fit_in_force(self._fits, gate, self._refit_days)
        level = fit if isinstance(fit, str) else self._level(gate, fit)
        if isinstance(fit, str) or isinstance(level, str):
            return Prediction(shape.values, shape.notes or (f"{level}, so the regression sets the level",))
        scaled = fit.scales[0].forward(shape.values)
        # Later days move with it, or storage would see a step at midnight that neither model expects.
        scaled += (days >= 0) * (level - scaled[days == 0].mean())
        return Prediction(fit.scales[0].back(scaled), shape.notes)

    def _hourly(self, gate: View, days: int) -> list[Array]:
        """For each series, the hours of the last `days` up to the one to forecast, and a week before."""
        end = 24 * (gate.day + self._ahead + 1)
        lead_in = 24 * 7 - min(*self._edges, 0)
        return [self._slots.by_hour(gate.values(one), end - 24 * days - lead_in, end) for one in self._names]

    def _table(self, gate: View, scales: list[Scale], days: int) -> tuple[Array, Array]:
        """By day, the mean, which is NaN unless nearly all of the day is known, and the inputs."""
        own, *others = (
            scale.forward(one) for scale, one in zip(scales, self._hourly(gate, days), strict=True)
        )
        starts, by_day = len(own) - 24 * np.arange(days, 0, -1), own[-24 * days :].reshape(days, 24)
        seen = np.isfinite(by_day).sum(axis=1)
        means = np.where(seen >= 20, np.nansum(by_day, axis=1) / seen.clip(1), np.nan)
        inputs = [fill_gaps(own, 24)[starts + self._edges[0] - 1]]
        for values, edge in zip(others, self._edges[1:], strict=True):
            values = fill_gaps(values, 24).clip(-OUTLIER_WIDTHS, OUTLIER_WIDTHS)
            latest = values[starts[:, None] + edge - 24 + np.arange(24)]
            inputs.append(latest.mean(axis=1))
            if edge > self._edges[0]:  # how far it explains the latest value
                inputs.append(values[starts + self._edges[0] - 1])
        types = self._types.take(gate.day + self._ahead + 3 + np.arange(-days, 0), axis=1, mode="clip")
        first = int(np.isnan(means).argmin())
        return means[first:], np.vstack([inputs, types]).T[first:]

    def _fit(self, gate: View) -> _Fit | str:
        own, *others = self._hourly(gate, FIT_DAYS)
        scales = [Scale.of(own, OWN_WIDTH, self._squash), *(Scale.of(one, REGRESSOR_WIDTH) for one in others)]
        means, inputs = self._table(gate, scales, FIT_DAYS)
        if np.count_nonzero(seen := ~np.isnan(means)) < MIN_DAYS:
            return "too little history for the ARIMA"
        if np.ptp(means[seen]) < 1e-9:
            return "the days' means are flat"
        columns = np.ptp(inputs[seen], axis=0) > 1e-9
        try:
            with warnings.catch_warnings(action="ignore"):
                # Least squares on the levels starts the search near its end.
                slopes = np.linalg.lstsq(np.c_[inputs[:, columns], np.ones(len(means))][seen], means[seen])[0]
                model = _model(means, inputs[:, columns])
                parameters = model.fit(np.r_[slopes[:-1], 0.3, -0.8], disp=False, return_params=True)
        except FAILURES as error:
            return f"the ARIMA fit failed ({error})"
        return _Fit(scales, columns, parameters)

    def _level(self, gate: View, fit: _Fit) -> float | str:
        means, inputs = self._table(gate, fit.scales, FILTER_DAYS)
        if np.count_nonzero(~np.isnan(means)) < 2:
            return "no recent day is known"
        try:
            with warnings.catch_warnings(action="ignore"):
                state = _model(means, inputs[:, fit.columns]).filter(fit.parameters, return_ssm=True)
        except FAILURES as error:
            return f"the ARIMA forecast failed ({error})"
        # The last day's mean is missing, so the filter's expectation of it is the forecast.
        level = float(state.forecasts[0, -1])
        return level if abs(level) <= np.nanmax(np.abs(means)) + 3 else "the ARIMA forecast ran away"


def _model(means: Array, inputs: Array) -> Any:
    with warnings.catch_warnings():  # importing statsmodels changes the filters
        from statsmodels.tsa.statespace.sarimax import SARIMAX

    return SARIMAX(means, inputs if inputs.size else None, order=ORDER, concentrate_scale=True)
