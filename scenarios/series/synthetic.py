"""Series that are made up from the scenario's seed, for examples and for studies without data."""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from scenarios.series.derived import DerivedSeries
from scenarios.series.weather import Weather
from sim.basics.arrays import Array
from sim.time.calendar import Calendar
from sim.time.known import Known

HISTORY_DAYS = 180  # enough to fit forecasts and to gather their past errors
_PRICES = ("price", "intraday_price", "reserve_price")  # these are rounded to cents


class Synthetic(DerivedSeries):
    """Made-up data. All synthetic series of a scenario share one weather, so they fit together."""

    kind: str = Field("synthetic", description="How the series is computed.")
    quantity: Literal[
        "price",
        "wind",
        "solar",
        "load",
        "wind_speed",
        "irradiance",
        "temperature",
        "inflow",
        "intraday_price",
        "reserve_price",
        "activation",
    ] = Field(
        description="`price` (about 70 per MWh), `wind` or `solar` (0 to 1), `load` or `inflow` (about 1), "
        "`wind_speed` (m/s), `irradiance` (W/m²), `temperature` (°C), `intraday_price` (around `price`), "
        "`reserve_price` (about 12 per MW and hour) or `activation` (−1 to 1)."
    )
    site: int = Field(
        0, ge=0, description="0 has the weather that moves the price; any other number has a similar one."
    )
    weather_effect: float = Field(
        1.0, ge=0, le=3, description="For `price`: how hard wind and sun push it down; 0 is not at all."
    )

    foreseen: ClassVar[bool] = False

    @model_validator(mode="after")
    def _keys_fit_the_quantity(self) -> Self:
        if self.weather_effect != 1 and self.quantity != "price":
            raise ValueError('weather_effect goes with quantity = "price" only. Remove it')
        return self

    def wanted_history_days(self) -> int:
        return HISTORY_DAYS

    def compute(self, calendar: Calendar, inputs: Mapping[str, Array], seed: int) -> Array:
        weather = Weather(calendar, seed, self.site, self.foreseen)
        if self.quantity == "price":
            values = weather.price(self.weather_effect)
        else:
            values = getattr(weather, self.quantity)
        return values.round(2 if self.quantity in _PRICES else 5) + 0.0  # adding 0 clears -0.0


class SyntheticForecast(Synthetic):
    """A published day-ahead forecast of the synthetic series with the same quantity and site."""

    kind: str = Field("synthetic_forecast", description="How the series is computed.")

    foreseen: ClassVar[bool] = True
    default_known: ClassVar[Known | None] = "day_ahead"
