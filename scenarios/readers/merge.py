"""Joins what several files hold of one series."""

import numpy as np

from scenarios.readers.basics.cells import Mask, first_true, fold
from scenarios.readers.basics.options import setting
from scenarios.readers.column import TableSeries
from scenarios.readers.times.intervals import Intervals, duration_text
from scenarios.readers.times.timing import differ
from sim.basics.arrays import IntArray
from sim.basics.errors import InputError
from sim.time.calendar import iso


def merge(parts: list[TableSeries]) -> Intervals:
    """Joins the pieces of a series in order of time. They may overlap where they agree or one is empty."""
    if len(parts) == 1:
        return parts[0].rows
    _refuse_mixture(parts)
    rows = Intervals.joined([part.rows for part in parts])
    owners = np.repeat(np.arange(len(parts)), [len(part.rows.values) for part in parts])
    order = np.lexsort((-rows.lengths_s, rows.starts_s))
    empty = np.isnan(rows.values[order])

    valued = rows.take(order[~empty])
    _refuse_disagreement(valued, owners[order[~empty]], parts)
    valued = _without_covered(valued)

    blank = _without_covered(rows.take(order[empty]))
    ended_before = valued.ends_s.searchsorted(blank.starts_s, "right")
    started_before_its_end = valued.starts_s.searchsorted(blank.ends_s)
    blank = blank.take(ended_before == started_before_its_end)  # those that no value overlaps

    both = Intervals.joined([valued, blank])
    return both.take(np.argsort(both.starts_s))


def _refuse_disagreement(rows: Intervals, owners: IntArray, parts: list[TableSeries]) -> None:
    """Refuses a row that starts within an earlier one, unless it has the same value and ends within it."""
    uncovered = _uncovered(rows)
    cover = np.maximum.accumulate(np.where(uncovered, np.arange(len(uncovered)), 0))
    contradicts = differ(rows.values, rows.values[cover]) | (rows.ends_s > rows.ends_s[cover])
    clashes = ~uncovered & contradicts
    if not clashes.any():
        return

    def described(row: int) -> str:
        source = parts[owners[row]].source
        return f"{rows.values[row]:.10g} for {duration_text(rows.lengths_s[row])} in {source}"

    later = first_true(clashes)
    raise InputError(
        f"{iso(rows.starts_s[later])} has two values: {described(cover[later])}, and {described(later)}. "
        "Leave out one of these files."
    )


def _without_covered(rows: Intervals) -> Intervals:
    return rows.take(_uncovered(rows))


def _uncovered(rows: Intervals) -> Mask:
    """Which rows start after all earlier ones have ended."""
    uncovered = np.ones(len(rows.values), dtype=bool)
    uncovered[1:] = rows.starts_s[1:] >= np.maximum.accumulate(rows.ends_s)[:-1]
    return uncovered


def _refuse_mixture(parts: list[TableSeries]) -> None:
    """Refuses pieces that differ in their unit, or in a label such as the price area."""
    first_seen: dict[str, tuple[str, str]] = {}
    for part in parts:
        facts = dict(part.labels)
        if part.unit:
            facts["The unit"] = part.unit
        for key, value in facts.items():
            source, earlier = first_seen.setdefault(key, (part.source, value))
            if fold(earlier.split("|")[-1]) != fold(value.split("|")[-1]):  # `BZN|DK1` is `DK1`
                mend = f"Choose one with {setting('where')}" if key in part.labels else "Give both one unit"
                raise InputError(f"{key} is '{earlier}' in {source} but '{value}' in {part.source}. {mend}.")
