"""The reader as one function that returns a pandas series."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import pandas as pd
from pydantic import ValidationError

from scenarios.readers.basics.options import (
    DateOrder,
    Decimal,
    ReadOptions,
    RepeatedHour,
    SkippedHour,
    Stamps,
)
from scenarios.readers.reading import read_files
from sim.basics.errors import InputError


def checked_options(settings: Mapping[str, object]) -> ReadOptions:
    try:
        return ReadOptions.model_validate(dict(settings))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(f"{first['loc'][0]}: {first['msg'].removeprefix('Value error, ')}") from None


def read_series(
    files: str | Path | Sequence[str | Path],
    column: str | None = None,
    *,
    where: Mapping[str, str | int] | None = None,
    timezone: str | None = None,
    time_column: str | None = None,
    stamps: Stamps | None = None,
    date_order: DateOrder | None = None,
    repeated_hour: RepeatedHour | None = None,
    skipped_hour: SkippedHour | None = None,
    period_column: str | None = None,
    period_minutes: int | None = None,
    year: int | Sequence[int] | None = None,
    decimal: Decimal | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.Series:
    """One column of one or more files, on UTC interval starts, in the files' own unit, with NaN for gaps.

    The keywords are those of a scenario's `[series]`; stamps that state no zone are UTC unless `timezone`
    is given. The result's `attrs` hold its `unit` and the reader's `notes`.
    """
    options = checked_options(
        {
            "column": column,
            "where": dict(where or {}),
            "timezone": timezone,
            "time_column": time_column,
            "stamps": stamps,
            "date_order": date_order,
            "repeated_hour": repeated_hour,
            "skipped_hour": skipped_hour,
            "period_column": period_column,
            "period_minutes": period_minutes,
            "year": year,
            "decimal": decimal,
            "encoding": encoding,
            "sheet": sheet,
        }
    )
    reading = read_files([files] if isinstance(files, str | Path) else files, options, Path())
    rows = reading.rows.with_gaps()
    index = pd.DatetimeIndex(rows.starts_s.astype("datetime64[s]"), tz="UTC", name="time")
    series = pd.Series(rows.values, index, name=reading.column)
    series.attrs = {"unit": reading.unit, "notes": reading.notes}
    return series
