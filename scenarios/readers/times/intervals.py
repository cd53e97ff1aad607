"""How long each row lasts, when a file's step may change and rows may be missing."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from scenarios.readers.basics.cells import Mask
from sim.basics import limits
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError
from sim.time.calendar import iso

HOUR_S, DAY_S = 3_600, 86_400
_LASTING_S = 20 * HOUR_S  # a coarser step that lasts this long is a change of step, not a string of gaps


@dataclass(frozen=True)
class Intervals:
    """Values on intervals that are in order and never overlap. Seconds count from 1970, UTC."""

    starts_s: IntArray
    lengths_s: IntArray
    values: Array

    @property
    def ends_s(self) -> IntArray:
        return self.starts_s + self.lengths_s

    def take(self, rows: Mask | IntArray | slice) -> "Intervals":
        return Intervals(self.starts_s[rows], self.lengths_s[rows], self.values[rows])

    def absent(self) -> IntArray:
        """How many rows are missing after each, at that row's step."""
        holes_s = np.append(self.starts_s[1:], self.ends_s[-1:]) - self.ends_s
        return np.where(holes_s > 0, np.maximum(np.round(holes_s / self.lengths_s), 1), 0).astype(np.int64)

    def with_gaps(self, absent: IntArray | None = None) -> "Intervals":
        """With a NaN row for each that is missing."""
        absent = self.absent() if absent is None else absent
        if absent.sum() > 10 * limits.MAX_STEPS:
            after = iso(self.ends_s[absent.argmax()])
            raise InputError(
                f"The gap from {after} is {absent.max():,} steps long. Look for a mistyped date."
            )
        rows = np.repeat(np.arange(len(absent)), absent + 1)
        places = np.arange(len(rows)) - rows.searchsorted(rows)
        starts_s = self.starts_s[rows] + places * self.lengths_s[rows]
        room_s = np.append(self.starts_s[1:], self.ends_s[-1:])[rows] - starts_s
        lengths_s = np.where((places > 0) & (places == absent[rows]), room_s, self.lengths_s[rows])
        return Intervals(starts_s, lengths_s, np.where(places == 0, self.values[rows], np.nan))


def runs(values: IntArray | Mask) -> tuple[IntArray, IntArray]:
    """Where each run of equal values starts, and where it stops."""
    starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))[: len(values)]
    return starts, np.append(starts[1:], len(values))[: len(starts)]


def unevenness(times_s: IntArray) -> int:
    """How many of the steps between these times differ from the median one."""
    steps_s = np.diff(np.sort(times_s))
    return int((steps_s != np.median(steps_s)).sum()) if steps_s.size else 0


def infer_lengths(starts_s: IntArray, zone: tzinfo) -> IntArray:
    """For two or more different starts in order: up to the next row, unless rows are missing between."""
    spacing_s = np.diff(starts_s)
    first, stop = runs(spacing_s)
    if len(first) == 1 and spacing_s[0] <= HOUR_S:  # the usual case
        return np.full(len(starts_s), spacing_s[0])
    step_s, count = spacing_s[first], stop - first
    at_edge = (first == 0) | (stop == len(spacing_s))
    finest_s = _usual_step_s(spacing_s)
    at_edge &= (step_s == HOUR_S) | (step_s <= finest_s)
    steady = (count >= 2) & ((step_s * count >= _LASTING_S) | at_edge)
    # Markets change between an hour and parts of it. Any other widening is missing rows.
    steady &= (step_s <= finest_s) | (step_s <= HOUR_S) | ((step_s == DAY_S) & (count >= 7))
    steady |= (step_s <= finest_s) & (count >= 3)
    if steady.any():
        latest = np.maximum(first[steady].searchsorted(np.arange(len(starts_s)), side="right") - 1, 0)
        usual_s = step_s[steady][latest]
    else:
        usual_s = np.full(len(starts_s), finest_s)
    # The slack takes in days of 25 hours, months, and loggers that are a few seconds off.
    lengths_s = np.where(spacing_s < 1.4 * usual_s[:-1], spacing_s, usual_s[:-1])
    return np.append(lengths_s, _last_length_s(int(starts_s[-1]), int(usual_s[-1]), zone))


def _usual_step_s(spacing_s: IntArray) -> int:
    steps_s, counts = np.unique(spacing_s, return_counts=True)
    commonest_s = int(steps_s[counts.argmax()])
    # In a short file with gaps, the commonest spacing may be a multiple of the true one.
    finer = (commonest_s % steps_s == 0) & (counts * 4 >= counts.max())
    return int(steps_s[finer][0])


def _last_length_s(start_s: int, usual_s: int, zone: tzinfo) -> int:
    if usual_s < 23 * HOUR_S:
        return usual_s
    days = round(usual_s / DAY_S)
    start = pd.Timestamp(start_s, unit="s", tz=zone)
    wall = start.tz_localize(None) + (
        pd.DateOffset(months=round(days / 30.4)) if days >= 28 and start.day == 1 else pd.Timedelta(days=days)
    )
    return int(wall.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").timestamp()) - start_s


def widen_hourly(rows: Intervals) -> Intervals:
    """Beside finer columns, an hourly one has its value in each hour's first row and none in the others."""
    off_hour = rows.starts_s % HOUR_S != 0
    if not np.isnan(rows.values[off_hour]).any() or rows.lengths_s.max() > HOUR_S:
        return rows
    hours, hour_of = np.unique(rows.starts_s // HOUR_S, return_inverse=True)
    valued = ~np.isnan(rows.values)
    hourly = np.bincount(hour_of, valued & off_hour) == 0
    has_value = np.bincount(hour_of, valued) > 0
    for first, stop in zip(*runs(hourly.copy()), strict=True):
        values = has_value[first:stop].sum()
        whole = stop - first == len(hours)
        hourly[first:stop] &= values * HOUR_S >= _LASTING_S or (values >= 2 and whole)
    widened = hourly[hour_of]
    lengths_s = np.where(widened, HOUR_S, rows.lengths_s)
    return Intervals(rows.starts_s, lengths_s, rows.values).take(~(widened & off_hour))


def duration_text(seconds: int | np.integer) -> str:
    for size, word in ((DAY_S, "d"), (HOUR_S, "h"), (60, "min")):
        if seconds % size == 0 and (size != DAY_S or seconds > DAY_S):
            return f"{seconds // size} {word}"
    return f"{seconds} s"
