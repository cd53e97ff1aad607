"""A site's output, learnt from raw weather forecasts."""

from dataclasses import dataclass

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

FIT_DAYS, MIN_DAYS, REFIT_DAYS = 728, 14, 56
FOLD_HOURS = 96  # longer than weather lasts, so that one fold gives little away about the next


@dataclass(frozen=True)
class _Fit:
    inputs: WeatherInputs
    trees: QuantileTrees
    follows_clock: bool  # as the sun does


class Weather:
    def __init__(
        self, slots: Slots, gate: View, name: str, settings: ForecastSettings, target: Target, own: Method
    ) -> None:
        """`own` stands in where there is no weather forecast."""
        self._slots, self._name, self._target, self._own = slots, name, target, own
        edges = {
            other: min(slots.edge(gate, other), 24)
            for other in settings.regressors
            if other != name and not is_measured(gate.known(other))
        }
        # Only those that reach furthest at this time of day, in the fit as in use.
        self._regressors = [other for other, edge in edges.items() if edge == max(edges.values())]
        self._refit_days = settings.refit_days or REFIT_DAYS
        self._fits = GateCache(self._fit, keep=4)

    def predict(self, gate: View, stop: int) -> Prediction:
        fit = self._fit_for(gate) if self._regressors else "no regressor is known ahead"
        if isinstance(fit, str):
            own = self._own.predict(gate, stop)
            return Prediction(own.values, (*own.notes, f"{fit}, so the series' own history stands in"))
        quantiles = self._quantiles(gate, fit, stop)
        values = quantiles[MEDIAN]
        if (gaps := np.isnan(values)).any():
            values = np.where(gaps, self._own.predict(gate, stop).values, values)
        start, end = gate.calendar.span(gate.day)
        notes = tuple(
            f"regressor '{other}' has a gap, so the forecast does without it"
            for other in self._regressors
            if np.isnan(gate.values(other)[start:end]).any()
        )
        return Prediction(values, notes, QuantileCurves(LEARNT_LEVELS, quantiles))

    def _quantiles(self, gate: View, fit: _Fit, stop: int) -> Array:
        per_hour, per_day = self._slots.per_hour, self._slots.per_day
        wanted = self._slots.of_step[gate.now : stop]
        first, end = (gate.day - MEMORY_DAYS - 1) * per_day, (int(wanted.max()) // per_day + 1) * per_day
        regressors = self._weather(gate, first, end)
        slots = np.flatnonzero(fit.inputs.covers(regressors))
        slots = slots[slots >= wanted.min() - first]
        found = np.full((len(LEARNT_LEVELS), end - first + per_hour), np.nan)
        if len(slots):
            found[:, slots] = now = fit.trees.quantiles(fit.inputs.table(regressors, slots, per_hour))
            if not fit.follows_clock:  # a front's timing is never sure
                beside = np.array([found[:, slots - per_hour], found[:, slots + per_hour]])
                found[:, slots] = (now + np.where(np.isnan(beside), now, beside).mean(axis=0)) / 2
        return found[:, wanted - first]

    def _weather(self, gate: View, start: int, stop: int) -> Array:
        return np.array([self._slots.by_slot(gate.values(other), start, stop) for other in self._regressors])

    def _fit_for(self, gate: View) -> _Fit | str:
        """A fit on little history ages fast, so it serves for at most half as long as that history."""
        every = self._refit_days
        while every > 7 and self._days_seen(gate.at_gate(refit_day(gate, every))) < 2 * every:
            every = max(every // 2, 7)
        return self._fits(gate, refit_day(gate, every))

    def _days_seen(self, gate: View) -> float:
        values = [gate.between(name, 0, gate.now) for name in (self._name, self._regressors[0])]
        return np.count_nonzero(~np.isnan(values[0] + values[1])) / self._slots.per_day

    def _fit(self, gate: View) -> _Fit | str:
        per_hour, per_day = self._slots.per_hour, self._slots.per_day
        first, end = max(gate.day - FIT_DAYS, 0) * per_day, gate.day * per_day
        output = self._target.clip(self._slots.by_slot(gate.values(self._name), first, end))
        regressors = self._weather(gate, first, end)
        inputs = WeatherInputs.learn(regressors, output)
        # One step of each hour, in turn: its neighbours would cost time and add little.
        hours = np.arange(len(output) // per_hour)
        slots = hours * per_hour + (hours + hours // 24) % per_hour
        slots = slots[(inputs.covers(regressors) & ~np.isnan(output))[slots]]
        if len(slots) < 24 * MIN_DAYS:
            return "too little history with weather to fit"
        outcome, clock = output[slots], slots % per_day // per_hour
        usual = (np.bincount(clock, outcome) / np.bincount(clock).clip(1))[clock]
        folds = np.arange(len(slots)) // FOLD_HOURS % FOLDS
        trees = QuantileTrees(inputs.table(regressors, slots, per_hour), outcome, folds)
        return _Fit(inputs, trees, bool(usual.var() > outcome.var() / 4))
