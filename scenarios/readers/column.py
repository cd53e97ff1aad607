"""One series out of one table."""

import re
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np

from scenarios.readers.basics.cells import BadCell, distinct, fold, listed, matches
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table
from scenarios.readers.basics.zones import find_zone, hinted_zone, offset_s, stated_zone
from scenarios.readers.publishers.formats import GENERAL, Format, named
from scenarios.readers.tables.labels import (
    TimeColumns,
    dates_only,
    is_numbered,
    read_labels,
    says_end,
    time_columns,
)
from scenarios.readers.tables.periods import number_periods
from scenarios.readers.tables.stacks import refuse_overlapping_stack, single_labels
from scenarios.readers.times.intervals import DAY_S, HOUR_S, Intervals, widen_hourly
from scenarios.readers.times.stamps import Labels
from scenarios.readers.times.timing import Timing, check_years, place_labels, repeats, to_intervals
from scenarios.readers.values.numbers import MISSING, NUMBER, parse_numbers
from scenarios.readers.values.units import parse_unit, unit_in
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
    try:
        return _read(table, format, options, default_zone)
    except BadCell as error:
        raise InputError(f"{table.source}, line {table.lines[error.row]}: {error}") from None


def _read(table: Table, format: Format, options: ReadOptions, default_zone: str | None) -> Part:
    chosen = single_labels(table, format)
    format = format.refine(format, table) if format.refine else format
    notes = [] if format is GENERAL else [f"Recognized as an export of {format.name}."]
    times = time_columns(table, format, options)
    column = _value_column(table, format, options, times)
    name = table.names[column]

    labels = read_labels(table, times, format, options)
    check_years(labels)
    zone = _zone(labels, times.heading(table), format, options)
    if zone is None:
        zone = find_zone(default_zone or "UTC")
        if np.isnan(labels.offsets_s).any():
            notes.append(
                f"The stamps state no zone and were read as {zone}. If not so, set {setting('timezone')}."
            )
    elif options.timezone and zone != find_zone(options.timezone):
        notes.append(f"The file has its own clock, {zone}, so the timezone setting was not used.")
    if len(labels.tags) == 1 and hinted_zone(labels.tags[0]):
        labels = replace(labels, offsets_s=np.full(len(table.lines), np.nan))

    if times.hour is not None and is_numbered(table, times):
        labels = number_periods(labels, table.columns[times.hour], table.names[times.hour], zone, options)
        ends = False
    else:
        labels = _late_midnights(labels)
        ends = _marks_ends(labels, times.heading(table), name, format, options)
    if format.whole_hours:
        labels = replace(labels, times_s=labels.times_s // HOUR_S * HOUR_S)
    notes += ["Each stamp was read as the end of its interval."] * (ends and not options.stamps)
    timing = Timing(zone, ends, format.spring_row, options.repeated_hour)
    placed = place_labels(labels, timing)
    refuse_overlapping_stack(table, format, repeats(placed), times.all | {column})

    others = [cells for i, cells in enumerate(table.columns) if i not in times.all]
    in_points = table.point_is_decimal and not matches(table.columns[column], ".*,.*").any()
    usual = format.decimal or ("." if in_points else None)
    numbers = parse_numbers(table.columns[column], options.decimal, usual, others)
    rows, timing_notes = to_intervals(labels, placed, numbers.values, timing)
    widened = widen_hourly(rows)
    if len(widened.values) < len(rows.values):
        notes.append("Values that stand alone in the first row of their hour were read as hourly.")
    if "situation" in map(fold, table.names) and name.lower().startswith("total imbalance"):
        notes.append("This volume has no sign; its direction is in the column 'Situation'.")
    notes += table.notes + labels.notes + numbers.notes + timing_notes
    return Part(table.source, name, widened, _unit(table, format, column, numbers.unit), chosen, notes)


def _value_column(table: Table, format: Format, options: ReadOptions, times: TimeColumns) -> int:
    _refuse_hours_across(table, times)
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
    raise InputError(
        f"{table.source} has several columns of values. Set {setting('column')} to one of "
        f"{listed([table.title(i) for i in choices])}."
    )


def _refuse_hours_across(table: Table, times: TimeColumns) -> None:
    hours = named(table, r"(?:h|he|hour|hora)? ?\d\d?(?::00.*)?[ab]?")
    if len(hours) in (24, 25) and times.hour is None and dates_only(table.columns[times.date[0]]):
        raise InputError(f"{table.source} has a column for each hour. Rearrange it to a row for each hour.")


def _zone(labels: Labels, heading: str, format: Format, options: ReadOptions) -> tzinfo | None:
    """The clock of stamps without an offset: the file's own, else the user's, else the one hinted at."""
    tags = [tag for tag in labels.tags if tag and offset_s(tag) is None]
    usual = None if format.common and options.timezone else format.zone
    if own := stated_zone(heading) or stated_zone(" ".join(tags)) or usual:
        return own
    if options.timezone:
        return find_zone(options.timezone)
    if tags:
        raise BadCell(0, f"the zone '{tags[0]}' is not known. Set {setting('timezone')}.")
    hinted = hinted_zone(" ".join([heading, *labels.tags]))
    if not hinted and format.spring_row and np.isnan(labels.offsets_s).any() and "(" in heading:
        raise BadCell(0, f"the zone in '{heading.strip()}' is not known. Set {setting('timezone')}.")
    return hinted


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


def _unit(table: Table, format: Format, column: int, in_cells: str | None) -> str | None:
    name, below = table.names[column], table.units[column]
    unit = parse_unit(format.unit(name) or "") or unit_in(name) or parse_unit(below) or unit_in(below)
    unit = unit or parse_unit(in_cells or "")
    for i, title in enumerate(table.names):
        if not unit and fold(title) in ("unit", "units", "einheit", "unidad", "enhed", "currency"):
            stated = [text for text in distinct(table.columns[i])[0] if text]
            if len(stated) > 1:
                raise InputError(
                    f"{table.source} mixes the units {listed(stated)}. Choose one with {setting('where')}."
                )
            if stated and (fold(title) != "currency" or re.search("pri[cs]|pre[ic]|value", name, re.I)):
                unit = parse_unit(stated[0])
    return unit.name if unit else None
