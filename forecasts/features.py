"""What the regression for each hour is given."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from forecasts.days_off import days_off
from sim.arrays import Array, IntArray
from sim.calendar import Calendar

WEEK = 168
END = 48  # the regression reaches this many hours past the delivery day's start
DAY_TYPES = 5


def day_types(calendar: Calendar, region: str | None) -> Array:
    """Monday, Friday, Saturday, Sunday and holiday flags (rows) by day (columns, from day -8)."""
    dates = [calendar.date(0) + timedelta(days=day) for day in range(-8, calendar.last_day + 3)]
    weekday = np.array([one.weekday() for one in dates])
    off = np.array([one in days_off(region, one.year) for one in dates]) & (weekday < 5)
    return np.array([weekday == 0, weekday == 4, weekday == 5, weekday == 6, off], dtype=float)


class Features:
    """Builds one table of all that is known at a gate, and says which of its rows each hour uses.

    Hours are counted from the delivery day's start. `edge` is the first that is unknown of the series
    itself, and `regressor_edges` the same for each regressor. A table has a column for each gate.
    """

    def __init__(self, edge: int, regressor_edges: Sequence[int], types: Array) -> None:
        self.edge, self.hours, self._types = edge, END - edge, types
        self.first = min(edge, 0) - WEEK
        # An hour that a regressor has not published yet takes its latest value at that clock time.
        span = np.arange(self.first, END)
        self._reads = [
            np.where(span < known, span, known - 24 + (span - known) % 24) - self.first
            for known in regressor_edges
        ]
        self.rows, self.baseline = self._rows()

    def table(self, own: Array, regressors: Sequence[Array], days: IntArray) -> Array:
        """For consecutive `days`, from hourly values that run from the first's `first` to the last's END."""
        starts = 24 * np.arange(len(days))
        week = own[np.arange(self.edge - WEEK, self.edge)[:, None] - self.first + starts]
        latest = week[-24:]
        profile = week.reshape(7, 24, -1).sum(axis=0) / 7
        summary = [latest.min(axis=0), latest.max(axis=0), latest.sum(axis=0) / 24, profile.sum(axis=0) / 24]
        types = self._types[:, np.arange(10)[:, None] + days].transpose(1, 0, 2).reshape(-1, len(days))
        parts = [week, profile, np.array(summary), types]
        for values, reads in zip(regressors, self._reads, strict=True):
            hourly = values[reads[:, None] + starts]
            parts += [hourly, hourly[len(hourly) % 24 :].reshape(-1, 24, len(days)).sum(axis=1) / 24]
        return np.concatenate(parts)

    def _rows(self) -> tuple[IntArray, IntArray]:
        ahead = np.arange(self.hours)
        hour, same = self.edge + ahead, ahead % 24
        lag = self.edge - 24 + same  # the latest known hour at the same clock time
        profile, summary, types = WEEK, WEEK + 24, WEEK + 28
        rows: list[IntArray | int] = [144 + same, 120 + same, ahead, profile + same, WEEK - 1, WEEK - 2]
        rows += [summary + n for n in range(4)]
        rows += [types + (hour // 24 + 8) * DAY_TYPES + n for n in range(DAY_TYPES)]
        rows += [types + (lag // 24 + 8) * DAY_TYPES + DAY_TYPES - 1]
        base, length = types + 10 * DAY_TYPES, END - self.first
        for _ in self._reads:
            means = base + length + length // 24 - 2  # the delivery day's mean
            rows += [base + hour - self.first, base + lag - self.first, means + hour // 24, means + lag // 24]
            base += length + length // 24
        return np.stack(np.broadcast_arrays(*rows), axis=1), np.stack([144 + same, profile + same])
