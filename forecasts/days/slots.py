"""Series laid out by the local clock, so that every day has the same length."""

import numpy as np

from sim.basics.arrays import Array, IntArray
from sim.time.calendar import Calendar
from sim.time.known import DAY_S, Delayed, seconds_of
from sim.time.series import View


class Slots:
    """Maps steps to slots and back. Slot `day * per_day + n` is the nth step of a 24-hour day.

    An hour that the clock skips borrows the hour before it; of a repeated hour, the first counts.
    """

    def __init__(self, calendar: Calendar) -> None:
        self.calendar = calendar
        self.per_hour = calendar.steps_per_hour
        self.per_day = 24 * self.per_hour
        self.of_step: IntArray = (
            calendar.step_days * self.per_day + calendar.clock_minutes // calendar.step_minutes
        )
        self._steps = np.full((calendar.last_day + 1) * self.per_day, -1)
        taken, first_steps = np.unique(self.of_step, return_index=True)
        self._steps[taken] = first_steps
        for slot in np.flatnonzero(self._steps < 0):
            self._steps[slot] = self._steps[slot - self.per_hour] if slot >= self.per_hour else 0

    def by_slot(self, values: Array, start: int, stop: int) -> Array:
        """`values`, which begin at step 0, for slots `start` to `stop`; NaN where they do not reach."""
        steps = self._steps[max(start, 0) : max(stop, 0)]
        if not len(values):
            return np.full(stop - start, np.nan)
        found = values.take(steps, mode="clip")
        found[steps >= len(values)] = np.nan
        if len(found) == stop - start:
            return found
        out = np.full(stop - start, np.nan)
        out[max(-start, 0) :][: len(steps)] = found
        return out

    def by_hour(self, values: Array, start: int, stop: int) -> Array:
        """Hourly means for clock hours `start` to `stop`, where hour `24 * day` begins a day."""
        slots = self.by_slot(values, start * self.per_hour, stop * self.per_hour)
        return slots if self.per_hour == 1 else slots.reshape(-1, self.per_hour).mean(axis=1)

    def edge(self, view: View, name: str) -> int:
        """The first hour that is not wholly known at a gate, counted from the delivery day's start."""
        known, gate_s = view.known(name), seconds_of(view.anchor) - DAY_S
        if daily := self.calendar.daily(known):
            return 24 * ((gate_s - daily.offset_s) // DAY_S + 1)
        if known == "always":
            return 48
        return (gate_s - round(3600 * known.delay_hours if isinstance(known, Delayed) else 0)) // 3600


def fill_gaps(values: Array, period: int, default: float = 0.0) -> Array:
    """Gaps closed by the value a whole number of periods before, else by the nearest earlier or later one."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    if missing.all():
        return np.full(len(values), default)
    rows = np.concatenate([values, np.full(-len(values) % period, np.nan)]).reshape(-1, period)
    # Only the rows around a gap are worked on, since a long history has few.
    has_gap = np.zeros(len(rows), bool)
    has_gap[np.flatnonzero(missing) // period] = True
    near = np.convolve(has_gap, np.ones(3, bool))[1:-1]
    rows[near] = _carried(_carried(rows[near])[::-1])[::-1]
    out = rows.ravel()[: len(values)]
    if np.isnan(out).any():
        out = _carried(_carried(out[:, None])[::-1])[::-1, 0]
    return out


def _carried(rows: Array) -> Array:
    """Each column's gaps closed by the value above."""
    latest = np.maximum.accumulate(np.where(np.isnan(rows), 0, np.arange(len(rows))[:, None]), axis=0)
    return rows[latest, np.arange(rows.shape[1])]
