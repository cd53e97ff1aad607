"""Puts a series on the calendar's grid, and works out from when each value may be shown."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from scenarios.readers.times.intervals import HOUR_S, Intervals, duration_text
from scenarios.series.settings import SeriesSettings
from scenarios.series.source import Source
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError
from sim.time.calendar import Calendar, iso
from sim.time.known import Known, is_measured
from sim.time.series import Series


def align(
    name: str,
    source: Source,
    spec: SeriesSettings,
    calendar: Calendar,
    known: Known,
    *,
    required: bool = True,
) -> tuple[Series, list[str]]:
    """Each step gets the mean over its time, or NaN unless all of it is covered. Also returns notes."""
    edges_s = calendar.origin_s + np.arange(calendar.steps + 1) * calendar.step_s
    real = source.take(~np.isnan(source.values))
    # One row beyond each end, since it may anchor a gap.
    first, stop = real.ends_s.searchsorted(edges_s[0], side="right"), real.starts_s.searchsorted(edges_s[-1])
    near = real.take(slice(max(int(first) - 1, 0), int(stop) + 1))
    rows, anchors, notes = near, np.arange(len(near.values)), list[str]()
    if spec.fill:
        rows, anchors, notes = _fill(near, spec.max_gap_hours, edges_s)

    starts_s, shares, row, firsts = _pieces(rows, edges_s)
    covered = (rows.starts_s[row] <= starts_s) & (starts_s < rows.ends_s[row])
    values = _by_step(np.add, np.where(covered, rows.values[row], np.nan) * shares, firsts)

    if required and (lacking := ~covered & (starts_s >= edges_s[calendar.first_step])).any():
        raise InputError(_lack(name, source, real, spec, int(starts_s[lacking.argmax()]), calendar))
    if known == "always":
        return Series(values, known), notes
    # A measurement exists once its interval has ended; a published value comes out with its first step.
    ready_s = (near.ends_s if is_measured(known) else near.starts_s + 1)[anchors]
    piece_needs = np.where(covered, -((calendar.origin_s - ready_s) // calendar.step_s)[row], 0)
    own = np.arange(1, calendar.steps + 1)
    needs = np.where(np.isnan(values), own, np.maximum(_by_step(np.maximum, piece_needs, firsts), own))
    return Series(values, known, None if (needs == own).all() else np.maximum.accumulate(needs)), notes


def _pieces(rows: Intervals, edges_s: IntArray) -> tuple[IntArray, Array | float, IntArray, IntArray | None]:
    """Cuts time at every edge of a step or a row, so that each piece has one step and at most one row.

    Returns each piece's start, its share of its step and the last row to start by then; and each step's
    first piece, or None if the pieces are the steps.
    """
    steps, step_s = len(edges_s) - 1, int(edges_s[1] - edges_s[0])
    since_s = rows.starts_s - edges_s[0]
    places = since_s // step_s
    if (places * step_s == since_s).all() and (rows.lengths_s // step_s * step_s == rows.lengths_s).all():
        started = np.bincount(places.clip(0, steps), minlength=steps)[:steps].cumsum()
        return edges_s[:-1], 1.0, np.maximum(started - 1, 0), None
    cuts_s = np.sort(
        np.concatenate([edges_s, rows.starts_s, rows.ends_s]).clip(edges_s[0], edges_s[-1]), kind="stable"
    )
    lengths_s = np.diff(cuts_s)
    starts_s, lengths_s = cuts_s[:-1][lengths_s > 0], lengths_s[lengths_s > 0]
    row = np.maximum(rows.starts_s.searchsorted(starts_s, side="right") - 1, 0)
    return starts_s, lengths_s / step_s, row, starts_s.searchsorted(edges_s[:-1])


def _by_step(join: np.ufunc, pieces: NDArray[Any], firsts: IntArray | None) -> NDArray[Any]:
    return pieces if firsts is None else join.reduceat(pieces, firsts)


def _fill(real: Intervals, max_gap_hours: float, edges_s: IntArray) -> tuple[Intervals, IntArray, list[str]]:
    """The rows with short gaps closed, and for each the latest real row that it draws on."""
    holes_s = np.append(real.starts_s[1:] - real.ends_s[:-1], 0)
    closed = (holes_s > 0) & (holes_s <= max_gap_hours * HOUR_S)
    closed &= (real.ends_s < edges_s[-1]) & (real.ends_s + holes_s > edges_s[0])
    rows = real.with_gaps(real.absent() * closed)
    line = np.interp(rows.starts_s + rows.lengths_s / 2, real.starts_s + real.lengths_s / 2, real.values)
    rows = Intervals(rows.starts_s, rows.lengths_s, np.where(np.isnan(rows.values), line, rows.values))
    gaps = [f"{duration_text(holes_s[i])} from {iso(real.ends_s[i])}" for i in np.flatnonzero(closed)[:5]]
    count = int(closed.sum())
    note = (
        f"Filled {count:,} gap{'s' * (count > 1)}, {holes_s[closed].sum() / HOUR_S:g} h in all: "
        f"{', '.join(gaps)}{f' and {count - 5:,} more' * (count > 5)}."
    )
    return rows, real.starts_s.searchsorted(rows.starts_s), [note] if count else []


def _lack(
    name: str, source: Source, real: Intervals, spec: SeriesSettings, at_s: int, calendar: Calendar
) -> str:
    what = f"series.{name}: {source.origin}"
    after = int(real.starts_s.searchsorted(at_s, side="right"))
    span = f"its values run from {iso(real.starts_s[0])} to {iso(real.ends_s[-1])}"
    if after == 0:
        return (
            f"{what} has no value for {iso(at_s)}, when the simulation starts; {span}. "
            "Set time.start later, add earlier data, or check the series' timezone."
        )
    if after == len(real.values):
        return (
            f"{what} has no value for {iso(at_s)}; {span}, and the simulation to "
            f"{calendar.stamp(calendar.steps)}. Set time.end earlier, add later data, "
            "or check the series' timezone."
        )
    from_s, to_s = real.ends_s[after - 1], real.starts_s[after]
    holes_s = real.starts_s[after:] - real.ends_s[after - 1 : -1]
    holes_s = holes_s[
        (holes_s > 0) & (real.ends_s[after - 1 : -1] < calendar.origin_s + calendar.steps * calendar.step_s)
    ]
    longest_hours = int(np.ceil(holes_s.max() / HOUR_S))
    mends = [] if spec.fill else ['fill = "linear"']
    if holes_s.max() > spec.max_gap_hours * HOUR_S:
        mends.append(f"max_gap_hours = {longest_hours}")
    more = f" It is the first of {len(holes_s):,} gaps." * (len(holes_s) > 1)
    return (
        f"{what} has a gap of {duration_text(to_s - from_s)}, from {iso(from_s)} to {iso(to_s)}.{more} "
        f"Add the missing values, or set {' and '.join(mends)}."
    )
