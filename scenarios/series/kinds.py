"""The kinds of computed series, by their name in the scenario file."""

from scenarios.series.derived import DerivedSeries

DERIVED_KINDS: dict[str, type[DerivedSeries]] = {}
