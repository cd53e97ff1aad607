"""Turns stamps and values into intervals in UTC: whose clock it is, and what each stamp marks."""

from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from scenarios.readers.basics.cells import BadCell, Mask
from scenarios.readers.basics.options import RepeatedHour, setting
from scenarios.readers.times.intervals import DAY_S, HOUR_S, Intervals, infer_lengths
from scenarios.readers.times.stamps import Labels
from scenarios.readers.times.wall_clock import Placed, first_instant_s, place, wall_text
from sim.basics.arrays import Array, IntArray
from sim.time.calendar import iso

_EARLIEST_S, _LATEST_S = -2_208_988_800, 7_258_118_400  # the years 1900 and 2200
_IF_FIXED = (
    f"If the file ignores summer time all year, set {setting('timezone')} to its fixed offset from UTC"
)


@dataclass(frozen=True)
class Timing:
    """How to take a file's stamps."""

    zone: tzinfo
    ends: bool = False
    spring_row: bool = False  # a row in the skipped hour means nothing, even with a value
    repeated_hour: RepeatedHour | None = None
    flags: IntArray | None = None  # for each row; 0 stands for the first pass of the repeated hour


def check_years(labels: Labels) -> None:
    if (odd := (labels.days_s < _EARLIEST_S) | (labels.days_s >= _LATEST_S)).any():
        day = labels.days_s[odd.argmax()].astype("datetime64[s]").astype("datetime64[D]")
        raise BadCell(int(odd.argmax()), f"the date {day} is not between 1900 and 2200. Correct it.")


def place_labels(labels: Labels, timing: Timing) -> Placed:
    """The instant of each stamp."""
    stated = ~np.isnan(labels.offsets_s)
    wall_s = labels.wall_s
    exact_s = wall_s - np.nan_to_num(labels.offsets_s).astype(np.int64)
    if stated.all():
        return Placed(exact_s, ~stated, ~stated, ~stated)
    placed = place(wall_s, timing.zone, timing.repeated_hour, timing.flags)
    if timing.ends and len(different := np.unique(wall_s)) > 1:
        # At a clock change, an end is written on the new clock or still on the old one. The rows show which.
        step_s = min(int(np.median(np.diff(different))), HOUR_S)
        on_old_clock = place(wall_s - step_s, timing.zone, timing.repeated_hour, timing.flags)
        on_old_clock = replace(on_old_clock, utc_s=on_old_clock.utc_s + step_s)
        placed = min(on_old_clock, placed, key=_faults)
    loose = ~stated
    utc_s = np.where(stated, exact_s, placed.utc_s)
    return Placed(utc_s, placed.skipped & loose, placed.twice & loose, placed.undecided & loose)


def _faults(placed: Placed) -> int:
    return len(placed.utc_s) - len(np.unique(placed.utc_s[~placed.skipped]))


def repeats(placed: Placed) -> tuple[IntArray, IntArray]:
    """The pairs of rows that fall on the same instant."""
    rows = np.flatnonzero(~placed.skipped)
    rows = rows[np.argsort(placed.utc_s[rows], kind="stable")]
    same = np.flatnonzero(np.diff(placed.utc_s[rows]) == 0)
    return rows[same], rows[same + 1]


def differ(a: Array, b: Array) -> Mask:
    """An empty cell contradicts nothing."""
    return np.asarray(np.abs(a - b) > 1e-9 * np.maximum(np.abs(a), np.abs(b)))


def to_intervals(
    labels: Labels, placed: Placed, values: Array, timing: Timing
) -> tuple[Intervals, list[str]]:
    notes = _check_clock_changes(labels, placed, values, timing)
    rows = np.flatnonzero(~placed.skipped)
    if not rows.size:
        raise BadCell(0, f"no stamp exists on the clock of {timing.zone}. Set {setting('timezone')}.")
    if (np.diff(placed.utc_s[rows]) <= 0).any():
        rows = rows[np.lexsort((np.isnan(values[rows]), placed.utc_s[rows]))]
        again = np.diff(placed.utc_s[rows]) == 0
        if (clash := again & differ(values[rows[:-1]], values[rows[1:]])).any():
            first, second = rows[clash.argmax()], rows[clash.argmax() + 1]
            raise BadCell(int(second), _clash_text(labels, placed, values, int(first), int(second), timing))
        if again.any():
            notes.append(f"Rows that repeat another were dropped: {again.sum():,}.")
        rows = rows[np.append(True, ~again)]
    stamps_s = placed.utc_s[rows]
    stated_s = labels.lengths_s[rows]
    # A block of hours ends by the wall clock, so a clock change makes it longer or shorter.
    if (blocks := (stated_s > 2 * HOUR_S) & np.isnan(labels.offsets_s[rows]) & (not timing.ends)).any():
        ends_s = first_instant_s(labels.wall_s[rows] + stated_s * blocks, timing.zone)
        stated_s = np.where(blocks, ends_s - stamps_s, stated_s)
    lengths_s = _lengths_s(stamps_s, stated_s, timing)
    return Intervals(stamps_s - lengths_s * timing.ends, lengths_s, values[rows]), notes


