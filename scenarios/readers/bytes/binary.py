"""The cells of xlsx workbooks and Parquet files, written as text for the one table reader."""

import io
import math
import warnings
from datetime import datetime, time, timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.readers.basics.cells import Cells, RawTable, check_size, tidy, to_columns
from sim.basics import limits
from sim.basics.errors import InputError


def read_workbook(source: str, data: bytes) -> list[RawTable]:
    """The cells of each sheet of an xlsx workbook, with formulas as their last results."""
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            has_several = len(book.worksheets) > 1
            return [
                _read_sheet(f"{source}, sheet '{sheet.title}'" if has_several else source, sheet)
                for sheet in book.worksheets
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{source} is a damaged workbook ({error}). Open it and save it again.") from None


def _read_sheet(source: str, sheet: Any) -> RawTable:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows = []
    width = 1
    for row in sheet.iter_rows(values_only=True):
        rows.append([cell_text(cell) for cell in row])
        width = max(width, len(row))
        check_size(source, len(rows), width)
    return RawTable(source, [tidy(cells) for cells in to_columns(source, rows)], sheet=sheet.title)


def cell_text(cell: object) -> str:
    """Writes a number, a time or any other typed cell as text that can be read only one way."""
    if isinstance(cell, datetime) and cell.year <= 1900:  # 24:00 in a cell formatted as a time of day
        cell = cell - datetime(1899, 12, 31)
    if isinstance(cell, time):
        cell = timedelta(hours=cell.hour, minutes=cell.minute, seconds=cell.second + cell.microsecond / 1e6)
    match cell:
        case None:
            return ""
        case datetime():  # a stamp dragged down a column drifts by milliseconds
            return (cell + timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case timedelta():
            minutes, seconds = divmod(round(cell.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        case float() if cell.is_integer():
            return str(int(cell))
        case float():  # with an exponent, no one can take the point for a thousands mark
            return repr(cell) if "e" in repr(cell) or not math.isfinite(cell) else f"{cell!r}e0"
    return str(cell)


def read_parquet(source: str, data: bytes) -> RawTable:
    """The cells of a Parquet file, with its column names as the first row."""
    import pyarrow.parquet

    try:
        file = pyarrow.parquet.ParquetFile(io.BytesIO(data))
        about = file.metadata
        check_size(source, about.num_rows, about.num_columns)
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        if unpacked > limits.MAX_UNPACKED_BYTES:
            raise InputError(
                f"{source} unpacks to more than the limit of {limits.MAX_UNPACKED_BYTES:,} bytes. "
                "Keep only the columns and years that you need."
            )
        table = file.read(use_threads=False)
        kept = [
            (name, column.combine_chunks())
            for name, column in zip(table.column_names, table.columns, strict=True)
            if _may_hold_data(name, column.type)
        ]
        columns = [tidy(pa.concat_arrays([pa.array([name]), _column_text(cells)])) for name, cells in kept]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is a damaged Parquet file ({error}). Write it again.") from None
    has_text = any("string" in str(cells.type) for _, cells in kept)
    has_floats = any(pa.types.is_floating(cells.type) for _, cells in kept)
    return RawTable(source, columns, typed=has_floats or not has_text)


def _may_hold_data(name: str, kind: Any) -> bool:
    """False for a column of lists or records, and for the row numbers that pandas stores."""
    is_row_number = name.startswith("__index_level_") and pa.types.is_integer(kind)
    return not is_row_number and not pa.types.is_nested(kind)


def _column_text(column: Cells) -> Cells:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Arrow has no zone database on Windows, and would look even UTC up in it.
        utc = column.cast(pa.int64()).cast(pa.timestamp(column.type.unit)).cast(pa.string())
        column = pc.binary_join_element_wise(utc, "Z", "")
    return column.cast(pa.string()).fill_null("")
