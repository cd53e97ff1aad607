"""Columns that mark summer time, or the hour that autumn repeats."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, tzinfo

import numpy as np

from scenarios.readers.basics.cells import BadCell, Cells, Mask, distinct, fold, words_of
from scenarios.readers.basics.options import setting
from scenarios.readers.basics.table import Table
from scenarios.readers.basics.zones import season_offsets_s
from scenarios.readers.times.intervals import DAY_S, HOUR_S, unevenness
from scenarios.readers.times.stamps import Labels
from scenarios.readers.times.timing import Timing, differ
from scenarios.readers.times.wall_clock import Placed, place, wall_of_s
from sim.basics.arrays import Array, IntArray

_SUMMER = r"summer|daylight|repeat|sommer|sommar|zomer|verano|verao|dete$|legale|kesaaika|letni"
_DST = r"(?<![a-z])(?:is)?dst|dst(?![a-z])"  # but not `GridStatus`
_YES = "1 y yes true t j ja si sim oui s x d wahr vrai verdadero vero waar sand sant tak kylla"
_NO = "0 n no false f nein nee nej nei non nao nie ei falsch faux falso w winter standard std normal"


def flag_columns(table: Table, spare: list[int]) -> list[int]:
    """Those that are named so, and hold at most two words."""
    return [
        i
        for i in spare
        if _speaks_of_summer(table.names[i])
        and len(texts := distinct(table.columns[i])[0]) <= 2
        and any(texts)
        and all(text.isalpha() or text in ("", "0", "1") for text in texts)
    ]


def _speaks_of_summer(text: str) -> bool:
    return bool(re.search(_SUMMER, fold(text)) or re.search(_DST, words_of(text)))


def _marks_repeat(name: str) -> bool:
    """ERCOT's DSTFlag is set in the repeated hour alone."""
    return re.search("repeat|^dstflag$", fold(name)) is not None


def _marked(cells: Cells) -> Mask | None:
    """Where the flag is set, or None if its words do not say. Of two words, one that is known is enough."""
    texts, codes = distinct(cells)
    yes = [fold(text) in _YES.split() or _speaks_of_summer(text) for text in texts]
    no = [not text or fold(text) in _NO.split() for text in texts]
    if sum(yes) == 1:
        return np.asarray(np.array(yes)[codes])
    if sum(no) == 1 or (all(no) and "" in texts):
        return np.asarray(~np.array(no)[codes])
    return None


def read_flags(table: Table, column: int) -> IntArray:
    """0 for what the first pass of the repeated hour has, as far as the column's name and words tell."""
    if (marked := _marked(table.columns[column])) is None:
        return distinct(table.columns[column])[1]
    return (marked if _marks_repeat(table.names[column]) else ~marked).astype(np.int64)


def with_summer_time(labels: Labels, zone: tzinfo, table: Table, column: int) -> Labels:
    """Where a flag says summer in a zone that has none, or winter throughout, it wins over the zone."""
    name, cells = table.names[column], table.columns[column]
    if zone is UTC or _marks_repeat(name) or not np.isnan(labels.offsets_s).all():
        return labels
    is_fixed = zone.utcoffset(None) is not None
    if (is_summer := _marked(cells)) is None:
        if is_fixed and len(texts := distinct(cells)[0]) == 1:
            raise BadCell(
                0,
                f"'{texts[0][:80]}' in the column '{name}' may mean summer time or not. Write 1 for summer "
                "and 0 for winter, or rename the column.",
            )
        return labels
    if not is_fixed and (is_summer.any() or fold(name) == "dst"):
        return labels  # a bare DST may mark only the repeated hour
    offsets_s = next(iter(season_offsets_s(zone).values())) + HOUR_S * is_summer
    by_zone_s, by_flag_s = place(labels.wall_s, zone).utc_s, labels.wall_s - offsets_s
    if (by_zone_s == by_flag_s).all() or unevenness(by_flag_s) > unevenness(by_zone_s):
        return labels
    notes = [*labels.notes, f"Summer time was taken from the column '{name}', not from {zone}."]
    return replace(labels, offsets_s=offsets_s.astype(np.float64), notes=notes)


