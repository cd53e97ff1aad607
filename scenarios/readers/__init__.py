"""Reads a time series from the files that users have: operators' exports and hand-made tables.

files -> text or binary -> table -> formats -> column (labels, numbers, timing) -> reading
"""

from scenarios.readers.api import read_series
from scenarios.readers.options import ReadOptions
from scenarios.readers.reading import Reading, read_files

__all__ = ["ReadOptions", "Reading", "read_files", "read_series"]
