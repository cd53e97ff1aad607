"""Finds the tables among a file's cells: the header, the rows of data, and what merely surrounds them.

Rows are told apart by the key column, in which a row of data has a date, or else a number. Rows are numbered
from 0.
"""

import re
from bisect import bisect
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Literal

import numpy as np

from scenarios.readers.basics.cells import Cells, RawTable, filled, fold, matches
from scenarios.readers.basics.table import Table, concatenate
from scenarios.readers.tables.wide import across
from scenarios.readers.times.stamps import STAMP, is_stamp
from scenarios.readers.values.numbers import MISSING, NUMBER
from scenarios.readers.values.units import parse_unit, unit_in
from sim.basics.arrays import IntArray
from sim.basics.errors import InputError

HOUR_NAME = re.compile(
    r"(?:delivery|trading|settlement|opr|local)?"
    r"(?:hours?|hr|h|he|stunde|std|hora|heure|ora|uur|saat|godzina|hodina|timme|tunti|time|zeit|uhrzeit"
    r"|period[eo]?|interval|quarter(?:hour)?|viertelstunde|mtu|isp)"
    r"(?:ending|end|beginning|start(?:ing)?|ofday|number|no|utc|cet|local|124|023)?"
)
_TOTAL = re.compile(
    r"(?:grand|sub)?(?:total|sum|gesamt|average|avg|mean|mittel|media|promedio|min|max|toplam|ialt)[a-z]*"
)
_IS_NUMBER = re.compile(NUMBER, re.IGNORECASE)
_TIME_WORD = re.compile(r"dat|time|zeit|fecha|day|tag|tarih|mtu|hour|start")
_SAMPLE_ROWS = 120
_REMARKS = 1_000  # the most rows above a table, and the most within it, that are searched for units and zones

Rows = dict[int, list[str]]  # the cells of some rows, by row number


def find_tables(raw: RawTable) -> list[Table]:
    """Splits a file's cells into tables. There is mostly one; a new header further down begins another."""
    used = np.zeros(len(raw.columns[0]) if raw.columns else 0, dtype=bool)
    for column in raw.columns:
        used |= filled(column)
    found = _key_column(_sample(raw, np.flatnonzero(used)))
    if not found:
        return []
    key, has_dates = found
    is_data = matches(raw.columns[key], STAMP if has_dates else NUMBER)
    data = np.flatnonzero(is_data)
    other_numbers = np.flatnonzero(used & ~is_data)
    others = dict(zip(other_numbers.tolist(), raw.rows(other_numbers), strict=True))
    _uncomment_header(others, raw, data, key)
    runs, headers = _sections(data, others, key)
    above = np.flatnonzero(used[: runs[0][0]])[-_REMARKS:]
    preamble = raw.about + raw.rows(above)

    previous_ends = [-1, *(run[-1] for run in runs[:-1])]
    headers_by_run = [
        headers[bisect(headers, previous_end) : bisect(headers, run[0])]
        for previous_end, run in zip(previous_ends, runs, strict=True)
    ]
    stops = [*(later[0] for later in headers_by_run[1:]), len(used)]
    tables = []
    for run, own_headers, stop in zip(runs, headers_by_run, stops, strict=True):
        names, units = _header([others[number] for number in own_headers[-3:]], key, len(raw.columns))
        start = own_headers[-1] if own_headers else run[0]
        loose = {number: row for number, row in others.items() if start < number < stop}
        around = [*preamble, *islice(loose.values(), _REMARKS)]
        remarks = [row for row in around if row[1:] != names[1:] or not any(names[1:])]
        table = Table(
            raw.source, names, raw.columns, run + 1, units, preamble, [], raw.sheet, remarks=remarks
        )
        tables.append(_with_rows(table, raw, key, loose))
    return _joined(tables)


