"""Which columns of a table tell the time, and the stamp that they make together."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from scenarios.readers.basics.cells import BadCell, Cells, distinct, filled, fold, listed, matches
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table
from scenarios.readers.basics.zones import stated_zone
from scenarios.readers.publishers.formats import Format, named
from scenarios.readers.tables.layout import HOUR_NAME
from scenarios.readers.times.stamps import TIME_OF_DAY, Labels, parse_stamps
from sim.basics.errors import InputError

_TIME_NAME = re.compile(
    r"(?:unix|utc|local|delivery)?"
    r"(?:time|date|dat[aou]m?|day|ts|t|epoch|unix|fecha|zeit|tid|tarih|index|column1|indexlevel0|start)"
    r"(?:time|stamp|stempel|hora|punkt|seconds|s|ms)?(?:utc|local|s|ms)?"
)
_END = re.compile(r"(?<![a-z])(?:end(?:e|ing|time|date)?|to|until|bis|fin|hasta|til|slut|stop|he)(?![a-z])")
_START = re.compile(r"start|begin|from|von|anfang|desde|inicio|(?<![a-z])fra(?![a-z])")
_PARTS = (
    ("year", "yr", "yyyy", "jahr", "ano", "annee", "anno", "ar", "yil"),
    ("month", "mo", "mm", "monat", "mes", "mois", "mese", "maned", "ay"),
    ("day", "dy", "dd", "tag", "dia", "jour", "giorno", "dag", "gun"),
)
_MINUTE = ("minute", "minutes", "min", "minuto")
_CLOCK = rf"\d{{1,2}}[:h]\d\d.*|\d{{1,2}} ?[ap]m|\d\d? ?- ?\d\d?|{TIME_OF_DAY} uhr"
NUMBERED = r"(?:he?|q)? ?\d{1,3}(?:[.,]0+)?[abx*]?"


@dataclass(frozen=True)
class TimeColumns:
    date: list[int]  # one column, or year, month and day
    hour: int | None = None
    minute: int | None = None
    end: int | None = None  # where each interval's end is written
    unused: tuple[int, ...] = ()  # other columns that tell the time

    @property
    def all(self) -> set[int]:
        return {*self.date, *self.unused, *(i for i in (self.hour, self.minute, self.end) if i is not None)}

    def heading(self, table: Table) -> str:
        chosen = self.date + ([] if self.hour is None else [self.hour])
        return " ".join(f"{table.names[i]} {table.units[i]}" for i in chosen)


def says_end(name: str) -> bool:
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return bool(_END.search(words)) and not _START.search(words)


def time_columns(table: Table, format: Format, options: ReadOptions) -> TimeColumns:
    folded = [fold(name) for name in table.names]
    date = _date_columns(table, format, options, folded)
    firsts = [column[0].as_py() for column in table.columns]
    spare = [i for i in range(len(folded)) if i not in date and i not in table.dated]
    if options.column:
        spare = [i for i in spare if [i] != table.find(options.column)]
    clocks = [i for i in spare if re.fullmatch(_CLOCK, firsts[i], re.IGNORECASE)]
    counts = [
        i
        for i in spare
        if HOUR_NAME.fullmatch(folded[i])
        and re.fullmatch(rf"{NUMBERED}|\d{{4}}|\d\d?\.\d\d", firsts[i], re.I)
    ]
    if not clocks and not counts and dates_only(table.columns[date[0]]):
        counts = [i for i in spare if _counts_hours(table.columns[i], table.columns[date[0]])]
    hours = sorted(clocks, key=lambda i: says_end(table.names[i])) + counts
    parts = [i for i in spare if any(folded[i] in words for words in (*_PARTS, _MINUTE))]
    unused = (*table.dated, *hours, *parts)
    if hours and (len(date) > 1 or dates_only(table.columns[date[0]])):
        if len(counts) > 1 and not clocks:
            raise InputError(
                f"{table.source} counts time in {listed([table.names[i] for i in counts])}. "
                "Keep one of these columns, or add a column of full stamps."
            )
        minute = next((i for i in spare if folded[i] in _MINUTE), None)
        end = next((i for i in hours[1:] if i in clocks and says_end(table.names[i])), None)
        return TimeColumns(date, hours[0], minute, end, unused)
    ends = [i for i in table.dated if i not in date and says_end(table.names[i])]
    return TimeColumns(date, end=ends[0] if len(ends) == 1 else None, unused=unused)


def _counts_hours(cells: Cells, dates: Cells) -> bool:
    """Whatever its name, a column that numbers each date's rows up to 24."""
    numbers = set(distinct(cells)[0]) - {"0", "24", "25"}
    return numbers == set(map(str, range(1, 24))) and len(distinct(dates)[0]) * 12 <= len(dates)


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
        if len(parts) == 3:
            return parts
        if found := [i for i, name in enumerate(folded) if _TIME_NAME.fullmatch(name)]:
            return [max(found, key=lambda i: len(table.columns[i][0].as_py()))]
        raise InputError(
            f"{table.source} has no column of dates among {listed(table.names)}. Add one with stamps such as "
            f"2024-01-31 13:00, or set {setting('time_column')}."
        )
    choices = table.dated
    firsts = {i: table.columns[i][0].as_py() for i in choices}
    for preferred in (
        lambda i: len(table.lines) < 2 or len(distinct(table.columns[i])[0]) > 1,
        lambda i: not says_end(table.names[i]),
        lambda i: not re.search(r"creat|updat|publi|issue|modif|export|retriev", folded[i]),
        lambda i: not dates_only(table.columns[i]),
        lambda i: stated_zone(table.names[i]) or re.search(r":\d\d ?(?:Z|[+-]\d\d:?\d\d)$", firsts[i]),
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
    if len(columns.date) > 1:
        cells = pc.binary_join_element_wise(*(_whole(table.columns[i]) for i in columns.date), "-")
    if columns.hour is not None and not is_numbered(table, columns):
        return _with_clock(cells, table, columns, format, options)
    labels = parse_stamps(cells, options.date_order, format.date_order)
    if columns.end is not None and columns.hour is None:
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
    if matches(cells, "25:00(?::00)?").any() and matches(cells, r"\d\d?:00(?::00)?").all():
        return True
    return bool(matches(cells, NUMBERED).mean() > 0.5 and not matches(cells, r"[12]\d00").any())
