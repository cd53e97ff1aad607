"""Reads one series out of one table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from scenarios.readers.basics.cells import BadCell, Mask, first_true, fold, holds, listed, matches
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table, lines_of
from scenarios.readers.publishers.formats import GENERAL, Format
from scenarios.readers.tables.clock import find_clock, with_clock_columns
from scenarios.readers.tables.flags import read_flags, refuse_unread_flags, with_summer_time
from scenarios.readers.tables.periods import number_periods, periods_after, says_end
from scenarios.readers.tables.stacks import refuse_overlapping_stack, single_labels
from scenarios.readers.tables.time_columns import (
    TimeColumns,
    dates_only,
    has_year,
    is_numbered,
    read_stamps,
    time_columns,
)
from scenarios.readers.tables.unit import unit_of
from scenarios.readers.tables.wide import lengthen
from scenarios.readers.times.intervals import DAY_S, HOUR_S, Intervals, widen_hourly
from scenarios.readers.times.stamps import Timestamps
from scenarios.readers.times.timing import StampRules, check_years, place_stamps, repeats, to_intervals
from scenarios.readers.times.typical import on_year
from scenarios.readers.values.numbers import MISSING, NUMBER, Numbers, parse_numbers
from sim.basics.arrays import Array
from sim.basics.errors import InputError


@dataclass(frozen=True)
class TableSeries:
    """What one table holds of a series, in the file's own unit."""

    source: str
    column: str
    rows: Intervals
    unit: str | None
    labels: dict[str, str]  # which of a stack's series this is
    notes: list[str]


@dataclass(frozen=True)
class _RowTimes:
    """Each row's stamp, with all that is needed to place it in UTC."""

    stamps: Timestamps
    rules: StampRules
    real: Mask  # false for padding, and for a 29 February that the chosen year lacks
    notes: list[str]


def find_column(table: Table, format: Format, name: str) -> str | None:
    """The spelling under which the table has this column."""
    return next((spelling for spelling in format.spellings(name) if table.find(spelling)), None)


def read_column(table: Table, format: Format, options: ReadOptions, default_zone: str | None) -> TableSeries:
    """Reads the column that `options` choose as values on intervals in UTC."""
    is_daily = len(table.names) > 23 and all(dates_only(table.columns[i]) for i in table.dated[:1])
    if is_daily and not (options.column and table.find(options.column)):
        table, lengthened = lengthen(table)
        if lengthened:
            format = replace(format, values="|".join(map(re.escape, lengthened)))
    with lines_of(table):
        return _read(table, format, options, default_zone)


def _read(table: Table, format: Format, options: ReadOptions, default_zone: str | None) -> TableSeries:
    labels = single_labels(table, format)
    if format.refine:
        format = format.refine(format, table)
    times = with_clock_columns(table, time_columns(table, format, options), options)
    column = _value_column(table, format, options, times)
    name = table.names[column]
    numbers = _numbers(table, format, options, times, column)
    unit = unit_of(table, format, column, numbers.unit)
    row_times = _row_times(table, format, options, times, column, numbers.values, default_zone)
    rows, interval_notes = _intervals(table, format, times, column, numbers.values, row_times)
    widened = widen_hourly(rows)

    notes = [] if format.name == GENERAL.name else [f"Recognized as an export of {format.name}."]
    notes += row_times.notes
    if len(widened.values) < len(rows.values):
        notes.append("Values that stand alone in the first row of their hour were read as hourly.")
    if "situation" in map(fold, table.names) and name.lower().startswith("total imbalance"):
        notes.append("This volume has no sign; its direction is in the column 'Situation'.")
    notes += table.notes + row_times.stamps.notes + numbers.notes + interval_notes
    return TableSeries(table.source, name, widened, unit, labels, notes)


def _intervals(
    table: Table, format: Format, times: TimeColumns, column: int, values: Array, row_times: _RowTimes
) -> tuple[Intervals, list[str]]:
    """Puts the real rows on intervals in UTC, unless another column casts doubt on that. Also gives notes."""
    stamps = row_times.stamps
    rules = row_times.rules
    real = row_times.real
    if not real.all():
        table = table.select(real)
        stamps = stamps.take(real)
        values = values[real]
        if rules.flags is not None:
            rules = replace(rules, flags=rules.flags[real])

    with lines_of(table):
        placed = place_stamps(stamps, rules)
        numbered = is_numbered(table, times)
        coarse = (numbered and times.part is None) or not stamps.times_s.any()
        refuse_overlapping_stack(table, format, repeats(placed), times.all | {column}, coarse)
        rows, notes = to_intervals(stamps, placed, values, rules)
        if not format.zone and (numbered or not stamps.has_offset.all()):
            others = [i for i in range(len(table.names)) if i not in (*times.date, times.hour, column)]
            refuse_unread_flags(table, others, stamps, placed, values, rules)
    return rows, notes


