"""The cells of xlsx workbooks and Parquet files, written as text for the one table reader."""

import io
import math
import warnings
from datetime import datetime, time, timedelta

import pyarrow as pa
import pyarrow.compute as pc

from scenarios.readers.basics.cells import Cells, Grid, check_size, tidy, to_columns
from sim.basics import limits
from sim.basics.errors import InputError


def workbook_grids(source: str, data: bytes) -> list[Grid]:
    import openpyxl

    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            grids = []
            for sheet in book.worksheets:
                name = f"{source}, sheet '{sheet.title}'" if len(book.worksheets) > 1 else source
                sheet.reset_dimensions()  # some programs state them wrongly
                rows, width = [], 1
                for row in sheet.iter_rows(values_only=True):
                    rows.append([cell_text(cell) for cell in row])
                    width = max(width, len(row))
                    check_size(name, len(rows), width)
                grids.append(Grid(name, [tidy(c) for c in to_columns(name, rows)], sheet=sheet.title))
            return grids
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in many ways
        raise InputError(f"{source} is a damaged workbook ({error}). Open it and save it again.") from None


def cell_text(cell: object) -> str:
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


def parquet_grid(source: str, data: bytes) -> Grid:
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
            if not pa.types.is_nested(column.type)
            and not (name.startswith("__index_level_") and pa.types.is_integer(column.type))
        ]
        columns = [tidy(pa.concat_arrays([pa.array([name]), _column_text(cells)])) for name, cells in kept]
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is a damaged Parquet file ({error}). Write it again.") from None
    has_text = any("string" in str(cells.type) for _, cells in kept)
    return Grid(source, columns, typed=not has_text or any(pa.types.is_floating(c.type) for _, c in kept))


def _column_text(column: Cells) -> Cells:
    if pa.types.is_timestamp(column.type) and column.type.tz:
        # Arrow has no zone database on Windows, and would look even UTC up in it.
        utc = column.cast(pa.int64()).cast(pa.timestamp(column.type.unit)).cast(pa.string())
        column = pc.binary_join_element_wise(utc, "Z", "")
    return column.cast(pa.string()).fill_null("")
