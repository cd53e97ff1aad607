"""One series out of one table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from scenarios.readers.basics.cells import BadCell, Mask, fold, holds, listed, matches
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table, lines_of
from scenarios.readers.publishers.formats import GENERAL, Format
from scenarios.readers.tables.clock import find_clock, with_clock_columns
from scenarios.readers.tables.flags import read_flags, refuse_unread_flags, with_summer_time
from scenarios.readers.tables.labels import (
    TimeColumns,
    dates_only,
    has_year,
    is_numbered,
    read_labels,
    time_columns,
)
from scenarios.readers.tables.periods import number_periods, periods_after, says_end
from scenarios.readers.tables.stacks import refuse_overlapping_stack, single_labels
from scenarios.readers.tables.unit import unit_of
from scenarios.readers.tables.wide import lengthen
from scenarios.readers.times.intervals import DAY_S, HOUR_S, Intervals, widen_hourly
from scenarios.readers.times.stamps import Labels
from scenarios.readers.times.timing import Timing, check_years, place_labels, repeats, to_intervals
from scenarios.readers.times.typical import on_year
from scenarios.readers.values.numbers import MISSING, NUMBER, Numbers, parse_numbers
from sim.basics.arrays import Array
from sim.basics.errors import InputError


@dataclass(frozen=True)
class Part:
    source: str
    column: str
    rows: Intervals
    unit: str | None
    labels: dict[str, str]  # which of a stack's series this is
    notes: list[str]


def find_column(table: Table, format: Format, name: str) -> str | None:
    """The spelling under which the table has this column."""
    return next((spelling for spelling in format.spellings(name) if table.find(spelling)), None)


def read_column(table: Table, format: Format, options: ReadOptions, default_zone: str | None) -> Part:
    is_daily = len(table.names) > 23 and all(dates_only(table.columns[i]) for i in table.dated[:1])
    if is_daily and not (options.column and table.find(options.column)):
        table, lengthened = lengthen(table)
        format = replace(format, values="|".join(map(re.escape, lengthened))) if lengthened else format
    with lines_of(table):
        return _read(table, format, options, default_zone)


def _read(table: Table, format: Format, options: ReadOptions, default_zone: str | None) -> Part:
    chosen = single_labels(table, format)
    format = format.refine(format, table) if format.refine else format
    notes = [] if format.name == GENERAL.name else [f"Recognized as an export of {format.name}."]
    times = with_clock_columns(table, time_columns(table, format, options), options)
    column = _value_column(table, format, options, times)
    name = table.names[column]
    numbers = _numbers(table, format, options, times, column)
    unit = unit_of(table, format, column, numbers.unit)

    labels, timing, real, said = _stamps(table, format, options, times, column, numbers.values, default_zone)
    values = numbers.values[real]
    if not real.all():
        table, labels = table.select(real), labels.take(real)
        timing = replace(timing, flags=None if timing.flags is None else timing.flags[real])

    with lines_of(table):
        placed = place_labels(labels, timing)
        coarse = (is_numbered(table, times) and times.part is None) or not labels.times_s.any()
        refuse_overlapping_stack(table, format, repeats(placed), times.all | {column}, coarse)
        rows, timing_notes = to_intervals(labels, placed, values, timing)
        if not format.zone and (is_numbered(table, times) or np.isnan(labels.offsets_s).any()):
            others = [i for i in range(len(table.names)) if i not in (*times.date, times.hour, column)]
            refuse_unread_flags(table, others, labels, placed, values, timing)
    widened = widen_hourly(rows)
    if len(widened.values) < len(rows.values):
        said.append("Values that stand alone in the first row of their hour were read as hourly.")
    if "situation" in map(fold, table.names) and name.lower().startswith("total imbalance"):
        said.append("This volume has no sign; its direction is in the column 'Situation'.")
    notes += said + table.notes + labels.notes + numbers.notes + timing_notes
    return Part(table.source, name, widened, unit, chosen, notes)


def _stamps(
    table: Table,
    format: Format,
    options: ReadOptions,
    times: TimeColumns,
    column: int,
    values: Array,
    default_zone: str | None,
) -> tuple[Labels, Timing, Mask, list[str]]:
    """The rows' stamps, how to take them, which rows stand for a real time, and notes."""
    assert not isinstance(options.year, list)
    labels, real = on_year(read_labels(table, times, format, options), options.year, has_year(table, times))
    check_years(labels)
    if is_numbered(table, times) and options.timezone and not labels.times_s.any() and not labels.tags:
        labels = replace(labels, offsets_s=np.full(len(real), np.nan))  # a date written as 00:00Z
    labels, zone, notes = find_clock(table, format, labels, times, options, default_zone)
    flags = None if times.flag is None else read_flags(table, times.flag)
    timing = Timing(
        zone, False, format.spring_row or bool(options.skipped_hour), options.repeated_hour, flags
    )
    if times.hour is not None and is_numbered(table, times):
        cells, name = table.columns[times.hour], table.names[times.hour]
        parts = None if times.part is None else table.columns[times.part]
        if labels.times_s.any():
            labels = periods_after(labels, cells, says_end(times.heading(table)), options)
        else:
            labels, held = number_periods(labels, cells, parts, name, values, timing, options)
            real &= held
    else:
        labels = _late_midnights(labels)
        ends = _marks_ends(labels, times.heading(table), table.names[column], format, options)
        timing = replace(timing, ends=ends)
        notes += ["Each stamp was read as the end of its interval."] * (ends and not options.stamps)
    if times.flag is not None and not format.zone:
        labels = with_summer_time(labels, zone, table, times.flag)
    if format.whole_hours:
        labels = replace(labels, times_s=labels.times_s // HOUR_S * HOUR_S)
    return labels, timing, real, notes


def _numbers(table: Table, format: Format, options: ReadOptions, times: TimeColumns, column: int) -> Numbers:
    """A publisher's habit counts only where the kind of file and the marks in it leave the matter open."""
    cells, usual = table.columns[column], format.decimal
    if table.point_is_decimal and not holds(cells, ","):
        usual = "."
    elif usual and not holds(cells, usual) and not format.thousands:
        usual = None
    others = [cells for i, cells in enumerate(table.columns) if i not in times.all]
    return parse_numbers(cells, options.decimal, usual, others)


def _value_column(table: Table, format: Format, options: ReadOptions, times: TimeColumns) -> int:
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


def _late_midnights(labels: Labels) -> Labels:
    """Where each date's rows run from 01:00 to 00:00, that 00:00 is its 24:00."""
    midnights = np.flatnonzero(labels.times_s == 0)
    if (
        not midnights.size
        or midnights[0] == 0
        or (labels.days_s[midnights] != labels.days_s[midnights - 1]).any()
    ):
        return labels
    late = replace(labels, times_s=np.where(labels.times_s == 0, DAY_S, labels.times_s))
    in_order = (np.diff(late.wall_s) >= -HOUR_S).all() and (np.diff(late.wall_s) > 0).mean() > 0.9
    return late if in_order and (labels.times_s[midnights - 1] >= DAY_S - HOUR_S).all() else labels


def _marks_ends(labels: Labels, heading: str, column: str, format: Format, options: ReadOptions) -> bool:
    if options.stamps:
        return options.stamps == "end"
    if format.ends:
        return bool(re.fullmatch(format.ends, column, re.IGNORECASE))
    if labels.lengths_s.any():
        return False
    late = labels.times_s == DAY_S
    if not late.any():
        return says_end(heading)
    # Days that run to 24:00 and lack 00:00 are stamped at the end, unless the file opens with 24:00.
    if (labels.times_s == 0).any() or late[labels.wall_s.argmin()]:
        raise BadCell(
            int(late.argmax()),
            f"24:00 suggests that stamps mark ends, but the file opens at midnight or also has 00:00. "
            f"Set {setting('stamps', 'start', 'end')}.",
        )
    return True
