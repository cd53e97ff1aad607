"""Reads a user's own scenarios, with their probabilities, from a CSV file."""

from pathlib import Path

import numpy as np
import pandas as pd

from forecasts.uncertainty.ensemble import EnsembleTable
from sim.basics.arrays import Array, IntArray
from sim.basics.errors import InputError
from sim.basics.limits import MAX_FILE_BYTES, MAX_SCENARIOS

LAYOUT = "Give the columns time, scenario, probability (optional) and one for each series."
SUM_TOLERANCE = 1e-3  # three times 0.3333 passes


def read_ensemble(path: Path | str, timezone: str) -> EnsembleTable:
    """A row for each time and scenario. Times are interval starts, in `timezone` unless they say."""
    path = Path(path)
    frame = _read(path)
    labels, names = pd.factorize(frame["scenario"].str.strip())
    if len(names) > MAX_SCENARIOS:
        raise InputError(f"{path} holds {len(names)} scenarios. The most allowed is {MAX_SCENARIOS}.")
    seconds = _seconds(path, frame, timezone)
    times, columns = np.unique(seconds, return_inverse=True)
    gaps = np.diff(times)
    step_s = int(gaps.min()) if len(gaps) else 3600
    if (uneven := np.flatnonzero(gaps != step_s)).size:
        raise InputError(f"{path}: the times jump after {_stamp(times[uneven[0]])}. Space them evenly.")
    cells, counts = np.unique(labels * len(times) + columns, return_counts=True)
    if counts.max() > 1:
        row, column = divmod(int(cells[counts.argmax()]), len(times))
        raise InputError(f"{path}: scenario '{names[row]}' has {_stamp(times[column])} twice. Keep one row.")
    if len(cells) < len(names) * len(times):
        row, column = divmod(int(np.count_nonzero(cells == np.arange(len(cells)))), len(times))
        raise InputError(f"{path}: scenario '{names[row]}' lacks {_stamp(times[column])}. Add that row.")
    order = np.lexsort((columns, labels))
    values = {
        name: _numbers(path, frame, name)[order].reshape(len(names), len(times))
        for name in frame.columns.drop(["time", "scenario"])
    }
    given = values.pop("probability", np.full((len(names), 1), 1 / len(names)))
    return EnsembleTable(int(times[0]), step_s, values, _probabilities(path, given, list(names)))


def _read(path: Path) -> pd.DataFrame:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path} is over {MAX_FILE_BYTES >> 20} MB. Cut it to the simulated period.")
        with path.open(encoding="utf-8-sig") as file:
            separator = max(",;\t", key=file.readline().count)
        frame = pd.read_csv(path, sep=separator, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except OSError as error:
        raise InputError(f"Cannot read the scenario file {path}: {error.strerror}. Check its path.") from None
    except ValueError as error:
        raise InputError(f"{path} is not a UTF-8 CSV file ({str(error).strip()}). {LAYOUT}") from None
    fixed = ("time", "scenario", "probability")
    frame.columns = [name.lower() if name.lower() in fixed else name for name in frame.columns.str.strip()]
    if frame.columns.has_duplicates:
        raise InputError(f"{path} has column '{frame.columns[frame.columns.duplicated()][0]}' twice.")
    for name in fixed[:2]:
        if name not in frame:
            raise InputError(f"{path} has no column '{name}'. {LAYOUT}")
    if frame.empty or set(frame.columns) <= set(fixed):
        raise InputError(f"{path} holds no values. {LAYOUT}")
    return frame.fillna("")


def _seconds(path: Path, frame: pd.DataFrame, timezone: str) -> IntArray:
    text = frame["time"].str.strip()
    stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
    local = ~text.str.contains(r"[T ]\d.*(?:Z|[+-]\d\d(?::?\d\d)?)$")
    if local.any():
        # Of an hour that the clock repeats, a scenario's first row is the summer one.
        first = ~frame[local].duplicated(["scenario", "time"]).to_numpy()
        placed = stamps[local].dt.tz_localize(None).dt.tz_localize(timezone, first, nonexistent="NaT")
        stamps[local] = placed.dt.tz_convert("UTC")
    if stamps.isna().any():
        row = int(stamps.isna().argmax())
        raise InputError(
            f"{path}, line {row + 2}: '{text.iloc[row]}' is not a time in {timezone}. "
            "Write it like 2024-01-31T13:00Z."
        )
    return np.asarray(stamps.dt.as_unit("s").astype("int64"), dtype=np.int64)


def _numbers(path: Path, frame: pd.DataFrame, name: str) -> Array:
    numbers = np.asarray(pd.to_numeric(frame[name], errors="coerce"), dtype=float)
    if (bad := np.flatnonzero(~np.isfinite(numbers))).size:
        raise InputError(
            f"{path}, line {bad[0] + 2}: '{frame[name].iloc[bad[0]]}' in column '{name}' is not a number. "
            "Write it like 12.5."
        )
    return numbers


def _probabilities(path: Path, given: Array, names: list[str]) -> Array:
    for name, row in zip(names, given, strict=True):
        if np.ptp(row) > 1e-9 or row[0] <= 0:
            raise InputError(f"{path}: give scenario '{name}' one probability, above 0, on all its rows.")
    if abs((total := float(given[:, 0].sum())) - 1) > SUM_TOLERANCE:
        raise InputError(f"{path}: the probabilities sum to {total:.6g}. Make them sum to 1.")
    return given[:, 0] / total


def _stamp(seconds: int) -> str:
    return f"{np.datetime64(int(seconds), 's')}Z"
