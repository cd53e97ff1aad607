"""The distribution of one series: its method's own, or else from the errors that its forecast has made."""

from functools import partial

import numpy as np

from forecasts.methods.base import GateCache, refit_day
from forecasts.methods.quantile_curves import normal_levels
from forecasts.methods.series_forecaster import SeriesForecaster
from forecasts.uncertainty.calibration import MIN_DAYS, PastErrors, usable_days
from sim.basics.arrays import Array, IntArray
from sim.time.series import View

RELATIVE_ERROR_DAYS = 56  # to learn from, for a series that errs by factors
LINEAR_SHARE = 0.2  # of such a series' median size, below which its errors count as absolute
SETTLED_DAYS = 56  # so many days of a volume's errors change slowly, and are gathered once a week


class Distribution:
    """Gives the quantiles around one series' point forecast, from its errors on up to `days` past days.

    Attributes:
        past_errors: Called with a view and a day, it gives the `PastErrors` known at that day's gate.
    """

    def __init__(self, forecaster: SeriesForecaster, days: int) -> None:
        self.forecaster = forecaster
        self._days = days
        self.past_errors = GateCache(partial(self._gather, of_spread=False), keep=3)
        self._past_spread_errors = GateCache(partial(self._gather, of_spread=True), keep=2)

    def learnt_on(self, view: View) -> int:
        """The day at whose gate the errors in force were gathered.

        A price's errors are gathered daily, since their size changes within days.
        """
        if self._days < SETTLED_DAYS or self.forecaster.target.low == -np.inf:
            return view.day
        weekly = refit_day(view, 7)
        return weekly if self.past_errors(view, weekly).days >= SETTLED_DAYS else view.day

    def at(self, view: View, point: Array, start: int, scores: Array) -> Array:
        """Quantiles around `point`, which begins at step `start`, with a row for each row of `scores`.

        `scores` are the normal scores of the levels, in one column or in a column for each step.
        """
        forecaster = self.forecaster
        stop = start + len(point)
        outage = None if forecaster.distorts else forecaster.outage_under_way(view)
        if outage is None:
            values = self._around(view, point, start, scores)
        else:
            # Past errors mostly show a sound unit, and say little about when this one is repaired.
            repaired = self._around(view, np.full(len(point), outage.usual_level), start, scores)
            is_out = outage.lasts(start, stop, normal_levels(scores))
            values = np.where(is_out, np.minimum(outage.level, repaired), repaired)
        is_unknown = np.isnan(view.between(forecaster.name, start, stop))
        return np.where(is_unknown, values, point)

    def _around(self, view: View, point: Array, start: int, scores: Array) -> Array:
        """`point` plus the quantiles of its errors, within the series' bounds."""
        forecaster = self.forecaster
        stop = start + len(point)
        ahead = np.arange(start, stop) - view.calendar.day_starts[view.day]
        own_quantiles = forecaster.own_error_quantiles(view, start, stop)
        if own_quantiles:
            errors = own_quantiles.at(scores)
        else:
            errors = np.full((len(scores), len(point)), 0.0 if forecaster.is_certain else np.nan)
        lacking = np.isnan(errors)
        if lacking.any():
            errors = np.where(lacking, self._from_past_errors(view, point, start, ahead, scores), errors)
        if forecaster.has_new_measurements(view):
            errors *= self._remaining_uncertainty(view, np.arange(start, stop), ahead)
        gate_forecast = forecaster.gate_forecasts(view, view.day)
        if gate_forecast.daylight is not None:
            errors = errors * gate_forecast.daylight[gate_forecast.places(start, stop)]
        return forecaster.target.clip(point + errors)

    def _gather(self, gate: View, of_spread: bool) -> PastErrors:
        forecasts, errors = self.forecaster.backcasts(gate, self._days, of_spread)
        return PastErrors(forecasts, errors, self.forecaster.target, gate.calendar.steps_per_hour)

    def _from_past_errors(
        self, view: View, point: Array, start: int, ahead: IntArray, scores: Array
    ) -> Array:
        """The errors' quantiles at `scores`. `ahead` counts the steps from the delivery day's start."""
        if self.forecaster.target.proportional:
            return self._from_relative_errors(view, point, scores)

        def quantiles_of(past: PastErrors) -> Array:
            # A deliberate distortion is not to be undone as a bias.
            curves = past.quantiles(point, ahead, centred=self.forecaster.distorts)
            return np.asarray(curves.at(scores) * past.is_enough)

        day = self.learnt_on(view)
        errors = quantiles_of(self.past_errors(view, day))
        earlier_name = self.forecaster.earlier_name
        if earlier_name and view.cut(earlier_name) > start:
            # Where the earlier market has cleared, only the spread is still uncertain.
            has_cleared = ~np.isnan(view.between(earlier_name, start, start + len(point)))
            return np.where(has_cleared, quantiles_of(self._past_spread_errors(view, day)), errors)
        return errors

    def _from_relative_errors(self, view: View, point: Array, scores: Array) -> Array:
        """The same for a series that errs by factors. asinh serves as a logarithm that allows zero."""
        forecasts, errors = self.forecaster.backcasts(view, RELATIVE_ERROR_DAYS)
        usable = usable_days(errors)
        if usable.sum() < MIN_DAYS:
            return np.zeros(len(point))
        delivery_day = slice(24 * view.calendar.steps_per_hour)
        forecasts = forecasts[usable, delivery_day]
        outcomes = forecasts + errors[usable, delivery_day]
        unit = LINEAR_SHARE * float(np.nanmedian(np.abs(outcomes))) + 1e-9
        log_errors = np.arcsinh(outcomes / unit) - np.arcsinh(forecasts / unit)
        shifts = np.quantile(log_errors[~np.isnan(log_errors)], normal_levels(scores))
        return np.asarray(unit * np.sinh(np.arcsinh(point / unit) + shifts) - point)

    def _remaining_uncertainty(self, view: View, steps: IntArray, ahead: IntArray) -> Array:
        """The share of the gate's uncertainty that the latest measurement leaves, as in an AR(1).

        With autocorrelation r, the variance n steps after the latest known value is in proportion to 1 − r²ⁿ.
        """
        known = view.values(self.forecaster.name)
        earlier_name = self.forecaster.earlier_name
        only_spread_is_unknown = earlier_name and view.cut(earlier_name) > len(known)
        cache = self._past_spread_errors if only_spread_is_unknown else self.past_errors
        past = cache(view, self.learnt_on(view))
        if np.isnan(known[-1]):
            return np.ones(len(steps))
        r_squared = min(max(past.autocorrelation, 0.0), 0.999) ** 2
        lead_now = (steps - len(known) + 1).clip(1)
        gate_to_midnight = view.calendar.day_starts[view.day] - view.at_gate(view.day).now
        lead_at_gate = np.maximum(past.places(ahead) + 1 + gate_to_midnight, lead_now)
        return np.asarray(np.sqrt((1 - r_squared**lead_now) / (1 - r_squared**lead_at_gate)))
