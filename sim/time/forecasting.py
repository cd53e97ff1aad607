"""What the simulator asks of a source of forecasts, and of a user's own forecaster."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

from sim.basics.arrays import Array
from sim.time.series import View


@runtime_checkable
class Forecaster(Protocol):
    """One method from what is known at a gate to a forecast.

    It is also called for earlier gates, in any order, to learn its past errors. Its answer should
    therefore depend on its arguments alone.
    """

    def forecast(self, view: View, name: str, start: int, stop: int) -> Array:
        """A value of series `name` for each step from `start` to `stop`, the last left out."""
        ...


class Ensemble(Protocol):
    @property
    def values(self) -> Mapping[str, Array]:
        """By series, a row a scenario."""

    @property
    def probabilities(self) -> Array: ...


class Forecasts(Protocol):
    def point(self, view: View, name: str, start: int, stop: int) -> Array: ...

    def ensemble(
        self, view: View, names: Sequence[str], start: int, stop: int, count: int | None
    ) -> Ensemble: ...

    def quantiles(self, view: View, name: str, start: int, stop: int, levels: Array) -> Array: ...

    def paths(self, view: View, name: str, start: int, stop: int) -> Array: ...

    def notes(self, day: int) -> list[dict[str, Any]]: ...
