"""What the regression for each hour is given."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np
from numpy.typing import NDArray

from forecasts.days.days_off import days_off
from sim.basics.arrays import Array, IntArray
from sim.time.calendar import Calendar

# Single precision halves the time of a fit, and rounds far below what the ridge penalty damps.
Table = NDArray[np.float32]

WEEK = 168
END = 48  # the regression reaches this many hours past the delivery day's start
EARLIEST_EDGE = END - WEEK  # a series that is known any later has no week to compare with
MONDAY, FRIDAY, SATURDAY, SUNDAY, HOLIDAY = range(5)
PARTS_OF_DAY = ((0, 24), (0, 6), (6, 11), (11, 17), (17, 22))


def day_types(calendar: Calendar, region: str | None) -> Table:
    """A row of flags for each type of day, with a column for each day from day -2 on."""
    first = calendar.date(0)
    dates = [first + timedelta(days=day) for day in range(-2, calendar.last_day + 2)]
    weekday = np.array([one.weekday() for one in dates])
    off = np.array([one in days_off(region, one.year) for one in dates]) & (weekday < 5)
    weekday[off] = 6  # holidays are too rare to learn alone, so they start from Sundays
    return np.array([weekday == 0, weekday == 4, weekday == 5, weekday == 6, off], dtype=np.float32)


class Features:
    """Builds one table of all that is known at a gate, and says which of its rows each hour uses.

    Hours are counted from the delivery day's start. `edge` is the first that is unknown of the series
    itself, and `regressor_edges` the same for each regressor. A table has a column for each gate.
    `rows[n]` lists the table's rows for the nth hour after the edge: a constant first, and last the
    baseline, from which the regression predicts the departure.
    """

    def __init__(self, edge: int, regressor_edges: Sequence[int], types: Table) -> None:
        self.edge, self.hours, self._types = edge, END - edge, types
        self.first = min(edge, *regressor_edges, 0) - WEEK
        hour = np.arange(edge, END)
        self._day, self._same = np.maximum(hour // 24 + 2, 0), (hour - edge) % 24
        self._lag = edge - 24 + self._same  # the latest known hour at the same clock time
        self._means = np.array(
            [np.isin(np.arange(24), range(*part)) / len(range(*part)) for part in PARTS_OF_DAY], np.float32
        )
        # An hour that a regressor has not published yet takes its latest value at that clock time.
        span = np.arange(self.first, END)
        self._reads = [
            np.where(span < known, span, known - 24 + (span - known) % 24) - self.first
            for known in regressor_edges
        ]
        blank = np.zeros(END - self.first)
        rows: list[IntArray] = []
        size = 0
        for block, picks in self._blocks(blank, [blank] * len(self._reads), range(1)):
            rows += [np.broadcast_to(size + pick, self.hours) for pick in picks]
            size += len(block)
        self.rows: IntArray = np.stack(rows, axis=1)

    def table(self, own: Array, regressors: Sequence[Array], days: range) -> Table:
        """From hourly values that run from hour `first` of the first day to the edges of the last."""
        return np.concatenate([block for block, _ in self._blocks(own, regressors, days)])

    def _blocks(
        self, own: Array, regressors: Sequence[Array], days: range
    ) -> list[tuple[Table, list[IntArray | int]]]:
        """The table's parts, each with the rows that the hours pick from it."""
        same, day, count = self._same, self._day, len(days)
        start = self.edge - WEEK - self.first
        week = _columns(own[start:], WEEK, count)
        latest, usual = week[-24:], week.reshape(7, 24, count).sum(axis=0) / np.float32(7)
        extremes = np.array([latest.min(axis=0), latest.max(axis=0), self._means[0] @ usual])
        types = np.array([self._types[:, days.start + n : days.stop + n] for n in range(4)])
        ahead = np.arange(self.hours)
        # Where the working week begins or ends, yesterday misleads and older days say more.
        monday = types[day, MONDAY] * (latest - week[-72:-48])[same]
        turn = (types[:, MONDAY] + types[:, SATURDAY] + types[:, SUNDAY])[day] * (week[ahead] - usual[same])
        blocks: list[tuple[Table, list[IntArray | int]]] = [
            (np.ones((1, count), np.float32), [0]),
            (week, [WEEK - 24 + same, WEEK - 48 + same, ahead, WEEK - 1, WEEK - 2, WEEK - 25]),
            (usual, [same]),
            (extremes, [0, 1, 2]),
            (self._means @ latest, [0, 1, 2, 3, 4]),
            (
                types.reshape(-1, count),
                [*(5 * day + n for n in range(5)), 5 * np.maximum(self._lag // 24 + 2, 0) + HOLIDAY],
            ),
            (monday, [ahead]),
            (turn, [ahead]),
        ]
        for values, reads in zip(regressors, self._reads, strict=True):
            hourly = _columns(values, int(reads.max()) + 1, count)[reads[start:]]
            near = hourly[WEEK - 24 :]
            blocks += [
                (near, [24 + ahead, same, 23]),
                (hourly[:WEEK].reshape(7, 24, count).sum(axis=0) / np.float32(7), [same]),
                (
                    self._means[0] @ np.array([near[:24], hourly[-48:-24], hourly[-24:]]),
                    [0, np.maximum(day - 1, 1)],
                ),
            ]
        return [*blocks, ((latest + usual) / np.float32(2), [same])]


def _columns(hourly: Array, hours: int, days: int) -> Table:
    """A column of `hours` values for each day, each beginning 24 hours after the one before."""
    values = hourly.astype(np.float32)
    if days == 1:
        return values[:hours, None]
    # Turning each day into a column once is quicker than turning every window.
    spanned = -(-hours // 24)
    by_day = np.ascontiguousarray(np.resize(values, (days + spanned - 1, 24)).T)
    return np.concatenate([by_day[:, first : first + days] for first in range(spanned)])[:hours]
