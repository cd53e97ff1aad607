"""Reads a time series from the files that users have: operators' exports and hand-made tables.

`reading` leads the way: files -> text or binary -> layout -> operators -> stacks -> column (labels, numbers,
timing) -> merge.
"""

from scenarios.readers.api import read_series
from scenarios.readers.options import ReadOptions
from scenarios.readers.reading import Reading, read_files

__all__ = ["ReadOptions", "Reading", "read_files", "read_series"]
