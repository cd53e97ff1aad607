"""The kinds of computed series, by their name in the scenario file."""

from scenarios.series.derived import DerivedSeries
from scenarios.series.outages import Outages
from scenarios.series.panels import PvPanel, PvRated
from scenarios.series.profile import Profile
from scenarios.series.sums import Sum
from scenarios.series.synthetic import Synthetic, SyntheticForecast
from scenarios.series.time_of_use import TimeOfUse
from scenarios.series.turbines import WindCubic, WindCurve

DERIVED_KINDS: dict[str, type[DerivedSeries]] = {
    "wind_cubic": WindCubic,
    "wind_curve": WindCurve,
    "pv_panel": PvPanel,
    "pv_rated": PvRated,
    "time_of_use": TimeOfUse,
    "profile": Profile,
    "sum": Sum,
    "outages": Outages,
    "synthetic": Synthetic,
    "synthetic_forecast": SyntheticForecast,
}
