"""One series' forecasts, gate after gate, and the errors that they made."""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np
from numpy.typing import NDArray

from forecasts.days.slots import Slots
from forecasts.methods.arima import RegressionArima
from forecasts.methods.base import GateCache, Method, Target, refit_day
from forecasts.methods.classical import ClassicalArima
from forecasts.methods.distortion import distortion
from forecasts.methods.external import Custom, Perfect
from forecasts.methods.features import EARLIEST_EDGE
from forecasts.methods.latest import Latest
from forecasts.methods.naive import NO_HISTORY, Naive
from forecasts.methods.nowcast import Nowcast
from forecasts.methods.quantile_curves import QuantileCurves
from forecasts.methods.sarimax import Sarimax
from forecasts.methods.spread import Earlier, Spread
from forecasts.methods.supplied import Supplied
from forecasts.methods.weather import Weather
from forecasts.settings import ForecastSettings
from sim.basics.arrays import Array
from sim.basics.limits import MAX_HISTORY_DAYS
from sim.time.forecasting import Forecaster
from sim.time.known import Delayed, is_measured
from sim.time.series import View

DARK_DAYS = 10
DECAY_DAYS = 56
_MADE_AFRESH = (Spread, Latest)  # for each view, not for each gate


@dataclass(frozen=True)
class GateForecast:
    """An undistorted forecast that begins at step `start`. `lit` is False where the series is dark."""

    start: int
    values: Array
    lit: NDArray[np.bool_] | None
    notes: tuple[str, ...]
    errors: QuantileCurves | None  # the method's own quantiles, less `values`


@dataclass(frozen=True)
class ForecasterSpec:
    """All that decides one series' forecasts, other than the data."""

    name: str
    settings: ForecastSettings
    target: Target
    horizon_hours: float
    seed: int
    truth: Array | None
    custom: Forecaster | None
    earlier: Earlier | None = None  # for the method `spread`


