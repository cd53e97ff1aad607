"""One series out of any number of files."""

import hashlib
import os
import threading
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from scenarios.readers.basics.cells import fold, listed
from scenarios.readers.basics.options import ReadOptions, setting
from scenarios.readers.basics.table import Table, concatenate
from scenarios.readers.bytes.binary import parquet_grid, workbook_grids
from scenarios.readers.bytes.files import Unpacker, find_files, is_workbook, read_bytes
from scenarios.readers.bytes.nested import is_json, json_grids
from scenarios.readers.bytes.text import decode, split
from scenarios.readers.column import Part, find_column, read_column
from scenarios.readers.merge import merge
from scenarios.readers.publishers.formats import Format
from scenarios.readers.publishers.operators import recognize
from scenarios.readers.tables.layout import find_tables
from scenarios.readers.tables.stacks import NoRows, filter_rows
from scenarios.readers.times.intervals import Intervals
from sim.basics.errors import InputError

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
    found: Found = []
    hashes, notes = {}, []
    for path in find_files(files, base_dir):
        name, data = _shown(path, base_dir), read_bytes(path)
        hashes[name] = hashlib.sha256(data).hexdigest()
        members = _CACHE.members(name, data, hashes[name], options)
        found += (chosen := _choose(name, members, options))
        if others := sum(map(len, members)) - len(chosen):
            notes.append(f"Other tables in {name} were left out: {others:,}.")
    years = options.year if isinstance(options.year, list) else [options.year]
    parts = [
        part
        for year in years
        for part in _read_tables(found, options.model_copy(update={"year": year}), default_zone)
    ]
    notes = [*dict.fromkeys(note for part in parts for note in part.notes), *notes]
    unit = next((part.unit for part in parts if part.unit), None)
    return Reading(parts[0].column, merge(parts), unit, notes, hashes)


def tables_in(path: Path) -> list[Table]:
    """For a file that holds something else than one series."""
    members = Unpacker().members(str(path), read_bytes(path))
    return [table for member in members for _, table in _tables(*member, None, ())]


def _read_tables(found: Found, options: ReadOptions, default_zone: str | None) -> list[Part]:
    def read(format: Format, table: Table) -> Part:
        chosen = set(map(fold, options.where))
        usual = {
            key: value for key, value in format.where.items() if table.find(key) and fold(key) not in chosen
        }
        return read_column(filter_rows(table, usual | options.where), format, options, default_zone)

    if found[0][0].daily and all(format is found[0][0] for format, _ in found):
        with suppress(InputError):  # read one by one below, so that the message names the file at fault
            return [read(found[0][0], concatenate([table for _, table in found]))]
    parts, unmatched = [], []
    for format, table in found:
        try:
            parts.append(read(format, table))
        except NoRows as error:
            unmatched.append(error)
    if not parts:
        raise InputError(str(unmatched[0]))
    if unmatched:
        parts[0].notes.append(f"Files left out because no row passes the filter: {len(unmatched):,}.")
    return parts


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
        grids = json_grids(source, text) if is_json(text) else [split(source, text)]
    tables = [replace(table, notes=notes + table.notes) for grid in grids for table in find_tables(grid)]
    return [recognize(table) for table in tables]


def _choose(name: str, members: list[Found], options: ReadOptions) -> Found:
    """The tables that hold the series. An archive may hold other things beside them."""
    if not (members := [found for found in members if found]):
        raise InputError(
            f"{name} has no rows of data. Each needs a stamp such as 2024-01-31 13:00 and a value, "
            "with a comma, semicolon or tab between."
        )
    members = [found for found in members if _with_column(found, options)] or members[:1]
    return [pair for found in members for pair in _on_one_sheet(found, options)]


def _with_column(found: Found, options: ReadOptions) -> Found:
    return [pair for pair in found if not options.column or find_column(pair[1], pair[0], options.column)]


def _on_one_sheet(found: Found, options: ReadOptions) -> Found:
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
    found = _with_column(found, options) or found[:1]
    found = [(format, table) for format, table in found if table.dated] or found
    if len(sheets := list(dict.fromkeys(table.sheet for _, table in found if table.sheet))) > 1:
        raise InputError(
            f"{source} has data on several sheets. Set {setting('sheet')} to one of {listed(sheets)}."
        )
    if not options.column and len(found) > 1:
        names = [name for _, table in found for name in table.names]
        raise InputError(f"{source} holds several tables. Set {setting('column')} to one of {listed(names)}.")
    return found
