"""How long each row lasts, when a file's step may change and rows may be missing."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from scenarios.readers.basics.cells import Mask
from sim.basics import limits
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError
from sim.time.calendar import iso

HOUR_S = 3_600
DAY_S = 86_400
_LASTING_S = 20 * HOUR_S  # a coarser step that lasts this long is a change of step, not a string of gaps


@dataclass(frozen=True)
class Intervals:
    """Values on intervals that are in order and never overlap. Seconds count from 1970, UTC."""

    starts_s: IntArray
    lengths_s: IntArray
    values: Array

    @staticmethod
    def joined(pieces: Sequence["Intervals"]) -> "Intervals":
        """The rows of all pieces, one after another. The caller puts them in order."""
        return Intervals(
            np.concatenate([piece.starts_s for piece in pieces]),
            np.concatenate([piece.lengths_s for piece in pieces]),
            np.concatenate([piece.values for piece in pieces]),
        )

    @property
    def ends_s(self) -> IntArray:
        """When each interval ends."""
        return self.starts_s + self.lengths_s

    def take(self, rows: Mask | IntArray | slice) -> "Intervals":
        """The rows that a mask, indices or a slice choose."""
        return Intervals(self.starts_s[rows], self.lengths_s[rows], self.values[rows])

    def absent(self) -> IntArray:
        """How many rows are missing after each, at that row's step."""
        holes_s = np.append(self.starts_s[1:], self.ends_s[-1:]) - self.ends_s
        return np.where(holes_s > 0, np.maximum(np.round(holes_s / self.lengths_s), 1), 0).astype(np.int64)

    def with_gaps(self, absent: IntArray | None = None) -> "Intervals":
        """Inserts a row of NaN for each that is missing, or as many after each row as `absent` says."""
        absent = self.absent() if absent is None else absent
        if absent.sum() > 10 * limits.MAX_STEPS:
            after = iso(self.ends_s[absent.argmax()])
            raise InputError(
                f"The gap from {after} is {absent.max():,} steps long. Look for a mistyped date."
            )
        rows = np.repeat(np.arange(len(absent)), absent + 1)
        places = np.arange(len(rows)) - rows.searchsorted(rows)  # 0 for a real row, then 1, 2, ... in its gap
        starts_s = self.starts_s[rows] + places * self.lengths_s[rows]
        room_s = np.append(self.starts_s[1:], self.ends_s[-1:])[rows] - starts_s
        ends_a_gap = (places > 0) & (places == absent[rows])
        lengths_s = np.where(ends_a_gap, room_s, self.lengths_s[rows])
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
    """How long each row lasts: until the next one starts, unless rows are missing between them.

    It needs two or more different starts, in order.
    """
    spacing_s = np.diff(starts_s)
    if spacing_s[0] <= HOUR_S and (spacing_s == spacing_s[0]).all():  # the usual case
        return np.full(len(starts_s), spacing_s[0])
    steps_s = _steps_in_force_s(spacing_s)
    # The slack takes in days of 25 hours, months, and loggers that are a few seconds off.
    lengths_s = np.where(spacing_s < 1.4 * steps_s[:-1], spacing_s, steps_s[:-1])
    return np.append(lengths_s, _last_length_s(int(starts_s[-1]), int(steps_s[-1]), zone))


def _steps_in_force_s(spacing_s: IntArray) -> IntArray:
    """The file's step at each row: that of the latest run of even spacing that is not a string of gaps."""
    rows = np.arange(len(spacing_s) + 1)
    usual_s = _usual_step_s(spacing_s)
    first, stop = runs(spacing_s)
    step_s = spacing_s[first]
    count = stop - first

    is_fine = step_s <= usual_s
    at_edge = (first == 0) | (stop == len(spacing_s))
    cut_short = at_edge & (is_fine | (step_s == HOUR_S))
    lasts = (count >= 2) & ((step_s * count >= _LASTING_S) | cut_short)
    # Markets change between an hour and parts of it. Any other widening is missing rows.
    is_plausible = is_fine | (step_s <= HOUR_S) | ((step_s == DAY_S) & (count >= 7))
    steady = (lasts & is_plausible) | (is_fine & (count >= 3))
    if not steady.any():
        return np.full(len(rows), usual_s)
    latest = np.maximum(first[steady].searchsorted(rows, side="right") - 1, 0)
    return np.asarray(step_s[steady][latest])


def _usual_step_s(spacing_s: IntArray) -> int:
    steps_s, counts = np.unique(spacing_s, return_counts=True)
    commonest_s = int(steps_s[counts.argmax()])
    # In a short file with gaps, the commonest spacing may be a multiple of the true one.
    finer = (commonest_s % steps_s == 0) & (counts * 4 >= counts.max())
    return int(steps_s[finer][0])


def _last_length_s(start_s: int, usual_s: int, zone: tzinfo) -> int:
    """The length of the last row. Days and months are counted on the zone's calendar."""
    if usual_s < 23 * HOUR_S:
        return usual_s
    days = round(usual_s / DAY_S)
    start = pd.Timestamp(start_s, unit="s", tz=zone)
    is_months = days >= 28 and start.day == 1
    length = pd.DateOffset(months=round(days / 30.4)) if is_months else pd.Timedelta(days=days)
    wall_end = start.tz_localize(None) + length
    end = wall_end.tz_localize(zone, ambiguous=True, nonexistent="shift_forward")
    return int(end.timestamp()) - start_s


def widen_hourly(rows: Intervals) -> Intervals:
    """Stretches a value over its hour where it stands in the hour's first row and the others are empty.

    That is how an hourly column looks in a table that also has finer ones.
    """
    off_hour = rows.starts_s % HOUR_S != 0
    if not np.isnan(rows.values[off_hour]).any() or rows.lengths_s.max() > HOUR_S:
        return rows
    hours, hour_of = np.unique(rows.starts_s // HOUR_S, return_inverse=True)
    valued = ~np.isnan(rows.values)
    hourly = np.bincount(hour_of, valued & off_hour) == 0
    has_value = np.bincount(hour_of, valued) > 0
    for first, stop in zip(*runs(hourly.copy()), strict=True):
        valued_hours = has_value[first:stop].sum()
        is_whole_file = stop - first == len(hours)
        hourly[first:stop] &= valued_hours * HOUR_S >= _LASTING_S or (valued_hours >= 2 and is_whole_file)
    widened = hourly[hour_of]
    lengths_s = np.where(widened, HOUR_S, rows.lengths_s)
    return Intervals(rows.starts_s, lengths_s, rows.values).take(~(widened & off_hour))


def duration_text(seconds: int | np.integer) -> str:
    """A duration for a message, in the largest unit that divides it: `15 min`, `24 h` or `2 d`."""
    for size, word in ((DAY_S, "d"), (HOUR_S, "h"), (60, "min")):
        if seconds % size == 0 and (size != DAY_S or seconds > DAY_S):
            return f"{seconds // size} {word}"
    return f"{seconds} s"
