"""The kinds of computed series, by their name in the scenario file."""

from scenarios.series.derived import DerivedSeries
from scenarios.series.synthetic import Synthetic, SyntheticForecast

DERIVED_KINDS: dict[str, type[DerivedSeries]] = {
    "synthetic": Synthetic,
    "synthetic_forecast": SyntheticForecast,
}