def _clash_text(
    labels: Labels, placed: Placed, values: Array, first: int, second: int, timing: Timing
) -> str:
    text = f"{iso(placed.utc_s[first])} has two values, {values[first]:.10g} and {values[second]:.10g}. "
    month = int(wall_text(labels.wall_s[first])[5:7])
    if (
        np.isnan(labels.offsets_s[first])
        and month in (3, 4, 9, 10, 11)
        and labels.times_s[first] <= 4 * HOUR_S
    ):
        return text + (
            f"If this is the hour that autumn repeats, the clock is not {timing.zone}: set "
            f"{setting('timezone')}. Otherwise delete one row."
        )
    return text + (
        f"Delete the wrong row. If a column numbers the periods of a day or hour, "
        f"set {setting('period_column')}."
    )


def _check_clock_changes(labels: Labels, placed: Placed, values: Array, timing: Timing) -> list[str]:
    notes, wall_s = [], labels.wall_s
    twice = np.flatnonzero(placed.twice)
    shown_s, counts = np.unique(wall_s[twice], return_counts=True)
    if (valued := placed.skipped & ~np.isnan(values)).any():
        when = wall_text(wall_s[valued.argmax()])
        # A repeated autumn hour proves the clock, and then a spring row is only padding.
        if not timing.spring_row and not (counts > 1).any():
            raise BadCell(
                int(valued.argmax()),
                f"{when} does not exist in {timing.zone}, where the clock skips that hour. Look up which "
                "clock its publisher keeps. If it follows summer time and such rows are filler, set "
                f"{setting('skipped_hour', 'drop')}. {_IF_FIXED}.",
            )
        notes.append(f"The row for {when} was dropped: the clock skips that hour.")
    for row in np.flatnonzero(placed.undecided):
        same = values[wall_s == wall_s[row]]
        if not np.array_equal(same[1:], same[:-1], equal_nan=True):
            raise BadCell(
                int(row),
                f"{wall_text(wall_s[row])} comes twice as the clock goes back, and the rows are not in "
                "order, so nothing tells which came first. Sort the rows, or set "
                f"{setting('repeated_hour', 'summer_first', 'winter_first')}.",
            )
    if counts.size and (counts == 1).all() and np.isnan(labels.offsets_s).all():
        notes.append(
            f"{wall_text(shown_s[0])} comes twice in {timing.zone} but once in the file; it was read as "
            f"summer time. {_IF_FIXED}."
        )
    return notes


def _lengths_s(stamps_s: IntArray, stated_s: IntArray, timing: Timing) -> IntArray:
    if len(stamps_s) > 1 and not (timing.ends or stated_s.any()):
        return infer_lengths(stamps_s, timing.zone)
    # Some write the last minute or second of an interval for its end.
    stated_s = np.where((stated_s > 240) & (-stated_s % 300 <= 60), stated_s + -stated_s % 300, stated_s)
    if len(stamps_s) == 1:
        if stated_s[0] <= 0:
            raise BadCell(0, "one row does not show how long its value lasts. Give two rows or more.")
        return stated_s
    if timing.ends:
        return infer_lengths(-stamps_s[::-1], timing.zone)[::-1]
    inferred_s = infer_lengths(stamps_s, timing.zone)
    # Stated ends are often wrong at a clock change, so they only count where they fit.
    room_s = np.append(np.diff(stamps_s), max(inferred_s[-1], stated_s[-2]))
    fits = (stated_s > 0) & (stated_s <= room_s) & (stated_s < DAY_S - HOUR_S)
    return np.where(fits, stated_s, inferred_s)
