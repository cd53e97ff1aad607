"""Which columns of a table tell the time, and the stamp that they make together."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.readers.basics.cells import BadCell, Cells, distinct, filled, fold, listed, matches
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table
from scenarios.readers.basics.zones import zone_in
from scenarios.readers.publishers.formats import Format, named
from scenarios.readers.tables.layout import HOUR_NAME
from scenarios.readers.tables.periods import NUMBERED, counts_the_day, numbers_of, says_end
from scenarios.readers.times.dates import LEAP_YEAR
from scenarios.readers.times.stamps import TIME_OF_DAY, Labels, lacks_year, parse_stamps, with_leap_year
from sim.basics.errors import InputError

_TIME_NAME = re.compile(
    r"(?:unix|utc|local|delivery)?"
    r"(?:time|date|dat[aou]m?|day|ts|t|epoch|unix|fecha|zeit|tid|tarih|index|column1|indexlevel0|start)"
    r"(?:time|(?:time)?stamp|stempel|hora|punkt|seconds|s|ms)?(?:utc|local|s|ms)?"
)
_PARTS = (
    ("year", "yr", "yyyy", "jahr", "ano", "annee", "anno", "ar", "yil", "jaar", "vuosi", "rok"),
    ("month", "mo", "mm", "monat", "mes", "mois", "mese", "maned", "ay", "maand", "manad", "kuukausi"),
    ("day", "dy", "dd", "tag", "dia", "jour", "giorno", "dag", "gun", "paiva"),
)
_MINUTE = ("minute", "minutes", "min", "minuto")
_CLOCK = rf"\d{{1,2}}[:h]\d\d.*|\d{{1,2}} ?[ap]m|\d\d? ?- ?\d\d?|{TIME_OF_DAY} uhr"
_COUNT = rf"{NUMBERED}|\d{{4}}|\d\d?\.\d\d"
_PART_NAME = re.compile(r"interv|period|quart|cuart|viertel|kvart|kwart|kwadrans|vartti|halfhour|^q$|^qh$")


@dataclass(frozen=True)
class TimeColumns:
    date: list[int]  # one column, or year, month and day, or month and day
    hour: int | None = None
    minute: int | None = None
    end: int | None = None  # where each interval's end is written
    unused: tuple[int, ...] = ()  # other columns that tell the time
    part: int | None = None  # numbers the intervals within each hour
    zone: int | None = None
    flag: int | None = None  # marks summer time, or the repeated hour

    @property
    def all(self) -> set[int]:
        return {
            *self.date,
            *self.unused,
            *(i for i in (self.hour, self.minute, self.end, self.part) if i is not None),
        }

    def heading(self, table: Table) -> str:
        chosen = self.date + ([] if self.hour is None else [self.hour])
        return " ".join(f"{table.names[i]} {table.units[i]}" for i in chosen)


def time_columns(table: Table, format: Format, options: ReadOptions) -> TimeColumns:
    folded = [fold(name) for name in table.names]
    date = _date_columns(table, format, options, folded)
    dates, firsts = table.columns[date[-1]], [column[0].as_py() for column in table.columns]
    values = table.find(options.column) if options.column else named(table, format.values or "")
    taken = {*date, *table.dated, *(values if len(values) == 1 else [])}
    spare = [i for i in range(len(folded)) if i not in taken]
    clocks = [i for i in spare if re.fullmatch(_CLOCK, firsts[i], re.IGNORECASE)]
    clocks.sort(key=lambda i: says_end(table.names[i]))
    counts = [i for i in spare if HOUR_NAME.fullmatch(folded[i]) and re.fullmatch(_COUNT, firsts[i], re.I)]
    parts = [k for k in spare if any(folded[k] in words for words in (*_PARTS, _MINUTE))]
    ends = [i for i in table.dated if i not in date and says_end(table.names[i])]
    unused = (*table.dated, *clocks, *counts, *parts)
    stamped = TimeColumns(date, end=ends[0] if len(ends) == 1 else None, unused=unused)
    chosen = [table.index(options.period_column, "period_column")] if options.period_column else []
    if not (chosen or dates_only(dates)) or _steps_of_a_year(dates):
        return stamped

    numbered = [i for i in spare if i not in parts and re.fullmatch(NUMBERED, firsts[i], re.IGNORECASE)]
    has_values = len(values) == 1 or len(spare) - len(parts) > 1
    daily = _finest_count(table, numbered, counts, dates) if has_values and not clocks else []
    hours = clocks + daily + counts
    within = chosen or [i for i in numbered if _PART_NAME.search(folded[i])]
    part = next((i for i in within if {*hours} - {i} and numbers_of(table.columns[i]).max() <= 12), None)
    chosen = [i for i in chosen if not (hours and _counts_minutes(table.columns[i]))]
    if not (hours := [i for i in chosen + hours if i != part]):
        return stamped
    cells = table.columns[hours[0]]
    minutes = [i for i in numbered if i != hours[0] and _counts_minutes(table.columns[i])] * has_values
    minute = next((i for i in spare if (folded[i] in _MINUTE and i != part) or i in minutes), None)
    if hours[0] in daily + chosen and len(distinct(cells)[0]) > 25:
        minute = part = None  # periods are finer than hours already
    if minute is not None or (hours[0] in clocks and not matches(cells, r"\d\d?:00(?::00)?").all()):
        part = None
    end = next((i for i in hours[1:] if i in clocks and says_end(table.names[i])), None)
    return TimeColumns(date, hours[0], minute, end, unused, part)


def _counts_minutes(cells: Cells) -> bool:
    texts = {text.lstrip("0") or "0" for text in distinct(cells)[0]}
    return any(texts == set(map(str, range(0, 60, step))) for step in (5, 10, 15, 30))


def _finest_count(table: Table, numbered: list[int], named_so: list[int], dates: Cells) -> list[int]:
    """Whatever its name, a column that counts through each day holds periods."""
    reach = {i: counts_the_day(table.columns[i], dates) for i in numbered}
    found = sorted((i for i in reach if reach[i]), key=lambda i: (-(reach[i] // 23), i not in named_so))
    return found[:1]


def _steps_of_a_year(cells: Cells) -> int:
    """The step in seconds, if the column numbers all hours, half-hours or quarter-hours of a year."""
    for step_s in (3600, 1800, 900):
        if len(cells) * step_s in (365 * 86_400, 366 * 86_400) and (first := cells[0].as_py()) in ("0", "1"):
            return step_s if cells.to_pylist() == [str(int(first) + i) for i in range(len(cells))] else 0
    return 0


def has_year(table: Table, columns: TimeColumns) -> bool:
    cells = table.columns[columns.date[0]]
    return len(columns.date) != 2 and not lacks_year(cells) and not _steps_of_a_year(cells)


def dates_only(cells: Cells) -> bool:
    """Spreadsheets and pandas write a date as its midnight."""
    if re.search(r"[1-9]\d?:\d\d", "".join(cells[:3].to_pylist())):
        return False
    timed = r".*\d[t:_ ]\d{1,2}[:.]\d\d.*"
    return not (matches(cells, timed) & ~matches(cells, r".*\d[t ]0?0:00(?::00(?:\.0+)?)?")).any()


def _date_columns(table: Table, format: Format, options: ReadOptions, folded: list[str]) -> list[int]:
    if options.time_column:
        return [table.index(options.time_column, "time_column")]
    if format.time and (found := named(table, format.time)):
        return found[:1]
    if not table.dated:
        parts = [i for words in _PARTS for i, name in enumerate(folded) if name in words]
        if len(parts) == 3 or (len(parts) == 2 and not set(folded) & set(_PARTS[0])):
            return parts
        if found := [i for i, cells in enumerate(table.columns) if _steps_of_a_year(cells)]:
            return found[:1]
        if found := [i for i, name in enumerate(folded) if _TIME_NAME.fullmatch(name)]:
            return [max(found, key=lambda i: len(table.columns[i][0].as_py()))]
        raise InputError(
            f"{table.source} has no column of dates among {listed(table.names)}. Add one with stamps such as "
            f"2024-01-31 13:00, or set {setting('time_column')}."
        )
    choices = table.dated
    firsts = {i: table.columns[i][0].as_py() for i in choices}
    for preferred in (
        lambda i: not lacks_year(table.columns[i]),
        lambda i: len(table.lines) < 2 or len(distinct(table.columns[i])[0]) > 1,
        lambda i: not says_end(table.names[i]),
        lambda i: not re.search(r"creat|updat|publi|issue|modif|export|retriev", folded[i]),
        lambda i: not dates_only(table.columns[i]),
        lambda i: (
            (zone_in(table.names[i]) or "").startswith("UTC")
            or re.search(r":\d\d ?(?:Z|[+-]\d\d:?\d\d)$", firsts[i])
        ),
    ):
        choices = choices if len(choices) == 1 else list(filter(preferred, choices)) or choices
    if len(choices) > 1 and not _same_instants(table, choices, options):
        raise InputError(
            f"{table.source} has several columns of stamps. Set {setting('time_column')} to one of "
            f"{listed([table.title(i) for i in choices])}."
        )
    return choices[:1]


def _same_instants(table: Table, columns: list[int], options: ReadOptions) -> bool:
    instants = []
    for i in columns:
        labels = parse_stamps(table.columns[i], options.date_order)
        instants.append(labels.wall_s - np.nan_to_num(labels.offsets_s))
    return all(np.array_equal(instants[0], other) for other in instants[1:])


def read_labels(table: Table, columns: TimeColumns, format: Format, options: ReadOptions) -> Labels:
    """The stamps, but for numbered periods, which `number_periods` adds once the zone is known."""
    cells = table.columns[columns.date[0]]
    if step_s := _steps_of_a_year(cells):
        year = LEAP_YEAR + (len(cells) * step_s == 365 * 86_400)
        return Labels.of(np.datetime64(str(year), "s").astype(np.int64) + np.arange(len(cells)) * step_s)
    if len(columns.date) > 1:
        parts = [str(LEAP_YEAR), *(_whole(table.columns[i]) for i in columns.date)]
        cells = pc.binary_join_element_wise(*parts[-3:], "-")
    elif lacks_year(cells):
        cells = with_leap_year(cells)
    if columns.hour is not None and not is_numbered(table, columns):
        return _with_clock(cells, table, columns, format, options)
    labels = parse_stamps(cells, options.date_order, format.date_order)
    if columns.end is not None and columns.hour is None and has_year(table, columns):
        try:
            ends = parse_stamps(table.columns[columns.end], options.date_order, format.date_order)
        except BadCell:
            return labels  # the starts are enough
        shift_s = np.nan_to_num(ends.offsets_s - labels.offsets_s).astype(np.int64)
        return replace(labels, lengths_s=ends.wall_s - labels.wall_s - shift_s)
    return labels


def _with_clock(
    dates: Cells, table: Table, columns: TimeColumns, format: Format, options: ReadOptions
) -> Labels:
    """Dates in one column, and times of day in others."""
    assert columns.hour is not None
    if matches(dates, r"\d{5}").all():  # a spreadsheet's count of days
        dates = pa.array(
            parse_stamps(dates, None).days_s.astype("datetime64[s]").astype("datetime64[D]").astype(str)
        )
    dates = pc.replace_substring_regex(dates, r"[T ]0?0:00(:00(\.0+)?)?$", "")
    clock = table.columns[columns.hour]
    if (blank := ~filled(clock)).any():
        raise BadCell(int(blank.argmax()), "the row has a date but no time. Add it, or delete the row.")
    if columns.minute is not None and matches(clock, r"\d\d?").all():
        clock = pc.binary_join_element_wise(clock, pc.utf8_lpad(table.columns[columns.minute], 2, "0"), ":")
    if matches(clock, r"\d{1,4}").all():  # 0, 100, ... 2300
        clock = pc.utf8_lpad(clock, 4, "0")
    clock = pc.replace_substring_regex(clock, r"^(\d\d?) ?- ?(\d\d?)$", r"\1:00 - \2:00")
    if columns.end is not None:
        clock = pc.binary_join_element_wise(clock, table.columns[columns.end], " - ")
    return parse_stamps(pc.binary_join_element_wise(dates, clock, " "), options.date_order, format.date_order)


def _whole(cells: Cells) -> Cells:
    return pc.replace_substring(cells, ".0", "")


def is_numbered(table: Table, columns: TimeColumns) -> bool:
    """Whether the time of day is the number of an hour or period."""
    if columns.hour is None or columns.minute is not None:
        return False
    cells = table.columns[columns.hour]
    if columns.part is not None:
        return True
    if matches(cells, "25:00(?::00)?").any() and matches(cells, r"\d\d?:00(?::00)?").all():
        return True
    return bool(matches(cells, NUMBERED).mean() > 0.5 and not matches(cells, r"[12]\d00").any())
