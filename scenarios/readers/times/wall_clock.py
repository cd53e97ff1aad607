"""From a wall clock to UTC, across the hour that spring skips and the hour that autumn repeats."""

from dataclasses import dataclass
from datetime import tzinfo

import numpy as np
import pandas as pd

from scenarios.readers.basics.cells import Mask
from scenarios.readers.basics.options import RepeatedHour
from scenarios.readers.times.intervals import DAY_S, HOUR_S
from sim.basics.arrays import IntArray
from sim.time.calendar import iso

_NEARBY_S = 6 * HOUR_S


@dataclass(frozen=True)
class PlacedStamps:
    """Each stamp's instant in seconds since 1970, UTC, and how a clock change bears on it."""

    utc_s: IntArray
    skipped: Mask  # the clock never showed this time
    twice: Mask  # it showed this time twice
    undecided: Mask  # and the order of the rows does not tell which is meant


def wall_text(seconds: int | np.integer) -> str:
    """A time on a wall clock for a message, such as `2024-10-27 02:00`."""
    return iso(seconds)[:-4].replace("T", " ")


def wall_of_s(utc_s: IntArray, zone: tzinfo) -> IntArray:
    """What the clock showed at each instant."""
    local = pd.DatetimeIndex(utc_s.astype("datetime64[s]"), tz="UTC").tz_convert(zone)
    return np.asarray(local.tz_localize(None).as_unit("s").asi8, dtype=np.int64)


def first_instant_s(wall_s: IntArray, zone: tzinfo) -> IntArray:
    """When the clock first reached each time. Suits midnights, which some zones skip or repeat."""
    local = pd.DatetimeIndex(wall_s.astype("datetime64[s]"))
    aware = local.tz_localize(zone, ambiguous=np.ones(len(local), dtype=bool), nonexistent="shift_forward")
    return np.asarray(aware.as_unit("s").asi8, dtype=np.int64)


def place(
    wall_s: IntArray, zone: tzinfo, repeated_hour: RepeatedHour | None = None, flags: IntArray | None = None
) -> PlacedStamps:
    """Converts times on a zone's wall clock to UTC.

    The two passes of the hour that autumn repeats are told apart by summer-time `flags`, else by the user's
    `repeated_hour`, else by the order of the rows.
    """
    none = np.zeros(len(wall_s), dtype=bool)
    fixed_offset = zone.utcoffset(None)
    if fixed_offset is not None:
        return PlacedStamps(wall_s - int(fixed_offset.total_seconds()), none, none, none)
    local = pd.DatetimeIndex(wall_s.astype("datetime64[s]"))
    as_summer = local.tz_localize(zone, ambiguous=~none, nonexistent="NaT")
    as_winter = local.tz_localize(zone, ambiguous=none, nonexistent="NaT")
    skipped = np.asarray(as_summer.isna())
    both_s = [np.where(skipped, wall_s, times.as_unit("s").asi8) for times in (as_summer, as_winter)]
    early_s, late_s = np.sort(both_s, axis=0)
    twice = early_s != late_s
    undecided = none.copy()
    utc_s = early_s.copy()
    nights = (wall_s + DAY_S // 2) // DAY_S
    for night in np.unique(nights[twice]):
        rows = np.flatnonzero(twice & (nights == night))
        second = None if flags is None else _flagged(wall_s, twice, rows, flags)
        if second is None:
            forward = repeated_hour == "summer_first" if repeated_hour else _runs_forward(wall_s, twice, rows)
            if forward is None:
                undecided[rows] = len(np.unique(wall_s[rows])) < len(rows)
            elif not forward:
                rows = rows[::-1]
            second = _second_pass(wall_s[rows], in_order=forward is not None and not repeated_hour)
        utc_s[rows[second]] = late_s[rows[second]]
    return PlacedStamps(utc_s, skipped, twice, undecided)


def _flagged(wall_s: IntArray, twice: Mask, rows: IntArray, flags: IntArray) -> Mask | None:
    """The rows of the second pass, whose flag differs from that of the hours before."""
    before = flags[~twice & (wall_s < wall_s[rows[0]]) & (wall_s >= wall_s[rows[0]] - _NEARBY_S)]
    second = np.asarray(flags[rows] != (before[0] if before.size else 0))
    return second if second.any() else None


def _runs_forward(wall_s: IntArray, twice: Mask, rows: IntArray) -> bool | None:
    """Whether the rows around a repeated hour run forward in time or backward; None if neither."""
    nearby = np.flatnonzero(np.abs(wall_s - wall_s[rows[0]]) <= _NEARBY_S)
    moves = np.diff(np.where(twice[nearby], wall_s[rows].min(), wall_s[nearby]))
    if (moves >= 0).all():
        return True
    return False if (moves <= 0).all() else None


def _second_pass(wall_s: IntArray, in_order: bool) -> Mask:
    """Which rows of a repeated hour are its second pass: all after the turn, or each time's second row."""
    turns = np.flatnonzero(np.diff(wall_s) <= 0)
    if in_order and len(turns) == 1:  # the hour, then the hour again, either perhaps with rows missing
        return np.arange(len(wall_s)) > int(turns[0])
    return np.asarray(pd.Series(wall_s).groupby(wall_s).cumcount() % 2 == 1)
