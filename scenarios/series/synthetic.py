"""Series that are made up from the scenario's seed, for examples and for studies without data."""

from collections.abc import Mapping
from typing import ClassVar, Literal

from pydantic import Field

from scenarios.series.derived import DerivedSeries
from scenarios.series.weather import Weather
from sim.arrays import Array
from sim.calendar import Calendar
from sim.series import Known

HISTORY_DAYS = 180  # enough to fit forecasts and to gather their past errors


class Synthetic(DerivedSeries):
    """Made-up data. All synthetic series of a scenario share one weather, so they fit together."""

    kind: str = Field("synthetic", description="How the series is computed.")
    quantity: Literal[
        "price", "wind", "solar", "load", "wind_speed", "irradiance", "temperature", "inflow"
    ] = Field(
        description="`price` (about 70 per MWh), `wind` or `solar` (0 to 1), `load` or `inflow` (about 1), "
        "`wind_speed` (m/s), `irradiance` (W/m²) or `temperature` (°C)."
    )
    site: int = Field(
        0, ge=0, description="0 has the weather that moves the price; any other number has a similar one."
    )

    foreseen: ClassVar[bool] = False

    def wanted_history_days(self) -> int:
        return HISTORY_DAYS

    def compute(self, calendar: Calendar, inputs: Mapping[str, Array], seed: int) -> Array:
        values: Array = getattr(Weather(calendar, seed, self.site, self.foreseen), self.quantity)
        return values.round(2 if self.quantity == "price" else 5) + 0.0


class SyntheticForecast(Synthetic):
    """A published day-ahead forecast of the synthetic series with the same quantity and site."""

    kind: str = Field("synthetic_forecast", description="How the series is computed.")

    foreseen: ClassVar[bool] = True
    default_known: ClassVar[Known | None] = "day_ahead"
