"""Reads a user's own scenarios, with their probabilities, from a table."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from forecasts.uncertainty.ensemble import EnsembleTable
from scenarios.readers.basics.cells import BadCell, Cells, distinct, holds, matches
from scenarios.readers.basics.options import Decimal, ReadOptions
from scenarios.readers.basics.table import Table, lines_of
from scenarios.readers.publishers.formats import GENERAL
from scenarios.readers.reading import tables_in
from scenarios.readers.tables.clock import find_clock
from scenarios.readers.tables.labels import TimeColumns
from scenarios.readers.times.stamps import parse_stamps
from scenarios.readers.values.numbers import NUMBER, parse_numbers
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError
from sim.basics.limits import MAX_SCENARIOS
from sim.time.calendar import iso

LAYOUT = "Give the columns time, scenario, probability (optional) and one for each series."
SUM_TOLERANCE = 1e-3  # three times 0.3333 passes


def read_ensemble(path: Path | str, timezone: str) -> EnsembleTable:
    """A row for each time and scenario. Times are interval starts, in `timezone` unless they say."""
    path = Path(path)
    table = _table(path)
    names, labels = distinct(table.columns[table.names.index("scenario")])
    if len(names) > MAX_SCENARIOS:
        raise InputError(f"{path} holds {len(names)} scenarios. The most allowed is {MAX_SCENARIOS}.")
    with lines_of(table):
        seconds = _seconds(table, labels, timezone)
        numbers = {
            name: _numbers(table, name)
            for name, cells in zip(table.names, table.columns, strict=True)
            if name not in ("time", "scenario") and (name == "probability" or not _is_remarks(cells))
        }
    times, columns = np.unique(seconds, return_inverse=True)
    gaps = np.diff(times)
    step_s = int(gaps.min()) if len(gaps) else 3600
    if (uneven := np.flatnonzero(gaps != step_s)).size:
        raise InputError(f"{path}: the times jump after {iso(times[uneven[0]])}. Space them evenly.")
    cells, counts = np.unique(labels * len(times) + columns, return_counts=True)
    if counts.max() > 1:
        row, column = divmod(int(cells[counts.argmax()]), len(times))
        raise InputError(f"{path}: scenario '{names[row]}' has {iso(times[column])} twice. Keep one row.")
    if len(cells) < len(names) * len(times):
        row, column = divmod(int(np.count_nonzero(cells == np.arange(len(cells)))), len(times))
        raise InputError(f"{path}: scenario '{names[row]}' lacks {iso(times[column])}. Add that row.")
    order = np.lexsort((columns, labels))
    values = {name: column[order].reshape(len(names), len(times)) for name, column in numbers.items()}
    given = values.pop("probability", np.full((len(names), 1), 1 / len(names)))
    return EnsembleTable(int(times[0]), step_s, values, _probabilities(path, given, list(names)))


def _table(path: Path) -> Table:
    if len(tables := tables_in(path)) != 1:
        raise InputError(f"{path} holds {'several tables' if tables else 'no values with times'}. {LAYOUT}")
    fixed = ("time", "scenario", "probability")
    names = [name.lower() if name.lower() in fixed else name for name in tables[0].names]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"{path} has column '{twice[0]}' twice.")
    for name in fixed[:2]:
        if name not in names:
            raise InputError(f"{path} has no column '{name}'. {LAYOUT}")
    if set(names) <= set(fixed):
        raise InputError(f"{path} holds no values. {LAYOUT}")
    return replace(tables[0], names=names)


def _seconds(table: Table, scenarios: IntArray, timezone: str) -> IntArray:
    cells = table.columns[table.names.index("time")]
    stamps = parse_stamps(cells, None)
    times = TimeColumns([table.names.index("time")])
    stamps, zone, _ = find_clock(table, GENERAL, stamps, times, ReadOptions(), timezone)
    # Of an hour that the clock repeats, a scenario's first row is the summer one.
    again = pd.DataFrame({"scenario": scenarios, "time": stamps.wall_s}).duplicated().to_numpy()
    local = pd.DatetimeIndex(stamps.wall_s.astype("datetime64[s]")).tz_localize(zone, ~again, "NaT")
    stated = ~np.isnan(stamps.offsets_s)
    if (skipped := local.isna() & ~stated).any():
        row = int(skipped.argmax())
        raise BadCell(row, f"'{cells[row]}' is not a time in {zone}. Write it like 2024-01-31T13:00Z.")
    exact_s = stamps.wall_s - np.nan_to_num(stamps.offsets_s).astype(np.int64)
    return np.where(stated, exact_s, local.as_unit("s").asi8)


def _is_remarks(cells: Cells) -> bool:
    return not matches(cells, NUMBER).any()


def _numbers(table: Table, name: str) -> Array:
    cells = table.columns[table.names.index(name)]
    usual: Decimal | None = "." if table.point_is_decimal and not holds(cells, ",") else None
    others = [other for i, other in enumerate(table.columns) if i not in table.dated]
    try:
        numbers = parse_numbers(cells, None, usual, others).values
        if (gaps := np.isnan(numbers)).any():
            raise BadCell(int(gaps.argmax()), "")
    except BadCell as error:
        problem = f"'{cells[error.row]}' in column '{name}' is not plainly a number. Write it like 12.5."
        raise BadCell(error.row, problem) from None
    return numbers


def _probabilities(path: Path, given: Array, names: list[str]) -> Array:
    for name, row in zip(names, given, strict=True):
        if np.ptp(row) > 1e-9 or row[0] <= 0:
            raise InputError(f"{path}: give scenario '{name}' one probability, above 0, on all its rows.")
    if abs((total := float(given[:, 0].sum())) - 1) > SUM_TOLERANCE:
        raise InputError(f"{path}: the probabilities sum to {total:.6g}. Make them sum to 1.")
    return given[:, 0] / total
