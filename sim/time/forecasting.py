"""What the simulator asks of a source of forecasts, and of a user's own forecaster."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from sim.basics.arrays import Array
from sim.time.series import View


@runtime_checkable
class Forecaster(Protocol):
    """A user's own forecasting method: from what is known at a gate to a forecast.

    It is also called for earlier gates, in any order, to learn its past errors. Its answer should
    therefore depend on its arguments alone.
    """

    def forecast(self, view: View, name: str, start: int, stop: int) -> Array:
        """A value of series `name` for each step from `start` to `stop`, the last left out."""
        ...


class Ensemble(Protocol):
    """Joint scenarios of some series, with their probabilities."""

    @property
    def values(self) -> Mapping[str, Array]:
        """By series, an array with a row for each scenario and a column for each step."""

    @property
    def probabilities(self) -> Array:
        """The probability of each scenario. They sum to 1."""


class Forecasts(Protocol):
    """A forecast provider, as the simulator sees it. Each answer covers steps `start` to `stop`."""

    def point(self, view: View, name: str, start: int, stop: int) -> Array:
        """A series' values: as known where the view knows them, and else forecast."""

    def ensemble(
        self, view: View, names: Sequence[str], start: int, stop: int, count: int | None
    ) -> Ensemble:
        """Joint scenarios of some series: `count` of them, or else as many as the settings give."""

    def quantiles(self, view: View, name: str, start: int, stop: int, levels: Array) -> Array:
        """A series' quantiles, with a row for each level from 0 to 1."""

    def paths(self, view: View, name: str, start: int, stop: int) -> Array:
        """A series' equally likely long-term scenarios, a row each. They may pass the forecast's horizon."""

    def gate_forecasts(self, view: View, name: str, start: int, stop: int) -> Array:
        """A series as each day's day-ahead gate forecast it, with NaN for a day that has had no gate."""

    def past_errors(self, view: View, name: str, start: int, stop: int) -> Array:
        """Its known values less those forecasts, with NaN for the rest."""

    def is_exact(self, view: View, name: str) -> bool:
        """Whether a series is forecast with its true values."""

    def notes(self, day: int) -> list[dict[str, Any]]:
        """The series and the reason of each fallback in what has been asked for since the gate of `day`."""
