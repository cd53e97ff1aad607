"""The distribution of one series: its method's own, or else from the errors that its forecast has made."""

import numpy as np

from forecasts.methods.base import GateCache, refit_day
from forecasts.methods.quantile_curves import normal_levels
from forecasts.methods.series_forecaster import SeriesForecaster
from forecasts.uncertainty.calibration import MIN_DAYS, PastErrors
from sim.basics.arrays import Array, IntArray
from sim.time.series import View

PROPORTIONAL_DAYS = 56
SETTLED_DAYS = 56  # so many days of a volume's errors change slowly, and are gathered once a week


class Distribution:
    def __init__(self, track: SeriesForecaster, days: int) -> None:
        self.track, self._days = track, days

        def past(gate: View, of_spread: bool) -> PastErrors:
            return PastErrors(
                *track.record(gate, days, of_spread), track.target, gate.calendar.steps_per_hour
            )

        self.errors = GateCache(lambda gate: past(gate, False), keep=3)
        self._spread_errors = GateCache(lambda gate: past(gate, True), keep=2)

    def learnt_on(self, view: View) -> int:
        """The day at whose gate the errors in force were gathered. A price's spread changes within days."""
        if self._days < SETTLED_DAYS or self.track.target.low == -np.inf:
            return view.day
        weekly = refit_day(view, 7)
        return weekly if self.errors(view, weekly).days >= SETTLED_DAYS else view.day

    def at(self, view: View, point: Array, start: int, scores: Array) -> Array:
        """Quantiles from step `start` on, for normal `scores` in one column or in a column for each step."""
        track, stop = self.track, start + len(point)
        misses = np.full((len(scores), len(point)), 0.0 if track.is_certain else np.nan)
        made = track.gates(view, view.day)
        span = slice(start - made.start, stop - made.start)
        ahead = np.arange(start, stop) - view.calendar.day_starts[view.day]
        if fan := track.own_errors(view, start, stop):
            misses = fan.at(scores)
        if (lacking := np.isnan(misses)).any():
            misses = np.where(lacking, self._from_errors(view, point, start, ahead, scores), misses)
        if track.is_sharpened(view):
            misses *= self._left(view, np.arange(start, stop), ahead)
        values = track.target.clip(point + (misses if made.lit is None else misses * made.lit[span]))
        return np.where(np.isnan(view.between(track.name, start, stop)), values, point)

    def _from_errors(self, view: View, point: Array, start: int, ahead: IntArray, scores: Array) -> Array:
        if self.track.target.proportional:
            return self._in_proportion(view, point, scores)

        def misses(past: PastErrors) -> Array:
            # A deliberate distortion is not to be undone.
            return np.asarray(past.fan(point, ahead, self.track.distorts).at(scores) * past.is_enough)

        found = misses(self.errors(view, day := self.learnt_on(view)))
        if (earlier := self.track.earlier_name) and view.cut(earlier) > start:
            is_out = ~np.isnan(view.between(earlier, start, start + len(point)))
            return np.where(is_out, misses(self._spread_errors(view, day)), found)
        return found

    def _in_proportion(self, view: View, point: Array, scores: Array) -> Array:
        forecasts, errors = self.track.record(view, PROPORTIONAL_DAYS)
        if (whole := np.isnan(errors).mean(axis=1) < 0.5).sum() < MIN_DAYS:
            return np.zeros(len(point))
        day = slice(24 * view.calendar.steps_per_hour)
        forecasts, errors = forecasts[whole, day], errors[whole, day]
        unit = 0.2 * float(np.nanmedian(np.abs(forecasts + errors))) + 1e-9
        misses = np.arcsinh((forecasts + errors) / unit) - np.arcsinh(forecasts / unit)
        shifts = np.quantile(misses[~np.isnan(misses)], normal_levels(scores))
        return np.asarray(unit * np.sinh(np.arcsinh(point / unit) + shifts) - point)

    def _left(self, view: View, steps: IntArray, ahead: IntArray) -> Array:
        """The share of the gate's uncertainty that the latest measurement leaves, as in an AR(1)."""
        known, earlier = view.values(self.track.name), self.track.earlier_name
        is_out = earlier and view.cut(earlier) > len(known)
        past = (self._spread_errors if is_out else self.errors)(view, self.learnt_on(view))
        if np.isnan(known[-1]):
            return np.ones(len(steps))
        kept = min(max(past.memory, 0.0), 0.999) ** 2
        now = (steps - len(known) + 1).clip(1)
        then = past.places(ahead) + 1 + view.calendar.day_starts[view.day] - view.at_gate(view.day).now
        return np.asarray(np.sqrt((1 - kept**now) / (1 - kept ** np.maximum(then, now))))
