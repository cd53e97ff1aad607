"""The `[series]` table: from a file or a pandas series to values on the simulation's grid."""

from scenarios.series.align import align
from scenarios.series.report import SeriesReport, describe
from scenarios.series.settings import FileSeries, GivenSeries, SeriesSettings
from scenarios.series.source import Source, read_source

__all__ = [
    "FileSeries",
    "GivenSeries",
    "SeriesReport",
    "SeriesSettings",
    "Source",
    "align",
    "describe",
    "read_source",
]
