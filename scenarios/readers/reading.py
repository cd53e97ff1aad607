"""One series out of any number of files."""

import hashlib
import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from scenarios.readers.binary import parquet_grid, workbook_grids
from scenarios.readers.cells import Mask, fold, listed
from scenarios.readers.clock import iso
from scenarios.readers.column import Part, find_column, read_column
from scenarios.readers.files import Unpacker, find_files, is_workbook, read_bytes
from scenarios.readers.formats import Format, recognize
from scenarios.readers.intervals import Intervals, duration_text
from scenarios.readers.options import ReadOptions, setting
from scenarios.readers.stacks import NoRows, filter_rows
from scenarios.readers.table import Table, find_tables
from scenarios.readers.text import decode, split
from scenarios.readers.timing import differ
from sim.arrays import IntArray
from sim.errors import InputError

Found = list[tuple[Format, Table]]


@dataclass(frozen=True)
class Reading:
    """A series as its files have it, in their own unit."""

    column: str
    rows: Intervals
    unit: str | None
    notes: list[str]
    hashes: dict[str, str]


class _Cache:
    """The tables of the files read last, by content, so that many series cost one parse."""

    BYTES = 1 << 28

    def __init__(self) -> None:
        self._members: dict[tuple[object, ...], tuple[list[Found], int]] = {}
        self._bytes = 0
        self._lock = threading.Lock()

    def members(self, name: str, data: bytes, digest: str, options: ReadOptions) -> list[Found]:
        asked = [
            options.column or "",
            options.time_column or "",
            *options.where,
            *map(str, options.where.values()),
        ]
        wanted = tuple(word for word in asked if not word.isascii())
        key = (name, digest, options.encoding, () if data.isascii() else wanted)
        with self._lock:
            if key not in self._members:
                found = [
                    _tables(*member, options.encoding, wanted) for member in Unpacker().members(name, data)
                ]
                size = sum(cells.nbytes for member in found for _, table in member for cells in table.columns)
                while self._members and self._bytes + size > self.BYTES:
                    self._bytes -= self._members.pop(next(iter(self._members)))[1]
                self._members[key] = found, size
                self._bytes += size
            return self._members[key][0]


_CACHE = _Cache()


def read_files(
    files: Sequence[str | Path], options: ReadOptions, base_dir: Path, default_zone: str | None = None
) -> Reading:
    """`default_zone` is for stamps whose clock neither the file nor `options` state."""
    parts, hashes, unmatched = [], {}, []
    for path in find_files(files, base_dir):
        name, data = _shown(path, base_dir), read_bytes(path)
        hashes[name] = hashlib.sha256(data).hexdigest()
        for member in _CACHE.members(name, data, hashes[name], options):
            for format, table in _choose(member, options):
                try:
                    parts.append(
                        read_column(filter_rows(table, options.where), format, options, default_zone)
                    )
                except NoRows as error:
                    unmatched.append(error)
    if not parts:
        raise InputError(str(unmatched[0]))
    _refuse_mixture(parts)
    rows = _merge(parts)
    notes = list(dict.fromkeys(note for part in parts for note in part.notes))
    if unmatched:
        notes.append(f"Files left out because no row passes the filter: {len(unmatched):,}.")
    unit = next((part.unit for part in parts if part.unit), None)
    return Reading(parts[0].column, rows, unit, notes, hashes)


def _shown(path: Path, base_dir: Path) -> str:
    """Relative to the scenario's folder, unless the user named a place elsewhere."""
    inside = path.is_relative_to(base_dir)
    return Path(os.path.normpath(path.relative_to(base_dir) if inside else path)).as_posix()


def _tables(source: str, data: bytes, encoding: str | None, wanted: Sequence[str]) -> Found:
    notes: list[str] = []
    if is_workbook(data):
        grids = workbook_grids(source, data)
    elif data.startswith(b"PAR1"):
        grids = [parquet_grid(source, data)]
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old xls workbook, or has a password. Save it as plain xlsx or CSV.")
    else:
        text, notes = decode(source, data, encoding, wanted)
        grids = [split(source, text)]
    tables = [replace(table, notes=notes + table.notes) for grid in grids for table in find_tables(grid)]
    if not tables:
        raise InputError(
            f"{source} has no rows of data. Each needs a stamp such as 2024-01-31 13:00 and a value, "
            "with a comma, semicolon or tab between."
        )
    return [recognize(table) for table in tables]


def _choose(found: Found, options: ReadOptions) -> Found:
    """The tables of one file that hold the series. They must lie on one sheet."""
    source = found[0][1].source.split(", sheet '")[0]
    sheets = list(dict.fromkeys(table.sheet for _, table in found if table.sheet))
    if options.sheet and sheets:
        exact = [sheet for sheet in sheets if sheet == options.sheet]
        alike = exact or [sheet for sheet in sheets if fold(sheet) == fold(options.sheet)]
        if not alike:
            raise InputError(
                f"{source} has no sheet '{options.sheet}' with data. Choose from {listed(sheets)}."
            )
        found = [(format, table) for format, table in found if table.sheet in alike]
    if options.column:
        found = [(f, table) for f, table in found if find_column(table, f, options.column)] or found[:1]
    found = [(format, table) for format, table in found if table.dated] or found
    if len(sheets := list(dict.fromkeys(table.sheet for _, table in found if table.sheet))) > 1:
        raise InputError(
            f"{source} has data on several sheets. Set {setting('sheet')} to one of {listed(sheets)}."
        )
    if not options.column and len(found) > 1:
        names = [name for _, table in found for name in table.names]
        raise InputError(f"{source} holds several tables. Set {setting('column')} to one of {listed(names)}.")
    return found


def _refuse_mixture(parts: list[Part]) -> None:
    seen: dict[str, tuple[str, str]] = {}
    for part in parts:
        for key, value in (part.labels | ({"the unit": part.unit} if part.unit else {})).items():
            source, earlier = seen.setdefault(key, (part.source, value))
            if fold(earlier.split("|")[-1]) != fold(value.split("|")[-1]):
                mend = (
                    "Read them as two series" if key == "the unit" else f"Choose one with {setting('where')}"
                )
                raise InputError(
                    f"{key[0].upper() + key[1:]} is '{earlier}' in {source} but '{value}' in {part.source}. {mend}."
                )


def _merge(parts: list[Part]) -> Intervals:
    """Files may overlap where they agree, or where one is empty."""
    if len(parts) == 1:
        return parts[0].rows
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