class SeriesForecaster:
    def __init__(self, recipe: ForecasterSpec, slots: Slots, view: View) -> None:
        self.name, self.target, self._recipe, self._slots = recipe.name, recipe.target, recipe, slots
        self._error, self.distorts = recipe.settings.error, recipe.settings.error.distorts
        self._horizon = slots.calendar.steps_in(recipe.horizon_hours)
        self._is_measured, self._is_auctioned = (
            is_measured(view.known(self.name)),
            view.is_auctioned(self.name),
        )
        # Gates until a forecast's whole horizon is known. All series share it, so their rows match.
        lags = [known.delay_hours for name in view.names if isinstance(known := view.known(name), Delayed)]
        self._delay = 2 + -(-self._horizon // slots.per_day) + ceil(max(lags, default=0) / 24)
        self._method = _method(recipe, slots, view)
        self.earlier_name = recipe.settings.series if recipe.earlier else None
        self.gates = GateCache(self._forecast)
        self._added = GateCache(self._distortion, keep=4)
        self._decays = GateCache(self._learn_decay, keep=2)
        self._outcomes = GateCache(self._outcome, keep=MAX_HISTORY_DAYS + 1)
        self._spread_outcomes = GateCache(self._spread_outcome, keep=MAX_HISTORY_DAYS + 1)

    @cached_property
    def is_certain(self) -> bool:
        exact = self._recipe.settings.method == "perfect" or self._error.scale == 0
        spoilt = self._error.bias or self._error.noise or self._error.shift_hours
        return exact and not spoilt

    def point(self, view: View, start: int, stop: int) -> Array:
        """The latest gate's forecast, sharpened by what has come out since, then distorted."""
        made = self.gates(view, view.day)
        if not made.start <= start <= stop <= made.start + len(made.values):
            raise ValueError(f"Steps {start} to {stop} of '{self.name}' are outside the forecast's horizon.")
        span = slice(start - made.start, stop - made.start)
        values = made.values[span]
        if isinstance(self._method, _MADE_AFRESH):
            values = self._method.ahead(view, start, stop)
        elif self._recipe.settings.method != "perfect":
            values = self._sharpened(view, made, start, stop)
        values = self.target.clip(values if made.lit is None else values * made.lit[span])
        if self.distorts:
            return self.target.clip(self._rescaled(values, start) + self._added(view, view.day)[span])
        return values

    def is_sharpened(self, view: View) -> bool:
        """Whether measurements since the gate have made the next steps surer."""
        return (
            self._is_measured and not self.distorts and view.cut(self.name) > self.gates(view, view.day).start
        )

    def own_errors(self, view: View, start: int, stop: int) -> QuantileCurves | None:
        """The errors that the method itself expects. They do not hold for a distorted forecast."""
        made = self.gates(view, view.day)
        if made.errors is None or self.distorts:
            return None
        return QuantileCurves(
            made.errors.levels, made.errors.values[:, start - made.start : stop - made.start]
        )

    def record(self, gate: View, days: int, of_spread: bool = False) -> tuple[Array, Array]:
        """The latest `days` forecasts whose whole horizon is known, oldest first, and their errors.

        With `of_spread`, the errors are those that were left once the earlier market's price was out.
        """
        outcomes = self._spread_outcomes if of_spread else self._outcomes
        blank = np.full((2, self._slots.per_day + self._horizon), np.nan)
        seen = range(gate.day - days + 1, gate.day + 1)
        both = np.array([outcomes(gate, day) if day > self._delay else blank for day in seen])
        return both[:, 0], both[:, 1]

    def _outcome(self, later: View) -> Array:
        """The forecast, and its error, whose horizon has just become known."""
        gate = later.at_gate(later.day - self._delay)
        made = self.gates(gate, gate.day)
        start, stop = int(gate.calendar.day_starts[gate.day]), made.start + len(made.values)
        out = np.full((2, self._slots.per_day + self._horizon), np.nan)
        actual = later.values(self.name)[start:stop][: out.shape[1]]
        if NO_HISTORY not in made.notes:
            forecast = self.point(gate, start, start + len(actual))
            out[:, : len(actual)] = forecast, self.target.clip(actual) - forecast
            out[1, : max(gate.cut(self.name) - start, 0)] = 0.0
        return out

    def _spread_outcome(self, later: View) -> Array:
        assert self._recipe.earlier and self.earlier_name
        gate, out = later.at_gate(later.day - self._delay), self._outcomes(later, later.day).copy()
        made, start = self.gates(gate, gate.day), int(gate.calendar.day_starts[gate.day])
        stop = min(made.start + len(made.values), start + out.shape[1])
        news = later.between(self.earlier_name, start, stop) - self._recipe.earlier(gate, start, stop)
        out[:, : stop - start] += news, -news
        return out

    def _forecast(self, gate: View) -> GateForecast:
        calendar = gate.calendar
        stop = min(int(calendar.day_starts[gate.day + 1]) + self._horizon, calendar.steps)
        prediction = self._method.predict(gate, stop)
        values = self.target.clip(prediction.values)
        known = gate.values(self.name)[gate.now : stop]
        np.copyto(values[: len(known)], known, where=~np.isnan(known))
        lit = (
            self._lit(gate, values)
            if self.target.low == 0 and self._recipe.settings.method != "latest"
            else None
        )
        values, fan = values if lit is None else values * lit, prediction.fan
        errors = fan and QuantileCurves(fan.levels, fan.values - values)
        return GateForecast(gate.now, values, lit, prediction.notes, errors)

    def _lit(self, gate: View, values: Array) -> NDArray[np.bool_] | None:
        """False at times of day that have been at zero for days on end, unless the forecast insists."""
        per_day, method = self._slots.per_day, self._recipe.settings.method
        past = gate.values(self.name)
        end = min(gate.now, len(past))
        if self._recipe.truth is not None and method == "perfect":
            past, end = self._recipe.truth, gate.now + len(values)
        if (days := min(DARK_DAYS, end // per_day)) < 1:
            return None
        peaks = np.fmax.reduce(past[end - days * per_day : end].reshape(days, per_day))
        top = np.fmax.reduce(peaks)
        dark = peaks <= 1e-3 * top
        if not (top > 0 and dark.any()):
            return None
        slack = 0.1 * top if self._recipe.settings.is_fitted else 0.0
        lit: NDArray[np.bool_] = values > slack
        lit |= ~dark[(np.arange(len(values)) + gate.now - end) % per_day]
        return lit

    def _rescaled(self, values: Array, start: int) -> Array:
        if self._error.scale == 1 or self._recipe.truth is None:
            return values
        truth = self._recipe.truth[start : start + len(values)]
        return np.where(np.isnan(truth), values, truth + self._error.scale * (values - truth))

    def _distortion(self, gate: View) -> Array:
        made = self.gates(gate, gate.day)
        values = self._rescaled(made.values, gate.now)
        added = distortion(self._error, values, gate, self.name, self._recipe.seed)
        return added if made.lit is None else added * made.lit

    def _sharpened(self, view: View, made: GateForecast, start: int, stop: int) -> Array:
        values = made.values[start - made.start : stop - made.start]
        if self._is_measured:
            first, cut = made.start, view.cut(self.name)
        elif self._is_auctioned and self._is_new(view):
            first, cut = view.calendar.span(view.day)
        else:
            return values
        if cut <= first or cut >= stop or not (decay := self._decays(view, refit_day(view, 14))):
            return values
        errors = self.target.clip(view.values(self.name)[first:cut])
        errors -= made.values[first - made.start : cut - made.start]
        origin = cut - first if self._is_measured else self._slots.per_day
        correction = decay.correction(errors, origin, stop - cut)
        if start < cut:
            correction = np.concatenate([np.zeros(cut - start), correction])
        return values + correction[max(start - cut, 0) :]

    def _is_new(self, view: View) -> bool:
        """Whether the day's results have come out since the gate."""
        return (
            self._slots.edge(view, self.name) == 0
            and view.cut(self.name) > view.calendar.day_starts[view.day]
        )

    def _learn_decay(self, gate: View) -> Nowcast | None:
        calendar, per_day, per_hour = gate.calendar, self._slots.per_day, self._slots.per_hour
        actual = gate.values(self.name)
        paths = np.full((DECAY_DAYS, 3 * per_day), np.nan)
        for row, day in enumerate(range(max(gate.day - DECAY_DAYS - 2, 1), gate.day - 2)):
            made = self.gates(gate, day)
            first = made.start if self._is_measured else int(calendar.day_starts[day])
            forecast = made.values[first - made.start :][: paths.shape[1]]
            outcome = self.target.clip(actual[first : first + len(forecast)])
            paths[row, : len(outcome)] = outcome - forecast[: len(outcome)]
        if self._is_measured:
            return Nowcast.learn(paths, range(per_hour, per_day + 1, per_hour), per_day)
        return Nowcast.learn(paths, range(per_day, per_day + 1), per_day)


def _method(recipe: ForecasterSpec, slots: Slots, view: View) -> Method:
    name, settings, target = recipe.name, recipe.settings, recipe.target
    naive = Naive(slots, name)
    if recipe.custom is not None:
        return Custom(name, recipe.custom, naive)
    if settings.method == "perfect" and recipe.truth is not None:
        return Perfect(recipe.truth, naive)
    if settings.method == "latest":
        return Latest(name, target)
    if recipe.earlier and settings.series:
        return Spread(slots, name, settings.series, recipe.earlier)
    if settings.method == "naive" or view.known(name) == "always":
        return naive

    def regression(of: str, how: ForecastSettings) -> Method:
        has_week = view.known(of) != "always" and slots.edge(view, of) >= EARLIEST_EDGE
        return RegressionArima(slots, view, of, how, target) if has_week else Naive(slots, of)

    plain = ForecastSettings(refit_days=settings.refit_days, holidays=settings.holidays)
    if settings.method == "supplied" and settings.series:
        onward = regression(settings.series, plain)
        return Supplied(slots, name, settings, target, onward, regression(name, plain))
    if settings.method == "weather":
        return Weather(slots, view, name, settings, target, regression(name, plain))
    if settings.order or settings.seasonal_order:
        return ClassicalArima(slots, name, settings)
    if settings.method == "sarimax":
        shape = regression(name, settings.model_copy(update={"refit_days": None}))
        return Sarimax(slots, view, name, settings, target, shape)
    return regression(name, settings)
