"""Finds the tables in a grid of cells: the header, the rows of data, and what merely surrounds them."""

import re
from bisect import bisect
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from itertools import islice
from typing import Literal

import numpy as np

from scenarios.readers.basics.cells import Cells, Grid, filled, fold, matches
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
_REMARKS = 1_000


def find_tables(grid: Grid) -> list[Table]:
    """Mostly one. A new header further down begins another."""
    used = np.zeros(len(grid.columns[0]) if grid.columns else 0, dtype=bool)
    for column in grid.columns:
        used |= filled(column)
    # From all over, the middle first, since a preamble may be of any length.
    spread = np.flatnonzero(used)[:: max(used.sum() // _SAMPLE_ROWS, 1)]
    sample = grid.rows(np.roll(spread, len(spread) // 2))
    if not (found := _key_column(sample)):
        return []
    key, has_dates = found
    is_data = matches(grid.columns[key], STAMP if has_dates else NUMBER)
    numbers = np.flatnonzero(used & ~is_data)
    others = dict(zip(numbers.tolist(), grid.rows(numbers), strict=True))
    _uncomment_header(others, grid, np.flatnonzero(is_data), key)
    runs, headers = _sections(np.flatnonzero(is_data), others, key)
    above = np.flatnonzero(used[: runs[0][0]])[-_REMARKS:]
    preamble = grid.about + grid.rows(above)

    tables: list[Table] = []
    tops = [
        [h for h in headers if h < run[0] and (not i or h > runs[i - 1][-1])] for i, run in enumerate(runs)
    ]
    for i, (run, top) in enumerate(zip(runs, tops, strict=True)):
        stop = tops[i + 1][0] if i + 1 < len(runs) else len(used)
        names, units = _header([others[number] for number in top[-3:]], key, len(grid.columns))
        loose = {n: row for n, row in others.items() if (top[-1] if top else run[0]) < n < stop}
        table = Table(grid.source, names, grid.columns, run + 1, units, preamble, [], grid.sheet)
        around = [*preamble, *islice(loose.values(), _REMARKS)]
        remarks = [row for row in around if row[1:] != names[1:] or not any(names[1:])]
        tables.append(_with_rows(replace(table, remarks=remarks), grid, key, loose))
    return _joined(tables)


def _uncomment_header(others: dict[int, list[str]], grid: Grid, data: IntArray, key: int) -> None:
    """Without another header, the last comment above the data is one if it has a name for each column."""
    above = [row for number, row in others.items() if number < data[0]]
    width = sum(map(bool, grid.rows(data[:1])[0]))
    plain = [row for row in above if not row[0].startswith("#") and sum(map(bool, row)) >= width]
    if not any(_is_header(row, key) for row in plain):
        for row in reversed([row for row in above if "".join(row).strip("#-= ")][-2:]):
            if sum(map(bool, row)) < width:
                break
            row[0] = row[0].lstrip("# ")
            if not _is_units(row, key):
                break


def _sections(data: IntArray, others: dict[int, list[str]], key: int) -> tuple[list[IntArray], list[int]]:
    """The runs of data rows, and the header rows that divide them."""
    headers = [number for number, row in others.items() if _is_header(row, key)]
    runs = [run for run in np.split(data, data.searchsorted(headers)) if run.size]

    def names_above(run: IntArray) -> list[str]:
        stop = bisect(headers, run[0])
        rows = [others[number] for number in headers[max(stop - 2, 0) : stop]]
        rows = rows[:1] if rows and _is_units(rows[-1], key) else rows[-1:]
        return [fold(cell) for row in rows for cell in row] or [""] * (key + 1)

    # Short runs at the top are a preamble that happens to hold dates, unless they have the real header.
    enough = min(3, max(map(len, runs)))
    first = next(i for i, run in enumerate(runs) if len(run) >= enough)
    for i in reversed(range(first)):
        earlier, later = names_above(runs[i]), names_above(runs[first])
        if _TIME_WORD.search(earlier[key]) and (earlier == later or not _TIME_WORD.search(later[key])):
            first = i if sum(map(bool, earlier)) >= sum(map(bool, later)) else first
    data = data[data >= runs[first][0]]
    # Further down, a row of words is only a remark unless it resembles the header.
    known = {fold(cell) for number in headers[: bisect(headers, data[0])][-2:] for cell in others[number]} - {
        ""
    }
    headers = [
        number
        for number in headers
        if number < data[0]
        or known & set(map(fold, others[number]))
        or _TIME_WORD.fullmatch(fold(others[number][key]))
    ]
    return [run for run in np.split(data, data.searchsorted(headers)) if run.size], headers


def _key_column(sample: list[list[str]]) -> tuple[int, bool] | None:
    """The column that tells rows of data from the rest, and whether it holds dates or bare numbers."""
    dates: Counter[int] = Counter()
    numbers: Counter[int] = Counter()
    beside_numbers = False
    for row in (row for row in sample if not across(row) or "date" in map(_kind, row)):
        kinds = list(map(_kind, row))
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
    if _IS_NUMBER.fullmatch(cell) and not ((cell.count(".") > 1 or " " in cell) and is_stamp(cell)):
        return "number"
    return "date" if is_stamp(cell) else "other"


def _is_header(row: list[str], key: int) -> bool:
    cells = [cell for cell in row if cell]
    if not cells or (cells[0].startswith("#") and cells[0] != "#" and not _TIME_WORD.match(fold(row[key]))):
        return False
    if re.match(r"\d", row[key]):
        return False
    if across(row):
        return True
    if any(map(_IS_NUMBER.fullmatch, cells)):  # names such as 2024, but not a row whose stamp is damaged
        return bool(_TIME_WORD.match(fold(row[key]))) and row[key][-1] != ":"
    words = [cell for cell in cells if any(map(str.isalpha, cell))]
    return len(words) > 1 or (len(words) == 1 and not row[key] and not row[0]) or _is_units(row, key)


def _is_units(row: list[str], key: int) -> bool:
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
        covers = all(
            above or not below for i, (above, below) in enumerate(zip(upper, lower, strict=True)) if i != key
        )
        if covers and _is_units(lower, key):
            return upper, lower
        if upper[key] and not lower[key] and sum(map(bool, upper)) > 1:
            return [below or above for above, below in zip(upper, lower, strict=True)], blank
    return rows[-1], blank


def _with_rows(table: Table, grid: Grid, key: int, loose: dict[int, list[str]]) -> Table:
    """Cuts the grid's columns down to the table's rows, and accounts for every `loose` row among them."""
    rows, notes = table.lines - 1, []
    hours = [i for i, name in enumerate(table.names) if i != key and HOUR_NAME.fullmatch(fold(name))]
    undated, skipped = [], []
    for number, row in loose.items():
        first = next(cell for cell in row if cell)
        has_number = any(_IS_NUMBER.fullmatch(cell) for cell in row)
        if not row[key] and number > rows[0] and any(row[i][:1].isdigit() for i in hours):
            undated.append(number)  # the date is written once a day
        elif first.startswith("#") and not re.fullmatch(MISSING, first, re.IGNORECASE):
            continue  # a comment
        elif _TOTAL.fullmatch(fold(first)) or (number > rows[-1] and not row[key][:1].isdigit()):
            skipped += [number + 1] * (has_number and sum(map(bool, row)) > 1)
        elif has_number or row[key][:1].isdigit():
            what = f"'{row[key][:80]}' is not a date" if row[key] else "the row has values but no date"
            raise InputError(f"{table.source}, line {number + 1}: {what}. Correct it, or delete the row.")
    if skipped:
        notes.append(f"Rows with numbers but no date were left out, first at line {skipped[0]}.")
    every = np.union1d(rows, undated).astype(np.int64) if undated else rows
    if every[-1] - every[0] + 1 == len(every):
        columns = [column[every[0] : every[-1] + 1] for column in grid.columns]
    else:
        columns = [column.take(every) for column in grid.columns]
    if undated:
        columns[key] = grid.columns[key].take(rows[rows.searchsorted(every, side="right") - 1])

    _refuse_overflow(table, grid, columns, every)
    kept = [i for i, name in enumerate(table.names) if name or filled(columns[i]).any()]
    columns = [columns[i] for i in kept]
    return replace(
        table,
        names=[table.names[i].lstrip("# ") or f"column {i + 1}" for i in kept],
        units=[table.units[i] for i in kept],
        columns=columns,
        lines=every + 1,
        dated=[i for i, column in enumerate(columns) if is_stamp(column[0].as_py())],
        point_is_decimal=grid.typed or grid.separator == ",",
        notes=notes,
    )


def _refuse_overflow(table: Table, grid: Grid, columns: list[Cells], rows: IntArray) -> None:
    named = max((i + 1 for i, name in enumerate(table.names) if name), default=len(columns))
    for column in columns[named:] if grid.separator else []:
        if (extra := matches(column, r"-?[\d.,]+")).any():
            raise InputError(
                f"{table.source}, line {rows[extra.argmax()] + 1}: the row has more fields than the header's "
                f"{named}. If commas are both separator and decimal mark, save the file with semicolons; "
                "otherwise name every column."
            )


def _joined(tables: list[Table]) -> list[Table]:
    """Files pasted one below another repeat their header."""
    alike: dict[tuple[str, ...], list[Table]] = {}
    for table in tables:
        alike.setdefault((*table.names, *table.units), []).append(table)
    return [concatenate(group) for group in alike.values()]