def _row_times(
    table: Table,
    format: Format,
    options: ReadOptions,
    times: TimeColumns,
    column: int,
    values: Array,
    default_zone: str | None,
) -> _RowTimes:
    """Reads each row's date and time of day, and finds out which clock they are on and what they mark."""
    assert not isinstance(options.year, list)
    stamps, real = on_year(read_stamps(table, times, format, options), options.year, has_year(table, times))
    check_years(stamps)
    numbered = is_numbered(table, times)
    has_time_of_day = stamps.times_s.any()
    if numbered and options.timezone and not has_time_of_day and not stamps.tags:
        stamps = stamps.without_offsets()  # a date written as 00:00Z
    stamps, clock = find_clock(table, format, stamps, times, options, default_zone)
    notes = clock.notes
    rules = StampRules(
        clock.zone,
        spring_row=format.spring_row or bool(options.skipped_hour),
        repeated_hour=options.repeated_hour,
        flags=None if times.flag is None else read_flags(table, times.flag),
    )
    if times.hour is None or not numbered:
        stamps = _late_midnights(stamps)
        ends = _marks_ends(stamps, times.heading(table), table.names[column], format, options)
        rules = replace(rules, ends=ends)
        if ends and not options.stamps:
            notes.append("Each stamp was read as the end of its interval.")
    elif has_time_of_day:
        stamps = periods_after(stamps, table.columns[times.hour], says_end(times.heading(table)), options)
    else:
        parts = None if times.part is None else table.columns[times.part]
        stamps, not_padding = number_periods(
            stamps, table.columns[times.hour], parts, table.names[times.hour], values, rules, options
        )
        real &= not_padding
    if times.flag is not None and not format.zone:
        stamps = with_summer_time(stamps, clock.zone, table, times.flag)
    if format.whole_hours:
        stamps = replace(stamps, times_s=stamps.times_s // HOUR_S * HOUR_S)
    return _RowTimes(stamps, rules, real, notes)


def _numbers(table: Table, format: Format, options: ReadOptions, times: TimeColumns, column: int) -> Numbers:
    """Reads a column's numbers. The publisher's decimal mark counts only where the file leaves it open."""
    cells = table.columns[column]
    usual = format.decimal
    if table.point_is_decimal and not holds(cells, ","):
        usual = "."
    elif usual and not holds(cells, usual) and not format.thousands:
        usual = None
    others = [cells for i, cells in enumerate(table.columns) if i not in times.all]
    return parse_numbers(cells, options.decimal, usual, others)


def _value_column(table: Table, format: Format, options: ReadOptions, times: TimeColumns) -> int:
    """The column that the user names, or else the only one that holds numbers."""
    if options.column:
        column = table.index(find_column(table, format, options.column) or options.column)
        if column in times.date:
            raise InputError(
                f"{table.source}: '{table.names[column]}' holds the stamps. Name a column of values."
            )
        return column
    filters = {i for key in options.where for i in table.find(key)}
    spare = [i for i in range(len(table.names)) if i not in times.all | filters]
    spare = [
        i for i in spare if re.fullmatch(format.values or ".*", table.names[i], re.IGNORECASE | re.DOTALL)
    ]
    choices = [i for i in spare if matches(table.columns[i], NUMBER).any()]
    choices = choices or [i for i in spare if matches(table.columns[i], MISSING).all()] or spare
    if len(choices) == 1:
        return choices[0]
    if not choices:
        raise InputError(f"{table.source} has no column of values beside its stamps. Check its separators.")
    if len(choices) > 22 and table.names[choices[-1]].startswith("column "):
        raise InputError(
            f"{table.source} has {len(choices)} columns of values and no header. Add one; if the columns are "
            "the intervals of a day, number them from 1."
        )
    raise InputError(
        f"{table.source} has several columns of values. Set {setting('column')} to one of "
        f"{listed([table.title(i) for i in choices])}."
    )


def _late_midnights(stamps: Timestamps) -> Timestamps:
    """Reads 00:00 as 24:00 where each date's rows run from 01:00 to 00:00."""
    midnights = np.flatnonzero(stamps.times_s == 0)
    if not midnights.size or midnights[0] == 0:
        return stamps
    before = midnights - 1
    on_same_date = stamps.days_s[midnights] == stamps.days_s[before]
    after_last_hour = stamps.times_s[before] >= DAY_S - HOUR_S
    if not (on_same_date & after_last_hour).all():
        return stamps
    late = replace(stamps, times_s=np.where(stamps.times_s == 0, DAY_S, stamps.times_s))
    moves_s = np.diff(late.wall_s)
    in_order = (moves_s >= -HOUR_S).all() and (moves_s > 0).mean() > 0.9  # autumn steps back an hour
    return late if in_order else stamps


def _marks_ends(stamps: Timestamps, heading: str, column: str, format: Format, options: ReadOptions) -> bool:
    """Whether the stamps mark the ends of their intervals, rather than the starts."""
    if options.stamps:
        return options.stamps == "end"
    if format.ends:
        return bool(re.fullmatch(format.ends, column, re.IGNORECASE))
    if stamps.lengths_s.any():
        return False
    late = stamps.times_s == DAY_S
    if not late.any():
        return says_end(heading)
    # Days that run to 24:00 and lack 00:00 are stamped at the end, unless the file opens with 24:00.
    if (stamps.times_s == 0).any() or late[stamps.wall_s.argmin()]:
        raise BadCell(
            first_true(late),
            f"24:00 suggests that stamps mark ends, but the file opens at midnight or also has 00:00. "
            f"Set {setting('stamps', 'start', 'end')}.",
        )
    return True
