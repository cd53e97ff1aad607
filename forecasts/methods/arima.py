"""The default method: a regression for each hour, with ARIMA errors."""

import numpy as np

from forecasts.days.regions import region_of
from forecasts.days.slots import Slots, fill_gaps
from forecasts.methods.base import GateCache, Prediction, Target, refit_day
from forecasts.methods.error_model import ErrorModel
from forecasts.methods.features import END, Features, day_types
from forecasts.methods.naive import Naive
from forecasts.methods.regression import Regression
from forecasts.methods.within_hour import to_steps
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.time.series import View

ERROR_DAYS = 42
PROFILE_DAYS = 28
FADE_PER_DAY = 0.6


class RegressionArima:
    def __init__(
        self, slots: Slots, gate: View, name: str, settings: ForecastSettings, target: Target
    ) -> None:
        self._slots, self._name, self._naive = slots, name, Naive(slots, name)
        self._edge = min(slots.edge(gate, name), 24)
        regressors = [other for other in dict.fromkeys(settings.regressors) if other != name]
        types = day_types(slots.calendar, settings.holidays or region_of(slots.calendar.timezone))
        features = Features(self._edge, [slots.edge(gate, other) for other in regressors], types)
        refit_days = settings.refit_days or (7 if gate.is_auctioned(name) else 28)
        self._regression = Regression(slots, [name, *regressors], features, refit_days, target.low < 0)
        self._regressed = GateCache(self._regress, keep=4 * ERROR_DAYS)
        self._error_models = GateCache(self._fit_errors, keep=2)

    def predict(self, gate: View, stop: int) -> Prediction:
        regressed = self._regressed(gate, gate.day)
        if isinstance(regressed, str):
            naive = self._naive.predict(gate, stop)
            return Prediction(naive.values, naive.notes or (f"{regressed}, so the forecast is naive",))
        hourly = regressed.values
        if model := self._error_models(gate, refit_day(gate, 28)):
            hourly = hourly + model.forecast(self._errors(gate, 1), len(hourly))
        if (more_days := int(self._slots.of_step[stop - 1]) // self._slots.per_day - gate.day - 1) > 0:
            hourly = np.concatenate([hourly, self._beyond(gate, hourly[-24:], more_days)])
        values = to_steps(self._slots, gate, self._name, hourly, 24 * gate.day + self._edge, stop)
        return Prediction(values, regressed.notes)

    def _regress(self, gate: View) -> Prediction | str:
        fit = self._regression.fit_for(gate)
        return fit if isinstance(fit, str) else self._regression.predict(gate, fit)

    def _errors(self, gate: View, days: int) -> Array:
        """The regression's hourly errors up to the edge, each from the latest gate before it."""
        made = np.full((days, 24), np.nan)
        for day in range(max(gate.day - days, 1), gate.day):
            if not isinstance(regressed := self._regressed(gate, day), str):
                made[day - gate.day] = regressed.values[:24]
        end = 24 * gate.day + self._edge
        errors = self._slots.by_hour(gate.values(self._name), end - 24 * days, end) - made.ravel()
        return np.where(np.isnan(errors), 0.0, errors)

    def _fit_errors(self, gate: View) -> ErrorModel | None:
        return ErrorModel.fit(self._errors(gate, ERROR_DAYS))

    def _beyond(self, gate: View, last_day: Array, days: int) -> Array:
        """Past the regression's reach, its last day fades into the usual week."""
        end = 24 * (gate.day + self._edge // 24)
        past = fill_gaps(self._slots.by_hour(gate.values(self._name), end - 24 * PROFILE_DAYS, end), 24)
        weeks = past.reshape(-1, 7, 24)
        weekday = weeks.mean(axis=0) - weeks.mean(axis=(0, 1))
        # The weekdays' differences count only as far as they stand out from chance.
        chance = weeks.var(axis=0, ddof=1).mean() / len(weeks) * 6 / 7
        trust = max(1 - chance / ((weekday**2).mean() + 1e-12), 0)
        usual = (weeks.mean(axis=(0, 1)) + weeks[-1].mean(axis=0)) / 2 + trust * weekday
        usual = usual[(gate.day + END // 24 - 1 - end // 24 + np.arange(days + 1)) % 7]
        faded: Array = usual[1:] + FADE_PER_DAY ** np.arange(1, days + 1)[:, None] * (last_day - usual[0])
        return faded.ravel()
