"""The method `weather`: a site's output and its quantiles, learnt from raw weather forecasts."""

from dataclasses import dataclass, replace

import numpy as np

from forecasts.days.slots import Slots
from forecasts.methods.base import GateCache, Method, Prediction, Target, refit_day
from forecasts.methods.quantile_curves import LEARNT_LEVELS, MEDIAN, QuantileCurves
from forecasts.methods.trees import FOLDS, QuantileTrees
from forecasts.methods.weather_inputs import MEMORY_DAYS, WeatherInputs
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.time.known import is_measured
from sim.time.series import View

FIT_DAYS = 728
MIN_DAYS = 14
REFIT_DAYS = 56
FOLD_HOURS = 96  # longer than weather lasts, so that one fold gives little away about the next


@dataclass(frozen=True)
class _WeatherFit:
    """The fitted trees, and how to build their inputs."""

    inputs: WeatherInputs
    trees: QuantileTrees
    follows_clock: bool  # whether the time of day explains over a quarter of the variance, as for solar


class Weather(Method):
    """Forecasts the median of quantile trees that are fitted to the weather forecasts in `regressors`.

    `fallback` forecasts from the series' own history, where there is no weather forecast.
    """

    def __init__(
        self,
        slots: Slots,
        gate: View,
        name: str,
        settings: ForecastSettings,
        target: Target,
        fallback: Method,
    ) -> None:
        self._slots = slots
        self._name = name
        self._target = target
        self._fallback = fallback
        known_ahead = [other for other in settings.regressors_of(name) if not is_measured(gate.known(other))]
        cutoffs = {other: min(slots.cutoff_hour(gate, other), 24) for other in known_ahead}
        # Only those that reach furthest at this time of day, in the fit as in use.
        self._regressors = [other for other in known_ahead if cutoffs[other] == max(cutoffs.values())]
        self._refit_days = settings.refit_days or REFIT_DAYS
        self._fits = GateCache(self._fit, keep=4)

    def predict(self, gate: View, stop: int) -> Prediction:
        fit = self._fit_for(gate) if self._regressors else "no regressor is known ahead"
        if isinstance(fit, str):
            fallback = self._fallback.predict(gate, stop)
            return replace(fallback, notes=(*fallback.notes, f"{fit}, so the series' own history stands in"))
        quantiles = self._quantiles(gate, fit, stop)
        values = quantiles[MEDIAN]
        gaps = np.isnan(values)
        if gaps.any():
            values = np.where(gaps, self._fallback.predict(gate, stop).values, values)
        day_start, day_end = gate.calendar.span(gate.day)
        notes = tuple(
            f"regressor '{other}' has a gap, so the forecast does without it"
            for other in self._regressors
            if np.isnan(gate.values(other)[day_start:day_end]).any()
        )
        return Prediction(values, notes, QuantileCurves(LEARNT_LEVELS, quantiles))

    def _quantiles(self, gate: View, fit: _WeatherFit, stop: int) -> Array:
        """By level and step from the gate to `stop`; NaN where there is no weather forecast."""
        per_hour = self._slots.per_hour
        per_day = self._slots.per_day
        wanted = self._slots.of_step[gate.now : stop]
        first = (gate.day - MEMORY_DAYS - 1) * per_day
        end = (int(wanted.max()) // per_day + 1) * per_day
        weather = self._weather(gate, first, end)
        slots = np.flatnonzero(fit.inputs.covers(weather))
        slots = slots[slots >= wanted.min() - first]
        quantiles = np.full((len(LEARNT_LEVELS), end - first + per_hour), np.nan)
        if len(slots):
            on_time = fit.trees.quantiles(fit.inputs.table(weather, slots, per_hour))
            quantiles[:, slots] = on_time
            if not fit.follows_clock:  # a front's timing is never sure, so the hours on either side count too
                neighbours = np.array([quantiles[:, slots - per_hour], quantiles[:, slots + per_hour]])
                neighbours = np.where(np.isnan(neighbours), on_time, neighbours)
                quantiles[:, slots] = (on_time + neighbours.mean(axis=0)) / 2
        return quantiles[:, wanted - first]

    def _weather(self, gate: View, start: int, stop: int) -> Array:
        """By regressor, its values in slots `start` to `stop`."""
        return np.array([self._slots.by_slot(gate.values(other), start, stop) for other in self._regressors])

    def _fit_for(self, gate: View) -> _WeatherFit | str:
        """The fit in force. One on little history ages fast, so it serves for at most half that history."""
        every_days = self._refit_days
        while every_days > 7:
            history_days = self._days_with_data(gate.at_gate(refit_day(gate, every_days)))
            if history_days >= 2 * every_days:
                break
            every_days = max(every_days // 2, 7)
        return self._fits(gate, refit_day(gate, every_days))

    def _days_with_data(self, gate: View) -> float:
        output = gate.between(self._name, 0, gate.now)
        weather = gate.between(self._regressors[0], 0, gate.now)
        return np.count_nonzero(~np.isnan(output + weather)) / self._slots.per_day

    def _fit(self, gate: View) -> _WeatherFit | str:
        per_hour = self._slots.per_hour
        per_day = self._slots.per_day
        first = max(gate.day - FIT_DAYS, 0) * per_day
        end = gate.day * per_day
        output = self._target.clip(self._slots.by_slot(gate.values(self._name), first, end))
        weather = self._weather(gate, first, end)
        inputs = WeatherInputs.learn(weather, output)
        # One step of each hour, in turn: its neighbours would cost time and add little.
        hours = np.arange(len(output) // per_hour)
        slots = hours * per_hour + (hours + hours // 24) % per_hour
        is_usable = inputs.covers(weather) & ~np.isnan(output)
        slots = slots[is_usable[slots]]
        if len(slots) < 24 * MIN_DAYS:
            return "too little history with weather to fit"
        outcome = output[slots]
        hour_of_day = slots % per_day // per_hour
        mean_by_hour = np.bincount(hour_of_day, outcome) / np.bincount(hour_of_day).clip(1)
        follows_clock = bool(mean_by_hour[hour_of_day].var() > outcome.var() / 4)
        folds = np.arange(len(slots)) // FOLD_HOURS % FOLDS
        trees = QuantileTrees(inputs.table(weather, slots, per_hour), outcome, folds)
        return _WeatherFit(inputs, trees, follows_clock)
