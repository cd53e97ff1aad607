"""Series laid out by the local clock, so that every day has the same length."""

import numpy as np

from sim.basics.arrays import Array, IntArray
from sim.time.calendar import Calendar
from sim.time.known import DAY_S, Delayed, seconds_of
from sim.time.series import View


class Slots:
    """Maps the calendar's steps to clock slots and back, which hides the clock changes from a method.

    Slot `day * per_day + n` is the nth step of a 24-hour day. An hour that the clock skips borrows the
    hour before it; of a repeated hour, the first counts.

    Attributes:
        per_hour: Slots in an hour.
        per_day: Slots in a day.
        of_step: For each step, its slot.
    """

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.per_hour = calendar.steps_per_hour
        self.per_day = 24 * self.per_hour
        self.of_step: IntArray = (
            calendar.step_days * self.per_day + calendar.clock_minutes // calendar.step_minutes
        )
        self._step_of_slot = np.full((calendar.last_day + 1) * self.per_day, -1)
        taken, first_steps = np.unique(self.of_step, return_index=True)
        self._step_of_slot[taken] = first_steps
        for skipped in np.flatnonzero(self._step_of_slot < 0):
            hour_before = skipped - self.per_hour
            self._step_of_slot[skipped] = self._step_of_slot[hour_before] if hour_before >= 0 else 0

    def by_slot(self, values: Array, start: int, stop: int) -> Array:
        """`values`, which begin at step 0, for slots `start` to `stop`; NaN where they do not reach."""
        steps = self._step_of_slot[max(start, 0) : max(stop, 0)]
        if not len(values):
            return np.full(stop - start, np.nan)
        found = values.take(steps, mode="clip")
        found[steps >= len(values)] = np.nan
        if len(found) == stop - start:
            return found
        padded = np.full(stop - start, np.nan)
        padded[max(-start, 0) :][: len(steps)] = found
        return padded

    def by_hour(self, values: Array, start: int, stop: int) -> Array:
        """Hourly means for clock hours `start` to `stop`, where hour `24 * day` begins a day."""
        slots = self.by_slot(values, start * self.per_hour, stop * self.per_hour)
        return slots if self.per_hour == 1 else slots.reshape(-1, self.per_hour).mean(axis=1)

    def cutoff_hour(self, view: View, name: str) -> int:
        """The first hour of a series that is not wholly known at a gate, from the delivery day's start.

        At a noon gate it is -12 for a measurement, 0 for the day-ahead price, and 24 for a published
        day-ahead forecast.
        """
        known = view.known(name)
        gate_offset_s = seconds_of(view.anchor) - DAY_S
        publication = self.calendar.daily(known)
        if publication:
            return 24 * ((gate_offset_s - publication.offset_s) // DAY_S + 1)
        if known == "always":
            return 48  # as far as any method reads its inputs
        delay_s = round(3600 * known.delay_hours) if isinstance(known, Delayed) else 0
        return (gate_offset_s - delay_s) // 3600


def fill_gaps(values: Array, period: int, default: float = 0.0) -> Array:
    """Replaces each NaN by the value a whole number of periods before, or failing that, after.

    Where there is neither, the nearest earlier or later value serves. With no value at all, `default` does.
    """
    missing = np.isnan(values)
    if not missing.any():
        return values
    if missing.all():
        return np.full(len(values), default)
    padding = np.full(-len(values) % period, np.nan)
    periods = np.concatenate([values, padding]).reshape(-1, period)
    # Only the periods around a gap are worked on, since a long history has few.
    has_gap = np.zeros(len(periods), bool)
    has_gap[np.flatnonzero(missing) // period] = True
    near_gap = np.convolve(has_gap, np.ones(3, bool))[1:-1]
    periods[near_gap] = _fill_down_then_up(periods[near_gap])
    filled = periods.ravel()[: len(values)]
    if np.isnan(filled).any():
        filled = _fill_down_then_up(filled[:, None])[:, 0]
    return filled


def _fill_down_then_up(rows: Array) -> Array:
    return _fill_down(_fill_down(rows)[::-1])[::-1]


def _fill_down(rows: Array) -> Array:
    """Replaces each NaN by the nearest value above it in its column."""
    row_if_known = np.where(np.isnan(rows), 0, np.arange(len(rows))[:, None])
    latest_known = np.maximum.accumulate(row_if_known, axis=0)
    return rows[latest_known, np.arange(rows.shape[1])]
