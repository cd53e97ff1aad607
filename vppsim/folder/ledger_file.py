"""`ledger.csv`, written and read so that each number comes back exactly."""

import csv
import io
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sim.basics.arrays import Array
from sim.basics.errors import InputError
from vppsim.text import as_text, from_text

DECIMALS = 9


def header_line(names: Sequence[str]) -> str:
    """The file's first line, for these columns after `time`."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(["time", *map(as_text, names)])
    return line.getvalue()


def row_lines(seconds: NDArray[np.integer], table: Array) -> str:
    """The file's lines for a table with a row for each step, which starts at these Unix times."""
    stamps = np.datetime_as_string(seconds.astype("datetime64[s]")).tolist()
    # Most values recur, and finding a float's shortest form is slow.
    values, places = np.unique(table.ravel(), return_inverse=True)
    cells = np.array([repr(value).removesuffix(".0") for value in values.tolist()], object)
    rows = cells[places].reshape(table.shape).tolist()
    return "".join([f"{stamp}Z,{','.join(row)}\n" for stamp, row in zip(stamps, rows, strict=True)])


def read_ledger(path: Path) -> pd.DataFrame:
    """Reads a ledger, indexed by each step's start in UTC."""
    try:
        # Python's own float() is exact, and pandas' fast parser is not.
        ledger = pd.read_csv(path, index_col="time", dtype=object).astype(float)
        ledger.index = pd.DatetimeIndex(pd.to_datetime(ledger.index, utc=True, format="ISO8601")).as_unit("s")
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read {path} as a ledger: {getattr(error, 'strerror', error)}.") from None
    return ledger.rename(columns=from_text).copy()
