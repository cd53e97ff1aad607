"""Joins what several files hold of one series."""

import numpy as np

from scenarios.readers.basics.cells import Mask, fold
from scenarios.readers.basics.options import setting
from scenarios.readers.column import Part
from scenarios.readers.times.intervals import Intervals, duration_text
from scenarios.readers.times.timing import differ
from sim.basics.arrays import IntArray
from sim.basics.errors import InputError
from sim.time.calendar import iso


def merge(parts: list[Part]) -> Intervals:
    """Files may overlap where they agree, or where one is empty."""
    if len(parts) == 1:
        return parts[0].rows
    _refuse_mixture(parts)
    rows = Intervals(
        np.concatenate([part.rows.starts_s for part in parts]),
        np.concatenate([part.rows.lengths_s for part in parts]),
        np.concatenate([part.rows.values for part in parts]),
    )
    owners = np.repeat(np.arange(len(parts)), [len(part.rows.values) for part in parts])
    order = np.lexsort((-rows.lengths_s, rows.starts_s))
    empty = np.isnan(rows.values[order])
    valued, blank = rows.take(order[~empty]), rows.take(order[empty])
    owners = owners[order[~empty]]

    # Each row is compared with the earlier one that reaches furthest, and dropped if it lies inside that.
    kept, cover = _uncovered(valued)
    clash = ~kept & (differ(valued.values, valued.values[cover]) | (valued.ends_s > valued.ends_s[cover]))
    if clash.any():
        said = [
            f"{valued.values[i]:.10g} for {duration_text(valued.lengths_s[i])} in {parts[owners[i]].source}"
            for i in (cover[clash.argmax()], clash.argmax())
        ]
        raise InputError(
            f"{iso(valued.starts_s[clash.argmax()])} has two values: {said[0]}, and {said[1]}. "
            "Leave out one of these files."
        )
    valued, blank = valued.take(kept), blank.take(_uncovered(blank)[0])
    blank = blank.take(
        valued.ends_s.searchsorted(blank.starts_s, "right") == valued.starts_s.searchsorted(blank.ends_s)
    )
    starts_s = np.append(valued.starts_s, blank.starts_s)
    both = Intervals(
        starts_s, np.append(valued.lengths_s, blank.lengths_s), np.append(valued.values, blank.values)
    )
    return both.take(np.argsort(starts_s))


def _uncovered(rows: Intervals) -> tuple[Mask, IntArray]:
    """Which rows start after all earlier ones have ended, and for the others the row that covers them."""
    kept = np.ones(len(rows.values), dtype=bool)
    kept[1:] = rows.starts_s[1:] >= np.maximum.accumulate(rows.ends_s)[:-1]
    return kept, np.maximum.accumulate(np.where(kept, np.arange(len(kept)), 0))


def _refuse_mixture(parts: list[Part]) -> None:
    seen: dict[str, tuple[str, str]] = {}
    for part in parts:
        for key, value in (part.labels | ({"The unit": part.unit} if part.unit else {})).items():
            source, earlier = seen.setdefault(key, (part.source, value))
            if fold(earlier.split("|")[-1]) != fold(value.split("|")[-1]):
                mend = f"Choose one with {setting('where')}" if key in part.labels else "Give both one unit"
                raise InputError(f"{key} is '{earlier}' in {source} but '{value}' in {part.source}. {mend}.")