def _sample(raw: RawTable, rows: IntArray) -> list[list[str]]:
    """Rows from all over the file, the middle first, since a preamble may be of any length."""
    spread = rows[:: max(len(rows) // _SAMPLE_ROWS, 1)]
    return raw.rows(np.roll(spread, len(spread) // 2))


def _filled_count(row: list[str]) -> int:
    return sum(map(bool, row))


def _uncomment_header(others: Rows, raw: RawTable, data: IntArray, key: int) -> None:
    """Strips the `#` from a header that is written as a comment, and from a row of units below it.

    The last comment above the data counts as one if it names each column and there is no other header.
    """
    above = [row for number, row in others.items() if number < data[0]]
    width = _filled_count(raw.rows(data[:1])[0])
    plain = [row for row in above if not row[0].startswith("#") and _filled_count(row) >= width]
    if any(_is_header(row, key) for row in plain):
        return
    worded = [row for row in above if "".join(row).strip("#-= ")]
    for row in reversed(worded[-2:]):
        if _filled_count(row) < width:
            break
        row[0] = row[0].lstrip("# ")
        if not _is_units(row, key):
            break


def _sections(data: IntArray, others: Rows, key: int) -> tuple[list[IntArray], list[int]]:
    """The runs of data rows, and the header rows that divide them."""
    candidates = [number for number, row in others.items() if _is_header(row, key)]
    start = _first_data_row(_split_at(data, candidates), candidates, others, key)
    headers = candidates[: bisect(candidates, start)]
    known_names = {fold(cell) for number in headers[-2:] for cell in others[number]} - {""}
    # Further down, a row of words is only a remark unless it resembles the header.
    for number in candidates[len(headers) :]:
        names = [fold(cell) for cell in others[number]]
        if known_names.intersection(names) or _TIME_WORD.fullmatch(names[key]):
            headers.append(number)
    return _split_at(data[data >= start], headers), headers


def _split_at(data: IntArray, headers: list[int]) -> list[IntArray]:
    return [run for run in np.split(data, data.searchsorted(headers)) if run.size]


def _first_data_row(runs: list[IntArray], headers: list[int], others: Rows, key: int) -> int:
    """Where the data begins. Short runs at the top are a preamble with dates, unless they have the header."""

    def names_above(run: IntArray) -> list[str]:
        stop = bisect(headers, run[0])
        rows = [others[number] for number in headers[max(stop - 2, 0) : stop]]
        if not rows:
            return [""] * (key + 1)
        names = rows[0] if _is_units(rows[-1], key) else rows[-1]
        return [fold(cell) for cell in names]

    enough = min(3, max(map(len, runs)))
    first = next(i for i, run in enumerate(runs) if len(run) >= enough)
    for i in reversed(range(first)):
        earlier = names_above(runs[i])
        later = names_above(runs[first])
        has_header = _TIME_WORD.search(earlier[key]) and (
            earlier == later or not _TIME_WORD.search(later[key])
        )
        if has_header and _filled_count(earlier) >= _filled_count(later):
            first = i
    return int(runs[first][0])


def _key_column(sample: list[list[str]]) -> tuple[int, bool] | None:
    """The column that tells rows of data from the rest, and whether it holds dates or bare numbers."""
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    beside_numbers = False
    for row in sample:
        kinds = list(map(_kind, row))
        if "date" not in kinds and across(row):
            continue  # a header that numbers the hours
        numeric = [i for i, kind in enumerate(kinds) if kind == "number"]
        dated = [i for i, kind in enumerate(kinds) if kind == "date"]
        dates.update(dated)
        numbers.update(numeric if len(numeric) > 1 else [])
        beside_numbers |= bool(dated and numeric)
        if beside_numbers and dates.most_common(1)[0][1] >= 12:
            break
    if dates and (beside_numbers or max(dates.values()) >= max(numbers.values(), default=0)):
        return dates.most_common(1)[0][0], True
    return (numbers.most_common(1)[0][0], False) if numbers else None


@lru_cache(maxsize=4096)
def _kind(cell: str) -> Literal["number", "date", "other"]:
    """What a cell holds. `01.02.2024` and `2024 01 31` fit the pattern of numbers too, and are dates."""
    is_number = _IS_NUMBER.fullmatch(cell)
    may_be_date = not is_number or cell.count(".") > 1 or " " in cell
    if may_be_date and is_stamp(cell):
        return "date"
    return "number" if is_number else "other"


def _is_header(row: list[str], key: int) -> bool:
    """Whether a row may hold the names or the units of the columns."""
    cells = [cell for cell in row if cell]
    if not cells or re.match(r"\d", row[key]):
        return False
    names_the_time = bool(_TIME_WORD.match(fold(row[key])))
    is_comment = cells[0].startswith("#") and cells[0] != "#"
    if is_comment and not names_the_time:
        return False
    if across(row):
        return True
    if any(map(_IS_NUMBER.fullmatch, cells)):  # names such as 2024, but not a row whose stamp is damaged
        return names_the_time and not row[key].endswith(":")
    words = [cell for cell in cells if any(map(str.isalpha, cell))]
    has_unnamed_index = len(words) == 1 and not row[key] and not row[0]
    return len(words) > 1 or has_unnamed_index or _is_units(row, key)


def _is_units(row: list[str], key: int) -> bool:
    """Whether a row gives the columns' units rather than their names."""
    cells = [cell for i, cell in enumerate(row) if cell and i != key]
    if not row[key]:
        return any(parse_unit(cell) or unit_in(cell) for cell in cells)
    bare = [cell for cell in cells if parse_unit(cell) or re.fullmatch(r"[(\[].*[)\]]|-", cell)]
    return len(bare) * 2 >= len(cells) > 0 and not _TIME_WORD.match(fold(row[key]))


def _header(rows: list[list[str]], key: int, width: int) -> tuple[list[str], list[str]]:
    """Names and units from the rows just above the data."""
    blank = [""] * width
    if not rows:
        return blank, blank
    if len(rows) > 1:
        upper, lower = rows[-2:]
        each_has_a_name = all(upper[i] for i in range(width) if lower[i] and i != key)
        if each_has_a_name and _is_units(lower, key):
            return upper, lower
        if upper[key] and not lower[key] and _filled_count(upper) > 1:  # names spread over two rows
            return [below or above for above, below in zip(upper, lower, strict=True)], blank
    return rows[-1], blank


def _with_rows(table: Table, raw: RawTable, key: int, loose: Rows) -> Table:
    """Cuts the file's columns down to the table's rows, and drops those that are unnamed and empty."""
    dated_rows = table.lines - 1
    undated_rows, notes = _account_for(loose, table, key)
    rows = np.union1d(dated_rows, undated_rows).astype(np.int64) if undated_rows else dated_rows
    is_unbroken = rows[-1] - rows[0] + 1 == len(rows)
    if is_unbroken:
        columns = [column[rows[0] : rows[-1] + 1] for column in raw.columns]  # a slice copies nothing
    else:
        columns = [column.take(rows) for column in raw.columns]
    if undated_rows:
        latest_dated = dated_rows[dated_rows.searchsorted(rows, side="right") - 1]
        columns[key] = raw.columns[key].take(latest_dated)

    _refuse_overflow(table, raw, columns, rows)
    kept = [i for i, name in enumerate(table.names) if name or filled(columns[i]).any()]
    columns = [columns[i] for i in kept]
    return replace(
        table,
        names=[table.names[i].lstrip("# ") or f"column {i + 1}" for i in kept],
        units=[table.units[i] for i in kept],
        columns=columns,
        lines=rows + 1,
        dated=[i for i, column in enumerate(columns) if is_stamp(column[0].as_py())],
        point_is_decimal=raw.typed or raw.separator == ",",
        notes=notes,
    )


def _account_for(loose: Rows, table: Table, key: int) -> tuple[list[int], list[str]]:
    """Explains each row within a table that has no date, so that no value is lost unnoticed.

    Returns the rows that are data of the date above them, and a note on any totals or footers left out.
    A damaged row of data is refused.
    """
    first_row = table.lines[0] - 1
    last_row = table.lines[-1] - 1
    hours = [i for i, name in enumerate(table.names) if i != key and HOUR_NAME.fullmatch(fold(name))]
    undated = []
    skipped_lines = []
    for number, row in loose.items():
        first_cell = next(cell for cell in row if cell)
        has_number = any(_IS_NUMBER.fullmatch(cell) for cell in row)
        has_hour = any(row[i][:1].isdigit() for i in hours)
        begins_like_date = row[key][:1].isdigit()
        is_comment = first_cell.startswith("#") and not re.fullmatch(MISSING, first_cell, re.IGNORECASE)
        is_footer = number > last_row and not begins_like_date
        if has_hour and not row[key] and number > first_row:
            undated.append(number)  # the date is written once a day
        elif is_comment:
            continue
        elif is_footer or _TOTAL.fullmatch(fold(first_cell)):
            if has_number and _filled_count(row) > 1:
                skipped_lines.append(number + 1)
        elif has_number or begins_like_date:
            what = f"'{row[key][:80]}' is not a date" if row[key] else "the row has values but no date"
            raise InputError(f"{table.source}, line {number + 1}: {what}. Correct it, or delete the row.")
    if skipped_lines:
        return undated, [f"Rows with numbers but no date were left out, first at line {skipped_lines[0]}."]
    return undated, []


def _refuse_overflow(table: Table, raw: RawTable, columns: list[Cells], rows: IntArray) -> None:
    """Refuses numbers to the right of the header's last name, as decimal commas leave in a CSV file."""
    if not raw.separator:
        return
    named = max((i + 1 for i, name in enumerate(table.names) if name), default=len(columns))
    for column in columns[named:]:
        extra = matches(column, r"-?[\d.,]+")
        if extra.any():
            raise InputError(
                f"{table.source}, line {rows[extra.argmax()] + 1}: the row has more fields than the header's "
                f"{named}. If commas are both separator and decimal mark, save the file with semicolons; "
                "otherwise name every column."
            )


def _joined(tables: list[Table]) -> list[Table]:
    """Joins the tables that have the same header, as files pasted one below another do."""
    alike: dict[tuple[str, ...], list[Table]] = {}
    for table in tables:
        alike.setdefault((*table.names, *table.units), []).append(table)
    return [concatenate(group) for group in alike.values()]