def refuse_unread_flags(
    table: Table, columns: Iterable[int], labels: Labels, placed: Placed, values: Array, timing: Timing
) -> None:
    """Whatever its name, a column that behaves as a flag must not contradict how the rows were placed."""
    if timing.zone is UTC:
        return
    rows = np.flatnonzero(~placed.skipped)
    utc_s = placed.utc_s - timing.ends  # a flag speaks of the interval, not of the instant that ends it
    rows = rows[np.argsort(utc_s[rows], kind="stable")]
    if timing.zone.utcoffset(None) is not None:
        if np.isnan(labels.offsets_s).all():
            _refuse_skipped_hour(table, columns, rows, utc_s[rows], timing.zone)
    elif not timing.repeated_hour and timing.flags is None:
        _refuse_swapped_hours(table, columns, rows, utc_s[rows], values[rows], timing.zone)


def _two_valued(table: Table, columns: Iterable[int], rows: IntArray) -> Iterator[tuple[str, IntArray]]:
    for i in columns:
        if len(table.columns[i][:100].unique()) <= 2:  # rules most columns out at once
            texts, codes = distinct(table.columns[i])
            if len(texts) == 2:
                yield table.names[i], codes[rows]


def _refuse_skipped_hour(
    table: Table, columns: Iterable[int], rows: IntArray, utc_s: IntArray, zone: tzinfo
) -> None:
    """On a clock without summer time, the stamps leave out an hour of a spring night as a column turns."""
    wall_s, steps_s = wall_of_s(utc_s[1:], zone), np.diff(utc_s)
    months = wall_s.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) % 12 + 1
    jumps = np.isin(months, (3, 4, 9, 10)) & (wall_s % DAY_S <= 4 * HOUR_S)
    if not jumps.any() or not (jumps := jumps & (steps_s == np.median(steps_s) + HOUR_S)).any():
        return
    for name, codes in _two_valued(table, columns, rows):
        turns = np.diff(codes) != 0
        if (both := turns & jumps).any() and turns.sum() <= 2 * both.sum() + 1:
            raise BadCell(
                int(rows[both.argmax() + 1]),
                f"the stamps skip an hour just as the column '{name}' changes, so they seem to follow "
                f"summer time, which {zone} does not. If that column marks it, name it is_dst, with 1 for "
                "summer and 0 for winter. If not, delete the column.",
            )


def _refuse_swapped_hours(
    table: Table, columns: Iterable[int], rows: IntArray, utc_s: IntArray, values: Array, zone: tzinfo
) -> None:
    """In some column, the repeated hour's second pass looks like the rest of summer, not its first."""
    wall_s = wall_of_s(utc_s, zone)
    offsets_s, order = wall_s - utc_s, np.argsort(wall_s, kind="stable")
    same = np.flatnonzero((np.diff(wall_s[order]) == 0) & (np.diff(utc_s[order]) > 0))
    first, second = order[same], order[same + 1]
    if not (matters := differ(values[first], values[second])).any():
        return
    is_summer = offsets_s == offsets_s[first[0]]
    is_summer[first] = False
    for name, codes in _two_valued(table, columns, rows):
        usual = np.unique(codes[is_summer])
        if len(usual) != 1 or (codes[first] == codes[second]).any():
            continue
        if (swapped := matters & (codes[first] != usual[0])).any():
            raise BadCell(
                int(rows[first[swapped.argmax()]]),
                f"the column '{name}' seems to mark this row as the second pass of the hour that autumn "
                "repeats, but by the order of the rows it is the first. Name that column is_dst if it marks "
                f"summer time, or set {setting('repeated_hour', 'summer_first', 'winter_first')}.",
            )
